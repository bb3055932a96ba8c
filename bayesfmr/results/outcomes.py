"""Means and shares of outside variables in each cluster, corrected for wrong labels.

This is the method of Bolck, Croon and Hagenaars (BCH). If an outcome y depends on the clustered
columns only through the cluster, E[y | row] = Σ_q p_q μ_q, with p the row's memberships. With each
row assigned to the clusters by a, the estimate solves (Σ a pᵀ) μ = Σ a y. The sums run over all
rows. A gap in y counts as 0, and μ is then divided by the like estimate of the share who answer.

Its error has two parts, which are uncorrelated. The doubt about p comes from solving again for each
posterior draw, and the scatter of y about its expectation from a sandwich variance.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core import validate
from bayesfmr.core.arrays import Bools, Floats, generator
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.results.outside import (
    FEWEST_ROWS,
    Assignment,
    Doubted,
    Variable,
    covariance_of,
    labelled,
    wald,
)
from bayesfmr.results.records import ResultRecord

_SIMULATED = 8_000  # values behind each interval: the Monte Carlo error of its ends against time
_UNLIKELY = 1e-4  # the p-value at which gaps are taken to depend on the clustered columns
_CLEAR = 3.0  # standard errors from 0, for a share who answer that can be divided by
_COLUMNS = ["variable", "level", "cluster", "estimate", "standard_error", "low", "high", "rows"]
_CONTRASTS = ["variable", "level", "first", "second", "difference", "low", "high", "p_value"]


class _Solution:
    """One outcome's classes x levels `estimate`, and `drawn`, the same for each posterior draw.

    They are NaN for a class whose answers could all be those of wrongly labelled rows.
    """

    def __init__(self, outcome: Variable, assignment: Assignment, coverage: float) -> None:
        from scipy.special import ndtri

        self.outcome, self._assignment = outcome, assignment
        seen, values, counts = outcome.seen, outcome.values, assignment.counts
        memberships, weights = assignment.memberships, assignment.weights
        self.rows = assignment.assigned @ (counts * seen)
        inverse = (np.linalg.inv if assignment.invertible else np.linalg.pinv)(assignment.table)
        parts = inverse @ assignment.weighted  # of each row in each class's mean
        rates = parts @ seen
        self._gaps = (seen - rates @ memberships)[:, None]
        self._residuals = values - memberships.T @ (parts @ values)
        if self.rows.min() < FEWEST_ROWS or not assignment.invertible:
            rates = rates * np.nan
        elif not seen.all():
            # They are 0 if the labels are sure.
            slips = parts * (parts - weights / (memberships @ weights)[:, None])
            rates[rates <= _CLEAR * np.sqrt(np.abs(slips) @ (seen / counts))] = np.nan
        self._parts = parts = parts / rates[:, None]
        self.estimate = parts @ values
        solutions = np.linalg.pinv(assignment.drawn) @ (assignment.weighted @ np.c_[seen, values])
        self.drawn = solutions[..., 1:] / (1.0 if seen.all() else solutions[..., :1].clip(1e-8))

        # The rows that each estimate is worth. Copies of a row are separate observations.
        sizes = np.maximum(1 / (parts**2 @ (seen / counts)), FEWEST_ROWS)[:, None]
        design, self.most_freedom = assignment.design, assignment.freedom(seen)
        self.freedom = np.minimum(sizes - 1, self.most_freedom)
        self._inflation = np.ones_like(sizes) if design else np.sqrt(sizes / (sizes - 1))
        self.bounds, binary = _range(values[seen], counts[seen])
        self.unseen = np.zeros_like(self.estimate)
        if binary:
            # A value that no row of a cluster has shows no scatter, and yet its share is in doubt.
            (least, most), z = self.bounds, ndtri((1 + coverage) / 2)
            shares = ((self.estimate - least) / (most - least)).clip(0, 1)
            moved = (sizes * shares + z**2 / 2) / (sizes + z**2)
            more = moved * (1 - moved) / (sizes + z**2) - shares * (1 - shares) / sizes
            self.unseen = (most - least) ** 2 * np.maximum(more, 0)

    def deviations(self, level: int, pooled: bool = False) -> Floats:
        """A line for each class. `pooled` takes the scatter about one mean for all of them."""
        outcome, weights = self.outcome, self._assignment.weights * self.outcome.seen
        residuals = self._residuals[:, level] - (self._gaps * self.estimate[:, level]).T
        if pooled:
            own = outcome.values[:, level]
            residuals = (own - own @ weights / weights.sum()) * outcome.seen
        return self._assignment.deviations(self._parts * residuals) * self._inflation

    def figures(self, coverage: float, rng: np.random.Generator) -> Floats:
        """4 x classes x levels: the estimate, its standard error, and the ends of its interval."""
        from scipy.special import stdtrit

        levels = range(self.estimate.shape[1])
        variance = np.transpose([(self.deviations(k) ** 2).sum(axis=1) for k in levels])
        # Each draw's solution, plus Student-t scatter at evenly spaced quantiles in a random order.
        steps = rng.permutation(np.arange(_SIMULATED) + 0.5) / _SIMULATED
        scatter = stdtrit(self.freedom, steps[:, None, None]) * np.sqrt(variance + self.unseen)
        simulated = self.drawn[np.arange(_SIMULATED) % len(self.drawn)] + scatter
        low, high = np.quantile(simulated, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0)
        estimate, low, high = np.clip([self.estimate, low, high], *self.bounds)
        if self.outcome.levels:
            estimate /= estimate.sum(axis=1, keepdims=True)
        between = covariance_of(self.drawn.reshape(len(self.drawn), -1)).diagonal()
        # Under a design it is the plain linearised one, unless no row shows any scatter.
        variance += self.unseen * (variance < 1e-20 if self._assignment.design else 1)
        error = np.sqrt(variance + between.reshape(variance.shape))
        return np.array([estimate, error, np.fmin(low, estimate), np.fmax(high, estimate)])

    def overall(self, clusters: int) -> float:
        """The p-value of Wald's test that the first so many classes are all alike."""
        from scipy.special import fdtrc

        if np.isnan(self.estimate[:clusters]).any() or clusters < 2:
            return np.nan
        levels = np.flatnonzero(self.outcome.varied(self.outcome.seen))
        if not (levels := levels[bool(self.outcome.levels) :]).size:  # shares sum to 1
            return np.nan
        # A rare answer shows too little scatter within a cluster, so shares take the pooled one.
        lines = [self.deviations(int(k), self.bounds == (0, 1))[:clusters] for k in levels]
        gaps = np.diff(self.estimate[:clusters, levels], axis=0).T.ravel()
        scatter = np.diff(lines, axis=1).reshape(len(gaps), -1)
        drawn = np.diff(self.drawn[:, :clusters, levels], axis=1).swapaxes(1, 2)
        covariance = scatter @ scatter.T + covariance_of(drawn.reshape(len(drawn), -1))
        freedom, count = min(self.most_freedom, self.freedom[:clusters].sum()), len(gaps)
        statistic = (
            gaps @ np.linalg.lstsq(covariance, gaps)[0] * (freedom - count + 1) / (freedom * count)
        )
        if not covariance.any():
            return 0.0
        return float(fdtrc(count, freedom - count + 1, statistic)) if freedom >= count else np.nan


