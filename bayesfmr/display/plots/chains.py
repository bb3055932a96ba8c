"""ArviZ's trace and rank plots of the aligned draws."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bayesfmr.arrays import Floats, Ints
from bayesfmr.display.palette import colour
from bayesfmr.display.plots import arviz_compat
from bayesfmr.display.plots.canvas import Canvas, Unavailable, literal
from bayesfmr.inference import diagnostics

if TYPE_CHECKING:
    from bayesfmr.results.result import Result

_PANELS = 6


def draw_trace(canvas: Canvas, result: "Result", codes: Ints | None) -> None:
    _draw(canvas, result, arviz_compat.trace)


def draw_rank(canvas: Canvas, result: "Result", codes: Ints | None) -> None:
    _draw(canvas, result, arviz_compat.rank)


def _draw(canvas: Canvas, result: "Result", plot: Callable[[Any, Any, list[str]], None]) -> None:
    import xarray as xr

    names, series, r_hats = _worst_mixed(result, len(canvas.given) or _PANELS)
    chains, draws = series.shape[1:]
    dataset = xr.Dataset(
        {f"panel{k}": (("chain", "draw"), values) for k, values in enumerate(series)},
        coords={"chain": range(chains), "draw": range(draws)},
    )
    axes = canvas.panels(len(names), 1.8)
    plot(dataset, axes, [colour(chain) for chain in range(chains)])
    for ax, name, r_hat in zip(axes, names, r_hats, strict=True):
        ax.set_title("")
        ax.set_title(f"{literal(name, 32)}\nR-hat {r_hat:.2f}", loc="left", fontsize="small")
        ax.tick_params(labelsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(4))
        for label in ax.xaxis.label, ax.yaxis.label, *ax.texts:
            label.set_fontsize("small")


def _worst_mixed(result: "Result", count: int) -> tuple[list[str], Floats, Floats]:
    """The log-likelihood, then the watched parameters with the highest R-hat."""
    if result.posterior is None or (posterior := result._analysis.posterior) is None:
        raise Unavailable(f'"{result.method}" draws no posterior: use method="bayes"')
    names, series, r_hats = diagnostics.watched(posterior)
    # A quantity and its mirror image, such as two weights, have one R-hat and need one panel.
    chosen = np.r_[0, 1 + np.unique(-r_hats[1:].round(9), return_index=True)[1]][:count]
    return [names[k] for k in chosen], series[chosen], r_hats[chosen]
