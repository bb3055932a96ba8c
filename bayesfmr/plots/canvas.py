"""Where a plot is drawn, and the finishing that all plots share."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from bayesfmr.core.arrays import Floats
from bayesfmr.display import words

WIDTH, HEIGHT = 5.8, 4.9  # inches; narrow enough for the text to be legible on a phone
_LETTER = 0.062  # inches, in a legend under a 10-point font


class Unavailable(ValueError):
    """The result does not hold what this plot shows. A report leaves such a plot out."""


class Canvas:
    """The user's axes, or a new figure: one of pyplot's, unless it is only for a file."""

    def __init__(self, ax: Any = None, for_file: bool = False) -> None:
        self.given: list[Axes] = [] if ax is None else list(np.ravel(ax))
        if ax is not None and not (self.given and all(isinstance(a, Axes) for a in self.given)):
            raise TypeError(f"ax must be a matplotlib Axes; got {ax!r}")
        self._for_file = for_file
        self._used: list[Axes] = []

    def drawn(self, draw: Callable[..., None], *subjects: Any) -> Figure:
        draw(self, *subjects)
        figure: Any = self._used[0].figure.figure  # twice, for axes in a subfigure
        figure._repr_mimebundle_ = partial(_show_once, figure)
        return figure

    def axes(self, height: float = HEIGHT) -> Axes:
        if len(self.given) > 1:
            raise ValueError(f"this plot takes one Axes; got {len(self.given)}")
        return self.panels(1, height)[0]

    def panels(
        self, count: int, height: float | list[float], width: float = WIDTH, last_wide: bool = False
    ) -> list[Axes]:
        """`count` axes in two columns. `height` is that of every row, or of each."""
        self._used = self.given[:count]
        if not self._used:
            columns = min(count, 2)
            heights = np.broadcast_to(height, -(-count // columns))
            figure = self._new_figure(figsize=(width, heights.sum()), layout="constrained")
            grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
            places = [grid[k] for k in range(count)]
            places[-1] = grid[-1, :] if last_wide and count % 2 else places[-1]
            self._used = [*map(figure.add_subplot, places)]
        for ax in self._used:
            ax.spines[["top", "right"]].set_visible(False)
        return self._used

    def _new_figure(self, **options: Any) -> Figure:
        if self._for_file:
            return Figure(**options)
        from matplotlib import pyplot

        return pyplot.figure(**options)


def _show_once(figure: Figure, **_: Any) -> dict[str, Any]:
    """A notebook shows a cell's value and then every open figure, so close the one shown."""
    if "inline" in mpl.get_backend():
        from matplotlib import pyplot

        pyplot.close(figure)
    return {}


def ink() -> Any:
    """The colour of text, so that marks show under a dark style too."""
    return mpl.rcParams["text.color"]


def literal(text: str, at_most: int = 60) -> str:
    """A user's text on one line, shortened in the middle, and never read as a formula."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > at_most:
        text = f"{text[: at_most // 2]}…{text[-(at_most // 2 - 1) :]}"
    return text.replace("$", r"\$")


def key(label: str, **style: Any) -> Line2D:
    """A legend entry that stays legible however small and faint the points are."""
    return Line2D([], [], label=label, **{"linestyle": "none", "markersize": 6, **style})


def ring_key(label: str) -> Line2D:
    return key(label, marker="o", markersize=8, color=ink(), markerfacecolor="none")


def finish(ax: Axes, title: str, keys: Sequence[Artist] = (), note: str = "") -> None:
    """The title above the axes, and the legend and a note below, where they hide no data."""
    figure: Any = ax.figure.figure
    size = mpl.rcParams["font.size"] / 10
    room = 0.95 * ax.get_position().width * figure.get_figwidth() / size
    ax.set_title(textwrap.fill(title, int(room / 0.075) + 1), loc="left", fontsize="medium")
    if not keys and not note:
        return
    labels = [str(entry.get_label()) for entry in keys]
    drop = ScaledTranslation(0, size * (-0.52 if ax.get_xlabel() else -0.2), figure.dpi_scale_trans)
    ax.legend(
        keys or [key("")],
        labels or [""],
        title=textwrap.fill(note, int(room / 0.06) + 1) or None,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + drop,
        ncols=_legend_columns(labels, 1.12 * room),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.2,
        handletextpad=0.4,
        handlelength=1.6,
    )


def _legend_columns(labels: list[str], room: float) -> int:
    """The most that fit, at most four."""
    widths = [0.4 + _LETTER * len(label) for label in labels]
    for columns in range(min(len(labels), 4), 1, -1):
        if sum(part.max() for part in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def name_rows(ax: Axes, names: Sequence[str], at_most: int = 26) -> None:
    """Row k of the plot, from the top, stands at y = k."""
    ax.set_yticks(range(len(names)), [literal(name, at_most) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def stripe_rows(ax: Axes, count: int) -> None:
    for row in range(0, count, 2):
        ax.axhspan(row - 0.5, row + 0.5, color=ink(), alpha=0.045, linewidth=0, zorder=0)


def alpha_text(alpha: float) -> str:
    return f"α = {words.target(alpha)}"


def as_percent(axis: Any) -> None:
    axis.set_major_formatter(lambda share, _: f"{100 * round(share, 12):g}%")


def root_scales(ax: Axes, right: float, top: float) -> None:
    """Square-root scales from 0, on which small chances can be told apart."""
    for set_scale, axis, end in (ax.set_xscale, ax.xaxis, right), (ax.set_yscale, ax.yaxis, top):
        set_scale("function", functions=(_root, _square))
        axis.set_ticks(_ticks(end))
        as_percent(axis)
    ax.set(xlim=(-2e-4 * right, right), ylim=(-2e-4 * top, top))


def _root(values: Floats) -> Floats:
    return np.sign(values) * np.abs(values) ** 0.5


def _square(values: Floats) -> Floats:
    return np.sign(values) * values**2


def _ticks(end: float) -> list[float]:
    """Round numbers, far enough apart on a square-root scale."""
    ticks = [0.0]
    for tick in np.outer(10.0 ** np.arange(0, -7, -1), [1, 0.5, 0.2]).ravel():
        if tick <= end and np.abs(np.sqrt(ticks) - tick**0.5).min() > 0.09 * end**0.5:
            ticks.append(float(tick))
    return sorted(ticks)
