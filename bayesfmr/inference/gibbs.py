"""Run an engine's Gibbs chains until they say enough, or have had their share of time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesfmr.core.arrays import Floats, Streams, spread_out, streams
from bayesfmr.core.workers import Workers, stop_if_cancelled
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.convergence import ESS_LIMIT, SHORT_CHAIN, least_ess, memberships_differ
from bayesfmr.inference.posterior import MovedChain, Posterior, aligned

# Longer chains lower the Monte Carlo error of the memberships, and cost time in proportion.
_CHAIN_NANOSECONDS = 1.5e8  # of a first run; each extension doubles it
_LONGEST_NANOSECONDS = 1.2e9
_DRAWS = (40, 500)  # kept in a chain; time left over goes to thinning
_FIRST_THINNING = 5  # at most
# Chains start near a mode, so a quarter of their length is warm-up enough.
_LEAST_WARM_UP = (10, 30)  # draws, by what they cost
_ENOUGH_ESS = 300
_EXTENSIONS = 3
_CALL_NANOSECONDS = 1e8  # so that Ctrl-C is heard
_LAG = 10.0  # in log-likelihood. A smaller one would move chains out of modes that matter
_COMPARED_DRAWS = 8  # whose log posterior stands for a chain's


def has_short_chains(engine: Engine) -> bool:
    """Whether a sweep costs so much that, by default, only a few dozen are kept."""
    return engine.cost(engine.x.shape[1]) * SHORT_CHAIN > _CHAIN_NANOSECONDS


def sample_gibbs(
    engine: Engine, starts: Floats, anchor: Floats, draws: int | None, seed: int, workers: Workers
) -> Posterior:
    """`draws` a chain; None sizes them to the data.

    Slow mixing is met by thinning more, until the memberships have settled.
    """
    cost = engine.cost(engine.x.shape[1])
    affordable = _CHAIN_NANOSECONDS / cost
    draws = draws or int(np.clip(affordable, *_DRAWS)) // 2 * 2
    thin = int(np.clip(affordable / draws, 1, _FIRST_THINNING))
    states, chain_streams = starts.copy(), streams(seed, "gibbs", len(starts))[:, None]

    def advance(title: str, count: int, every: int) -> tuple[Floats, Floats]:
        with workers.bar(title, len(states) * count, "draw") as tick:
            chains = workers.map(
                lambda c: _run(engine, states[c], chain_streams[c], count, every, tick),
                range(len(states)),
            )
            kept, log_likelihoods = zip(*chains, strict=True)
        return np.array(kept), np.array(log_likelihoods) + engine.log_jacobian

    warm_up = max(draws // 4, int(np.clip(affordable / 3, *_LEAST_WARM_UP)))
    if moved := _move_lagging_chains(engine, states, *advance("warm-up", warm_up, thin)):
        advance("warm-up", warm_up, thin)
    kept, log_likelihoods = advance("Gibbs", draws, thin)
    for extension in range(_EXTENSIONS + 1):
        posterior = Posterior(
            engine, aligned(engine, engine.x, kept, anchor), log_likelihoods, "gibbs"
        )
        slow = 2 * thin * draws * cost > _LONGEST_NANOSECONDS
        if extension == _EXTENSIONS or slow or _settled(posterior):
            break
        thin *= 2
        more, more_log_likelihoods = advance("Gibbs", draws - draws // 2, thin)
        kept = np.concatenate([kept[:, 1::2], more], axis=1)
        log_likelihoods = np.concatenate([log_likelihoods[:, 1::2], more_log_likelihoods], axis=1)
    return replace(posterior, moved=moved)


def _settled(posterior: Posterior) -> bool:
    """The chains have mixed well; or passably, and more draws would hardly move a membership."""
    total, ess = posterior.log_likelihoods.size, least_ess(posterior)
    if ess > min(_ENOUGH_ESS, 0.25 * total):
        return True
    passable = ess > 2 * ESS_LIMIT or posterior.draws.shape[1] < SHORT_CHAIN
    return passable and not memberships_differ(posterior)


def _run(
    engine: Engine,
    state: Floats,
    stream: Streams,
    count: int,
    thin: int,
    tick: Callable[[int], object],
) -> tuple[Floats, Floats]:
    at_once, parts = max(1, int(_CALL_NANOSECONDS / (thin * engine.cost(engine.x.shape[1])))), []
    for done in range(0, count, at_once):
        stop_if_cancelled()
        parts.append(engine.gibbs(engine.x, state, stream, min(at_once, count - done), thin))
        tick(len(parts[-1][1]))
    kept, log_likelihoods = zip(*parts, strict=True)
    return np.concatenate(kept), np.concatenate(log_likelihoods)


def _move_lagging_chains(
    engine: Engine, states: Floats, draws: Floats, log_likelihoods: Floats
) -> tuple[MovedChain, ...]:
    """Restart chains that sit far below the best one from it, and weigh the modes they left."""
    half = log_likelihoods.shape[1] // 2
    means = log_likelihoods[:, half:].mean(axis=1)
    best = int(means.argmax())
    lags = means[best] - means
    noise = 0.5 * log_likelihoods[best, half:].std()
    if has_short_chains(engine):  # their means vary as one draw does: by half a chi-square
        noise += 4 * np.sqrt(engine.n_parameters / 2)
    lagging = np.flatnonzero(lags > _LAG + noise)
    states[lagging] = states[best]
    return tuple(
        MovedChain(
            int(c), float(lags[c]), _log_mass_ratio(engine, draws[np.array([c, best]), half:])
        )
        for c in lagging
    )


def _log_mass_ratio(engine: Engine, chains: Floats) -> float:
    """A mode's log mass is its mean log posterior plus its entropy, taken as if Gaussian.

    Differences of successive draws measure the spread, so that a drift does not pass for volume.
    """
    some = chains[:, spread_out(chains.shape[1], _COMPARED_DRAWS)]
    thetas = some.reshape(-1, *chains.shape[2:])
    _, log_posteriors = engine.em_step(engine.x[None], np.zeros(len(thetas), int), thetas, True)
    spreads = np.median(np.abs(np.diff(chains, axis=1)), axis=1).reshape(2, -1)
    entropies = np.log(spreads[:, (spreads > 0).all(axis=0)]).sum(axis=1)
    lagging, best = log_posteriors.reshape(2, -1).mean(axis=1) + entropies
    return float(lagging - best)
