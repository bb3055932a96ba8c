"""Why the corrections differ: in their parameters, in their levels, and row by row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist

from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats
from bayesfmr.display import projection, words
from bayesfmr.display.palette import BLUE, COLOURS, GREY, VERMILLION, colour
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.plots.canvas import (
    Canvas,
    Unavailable,
    alpha_text,
    as_percent,
    finish,
    ink,
    key,
    root_scales,
)
from bayesfmr.results.comparison import ComparisonRecord
from bayesfmr.results.replicates import spreads
from bayesfmr.selection.calibration import INTERVAL

_POINTS, _CLUSTERS = 2_000, 3  # that are drawn
_MARGIN = np.array([-1e-4, 1e-4])  # keeps the bins open where all draws are alike


def _colour(method: str) -> str:
    """As in a study's figures."""
    return colour(list(METHODS).index(method))


def draw_parameters(canvas: Canvas, comparison: ComparisonRecord) -> None:
    """The bootstraps' refits over the posterior draws, under the names of the fit's clusters."""
    fit, found = spreads(comparison)
    count = min(max(fit.weights.shape[1] - 1, 1), _CLUSTERS)
    *tops, ax = canvas.panels(count + 2, [2.2] * ((count + 1) // 2) + [3.8], 7.0, last_wide=True)
    names = [*(f"weight of cluster {q}" for q in range(count)), "separation: share expected right"]
    columns = {m: np.c_[one.weights[:, :count], one.separation] for m, one in found.items()}
    for k, (top, name) in enumerate(zip(tops, names, strict=False)):
        low, high = np.quantile(np.vstack([*columns.values()])[:, k], [0.002, 0.998]) + _MARGIN
        for method, own in columns.items():
            look: Any = {"alpha": 0.35} if method == "bayes" else {"histtype": "step", "lw": 1.4}
            top.hist(own[:, k], 35, range=(low, high), density=True, color=_colour(method), **look)
        own = np.c_[fit.weights[:, :count], fit.separation]
        top.axvline(own[0, k], color=ink(), linestyle=":", linewidth=1)
        top.set(xlabel=name, yticks=[])
        as_percent(top.xaxis)
    place, keys = np.linspace(0, 1, fit.errors.shape[1]), []
    for method, one in found.items():
        low, high = (_smoothed(end) for end in np.quantile(one.errors, INTERVAL, axis=0))
        if method == "bayes":
            ax.fill_between(place, low, high, color=_colour(method), alpha=0.35, lw=0)
        else:
            ax.plot(place, np.c_[low, high], color=_colour(method), lw=1.2)
        name = "posterior" if method == "bayes" else method
        keys.append(key(name, color=_colour(method), linestyle="-", linewidth=3))
    keys += ax.plot(place, fit.errors[0], color=ink(), linestyle=":", linewidth=1, label="the fit")
    ax.set(xlabel="rows, surest first", ylabel="chance that the fit's label is wrong", xlim=(0, 1))
    as_percent(ax.xaxis)
    as_percent(ax.yaxis)
    note = "A band holds 90% of the draws or refits, and is smoothed over neighbouring rows."
    finish(ax, "Each row's error probability", keys, note)


def _smoothed(values: Floats) -> Floats:
    from scipy.ndimage import uniform_filter1d

    return np.asarray(uniform_filter1d(values, max(len(values) // 25, 1), mode="nearest"))


def draw_levels(canvas: Canvas, comparison: ComparisonRecord) -> None:
    """Each method's estimate of its error against the level at which its rule runs."""
    ax, alpha = canvas.axes(5.2), comparison.first.alpha
    right, top = min(2 * alpha, 1.0), 0.0
    keys: list[Artist] = []
    for method, result in comparison.items():
        look: dict[str, Any] = {"color": _colour(method)}
        if (calibration := result.calibration) is not None:
            shown = calibration.levels <= right
            levels, fmr = calibration.levels[shown], calibration.fmr[shown]
            noise = 2 * calibration.standard_error[shown]
            ax.fill_between(levels, (fmr - noise).clip(0), fmr + noise, alpha=0.25, lw=0, **look)
        else:
            errors, levels = result.rows.errors[result.rows.ranked], np.linspace(0, right, 200)
            weights = result.rows.weights_of(result.rows.ranked)
            weights = np.ones(len(errors)) if weights is None else weights
            means = np.r_[0.0, (errors * weights).cumsum() / np.fmax(weights.cumsum(), 1e-300)]
            passed = means[1:] if METHODS[method].cumulative else errors
            fmr, look["linestyle"] = means[np.searchsorted(passed, levels, "right")], "-."
        label = f"{method}: {result.level:.3g}"
        keys += ax.plot(levels, fmr, label=label, linewidth=1.3, **look)
        ax.plot(result.level, result.estimated_fmr, "o", color=look["color"], clip_on=False)
        top = max(top, fmr.max())
    keys.append(ax.axhline(alpha, color=ink(), ls="--", lw=1, label=alpha_text(alpha)))
    ax.set(xlim=(0, right), ylim=(0, 1.05 * max(top, alpha)))
    ax.set(xlabel="level at which the rule runs", ylabel="estimated share of wrong labels")
    as_percent(ax.yaxis)
    note = "Dots are the chosen levels. Bands are ± 2 Monte Carlo standard errors of a bootstrap."
    finish(ax, "What each method expects of each level", keys, note)


def draw_pair(
    canvas: Canvas, comparison: ComparisonRecord, methods: Sequence[str] | None = None
) -> None:
    """Two methods' error probabilities, and the rows that only one of them labels."""
    if methods is None:
        first = ("nonparametric-bootstrap", "bayes", "parametric-bootstrap", *comparison)
        methods = [*dict.fromkeys(name for name in first if name in comparison)][:2]
    if isinstance(methods, str) or len(methods) != 2:
        raise Unavailable(f"the disagreement plot takes two methods; got {methods!r}")
    one, other = (comparison[validate.one_of("method", name, comparison)] for name in methods)
    every, groups = np.flatnonzero(one.rows.eligible), 2 * one.selected + other.selected
    if not every.size:
        raise Unavailable("there is nothing to draw: every row is empty or an outlier")
    rows, ax = projection.sample(every, groups[every], _POINTS), canvas.axes(5.2)
    x, y, keys = one.error_probability, other.error_probability, []
    for group, name, shade, shape in (
        (3, "labelled by both", BLUE, "o"),
        (0, "by neither", GREY, "x"),
        (2, f"by {one.method} only", VERMILLION, "^"),
        (1, f"by {other.method} only", COLOURS[2], "s"),
    ):
        own, area = rows[groups[rows] == group], np.clip(400 / len(rows) ** 0.5, 6, 25)
        ax.scatter(x[own], y[own], s=area, c=shade, marker=shape, lw=0.7 * (group == 0))
        if count := one.rows.count(one.rows.eligible & (groups == group)):
            keys.append(key(f"{name} ({count:,})", marker=shape, color=shade))
    end = 1.06 * max(x[rows].max(), y[rows].max(), 1e-4)
    ax.plot(*[np.linspace(0, end, 50)] * 2, color=ink(), linestyle=":", linewidth=1)
    root_scales(ax, end, end)
    ax.set(xlabel=f"chance of error by {one.method}", ylabel=f"chance of error by {other.method}")
    apart = one.rows.count(one.selected & other.selected & (one.labels != other.labels))
    note = (
        f"Square-root scales. {words.counted(apart, 'row')} got two different labels. A bootstrap "
        "keeps the plug-in's chances, and moves the level."
    )
    finish(ax, f"Two methods, row by row, at {alpha_text(one.alpha)}", keys, note)
