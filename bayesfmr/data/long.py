"""A long table, held as one row for each group: its records side by side, padded with NaN."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfmr.core import limits
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import DataError, listing
from bayesfmr.data.dataset import Dataset, as_frame, numeric_table
from bayesfmr.data.levels import is_blank, sort_key, tidy
from bayesfmr.data.missing import codes_by_column, without_codes

_SHOWN_TEXTS = 10  # of one column, in plots and tables


def places_within(owners: Ints) -> Ints:
    """For each record, how many of its group's came before it."""
    return np.asarray(pd.Series(owners).groupby(owners).cumcount())


def padded(records: Floats, owners: Ints, fill: float = np.nan) -> Floats:
    """Groups x longest group x whatever a record holds."""
    places = places_within(owners)
    shape = owners.max() + 1, places.max() + 1, *records.shape[1:]
    limits.check_memory(
        4.0 * np.prod(shape, dtype=float),
        f"holding {shape[0]:,} groups, of which the longest has {shape[1]:,} rows",
        "leave the longest groups out, or thin them",
    )
    table = np.full(shape, fill)
    table[owners, places] = records
    return table


def group_ids(frame: pd.DataFrame, groups: Hashable) -> pd.Series:
    """Each record's group, from a column or else from a level of the index."""
    if groups not in frame.columns and groups not in frame.index.names:
        raise DataError(
            f"groups is {groups!r}, and the data have only {listing(frame.columns, 10)}"
        )
    found = frame[groups] if groups in frame.columns else frame.index.get_level_values(groups)
    ids = pd.Series(np.asarray(found, dtype=object), name=groups)
    if (blank := (ids.isna() | ids.map(is_blank)).to_numpy()).any():
        raise DataError(
            f"row {listing(frame.index[blank])} has no {groups!r}, so it belongs to no group: "
            "fill that in, or drop the row. If a missing-value code is a group's name, give the "
            "codes by column"
        )
    names = ids.drop_duplicates()
    if (alike := names.map(lambda name: tidy(str(name))).duplicated(keep=False)).any():
        raise DataError(
            f"{groups!r} holds {listing(names[alike])}, which differ only in their type or in "
            "spaces: write each group's name in one way"
        )
    return ids.infer_objects()


def sorted_groups(ids: pd.Series) -> pd.Index:
    return pd.Index(sorted(set(ids), key=sort_key), name=ids.name)


