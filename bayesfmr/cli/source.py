"""From a file or an example to the columns that the model gets."""

import contextlib
from argparse import Namespace
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesfmr.cli import values
from bayesfmr.cli.messages import note
from bayesfmr.core.errors import DataError, Diagnostic, listing, warn
from bayesfmr.data.examples import EXAMPLES, TRUTH
from bayesfmr.data.levels import level_key
from bayesfmr.data.long import LongDataset, group_ids, sorted_groups
from bayesfmr.data.missing import MISSING_WORDS, code_diagnostics, without_codes
from bayesfmr.io.tables.cells import as_text, checked_numbers, read_categories, read_numbers
from bayesfmr.io.tables.columns import (
    MAX_NUMBER_LEVELS,
    Columns,
    Kind,
    NoColumnsError,
    choose_columns,
    class_column,
    is_item,
    missing_word_notes,
    unwanted_columns,
)
from bayesfmr.io.tables.reading import read_sheet
from bayesfmr.io.tables.sheet import Sheet

if TYPE_CHECKING:
    from bayesfmr.data.prepare import Prepared

_READING = ("encoding", "separator", "decimal", "header", "sheet")


@dataclass(frozen=True, eq=False)
class InputTable:
    """`frame` is the model's data and any weights, under the row names that messages use."""

    sheet: Sheet
    columns: Columns
    frame: pd.DataFrame
    groups: str | None = None  # the column of the frame whose values share a class

    @cached_property
    def owners(self) -> np.ndarray:
        """For each row of the file, its row in the result."""
        if self.groups is None:
            return np.arange(len(self.frame))
        ids = group_ids(self.frame, self.groups)
        return sorted_groups(ids).get_indexer(ids)

    def _by_group(self, column: pd.Series) -> pd.Series:
        each = column.groupby(self.owners)
        if (mixed := each.transform("nunique").to_numpy() > 1).any():
            raise DataError(
                f"Column {column.name!r} gives {self.groups} "
                f"{listing(self.frame[self.groups][mixed].unique())} more than one value."
            )
        return each.first()

    def classes(self, known: str | None, truth: str | None) -> tuple[Any, Any]:
        """The classes of the checked rows and the true ones, or None for a column not named."""
        found: list[np.ndarray | None] = []
        for name, checked in (known, True), (truth, False):
            if name is None:
                found.append(None)
                continue
            like = () if checked or found[0] is None else found[0]
            column = class_column(self.sheet, name, checked, like)
            if column.isna().all():
                raise DataError(
                    f"Column {column.name!r} is empty. Fill in the classes that you know."
                )
            note(*missing_word_notes(self.sheet, {column.name: column}))
            found.append(np.asarray(self._by_group(column) if self.groups else column, object))
        return found[0], found[1]

    def outside(self, names: Sequence[str] | None) -> pd.DataFrame | None:
        """Columns that are not clustered, as numbers or categories, with a row for each label."""
        columns, notes = {}, list[str]()
        for name in map(self.sheet.find, names or ()):
            if (numbers := read_numbers(self.sheet, name)).mostly_numbers:
                own = pd.Series(checked_numbers(self.sheet, name, numbers, notes), name=name)
            else:
                own = pd.Series(read_categories(self.sheet, name), name=name, dtype=object)
            own = without_codes(own.to_frame(), (self.sheet.missing,))[name]
            own = own.astype(_declared_type(self.sheet, name, own))
            columns[name] = self._by_group(own) if self.groups else own
        note(*notes)
        if not columns:
            return None
        ids = sorted_groups(group_ids(self.frame, self.groups)) if self.groups else self.frame.index
        return pd.DataFrame(columns).set_axis(ids)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """On values that seem to be no answer, where only the file's labels or codes show it."""
        settled = {*map(level_key, self.sheet.missing)}
        found: dict[Hashable, list[str]] = {}
        for name in filter(self.sheet.suspects.get, self.columns.used):
            held = {*map(level_key, self.columns.frame[name].dropna().unique())} - settled
            odd = (one for one in self.sheet.suspects[name] if one.lower() not in MISSING_WORDS)
            found[name] = [one for one in odd if level_key(one) in held]
        return code_diagnostics(found)

    def with_integers(self) -> pd.DataFrame:
        """Whole numbers as such, as pandas reads them: a user's model may index with a column."""
        numbers = self.frame.select_dtypes("number")
        whole = ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
        return self.frame.astype(dict.fromkeys(numbers.columns[whole], "int64"))

    def mentioning_mixed(self) -> "InputTable":
        """With a note on the columns that were left out only for being text, or measurements."""
        items = (name for name in self.columns.left_out_as("text") if is_item(self.sheet, name))
        more = [*self.columns.left_out_as("measurements"), *items]
        hint = (f"--family mixed would also use {listing(more, 10)}",) if more else ()
        return replace(self, columns=replace(self.columns, notes=(*self.columns.notes, *hint)))

    def announce(self) -> None:
        used, by_reason = self.columns.used, defaultdict(list)
        for name, reason in self.columns.left_out.items():
            by_reason[reason].append(name)
        note(*self.sheet.notes, *self.columns.notes)
        note(*missing_word_notes(self.sheet, dict(self.columns.frame.items())))
        nominal = [name for name in used if self.sheet.kinds.get(name) == "categorical"]
        numbers = self.columns.frame[nominal].select_dtypes("number")
        if codes := [name for name in numbers if numbers[name].nunique() > 2]:
            note(
                f"The file declares {listing(codes, 10)} to be nominal, but the codes are used as "
                "numbers. If they have no order, give --family mixed, or --kinds NAME=categorical."
            )
        warn(self.warnings)
        note(f"Using {len(self.frame):,} rows and {len(used):,} column(s): {listing(used, 40)}")
        note(*(f"Left out {listing(names, 40)}: {why}" for why, names in by_reason.items()))


