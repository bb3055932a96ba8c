"""The options and their help. One that is not given stays None, and the library's default holds."""

import argparse
from collections.abc import Callable
from importlib import import_module
from typing import Any, NoReturn

from bayesfmr.cli import values
from bayesfmr.cli.values import count, one_of, probability, several_of, word_or
from bayesfmr.core import limits
from bayesfmr.core.version import __version__
from bayesfmr.data.examples import EXAMPLES
from bayesfmr.methods.catalogue import GUARANTEES, METHODS

_ABOUT = """\
Cluster the rows of a table, and abstain on the doubtful ones, so that the
expected share of wrong labels is at most alpha."""
_EXAMPLES = """\
examples:
  bayesfmr compare --example wdbc
  bayesfmr cluster cells.csv --clusters 2 --out labelled.csv --report report.html
  bayesfmr review cells.csv --budget 100 --state review.nc --out labelled.csv
  bayesfmr classify cells.csv --known diagnosis --out labelled.csv
  bayesfmr predict saved.nc new.csv --out labelled.csv
  bayesfmr study paper --out results/

`bayesfmr COMMAND --help` lists a command's options."""

_FILE = "CSV, TSV, xlsx, xls, ods, Parquet, SPSS, Stata or SAS; - is standard input"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **options})

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayesfmr",
        description=_ABOUT,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bayesfmr {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, about in (
        ("cluster", "label the rows that are sure enough, by one method"),
        ("compare", "run every method on one fit, side by side"),
        ("choose", "compare numbers of clusters, covariances and families"),
    ):
        usage = "%(prog)s (FILE | --example NAME) [options]"
        command = commands.add_parser(name, help=about, description=about, usage=usage)
        command.set_defaults(run=_lazily(name))
        _add_data(command)
        _add_weights(command)
        if name == "choose":
            _add_candidates(command)
        else:
            _add_model(command)
            _add_method(command, several=name == "compare")
            _add_classes(command)
        if name == "cluster":
            _add_outside(command)
        _add_running(command, files=name != "choose")
        _add_reading(command)
    for name, about, usage, add_options in (
        (
            "review",
            "check the rows that it asks for, and label the others with a proved error rate",
            "FILE --state FILE.nc",
            _add_review,
        ),
        (
            "classify",
            "learn the classes from a few checked rows, and label the others",
            "FILE --known COLUMN",
            _add_classify,
        ),
        ("predict", "label a new file from a saved result", "SAVED.nc FILE", _add_predict),
        ("study", "measure the methods' error by simulation", "SOURCE --out DIR", _add_study),
    ):
        usage = f"%(prog)s {usage} [options]"
        command = commands.add_parser(name, help=about, description=about, usage=usage)
        command.set_defaults(run=_lazily("run", name), example=None)
        add_options(command)
    return parser


def _lazily(name: str, module: str = "commands") -> Callable[[argparse.Namespace], Any]:
    return lambda args: getattr(import_module(f"bayesfmr.cli.{module}"), name)(args)


def _group(
    parser: argparse.ArgumentParser, title: str, exclusive: bool = False
) -> Callable[..., None]:
    """Gives `add(flags, metavar, help, reader)`. An option without a metavar is a switch."""
    section = parser.add_argument_group(title)
    group = section.add_mutually_exclusive_group() if exclusive else section

    def add(flags: str, metavar: str | None, about: str, reader: Any = str, **more: Any) -> None:
        kind = {"metavar": metavar, "type": reader} if metavar else {"action": "store_true"}
        group.add_argument(*flags.split(), help=about, **{"default": None, **kind, **more})

    return add


def _add_data(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "data")
    add("file", "FILE", _FILE, nargs="?")
    add("--example", "NAME", f"a built-in data set: {', '.join(EXAMPLES)}", one_of(EXAMPLES))
    add("--columns", "A,B", "the columns to use (default: all that suit the family)")
    add("--missing", "A,B", "values that mean missing, as in --missing=-99,999", values.names)
    add("--pca", "N", "cluster the first N principal components", count())
    unscaled = {"dest": "standardise", "action": "store_false"}
    add("--no-standardise", None, "take the components of the unscaled columns", **unscaled)


def _add_weights(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "weights", exclusive=True)
    add("--counts", "COLUMN", "how often each row occurs, as in a table of answer patterns")
    add("--survey-weights", "COLUMN", "sampling weights: alpha then bounds the weighted share")
    add = _group(parser, "a survey's design")
    add("--strata", "COLUMN", "each row's stratum")
    add("--psu", "COLUMN", "each row's primary sampling unit, within its stratum")


def _add_outside(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "tables about the clusters (these columns are never clustered)")
    add("--outcomes", "A,B", "compare the clusters in these columns", values.names)
    add("--predictors", "A,B", "regress the cluster on these columns", values.names)
    add("--names", "N=NAME,...", "name and order the clusters, as in 1=well,0=frail", values.names)


def _add_model(parser: argparse.ArgumentParser) -> None:
    add, clusters = _group(parser, "model"), word_or("auto", count(most=limits.CLUSTERS))
    add("--clusters", "N|auto", "how many (default: auto, the best of 1 to 6 by BIC)", clusters)
    for flag, options in ("--family", values.FAMILIES), ("--covariance", values.COVARIANCES):
        add(flag, "NAME", f"{', '.join(options)} (default: {options[0]})", one_of(options))
    _add_df(add)
    add("--transform", "power", "fit a power transform to each column", one_of(("power",)))
    add("--components", "N", "join N components into each cluster, on average", count())
    add("--model", "FILE.py", "your own PyMC model, in place of a family; the file is run")
    add("--groups", "COLUMN", "for --model on a long table: rows that share this share a class")


def _add_df(add: Callable[..., None]) -> None:
    df = word_or("estimate", values.degrees_of_freedom)
    add("--df", "N|estimate", "degrees of freedom of student-t clusters (default: 4)", df)
    kinds = (
        "for --family mixed: numeric, categorical, ordinal, count, or levels in order, as in "
        "'health=poor<fair<good' (default: by the contents)"
    )
    add("--kinds", "COLUMN=KIND,...", kinds, values.names)
    add("--noise", None, "add a uniform background, whose rows get no label")


def _add_candidates(parser: argparse.ArgumentParser) -> None:
    add, criteria = _group(parser, "candidates"), ("bic", "icl", "aic", "sabic", "caic", "loo")
    add("--max-clusters", "N", "try 1 to N clusters (default: 6)", count(most=limits.CLUSTERS))
    families, covariances = values.FAMILIES, values.COVARIANCES
    add("--family", "A,B", f"of {', '.join(families)} (default: gaussian)", several_of(families))
    every = word_or("all", several_of(covariances), list(covariances))
    add("--covariance", "A,B|all", f"of {', '.join(covariances)} (default: full)", every)
    _add_df(add)
    add("--criterion", "NAME", f"{', '.join(criteria)} (default: bic)", one_of(criteria))
    add("--lrt", None, "test each number of clusters against the one below, by bootstrap")
    replicates = count(most=limits.REPLICATES)
    add("--bootstrap", "N", "replicates of that test (default: 99)", replicates, dest="n_bootstrap")
    add("--loo", None, "sample each posterior, and add PSIS-LOO")
    add("--alpha", "P", "the level for the share labelled (default: 0.05)", probability)


def _add_method(parser: argparse.ArgumentParser, several: bool) -> None:
    add, methods = _group(parser, "what is promised"), ", ".join(METHODS)
    add("--alpha", "P", "the expected share of wrong labels (default: 0.05)", probability)
    if several:
        add("--methods --method", "A,B", f"of {methods} (default: all)", several_of(METHODS))
        about = "then run them on N simulated tables from the fit, and on N from the posterior"
        add("--simulate", "N", about, count(2))
        add("--simulate-in", "DIR", "keeps that study as it goes, then its tables and figures")
    else:
        default = "bayes; if no model is named and the default one does not fit, robust"
        add("--method", "NAME", f"{methods} (default: {default})", one_of(METHODS))
    add("--confidence", "P", "hold alpha with this probability, not on average", probability)
    add("--per-cluster", None, "hold alpha within each cluster")
    add("--max-error", "P", "label no row whose own error probability is above P", probability)

    add = _group(parser, "computation")
    add("--sampler", "NAME", "auto (default), gibbs or nuts", one_of(("auto", "gibbs", "nuts")))
    add("--draws", "N", "posterior draws kept in each chain", count(8, limits.DRAWS))
    add("--chains", "N", "chains (default: 4)", count(most=limits.CHAINS))
    replicates = "bootstrap replicates (default: 1000; 100 for calibrated-bayes)"
    add("--bootstrap", "N", replicates, count(most=limits.REPLICATES), dest="n_bootstrap")
    estimates = "map: posterior mode (default); mle: maximum likelihood; paper: the paper's EM"
    add("--em", "NAME", estimates, one_of(("map", "mle", "paper")))
    unchecked = {"dest": "checks", "action": "store_false"}
    add("--no-checks", None, "skip the model checks and the convergence diagnostics", **unchecked)
    add("--scheduler", "ADDRESS", "run the bootstrap on this Dask scheduler")


def _add_classes(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "known classes (never used in the fit)")
    add("--truth", "COLUMN", "score the labels against this column")
    drawing = "mark N random rows in --out, for you to check and then --audit; auto takes enough"
    add("--rows-to-check", "N|auto", drawing, word_or("auto", count()))
    audit = "classes of a random sample of rows, empty elsewhere: holds alpha under any model"
    add("--audit", "COLUMN", audit)
    add("--audit-per-class", None, "let the audit hold alpha within each class")
    add("--audit-names", "A,B", "the class of each cluster, if known beforehand", values.names)


def _add_checked(
    parser: argparse.ArgumentParser, known: str, required: bool
) -> Callable[..., None]:
    """What `classify` and `review` share. Gives `add` for more about the promise."""
    add, families = _group(parser, "data"), ("numeric", "categorical", "mixed")
    add("file", "FILE", _FILE)
    add("--known", "COLUMN", known, required=required)
    add("--columns", "A,B", "the columns to use (default: all that suit the family)")
    kinds = f"{', '.join(families)} (default: numeric, if any column is; mixed with --columns)"
    add("--family", "NAME", kinds, one_of(families))
    add("--missing", "A,B", "values that mean missing, as in --missing=-99,999", values.names)
    add("--truth", "COLUMN", "score the labels against this column")
    add = _group(parser, "what is promised")
    add("--alpha", "P", "the expected share of wrong labels (default: 0.05)", probability)
    add("--per-class", None, "hold alpha within each class")
    return add


def _add_classify(parser: argparse.ArgumentParser) -> None:
    add = _add_checked(parser, "the class of each checked row, empty elsewhere", required=True)
    promises = (
        "cross-fit (default): measured, for random checked rows; exact: proved, for random checked "
        "rows; model: for any checked rows, only if the model is right"
    )
    add("--guarantee", "NAME", promises, one_of(GUARANTEES))
    _add_running(parser, files=True)
    _add_reading(parser)


def _add_review(parser: argparse.ArgumentParser) -> None:
    _add_checked(parser, "classes that you have already, of any rows", required=False)
    add = _group(parser, "checking")
    add("--budget", "N", "the most rows that you will check (default: 100)", count())
    state = "holds every answer; repeat the command to go on (default: review.nc)"
    add("--state", "FILE.nc", state, default="review.nc")
    sheet = "ask through this .csv or .xlsx sheet (default without a terminal: STATE-questions.csv)"
    add("--questions", "FILE", sheet)
    add("--correct", "ROW=CLASS,...", "change earlier answers, by data row", values.names)
    _add_running(parser, files=True)
    _add_reading(parser)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "data")
    add("saved", "SAVED.nc", "from --save, or the state of a review that is done")
    add("file", "FILE", _FILE)
    add("--columns", "A,B", "the columns in order, if the fitted ones had no names")
    add("--missing", "A,B", "more values that mean missing than those of the fit", values.names)
    add("--truth", "COLUMN", "score the labels against this column")
    add = _group(parser, "for a clustering")
    add("--alpha", "P", "the expected share of wrong labels (default: the saved one)", probability)
    add("--method", "NAME", "which of a saved comparison (default: bayes)", one_of(METHODS))
    add("--model", "FILE.py", "your own PyMC model again, if it came from one; the file is run")
    add("--clusters", "N", "as it was given beside --model", count(most=limits.CLUSTERS))
    _add_output(parser, files=True)
    _add_reading(parser)


