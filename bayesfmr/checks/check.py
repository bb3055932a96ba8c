"""The outcome of one check of a fitted model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfmr.arrays import Floats
from bayesfmr.errors import Doubt

_FALSE_ALARMS = 0.002  # of one check, were its statistics Gaussian; their tails are heavier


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
    doubt: Doubt | None = None


def predictive(
    name: str,
    statistics: Floats,
    tolerated: Callable[[Floats], Floats],
    doubt: Callable[[tuple[int, ...], float, float], Doubt],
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
    observed, simulated = statistics[0][defined], statistics[1:][:, defined]
    count, usual = len(simulated), simulated.mean(axis=0)
    spread = simulated.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    chance = usual - spread * stdtrit(count - 1, _FALSE_ALARMS / defined.sum())
    limits = np.maximum(chance, tolerated(usual))
    k = int(((observed - usual) / np.maximum(limits - usual, 1e-12)).argmax())
    place = tuple(np.argwhere(defined)[k].tolist())
    value, centre, limit = float(observed[k]), float(usual[k]), float(limits[k])
    found = doubt(place, value, centre) if value > limit else None
    margin = 2 * float(spread[k])
    return [Check(name, value, centre - margin, centre + margin, limit, found)]
