"""The columns of a sheet that a model is fitted to, and why the others are left out."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesfmr.core.errors import DataError, listing, some
from bayesfmr.data.columns import (
    DATE,
    MAX_TEXT_LEVELS,
    Reason,
    is_design_variable,
    name_words,
    unfit_numbers,
)
from bayesfmr.data.levels import factorize, tidy
from bayesfmr.data.missing import MISSING_WORDS, without_codes
from bayesfmr.data.weights import is_count_name, is_tally
from bayesfmr.io.tables import cells
from bayesfmr.io.tables.sheet import Sheet
from bayesfmr.methods.catalogue import METHODS

Kind = Literal["numeric", "categorical"]

# With more distinct values than these, a column is a measurement, not an item.
MAX_NUMBER_LEVELS = 20

_CLASS = re.compile(
    r"(true |known |best )*(labels?|class|classes|target|cluster|truth|ground truth"
    r"|diagnosis|outcome|species|group)( (label|id|name))?( \d)?"
)
_FIRST_RESULT = re.compile(r"(bayesfmr )?(best (cluster|class)|error probability)( \d+)?")
_RESULT = re.compile(
    rf"bayesfmr .*|{_FIRST_RESULT.pattern}|(probability (\d+|noise|other)|cluster name"
    r"|to check|checked class|audit (class|reason))( \d+)?"
)
# Of the words for a missing cell, these are also names: North America, or a null allele.
_NAMES_TOO = frozenset({"na", "n/a", "n.a.", "null"})
_SURVEY_RECORD = re.compile(
    r"status|progress|finished|duration in seconds|ipaddress|location (latitude|longitude)"
    r"|distribution channel|user language|recipient .*|external reference"
)


class NoColumnsError(DataError):
    """No column suits the kind, though another kind may find some."""


@dataclass(frozen=True, eq=False)
class Columns:
    """The model's data, the reason for each column left out, and what was assumed."""

    frame: pd.DataFrame
    left_out: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def used(self) -> list[str]:
        return list(self.frame.columns)

    def left_out_as(self, code: str) -> list[str]:
        return [name for name, why in self.left_out.items() if getattr(why, "code", "") == code]


def choose_columns(
    sheet: Sheet,
    kind: Kind,
    *,
    requested: Sequence[str] | None = None,
    reserved: Iterable[str | None] = (),
    weights: Collection[str] = (),
) -> Columns:
    """The `requested` columns or, without them, all that suit `kind` and are not `reserved`.

    The frame holds doubles if numeric and text if categorical, with NaN or None where missing.
    It lacks the column of `weights`, too.
    """
    held_back = {
        sheet.find(name): "holds known classes, or an outside variable"
        for name in reserved
        if name is not None
    }
    held_back |= dict.fromkeys(weights, "holds the weights or the design")
    notes: list[str] = []
    left_out: dict[str, str] = {}
    if requested is None:
        used, left_out = _suitable(sheet, kind, held_back, notes)
        for name in () if weights else _tallies(sheet, used, held_back):
            used.pop(name, None)
            left_out[name] = f"looks like counts of the rows; if so, give --counts {name}"
    else:
        used = _requested(sheet, kind, requested, held_back, notes)
    frame = pd.DataFrame(used, dtype="float64" if kind == "numeric" else object)
    return Columns(frame, left_out, tuple(notes))


def unwanted_columns(sheet: Sheet, reserved: Iterable[str | None]) -> dict[str, str]:
    """Those that are no data by their names alone, each with the reason."""
    by_name = {name: why for name in sheet.names if (why := _reason_by_name(name, sheet.names))}
    results = dict.fromkeys(_earlier_results(sheet), "looks like the result of an earlier run")
    held_back = (sheet.find(name) for name in reserved if name is not None)
    return (
        by_name | results | dict.fromkeys(held_back, "holds known classes, or an outside variable")
    )


def _tallies(sheet: Sheet, used: dict[str, np.ndarray], held_back: Collection[str]) -> list[str]:
    """A column that seems to say how often each of the distinct rows occurs."""
    for name in sheet.names:
        if is_count_name(name) and name not in held_back:
            others = pd.DataFrame({other: used[other] for other in used if other != name})
            if is_tally(cells.read_numbers(sheet, name).values, others):
                return [name]
    return []


