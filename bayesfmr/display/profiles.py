"""What sets the clusters apart: each one's parameters, with 95% intervals."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Floats, generator, spread_out, streams
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.recipe import Recipe
from bayesfmr.display import words
from bayesfmr.inference.em import EM, run_em
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.posterior import aligned
from bayesfmr.inference.search import resampled
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.results.records import ResultRecord

_SUMMARY = {
    "numeric": "means",
    "categorical": "probabilities",
    "ordinal": "rating_probabilities",
    "count": "count_means",
}
_MEAN_ROWS = 5_000  # more would narrow only the smaller part of an interval
_WEIGHTED = "Means of the rows, weighted by membership, with 95% intervals over models and rows."
_INTERVAL = 0.025, 0.975  # as in every other table about the clusters
_DRAWS = 1_000
_REFITS = 200
_REFITS_AT_ONCE = 20
_SLOWEST_STEP_NANOSECONDS = 1e6


@dataclass(frozen=True)
class Profile:
    """One quantity in each cluster. The interval is NaN where there is none."""

    parameter: str
    label: str
    estimate: Floats
    low: Floats
    high: Floats


def profiles(result: ResultRecord) -> tuple[list[Profile], str]:
    """The weights, then the other parameters that vary by cluster, and a sentence on the source."""
    analysis = result.analysis
    engine, fit, posterior = analysis.engine, analysis.fit, analysis.posterior
    if not result.ensemble.trusts_named:
        if analysis.model.built_in:
            return _weighted_means(result), _WEIGHTED
        thetas, best = np.concatenate(result.ensemble.named_thetas()), None
        source = "Means with 95% intervals over the posteriors of resampled rows."
    elif posterior is not None and (fit is None or METHODS[result.method].bayesian):
        thetas, best = posterior.thetas[spread_out(len(posterior.thetas), _DRAWS)], None
        source = "Posterior means with 95% credible intervals."
    else:
        assert fit is not None
        thetas, best = _refits(fit, result.seed), engine.parameters(fit.theta[None])
        source = f"EM estimates with 95% percentile intervals from {len(thetas)} resamples."
        if len(thetas) == 1:
            source = 'EM estimates. For intervals, use method="bayes".'
    parameters, found = engine.summaries(thetas), []
    for name in sorted(parameters, key=lambda name: name != "weights"):
        dims, draws = parameters[name]
        if "cluster" not in dims or draws.dtype.kind != "f":
            continue
        estimate = draws.mean(axis=0) if best is None else best[name][1][0]
        low, high = np.quantile(draws, _INTERVAL, axis=0) + (np.nan if len(draws) == 1 else 0)
        by_cluster = [
            np.moveaxis(values, dims.index("cluster"), -1).reshape(-1, engine.clusters)
            for values in (estimate, low, high)
        ]
        places = itertools.product(
            *(
                [words.name(id_, dim) for id_ in engine.coords.get(dim, range(size))]
                for dim, size in zip(dims, draws.shape[1:], strict=True)
                if dim != "cluster"
            )
        )
        found += [
            Profile(name, ", ".join(place), *numbers)
            for place, *numbers in zip(places, *by_cluster, strict=True)
        ]
    recipe = analysis.data.recipe
    if recipe.kinds:
        return [found[0], *_by_column(found[1:], analysis.data.training())], source
    return ([found[0], *_answers(found[1:], recipe)] if recipe.levels else found), source


class Quantity(NamedTuple):
    """A column of numbers, or whether an item has one of its levels, in each row of a table."""

    column: int
    level: int | None
    label: str
    values: Floats


def quantities(table: Dataset) -> Iterator[Quantity]:
    """Column by column, and level by level."""
    for j, (name, cells) in enumerate(zip(table.columns, table.values.T, strict=True)):
        if not (levels := table.levels[j] if table.levels else ()):
            yield Quantity(j, None, words.name(name, "column"), cells)
        for k in range(len(levels)):
            label = f"{words.name(name, 'item')} = {words.cell(levels[k])}"
            yield Quantity(j, k, label, np.where(np.isnan(cells), np.nan, cells == k))


def _by_column(found: list[Profile], table: Dataset) -> list[Profile]:
    """A mixed model's profiles, which come block by block, as the table's `quantities`."""
    assert table.kinds is not None
    queues = {
        kind: iter([p for p in found if p.parameter == name]) for kind, name in _SUMMARY.items()
    }
    own = [
        [next(queues[kind]) for _ in (table.levels and table.levels[j]) or [None]]
        for j, kind in enumerate(table.kinds)
    ]
    return [
        replace(own[j][k or 0], parameter="means" if k is None else "probabilities", label=label)
        for j, k, label, _ in quantities(table.take(np.arange(0)))
    ]


def _weighted_means(result: ResultRecord) -> list[Profile]:
    """Unlike models share no parameters, so the clusters are described by their rows.

    Each draw of the memberships gets random row weights too, as in the Bayesian bootstrap. Under a
    survey's design, they come from resampling its units.
    """
    data, source = result.analysis.data, result.rows.source
    picks, rng = spread_out(len(data.fitted), _MEAN_ROWS), generator(result.seed, "profiles")
    rows, table = data.fitted[picks], data.training().take(picks)
    names, lines = [("weights", "")], [np.ones(len(rows))]
    for _, level, label, cells in quantities(table):
        names.append(("means" if level is None else "probabilities", label))
        lines.append(cells)
    seen, values = 1.0 * ~np.isnan(lines).T, np.nan_to_num(lines).T
    # Each copy of a counted row has a random weight of its own, and a sampled row has one.
    copies, found = 1.0 if table.counts is None else table.counts, []
    scale = 1.0 if table.weights is None else table.weights / copies
    for batch in source.draws(data.table, rows):
        if table.design is None:
            weights = rng.gamma(copies, scale, (len(batch), len(rows)))
        else:
            weights = scale * np.array([table.design.resampled(rng) for _ in batch])
        shares = batch * weights[:, None] + 1e-300
        means = shares @ values / np.maximum(shares @ seen, 1e-300)
        means[..., 0] = shares.sum(axis=2) / shares.sum(axis=(1, 2))[:, None]
        found.append(means)
    draws = np.concatenate(found)
    numbers = draws.mean(axis=0).T, *np.quantile(draws, _INTERVAL, axis=0).swapaxes(1, 2)
    return [Profile(*name, *own) for name, *own in zip(names, *numbers, strict=True)]


def _answers(probabilities: list[Profile], recipe: Recipe) -> list[Profile]:
    assert recipe.levels is not None
    labels = [
        f"{words.name(recipe.columns[j], 'item')} = {words.cell(level)}"
        for j in recipe.kept
        for level in recipe.levels[j]
    ]
    own = [profile for profile in probabilities if profile.parameter == "probabilities"]
    return [replace(profile, label=label) for profile, label in zip(own, labels, strict=True)]


def _refits(fit: Fit, seed: int) -> Floats:
    """EM on resampled rows, begun at the fit; or the fit alone, where that would take long."""
    engine, theta = fit.engine, fit.theta
    if not engine.has_gibbs or engine.cost(engine.x.shape[1]) > _SLOWEST_STEP_NANOSECONDS:
        return theta[None]
    em, thetas = EM(fit.em.estimate, max_iter=200, tol=1e-7), []
    for batch in streams(seed, "profiles", _REFITS).reshape(-1, _REFITS_AT_ONCE):
        starts = np.repeat(theta[None], len(batch), axis=0)
        runs = run_em(engine, resampled(engine, batch), np.arange(len(batch)), starts, em)
        thetas.append(runs.thetas[runs.objectives > np.finfo(float).min])
    found = np.concatenate(thetas)
    return aligned(engine, engine.x, found, theta) if len(found) > _REFITS / 2 else theta[None]
