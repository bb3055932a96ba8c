"""Give the draws of a survey's pseudo-posterior the spread that the sample's design implies.

With row scores s and weights w, the pseudo-posterior has the covariance H⁻¹, for H = Σ w s sᵀ.
Over repeated samples its centre has the covariance H⁻¹ J H⁻¹, for J = Σ w² s sᵀ. So the draws are
stretched about their mean, in each direction by the root of its design effect, J over H.
With strata or sampling units, J is the design's own variance of Σ w s. Few units leave that in
doubt, so it is widened until a 95% interval is as long as Student's.

No gradient is needed. Where the draws have unit covariance, a row's score is the covariance of its
log-likelihood with the draws.
"""

import numpy as np

from bayesfmr.core.arrays import Floats, Streams
from bayesfmr.core.workers import stop_if_cancelled
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.posterior import aligned

# The draws must span the parameters, so too few are topped up: Monte Carlo error against time.
_DRAWS_A_PARAMETER, _MOST_DRAWS, _DRAWS_AT_ONCE = 5, 2_000, 20
_NUMBERS_AT_ONCE = 2**21


def design_adjusted(engine: Engine, x: Floats, thetas: Floats, stream: Streams) -> Floats:
    """From aligned draws given the table `x`. Without unequal survey weights, they stay."""
    if not engine.survey or (weights := engine.row_weights(x)) is None:
        return thetas
    every = _topped_up(engine, x, thetas, stream)
    offsets = every - every[0]  # so that a constant stays exactly as it is
    offsets -= offsets.mean(axis=0)
    spreads = np.linalg.norm(offsets, axis=0)
    basis, sizes, _ = np.linalg.svd(offsets[:, spreads > 0] / spreads[spreads > 0], False)
    basis = basis[:, sizes > 1e-6]

    information, variance = np.zeros((2, basis.shape[1], basis.shape[1]))
    design, totals = engine.design if x is engine.x else None, np.zeros((1, 1))
    size = max(1, _NUMBERS_AT_ONCE // (len(every) * engine.clusters))
    for start in range(0, x.shape[1], size):
        stop_if_cancelled()
        terms = engine.row_log_likelihoods(x[:, start : start + size], every)
        scores = basis.T @ (terms - terms.mean(axis=0)) / np.sqrt(len(every))
        weighted = scores * weights[start : start + size]
        information += weighted @ scores.T
        if design is None:
            variance += weighted @ weighted.T
        else:  # they are linear in the rows, so those of the batches add up
            rows = np.arange(start, start + weighted.shape[1])
            totals = totals + design.take(rows).deviations(weighted)
    if design is not None:
        from scipy.special import ndtri, stdtrit

        totals = totals * stdtrit(design.degrees_of_freedom, 0.975) / ndtri(0.975)
        variance = totals @ totals.T

    # H is about 1 where the data set the spread, and there this gives J / H. It is far less where
    # the prior sets it, and far more between rival modes. The design bears on neither.
    shares, axes = np.linalg.eigh(information)
    scaled = axes * np.sqrt(2 / (1 + shares**2))
    excess, directions = np.linalg.eigh(scaled.T @ (variance - information) @ scaled)
    basis = basis @ axes @ directions
    stretches = np.sqrt(np.maximum(1 + excess, 0)) - 1
    return engine.moved(thetas, (basis[: len(thetas)] * stretches) @ (basis.T @ offsets))


def _topped_up(engine: Engine, x: Floats, thetas: Floats, stream: Streams) -> Floats:
    state, more = thetas[-1].copy(), []
    wanted = min(_DRAWS_A_PARAMETER * engine.n_parameters, _MOST_DRAWS)
    for _ in range(len(thetas), wanted, _DRAWS_AT_ONCE):
        stop_if_cancelled()
        more.append(engine.gibbs(x, state, stream, _DRAWS_AT_ONCE, 1)[0])
    if not more:
        return thetas
    return np.concatenate([thetas, aligned(engine, x, np.concatenate(more), thetas[-1])])
