"""A built-in model's PyMC density and gradient, for NUTS."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import Apply, Op

from bayesfmr.core.arrays import Floats
from bayesfmr.engines.adapter.graphs import UNOPTIMISED, Function
from bayesfmr.engines.adapter.space import Natural, Unconstrained
from bayesfmr.engines.engine import Engine, Target


@contextmanager
def uncompiled() -> Iterator[None]:
    with pytensor.config.change_flags(cxx="", mode=UNOPTIMISED, floatX="float64"):
        yield


class Gradient:
    """Over the unconstrained variables of `engine.pymc_model()`, by a `Function`'s backend."""

    def __init__(self, engine: Engine, backend: str = "numpy") -> None:
        self._engine = engine
        with uncompiled():
            model = engine.pymc_model()
            self._space = space = Unconstrained(model)
            density = rewrite_pregrad(Natural.express(space, [model.logp()])[0])
            both = [density, pytensor.grad(density, space.vector)]
            self.density = Function([space.vector], both, backend)
            named = [*model.free_RVs, *model.deterministics]
            self._names = [variable.name for variable in named]
            self._values = Function([space.vector], space.express(named))

    def points(self, thetas: Floats) -> Floats:
        each = [self._engine.pymc_point(theta) for theta in thetas]
        values = {name: np.array([point[name] for point in each]) for name in each[0]}
        return self._space.points(self._space.join(values))

    def thetas(self, points: Floats) -> Floats:
        columns = zip(*(self._values(point) for point in points), strict=True)
        named = dict(zip(self._names, map(np.array, columns), strict=True))
        return self._engine.from_values(named)

    def target(self, start: Floats, nearby: Floats) -> Target:
        """With the start at 0, and unit spread as far as the `nearby` thetas can tell it."""
        origin, points = self.points(start[None])[0], self.points(nearby)
        points = points[np.isfinite(points).all(axis=1)]
        covariance, size = np.atleast_2d(np.cov(points.T)), len(origin)
        shrinkage = size / (size + len(points))
        diagonal = np.diag(covariance.diagonal() + 1e-12)
        root = np.linalg.cholesky((1 - shrinkage) * covariance + shrinkage * diagonal)

        def log_density(position: Floats) -> tuple[float, Floats]:
            try:
                value, gradient = self.density(origin + root @ position)
            except np.linalg.LinAlgError:  # far out on a trajectory that is rejected anyway
                return -np.inf, np.zeros(size)
            return float(value), gradient @ root

        return Target(size, log_density, lambda at: self.thetas(origin + at @ root.T))


class _Density(Op):
    """A target's log density and gradient, as one step of a graph."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def make_node(self, position: Any) -> Apply:  # type: ignore[override]
        return Apply(self, [position], [pytensor.tensor.dscalar(), position.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:  # type: ignore[override]
        outputs[0][0], outputs[1][0] = map(np.asarray, self.target.log_density(inputs[0]))

    def L_op(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:  # type: ignore[override]
        return [gradients[0] * outputs[1]]

    pullback: Any = L_op  # its name from PyTensor 3


def model_of(target: Target) -> pm.Model:
    """For PyMC's own NUTS."""
    with pm.Model(model=None) as model:
        position = pm.Flat("position", shape=target.size)
        pm.Potential("density", _Density(target).make_node(position).outputs[0])
    return model
