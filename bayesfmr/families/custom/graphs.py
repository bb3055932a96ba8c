"""Cut PyTensor graphs, and compile each distinct one once."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType

INTERPRETED = "FAST_COMPILE"  # NumPy runs each operation, and nothing is compiled
_KEPT = 64

# Compiled functions keep their working memory, so only one thread at a time may be in any of them.
LOCK = threading.RLock()
_compiled: OrderedDict[Hashable, Any] = OrderedDict()


def fixed_parts(outputs: Sequence[Variable], varying: Sequence[Variable]) -> dict[Variable, Any]:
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


def evaluate(variables: Sequence[Variable]) -> list[Any]:
    unknown = [variable for variable in variables if not isinstance(variable, Constant)]
    with LOCK, np.errstate(all="ignore"):
        found = iter(compile_graph([], unknown, mode=INTERPRETED)() if unknown else ())
    return [np.array(v.data if isinstance(v, Constant) else next(found)) for v in variables]


def substitute(outputs: Sequence[Variable], changes: Mapping[Variable, Variable]) -> list[Variable]:
    """A copy of the graph, in which static shapes follow those of the new variables."""
    copies = dict(changes)
    for node in toposort(outputs, blockers=list(changes)):
        inputs = [copies.get(variable, variable) for variable in node.inputs]
        if any(new is not old for new, old in zip(inputs, node.inputs, strict=True)):
            copy = node.clone_with_new_inputs(inputs, strict=False)
            for old, new in zip(node.outputs, copy.outputs, strict=True):
                copies.setdefault(old, new)
    return [copies.get(variable, variable) for variable in outputs]


class Function:
    """A compiled graph. Graphs that differ only in numbers taken from the data share the code.

    `derive(inputs, outputs)` gives the outputs to compile, and runs only when there is no code yet.
    Arguments are not checked, and must be arrays of exactly the inputs' types.
    """

    def __init__(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        mode: str | None = None,
        derive: Callable[[Sequence[Variable], Sequence[Variable]], list[Variable]] | None = None,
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
        key = (mode or str(pytensor.config.mode), derive, _signature(everything, outputs))
        with LOCK:
            if key not in _compiled:
                _compiled[key] = compile_graph(
                    everything,
                    derive(inputs, outputs) if derive else outputs,
                    mode=mode,
                    on_unused_input="ignore",
                    trust_input=True,
                )
                if len(_compiled) > _KEPT:
                    _compiled.popitem(last=False)
            _compiled.move_to_end(key)
            self._code = _compiled[key]

    def __call__(self, *arguments: Any) -> list[Any]:
        with LOCK:
            return self._code(*arguments, *self._numbers)  # type: ignore[no-any-return]


def _is_measured(value: Any) -> bool:
    """Round numbers, such as the 2 of a square, stay in the graph, where rewrites need them."""
    with np.errstate(over="ignore"):
        return value.dtype == np.float64 and not np.array_equal(value.astype(np.float32), value)


def _signature(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Hashable:
    """Equal for graphs that apply the same operations to the same constants."""
    places: dict[Variable, Hashable] = {variable: k for k, variable in enumerate(inputs)}

    def place(variable: Variable) -> Hashable:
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