def _add_output(parser: argparse.ArgumentParser, files: bool) -> None:
    add = _group(parser, "output")
    if files:
        add("--out", "FILE", "the input with the labels added: .csv, .tsv, .xlsx or .parquet")
        add("--report", "FILE.html", "a self-contained report")
        add("--save", "FILE.nc", "the whole result, for bayesfmr.load")
    add("--json", None, "print one JSON object")


def _add_running(parser: argparse.ArgumentParser, files: bool) -> None:
    _add_output(parser, files)
    add = _group(parser, "running")
    add("--seed", "N", "repeats a run exactly (default: drawn, and printed)", count(least=0))
    add("--jobs", "N", "cores (default: all); the result is the same", values.jobs, dest="n_jobs")
    bars = "show progress bars (default: on a terminal)"
    add("--progress", None, bars, action=argparse.BooleanOptionalAction)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "reading the file (default: detected)")
    add("--encoding", "NAME", "such as utf-8 or cp1250")
    add("--separator", "CHAR", "such as ';', tab or space")
    add("--decimal", "MARK", ". or ,")
    add("--header", None, "whether the columns have names", action=argparse.BooleanOptionalAction)
    add("--sheet", "NAME", "the worksheet's name, or its number from 1")


def _add_study(parser: argparse.ArgumentParser) -> None:
    add, methods = _group(parser, "what is run"), ("oracle", *METHODS, "auto")
    add("source", "paper|stress|misspecified|mixed|FILE.toml", "the scenarios to run")
    add("--scenarios", "A,B", "only these scenarios or groups; * matches anything", values.names)
    add("--methods", "A,B", f"of {', '.join(methods)} (default: all)", several_of(methods))
    datasets = (
        "data sets a scenario, with other numbers for named methods or scenarios, such as "
        "200,calibrated-bayes=50 (default: 200; 100 for paper)"
    )
    add("--datasets", "N[,NAME=N]", datasets, values.named_counts)
    replicates = "replicates (default: 1000; 100 for calibrated-bayes)"
    add("--bootstrap", "B", replicates, count(most=limits.REPLICATES), dest="n_bootstrap")
    add("--em", "NAME", "default, or paper (as in the paper suite)", one_of(("paper", "default")))
    add("--confidence", "P", "hold alpha with this probability, not on average", probability)
    add("--seed", "N", "(default: 0)", count(least=0))
    add = _group(parser, "output")
    folder = "holds the work as it goes, then the netCDF, CSV and figures; run again to resume"
    add("--out", "DIR", folder, required=True)
    add("--figures", "A,B", "of png (default), pdf, svg", several_of(("png", "pdf", "svg")))
    add("--report", "FILE.html", "also write one HTML page")
    add("--json", None, "print one JSON object in place of the table")
    add = _group(parser, "running", exclusive=True)
    add("--jobs", "N", "local processes (default: one a core)", values.jobs, dest="n_jobs")
    add("--scheduler", "ADDRESS", "run on this Dask cluster")
