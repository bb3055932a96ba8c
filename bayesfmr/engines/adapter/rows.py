"""Give a graph that was written for n rows any number of them, on the scale that it expects.

A line is one row of an `x`: one number for each row of the user's table.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesfmr.core.arrays import Bools, Floats, Ints, generator
from bayesfmr.engines.adapter.graphs import Function, Symbol, fixed_parts, substitute
from bayesfmr.engines.adapter.likelihood import Likelihood
from bayesfmr.engines.adapter.space import Natural

_PROBED_ROWS = 300  # on which the graph is tried with another n: time against certainty
_EXACT = 1e-7  # of a line's own spread: above rounding, and below any real difference


class RowGraph:
    """The rows x Q `output`, a graph of `inputs`: the space's vector, then the arrays of rows.

    `separable` says whether each row's values depend on that row alone. `block` is None if the
    graph takes any number of rows; where n is written into it, rows are fed n at a time.
    """

    def __init__(self, likelihood: Likelihood, space: Natural, generic: Floats) -> None:
        self._likelihood, rows = likelihood, likelihood.rows
        self.inputs = [space.vector, *(array.variable for array in likelihood.arrays)]
        (self.output,) = space.express([likelihood.joint])
        self.block: int | None = rows
        self._interpreted = Function(self.inputs, [self.output])
        expected = likelihood.log_joint(space.natural(generic[None])[0])

        def agrees(function: Function, picks: Any) -> bool:
            try:
                (found,) = function(generic, *self._arguments(likelihood.x[:, picks]))
            except (ValueError, AssertionError, IndexError):
                return False
            return found.shape == expected[picks].shape and np.allclose(found, expected[picks])

        # Drawn with replacement, so that a mean over the rows gives itself away too.
        picks = generator(0, "probe").integers(rows, size=rows)
        self.separable = bool(likelihood.arrays) and agrees(self._interpreted, picks)
        if self.separable and (freed := self._without_n()) is not None:
            function = Function(freed[0], freed[1:])
            if agrees(function, picks[: min(rows - 1, _PROBED_ROWS)]):
                (self.inputs, self.output), self.block, self._interpreted = freed, None, function

    def _without_n(self) -> tuple[list[Symbol], Symbol] | None:
        changes = {}
        for variable, axis, others, _ in self._likelihood.arrays:
            changes[variable] = variable.type.clone(shape=(*others[:axis], None, *others[axis:]))()
        inputs, rows = [self.inputs[0], *changes.values()], self._likelihood.rows
        count = inputs[1].shape[self._likelihood.arrays[0].axis]
        # Any whole number n is taken for a length. If it was not one, the probe will show it.
        for part, value in fixed_parts([self.output], self.inputs).items():
            if value.dtype.kind == "i" and value.ndim <= 1 and rows in value:
                lengths = [count if entry == rows else entry for entry in value.ravel()]
                changes[part] = pt.stack(lengths) if value.ndim else count
        try:
            return inputs, substitute([self.output], changes)[0]
        except (TypeError, ValueError, AssertionError):
            return None

    def _arguments(self, x: Floats) -> list[Any]:
        return [array.value(x) for array in self._likelihood.arrays]

    def blocks(self, x: Floats) -> Iterator[tuple[Floats, list[Any]]]:
        """1 for each row and 0 for the repeats that pad a short block, then the arguments."""
        size = self.block or x.shape[1]
        for first in range(0, x.shape[1], max(size, 1)):
            part = x[:, first : first + size]
            padded = part if part.shape[1] == size else part.take(range(size), axis=1, mode="wrap")
            yield (np.arange(size) < part.shape[1]).astype(float), self._arguments(padded)

    def interpret(self, x: Floats, point: Floats) -> Floats:
        """The output by NumPy, which unlike compiled code checks every index."""
        parts = [self._interpreted(point, *arrays)[0] for _, arrays in self.blocks(x)]
        return np.concatenate(parts)[: x.shape[1]]


def same_lines(first: Floats, second: Floats) -> Bools:
    """Which lines agree but for rounding."""
    single = (first == first.astype(np.float32)).all(axis=1) & (first % 1 != 0).any(axis=1)
    rounding = np.where(single, 3e-7, 1e-13) * np.abs(first).max(axis=1)
    allowed = _EXACT * first.std(axis=1) + rounding
    return np.asarray(np.abs(first - second).max(axis=1) <= allowed)


def varied_lines(x: Floats) -> Ints:
    """The first of each set of equal lines, constant ones aside."""
    first: dict[bytes, int] = {}
    for k in np.flatnonzero(np.ptp(x, axis=1) > 0).tolist():
        first.setdefault(x[k].tobytes(), k)
    return np.array(list(first.values()), dtype=np.int64)


def carry_over(sources: Floats, targets: Floats, new_sources: Floats) -> Floats:
    """The targets' lines for new rows; NaN in a line that is no linear function of the sources."""
    complete = np.isfinite(sources).all(axis=1)
    sources, new_sources = sources[complete], new_sources[complete]
    centre, spread = sources.mean(axis=1, keepdims=True), sources.std(axis=1, keepdims=True)
    spread[spread == 0] = np.inf
    old, new = (sources - centre) / spread, (new_sources - centre) / spread
    found = np.full((len(targets), new.shape[1]), np.nan)
    for line, target in zip(found, targets, strict=True):
        if (copies := np.flatnonzero((sources == target).all(axis=1))).size:
            line[:] = new_sources[copies[0]]
        elif np.isfinite(target).all():
            middle = target.mean()
            closest_first = np.argsort(-np.abs(old @ (target - middle)), kind="stable")
            for used in closest_first[:1], closest_first[: max(len(target) - 3, 0)]:
                slopes = np.linalg.lstsq(old[used].T, target - middle)[0]
                if same_lines(target[None], middle + slopes[None] @ old[used])[0]:
                    line[:] = middle + slopes @ new[used]
                    break
    return found
