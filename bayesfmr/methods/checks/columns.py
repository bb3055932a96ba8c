"""Whether a column misleads the fit: by making the clusters alone, or by its kind."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, Floats, Ints, spread_out, spread_over, streams
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.long import LongDataset
from bayesfmr.data.transforms import Embedding
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.search import quick_fit

_ROWS = 2_000  # more rows find fainter groups, more slowly
_FEWEST_ROWS = 50
_MAKES = 0.3  # share of a column's variance between the clusters, for it to make them
_UNRELATED = 0.1  # the same share, below which a column has no part in them
_DIRECTIONS = 3  # principal components searched for groups
_CONTINUOUS = 20  # distinct values; with fewer, rounding alone makes valleys
_VALLEY = 0.75  # the most that the density between two modes may be of the lower one
_FLAT = 2.35  # kurtosis less squared skewness: 3 for a Gaussian, this for two that are 2.3 sd apart
_Z = 3.0  # standard errors; lower finds fainter groups, and false ones
# A rough fit to some of the rows is enough to show that a column has the wrong kind.
_KIND_ROWS, _KIND_SEARCH = 3_000, EM(starts=6, max_iter=40, tol=1e-4)
_DECISIVE = 10.0  # in BIC


def one_column_diagnostics(fit: Fit) -> list[Diagnostic]:
    """For measurements and counts; one item or rating cannot make classes on its own."""
    data, engine = fit.data, fit.engine
    kinds = np.array([*data.recipe.column_kinds.values()])
    suspects = np.isin(kinds, ("numeric", "count"))
    if not suspects.any() or len(kinds) < 2 or engine.observations < _FEWEST_ROWS:
        return []
    if isinstance(data.table, LongDataset):  # its columns are records, which nobody can leave out
        return []
    sample = data.table.take(data.fitted[spread_over(len(data.fitted), engine.counts, _ROWS)])
    x = engine.encode(data.recipe.apply(sample).values)
    labels = engine.score(x[None], fit.theta[None]).memberships[0].argmax(axis=0)
    values, sources = _as_numbers(sample.take_columns(np.array(data.recipe.kept)))
    between = np.zeros(len(kinds))
    np.maximum.at(between, sources, _share_between(_standardised(values), labels))
    *_, second, first = np.argsort(between)
    chance = (engine.clusters + 2 * np.log(len(between))) / len(labels)
    if not suspects[first] or between[first] < _MAKES or between[second] > _UNRELATED + chance:
        return []
    # One number a column, since an item's indicators would pass for a direction that is shared.
    others, leading = np.unique(sources, return_index=True)
    rest = others != first
    if not _shows_groups(values[:, leading[rest]], kinds[others[rest]] == "numeric"):
        return []
    message = (
        f"Column {listing([data.recipe.kept_columns[first]])} alone makes these clusters, and the "
        "other columns show a different grouping. If it is no measurement (a sampling weight, a "
        "site or batch code), leave it out. Otherwise try more clusters."
    )
    return [Diagnostic("one-column", message)]


def _as_numbers(table: Dataset) -> tuple[Floats, Ints]:
    """With the column behind each. An item gives indicators, its commonest level's first."""
    if not table.levels and not table.kinds:
        return table.values, np.arange(len(table.columns))
    embedding = Embedding.fit(table)
    return embedding.forward(table.values), embedding.sources


def _standardised(values: Floats) -> Floats:
    """Missing cells sit at the mean."""
    frame = pd.DataFrame(values)
    return np.nan_to_num(((frame - frame.mean()) / frame.std(ddof=0)).to_numpy())


def _share_between(standardised: Floats, labels: Ints) -> Floats:
    members = np.eye(labels.max() + 1)[labels]
    sums, sizes = members.T @ standardised, np.maximum(members.sum(axis=0), 1)
    total = np.maximum((standardised**2).sum(axis=0), 1.0)
    return np.asarray((sums**2 / sizes[:, None]).sum(axis=0) / total)


