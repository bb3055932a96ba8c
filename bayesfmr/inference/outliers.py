"""Rows that no cluster explains, and those among them that a fit is better made without."""

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.data.isolated import SMALLEST_CLUSTER, handful
from bayesfmr.engines.engine import Engine

_FALSE_ALARMS = 0.001  # the chance that data from the model show any outlier
_SUSPICION = 0.1  # the same for suspects: a row inside the fit hides by stretching its cluster
_COST = 0.02  # log-likelihood per fitted row that the suspects must cost, to matter
_MOST = 0.05  # of the rows; more are a cluster or a tail
_DEFICIT = 50.0  # in log density: ten standard deviations of a Gaussian
_ROUNDS, _STEPS = 3, 4  # of dropping suspects, and of EM after each; the rest fit fast


def unexplained(engine: Engine, theta: Floats, x: Floats) -> Bools:
    """The rows that none of the clusters could have given."""
    if (tails := engine.tail_probabilities(x, theta)) is None:
        return _improbable(engine, theta, x)
    level = _FALSE_ALARMS / max(engine.observations, x.shape[1])
    return np.asarray(tails.max(axis=0) < level)


def _improbable(engine: Engine, theta: Floats, x: Floats) -> Bools:
    """For a model whose tails are unknown: rows whose density is far below every cluster's own."""
    sample = engine.sample(5_000)
    log_densities = engine.row_log_likelihoods(sample, theta[None])[0]
    labels = engine.score(sample[None], theta[None]).memberships[0].argmax(axis=0)
    floors = []
    for q in np.flatnonzero(np.bincount(labels) >= SMALLEST_CLUSTER):
        low, middle = np.quantile(log_densities[labels == q], [0.1, 0.5], method="higher")
        floors.append(middle - max(_DEFICIT, 20 * (middle - low)))
    return np.asarray(engine.row_log_likelihoods(x, theta[None])[0] < min(floors, default=-np.inf))


def _tails(engine: Engine, x: Floats, theta: Floats) -> Floats:
    tails = engine.tail_probabilities(x, theta)
    return np.ones((engine.clusters, x.shape[1])) if tails is None else tails


def strays(engine: Engine, theta: Floats) -> Ints:
    """Fitted rows that took a small cluster for themselves, and that no real cluster explains."""
    labels = engine.score(engine.x[None], theta[None]).memberships[0].argmax(axis=0)
    sizes, few = np.bincount(labels, engine.counts, engine.clusters), handful(engine.observations)
    real = sizes >= few
    for q in np.flatnonzero(real & (sizes < 3 * few) & (sizes < sizes.max())):
        real[q] = not _is_padded(engine, theta, engine.x[:, labels == q], int(q), few)
    rows = np.flatnonzero(~real[labels])
    if not rows.size or not real.any():
        return rows[:0]
    tails = _tails(engine, engine.x.take(rows, axis=1), theta)[real]
    return rows[tails.max(axis=0) < _FALSE_ALARMS / engine.observations]


def _is_padded(engine: Engine, theta: Floats, members: Floats, q: int, few: float) -> bool:
    """Whether cluster q is a few gross outliers, filled up with rows that the others explain."""
    tails = np.delete(_tails(engine, members, theta), q, axis=0).max(axis=0)
    level = _FALSE_ALARMS / engine.observations
    beyond = tails < level
    return bool(0 < _counts(engine, members)[beyond].sum() < few and tails[beyond].max() < level**2)


def _counts(engine: Engine, x: Floats) -> Floats:
    counts = None if engine.survey else engine.row_weights(x)
    return np.ones(x.shape[1]) if counts is None else counts


def distorting(engine: Engine, theta: Floats, use_prior: bool) -> Ints:
    """A few fitted rows that stretch a cluster, and lie far beyond it once they are left out.

    A heavy tail, whose rows thin out gradually, is left in: that is a matter of the model.
    """
    x, total, none = engine.x, engine.observations, np.empty(0, dtype=np.int64)
    level, most, counts = _FALSE_ALARMS / total, max(_MOST * total, 1), _counts(engine, x)
    suspects = _tails(engine, x, theta).max(axis=0) < _SUSPICION / total
    if not suspects.any():
        return none
    log_densities = engine.row_log_likelihoods(x, theta[None])[0]
    usual = np.quantile(log_densities, 0.5, weights=counts, method="inverted_cdf")
    if (usual - log_densities[suspects]) @ counts[suspects] < _COST * total:
        return none
    thetas, one_table = theta[None], np.zeros(1, dtype=np.int64)
    for _ in range(_ROUNDS):
        others = x.compress(~suspects, axis=1)[None]
        for _ in range(_STEPS):
            thetas, _ = engine.em_step(others, one_table, thetas, use_prior)
        tails = _tails(engine, x, thetas[0]).max(axis=0)
        before, suspects = suspects, tails < level
        if not 0 < counts[suspects].sum() <= most:
            return none
        if np.array_equal(before, suspects):
            break
    gross = np.flatnonzero(tails < level ** (2 if use_prior else 4))
    return gross if counts[gross].sum() > 0.75 * counts[suspects].sum() else none
