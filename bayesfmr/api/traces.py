"""A result from a PyMC model that the user has already sampled."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfmr.api.result import Result
from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, generator, spread_out
from bayesfmr.core.errors import warn
from bayesfmr.core.pymc_compat import import_pymc, optional_group
from bayesfmr.data.prepare import prepare, read
from bayesfmr.engines.engine import Engine
from bayesfmr.families.user import SampledMixture
from bayesfmr.inference.consensus import agreed_clusters, consensus_diagnostics
from bayesfmr.inference.convergence import convergence_diagnostics
from bayesfmr.inference.nuts import posterior_of, statistics_of
from bayesfmr.inference.posterior import Posterior
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.sources import Source
from bayesfmr.selection.rule import Rule

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

_LEAST_DRAWS = 8  # in each chain; R-hat needs four in each half
_CHECKED_DRAWS = 3  # at which the memberships are compared with PyMC's own log density


def from_pymc(
    model: "pm.Model",
    trace: Any,
    alpha: float = 0.05,
    *,
    log_joint: str | None = None,
    data: Any = None,
    groups: Hashable | None = None,
    confidence: float | None = None,
    per_cluster: bool = False,
    max_error: float | None = None,
    seed: int = 0,
) -> Result:
    """The Bayesian rule on the user's own draws, whose cluster names need not agree.

    Parameters
    ----------
    model : pm.Model
        A model with one observed `pm.Mixture` or `pm.NormalMixture`, with a latent class for each
        row or each group of rows (marginalised or not), or with a `log_joint`. It must still hold
        the data that it was sampled with. Spare components are grouped into the clusters that the
        draws agree on.
    trace : InferenceData, DataTree or Dataset
        What `pm.sample` or `nutpie.sample` returned, or its posterior group.
    alpha : float
        The largest expected share of wrong labels among those given.
    log_joint : str, optional
        The name of an n x Q Deterministic of log weight plus log density. One named "log_joint"
        is found without being told.
    data : table, optional
        The table that the model was built from, with its rows in the same order. It names the
        rows and columns of the result, and those that `predict` takes.
    groups : column name, optional
        If `data` is a long table, the column whose values share a class. It is found without
        being told if it is the only one that could be. The result has a row for each group.
    confidence, per_cluster, max_error
        These are as in `cluster`.
    seed : int
        It serves the intervals and `confidence`, which draw the classes.

    Returns
    -------
    Result
        A result of the method "bayes", whose `fit` is None. If the model came from
        `Result.to_pymc` and has noise, joined components or survey weights, it is that result's
        analysis with these draws in the place of its own.

    Raises
    ------
    DataError
        If the rows of `data` are not the model's, or the model's data are not the trace's.

    Examples
    --------
    A trace usually comes from `pm.sample`. To be quick, this one is made by hand.

    >>> import numpy as np, pymc as pm, xarray as xr, bayesfmr as bf
    >>> with pm.Model() as model:
    ...     mean = pm.Normal("mean", 0, 3, shape=2)
    ...     y = pm.NormalMixture("y", [0.5, 0.5], mean, 1, observed=[-3, -2.5, 0, 2, 2.5, 3])
    >>> draws = np.random.default_rng(0).normal([-2.5, 2.5], 0.3, size=(2, 100, 2))
    >>> trace = xr.Dataset({"mean": (("chain", "draw", "cluster"), draws)})
    >>> bf.from_pymc(model, trace, alpha=0.05).selected.tolist()
    [True, True, False, True, True, True]
    """
    rule, seed = Rule(alpha, confidence, per_cluster, max_error), validate.seed_or_fresh(seed)
    if not isinstance(model, import_pymc().Model):
        raise TypeError(f"model must be a pm.Model; got {type(model).__name__}")
    from bayesfmr.api import trace_checks
    from bayesfmr.api.interop import ORIGINS
    from bayesfmr.engines.adapter.engine import SampledEngine, own_table
    from bayesfmr.engines.adapter.latent import summed_out
    from bayesfmr.engines.adapter.likelihood import Likelihood
    from bayesfmr.engines.adapter.long import SampledLongEngine
    from bayesfmr.engines.adapter.tied import long_table

    draws = _draws(trace)
    trace_checks.check_same_data(model, trace, log_joint)
    if log_joint is None and model in ORIGINS:
        if data is not None:
            raise ValueError("this model came from a result, which has its table: leave data out")
        return _result(_redrawn(ORIGINS[model], model, draws, trace, seed), rule)
    likelihood = Likelihood(summed_out(model, log_joint), log_joint)
    naturals = _finite(likelihood.space.read(draws))
    checked = naturals[spread_out(len(naturals), _CHECKED_DRAWS)]
    diagnostics = (*likelihood.diagnostics(), *trace_checks.check_log_joint(likelihood, checked))
    engine: SampledEngine
    if (long := long_table(likelihood, data, groups)) is not None:
        diagnostics += trace_checks.check_record_order(likelihood, long, data)
        engine = SampledLongEngine(long, likelihood, checked)
    else:
        table, named = own_table(likelihood) if data is None else (read(data, "as-given"), True)
        diagnostics += () if data is None else trace_checks.check_row_order(likelihood, table)
        engine = SampledEngine(table, likelihood, checked, named)
    prepared = prepare(engine.table, "as-given")

    posterior = _posterior(engine, engine.thetas(naturals), draws.sizes["chain"], trace)
    posterior = agreed_clusters(posterior)
    diagnostics += consensus_diagnostics(posterior)
    analysis = Analysis(
        SampledMixture(engine.clusters, log_joint),
        prepared,
        posterior.engine,
        None,
        posterior,
        seed,
        (*prepared.diagnostics, *diagnostics),
        tuple(convergence_diagnostics(posterior)),
    )
    return _result(analysis, rule)


def _result(analysis: Analysis, rule: Rule) -> Result:
    result = Result(
        "bayes", rule, analysis, Source("posterior", analysis).score(analysis.data.table)
    )
    warn(result.warnings)
    return result


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise ValueError("the trace holds NaN or infinite draws: was the sampler interrupted?")
    return values


def _redrawn(
    origin: Analysis, model: "pm.Model", draws: "xr.Dataset", trace: Any, seed: int
) -> Analysis:
    """A built-in model's analysis, with the user's draws in the place of its own."""
    from bayesfmr.engines.adapter.space import Natural

    engine, space, anchor = origin.engine, Natural(model), origin.thetas(bayesian=False)
    values = space.split(_finite(space.read(draws)))
    # A chain of NUTS keeps the names that it starts with, whatever the prior says of them.
    thetas = engine.as_named(engine.pack(values), generator(seed, "names"))
    chains = draws.sizes["chain"]
    posterior = posterior_of(engine, thetas, chains, anchor[0], "trace", statistics_of(trace))
    found = tuple(convergence_diagnostics(posterior))
    alone: dict[str, Any] = dict.fromkeys(["ensemble", "method_reason", "alternatives"])
    return replace(origin, posterior=posterior, seed=seed, sampling_diagnostics=found, **alone)


def _draws(trace: Any) -> "xr.Dataset":
    import xarray as xr

    draws = optional_group(trace, "posterior")
    if not draws and isinstance(trace, xr.Dataset | xr.DataTree):
        draws = xr.Dataset(dict(trace.data_vars))
    if not {"chain", "draw"} <= set(draws.sizes):
        raise TypeError(
            "trace must be what pm.sample returned, with a posterior group over chain and draw; "
            f"got {type(trace).__name__}"
        )
    validate.count("the number of draws in each chain", draws.sizes["draw"], least=_LEAST_DRAWS)
    return draws


def _posterior(engine: Engine, thetas: Floats, chains: int, trace: Any) -> Posterior:
    """Aligned, with the heaviest cluster first."""
    posterior = posterior_of(engine, thetas, chains, thetas[-1], "trace", statistics_of(trace))
    weights = engine.parameters(posterior.averaged)["weights"][1].mean(axis=0)
    orders = np.tile(np.argsort(-weights, kind="stable"), (len(thetas), 1))
    draws = engine.reorder(posterior.thetas, orders).reshape(posterior.draws.shape)
    return replace(posterior, draws=draws)
