"""`cluster`, `compare` and `choose`: check what can be checked at once, work, write, then print."""

import inspect
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import bayesfmr as bf
from bayesfmr.cli import printing
from bayesfmr.cli.messages import note
from bayesfmr.cli.source import (
    InputTable,
    check_source,
    read_any_source,
    read_long_source,
    read_source,
)
from bayesfmr.core import validate
from bayesfmr.core.errors import Diagnostic
from bayesfmr.data.examples import EXAMPLES, TRUTH
from bayesfmr.data.kinds import suggested_kind, unfit_columns
from bayesfmr.families.catalogue import FAMILIES
from bayesfmr.io.tables import check_outputs, check_table_suffix
from bayesfmr.io.tables.writing import check_writable, write_sheet
from bayesfmr.methods.catalogue import METHODS, method_names

if TYPE_CHECKING:
    from bayesfmr.api.choice import Choice
    from bayesfmr.api.result import Result
    from bayesfmr.comparison import Comparison
    from bayesfmr.families.mixture import Mixture
    from bayesfmr.families.user import PyMCMixture
    from bayesfmr.results.audit import Audit


def cluster(args: Namespace) -> None:
    named = _given(args, "method family covariance df components noise kinds model")
    _analyse(args, [args.method or "bayes"], choose_method=not named)


def compare(args: Namespace) -> None:
    _analyse(args, args.methods)


def choose(args: Namespace) -> None:
    check_source(args)
    args.family = args.family or [_default_family(args)]
    _check_family(args, args.family)
    args.seed = validate.seed_or_fresh(args.seed)
    source = _read(args, args.family)
    source.announce()
    options = _given(args, "criterion loo lrt")
    if args.max_clusters:
        options["clusters"] = range(1, args.max_clusters + 1)
    printing.print_choice(args, source, _choice(args, source, **options))


def _analyse(args: Namespace, methods: list[str] | None, choose_method: bool = False) -> None:
    from bayesfmr.api.analyse import analyse
    from bayesfmr.comparison import Comparison

    if args.confidence is not None and "fixed-threshold" in (methods or ()):
        raise ValueError("--confidence does not apply to fixed-threshold, which judges rows alone")
    method_names(methods, args.confidence, n_bootstrap=args.n_bootstrap)
    _settle(args)
    own_model = _own_model(args)
    wanted = [vars(args).get(flag) for flag in ("outcomes", "predictors")]
    reserved = (args.truth, args.audit, *(name for names in wanted for name in names or ()))
    if own_model and args.groups is not None:
        source = read_long_source(args, args.groups, reserved)
        own_model = replace(own_model, groups=source.groups)
    else:
        source = _read(args, [own_model.kind if own_model else args.family], reserved)
    known, truth = source.classes(args.audit, args.truth)
    variables, names = [*map(source.outside, wanted)], _cluster_names(args)
    _check_against_data(args, source, known)
    source.announce()

    choice, averaged = None, False
    model: Any = own_model
    if args.clusters == "auto":
        choice = _choice(args, source)
        averaged = len(choice.plausible) > 1 and set(methods or METHODS) <= {"bayes", "robust"}
        model = choice.plausible if averaged else choice.best
        note(choice.summary(with_warnings=False, conditional=not averaged))
        if averaged:
            note(f"The choice is close, so the labels allow for {len(model)} of these models.")
    model = model or _built_in_model(args)
    data = source.with_integers() if own_model else source.frame
    given = _given(args, "alpha seed") | _options(args)
    comparison = Comparison.of(
        analyse(data, model, methods=methods, truth=truth, choose_method=choose_method, **given)
    )
    doubts = list(source.warnings)
    if choice is not None:
        settled = ("close-choice", "one-cluster") * averaged
        doubts += [one for one in choice.warnings if one.code not in settled]
    if doubts:
        comparison = _with_diagnostics(comparison, doubts)
    if names:
        comparison = Comparison(
            {comparison.first.method: comparison.first.named(names)},
            comparison.seconds,
            comparison.truth,
        )
    lead, audit, outside = comparison.first, None, None
    if any(wanted):
        from bayesfmr.reports.outside import OutsideTables

        outside = OutsideTables.of(lead, *variables)
    if known is not None:
        audit = lead.audit(known, args.audit_names, args.seed, per_class=bool(args.audit_per_class))
    study = None
    if vars(args).get("simulate"):
        running = _given(args, "n_jobs scheduler progress")
        study = comparison.study(args.simulate, folder=args.simulate_in, **running)
        if args.simulate_in is not None:
            note(*(f"Wrote {path}" for path in bf.study.write(study, args.simulate_in)))
    write_files(args, source, comparison, audit, truth, outside)
    output = printing.CommandOutput(comparison, audit, choice, study, outside)
    printing.print_analysis(args, source, output)


