"""Whatever the user passes as data becomes a `Dataset` of doubles, with NaN where missing."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfmr.core import limits
from bayesfmr.core.arrays import Bools, Floats, Ints, spread_over
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.data.columns import identifier_columns
from bayesfmr.data.design import SurveyDesign
from bayesfmr.data.levels import factorize, is_blank, sort_key, spelling_diagnostics
from bayesfmr.data.missing import Codes, codes_by_column, without_codes

Levels = tuple[tuple[Any, ...], ...]


@dataclass(frozen=True)
class Dataset:
    """Rows, with all that belongs to each of them.

    Attributes
    ----------
    values
        n x d. For categorical data they are positions in each column's `levels`.
    weights
        How often each row occurs. None counts every row once.
    survey, weights_column
        Whether the weights are sampling weights, which then sum to the effective sample size, and
        the column of the user's data that held them.
    allowed
        n x Q: the clusters that each row may belong to. A row of known class allows one.
    named_rows, named_columns
        Whether the user's data had these names. Those of an array are positions that we made up,
        and nothing may be aligned to them.
    missing
        For each column, the values that were read as missing. Empty if none were given.
    diagnostics
        What reading the data brought to light.
    within_shares
        For principal components, by name: the share of each one's variance that lies within
        clusters, if these are round in the original columns.
    kinds
        For a mixed model, each column's kind. Only categorical and ordinal ones have levels.
    identifiers
        The user's columns that say whose each row is. Other tables are matched to the rows by them.
    noise_shapes
        For principal components, by name: the mean and the standard deviation of noise that is
        uniform in the original columns, as shares of the span of the component.
    whole_span
        Whether noise is uniform over the whole span of every column, as in files of format 2.
    design
        A survey's strata and sampling units. With them, there are always `weights`.
    """

    values: Floats
    columns: tuple[Hashable, ...]
    index: pd.Index
    levels: Levels | None = None
    weights: Floats | None = None
    allowed: Bools | None = None
    named_rows: bool = True
    named_columns: bool = True
    missing: Codes = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    within_shares: dict[Hashable, float] | None = None
    kinds: tuple[str, ...] | None = None
    survey: bool = False
    weights_column: Hashable | None = None
    identifiers: tuple[pd.Index, ...] = ()
    noise_shapes: dict[Hashable, tuple[float, float]] | None = None
    whole_span: bool = False
    design: SurveyDesign | None = None

    def take(self, rows: Ints) -> Self:
        """These rows, in this order. Sort and resample only here, so nothing is left behind."""
        return replace(
            self,
            values=self.values[rows],
            index=self.index[rows],
            weights=None if self.weights is None else self.weights[rows],
            allowed=None if self.allowed is None else self.allowed[rows],
            design=self.design and self.design.take(rows),
            identifiers=tuple(key[rows] for key in self.identifiers),
        )

    def take_columns(self, columns: Ints) -> Self:
        if np.array_equal(columns, np.arange(len(self.columns))):
            return self
        names = tuple(self.columns[j] for j in columns)
        levels = self.levels and tuple(self.levels[j] for j in columns)
        kinds = self.kinds and tuple(self.kinds[j] for j in columns)
        values = self.values[:, columns]
        return replace(self, values=values, columns=names, levels=levels, kinds=kinds)

    def summarised(self) -> "Dataset":
        """As plots and tables show it. Itself, unless a row stands for several records."""
        return self

    @property
    def column_kinds(self) -> tuple[str, ...]:
        """`kinds` or, without them, what each column's levels say."""
        coded = self.levels or [()] * len(self.columns)
        return self.kinds or tuple("categorical" if levels else "numeric" for levels in coded)

    @property
    def total_weight(self) -> float:
        return float(len(self.values) if self.weights is None else self.weights.sum())

    @property
    def counts(self) -> Floats | None:
        """The weights, if they stand for copies of the rows. A sampled row is one observation."""
        return None if self.survey else self.weights

    def copies(self, at_most: int) -> Ints:
        """Evenly spaced rows of the table that the counts stand for."""
        return spread_over(len(self.index), self.counts, at_most)

    def column_order(self) -> list[int]:
        """The columns' positions in an order of their own, for work that must ignore the user's.

        It goes by their contents in a way that ignores units and the order of the rows, so that a
        frame and its array agree. Names only settle exact ties.
        """
        with np.errstate(all="ignore"):
            lean = np.array([abs(_mean(_in_range(x), self.weights)) for x in self.values.T])
            keys = [lean.round(9)]
            if len(set(keys[0])) < len(lean):  # such as binary items that are equally common
                scaled = np.nan_to_num([_in_range(column) for column in self.values.T])
                scores = (1 + lean) @ scaled * (1.0 if self.weights is None else self.weights)
                keys.append((scaled @ scores / self.total_weight).round(9))
        names = map(sort_key, self.columns)
        return [j for *_, j in sorted(zip(*keys, names, range(len(lean)), strict=True))]

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.values, index=self.index, columns=list(self.columns))
        for j, levels in enumerate(self.levels or ()):
            if not levels and (self.kinds or not np.isnan(self.values[:, j]).all()):
                continue
            codes = np.nan_to_num(self.values[:, j], nan=-1).astype(int)
            names, ordered = (
                pd.Index(levels, dtype=object),
                bool(self.kinds and self.kinds[j] == "ordinal"),
            )
            frame.isetitem(j, pd.Categorical.from_codes(codes, names, ordered))
        return frame


