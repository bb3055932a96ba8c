"""The bootstrap likelihood-ratio test of a number of clusters against one fewer (McLachlan, 1987).

A refit that misses the larger model's best mode understates its ratio, which would make the data's
own look rare. So the larger model also starts from each cluster of the smaller one cut in two, and
the data go through the very same search as the simulated tables.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesfmr.core.arrays import Floats, Labels, Streams, streams
from bayesfmr.core.workers import Workers
from bayesfmr.data.design import design_effects
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.search import refit

# The ratio's law hardly changes beyond so many rows, so counts are simulated as no more.
_SIMULATED_COPIES = 10_000
_TASK_NANOSECONDS, _STEPS = 1e8, 600  # the size of one task, and roughly a replicate's EM steps
_TOLERANCE, _MOST_STEPS = 1e-6, 500  # a spare cluster crawls, and by then gains next to nothing


def ratio_test(fewer: Fit, more: Fit, replicates: int, seed: int, workers: Workers) -> float:
    """The p-value of `fewer`, against `more` on the same rows."""
    em = replace(more.em, tol=max(more.em.tol, _TOLERANCE)).at_most(_MOST_STEPS)
    ratios = partial(_ratios, fewer.theta, em)
    own = streams(seed, f"ratio of {more.engine.clusters}", replicates + 1)
    (observed,) = ratios(fewer.engine, more.engine, fewer.engine.x[None], own[:1])
    null, larger = (fit.engine.repeated(_SIMULATED_COPIES) for fit in (fewer, more))
    size = int(np.clip(_TASK_NANOSECONDS / (_STEPS * larger.cost(larger.x.shape[1])), 1, 25))

    def task(first: int) -> Floats:
        part = own[first : first + size].copy()
        return ratios(null, larger, null.simulate(fewer.theta[None], part), part)

    found = []
    with workers.bar(f"testing {larger.clusters} clusters", replicates, "refit") as tick:
        for part in workers.map(task, range(1, replicates + 1, size)):
            found.append(part)
            tick(len(part))
    # A replicate that has failed counts against rejection.
    return float((1 + (~(np.concatenate(found) < observed)).sum()) / (1 + replicates))


def _ratios(
    theta: Floats, em: EM, null: Engine, larger: Engine, xs: Floats, own: Streams
) -> Floats:
    """Twice the gain in each table's log-likelihood, over its design effect in a survey."""
    count = len(xs)
    begun = np.arange(count), np.repeat(theta[None], count, axis=0)
    small = refit(null, xs, em, own, begun).thetas
    scores = null.score(xs, small)
    labels = _halved(null.features(xs), scores.memberships, own)
    tables = np.repeat(np.arange(count), null.clusters)
    large = refit(
        larger, xs, em, own, (tables, larger.start(xs, tables, labels, em.use_prior))
    ).thetas
    gains = 2 * np.maximum(larger.score(xs, large).log_likelihoods - scores.log_likelihoods, 0)
    if not null.survey or (weights := null.row_weights(null.x)) is None:
        return np.asarray(gains)
    terms = [
        larger.row_log_likelihoods(x, one[None])[0] - null.row_log_likelihoods(x, other[None])[0]
        for x, one, other in zip(xs, large, small, strict=True)
    ]
    return np.asarray(gains / design_effects(np.array(terms), weights, null.design))


def _halved(features: Floats, memberships: Floats, own: Streams) -> Labels:
    """For each table and cluster, its partition with that cluster cut along a random direction."""
    clusters, found = memberships.shape[1], []
    for table, labels, stream in zip(features, memberships.argmax(axis=1), own, strict=True):
        along = np.random.default_rng(stream).standard_normal((clusters, len(table))) @ table
        inside = labels == np.arange(clusters)[:, None]
        middles = (along * inside).sum(axis=1) / np.maximum(inside.sum(axis=1), 1)
        found.append(np.where(inside & (along > middles[:, None]), clusters, labels))
    return np.concatenate(found).astype(np.int16)
