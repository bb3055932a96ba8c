"""Reading one worksheet of a workbook, and writing an xlsx in which no text becomes a formula.

pandas would read an uncomputed formula as a missing cell, and write "=1+1" as a formula.
"""

import datetime
import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bayesfmr.core.errors import DataError, some
from bayesfmr.io.tables.cells import as_text, clock
from bayesfmr.io.tables.sheet import Grid, reader

Values = list[list[Any]]

MAX_ROWS = 1_048_575
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_767

_CONTROL = "[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\ufffe\uffff]"
_ESCAPED = "_(?=x[0-9A-Fa-f]{4}_)|\r"  # xlsx reads _x0041_ as A, and XML drops a carriage return
_REMEDY = "Write .csv or .parquet instead."


def read_workbook(
    data: bytes, sheet: str | int | None, decimal: str, notes: list[str]
) -> tuple[Grid, Values]:
    """The chosen worksheet as text, with numbers in the mark `decimal`, and as typed values."""
    kind = workbook_kind(data)
    values = _xlsx(data, sheet, notes) if kind == "xlsx" else _xls_or_ods(data, sheet, notes)
    width = max(map(len, values), default=0)
    for row in values:
        row.extend([None] * (width - len(row)) if row else [])
    text = ([_text(value, decimal) for value in row] for row in values)
    return Grid.from_rows(enumerate(text, 1), "worksheet row"), values


def workbook_kind(data: bytes) -> str | None:
    """By its first bytes. A password-protected xlsx file looks like an xls."""
    if data.startswith(b"PK\x03\x04"):
        return "ods" if b"opendocument.spreadsheet" in data[:200] else "xlsx"
    return "xls" if data.startswith(b"\xd0\xcf\x11\xe0") else None