def class_column(sheet: Sheet, name: str, checked: bool = False, like: Iterable = ()) -> pd.Series:
    """Known classes as trimmed text, with None where missing. Those in `like` are classes here too.

    A number among the user's codes is meant for the data, and may well be a class. It counts only
    where nothing else marks the rows that were not `checked`.
    """
    name = sheet.find(name)
    levels = cells.read_categories(sheet, name, {*_names_like_missing(sheet, name), *like})
    numbers_too = checked and not _any_filled(sheet, pd.isna(levels))
    codes = tuple(code for code in sheet.missing if numbers_too or not cells.is_number(code))
    classes = without_codes(pd.DataFrame({name: levels}, dtype=object), (codes,))[name]
    return classes.where(classes.notna(), None)


def _names_like_missing(sheet: Sheet, name: str) -> set[str]:
    """The words such as NA that are levels of this column, and not missing cells.

    A value label or a declared category is a level. So is one such word among other words, if
    empty cells show that the column has another way to say "missing".
    """
    text = pc.utf8_trim_whitespace(cells.as_text(sheet.cells[name]))
    seen, codes = set(map(tidy, text.unique().to_pylist())), set(map(str.lower, sheet.missing))
    words = {word for word in seen if word.lower() in MISSING_WORDS - codes}
    if not words or name in sheet.orders or name in sheet.kinds:
        return words
    words = {word for word in words if word.lower() in _NAMES_TOO}
    if len(words) != 1 or not any(map(cells.is_word, seen)):
        return set()
    return words if _any_filled(sheet, pc.equal(text, "").to_numpy()) else set()


def _any_filled(sheet: Sheet, rows: np.ndarray) -> bool:
    """Whether these rows hold anything. One that is empty throughout shows nothing of a column."""
    own = sheet.cells.drop_columns([*_earlier_results(sheet)]).filter(rows)
    return any(cells.matches(cells.as_text(column), r"(?s).*\S.*").any() for column in own.columns)


def missing_word_notes(sheet: Sheet, columns: Mapping[str, pd.Series]) -> list[str]:
    """What became of the cells that may or may not mean "missing", in columns as they were read."""
    dropped, kept = defaultdict(list), defaultdict(list)
    for name, column in columns.items():
        absent = cells.as_text(sheet.cells[name].filter(column.isna().to_numpy()))
        for word in sorted(set(map(tidy, absent.unique().to_pylist())) - {""}):
            spelling = word.lower() == "none" or (
                column.dtype.kind != "f" and word.lower() in _NAMES_TOO
            )
            dropped[word, spelling and word not in sheet.missing].append(name)
        for word in () if column.dtype.kind == "f" else column.dropna().unique():
            if str(word).lower() in MISSING_WORDS:
                kept[word].append(name)
    return [
        f"Read {word!r} as missing in {listing(names, 10)}."
        + " If it is a name, spell it another way." * doubtful
        for (word, doubtful), names in sorted(dropped.items())
    ] + [
        f"Read {word!r} as a name in {listing(names, 10)}, since the file marks missing cells "
        f"in another way. If it means missing, give --missing={word}."
        for word, names in sorted(kept.items())
    ]


def is_item(sheet: Sheet, name: str) -> bool:
    """Whether the categorical family would take the column by its contents."""
    return not isinstance(_values_or_reason(sheet, name, "categorical", []), str)


def _requested(
    sheet: Sheet, kind: Kind, requested: Sequence[str], held_back: dict[str, str], notes: list[str]
) -> dict[str, np.ndarray]:
    if not requested:
        raise NoColumnsError("--columns names no column.")
    used = {}
    for name in map(sheet.find, requested):
        if name in used:
            raise DataError(f"--columns names {name!r} twice.")
        if name in held_back:
            raise DataError(
                f"Column {name!r} {held_back[name]}, so it cannot also be in --columns."
            )
        if kind == "numeric":
            used[name] = cells.checked_numbers(sheet, name, cells.read_numbers(sheet, name), notes)
        else:
            used[name] = cells.read_categories(sheet, name, _names_like_missing(sheet, name))
        if pd.isna(used[name]).all():
            raise DataError(f"Column {name!r} is empty. Take it out of --columns.")
    return used


