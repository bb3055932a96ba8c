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
from bayesfmr.io.tables.columns import class_column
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
    known = source.classes(args.known, args.truth)[0]
    if args.out is not None:
        check_writable(args.out, source.sheet)
    if pd.notna(known).all():
        raise ValueError(
            f"--known {args.known}: every row has a class, so none is left to label. Leave the "
            "unchecked rows empty, or name the value that marks them with --missing"
        )
    source.announce()
    names = "alpha", "guarantee", "seed", "per_class", "missing", "n_jobs", "progress"
    given = {name: value for name in names if (value := vars(args)[name]) is not None}
    finish(args, source, bf.classify(source.frame, known, **given))


def finish(args: Namespace, source: InputTable, outcome: "Classification") -> None:
    """Write the files, then print."""
    if args.out is not None:
        added = outcome.to_frame().reset_index(drop=True)
        note(*write_sheet(args.out, source.sheet, added), f"Wrote {args.out}")
    for path, write in (args.save, outcome.save), (args.report, outcome.report):
        if path is not None:
            write(path)
            note(f"Wrote {path}")
    wrong = None
    if args.truth is not None:
        truth = class_column(source.sheet, args.truth, like=outcome.class_names).to_numpy()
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
        table = outcome.by_class()
        fields: dict[str, object] = {"done": True} if args.command == "review" else {}
        fields |= {name: getattr(outcome, name) for name in ("alpha", "guarantee", "per_class")}
        fields |= {
            "promise": outcome.promise,
            "checked": outcome.checked.sum(),
            "labelled": outcome.selected.sum(),
            "class_sizes": {str(c): n for c, n in table["labelled"].items()},
            "class_errors": {
                str(name): row for name, row in table.filter(like="error").to_dict("index").items()
            },
            "forecast": curve.reset_index().to_dict("records"),
        }
        print_json(record(args, source, outcome.warnings, **fields, **scores))
        return
    print(outcome.summary(with_warnings=False))
    if scores:
        print(f"Wrong by column {args.truth!r}: {scores['wrong']:,} ({scores['realised_fmr']:.1%})")
    if args.command == "classify":
        print(forecast_line(curve))
    print(f"Seed: {outcome.seed}")
