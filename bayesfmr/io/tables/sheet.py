"""A file's text as a `Grid` of rows, and the `Sheet` of data that is found in it."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesfmr.core.errors import DataError, some
from bayesfmr.data.columns import ROW_NAMES
from bayesfmr.data.levels import tidy

DECLARED = b"bayesfmr"  # the key under which a Parquet file keeps what a sheet declares
_ROWS_PER_CHUNK = 20_000  # held as Python strings at once


@dataclass(frozen=True, eq=False)
class Grid:
    """Every row of a file, before anything is known about where the table lies.

    The columns are padded with "". Each row has its line, and its number of fields (0 if blank).
    """

    columns: list[pa.ChunkedArray]
    lines: np.ndarray
    widths: np.ndarray
    line_word: str = "line"

    @classmethod
    def from_rows(cls, numbered: Iterable[tuple[int, Sequence[str]]], word: str = "line") -> "Grid":
        remaining, grid = iter(numbered), cls([], np.empty(0, int), np.empty(0, int), word)
        while chunk := list(islice(remaining, _ROWS_PER_CHUNK)):
            lines, rows = zip(*chunk, strict=True)
            columns = [pa.chunked_array([cells]) for cells in zip_longest(*rows, fillvalue="")]
            grid = grid.joined(cls(columns, np.array(lines), np.array([*map(len, rows)])))
        return grid

    def joined(self, below: "Grid") -> "Grid":
        """This grid with more rows below it."""
        columns = [
            pa.chunked_array(self._chunks(position) + below._chunks(position))
            for position in range(max(len(self.columns), len(below.columns)))
        ]
        lines, widths = np.r_[self.lines, below.lines], np.r_[self.widths, below.widths]
        return Grid(columns, lines, widths, self.line_word)

    def filled(self) -> np.ndarray:
        """Columns x rows: whether a cell holds more than spaces."""
        marks = [pc.not_equal(pc.utf8_trim_whitespace(c), "").to_numpy() for c in self.columns]
        return np.array(marks, bool).reshape(len(self.columns), len(self.lines))

    def take(self, position: int, rows: np.ndarray) -> pa.ChunkedArray:
        """The cells of one column in ascending `rows`, with no copy if these are adjacent."""
        column = self.columns[position]
        if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
            return column.slice(rows[0], len(rows))
        return column.take(rows)

    def rows(self, rows: np.ndarray, positions: Iterable[int]) -> list[list[str]]:
        columns = [self.take(position, rows).to_pylist() for position in positions]
        return [list(row) for row in zip(*columns, strict=True)]

    def describe(self, row: int) -> str:
        """A row's place and first cells, for a message."""
        cells = (column[row].as_py().strip() for column in self.columns[:12])
        return f"{self.line_word} {self.lines[row]} ({', '.join(filter(None, cells))[:60]!r})"

    def where(self, rows: np.ndarray) -> str:
        """The places of several rows, for a message."""
        return f"{self.line_word}{'s' * (len(rows) > 1)} {some(self.lines[rows])}"

    def _chunks(self, position: int) -> list[pa.Array]:
        if position < len(self.columns):
            return self.columns[position].chunks
        return [pa.repeat("", len(self.lines))]


@dataclass(frozen=True, eq=False)
class Sheet:
    """The data rows of one file.

    `cells` holds text, or the file's own types for Parquet and frames. `lines` is each row's line
    or worksheet row. `decimal` is the mark for columns that do not show their own, and None if
    the file leaves it open. `workbook_values` holds an xlsx file's typed values, by column.
    `missing` holds the user's own codes, so that a word among numbers is no error. `orders`
    holds the levels of the columns whose file puts them in an order. `kinds` holds what the file
    declares a column to be: "ordinal", "categorical" or "date". `suspects` holds the values whose
    label or code hints that there was no answer.
    """

    cells: pa.Table
    notes: tuple[str, ...] = ()
    lines: np.ndarray | None = None
    line_word: str = "line"
    decimal: str | None = "."
    workbook_values: Mapping[str, Sequence[Any]] = field(default_factory=dict, repr=False)
    missing: tuple[str, ...] = ()
    orders: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    kinds: Mapping[str, str] = field(default_factory=dict, repr=False)
    suspects: Mapping[str, Sequence[Any]] = field(default_factory=dict, repr=False)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Sheet":
        return cls(pa.Table.from_pandas(frame, preserve_index=False))

    @property
    def names(self) -> list[str]:
        return self.cells.column_names

    def __len__(self) -> int:
        return self.cells.num_rows

    def find(self, name: str) -> str:
        """The column that `name` means, forgiving stray spaces and letter case."""
        wanted = _tidy_name(name)
        if wanted in self.names:
            return wanted
        folded = [known for known in self.names if known.casefold() == wanted.casefold()]
        if len(folded) == 1:
            return folded[0]
        if close := folded or get_close_matches(wanted, self.names):
            hint = f"Did you mean {' or '.join(map(repr, close))}?"
        else:
            hint = f"The columns are {some(map(repr, self.names), 20)}."
        raise DataError(f"There is no column {name!r}. {hint}")

    def place(self, row: int, name: str) -> str:
        """Where a cell is, in words; `row` counts from 0."""
        line = "" if self.lines is None else f" ({self.line_word} {self.lines[row]})"
        return f"Column {name!r}, data row {row + 1}{line}"


def unique_names(headers: Iterable[str]) -> tuple[list[str], tuple[str, ...]]:
    """A distinct name for each column, and notes on those that had to change."""
    typed = [_tidy_name(header) for header in headers]
    taken, seen = set(typed), set()
    names, notes = [], []
    for position, header in enumerate(typed, 1):
        name = header
        if not header or header in seen:
            stem = header or (ROW_NAMES if position == 1 else f"column_{position}")
            name = free_name(stem, taken)
            problem = f"repeats the name {header!r}" if header else "has no name"
            notes.append(f"Column {position} {problem}, and is called {name!r}.")
        seen.add(header)
        taken.add(name)
        names.append(name)
    return names, tuple(notes)


def free_name(stem: str, taken: set[str]) -> str:
    name, copy = stem, 1
    while name in taken:
        copy += 1
        name = f"{stem}_{copy}"
    return name


def _tidy_name(name: str) -> str:
    return " ".join(tidy(name).split())


def reader(module: str, what: str) -> Any:
    """The module, or an error that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {what} needs the extra bayesfmr[files]: run "
            'pip install ".[files]" in the clone, or pip install '
            f"{module.replace('_', '-')}. Or save the table as CSV, xlsx or Parquet."
        ) from None
