"""A true mixture of several kinds of column, with noise if wanted, and the suite built on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats
from bayesfmr.families.elliptical import GaussianMixture
from bayesfmr.families.mixed import MixedMixture
from bayesfmr.families.mixture import Mixture
from bayesfmr.study.scenario import Scenario
from bayesfmr.study.truth import Elliptical, LatentClasses, Truth

_NOISE_REACH = 4.0  # standard deviations, beyond the outermost means, that the noise covers
_COUNT_TAIL = 1e-3  # of a count column, beyond the largest value that noise gives it


class MixedColumns(Truth):
    """Columns that are independent within a cluster, but for the numeric ones among themselves.

    The table has the numeric columns first, then the items, the ratings and the counts.

    Parameters
    ----------
    numeric : Elliptical, optional
        Gaussian clusters. Their weights are not used.
    items, ratings : lists of arrays
        Categorical and ordinal columns, each given as in `LatentClasses`.
    counts : list of (means, shape, zeros)
        Negative binomial columns with Q means, a variance of mean + mean^2 / shape, and Q chances
        of an excess zero.
    weights : array of Q, optional
        Equal by default.
    noise : float
        The share of rows that are uniform over a box around the clusters, and belong to none.

    Examples
    --------
    >>> from bayesfmr import study
    >>> truth = study.MixedColumns(study.Elliptical([[0], [2]]), items=[[0.2, 0.8]])
    >>> study.Scenario("mixed", truth, n=100, alpha=0.1).draw()[0].shape
    (100, 2)
    """

    def __init__(
        self,
        numeric: Elliptical | None = None,
        *,
        items: Sequence[Any] = (),
        ratings: Sequence[Any] = (),
        counts: Sequence[tuple[Any, float, Any]] = (),
        weights: Any = None,
        noise: float = 0.0,
    ) -> None:
        self.numeric, self.noise = numeric, noise and validate.probability("noise", noise)
        self.tables = LatentClasses([*items, *ratings]).items if len(items) + len(ratings) else []
        self.counts = [
            (np.array(means, float), validate.above("shape", shape), np.array(zeros, float))
            for means, shape, zeros in counts
        ]
        sizes = {len(table) for table in self.tables} | {len(own[0]) for own in self.counts}
        sizes |= {numeric.clusters} if numeric else set()
        if len(sizes) != 1 or (numeric and numeric.df):
            raise ValueError("give some columns, all for one number of clusters and with no df")
        for means, _, zeros in self.counts:
            if not ((means > 0).all() and ((zeros >= 0) & (zeros < 1)).all()):
                raise ValueError("counts need positive means, and chances of a zero below 1")
        self.weights = Elliptical(np.zeros(sizes.pop()), weights=weights).weights
        self.measured = numeric.means.shape[1] if numeric else 0
        self.kinds = ["numeric"] * self.measured + ["categorical"] * len(items)
        self.kinds += ["ordinal"] * len(ratings) + ["count"] * len(counts)

    def _laws(self) -> list[tuple[Any, Floats]]:
        """Each count column's Q negative binomials, and its chances of an excess zero."""
        return [(stats.nbinom(r, r / (r + means)), zeros) for means, r, zeros in self.counts]

    def _box(self) -> tuple[Floats, Floats]:
        """Where the noise begins in each column, and its width."""
        ends = [(0.0, float(table.shape[1])) for table in self.tables]
        ends += [(0.0, law.isf(_COUNT_TAIL).max() + 1) for law, _ in self._laws()]
        if self.numeric:
            means = self.numeric.means
            reach = _NOISE_REACH * self.numeric.covariances.diagonal(axis1=1, axis2=2) ** 0.5
            ends[:0] = zip((means - reach).min(axis=0), (means + reach).max(axis=0), strict=True)
        low, high = np.transpose(ends)
        return low, high - low

    def draw(self, rows: int, rng: np.random.Generator) -> Floats:
        classes, columns = rng.choice(self.clusters, size=rows, p=self.weights), []
        if self.numeric:
            factors = np.linalg.cholesky(self.numeric.covariances)[classes]
            offsets = factors @ rng.standard_normal((rows, self.measured, 1))
            columns += list((self.numeric.means[classes] + offsets[..., 0]).T)
        for table in self.tables:
            columns.append(
                (rng.random((rows, 1)) >= table.cumsum(axis=1)[classes, :-1]).sum(axis=1)
            )
        for means, shape, zeros in self.counts:
            drawn = rng.negative_binomial(shape, shape / (shape + means[classes]))
            columns.append(drawn * (rng.random(rows) >= (zeros * np.ones_like(means))[classes]))
        low, width = self._box()
        background = low + width * rng.random((rows, len(low)))
        background[:, self.measured :] //= 1
        return np.where(rng.random((rows, 1)) < self.noise, background, np.column_stack(columns))

    def memberships(self, values: Floats) -> Floats:
        """They sum to 1 less the probability of noise."""
        seen, cells = ~np.isnan(values), np.nan_to_num(values)
        logs = np.tile(np.log(self.weights * (1 - self.noise)), (len(values), 1))
        if self.numeric:
            logs += _gaussian_logs(self.numeric, values[:, : self.measured])
        discrete = iter(cells[:, self.measured :].T.astype(int))
        chances = [table.T[next(discrete)] for table in self.tables]
        for (law, zeros), y in zip(self._laws(), discrete, strict=True):
            chances.append(zeros * (y[:, None] == 0) + (1 - zeros) * law.pmf(y[:, None]))
        low, width = self._box()
        inside = (~seen | ((cells >= low) & (cells < low + width))).all(axis=1)
        with np.errstate(divide="ignore"):
            for own, present in zip(chances, seen[:, self.measured :].T, strict=True):
                logs[present] += np.log(own[present])
            background = np.log(self.noise * inside) - seen @ np.log(width)
        return np.asarray(special.softmax(np.c_[logs, background], axis=1)[:, :-1])

    def default_model(self) -> Mixture:
        if self.measured == len(self.kinds):
            return GaussianMixture(self.clusters, noise=self.noise > 0)
        return MixedMixture(self.clusters, dict(enumerate(self.kinds)), noise=self.noise > 0)

    def settings(self) -> dict[str, Any]:
        return {
            "weights": self.weights.tolist(),
            "numeric": self.numeric and self.numeric.settings(),
            "tables": [table.tolist() for table in self.tables],
            "counts": [[means.tolist(), r, zeros.tolist()] for means, r, zeros in self.counts],
            "kinds": self.kinds,
            "noise": self.noise,
        }

    def __repr__(self) -> str:
        return f"MixedColumns({self.clusters} clusters, {len(self.kinds)} columns)"


