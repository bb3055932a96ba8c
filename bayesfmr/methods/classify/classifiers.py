"""Two ways to combine the members: a pool for ranking rows, and a posterior to be believed."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.special import softmax

from bayesfmr.core.arrays import Floats, Ints, Streams, streams
from bayesfmr.core.stored import Stored
from bayesfmr.core.workers import SERIAL, Workers, stop_if_cancelled
from bayesfmr.data.transforms import Viewed
from bayesfmr.methods.classify.members import (
    FoldFits,
    TrainingSet,
    balanced_weight,
    stepped,
    supervised_fits,
)
from bayesfmr.methods.classify.views import ViewedTable
from bayesfmr.methods.ensemble import LEAST_LOG, Ensemble, Member, MixtureMember, log_draws

_POOL_TOTAL = 0.7  # what the pool's weights sum to before any evidence: members are too sure
_POOL_PRECISION = 30.0  # of each weight about its share: trust in few held-out rows against none

_EVIDENCE_POWER = 0.5  # tempers held-out log scores, which are noisy, before they weigh models
_DEPARTURE = 3.0  # log score that a model must gain to down-weight rows, or to add components
_POSTERIORS = 3  # models that are sampled; each costs two chains
_LEAST_WEIGHT = 0.1  # of a model that is sampled, against the best
_SWEEPS, _DRAWS, _CHAIN_NANOSECONDS = (100, 250), 50, 4e7  # of a chain
_MODE_STEPS = 15  # of EM with every label, before the chains start


@dataclass(frozen=True, eq=False)
class Classifier(Stored, name="classifier"):
    """An ensemble, and what it made of each checked row without seeing its class."""

    training: TrainingSet
    ensemble: Ensemble
    held_out: Floats  # classes x checked
    chain_distance: float = 0.0  # between two chains' memberships, on average, if it was sampled


def _held_out(member: Member, values: Floats, training: TrainingSet) -> Floats:
    """classes x checked: log memberships by the fit that did not see each row's class."""
    logs = log_draws(member, values[training.checked])
    logs[~training.seen_classes] = LEAST_LOG
    return np.asarray(logs[training.folds, :, np.arange(len(training.folds))].T)


def pool(views: list[ViewedTable], training: TrainingSet, workers: Workers = SERIAL) -> Classifier:
    """Mixtures of many kinds, whose weights come from the held-out rows.

    That one choice settles the transform, the covariance, the components and how far the unchecked
    rows help.
    """

    def variants(fits: FoldFits) -> list[FoldFits]:
        alone = len(fits.components.classes) == len(training.names)
        own = [fits.semi_supervised(training, 0.0, steps=2)] if alone else []
        return [*own, fits.semi_supervised(training, balanced_weight(training))]

    fitted = chain.from_iterable(workers.map(variants, [*supervised_fits(views, training)]))
    return weighted([(fits.member(), fits.view.table.values) for fits in fitted], training)


def weighted(pairs: list[tuple[Member, Floats]], training: TrainingSet) -> Classifier:
    """Memberships proportional to the product of the members', each to the power of its weight.

    The weights maximise the held-out likelihood of the checked classes. Each member comes with the
    fitted rows in its own view.
    """
    logs, seen = np.array([_held_out(*pair, training) for pair in pairs]), training.seen_classes
    telling = seen[training.folds, training.classes]
    weights = _pool_weights(logs[:, :, telling], training.classes[telling])
    own = np.tile(weights, (len(telling), 1))
    own[telling] = _weights_without_each_row(
        logs[:, :, telling], training.classes[telling], weights
    )
    members = (replace(m, weight=weight) for (m, _), weight in zip(pairs, weights, strict=True))
    ensemble = Ensemble(tuple(members), fold_shares=seen / np.maximum(seen.sum(axis=0), 1))
    return Classifier(training, ensemble, softmax(np.einsum("nm,mcn->cn", own, logs), axis=0))


