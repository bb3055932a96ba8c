"""A small graph unrolled into a tape of scalar steps, which one kernel runs and differentiates.

Compiling a model's graph takes PyTensor a minute or more, and NumPy spends some microseconds on
each of its hundreds of tiny arrays. A tape needs no compiling of its own, and some nanoseconds for
each number. Every number has a slot, and an array is an array of slots.
"""

import math
from typing import Any

import numpy as np

from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.compiled.jit import kernel
from bayesfmr.core.compiled.special import digamma

ADD, SUB, MUL, DIV, POW, MAX, LESS, EQUAL, KEEP, EXP, LOG, LOG1P, LGAMMA = range(13)
ZERO, ONE = 0, 1  # the slots of those numbers
_LONGEST = 2_000_000  # slots. Beyond it the arrays are long enough for NumPy to be as quick


class Tape:
    """`inputs` are the slots of the vector. NotImplementedError means that it grew too long."""

    def __init__(self, size: int) -> None:
        self._values: list[Floats] = []
        self._operands: list[Ints] = []
        self._runs: list[tuple[int, int, int]] = []  # an operation, and the slots that it fills
        self._length = 0
        self._add(np.array([0.0, 1.0]))
        self.inputs = self._add(np.zeros(size))

    def _add(self, values: Floats, operands: Ints | None = None) -> Ints:
        self._values.append(values)
        self._operands.append(np.zeros((2, len(values)), int) if operands is None else operands)
        self._length += len(values)
        return np.arange(self._length - len(values), self._length)

    def constant(self, values: Any) -> Ints:
        distinct, which = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        slots = np.select([distinct == 0, distinct == 1], [ZERO, ONE], self._add(distinct))
        return np.asarray(slots[which]).reshape(np.shape(values))

    def apply(self, operation: int, first: Any, second: Any = ZERO) -> Ints:
        """Sums with 0 and products with 0 or 1 are left out, so sparse matrices cost nothing."""
        a, b = np.broadcast_arrays(first, second)
        if self._length + a.size > _LONGEST:
            raise NotImplementedError("the tape is too long")
        slots = np.full(a.shape, -1)
        if operation == ADD:
            slots = np.select([a == ZERO, b == ZERO], [b, a], -1)
        elif operation == MUL:
            slots = np.select([(a == ZERO) | (b == ZERO), a == ONE, b == ONE], [ZERO, b, a], -1)
        if count := int((needed := slots < 0).sum()):
            self._runs.append((operation, self._length, self._length + count))
            slots[needed] = self._add(np.zeros(count), np.array([a[needed], b[needed]]))
        return slots

    def reduce(self, operation: int, slots: Ints, axes: Any) -> Ints:
        for axis in sorted(range(slots.ndim) if axes is None else axes, reverse=True):
            slots = np.moveaxis(slots, axis, 0)
            while half := len(slots) // 2:
                pairs = self.apply(operation, slots[:half], slots[half : 2 * half])
                slots = np.concatenate([pairs, slots[2 * half :]])
            slots = slots[0, ...] if len(slots) else np.full(slots.shape[1:], ZERO)
        return slots

    def finish(self, output: int) -> "Replay":
        operands = np.concatenate(self._operands, axis=1).astype(np.uint32)
        runs = np.array(self._runs, dtype=np.uint32)
        return Replay(runs, operands, np.concatenate(self._values), self.inputs, output)


class Replay:
    """Called with the vector, it gives the output and its gradient. One thread at a time."""

    def __init__(self, runs: Any, operands: Any, values: Floats, inputs: Ints, output: int) -> None:
        self._state = runs, *operands, values
        self._values, self._slopes = values, np.empty_like(values)
        self._inputs, self._output = slice(inputs[0], inputs[-1] + 1), output

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        self._values[self._inputs] = vector
        self._slopes.fill(0.0)
        self._slopes[self._output] = 1.0
        _forward(*self._state)
        _backward(*self._state, self._slopes)
        return self._values[self._output], self._slopes[self._inputs].copy()


@kernel
def _forward(runs: Ints, first: Ints, second: Ints, v: Floats) -> None:
    for run in range(len(runs)):
        operation, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        if operation == ADD:  # the two commonest have loops with no branch
            for i in range(start, stop):
                v[i] = v[first[i]] + v[second[i]]
        elif operation == MUL:
            for i in range(start, stop):
                v[i] = v[first[i]] * v[second[i]]
        else:
            for i in range(start, stop):
                a, b = v[first[i]], v[second[i]]
                if operation == SUB:
                    v[i] = a - b
                elif operation == DIV:
                    v[i] = a / b
                elif operation == POW:
                    v[i] = a**b
                elif operation == MAX:
                    v[i] = b if b > a else a
                elif operation == LESS:
                    v[i] = a < b
                elif operation == EQUAL:
                    v[i] = a == b
                elif operation == KEEP:
                    v[i] = a if b else 0.0
                elif operation == EXP:
                    v[i] = math.exp(a)
                elif operation == LOG:
                    v[i] = math.log(a)
                elif operation == LOG1P:
                    v[i] = math.log1p(a)
                else:
                    v[i] = math.lgamma(a)


@kernel
def _backward(runs: Ints, first: Ints, second: Ints, v: Floats, slopes: Floats) -> None:
    for run in range(len(runs) - 1, -1, -1):
        operation = runs[run, 0]
        for i in range(runs[run, 1], runs[run, 2]):
            slope = slopes[i]
            if slope == 0.0:  # a branch that was not taken may hold anything
                continue
            a, b = v[first[i]], v[second[i]]
            by_a, by_b = 0.0, 0.0
            if operation == ADD:
                by_a, by_b = 1.0, 1.0
            elif operation == MUL:
                by_a, by_b = b, a
            elif operation == SUB:
                by_a, by_b = 1.0, -1.0
            elif operation == DIV:
                by_a, by_b = 1.0 / b, -v[i] / b
            elif operation == POW:  # the power is a constant
                by_a = b * a ** (b - 1.0)
            elif operation == MAX:
                by_a, by_b = (0.0, 1.0) if b > a else (1.0, 0.0)
            elif operation == KEEP:
                by_a = 1.0 if b else 0.0
            elif operation == EXP:
                by_a = v[i]
            elif operation == LOG:
                by_a = 1.0 / a
            elif operation == LOG1P:
                by_a = 1.0 / (1.0 + a)
            elif operation == LGAMMA:
                by_a = digamma(a) if a > 0.0 else math.nan
            slopes[first[i]] += slope * by_a
            if by_b != 0.0:
                slopes[second[i]] += slope * by_b
