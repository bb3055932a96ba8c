"""ArviZ's trace and rank plots of the aligned draws, alike under ArviZ 0.23 and 1.x."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import MatplotlibDeprecationWarning
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.core.pymc_compat import import_arviz
from bayesfmr.display.palette import colour
from bayesfmr.inference import convergence
from bayesfmr.inference.posterior import Posterior
from bayesfmr.plots.canvas import Canvas, Unavailable, literal
from bayesfmr.results.records import ResultRecord

if TYPE_CHECKING:
    import xarray as xr

_PANELS = 6
_RANKED_DRAWS = (50, 500)  # the least and the most, of each chain


def draw_trace(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    _draw(canvas, _trace, *_worst_mixed(canvas, _posterior(result)))


def draw_rank(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    """Of thinned draws, since the ranks of correlated ones stray from uniform in sound chains."""
    posterior = _posterior(result)
    names, series, r_hats = _worst_mixed(canvas, posterior)
    if series.shape[1] == 1:  # ranks need two chains, so halve the one
        series = series[:, :, : series.shape[2] // 2 * 2].reshape(len(series), 2, -1)
    independent = convergence.least_ess(posterior) / series.shape[1]
    kept = spread_out(series.shape[2], int(np.clip(independent, *_RANKED_DRAWS)))
    _draw(canvas, _rank, names, series[:, :, kept], r_hats)


def _draw(
    canvas: Canvas, plot: Callable[..., None], names: list[str], series: Floats, r_hats: Floats
) -> None:
    import xarray as xr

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


def _posterior(result: ResultRecord) -> Posterior:
    if result.posterior is None:
        raise Unavailable(f'"{result.method}" draws no posterior: use method="bayes"')
    return result.analysis.chains


def _worst_mixed(canvas: Canvas, posterior: Posterior) -> tuple[list[str], Floats, Floats]:
    """The log-likelihood, then the watched parameters with the highest R-hat."""
    count = len(canvas.given) or _PANELS
    names, series, r_hats = convergence.watched(posterior)
    # A quantity and its mirror image, such as two weights, have one R-hat and need one panel.
    chosen = np.r_[0, 1 + np.unique(-r_hats[1:].round(9), return_index=True)[1]][:count]
    return [names[k] for k in chosen], series[chosen], r_hats[chosen]


@contextmanager
def _quietly() -> Iterator[None]:
    """ArviZ makes deprecated calls, which a user cannot mend."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("ignore", MatplotlibDeprecationWarning)
        yield


@_quietly()
def _trace(draws: "xr.Dataset", axes: list[Axes], colours: list[str]) -> None:
    arviz = import_arviz()
    style = {"linewidth": 0.5, "alpha": 0.7, "rasterized": True}
    if _is_old(arviz):
        unwanted = Figure()  # 0.23 insists on a density beside each trace
        pairs = np.array([[unwanted.add_subplot(), ax] for ax in axes])
        options = {"chain_prop": {"color": colours}, "trace_kwargs": style}
        arviz.plot_trace(draws, axes=pairs, compact=False, show=False, **options)
    else:
        collection = _collection(arviz, draws, axes, colours)
        arviz.plot_trace(_tree(draws), plot_collection=collection, visuals={"trace": style})
    for ax in axes:
        ax.set_xlabel("draw (colour: chain)")


@_quietly()
def _rank(draws: "xr.Dataset", axes: list[Axes], colours: list[str]) -> None:
    arviz = import_arviz()
    if _is_old(arviz):
        arviz.plot_rank(draws, ax=np.array(axes), colors=colours, bins=10, show=False)
    else:
        collection = _collection(arviz, draws, axes, colours)
        visuals = {"remove_axis": False}
        arviz.plot_rank(_tree(draws), plot_collection=collection, visuals=visuals)
        for ax in axes:
            ax.set(xlabel="fractional rank (colour: chain)", ylabel="Δ ECDF")
            for note in ax.texts:  # "p=0.81(α=0.01)", where α is not our α
                note.set_text(note.get_text().partition("(")[0])


def _is_old(arviz: Any) -> bool:
    return bool(arviz.__version__.startswith("0."))


def _tree(draws: "xr.Dataset") -> "xr.DataTree":
    import xarray as xr

    return xr.DataTree.from_dict({"posterior": draws})


def _collection(arviz: Any, draws: "xr.Dataset", axes: list[Axes], colours: list[str]) -> Any:
    import xarray as xr

    targets = {name: np.array(ax, dtype=object) for name, ax in zip(draws, axes, strict=True)}
    figure = xr.Dataset({"figure": np.array(axes[0].figure, dtype=object)})
    places = xr.DataTree.from_dict({"/": figure, "plot": xr.Dataset(targets)})
    by_chain = {"color": ["chain"], "overlay": ["chain"]}
    return arviz.PlotCollection(draws, places, aes=by_chain, backend="matplotlib", color=colours)
