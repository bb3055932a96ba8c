"""Write a PyTensor graph onto a tape. NotImplementedError means that the tape cannot hold it."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayesfmr.core.arrays import Ints
from bayesfmr.engines.adapter.graphs import Symbol
from bayesfmr.engines.adapter.tape import (
    ADD,
    DIV,
    EQUAL,
    EXP,
    KEEP,
    LESS,
    LGAMMA,
    LOG,
    LOG1P,
    MAX,
    MUL,
    ONE,
    POW,
    SUB,
    ZERO,
    Replay,
    Tape,
)

# These only move numbers about, so PyTensor can run them on the slots themselves.
_MOVES = {
    *("DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"),
    *("Join", "MakeVector", "Alloc", "SpecifyShape", "ExtractDiag"),
}
_REDUCTIONS = {"Sum": ADD, "Max": MAX, "All": MUL, "Any": MAX}
_PLAIN = {"Add": ADD, "Sub": SUB, "Mul": MUL, "TrueDiv": DIV, "Maximum": MAX, "LT": LESS}
_PLAIN |= {"ScalarMaximum": MAX, "EQ": EQUAL, "AND": MUL, "OR": MAX}
_UNARY = {"Exp": EXP, "Log": LOG, "Log1p": LOG1P, "GammaLn": LGAMMA}


class _Varying(NamedTuple):
    """A value that depends on the vector. Any other value is held as itself."""

    slots: Ints


def unrolled(vector: Symbol, output: Symbol) -> Replay:
    """The scalar `output` as a function of the `vector`, without any checks of parameters."""
    tape = Tape(vector.type.shape[0])
    with np.errstate(all="ignore"):
        (found,) = _run(tape, {vector: _Varying(tape.inputs)}, [output])
    return tape.finish(int(found.slots))


def _run(tape: Tape, values: dict[Symbol, Any], outputs: Sequence[Symbol]) -> list[Any]:
    def value(variable: Symbol) -> Any:
        if variable in values:
            return values[variable]
        return variable.data if isinstance(variable, Constant) else variable.get_value()

    for node in toposort(outputs, blockers=list(values)):
        inputs = [*map(value, node.inputs)]
        values.update(zip(node.outputs, _step(tape, node, inputs), strict=True))
    return [*map(value, outputs)]


def _perform(node: Any, inputs: list[Any]) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, cells)
    return [cell[0] for cell in cells]


def _step(tape: Tape, node: Any, inputs: list[Any]) -> list[Any]:
    op = getattr(node.op, "core_op", node.op)  # the steps below take stacks as they come
    name, varying = type(op).__name__, [isinstance(value, _Varying) for value in inputs]
    if isinstance(node.op, OpFromGraph):
        return _run(tape, dict(zip(op.inner_inputs, inputs, strict=True)), op.inner_outputs)
    if name in ("CheckParameterValue", "CheckAndRaise", "Assert"):
        return inputs[:1]
    if not any(varying):
        return _perform(node, inputs)
    if name in ("Shape", "Shape_i"):
        return _perform(node, [inputs[0].slots])
    if name in ("ScalarFromTensor", "TensorFromScalar", "ViewOp"):
        return inputs

    def slots(value: Any) -> Ints:
        return value.slots if isinstance(value, _Varying) else tape.constant(value)

    if name in _MOVES or getattr(op, "set_instead_of_inc", False):
        moved = (
            np.asarray(slots(value), float) if own or "float" in getattr(v, "dtype", "") else value
            for value, own, v in zip(inputs, varying, node.inputs, strict=True)
        )
        return [_Varying(np.asarray(_perform(node, list(moved))[0]).astype(np.int64))]
    if name.endswith("IncSubtensor"):
        base, added = map(slots, inputs[:2])
        placed, times = (
            _perform(node, [np.zeros(base.shape), np.asarray(each, float), *inputs[2:]])[0]
            for each in (added, np.ones(added.shape))
        )
        if times.max() <= 1:  # the slot of 0 is 0, so the other places gain nothing
            return [_Varying(tape.apply(ADD, base, placed.astype(np.int64)))]
    if name == "Elemwise":
        name = type(op.scalar_op).__name__
        if name == "Pow" and varying[1]:
            raise NotImplementedError("a varying power")
        if name == "Pow" and np.all(inputs[1] == 2):
            name, inputs = "Sqr", inputs[:1]
        return [_Varying(_elementwise(tape, name, [*map(slots, inputs)]))]
    return [_Varying(_on_arrays(tape, name, op, [*map(slots, inputs)]))]


def _elementwise(tape: Tape, name: str, inputs: list[Ints]) -> Ints:
    do, (a, b, c) = tape.apply, [*inputs, np.array(ZERO), np.array(ZERO)][:3]
    if name in _PLAIN:
        return reduce(lambda first, second: do(_PLAIN[name], first, second), inputs)
    if name in _UNARY:
        return do(_UNARY[name], a)

    def size() -> Ints:
        return do(MAX, a, do(SUB, ZERO, a))

    def softplus(x: Any) -> Ints:
        top = do(MAX, x, ZERO)
        return do(ADD, top, do(LOG1P, do(EXP, do(SUB, do(SUB, x, top), top))))

    composed: dict[str, Callable[[], Any]] = {
        "Cast": lambda: a,
        "Identity": lambda: a,
        "Second": lambda: np.broadcast_arrays(a, b)[1],
        "Neg": lambda: do(SUB, ZERO, a),
        "Abs": size,
        "Sqr": lambda: do(MUL, a, a),
        "Pow": lambda: do(POW, a, b),
        "Sqrt": lambda: do(POW, a, tape.constant(0.5)),
        "Reciprocal": lambda: do(DIV, ONE, a),
        "Softplus": lambda: softplus(a),
        "Sigmoid": lambda: do(EXP, do(SUB, a, softplus(a))),
        "GT": lambda: do(LESS, b, a),
        "LE": lambda: do(EQUAL, do(LESS, b, a)),
        "GE": lambda: do(EQUAL, do(LESS, a, b)),
        "NEQ": lambda: do(EQUAL, do(EQUAL, a, b)),
        "Invert": lambda: do(EQUAL, a),
        "IsInf": lambda: do(EQUAL, size(), tape.constant(np.inf)),
        "Switch": lambda: do(ADD, do(KEEP, b, a), do(KEEP, c, do(EQUAL, a))),
    }
    if name not in composed:
        raise NotImplementedError(name)
    return np.asarray(composed[name]())


def _on_arrays(tape: Tape, name: str, op: Any, inputs: list[Ints]) -> Ints:
    a, b = inputs[0], inputs[-1]
    if name in _REDUCTIONS:
        return tape.reduce(_REDUCTIONS[name], a, op.axis)
    if name in ("LogSoftmax", "Softmax") and isinstance(op.axis, int):
        axis = op.axis % a.ndim
        shifted = tape.apply(SUB, a, np.expand_dims(tape.reduce(MAX, a, [axis]), axis))
        total = tape.reduce(ADD, tape.apply(EXP, shifted), [axis])
        logs = tape.apply(SUB, shifted, np.expand_dims(tape.apply(LOG, total), axis))
        return logs if name == "LogSoftmax" else tape.apply(EXP, logs)
    if name in ("Dot", "BatchedDot") and min(a.ndim, b.ndim) > 1:
        return _product(tape, a, b)
    if name == "Cholesky" and op.lower:
        return _cholesky(tape, a)
    if name == "SolveTriangular" and op.lower and op.b_ndim == 2 and not op.unit_diagonal:
        return _solve(tape, a, b)
    raise NotImplementedError(name)


def _product(tape: Tape, a: Ints, b: Ints) -> Ints:
    terms = tape.apply(MUL, a[..., None], b[..., None, :, :])
    return tape.reduce(ADD, terms, [terms.ndim - 2])


def _cholesky(tape: Tape, matrices: Ints) -> Ints:
    root = np.full(matrices.shape, ZERO)
    for j in range(root.shape[-1]):
        known = _product(tape, root[..., j:, :j], root[..., j, :j, None])[..., 0]
        column = tape.apply(SUB, matrices[..., j:, j], known)
        root[..., j:, j] = tape.apply(DIV, column, _elementwise(tape, "Sqrt", [column[..., :1]]))
    return root


def _solve(tape: Tape, lower: Ints, right: Ints) -> Ints:
    stack = np.broadcast_shapes(lower.shape[:-2], right.shape[:-2])
    found = np.full((*stack, *right.shape[-2:]), ZERO)
    for j in range(lower.shape[-1]):
        known = _product(tape, lower[..., j, None, :j], found[..., :j, :])[..., 0, :]
        rest = tape.apply(SUB, right[..., j, :], known)
        found[..., j, :] = tape.apply(DIV, rest, lower[..., j, j, None])
    return found