def _gaussian_logs(truth: Elliptical, values: Floats) -> Floats:
    logs, seen = np.zeros((len(values), truth.clusters)), ~np.isnan(values)
    for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
        rows = (seen == pattern).all(axis=1)
        for q, (mean, covariance) in enumerate(zip(truth.means, truth.covariances, strict=True)):
            law = stats.multivariate_normal(mean[pattern], covariance[np.ix_(pattern, pattern)])
            logs[rows, q] = law.logpdf(values[np.ix_(rows, pattern)])
    return logs


def _ratings(shifts: Sequence[float], levels: int = 5) -> Floats:
    """A cumulative logit model, which is near to the fitted one but not the same."""
    cuts = np.r_[-np.inf, np.linspace(-1.8, 1.8, levels - 1), np.inf]
    return np.asarray(np.diff(special.expit(cuts - np.array(shifts)[:, None]), axis=1))


def mixed() -> list[Scenario]:
    """The suite of tables with mixed columns, noise or survey weights.

    Returns
    -------
    list of Scenario
        In the groups "mixed", "noise" and "weights".

    Examples
    --------
    >>> from bayesfmr import study
    >>> sorted({scenario.group for scenario in study.mixed()})
    ['mixed', 'noise', 'weights']
    """
    near, apart = Elliptical([[0, 0], [1, 1]]), Elliptical([[0, 0], [2.2, 2.2]])
    three = Elliptical([[0, 0], [2, 0], [1, 1.7]])
    everything: dict[str, Any] = {
        "items": [[0.3, 0.7], [[0.5, 0.3, 0.2], [0.2, 0.3, 0.5]]],
        "ratings": [_ratings([-0.6, 0.6])] * 2,
        "counts": [([2, 5], 3.0, [0.3, 0.3])],
    }
    zeros = [([3, 10], 4.0, [0.4, 0.4]), ([8, 2], 2.0, [0.5, 0.2]), ([1, 3], 1e3, [0, 0])] * 2
    uneven = MixedColumns(
        three,
        items=[[0.2, 0.5, 0.8], [0.7, 0.2, 0.5]],
        ratings=[_ratings([-1, 1, 0]), _ratings([1, 0, -1])],
        counts=[([20, 60, 40], 5.0, [0.05, 0.05, 0.4])],
        weights=[0.5, 0.3, 0.2],
    )
    items = MixedColumns(near, items=[[0.3, 0.7]] * 4, weights=[0.7, 0.3])
    ratings = MixedColumns(ratings=[_ratings([-0.7, 0.7]), _ratings([1, -0.5], 4)] * 3)
    wide = Elliptical(4 * np.eye(3, 4), variances=[1, 2, 0.5], weights=[0.5, 0.3, 0.2])
    columns = [
        ("all-kinds", MixedColumns(near, **everything), 200, 0.05, 0.0),
        ("all-kinds-missing", MixedColumns(near, **everything), 300, 0.1, 0.2),
        ("numbers-and-items", items, 200, 0.1, 0.0),
        ("ratings", ratings, 200, 0.1, 0.0),
        ("counts-with-zeros", MixedColumns(counts=zeros), 200, 0.05, 0.0),
        ("three-uneven", uneven, 400, 0.05, 0.0),
    ]
    noise = [
        ("noise-15", MixedColumns(apart, noise=0.15), 400, 0.1, 0.0),
        ("noise-30-three", MixedColumns(wide, weights=wide.weights, noise=0.3), 400, 0.05, 0.0),
        ("noise-mixed", MixedColumns(apart, **everything, noise=0.1), 300, 0.05, 0.0),
    ]
    minority = Elliptical(apart.means, weights=[0.8, 0.2])
    classes = LatentClasses([[0.25, 0.75]] * 6, weights=[0.65, 0.35])
    linked, graded = [[0.85, 0.15], [0.3, 0.7]], [[0.5, 0.3, 0.2], [0.2, 0.3, 0.5]]
    sampled = Stratified(MixedColumns(near, **everything), graded, [1, 3, 9])
    weights = [
        ("weights-minority", Stratified(minority, linked, [1, 5]), 400, 0.02, 0.0),
        ("weights-items", Stratified(classes, linked, [4, 1]), 400, 0.05, 0.0),
        ("weights-mixed", sampled, 400, 0.05, 0.1),
    ]
    groups: dict[str, list[Any]] = {"mixed": columns, "noise": noise, "weights": weights}
    return [
        Scenario(name, truth, n, alpha, missing=missing, group=group)
        for group, members in groups.items()
        for name, truth, n, alpha, missing in members
    ]


