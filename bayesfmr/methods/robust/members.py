"""Fit one design: EM from a few starts, then a short chain for its doubt about the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayesfmr.core.arrays import Floats, Streams, spread_out
from bayesfmr.core.errors import DataError
from bayesfmr.data.columns import is_constant
from bayesfmr.data.power import Power
from bayesfmr.data.transforms import (
    Embedding,
    FilledProjection,
    Projection,
    Scaling,
    Subset,
    View,
    Viewed,
)
from bayesfmr.engines.engine import Engine
from bayesfmr.engines.merged import MergedEngine
from bayesfmr.inference.align import align
from bayesfmr.inference.em import EM, Runs, run_em
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.posterior import membership_batches
from bayesfmr.inference.sandwich import design_adjusted
from bayesfmr.inference.search import quick_fit, resampled
from bayesfmr.methods.ensemble import MixtureMember, about_mixture, engine_for, sample_of
from bayesfmr.methods.robust.designs import SETTINGS, Design

_ROWS_A_CLUSTER = 100  # at least, where there are many clusters
_EM, _SHORT_EM = EM(max_iter=34, tol=2e-4), EM(max_iter=7, tol=1e-3)
_SLOW_NANOSECONDS = (
    1e6  # for a step; beyond it, a rival starts only from the named model's clusters
)
_SWEEPS = (15, 480)  # however little or much the time affords
# Draws kept of each member: Monte Carlo error against the time to score them, and the file's size.
_DRAWS, _SCORING_NANOSECONDS, _KEPT_NUMBERS = (3, 24), 2e7, 2e4
_ONE_TABLE = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A design after EM. Its BIC is in the data's units, and NaN if it is not comparable."""

    design: Design
    view: View
    engine: Engine
    x: Floats  # the rows that it was fitted to
    theta: Floats
    bic: float
    stream: Streams