def _solutions(
    result: ResultRecord, data: Any, coverage: float, assignment: str, missing: Any
) -> tuple[list[_Solution], list[Diagnostic]]:
    validate.probability("coverage", coverage)
    own = Assignment(result, assignment)
    found = own.read("outcomes", data, missing)
    with np.errstate(invalid="ignore", divide="ignore"):
        solutions = [_Solution(outcome, own, coverage) for outcome in found]
    return solutions, [*own.diagnostics, *_diagnostics(own, solutions)]


def outcomes(
    result: ResultRecord, data: Any, coverage: float, assignment: str, missing: Any
) -> Doubted:
    """See `Result.outcomes`."""
    records, rng = [], generator(result.seed, "outcomes")
    solutions, doubts = _solutions(result, data, coverage, assignment, missing)
    for own in solutions:
        figures = own.figures(coverage, rng)
        records += [
            (own.outcome.name, level, name, *figures[:, q, k], round(own.rows[q]))
            for k, level in enumerate(own.outcome.levels or (None,))
            for q, name in result.cluster_names.items()
        ]
    return labelled(records, _COLUMNS, coverage=coverage, assignment=assignment), doubts


def contrasts(
    result: ResultRecord, data: Any, coverage: float, assignment: str, missing: Any
) -> Doubted:
    """See `Result.contrasts`."""
    records: list[tuple[Any, ...]] = []
    names = result.cluster_names
    solutions, doubts = _solutions(result, data, coverage, assignment, missing)
    for own in solutions:
        variable, span = own.outcome.name, own.bounds[1] - own.bounds[0]
        records.append((variable, None, None, None, *[np.nan] * 3, own.overall(len(names)), np.nan))
        for k, level in enumerate(own.outcome.levels or (None,)):
            lines, varied = own.deviations(k), own.outcome.varied(own.outcome.seen)[k]
            for q, r in combinations(names, 2):
                gap, pair = own.estimate[q, k] - own.estimate[r, k], [q, r]
                between = covariance_of((own.drawn[:, q, k] - own.drawn[:, r, k])[:, None])[0, 0]
                variance = ((lines[q] - lines[r]) ** 2).sum() + between
                error = np.sqrt(variance + own.unseen[pair, k].sum())
                low, high, p_value = wald(gap, error, _freedom(own, lines, pair), coverage)
                ends = np.clip([gap, low, high], -span, span)
                # The gap of a constant and its error are both rounding, and their ratio is no test.
                figures = *ends, p_value if varied else np.nan, np.sqrt(variance) or error
                records.append((variable, level, names[q], names[r], *figures))
    columns = [*_CONTRASTS, "standard_error"]
    return labelled(records, columns, coverage=coverage, assignment=assignment), doubts


