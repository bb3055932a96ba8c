"""Which kind each column of a mixed table is, and which columns are no data at all."""

import datetime as dt
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core import limits
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.data import columns as names
from bayesfmr.data.dataset import Dataset, as_frame, has_names, numeric_table
from bayesfmr.data.levels import factorize, level_key
from bayesfmr.data.missing import codes_by_column, without_codes
from bayesfmr.data.mixed import binned, check_counts, holds_categories, mixed_table

KINDS = ("numeric", "categorical", "ordinal", "count")
Asked = str | tuple[Any, ...]  # a kind, or the levels of an ordinal column in their order

_SCALE_POINTS = 7  # whole numbers with more values than this do well enough as measurements
_ZEROS = 0.02  # the least share of zeros in a count; with fewer, a Gaussian has no edge to meet
_THIN_TAIL = 0.05  # the most rows on a count's largest value; a scale has more at its end
_DISPERSION = 0.8  # the least variance of a count over its mean, which is 1 for a Poisson
_HEAP = 0.15  # of the rows on zero, among measurements; so many would draw a cluster to themselves
_HEAP_ROWS = 10  # fewer rows on the largest value may be chance
_BINNED_FROM = 20  # distinct numbers, beyond which an ordinal column is binned
_BINS = 8  # more cost time, and add little
_INSPECTED_CELLS = 1000
_NUMBER = re.compile(r"(?:^-)?[0-9]+(?:\.[0-9]+)?")


def needs_mixed_model(data: Any) -> bool:
    """Whether the data have text, categories or dates. Booleans alone count as numbers."""
    return any(
        (holds_categories(column) and pd.api.types.infer_dtype(column) != "boolean")
        or column.dtype.kind == "M"
        for _, column in as_frame(data).items()
    )


def read_mixed(
    data: Any, asked: Mapping[Hashable, Asked], missing: Any = None, copies: Ints | None = None
) -> Dataset:
    """The columns that hold data, each as the kind that is `asked` or that its contents suggest.

    For rows with counts, `copies` are the positions that make the long table, which then decides.
    """
    frame = as_frame(data)
    if unknown := [name for name in asked if name not in frame.columns]:
        raise DataError(f"columns= names {listing(unknown)}, but the data have no such column")
    codes = codes_by_column(missing, frame.columns)
    identifiers, frame = names.identifier_columns(frame), without_codes(frame, codes)
    columns = list((frame if copies is None else frame.iloc[copies]).items())
    unfit = unfit_columns(frame.loc[:, [name not in asked for name in frame.columns]])
    reasons = "; ".join(f"{listing([name])} ({why})" for name, why in unfit.items())
    if not (kept := [j for j, (name, _) in enumerate(columns) if name not in unfit]):
        raise DataError(f"no column holds data to cluster: left out {reasons}")
    used = [columns[j] for j in kept]
    wanted = [asked.get(name) or suggested_kind(column) for name, column in used]
    kinds = tuple(kind if isinstance(kind, str) else "ordinal" for kind in wanted)
    frame = frame.iloc[:, kept]
    for j, kind in enumerate(wanted):
        if kind == "ordinal":
            frame.isetitem(j, _binned_if_fine(frame.iloc[:, j], used[j][1]))
    table = mixed_table(frame, coded=[kind in ("categorical", "ordinal") for kind in kinds])
    for j in (j for j, kind in enumerate(kinds) if kind == "ordinal"):
        table = _in_order(table, j, frame.iloc[:, j], wanted[j])
    message = (
        f"Left out column {reasons}. Drop it from the data to silence this, or give its kind in "
        "MixedMixture's columns= to use it."
    )
    notes = (Diagnostic("left-out-column", message),) if unfit else ()
    return check_counts(
        replace(
            table,
            kinds=kinds,
            named_rows=has_names(data, frame.index),
            named_columns=has_names(data, frame.columns),
            missing=codes and tuple(codes[j] for j in kept),
            diagnostics=(*notes, *table.diagnostics),
            identifiers=identifiers,
        )
    )


def unfit_columns(frame: pd.DataFrame) -> dict[Hashable, str]:
    """The identifiers, dates and free text, each with a reason."""
    return {name: reason for name, column in frame.items() if (reason := _unfit(name, column))}


def _unfit(name: Hashable, column: pd.Series) -> str | None:
    words, cells = names.name_words(str(name)), column.dropna()
    # Numbers are neither dates nor lists, and a look at each would cost more than a small fit.
    top = [] if column.dtype.kind in "biuf" else cells.iloc[:_INSPECTED_CELLS].tolist()
    dated = [
        isinstance(cell, dt.date | dt.time | pd.Period)
        or (isinstance(cell, str) and re.fullmatch(names.DATE, cell.strip()) is not None)
        for cell in top
    ]
    if column.dtype.kind == "M" or sum(dated) > len(top) / 2:
        return "dates or times"
    if column.dtype.kind == "b" or not all(isinstance(cell, Hashable) for cell in top):
        return None
    if holds_categories(column):
        distinct = len(factorize(cells)[1])
        most = limits.LEVELS if column.dtype == "category" else names.MAX_TEXT_LEVELS
        if distinct > min(most, max(4, 0.8 * len(cells))):
            return f"free text or an identifier, with {distinct:,} distinct values"
        named = names.is_identifier_name(words, lambda: distinct / len(column))
        return "an identifier" if named else None
    if not (values := _numbers(cells)).size or (values != values.round()).any():
        return None
    rows = len(column)
    return names.unfit_numbers(str(name), values, rows, lambda: len(np.unique(values)) / rows)


