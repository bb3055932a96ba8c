"""The prior on the weights as users set it, and as PyMC states it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesfmr import validate


@dataclass(frozen=True, kw_only=True)
class WeightsPrior:
    """With probability `similar` the weights are Dirichlet(balance), and otherwise Dirichlet(1)."""

    similar: float = 0.55
    balance: float = 50.0

    def __post_init__(self) -> None:
        if validate.above("similar", self.similar, inclusive=True) > 1:
            raise ValueError(f"similar is a probability, so at most 1; got {self.similar!r}")
        validate.above("balance", self.balance, 1.0, inclusive=True)

    def alternatives(self) -> dict[str, Self]:
        return {
            "any sizes": replace(self, similar=0.0),
            "similar sizes": replace(self, similar=0.95),
        }


def weights_variable(pm: Any, clusters: int, similar: float, balance: float) -> Any:
    if clusters == 1:
        return pm.math.ones(1)
    flat = pm.Dirichlet.dist(np.ones(clusters))
    weights = pm.Dirichlet("weights", np.ones(clusters), dims="cluster")
    tilt = pm.logp(pm.Dirichlet.dist(np.full(clusters, balance)), weights) - pm.logp(flat, weights)
    with np.errstate(divide="ignore"):
        pm.Potential("similar_sizes", pm.math.logaddexp(np.log(similar) + tilt, np.log1p(-similar)))
    return weights