def _cluster_names(args: Namespace) -> dict[int, str]:
    pairs = [entry.partition("=") for entry in vars(args).get("names") or ()]
    if not all(number.strip().isdecimal() and name for number, _, name in pairs):
        raise ValueError("--names takes NUMBER=NAME for each cluster, as in 1=well,0=frail")
    if len(names := {int(number): name for number, _, name in pairs}) < len(pairs):
        raise ValueError("--names gives one cluster two names")
    return names


def _read(
    args: Namespace, families: list[str], reserved: tuple[str | None, ...] = ()
) -> InputTable:
    """The columns that suit the families, with a word on those that the mixed one would add."""
    if "mixed" in families:
        asked = _asked_kinds(args)
        source = read_any_source(args, "mixed", reserved, asked)
        args.kinds = _kinds(args, source, asked)
        return source
    source = read_source(args, "categorical" in families, reserved)
    return source if "as-given" in families else source.mentioning_mixed()


def _asked_kinds(args: Namespace) -> dict[str, Any]:
    asked: dict[str, Any] = {}
    for entry in args.kinds or ():
        name, equals, kind = (part.strip() for part in entry.rpartition("="))
        if not equals:
            raise ValueError(f"--kinds takes COLUMN=KIND, as in visits=count; got {entry!r}")
        asked[name] = [level.strip() for level in kind.split("<")] if "<" in kind else kind
    return asked


def _kinds(args: Namespace, source: InputTable, asked: dict[str, Any]) -> dict[str, Any] | None:
    kinds = {}
    for name, kind in asked.items():
        if (name := source.sheet.find(name)) not in source.columns.used:
            raise ValueError(f"--kinds names {name!r}, which is not in use: add it to --columns")
        order = source.sheet.orders.get(name, ())
        kinds[name] = order if kind == "ordinal" and len(order) > 1 else kind
    if args.columns is not None:  # what is asked for by name is never taken for an identifier
        unfit = unfit_columns(source.frame)
        kinds = {str(name): suggested_kind(source.frame[name]) for name in unfit} | kinds
    return kinds or None


def _settle(args: Namespace) -> None:
    """Refuse options that contradict each other, and fill in those that an example implies."""
    check_source(args)
    if args.model is not None:
        if given := list(_given(args, "family covariance df kinds noise transform components")):
            raise ValueError(f"--{given[0]} does not apply to --model, whose file sets the family")
        if args.clusters == "auto":
            raise ValueError("--clusters auto needs a built-in family: give --model a number")
    elif args.groups is not None:
        raise ValueError("--groups needs --model FILE.py, such as models/growth_long.py")
    else:
        args.family = args.family or _default_family(args)
        args.clusters = (
            args.clusters or (args.example and EXAMPLES[args.example].clusters) or "auto"
        )
        _check_family(args, [args.family])
        if args.clusters == "auto" and (given := list(_given(args, "transform components"))):
            raise ValueError(f"--{given[0]} needs a number of clusters: give --clusters N")
    if args.example and args.truth is None:
        args.truth = TRUTH
    if args.audit is None and (given := list(_given(args, "audit_per_class audit_names"))):
        raise ValueError(f"--{given[0].replace('_', '-')} needs --audit COLUMN")
    if (weights := list(_given(args, "counts survey_weights strata psu"))) and (
        others := list(_given(args, "model audit rows_to_check simulate"))
    ):
        flags = (f"--{name.replace('_', '-')}" for name in (others[0], weights[0]))
        raise ValueError("{} counts each row once, so it cannot honour {}".format(*flags))
    if _given(args, "simulate_in") and not args.simulate:
        raise ValueError("--simulate-in needs --simulate N")
    named = len(args.audit_names or ())
    if named and isinstance(args.clusters, int) and named != args.clusters:
        raise ValueError(f"--audit-names has {named} class(es) for {args.clusters} clusters")
    if args.rows_to_check and args.out is None:
        raise ValueError("--rows-to-check marks the rows in a table: give --out FILE")
    if args.out is not None:
        check_table_suffix(args.out)
    check_outputs([args.out, args.report, args.save], [args.file, args.model])
    args.seed = validate.seed_or_fresh(args.seed)


def _check_against_data(args: Namespace, source: InputTable, known: np.ndarray | None) -> None:
    if args.out is not None:
        check_writable(args.out, source.sheet)
    if isinstance(args.rows_to_check, int) and args.rows_to_check > (last := source.owners.max()):
        raise ValueError(f"--rows-to-check must be below the {last + 1:,} rows of data")
    if known is not None and pd.notna(known).all():
        raise ValueError(
            f"--audit {args.audit}: every row has a class, so none is left to label. Leave the "
            "unchecked rows empty, or score the labels with --truth"
        )


