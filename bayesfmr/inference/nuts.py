"""NUTS through `pm.sample`."""

import numpy as np

from bayesfmr.arrays import Floats, generator
from bayesfmr.inference.engine import Engine
from bayesfmr.inference.posterior import Posterior, aligned
from bayesfmr.inference.pymc_compat import group, import_pymc, quiet
from bayesfmr.workers import Workers

_DRAWS = 1000


def sample_nuts(
    engine: Engine, starts: Floats, anchor: Floats, draws: int | None, seed: int, workers: Workers
) -> Posterior:
    """PyMC's own NUTS, since nutpie cannot give each chain its own start."""
    pm, draws = import_pymc(), draws or _DRAWS
    with engine.pymc_model(), quiet():
        trace = pm.sample(
            draws,
            tune=int(np.clip(draws, 300, 1000)),
            chains=len(starts),
            cores=min(workers.count, len(starts)),
            initvals=[engine.pymc_point(start) for start in starts],
            init="adapt_diag",  # the default jitter would undo the starts
            nuts_sampler="pymc",
            target_accept=0.9,
            random_seed=generator(seed, "nuts"),
            progressbar=bool(workers.progress),
            compute_convergence_checks=False,
        )
    posterior = group(trace, "posterior")
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    if shape != (len(starts), draws):  # PyMC swallows Ctrl-C and returns what it has
        raise KeyboardInterrupt
    thetas = aligned(engine, engine.x, engine.from_draws(posterior), anchor)
    heights = np.array([engine.score(engine.x[None], t[None]).log_likelihoods[0] for t in thetas])
    return Posterior(
        engine,
        thetas.reshape(*shape, *anchor.shape),
        heights.reshape(shape) + engine.log_jacobian,
        "nuts",
        int(group(trace, "sample_stats")["diverging"].sum()),
    )