def _shows_groups(values: Floats, measured: Bools) -> bool:
    """Two modes in a measurement, or a direction that several columns share and is too flat."""
    if any(_has_valley(column[~np.isnan(column)]) for column in values.T[measured]):
        return True
    rows, columns = values.shape
    scores, singular, _ = np.linalg.svd(_standardised(values), full_matrices=False)
    # Independent columns reach the Marchenko-Pastur edge, give or take a few 1 / sqrt(rows).
    shared = singular**2 / rows > (1 + np.sqrt(columns / rows)) ** 2 + _Z / np.sqrt(rows)
    directions = scores[:, shared][:, :_DIRECTIONS].T * np.sqrt(rows)
    return any(_is_flat(direction) or _has_valley(direction) for direction in directions)


def _is_flat(z: Floats) -> bool:
    """Pearson's measure of bimodality. Its logarithm is near Gaussian, with variance 8 / 3n."""
    measure = (z**4).mean() - (z**3).mean() ** 2
    return bool(measure < min(_FLAT, 3 * np.exp(-_Z * np.sqrt(8 / (3 * len(z))))))


def _has_valley(column: Floats) -> bool:
    """Fewer rows between the two sides of the best cut than on each, as no single mode gives."""
    column = np.sort(column - column.mean())
    distinct, counts = np.unique(column, return_counts=True)
    if len(distinct) < _CONTINUOUS:
        return False
    sizes = np.arange(1, len(column))
    cut = 1 + (column.cumsum()[:-1] ** 2 / (sizes * sizes[::-1])).argmax()
    low, high = np.median(column[:cut]), np.median(column[cut:])
    edges = low + (high - low) * np.array([-0.25, 0.25, 0.75, 1.25])
    # Interpolated, so that it does not matter how many steps of a grid each window holds.
    left, middle, right = np.diff(np.interp(edges, distinct, counts.cumsum() - counts / 2))
    side = min(left, right)
    return bool(middle < _VALLEY * side and side - middle > _Z * np.sqrt(side + middle))


def kind_diagnostics(fit: Fit, seed: int) -> Iterator[Diagnostic]:
    """Fit again with the ratings as categories. A rating cannot set its middle levels apart."""
    recipe = fit.data.recipe
    if "ordinal" not in recipe.column_kinds.values() or fit.engine.clusters < 2:
        return
    table = fit.data.training()
    table = table.take(spread_out(len(table.index), _KIND_ROWS))
    assert table.kinds is not None
    rival = fit.model.engine(
        replace(table, kinds=tuple("categorical" if k == "ordinal" else k for k in table.kinds))
    )
    runs = quick_fit(rival, rival.x[None], _KIND_SEARCH, streams(seed, "kinds", 1))
    theta = runs.thetas[[runs.objectives.argmax()]]
    own = fit.engine.row_log_likelihoods(fit.engine.encode(table.values), fit.theta[None])[0]
    gains = rival.row_log_likelihoods(rival.encode(table.values), theta)[0] - own
    weights = np.ones(len(gains)) if table.weights is None else table.weights
    price = np.log(weights.sum())
    gain = 2 * gains @ weights - (rival.n_parameters - fit.n_parameters) * price
    memberships = rival.score(rival.x[None], theta).memberships[0] * weights
    columns = [
        name
        for name, kind, cells in zip(table.columns, table.kinds, table.values.T, strict=True)
        if kind == "ordinal" and _beyond_a_shift(cells, memberships) > price
    ]
    if gain > _DECISIVE and columns:
        yield Diagnostic(
            "column-kind",
            f"Column {listing(columns)} is taken as ordinal, but the clusters differ in it by more "
            f"than a shift along its scale: as categorical it lowers the BIC by {gain:,.0f}. Until "
            "that is mended, other warnings and the labels may mislead. Name it in "
            f"MixedMixture's columns={{{listing(columns[:1])}: 'categorical'}} (--kinds).",
        )


def _beyond_a_shift(cells: Floats, memberships: Floats) -> float:
    """Pearson's statistic of clusters by levels, less its linear trend, for a degree of freedom."""
    levels = np.unique(cells[~np.isnan(cells)])
    counts = memberships @ (cells[:, None] == levels) + 1e-9
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    scores = levels - np.average(levels, weights=counts.sum(axis=0))
    trend = ((counts @ scores) ** 2 / (expected @ scores**2 + 1e-300)).sum()
    rest = ((counts - expected) ** 2 / expected).sum() - trend
    return float(rest / max((len(counts) - 1) * (len(levels) - 2), 1))
