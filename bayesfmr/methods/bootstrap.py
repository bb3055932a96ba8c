"""The bootstrap: repeat the analysis on tables whose truth is known, and count its errors.

Each replicate refits on a table of the training size. For the training rows it is judged on that
same table. For a new batch it is judged on the batch, whose rows the refit has not seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Streams, branch, spread_out, spread_over, streams
from bayesfmr.core.errors import DataError
from bayesfmr.core.validate import draws_needed
from bayesfmr.core.workers import Workers
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.align import align, match_names
from bayesfmr.inference.em import EM
from bayesfmr.inference.posterior import average, membership_batches
from bayesfmr.inference.sandwich import design_adjusted
from bayesfmr.inference.search import refit, resampled
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.catalogue import Method
from bayesfmr.methods.sources import Rows
from bayesfmr.selection.calibration import LEVELS, Calibration, error_curves
from bayesfmr.selection.rule import Rule, label

# The size of one task: overhead against the balance between workers, and memory.
_TASK_NANOSECONDS = 1e8
_TASK_REPLICATES = 250
_EM_STEPS, _GIBBS_STEPS = 150, 2000  # roughly, in one replicate
_KEPT_NUMBERS = 5e6  # refits are kept for `predict` up to this size, and else are made again
_NAMING_ROWS = 1_000  # training rows on which a refit's clusters are matched to its truth's
_NAMING_DRAWS = 20  # of a short chain, for the same purpose
_JUDGED_ROWS = 10_000  # more of a batch would cost time, and only narrow the interval
# Counts are simulated as at most so many rows. Fewer rows than the counts say make the refits
# worse than the fit, which errs on the safe side, and at this size hardly at all.
_SIMULATED_COPIES = 10_000
_ANOTHER = 0.1  # a refit that moves more of the rows to other clusters is another clustering
_SHOWN_REPLICATES = 200  # that are made again for a plot, after a result has been loaded


class _Task(NamedTuple):
    """A few replicates. A refit is a stack of thetas: one from EM, or a short chain's draws."""

    truths: Floats
    streams: Streams
    refits: tuple[Floats, Bools] | None  # with which of them failed


class _Judged(NamedTuple):
    expected: Floats
    drawn: Floats
    elsewhere: Bools
    failed: int
    refits: tuple[Floats, Bools] | None


def calibrate(
    analysis: Analysis, method: Method, rule: Rule, workers: Workers, batch: Rows | None = None
) -> Calibration:
    """The rule's error at every level, on the training rows or on a `batch` of new ones."""
    engine, settings = analysis.engine, analysis.settings
    engine = engine.repeated(_SIMULATED_COPIES) if method.simulates else engine
    tasks = list(_tasks(analysis, engine, method, settings["n_bootstrap"] or method.replicates))
    x, weights = None, None
    if batch is not None:
        # In the order of T, the result does not depend on the order of the batch.
        rows, most = batch.ranked, max(_JUDGED_ROWS, engine.x.shape[1])
        if len(rows) > most:
            rows = rows[
                spread_over(len(rows), None if batch.survey else batch.weights_of(rows), most)
            ]
        if batch.survey or len(rows) == len(batch.ranked):
            weights = batch.weights_of(rows)
        x = analysis.encode(batch.table).take(rows, axis=1)
    survey = engine.survey if batch is None else batch.survey
    replicates = _Replicates(engine, method, settings["em"], rule, x, weights, survey)
    parts: list[_Judged] = []
    with workers.bar("bootstrap", sum(len(task.truths) for task in tasks), "refit") as tick:
        for task, part in zip(tasks, workers.map(replicates.run, tasks), strict=True):
            tick(len(task.truths))
            fits_memory = part.refits and part.refits[0].size * len(tasks) <= _KEPT_NUMBERS
            parts.append(part if fits_memory else part._replace(refits=None))
    expected, drawn, elsewhere, failed, analysis.refits[method] = zip(*parts, strict=True)
    if not any(map(len, expected)):
        raise DataError("every bootstrap refit failed: try fewer clusters or a simpler model")
    curves = np.concatenate(expected), np.concatenate(drawn)
    found = Calibration.of(LEVELS, *curves, rule.confidence, sum(failed), batch is not None)
    if not (others := np.concatenate(elsewhere)).any():
        return found
    bound = found.bound
    if (~others).sum() >= draws_needed(rule.confidence):
        rest = curves[0][~others], curves[1][~others]
        bound = Calibration.of(LEVELS, *rest, rule.confidence, 0).bound
    return replace(found, elsewhere=int(others.sum()), bound_without=bound)


def refits_of(analysis: Analysis, method: Method, rule: Rule) -> Floats:
    """A theta for each of the replicates that were kept, or else for the first few of them."""
    if not (kept := [own for own in analysis.refits.get(method, ()) if own]):
        count = min(analysis.settings["n_bootstrap"] or method.replicates, _SHOWN_REPLICATES)
        engine = (
            analysis.engine.repeated(_SIMULATED_COPIES) if method.simulates else analysis.engine
        )
        replicates = _Replicates(engine, method, analysis.settings["em"], rule, None, None, False)
        tasks = _tasks(replace(analysis), engine, method, count)
        kept = [replicates.refit(task.truths, task.streams.copy())[2] for task in tasks]
    return np.concatenate([thetas[~failed, 0] for thetas, failed in kept])


