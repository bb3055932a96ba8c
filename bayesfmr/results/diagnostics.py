"""Warnings that depend on which rows were selected."""

import textwrap
from collections.abc import Iterable, Iterator

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, spread_over
from bayesfmr.core.errors import DataError, Diagnostic, grouped
from bayesfmr.inference.align import match_names
from bayesfmr.inference.fit import Fit
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.sources import Rows
from bayesfmr.selection.calibration import Calibration

_TOLERATED_FAILURES = 0.05
_TOLERATED_DISAGREEMENT = 0.05  # beyond the error that the best mode itself expects
_TOLERATED_OUTLIERS = 0.05
_ROWS = 5_000  # on which rival modes are tried
_CLOSE = 3.0  # in log posterior: a factor of 20


def warning_lines(diagnostics: Iterable[Diagnostic]) -> list[str]:
    """As `print` shows them."""
    return [
        textwrap.fill(line, 100, subsequent_indent="    " if line.startswith("  -") else "  ")
        for diagnostic in grouped(diagnostics)
        for line in f"Warning {diagnostic}".replace("\n- ", "\n  - ").split("\n")
    ]


def failed_refits(calibration: Calibration | None) -> Iterator[Diagnostic]:
    if calibration and calibration.failed > _TOLERATED_FAILURES * calibration.replicates:
        yield Diagnostic(
            "failed-refits",
            f"{calibration.failed} bootstrap refits failed or ended with a collapsed cluster, "
            "so the corrected level is rough. Try fewer clusters or a simpler covariance.",
        )


def rival_modes(
    analysis: Analysis, memberships: Rows, selected: Bools, alpha: float
) -> Iterator[Diagnostic]:
    if (fit := analysis.fit) is None or not analysis.checks or not selected.any():
        return
    try:
        rivals = list(close_rivals(fit))
    except DataError:  # a user's model, loaded without its code, cannot score other modes
        return
    if not rivals:
        return
    rows = memberships.ranked[selected[memberships.ranked]]
    rows = rows[spread_over(len(rows), memberships.weights_of(rows), _ROWS)]
    x, labels = analysis.encode(memberships.table).take(rows, axis=1), memberships.labels[rows]
    wrong, gap = max((share_wrong(fit, theta, x, labels), gap) for theta, gap in rivals)
    own = max(alpha, share_wrong(fit, fit.theta, x, labels))
    if wrong > own + _TOLERATED_DISAGREEMENT:
        yield Diagnostic(
            "rival-modes",
            f"Another clustering fits about as well (its log posterior is {abs(gap):.1f} lower), "
            f"and by it {wrong:.0%} of the labels are wrong. Try another number of clusters, or "
            "check some rows with `review`.",
        )


def many_outliers(rows: Rows) -> Iterator[Diagnostic]:
    if (count := rows.count(rows.outlier)) >= max(5, _TOLERATED_OUTLIERS * rows.count()):
        yield Diagnostic(
            "many-outliers",
            f"No cluster explains {count:,} of the {rows.count():,} rows, so the others may not "
            "follow the model either. Check their units and source, or refit with these rows and "
            "more clusters or heavier tails.",
        )


def close_rivals(fit: Fit) -> Iterator[tuple[Floats, float]]:
    """Each sound mode that another sample could put on top, and how much lower it is.

    That is Vuong's comparison: the gap against the noise of the rows' log-likelihood ratios.
    """
    engine, modes, rows = fit.engine, fit.modes, fit.engine.x.shape[1]
    if len(modes.thetas) == 1:
        return
    log_densities = engine.row_log_likelihoods(engine.sample(_ROWS), modes.thetas)
    noise = (log_densities - log_densities[0]).std(axis=1) * np.sqrt(engine.total_weight)
    deficits = modes.objectives[0] - modes.objectives
    close = (deficits < np.maximum(_CLOSE, noise)) & ~engine.collapsed(
        modes.thetas, rows, fit.em.use_prior
    )
    for k in np.flatnonzero(close[1:]) + 1:
        yield modes.thetas[k], float(deficits[k])


def share_wrong(fit: Fit, theta: Floats, x: Floats, labels: Ints) -> float:
    """Of these labels if `theta` were true, under the renaming that suits them best."""
    memberships = fit.engine.score(x[None], theta[None]).memberships[0]
    order = match_names(memberships, np.eye(len(memberships))[:, labels])
    return float(1 - memberships[order[labels], np.arange(len(labels))].mean())
