"""Fit one design: EM from a few starts, then a short chain for its doubt about the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, Streams, spread_out
from bayesfmr.core.errors import DataError
from bayesfmr.data.columns import is_constant
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.embedding import Embedding
from bayesfmr.data.power import Power
from bayesfmr.data.transforms import Projection, Scaling
from bayesfmr.inference.align import align
from bayesfmr.inference.em import EM, Runs, run_em
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.posterior import membership_batches
from bayesfmr.inference.sandwich import design_adjusted
from bayesfmr.inference.search import quick_fit, resampled
from bayesfmr.methods.robust.designs import Design
from bayesfmr.models.engine import Engine
from bayesfmr.models.merged import MergedEngine

# Members see a sample of a large table. More rows would narrow their posteriors, which are already
# narrow beside their disagreement.
_ROWS, _ROWS_A_CLUSTER = 3_000, 100
# A member's search is short. A poor mode costs little, since it is given little weight.
_EM, _DEAR_EM = EM(max_iter=34, tol=2e-4), EM(max_iter=7, tol=1e-3)
_DEAR_NANOSECONDS = 1e6  # for a step; beyond it, the named model is tested from its own partition
_STARTS, _STEP_NANOSECONDS = (2, 5), 4e6  # for one step of all starts together
_CHAIN_NANOSECONDS, _SWEEPS = 2e6, (15, 480)  # close clusters mix slowly, and small tables can wait
# Draws kept of each member: Monte Carlo error against the time to score them, and the file's size.
_DRAWS, _SCORING_NANOSECONDS, _KEPT_NUMBERS = (3, 24), 2e7, 2e4
_ONE_TABLE = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Views:
    """A table in the model's columns, as they are and power-transformed."""

    raw: Floats
    power: Power | None

    @cached_property
    def powered(self) -> Floats:
        assert self.power is not None
        return self.power.forward(self.raw)


@dataclass(frozen=True, eq=False)
class Bound:
    """A design's engine, and the way to it from the model's columns."""

    design: Design
    engine: Engine
    columns: Ints | None = None
    scaling: Scaling | Embedding | None = None
    projection: Projection | None = None
    merged: MergedEngine | None = None  # the engine again, if EM can run on its components alone

    def values(self, views: Views) -> Floats:
        values = views.powered if self.design.power else views.raw
        values = values if self.columns is None else values[:, self.columns]
        values = values if self.scaling is None else self.scaling.forward(values)
        if self.projection is None:
            return values
        # A missing cell counts as the column's mean, unless most of the row is missing.
        projected = self.projection.forward(np.nan_to_num(values))
        projected[np.isnan(values).mean(axis=1) > 0.5] = np.nan
        return projected

    def encode(self, views: Views) -> Floats:
        return self.engine.encode(self.values(views))


@dataclass(frozen=True, eq=False)
class Mode:
    """A design after EM. Its BIC is in the data's units, and NaN if it is not comparable."""

    bound: Bound
    x: Floats  # the rows that it was fitted to
    theta: Floats
    bic: float
    stream: Streams


