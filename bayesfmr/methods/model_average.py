"""An unknown number of clusters: the posterior over several models, and what each makes of a row.

The likeliest model names the clusters. Each draw of another is matched to them one to one, as the
FMR matches clusters to classes. A cluster that is left over has no name: its rows count as wrong.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.core.workers import Workers
from bayesfmr.families.mixture import Mixture
from bayesfmr.inference.align import match_names
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.marginal import log_marginal_likelihood
from bayesfmr.inference.posterior import membership_batches
from bayesfmr.methods.ensemble import Ensemble, Member, MixtureMember, about_mixture

_NEGLIGIBLE = 0.002  # a probability below this is not worth a model's chains
_HOPELESS_BIC = 20.0  # BIC favours small models, so one that is this far behind has no chance
_HOPELESS = 10.0  # in log probability; more clusters than such a model has are not tried
_DRAWS, _SCORING_NANOSECONDS = (20, 400), 2e8  # of each rival: Monte Carlo error against time


def alternatives(
    others: Sequence[Member], models: Sequence[Mixture], chances: Sequence[float]
) -> Ensemble:
    """From the members other than the likeliest, and all the models with their probabilities."""
    counts: dict[int, float] = {}
    for count, chance in sorted(zip((vars(m)["n_clusters"] for m in models), chances, strict=True)):
        counts[count] = counts.get(count, 0.0) + float(chance)
    listed = ", ".join(f"{count}: {chance:.0%}" for count, chance in counts.items())
    note = (
        f"The posterior of the number of clusters is {listed}. The clusters are those of the "
        "likeliest model, and the error probabilities allow for the others."
    )
    return Ensemble(tuple(others), notes=(note,), models=tuple(models), cluster_counts=counts)


def probabilities(fits: Sequence[Fit | None], seed: int, workers: Workers) -> Floats:
    """The posterior of the models. None stands for a failed fit.

    The prior probability of Q clusters is in proportion to 1 / Q!. Under a flat prior, a plain
    cluster keeps so high a chance of being two that overlap, that many of its rows go unlabelled.
    """
    sound = {k: fit for k, fit in enumerate(fits) if fit is not None}
    best = min(sound.values(), key=lambda fit: fit.bic)
    logs = np.full(len(fits), -np.inf)

    def evidence(k: int) -> float:
        return log_marginal_likelihood(sound[k].engine, sound[k].theta, seed)

    with workers.bar("weighing", len(sound), "model") as tick:
        for count in sorted({fit.engine.clusters for fit in sound.values()}):
            own = [
                k
                for k, fit in sound.items()
                if fit.engine.clusters == count
                and (fit.n_parameters >= best.n_parameters or fit.bic < best.bic + _HOPELESS_BIC)
            ]
            logs[own] = np.fromiter(workers.map(evidence, own), float) - math.lgamma(count + 1)
            tick(sum(fit.engine.clusters == count for fit in sound.values()))
            if own and count > best.engine.clusters and logs[own].max() < logs.max() - _HOPELESS:
                break
    chances = np.exp(logs - logs.max())
    chances[chances < _NEGLIGIBLE] = 0.0
    return np.asarray(chances / chances.sum())


def alternative(
    fit: Fit, weight: float, thetas: Floats, values: Floats, names: Floats
) -> MixtureMember:
    """With its draws matched to `names`, the likeliest model's memberships of `values`."""
    assert fit.model is not None
    engine = fit.engine
    affordable = _SCORING_NANOSECONDS / engine.cost(engine.x.shape[1])
    thetas = thetas[spread_out(len(thetas), int(np.clip(affordable, *_DRAWS)))]
    size, orders, total = max(len(names), engine.clusters), [], np.zeros((1, 1))
    for batch in membership_batches(engine, engine.encode(values), thetas):
        for draw in _padded(batch, size):
            order = match_names(draw, _padded(names, size))
            orders.append(order[: len(names)])
            total = total + draw[order]
    return MixtureMember(
        about=about_mixture("alternative", fit.model),
        weight=weight,
        agreement=float(np.mean(total.argmax(axis=0) == names.argmax(axis=0))),
        bic=fit.bic,
        engine=engine,
        thetas=thetas,
        model=fit.model,
        belongs=1.0 * (np.array(orders)[..., None] == np.arange(engine.clusters)),
    )


def _padded(memberships: Floats, clusters: int) -> Floats:
    """With empty clusters added, up to that many."""
    *leading, own, rows = memberships.shape
    return np.concatenate([memberships, np.zeros((*leading, max(clusters - own, 0), rows))], -2)