def _xlsx(data: bytes, sheet: str | int | None, notes: list[str]) -> Values:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            worksheet = _choose(book.worksheets, sheet, notes)
            values = _values(worksheet)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            _check_formulas(formulas[worksheet.title], worksheet, values)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets zip, XML and lookup errors through
        raise DataError(
            f"The file is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    return [[_unescaped(v) if isinstance(v, str) else v for v in row] for row in values]


def _unescaped(text: str) -> str:
    """openpyxl leaves these two escapes in the text."""
    return re.sub("_x(005F|000D)_", lambda found: chr(int(found[1], 16)), text)


class _CalamineSheet:
    """A worksheet of an xls or ods file, with the part of openpyxl's interface that is used."""

    def __init__(self, book: Any, about: Any) -> None:
        self._book, self.title = book, about.name
        self.sheet_state = str(about.visible).rpartition(".")[2].lower()

    def reset_dimensions(self) -> None:
        """Calamine goes by the cells, and not by a declared size."""

    def iter_rows(self, values_only: bool) -> Iterator[list[Any]]:
        rows = self._book.get_sheet_by_name(self.title).to_python(skip_empty_area=False)
        return ([None if value == "" else value for value in row] for row in rows)


def _xls_or_ods(data: bytes, sheet: str | int | None, notes: list[str]) -> Values:
    calamine = reader("python_calamine", "xls and ods workbooks")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [_CalamineSheet(book, about) for about in book.sheets_metadata]
        return _values(_choose(sheets, sheet, notes))
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in its Rust code is no Exception
        raise DataError(
            f"The file is damaged, password-protected or no {workbook_kind(data)} workbook "
            f"({error}). Save it again as xlsx or CSV."
        ) from error


def _choose(worksheets: list[Any], wanted: str | int | None, notes: list[str]) -> Any:
    titles = some((repr(worksheet.title) for worksheet in worksheets), 20)
    if wanted is not None:
        by_name = {str(at): worksheet for at, worksheet in enumerate(worksheets, 1)}
        by_name |= {worksheet.title.strip().casefold(): worksheet for worksheet in worksheets}
        if (name := str(wanted).strip().casefold()) not in by_name:
            raise DataError(f"There is no sheet {wanted!r}. Give --sheet one of {titles}.")
        return by_name[name]
    if len(worksheets) == 1:
        return worksheets[0]
    visible = [each for each in worksheets if each.sheet_state == "visible"] or worksheets
    sizes = [_table_size(worksheet) for worksheet in visible]
    # The first sheet that is more than a cover page or a few notes.
    chosen = next(each for each, size in zip(visible, sizes, strict=True) if size > max(sizes) / 3)
    notes.append(f"Read sheet {chosen.title!r} of {titles}. For another, give --sheet.")
    return chosen


def _table_size(worksheet: Any) -> int:
    rows = _values(worksheet, limit=30)
    return 1 + sum(min(5, sum(value is not None for value in row)) for row in rows)


def _values(worksheet: Any, limit: int | None = None) -> Values:
    worksheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows off
    rows = [list(row) for row in islice(worksheet.iter_rows(values_only=True), limit)]
    for row in rows:
        while row and row[-1] in (None, ""):
            row.pop()
    return rows


def _check_formulas(formulas: Any, results: Any, values: Values) -> None:
    """A formula that no spreadsheet has computed has no value, and would pass for missing."""
    formulas.reset_dimensions()
    for row, cells in zip(values, formulas.iter_rows(), strict=True):
        for at, cell in enumerate(cells):
            if cell.data_type == "f" and (at >= len(row) or row[at] is None):
                if results[cell.coordinate].data_type != "n":
                    return  # computed, to empty text
                raise DataError(
                    f"Cell {cell.coordinate} holds the formula {cell.value!r} with no result. "
                    "Open the workbook in a spreadsheet and save it again."
                )


def _text(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return clock(value)
    return re.sub("\r\n?", "\n", str(value))


def check_fits_xlsx(table: pa.Table) -> None:
    if table.num_rows > MAX_ROWS or table.num_columns > MAX_COLUMNS:
        raise DataError(
            f"xlsx holds at most {MAX_ROWS:,} data rows and {MAX_COLUMNS:,} columns, and this "
            f"table has {table.num_rows:,} and {table.num_columns:,}. {_REMEDY}"
        )
    for name, column in zip(table.column_names, table.columns, strict=True):
        if re.search(_CONTROL, name) or len(name) > MAX_CHARACTERS:
            raise DataError(f"xlsx cannot hold the column name {name[:60]!r}. {_REMEDY}")
        if pa.types.is_primitive(column.type):
            continue
        text = as_text(column)
        # openpyxl cuts a long text short, and counts the characters of its escapes.
        longest = pc.replace_substring_regex(text, "_x|\r", "_x005F_x")
        too_long = pc.greater(pc.utf8_length(longest), MAX_CHARACTERS)
        problems = {
            "a control character": pc.match_substring_regex(text, _CONTROL),
            f"more than {MAX_CHARACTERS:,} characters": too_long,
        }
        for problem, found in problems.items():
            if (row := pc.index(found, True).as_py()) >= 0:
                raise DataError(
                    f"Column {name!r}, data row {row + 1} has {problem}, which xlsx cannot "
                    f"hold: {text[row].as_py()[:40]!r}. {_REMEDY}"
                )


def write_xlsx(path: Path, table: pa.Table, originals: Mapping[str, Sequence[Any]]) -> None:
    """Write `table`, taking a column from `originals` where it came from a workbook."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    check_fits_xlsx(table)
    book = Workbook(write_only=True)
    worksheet = book.create_sheet("clusters")

    def cell(value: Any) -> Any:
        if value is None or value == "":
            return None
        if isinstance(value, float) and math.isfinite(value) and float(f"{value:.16g}") != value:
            text, kind = repr(value), "n"  # openpyxl writes 16 digits, and a double has 17
        elif _is_native(value):
            return value
        else:
            text = clock(value) if isinstance(value, datetime.timedelta) else str(value)
            text, kind = re.sub(_ESCAPED, lambda found: f"_x{ord(found[0]):04X}_", text), "s"
        written = WriteOnlyCell(worksheet, text)
        written.data_type = kind  # openpyxl takes "=..." for a formula and "#N/A" for an error
        return written

    columns = [originals.get(name) or table[name].to_pylist() for name in table.column_names]
    # After a failed write, a stream or archive left open prints a traceback as it is collected.
    try:
        worksheet.append([cell(name) for name in table.column_names])
        for row in zip(*columns, strict=True):
            worksheet.append([cell(value) for value in row])
        worksheet.close()
    except OSError:
        with suppress(OSError, StopIteration):
            worksheet.close()
        raise
    book.save(archive := io.BytesIO())
    path.write_bytes(archive.getvalue())


def _is_native(value: Any) -> bool:
    """Whether a spreadsheet has a type that holds `value` without loss."""
    if isinstance(value, int):
        return abs(value) < 10**15
    if isinstance(value, float | Decimal):
        return math.isfinite(value) and type(value)(f"{float(value):.16g}") == value
    if getattr(value, "microsecond", 0) % 1000:  # a spreadsheet's clock stops at milliseconds
        return False
    if isinstance(value, datetime.date | datetime.time):
        return getattr(value, "tzinfo", None) is None and getattr(value, "year", 1900) >= 1900
    return isinstance(value, datetime.timedelta) and value.days >= 0
