"""What describes the clusters: their parameters, and the columns that make them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.core.errors import DataError
from bayesfmr.display import projection, words
from bayesfmr.display.palette import BLUE, COLOURS, ORANGE, colour, marker
from bayesfmr.display.profiles import Profile, quantities
from bayesfmr.display.tables import shown_profiles
from bayesfmr.plots.canvas import (
    Canvas,
    Unavailable,
    as_percent,
    finish,
    ink,
    key,
    literal,
    name_rows,
    stripe_rows,
)
from bayesfmr.results.importance import effects, importance, markers
from bayesfmr.results.records import ResultRecord

_MOST_MARKS = 80
_MOST_ROWS = 30
_MOST_LEVELS = 300  # a taller figure could not be saved as an image
_SCALE_ROWS = 20_000
_MOST_COLUMNS = 25
_MARKED = 0.01  # among many pairs, 0.05 would mark several by chance


def draw_profiles(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    every, source = shown_profiles(result)
    found = [profile for profile in every if profile.parameter != "weights"] or every
    numbers = np.array([[p.estimate, p.low, p.high] for p in found])  # quantities x 3 x Q
    if len(found) == 1:
        _draw_one(canvas, result, found[0], source)
        return
    kind, clusters = result.model.kind, numbers.shape[2]
    names, columns = [profile.label for profile in found], np.arange(len(found))
    if kind == "numeric":
        table = result.analysis.data.training()
        centre, spread = projection.centre_and_spread(table.values)
        numbers = (numbers - centre[:, None, None]) / spread[:, None, None]
        axis = "mean, in standard deviations from that of all rows"
    elif kind == "mixed":
        every_row = result.analysis.data.training()
        own = list(quantities(every_row.take(spread_out(len(every_row.index), _SCALE_ROWS))))
        centre, spread = projection.centre_and_spread(np.transpose([one.values for one in own]))
        numbers = (numbers - centre[:, None, None]) / spread[:, None, None]
        axis = "mean or share, in standard deviations from that of all rows"
        columns = np.array([one.column for one in own])
    elif kind == "categorical":
        axis = "probability of the answer"
    else:
        names = [f"{p.parameter}[{p.label}]" if p.label else p.parameter for p in found]
        numbers, ranges = _each_on_its_own_scale(numbers)
        axis = "each row on its own scale"
    at_most = int(np.clip(_MOST_MARKS // clusters, 4, _MOST_ROWS))
    at_most = _MOST_LEVELS if kind in ("categorical", "mixed") else at_most
    ranked = np.argsort(-np.ptp(numbers[:, 0], axis=1), kind="stable")
    leads = np.isin(np.arange(len(ranked)), np.unique(columns[ranked], return_index=True)[1])
    shown = np.sort(np.r_[ranked[leads], ranked[~leads]][:at_most])  # one of each column first
    if len(shown) < len(found):
        source += f" The {len(shown)} of {len(found):,} that differ most."

    ax = canvas.axes(
        2.2
        + len(shown) * np.clip(0.09 * clusters, 0.2, 40 / len(shown) + 0.2)
        + 0.4 * (len(shown) < 5)
    )
    for place, q in enumerate(result.cluster_names):
        places = np.arange(len(shown)) + 0.8 * ((place + 0.5) / clusters - 0.5)
        _draw_marks(ax, numbers[shown, :, q].T, places, q)
        if clusters > len(COLOURS):
            for x, y in zip(np.nanmax(numbers[shown, :, q], axis=1), places, strict=True):
                ax.text(x, y, f"  {q}", va="center", fontsize="x-small")
    name_rows(ax, [names[k] for k in shown])
    stripe_rows(ax, len(shown))
    ax.set_xlabel(axis, fontsize="small")
    if kind in ("numeric", "mixed"):
        ax.axvline(0, color=ink(), linewidth=0.6, zorder=1)
    elif kind == "categorical":
        ax.set_xlim(-0.02, 1.02)
        as_percent(ax.xaxis)
    else:
        ax.set(xlim=(-0.25, 1.25), xticks=[])
        for row, (least, greatest) in enumerate(ranges[shown]):
            for x, side, value in (-0.04, "right", least), (1.04, "left", greatest):
                text = words.figure(value, greatest - least)
                ax.text(x, row, text, ha=side, va="center", fontsize="small")
    keys = [
        key(literal(result.title_of(q), 30), marker=marker(q), color=colour(q))
        for q in result.cluster_names
    ]
    finish(ax, "Cluster profiles", keys if clusters <= len(COLOURS) else (), source)


def _draw_one(canvas: Canvas, result: ResultRecord, profile: Profile, source: str) -> None:
    clusters = len(profile.estimate)
    ax, numbers = (
        canvas.axes(2 + 0.22 * clusters),
        np.c_[profile.estimate, profile.low, profile.high],
    )
    for place, q in enumerate(result.cluster_names):
        _draw_marks(ax, numbers[q][:, None], np.array([place]), q)
    name_rows(ax, [*map(result.title_of, result.cluster_names)])
    stripe_rows(ax, clusters)
    ax.set_xlabel(literal(f"{profile.parameter}: {profile.label}".removesuffix(": ")))
    finish(ax, "Cluster profiles", (), source)


def _draw_marks(ax: Axes, numbers: Floats, places: Floats, cluster: int) -> None:
    estimate, low, high = numbers
    ax.hlines(places, low, high, color=colour(cluster), linewidth=1.4)
    ax.plot(estimate, places, marker(cluster), color=colour(cluster), markersize=4.5)


def _each_on_its_own_scale(numbers: Floats) -> tuple[Floats, Floats]:
    """The numbers between 0 and 1, and the least and greatest value of each quantity."""
    least, greatest = np.nanmin(numbers, axis=(1, 2)), np.nanmax(numbers, axis=(1, 2))
    width = np.where(greatest > least, greatest - least, 1.0)
    return (numbers - least[:, None, None]) / width[:, None, None], np.c_[least, greatest]


def draw_importance(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    try:
        table = importance(result)
    except ValueError as error:
        raise Unavailable(str(error)) from None
    # A column that says little alone may add much to the others.
    telling = table[["alone", "added"]].max(axis=1).rank(ascending=False, method="first")
    shown = table[telling <= _MOST_COLUMNS]
    ax, places = canvas.axes(2.0 + 0.28 * len(shown)), np.arange(len(shown))
    keys = [
        ax.barh(places + shift, shown[name], 0.38, color=shade, label=label)
        for name, shift, shade, label in (
            ("alone", -0.2, BLUE, "the column alone"),
            ("added", 0.2, ORANGE, "what it adds to the others"),
        )
    ]
    name_rows(ax, [words.name(name, "column") for name in shown.index])
    stripe_rows(ax, len(shown))
    ax.set(xlim=(0, 1), xlabel="share of the doubt about a row's cluster that is removed")
    as_percent(ax.xaxis)
    note = f"The {len(shown)} most telling of {len(table):,} columns." * (len(shown) < len(table))
    finish(ax, "Which columns make the clusters", keys, note)  # type: ignore[arg-type]


def draw_markers(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    clusters = len(result.rows.mean)
    try:
        top = markers(result, max(_MOST_ROWS // clusters, 1)).drop_duplicates("quantity")
    except DataError as error:
        raise Unavailable(str(error)) from None
    grid = effects(result)["effect"].unstack("cluster").loc[top["quantity"]].to_numpy()
    reach = np.abs(grid[np.isfinite(grid)]).max(initial=1.0)
    ax = canvas.axes(1.6 + 0.17 * len(top))
    image = ax.imshow(grid.clip(-reach, reach), "RdBu_r", aspect="auto", vmin=-reach, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label="difference from the other rows, in standard deviations")
    names = [
        words.name(column, "column") + ("" if level is None else f" = {words.cell(level)}")
        for column, level in zip(top["column"], top["level"], strict=True)
    ]
    name_rows(ax, names)
    ax.set(xticks=range(clusters), xlabel="cluster")
    finish(ax, "The columns that set each cluster apart")


def draw_residuals(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    if result.fit is None or not result.fit.engine.built_in or len(result.fit.engine.x) < 2:
        raise Unavailable("residuals need a built-in model of two columns or more")
    table = result.analysis.residuals()
    telling = pd.unique(table[["first", "second"]].to_numpy().ravel())[:_MOST_COLUMNS]
    columns = [name for name in result.analysis.data.training().columns if name in set(telling)]
    grid, places = np.full((len(columns),) * 2, np.nan), {name: j for j, name in enumerate(columns)}
    ax = canvas.axes(3.4 + 0.1 * len(columns))
    for first, second, residual, p_value in table.itertuples(index=False):
        if first in places and second in places:
            grid[places[second], places[first]] = residual
            if p_value <= _MARKED:
                ax.plot(places[first], places[second] - 1, "o", color="white", mec="black", ms=4)
    image = ax.imshow(grid[1:, :-1], "YlOrRd", vmin=0, vmax=max(np.nanmax(grid), 8), aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="bivariate residual")
    names = [literal(words.name(name, "column"), 18) for name in columns]
    name_rows(ax, names[1:])
    ax.set_xticks(range(len(names) - 1), names[:-1], rotation=45, ha="right", fontsize="small")
    finish(ax, f"Dependence within the clusters. A dot marks a p-value of {_MARKED:g} or less.")
