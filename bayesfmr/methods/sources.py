"""Where the methods get their memberships.

A source needs only `mean` and `draws`. Selection, intervals, `predict`, plots and storage then
serve it without asking what it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, spread_out
from bayesfmr.core.workers import SERIAL, Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.weights import kish_scaled
from bayesfmr.inference import outliers
from bayesfmr.inference.posterior import average, membership_batches
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.numbers import Numbers
from bayesfmr.methods.robust.ensemble import Ensemble, Member
from bayesfmr.methods.robust.members import Views
from bayesfmr.selection.memberships import Memberships
from bayesfmr.selection.rule import is_noise

# Intervals use at least so many draws, and beyond that so many draws x rows: precision or time.
_LEAST_DRAWS = 100
_DRAWS_TIMES_ROWS = 50_000_000
_ENSEMBLE_DRAWS = 2_000  # about twice as many as its members hold


@dataclass(frozen=True, eq=False, repr=False)
class Rows(Memberships):
    """The memberships of a table's rows. Outliers get the weights alone."""

    table: Dataset
    source: "Source"

    @property
    def weights(self) -> Floats | None:
        return self.table.weights

    @property
    def survey(self) -> bool:
        return self.table.survey

    @property
    def effective_size(self) -> float:
        """Kish's, of the rows that are neither empty nor outliers."""
        weights = self.weights_of(~(self.empty | self.outlier))
        return float(kish_scaled(weights).sum()) if weights is not None and weights.any() else 0.0

    @cached_property
    def noise(self) -> Bools:
        """Without a background component, what the memberships lack is in unnamed clusters."""
        return super().noise & self.source.analysis.engine.noisy


@dataclass(frozen=True, eq=False, repr=False)
class Source(ABC):
    """What has been fitted, as something that gives memberships to any table.

    Its clusters have the names of the analysis's own fit. Anything more that it must fit is best
    a cached property, seeded by the analysis, since a loaded result makes its source afresh.
    """

    analysis: Analysis
    bayesian: ClassVar[bool] = True  # whether its parameters are the posterior's or the fit's

    @abstractmethod
    def mean(self, table: Dataset, workers: Workers) -> Floats:
        """Q x n memberships."""

    @abstractmethod
    def n_draws(self, table: Dataset) -> int:
        """How many draws `draws` yields for this table."""

    @abstractmethod
    def draws(self, table: Dataset, rows: Ints) -> Iterator[Floats]:
        """Draws x Q x rows memberships, a few draws at a time."""

    def weights(self) -> Floats:
        """The share of each cluster."""
        thetas = self.analysis.thetas(self.bayesian)
        return np.asarray(self.analysis.engine.summaries(thetas)["weights"][1].mean(axis=0))

    def at_one_point(self, values: Floats) -> Floats:
        """Q x n memberships of values in the model's columns, from one theta: quick and rough."""
        engine, theta = self.analysis.engine, self.analysis.thetas(bayesian=False)
        return np.asarray(engine.score(engine.encode(values)[None], theta).memberships[0])

    def score(self, table: Dataset, workers: Workers = SERIAL) -> Rows:
        """The table's memberships, with the rows that must never be labelled."""
        analysis, mean = self.analysis, self.mean(table, workers)
        x = analysis.encode(table)
        empty, outlier = np.isnan(x).all(axis=0), ~np.isfinite(mean).all(axis=0)
        if analysis.fit is not None:
            outlier |= self._outliers(table, analysis.fit.unexplained(x))
        if table is analysis.data.table:
            outlier |= analysis.data.set_aside
        if analysis.engine.noisy:
            outlier &= ~is_noise(mean)
        if outlier.any():
            mean[:, outlier] = self.weights()[:, None]
        return self.rows(table, mean, empty, outlier & ~empty)

    def _outliers(self, table: Dataset, unexplained: Bools) -> Bools:
        """Which of the rows that the fit cannot explain are outliers."""
        return unexplained

    def rows(self, table: Dataset, mean: Floats, empty: Bools, outlier: Bools) -> Rows:
        """Memberships that are known already, joined to their draws."""
        draws = partial(self.draws, table)
        return Rows(mean, empty, outlier, draws, self.n_draws(table), table, self)


