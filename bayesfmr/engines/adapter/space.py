"""A model's free variables as one flat vector."""

from collections.abc import Sequence
from math import prod

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesfmr.core.arrays import Floats
from bayesfmr.core.errors import listing
from bayesfmr.engines.adapter.graphs import Function, Symbol, evaluate, substitute


def _flat(variables: Sequence[Symbol]) -> Symbol:
    return pt.concatenate([variable.ravel().astype("float64") for variable in variables])


def _shape(variable: Symbol) -> Symbol:
    """Failing all else, a shape is found by drawing the variable, which `pm.Flat` refuses."""
    if None not in (known := variable.type.shape):
        return pt.constant(np.array(known, dtype=np.int64))
    node = variable.owner
    return node.op.size_param(node) if isinstance(node.op, pm.Flat) else variable.shape


class Natural:
    """The variables on their own scales, as a trace holds them."""

    def __init__(self, model: pm.Model) -> None:
        if not model.free_RVs:
            raise ValueError("the model has no free variables: give known memberships to `select`")
        shapes = [tuple(shape.tolist()) for shape in evaluate([*map(_shape, model.free_RVs)])]
        self.shapes = dict(zip(model.free_RVs, shapes, strict=True))
        self.discrete = [rv for rv in self.shapes if not rv.dtype.startswith("float")]
        # The relative error that two ways of computing one log density may show.
        self.rounding = 1e-6 if any(rv.dtype == "float32" for rv in self.shapes) else 1e-9
        self._lay_out(self.shapes)

    def _lay_out(self, shapes: dict[Symbol, tuple[int, ...]]) -> None:
        self.size, first = sum(map(prod, shapes.values())), 0
        self.vector = pt.tensor(dtype="float64", shape=(self.size,))
        self._pieces = {}
        for variable, shape in shapes.items():
            piece = self.vector[first : first + prod(shape)] if shape else self.vector[first]
            piece = piece.reshape(shape) if len(shape) > 1 else piece
            self._pieces[variable] = pt.specify_shape(piece, shape).astype(variable.dtype)
            first += prod(shape)

    def express(self, outputs: Sequence[Symbol]) -> list[Symbol]:
        """Graphs of the free variables, as graphs of `vector`."""
        return substitute(outputs, self._pieces)

    def natural(self, points: Floats) -> Floats:
        return points

    def points(self, naturals: Floats) -> Floats:
        return naturals

    def split(self, naturals: Floats) -> dict[str, Floats]:
        ends = np.cumsum([prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(naturals, ends[:-1], axis=1), strict=True)
        return {rv.name: part.reshape(-1, *shape) for (rv, shape), part in parts}

    def join(self, values: dict[str, Floats]) -> Floats:
        parts = [values[rv.name].reshape(-1, prod(shape)) for rv, shape in self.shapes.items()]
        return np.concatenate(parts, axis=1, dtype=np.float64)

    def read(self, draws: xr.Dataset) -> Floats:
        """The free variables of each draw in a trace, chain after chain."""
        values: dict[str, Floats] = {}
        for rv, shape in self.shapes.items():
            if (name := rv.name) not in draws:
                raise ValueError(
                    f"the trace lacks the free variable {name!r}: sample this model, without "
                    "var_names"
                )
            values[name] = draws[name].transpose("chain", "draw", ...).to_numpy()
            if values[name].shape[2:] != shape:
                raise ValueError(
                    f"{name!r} has shape {shape} in the model and {values[name].shape[2:]} in the "
                    "trace: they do not belong together"
                )
        return self.join(values)


class Unconstrained(Natural):
    """The variables after PyMC's transforms, where an optimiser or a sampler may step anywhere."""

    def __init__(self, model: pm.Model) -> None:
        super().__init__(model)
        self._model = model
        if self.discrete:
            raise ValueError(
                f"EM and NUTS need continuous variables, unlike {listing(map(str, self.discrete))}"
                ": let pm.Mixture sum the classes out, or sample the model and use from_pymc. If "
                "several rows share a class, name their identifier as groups= (--groups)"
            )
        forward = []
        for rv in model.free_RVs:
            transform = model.rvs_to_transforms[rv]
            forward.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
        self._forward = Function([self.vector], super().express([_flat(forward)]))

        initial = model.initial_point(random_seed=0)
        values = [model.rvs_to_values[rv] for rv in model.free_RVs]
        self._lay_out({value: initial[value.name].shape for value in values})
        flat = np.concatenate([initial[value.name].ravel() for value in values], dtype=np.float64)
        self.initial = np.where(np.isfinite(flat), flat, 0.0)  # ordered variables begin tied
        self._backward = Function([self.vector], self.express([_flat(model.free_RVs)]))

    def express(self, outputs: Sequence[Symbol]) -> list[Symbol]:
        return super().express(self._model.replace_rvs_by_values(list(outputs)))

    def log_prior(self, terms: Sequence[Symbol], jacobian: bool) -> Symbol:
        return super().express([self._model.logp(terms, jacobian=jacobian)])[0]

    def natural(self, points: Floats) -> Floats:
        return self._backward.each(points)

    def points(self, naturals: Floats) -> Floats:
        return self._forward.each(naturals)
