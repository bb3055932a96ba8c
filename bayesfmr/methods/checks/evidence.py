"""Whether the data support the clusters: any at all, each of them, and each with enough rows."""

from collections.abc import Iterator

import numpy as np

from bayesfmr.blocks.checks import Check
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import DataError, Diagnostic
from bayesfmr.data.isolated import SMALLEST_CLUSTER
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.fit import Fit
from bayesfmr.methods.checks.conflict import vague_fit

_FIRST_LOOK = 4_000  # rows
_STEPS = 8
_ONE_TABLE = np.zeros(1, dtype=np.int64)


def evidence_checks(fit: Fit) -> Iterator[Check]:
    """For a fit of at least two clusters."""
    engine = fit.engine
    x = _sample(fit)
    memberships = engine.score(x[None], fit.theta[None]).memberships[0]
    weights = engine.row_weights(x)
    weighted = memberships if weights is None else memberships * weights
    stated = [block.stated for block in engine.blocks if block.stated is not None]
    # A prior that places every cluster says that there are so many, whatever the rows alone show.
    places = np.unique(np.hstack(stated), axis=0) if stated else np.empty((0, 0))
    if places.any(axis=1).sum() < engine.clusters:
        yield from _are_apart(vague_fit(fit), weighted @ memberships.T, x)
    if x.shape == engine.x.shape:
        yield _smallest_cluster(fit, weighted.sum(axis=1))
    else:  # a sample can miss a small cluster; so many rows leave the weights to the data
        weights = engine.summaries(fit.theta[None])["weights"][1][0]
        yield _smallest_cluster(fit, weights * engine.x.shape[1])


def _are_apart(fit: Fit, shared: Floats, x: Floats) -> Iterator[Check]:
    engine = fit.engine
    gain, limit = _gain_over_merging(fit, np.arange(engine.clusters), x)
    measured = any(block.continuous for block in engine.blocks)
    if gain < limit and measured and len(fit.columns) >= engine.observations:
        raise DataError(
            f"{engine.observations} rows of {len(fit.columns)} columns fit these clusters no "
            "better than noise would, and rows would look surer than they are: give `cluster` only "
            "the number of clusters, and it reduces the columns (checks=False fits them regardless)"
        )
    diagnostic = Diagnostic(
        "no-clusters",
        f"The data show no clusters: {engine.clusters} fit them no better than one, beyond chance "
        f"(the log-likelihood gains {gain:.1f}; it takes {limit:.1f}). The labels may be an "
        "arbitrary cut through one cloud. Try other columns or more rows.",
    )
    yield Check(
        "clusters", gain, limit, max(gain, limit), limit, diagnostic if gain < limit else None
    )
    if gain >= limit and engine.clusters > 2:
        yield _closest_pair(fit, shared, x)


def _sample(fit: Fit) -> Floats:
    engine = fit.engine
    if engine.weights_line is not None:
        return engine.x
    return engine.sample(max(_FIRST_LOOK, 100 * engine.clusters))


def _closest_pair(fit: Fit, shared: Floats, x: Floats) -> Check:
    """`shared` sums the products of two clusters' memberships over the rows."""
    sizes = shared.sum(axis=1) + 1e-9
    overlap = shared / np.minimum.outer(sizes, sizes)
    overlap[np.tril_indices(len(sizes))] = -1
    pair = np.array(np.unravel_index(overlap.argmax(), overlap.shape))
    gain, limit = _gain_over_merging(fit, pair, x)
    diagnostic = Diagnostic(
        "surplus-cluster",
        f"Clusters {pair[0]} and {pair[1]} fit no better apart than merged, beyond chance (the "
        f"log-likelihood gains {gain:.1f}; it takes {limit:.1f}). The line between them may be "
        "arbitrary. Try fewer clusters.",
    )
    return Check(
        "surplus", gain, limit, max(gain, limit), limit, diagnostic if gain < limit else None
    )


def _gain_over_merging(fit: Fit, group: Ints, sample: Floats) -> tuple[float, float]:
    """The log-likelihood lost by merging these clusters, and about the most that noise gives.

    A sample understates the gain, so all rows are read only if it leaves the matter open.
    """
    limit = _chance_gain(fit.engine, fit.em.use_prior, len(group) - 1)
    gain = _gain(fit, group, sample)
    if gain < limit and (shared := _gain_of_means(fit, group, sample)) and shared[0] >= shared[1]:
        return shared
    if gain < limit and sample.shape[1] < fit.engine.x.shape[1]:
        gain = _gain(fit, group, fit.engine.x)
    return gain, limit