def _numbers(column: pd.Series) -> Floats:
    """Those that are not missing."""
    values = column.to_numpy()
    if values.dtype != float or np.isinf(values).any():
        values = numeric_table(column.to_frame(column.name)).values[:, 0]
    return np.asarray(values[~np.isnan(values)])


def suggested_kind(column: pd.Series) -> str:
    """By its type and, for numbers, by their values."""
    if holds_categories(column):
        return "ordinal" if getattr(column.dtype, "ordered", False) else "categorical"
    values = _numbers(column)
    distinct, repeats = np.unique(values, return_counts=True)
    if len(distinct) < 2 or len(values) < 2 * len(distinct) < 4 * _SCALE_POINTS:
        return "numeric"  # constant, or too few rows to tell
    if len(distinct) == 2:
        return "categorical"
    shares = repeats / len(values)
    heaped = distinct[0] == 0 and shares[0] >= _HEAP
    if (distinct != distinct.round()).any():
        return "ordinal" if heaped else "numeric"
    from_zero = distinct[0] == 0 and shares[0] >= _ZEROS and distinct[-1] <= limits.COUNT
    if from_zero and shares[-1] < _THIN_TAIL and values.var() >= _DISPERSION * values.mean():
        return "count"
    # A last value that means "or more" holds a heap, which no Gaussian can follow.
    heaped |= repeats[-1] >= _HEAP_ROWS and shares[-1] >= (_THIN_TAIL if from_zero else _HEAP)
    return "ordinal" if heaped or len(distinct) <= _SCALE_POINTS else "numeric"


def _binned_if_fine(column: pd.Series, long: pd.Series) -> pd.Series:
    """Numbers with many values, in bins of like size. A heap on the least value is one of them."""
    if holds_categories(column) or len(np.unique(values := _numbers(long))) <= _BINNED_FROM:
        return column
    heaped = np.mean(values == values.min()) >= _HEAP
    rest = values[values > values.min()] if heaped else values
    cuts = np.quantile(rest, np.arange(1, _BINS - heaped) / (_BINS - heaped), method="inverted_cdf")
    cuts = np.unique([*[values.min()] * int(heaped), *cuts[cuts < values.max()]])
    return binned(column, pd.IntervalIndex.from_breaks([-np.inf, *cuts, np.inf]))


def _in_order(table: Dataset, j: int, column: pd.Series, asked: Asked) -> Dataset:
    """With the levels of column j in their own order, and not in that of the alphabet."""
    assert table.levels is not None
    levels, name = table.levels[j], listing([table.columns[j]])
    if not isinstance(asked, str):
        ranks = _ranks(levels, asked)
        if strangers := [level for level, rank in zip(levels, ranks, strict=True) if rank is None]:
            raise DataError(
                f"column {name} holds {listing(strangers)}, which its levels in columns= lack: "
                "add it there, or name it in missing="
            )
    elif getattr(column.dtype, "ordered", False):
        ranks = _ranks(levels, column.cat.categories)
    else:
        ranks = [*map(_number_in, levels)] if len(levels) > 2 else [*range(len(levels))]
    if None in ranks or len(set(ranks)) < len(ranks):
        raise DataError(
            f"column {name} is to be ordinal, but nothing gives the order of {listing(levels)}: "
            f"list them from the lowest up, as in columns={{{name}: ['low', 'middle', 'high']}}, "
            "or pass an ordered pandas Categorical. The command takes --kinds "
            f"'{table.columns[j]}=low<middle<high'"
        )
    order, values = np.argsort(ranks), table.values.copy(order="F")
    seen = ~np.isnan(values[:, j])
    values[seen, j] = np.argsort(order)[values[seen, j].astype(int)]
    ordered = tuple(levels[k] for k in order)
    return replace(
        table, values=values, levels=(*table.levels[:j], ordered, *table.levels[j + 1 :])
    )


def _ranks(levels: Iterable[Any], order: Iterable[Any]) -> list[Any]:
    places = {level_key(level): k for k, level in enumerate(order)}
    return [places.get(level_key(level)) for level in levels]


def _number_in(level: Any) -> float | None:
    """Such as the 2 of "2 Quite well" or of "grade 2"."""
    if not isinstance(level, str):
        return float(level) if isinstance(level, int | float) else None
    return float(found[0]) if (found := _NUMBER.search(level)) else None
