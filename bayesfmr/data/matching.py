"""Put an argument that has an entry for each row into the order of the data's rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Ints
from bayesfmr.core.errors import DataError, Diagnostic, listing, warn
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.long import LongDataset


def matched(name: str, given: Any, table: Dataset, partial: bool = False) -> Any:
    """`given` in the table's order: by an identifier that both have, by row names, or by place.

    A mapping, Series or DataFrame comes back as a Series or DataFrame, without the identifiers that
    were used. Anything else has no names, and comes back as it is. A `partial` argument may leave
    rows out, which then get NaN.
    """
    index, by_name = table.index, isinstance(given, Mapping)
    if by_name:
        given = pd.Series(np.fromiter(given.values(), object), pd.Index(list(given)), dtype=object)
    elif not isinstance(given, pd.Series | pd.DataFrame):
        return given
    elif isinstance(table, LongDataset):
        given = _by_group(name, given, index)
    ours, theirs = _shared_identifiers(given, table)
    if ours and (keys := _as_one(ours)).is_unique:
        places = _places(name, _as_one(theirs), keys, table, partial, by_name=True)
        used = [key.name for key in ours if key.name in getattr(given, "columns", ())]
        given = given.drop(columns=used) if 0 < len(used) < given.shape[-1] else given
    else:
        places = _places(name, given.index, index, table, partial, by_name)
        for own, other in zip(ours, theirs, strict=True):
            if not _as_text(own[places >= 0]).equals(_as_text(other[places[places >= 0]])):
                raise DataError(
                    f"{name} and the data differ in column {own.name!r}, whose values repeat and "
                    f"so cannot match the rows: put {name} in the data's order"
                )
    given = given.reset_index(drop=True)
    return (given.astype(object) if (places < 0).any() else given).reindex(places).set_axis(index)


def _by_group(name: str, given: Any, groups: pd.Index) -> Any:
    """An entry for each group, from one for each record. Row numbers must not pass for groups."""
    key = groups.name
    if key not in (*getattr(given, "columns", ()), *given.index.names):
        if len(given) > len(groups) and given.index.dtype.kind in "iu":
            raise DataError(
                f"{name} has {len(given):,} rows, and the result has {len(groups):,} groups: give "
                f"it the column {key!r} too, or make that its index"
            )
        return given
    each = given.groupby(key, observed=True, dropna=False)
    if (mixed := pd.DataFrame(each.nunique() > 1)).any(axis=None):
        column = listing(mixed.columns[mixed.any()]) if given.ndim > 1 else "it"
        raise DataError(
            f"{name} must have one value for each {key!r}, and {column} differs within "
            f"{listing(mixed.index[mixed.any(axis=1)])}: summarise it by group first"
        )
    return each.first()


def _shared_identifiers(given: Any, table: Dataset) -> tuple[list[pd.Index], list[pd.Index]]:
    """Those that are a column of one side, and a column or the named index of the other."""
    columns = getattr(given, "columns", ())
    levels = map(table.index.get_level_values, (n for n in table.index.names if n is not None))
    ours = [key for key in table.identifiers if key.name in (*columns, *given.index.names)]
    ours += [key for key in levels if key.name in columns and key.name not in given.index.names]
    theirs = [
        pd.Index(given[key.name]) if key.name in columns else given.index.get_level_values(key.name)
        for key in ours
    ]
    return ours, theirs


def _as_one(keys: list[pd.Index]) -> pd.Index:
    return keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)


def _as_text(names: pd.Index) -> pd.Index:
    """A file may turn the name 7 into "7", and a missing cell beside it into 7.0."""
    return pd.Index([str(name).removesuffix(".0") for name in names], dtype=object)


def _places(
    name: str, own: pd.Index, index: pd.Index, table: Dataset, partial: bool, by_name: bool
) -> Ints:
    """For each name in `index`, its position in `own`, or -1. Only `by_name` rules out places."""
    in_order = np.arange(len(index))
    placeable = len(own) == len(index) and not by_name
    numbered = own.equals(pd.RangeIndex(len(own)))
    if own.equals(index) or (placeable and not table.named_rows):
        return in_order
    if not (table.named_rows or by_name or partial):
        raise DataError(f"{name} has {len(own):,} rows, and the data have {len(index):,}")
    names = own, index
    if own.nlevels != index.nlevels or not own.isin(index).any():
        names = _as_text(own), _as_text(index)
    found, strange = names[1].isin(names[0]), ~names[0].isin(names[1])
    if found.all() or (partial and not strange.any()):
        is_clear = index[found].is_unique or (found.all() and _are_copies(table))
        if is_clear and names[0].is_unique:
            if not (table.named_rows or by_name or own.is_monotonic_increasing):
                message = (
                    f"The data have no row names, so the index of {name} is read as positions "
                    "among their rows. If the rows were shuffled or filtered since, give one entry "
                    "for each row."
                )
                warn([Diagnostic("index-as-positions", message)])
            return np.asarray(names[0].get_indexer(names[1]))
        if placeable and numbered:
            return in_order
        repeats = index[found & index.duplicated()] if own.is_unique else own[own.duplicated()]
        raise DataError(
            f"{name} has the data's row names in another order, or only some of them, and names "
            f"such as {listing(repeats, 1)} repeat: give one entry for each row in the data's "
            "order, or give the rows distinct names"
        )
    if placeable and (numbered or partial):
        message = (
            f"The row names of {name} are not those of the data, so its entries are matched to "
            "the rows by place. If that is right, pass an array to silence this."
        )
        warn([] if numbered else [Diagnostic("matched-by-place", message)])
        return in_order
    if partial:
        raise DataError(f"{name} names row(s) that the data lack: {listing(own[strange])}")
    if numbered and not by_name:
        raise DataError(f"{name} has {len(own):,} rows, and the data have {len(index):,}")
    raise DataError(
        f"{name} lacks row {listing(index[~found])} of the data: give it the data's row names "
        "or identifiers, or pass an array to go by place"
    )


def _are_copies(table: Dataset) -> bool:
    """Whether rows of one name are equal, as after resampling and unlike after stacking files."""
    codes = pd.factorize(table.index, use_na_sentinel=False)[0]
    first = np.unique(codes, return_index=True)[1][codes]
    return np.array_equal(table.values, table.values[first], equal_nan=True)
