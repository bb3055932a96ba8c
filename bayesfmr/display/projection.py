"""Rows as points in a plane, and which of them to draw when there are too many."""

from dataclasses import dataclass

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, generator
from bayesfmr.data.dataset import Dataset
from bayesfmr.display import words
from bayesfmr.results.records import ResultRecord

_ROWS_FOR_AXES = 20_000
_MOST_FEATURES = 300
_RIDGE = 0.05  # keeps a direction with next to no spread from passing for a good one
_MARGIN = 0.04


@dataclass(frozen=True)
class Plane:
    """Gaps and far outliers are at the edge of the range that the other `points` span."""

    points: Floats  # rows x 2
    names: tuple[str, str]
    note: str = ""
    missing: Bools | None = None  # rows x 2: which coordinates are missing


def sample(rows: Ints, groups: Ints, at_most: int) -> Ints:
    """A random part of the `rows`, in random order, with at least a few of each of their groups."""
    shuffled = generator(0, "rows to draw").permutation(len(rows))
    if len(rows) > at_most:
        groups, reserved = groups[shuffled], np.zeros(len(rows), dtype=bool)
        for group in np.unique(groups):
            reserved[np.flatnonzero(groups == group)[: at_most // 500]] = True
        shuffled = shuffled[np.sort(np.argsort(~reserved, kind="stable")[:at_most])]
    return np.asarray(rows[shuffled])


def model_table(result: ResultRecord, rows: Ints) -> Dataset:
    """These rows in the columns that the model sees."""
    table = result.rows.table.summarised()
    part = Dataset(table.values[rows], table.columns, table.index[rows], table.levels)
    return result.analysis.data.summarised.recipe.apply(part)


def typical_rows(result: ResultRecord) -> Ints:
    """Enough of the rows, outliers aside, to set the axes and scales of a plot."""
    rows = np.flatnonzero(result.rows.eligible)
    return sample(rows, result.best_labels[rows], _ROWS_FOR_AXES)


def plane(result: ResultRecord, rows: Ints) -> Plane:
    """One column against T, two against each other, and more by their discriminants."""
    table, typical = model_table(result, rows), typical_rows(result)
    names = [words.name(column, "column") for column in table.columns]
    if table.levels or len(names) > 2:
        typical, shares = typical if typical.size else rows, result.memberships
        return discriminants(
            model_table(result, typical),
            shares[typical],
            table,
            shares[rows],
            (result.rows.eligible | result.rows.noise)[rows],
        )
    points, usual = table.values, model_table(result, typical).values
    if len(names) == 1:
        errors = result.error_probability
        points, usual = np.c_[points, errors[rows]], np.c_[usual, errors[typical]]
        names.append("chance that the label is wrong")
    missing, partial = np.isnan(points), ~result.rows.empty[rows]
    note = "Rows with a missing value lie along the edge." if missing[partial].any() else ""
    points = framed(points, usual, (result.rows.eligible | result.rows.noise)[rows])
    return Plane(points, (names[0], names[1]), note, missing)


def framed(points: Floats, usual: Floats, eligible: Bools) -> Floats:
    """With far points, and missing coordinates, at the edge of the range of the others."""
    usual = np.r_[usual, points[eligible]]
    usual = usual if len(usual) else points
    low = np.nan_to_num(np.fmin.reduce(usual, initial=np.nan))
    high = np.nan_to_num(np.fmax.reduce(usual, initial=np.nan))
    margin = _MARGIN * np.where(high > low, high - low, 1.0)
    return np.where(np.isnan(points), low - 2 * margin, points.clip(low - margin, high + margin))


def _features(table: Dataset) -> tuple[Floats, Ints]:
    """Numbers, an indicator for each level of an item, and their columns. NaN is missing."""
    if not table.levels:
        return table.values.clip(-1e150, 1e150), np.arange(len(table.columns))
    sizes = [len(levels) or 1 for levels in table.levels]
    dataset_index = np.repeat(np.arange(len(table.columns)), sizes)
    codes = np.concatenate([np.arange(size) for size in sizes])
    values = table.values[:, dataset_index].clip(-1e150, 1e150)
    numeric = np.array([not levels for levels in table.levels])[dataset_index]
    return np.where(np.isnan(values) | numeric, values, values == codes), dataset_index


def cluster_means(values: Floats, memberships: Floats) -> Floats:
    """Q x d means of incomplete n x d values, each row weighted by its n x Q memberships."""
    seen = ~np.isnan(values)
    return np.asarray(memberships.T @ np.where(seen, values, 0) / (memberships.T @ seen + 1e-300))


def centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """Of each column, with missing cells allowed. The spread is 1 where there is none."""
    everyone = np.ones((len(values), 1))
    centre = cluster_means(values, everyone)[0]
    spread = cluster_means((values - centre) ** 2, everyone)[0] ** 0.5
    return centre, np.where(spread > 0, spread, 1.0)


def telling_columns(result: ResultRecord, at_most: int) -> Ints:
    """The columns with the most of their variance between the clusters, in the table's order."""
    rows = typical_rows(result)[:2_000]
    values, dataset_index = _features(model_table(result, rows))
    scores = np.zeros(dataset_index[-1] + 1)
    np.maximum.at(scores, dataset_index, _between(values, result.memberships[rows]))
    return np.sort(np.argsort(-scores, kind="stable")[:at_most])


def _between(values: Floats, memberships: Floats) -> Floats:
    centre, spread = centre_and_spread(values)
    means = cluster_means((values - centre) / spread, memberships)
    return np.asarray(memberships.sum(axis=0) @ means**2)


def discriminants(
    table: Dataset, memberships: Floats, drawn: Dataset, drawn_memberships: Floats, eligible: Bools
) -> Plane:
    """Fisher's discriminants; where there are fewer than two, principal components of the rest.

    The rows of `table` set the axes, and the `drawn` ones are placed on them.
    """
    values, dataset_index = _features(table)
    kept = np.argsort(-_between(values, memberships), kind="stable")[:_MOST_FEATURES]
    centre, spread = centre_and_spread(values[:, kept])
    means = cluster_means((values[:, kept] - centre) / spread, memberships)

    def standardised(values: Floats, shares: Floats) -> Floats:
        scaled = (values[:, kept] - centre) / spread
        return np.where(np.isnan(scaled), shares @ means, scaled)

    usual, shown = standardised(values, memberships), _features(drawn)[0]
    axes, found = _axes(usual, means, memberships.mean(axis=0))
    usual_scores, points = usual @ axes, standardised(shown, drawn_memberships) @ axes
    names = []
    for k in range(2):
        title = (
            f"discriminant {k + 1}"
            if k < found
            else f"{'residual ' * bool(found)}PC{k + 1 - found}"
        )
        leader = dataset_index[kept[np.abs(usual.T @ usual_scores[:, k]).argmax()]]
        names.append(f"{title} (nearest to {words.name(table.columns[leader], 'column')})")
    notes = [f"{words.counted(len(table.columns), 'column')} projected to set the clusters apart."]
    if np.isnan(shown).any():
        notes.append("Missing values are filled in for the picture only.")
    if table.levels and all(table.levels):
        points = points + generator(0, "jitter").normal(0, 0.04, points.shape)
        notes.append("Points are jittered.")
    points = framed(points, usual_scores, eligible)
    return Plane(points, (names[0], names[1]), " ".join(notes))


def _axes(values: Floats, means: Floats, weights: Floats) -> tuple[Floats, int]:
    """Features x 2, scaled to scores of unit spread, and how many of them are discriminants."""
    from scipy.linalg import eigh

    size = values.shape[1]
    total = values.T @ values / len(values)
    found = min(2, len(weights) - 1, size)
    _, directions = eigh((means.T * weights) @ means, total + _RIDGE * np.eye(size))
    axes = directions[:, ::-1][:, :found]
    rest = np.eye(size) - axes @ np.linalg.pinv(axes.T @ total @ axes) @ axes.T @ total
    others = rest @ np.linalg.eigh(rest.T @ total @ rest)[1][:, ::-1]
    axes = np.c_[axes, others, np.zeros(size)][:, :2]
    loadings = total @ axes
    signs = np.where(loadings[np.abs(loadings).argmax(axis=0), [0, 1]] < 0, -1, 1)
    spread = np.sqrt(np.maximum((axes * loadings).sum(axis=0), 1e-12))
    return axes * signs / spread, found
