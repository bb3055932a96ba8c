"""`bayesfmr review`: ask at a terminal, or through a sheet that a colleague fills in."""

import sys
from argparse import Namespace
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import bayesfmr as bf
from bayesfmr.api.review import Review, check_resumable
from bayesfmr.cli import classify
from bayesfmr.cli.messages import note, print_json
from bayesfmr.cli.source import InputTable, read_any_source, read_fitted_source
from bayesfmr.core.errors import DataError, listing
from bayesfmr.core.workers import Workers
from bayesfmr.data.levels import cased_key, tidy
from bayesfmr.io.storage import container
from bayesfmr.io.storage.classification import restored_inquiry
from bayesfmr.io.tables import check_outputs, check_table_suffix
from bayesfmr.io.tables.cells import as_text
from bayesfmr.io.tables.reading import read_sheet
from bayesfmr.io.tables.sheet import Sheet
from bayesfmr.io.tables.writing import check_writable, write_sheet

_ROW, _ANSWER, _UNJUDGED = "data_row", "checked_class", "?"
_SHOWN_COLUMNS = 30  # at a terminal
_KEYS = "Type the class, or ? if you cannot judge the row. :back goes back a row, and :quit pauses."


def run(args: Namespace) -> None:
    """Take the answers that are there, ask for more, and label the rows once all are in."""
    asking = args.questions is None and sys.stdin.isatty() and args.file != "-"
    questions = Path(args.questions or f"{Path(args.state).with_suffix('')}-questions.csv")
    for path in filter(None, (args.out, questions)):
        check_table_suffix(path)
    check_outputs([args.state, questions, args.out, args.report, args.save], [args.file])
    review, source = _resumed(args) if Path(args.state).exists() else _begun(args, questions)
    if args.out is not None:
        check_writable(args.out, source.sheet)
    hidden = {source.sheet.find(name) for name in (args.known, args.truth) if name}
    shown = source.sheet.cells.drop_columns(list(hidden))
    in_sheet = _take_answers(review, questions) if questions.exists() else None
    review.record(dict(_correction(entry, len(source.frame)) for entry in args.correct or ()))
    try:
        if review.ask():
            note(repr(review))
        if asking and review.ask():
            _interview(review, shown, [*source.columns.left_out, *source.columns.used])
    finally:  # a sheet with older answers would undo a correction at the next run
        wanted = questions.exists() or (review.inquiry.pending and not asking)
        if wanted and in_sheet != _entries(review):  # answers in a wrong column must not be lost
            _write_questions(review, replace(source.sheet, cells=shown), questions)
    if not (pending := len(review.ask())):
        classify.finish(args, source, review.outcome())
    elif args.json:
        progress = {"answered": len(review.answers), "budget": review.inquiry.budget}
        print_json({"done": False, "to_check": pending, "questions": str(questions), **progress})
    elif asking:
        print(f"Paused. Your answers are in {args.state}: repeat the command to go on.")
    else:
        print(
            f"There are {pending:,} row(s) to check in {questions}.\nFill in {_ANSWER!r}, "
            f"with {_UNJUDGED} for a row that cannot be judged, and repeat the command."
        )


def _settings(args: Namespace) -> dict[str, object]:
    return {name: vars(args)[name] for name in ("budget", "alpha", "per_class", "seed")}


def _begun(args: Namespace, questions: Path) -> tuple[Review, InputTable]:
    if questions.exists():
        raise ValueError(
            f"{questions} exists, but there is no review in {args.state}: give the --state that "
            "it belongs to, or move it away"
        )
    source = read_any_source(args, args.family, (args.known, args.truth))
    known = source.classes(args.known, args.truth)[0]
    source.announce()
    given = _settings(args) | {name: vars(args)[name] for name in ("missing", "n_jobs", "progress")}
    given = {name: value for name, value in given.items() if value is not None}
    return bf.review(source.frame, known=known, state=args.state, **given), source


def _resumed(args: Namespace) -> tuple[Review, InputTable]:
    workers = Workers(args.n_jobs, args.progress)
    inquiry = restored_inquiry(args.state, *container.read(args.state), None, workers)
    source = read_fitted_source(args, inquiry.task.data)
    table = inquiry.task.data.recipe.read(source.frame)
    if len(table.index) == len(inquiry.task.table.index):  # the command goes by the rows' places
        table = replace(table, index=inquiry.task.table.index)
    known = source.classes(args.known, None)[0]
    check_resumable(inquiry, table, known, _settings(args), args.state)
    return Review(inquiry, args.state), source


def _answer(text: str) -> str | None:
    return None if text == _UNJUDGED else text


def _position(text: str, rows: int, place: str) -> int:
    if not (isinstance(number := cased_key(text), int) and 1 <= number <= rows):
        raise DataError(f"{place}: {text!r} is not the number of a data row, from 1 to {rows:,}.")
    return number - 1


