"""Where the methods get their memberships: an ensemble, applied to a table of the user's."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.workers import SERIAL, Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.transforms import Viewed
from bayesfmr.data.weights import kish_scaled
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.ensemble import Ensemble, MixtureMember, about_mixture
from bayesfmr.selection.memberships import Memberships
from bayesfmr.selection.rule import is_noise

# Intervals use at least so many draws, and beyond that so many draws x rows: precision or time.
_LEAST_DRAWS = 100
_DRAWS_TIMES_ROWS = 50_000_000
_ENSEMBLE_DRAWS = 2_000  # enough that a light member has some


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
class Source:
    """What has been fitted, as something that gives memberships to any table.

    `name` is "plugin", "posterior" or "ensemble", and saved files name a group after it.
    """

    name: str
    analysis: Analysis

    @property
    def bayesian(self) -> bool:
        """Whether its parameters are the posterior's or the fit's."""
        return self.name != "plugin"

    @cached_property
    def ensemble(self) -> Ensemble:
        """Its clusters have the names of the analysis's own fit."""
        return self._ensemble(self.bayesian)

    def _ensemble(self, with_draws: bool) -> Ensemble:
        analysis, own = self.analysis, self.analysis.ensemble
        if self.name != "ensemble" or own is None:
            named = MixtureMember(
                about=about_mixture("named", analysis.model),
                agreement=1.0,
                bic=np.nan if analysis.fit is None else analysis.fit.bic,
                engine=analysis.engine,
                thetas=analysis.thetas(with_draws),
            )
            own = Ensemble((named,))
        return own.beside(analysis.alternatives) if self.bayesian else own

    def viewed(self, table: Dataset) -> Viewed:
        return self.analysis.data.recipe.viewed(table)

    def n_draws(self, table: Dataset) -> int:
        """How many draws `draws` yields for this table."""
        first, *others = self.ensemble.voters
        affordable = max(_LEAST_DRAWS, _DRAWS_TIMES_ROWS // len(table.index))
        return min(_ENSEMBLE_DRAWS if others else first.n_draws, affordable)

    def draws(self, table: Dataset, rows: Ints) -> Iterator[Floats]:
        """Draws x Q x rows memberships, a few draws at a time."""
        return self.ensemble.draws(self.viewed(table), rows, self.n_draws(table))

    def weights(self) -> Floats:
        """The share of each cluster."""
        shares = sum(member.weight * member.shares() for member in self.ensemble.voters)
        return np.asarray(shares / np.sum(shares))

    def at_one_point(self, values: Floats) -> Floats:
        """Q x n memberships of values in the model's columns, from one theta of each member."""
        return self._ensemble(with_draws=False).first_draws(Viewed(values))

    def score(self, table: Dataset, workers: Workers = SERIAL) -> Rows:
        """The table's memberships, with the rows that must never be labelled."""
        analysis, viewed = self.analysis, self.viewed(table)
        mean, x = self.ensemble.mean(viewed, workers), analysis.engine.encode(viewed[()])
        empty = np.asarray(np.isnan(x).all(axis=0))
        outlier = np.asarray(~np.isfinite(mean).all(axis=0))
        if analysis.fit is not None:
            unexplained, better = analysis.fit.unexplained(x), self.ensemble.outlier_model
            if better is not None and unexplained.any():
                unexplained = unexplained & better.unexplained(viewed[better.view])
            outlier |= unexplained
        if table is analysis.data.table:
            outlier |= analysis.data.set_aside
        if analysis.engine.noisy:
            outlier &= ~is_noise(mean)
        if outlier.any():
            mean[:, outlier] = self.weights()[:, None]
        return self.rows(table, mean, empty, outlier & ~empty)

    def rows(self, table: Dataset, mean: Floats, empty: Bools, outlier: Bools) -> Rows:
        """Memberships that are known already, joined to their draws."""
        draws = partial(self.draws, table)
        return Rows(mean, empty, outlier, draws, self.n_draws(table), table, self)
