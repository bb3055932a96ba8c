"""Tables drawn from a fit, and the predictive checks that need nothing else of a model."""

import numpy as np

from bayesfmr.blocks.checks import Check, Replicates, predictive
from bayesfmr.blocks.gaussian.shape import FEWEST
from bayesfmr.core.arrays import spread_out, spread_over, streams
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.inference.fit import Fit
from bayesfmr.selection.rule import is_noise, label

_ROWS = (600, 4_000)
_EACH = 50  # rows for each cluster, if there are many
_TABLES = (15, 60)
_CELLS = 3e5  # in all the tables together, as far as the ranges above allow
_COPIES = 20_000  # of counted rows, from which the sample is dealt
_SIMULATED_AT_ONCE = 2**21
_PERCENTILES = np.linspace(0.025, 0.975, 39)
_SURE = 1e-4  # an error probability below this is inside a cluster, however rare


def replicate(fit: Fit, seed: int) -> Replicates:
    engine = fit.engine.repeated(_COPIES)
    # Survey weights repeat some rows and drop others, alike in the data and in each replicate.
    # So the statistics are the population's, and vary as much as the weights make them.
    rows = engine.x.shape[1]
    taken = spread_over(rows, engine.row_weights(engine.x), rows)
    width, total = len(engine.x), len(taken)
    rows = min(
        total, int(max(np.clip(_CELLS / (width * _TABLES[0]), *_ROWS), _EACH * engine.clusters))
    )
    count = int(np.clip(_CELLS / (width * rows), *_TABLES))
    # One simulated table of many rows is dealt out to several replicates.
    hands = min(total // rows, count)
    deal = taken[spread_out(total, rows * hands)].reshape(rows, hands).T
    sources = streams(seed, "checks", -(-count // hands))
    tables, at_once = [engine.x[:, deal[hands // 2]]], max(1, _SIMULATED_AT_ONCE // engine.x.size)
    for start in range(0, len(sources), at_once):
        for x in engine.simulate(fit.theta[None], sources[start : start + at_once]):
            tables += [x[:, hand] for hand in deal]
    xs = np.ascontiguousarray(tables[: count + 1])
    memberships = engine.score(xs, fit.theta[None]).memberships
    # The checks are of the clusters, however the background is spread.
    if engine.noisy and (size := (real := ~is_noise(memberships)).sum(axis=1).min()) > 1:
        kept = np.array(
            [np.flatnonzero(own)[spread_out(int(own.sum()), int(size))] for own in real]
        )
        xs, memberships = (np.take_along_axis(a, kept[:, None], axis=2) for a in (xs, memberships))
    return Replicates(xs, *label(memberships))


def rows_between(tables: Replicates) -> list[Check]:
    """Too few rows between the clusters only makes the rule cautious, so that never warns."""
    doubtful = max(float(np.quantile(tables.errors[1:], 0.9)), _SURE)
    return predictive(
        "between",
        (tables.errors > doubtful).mean(axis=1, keepdims=True),
        lambda usual: 1.3 * usual + 0.03,
        lambda _, seen, usual: Diagnostic(
            "rows-between",
            f"More rows lie between the clusters than the model expects: {seen:.0%} against "
            f"{usual:.0%}. The clusters may overlap more than it says.",
        ),
    )


def margins(fit: Fit, tables: Replicates) -> list[Check]:
    """The largest gap between each column's distribution function and the model's."""
    values = np.array([fit.engine.decode(x).T for x in tables.xs])
    distances = np.full(values.shape[:2], np.nan)
    for j, column in enumerate(values.swapaxes(0, 1)):
        counts = (~np.isnan(column)).sum(axis=1, keepdims=True)
        if counts.min() >= FEWEST and (column[0] != column[1]).any():  # covariates are copied
            cuts = np.nanquantile(column[1:], _PERCENTILES, method="nearest")
            below = (column[..., None] <= cuts).sum(axis=1) / counts
            distances[:, j] = np.abs(below - below[1:].mean(axis=0)).max(axis=1)
    names = fit.data.recipe.kept_columns
    return predictive(
        "margins",
        distances,
        lambda usual: np.maximum(usual, 0.05),
        lambda at, seen, usual: Diagnostic(
            "poor-fit",
            f"The model does not reproduce column {listing([names[at[0]]])}: their distribution "
            f"functions differ by up to {seen:.2f}, against {usual:.2f} by chance.",
        ).advising("Try other components, or more clusters."),
    )
