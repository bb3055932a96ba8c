"""A model that the user's `build` makes from the rows, and so can be refitted to others.

`build` is ordinary Python and may do anything to the rows, so what it does is found by experiment.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.pytensorf import find_rng_nodes, reseed_rngs

from bayesfmr.core.arrays import Bools, Floats, Ints, Labels, Streams, branch, generator, spread_out
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.core.pymc_compat import double_precision
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.isolated import handful
from bayesfmr.engines.adapter.em import LIKELIHOOD, MODE, GradientEM, Objective, compile_objective
from bayesfmr.engines.adapter.engine import GraphEngine
from bayesfmr.engines.adapter.given import GivenDataset
from bayesfmr.engines.adapter.graphs import LOCK, UNOPTIMISED, Symbol
from bayesfmr.engines.adapter.likelihood import Likelihood
from bayesfmr.engines.adapter.rows import carry_over, same_lines, varied_lines
from bayesfmr.engines.adapter.solvers import Newton, hamiltonian_chain
from bayesfmr.engines.adapter.space import Unconstrained
from bayesfmr.engines.engine import Target

_COUNTED_ROWS = 20_000  # from which the clusters' sizes are estimated: time against noise
# The search for the mode at which a sampler's scale is taken. A rough one serves.
_MODE_STEPS, _MODE_GAIN = 20, 0.01


def call_build(build: Callable[[Any], pm.Model], data: Any) -> pm.Model:
    try:
        model = build(data)
    except Exception as error:
        columns = f" with columns {listing(data.columns, 10)}" if hasattr(data, "columns") else ""
        raise ValueError(
            f"build failed on a {type(data).__name__} of shape {np.shape(data)}{columns}: "
            f"{type(error).__name__}: {error}"
        ) from error
    if not isinstance(model, pm.Model):
        raise ValueError(f"build must return a pm.Model; it returned {type(model).__name__}")
    return model


@contextmanager
def without_imputation(refusal: Callable[[], DataError]) -> Iterator[None]:
    """PyMC would make each missing cell a parameter."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pm.exceptions.ImputationWarning)
            yield
    except ValueError as error:
        if isinstance(error.__cause__, pm.exceptions.ImputationWarning):
            raise refusal() from None
        raise


def _same_groups(first: Floats, second: Floats) -> bool:
    """Codes that go by first appearance, as those of `pd.factorize`, change in a shuffle."""
    counts = {len(np.unique(codes)) for codes in (first, second, first + 1j * second)}
    return len(counts) == 1 and counts.pop() <= len(first) / 2


class BuiltRows:
    """The model of the fitted rows, and the arrays that `build` makes of them or of new ones."""

    def __init__(
        self, build: Callable[[Any], pm.Model], table: GivenDataset, log_joint: str | None
    ) -> None:
        self.table, self._build, self._log_joint = table, build, log_joint
        if (table.values == table.values[0]).all():
            raise DataError(
                "no column varies: the data have 1 distinct row, and nothing to cluster"
            )
        with without_imputation(self._not_finite):
            self.likelihood = self._read(table.values)
        if self.likelihood.rows != len(table.values):
            raise ValueError(
                f"the model has {self.likelihood.rows:,} rows and the data have "
                f"{len(table.values):,}: build must use every row that it is given, once. If "
                "several rows share a class, name their identifier as groups= (--groups)"
            )
        if not np.isfinite(self.likelihood.x).all():
            raise self._not_finite()
        self._traced = self._follows_a_shuffle()

    def _read(self, values: Floats) -> Likelihood:
        with LOCK, double_precision():
            return Likelihood(call_build(self._build, self.table.like(values)), self._log_joint)

    def _not_finite(self) -> DataError:
        if not (missing := np.argwhere(np.isnan(self.table.values))).size:
            return DataError("build turns the data into NaN or infinity: check its logs and ratios")
        row, column = self.table.index[missing[0, 0]], self.table.columns[missing[0, 1]]
        return DataError(
            f"a PyMCMixture cannot use missing cells, such as row {listing([row])}, column "
            f"{listing([column])}: drop those rows, or use a built-in family"
        )

    def _follows_a_shuffle(self) -> bool:
        """Whether every array moves with its rows. Covariates from elsewhere stay put."""
        own, order = self.likelihood, generator(0, "shuffle").permutation(self.likelihood.rows)
        shuffled = self._read(self.table.values[order]).x
        if shuffled.shape == own.x.shape:
            moved, stayed = same_lines(own.x[:, order], shuffled), same_lines(own.x, shuffled)
            for k in range(own.response.stop, len(moved)):
                moved[k] = moved[k] or _same_groups(own.x[k, order], shuffled[k])
            if moved[own.response].all() and (moved | stayed).all() and (moved > stayed).any():
                return bool(moved.all())
        raise ValueError(
            "the model's rows do not follow the rows passed to build. It must take what it "
            "observes from its argument, and must not sort the rows, lag them or add noise: "
            "do that to the data first"
        )

    def encode(self, values: Floats) -> Floats:
        """Build on the fitted rows and the new ones together, then undo any change of scale.

        So a column that `build` standardises keeps the fitted rows' mean and spread.
        """
        own, fitted = self.likelihood, self.table.values
        if not self._traced:
            raise DataError(
                "build takes some values for each row from outside its argument, so they are "
                "unknown for new rows: pass them as columns of the data"
            )
        incomplete = np.asarray((np.isnan(values) & ~np.isnan(fitted).any(axis=0)).any(axis=1))
        both = self._read(np.vstack([fitted, np.where(incomplete[:, None], fitted[0], values)]))
        if len(both.x) != len(own.x) or both.space.size != own.space.size:
            raise DataError(
                "the new rows change the model's parameters, as a level not seen before would: "
                "leave such rows out, or refit with them"
            )
        old, new = both.x[:, : own.rows], both.x[:, own.rows :].copy()
        with np.errstate(invalid="ignore"):
            changed = ~same_lines(own.x, old)
            new[changed] = carry_over(old, own.x[changed], new)
        if np.isnan(new[changed]).all(axis=1).any():
            raise DataError(
                "build transforms each row in a way that depends on the others, and not by a mere "
                "change of scale, so it cannot be repeated for new rows: transform the data first"
            )
        new[:, incomplete] = np.nan
        return new


