"""The methods paragraph, and the call that repeats a run."""

import dataclasses
import hashlib
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from bayesfmr.data.long import LongDataset
from bayesfmr.display import tables, words
from bayesfmr.inference.em import EM
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.results.records import ResultRecord

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "arviz", "matplotlib")
_COLUMNS = 200


def paragraph(results: Mapping[str, ResultRecord], lead: ResultRecord) -> str:
    sentences = [*_data(lead), *_inference(results, lead)]
    sentences.append(
        "Rows were ranked by the probability that their likeliest cluster is wrong, and labelled "
        "from the surest down while the mean of that probability stayed within the rule's level, "
        f"to hold the false membership rate at α = {lead.alpha:g} (Marandon, Rebafka, Roquain and "
        "Sokolovska, “False membership rate control in mixture models”, arXiv:2203.02597)."
    )
    if options := _arguments(_rule_options(lead)):
        sentences.append(f"The rule's options were {', '.join(options)}.")
    for name, result in results.items():
        sentence = f"The method “{name}” {METHODS[name].about}"
        if (calibration := result.calibration) is not None:
            sentence += (
                f" ({words.counted(calibration.replicates, 'replicate')}, {calibration.failed:,} "
                f"failed; level {result.level:.3g})"
            )
        if (count := len(result.ensemble.voters)) > 1:
            sentence += f" ({count} models)"
        sentences += filter(None, (f"{sentence}.", result.method_reason))
    analysis = lead.analysis
    sentences += lead.ensemble.notes
    sentences.append(f"The analysis ran in bayesfmr {analysis.version} with seed {analysis.seed}.")
    return " ".join(sentences)


def _data(result: ResultRecord) -> list[str]:
    data = result.analysis.data
    table, recipe = data.table, data.recipe
    names = ", ".join(words.name(column) for column in table.columns[:_COLUMNS])
    names += ", …" * (len(table.columns) > _COLUMNS)
    missing = int(np.isnan(table.values).sum())
    sentences = [
        f"The data have {words.counted(len(table.index), 'row')} and "
        f"{words.counted(len(table.columns), 'column')} ({names})"
        + (f", with {words.counted(missing, 'missing cell')}." if missing else ".")
    ]
    if isinstance(table, LongDataset):
        names = ", ".join(words.name(column) for column in table.fields[:_COLUMNS])
        sentences = [
            f"The data have {len(table.records(table.values)[1]):,} records ({names}) in "
            f"{len(table.index):,} groups. Each group has one class, and counts as one row."
        ]
    if kinds := tables.columns_by_kind(result, _COLUMNS):
        taken = "; ".join(f"as {kind}: {own}" for kind, own in kinds)
        sentences.append(f"The columns were taken {taken}.")
    if table.survey:
        size = f"{result.analysis.engine.total_weight:,.0f}"
        sentences.append(f"Survey weights were scaled to sum to the effective sample size, {size}.")
    elif table.weights is not None:
        sentences.append(f"By their counts, they stand for {table.total_weight:,.0f} rows.")
    if recipe.rotation is not None:
        scaled = "standardised" if result.analysis.settings.get("standardise", True) else "unscaled"
        components = words.counted(recipe.rotation.shape[1], "principal component")
        sentences.append(f"The {scaled} columns were reduced to {components}.")
    sentences.append(
        f"The model ({result.model.describe()}) was fitted to {data.observations:,} of the rows."
    )
    if _is_prediction(result):
        rows = words.counted(result.rows.count(), "new row")
        sentences.append(f"This report is on {rows}, scored with no refit of the model.")
    return sentences


def _inference(results: Mapping[str, ResultRecord], lead: ResultRecord) -> list[str]:
    fit, posterior, sentences = lead.fit, lead.analysis.posterior, []
    if fit is not None:
        goal = "the posterior mode" if fit.em.use_prior else "the maximum likelihood"
        sentences.append(
            f"EM {'converged to' if fit.converged else 'stopped short of'} {goal} "
            f"(log-likelihood {fit.log_likelihood:,.2f}, BIC {fit.bic:,.2f})."
        )
    if posterior is not None and any(result.sampled for result in results.values()):
        chains, draws = posterior.log_likelihoods.shape
        sampler = {"gibbs": "Gibbs sampling", "nuts": "NUTS"}.get(posterior.sampler)
        prior = ", under the default prior" if getattr(lead.model, "prior", ...) is None else ""
        sentences.append(
            f"The posterior was drawn by {sampler or 'the analyst'} "
            f"({words.counted(chains, 'chain')} of {draws:,} kept draws{prior}), and the cluster "
            "names of the draws were aligned."
        )
    return sentences


def call(results: Mapping[str, ResultRecord], lead: ResultRecord, compared: bool) -> str:
    """Python that repeats the run, given `data`."""
    analysis, options = lead.analysis, {"alpha": lead.alpha}
    given: dict[str, Any]
    if analysis.fit is None:
        function, arguments = "from_pymc", ["model", "trace"]
        given = {"log_joint": getattr(analysis.model, "log_joint", None)}
    else:
        function = "compare" if compared else "cluster"
        model = _constructor(analysis.model) if analysis.model.built_in else "model"
        if lead.ensemble.models:
            model = f"[{', '.join(map(_constructor, lead.ensemble.models))}]"
        arguments = ["data", model]
        given = {"methods": list(results)} if compared else {"method": lead.method}
        given |= {"seed": analysis.seed, **dict(sorted(analysis.settings.items()))}
        if given.get("em") == EM():
            del given["em"]
    arguments += _arguments({**options, **given, "seed": analysis.seed, **_rule_options(lead)})
    lines = "".join(f"    {argument},\n" for argument in arguments)
    ending = ".predict(new_data)" if _is_prediction(lead) else ""
    name = "comparison" if compared else "result"
    return f"import bayesfmr as bf\n\n{name} = bf.{function}(\n{lines}){ending}"


def _rule_options(result: ResultRecord) -> dict[str, Any]:
    options = dataclasses.asdict(result.rule)
    return {name: value for name, value in options.items() if value and name != "alpha"}


def _arguments(values: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_constructor(value)}" for name, value in values.items() if value is not None]


def _constructor(value: Any) -> str:
    """Every field is spelt out, since defaults change between versions."""
    if not dataclasses.is_dataclass(value):
        return repr(value.item() if isinstance(value, np.generic) else value)
    fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    return f"bf.{type(value).__name__}({', '.join(_arguments(fields))})"


def _is_prediction(result: ResultRecord) -> bool:
    own, fitted = result.rows.table, result.analysis.data.table
    return own is not fitted and not np.array_equal(own.values, fitted.values, equal_nan=True)


def fingerprint(result: ResultRecord) -> str:
    """Of the fitted table's cells, so that two reports can be seen to be on the same data."""
    values = result.analysis.data.table.values
    plain = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8")
    return hashlib.sha256(plain.tobytes(order="C")).hexdigest()[:16]


def environment() -> str:
    found = [f"Python {platform.python_version()}"]
    for library in _LIBRARIES:
        try:
            found.append(f"{library} {metadata.version(library)}")
        except metadata.PackageNotFoundError:
            continue
    return f"{', '.join(found)} ({platform.system()}, {platform.machine()})"
