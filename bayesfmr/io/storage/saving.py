"""From a result or a comparison to the file's record and groups."""

import platform
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from importlib import metadata

import numpy as np

from bayesfmr.core.arrays import Ints, spread_out
from bayesfmr.core.validate import draws_needed
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.em import EM
from bayesfmr.inference.posterior import membership_batches
from bayesfmr.io.storage import container, names
from bayesfmr.io.storage.container import Group, Record
from bayesfmr.io.storage.descriptions import (
    OWN,
    encoded,
    pack_diagnostics,
    pack_model,
    pack_recipe,
    pack_table,
)
from bayesfmr.io.storage.fitted import pack_fitted
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.methods.sources import Rows
from bayesfmr.results.records import ResultRecord

CURVES = ("levels", "fmr", "standard_error", "low", "high", "bound")
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "arviz-stats")
_SCORED_DRAWS = (20, 400)
_SCORED_NUMBERS = 10**7


def save(
    results: Mapping[str, ResultRecord],
    path: PathLike,
    seconds: dict[str, float] | None = None,
    truth: Ints | None = None,
) -> None:
    """Write one netCDF file, whole or not at all. With `seconds`, it holds a comparison."""
    first = next(iter(results.values()))
    analysis, table = first.analysis, first.rows.table
    if not any(METHODS[method].robust for method in results):
        analysis = replace(analysis, ensemble=None)

    record = _describe(analysis)
    groups = {"data": pack_table(analysis.data.table), "recipe": pack_recipe(analysis.data)}
    if table is not analysis.data.table:
        groups["new_data"] = pack_table(table)
    groups |= _parameter_groups(analysis)
    record["fitted"], groups["fitted"] = pack_fitted(
        ensemble=analysis.ensemble, alternatives=analysis.alternatives
    )
    if record["model"]["family"] == OWN:
        groups["scored"] = _scored(first, analysis)
    for method, result in results.items():
        groups[f"{METHODS[method].source}_memberships"] = _pack_rows(result.rows)
        record["methods"][method], groups[f"method_{method}"] = _pack_result(result)
    if seconds is not None:
        record["comparison"] = {"seconds": seconds}
    if truth is not None:
        groups["truth"] = {"class": (("row",), truth)}
    container.write(path, record, groups)


def _describe(analysis: Analysis) -> Record:
    fit, posterior, engine = analysis.fit, analysis.posterior, analysis.engine
    settings = dict(analysis.settings)
    em: EM | None = settings.pop("em", None)
    return {
        "version": analysis.version,
        "saved_with": {"python": platform.python_version()}
        | {library: metadata.version(library) for library in _LIBRARIES},
        "model": pack_model(analysis.model),
        "parameter_count": int(engine.n_parameters),
        "coordinates": {dim: [*map(names.encode, ids)] for dim, ids in engine.coords.items()},
        "seed": analysis.seed,
        "settings": encoded(settings),
        "em": em and encoded(asdict(em)),
        "fit": fit
        and {
            "em": encoded(asdict(fit.em)),
            "log_likelihood": names.encode(fit.log_likelihood),
            "objectives": [*map(names.encode, fit.modes.objectives)],
            "converged": fit.modes.converged.tolist(),
            "warnings": pack_diagnostics(fit.warnings),
        },
        "posterior": posterior
        and {
            "sampler": posterior.sampler,
            "divergences": int(posterior.divergences),
            "moved": [encoded(chain._asdict()) for chain in posterior.moved],
        },
        "checks": [
            encoded(
                {f.name: getattr(check, f.name) for f in fields(check) if f.name != "diagnostic"}
            )
            | {"warnings": pack_diagnostics([check.diagnostic] if check.diagnostic else [])}
            for check in analysis.checks
        ],
        "warnings": {
            "data": pack_diagnostics(analysis.data.diagnostics),
            "analysis": pack_diagnostics(analysis.diagnostics),
            "sampling": pack_diagnostics(analysis.sampling_diagnostics),
        },
        "method_reason": analysis.method_reason,
        "cluster_names": analysis.cluster_names,
        "methods": {},
    }


def _parameter_groups(analysis: Analysis) -> dict[str, Group]:
    groups, engine = {}, analysis.engine
    if (fit := analysis.fit) is not None:
        groups["fit"] = _named(engine, fit.modes.thetas, {"mode": len(fit.modes.thetas)})
    if (posterior := analysis.posterior) is not None:
        chains, draws = posterior.log_likelihoods.shape
        groups["posterior"] = _named(engine, posterior.thetas, {"chain": chains, "draw": draws})
        statistics = {"log_likelihood": posterior.log_likelihoods, **posterior.statistics}
        groups["sample_stats"] = {name: (("chain", "draw"), v) for name, v in statistics.items()}
    return groups


def _named(engine: Engine, thetas: np.ndarray, leading: dict[str, int]) -> Group:
    return {
        name: ((*leading, *dims), values.reshape(*leading.values(), *values.shape[1:]))
        for name, (dims, values) in engine.parameters(thetas).items()
    }


def _scored(result: ResultRecord, analysis: Analysis) -> Group:
    """The rows' memberships under some draws, then under the fit, to be used without the model."""
    rows = result.rows
    x, thetas, chosen = analysis.encode(rows.table), [], np.empty(0, np.int64)
    if (posterior := analysis.posterior) is not None:
        affordable = int(np.clip(_SCORED_NUMBERS // rows.mean.size, *_SCORED_DRAWS))
        wanted = max(affordable, draws_needed(result.rule.confidence))
        # A result that was loaded without its model can score only the draws that it came with.
        chosen = getattr(analysis.engine, "scored_draws", spread_out(len(posterior.thetas), wanted))
        thetas.append(posterior.thetas[chosen])
    if analysis.ensemble is not None:
        thetas += analysis.ensemble.named_thetas()
    if analysis.fit is not None:
        thetas.append(analysis.fit.theta[None])
    batches = membership_batches(analysis.engine, x, np.concatenate(thetas))
    memberships = np.concatenate([batch.astype(np.float32) for batch in batches])
    group: Group = {"memberships": (("slot", "cluster", "row"), memberships)}
    return group | ({"draws": (("scored_draw",), chosen)} if chosen.size else {})


def _pack_rows(rows: Rows) -> Group:
    return {
        "memberships": (("row", "cluster"), rows.mean.T),
        "best_cluster": (("row",), rows.labels),
        "error_probability": (("row",), rows.errors),
        "empty": (("row",), rows.empty),
        "outlier": (("row",), rows.outlier),
    }


def _pack_result(result: ResultRecord) -> tuple[Record, Group]:
    record = {
        "rule": encoded(asdict(result.rule)),
        "level": result.level,
        "estimated_fmr": result.estimated_fmr,
        "fmr_interval": result.fmr_interval,
        "warnings": pack_diagnostics(result.warnings),
    }
    group: Group = {"labels": (("row",), result.labels)}
    if (calibration := result.calibration) is not None:
        counts = {"replicates": int(calibration.replicates), "failed": int(calibration.failed)}
        record |= {"bootstrap": counts, "for_batch": calibration.for_batch}
        group |= {name: (("level",), getattr(calibration, name)) for name in CURVES}
        if calibration.bound_without is not None:
            counts["elsewhere"] = calibration.elsewhere
            group["bound_without"] = ("level",), calibration.bound_without
    return record, group
