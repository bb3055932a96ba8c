"""A result as ArviZ's container, and as the PyMC model that its draws belong to."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Floats, generator, spread_out, streams
from bayesfmr.core.errors import Diagnostic, warn
from bayesfmr.core.pymc_compat import arviz_container, group, import_pymc, quiet
from bayesfmr.data.prepare import Prepared
from bayesfmr.engines.engine import Engine
from bayesfmr.engines.named_model import labels
from bayesfmr.inference.convergence import alignment_notes
from bayesfmr.inference.fit import as_dataset
from bayesfmr.methods.analysis import Analysis
from bayesfmr.results.records import ResultRecord

if TYPE_CHECKING:
    import pymc as pm

_NUMBERS = 25_000_000  # draws times cells: memory against Monte Carlo error
_LEAST_DRAWS = 8  # in each chain, which R-hat needs
_DRAWS_AT_ONCE = 64
_COPIES = 4  # of the simulated tables and their parameters that are held at once, at most
_LEADING = ("chain", "draw")

# The analyses behind those models of `to_pymc` whose graphs do not say what a cluster is.
ORIGINS: "WeakKeyDictionary[pm.Model, Analysis]" = WeakKeyDictionary()


def to_pymc(result: ResultRecord) -> "pm.Model":
    analysis = result.analysis
    warn(_averaged(result))
    if not analysis.model.built_in:
        return analysis.engine.pymc_model()
    named = analysis.named_model()
    model = named.pymc()
    if analysis.engine.named or not named.shows_memberships:
        ORIGINS[model] = analysis
    return model


def to_arviz(result: ResultRecord, prior: int) -> Any:
    analysis, prior = result.analysis, validate.count("prior", prior, least=0)
    if not result.has_chains:
        raise ValueError(f'{result.method} has no posterior draws: use method="bayes"')
    posterior, engine = analysis.chains, analysis.engine
    chains, draws = posterior.log_likelihoods.shape
    affordable = _NUMBERS // (chains * len(engine.x) * engine.observations)
    kept = spread_out(draws, max(affordable, _LEAST_DRAWS))
    each = _COPIES * (len(engine.x) * engine.observations + posterior.draws.shape[2])
    limits.check_memory(
        each * (chains * len(kept) + min(prior, sys.maxsize)),
        f"a simulated table for each of {chains * len(kept):,} posterior and {prior:,} prior draws",
        "ask for fewer prior draws, or give `result.posterior` to ArviZ instead",
    )
    make = _built_in_groups if analysis.model.built_in else _own_groups
    groups = make(analysis, posterior.draws[:, kept], prior)
    totals = posterior.log_likelihoods + _log_jacobian(analysis.data) * engine.total_weight
    statistics = {"data_log_likelihood": totals, **posterior.statistics}
    groups["sample_stats"] = xr.Dataset({k: (_LEADING, v[:, kept]) for k, v in statistics.items()})
    for name, dataset in groups.items():
        numbered = {dim: np.arange(dataset.sizes[dim]) for dim in _LEADING if dim in dataset.sizes}
        groups[name] = dataset.assign_coords(numbered).assign_attrs(
            inference_library="bayesfmr", inference_library_version=analysis.version
        )
    caveats = [*_averaged(result), *_caveats(analysis, len(kept), draws)]
    if notes := [*(one.message for one in caveats), *alignment_notes(posterior)]:
        groups["posterior"].attrs["note"] = " ".join(notes)
    warn(caveats)
    return arviz_container(groups)


def _averaged(result: ResultRecord) -> Iterator[Diagnostic]:
    if len(result.ensemble.voters) > 1:
        yield Diagnostic(
            "one-of-several-models",
            f"This describes one model ({result.model.describe()}). The result's labels are an "
            "average over several, which `result.members()` lists.",
        )


def _drops_dimensions(data: Prepared) -> bool:
    return (axes := data.recipe.rotation) is not None and axes.shape[1] < axes.shape[0]


def _log_jacobian(data: Prepared) -> float:
    """What puts a row's log density after `pca` in the data's units. It is alike for all rows."""
    if _drops_dimensions(data):  # the rows then have no density in those units
        return 0.0
    return float(data.recipe.log_jacobian(data.table.take(data.fitted[:1]))[0])


def _caveats(analysis: Analysis, kept: int, draws: int) -> Iterator[Diagnostic]:
    engine = analysis.engine
    if _drops_dimensions(analysis.data):
        yield Diagnostic(
            "projected-rows",
            "`pca` dropped some dimensions, so the log-likelihood is that of the principal "
            "components, which are other data than your columns. Compare it only with results "
            "that have the same `pca` on the same table.",
        )
    if kept < draws:
        yield Diagnostic(
            "thinned",
            f"ArviZ gets {kept:,} of the {draws:,} draws of each chain, so that the groups with "
            "an entry for each row fit in memory. `result.posterior` has them all.",
        )
    if engine.survey and engine.weights_line is not None:
        yield Diagnostic(
            "weighted-rows",
            "Each row's log-likelihood is multiplied by its survey weight. The predictive draws "
            "are of the population, so they need not look like the unweighted sample. The draws "
            "are adjusted to the design, so take LOO from `choose` and not from ArviZ.",
        )


def _values(engine: Engine, thetas: Floats) -> dict[str, Floats]:
    return {name: values for name, (_, values) in engine.parameters(thetas).items()}


def _built_in_groups(analysis: Analysis, draws: Floats, prior: int) -> dict[str, xr.Dataset]:
    named, leading = analysis.named_model(), draws.shape[:2]
    engine, coords = named.engine, named.coords
    whole = not engine.incomplete and all(block.discrete for block in engine.blocks)

    def dataset(dims: tuple[str, ...], values: Floats) -> xr.Dataset:
        return xr.Dataset({"data": (dims, values)}, {d: coords[d] for d in dims if d in coords})

    def tables(leading: tuple[int, ...], values: Any) -> xr.Dataset:
        """ArviZ draws whole numbers as bars, and others as curves."""
        values = np.array(values, dtype=np.int64 if whole else float)
        dims = (*_LEADING[: len(leading)], *named.dims)
        return dataset(dims, values.reshape(*leading, *values.shape[-2:]))

    def parameters(thetas: Floats, leading: tuple[int, ...]) -> xr.Dataset:
        found = as_dataset(analysis.engine, thetas, leading)
        return found.assign_coords({dim: coords[dim] for dim in found.dims if dim in coords})

    def simulated(own: Floats, leading: tuple[int, ...], purpose: str) -> xr.Dataset:
        xs = engine.simulate(own, streams(analysis.seed, purpose, len(own)))
        return tables(leading, [*map(engine.decode, xs)])

    thetas = draws.reshape(-1, draws.shape[2])
    own = named.thetas(_values(analysis.engine, thetas))
    if engine.known.size:  # the PyMC model gives each known value to one cluster for good
        thetas = analysis.engine.pack(named.values(own))
    pointwise = _pointwise(engine, own, leading, _log_jacobian(analysis.data))
    groups = {
        "posterior": parameters(thetas, leading),
        "log_likelihood": dataset((*_LEADING, "row"), pointwise),
        "posterior_predictive": simulated(own, leading, "posterior predictive"),
        "observed_data": tables((), named.table.values),
    }
    if prior:
        own = named.draw_prior(prior, generator(analysis.seed, "prior"))
        groups["prior"] = parameters(analysis.engine.pack(named.values(own)), (1, prior))
        groups["prior_predictive"] = simulated(own, (1, prior), "prior predictive")
    return groups


def _pointwise(
    engine: Engine, thetas: Floats, leading: tuple[int, ...], log_jacobian: float = 0.0
) -> Floats:
    starts = range(0, len(thetas), _DRAWS_AT_ONCE)
    parts = [engine.row_log_likelihoods(engine.x, thetas[k : k + _DRAWS_AT_ONCE]) for k in starts]
    terms = np.concatenate(parts).reshape(*leading, -1) + log_jacobian
    weights = engine.row_weights(engine.x)
    return terms if weights is None else terms * weights


def _own_groups(analysis: Analysis, draws: Floats, prior: int) -> dict[str, xr.Dataset]:
    """For a user's model, PyMC simulates the data."""
    engine, pm = analysis.engine, import_pymc()
    model = engine.pymc_model()
    from pymc.backends.arviz import find_observations

    leading, thetas = draws.shape[:2], draws.reshape(-1, draws.shape[2])
    named, points = as_dataset(engine, thetas, leading), [*map(engine.pymc_point, thetas)]
    free = xr.Dataset({name: _free(model, name, points, leading) for name in points[0]})
    free = free.assign_coords({d: list(model.coords[d]) for d in free.dims if model.coords.get(d)})
    # Where the clusters' names cannot be put on the model's own variables, both are given.
    for name in free:
        if f"model_{name}" in named or name not in named:
            named[name] = free[name].rename({d: f"model_{d}" for d in free[name].dims[2:]})
    rows = labels(analysis.data.table.index)
    name = model.observed_RVs[0].name if len(model.observed_RVs) == 1 else "data"
    pointwise = {name: ((*_LEADING, "row"), _pointwise(engine, thetas, leading))}
    groups = {"posterior": named, "log_likelihood": xr.Dataset(pointwise, {"row": rows})}

    def by_row(dataset: xr.Dataset, axis: int) -> xr.Dataset:
        """With the rows' own dimension and names."""
        found = {}
        for name, values in dataset.data_vars.items():
            dims = [*_LEADING[:axis], *(f"{name}_dim_{k}" for k in range(values.ndim - axis))]
            if values.shape[axis : axis + 1] == (len(rows),):
                dims[axis] = "row"
            found[name] = dims, values.to_numpy()
        return xr.Dataset(found, {"row": rows})

    observed = {
        k: xr.Variable([f"{k}{j}" for j in range(np.ndim(v))], v)
        for k, v in find_observations(model).items()
    }
    rng = generator(analysis.seed, "predictive")
    with quiet():
        if observed:
            drawn = pm.sample_posterior_predictive(free, model, random_seed=rng, progressbar=False)
            groups["posterior_predictive"] = by_row(group(drawn, "posterior_predictive"), 2)
            groups["observed_data"] = by_row(xr.Dataset(observed), 0)
        if prior and model.potentials:
            raise ValueError("a model with a Potential has no exact prior draws: leave `prior` out")
        if prior:
            drawn = pm.sample_prior_predictive(prior, model, random_seed=rng)
            groups["prior"] = group(drawn, "prior")
            groups["prior_predictive"] = by_row(group(drawn, "prior_predictive"), 2)
    return groups


def _free(model: Any, name: str, points: list[dict[str, Floats]], leading: tuple[int, ...]) -> Any:
    values, given = np.array([point[name] for point in points]), model.named_vars_to_dims.get(name)
    dims = [(given[k] if given else None) or f"{name}_dim_{k}" for k in range(values.ndim - 1)]
    return (*_LEADING, *dims), values.reshape(*leading, *values.shape[1:]).astype(model[name].dtype)
