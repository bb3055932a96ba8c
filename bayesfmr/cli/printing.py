"""What the commands print: a few lines of text, or one JSON object."""

import textwrap
from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

import bayesfmr as bf
from bayesfmr.cli.messages import print_json
from bayesfmr.cli.source import InputTable
from bayesfmr.core.errors import ABOUT_CLUSTERS, Diagnostic
from bayesfmr.core.version import __version__
from bayesfmr.results.replicates import explanation

if TYPE_CHECKING:
    from bayesfmr.api.choice import Choice
    from bayesfmr.comparison import Comparison
    from bayesfmr.results.audit import Audit


class CommandOutput(NamedTuple):
    """All that `cluster` or `compare` has found."""

    comparison: "Comparison"
    audit: "Audit | None"
    choice: "Choice | None"
    study: Any = None
    outside: Any = None


def print_analysis(args: Namespace, source: InputTable, outcome: CommandOutput) -> None:
    if args.json:
        print_json(_analysis_record(args, source, outcome))
        return
    from bayesfmr.display import text

    comparison, audit, _, study, outside = outcome
    if args.command == "compare":
        print(f"Seed: {args.seed}\n{text.comparison_summary(comparison, with_warnings=False)}")
    else:
        print(text.summary(comparison.first, with_warnings=False).replace(".at(alpha)", "--alpha"))
        if args.truth is not None:
            row = comparison.table().iloc[0]
            print(f"Wrong by column {args.truth!r}: {row.wrong:,.0f} ({row.realised_fmr:.1%})")
    if audit is not None:
        print(audit.summary(with_warnings=False))
    for name, frame in outside.frames.items() if outside else ():
        shown = frame.map(lambda cell: "" if cell is None else cell)
        print(f"\n{name.capitalize()}:")
        print(shown.to_string(index=False, na_rep="", float_format="{:.3g}".format))
    if study is not None:
        print(f"\n{bf.study.table(study)}")
        for name, sentences in bf.study.conclusions(study).items():
            print("\n" + textwrap.fill(f"On data {name}: {sentences}", 100, break_on_hyphens=False))
    if args.command != "compare":
        print(f"Seed: {args.seed}")


def print_choice(args: Namespace, source: InputTable, choice: "Choice") -> None:
    if args.json:
        print_json(record(args, source, choice.warnings, **_choice_record(choice)))
    else:
        print(f"{choice.summary(with_warnings=False)}\nSeed: {args.seed}")


def _analysis_record(args: Namespace, source: InputTable, outcome: CommandOutput) -> dict[str, Any]:
    comparison, audit, choice, study, outside = outcome
    lead, methods = comparison.first, comparison.table().reset_index().to_dict("records")
    clusters = lead.memberships.shape[1]
    for row, result in zip(methods, comparison.values(), strict=True):
        row["fmr_interval"] = result.fmr_interval
        row["cluster_sizes"], row["notes"] = result.cluster_sizes, result.notes
        if result.method_reason:
            row["method_reason"] = result.method_reason
        if result.verdict:
            row |= {"verdict": result.verdict, "agreement": result.ensemble.agreement}
    fields = {"model": lead.model.describe(), "clusters": clusters, "alpha": lead.alpha}
    fields["about_estimated_fmr"] = ABOUT_CLUSTERS
    if lead.model.kind == "mixed":
        fields["column_kinds"] = lead.column_kinds
    if counts := lead.ensemble.cluster_counts:
        fields["clusters_posterior"] = {str(q): p for q, p in counts.items()}
    if lead.analysis.engine.noisy:
        fields["noise"] = lead.rows.noise.sum()
    fields |= methods[0] if args.command != "compare" else {"methods": methods}
    if lead.rows.survey:
        fields["effective_sample_size"] = lead.rows.effective_size
    diagnostics = list(comparison.warnings)
    if choice is not None:
        fields["choice"] = _choice_record(choice)
    if args.command == "compare":
        fields["explanation"] = " ".join(explanation(comparison))
    if study is not None:
        results = bf.study.to_frame(study).to_dict("records")
        fields["study"] = {"results": results, "conclusions": bf.study.conclusions(study)}
    if outside:
        fields |= {name: frame.to_dict("records") for name, frame in outside.frames.items()}
        diagnostics += outside.diagnostics
    if lead.analysis.cluster_names:
        fields["cluster_names"] = {str(q): name for q, name in lead.cluster_names.items()}
    if audit is not None:
        by_class = pd.Series(audit.classes)[audit.selected].value_counts().sort_index()
        fields["audit"] = {"labelled": audit.selected.sum(), "class_sizes": by_class.to_dict()}
        diagnostics += audit.warnings
    return record(args, source, diagnostics, **fields)


def _choice_record(choice: "Choice") -> dict[str, Any]:
    best = {"best": choice.best.describe(), "clusters": choice.best.n_clusters}
    return best | {"criterion": choice.criterion, "candidates": choice.table().to_dict("records")}


def record(
    args: Namespace, source: InputTable, diagnostics: Iterable[Diagnostic], **fields: Any
) -> dict[str, Any]:
    """The `fields` among those that every command's JSON has."""
    size = {"rows": len(source.frame)}
    if (counts := vars(args).get("counts")) is not None:  # as in the long table, like "labelled"
        size = {"rows": int(source.frame[counts].round().sum()), "table_rows": len(source.frame)}
    if source.groups is not None:
        size = {"rows": int(source.owners.max()) + 1, "table_rows": len(source.frame)}
    diagnostics = dict.fromkeys([*diagnostics, *source.warnings])
    return {
        **size,
        "columns": source.columns.used,
        "left_out": source.columns.left_out,
        **fields,
        "warnings": [diagnostic.record() for diagnostic in diagnostics],
        "seed": args.seed,
        "version": __version__,
    }
