"""Checks of ratings and counts, and of the independence between the blocks of a mixed table."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayesfmr.blocks.checks import Check, Replicates, predictive
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import Diagnostic, listing

_CUTS = np.linspace(0.02, 0.98, 25)
_FEATURES = 150  # more would cost their cube, and add little to the top eigenvalue
_RARE = 3.0  # rows' worth of variance added to each feature, so that two rare levels cannot agree
_REMEDIES = {
    "ratings": "The clusters may differ by more than a shift in it: take it as categorical",
    "counts": "Try more clusters, or take it as ordinal or numeric",
}


def shapes_within(name: str, tables: Replicates, columns: Sequence[Hashable]) -> list[Check]:
    """For each column, the mean over rows of the gap in their cluster's distribution function."""
    members = 1.0 * (tables.labels[:, None] == np.unique(tables.labels)[:, None])
    gaps = np.full((len(tables.xs), len(columns)), np.nan)
    for j in range(len(columns)):
        cells = tables.xs[:, j, :, None]
        sizes = members @ ~np.isnan(cells)
        if sizes.sum(axis=1).min() > 0:
            below = members @ (cells <= np.unique(np.nanquantile(cells[0], _CUTS, method="lower")))
            usual = below[1:].sum(axis=0) / np.maximum(sizes[1:].sum(axis=0), 1)
            gaps[:, j] = np.abs(below - sizes * usual).max(axis=2).sum(axis=1) / sizes.sum((1, 2))
    return predictive(
        name,
        gaps,
        lambda usual: usual + 0.04,
        lambda at, seen, usual: Diagnostic(
            "poor-fit",
            f"The model does not reproduce column {listing([columns[at[0]]])} within the clusters: "
            f"the distribution functions differ by {seen:.2f}, against {usual:.2f} by chance.",
        ).advising(f"{_REMEDIES[name]}."),
    )


def dependence_between(name: str, features: Floats, labels: Ints, groups: Ints) -> list[Check]:
    """The top eigenvalue of the within-cluster correlations between features of unlike groups.

    `features` is B x f x m with NaN for missing cells.
    """
    kept = np.argsort(-np.nan_to_num(features[0]).var(axis=1).round(6), kind="stable")[:_FEATURES]
    apart = groups[kept, None] != groups[kept]
    if not apart.any():
        return []
    correlations = np.array([*map(_correlations, features[:, kept], labels)]) * apart
    return predictive(
        name,
        np.linalg.eigvalsh(correlations)[:, -1:],
        lambda usual: usual + 0.2,
        lambda *_: Diagnostic(
            "dependent-items",
            "Columns that the model takes as independent are related within the clusters, so their "
            "evidence counts twice.",
        ),
    )


def local_dependence(tables: Replicates) -> list[Check]:
    """The same between categorical items. An item's commonest level is implied by the others."""
    found = []
    for j, cells in enumerate(tables.xs[0]):
        counts = np.bincount(cells[~np.isnan(cells)].astype(int))
        found += [(-counts[k], j, k) for k in np.argsort(-counts, kind="stable")[1:] if counts[k]]
    _, item, level = np.array(sorted(found)[:_FEATURES], dtype=int).reshape(-1, 3).T
    cells = tables.xs[:, item]
    indicators = np.where(np.isnan(cells), np.nan, cells == level[:, None])
    return dependence_between("dependence", indicators, tables.labels, item)


def _correlations(features: Floats, labels: Ints) -> Floats:
    seen, values = ~np.isnan(features), np.nan_to_num(features)
    members = np.eye(labels.max() + 1)[labels]
    residuals = (values - (values @ members / np.maximum(seen @ members, 1))[:, labels]) * seen
    products = residuals @ residuals.T
    scale = np.sqrt(products.diagonal() + _RARE)
    return np.asarray(products / np.outer(scale, scale))