def _default_family(args: Namespace) -> str:
    if args.df is not None:
        return "student-t"
    if args.kinds is not None:
        return "mixed"
    return EXAMPLES[args.example].family if args.example else "gaussian"


def _check_family(args: Namespace, families: list[str]) -> None:
    if args.df is not None and "student-t" not in families:
        raise ValueError("--df applies only to --family student-t")
    if "categorical" in families and (
        given := list(_given(args, "covariance pca noise transform"))
    ):
        raise ValueError(f"--{given[0]} does not apply to --family categorical")
    if "mixed" in families and (given := list(_given(args, "pca transform components"))):
        raise ValueError(f"--{given[0]} does not apply to --family mixed")
    if "mixed" not in families and args.kinds is not None:
        raise ValueError("--kinds applies only to --family mixed")


def _given(args: Namespace, names: str) -> dict[str, Any]:
    return {name: value for name in names.split() if (value := vars(args).get(name)) is not None}


def _options(args: Namespace) -> dict[str, Any]:
    """A flag whose `dest` names a field of `Options` is passed on with no further plumbing."""
    from bayesfmr.methods.options import KEYWORDS

    given = {name: value for name in KEYWORDS if (value := vars(args).get(name)) is not None}
    if "em" in given:
        given["em"] = bf.EM.paper() if args.em == "paper" else bf.EM(args.em)
    return given


def _own_model(args: Namespace) -> "PyMCMixture | None":
    if args.model is None:
        return None
    from bayesfmr.families.user import load_model_file

    return load_model_file(Path(args.model), clusters=args.clusters)


def _built_in_model(args: Namespace) -> "Mixture":
    return FAMILIES[args.family].model(
        args.clusters, columns=args.kinds, **_given(args, "covariance df noise components")
    )


def _choice(args: Namespace, source: InputTable, **options: Any) -> "Choice":
    taken = inspect.signature(bf.choose).parameters
    options |= _given(args, "alpha seed family covariance df noise") | {"columns": args.kinds}
    options |= {name: value for name, value in _options(args).items() if name in taken}
    options.pop("em", None)  # the choice has its own default for each family
    return bf.choose(source.frame, **options)


def _with_diagnostics(comparison: "Comparison", diagnostics: list[Diagnostic]) -> "Comparison":
    """Doubts about the file or the choice belong in the report and the saved file too."""
    analysis = comparison.first.analysis
    analysis = replace(
        analysis, diagnostics=tuple(dict.fromkeys([*analysis.diagnostics, *diagnostics]))
    )
    results = {name: replace(result, analysis=analysis) for name, result in comparison.items()}
    return type(comparison)(results, comparison.seconds, comparison.truth)


def write_files(
    args: Namespace,
    source: InputTable,
    comparison: "Comparison",
    audit: "Audit | None",
    truth: Any,
    outside: Any = None,
) -> None:
    lead, single = comparison.first, args.command != "compare"
    outcome = lead if single else comparison
    if args.out is not None:
        parts = [outcome.to_frame()]
        if audit is not None:
            parts.append(audit.to_frame())
        if vars(args).get("rows_to_check"):
            parts.append(_check_list(args, lead))
        added = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        added = added.take(source.owners).reset_index(drop=True)
        note(*write_sheet(args.out, source.sheet, added), f"Wrote {args.out}")
    if args.save is not None:
        outcome.save(args.save)
        note(f"Wrote {args.save}")
    if args.report is not None:
        from bayesfmr.reports.analysis import result_report

        if single:
            result_report(lead, args.report, truth=truth, audit=audit, outside=outside)
        else:
            comparison.write_report(args.report, audit=audit)
        note(f"Wrote {args.report}")


def _check_list(args: Namespace, result: "Result") -> pd.DataFrame:
    from bayesfmr.results.forecast import few_counts, forecast_line

    count = None if args.rows_to_check == "auto" else args.rows_to_check
    marked = np.zeros(len(result.labels), dtype=bool)
    marked[result.rows_to_check(count).positions] = True
    note(
        f"Drew {marked.sum():,} rows at random. Fill in 'checked_class' on every row whose "
        f"'to_check' is yes, then repeat the command on {args.out} with --audit checked_class, or "
        "run `bayesfmr classify` on it with --known checked_class. `bayesfmr review` chooses the "
        "rows with more care, and usually labels more for the same work",
        forecast_line(result.forecast(few_counts(result.alpha))),
    )
    return pd.DataFrame({"to_check": np.where(marked, "yes", ""), "checked_class": ""})
