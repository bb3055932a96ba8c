"""A sheet and the columns added to it, to CSV, TSV, xlsx or Parquet."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from bayesfmr.core.errors import DataError, listing, some
from bayesfmr.data.missing import MISSING_WORDS
from bayesfmr.io.tables import cells
from bayesfmr.io.tables.paths import PathLike, atomic_path, check_table_suffix
from bayesfmr.io.tables.sheet import DECLARED, Sheet, free_name
from bayesfmr.io.tables.workbook import check_fits_xlsx, write_xlsx

_ROWS_PER_BATCH = 50_000
_DIGITS = 6  # significant ones, so that a tiny error probability does not become 0


def check_writable(path: PathLike, sheet: Sheet) -> None:
    """Refuse, before the long work, a format that cannot hold `sheet`."""
    if check_table_suffix(path) == ".xlsx":
        check_fits_xlsx(sheet.cells)


def write_sheet(
    path: PathLike, sheet: Sheet, added: pd.DataFrame, encoding: str = "utf-8"
) -> tuple[str, ...]:
    """Write the sheet's columns, then `added` row for row. Returns notes on what had to change.

    The probabilities in `added` are rounded, and the sheet's own never are.
    """
    suffix = check_table_suffix(path)
    if len(added) != len(sheet):
        raise DataError(f"Cannot add {len(added)} rows of results to {len(sheet)} rows of data.")
    names, notes = _joined_names(sheet.names, [str(name) for name in added.columns])
    own = [_for_output(sheet, name, typed=suffix in (".xlsx", ".parquet")) for name in sheet.names]
    table = pa.table(own + [pa.array(column) for _, column in _rounded(added).items()], names=names)
    with atomic_path(path) as temporary:
        if suffix == ".xlsx":
            write_xlsx(temporary, table, sheet.workbook_values)
        elif suffix == ".parquet":
            declared = {key: getattr(sheet, key) for key in ("orders", "kinds", "suspects")}
            table = table.replace_schema_metadata({DECLARED: json.dumps(declared)})
            pyarrow.parquet.write_table(table, temporary)
        else:
            _write_delimited(temporary, table, "\t" if suffix == ".tsv" else ",", encoding)
    if suffix != ".parquet" and (lost := [n for n in sheet.names if _needs_declaring(sheet, n)]):
        notes += (
            f"{suffix} cannot hold what the input declares about {listing(lost, 10)}, such as the "
            "order of a rating. To analyse the output as the input was, write .parquet.",
        )
    return notes


def _needs_declaring(sheet: Sheet, name: str) -> bool:
    """Whether the column's cells alone would be read in another way."""
    kind, column = sheet.kinds.get(name), sheet.cells[name]
    if kind is None and name not in sheet.orders:
        return False
    if kind == "ordinal" or pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return True
    return any(str(level).lower() in MISSING_WORDS for level in cells.as_text(column).unique())


def _rounded(frame: pd.DataFrame) -> pd.DataFrame:
    """Its probabilities to a few significant digits. By way of text, they print that short too."""
    frame = frame.copy(deep=False)
    for position, (name, column) in enumerate(frame.items()):
        if "probability" in str(name):
            frame.isetitem(position, [float(f"{value:.{_DIGITS}g}") for value in column.tolist()])
    return frame


def _joined_names(own: list[str], added: list[str]) -> tuple[list[str], tuple[str, ...]]:
    names, clashes = list(own), []
    for name in added:
        names.append(free_name(f"bayesfmr_{name}", {*names, *added}) if name in names else name)
        if names[-1] != name:
            clashes.append((name, names[-1]))
    if not clashes:
        return names, ()
    (name, renamed), *others = clashes
    note = f"The input has a column {name!r}, so the new one is {renamed!r}."
    rest = f" Likewise {some((repr(old) for old, _ in others), 20)}." if others else ""
    return names, (note + rest,)


def _for_output(sheet: Sheet, name: str, typed: bool) -> pa.ChunkedArray:
    """Cells as typed, but with the output's decimal point; numbers if the format has them."""
    column = sheet.cells[name]
    if sheet.lines is None:
        return column
    marks = "[0-9][.,][0-9]" if sheet.decimal == "," else "[0-9],[0-9]"
    if not typed and not pc.any(pc.match_substring_regex(column, marks)).as_py():
        return column
    numbers = cells.read_numbers(replace(sheet, missing=()), name)
    if not numbers.mostly_numbers or (numbers.doubtful is not None and sheet.decimal is None):
        return column
    text = pc.utf8_trim_whitespace(column)
    if not typed:
        if numbers.decimal == ".":
            return column
        plain = cells.map_distinct(text, cells.plain_number)
        return pc.if_else(np.isnan(numbers.values), column, cells.with_decimal_point(plain, ","))
    # A float would lose leading zeros, a dialling plus, a unit, and digits past the fifteenth.
    lossy = rf"{cells.LEADING_ZERO}|\+[0-9 ]+|-?[0-9]{{16,}}|.*[%$€£].*"
    levels = pc.is_in(pc.utf8_lower(text), pa.array([*cells.NO_NUMBER]))  # None, beside 1 and 2
    if numbers.bad.any() or cells.matches(text, lossy).any() or pc.any(levels).as_py():
        return column
    values = pa.chunked_array([pa.array(numbers.values, from_pandas=True)])
    whole = cells.matches(text, "-?[0-9]+").sum() == len(values) - values.null_count
    return values.cast(pa.int64()) if whole else values


def _write_delimited(path: Path, table: pa.Table, separator: str, encoding: str) -> None:
    """pyarrow's writer quotes all text; pandas is no faster, and cannot quote a leading space."""
    with path.open("w", encoding=encoding, newline="") as file:
        header = _fields(pa.chunked_array([table.column_names]), separator)
        file.write(separator.join(header.to_pylist()) + "\n")
        for start in range(0, table.num_rows, _ROWS_PER_BATCH):
            batch = table.slice(start, _ROWS_PER_BATCH)
            fields = [_fields(column, separator) for column in batch.columns]
            lines = pc.binary_join_element_wise(*fields, separator).to_pylist()
            file.writelines((line or '""') + "\n" for line in lines)


def _fields(column: pa.ChunkedArray, separator: str) -> pa.ChunkedArray:
    text = cells.as_text(column)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return text
    text = cells.guarded(text)
    # Semicolons and tabs are quoted too, as a spreadsheet may split on them.
    special = pc.match_substring_regex(text, f'[{separator};\t"\r\n]|^ ')
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(special, quoted, text)
