"""Choose a sampler and the places that its chains start from."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Floats, generator, streams
from bayesfmr.core.workers import Workers
from bayesfmr.inference.em import EM, run_em
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.gibbs import has_short_chains, sample_gibbs
from bayesfmr.inference.nuts import sample_nuts
from bayesfmr.inference.posterior import Posterior, log_likelihoods
from bayesfmr.inference.sandwich import design_adjusted

SAMPLERS = {"gibbs": sample_gibbs, "nuts": sample_nuts}
_RIVAL_GAP = 10.0  # log units below the best mode, beyond which a mode gets no chain


@dataclass(frozen=True)
class Sampling:
    sampler: str = "auto"
    draws: int | None = None
    chains: int = 4

    def __post_init__(self) -> None:
        validate.one_of("sampler", self.sampler, ("auto", *SAMPLERS))
        validate.count("chains", self.chains, most=limits.CHAINS)
        if self.draws is not None:
            validate.count("draws", self.draws, least=8, most=limits.DRAWS)

    def run(self, fit: Fit, seed: int, workers: Workers) -> Posterior:
        return adjusted(self.unadjusted(fit, seed, workers), seed)

    def unadjusted(self, fit: Fit, seed: int, workers: Workers) -> Posterior:
        """The draws as the sampler gives them: with survey weights, a pseudo-posterior."""
        engine, name = fit.engine, self.sampler
        if name == "auto":
            name = "gibbs" if engine.has_gibbs else "nuts"
        if name == "gibbs" and not engine.has_gibbs:
            raise ValueError('this model has no Gibbs sampler: use sampler="nuts" or "auto"')
        limits.check_memory(
            4.0 * self.chains * (self.draws or 100) * fit.theta.size,
            "keeping the posterior draws",
            "take fewer draws or chains, or use pca or a diagonal covariance",
        )
        starts = _chain_starts(fit, self.chains, seed)
        posterior = SAMPLERS[name](engine, starts, fit.theta, self.draws, seed, workers)
        return replace(posterior, mode_log_likelihood=fit.log_likelihood)


def adjusted(posterior: Posterior, seed: int) -> Posterior:
    """With the spread that any survey weights imply."""
    engine, thetas, before = posterior.engine, posterior.thetas, posterior.log_likelihoods
    if (moved := design_adjusted(engine, engine.x, thetas, streams(seed, "design", 1))) is thetas:
        return posterior
    after, mode = log_likelihoods(engine, moved), posterior.mode_log_likelihood
    return replace(
        posterior,
        draws=moved.reshape(posterior.draws.shape),
        log_likelihoods=after.reshape(before.shape),
        # Wider draws lie further below the mode, which is no fault of the chains.
        mode_log_likelihood=mode and mode + float(after.mean() - before.mean()),
    )


def _chain_starts(fit: Fit, chains: int, seed: int) -> Floats:
    """The modes of like log posterior in turn, each moved by a short fit to resampled rows."""
    engine, rng = fit.engine, generator(seed, "chain starts")
    modes = fit.modes.thetas[np.abs(fit.modes.objectives - fit.modes.objectives[0]) < _RIVAL_GAP]
    rows, starts, one_table = engine.x.shape[1], [], np.zeros(1, int)
    slow = engine.has_gibbs and has_short_chains(engine)
    for chain in range(chains):
        xs = np.asarray(engine.x[None].take(rng.integers(rows, size=rows), axis=2))
        if engine.counts is not None:
            xs = engine.recounted(streams(seed, "chain starts", chains)[[chain]])
        mode = modes[chain % len(modes)]
        # A start from a partition is biased, and short chains could not wear that off.
        start, steps = (mode[None], 4) if slow else (engine.restart(xs, mode), 10)
        starts.append(run_em(engine, xs, one_table, start, EM(max_iter=steps, tol=1e-5)).thetas[0])
    return np.array(starts)
