"""The audit rule: conformal selection (Jin and Candès, 2023) from a few rows of known class."""

import math

import numpy as np

from bayesfmr.arrays import Bools, Floats


def conformal_select(checked_errors: Floats, wrong: Bools, errors: Floats, alpha: float) -> Bools:
    """Benjamini-Hochberg on p = (1 + wrong checked rows that are at least as sure) / (n + 1)."""
    as_sure = np.searchsorted(np.sort(checked_errors[wrong]), errors, side="right")
    p_values = (1 + as_sure) / (len(checked_errors) + 1)
    ranked = np.sort(p_values)
    passed = ranked * len(ranked) <= alpha * np.arange(1, len(ranked) + 1) * (1 + 1e-12)
    return np.asarray(p_values <= ranked[passed].max(initial=0.0))


def rows_needed(alpha: float, share: float) -> int:
    """The fewest checked rows that can label this share of the others: when none is wrong."""
    return math.ceil(1 / (alpha * share) - 1 - 1e-9)
