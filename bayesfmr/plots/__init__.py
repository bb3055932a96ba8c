"""The plots, by name. Each draws on a `Canvas`, which is all that knows where the figure lives."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from bayesfmr.core import validate
from bayesfmr.core.arrays import Ints
from bayesfmr.plots import (
    chains,
    checks,
    classification,
    clusters,
    comparison,
    corrections,
    curves,
    prior,
    profiles,
    uncertainty,
)
from bayesfmr.plots.canvas import Canvas
from bayesfmr.results.records import ResultRecord
from bayesfmr.results.truth import class_codes

KINDS: dict[str, Callable[[Canvas, ResultRecord, Ints | None], None]] = {
    "clusters": clusters.draw_clusters,
    "error": curves.draw_error,
    "calibration": curves.draw_calibration,
    "uncertainty": uncertainty.draw_uncertainty,
    "disagreement": uncertainty.draw_disagreement,
    "checks": checks.draw_checks,
    "prior": prior.draw_prior,
    "profiles": profiles.draw_profiles,
    "forecast": classification.draw_cluster_forecast,
    "importance": profiles.draw_importance,
    "markers": profiles.draw_markers,
    "residuals": profiles.draw_residuals,
    "trace": chains.draw_trace,
    "rank": chains.draw_rank,
}
COMPARISON_KINDS: dict[str, Callable[..., None]] = {
    "methods": comparison.draw_comparison,
    "parameters": corrections.draw_parameters,
    "calibration": corrections.draw_levels,
    "disagreement": corrections.draw_pair,
}


def plot_result(
    result: ResultRecord, kind: str = "clusters", *, ax: Any = None, truth: Any = None
) -> Figure:
    """One of `KINDS`. `truth`, a class for each row, shows in "clusters" and "error"."""
    draw = KINDS[validate.one_of("kind", kind, KINDS)]
    codes = None if truth is None else class_codes("truth", truth, result.rows.table)[0]
    return Canvas(ax).drawn(draw, result, codes)
