"""Run a graph with NumPy, which needs no compiling.

PyTensor's "py" and "vm" linkers took 12 to 88 times as long on models/regressions.py and skewed.py.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import scipy.special
from pytensor.graph.fg import FunctionGraph
from pytensor.tensor import TensorType
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum


class Interpreter:
    """The common operations go straight to NumPy, and the others to PyTensor.

    The graph must have no operation that works in place.
    """

    def __init__(self, graph: FunctionGraph) -> None:
        self._graph = graph
        cells: dict[Any, list[Any]] = {
            variable: [getattr(variable, "data", None)]
            for variable in (*graph.inputs, *graph.variables, *graph.outputs)
        }
        self._inputs = [cells[variable] for variable in graph.inputs]
        self._outputs = [cells[variable] for variable in graph.outputs]
        self._steps = [_step(node, cells) for node in graph.toposort()]

    def __reduce__(self) -> tuple[Any, ...]:
        return Interpreter, (self._graph,)

    def __call__(self, *arguments: Any) -> list[Any]:
        for cell, argument in zip(self._inputs, arguments, strict=True):
            cell[0] = argument
        for step in self._steps:
            step()
        return [np.array(cell[0], order="C") for cell in self._outputs]


def _step(node: Any, cells: dict[Any, list[Any]]) -> Callable[[], None]:
    sources, targets = [cells[v] for v in node.inputs], [cells[v] for v in node.outputs]
    if (function := _in_numpy(node)) is not None:

        def by_numpy() -> None:
            targets[0][0] = function(*[cell[0] for cell in sources])

        return by_numpy
    thunk = node.op.make_thunk(node, cells, {v: [True] for v in cells}, [], impl="py")
    tensors = [cells[v] for v in node.inputs if isinstance(v.type, TensorType)]

    def by_pytensor() -> None:
        for cell in tensors:  # NumPy gives scalars where PyTensor expects 0-d arrays
            cell[0] = np.asarray(cell[0])
        for cell in targets:  # or it would be written over, though others may view it
            cell[0] = None
        thunk()

    return by_pytensor


def _in_numpy(node: Any) -> Any:
    """The NumPy function that does what the node does, or None."""
    op = node.op
    if not isinstance(op, DimShuffle | Sum | Elemwise) or len(node.outputs) > 1:
        return None
    kinds, kind = [variable.dtype for variable in node.inputs], node.outputs[0].dtype
    if isinstance(op, DimShuffle):
        kept = [axis for axis in op.new_order if axis != "x"]
        axes = (*(axis for axis in range(node.inputs[0].ndim) if axis not in kept), *kept)
        index = (0,) * (len(axes) - len(kept)) + tuple(
            None if axis == "x" else slice(None) for axis in op.new_order
        )
        return lambda value: value.transpose(axes)[index]
    if isinstance(op, Sum):
        return lambda value: np.add.reduce(value, op.axis, kind)
    # Elsewhere NumPy's rules may give another type than PyTensor's.
    if not op.nfunc_spec or not (kind == "bool" or (kind == "float64" and kind in kinds)):
        return None
    (library, _, name), arity = op.nfunc_spec[0].rpartition("."), op.nfunc_spec[1]
    function: Any = getattr(scipy.special if library == "scipy.special" else np, name, None)
    if name in ("add", "multiply") and len(kinds) > 2 and kind == "float64":
        lead = kinds.index(kind)  # so that no two small integers meet and overflow
        return lambda *values: reduce(function, values[:lead] + values[lead + 1 :], values[lead])
    return function if arity == len(kinds) and library in ("", "numpy", "scipy.special") else None