def _in_range(column: Floats) -> Floats:
    """From -1 at the least value to 1 at the greatest."""
    low, high = np.fmin.reduce(column) / 2, np.fmax.reduce(column) / 2
    return np.asarray((column - (high + low)) / (high - low))


def _mean(column: Floats, weights: Floats | None) -> float:
    """Missing cells count as 0."""
    column = np.where(np.isfinite(column), column, 0.0)
    return float(column.mean() if weights is None else column @ weights / weights.sum())


def as_frame(data: Any) -> pd.DataFrame:
    """The data as a pandas frame with at least one cell. A flat input is one column."""
    if isinstance(data, str | bytes | PurePath):
        raise DataError(f"the data must be a table, not a name: read {data!r} with pandas first")
    library = type(data).__module__.partition(".")[0]
    if library == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        data = data.to_pandas()
    elif library == "xarray":
        if getattr(data, "ndim", 1) not in (1, 2):
            raise DataError(f"the data must have one or two dimensions; got {data.dims}")
        data = data.to_pandas()
    elif library == "pyarrow":
        data = data.to_pandas()
    elif library == "scipy":
        raise DataError("sparse data are not supported: convert them with .toarray()")
    records = isinstance(data, list) and data and all(isinstance(row, dict) for row in data)
    if not records and not isinstance(data, pd.DataFrame | pd.Series | dict):
        data = _as_array(data)
    try:
        frame = pd.DataFrame(data, copy=False)
    except ValueError as error:
        raise DataError(f"the data do not form a table: {error}") from None
    if frame.shape[0] == 0 or frame.shape[1] == 0:
        raise DataError(f"the data have no {'rows' if frame.shape[0] == 0 else 'columns'}")
    limits.check_shape(*frame.shape)
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()].unique())
        raise DataError(f"more than one column is named {repeated}: give each its own name")
    return frame


def _as_array(data: Any) -> Any:
    if isinstance(data, np.ma.MaskedArray):
        return pd.DataFrame(data) if data.ndim == 2 else pd.Series(data)
    try:
        array = np.asarray(data)
    except ValueError:
        raise DataError("the rows differ in length: give each a value or NaN per column") from None
    if array.dtype.kind == "U" and not isinstance(data, np.ndarray):
        array = np.asarray(data, dtype=object)  # NumPy would turn NaN into the text 'nan'
    if array.ndim not in (1, 2):
        raise DataError(f"the data must be rows by columns, or flat; got shape {array.shape}")
    return array


