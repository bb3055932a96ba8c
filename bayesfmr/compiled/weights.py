"""The prior on the weights, which every family keeps in the first column of its theta.

With probability `similar` the weights are Dirichlet(balance), and otherwise uniform on the simplex.
"""

import math

from bayesfmr.arrays import Floats, Streams
from bayesfmr.compiled.jit import inner
from bayesfmr.compiled.random import gamma, uniform


@inner
def _log_odds_similar(theta: Floats, similar: float, balance: float) -> float:
    """Log of `similar` times the Dirichlet density over the uniform one."""
    clusters = theta.shape[0] - 1
    value = math.lgamma(clusters * balance) - math.lgamma(clusters)
    for q in range(clusters):
        value += (balance - 1.0) * math.log(theta[q, 0])
    return math.log(similar) + value - clusters * math.lgamma(balance)


@inner
def log_weights_prior(theta: Floats, similar: float, balance: float) -> float:
    one, other = _log_odds_similar(theta, similar, balance), math.log(1.0 - similar)
    return (
        math.lgamma(theta.shape[0] - 1) + max(one, other) + math.log1p(math.exp(-abs(one - other)))
    )


@inner
def update_weights(
    counts: Floats, theta: Floats, similar: float, balance: float, stream: Streams
) -> None:
    """Draw the weights given the first column of `counts` or, with no stream, take an EM step."""
    clusters, extra = theta.shape[0] - 1, 0.0
    if similar > 0.0:
        share = 1.0 / (
            1.0
            + (1.0 - similar) * math.exp(min(-_log_odds_similar(theta, similar, balance), 700.0))
        )
        extra = (balance - 1.0) * (1.0 * (uniform(stream) < share) if stream.size else share)
    mass = 0.0
    for q in range(clusters):
        rows = counts[q, 0] + extra
        theta[q, 0] = max(gamma(stream, rows + 1.0) if stream.size else rows, 1e-100)
        mass += theta[q, 0]
    for q in range(clusters):
        theta[q, 0] /= mass
