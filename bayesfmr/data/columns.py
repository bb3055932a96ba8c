"""What a column can offer: whether it is a measurement, redundant, or coarsely recorded."""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats, Ints, spread_out

_DEPENDENT_SHARE = 1e-8  # of a column's variance left by the earlier ones
_ROUNDED_SHARE = 1e-3  # the most that is put down to rounding
# A bare "weight", "wt" or "final weight" is as likely to be that of a body.
_DESIGN_VARIABLE = re.compile(
    r"(.* )?(sampl(e|ing)|survey|svy|design|household|hh|respondent|panel|population|pop|replicate"
    r"|rep|(post ?)?strat(ification)?|rak(ed?|ing)|calibration|expansion|probability|propensity"
    r"|non ?response|frequency|freq|analytic|case) ?(weights?|wt|wgt|wght) ?\d*( .*)?"
    r"|weights? (sampling|survey|design)|(inclusion|selection|sampling) prob(ability)?"
    r"|[pfaid]weight|anweight|pspwght|fnlwgt|finalwg?t|perwt|p?wgtp\d*|llcpwt|wtssall|wtfinl"
    r"|wt(mec|int)(\dyr|prp)|ipt?w|sdmv(psu|stra)"
    r"|(v|var|sd|est)? ?(psu|strat(um|a))( ?(id|no|code|\d+))?"
    r"|(primary )?sampling (unit|stratum|strata|cluster)|secu|fpc"
)
ROW_NAMES = "row_name"
_IDENTIFIER = re.compile(r"(.* )?(id|uuid|guid|identifier)( \d)?|id .*|index|idx|zip|postcode")
_IDENTIFIER_IF_DISTINCT = re.compile(
    rf"{ROW_NAMES.replace('_', ' ')}( \d)?|row ?names?|unnamed 0|no|nr|key|code|name"
    r"|(row|obs|case|record|sample|subject|patient|participant|respondent|customer|serial)"
    r"( ?(id|no|nr|num|number|code( number)?))?"
)
_UNIT = re.compile(
    r"(subj(ect)?|patient|participant|respondent|person|customer)( ?(no|nr|number))?"
)
_OCCASION = re.compile(r"(time|visit|wave|occasion|session|trial|period|day|week|month|year|age)s?")
_PLACE = re.compile("zip|postcode")
_DATE_NAME = re.compile(r"(.* )?(date|datetime|timestamp)|date .*|year")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"[0-9]{1,2}:[0-9]{2}[0-9:.,]*(?: ?[ap]m)?(?: ?(?:z|utc|[+-][0-9:]+))?"
_DAY = (
    r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.](?:[0-9]{2}){1,2}"
    rf"|[0-9]{{1,2}}[- ]{_MONTH}[- ][0-9]{{2,4}}|{_MONTH} [0-9]{{1,2}},? [0-9]{{4}}"
)
DATE = rf"(?i:(?:{_DAY})(?:[t ]{_TIME})?|{_TIME})"
_FEWEST_UNITS = 10  # a "subject" with fewer values may be a subject at school
_CLASHES = 20  # expected of two unrelated columns; to see none then has a chance of 2 in a billion
_INSPECTED_CELLS = 200
MAX_TEXT_LEVELS = 50  # text with more distinct values is free text, not an item


class Reason(str):
    """Why a column is left out, in words and with a `code` that programs can test."""

    code: str

    def __new__(cls, words: str, code: str = "") -> "Reason":
        reason = super().__new__(cls, words)
        reason.code = code
        return reason


