"""The prior on the mixing weights: as users set it, as PyMC states it, and its compiled update.

With probability `similar` the weights are Dirichlet(balance), and otherwise uniform on the simplex.
Gibbs draws which. EM holds one concentration between the two: a mode ignores mass, so the narrow
peak would add a false one at equal weights, and a flat prior lets a cluster chase the noise.
With a `balance` for each cluster, the prior is that Dirichlet alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesfmr.blocks.stated import Statement, numbers
from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, Streams
from bayesfmr.core.compiled.jit import inner
from bayesfmr.core.compiled.random import gamma, uniform

_EM_CONCENTRATION = 4.0


@dataclass(frozen=True, kw_only=True)
class WeightsPrior:
    """With probability `similar` the weights are Dirichlet(balance), and otherwise Dirichlet(1)."""

    similar: float = 0.55
    balance: Any = 50.0

    def __post_init__(self) -> None:
        if validate.above("similar", self.similar, inclusive=True) > 1:
            raise ValueError(f"similar is a probability, so at most 1; got {self.similar!r}")
        if not np.ndim(self.balance):
            validate.above("balance", self.balance, 1.0, inclusive=True)
            return
        counts = np.nan_to_num(numbers("balance", self.balance), nan=1.0, posinf=0.0)
        if counts.ndim != 1 or (counts < 1).any():
            raise ValueError(f"balance needs a count of 1 or more a cluster; got {self.balance!r}")
        object.__setattr__(self, "balance", tuple(counts.tolist()))

    def law(self, clusters: int) -> tuple[float, Floats]:
        """The chance of the Dirichlet that is not flat, and its count for each cluster."""
        similar = 1.0 if np.ndim(self.balance) else float(self.similar)
        return similar, np.full(clusters, self.balance, dtype=float)

    def stated(self) -> dict[str, set[int]]:
        """For each field that speaks of single clusters, how many it has entries for."""
        return {"balance": {len(self.balance)}} if np.ndim(self.balance) else {}

    def vague(self) -> Self:
        """With nothing stated about single clusters."""
        return replace(self, balance=WeightsPrior.balance) if np.ndim(self.balance) else self

    def alternatives(self) -> dict[str, Self]:
        found = {"nothing stated": self.vague()} if self.stated() else {}
        own = replace(self, balance=self.vague().balance)
        return found | {
            "any sizes": replace(own, similar=0.0),
            "similar sizes": replace(own, similar=0.95),
        }


def stated_weights(prior: WeightsPrior, weights: Floats) -> Iterator[Statement]:
    """Beside draws x Q weights."""
    from scipy.special import betainc

    for q, count in enumerate(prior.balance if np.ndim(prior.balance) else ()):
        total, own = sum(prior.balance), weights[:, q]
        yield Statement(q, "share", count / total, own, betainc(count, total - count, own))


def held_counts(prior: WeightsPrior, clusters: int) -> Floats:
    """Of the Dirichlet that EM holds."""
    similar, balance = prior.law(clusters)
    return np.array([held_balance(similar, count) for count in balance])


def weights_variable(pm: Any, clusters: int, prior: WeightsPrior) -> Any:
    if clusters == 1:
        return pm.math.ones(1)
    # The variable has the law that EM holds, and the potential turns that into the mixture.
    (similar, balance), held = prior.law(clusters), held_counts(prior, clusters)
    weights = pm.Dirichlet("weights", held, dims="cluster")
    alike, flat, declared = (
        pm.logp(pm.Dirichlet.dist(counts), weights) for counts in (balance, np.ones(clusters), held)
    )
    with np.errstate(divide="ignore"):
        mixed = pm.math.logaddexp(np.log(similar) + alike, np.log1p(-similar) + flat)
    pm.Potential("similar_sizes", mixed - declared)
    return weights


@inner
def held_balance(similar: float, balance: float) -> float:
    """The Dirichlet's concentration in EM."""
    if similar == 0.0:
        return 1.0
    return balance if similar == 1.0 else min(balance, _EM_CONCENTRATION)


@inner
def log_dirichlet(weights: Floats, similar: float, balance: Floats) -> float:
    """Under the counts that `held_balance` gives."""
    value, total = 0.0, 0.0
    for q in range(weights.size):
        count = held_balance(similar, balance[q])
        value += (count - 1.0) * math.log(weights[q]) - math.lgamma(count)
        total += count
    return value + math.lgamma(total)


@inner
def update_weights(
    counts: Floats, weights: Floats, similar: float, balance: Floats, stream: Streams
) -> None:
    """Draw the weights given the clusters' counts or, with no stream, take their mode."""
    mass = 0.0
    if stream.size and similar < 1.0:
        log_ratio = log_dirichlet(weights, 1.0, balance) - math.lgamma(weights.size)
        peak = similar * math.exp(min(log_ratio, 700.0))
        similar = 1.0 if uniform(stream) * (peak + 1.0 - similar) < peak else 0.0
    for q in range(weights.size):
        rows = counts[q] + (held_balance(similar, balance[q]) - 1.0)
        weights[q] = max(gamma(stream, rows + 1.0) if stream.size else rows, 1e-100)
        mass += weights[q]
    for q in range(weights.size):
        weights[q] /= mass
