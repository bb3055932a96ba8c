"""What a numeric column can offer: whether it is redundant, and how finely it is recorded."""

import numpy as np

from bayesfmr.arrays import Floats, spread_out

_DEPENDENT_SHARE = 1e-8  # of a column's variance left by the earlier ones; covers rounded sums


def is_constant(column: Floats) -> bool:
    seen = column[~np.isnan(column)]
    if seen.size == 0:
        return True
    low, high = float(seen.min()), float(seen.max())
    return high - low <= 8 * np.finfo(float).eps * max(abs(low), abs(high))


def dependent_columns(values: Floats) -> list[int]:
    """The columns that are linear functions of earlier ones."""
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if complete.size < values.shape[1] + 3:  # so few rows make any column look dependent
        return []
    sample = values[complete]
    sample -= sample.mean(axis=0)
    sample /= np.maximum(np.maximum(sample.max(axis=0), -sample.min(axis=0)), 1e-300)
    residual = sample.T @ sample
    variances, found = residual.diagonal().copy(), []
    for j, variance in enumerate(variances):
        if residual[j, j] > _DEPENDENT_SHARE * variance:
            residual -= np.outer(residual[j], residual[j] / residual[j, j])
        elif variance > 0:
            found.append(j)
    return found


def rounding_step(column: Floats) -> float:
    """The spacing of the grid that the values sit on; next to nothing if they sit on none."""
    seen = column[~np.isnan(column)]
    seen = seen[spread_out(seen.size, 20_000)]
    spacings = np.diff(np.unique(seen))
    spacings = spacings[spacings > 1e-9 * np.ptp(seen)]  # 0.1 + 0.2 and 0.3 are one value
    if spacings.size == 0:
        return 0.0
    if spacings.size > seen.size / 2:
        return float(spacings.min()) if spacings.size < seen.size - 1 else 0.0
    return float(np.quantile(spacings, 0.25, method="lower"))  # a stray value cannot hide the grid
