"""Whether a new batch looks like the table that was fitted."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, generator, spread_out, spread_over
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Prepared

_ROWS, _COLUMNS = 2_000, 200  # that are compared; what so many rows cannot show hardly matters
_FALSE_ALARM = 0.01  # at most, from the shares and again from the columns
_CUTS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)  # quantiles at which a column is compared


def drift(
    data: Prepared,
    batch: Dataset,
    fitted_memberships: Callable[[Ints], Floats],
    batch_memberships: Callable[[Ints], Floats],
    names: Sequence[str],
) -> Iterator[Diagnostic]:
    """Fisher's exact test of each yes-or-no trait of a row, with Bonferroni's correction."""
    data, batch = data.summarised, batch.summarised()
    table = data.table
    old, new = _sample(table, data.recipe.kept), _sample(batch, data.recipe.kept)
    if not (old.size and new.size):
        return
    is_new = np.arange(len(old) + len(new)) >= len(old)
    chances = np.nan_to_num(np.hstack([fitted_memberships(old), batch_memberships(new)]))
    best = chances.argmax(axis=0) == np.arange(len(chances))[:, None]
    # The second trait tells more where a class is small and is seldom a row's best.
    p_values = _p_values(np.vstack([best, chances > chances.mean(axis=1)[:, None]]), is_new)
    found = []
    if p_values.min() * len(p_values) < _FALSE_ALARM:
        before, after = chances[:, ~is_new].mean(axis=1), chances[:, is_new].mean(axis=1)
        grown = int((after - before).argmax())
        found.append(
            f"{names[grown]} has about {after[grown]:.0%} of it, and had {before[grown]:.0%}"
        )
    columns = np.array(data.recipe.kept)[spread_out(len(data.recipe.kept), _COLUMNS)]
    each = [
        _p_values(_traits(np.r_[table.values[old, j], batch.values[new, j]], table, j), is_new)
        for j in columns
    ]
    least = np.array([own.min() * len(own) * len(each) for own in each])
    if moved := [table.columns[columns[k]] for k in least.argsort() if least[k] < _FALSE_ALARM]:
        found.append(f"the distribution differs in column {listing(moved, 3)}")
    if found:
        yield Diagnostic(
            "drift",
            f"This batch does not look like the fitted table: {'; '.join(found)}. Alpha may not "
            "hold for it. Analyse the batch itself, or check some of its rows with `review`.",
        )


def _sample(table: Dataset, kept: Any) -> Ints:
    """Rows with data, evenly spaced in a column's order. Ties are shuffled: rows may alternate."""
    order = generator(0, "drift").permutation(len(table.values))
    order = order[np.argsort(table.values[order, kept[0]], kind="stable")]
    counts = None if table.counts is None else table.counts[order]
    rows = order[spread_over(len(order), counts, _ROWS)]
    return np.asarray(rows[~np.isnan(table.values[np.ix_(rows, kept)]).all(axis=1)])


def _traits(cells: Floats, table: Dataset, column: int) -> Bools:
    present = cells[~np.isnan(cells)]
    if not present.size or (table.levels and table.levels[column]):
        return np.vstack([np.isnan(cells), cells == np.unique(present)[:, None]])
    return np.vstack([np.isnan(cells), cells <= np.quantile(present, _CUTS)[:, None]])


def _p_values(traits: Bools, is_new: Bools) -> Floats:
    from scipy.stats import hypergeom

    count, law = traits[:, is_new].sum(axis=1), (len(is_new), traits.sum(axis=1), is_new.sum())
    return np.asarray(2 * np.minimum(hypergeom.cdf(count, *law), hypergeom.sf(count - 1, *law)))