def name_words(name: str) -> str:
    """A column's name as words in lower case: `PatientID` and `patient_id` give "patient id"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_design_variable(name: str) -> bool:
    """Whether the name is that of a sampling weight, a stratum or a sampling unit."""
    return bool(_DESIGN_VARIABLE.fullmatch(name_words(name)))


def is_identifier_name(words: str, share_distinct: Callable[[], float]) -> bool:
    """From `name_words`. Some names mark an identifier only if nearly all cells differ."""
    if _IDENTIFIER.fullmatch(words):
        return True
    return bool(_IDENTIFIER_IF_DISTINCT.fullmatch(words)) and share_distinct() > 0.9


def identifier_columns(frame: pd.DataFrame) -> tuple[pd.Index, ...]:
    """The columns that say whose a row is: by their names, or as text that never repeats."""
    found = []
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        words = name_words(name) if isinstance(name, str) else ""
        named = any(own.fullmatch(words) for own in (_IDENTIFIER, _IDENTIFIER_IF_DISTINCT, _UNIT))
        if not (named or dtype.kind == "O"):
            continue
        column = frame.iloc[:, j]
        top = column.iloc[:_INSPECTED_CELLS].dropna()
        if dtype.kind == "O" and not all(isinstance(cell, str | int) for cell in top):
            continue
        if dtype.kind not in "iufO" or (dtype.kind == "f" and (top % 1 > 0).any()):
            continue
        if named:
            is_one = is_identifier_name(words, lambda: column.nunique() / len(column))  # noqa: B023
            is_one |= bool(_UNIT.fullmatch(words)) and column.nunique() > _FEWEST_UNITS
        else:
            is_one = len(top) > MAX_TEXT_LEVELS and top.is_unique
            is_one = is_one and pd.to_numeric(top, errors="coerce").isna().all()
        found += [pd.Index(column)] * bool(is_one)
    return tuple(found)


def repeated_identifier(identifiers: Sequence[pd.Index]) -> pd.Index | None:
    """One that several rows share while none tells them apart, as in a table in long form."""
    units = [key.dropna() for key in identifiers if not _PLACE.fullmatch(name_words(str(key.name)))]
    is_long = [_FEWEST_UNITS < key.nunique() <= 0.9 * len(key) for key in units]
    if any(key.is_unique and _IDENTIFIER.fullmatch(name_words(str(key.name))) for key in units):
        is_long = [
            long and bool(_UNIT.match(name_words(str(key.name))))
            for long, key in zip(is_long, units, strict=True)
        ]
    return units[is_long.index(True)] if any(is_long) else None


def unit_by_occasion(values: Floats, names: Sequence[Hashable]) -> pd.Index | None:
    """A column of any name whose repeats never share a time, a visit or another such occasion."""

    def equal_pairs(*columns: int) -> int:
        counts = pd.DataFrame(values[:, columns]).value_counts().to_numpy()
        return int(counts @ (counts - 1)) // 2

    pairs = len(values) * (len(values) - 1) / 2
    for k in (k for k, name in enumerate(names) if _OCCASION.fullmatch(name_words(str(name)))):
        same_occasion = equal_pairs(k) / max(pairs, 1)
        for j in np.flatnonzero((values % 1 == 0).all(axis=0)).tolist():
            unit = pd.Index(values[:, j], name=names[j])
            repeats = unit.nunique() > _FEWEST_UNITS and equal_pairs(j) * same_occasion > _CLASHES
            if repeats and not equal_pairs(j, k):
                return unit
    return None


def unfit_numbers(
    name: str, values: Floats, rows: int, share_distinct: Callable[[], float]
) -> Reason | None:
    """Why a column's name and its numbers show that it is no data. The rows' order has no say."""
    words = name_words(name)
    # A "year" of small numbers is one of study or of life.
    if _DATE_NAME.fullmatch(words) and (words != "year" or (values > 1000).all()):
        return Reason("dates or times")
    if (values != np.round(values)).any():
        return None
    if is_identifier_name(words, share_distinct):
        return Reason("an identifier", "identifier")
    return Reason("row numbers") if len(values) == rows and _counts_rows(values) else None


def _counts_rows(values: Floats) -> bool:
    """Steps of exactly one, in any order. A short run must begin at 0 or 1."""
    if len(values) < 5 or not np.isfinite(values).all():
        return False
    values = np.sort(values)
    return bool((np.diff(values) == 1).all() and (values[0] in (0, 1) or len(values) >= 10))


def is_constant(column: Floats) -> bool:
    seen = column[~np.isnan(column)]
    if seen.size == 0:
        return True
    low, high = float(seen.min()), float(seen.max())
    spread, size = high - low, max(abs(low), abs(high))
    if spread < min(4 * float(np.finfo(np.float32).eps) * size, 1.0) and _is_single(seen):
        return True  # such as shares that sum to 1 in single precision
    return spread <= 8 * float(np.finfo(float).eps) * size


def _is_single(values: Floats) -> bool:
    return bool(np.abs(values).max() < 1e38 and (values.astype(np.float32) == values).all())


def dependent_columns(values: Floats, ranks: Ints) -> list[int]:
    """Columns to drop, so that none is a linear function of the others, but for rounding.

    Of a dependent set, that is the column with most missing cells, then the one most correlated
    with the rest (a total, not one of its parts), and then the one of highest rank.
    """
    missing = np.isnan(values)
    incomplete = missing.any(axis=1)
    complete = np.flatnonzero(~incomplete)
    if complete.size < values.shape[1] + 3:  # so few rows make any column look dependent
        return []
    sample = values[complete]
    sample -= sample.mean(axis=0)
    scale = np.maximum(np.maximum(sample.max(axis=0), -sample.min(axis=0)), 1e-300)
    sample /= scale
    residual = sample.T @ sample / len(sample)
    spread = np.sqrt(np.maximum(residual.diagonal(), 1e-300))
    shared = ((residual / spread / spread[:, None]) ** 2).sum(axis=0)
    order = np.lexsort((ranks, shared.round(6), missing[incomplete].sum(axis=0)))
    residual = residual[np.ix_(order, order)]
    variances, found = residual.diagonal().copy(), []
    recipes = np.eye(len(variances))  # each residual, as a sum over the columns
    resolution = cache(lambda k: _resolution(values[:, order[k]]) / scale[order[k]])
    for j, variance in enumerate(variances):
        left, allowed = residual[j, j], _DEPENDENT_SHARE * variance
        if allowed < left < _ROUNDED_SHARE * variance:
            noise = sum((recipes[j, k] * resolution(k)) ** 2 / 12 for k in range(j + 1))
            allowed = 1.5 * noise * (1 - (j + 1) / len(sample))
        if left > allowed:
            slopes = residual[j, j:] / left
            recipes[j + 1 :, : j + 1] -= np.outer(slopes[1:], recipes[j, : j + 1])
            residual[j:, j:] -= np.outer(residual[j, j:], slopes)
        elif variance > 0:
            found.append(int(order[j]))
    return found


def _resolution(column: Floats) -> float:
    """The step to which the values were rounded: by a grid, by decimals or by their type."""
    seen = column[~np.isnan(column)]
    seen = seen[spread_out(seen.size, 2_000)]
    largest = np.abs(seen).max()
    steps = [rounding_step(seen), np.spacing(np.float32(largest) if _is_single(seen) else largest)]
    for step in 10.0 ** (np.floor(np.log10(largest)) - np.arange(10)):
        if np.abs(seen / step - np.round(seen / step)).max() < 1e-4:
            steps.append(step)
    return float(max(steps))


def rounding_step(column: Floats) -> float:
    """The spacing of the grid that the values sit on; next to nothing if they sit on none."""
    seen = column[~np.isnan(column)]
    seen = np.sort(seen if seen.size <= 20_000 else seen[spread_out(seen.size, 20_000)])
    spacings = seen[1:] - seen[:-1]
    spacings = spacings[spacings > 1e-9 * (seen[-1] - seen[0])]  # 0.1 + 0.2 and 0.3 are one value
    if spacings.size == 0:
        return 0.0
    if spacings.size > seen.size / 2:
        return float(spacings.min()) if spacings.size < seen.size - 1 else 0.0
    return float(np.sort(spacings)[(spacings.size - 1) // 4])  # a stray value cannot hide the grid