def read_table(
    data: Any, convert: Callable[[pd.DataFrame], Dataset], missing: Any = None
) -> Dataset:
    """The data through `numeric_table` or `categorical_table`, with `missing` values as NaN."""
    frame = as_frame(data)
    codes = codes_by_column(missing, frame.columns)
    return replace(
        convert(without_codes(frame, codes)),
        named_rows=has_names(data, frame.index),
        named_columns=has_names(data, frame.columns),
        missing=codes,
        identifiers=identifier_columns(frame),
    )


def has_names(data: Any, axis: pd.Index) -> bool:
    """Whether an axis of `as_frame(data)` is the user's own. In pandas even 0, 1, 2 are names."""
    return isinstance(data, pd.DataFrame | pd.Series) or not isinstance(axis, pd.RangeIndex)


def numeric_table(frame: pd.DataFrame) -> Dataset:
    """Every cell as a finite number or NaN."""
    limits.check_memory(4.0 * frame.size, "holding the data", "cluster a random sample of the rows")
    values = np.empty(frame.shape, order="F")
    for j, (name, column) in enumerate(frame.items()):
        values[:, j] = _numbers(name, column)
        _check_finite(name, column, np.isinf(values[:, j]))
    return Dataset(values, tuple(frame.columns), frame.index)


def _cell(name: Hashable, column: pd.Series, position: int) -> str:
    return f"the cell in row {listing([column.index[position]])}, column {listing([name])}"


def _check_finite(name: Hashable, column: pd.Series, infinite: Bools) -> None:
    if infinite.any():
        raise DataError(
            f"{_cell(name, column, int(infinite.argmax()))} is infinite: correct it, or mark it as "
            "missing with NaN"
        )


def _numbers(name: Hashable, column: pd.Series) -> Floats:
    if column.dtype.kind in "mMc":
        raise DataError(
            f"column {name!r} holds {column.dtype} values: convert it to real numbers or drop it"
        )
    if column.dtype.kind not in "biuf":
        cells = column.astype(object)
        cells = cells.mask(cells.map(is_blank))
        numbers = pd.to_numeric(cells.where(cells.map(np.isscalar), None), errors="coerce")
        if (bad := np.flatnonzero(numbers.isna() & cells.notna())).size:
            remedy = (
                "leave the column out, or use the mixed or the categorical family"
                if bad.size == cells.notna().sum()
                else "correct it, or mark it as missing with NaN or `missing=`"
            )
            value = cells.iloc[bad[0]]
            raise DataError(f"{_cell(name, column, bad[0])} is {value!r}, not a number: {remedy}")
        if numbers.dtype.kind == "c":
            return _numbers(name, numbers)
        column = numbers
    return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))


def categorical_table(frame: pd.DataFrame, known: Levels | None = None) -> Dataset:
    """Code each column by its sorted levels, or by `known` ones followed by any that are new."""
    values, all_levels, respelt = np.empty(frame.shape, order="F"), [], {}
    for j, (name, column) in enumerate(frame.items()):
        try:
            codes, levels, respelt[name] = factorize(column, known[j] if known else ())
        except TypeError:
            raise DataError(f"column {name!r} holds lists or the like, not categories") from None
        for infinite in {np.inf, -np.inf}.intersection(levels):
            _check_finite(name, column, codes == levels.index(infinite))
        if known is None and len(levels) > limits.LEVELS:
            raise DataError(
                f"column {name!r} has {len(levels):,} different values and the limit for a "
                f"categorical item is {limits.LEVELS}: group them, or leave the column out"
            )
        values[:, j] = np.where(codes < 0, np.nan, codes)
        all_levels.append(levels)
    notes = spelling_diagnostics(respelt, all_levels)
    return Dataset(values, tuple(frame.columns), frame.index, tuple(all_levels), diagnostics=notes)
