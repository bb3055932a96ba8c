"""Rows so far from all others that they would distort the fit."""

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, spread_over

SMALLEST_CLUSTER = 5
_FAR = 10.0  # widths of the central 80% of a column; about 25 standard deviations of a Gaussian
_COPIES = 100_000  # of counted rows, on which quantiles are taken
_STRETCH = 1.25  # far rows that widen a span by less than this factor stay inside it
_UNCOMMON = 0.1  # share of the rows, below which an answer is an unusual one


def handful(rows: int) -> float:
    """A group of fewer rows than this is a few strays, not a cluster."""
    return min(SMALLEST_CLUSTER - 0.5, max(0.02 * rows, 1.5)) if rows >= 20 else 0.0


def isolated_rows(values: Floats, counts: Floats | None = None) -> Bools:
    """Far from the bulk in some column, and without enough neighbours to be a cluster."""
    rows, columns = values.shape
    centre, width, reach = np.zeros(columns), np.full(columns, np.inf), np.zeros(rows)
    isolated = np.zeros(rows, dtype=bool)
    total = rows if counts is None else counts.sum()
    bulk = values if counts is None else values[spread_over(rows, counts, max(rows, _COPIES))]
    if total < 8:  # the 10% and 90% points would be the extremes, or nearly
        return isolated
    # The extremes of Student-t clusters with 4 df grow at this rate, and they are no strays.
    limit = _FAR * max(total * columns / 400, 1.0) ** 0.25
    with np.errstate(over="ignore", invalid="ignore"):
        for j, column in enumerate(values.T):
            if (seen := bulk[~np.isnan(bulk[:, j]), j]).size:
                low, centre[j], high = np.quantile(seen, [0.1, 0.5, 0.9], method="nearest")
                width[j] = high - low if high > low else np.inf
                reach = np.fmax(reach, np.abs(column - centre[j]) / width[j])
        if not (far := reach > limit).any():
            return isolated
        outer = np.nan_to_num((values[reach > 0.5 * limit] - centre) / width).clip(-1e100, 1e100)
    from scipy.spatial import KDTree

    far_points = outer[far[reach > 0.5 * limit]]
    if counts is not None:
        copies = np.minimum(counts[reach > 0.5 * limit], SMALLEST_CLUSTER).astype(int)
        outer = outer.repeat(copies, axis=0)
    distances, _ = KDTree(outer).query(far_points, k=[SMALLEST_CLUSTER], p=np.inf)
    isolated[far] = distances[:, 0] > 0.25 * np.minimum(reach[far], 1e100)
    return isolated


def trimmed_spans(lines: Floats) -> Floats:
    """The low ends and the high ends of some lines of numbers, without any few that stretch one.

    An end is the likeliest one for uniform noise of root n rows, if a row beyond it costs as much
    as a parameter does in the BIC.
    """
    ends = np.zeros((2, len(lines)))
    for j, line in enumerate(lines):
        if not (seen := np.sort(line[~np.isnan(line)])).size:
            continue
        dropped = np.arange(1 + seen.size // 10)
        low, high = seen[dropped], seen[-1 - dropped]
        price = np.log(seen.size) / 2 / np.sqrt(seen.size)
        costs = price * dropped + np.log(_STRETCH) * (dropped > 0)
        if high[-1] > low[-1]:
            low = low[[np.argmin(np.log(high[-1] - low) + costs)]]
            high = high[[np.argmin(np.log(high - low[0]) + costs)]]
        ends[:, j] = low[0], high[0]
    return ends


def isolated_answers(codes: Floats, counts: Floats | None = None) -> Bools:
    """A handful of rows that give unusual answers throughout, as one who refuses every item does.

    Where more rows come near to that, they are the far end of a class and are left in.
    """
    unusual, answered = np.zeros(len(codes)), (~np.isnan(codes)).sum(axis=1)
    for column in codes.T:
        cells = np.nan_to_num(column + 1).astype(int)  # 0 is a missing cell
        tally = np.bincount(cells, counts)
        unusual += (cells > 0) & (tally[cells] < _UNCOMMON * tally[1:].sum())
    near = (unusual >= 3) & (unusual >= 0.5 * answered)
    counts = np.ones(len(codes)) if counts is None else counts
    few = counts[near].sum() < handful(int(counts.sum()))
    return np.asarray(near & (unusual >= 0.75 * answered) & few)
