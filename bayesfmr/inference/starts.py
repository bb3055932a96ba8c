"""Partitions to start EM from. Each kind finds optima that the others miss."""

import numpy as np

from bayesfmr.core.arrays import Floats, Labels, Streams, branch, spread_out
from bayesfmr.inference.kmeans import breathing_kmeans, kmeans

_TO_THE_END = 100  # Lloyd iterations; they settle long before
_WARD_ROWS = 600  # the tree costs their square


def kmeans_starts(features: Floats, clusters: int, count: int, streams: Streams) -> Labels:
    """B x count x n: k-means++, then Lloyd's iterations until they settle."""
    emphasis, rounds = np.ones((count, features.shape[1])), np.full(count, _TO_THE_END)
    return kmeans(features, clusters, emphasis, rounds, branch(streams, count))


def breathing_starts(features: Floats, clusters: int, count: int, streams: Streams) -> Labels:
    """1 x count x n for one table: k-means++, improved by adding and dropping centres."""
    emphasis, rounds = np.ones((count, features.shape[1])), np.ones(count, dtype=np.int64)
    seeded = kmeans(features, clusters, emphasis, rounds, branch(streams, count))[0]
    return np.array([[breathing_kmeans(features[0], own, clusters) for own in seeded]])


def mixed_starts(features: Floats, clusters: int, count: int, streams: Streams) -> Labels:
    """k-means on the columns and on whitened ones, on all or a few, settled or barely begun."""
    width = features.shape[1]
    both = np.concatenate([features, _whiten(features)], axis=1)
    emphasis, rounds = np.zeros((count, 2 * width)), np.zeros(count, dtype=np.int64)
    for s in range(count):
        whitened, style, turn = s % 2, s // 2 % 3, s // 6
        if style == 2:  # one column in turn, with a whisper of the rest to break its ties
            emphasis[s, whitened * width : (whitened + 1) * width] = 0.01 / width
            emphasis[s, whitened * width + turn % width] = 1.0
        else:
            emphasis[s, whitened * width : (whitened + 1) * width] = 1.0
        rounds[s] = 0 if style == 1 else 20 if turn < 4 or style == 2 else 1
    return kmeans(both, clusters, emphasis, rounds, branch(streams, count))


def hierarchical_starts(features: Floats, clusters: int) -> Labels:
    """Ward's tree of one f x n table, plain and whitened; other rows join the nearest centre."""
    from scipy.cluster.hierarchy import fcluster, ward

    found = []
    for points in features.T, _whiten(features[None])[0].T:
        sample = spread_out(len(points), _WARD_ROWS)
        cut = fcluster(ward(points[sample]), clusters, criterion="maxclust") - 1
        centres = np.array([points[sample][cut == q].mean(axis=0) for q in range(cut.max() + 1)])
        labels = (points @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
        labels[sample] = cut
        found.append(labels)
    return np.array(found, dtype=np.int16)


def regrouped_starts(
    features: Floats, memberships: Floats, count: int, rng: np.random.Generator
) -> Labels:
    """Neighbours of a fit: merge two clusters, then cut one in two along some direction."""
    found = np.tile(memberships.argmax(axis=0).astype(np.int16), (count, 1))
    for new in found:
        freed, merged = rng.choice(len(memberships), 2, replace=False)
        new[new == freed] = merged
        rows = np.flatnonzero(new == new[rng.integers(len(new))])
        if rng.random() < 0.5:
            along = features[rng.integers(len(features)), rows]
        else:
            along = features[:, rows].T @ rng.standard_normal(len(features))
        new[rows[np.argsort(along, kind="stable")[: int(rng.uniform(0.1, 0.9) * len(rows))]]] = (
            freed
        )
    return found


def reassigned_starts(features: Floats, memberships: Floats, count: int) -> Labels:
    """Neighbours of a fit: dissolve a cluster that is little missed, and halve a long one.

    Among many clusters, a random choice of the two rarely hits the pair that is wrong.
    """
    clusters, labels = len(memberships), memberships.argmax(axis=0)
    runner_up = np.argsort(memberships, axis=0)[-2]
    losses = -np.log1p(-np.minimum(memberships, 1 - 1e-6)).sum(axis=1)
    own = labels == np.arange(clusters)[:, None]
    centres = features @ own.T / np.maximum(own.sum(axis=1), 1)
    offsets = _whiten((features - centres[:, labels])[None])[0]
    along, gains = np.zeros(len(labels)), np.zeros(clusters)
    for q in np.flatnonzero(own.sum(axis=1) > len(features)):
        variances, axes = np.linalg.eigh(offsets[:, own[q]] @ offsets[:, own[q]].T / own[q].sum())
        along[own[q]] = axes[:, -1] @ offsets[:, own[q]]
        gains[q] = own[q].sum() * np.log(max(variances[-1], 1.0))
    pairs = [
        (i + j, freed, halved)
        for i, freed in enumerate(np.argsort(losses)[:count])
        for j, halved in enumerate(np.argsort(-gains)[:count])
        if freed != halved
    ]
    found = [
        np.where(own[halved] & (along > 0), freed, np.where(own[freed], runner_up, labels))
        for _, freed, halved in sorted(pairs)[:count]
    ]
    return np.array(found, dtype=np.int16)


def _whiten(features: Floats) -> Floats:
    """The symmetric whitening, which varies smoothly with the data."""
    centred = features - features.mean(axis=2, keepdims=True)
    if features.shape[1] > features.shape[2]:  # the same, without the square of the columns
        axes, lengths, rows = np.linalg.svd(centred, full_matrices=False)
        shrunk = lengths / np.sqrt(lengths**2 / features.shape[2] + 1e-6)
        return np.asarray(axes * shrunk[:, None, :] @ rows)
    variances, axes = np.linalg.eigh(centred @ centred.transpose(0, 2, 1) / features.shape[2])
    scaled = axes / np.sqrt(np.abs(variances[:, None, :]) + 1e-6)
    return scaled @ axes.transpose(0, 2, 1) @ centred
