"""Warnings that depend on which rows were selected."""

from typing import TYPE_CHECKING

from bayesfmr.errors import Doubt

if TYPE_CHECKING:
    from bayesfmr.results.result import Result

_TOLERATED_FAILURES = 0.05


def selection_doubts(result: "Result") -> list[Doubt]:
    doubts, calibration = [], result.calibration
    if calibration and calibration.failed > _TOLERATED_FAILURES * calibration.replicates:
        doubts.append(
            Doubt(
                "failed-refits",
                f"{calibration.failed} bootstrap refits failed or ended with a collapsed cluster, "
                "so the corrected level is rough. Try fewer clusters or a simpler covariance.",
            )
        )
    return doubts