def check_source(args: Namespace) -> None:
    if (args.file is None) == (args.example is None):
        raise ValueError(
            f"give either a FILE (- for standard input) or --example {'|'.join(EXAMPLES)}"
        )
    if args.example and (given := [name for name in _READING if getattr(args, name) is not None]):
        raise ValueError(f"--{given[0]} says how to read a file, and does not apply to --example")
    if args.standardise is False and args.pca is None:
        raise ValueError("--no-standardise applies only to --pca")


def read_source(
    args: Namespace, categorical: bool, reserved: Iterable[str | None] = ()
) -> InputTable:
    sheet, requested = _sheet(args)
    reserved = (*reserved, TRUTH if args.example else None)
    kind: Kind = "categorical" if categorical else "numeric"
    weights = _weights(args, sheet)
    columns = choose_columns(sheet, kind, requested=requested, reserved=reserved, weights=weights)
    return _source(sheet, columns, weights)


def _source(sheet: Sheet, columns: Columns, weights: dict[str, np.ndarray]) -> InputTable:
    frame = columns.frame.join(pd.DataFrame(weights)) if weights else columns.frame
    return InputTable(sheet, columns, frame.set_axis(_row_names(sheet, columns)))


def read_any_source(
    args: Namespace,
    family: str | None,
    reserved: Iterable[str | None],
    kinds: Mapping[str, Any] | None = None,
) -> InputTable:
    """Numeric columns, categorical ones as pandas categories, or for "mixed" both.

    Where the user's `kinds` say that a column holds levels, a word among its numbers is one more.
    """
    sheet, requested = _sheet(args)
    weights = _weights(args, sheet)
    reserved, pick = tuple(reserved), partial(choose_columns, sheet, weights=weights)
    names = sheet.names if requested is None else [*map(sheet.find, requested)]
    kinds = {sheet.find(name): kind for name, kind in (kinds or {}).items()}
    coded = [name for name, kind in kinds.items() if kind not in ("numeric", "count")]
    worded = [name for name in coded if read_numbers(sheet, name).bad.any()]
    text = [n for n in names if n in worded or not read_numbers(sheet, n).mostly_numbers]
    columns = items = None
    if family != "categorical":
        numbers = [name for name in names if name not in text or family == "numeric"]
        try:
            others = *reserved, *worded
            columns = pick("numeric", requested=requested and numbers, reserved=others)
        except NoColumnsError:
            if family == "numeric":
                raise
    if columns is None:
        columns = pick("categorical", requested=requested, reserved=reserved)
        columns = replace(columns, frame=columns.frame.astype("category"))
    elif family != "numeric" and text:
        with contextlib.suppress(NoColumnsError):
            items = pick("categorical", requested=requested and text, reserved=reserved).frame
    if items is not None and (added := [name for name in text if name in items]):
        if family is None and not requested:
            hint = f"--family mixed would also use {listing(added, 10)}"
            columns = replace(columns, notes=(*columns.notes, hint))
        else:
            frame = columns.frame.join(items[added].astype("category"))
            left_out = {name: why for name, why in columns.left_out.items() if name not in added}
            frame = frame[[name for name in names if name in frame]]
            columns = replace(columns, frame=frame, left_out=left_out)
    if family != "categorical":
        mixed = family == "mixed" or (family is None and requested)
        free = [name for name in columns.used if name not in kinds and (mixed or name in text)]
        types = {name: _declared_type(sheet, name, columns.frame[name]) for name in free}
        columns = replace(columns, frame=columns.frame.astype(types))
    return _source(sheet, columns, weights)


