"""Where the models of the robust method disagree: each one's label for each row."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from bayesfmr.core.arrays import Ints, spread_out
from bayesfmr.display import words
from bayesfmr.display.palette import COLOURS, GREY, colour
from bayesfmr.plots.canvas import Canvas, Unavailable, finish, ink
from bayesfmr.results.records import ResultRecord

_ROWS = 600  # about one a pixel
_BAND = 0.06  # the height of the result's own labels, where all the models together have 1
_NAMED = 0.03  # the least weight of a kind whose name has room


def draw_disagreement(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    if not (ensemble := result.ensemble).verdict:
        raise Unavailable(f'"{result.method}" rests on one model: use method="robust"')
    every = result.rows.ranked[np.argsort(result.best_labels[result.rows.ranked], kind="stable")]
    if not every.size:
        raise Unavailable("there is nothing to draw: every row is empty or an outlier")
    rows = every[spread_out(len(every), _ROWS)]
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
    keys: list[Artist] = [Patch(label=f"cluster {q}", color=colour(q)) for q in named]
    finish(
        ax,
        f"{len(weights)} models agree on {words.percent(ensemble.agreement, 0)} of the rows",
        [*keys, Patch(label="no label", color=GREY)],
        "Each stripe is one model's labels, and is as tall as its weight.",
    )