@dataclass(frozen=True)
class LongDataset(Dataset):
    """Its index names the groups.

    Attributes
    ----------
    fields
        The long table's columns, among them the one that is named as the index is.
    types, texts
        For each of those: its dtype, if that must be restored, and the texts that its codes mean.
    """

    fields: tuple[Hashable, ...] = ()
    types: tuple[str | None, ...] = ()
    texts: tuple[tuple[Any, ...], ...] = ()

    @classmethod
    def read(cls, data: Any, groups: Hashable, missing: Any = None, order: Any = None) -> Self:
        """The groups are sorted by name, unless their `order` is given."""
        frame = as_frame(data)
        group_ids(frame, groups)
        frame = frame if groups in frame.columns else frame.reset_index(level=groups)
        if frame.shape[1] == 1:
            raise DataError(f"the data have no column but {groups!r}, so nothing to cluster")
        kinds = {"i": "int64", "u": "int64", "b": "bool"}
        empty = cls(
            np.empty((0, 0)),
            (),
            pd.Index([], name=groups),
            missing=codes_by_column(missing, frame.columns),
            fields=tuple(frame.columns),
            types=tuple("category" if t == "category" else kinds.get(t.kind) for t in frame.dtypes),
        )
        texts = (() if name == groups else _texts(own) for name, own in empty._cells(frame).items())
        return replace(empty, texts=tuple(texts)).read_batch(frame, order)

    def _cells(self, frame: pd.DataFrame) -> pd.DataFrame:
        return without_codes(frame[list(self.fields)], self.missing)

    def read_batch(self, data: Any, order: Any = None) -> Self:
        """Other groups, with the same columns. They may be longer than any of these."""
        frame, groups = as_frame(data), self.index.name
        if groups not in frame.columns and groups in frame.index.names:
            frame = frame.reset_index(level=groups)
        if absent := [name for name in self.fields if name not in frame.columns]:
            raise DataError(f"the new data lack the fitted column(s) {listing(absent)}")
        cells = self._cells(frame)
        ids, cells = group_ids(cells, groups), cells.drop(columns=groups)
        for name, texts in zip(self.fields, self.texts, strict=True):
            if texts:
                cells[name] = _codes(cells[name], texts)
        records = numeric_table(cells).values
        if (empty := np.isnan(records).all(axis=1)).any():
            raise DataError(f"row {listing(frame.index[empty])} has only its {groups!r}: drop it")
        index = sorted_groups(ids) if order is None else pd.Index(order, name=groups)
        values = padded(records, index.get_indexer(ids)).reshape(len(index), -1)
        lacking = max(self.values.shape[1] - values.shape[1], 0)
        values = np.pad(values, ((0, 0), (0, lacking)), constant_values=np.nan)
        longest = values.shape[1] // cells.shape[1]
        columns = tuple(f"{name}, record {k + 1}" for k in range(longest) for name in cells.columns)
        return replace(self, values=np.asfortranarray(values), columns=columns, index=index)

    def records(self, values: Floats) -> tuple[Floats, Ints]:
        """Of any such rows: the long table without its identifier, and each record's group."""
        each = values.reshape(len(values), -1, len(self.fields) - 1)
        owners, places = np.nonzero(~np.isnan(each).all(axis=2))
        return each[owners, places], owners

    def records_in_order(self, owners: Ints) -> Floats:
        """The long table without its identifier, with the groups' records interleaved as given."""
        each = self.values.reshape(len(self.index), -1, len(self.fields) - 1)
        return np.asarray(each[owners, places_within(owners)])

    def summarised(self) -> Dataset:
        """Each group's number of records, its means, and its shares of each text."""
        records, owners = self.records(self.values)
        own = [
            pair for pair in zip(self.fields, self.texts, strict=True) if pair[0] != self.index.name
        ]
        lines: dict[Hashable, Any] = {}
        for (name, texts), cells in zip(own, records.T, strict=True):
            shares = {f"share with {name} = {text}": cells == k for k, text in enumerate(texts)}
            lines |= dict([*shares.items()][:_SHOWN_TEXTS]) or {f"mean {name}": cells}
        means = pd.DataFrame(lines, dtype=float).groupby(owners).mean()
        means["rows"] = np.bincount(owners)
        return Dataset(means.to_numpy(dtype=float), tuple(means.columns), self.index)

    def like(self, values: Floats) -> pd.DataFrame:
        """The long table, group after group. Groups beyond these get names that sort after them."""
        records, owners = self.records(values)
        lines, frame = iter(records.T), {}
        for name, dtype, texts in zip(self.fields, self.types, self.texts, strict=True):
            if name == self.index.name:
                cells, texts = owners.astype(float), self._names(len(values))
            else:
                cells = next(lines)
            if texts:
                coded = pd.Categorical.from_codes(np.nan_to_num(cells, nan=-1).astype(int), texts)
                frame[name] = coded if dtype == "category" else np.asarray(coded)
            else:
                whole = dtype and not (np.isnan(cells) | (cells % 1 != 0)).any()
                frame[name] = cells.astype(dtype) if whole else cells
        return pd.DataFrame(frame)

    def _names(self, count: int) -> tuple[Any, ...]:
        """In an order that sorting and first appearance agree on, however `build` numbers them."""
        own, more = self.index.tolist()[:count], range(1, count - len(self.index) + 1)
        if self.index.is_monotonic_increasing and self.index.inferred_type == "integer":
            return (*own, *(own[-1] + k for k in more))
        if self.index.is_monotonic_increasing and self.index.inferred_type == "string":
            return (*own, *(f"{own[-1]}+{k:09d}" for k in more))
        return tuple(range(count))


def _texts(column: pd.Series) -> tuple[Any, ...]:
    """The levels of a column of categories or of text. One of numbers has none."""
    cells = column.dropna()
    if column.dtype == "category":
        return tuple(cells.cat.remove_unused_categories().cat.categories)
    if column.dtype.kind in "biufmMc" or pd.to_numeric(cells, errors="coerce").notna().any():
        return ()
    return tuple(sorted((one for one in set(cells) if not is_blank(one)), key=sort_key))


def _codes(column: pd.Series, texts: tuple[Any, ...]) -> Floats:
    cells = column.astype(object)
    codes = pd.Index([*map(str, texts)]).get_indexer(cells.map(str))
    if (unknown := (codes < 0) & cells.notna() & ~cells.map(is_blank)).any():
        raise DataError(
            f"column {column.name!r} holds {listing(cells[unknown].unique())}, which the fitted "
            "data lack: leave those rows out, or refit with them"
        )
    return np.where(codes < 0, np.nan, codes)
