"""Which columns make the clusters: what the model can tell from each alone, and without each.

Every block integrates missing cells out, so blanking columns gives the exact memberships given the
others, whatever their kind. Nothing is refitted.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, Ints, spread_over
from bayesfmr.core.errors import DataError
from bayesfmr.data.transforms import Scaling
from bayesfmr.results.records import ResultRecord

# Blanking all columns but one costs d³ a row in a full covariance, and is done d times. Fewer rows
# are faster on a wide table, and leave more noise in the figures.
_ROWS, _OPERATIONS = (200, 4_000), 2e9
_FLOOR = 1e-12  # of a probability, so that no one row can decide a mean of logarithms


def importance(result: ResultRecord) -> pd.DataFrame:
    """See `Result.importance`."""
    from scipy.special import entr, rel_entr

    if not result.model.built_in:
        raise ValueError(
            "importance needs a built-in model, since your own may not integrate a column out: "
            'plot("profiles") shows how its parameters differ between the clusters'
        )
    rows, ranked, recipe = result.rows, _clustered_rows(result), result.analysis.data.recipe
    projected = recipe.rotation is not None
    table = (replace(recipe, transforms=()) if projected else recipe).apply(rows.table)
    most = int(np.clip(_OPERATIONS / len(table.columns) ** 4, *_ROWS))
    weights = rows.weights_of(ranked)
    if len(ranked) > most:
        ranked, weights = ranked[spread_over(len(ranked), weights, most)], None
    scorer = _by_description if projected else _by_blanking
    found = (np.maximum(np.nan_to_num(own), _FLOOR) for own in scorer(result, table.values[ranked]))
    memberships = (own / own.sum(axis=0) for own in found)

    def mean(terms: Floats) -> Floats:
        return np.asarray(np.average(terms, axis=-1, weights=weights))

    full = next(memberships)
    entropy, labels, records = max(entr(mean(full)).sum(), _FLOOR), full.argmax(axis=0), []
    for alone, without in zip(memberships, memberships, strict=True):
        told = entr(mean(alone)).sum() - mean(entr(alone).sum(axis=0))
        lost = mean(rel_entr(full, without).sum(axis=0))
        records.append((told / entropy, lost / entropy, mean(without.argmax(axis=0) != labels)))
    index = pd.Index(table.columns, name="column", tupleize_cols=False)
    frame = pd.DataFrame(np.clip(records, 0, 1), index, ["alone", "added", "relabelled"])
    return frame.sort_values("alone", ascending=False, kind="stable")


def _by_blanking(result: ResultRecord, values: Floats) -> Iterator[Floats]:
    """The memberships given all columns, and then given each one alone and given the others."""
    score = result.rows.source.at_one_point
    yield score(values)
    for own in np.eye(values.shape[1], dtype=bool):
        yield from (score(np.where(kept, values, np.nan)) for kept in (own, ~own))


def _by_description(result: ResultRecord, values: Floats) -> Iterator[Floats]:
    """The same after PCA. Independent Gaussian columns describe the clusters of the components."""
    from scipy.special import softmax

    data = result.analysis.data
    training = replace(data, recipe=replace(data.recipe, transforms=())).training()
    labels = result.ensemble.mean(data.viewed(np.arange(len(data.fitted)))).argmax(axis=0)
    inside = 1.0 * (labels == np.arange(len(result.rows.mean))[:, None])
    inside *= 1.0 if training.weights is None else training.weights
    scaling = Scaling.fit(training.values, True, training.weights)
    cells = scaling.forward(training.values)
    # One more row of the table's own mean and spread keeps a small cluster's variance above 0.
    sizes, cells = inside @ ~np.isnan(cells) + 1, np.nan_to_num(cells)
    means = inside @ cells / sizes
    variances = (inside @ cells**2 + 1) / sizes - means**2
    shares, values = np.log(inside.sum(axis=1, keepdims=True) + 1), scaling.forward(values)

    def log_densities(j: int) -> Floats:
        squares = (values[:, j] - means[:, [j]]) ** 2 / variances[:, [j]]
        return np.nan_to_num(-0.5 * (squares + np.log(variances[:, [j]])))

    joint = shares + sum(map(log_densities, range(values.shape[1])))
    yield softmax(joint, axis=0)
    for own in map(log_densities, range(values.shape[1])):
        yield from (softmax(logs, axis=0) for logs in (shares + own, joint - own))


def _clustered_rows(result: ResultRecord) -> Ints:
    if len(result.rows.mean) < 2 or not result.rows.ranked.size:
        raise DataError("there are no clusters to tell apart: one was fitted, or no row is in any")
    return result.rows.ranked


def effects(result: ResultRecord) -> pd.DataFrame:
    """For each cluster and each column or level, its mean there, that elsewhere, and Cohen's d."""
    rows, recipe = _clustered_rows(result), result.analysis.data.summarised.recipe
    table = replace(recipe, transforms=()).apply(result.rows.table.take(rows).summarised())
    levels = table.levels or [()] * len(table.columns)
    sources = [(j, k) for j, own in enumerate(levels) for k in range(len(own)) or [-1]]
    columns, codes = np.transpose(sources)
    cells = table.values[:, columns]
    seen, cells = ~np.isnan(cells), np.where(codes < 0, cells, cells == codes)
    centre = np.nan_to_num(cells * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    cells = np.where(seen, cells - centre, 0.0)
    inside = 1.0 * (result.rows.labels[rows] == np.arange(len(result.rows.mean))[:, None])
    sides = np.array([inside, 1 - inside]) * (1.0 if table.weights is None else table.weights)
    with np.errstate(all="ignore"):
        sizes = sides @ seen
        means = sides @ cells / sizes
        pooled = (sides @ cells**2 - sizes * means**2).sum(axis=0) / sizes.sum(axis=0)
        effect = (means[0] - means[1]) / np.sqrt(pooled.clip(0))
    names = pd.DataFrame(
        [(table.columns[j], levels[j][k] if k >= 0 else None) for j, k in sources],
        columns=["column", "level"],
        dtype=object,
    )
    each = (
        names.assign(effect=effect[q], mean=means[0, q] + centre, elsewhere=means[1, q] + centre)
        for q in range(len(inside))
    )
    return pd.concat(dict(enumerate(each)), names=["cluster", "quantity"])


def markers(result: ResultRecord, count: int) -> pd.DataFrame:
    """See `Result.markers`."""
    found = effects(result).dropna(subset="effect")
    # Of an item's levels, those that a cluster favours say it all.
    found = found[found["level"].isna() | (found["effect"] > 0)]
    ranked = found.sort_values("effect", key=lambda own: -own.abs(), kind="stable")
    top = ranked.groupby("cluster").head(validate.count("count", count))
    return top.sort_index(level="cluster", sort_remaining=False, kind="stable").reset_index()
