"""The rows by cluster, with abstained ones grey and wrong ones ringed.

Measurements get a scatter plot or, if there is one column, a histogram. Categorical items get a
picture of every row's answers.
"""

import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from bayesfmr.core.arrays import Bools, Floats, Ints, spread_out
from bayesfmr.data.dataset import Levels
from bayesfmr.display import projection, words
from bayesfmr.display.palette import COLOURS, colour, marker
from bayesfmr.plots.canvas import (
    Canvas,
    Unavailable,
    alpha_text,
    finish,
    ink,
    key,
    literal,
    name_rows,
    ring_key,
)
from bayesfmr.results.records import ResultRecord
from bayesfmr.results.truth import wrongly_labelled

# The most that one picture shows: completeness against legibility and file size.
_POINTS = 20_000
_ROWS_IN_STRIP = 1_000
_ANSWER_ROWS = 700
_ITEMS = 30
_LEVELS_IN_LEGEND = 6
# A hue of its own, since the others mean clusters and grey means no label.
_SHADES = mpl.colors.LinearSegmentedColormap.from_list("answers", ["#e6d8c3", "#9c6b3c", "#3a1f0b"])


def draw_clusters(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    labels = result.labels
    rows, wrong = result.rows, np.zeros(len(labels), dtype=bool)
    if codes is not None:
        wrong = wrongly_labelled(labels, codes, rows.weights)
    if not result.rows.eligible.any():
        raise Unavailable("there is nothing to draw: every row is empty or an outlier")
    columns = len(projection.model_table(result, np.arange(1)).columns)
    measured = _draw_histogram if columns == 1 else _draw_scatter
    draw = _draw_answers if shows_answers(result) else measured
    ax, extra_keys, note = draw(canvas, result, wrong)
    keys = _keys(result, with_markers=draw is _draw_scatter) + extra_keys
    if codes is not None:
        keys.append(ring_key(f"wrong ({rows.count(wrong):,})"))
    if rows.weights is not None and draw is not _draw_histogram:
        note += " Each row is drawn once, whatever its weight."
    if empty := rows.count(rows.empty):
        note += f" Not drawn: {words.counted(empty, 'empty row')}."
    title = f"{rows.count(labels >= 0):,} of {rows.count():,} rows labelled"
    title += f" at {alpha_text(result.alpha)}"
    finish(ax, title, keys, note.strip())


def shows_answers(result: ResultRecord) -> bool:
    """Whether every column is an item with levels, so that the rows make no scatter."""
    return set(result.column_kinds.values()) <= {"categorical", "ordinal"}


def _keys(result: ResultRecord, with_markers: bool) -> list[Artist]:
    clusters = result.memberships.shape[1]
    sizes = np.bincount(result.labels + 1, result.rows.counts, clusters + 1).astype(int)
    names = {
        q: f"{literal(result.title_of(q), 30)} ({sizes[q + 1]:,})" for q in result.cluster_names
    }
    if clusters > len(COLOURS):  # then the plot itself numbers them
        names = {}
    noise = f", of which {result.rows.noise.sum():,} noise" * result.analysis.engine.noisy
    names[-1] = f"no label ({sizes[0]:,}{noise})"
    if with_markers:
        return [key(name, marker=marker(q), color=colour(q)) for q, name in names.items()]
    return [Patch(label=name, color=colour(q)) for q, name in names.items()]


def _draw_scatter(
    canvas: Canvas, result: ResultRecord, wrong: Bools
) -> tuple[Axes, list[Artist], str]:
    present = np.flatnonzero(~result.rows.empty)
    groups = np.where(result.rows.outlier, -2, result.labels)
    rows = projection.sample(present, groups[present], _POINTS)
    plane, groups = projection.plane(result, rows), groups[rows]
    ax, points, dense = canvas.axes(), plane.points, len(rows) > 1_000
    x, y = points.T
    area = float(np.clip(450 / len(rows) ** 0.5, 2.5, 30))
    for q in [*np.unique(groups[groups >= 0]), -1]:
        ax.scatter(
            x[groups == q],
            y[groups == q],
            s=area,
            marker=marker(q),
            color=colour(q),
            alpha=0.6 if dense else 0.9,
            linewidths=0 if q >= 0 else area**0.5 / 4,
            rasterized=dense,
        )
    if ringed := int(wrong[rows].sum()):
        ax.scatter(
            x[wrong[rows]],
            y[wrong[rows]],
            s=max(3.5 * area, 30 * (ringed < 300)),
            facecolors="none",
            edgecolors=ink(),
            linewidths=0.8 if ringed < 300 else 0.3,
            rasterized=dense,
        )
    keys: list[Artist] = []
    notes = [plane.note]
    if (outlier := groups == -2).any():
        ax.scatter(x[outlier], y[outlier], s=50, marker="*", color=ink(), linewidths=0)
        keys.append(
            key(f"of which outliers ({result.rows.outlier.sum():,})", marker="*", color=ink())
        )
        notes.append("Far outliers are moved to the edge.")
    if len(rows) < len(present):
        notes.append(f"A random {len(rows):,} rows are drawn; the counts are of all.")
    if result.memberships.shape[1] > len(COLOURS):
        _number_clusters(ax, points, result.best_labels[rows])
    if plane.missing is not None:
        _shade_missing(ax, points, plane.missing)
    ax.set_xlabel(literal(plane.names[0]))
    ax.set_ylabel(textwrap.fill(literal(plane.names[1], 70), 36))
    return ax, keys, " ".join(filter(None, notes))


def _shade_missing(ax: Axes, points: Floats, missing: Bools) -> None:
    """A strip along each edge that holds missing values, so that nobody reads them as low ones."""
    for k in 0, 1:
        if missing[:, k].any():
            edge, half = points[missing[:, k], k][0], 0.025 * np.ptp(points[:, k])
            span: Any = ax.axhspan if k else ax.axvspan
            span(edge - half, edge + half, color=ink(), alpha=0.08, linewidth=0, zorder=0)


def _number_clusters(ax: Axes, points: Floats, labels: Ints) -> None:
    halo = [withStroke(linewidth=2.5, foreground=ax.get_facecolor())]
    for q in np.unique(labels):
        x, y = np.median(points[labels == q], axis=0)
        ax.text(x, y, str(q), ha="center", va="center", weight="bold", path_effects=halo)


def _draw_histogram(
    canvas: Canvas, result: ResultRecord, wrong: Bools
) -> tuple[Axes, list[Artist], str]:
    rows = np.flatnonzero(result.rows.eligible | result.rows.noise)
    table, labels = projection.model_table(result, rows), result.labels[rows]
    values, ax = table.values[:, 0], canvas.axes()
    edges = _edges(values)
    top, weights = np.zeros(len(edges) - 1), result.rows.weights_of(rows)
    weights = np.ones(len(rows)) if weights is None else weights
    for q in [*np.unique(labels[labels >= 0]), -1]:
        counts = np.histogram(values[labels == q], edges, weights=weights[labels == q])[0]
        ax.stairs(top + counts, edges, baseline=top, fill=True, color=colour(q), linewidth=0)
        top = top + counts
        if q >= 0 and result.memberships.shape[1] > len(COLOURS):
            peak = counts.argmax()
            ax.text(edges[peak : peak + 2].mean(), top[peak], str(q), ha="center", va="bottom")
    keys: list[Artist] = []
    if result.model.kind == "numeric":
        grid = np.linspace(edges[0], edges[-1], 400)
        heights = _density(result, grid) * weights.sum() * (edges[1] - edges[0])
        keys += ax.plot(grid, heights, color=ink(), linewidth=1, label="fitted density")

    shown = projection.sample(np.arange(len(rows)), labels, _ROWS_IN_STRIP)
    strip = np.full(len(shown), -0.05 * top.max())
    ax.scatter(values[shown], strip, c=[colour(q) for q in labels[shown]], marker="|", s=70, lw=0.8)
    if (ringed := wrong[rows[shown]]).any():
        ax.scatter(values[shown][ringed], strip[ringed], s=70, facecolors="none", edgecolors=ink())
    ax.set_yticks([y for y in MaxNLocator(6, integer=True).tick_values(0, top.max()) if y >= 0])
    ax.set(xlabel=literal(words.name(table.columns[0], "column")), ylabel="rows")
    ax.set_ylim(-0.1 * top.max(), 1.15 * top.max())
    note = f"The strip holds a random {len(shown):,} rows." if len(shown) < len(rows) else ""
    if outliers := int(result.rows.outlier.sum()):
        note += f" Not drawn: {words.counted(outliers, 'outlier')}."
    return ax, keys, note


def _edges(values: Floats) -> Floats:
    """Equal bins. For whole numbers each spans as many of them, or the bars would alternate."""
    low, high = values.min(), values.max()
    count = int(np.clip(3.5 * len(values) ** 0.5, 10, 70))
    if high - low < 1e9 and abs(high) < 1e15 and (values == values.round()).all():
        width = np.ceil((high - low + 1) / count)
        return np.arange(low - 0.5, high + width, width)
    return np.histogram_bin_edges(values, count)


def _density(result: ResultRecord, grid: Floats) -> Floats:
    """At the fit or, for a Bayesian method, the posterior predictive."""
    engine = result.analysis.engine
    thetas = result.analysis.thetas(result.rows.source.bayesian)
    logs = engine.row_log_likelihoods(
        engine.encode(grid[:, None]), thetas[spread_out(len(thetas), 400)]
    )
    return np.asarray(np.exp(logs).mean(axis=0))


def _draw_answers(
    canvas: Canvas, result: ResultRecord, wrong: Bools
) -> tuple[Axes, list[Artist], str]:
    order = np.lexsort((result.error_probability, ~result.selected, result.best_labels))
    order = order[~result.rows.empty[order]]
    rows, items = (
        order[spread_out(len(order), _ANSWER_ROWS)],
        projection.telling_columns(result, _ITEMS),
    )
    table = projection.model_table(result, rows)
    assert table.levels is not None
    levels = tuple(table.levels[j] for j in items)
    shades = table.values[:, items] / [max(len(item) - 1, 1) for item in levels]

    ax = canvas.axes(2.6 + 0.16 * len(items))
    band = np.array([mpl.colors.to_rgba(colour(q)) for q in result.labels[rows]])
    image = np.concatenate([band[None], np.zeros((1, len(rows), 4)), _SHADES(shades.T)])
    extent = (0, len(rows), len(items) + 1.5, -0.5)
    ax.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    _divide_clusters(ax, result.best_labels[rows], result.memberships.shape[1] > len(COLOURS))
    if (ringed := np.flatnonzero(wrong[rows])).size:
        ax.scatter(ringed + 0.5, np.ones(len(ringed)), s=25, fc="none", ec=ink(), linewidths=0.8)
    name_rows(ax, ["label", "", *(words.name(table.columns[j], "column") for j in items)])
    ax.set(xlim=(0, len(rows)), xticks=[], xlabel="rows by likeliest cluster, surest first")
    ax.xaxis.labelpad = 8
    ax.spines[:].set_visible(False)

    keys = _level_keys(levels)
    if np.isnan(shades).any():
        keys.append(Patch(label="missing", facecolor="none", edgecolor=ink(), linewidth=0.5))
    notes = []
    if len(rows) < len(order):
        notes.append(f"{len(rows):,} evenly spaced rows are drawn; the counts are of all.")
    if len(items) < len(table.columns):
        notes.append(f"The {len(items)} most telling of {len(table.columns):,} items.")
    return ax, keys, " ".join(notes)


def _divide_clusters(ax: Axes, labels: Ints, numbered: bool) -> None:
    clusters, starts, sizes = np.unique(labels, return_index=True, return_counts=True)
    for q, start, size in zip(clusters, starts, sizes, strict=True):
        if start:
            ax.axvline(start, color=ax.get_facecolor(), linewidth=2)
        if numbered:
            ax.text(start + size / 2, 1, str(q), ha="center", va="center", fontsize="x-small")


def _level_keys(levels: Levels) -> list[Artist]:
    """The levels by name, if the items share them."""
    shared = levels[0] if len(set(levels)) == 1 else ()
    names = [f"answer {words.cell(level)}" for level in shared]
    if not 1 < len(names) <= _LEVELS_IN_LEGEND:
        names = [names[0], names[-1]] if names else ["an item's first level", "its last level"]
    return [
        Patch(label=literal(name, 24), color=_SHADES(k / (len(names) - 1)))
        for k, name in enumerate(names)
    ]