def _generic_point(table: Dataset, likelihood: Likelihood, space: Unconstrained) -> Floats:
    """A point near the model's initial one, with no ties, at which every row is possible."""
    noise = generator(0, "generic").uniform(-1, 1, space.size)
    for size in 0.3, 1e-2, 1e-5:
        point = space.initial + size * noise
        joint = likelihood.log_joint(space.natural(point[None])[0])
        if (possible := np.isfinite(joint.max(axis=1))).all():
            return point
    if not possible.any():
        raise ValueError(
            "the model gives no row any probability at its initial values: see model.debug()"
        )
    raise DataError(
        f"no cluster of the model can give row {listing(table.index[~possible])}, at its initial "
        "values: check those rows against the components' support"
    )


def _generator(stream: Streams) -> np.random.Generator:
    """The stream, an array of one, moves on."""
    return np.random.default_rng(branch(stream, 2)[0])


class BuiltEngine(GraphEngine):
    """EM, simulation and sampling on the graph of a model that `build` gave."""

    space: Unconstrained

    def __init__(self, rows: BuiltRows, backend: str) -> None:
        likelihood, self._rows = rows.likelihood, rows
        space = Unconstrained(likelihood.model)
        generic = _generic_point(rows.table, likelihood, space)
        super().__init__(rows.table, likelihood, space, generic, backend)
        points = np.array([generic, (generic + space.initial) / 2])
        terms = self._prior_terms(points)
        priors = [space.log_prior(terms, jacobian) for jacobian in (False, True)]
        self._function = compile_objective(self.graph, priors, backend)
        self._check_against_pymc(points)
        naturals = self.naming.permuted(space.natural(points[[0, 0]]), self.naming.shuffles)
        permuted = None if self.naming.axes is None else space.points(naturals)
        with np.errstate(all="ignore"):
            self._em = GradientEM(self._objective(self.x), space.initial, generic, permuted)
        self.can_simulate = likelihood.replica() is not None
        self._featured = varied_lines(self.x)

    def _prior_terms(self, points: Floats) -> list[Symbol]:
        """Everything but the likelihood, which must be the mixture's and no more."""
        likelihood, model = self.likelihood, self.likelihood.model
        if not self.graph.separable:
            raise ValueError(
                "a row's cluster densities must depend on that row and on shared parameters alone, "
                "but this model has a parameter for each row or couples its rows: sample it "
                "yourself and use from_pymc"
            )
        if abs(self.naming.weights_total - 1) > 1e-5:
            raise ValueError(f"the weights must sum to 1; got {self.naming.weights_total:.4g}")
        terms = likelihood.row_terms
        if not likelihood.is_whole(self.space.natural(points)):
            raise ValueError(
                f"the model's likelihood ({listing(term.name for term in terms) or 'none'}) is not "
                f"the mixture in {likelihood.source.name!r} and no more: put all that depends on "
                'the rows in one n x Q Deterministic "log_joint", and in their place add '
                'pm.Potential("likelihood", pm.math.logsumexp(log_joint, axis=1).sum())'
            )
        return [t for t in (*model.basic_RVs, *model.potentials) if t not in terms]

    def cost(self, rows: int) -> float:
        return (len(self._em.newton.groups) + 2) * self._call_cost(rows)

    def _encode_new(self, values: Floats) -> Floats:
        return self._rows.encode(values)

    def _objective(self, x: Floats) -> Objective:
        """Of a table no longer than the fitted one."""
        ((real, arrays),) = self.graph.blocks(x)
        return Objective(self._function, real, arrays, self.clusters)

    def _evaluate(self, points: Floats, real: Floats, arrays: list[Any]) -> list[Floats]:
        objective = Objective(self._function, real, arrays, self.clusters)
        return [objective(point, LIKELIHOOD).joint for point in points]

    def features(self, xs: Floats) -> Floats:
        lines = self.x[self._featured]
        centre, spread = lines.mean(axis=1, keepdims=True), lines.std(axis=1, keepdims=True)
        return np.ascontiguousarray((xs[:, self._featured] - centre) / spread)

    def _each_run(
        self, function: Callable[..., Any], xs: Floats, dataset_index: Ints, runs: Any, *rest: Any
    ) -> list[Any]:
        """`function(objective, run, ...)` for each run. Runs often coincide, and then share it."""
        objectives = {index: self._objective(xs[index]) for index in set(dataset_index)}
        found, keys = {}, []
        with LOCK, np.errstate(all="ignore"):
            for index, run, *others in zip(dataset_index, runs, *rest, strict=True):
                keys.append(key := (index, run.tobytes(), *others))
                if key not in found:
                    found[key] = function(objectives[index], run, *others)
        return [found[key] for key in keys]

    def start(self, xs: Floats, dataset_index: Ints, labels: Labels, use_prior: bool) -> Floats:
        """Always with the prior, which keeps a cluster of few rows from collapsing at once."""
        partitions = [pd.factorize(row)[0] for row in labels]
        return self.thetas(np.array(self._each_run(self._em.start, xs, dataset_index, partitions)))

    def em_step(
        self,
        xs: Floats,
        dataset_index: Ints,
        thetas: Floats,
        use_prior: bool,
        streams: Streams | None = None,
    ) -> tuple[Floats, Floats]:
        rngs = [None] * len(thetas) if streams is None else map(_generator, streams[:, None])
        step = partial(self._em.step, prior=MODE if use_prior else LIKELIHOOD)
        points, orders = self.split(thetas)
        after, objectives = zip(*self._each_run(step, xs, dataset_index, points, rngs), strict=True)
        return np.column_stack([after, orders]), np.array(objectives)

    def _members(self, thetas: Floats) -> Floats:
        """B x Q: how many of the fitted rows each cluster holds."""
        x = self.x.take(spread_out(self.x.shape[1], _COUNTED_ROWS), axis=1)
        counts = [self.score(x[None], theta[None]).memberships[0].mean(axis=1) for theta in thetas]
        return np.array(counts) * self.x.shape[1]

    def collapsed(self, thetas: Floats, rows: int, use_prior: bool) -> Bools:
        """Judged on the fitted rows: a spike on a few rows of a replicate holds none of them."""
        return np.asarray(~(self._members(thetas).min(axis=1) >= handful(self.x.shape[1])))

    def diagnostics(self, theta: Floats) -> list[Diagnostic]:
        found = self.likelihood.diagnostics()
        if not self.collapsed(theta[None], self.x.shape[1], True)[0]:
            return found
        message = (
            f"A cluster holds only {self._members(theta[None]).min():.1f} rows, so the others look "
            "surer than they are. Fit fewer clusters, check for outliers, or give the weights a "
            "prior such as Dirichlet(4)."
        )
        return [*found, Diagnostic("empty-component", message)]

    @cached_property
    def _draw(self) -> tuple[Any, list[Any]]:
        space = self.likelihood.space
        outputs = space.express(self.likelihood.with_data([self.likelihood.replica()]))
        function = pm.compile([space.vector], outputs, mode=UNOPTIMISED, on_unused_input="ignore")
        return function, find_rng_nodes(outputs)

    def simulate(self, thetas: Floats, streams: Streams) -> Floats:
        """New observed values, for the fitted rows' covariates."""
        if not self.can_simulate:
            raise ValueError(
                "a hand-written likelihood cannot be simulated from: observe a pm.Mixture"
            )
        xs = np.tile(self.x, (len(streams), 1, 1))
        naturals = self.space.natural(self.split(thetas)[0])
        with LOCK:
            draw, rngs = self._draw
            for b, stream in enumerate(streams[:, None]):
                reseed_rngs(rngs, int(branch(stream, 1)[0, 0]))
                (drawn,) = draw(naturals[b % len(naturals)])
                xs[b, self.likelihood.response] = drawn.reshape(self.x.shape[1], -1).T
        return xs

    def target(self, x: Floats, start: Floats) -> Target:
        """The posterior given a table, with the start at 0 and unit curvature at the mode."""
        origin, density = self.split(start[None])[0][0], self._objective(x).log_density
        newton = Newton(np.ones((len(origin), len(origin)), dtype=bool))
        with np.errstate(all="ignore"):
            mode, _ = newton.maximise(density, origin, _MODE_STEPS, _MODE_GAIN)
            root = newton.covariance_root(density, mode, density(mode)[1])

        @np.errstate(all="ignore")
        def log_density(position: Floats) -> tuple[float, Floats]:
            value, gradient = density(origin + root @ position)
            return value, gradient @ root

        return Target(len(origin), log_density, lambda at: self.thetas(origin + at @ root.T))

    def short_chain(self, x: Floats, start: Floats, stream: Streams) -> Floats:
        target = self.target(x, start)
        with LOCK, np.errstate(all="ignore"):
            return target.thetas(hamiltonian_chain(target, _generator(stream)))
