"""`bayesfmr predict`: label a new file from a saved result."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import bayesfmr as bf
from bayesfmr.api.classify import Classification
from bayesfmr.api.review import Review
from bayesfmr.cli import classify, commands
from bayesfmr.cli.messages import note
from bayesfmr.cli.printing import CommandOutput, print_analysis
from bayesfmr.cli.source import read_fitted_source
from bayesfmr.comparison import Comparison
from bayesfmr.core.errors import warn
from bayesfmr.io.tables import check_outputs, check_table_suffix
from bayesfmr.io.tables.writing import check_writable


def run(args: Namespace) -> None:
    """The columns are those that were fitted, found by name."""
    if args.out is not None:
        check_table_suffix(args.out)
    check_outputs([args.out, args.report, args.save], [args.saved, args.file, args.model])
    saved = _one_result(args)
    classes = isinstance(saved, Classification)
    if classes and args.alpha is not None:
        raise ValueError("--alpha cannot change the promise of checked rows: run classify again")
    source = read_fitted_source(args, saved.task.data if classes else saved.analysis.data)
    if args.out is not None:
        check_writable(args.out, source.sheet)
    source.announce()
    batch = saved.predict(source.with_integers() if args.model else source.frame)
    warn(batch.warnings)  # this user may never have seen those of the fit
    if classes:
        classify.finish(args, source, batch)
        return
    from bayesfmr.results.truth import class_codes

    batch, truth = batch.at(args.alpha or batch.alpha), source.classes(None, args.truth)[1]
    codes = None if truth is None else class_codes("truth", truth, batch.rows.table)[0]
    comparison, args.seed = (
        Comparison({batch.method: batch}, {batch.method: 0.0}, codes),
        batch.seed,
    )
    commands.write_files(args, source, comparison, None, truth)
    print_analysis(args, source, CommandOutput(comparison, None, None))


def _one_result(args: Namespace) -> Any:
    model = None
    if args.model is not None:
        from bayesfmr.families.user import load_model_file

        model = load_model_file(Path(args.model), clusters=args.clusters)
    saved = bf.load(args.saved, model)
    if isinstance(saved, Review):
        if not saved.inquiry.done:
            raise ValueError(f"the review in {args.saved} is not done: go on with bayesfmr review")
        return saved.outcome()
    if not isinstance(saved, Comparison):
        if args.method not in (None, getattr(saved, "method", None)):
            raise ValueError(f"--method picks from a saved comparison, and {args.saved} is none")
        return saved
    method = args.method or ("bayes" if "bayes" in saved else saved.first.method)
    if method not in saved:
        raise ValueError(f"{args.saved} holds {', '.join(saved)}, and not {method}")
    note(f"Of the methods in {args.saved}, this is {method}. --method picks another.")
    return saved[method]
