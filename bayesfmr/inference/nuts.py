"""NUTS: through `pm.sample`, or through nutpie on a user's density that is already compiled."""

import contextlib
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesfmr.core.arrays import Floats, generator, streams
from bayesfmr.core.pymc_compat import (
    double_precision,
    group,
    has_nutpie,
    import_pymc,
    optional_group,
    quiet,
    writable_home,
)
from bayesfmr.core.workers import Workers
from bayesfmr.engines.engine import Engine, Target
from bayesfmr.inference.posterior import Posterior, aligned

_DRAWS = 1000  # in each chain: time against Monte Carlo error
_ACCEPTANCE = 0.9  # above the usual 0.8: slower, with fewer divergences near small clusters
_SCORED_NUMBERS = 2**18  # memberships in one batch: memory against overhead
# The Gibbs run that scales a built-in model: a longer one gives shorter trajectories.
_PILOT_DRAWS, _PILOT_THINNING, _PILOT_NANOSECONDS = 400, 10, 2e8
_COMPILED_DRAWS = 3_000  # in all; for fewer, compiling the gradient takes longer than it saves
_SCALED_TUNING = 150  # after that run, little but the step size is left to learn

Statistics = dict[str, Floats]  # by name, chains x draws


def sample_nuts(
    engine: Engine, starts: Floats, anchor: Floats, draws: int | None, seed: int, workers: Workers
) -> Posterior:
    draws = draws or _DRAWS
    if engine.has_gibbs:
        targets = _scaled_by_gibbs(engine, starts, draws, seed)
        thetas, statistics = _on_targets(_pymc_chain, targets, draws, _SCALED_TUNING, seed, workers)
    elif has_nutpie() and (targets := [t for s in starts if (t := engine.target(engine.x, s))]):
        tuning = min(2 * draws, int(np.clip(draws // 2, 150, 500)))
        thetas, statistics = _on_targets(_nutpie_chain, targets, draws, tuning, seed, workers)
    else:
        thetas, statistics = _by_pymc(engine, starts, draws, seed, workers)
    if len(thetas) != len(starts) * draws:  # both samplers swallow Ctrl-C and return what they have
        raise KeyboardInterrupt
    thetas = engine.as_named(thetas, generator(seed, "names"))  # NUTS cannot swap two clusters
    return posterior_of(engine, thetas, len(starts), anchor, "nuts", statistics)


def statistics_of(trace: Any) -> Statistics:
    """Those that both samplers report, if the trace has them."""
    found = optional_group(trace, "sample_stats")
    return {name: found[name].to_numpy() for name in ("diverging", "energy") if name in found}


def _scaled_by_gibbs(engine: Engine, starts: Floats, draws: int, seed: int) -> list[Target]:
    """A short Gibbs run gives each chain its start and its mass matrix, and nothing else."""
    import_pymc()
    from bayesfmr.engines.adapter.gradient import Gradient

    backend = "numba" if draws * len(starts) >= _COMPILED_DRAWS else "numpy"
    gradient, targets = Gradient(engine, backend), []
    affordable = _PILOT_NANOSECONDS / (_PILOT_DRAWS * engine.cost(engine.x.shape[1]))
    thin = int(np.clip(affordable, 1, _PILOT_THINNING))
    for start, stream in zip(starts, streams(seed, "pilot", len(starts))[:, None], strict=True):
        pilot, _ = engine.gibbs(engine.x, start.copy(), stream, _PILOT_DRAWS, thin)
        pilot = aligned(engine, engine.x, pilot[_PILOT_DRAWS // 10 :], pilot[-1])
        targets.append(gradient.target(pilot[-1], pilot))
    return targets


def posterior_of(
    engine: Engine,
    thetas: Floats,
    chains: int,
    anchor: Floats,
    sampler: str,
    statistics: Statistics,
) -> Posterior:
    """From unaligned draws, chain after chain."""
    thetas = aligned(engine, engine.x, thetas, anchor)
    size = max(1, _SCORED_NUMBERS // (engine.clusters * engine.x.shape[1]))
    log_likelihoods = [
        engine.score(engine.x[None], thetas[first : first + size]).log_likelihoods
        for first in range(0, len(thetas), size)
    ]
    return Posterior(
        engine,
        thetas.reshape(chains, -1, *anchor.shape),
        np.concatenate(log_likelihoods).reshape(chains, -1) + engine.log_jacobian,
        sampler,
        int(np.sum(statistics.get("diverging", 0))),
        statistics=statistics,
    )


def _by_pymc(
    engine: Engine, starts: Floats, draws: int, seed: int, workers: Workers
) -> tuple[Floats, Statistics]:
    """PyMC's own sampler: through `pm.sample`, nutpie cannot give each chain its own start."""
    pm = import_pymc()
    # A daemon, such as a worker of multiprocessing.Pool, may not start processes.
    cores = 1 if multiprocessing.current_process().daemon else min(workers.count, len(starts))
    # PyMC limits BLAS in spawned workers only. Forked ones inherit this limit, without which their
    # threads fight for the cores over tiny matrices.
    with (
        double_precision(),
        engine.pymc_model(),
        quiet(),
        threadpool_limits(1),
        _script_hidden(),
        writable_home(),
    ):
        trace = pm.sample(
            draws,
            tune=int(np.clip(draws, 300, 1000)),
            chains=len(starts),
            cores=cores,
            initvals=[engine.pymc_point(start) for start in starts],
            init="adapt_diag",  # the default jitter would undo the starts
            nuts_sampler="pymc",
            target_accept=_ACCEPTANCE,
            random_seed=generator(seed, "nuts"),
            progressbar=bool(workers.progress),
            compute_convergence_checks=False,
        )
    return engine.from_draws(group(trace, "posterior")), statistics_of(trace)


@contextlib.contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, which may lack a main guard.

    They do not need it: PyMC sends them the model with cloudpickle.
    """
    script = sys.modules["__main__"]
    stand_in = ModuleType("__main__")
    vars(stand_in).update(vars(script), __spec__=None, __file__=None)
    sys.modules["__main__"] = stand_in
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _on_targets(
    chain: Callable[[Target, int, int, int], Any],
    targets: list[Target],
    draws: int,
    tuning: int,
    seed: int,
    workers: Workers,
) -> tuple[Floats, Statistics]:
    """One chain after another: the density is called through Python, so threads gain nothing."""
    thetas, found = [], []
    with workers.bar("NUTS", len(targets) * draws, "draw") as tick, quiet(), threadpool_limits(1):
        for target, own in zip(targets, streams(seed, "nuts", len(targets)), strict=True):
            trace = chain(target, draws, tuning, int(own))
            positions = group(trace, "posterior")["position"].to_numpy()
            if positions.shape != (1, draws, target.size):
                raise KeyboardInterrupt
            thetas.append(target.thetas(positions[0]))
            found.append(statistics_of(trace))
            tick(draws)
    statistics = {name: np.concatenate([own[name] for own in found]) for name in found[0]}
    return np.concatenate(thetas), statistics


def _pymc_chain(target: Target, draws: int, tuning: int, seed: int) -> Any:
    from bayesfmr.engines.adapter.gradient import model_of, uncompiled

    with uncompiled(), model_of(target):
        return import_pymc().sample(
            draws,
            tune=tuning,
            chains=1,
            cores=1,
            init="adapt_diag",
            nuts_sampler="pymc",
            target_accept=_ACCEPTANCE,
            random_seed=np.random.default_rng(seed),
            progressbar=False,
            compute_convergence_checks=False,
        )


def _nutpie_chain(target: Target, draws: int, tuning: int, seed: int) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    model = from_pyfunc(
        target.size,
        lambda: target.log_density,
        lambda *seeds_and_chain: lambda position: {"position": position.copy()},
        [np.dtype(float)],
        [(target.size,)],
        ["position"],
        # nutpie refuses a start with no slope, as that of a parameter at its prior's mode.
        make_initial_point_fn=lambda own: np.random.default_rng(own).normal(0, 0.01, target.size),
    )
    return nutpie.sample(
        model,
        draws=draws,
        tune=tuning,
        chains=1,
        cores=1,
        seed=seed,
        target_accept=_ACCEPTANCE,
        save_warmup=False,
        progress_bar=False,
    )
