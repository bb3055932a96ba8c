"""Whether a prior that names the clusters agrees with the data, and tells its clusters apart."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from bayesfmr.core.arrays import spread_out
from bayesfmr.core.errors import DataError, Diagnostic
from bayesfmr.core.workers import Workers
from bayesfmr.engines.known import best_matches
from bayesfmr.engines.layout import BlockLayout
from bayesfmr.inference.align import align
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit, fit_once
from bayesfmr.inference.posterior import Posterior, membership_batches
from bayesfmr.inference.sampling import Sampling

_LEVEL = 0.02  # of the test for conflict, over all that the prior states
_ROWS, _DRAWS = 1_000, 400  # on which names are compared


def vague_fit(fit: Fit) -> Fit:
    """The same parameters, under a prior that states nothing about single clusters."""
    if fit.model is None or (model := fit.model.vague()) is fit.model:
        return fit
    return replace(fit, engine=model.engine(fit.data.training()), model=model)


def conflict_diagnostics(fit: Fit, seed: int, workers: Workers) -> Iterator[Diagnostic]:
    """Set each statement against what the data say without it (Marshall and Spiegelhalter, 2007).

    The fit itself would not do, since a firm prior drags it along. The clusters take the names that
    suit the prior best, so the test errs towards agreement.
    """
    if (vague := vague_fit(fit)) is fit or not fit.engine.statements(fit.theta[None]):
        return
    try:
        alone = fit_once(fit.data, vague.engine, EM(starts=10, tol=1e-5), seed, workers)
    except DataError:
        return
    thetas = Sampling(chains=2).run(alone, seed, replace(workers, progress=False)).thetas
    engine = cast(BlockLayout, fit.engine)
    order = best_matches(engine.name_gains(thetas).mean(axis=0, keepdims=True))
    found = engine.statements(engine.reorder(thetas, order.repeat(len(thetas), axis=0)))
    tails = [2 * min(one.below.mean(), 1 - one.below.mean()) for one in found]
    if (clashes := int(sum(tail < _LEVEL / len(found) for tail in tails))) == 0:
        return
    worst = found[int(np.argmin(tails))]
    low, high = np.quantile(worst.values, [0.025, 0.975])
    message = (
        f"The prior and the data conflict. The prior expects {worst.expected:.4g} for cluster "
        f"{worst.cluster}'s {worst.what}, and the data alone put it between {low:.4g} and "
        f"{high:.4g}"
        + f" ({clashes - 1} more of its statements conflict)"
        * (clashes > 1)
        + '. The error may exceed alpha. Check the units and see plot("prior"), then widen or '
        "drop that part of the prior."
    )
    yield Diagnostic("prior-conflict", message)


def naming_diagnostics(posterior: Posterior, alpha: float) -> Iterator[Diagnostic]:
    """A warning if doubt about the names alone spends half of the error that is allowed."""
    if not (engine := posterior.engine).named:
        return
    x, thetas = engine.sample(_ROWS), posterior.thetas[spread_out(len(posterior.thetas), _DRAWS)]
    first = engine.score(x[None], engine.as_named(thetas[:1])).memberships[0]
    free, within = (
        align(lambda: membership_batches(engine, x, thetas), first, groups)[1].max(axis=0).mean()
        for groups in (None, engine.groups)
    )
    if free - within > alpha / 2:
        message = (
            "The prior does not settle which cluster is which. That doubt adds "
            f"{free - within:.0%} to a row's chance of a wrong label, so fewer rows get one. State "
            "the prior more firmly, or leave out what it says of single clusters."
        )
        yield Diagnostic("names-in-doubt", message)
