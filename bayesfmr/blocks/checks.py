"""The outcome of one check of a fitted model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import Diagnostic

_FALSE_ALARMS = 0.002  # of one check, were its statistics Gaussian; their tails are heavier

_ABOUT = {
    "clusters": "Log-likelihood gained over one cluster; larger is better",
    "surplus": "Log-likelihood gained by keeping the closest two clusters apart; larger is better",
    "smallest": "Rows in the smallest cluster; larger is better",
    "tails": "Distance of the outer 5% of rows from their cluster, over the median distance",
    "skew": "Skewness, in the cluster and column where it departs most",
    "split": "Share of a cluster's variance in one direction that one cut explains",
    "curvature": "Correlation of a cluster's thin direction with a parabola in its wide ones",
    "covariance": "Largest variance of a cluster in any direction, in the model's units",
    "dependence": "Relation between items within the classes, as an eigenvalue that may pass 1",
    "independence": "Relation between columns taken as independent, as an eigenvalue",
    "ratings": "Gap between a rating's distribution in each cluster and the model's",
    "counts": "Gap between a count's distribution in each cluster and the model's",
    "margins": "Largest gap between a column's distribution function and the model's",
    "between": "Share of rows between the clusters, where the model puts at most a tenth",
}


@dataclass(frozen=True)
class Check:
    """A statistic of the data beside its usual range under the fit. It warns only past `limit`.

    `low` to `high` holds the statistic for about 95% of the tables that the fit would give. The
    limit lies above that range for a misfit, and at its lower end for the evidence of clusters.
    """

    name: str
    observed: float
    low: float
    high: float
    limit: float
    diagnostic: Diagnostic | None = None

    @property
    def about(self) -> str:
        """What the statistic measures, in plain words."""
        return _ABOUT.get(self.name, self.name)


@dataclass(frozen=True)
class Replicates:
    """A sample of the data, then tables of the same size that were drawn from the fit."""

    xs: Floats  # B x d x m
    labels: Ints  # B x m
    errors: Floats  # B x m


def predictive(
    name: str,
    statistics: Floats,
    tolerated: Callable[[Floats], Floats],
    diagnostic: Callable[[tuple[int, ...], float, float], Diagnostic],
) -> list[Check]:
    """The worst of several statistics, if any is defined; larger is worse.

    `statistics[0]` comes from the data and the rest from replicates. A statistic must be beyond
    chance and also beyond `tolerated(usual value)`, so that a slight misfit passes on any number
    of rows. `doubt` gets its position, its value and its usual value.
    """
    from scipy.special import stdtrit

    defined = np.isfinite(statistics).all(axis=0)
    if not defined.any():
        return []
    observed, simulated = statistics[0], statistics[1:]
    count, usual = len(simulated), simulated.mean(axis=0)
    spread = simulated.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    chance = usual - spread * stdtrit(count - 1, _FALSE_ALARMS / defined.sum())
    limits = np.maximum(chance, tolerated(usual))
    excess = np.where(defined, (observed - usual) / np.maximum(limits - usual, 1e-12), -np.inf)
    at = tuple(map(int, np.unravel_index(excess.argmax(), excess.shape)))
    value, centre, limit = float(observed[at]), float(usual[at]), float(limits[at])
    found = diagnostic(at, value, centre) if value > limit else None
    margin = 2 * float(spread[at])
    return [Check(name, value, centre - margin, centre + margin, limit, found)]