class Sample:
    """The rows that the members are fitted to. A saved result gives its `rows` and `powers`."""

    def __init__(
        self, fit: Fit, rows: int | None = None, powers: list[float] | None = None
    ) -> None:
        self.fit, self.clusters, table = fit, fit.engine.clusters, fit.data.training()
        assert fit.model is not None
        self.is_own = fit.model.kind == "as-given"
        most = len(table.index) if self.is_own else max(_ROWS, _ROWS_A_CLUSTER * self.clusters)
        # Counted rows are sampled as the long table's would be. Survey weights stay on their rows.
        self.table, self.engine = table.take(table.copies(rows or most)), fit.engine.repeated(most)
        self.table = self.table if table.survey else replace(self.table, weights=None)
        self.is_whole = len(self.table.index) == fit.data.observations
        values, weights, power = self.table.values, self.table.weights, None
        only_kind = "categorical" if table.levels else "numeric"
        self.kinds = table.kinds or (only_kind,) * values.shape[1]
        if powers is not None:
            power = Power.given(values, powers)
        elif fit.model.kind in ("numeric", "mixed") and "numeric" in self.kinds:
            found = Power.fit(values, None if weights is None else weights[None]).powers
            measured = np.equal(self.kinds, "numeric")
            power = Power.given(values, np.where(measured, found, 1).tolist())
        self.views, self.order = Views(self.table.values, power), self.table.column_order()
        self.varied = [j for j, column in enumerate(self.table.values.T) if not is_constant(column)]

    def bind(self, design: Design) -> Bound:
        """Raises DataError if the rows cannot carry the design."""
        named = Bound(design, self.engine)
        if design.model is self.fit.model and design.columns is None:
            return named
        columns = [j for j in self.order if j in self.varied and j in (design.columns or (j,))]
        if not columns:
            raise DataError("no column varies")
        bound, table = replace(named, columns=np.array(columns)), self.table
        if design.axes and (table.levels or table.kinds):
            seen = replace(table.take_columns(np.array(columns)), values=bound.values(self.views))
            bound = replace(bound, scaling=Embedding.fit(seen))
            table = replace(table, levels=None, kinds=None)
        elif design.axes or design.kind == "round clusters":
            bound = replace(
                bound, scaling=Scaling.fit(bound.values(self.views), True, table.weights)
            )
        if design.axes:
            filled = np.nan_to_num(bound.values(self.views))
            filled *= 1.0 if table.weights is None else np.sqrt(table.weights)[:, None]
            axes = Projection.fit(filled, design.axes, list(range(filled.shape[1])))
            bound, columns = replace(bound, projection=axes), columns[: design.axes]
        table = replace(table.take_columns(np.array(columns)), values=bound.values(self.views))
        if design.power or bound.scaling:
            table = replace(table, within_shares=None)  # they are of the components as they were
        engine = design.model.engine(_with_data(table))
        if engine.clusters > self.clusters:
            merged = MergedEngine(engine, self.clusters)
            return replace(bound, engine=merged, merged=merged)
        return replace(bound, engine=engine)

    def mode(self, design: Design, stream: Streams) -> Mode | None:
        """None if the rows cannot carry the design, or EM fails."""
        try:
            bound = self.bind(design)
        except DataError:
            return None
        engine, x = bound.engine, bound.engine.x
        if design.kind == "named" and self.is_whole:
            return Mode(bound, x, self.fit.theta, self.fit.bic, stream)
        rows = spread_out(x.shape[1], len(self.table.index))
        x = np.ascontiguousarray((resampled(engine, stream)[0] if design.resampled else x)[:, rows])
        runs = Runs.join(*self._runs(bound, x[None], stream))
        if not (runs.objectives > np.finfo(float).min).any():
            return None
        best = runs.thetas[[runs.objectives.argmax()]]
        theta = (bound.merged.joined(best) if bound.merged else best)[0]
        return Mode(bound, x, theta, self._bic(bound, theta), stream)

    def _runs(self, bound: Bound, xs: Floats, stream: Streams) -> Iterator[Runs]:
        engine, design = bound.merged.mixture if bound.merged else bound.engine, bound.design
        if engine is self.engine:
            yield run_em(engine, xs, _ONE_TABLE, engine.restart(xs, self.fit.theta), _EM)
            if self.is_own or design.kind == "named":
                return
        elif design.role and xs.shape[2] == len(self.table.index):
            dear = engine.cost(xs.shape[2]) > _DEAR_NANOSECONDS
            if dear or design.role == "special case":  # a poor mode would count against the model
                labels = self.named_memberships.argmax(axis=0).astype(np.int16)[None]
                start = bound.engine.start(xs, _ONE_TABLE, labels, True)
                start = bound.merged.unjoined(start) if bound.merged else start
                yield run_em(engine, xs, _ONE_TABLE, start, _DEAR_EM if dear else _EM)
            if dear:
                return
        starts = int(np.clip(_STEP_NANOSECONDS / engine.cost(xs.shape[2]), *_STARTS))
        yield quick_fit(engine, xs, replace(_EM, starts=starts), stream)

    @cached_property
    def named_memberships(self) -> Floats:
        x = self.fit.engine.encode(self.table.values)
        return np.asarray(self.fit.engine.score(x[None], self.fit.theta[None]).memberships[0])

    def _bic(self, bound: Bound, theta: Floats) -> float:
        if not bound.design.comparable:
            return np.nan
        rows, count = self.table.total_weight, bound.engine.n_parameters
        terms = bound.engine.row_log_likelihoods(bound.encode(self.views), theta[None])[0]
        if bound.design.power and self.views.power:
            terms = terms + self._log_jacobians
            count += sum(self.kinds[j] == "numeric" for j in self.varied)
        mean = np.average(terms, weights=self.table.weights)
        return float(-2 * rows * mean + count * np.log(rows))

    @cached_property
    def _log_jacobians(self) -> Floats:
        assert self.views.power is not None
        return self.views.power.log_jacobian(self.table.values)

    def draws(self, mode: Mode) -> tuple[Floats, Floats]:
        """Aligned draws from a chain begun at the mode, and the sample's mean memberships."""
        engine = mode.bound.engine
        affordable = _SCORING_NANOSECONDS / engine.cost(len(self.fit.data.fitted))
        count = int(np.clip(min(affordable, _KEPT_NUMBERS / mode.theta.size), *_DRAWS))
        if engine.has_gibbs:
            sweeps = int(np.clip(_CHAIN_NANOSECONDS / engine.cost(mode.x.shape[1]), *_SWEEPS))
            total = count + -(-count // 4)  # a fifth is warm-up
            thin = -(-sweeps // total)
            thetas = engine.gibbs(mode.x, mode.theta.copy(), mode.stream, total, thin)[0][-count:]
        else:
            thetas = engine.short_chain(mode.x, mode.theta, mode.stream)
            thetas = thetas[spread_out(len(thetas), count)]
        x = mode.bound.encode(self.views)
        batches = [np.nan_to_num(batch) for batch in membership_batches(engine, x, thetas)]
        orders, mean = align(lambda: batches, batches[0][0])
        return design_adjusted(engine, mode.x, engine.reorder(thetas, orders), mode.stream), mean


def _with_data(table: Dataset) -> Dataset:
    """Without the rows that have none of these columns."""
    table = table.take(np.flatnonzero(~np.isnan(table.values).all(axis=1)))
    if any(map(is_constant, table.values.T)):
        raise DataError("a column does not vary")
    return table