def read_long_source(
    args: Namespace, groups: str, reserved: Iterable[str | None], fitted: LongDataset | None = None
) -> InputTable:
    """The groups' column, then the others as numbers or as text. Only `build` knows their use."""
    sheet, requested = _sheet(args)
    groups, notes = sheet.find(groups), list[str]()
    requested = [*map(str, fitted.fields)] if fitted else requested
    unwanted = {} if requested else unwanted_columns(sheet, reserved)
    names = [name for name in map(sheet.find, requested or sheet.names) if name not in unwanted]
    columns = {groups: as_text(sheet.cells[groups]).to_pandas().str.strip().astype(object)}
    for name in (name for name in names if name != groups):
        if (numbers := read_numbers(sheet, name)).mostly_numbers:
            columns[name] = checked_numbers(sheet, name, numbers, notes)
        else:
            columns[name] = pd.Series(read_categories(sheet, name), dtype=object)
    frame = without_codes(pd.DataFrame(columns), (sheet.missing,) * len(columns))
    frame.index = pd.RangeIndex(1, len(sheet) + 1, name="row")
    if frame[groups].str.fullmatch(r"0|[1-9]\d{0,14}", na=False).all():  # 007 is not 7
        frame[groups] = frame[groups].astype("int64")
    left_out = {n: unwanted.get(n, "not asked for") for n in sheet.names if n not in columns}
    return InputTable(sheet, Columns(frame, left_out, tuple(notes)), frame, groups)


