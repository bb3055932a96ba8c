"""Checks of a fitted model against its data."""

from bayesfmr.checks.check import Check
from bayesfmr.inference.fit import Fit


def run_checks(fit: Fit, seed: int) -> tuple[Check, ...]:
    return ()
