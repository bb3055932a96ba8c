"""CSV and its relatives to a grid: pyarrow for regular rows, the csv module for the rest.

`pandas.read_csv` loses each row's line and number of fields, which the messages and the search for
the table need. `csv.Sniffer` misses the separator beside decimal commas and in ragged rows.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayesfmr.core import limits
from bayesfmr.core.errors import DataError, some
from bayesfmr.io.tables.cells import NUMBER, is_missing, is_number, unguarded
from bayesfmr.io.tables.layout import find_table
from bayesfmr.io.tables.sheet import Grid

_HEAD_ROWS = 200  # read by the csv module, which allows titles of any width
_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
# The comma and the space also occur inside values, so they lose ties.
_CANDIDATES = "\t;|,"
_NO_SEPARATOR = "\x1f"


def read_delimited(
    data: bytes, separator: str | None, decimal: str | None, header: bool | None, notes: list[str]
) -> tuple[Grid, str]:
    """The grid of UTF-8 `data`, and the separator that was used."""
    data, declared = _without_wrapping(data, notes)
    # Process-wide, but it only lifts a cap that a long text cell would hit.
    csv.field_size_limit(2**31 - 1)
    if separator := separator or declared:
        separator = _named_separator(separator)
    else:
        separator = _detect_separator(list(islice(_lines(data), _HEAD_ROWS)), decimal, notes)

    multiline: list[int] = []
    records = _records(_lines(data), separator, multiline)
    head = Grid.from_rows(islice(records, _HEAD_ROWS))
    rest = None
    if len(head.lines) == _HEAD_ROWS and not multiline:
        if (lines := data.count(b"\n") + (not data.endswith(b"\n"))) > limits.ROWS:
            above = find_table(head, header, [])[1][0]
            titles = np.count_nonzero(head.widths[:above])
            limits.check_shape(lines - data.count(b"\n\n") - int(titles), 1)
        rest = _regular_rest(data, separator, int(head.widths[-10:].max()))
    grid = head.joined(rest or Grid.from_rows(records))
    if multiline:
        notes.append(f"A quoted cell runs over several lines from line {some(multiline)}.")
    return replace(grid, columns=[*map(unguarded, grid.columns)]), separator


def _without_wrapping(data: bytes, notes: list[str]) -> tuple[bytes, str | None]:
    """Plain line ends. A code fence and Excel's sep= line are blanked, to keep line numbers."""
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")
    if fenced := re.fullmatch(rb"```\w*(\n.*\n)```\s*", data, re.DOTALL):
        notes.append("Skipped the code fence around the table.")
        data = fenced[1]
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*(?=\n)', data, re.IGNORECASE):
        return data[declared.end() :], declared[1].decode()
    return data, None


def _lines(data: bytes) -> Iterator[str]:
    return (line.decode() for line in io.BytesIO(data))


def _records(
    lines: Iterable[str], separator: str, multiline: list[int]
) -> Iterator[tuple[int, list[str]]]:
    consumed: list[str] = []

    def feed() -> Iterator[str]:
        for line in lines:
            consumed.append(line)
            # Between spaces, the mark of a commented header would count as a field.
            yield re.sub("^# +", "#", line.strip()) + "\n" if separator == " " else line
        consumed.append("")  # only an open quote reads past the last line within a record

    number = 1
    for row in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
        if len(consumed) > 1:
            _check_quotes(consumed, separator, number)
            multiline.append(number)
        yield number, row if len(row) > 1 or consumed[0].strip() else []
        number += len(consumed)
        consumed.clear()


def _check_quotes(record: list[str], separator: str, number: int) -> None:
    """A stray quote swallows the rows after it, so a record of several lines must be exact."""
    try:
        list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise DataError(
            f"Line {number} opens a quote that is not closed: {record[0].strip()[:60]!r}. "
            "Close or remove the quote."
        ) from error


def _regular_rest(data: bytes, separator: str, width: int) -> Grid | None:
    """The lines after the head, if each is one row of `width` fields."""
    start, end = sum(map(len, islice(io.BytesIO(data), _HEAD_ROWS))), len(data)
    while end > start and data[end - 1] == ord("\n"):
        end -= 1
    open_quote = data.count(b'"', start) % 2
    irregular = (b"\n\n", separator.encode() + b' "', b'\n "' if width > 1 else b"\n ")
    if separator == " " or not width or open_quote or end == start:
        return None
    if any(data.find(sign, start - 1, end) >= 0 for sign in irregular):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start, end - start)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    count = table.num_rows
    if count != data.count(b"\n", start, end) + 1:
        return None
    return Grid(table.columns, _HEAD_ROWS + 1 + np.arange(count), np.full(count, width))


def _named_separator(option: str) -> str:
    separator = _NAMES.get(option.lower(), option)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise DataError(
            f"--separator {option!r} is not usable. Give one character, or tab or space."
        )
    return separator


def _detect_separator(lines: list[str], decimal: str | None, notes: list[str]) -> str:
    """The separator that splits most of `lines`, and most evenly."""
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    if not lines:
        return ","
    scores = {separator: _score(lines, separator) for separator in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    if _score(lines, " ") > scores[best] and _is_spaced(lines):
        return " "
    if scores[best][0] < 0.5 and not _split(lines[:1], best)[0][1:]:
        best = ","
    if best == "," and _is_one_column_with_commas(lines, decimal, notes):
        return _NO_SEPARATOR
    return best


def _split(lines: list[str], separator: str) -> list[list[str]]:
    trimmed = (line.strip(" ") for line in lines)
    return list(csv.reader(trimmed, delimiter=separator, skipinitialspace=True))


def _score(lines: list[str], separator: str) -> tuple[float, float]:
    rows = _split(lines, separator)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return widths.total() / len(rows), max(widths.values(), default=0) / len(rows)


def _is_spaced(lines: list[str]) -> bool:
    """Spaces separate numbers and quoted fields; bare words are more likely one phrase."""
    body = lines[len(lines) // 2 :]
    if all(line.startswith('"') for line in body) and _score(body, " ")[0] == 1:
        return True
    if all(is_number(line) for line in body) and len(lines[0].split()) == 1:
        return False  # 1 234 under a one-word header
    cells = [cell for row in _split(body, " ") for cell in row]
    numbers = sum(is_number(cell) and not cell.endswith(",") for cell in cells)
    return _score(body, " ")[0] == 1 and numbers >= len(cells) / 2


def _is_one_column_with_commas(lines: list[str], decimal: str | None, notes: list[str]) -> bool:
    """Whether 1,5 is one number, or two fields."""
    number = re.compile(NUMBER[","])
    cells = [line.strip() for line in lines if not is_missing(line.strip())]
    start = next((at for at, cell in enumerate(cells) if number.fullmatch(cell)), len(cells))
    heading, body = cells[:start], cells[start:]
    if not any("," in cell for cell in body) or any("," in line for line in heading[-1:]):
        return False
    if any("," in cell and not number.fullmatch(cell) for cell in body):
        return False
    if decimal == "," or not all("," in cell for cell in body):
        return True
    if [cell.partition(",")[0] for cell in body] == [str(at + 1) for at in range(len(body))]:
        return False  # row numbers
    if heading:
        notes.append(f"{body[0]!r} is read as one number. If it is two, give --separator ','.")
    else:
        notes.append(f"{body[0]!r} is read as two numbers. If it is one, give --decimal ','.")
    return bool(heading)
