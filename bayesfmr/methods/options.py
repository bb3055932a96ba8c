"""The keywords that `cluster`, `compare`, the estimator, studies and the command share.

To add one, give `Options` a field. Signatures, help and the command's plumbing follow from it.
"""

# ruff: noqa: RUF009 (`_option` is `dataclasses.field`)

import functools
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import Field, dataclass, field, fields
from typing import Any, TypeVar, cast

from bayesfmr.core import limits, validate
from bayesfmr.core.workers import Workers
from bayesfmr.data.weights import Survey
from bayesfmr.inference.em import EM
from bayesfmr.inference.sampling import Sampling
from bayesfmr.selection.rule import Rule

Function = TypeVar("Function", bound=Callable[..., Any])


def _option(default: Any, about: str, *, setting: bool = False) -> Any:
    """A `setting` shapes the fit or the draws, so results record it for reports and files."""
    return field(default=default, metadata={"about": about, "setting": setting})


@dataclass(frozen=True, kw_only=True)
class Options:
    """How an analysis runs. Making one checks every value."""

    sampler: str = _option(
        "auto", '"gibbs", "nuts", or "auto", which takes Gibbs if the model has it.', setting=True
    )
    draws: int | None = _option(
        None, "The draws kept in each chain. The default depends on the data's size.", setting=True
    )
    chains: int = _option(4, "The number of chains.", setting=True)
    n_bootstrap: int | None = _option(
        None, 'Bootstrap replicates: 1000 by default, and 100 for "calibrated-bayes".', setting=True
    )
    missing: Any = _option(
        None,
        'Values that mean "missing": one, a list, or a mapping from column names to either.',
    )
    counts: Any = _option(
        None, "How often each row occurs: whole numbers, or the name of the column that holds them."
    )
    survey_weights: Any = _option(
        None,
        "Sampling weights on any scale, or the name of their column. Estimates are then of the "
        "population, and alpha bounds the expected weighted share of wrong labels.",
    )
    strata: Any = _option(
        None, "Each row's stratum in a survey, or the name of their column, for the intervals."
    )
    psu: Any = _option(
        None, "Each row's primary sampling unit within its stratum, or the name of their column."
    )
    em: EM | None = _option(None, "How to fit. The default is `EM()`.", setting=True)
    pca: int | None = _option(None, "Cluster this many principal components.", setting=True)
    standardise: bool = _option(True, "Whether `pca` first scales the columns.", setting=True)
    transform: str | None = _option(
        None, 'With "power", each column gets a fitted power transform, as if the model had it.'
    )
    confidence: float | None = _option(
        None, "Keep the realised share of wrong labels within alpha with this probability."
    )
    per_cluster: bool = _option(False, "Bound the expected error within each cluster.")
    max_error: float | None = _option(
        None, "Never label a row whose own error probability is above this."
    )
    checks: bool = _option(
        True, "Whether to run the model checks and convergence diagnostics.", setting=True
    )
    n_jobs: int | None = _option(
        None, "Threads, all cores by default. The result does not depend on it."
    )
    progress: bool | None = _option(
        None, "Whether to show progress bars. By default a terminal or a notebook gets them."
    )
    scheduler: Any = _option(None, "A Dask address or client on which to run the bootstrap.")

    def __post_init__(self) -> None:
        if not isinstance(self.em, EM | None):
            raise TypeError(f"em must be a bayesfmr.EM; got {self.em!r}")
        if self.n_bootstrap is not None:
            validate.count("n_bootstrap", self.n_bootstrap, most=limits.REPLICATES)
        for name in "standardise", "per_cluster", "checks":
            if (value := getattr(self, name)) not in (True, False, None):
                raise ValueError(f"{name} must be true or false; got {value!r}")
        # Each of these checks its own part.
        self.rule()
        self.sampling()
        self.workers(remote=True)

    def rule(self, alpha: float = 0.05) -> Rule:
        return Rule(alpha, self.confidence, self.per_cluster, self.max_error)

    def survey(self) -> Any:
        return Survey(self.survey_weights, self.strata, self.psu).or_weights()

    def sampling(self) -> Sampling:
        return Sampling(self.sampler, self.draws, self.chains)

    def workers(self, remote: bool = False) -> Workers:
        """Only `remote` work, which is the bootstrap, goes to the scheduler."""
        return Workers(self.n_jobs, self.progress, self.scheduler if remote else None)

    def keywords(self, *names: str) -> dict[str, Any]:
        """The named options, or all, with the default `em` spelt out."""
        values = vars(self) | {"em": self.em or EM()}
        return {name: values[name] for name in names or KEYWORDS}

    def settings(self) -> dict[str, Any]:
        """The options that a result records."""
        return self.keywords(*(name for name in KEYWORDS if KEYWORDS[name].metadata["setting"]))


KEYWORDS = {option.name: option for option in fields(Options)}
RULE_KEYWORDS = ("confidence", "per_cluster", "max_error")
_PARAMETERS = "\nParameters\n----------\n"


def _entry(option: Field[Any]) -> str:
    kind = getattr(option.type, "__name__", str(option.type)).removesuffix(" | None")
    kind = "" if kind == "Any" else f"{kind.rpartition('.')[2]}, "
    default = "optional" if option.default is None else f"default {option.default!r}"
    about = textwrap.fill(option.metadata["about"], 92)
    return f"{option.name} : {kind}{default}\n{textwrap.indent(about, '    ')}"


def takes_options(*names: str) -> Callable[[Function], Function]:
    """Spell out the `**options` of a function as these keywords, or all of them.

    They join its signature and its docstring, and any other keyword raises TypeError.
    """
    shared = [KEYWORDS[name] for name in names or KEYWORDS]
    defaults = {option.name: option.default for option in shared}
    kind = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(o.name, kind, default=o.default, annotation=o.type) for o in shared]
    manual = "\n".join(_entry(option) for option in shared)

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *added])

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if unknown := [name for name in keywords if name not in signature.parameters]:
                raise TypeError(
                    f"{function.__qualname__}() got an unexpected keyword argument {unknown[0]!r}"
                )
            return function(*arguments, **defaults | keywords)

        vars(call)["__signature__"] = signature
        # They end the section on parameters, which a blank line closes.
        head, title, rest = inspect.cleandoc(function.__doc__ or "").partition(_PARAMETERS)
        own_entries, gap, tail = rest.partition("\n\n")
        call.__doc__ = f"{head}{title}{own_entries}\n{manual}{gap}{tail}"
        return cast(Function, call)

    return decorate
