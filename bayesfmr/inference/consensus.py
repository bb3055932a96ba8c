"""The clusters that the draws of a stick-breaking or sparse mixture agree on.

Such a mixture covers one cluster with one component in some draws and with several in others, so
its components cannot be matched one to one. In each draw, components that the rows cannot tell
apart are first joined. Those groups are then matched between the draws.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.core.errors import Diagnostic
from bayesfmr.engines.adapter.grouped import SpareEngine
from bayesfmr.inference.align import align
from bayesfmr.inference.posterior import Posterior, membership_batches

_ROWS = 1_000  # on which components are compared: time against seeing a rare cluster
_OCCUPIED = 1.5  # expected rows, below which a component is empty
_OFTEN = 0.25  # share of draws with an empty component, from which the mixture may have spares
_LEAST_SPARE = 2  # with fewer, the user more likely meant every component to be a cluster
_JOINED = 0.5  # the overlap of two like Gaussians at about the distance where a dip appears
_SCREENED_DRAWS = 100


def agreed_clusters(posterior: Posterior) -> Posterior:
    """The posterior over the agreed clusters, heaviest first; itself, if none is spare."""
    engine, thetas = posterior.engine, posterior.thetas
    if engine.blocks or engine.clusters <= _LEAST_SPARE:
        return posterior
    x = engine.x.take(spread_out(engine.x.shape[1], _ROWS), axis=1)
    some = thetas[spread_out(len(thetas), _SCREENED_DRAWS)]
    sizes = np.concatenate([b.sum(axis=2) for b in membership_batches(engine, engine.x, some)])
    if (sizes.min(axis=1) < _OCCUPIED).mean() < _OFTEN:
        return posterior

    thetas = _in_own_order(posterior)
    groups = np.array(
        [_groups(m) for batch in membership_batches(engine, x, thetas) for m in batch]
    )
    counts = groups.max(axis=1) + 1
    every = SpareEngine(engine, int(counts.max()))
    thetas = np.column_stack([thetas, groups])

    def batches() -> Iterator[Floats]:
        return membership_batches(every, x, thetas)

    typical = np.flatnonzero(counts == np.bincount(counts).argmax())
    first = typical[posterior.log_likelihoods.ravel()[typical].argmax()]
    orders, average = align(batches, every.score(x[None], thetas[[first]]).memberships[0])
    agreed = np.isin(np.arange(every.clusters), average.argmax(axis=0))
    if engine.clusters - agreed.sum() < _LEAST_SPARE:
        return posterior
    ranks = np.lexsort((-average.sum(axis=1), ~agreed))
    draws = every.reorder(thetas, orders[:, ranks]).reshape(*posterior.draws.shape[:2], -1)
    return replace(posterior, engine=SpareEngine(engine, int(agreed.sum())), draws=draws)


def _in_own_order(posterior: Posterior) -> Floats:
    """The draws as the model has them, without the matching of components one to one."""
    engine, thetas = posterior.engine, posterior.thetas
    return engine.reorder(thetas, engine.parameters(thetas)["component"][1].argsort(axis=1))


def _groups(memberships: Floats) -> Ints:
    """A group for each component of one draw, or -1 for an empty one that lies apart."""
    sizes = memberships.sum(axis=1)
    occupied = sizes >= min(_OCCUPIED, sizes.max())
    groups, joined = np.where(occupied, occupied.cumsum() - 1, -1), memberships[occupied]
    while len(joined) > 1:
        overlaps = np.triu(_overlaps(joined, joined), 1)
        kept, gone = np.unravel_index(overlaps.argmax(), overlaps.shape)
        if overlaps[kept, gone] < _JOINED:
            break
        joined[kept] += joined[gone]
        joined = np.delete(joined, gone, axis=0)
        groups = np.where(groups == gone, kept, groups - (groups > gone))
    overlaps = _overlaps(memberships[~occupied], joined)
    groups[~occupied] = np.where(overlaps.max(axis=1) < _JOINED, -1, overlaps.argmax(axis=1))
    return groups


def _overlaps(first: Floats, second: Floats) -> Floats:
    """For each pair, the share of the variance of a row's class that its values leave unexplained.

    It is 1 for two components with one density, and 0 for two that share no row.
    """
    one, other = first[:, None] + 1e-150, second[None] + 1e-150
    left = (one * other / (one + other)).sum(axis=2)
    return np.asarray(left * (1 / one.sum(axis=2) + 1 / other.sum(axis=2)))


def _is_grouped(posterior: Posterior) -> bool:
    return "cluster_of" in posterior.engine.parameters(posterior.thetas[:1])


def consensus_diagnostics(posterior: Posterior) -> tuple[Diagnostic, ...]:
    if posterior.engine.clusters > 1 or not _is_grouped(posterior):
        return ()
    message = (
        "The draws agree on one cluster only: the components overlap too much to be told apart, "
        "and a label says nothing. If you know the number of clusters, fit that many components."
    )
    return (Diagnostic("one-cluster", message),)


def notes(posterior: Posterior) -> list[str]:
    """The posterior of the number of clusters, for a mixture with spare components."""
    engine = posterior.engine
    if not _is_grouped(posterior):
        return []
    named = engine.parameters(posterior.averaged)
    counts, times = np.unique(named["n_clusters"][1], return_counts=True)
    chances = zip(counts, times / times.sum(), strict=True)
    return [
        f"The draws agree on {engine.clusters} cluster(s), made of the model's "
        f"{named['cluster_of'][1].shape[1]} components. The posterior of their number is "
        + ", ".join(f"{count}: {chance:.0%}" for count, chance in chances if chance >= 0.005)
        + "."
    ]
