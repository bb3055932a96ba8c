"""Columns that only repeat another: a flag, a band, a grouping, a recoding or a logarithm of it.

A mixture takes the tie between such a column and its source for the strongest sign of clusters in
the table, and then clusters the rows by that column alone. Leaving it out loses nothing.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, spread_out

_SLIPS = 0.05  # of the disagreement that chance gives, which a copy may keep through slips
_ROWS = 30  # distinct ones; in fewer, an ordinary strong relation can look exact
_EVIDENCE = 10.0  # disagreements that chance would give, for their absence to mean something
_BANDS = 20  # a numeric column with more values is a curve of its source, and not bands of it
_COMPARISONS, _SCREENED = 4e6, (60, 300)  # bound the rows on which every pair is screened
_WIDEST = 200  # columns; among more, sparse or smooth ones look like copies by chance
_READ = 2_000  # rows on which a suspect pair is settled


def derived_columns(
    values: Floats, nominal: Sequence[bool], ranks: Ints, curves: bool = True
) -> dict[int, int]:
    """From each derived column to its source, which is never left out itself.

    Of two that determine each other, the one with more missing cells goes, then numbers before
    categories, then the more skewed, and then the one of higher rank. Equal rows must be adjacent.
    Without `curves`, only columns with few values are looked at.
    """
    values = values[spread_out(len(values), _READ)]
    if len(values) < _ROWS or not 2 <= values.shape[1] <= _WIDEST:
        return {}
    pairs = list(_suspects(values))
    filled = np.nan_to_num(values, nan=np.inf)
    distinct = 1 + int((filled[1:] != filled[:-1]).any(axis=1).sum()) if pairs else 0

    def worth(j: int) -> tuple[float, ...]:
        cells = values[~np.isnan(values[:, j]), j]
        skew = abs(np.mean(((cells - cells.mean()) / cells.std()) ** 3)).round(6)
        return len(cells), nominal[j], -skew, -ranks[j]

    found = [
        (copy, source)
        for copy, source in pairs
        if (curves or len(np.unique(values[:, copy])) <= _BANDS)
        and _is_function(
            values[:, copy], values[:, source], nominal[copy], nominal[source], distinct
        )
    ]
    sources: dict[int, int] = {}
    for copy, source in sorted(found, key=lambda pair: worth(pair[0])):
        while source in sources:
            source = sources[source]
        if copy not in sources and source != copy:
            sources = {j: source if own == copy else own for j, own in sources.items()}
            sources[copy] = source
    return sources


def _suspects(values: Floats) -> Iterator[tuple[int, int]]:
    """Pairs of a column and a possible source, by Chatterjee's coefficient on a few rows.

    With the rows sorted by its source, a derived column seldom changes from one to the next.
    """
    width = values.shape[1]
    values = values[spread_out(len(values), int(np.clip(_COMPARISONS / width**2, *_SCREENED)))]
    # The rows come sorted, and that order must not decide among a source's equal values.
    values = values[np.random.default_rng(0).permutation(len(values))]
    ordered, seen = np.sort(values, axis=0), ~np.isnan(values)
    ranks = np.transpose([np.searchsorted(*pair) for pair in zip(ordered.T, values.T, strict=True)])
    ranks, counts = np.where(seen, ranks, np.nan).astype(np.float32), seen.sum(axis=0)

    def mean_step(rows: Ints | slice) -> Floats:
        steps = np.abs(np.diff(ranks[rows], axis=0))
        return np.asarray(np.nansum(steps, axis=0) / np.maximum((steps >= 0).sum(axis=0), 1))

    orders = np.argsort(values, axis=0, kind="stable").T
    steps = np.array(
        [mean_step(order[:count]) for order, count in zip(orders, counts, strict=True)]
    )
    chance = mean_step(slice(None))
    np.fill_diagonal(steps, np.inf)
    for copy in range(width):
        likely = np.argsort(steps[:, copy], kind="stable")[:3]
        yield from ((copy, int(j)) for j in likely if steps[j, copy] < chance[copy] / 2)


def _is_function(
    copy: Floats, source: Floats, unordered_copy: bool, unordered_source: bool, distinct: int
) -> bool:
    """Whether `copy` follows from `source`, in a table with so many `distinct` rows."""
    both = ~(np.isnan(copy) | np.isnan(source))
    _, y, levels = np.unique(copy[both], return_inverse=True, return_counts=True)
    _, x, groups = np.unique(source[both], return_inverse=True, return_counts=True)
    rows = len(x)
    if rows < _ROWS or len(groups) < 2:
        return False
    cells, sizes = np.unique(x * len(levels) + y, return_counts=True)
    # Ordered pairs of rows that differ in the copy: in all, and among those equal in the source.
    differing = rows**2 - levels @ levels
    conflicts = groups**2 - np.bincount(cells // len(levels), sizes**2)
    chance = differing / (rows * (rows - 1))
    if unordered_source or len(groups) <= _BANDS:
        expected, found = chance * (rows - len(groups)), conflicts @ (1 / groups)
        varied = distinct >= 2 * len(groups)  # or else the source may merely name the rows
        return bool(varied and expected >= _EVIDENCE and found <= _SLIPS * expected)
    if chance * min(distinct, rows) < _EVIDENCE or conflicts.sum() > _SLIPS * differing:
        return False
    if not unordered_copy and len(levels) > _BANDS:  # a curve, which may turn once
        signs = [np.sign(np.diff(y[np.lexsort((sign * y, x))])) for sign in (1, -1)]
        return any(np.count_nonzero(np.diff(own[own != 0])) <= 1 for own in signs)
    # Bands, of which one may lie on both sides of another, as "abnormal" does.
    place = (np.bincount(y, x) / levels)[y]
    descents = np.count_nonzero(np.diff(place[np.lexsort((place, x))]) < 0)
    return bool(descents <= 1 + _SLIPS * chance * len(groups) / 2 and len(levels) < len(groups) / 2)