class Sample:
    """The rows that the members are fitted to, in the model's columns or in another `basis`.

    A file of format 2 gives `size` and `powers`.
    """

    def __init__(
        self, fit: Fit, basis: View = (), size: int | None = None, powers: list[float] | None = None
    ) -> None:
        self.fit, self.clusters, table = fit, fit.engine.clusters, fit.data.training()
        self.is_own, self.basis = not fit.engine.built_in, basis
        most = max(SETTINGS.rows, _ROWS_A_CLUSTER * self.clusters)
        most = len(table.index) if self.is_own else most
        self.rows, self.engine = table.copies(size or most), fit.engine.repeated(most)
        self._named_values = (table := sample_of(table, self.rows)).values
        self.table = fit.data.viewed(self.rows).table(table, basis)
        self.kinds = self.table.column_kinds
        self.is_whole = len(self.table.index) == fit.data.observations
        values, weights = self.table.values, self.table.weights
        if powers is None and not self.is_own and "numeric" in self.kinds:
            found = Power.fit(values, None if weights is None else weights[None]).powers
            powers = np.where(np.equal(self.kinds, "numeric"), found, 1).tolist()
        self.power = None if powers is None else Power.given(values, powers)
        self.viewed, self.order = Viewed(values), self.table.column_order()
        self.varied = [j for j, column in enumerate(values.T) if not is_constant(column)]

    def bind(self, design: Design) -> tuple[View, Engine]:
        """Raises DataError if the rows cannot carry the design."""
        if design.model is self.fit.model and design.columns is None:
            return (), self.engine
        columns = [j for j in self.order if j in self.varied and j in (design.columns or (j,))]
        if not columns:
            raise DataError("no column varies")
        table, weights = self.table, self.table.weights
        view: View = (self.power,) if design.power and self.power else ()
        view += (Subset(np.array(columns)),)
        if design.axes and (table.levels or table.kinds):
            view += (Embedding.fit(self.viewed.table(table, view)),)
        elif design.axes or design.standardised:
            view += (Scaling.fit(self.viewed[view], True, weights),)
        if design.axes:
            filled = np.nan_to_num(self.viewed[view])
            filled *= 1.0 if weights is None else np.sqrt(weights)[:, None]
            axes = Projection.fit(filled, design.axes, list(range(filled.shape[1]))).axes
            view += (FilledProjection(axes, most_missing=0.5),)
        table = self.viewed.table(table, view)
        if any(map(is_constant, table.values.T)):
            raise DataError("a column does not vary")
        return view, engine_for(design.model, table, self.clusters)

    def encode(self, estimate: Estimate) -> Floats:
        return estimate.engine.encode(self.viewed[estimate.view])

    def member(self, design: Design, view: View, engine: Engine, **fitted: Any) -> MixtureMember:
        subset = design.columns and ", ".join(str(self.table.columns[j]) for j in design.columns)
        seen = f"principal components: {design.axes}" if design.axes else subset or "all"
        seen = f"{seen} of {len(self.table.columns)} components" if self.basis else seen
        return MixtureMember(
            about=about_mixture(design.kind, design.model, "power" * design.power, seen),
            view=self.basis + view,
            engine=engine,
            model=None if engine is self.engine else design.model,
            rows=self.rows,
            **fitted,
        )

    def estimate(self, design: Design, stream: Streams, rival: bool = False) -> Estimate | None:
        """None if the rows cannot carry the design, or EM fails."""
        try:
            view, engine = self.bind(design)
        except DataError:
            return None
        x = engine.x
        if design.kind == "named" and self.is_whole:
            return Estimate(design, view, engine, x, self.fit.theta, self.fit.bic, stream)
        rows = spread_out(x.shape[1], len(self.table.index))
        x = resampled(engine, stream)[0] if design.kind == "resampled rows" else x
        x = np.ascontiguousarray(x[:, rows])
        merged = cast(MergedEngine, engine) if design.merged else None
        runs = Runs.join(*self._runs(design, engine, merged, x[None], stream, rival))
        if not (runs.objectives > np.finfo(float).min).any():
            return None
        best = runs.thetas[[runs.objectives.argmax()]]
        theta = (merged.joined(best) if merged else best)[0]
        found = Estimate(design, view, engine, x, theta, np.nan, stream)
        return replace(found, bic=self._bic(found)) if design.plain or design.merged else found

    def _runs(
        self,
        design: Design,
        whole: Engine,
        merged: MergedEngine | None,
        xs: Floats,
        stream: Streams,
        rival: bool,
    ) -> Iterator[Runs]:
        """EM runs on a merged engine's components alone, since joining them is slow."""
        engine = merged.mixture if merged else whole
        if engine is self.engine:
            yield run_em(engine, xs, _ONE_TABLE, engine.restart(xs, self.fit.theta), _EM)
            if self.is_own or design.kind == "named":
                return
        elif rival and xs.shape[2] == len(self.table.index):
            slow = engine.cost(xs.shape[2]) > _SLOW_NANOSECONDS
            if slow or design.kind == "special case":  # a poor mode would count against the model
                labels = self.named_memberships.argmax(axis=0).astype(np.int16)[None]
                start = whole.start(xs, _ONE_TABLE, labels, True)
                start = merged.unjoined(start) if merged else start
                yield run_em(engine, xs, _ONE_TABLE, start, _SHORT_EM if slow else _EM)
            if slow:
                return
        yield quick_fit(engine, xs, replace(_EM, starts=SETTINGS.starts), stream)

    @cached_property
    def named_memberships(self) -> Floats:
        x = self.fit.engine.encode(self._named_values)
        return np.asarray(self.fit.engine.score(x[None], self.fit.theta[None]).memberships[0])

    def _bic(self, estimate: Estimate) -> float:
        rows, count = self.table.total_weight, estimate.engine.n_parameters
        terms = estimate.engine.row_log_likelihoods(self.encode(estimate), estimate.theta[None])[0]
        if estimate.design.power:
            terms = terms + self._log_jacobians
            count += sum(self.kinds[j] == "numeric" for j in self.varied)
        mean = np.average(terms, weights=self.table.weights)
        return float(-2 * rows * mean + count * np.log(rows))

    @cached_property
    def _log_jacobians(self) -> Floats:
        assert self.power is not None
        return self.power.log_jacobian(self.table.values)

    def draws(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Aligned draws from a chain begun at the estimate, and the sample's mean memberships."""
        engine, x, theta, stream = estimate.engine, estimate.x, estimate.theta, estimate.stream
        affordable = _SCORING_NANOSECONDS / engine.cost(len(self.fit.data.fitted))
        count = int(np.clip(min(affordable, _KEPT_NUMBERS / theta.size), *_DRAWS))
        if engine.has_gibbs:
            sweeps = int(np.clip(SETTINGS.nanoseconds / engine.cost(x.shape[1]), *_SWEEPS))
            total = count + -(-count // 4)  # a fifth is warm-up
            thetas = engine.gibbs(x, theta.copy(), stream, total, -(-sweeps // total))[0][-count:]
        else:
            thetas = engine.short_chain(x, theta, stream)
            thetas = thetas[spread_out(len(thetas), count)]
        batches = [*map(np.nan_to_num, membership_batches(engine, self.encode(estimate), thetas))]
        orders, mean = align(lambda: batches, batches[0][0])
        return design_adjusted(engine, x, engine.reorder(thetas, orders), stream), mean