def _pool_weights(logs: Floats, classes: Ints) -> Floats:
    """A conditional logit with a ridge, on members x classes x rows log memberships."""
    from scipy.optimize import minimize

    centre = np.full(len(logs), _POOL_TOTAL / len(logs))
    observed = logs[:, classes, np.arange(len(classes))].sum(axis=1)

    def loss(weights: Floats) -> tuple[float, Floats]:
        pooled, away = np.tensordot(weights, logs, 1), weights - centre
        top = pooled.max(axis=0)
        odds = np.exp(pooled - top)
        total = odds.sum(axis=0)
        value = (top + np.log(total)).sum() - weights @ observed + _POOL_PRECISION * away @ away / 2
        return value, np.tensordot(logs, odds / total, 2) - observed + _POOL_PRECISION * away

    bounds = [(0.0, None)] * len(logs)
    weights = minimize(loss, centre, jac=True, bounds=bounds, options={"ftol": 1e-7}).x
    return np.asarray(weights if weights.any() else 1e-3 * centre)  # no member beat a coin


def _weights_without_each_row(logs: Floats, classes: Ints, weights: Floats) -> Floats:
    """rows x members, by one Newton step each. A row must not flatter its own held-out score."""
    used, without = weights > 0, np.tile(weights, (len(classes), 1))
    chances, logs = softmax(np.tensordot(weights, logs, 1), axis=0), logs[used]
    centred = logs - (logs * chances).sum(axis=1, keepdims=True)
    curvatures = np.einsum("mcn,kcn->nmk", centred * chances, centred)
    others = curvatures.sum(axis=0) - curvatures + _POOL_PRECISION * np.eye(len(logs))
    slopes = centred[:, classes, np.arange(len(classes))].T
    without[:, used] -= np.linalg.solve(others, slopes[:, :, None])[:, :, 0]
    return np.asarray(np.maximum(without, 0.0))


def posterior_average(
    views: list[ViewedTable], viewed: Viewed, training: TrainingSet, seed: int
) -> Classifier:
    """Posterior memberships with the checked classes held fixed, over the best few models."""
    fitted, priors = [], []
    for fits in supervised_fits(views, training):
        several = len(fits.components.classes) > len(training.names)
        for weight in dict.fromkeys([1.0, balanced_weight(training)]):
            fitted.append(fits.semi_supervised(training, weight))
            priors.append(-_DEPARTURE * (several + (weight < 1)))
    logs = np.array([_held_out(fits.member(), fits.view.table.values, training) for fits in fitted])
    right = np.exp(logs[:, training.classes, np.arange(len(training.classes))])
    # No single row may cost a model more than being wrong once among them all would.
    scores = np.log(right + 1 / right.shape[1]).sum(axis=1) + priors
    best = np.argsort(-scores, kind="stable")[:_POSTERIORS]
    weights = np.exp(_EVIDENCE_POWER * (scores[best] - scores.max()))
    best, weights = best[weights >= _LEAST_WEIGHT], weights[weights >= _LEAST_WEIGHT]
    chains = streams(seed, "classify", 2 * len(best)).reshape(-1, 2, 1)
    members = [
        replace(_sampled(fitted[k], training, own), weight=weight)
        for k, own, weight in zip(best, chains, weights / weights.sum(), strict=True)
    ]
    first, second = (
        Ensemble(tuple(replace(m, thetas=np.split(m.thetas, 2)[k]) for m in members)).mean(viewed)
        for k in range(2)
    )
    distance = float(np.nanmean(np.abs(first - second).sum(axis=0)) / 2)
    held_out = np.tensordot(weights, np.exp(logs[best]), 1)
    return Classifier(training, Ensemble(tuple(members)), held_out / held_out.sum(axis=0), distance)


def _sampled(fits: FoldFits, training: TrainingSet, chains: Streams) -> MixtureMember:
    """Two Gibbs chains, from the fits of two folds. Known classes leave no names to align."""
    x = fits.tables(training, np.ones((1, len(training.checked)), dtype=bool))[0]
    starts = stepped(fits.engine, x[None], fits.thetas[:2], _MODE_STEPS)
    engine, draws = fits.member(starts).engine, []
    thin = int(np.clip(_CHAIN_NANOSECONDS / engine.cost(x.shape[1]), *_SWEEPS)) // _DRAWS
    for theta, stream in zip(starts, chains, strict=True):
        stop_if_cancelled()
        engine.gibbs(x, theta, stream, _DRAWS // 3, thin)
        draws.append(engine.gibbs(x, theta, stream, _DRAWS, thin)[0])
    return fits.member(np.concatenate(draws))
