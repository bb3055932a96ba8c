"""How people spell numbers, dates and missing cells, and a column as numbers or as categories.

The patterns suit both `re` and pyarrow.
"""

import datetime
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesfmr.core.errors import DataError
from bayesfmr.data.levels import level_key, tidy
from bayesfmr.data.missing import MISSING_WORDS
from bayesfmr.io.tables.sheet import Sheet

_MISSING = MISSING_WORDS | {""}
# These can be real categories, but never numbers.
NO_NUMBER = frozenset({"none", "missing", "-", "--", "---", "–", "—", "-nan"})
_MISSING_NUMBER = _MISSING | NO_NUMBER
NO_ANSWER = re.compile(
    r"(do ?n.?t|do not|can.?t|cannot) (know|say|choose|remember).*|dk\b.*|refus(ed|al).*|declined"
    r"|no (answer|response|opinion)|not (applicable|asked|answered|stated|ascertained|sure)"
    r"|prefer not.*|inapplicable|does not apply|missing|skipped|unknown|unsure",
    re.IGNORECASE,
)
_FORMULA = r"^'*(?:[\s\x00]*[=+@-]\s*\S|[\t\r])"
_SIGNED_NUMBER = r"^'* *[+-][$€£]?[0-9.,][0-9., ]*([eE][+-]?[0-9]+)?[%€]? *$"


def _number_pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
INFINITY = r"(?i:[+-]?(?:inf|infinity|∞))"
LEADING_ZERO = r"0[0-9]+"
DURATION = r"-?[0-9]+:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?"

_POINT, _COMMA = re.compile(NUMBER["."]), re.compile(NUMBER[","])


def plain_number(text: str) -> str:
    """Typographic digits, spaces and minus signs in their ASCII form."""
    # Full compatibility folding would turn 10² into 102.
    text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), tidy(text))
    text = re.sub("[\xa0\u2009\u202f]", " ", text)
    text = re.sub("[−–](?=[0-9.,])", "-", text)
    return re.sub(r"^\(([0-9][0-9., ]*)\)$|^([0-9][0-9., ]*)-$", r"-\1\2", text)


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING_NUMBER


def is_number(text: str) -> bool:
    plain = plain_number(text)
    return bool(_POINT.fullmatch(plain) or _COMMA.fullmatch(plain) or re.fullmatch(INFINITY, plain))


def is_word(text: str) -> bool:
    return not is_missing(text) and not is_number(text)


def readings(text: str) -> list[float]:
    """The values that `text` has under either decimal mark."""
    plain = re.sub("[ '’]", "", plain_number(text))
    point = [plain.replace(",", "")] if _POINT.fullmatch(plain) else []
    comma = [plain.replace(".", "").replace(",", ".")] if _COMMA.fullmatch(plain) else []
    return [float(number) for number in point + comma]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the telling cells use. 1,5 and 0.125 tell; 1,234 does not."""
    balance = 0
    for cell in cells:
        plain = cell.strip() if cell.isascii() else plain_number(cell)
        balance += bool(_POINT.fullmatch(plain)) - bool(_COMMA.fullmatch(plain))
    return None if balance == 0 else "." if balance > 0 else ","


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    """A column's values, NaN at missing cells and at the `bad` cells, which are not numbers.

    `decimal` is the mark that was used. `doubtful` is a row that the other mark would read
    differently, where nothing in the column itself tells the two apart.
    """

    values: np.ndarray
    bad: np.ndarray
    decimal: str = "."
    doubtful: int | None = None

    @property
    def mostly_numbers(self) -> bool:
        return bool((~np.isnan(self.values)).sum() >= max(1, self.bad.sum()))


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of any type as text, with "" for null."""
    if pa.types.is_duration(column.type):  # as a bare number it would pass for a measurement
        spans = column.cast(pa.duration("us"), safe=False).to_pylist()
        column = pa.chunked_array([[s if s is None else clock(s) for s in spans]], pa.string())
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:
        cells = [None if value is None else str(value) for value in column.to_pylist()]
        text = pa.chunked_array([cells], pa.string())
    return text.fill_null("") if text.null_count else text


def clock(span: datetime.timedelta) -> str:
    """Hours, minutes and seconds, as in 30:00:00."""
    hours, rest = divmod(abs(span), datetime.timedelta(hours=1))
    return f"{'-' * (span.days < 0)}{hours:02}{str(rest).removeprefix('0')}"