def _gain(fit: Fit, group: Ints, x: Floats) -> float:
    """Dealing the group's rows out evenly makes its clusters alike: as good as one cluster."""
    engine = fit.engine.with_blocks(lambda block: block.without_repulsion())
    scores = engine.score(x[None], fit.theta[None])
    labels = scores.memberships[0].argmax(axis=0).astype(np.int16)
    inside = np.concatenate([np.flatnonzero(labels == q) for q in group])
    labels[inside] = np.resize(group, len(inside))
    start = engine.plain_start(x[None], labels[None], fit.em.use_prior)
    if not engine.blocks:
        return float(scores.log_likelihoods[0] - engine.score(x[None], start).log_likelihoods[0])
    order = np.arange(engine.clusters)
    order[group] = group[0]
    merged = _merged_log_likelihood(engine, fit, start[0], x, order)
    if (light := engine.with_blocks(lambda block: block.with_light_tails())) is not engine:
        # Two Student-t clusters beat one on a Gaussian cloud, merely by flattening its peak.
        gaussian = _merged_log_likelihood(light, fit, start[0], x, order)
        if gaussian > merged:
            apart = np.arange(engine.clusters)
            return _merged_log_likelihood(light, fit, fit.theta, x, apart) - gaussian
    return float(scores.log_likelihoods[0] - merged)


def _gain_of_means(fit: Fit, group: Ints, x: Floats) -> tuple[float, float] | None:
    """The same on the group's own rows, with one covariance for all of them.

    On many columns, what noise gives to a second covariance hides even a wide gap between means.
    """
    shared = fit.engine.with_blocks(lambda block: block.with_shared_covariance())
    if shared is fit.engine or not fit.em.use_prior:
        return None
    engine = shared.with_blocks(lambda block: block.without_repulsion())
    labels = fit.engine.score(x[None], fit.theta[None]).memberships[0].argmax(axis=0)
    inside, each = np.isin(labels, group), np.arange(engine.clusters)
    x, labels = x.compress(inside, axis=1), labels[inside].astype(np.int16)
    if not labels.size:
        return None
    found = []
    for own, order in (labels, each), (np.resize(group, labels.size), np.full_like(each, group[0])):
        start = engine.plain_start(x[None], own[None].astype(np.int16), True)[0]
        found.append(_merged_log_likelihood(engine, fit, start, x, order))
    return found[0] - found[1], _chance_gain(engine, True, len(group) - 1)


def _merged_log_likelihood(
    engine: Engine, fit: Fit, theta: Floats, x: Floats, order: Ints
) -> float:
    """The log-likelihood after a few EM steps, with each cluster q held a copy of `order[q]`."""
    last = -np.inf
    thetas = engine.reorder(theta[None], order[None])
    for _ in range(_STEPS):
        thetas, (objective,) = engine.em_step(x[None], _ONE_TABLE, thetas, fit.em.use_prior)
        thetas = engine.reorder(thetas, order[None])
        if not objective > last + 0.05:
            break
        last = objective
    total = engine.summaries(thetas)["weights"][1].sum()  # not 1 if known weights were copied
    log_likelihood = engine.score(x[None], thetas).log_likelihoods[0]
    return float(log_likelihood - engine.size(x.shape[1]) * np.log(total))


def _chance_gain(engine: Engine, use_prior: bool, extra: int) -> float:
    """About the most that `extra` clusters gain on one cloud.

    The chi-squared law fails for mixtures, so the rates come from fits to Gaussian noise. They are
    higher where a cluster's own spread has no prior, or a shared covariance can flatten along any
    direction.
    """
    each, pliant = (engine.n_parameters + 1) / engine.clusters, not use_prior
    if engine.blocks:
        counts, bends = zip(*(b.overfitting(use_prior) for b in engine.blocks), strict=True)
        each, pliant = 1 + sum(counts), any(bends)
    gain = (1.4 if pliant else 0.8) * each * extra + 2.2 * np.sqrt(each * extra) + 1.0
    rows = engine.total_weight
    return float(gain * rows / max(rows - 2 * engine.clusters, rows / 2))  # spreads are fitted too


def _smallest_cluster(fit: Fit, sizes: Floats) -> Check:
    engine, q = fit.engine, int(sizes.argmin())
    size, diagnostic = float(sizes[q]), None
    limit = max(
        [SMALLEST_CLUSTER - 0.5, *(b.fewest_rows(size / sizes.sum()) for b in engine.blocks)]
    )
    if size < SMALLEST_CLUSTER - 0.5:
        diagnostic = Diagnostic(
            "small-cluster",
            f"Cluster {q} holds about {size:.0f} row(s), too few to tell its place and spread. "
            "Try fewer clusters, or Student-t clusters if its rows are strays.",
        )
    elif size < limit:
        diagnostic = Diagnostic(
            "few-rows",
            f"Cluster {q} holds about {size:.0f} rows, too few for a full covariance on "
            f"{len(fit.columns)} columns, so rows can look surer than they are.",
        )
    return Check("smallest", size, limit, max(size, limit), limit, diagnostic)