def _correction(entry: str, rows: int) -> tuple[int, str | None]:
    row, _, name = (part.strip() for part in entry.partition("="))
    if not name:
        raise ValueError(f"--correct takes ROW=CLASS, as in 17=benign; got {entry!r}")
    return _position(row, rows, "--correct"), _answer(name)


def _take_answers(review: Review, path: Path) -> dict[int, str]:
    """Every filled cell, so that changing an earlier one corrects it. Gives the sheet's entries."""
    sheet, inquiry, found = read_sheet(path), review.inquiry, dict[int, str]()
    try:
        rows, names = (as_text(sheet.cells[sheet.find(n)]).to_pylist() for n in (_ROW, _ANSWER))
    except DataError as error:
        raise DataError(f"{path} must keep its columns {_ROW} and {_ANSWER}. {error}") from None
    for k, (row, name) in enumerate(zip(rows, map(tidy, names), strict=True)):
        if name:
            place = f"{path}, {sheet.place(k, _ROW)}"
            position = _position(row, len(inquiry.task.codes), place)
            if position not in inquiry.asked:
                raise DataError(f"{place}: row {row} was not asked. Remove that line.")
            if found.setdefault(position, name) != name:
                raise DataError(f"{place}: row {row} has two different answers. Keep one.")
    before = inquiry.answers
    new = {r: _answer(n) for r, n in found.items() if r not in before or _text(before[r]) != n}
    changes = [
        f"Corrected row {row + 1} from {_text(before[row])!r} to {found[row]!r}"
        for row in new
        if row in before
    ]
    review.record(new)
    note(f"Read {len(new) - len(changes):,} new answer(s) from {path}", *changes)
    counts = review.answers.value_counts()
    note(f"Classes so far: {', '.join(f'{name} {n:,}' for name, n in counts.items()) or 'none'}")
    return {n - 1: "" for n in map(cased_key, rows) if isinstance(n, int)} | found


def _text(answer: object) -> str:
    return _UNJUDGED if answer is None else str(answer)


def _entries(review: Review) -> dict[int, str]:
    """What the sheet should say of each row. The open rows come first."""
    inquiry = review.inquiry
    given = {row: _text(inquiry.answers[row]) for row in inquiry.asked if row in inquiry.answers}
    return dict.fromkeys(inquiry.pending, "") | given


def _write_questions(review: Review, sheet: Sheet, path: Path) -> None:
    """No proposal is shown, since it would sway the answer."""
    entries = _entries(review)
    rows, given = np.array([*entries]), [*entries.values()]
    cells = sheet.cells.drop_columns([n for n in (_ROW, _ANSWER) if n in sheet.names]).take(rows)
    cells = cells.add_column(0, _ANSWER, pa.array(given)).add_column(0, _ROW, pa.array(rows + 1))
    # Excel needs the byte-order mark. It would garble accents, and so change earlier answers.
    write_sheet(path, Sheet(cells, decimal=sheet.decimal), pd.DataFrame(index=rows), "utf-8-sig")


def _interview(review: Review, cells: pa.Table, order: list[str]) -> None:
    """Each answer is saved as it is typed. The columns that name a row are shown first."""
    inquiry, names = review.inquiry, [name for name in order if name in cells.column_names]
    note(_KEYS)
    back = 0
    while review.ask():
        answered = [row for row in inquiry.asked if row in inquiry.answers]
        back = min(back, len(answered))
        row = answered[-back] if back else inquiry.pending[0]
        note(f"\nData row {row + 1} (answer {len(answered) + 1 - back} of {inquiry.budget})")
        for name in names[:_SHOWN_COLUMNS]:
            text = as_text(cells[name].slice(row, 1))[0].as_py()
            note("  " + "".join(c if c.isprintable() else " " for c in f"{name}: {text}"))
        if len(names) > _SHOWN_COLUMNS:
            note(f"  and {len(names) - _SHOWN_COLUMNS:,} more columns, which --questions shows")
        seen = sorted({str(n) for n in (inquiry.known | inquiry.answers).values() if n is not None})
        if (typed := _typed_class(seen)) == ":quit":
            return
        if typed == ":back":
            back += 1
        else:
            review.record({row: _answer(typed)})
            back = 0


def _typed_class(seen: list[str]) -> str:
    """A new class that is close to an old one must be typed twice."""
    doubted, folded = None, {name.casefold(): name for name in seen}
    while True:
        print(
            f"Class{f' ({listing(seen, 12)})' * bool(seen)}: ", end="", file=sys.stderr, flush=True
        )
        typed = tidy(line) if (line := sys.stdin.readline()) else ":quit"
        if typed in (*seen, doubted, ":quit", ":back"):
            return typed
        if not typed or typed.startswith(":") or not typed.isprintable():  # as from an arrow key
            note(_KEYS)
        elif close := get_close_matches(typed.casefold(), folded, 1, 0.75):
            note(f"Did you mean {folded[close[0]]!r}? Type {typed!r} again if it is a new class.")
            doubted = typed
        else:
            return typed
