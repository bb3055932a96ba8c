"""Methods side by side, and candidate models side by side."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator

from bayesfmr.display import words
from bayesfmr.display.palette import BLUE, VERMILLION, colour, marker
from bayesfmr.plots.canvas import (
    Canvas,
    alpha_text,
    as_percent,
    finish,
    ink,
    literal,
    name_rows,
    ring_key,
    stripe_rows,
)
from bayesfmr.results.comparison import ComparisonRecord

_DASHES = ("-", "--", ":")
_LINEAR = 10


def draw_comparison(canvas: Canvas, comparison: ComparisonRecord) -> None:
    table, alpha = comparison.table().loc[comparison.ordered], comparison.first.alpha
    ax, rows = canvas.axes(2.2 + 0.36 * len(table)), np.arange(len(table))
    labelling = table["labelled"] > 0  # with no labels there is no share to draw
    low, high = np.array([comparison[name].fmr_interval for name in table.index]).T
    shift = 0.13 if "realised_fmr" in table else 0.0
    estimates = table["estimated_fmr"].where(labelling)
    marks: dict[str, Any] = {"linestyle": "none", "clip_on": False, "zorder": 3}
    keys: list[Artist] = [
        *ax.plot(estimates, rows - shift, marker="o", c=BLUE, label="own estimate", **marks),
        ax.hlines(rows - shift, low, high, color=BLUE, label="90% interval"),
    ]
    if shift:
        realised = table["realised_fmr"].where(labelling)
        label = "by the true classes"
        keys += ax.plot(realised, rows + shift, marker="D", c=VERMILLION, label=label, **marks)
    keys.append(
        ax.axvline(alpha, color=ink(), linestyle="--", linewidth=1, label=alpha_text(alpha))
    )
    name_rows(ax, list(table.index))
    stripe_rows(ax, len(table))
    beside: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    cells = [(-0.75, "labelled")] + [
        (row, words.percent(share, 0)) for row, share in enumerate(table["share_labelled"])
    ]
    for row, text in cells:
        ax.annotate(
            text, (1, row), (44, 0), ha="right", va="center", fontsize="small",
            annotation_clip=False, **beside,
        )  # fmt: skip
    ax.set_xlim(left=0)
    ax.set_xlabel("share of labels that are wrong")
    ax.locator_params(axis="x", nbins=6)
    as_percent(ax.xaxis)
    finish(ax, "The methods side by side", keys)


def draw_choice(canvas: Canvas, choice: Any) -> None:
    criterion = choice.criterion
    ranked = choice.table().dropna(subset=criterion)
    best, table = ranked.iloc[0], ranked.sort_values("clusters")
    kinds = table[["family", "covariance"]].astype(object).fillna("").astype(str)
    families, shapes = (sorted(set(kinds[column])) for column in kinds)
    ax = canvas.axes(5.0)
    keys: list[Artist] = []
    for (family, shape), models in table.groupby([kinds["family"], kinds["covariance"]]):
        look = shapes.index(shape)
        keys += ax.plot(
            models["clusters"],
            models[criterion] - best[criterion],
            color=colour(look),
            marker=marker(look),
            markersize=4.5,
            linestyle=_DASHES[families.index(family) % len(_DASHES)],
            linewidth=1.1,
            label=literal(f"{family} {shape}" if len(families) > 1 else shape or family),
        )
    ax.scatter(best["clusters"], 0, s=170, fc="none", ec=ink(), lw=1.2, zorder=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    # Poor models are worse by thousands, which would hide the few units between the good ones.
    ax.set_yscale("symlog", linthresh=_LINEAR, subs=range(2, 10))
    ax.set_ylim(-1, 1.4 * max(table[criterion].max() - best[criterion], _LINEAR))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set(xlabel="number of clusters", ylabel=f"{criterion.upper()} above the best")
    note = f"Lower is better; the best is {best[criterion]:,.1f}. Log scale above {_LINEAR}."
    finish(ax, literal(f"Best: {choice.best.describe()}", 90), [*keys, ring_key("best")], note)
