"""The one compiled function behind a built model, and the starts and steps of EM on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import grad
from scipy.optimize import linear_sum_assignment

from bayesfmr.core.arrays import Floats, Labels, generator
from bayesfmr.engines.adapter.graphs import Function, Symbol
from bayesfmr.engines.adapter.rows import RowGraph
from bayesfmr.engines.adapter.solvers import Differentiable, Newton

# What multiplies the log prior without, and with, the Jacobian of PyMC's transforms.
LIKELIHOOD, MODE, DENSITY = np.array([0.0, 0.0]), np.array([1.0, 0.0]), np.array([0.0, 1.0])

_START_STEPS = 60  # Newton steps towards a start; the bound matters only far from the data
_START_GAIN = 0.5  # log units at which they stop; EM does the rest
_SMOOTHING = 1e-3  # of each row goes to the other clusters, so that none starts empty
_WORTH_SWAPPING = 1.0  # log units; less tries more matchings of groups to unlike components


class Evaluation(NamedTuple):
    joint: Floats  # rows x Q
    responsibilities: Floats  # rows x Q: the given ones, or else the memberships
    log_posterior: float
    expected: float  # sum of responsibilities * joint, plus log prior: what an M-step raises
    gradient: Floats  # of `expected`; with no responsibilities given, of `log_posterior` too


def compile_objective(graph: RowGraph, priors: Sequence[Symbol], backend: str) -> Function:
    inputs = [*graph.inputs, pt.dvector(), pt.dvector(), pt.dmatrix()]
    return Function(inputs, [graph.output, *priors], backend, _derive)


def _derive(inputs: Sequence[Symbol], outputs: Sequence[Symbol]) -> list[Symbol]:
    point, (factors, inferred, given) = inputs[0], inputs[-3:]
    joint, plain, with_jacobian = rewrite_pregrad(list(outputs))
    prior = factors[0] * plain + factors[1] * with_jacobian
    peak = joint.max(axis=1)
    scaled = pt.exp(joint - peak[:, None])
    total = scaled.sum(axis=1)
    weights = given + scaled * (inferred / total)[:, None]
    known = {joint: pt.specify_shape(weights, joint.type.shape), prior: pt.ones_like(prior)}
    return [
        joint,
        weights,
        (inferred * (peak + pt.log(total))).sum() + prior,
        pt.switch(weights > 0, weights * joint, 0.0).sum() + prior,
        grad(None, point, known_grads=known, disconnected_inputs="ignore"),
    ]


class Objective:
    """The compiled function on one block of rows. `real` is 1 for a row and 0 for padding."""

    def __init__(self, function: Function, real: Floats, arrays: list[Any], clusters: int) -> None:
        self._function, self.real, self._arrays = function, real, arrays
        self.shape = len(real), clusters
        self._no_rows, self._none_given = np.zeros(len(real)), np.zeros(self.shape)

    def __call__(self, point: Floats, prior: Floats, given: Floats | None = None) -> Evaluation:
        weights = (self.real, self._none_given) if given is None else (self._no_rows, given)
        return Evaluation(*self._function(point, *self._arrays, prior, *weights))

    def expected(self, prior: Floats, responsibilities: Floats) -> Differentiable:
        """What an M-step maximises."""
        return lambda point: self(point, prior, responsibilities)[-2:]

    def log_density(self, point: Floats) -> tuple[float, Floats]:
        """The posterior density of the unconstrained variables, and its gradient."""
        found = self(point, DENSITY)
        return float(found.log_posterior), found.gradient


class GradientEM:
    """EM whose M-step is one Newton step, which converges as EM does (Lange, 1995)."""

    def __init__(
        self, objective: Objective, initial: Floats, generic: Floats, permuted: Floats | None
    ) -> None:
        """`permuted` holds the generic point with its clusters permuted, if they can be."""
        found = objective(generic, MODE)
        if not np.isfinite(found.gradient).all():
            raise ValueError(
                "the model's log density has no finite gradient near its initial values: see "
                "model.debug(fn='dlogp'). An infinite bound inside pm.logp is one cause: give a "
                "distant finite one, or observe a pm.Mixture"
            )
        self._exchangeable = permuted is not None and all(
            np.isclose(objective(point, MODE).log_posterior, found.log_posterior, 1e-12, 1e-8)
            for point in permuted
        )
        arbitrary = generator(0, "coupling").random(objective.shape)
        self.newton = Newton.probing(objective.expected(MODE, arbitrary), generic)
        self._origin = initial if np.isfinite(objective(initial, MODE).log_posterior) else generic
        if self._exchangeable:  # every start begins from one cloud like the data
            self._origin = self._fit(objective, np.ones(objective.shape))[0]

    def _fit(self, objective: Objective, weights: Floats) -> tuple[Floats, float]:
        """A whole M-step, in which no row goes to a component that cannot give it."""
        weights = np.where(np.isfinite(objective(self._origin, MODE).joint), weights, 0.0)
        weights = np.ascontiguousarray(weights * (objective.real / weights.sum(axis=1))[:, None])
        expected = objective.expected(MODE, weights)
        return self.newton.maximise(expected, self._origin, _START_STEPS, _START_GAIN)

    def start(self, objective: Objective, labels: Labels) -> Floats:
        weights = np.full(objective.shape, _SMOOTHING)
        weights[np.arange(len(labels)), labels] = 1.0
        if self._exchangeable:
            return self._fit(objective, weights)[0]
        # Unlike components: match each group to one, then swap neighbours while that pays.
        joint = np.nan_to_num(objective(self._origin, MODE).joint, nan=-1e9).clip(-1e9, 1e9)
        affinity = joint.T @ (weights * objective.real[:, None])
        order = tuple(linear_sum_assignment(affinity, maximize=True)[1].tolist())
        fits: dict[tuple[int, ...], tuple[Floats, float]] = {}
        best, highest = self._origin, -np.inf
        for _ in order:
            swaps = [
                (*order[:q], order[q + 1], order[q], *order[q + 2 :]) for q in range(len(order) - 1)
            ]
            for new in {order, *swaps} - set(fits):
                fits[new] = self._fit(objective, weights[:, list(new)])
            order = max([order, *swaps], key=lambda o: np.fmax(fits[o][1], -np.inf))
            if not fits[order][1] > highest + _WORTH_SWAPPING:
                break
            best, highest = fits[order]
        return best

    def step(
        self, objective: Objective, point: Floats, rng: np.random.Generator | None, prior: Floats
    ) -> tuple[Floats, float]:
        """The next point, and the given one's objective. With `rng` the classes are drawn."""
        _, weights, log_posterior, expected, gradient = objective(point, prior)
        if not np.isfinite(log_posterior + gradient.sum()):
            return point, -np.inf
        if rng is not None:  # padding, whose responsibilities are all 0, gets no class
            passed = weights.cumsum(axis=1) > rng.random((len(weights), 1))
            weights = np.ascontiguousarray(np.diff(passed.astype(float), axis=1, prepend=0.0))
        known = (expected, gradient) if rng is None else None
        after, _ = self.newton.maximise(objective.expected(prior, weights), point, 1, known=known)
        return after, log_posterior