class PosteriorAverage(Source):
    """The memberships averaged over aligned posterior draws."""

    def mean(self, table: Dataset, workers: Workers) -> Floats:
        assert self.analysis.posterior is not None
        return self.analysis.posterior.memberships(self.analysis.encode(table), workers)

    def n_draws(self, table: Dataset) -> int:
        affordable = max(_LEAST_DRAWS, _DRAWS_TIMES_ROWS // len(table.index))
        return min(len(self.analysis.thetas(self.bayesian)), affordable)

    def draws(self, table: Dataset, rows: Ints) -> Iterator[Floats]:
        x, thetas = self.analysis.encode(table), self.analysis.thetas(self.bayesian)
        thetas = thetas[spread_out(len(thetas), self.n_draws(table))]
        return membership_batches(self.analysis.engine, x.take(rows, axis=1), thetas)


class PlugIn(PosteriorAverage):
    """The memberships under one point estimate, which is taken as the truth."""

    bayesian = False

    def mean(self, table: Dataset, workers: Workers) -> Floats:
        x, theta = self.analysis.encode(table), self.analysis.thetas(bayesian=False)
        return np.asarray(self.analysis.engine.score(x[None], theta).memberships[0])


class EnsembleAverage(Source):
    """The memberships averaged over the members of an ensemble, and over the draws of each."""

    @property
    def ensemble(self) -> Ensemble:
        assert self.analysis.ensemble is not None
        return self.analysis.ensemble

    def _views(self, table: Dataset) -> Views:
        return Views(self.analysis.data.recipe.apply(table).values, self.ensemble.power)

    def by_member(self, table: Dataset, workers: Workers = SERIAL) -> Iterator[Floats]:
        """The Q x n memberships of each member that has weight."""
        views = self._views(table)

        def own(member: Member) -> Floats:
            x, thetas = member.bound.encode(views), member.thetas
            if self.ensemble.discount == 1:
                return average(member.bound.engine, x, thetas)
            batches = self.ensemble.memberships(member, x, thetas)
            return np.asarray(sum(batch.sum(axis=0) for batch in batches) / len(thetas))

        return workers.map(own, self.ensemble.voters)

    def mean(self, table: Dataset, workers: Workers) -> Floats:
        pairs = zip(self.ensemble.voters, self.by_member(table, workers), strict=True)
        return np.asarray(sum(member.weight * own for member, own in pairs))

    def n_draws(self, table: Dataset) -> int:
        return int(np.clip(_DRAWS_TIMES_ROWS // len(table.index), _LEAST_DRAWS, _ENSEMBLE_DRAWS))

    def draws(self, table: Dataset, rows: Ints) -> Iterator[Floats]:
        """Each member gives a share of the draws that is its weight."""
        views, voters = self._views(table), self.ensemble.voters
        ends = np.cumsum([0, *(member.weight for member in voters)]) * self.n_draws(table)
        for member, count in zip(voters, np.diff(ends.round().astype(int)), strict=True):
            if count:
                x = member.bound.encode(views).take(rows, axis=1)
                thetas = member.thetas[spread_out(len(member.thetas), count)]
                repeats = np.bincount(np.arange(count) % len(thetas))
                for batch in self.ensemble.memberships(member, x, thetas):
                    own, repeats = repeats[: len(batch)], repeats[len(batch) :]
                    yield from (batch[own > done] for done in range(own.max()))

    def weights(self) -> Floats:
        shares = (
            member.weight * member.bound.engine.summaries(member.thetas)["weights"][1].mean(axis=0)
            for member in self.ensemble.voters
        )
        return np.asarray(sum(shares))

    def at_one_point(self, values: Floats) -> Floats:
        views = Views(values, self.ensemble.power)

        def own(member: Member) -> Floats:
            x = member.bound.encode(views)
            return np.asarray(next(self.ensemble.memberships(member, x, member.thetas[:1]))[0])

        return np.asarray(sum(member.weight * own(member) for member in self.ensemble.voters))

    def _outliers(self, table: Dataset, unexplained: Bools) -> Bools:
        """A row in a tail that a better model has is no outlier."""
        best = self.ensemble.best
        if self.ensemble.named_fits or best.bound.design.kind == "named" or not unexplained.any():
            return unexplained
        x = best.bound.encode(self._views(table))
        return unexplained & outliers.unexplained(best.bound.engine, best.thetas[0], x)


@dataclass(frozen=True, eq=False, repr=False)
class OverNumbers(Source):
    """The memberships of the likeliest number of clusters, averaged with those of its rivals.

    What a row's memberships lack of 1 is its chance of a cluster that the likeliest model lacks.
    """

    lead: Source

    @property
    def numbers(self) -> Numbers:
        assert self.analysis.numbers is not None
        return self.analysis.numbers

    def mean(self, table: Dataset, workers: Workers) -> Floats:
        values = self.analysis.data.recipe.apply(table).values
        others = workers.map(lambda one: one.probability * one.mean(values), self.numbers.rivals)
        return np.asarray(sum(others) + self.numbers.certainty * self.lead.mean(table, workers))

    def n_draws(self, table: Dataset) -> int:
        return self.lead.n_draws(table)

    def draws(self, table: Dataset, rows: Ints) -> Iterator[Floats]:
        """Each model gives a share of the draws that is its probability."""
        rivals, total = self.numbers.rivals, self.n_draws(table)
        ends = (np.cumsum([0, *(one.probability for one in rivals)]) * total).round().astype(int)
        kept = np.isin(np.arange(total), spread_out(total, total - ends[-1]))
        for batch in self.lead.draws(table, rows):
            own, kept = kept[: len(batch)], kept[len(batch) :]
            if own.any():
                yield batch[own]
        values = self.analysis.data.recipe.apply(table).values[rows]
        for one, count in zip(rivals, np.diff(ends), strict=True):
            yield from one.memberships(values, count)

    def at_one_point(self, values: Floats) -> Floats:
        rivals = self.numbers.rivals
        others = sum(one.probability * next(one.memberships(values, 1))[0] for one in rivals)
        return np.asarray(others + self.numbers.certainty * self.lead.at_one_point(values))

    def weights(self) -> Floats:
        return self.lead.weights()

    def _outliers(self, table: Dataset, unexplained: Bools) -> Bools:
        return self.lead._outliers(table, unexplained)


# Saved files name a group after each key.
SOURCES: dict[str, type[Source]] = {
    "plugin": PlugIn,
    "posterior": PosteriorAverage,
    "ensemble": EnsembleAverage,
}


def make_source(name: str, analysis: Analysis) -> Source:
    """That of `SOURCES`, with any doubt about the number of clusters."""
    source = SOURCES[name](analysis)
    doubted = source.bayesian and analysis.numbers is not None and analysis.numbers.rivals
    return OverNumbers(analysis, source) if doubted else source
