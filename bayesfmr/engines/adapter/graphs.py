"""Cut PyTensor graphs, and compile each distinct one once."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import builders
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort, walk
from pytensor.tensor import TensorType
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i

from bayesfmr.core.arrays import Floats
from bayesfmr.engines.adapter.interpreter import Interpreter

Symbol = Any  # a variable of a graph; PyTensor's annotations omit the methods that tensors have

UNOPTIMISED = "FAST_COMPILE"  # PyTensor's name for Python, with few rewrites
# Merged operations have no NumPy counterpart, and would run one number at a time.
_FOR_NUMPY = Mode("py", "fast_run").excluding(
    "fusion", "local_pow_to_nested_squaring", "inplace", "BlasOpt", "cxx_only"
)
_KEPT = 64  # compiled functions: memory against compiling again
# From PyTensor 3, operations such as softmax are made anew for each shape of input.
_TYPED_OPS = getattr(builders, "SymbolicOp", ())

# Compiled functions keep their working memory, so only one thread at a time may be in any of them.
LOCK = threading.RLock()
_compiled: OrderedDict[Hashable, Any] = OrderedDict()


def fixed_parts(outputs: Sequence[Symbol], varying: Sequence[Symbol]) -> dict[Symbol, Any]:
    """The largest subgraphs that nothing in `varying` feeds, with their present values."""
    live = set(varying)
    for node in toposort(outputs, blockers=varying):
        if not live.isdisjoint(node.inputs):
            live.update(node.outputs)
    parts, seen, stack = [], set(varying), list(outputs)[::-1]
    while stack:
        if (variable := stack.pop()) in seen:
            continue
        seen.add(variable)
        if variable not in live and isinstance(variable.type, TensorType):
            parts.append(variable)
        elif variable.owner is not None:
            stack.extend(variable.owner.inputs[::-1])
    return dict(zip(parts, evaluate(parts), strict=True))


def leaves(output: Symbol, varying: Sequence[Symbol]) -> dict[Symbol, Any]:
    """The arrays and numbers that the user's code has put into a graph."""
    found = ancestors([output], blockers=varying)
    return {
        leaf: np.asarray(leaf.data if isinstance(leaf, Constant) else leaf.get_value())
        for leaf in found
        if isinstance(leaf, Constant | SharedVariable) and isinstance(leaf.type, TensorType)
    }


def is_random(output: Symbol, known: Sequence[Symbol]) -> bool:
    """Whether the value depends on a random draw, other than through `known` or a shape."""

    def parents(variable: Symbol) -> list[Symbol]:
        node = variable.owner
        stop = node is None or variable in known or isinstance(node.op, Shape | Shape_i)
        return [] if stop else node.inputs

    found: Any = walk([output], parents)
    return any(isinstance(variable.type, RandomType) for variable in found)


def evaluate(variables: Sequence[Symbol]) -> list[Any]:
    unknown = [variable for variable in variables if not isinstance(variable, Constant)]
    with LOCK, np.errstate(all="ignore"):
        found = iter(compile_graph([], unknown, mode=UNOPTIMISED)() if unknown else ())
    return [np.array(v.data if isinstance(v, Constant) else next(found)) for v in variables]


def substitute(outputs: Sequence[Symbol], changes: Mapping[Symbol, Symbol]) -> list[Symbol]:
    """A copy of the graph, in which static shapes follow those of the new variables."""
    copies = dict(changes)
    for node in toposort(outputs, blockers=list(changes)):
        inputs = [copies.get(variable, variable) for variable in node.inputs]
        if any(new is not old for new, old in zip(inputs, node.inputs, strict=True)):
            if isinstance(node.op, _TYPED_OPS):
                made = node.op(*inputs, return_list=True)
            else:
                made = node.clone_with_new_inputs(inputs, strict=False).outputs
            for old, new in zip(node.outputs, made, strict=True):
                copies.setdefault(old, new)
    return [copies.get(variable, variable) for variable in outputs]


class Function:
    """A compiled graph. Graphs that differ only in numbers taken from the data share the code.

    `backend` is "compiled" for PyTensor's default, "numba" for its Numba mode, "numpy" for its
    rewrites run by NumPy, or "quick" for NumPy with next to no rewrites.
    `derive(inputs, outputs)` gives the outputs to compile, and runs only when there is no code yet.
    Arguments are not checked, and must be arrays of exactly the inputs' types.
    """

    def __init__(
        self,
        inputs: Sequence[Symbol],
        outputs: Sequence[Symbol],
        backend: str = "quick",
        derive: Callable[[Sequence[Symbol], Sequence[Symbol]], list[Symbol]] | None = None,
    ) -> None:
        changes, lifted, self._numbers = {}, [], []
        for part, value in fixed_parts(outputs, inputs).items():
            if _is_measured(value):
                changes[part] = part.type()
                lifted.append(changes[part])
                self._numbers.append(np.array(value, order="C"))
            else:
                changes[part] = part.type.make_constant(value)
        outputs, everything = substitute(outputs, changes), [*inputs, *lifted]
        key = (backend, derive, _signature(everything, outputs))
        with LOCK:
            if key not in _compiled:
                wanted = derive(inputs, outputs) if derive else outputs
                _compiled[key] = _compile(everything, wanted, backend)
                if len(_compiled) > _KEPT:
                    _compiled.popitem(last=False)
            _compiled.move_to_end(key)
            self._code = _compiled[key]

    def __call__(self, *arguments: Any) -> list[Any]:
        with LOCK, np.errstate(all="ignore"):
            return self._code(*arguments, *self._numbers)

    def each(self, vectors: Floats) -> Floats:
        """The first output at each vector, for a function of one."""
        return np.array([self(np.array(vector))[0] for vector in vectors])


def _compile(inputs: Sequence[Symbol], outputs: Sequence[Symbol], backend: str) -> Any:
    mode = {"quick": UNOPTIMISED, "numpy": _FOR_NUMPY, "numba": "NUMBA", "compiled": None}[backend]
    function = compile_graph(inputs, outputs, mode=mode, on_unused_input="ignore", trust_input=True)
    graph = function.maker.fgraph
    plain = len(graph.inputs) == len(inputs) and not any(
        n.op.destroy_map for n in graph.apply_nodes
    )
    return Interpreter(graph) if backend in ("quick", "numpy") and plain else function


def _is_measured(value: Any) -> bool:
    """Round numbers, such as the 2 of a square, stay in the graph, where rewrites need them."""
    with np.errstate(over="ignore"):
        return value.dtype == np.float64 and not np.array_equal(value.astype(np.float32), value)


def _signature(inputs: Sequence[Symbol], outputs: Sequence[Symbol]) -> Hashable:
    """Equal for graphs that apply the same operations to the same constants."""
    places: dict[Symbol, Hashable] = {variable: k for k, variable in enumerate(inputs)}

    def place(variable: Symbol) -> Hashable:
        if not isinstance(variable, Constant):
            return places.get(variable, variable)
        data = variable.data
        content = (data.shape, data.tobytes()) if isinstance(data, np.ndarray) else repr(data)
        return variable.type, content

    steps = []
    for node in toposort(outputs, blockers=inputs):
        steps.append((node.op, *map(place, node.inputs)))
        places.update({output: (len(steps), k) for k, output in enumerate(node.outputs)})
    return *(variable.type for variable in inputs), *steps, *map(place, outputs)