def _freedom(solution: _Solution, lines: Floats, pair: list[int]) -> float:
    """Welch's, within what a design allows."""
    variances, each = (lines[pair] ** 2).sum(axis=1) + 1e-150, solution.freedom[pair, 0]
    return float(min(variances.sum() ** 2 / (variances**2 / each).sum(), solution.most_freedom))


def _range(values: Floats, counts: Floats) -> tuple[tuple[float, float], bool]:
    """An extreme that recurs is the end of a scale, and so are both values if there are two."""
    if np.isin(values, (0, 1)).all():
        return (0.0, 1.0), True
    low, high = values.min(), values.max()
    binary = low < high and np.isin(values, (low, high)).all()
    floor, ceiling = (binary or counts @ (values[:, 0] == end) > 1 for end in (low, high))
    return (low if floor else -np.inf, high if ceiling else np.inf), bool(binary)


def _selective(
    seen: Bools, measured: Floats, memberships: Floats, weights: Floats, counts: Floats
) -> bool:
    """A score test of whether the columns foretell the gaps, beyond what the memberships do."""
    from scipy.special import chdtrc

    if seen.all():
        return False
    root, ranks = np.sqrt(weights)[:, None], pd.DataFrame(measured).rank(pct=True).fillna(0.5)
    both, given = np.c_[seen, ranks] * root, memberships.T * root
    rest = both - given @ np.linalg.lstsq(given, both)[0]
    scores = rest[:, :1] * rest[:, 1:]
    total = scores.sum(axis=0)
    statistic = total @ np.linalg.pinv(scores.T / counts @ scores) @ total
    return bool(chdtrc(len(total), statistic) < _UNLIKELY)


def _diagnostics(own: Assignment, solutions: list[_Solution]) -> Iterator[Diagnostic]:
    given = own.measured, own.memberships, own.weights, own.counts
    if gappy := [one.outcome.name for one in solutions if _selective(one.outcome.seen, *given)]:
        yield Diagnostic(
            "outcome-nonresponse",
            f"Whether a row has a value of {listing(gappy)} depends on the clustered columns, and "
            "not on its cluster alone, so the correction is biased. Cluster only the rows that "
            "were asked, or fill the gaps by multiple imputation.",
        )
    clusters = len(own.rows.mean)
    if unsettled := [s.outcome.name for s in solutions if np.isnan(s.estimate[:clusters]).any()]:
        yield Diagnostic(
            "outcome-unsettled",
            f"Some cluster has too few rows with a value of {listing(unsettled)}, or cannot be "
            "told from another, so its estimates are NaN. Try fewer clusters, or "
            'assignment="proportional".',
        )
