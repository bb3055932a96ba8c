"""Bivariate residuals: how far each pair of columns is from independence within the clusters."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from bayesfmr.blocks.gaussian.layout import STRUCTURES
from bayesfmr.core import limits
from bayesfmr.core.arrays import Floats, spread_out, spread_over, streams
from bayesfmr.core.workers import Workers
from bayesfmr.data.design import design_effects
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.em import EM, run_em
from bayesfmr.inference.fit import Fit

_QUARTILES = 0.25, 0.5, 0.75  # where measurements and counts are cut into levels
_COPIES = 20_000  # of counted rows that are simulated; the residuals' law hardly changes beyond
_NUMBERS_AT_ONCE, _MOST_AT_ONCE = 2**21, 20


class Pairs:
    """The two-way tables of a fit's columns. Their levels lie end to end, as in a Burt table."""

    def __init__(self, fit: Fit) -> None:
        table = fit.data.training()
        self.columns, self._cuts = table.columns, []
        values = table.values[spread_over(len(table.index), table.weights, len(table.index) * 4)]
        for j, cells in enumerate(table.values.T):
            if table.levels and table.levels[j]:
                self._cuts.append(np.arange(len(table.levels[j]) - 1) + 0.5)
            else:  # between two values, so that rounding in the model's units moves no row
                seen = np.unique(cells[~np.isnan(cells)])
                places = np.searchsorted(seen, np.nanquantile(values[:, j], _QUARTILES), "right")
                places = np.unique(places.clip(1, max(len(seen) - 1, 1)))
                self._cuts.append((seen[places - 1] + seen[places.clip(max=len(seen) - 1)]) / 2)
        sizes = np.array([len(cuts) + 1 for cuts in self._cuts])
        self._column, self._starts = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum() - sizes
        self._freedom = np.maximum(np.outer(sizes - 1, sizes - 1), 1)
        measured = np.equal(table.column_kinds, "numeric")
        covary = measured & STRUCTURES[getattr(fit.model, "covariance", "full")].dense
        self.independent = np.triu(~np.outer(covary, covary), 1)

    def _by_pair(self, cells: Floats) -> Floats:
        return np.add.reduceat(np.add.reduceat(cells, self._starts, 0), self._starts, 1)

    def residuals(
        self, engine: Engine, x: Floats, theta: Floats, usual: Floats | float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """Pearson's statistic of each pair over its degrees of freedom, then that over its design
        effect, and each cell's excess. `usual` is the excess that the model itself gives.

        The expected table mixes the clusters' own shares of the levels, over the rows that have
        both cells. Whatever the memberships leave to noise counts as one more cluster.
        """
        values, weights = engine.decode(x).T, engine.row_weights(x)
        weights = np.ones(x.shape[1]) if weights is None else weights
        memberships = np.nan_to_num(engine.score(x[None], theta[None]).memberships[0])
        if engine.noisy:
            memberships = np.vstack([memberships, (1 - memberships.sum(axis=0)).clip(0)])
        column, seen = self._column, 1.0 * ~np.isnan(values)
        codes = np.array([*map(np.searchsorted, self._cuts, values)]) + self._starts[:, None]
        hits = (codes[column] == np.arange(len(column))[:, None]) * seen[column]
        shares = memberships * weights
        chances = shares @ hits.T / np.maximum(shares @ seen.T, 1e-300)[:, column]
        both = (seen * shares[:, None]) @ seen.T
        expected = (chances[:, :, None] * chances[:, None] * both[:, column][:, :, column]).sum(0)
        excess = (hits * weights) @ hits.T - expected
        slopes = (excess - usual) / np.maximum(expected, 1e-12)
        statistics = self._by_pair((excess - usual) * slopes) / self._freedom
        effects = np.ones_like(statistics)
        if engine.survey:  # of the rows' parts in the discrepancy that was found
            gaps = (hits - chances[:, :, None]) * seen[column]
            for j in range(len(values)):
                own = column == j
                terms = ((slopes[:, own] @ (gaps[:, own] * memberships[:, None])) * gaps).sum(0)
                effects[j] = design_effects(
                    np.add.reduceat(terms, self._starts), weights, engine.design
                )
        return statistics, statistics / effects, excess


def worst_pair(fit: Fit) -> tuple[Hashable, Hashable, float]:
    """Of the pairs that the model takes as independent, the one with the largest residual."""
    pairs, x = Pairs(fit), fit.engine.x
    if fit.engine.weights_line is None:
        x = x.take(spread_out(x.shape[1], _most_rows(fit)), axis=1)
    found = np.where(pairs.independent, pairs.residuals(fit.engine, x, fit.theta)[0], -1.0)
    first, second = np.unravel_index(found.argmax(), found.shape)
    return pairs.columns[first], pairs.columns[second], float(found[first, second])


def _most_rows(fit: Fit) -> int:
    """So many rows' indicators fit in memory with ease, and show any dependence that matters."""
    return max(10**7 // len(fit.engine.x), 1_000)


def residual_table(fit: Fit, replicates: int, seed: int, workers: Workers) -> pd.DataFrame:
    """See `Result.residuals`."""
    pairs, engine = Pairs(fit), fit.engine
    if len(pairs.columns) < 2:
        raise ValueError("residuals are of pairs of columns, and the model has only one")
    limits.check_memory(
        (replicates + 50.0 * engine.clusters) * len(pairs.columns) ** 2
        + 25.0 * engine.clusters * engine.x.size,
        f"the residuals of {len(pairs.columns):,} columns",
        "fit fewer columns, or a random sample of the rows",
    )
    simulator, em = engine.repeated(_COPIES), EM(fit.em.estimate, max_iter=200, tol=1e-7)
    size = int(np.clip(_NUMBERS_AT_ONCE // simulator.x.size, 1, _MOST_AT_ONCE))
    own = streams(seed, "residuals", replicates)

    def refitted(first: int) -> Iterator[tuple[Floats, Floats]]:
        xs = simulator.simulate(fit.theta[None], own[first : first + size].copy())
        starts = np.repeat(fit.theta[None], len(xs), axis=0)
        return zip(xs, run_em(simulator, xs, np.arange(len(xs)), starts, em).thetas, strict=True)

    # Under a full covariance, what counts is the dependence beyond what the model reproduces.
    shown, usual = pairs.independent, np.zeros(1)
    if not shown.any():
        excesses = [pairs.residuals(simulator, *one)[2] for one in refitted(0)]
        shown, usual = np.triu(~shown, 1), np.mean(excesses, axis=0)

    def simulated(first: int) -> list[Floats]:
        return [pairs.residuals(simulator, *one, usual)[1][shown] for one in refitted(first)]

    scaled = usual * engine.total_weight / simulator.total_weight
    residuals, observed = (
        one[shown] for one in pairs.residuals(engine, engine.x, fit.theta, scaled)[:2]
    )
    drawn = np.concatenate([*workers.map(simulated, range(0, replicates, size))])
    names = pd.Index(pairs.columns, dtype=object, tupleize_cols=False)
    first, second = np.nonzero(shown)
    table = {"first": names[first], "second": names[second], "residual": residuals}
    table["p_value"] = (1 + (~(drawn < observed)).sum(axis=0)) / (1 + replicates)
    return pd.DataFrame(table).sort_values(
        "residual", ascending=False, kind="stable", ignore_index=True
    )
