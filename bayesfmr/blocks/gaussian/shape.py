"""Whether Gaussian or Student-t clusters have the shape that the model gives them."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayesfmr.blocks.checks import Check, Replicates, predictive
from bayesfmr.blocks.gaussian.layout import MEAN, Form, Hyperparameters
from bayesfmr.core.arrays import Bools, Floats, Ints, spread_out
from bayesfmr.core.errors import Diagnostic, listing

_COLUMNS = 100
_AXES = 8
_WIDE, _THIN = 3, 4
FEWEST = 15
CLIP = 3.5  # model standard deviations: one far row is no shape, and Student-t has few moments


def checks(
    form: Form,
    hyper: Hyperparameters,
    theta: Floats,
    column_names: Sequence[Hashable],
    tables: Replicates,
    distances: Floats,
) -> list[Check]:
    """`distances` are those of all the tables' rows from their own clusters, end to end."""
    free = (form.dense or form.columns == 1) and hyper.learn_covariances and not hyper.tied
    columns = spread_out(form.columns, _COLUMNS)
    names = [f"column {listing([column_names[j]])}" for j in columns]
    skews, splits, curves, excesses = [], [], [], []
    xs = tables.xs[:, columns]
    for q in range(form.clusters):
        centre, factor = _centre_and_factor(form, theta, q, columns)
        residuals = _members(tables.labels == q, xs) - centre[:, None]
        missing = np.isnan(residuals)
        views = _directions(factor, residuals[0]) @ np.where(missing, 0.0, residuals)
        views.clip(-CLIP, CLIP, out=views)
        views[:, : len(columns)][missing] = np.nan
        np.copyto(views[:, len(columns) :], np.nan, where=missing.any(axis=1, keepdims=True))
        skews.append(skewness(views[:, : len(columns)]))
        splits.append(split_share(views))
        if wide := min(len(columns) // 2, _WIDE):
            axes = views[:, len(columns) :]
            # A far row is large in every direction at once, which would pass for a curve.
            axes = axes / np.maximum(np.sqrt(np.mean(axes**2, axis=1, keepdims=True)) / 1.3, 1.0)
            curves.append(curved_share(axes[:, wide:][:, -_THIN:], axes[:, :wide]))
        if not free:
            excesses.append(_largest_variance(factor, residuals, form.dense))
    return [
        *_tails(tables, distances),
        *_skew(np.stack(skews, axis=1), names),
        *_split(np.stack(splits, axis=1), names, tables.labels[0]),
        *(_curvature(np.stack(curves, axis=1)) if curves else ()),
        *(_covariance(np.stack(excesses, axis=1)) if excesses else ()),
    ]


def _centre_and_factor(form: Form, theta: Floats, q: int, columns: Ints) -> tuple[Floats, Floats]:
    """The mean of cluster q in some columns, and the W that whitens them."""
    centre, stored = theta[q, MEAN + columns], theta[q, MEAN + form.columns :]
    if not form.dense:
        return centre, np.diag(stored[columns])
    factor = stored.reshape(form.columns, form.columns)
    if len(columns) < form.columns:
        root = np.linalg.inv(factor)[columns]
        factor = np.linalg.inv(np.asarray(np.linalg.qr(root.T, mode="r")).T)
    return centre, factor


def _members(inside: Bools, values: Floats) -> Floats:
    """B x k x (the most rows inside): those rows of B x k x m `values`, padded with NaN."""
    packed = np.full((*values.shape[:2], inside.sum(axis=1).max(initial=1)), np.nan)
    for table, source, rows in zip(packed, values, inside, strict=True):
        table[:, : rows.sum()] = source[:, rows]
    return packed


def _directions(factor: Floats, residuals: Floats) -> Floats:
    """The columns, then the cluster's widest and thinnest axes; each of model variance 1."""
    root = np.linalg.inv(factor)
    columns = np.diag(1 / np.linalg.norm(root, axis=1))
    if len(factor) == 1:
        return columns
    scaled = columns @ residuals[:, ~np.isnan(residuals).any(axis=0)]
    scaled /= np.maximum(np.abs(scaled).max(axis=0, initial=0.0) / CLIP, 1.0)
    variances, axes = np.linalg.eigh(scaled @ scaled.T / max(scaled.shape[1], 1))
    order = np.arange(len(factor))[::-1]
    order = np.r_[order[:_AXES], order[_AXES:][-_THIN:]]
    axes = axes.T[order] @ columns
    # A diagonal model understates the spread along a wide axis, which would then be clipped.
    spread = np.maximum(np.linalg.norm(axes @ root, axis=1), np.sqrt(np.abs(variances[order])))
    return np.vstack([columns, axes / spread[:, None]])


def _largest_variance(factor: Floats, residuals: Floats, dense: bool) -> Floats:
    """Along any direction, of the residuals as the model whitens them."""
    whitened = factor @ residuals if dense else residuals * factor.diagonal()[:, None]
    counts = (~np.isnan(whitened)).sum(axis=2).max(axis=1)
    whitened = np.nan_to_num(whitened).clip(-CLIP, CLIP)
    largest = np.linalg.eigvalsh(whitened @ whitened.swapaxes(1, 2))[:, -1]
    return np.asarray(largest / np.where(counts >= FEWEST, counts, np.nan))


def _tails(tables: Replicates, distances: Floats) -> list[Check]:
    if tables.labels.shape[1] < 2 * FEWEST:
        return []
    seen = np.maximum((~np.isnan(tables.xs)).sum(axis=1), 1)
    radii = np.sqrt(distances.reshape(seen.shape) / seen)
    return predictive(
        "tails",
        tail_ratio(radii)[:, None],
        lambda usual: 1.15 * usual,
        lambda _, seen, usual: Diagnostic(
            "heavy-tails",
            f"The clusters have heavier tails than the model: the outer 5% of rows lie {seen:.1f} "
            f"times as far out as the median row, against {usual:.1f}.",
        ),
    )


def _skew(skews: Floats, names: list[str]) -> list[Check]:
    # Rows are grouped by best label, which cuts off a tail, so even the replicates lean one way.
    side = np.sign(skews[0] - skews[1:].mean(axis=0))
    return predictive(
        "skew",
        side * skews,
        lambda usual: usual + 0.6,
        lambda at, seen, usual: Diagnostic(
            "skewed-cluster",
            f"Cluster {at[0]} is skewed in {names[at[1]]}: its skewness is {side[at] * seen:.1f}, "
            f"against {side[at] * usual:z.1f} under the model.",
        ),
    )


def _split(shares: Floats, names: list[str], labels: Ints) -> list[Check]:
    def diagnostic(at: tuple[int, ...], seen: float, usual: float) -> Diagnostic:
        along = names[at[1]] if at[1] < len(names) else "a combination of columns"
        return Diagnostic(
            "split-cluster",
            f"Cluster {at[0]} looks like two: one cut along {along} explains {seen:.0%} of its "
            f"variance there, against {usual:.0%} under the model. The clusters may not be the "
            f"classes.",
        )

    # Student-t replicates score lower than a Gaussian does, and a Gaussian is not two clusters.
    sizes = np.bincount(labels, minlength=shares.shape[1])[:, None]
    gaussian = 2 / np.pi + np.maximum(0.085, 1 / np.sqrt(sizes + 1))
    return predictive("split", shares, lambda usual: np.maximum(usual + 0.05, gaussian), diagnostic)


def _curvature(shares: Floats) -> list[Check]:
    # R² has a long right tail by chance; its root is nearer to Gaussian.
    return predictive(
        "curvature",
        np.sqrt(np.abs(shares)),
        lambda usual: np.sqrt(usual**2 + 0.15),
        lambda at, seen, usual: Diagnostic(
            "curved-cluster",
            f"Cluster {at[0]} is curved: a parabola explains {seen**2:.0%} of its variance in a "
            f"thin direction, against {usual**2:.0%} under the model. The clusters may follow the "
            "curve and not the classes.",
        ),
    )


def _covariance(variances: Floats) -> list[Check]:
    return predictive(
        "covariance",
        variances,
        lambda usual: 1.3 * usual,
        lambda at, seen, usual: Diagnostic(
            "wrong-covariance",
            f"Along some direction cluster {at[0]} has {seen / usual:.1f} times the variance that "
            "the model gives it: the covariance structure omits a correlation or a difference in "
            "spread.",
        ),
    )


def _centred(values: Floats) -> tuple[Floats, Floats]:
    """Missing values become 0. Also the number of values."""
    missing = np.isnan(values)
    counts = values.shape[-1] - missing.sum(axis=-1).astype(float)
    filled = np.where(missing, 0.0, values)
    filled -= (filled.sum(axis=-1) / np.maximum(counts, 1))[..., None]
    filled[missing] = 0.0
    return filled, np.where(counts >= FEWEST, counts, np.nan)


def skewness(values: Floats) -> Floats:
    centred, counts = _centred(values)
    squares = centred * centred
    variances = squares.sum(axis=-1) / counts
    return np.asarray(np.vecdot(squares, centred) / counts / (variances + 1e-12) ** 1.5)


def split_share(values: Floats) -> Floats:
    """The share of the variance between the two sides of the best cut: 2/π for a Gaussian."""
    centred, counts = _centred(np.sort(values, axis=-1))
    left = np.arange(1, values.shape[-1] + 1)
    between = centred.cumsum(axis=-1) ** 2 / np.maximum(left * (counts[..., None] - left), 1)
    return np.asarray(between.max(axis=-1) * counts / (np.vecdot(centred, centred) + 1e-9))


def curved_share(thin: Floats, wide: Floats) -> Floats:
    """B x t: the R² of each `thin` coordinate on the products of the B x w x m `wide` ones."""
    first, second = np.triu_indices(wide.shape[1])
    terms, counts = _centred(wide[:, first] * wide[:, second])
    targets, _ = _centred(thin)
    products = terms @ targets.swapaxes(1, 2)
    slopes = np.linalg.solve(terms @ terms.swapaxes(1, 2) + 1e-6 * np.eye(len(first)), products)
    shares = (slopes * products).sum(axis=1) / (np.vecdot(targets, targets) + 1e-9)
    return np.where(counts[:, :1] >= FEWEST + 2 * len(first), shares, np.nan)


def tail_ratio(radii: Floats) -> Floats:
    """The geometric mean of the largest 5%, over the median. No NaN is allowed here."""
    logs = np.log(np.sort(radii, axis=-1) + 1e-12)
    count = logs.shape[-1]
    return np.asarray(np.exp(logs[..., -max(count // 20, 3) :].mean(-1) - logs[..., count // 2]))