class Stratified(Truth):
    """A population whose strata are sampled at unequal rates.

    A drawn table has the population's columns, and then each row's stratum. The methods get the
    columns, and one over the stratum's rate as the survey weight.

    Parameters
    ----------
    population : Elliptical, LatentClasses or MixedColumns
        The mixture that is sampled, without noise.
    strata : array, Q x H
        The chance of each stratum within each cluster.
    rates : array of H
        How densely each stratum is sampled. Only their ratios matter.

    Examples
    --------
    The second cluster lies mostly in the second stratum, which is sampled four times as densely.

    >>> from bayesfmr import study
    >>> population = study.Elliptical([[0], [3]], weights=[0.8, 0.2])
    >>> truth = study.Stratified(population, strata=[[0.9, 0.1], [0.2, 0.8]], rates=[1, 4])
    >>> scenario = study.Scenario("weighted", truth, n=100, alpha=0.1)
    """

    def __init__(self, population: Truth, strata: Any, rates: Sequence[float]) -> None:
        self.population, self.weights = population, population.weights
        self.strata, self.rates = LatentClasses([strata]).items[0], np.array(rates, dtype=float)
        shape = population.clusters, self.rates.size
        if self.strata.shape != shape or not (np.isfinite(self.rates) & (self.rates > 0)).all():
            raise ValueError("strata must be clusters x strata, with a positive rate for each")
        if getattr(population, "noise", 0):
            raise ValueError("the population of a stratified sample cannot have noise")

    def draw(self, rows: int, rng: np.random.Generator) -> Floats:
        kept: list[Floats] = []
        while sum(map(len, kept)) < rows:
            values = self.population.draw(4 * rows, rng)
            edges = (self.population.memberships(values) @ self.strata).cumsum(axis=1)[:, :-1]
            stratum = (rng.random((len(values), 1)) >= edges).sum(axis=1)
            sampled = rng.random(len(values)) * self.rates.max() < self.rates[stratum]
            kept.append(np.c_[values, stratum][sampled])
        return np.concatenate(kept)[:rows]

    def memberships(self, values: Floats) -> Floats:
        """Given the stratum too, since the weights reveal it."""
        chances = self.strata.T[values[:, -1].astype(int)]
        joint = self.population.memberships(values[:, :-1]) * chances
        return np.asarray(joint / joint.sum(axis=1, keepdims=True))

    def as_data(self, values: Floats) -> Any:
        return self.population.as_data(values[:, :-1])

    def survey_weights(self, values: Floats) -> Floats:
        return np.asarray(1 / self.rates[values[:, -1].astype(int)])

    @property
    def surveyed(self) -> bool:
        return True

    def default_model(self) -> Mixture:
        return self.population.default_model()

    def settings(self) -> dict[str, Any]:
        design = {"strata": self.strata.tolist(), "rates": self.rates.tolist()}
        return {"population": self.population.settings(), **design}

    def __repr__(self) -> str:
        return f"Stratified({self.population!r}, {self.rates.size} strata)"
