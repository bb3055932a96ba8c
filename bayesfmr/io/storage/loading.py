"""From the file's record and groups back to a result or a comparison."""

from typing import Any, TypeVar, cast

import numpy as np

from bayesfmr.blocks.checks import Check
from bayesfmr.core.arrays import Ints
from bayesfmr.data.dataset import Dataset
from bayesfmr.inference.em import EM, Runs
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.posterior import MovedChain, Posterior
from bayesfmr.io.storage import container, names
from bayesfmr.io.storage.container import Group, Record
from bayesfmr.io.storage.descriptions import (
    OWN,
    decoded,
    unpack_diagnostics,
    unpack_model,
    unpack_recipe,
    unpack_table,
)
from bayesfmr.io.storage.fitted import unpack_fitted
from bayesfmr.io.storage.format_2 import migrated
from bayesfmr.io.storage.own_model import SavedEngine, check_same, rebuilt, stacked, stand_in
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.methods.ensemble import Analysed
from bayesfmr.methods.sources import Rows, Source
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.calibration import Calibration
from bayesfmr.selection.rule import Rule

Made = TypeVar("Made", bound=ResultRecord)


def read_results(
    path: PathLike, record: Record, groups: dict[str, Group], model: Any, kind: type[Made]
) -> tuple[dict[str, Made], dict[str, float] | None, Ints | None]:
    """What `save` was given: the results, made as this `kind`, then the seconds and the truth."""
    try:
        analysis = _analysis(record, groups, model)
        table = unpack_table(groups["new_data"]) if "new_data" in groups else analysis.data.table
        if model is not None:
            check_same(analysis, table, groups["scored"])
        sources = {METHODS[method].source for method in record["methods"]}
        rows = {
            name: _rows(groups[f"{name}_memberships"], Source(name, analysis), table)
            for name in sources
        }
        results = {
            method: _result(kind, method, own, groups, rows[METHODS[method].source])
            for method, own in record["methods"].items()
        }
        truth = groups["truth"]["class"][1] if "truth" in groups else None
        return results, record.get("comparison", {}).get("seconds"), truth
    except KeyError as error:
        raise container.damaged(path, f"it lacks {error}") from error


def _analysis(record: Record, groups: dict[str, Group], given: Any) -> Analysis:
    diagnostics = {name: unpack_diagnostics(found) for name, found in record["warnings"].items()}
    data = unpack_recipe(groups["recipe"], unpack_table(groups["data"]), diagnostics["data"])
    if record["model"]["family"] != OWN:
        if given is not None:
            raise ValueError(
                f"model= is for your own PyMC model, and this file holds its whole model: "
                f"{record['model']['description']}"
            )
        model = unpack_model(record["model"])
        # Fitted powers are read back, since another release might fit others.
        engine = model.with_powers(stacked(groups["fit"], 1)).engine(data.training())
    elif given is None:
        model, engine = stand_in(record, groups)
    else:
        model, engine = rebuilt(given, data.table, record, groups)

    fit = posterior = None
    if own := record["fit"]:
        thetas = engine.pack(stacked(groups["fit"], 1))
        objectives = np.array([*map(names.decode, own["objectives"])])
        modes = Runs(
            np.zeros(len(thetas), np.int64), thetas, objectives, np.array(own["converged"])
        )
        log_likelihood = names.decode(own["log_likelihood"])
        fit = Fit(data, engine, EM(**decoded(own["em"])), modes, log_likelihood, model)
        _remember(fit, warnings=list(unpack_diagnostics(own["warnings"])))
    if own := record["posterior"]:
        statistics = {name: values for name, (_, values) in groups["sample_stats"].items()}
        log_likelihoods = statistics.pop("log_likelihood")
        thetas = engine.pack(stacked(groups["posterior"], 2))
        draws = thetas.reshape(*log_likelihoods.shape, *thetas.shape[1:])
        moved = tuple(MovedChain(**decoded(chain)) for chain in own.get("moved", ()))
        posterior = Posterior(
            engine,
            draws,
            log_likelihoods,
            own["sampler"],
            own["divergences"],
            moved,
            None,
            statistics,
        )
        if (scored := getattr(engine, "scored_draws", None)) is not None:
            _remember(posterior, averaged=thetas[scored])
    if "fitted" in record:
        fitted = unpack_fitted(record["fitted"], groups["fitted"], Analysed(data, engine))
    else:
        fitted = migrated(record, groups, fit)
    if (ensemble := fitted.get("ensemble")) and given is None and not engine.built_in:
        cast(SavedEngine, engine).add_slots(np.concatenate(ensemble.named_thetas()))
    em = {"em": EM(**decoded(record["em"]))} if record["em"] else {}
    return Analysis(
        model,
        data,
        engine,
        fit,
        posterior,
        record["seed"],
        diagnostics=diagnostics["analysis"],
        sampling_diagnostics=diagnostics["sampling"],
        checks=tuple(map(_check, record["checks"])),
        settings=decoded(record["settings"]) | em,
        version=record["version"],
        method_reason=record.get("method_reason"),
        cluster_names=tuple(map(tuple, record.get("cluster_names", ()))),
        **fitted,
    )


def _check(record: Record) -> Check:
    figures = decoded({name: value for name, value in record.items() if name != "warnings"})
    return Check(**figures, diagnostic=next(iter(unpack_diagnostics(record["warnings"])), None))


def _rows(group: Group, source: Source, table: Dataset) -> Rows:
    mean = np.ascontiguousarray(group["memberships"][1].T)
    return source.rows(table, mean, group["empty"][1], group["outlier"][1])


def _result(
    kind: type[Made], method: str, record: Record, groups: dict[str, Group], rows: Rows
) -> Made:
    calibration, group = None, groups[f"method_{method}"]
    if "bootstrap" in record:
        curves: Record = {name: group[name][1] for name in group if name != "labels"}
        for_batch = record.get("for_batch", False)
        calibration = Calibration(**curves, **record["bootstrap"], for_batch=for_batch)
    result = kind(method, Rule(**decoded(record["rule"])), rows.source.analysis, rows, calibration)
    selected = group["labels"][1] >= 0
    selected.flags.writeable = False
    _remember(
        result,
        selected=selected,
        level=record["level"],
        fmr_interval=tuple(record["fmr_interval"]),
        warnings=list(unpack_diagnostics(record["warnings"])),
    )
    return result


def _remember(target: object, **answers: Any) -> None:
    """Fill cached properties, so that a later release reports the answers that were saved."""
    vars(target).update(answers)