def read_fitted_source(args: Namespace, data: "Prepared") -> InputTable:
    """The columns of an earlier fit, read as it took them. One without names goes by place."""
    if isinstance(data.table, LongDataset):
        return read_long_source(args, str(data.table.index.name), (), data.table)
    recipe, notes = data.recipe, list[str]()
    words = {code for codes in recipe.missing for code in codes if isinstance(code, str)}
    args.missing = [*(args.missing or ()), *words]
    sheet, requested = _sheet(args)
    names = {j: str(recipe.columns[j]) for j in recipe.kept}
    if not recipe.named_columns and not set(names.values()) <= set(sheet.names):
        used = choose_columns(sheet, "numeric", requested=requested, reserved=[args.truth]).used
        if len(used) != len(recipe.columns):
            raise DataError(
                f"The fit had {len(recipe.columns)} columns without names, and this file has "
                f"{len(used)} of numbers. Name those to use, in order, with --columns."
            )
        names = dict(enumerate(used))
    columns = {}
    for j, name in names.items():
        names[j] = name = sheet.find(name)
        levels = recipe.levels[j] if recipe.levels else ()
        if not levels or isinstance(levels[0], pd.Interval):
            cells = checked_numbers(sheet, name, read_numbers(sheet, name), notes)
        else:
            spelt = {level_key(str(level)): level for level in levels}
            texts = read_categories(sheet, name, [*map(str, levels)])
            cells = pd.Series(texts).map(lambda text, own=spelt: own.get(level_key(text), text))
        columns[recipe.columns[j]] = cells
    frame = without_codes(pd.DataFrame(columns), (tuple(args.missing),) * len(columns))
    if not recipe.named_columns:  # by place, the columns that were left out must be there too
        frame = frame.reindex(columns=recipe.columns)
    left_out = dict.fromkeys((n for n in sheet.names if n not in names.values()), "not in the fit")
    weights = data.table.weights_column
    if weights is not None and (name := str(weights)) in sheet.names:
        frame[weights] = checked_numbers(sheet, name, read_numbers(sheet, name), notes)
        del left_out[name]
    frame = frame.set_axis(pd.RangeIndex(1, len(sheet) + 1, name="row"))
    as_in_the_file = frame[[*columns]].set_axis([*names.values()], axis="columns")
    return InputTable(sheet, Columns(as_in_the_file, left_out, tuple(notes)), frame)


def _declared_type(sheet: Sheet, name: str, column: pd.Series) -> Any:
    """Categories for what the file declares to be nominal, and ordered ones for a rating."""
    kind, levels = sheet.kinds.get(name), [*dict.fromkeys(sheet.orders.get(name, ()))]
    # SPSS calls many a measurement nominal, unless someone has told it better.
    if kind in ("categorical", "ordinal") and column.dtype.kind == "f":
        few = column.nunique() <= MAX_NUMBER_LEVELS and not (column.dropna() % 1).any()
        return pd.CategoricalDtype(ordered=kind == "ordinal") if few else column.dtype
    rating = kind == "ordinal" and set(column.dropna()) <= set(levels)
    return pd.CategoricalDtype(levels, ordered=True) if rating else column.dtype


def _sheet(args: Namespace) -> tuple[Sheet, Sequence[str] | None]:
    """The file or the example, and the columns that are asked for."""
    if args.example:
        example = EXAMPLES[args.example]
        sheet, requested = Sheet.from_frame(example.load()), example.columns
    else:
        reading = {name: getattr(args, name) for name in _READING}
        sheet, requested = read_sheet(args.file, missing=args.missing or (), **reading), None
    if args.columns is not None:
        whole_name = args.columns in sheet.names
        requested = (args.columns,) if whole_name else tuple(values.names(args.columns))
    return replace(sheet, missing=tuple(args.missing or ())), requested


def _weights(args: Namespace, sheet: Sheet) -> dict[str, np.ndarray]:
    """The columns of weights and of a design. Each flag is respelt as the file spells it."""
    found = {}
    for flag in "strata", "psu":
        if (given := vars(args).get(flag)) is not None:
            setattr(args, flag, name := sheet.find(given))
            found[name] = read_categories(sheet, name)
    for flag in "counts", "survey_weights":
        if (given := vars(args).get(flag)) is not None:
            setattr(args, flag, name := sheet.find(given))
            notes: list[str] = []
            numbers = checked_numbers(sheet, name, read_numbers(sheet, name), notes)
            note(*notes)
            found[name] = numbers
    return found


def _row_names(sheet: Sheet, columns: Columns) -> pd.Index:
    """An identifier that tells all rows apart, or else the data rows counted from 1."""
    for name in columns.left_out_as("identifier"):
        names = pd.Index(sheet.cells[name].to_pandas(), name=name)
        if names.is_unique and not names.hasnans:
            return names
    return pd.RangeIndex(1, len(sheet) + 1, name="row")
