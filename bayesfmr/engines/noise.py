"""The background component: uniform over the box that the fitted rows span, as in mclust.

A few far rows do not widen the box, or the noise would be spread too thinly to explain any row.

It is no cluster. A mixture keeps its Q weights, which share out the rows that are not noise, and
the last entry of its theta is the share of noise. Memberships then sum to 1 - P(noise).
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Bools, Floats
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.isolated import trimmed_spans

NOISE_PRIOR_ROWS = 4.0  # the share is Beta(1, this); more would resist a table that is half noise
STARTING_SHARE = 0.1
LEAST_SHARE = 1e-12
_COPIES = 100_000  # of counted rows, on which the box is found


class Background(NamedTuple):
    """For each line of x, in the blocks' own units. With no lines, the model has no noise.

    A principal component sums many uniform columns, so there it is a Gaussian, which has a
    `precision`. The `width` is then its standard deviation, and `low` its mean.
    """

    low: Floats
    width: Floats
    discrete: Bools
    log_density: Floats  # also beyond the box, so that a new row far outside it is noise too
    precision: Floats

    @classmethod
    def none(cls) -> "Background":
        return cls(np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0), np.empty(0))

    @classmethod
    def spanning(
        cls, x: Floats, names: Sequence[Hashable], discrete: Sequence[bool], training: Dataset
    ) -> "Background":
        """From the lines of x, each with the name of its column in `training`."""
        whole, ends = np.array(discrete), np.array([np.fmin.reduce(x, 1), np.fmax.reduce(x, 1)])
        levels = dict(zip(training.columns, training.levels or (), strict=False))
        shapes = {} if training.whole_span else training.noise_shapes or {}
        if not training.whole_span:
            amounts = [j for j, name in enumerate(names) if not levels.get(name)]
            ends[:, amounts] = trimmed_spans(x[amounts][:, training.copies(max(_COPIES, x.size))])
        low, width = ends[0], np.maximum(ends[1] - ends[0] + whole, 1e-6)
        mean, spread = np.transpose([shapes.get(name, (0.0, 1.0)) for name in names])
        low, width, bell = (
            low + mean * width,
            spread * width,
            np.array([n in shapes for n in names]),
        )
        log_density = -np.log(width) - bell * np.log(2 * np.pi) / 2
        return cls(low, width, whole, log_density, bell / width**2)

    def log_densities(self, x: Floats) -> Floats:
        """Of each row, over the cells that it has."""
        x = x[: len(self.low)]
        squares = np.nan_to_num(x[self.precision > 0] - self.low[self.precision > 0, None]) ** 2
        return np.asarray(
            self.log_density @ ~np.isnan(x) - self.precision[self.precision > 0] @ squares / 2
        )
