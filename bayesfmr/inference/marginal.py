"""A model's marginal likelihood, by Gibbs sampling on ever fewer rows.

By the chain rule it is a product of factors p(some rows | the rows that remain). Each factor is a
ratio of the constants of two posteriors that are much alike, which bridge sampling
estimates from draws of both. That needs neither the prior's density nor aligned draws.
"""

import numpy as np

from bayesfmr.core.arrays import Floats, generator, streams
from bayesfmr.core.workers import stop_if_cancelled
from bayesfmr.engines.engine import Engine

_KEPT_SHARE = 0.75  # of the rows at each step; less is quicker, but successive posteriors differ
_STEP_NANOSECONDS, _SWEEPS, _DRAWS = 1e7, (44, 3000), 1500  # time against Monte Carlo error
_GIVEN_ROWS = 14  # on fewer the chains mix so slowly that they add more noise than evidence
_NUMBERS_AT_ONCE = 2**20
_URN = 10**9  # NumPy draws without replacement only from fewer copies than this
_FAR = 1e12  # stands for an infinite log-likelihood


def log_marginal_likelihood(engine: Engine, start: Floats, seed: int) -> float:
    """Of the fitted rows in the data's units, given a few that the seed alone picks."""
    rng, stream = generator(seed, "rows to drop"), streams(seed, "marginal likelihood", 1)
    counts = np.ones(engine.x.shape[1]) if engine.counts is None else engine.counts
    copies, theta = counts.round().astype(np.int64), start.copy()
    total, draws = 0.0, _chain(engine, _table(engine, copies), theta, stream)
    given = np.clip(copies.sum() // 4, 1, _GIVEN_ROWS)
    while copies.sum() > given:
        if copies.sum() < _URN:
            kept = rng.multivariate_hypergeometric(copies, int(_KEPT_SHARE * copies.sum()))
        else:
            kept = rng.binomial(copies, _KEPT_SHARE)
        fewer = _chain(engine, _table(engine, kept), theta, stream)
        dropped = _table(engine, copies - kept)
        total += _bridge(*(_log_likelihoods(engine, dropped, each) for each in (fewer, draws)))
        copies, draws = kept, fewer
    return total


def _table(engine: Engine, copies: np.ndarray) -> Floats:
    """An `x` with so many copies of each fitted row."""
    x = engine.x.compress(copies > 0, axis=1)
    if engine.counts is not None:
        x[engine.weights_line] = copies[copies > 0]
    return x


def _chain(engine: Engine, x: Floats, theta: Floats, stream: np.ndarray) -> Floats:
    """`theta` moves on, so that each chain begins where that on more rows has ended."""
    stop_if_cancelled()
    sweeps = int(np.clip(_STEP_NANOSECONDS / engine.cost(x.shape[1]), *_SWEEPS))
    thin = -(-sweeps // _DRAWS)
    draws = engine.gibbs(x, theta, stream, sweeps // thin, thin)[0]
    return draws[len(draws) // 10 :]


def _log_likelihoods(engine: Engine, x: Floats, thetas: Floats) -> Floats:
    size, weights = max(1, _NUMBERS_AT_ONCE // x.shape[1]), engine.row_weights(x)
    weights = np.ones(x.shape[1]) if weights is None else weights
    batches = (thetas[first : first + size] for first in range(0, len(thetas), size))
    return np.concatenate([engine.row_log_likelihoods(x, batch) @ weights for batch in batches])


def _bridge(without: Floats, given: Floats) -> float:
    """The log of p(rows | the rest), from their log-likelihoods under the two posteriors.

    This is the bridge of least variance, for samples that weigh alike.
    """
    from scipy.optimize import brentq
    from scipy.special import log_expit, logsumexp

    floor = np.fmin(-_FAR, 2 * given[np.isfinite(given)].min(initial=0))  # large counts reach _FAR
    without, given = (np.fmax(each, floor) for each in (without, given))

    def imbalance(level: float) -> float:
        one, other = logsumexp(log_expit(without - level)), logsumexp(log_expit(level - given))
        return float(one - other + np.log(len(given) / len(without)))

    ends = without.max(), given.min()
    return float(brentq(imbalance, min(ends) - 50, max(ends) + 50, xtol=1e-3))
