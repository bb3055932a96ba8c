"""Plug-in T against posterior T: which rows the uncertainty of the parameters costs."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.display import projection, words
from bayesfmr.display.palette import BLUE, COLOURS, GREY, VERMILLION, colour
from bayesfmr.plots.canvas import (
    Canvas,
    Unavailable,
    alpha_text,
    finish,
    ink,
    key,
    literal,
    root_scales,
)
from bayesfmr.results.comparison import rival
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.calibration import INTERVAL

_POINTS = 2_000
_INTERVALS = 70
_GROUPS = (  # by 2 x (the plug-in labels the row) + (Bayes does)
    ("labelled by neither", GREY, "x"),
    ("by Bayes only", COLOURS[2], "s"),
    ("by plug-in only", VERMILLION, "^"),
    ("labelled by both", BLUE, "o"),
)
_STRIPE_ROWS = 600  # about one a pixel
_BAND = 0.06  # the height of the result's own labels, where all the models together have 1
_NAMED = 0.03  # the least weight of a kind whose name has room


def draw_uncertainty(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    bayes, plugin = result if result.verdict else rival(result, "bayes"), rival(result, "plugin")
    if bayes is None or plugin is None:
        raise Unavailable(
            f'"{result.method}" draws no posterior, or too little: use method="bayes"'
        )
    note = "" if result.fit else " With no EM fit, the likeliest draw stands in for it."
    plain, plain_selected = plugin.error_probability, plugin.selected
    every = np.flatnonzero(bayes.rows.eligible)
    if not every.size:
        raise Unavailable("there is nothing to draw: every row is empty or an outlier")
    groups, errors = 2 * plain_selected + bayes.selected, bayes.error_probability
    rows = projection.sample(every, groups[every], _POINTS)
    barred = _spaced_along(rows, plain[rows] ** 0.5)
    low, high = error_intervals(bayes, barred)

    ax = canvas.axes(5.2)
    ax.vlines(plain[barred], low, high, [_GROUPS[g][1] for g in groups[barred]], lw=0.9, alpha=0.5)
    keys: list[Artist] = []
    for group in 3, 0, 2, 1:
        (name, shade, shape), own = _GROUPS[group], rows[groups[rows] == group]
        area = np.clip(400 / len(rows) ** 0.5, 6, 25)
        ax.scatter(plain[own], errors[own], s=area, c=shade, marker=shape, lw=0.7 * (group == 0))
        if count := bayes.rows.count(bayes.rows.eligible & (groups == group)):
            name = name.replace("Bayes", "robust") if result.verdict else name
            keys.append(key(f"{name} ({count:,})", marker=shape, color=shade))
    right = 1.08 * max(plain[rows].max(), 1e-4)
    top = max(1.04 * high.max(), 1.04 * errors[rows].max(), right)
    diagonal = np.linspace(0, right**0.5, 50) ** 2
    keys += ax.plot(diagonal, diagonal, color=ink(), linestyle=":", linewidth=1, label="equal")
    keys.append(key("90% credible interval", marker="|", markersize=10, color=ink()))
    root_scales(ax, right, top)
    ax.set_xlabel("chance of error, fit taken as true (plug-in T)")
    ax.set_ylabel(
        "over the models (robust T)" if result.verdict else "over the posterior (Bayes T)"
    )
    if len(rows) < len(every):
        note += f" A random {len(rows):,} rows are drawn; the counts are of all."
    doubtful = "models" if result.verdict else "parameters"
    title = f"What uncertain {doubtful} cost at {alpha_text(result.alpha)}"
    finish(ax, title, keys, f"Square-root scales. Intervals for {len(barred)} of the rows.{note}")


def error_intervals(bayes: ResultRecord, rows: Ints) -> Floats:
    """2 x rows: over the draws, the chance that the label given is wrong. Its mean is T."""
    others = np.arange(len(bayes.rows.mean))[:, None] != bayes.best_labels[rows]
    errors = [(batch * others).sum(axis=1) for batch in bayes.rows.draws(rows)]
    return np.quantile(np.concatenate(errors), INTERVAL, axis=0)


def _spaced_along(rows: Ints, places: Floats) -> Ints:
    """Rows that stand apart, so that their intervals do not merge into a wall."""
    if len(rows) <= _INTERVALS:
        return rows
    slots = np.floor(places / max(places.max(), 1e-300) * _INTERVALS)
    return np.asarray(rows[np.unique(slots, return_index=True)[1]])


def draw_disagreement(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    if not (ensemble := result.ensemble).verdict:
        raise Unavailable(f'"{result.method}" rests on one model: use method="robust"')
    every = result.rows.ranked[np.argsort(result.best_labels[result.rows.ranked], kind="stable")]
    if not every.size:
        raise Unavailable("there is nothing to draw: every row is empty or an outlier")
    rows = every[spread_out(len(every), _STRIPE_ROWS)]
    by_member = ensemble.by_member(result.rows.source.viewed(result.rows.table))
    labels = np.array([own[:, rows].argmax(axis=0) for own in by_member])
    kinds, names = pd.Index([member.about["kind"] for member in ensemble.voters]).factorize()
    order = np.lexsort((-np.array([member.agreement for member in ensemble.voters]), kinds))
    weights = np.array([member.weight for member in ensemble.voters])[order]

    clusters, ax = len(result.rows.mean), canvas.axes()
    shades = np.array([to_rgb(colour(q)) for q in (*range(clusters), -1)])
    across, down = np.linspace(0, len(every), len(rows) + 1), np.r_[0, weights.cumsum()]
    ax.pcolormesh(across, down, shades[labels[order]], rasterized=True)
    band = [-1.3 * _BAND, -0.3 * _BAND]
    ax.pcolormesh(across, band, shades[result.labels[rows]][None], rasterized=True)
    shares = np.bincount(kinds[order], weights)
    for edge in shares.cumsum()[:-1]:
        ax.axhline(edge, color=ink(), linewidth=0.6)
    shown = np.flatnonzero(shares >= _NAMED)
    places = [np.mean(band), *(shares.cumsum() - shares / 2)[shown]]
    ax.set_yticks(places, ["result", *names[shown]], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(1, band[0]), xlabel="rows, by cluster and from the surest")
    named = range(clusters) if clusters <= len(COLOURS) else ()
    keys: list[Artist] = [
        Patch(label=literal(result.title_of(q), 30), color=colour(q)) for q in named
    ]
    finish(
        ax,
        f"{len(weights)} models agree on {words.percent(ensemble.agreement, 0)} of the rows",
        [*keys, Patch(label="no label", color=GREY)],
        "Each stripe is one model's labels, and is as tall as its weight.",
    )