def guarded(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """With an apostrophe before the text that a spreadsheet would run as a formula.

    Such text that already has apostrophes gets one more, so that `unguarded` restores it too.
    """
    return pc.if_else(_is_formula(text), pc.binary_join_element_wise("'", text, ""), text)


def unguarded(text: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pc.any(marked := pc.starts_with(text, "'")).as_py():
        return text
    return pc.if_else(pc.and_(marked, _is_formula(text)), pc.utf8_slice_codeunits(text, 1), text)


def _is_formula(text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.and_not(*(pc.match_substring_regex(text, p) for p in (_FORMULA, _SIGNED_NUMBER)))


def matches(text: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy()


def read_numbers(sheet: Sheet, name: str) -> ParsedColumn:
    column = sheet.cells[name]
    none_bad = np.zeros(len(column), bool)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return ParsedColumn(column.cast(pa.float64(), safe=False).to_numpy(), none_bad)
    text = pc.utf8_trim_whitespace(as_text(column))
    words = pa.array([*_MISSING_NUMBER, *map(str.lower, sheet.missing)])
    missing = pc.is_in(pc.utf8_lower(text), words).to_numpy()
    if sheet.decimal == ".":
        with suppress(pa.ArrowInvalid):
            return ParsedColumn(_floats(text, ~missing), none_bad)
    if pc.any(pc.match_substring_regex(text, r"[^ -~]|^\(|-$")).as_py():
        text = map_distinct(text, plain_number)
    text = _without_shared_unit(text, missing)
    point, comma = matches(text, NUMBER["."]), matches(text, NUMBER[","])
    balance = int(point.sum()) - int(comma.sum())
    decimal = (sheet.decimal or ".") if balance == 0 else "." if balance > 0 else ","
    valid = point if decimal == "." else comma
    either_way = np.flatnonzero(point & comma & matches(text, ".*[.,][0-9]{3}"))
    doubtful = int(either_way[0]) if balance == 0 and len(either_way) else None
    values = _floats(with_decimal_point(text, decimal), valid)
    values = np.where(matches(text, INFINITY), np.inf, values)
    values[missing] = np.nan
    return ParsedColumn(values, np.isnan(values) & ~missing, decimal, doubtful)


def checked_numbers(sheet: Sheet, name: str, numbers: ParsedColumn, notes: list[str]) -> np.ndarray:
    """The column's values, once every cell is known to be a finite number or missing."""
    wrong = np.flatnonzero(numbers.bad | np.isinf(numbers.values))
    if len(wrong):
        row = int(wrong[0])
        others = f" (nor are {len(wrong) - 1} more cells there)" if len(wrong) > 1 else ""
        raise DataError(
            f"{sheet.place(row, name)}: {str(sheet.cells[name][row])!r} is not a "
            f"{'number' if numbers.bad[row] else 'finite number'}{others}. "
            "Correct or empty the cell, or leave the column out with --columns."
        )
    if numbers.doubtful is not None:
        row = numbers.doubtful
        cell = f"{sheet.place(row, name)}: {str(sheet.cells[name][row])!r}"
        if sheet.decimal is None:
            raise DataError(
                f"{cell} could have a decimal mark or a thousands mark. "
                "Name the file's decimal mark: --decimal '.' or --decimal ','."
            )
        if numbers.decimal not in str(sheet.cells[name][row]):
            notes.append(f"{cell} is read as {numbers.values[row]:.0f}. If not, give --decimal.")
    return numbers.values


def with_decimal_point(text: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    """Numbers with no thousands marks, and a point for `decimal`."""
    text = pc.replace_substring_regex(text, "[ '’,]" if decimal == "." else "[ '’.]", "")
    return pc.replace_substring(text, ",", ".")


def read_categories(sheet: Sheet, name: str, kept: Collection[str] = ()) -> np.ndarray:
    """Trimmed text, with None where missing. Any spelling of a whole number becomes its digits.

    The `kept` words are levels, although they usually mean "missing". The numbers among them are
    recognised under another decimal mark or thousands mark too.
    """
    spelt = {readings(text)[0]: text for text in sorted(map(str, kept)) if readings(text)}
    side = -1 if spelt and read_numbers(sheet, name).decimal == "," else 0

    def category(cell: str) -> str | None:
        cell, key = tidy(cell), level_key(plain_number(cell))
        if cell.lower() in _MISSING and cell not in kept:
            return None
        if spelt and cell not in kept and not cell.isdigit() and (values := readings(cell)):
            cell = spelt.get(values[side], cell)
        return str(key) if isinstance(key, int) else cell

    return map_distinct(as_text(sheet.cells[name]), category).to_numpy()


def _floats(text: pa.ChunkedArray, valid: np.ndarray) -> np.ndarray:
    if not valid.all():
        text = pc.if_else(valid, text, None)
    return text.cast(pa.float64()).to_numpy()


def map_distinct(text: pa.ChunkedArray, change: Callable[[str], str | None]) -> pa.ChunkedArray:
    distinct = text.unique()
    changed = pa.array(map(change, distinct.to_pylist()), pa.string())
    return pa.chunked_array([changed]).take(pc.index_in(text, distinct))


def _without_shared_unit(text: pa.ChunkedArray, missing: np.ndarray) -> pa.ChunkedArray:
    """Drop a per cent or currency sign that most cells carry; cells without it become bad."""
    for sign in "%$€£":
        signed = pc.match_substring(text, sign).to_numpy()
        if signed.sum() > (~missing).sum() / 2:
            bare = pc.replace_substring_regex(text, f"^(-?)[{sign}] ?| ?[{sign}]$", r"\1")
            return pc.if_else(signed, bare, "")
    return text
