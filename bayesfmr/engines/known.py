"""A partition numbers its groups at random; known values, known classes and a prior do not."""

from collections.abc import Callable

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, Labels, spread_out

_ROWS_A_CLUSTER = 200  # more hardly change which group suits which known value


def best_matches(gains: Floats) -> Ints:
    """For each square table, the column that each row gets."""
    from scipy.optimize import linear_sum_assignment

    return np.array([linear_sum_assignment(gain, maximize=True)[1] for gain in gains])


def drawn_matches(gains: Floats, orders: Ints, rng: np.random.Generator) -> Ints:
    """Matches with a chance in proportion to exp(gain), by Gibbs steps on pairs from `orders`."""
    orders, each, clusters = orders.copy(), np.arange(len(orders)), orders.shape[1]
    for _ in range(clusters):
        for q, r in np.transpose(np.triu_indices(clusters, 1)):
            one, other = orders[:, q].copy(), orders[:, r].copy()
            gain = gains[each, q, other] + gains[each, r, one]
            swap = gain - gains[each, q, one] - gains[each, r, other] > rng.logistic(size=len(each))
            orders[swap, q], orders[swap, r] = other[swap], one[swap]
    return orders


def matched_to_allowed(labels: Labels, allowed: Bools) -> Labels:
    """Rename the groups of B x n labels to suit B x Q x n `allowed`, then move rows that offend."""
    clusters, runs = allowed.shape[1], np.arange(len(labels))[:, None]
    if np.take_along_axis(allowed, labels[:, None], axis=1).all():
        return labels
    gains = allowed @ np.eye(clusters)[labels]
    renamed = best_matches(gains.swapaxes(1, 2))[runs, labels]
    permitted = np.take_along_axis(allowed, renamed[:, None], axis=1)[:, 0]
    return np.where(permitted, renamed, allowed.argmax(axis=1)).astype(np.int16)


def matched_to_partition(
    log_joint: Callable[[Floats, Floats], Floats],
    xs: Floats,
    dataset_index: Ints,
    labels: Labels,
    thetas: Floats,
    known: Ints,
) -> Floats:
    """B x Q x m: the known values, dealt out to the groups so that the rows fit them best.

    `thetas` were fitted to the groups, and hold the known values at the Q x m positions `known`.
    """
    clusters, values = len(known), thetas[0, known]
    rows, every = spread_out(xs.shape[2], _ROWS_A_CLUSTER * clusters), np.arange(clusters)
    sample, inside = xs[:, :, rows][dataset_index], labels[:, None, rows] == every[:, None]
    gains, shifted = np.empty((len(thetas), clusters, clusters)), thetas.copy()
    for shift in range(clusters):
        shifted[:, known] = values[(every + shift) % clusters]
        gains[:, every, (every + shift) % clusters] = log_joint(sample, shifted).sum(
            2, where=inside
        )
    return values[best_matches(np.nan_to_num(gains).clip(-1e100, 1e100))]


def order_of_known(values: Floats, wanted: Floats) -> Ints:
    """The renaming that puts Q x m known values in the wanted order."""
    return np.asarray(best_matches(-np.abs(wanted[:, None] - values).sum(axis=2)[None])[0])
