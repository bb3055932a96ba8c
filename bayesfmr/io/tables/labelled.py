"""SPSS, Stata and SAS files, with their value labels and the codes that they declare as missing."""

import codecs
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bayesfmr.core import limits
from bayesfmr.core.errors import DataError, listing, some
from bayesfmr.data.levels import level_key, tidy
from bayesfmr.data.missing import suspects
from bayesfmr.io.tables.cells import NO_ANSWER, is_number
from bayesfmr.io.tables.dates import as_times, time_unit
from bayesfmr.io.tables.sheet import Sheet, reader

# By pyreadstat's name for each format: the program, and how its files begin.
_FORMATS = {
    "sav": ("SPSS", rb"\$FL[23]@\(#\)"),
    "por": ("SPSS", rb"(?s).{400,500}SPSSPORT"),
    # Before version 13, a Stata file begins with its format's number, its byte order and a 1.
    "dta": ("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
    "sas7bdat": ("SAS", rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": ("SAS", rb"HEADER RECORD\*{7}LIB"),
}
_KINDS = {"ordinal": "ordinal", "nominal": "categorical"}
_ICONV_NAMES = {"mac-roman": "macintosh", "mac-latin2": "mac-centraleurope", "utf-8-sig": "utf-8"}


def labelled_format(data: bytes) -> str | None:
    return next((name for name, (_, start) in _FORMATS.items() if re.match(start, data)), None)


def read_labelled(
    data: bytes, form: str, encoding: str | None, missing: Collection[str] = ()
) -> Sheet:
    """A column whose every value has a label becomes those labels. Others keep their codes.

    The user's `missing` codes are blanked here, since a label or a date would hide them.
    """
    program, (frame, about) = _FORMATS[form][0], _read(data, form, encoding)
    if frame.empty:
        raise DataError(f"There are no data rows in the {program} file.")
    codes, columns, orders, kinds, odd = {level_key(code) for code in missing}, {}, {}, {}, {}
    blanked, partly = [], []
    for name, column in frame.items():
        absent = _declared_missing(column, name, about)
        if absent.any():
            blanked.append(name)
        labels = about.variable_value_labels.get(name, {})
        absent |= column.isin([code for code in labels if level_key(code) in codes])
        column = column.mask(absent | column.isin([""])).infer_objects()
        numeric = column.dtype.kind in "fiu"
        unit = time_unit(program, about.original_variable_types.get(name))
        if numeric and unit is not None:
            column = column.mask(
                column.isin([float(c) for c in missing if c.lstrip("-").isdigit()])
            )
            columns[name], kinds[name] = as_times(_arrow(column), program, unit), "date"
            continue
        present = sorted(column.dropna().unique()) if labels else []
        apart = suspects(column.to_numpy(float)) if numeric and labels else {}
        unanswered = [code for code in present if NO_ANSWER.fullmatch(tidy(labels.get(code, "")))]
        if words := _words(present, labels):
            column, orders[name] = column.map(words), tuple(words.values())
            odd[name] = [words[code] for code in present if code in apart or code in unanswered]
        elif named := [f"{_spelt(c)} is {labels[c]!r}" for c in present if c in labels]:
            partly.append(f"{name!r} ({some(named, 3)})")
            # The library points out the codes that lie apart, where it can see them.
            odd[name] = [_spelt(code) for code in unanswered if code not in apart]
        if (numeric or words) and (kind := _KINDS.get(about.variable_measure.get(name))):
            kinds[name] = kind
        columns[name] = _arrow(column)
    notes = [f"Read the value labels of {listing(orders, 10)}."] if orders else []
    if blanked:
        notes.append(f"Read as missing the codes that the file declares in {listing(blanked, 10)}.")
    if partly:
        notes.append(
            f"Kept the codes of {some(partly, 10)}, since not every value has a word for a label. "
            "If a code means that there is no answer, give --missing."
        )
    return Sheet(pa.table(columns), tuple(notes), orders=orders, kinds=kinds, suspects=odd)


def _read(data: bytes, form: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    program = _FORMATS[form][0]
    pyreadstat = reader("pyreadstat", f"{program} files")
    options: dict[str, Any] = {"disable_datetime_conversion": True}
    if form not in ("por", "xport"):  # whose readers blank the declared codes themselves
        options["user_missing"] = True
    if encoding and form != "por":  # which has its own table of characters
        options["encoding"] = _iconv_name(encoding)
    # It holds no count of its rows, so only the length of its records shows a cut.
    if form == "xport" and len(data) % 80:
        raise DataError("The SAS transport file is cut short or damaged. Copy it again.")
    read = getattr(pyreadstat, f"read_{form}")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(data)
        try:
            limits.check_shape(read(str(path), metadataonly=True, **options)[1].number_rows or 1, 1)
            frame, about = read(str(path), **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            remedy = (
                f" with --encoding {encoding} ({error}). Try utf-8 or cp1252, or save it again."
                if "encoding" in options
                else f" ({error}). Save it again, or give --encoding if its text is at fault."
            )
            raise DataError(f"The {program} file cannot be read{remedy}") from error
    return frame, about


def _iconv_name(encoding: str) -> str:
    """pyreadstat takes iconv's names, and iconv lacks many of Python's, such as latin-1."""
    with suppress(LookupError):
        encoding = codecs.lookup(encoding).name.replace("_", "-").replace("iso8", "iso-8")
    return _ICONV_NAMES.get(encoding, encoding)


def _declared_missing(column: pd.Series, name: str, about: Any) -> pd.Series:
    """SPSS declares values and ranges. Stata and SAS have the letters of .a to .z."""
    found = column.isin(about.missing_user_values.get(name, []))
    for own in about.missing_ranges.get(name, []):
        if own["lo"] == own["hi"]:
            found |= column.isin([own["lo"]])
        elif column.dtype.kind in "fiu":
            found |= column.between(own["lo"], own["hi"])
    return found


def _words(present: list[Any], labels: Mapping[Any, str]) -> dict[Any, str]:
    """A distinct label for each code, in order. Empty if any code lacks one or has a number."""
    words = {code: tidy(labels.get(code, "")) for code in present}
    if not all(word and not is_number(word) for word in words.values()):
        return {}
    uses = Counter(word.casefold() for word in words.values())
    return {
        code: word if uses[word.casefold()] == 1 else f"{word} ({_spelt(code)})"
        for code, word in words.items()
    }


def _spelt(code: Any) -> str:
    return code if isinstance(code, str) else str(code).removesuffix(".0")


def _arrow(column: pd.Series) -> pa.Array:
    """These programs hold whole numbers as floats, which would be written back as 1.0."""
    cells = pa.array(column, from_pandas=True)
    if pa.types.is_floating(cells.type):
        values = column.dropna()
        if ((values % 1 == 0) & (values.abs() < 2**53)).all():
            return cells.cast(pa.int64())
    return cells
