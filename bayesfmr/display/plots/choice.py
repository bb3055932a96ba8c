"""The choice of the number of clusters."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator

from bayesfmr.display.palette import colour, marker
from bayesfmr.display.plots.canvas import Canvas, finish, ink, literal, ring_key

_DASHES = ("-", "--", ":")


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
            models[criterion],
            color=colour(look),
            marker=marker(look),
            markersize=4.5,
            linestyle=_DASHES[families.index(family) % len(_DASHES)],
            linewidth=1.1,
            label=literal(f"{family} {shape}" if len(families) > 1 else shape or family),
        )
    ax.scatter(best["clusters"], best[criterion], s=170, fc="none", ec=ink(), lw=1.2, zorder=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="number of clusters", ylabel=f"{criterion.upper()} (lower is better)")
    finish(ax, literal(f"Best: {choice.best.describe()}", 90), [*keys, ring_key("best")])