def _tasks(analysis: Analysis, engine: Engine, method: Method, count: int) -> Iterator[_Task]:
    """The truths are the one fit, or posterior draws taken in turn."""
    truths = analysis.thetas(method.bootstrap == "posterior")
    picks = np.resize(spread_out(len(truths), count), count)
    own_streams = streams(analysis.seed, "bootstrap", count)
    each = (_GIBBS_STEPS if method.bayesian else _EM_STEPS) * engine.cost(engine.x.shape[1])
    size = int(np.clip(_TASK_NANOSECONDS / each, 1, _TASK_REPLICATES))
    kept = iter(analysis.refits.get(method, ()))
    for b in range(0, count, size):
        yield _Task(truths[picks[b : b + size]], own_streams[b : b + size], next(kept, None))


@dataclass(frozen=True)
class _Replicates:
    """All that a worker needs to run any task."""

    engine: Engine
    method: Method
    em: EM
    rule: Rule
    batch: Floats | None
    batch_weights: Floats | None
    survey: bool  # of the weights of the rows that are judged

    def run(self, task: _Task) -> _Judged:
        """A collapsed refit counts as failed but is judged, since the method would have used it."""
        engine, refits, own_streams = self.engine, task.refits, task.streams.copy()
        if refits is None or self.batch is None:
            xs, estimated, refits = self.refit(task.truths, own_streams)
        if self.batch is not None:
            xs, own_streams = self.batch[None], branch(~task.streams, 1)[:, 0]
            estimated = self._predict(self.batch, refits[0], task.truths)
        truth = engine.score(xs, task.truths).memberships
        usable = np.isfinite(estimated.sum(axis=(1, 2)) + truth.sum(axis=(1, 2)))
        weights = engine.row_weights(xs) if self.batch is None else self.batch_weights
        if weights is not None:
            weights = np.broadcast_to(weights, (len(usable), xs.shape[2]))[usable]
        if not usable.all():
            estimated, truth, own_streams = estimated[usable], truth[usable], own_streams[usable]
        rename, rule = self.batch is None and not engine.named, self.rule
        if self.batch is None and engine.named:  # only clusters that the prior leaves alike
            for own, true in zip(estimated, truth, strict=True):
                own[:] = own[match_names(own, true, engine.groups)]
        curves = error_curves(
            estimated, truth, rule, own_streams, LEVELS, rename, weights, self.survey
        )
        elsewhere = np.zeros(len(truth), dtype=bool)
        if self.method.bootstrap == "rows" and self.batch is None:
            elsewhere = _moved_shares(estimated, truth, weights) > _ANOTHER
        return _Judged(*curves, elsewhere, int((refits[1] | ~usable).sum()), refits)

    def refit(
        self, truths: Floats, own_streams: Streams
    ) -> tuple[Floats, Floats, tuple[Floats, Bools]]:
        """A table for each truth, its memberships from fresh starts, and the refits."""
        engine, em = self.engine, self.em
        simulates = self.method.simulates
        xs = engine.simulate(truths, own_streams) if simulates else resampled(engine, own_streams)
        if not self.method.bayesian:
            thetas = refit(engine, xs, em, own_streams).thetas
            failed = engine.collapsed(thetas, xs.shape[2], em.use_prior)
            return xs, engine.score(xs, thetas).memberships, (thetas[:, None], failed)
        modes = refit(engine, xs, EM(starts=em.starts, tol=1e-5), own_streams).thetas
        averages, draws = zip(*map(self._short_chain, xs, modes, own_streams[:, None]), strict=True)
        return xs, np.array(averages), (np.array(draws), np.zeros(len(xs), dtype=bool))

    def _short_chain(self, x: Floats, mode: Floats, stream: Streams) -> tuple[Floats, Floats]:
        """A table's posterior memberships and the aligned draws, from a chain begun at its mode."""
        engine = self.engine
        draws = engine.short_chain(x, mode, stream)
        names = engine.score(x[None], mode[None]).memberships[0]
        orders, mean = align(partial(membership_batches, engine, x, draws), names, engine.groups)
        draws = engine.reorder(draws, orders)
        moved = design_adjusted(engine, x, draws, stream)
        return mean if moved is draws else average(engine, x, moved), moved

    def _predict(self, batch: Floats, refits: Floats, truths: Floats) -> Floats:
        """The batch's memberships by each refit, under the names of its truth.

        The names are matched on training rows, as a user reads them. Matched on a small batch,
        they would make any label right.
        """
        x = self.engine.sample(_NAMING_ROWS)
        own = self._averages(x, refits[:, spread_out(refits.shape[1], _NAMING_DRAWS)])
        true = self.engine.score(x[None], truths).memberships
        match = partial(match_names, groups=self.engine.groups)
        orders = np.array([*map(match, np.nan_to_num(own), np.nan_to_num(true))])
        return np.take_along_axis(self._averages(batch, refits), orders[:, :, None], axis=1)

    def _averages(self, x: Floats, refits: Floats) -> Floats:
        if refits.shape[1] == 1:
            return self.engine.score(x[None], refits[:, 0]).memberships
        batches = (membership_batches(self.engine, x, draws) for draws in refits)
        sums = [sum(part.sum(axis=0) for part in parts) for parts in batches]
        return np.asarray(np.array(sums) / refits.shape[1])


def _moved_shares(estimated: Floats, truth: Floats, weights: Floats | None) -> Floats:
    """For each table, the share of the rows that its refit puts in another cluster than the fit."""
    from scipy.optimize import linear_sum_assignment

    clusters = np.arange(truth.shape[1])[:, None]
    own, true = (1.0 * (label(one)[0][:, None] == clusters) for one in (estimated, truth))
    true *= 1.0 if weights is None else weights[:, None]
    tables = own @ true.swapaxes(1, 2)
    kept = [table[linear_sum_assignment(table, maximize=True)].sum() for table in tables]
    return np.asarray(1 - kept / tables.sum(axis=(1, 2)))
