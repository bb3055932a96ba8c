"""A file of any supported format to a sheet."""

import json
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from bayesfmr.core import limits
from bayesfmr.core.errors import DataError
from bayesfmr.data.columns import ROW_NAMES
from bayesfmr.data.levels import tidy
from bayesfmr.io.tables.cells import NO_ANSWER, decimal_mark, is_number
from bayesfmr.io.tables.delimited import read_delimited
from bayesfmr.io.tables.encoding import to_utf8
from bayesfmr.io.tables.labelled import labelled_format, read_labelled
from bayesfmr.io.tables.layout import find_table
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.io.tables.sheet import DECLARED, Sheet, unique_names
from bayesfmr.io.tables.workbook import read_workbook, workbook_kind

_DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
_UNSUPPORTED: dict[bytes | tuple[bytes, ...], str] = {
    b"\x1f\x8b": "compressed with gzip",
    b"**COMPRESSED**": "a SAS file from PROC CPORT",
    bytes(12) + b"\xc2\xea\x81\x63": "a SAS catalog of formats, with no rows",
    b"%PDF-": "a PDF",
    b"<?xml": "XML",
    (b"<!DOCTYPE", b"<html"): "a web page",
    (b'{"', b"[{"): "JSON",
}


def read_sheet(
    path: PathLike,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    missing: Collection[str] = (),
) -> Sheet:
    """Read delimited text, a workbook, Parquet, SPSS, Stata or SAS, told apart by content.

    "-" is standard input. Each option left as None is detected. `sheet` is a worksheet's name, or
    its number from 1. Codes in `missing` are blanked where value labels would hide them.
    """
    if decimal not in _DECIMAL_MARKS:
        raise DataError(f"--decimal must be '.' or ',', not {decimal!r}.")
    decimal = _DECIMAL_MARKS[decimal]
    data = _read_bytes(path)
    if workbook_kind(data):
        return _from_workbook(data, sheet, decimal, header)
    if sheet is not None:
        raise DataError(f"--sheet applies to workbooks, and {path} is not one.")
    if form := labelled_format(data):
        return read_labelled(data, form, encoding, missing)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:200]):
        return _from_parquet(data, decimal)
    for signature, description in _UNSUPPORTED.items():
        if data.startswith(signature):
            raise DataError(f"{path} is {description}. Save it as plain CSV, xlsx or Parquet.")

    notes: list[str] = []
    data = to_utf8(data, encoding, notes)
    grid, separator = read_delimited(data, separator, decimal, header, notes)
    del data
    cells, rows, _ = find_table(grid, header, notes)
    first = _first_cells(cells)
    decimal = decimal or decimal_mark(first)
    # Outside semicolon files, 1.234 has a decimal point. 1,234 stays open.
    if not decimal and separator in ",\t |" and any("." in c and is_number(c) for c in first):
        decimal = "."
    return Sheet(cells, tuple(notes), grid.lines[rows], decimal=decimal)


def _read_bytes(path: PathLike) -> bytes:
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error


def _first_cells(cells: pa.Table) -> list[str]:
    top = cells.slice(0, max(20, 20_000 // cells.num_columns))
    return [cell for column in top.columns for cell in column.to_pylist()]


def _from_workbook(
    data: bytes, sheet: str | int | None, decimal: str | None, header: bool | None
) -> Sheet:
    notes: list[str] = []
    grid, values = read_workbook(data, sheet, decimal or ".", notes)
    cells, rows, positions = find_table(grid, header, notes)
    typed = {
        name: [values[row][position] if values[row] else None for row in rows]
        for name, position in zip(cells.column_names, positions, strict=True)
    }
    if any(isinstance(value, float) for column in typed.values() for value in column):
        decimal = decimal or "."
    decimal = decimal or decimal_mark(_first_cells(cells))
    return Sheet(cells, tuple(notes), grid.lines[rows], grid.line_word, decimal, typed)


def _from_parquet(data: bytes, decimal: str | None) -> Sheet:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        limits.check_shape(file.metadata.num_rows, 1)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from error
    if not table.num_rows or not table.num_columns:
        raise DataError("There are no data rows in the Parquet file.")
    names, notes = unique_names(
        ROW_NAMES if name.startswith("__index_level_") else name for name in table.column_names
    )
    cells = pa.table(table.columns, names=names)
    return Sheet(cells, notes, decimal=decimal or ".", **_declared(table, names))


def _declared(table: pa.Table, names: list[str]) -> dict[str, Any]:
    """What a Parquet file says of its categories, as Arrow, pandas or `--out` wrote it."""
    own = json.loads((table.schema.metadata or {}).get(DECLARED, "{}"))
    orders, kinds, suspects = (own.get(key, {}) for key in ("orders", "kinds", "suspects"))
    # Arrow restores a dictionary of text, but not one of numbers.
    coded = {
        column.get("field_name"): column["metadata"]["ordered"]
        for column in (table.schema.pandas_metadata or {}).get("columns", ())
        if column["pandas_type"] == "categorical"
    }
    for name, field, column in zip(names, table.schema, table.columns, strict=True):
        if pa.types.is_dictionary(field.type) and field.type.ordered:
            levels = [tidy(str(level)) for level in column.combine_chunks().dictionary.to_pylist()]
            orders[name], kinds[name] = levels, "ordinal"
            suspects[name] = [*filter(NO_ANSWER.fullmatch, levels)]
        elif pa.types.is_dictionary(field.type) or field.name in coded:
            kinds[name] = "ordinal" if coded.get(field.name) else "categorical"
    orders = {name: tuple(levels) for name, levels in orders.items()}
    return {"orders": orders, "kinds": kinds, "suspects": suspects}
