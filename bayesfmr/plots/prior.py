"""The prior predictive check: tables drawn from the prior, beside the data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bayesfmr.blocks.stated import on_columns
from bayesfmr.core.arrays import Floats, Ints, generator, streams
from bayesfmr.display import words
from bayesfmr.display.palette import BLUE, colour, marker
from bayesfmr.plots.canvas import Canvas, Unavailable, as_percent, finish, ink, key, literal
from bayesfmr.results.records import ResultRecord

_TABLES, _CELLS = 400, 5_000_000  # that are simulated: Monte Carlo error against memory
_PANELS, _BINS = 6, 20
_BAND = (0.05, 0.95)


def draw_prior(canvas: Canvas, result: ResultRecord, codes: Ints | None) -> None:
    analysis = result.analysis
    if not analysis.engine.built_in:
        raise Unavailable("for your own model, use to_arviz(prior=500) and ArviZ's own plots")
    named = analysis.named_model()
    engine, table, prior = named.engine, named.table, named.engine.prior
    count = int(np.clip(_CELLS // table.values.size, 20, _TABLES))
    thetas = named.draw_prior(count, generator(result.seed, "prior"))
    xs = engine.simulate(thetas, streams(result.seed, "prior predictive", count))
    tables = np.array([*map(engine.decode, xs)])

    kinds = zip(table.columns, table.column_kinds, strict=True)
    numeric, stated = [name for name, kind in kinds if kind == "numeric"], {}
    if (means := getattr(prior, "means", None)) is not None:
        both = (
            on_columns(one, numeric, engine.clusters) for one in (means, vars(prior)["means_sd"])
        )
        each = zip(numeric, np.stack(list(both)).transpose(2, 0, 1), strict=True)
        stated = {name: own for name, own in each if not np.isnan(own).all()}
    first = {*stated, *dict(getattr(prior, "probabilities", None) or ())}
    order = sorted(range(len(table.columns)), key=lambda j: table.columns[j] not in first)
    shown = order[:_PANELS]
    panels = canvas.panels(len(shown), 2.4 if len(shown) > 2 else 3.8, last_wide=True)
    for ax, j in zip(panels, shown, strict=False):
        levels = table.levels[j] if table.levels else ()
        edges: Floats = np.arange(len(levels) + 1, dtype=float) - 0.5
        if levels:
            ax.set_xticks(range(len(levels)), [literal(words.cell(one), 10) for one in levels])
        else:
            edges = _edges(table.values[:, j], tables[:, :, j], stated.get(table.columns[j]))
        _draw_shares(ax, edges, table.values[:, j], tables[:, :, j], table.weights)
        for q, (mean, sd) in enumerate(np.transpose(stated.get(table.columns[j], []))):
            ax.errorbar(mean, 0, xerr=1.96 * sd, fmt=marker(q), color=colour(q), clip_on=False)
        ax.set_xlim(edges[0], edges[-1])
        ax.set_xlabel(literal(words.name(table.columns[j], "column"), 30), fontsize="small")
    keys = [key("the data", linestyle="-", color=ink())]
    keys += [
        key(f"stated mean of cluster {q}", marker=marker(q), color=colour(q))
        for q in range(engine.clusters if stated else 0)
    ]
    band = Patch(facecolor=(BLUE, 0.3), label="90% of tables from the prior")
    note = f"{len(panels)} of {len(order):,} columns." * (len(panels) < len(order))
    finish(panels[0], "The prior beside the data")
    finish(panels[-1], panels[-1].get_title("left"), [band, *keys], note)


def _edges(cells: Floats, simulated: Floats, stated: Floats | None) -> Floats:
    """Over the data, and over what the prior has placed."""
    ends = [np.nanmin(cells), np.nanmax(cells)]
    if stated is not None:
        ends += [*np.nanquantile(simulated, _BAND)]
    low, high = min(ends), max(ends)
    if (np.nan_to_num(cells) % 1).any():
        return np.linspace(low, high, _BINS + 1)
    step = np.ceil((high - low + 1) / _BINS)  # each bin holds as many whole numbers
    return np.arange(np.floor(low) - 0.5, high + step, step)


def _draw_shares(
    ax: Axes, edges: Floats, cells: Floats, simulated: Floats, weights: Floats | None
) -> None:
    seen = ~np.isnan(cells)
    own = np.ones(seen.sum()) if weights is None else weights[seen]
    observed, *drawn = (
        np.histogram(column[seen], edges, weights=own / own.sum())[0]
        for column in (cells, *simulated)
    )
    low, high = np.quantile(drawn, _BAND, axis=0)
    ax.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.3, linewidth=0)
    ax.stairs(observed, edges, color=ink())
    ax.set_ylim(bottom=0)
    as_percent(ax.yaxis)
