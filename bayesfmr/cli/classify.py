"""`bayesfmr classify`."""

from argparse import Namespace
from typing import TYPE_CHECKING

import pandas as pd

import bayesfmr as bf
from bayesfmr.cli.messages import note, print_json
from bayesfmr.cli.printing import record
from bayesfmr.cli.source import InputTable, read_any_source
from bayesfmr.data.levels import level_key
from bayesfmr.io.tables import check_outputs, check_table_suffix
from bayesfmr.io.tables.writing import check_writable, write_sheet
from bayesfmr.results.forecast import few_counts, forecast_line

if TYPE_CHECKING:
    from bayesfmr.api.classify import Classification


def run(args: Namespace) -> None:
    """Check what can be checked at once, classify, write the files, then print."""
    if args.out is not None:
        check_table_suffix(args.out)
    check_outputs([args.out, args.report, args.save], [args.file])
    source = read_any_source(args, args.family, (args.known, args.truth))
    known, truth = source.classes(args.known, args.truth)
    if args.out is not None:
        check_writable(args.out, source.sheet)
    if pd.notna(known).all():
        raise ValueError(
            f"--known {args.known}: every row has a class, so none is left to label. Leave the "
            "unchecked rows empty, or name the value that marks them with --missing"
        )
    source.announce()
    given = {
        name: vars(args)[name] for name in ("alpha", "guarantee", "seed", "per_class", "missing")
    }
    outcome = bf.classify(source.frame, known, **{k: v for k, v in given.items() if v is not None})
    if args.out is not None:
        added = outcome.to_frame().reset_index(drop=True)
        note(*write_sheet(args.out, source.sheet, added), f"Wrote {args.out}")
    for path, write in (args.save, outcome.save), (args.report, outcome.report):
        if path is not None:
            write(path)
            note(f"Wrote {path}")
    wrong = None
    if truth is not None:
        scored = outcome.selected & pd.notna(truth)
        names = [*map(level_key, outcome.classes[scored])], [*map(level_key, truth[scored])]
        wrong = sum(a != b for a, b in zip(*names, strict=True)), int(scored.sum())
    _print(args, source, outcome, wrong)


def _print(
    args: Namespace, source: InputTable, outcome: "Classification", wrong: tuple[int, int] | None
) -> None:
    args.seed = outcome.seed
    curve = outcome.forecast(few_counts(outcome.alpha))
    scores = (
        {} if wrong is None else {"wrong": wrong[0], "realised_fmr": wrong[0] / max(wrong[1], 1)}
    )
    if args.json:
        fields = {name: getattr(outcome, name) for name in ("alpha", "guarantee", "per_class")}
        fields |= {
            "promise": outcome.promise,
            "checked": outcome.checked.sum(),
            "labelled": outcome.selected.sum(),
            "class_sizes": {str(c): n for c, n in outcome.by_class()["labelled"].items()},
            "forecast": curve.reset_index().to_dict("records"),
        }
        print_json(record(args, source, outcome.warnings, **fields, **scores))
        return
    print(outcome.summary(with_warnings=False))
    if scores:
        print(f"Wrong by column {args.truth!r}: {scores['wrong']:,} ({scores['realised_fmr']:.1%})")
    print(f"{forecast_line(curve)}\nSeed: {outcome.seed}")
