"""Bivariate residuals: how far each pair of columns is from independence within the clusters."""

from collections.abc import Hashable

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.data.dataset import Dataset
from bayesfmr.inference.fit import Fit

_QUARTILES = 0.25, 0.5, 0.75  # where measurements and counts are cut into levels
_ROWS = 20_000  # are enough to name the worst pair


def worst_pair(fit: Fit) -> tuple[Hashable, Hashable, float]:
    """Of the pairs that the model takes as independent, the one with the largest residual."""
    table = fit.data.training()
    table = table.take(spread_out(len(table.index), _ROWS))
    memberships = fit.engine.score(fit.engine.encode(table.values)[None], fit.theta[None])[0][0]
    residuals = bivariate_residuals(level_codes(table), memberships, table.weights)
    residuals = np.where(independent_pairs(table), residuals, -1.0)
    first, second = np.unravel_index(residuals.argmax(), residuals.shape)
    return table.columns[first], table.columns[second], float(residuals[first, second])


def independent_pairs(table: Dataset) -> np.ndarray:
    """Each pair of columns once, unless both are measurements, which have a covariance."""
    measured = np.equal(table.column_kinds, "numeric")
    return np.triu(~np.outer(measured, measured), 1)


def level_codes(table: Dataset) -> Ints:
    """Columns x rows, with -1 for a missing cell."""
    codes = np.full(table.values.T.shape, -1)
    for j, cells in enumerate(table.values.T):
        seen = ~np.isnan(cells)
        if not (table.levels and table.levels[j]):
            cells = np.searchsorted(np.quantile(cells[seen], _QUARTILES), cells)
        codes[j, seen] = np.unique(cells[seen], return_inverse=True)[1]
    return codes


def bivariate_residuals(codes: Ints, memberships: Floats, weights: Floats | None) -> Floats:
    """For each pair of columns, Pearson's statistic of their table over its degrees of freedom.

    The expected table mixes the clusters' own shares of the levels, over the rows that have both
    cells. Whatever the Q x n `memberships` leave to noise counts as one more cluster.
    """
    weights = np.ones(codes.shape[1]) if weights is None else weights
    shares = np.vstack([memberships, (1 - memberships.sum(axis=0)).clip(0)]) * weights
    sizes = np.maximum(codes.max(axis=1) + 1, 1)
    column, starts = np.repeat(np.arange(len(codes)), sizes), np.cumsum(sizes) - sizes
    hits = 1.0 * (codes[column] == (np.arange(len(column)) - starts[column])[:, None])
    seen = 1.0 * (codes >= 0)
    chances = shares @ hits.T / np.maximum(shares @ seen.T, 1e-300)[:, column]
    statistics = np.zeros((len(codes), len(codes)))
    for j in range(len(codes)):
        observed = (hits[column == j] * weights) @ hits.T
        expected = chances[:, column == j].T @ (chances * ((shares * seen[j]) @ seen.T)[:, column])
        terms = (observed - expected) ** 2 / np.maximum(expected, 1e-12)
        statistics[j] = np.add.reduceat(terms.sum(axis=0), starts)
    return np.asarray(statistics / np.maximum(np.outer(sizes - 1, sizes - 1), 1))