def _suitable(
    sheet: Sheet, kind: Kind, held_back: dict[str, str], notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    used, left_out, unwanted = {}, {}, unwanted_columns(sheet, ()) | held_back
    for name in sheet.names:
        outcome = unwanted.get(name) or _values_or_reason(sheet, name, kind, notes)
        if isinstance(outcome, str):
            left_out[name] = outcome
        else:
            used[name] = outcome
    if not used:
        reasons = some((f"{name!r} ({reason})" for name, reason in left_out.items()), 8)
        other = "categorical" if kind == "numeric" else "gaussian"
        raise NoColumnsError(
            f"No column holds {kind} data: left out {reasons}. Name columns with --columns, "
            f"try --family {other}, or give --separator if the fields were not split."
        )
    return used, left_out


def _values_or_reason(sheet: Sheet, name: str, kind: Kind, notes: list[str]) -> np.ndarray | str:
    if sheet.kinds.get(name) == "date":
        return "dates or times"
    numbers = cells.read_numbers(sheet, name)
    if reason := _reason_by_content(name, sheet.cells[name], numbers):
        return reason
    if kind == "categorical":
        values = cells.read_categories(sheet, name, _names_like_missing(sheet, name))
        return _reason_against_categories(len(factorize(values)[1]), numbers) or values
    if numbers.mostly_numbers:
        return cells.checked_numbers(sheet, name, numbers, notes)
    example = str(sheet.cells[name][numbers.bad.argmax()]).strip()[:30]
    return Reason(f"text, such as {example!r}", "text")


def _earlier_results(sheet: Sheet) -> set[str]:
    """The columns that a command has added. Some of their names are also those of real data."""
    firsts = [name for name in sheet.names if _FIRST_RESULT.fullmatch(name_words(name))]
    expected = {"reason"} if firsts else set()
    for name in (name for name in firsts if "class" in name):
        expected |= {f"probability_{c}" for c in cells.as_text(sheet.cells[name]).unique()}
    # Where one of ours had to take the prefix, the plain name was there before it.
    expected -= {name.removeprefix("bayesfmr_") for name in sheet.names if name not in expected}
    methods, found, after = set(map(name_words, METHODS)), set(), False
    for name in sheet.names:
        words, after = name_words(name), after or name in firsts
        follows = after and re.match("reason$|probability_", name)
        by_method = re.sub(r"^error probability | \d+$", "", words) in methods and "error" in words
        if _RESULT.fullmatch(words) or follows or by_method or name in expected:
            found.add(name)
        elif re.sub(r" \d+$", "", words) in methods:
            labels = pd.Series(cells.read_numbers(sheet, name).values).dropna()
            if labels.min() in (-1, 0) and not (labels % 1).any():
                found.add(name)
    return found


def _reason_by_name(name: str, names: list[str]) -> str | None:
    """A reason that holds whatever the column contains. `names` are those of all columns."""
    words = name_words(name)
    if _CLASS.fullmatch(words):
        return "looks like known classes; score against it with --truth, or use it with --columns"
    if is_design_variable(name):
        return (
            "looks like a sampling weight or a stratum; give it to --survey-weights, --counts, "
            "--strata or --psu, or use it as data with --columns"
        )
    if _SURVEY_RECORD.fullmatch(words) and "Duration (in seconds)" in names:
        return "recorded by the survey software"
    if re.fullmatch("(remark|comment|note|description)s?", words):
        return "free text"
    return None


def _reason_by_content(
    name: str, column: pa.ChunkedArray, numbers: cells.ParsedColumn
) -> str | None:
    """Why the column suits no family, if it does not."""
    values = numbers.values[~np.isnan(numbers.values)]
    if not len(values) and not numbers.bad.any():
        return "empty"
    # Every row is looked at, so that their order cannot matter.
    text = pc.utf8_trim_whitespace(cells.as_text(column))
    if pa.types.is_temporal(column.type) or (
        not numbers.mostly_numbers
        and cells.matches(text, f"{DATE}|{cells.DURATION}").sum() > numbers.bad.sum() / 2
    ):
        return "dates or times"
    reason = unfit_numbers(name, values, len(column), lambda: len(column.unique()) / len(column))
    if reason or (values != np.round(values)).any():
        return reason
    # Two digits, as in 07, are as often a padded month or score.
    padded = cells.matches(text, cells.LEADING_ZERO + "[0-9]").sum()
    if padded > 1 or (padded and len(pc.utf8_length(text).unique()) == 1):
        return Reason("an identifier, with leading zeros", "identifier")
    return None


def _reason_against_categories(levels: int, numbers: cells.ParsedColumn) -> str | None:
    present = (~np.isnan(numbers.values) | numbers.bad).sum()
    if numbers.mostly_numbers:
        values = numbers.values[np.isfinite(numbers.values)]
        mostly_distinct_fractions = (values % 1).any() and levels > present / 2
        if levels > MAX_NUMBER_LEVELS or mostly_distinct_fractions:
            return Reason(f"measurements, with {levels} distinct values", "measurements")
    elif levels > MAX_TEXT_LEVELS or levels > max(4, 0.8 * present):
        return f"free text or an identifier, with {levels} distinct values"
    return None
