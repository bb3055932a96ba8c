"""Report a model's variables under the aligned names of the clusters, where it has such names."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.engines.adapter.given import ALIGNED
from bayesfmr.engines.adapter.graphs import Function
from bayesfmr.engines.adapter.likelihood import Likelihood
from bayesfmr.engines.engine import Parameters

_RESERVED = ("weights", "component", "log_likelihood", "cluster", "chain", "draw")
_GUESSES = 300  # choices of axes to try: time against finding an unusual layout


def _renamed(values: Floats, axis: int, orders: Ints) -> Floats:
    """`axis` counts from after the first, which runs over the orders."""
    moved = np.moveaxis(values, axis + 1, 1)
    return np.moveaxis(moved[np.arange(len(orders))[:, None], orders], 1, axis + 1)


class Naming:
    """`axes` are those along which the free variables hold one entry a cluster.

    They are found by experiment at a `generic` point: permuting them must permute the clusters.
    If no choice does, as with components of different families, `axes` is None and the variables
    are reported as the model has them. Those with an entry for each component then get an aligned
    copy too.
    """

    def __init__(self, likelihood: Likelihood, generic: Floats) -> None:
        model, self._space, self._clusters = likelihood.model, likelihood.space, likelihood.clusters
        names = np.arange(self._clusters)
        self.shuffles = np.array([np.roll(names, 1), np.r_[names[:2][::-1], names[2:]]])
        self.axes = self._find_axes(likelihood, generic)

        weights = likelihood.weights.mean(axis=tuple(range(likelihood.weights.ndim - 1)))
        variables = [*model.free_RVs, *model.deterministics]
        outputs = self._space.express([weights, *likelihood.with_data(variables)])
        shares, *values = Function([self._space.vector], outputs)(generic)
        self.weights_total = float(shares.sum())
        free = len(model.free_RVs)
        kept = [k for k, v in enumerate(values) if k < free or not likelihood.lengths & {*v.shape}]
        derived = [outputs[0], *(outputs[1 + k] for k in kept[free:])]
        self._derive = Function([self._space.vector], derived)

        shuffled = self._values(generic[None], self.shuffles[:1])[1:]
        self.coords: dict[str, Sequence[Any]] = {}
        self._shown: dict[str, tuple[str, tuple[str, ...]]] = {}  # by the model's own names
        for k, after in zip(kept, shuffled, strict=True):
            name, axis = variables[k].name, self._moved_axis(values[k], after[0])
            same = name == "weights" and axis == 0 and np.array_equal(values[k], shares)
            dims = self._dims(model, name, after, axis)
            self._shown[name] = name if same else unreserved(name), dims

        self._copied: dict[str, int] = {}  # by the names shown: the axis of the components
        if self.axes is None:
            own = self._component_axes(likelihood, generic)
            shuffled = self._values(
                self._permute(generic[None], self.shuffles[:1], own), names[None]
            )
            for k, after, (name, _) in zip(kept, shuffled[1:], self._shown.values(), strict=True):
                if (axis := self._moved_axis(values[k], after[0])) is not None:
                    self._copied[name] = axis

    def _component_axes(self, likelihood: Likelihood, generic: Floats) -> dict[str, int]:
        """The axes along which each entry changes its own component's term, and no other's."""
        before, clusters = likelihood.log_joint(generic), np.arange(self._clusters)

        def is_own(name: str, axis: int, q: int) -> bool:
            order = np.where(clusters == q, q - 1, clusters)  # a neighbour's value is a valid one
            after = likelihood.log_joint(self._permute(generic[None], order[None], {name: axis})[0])
            return all(self._alike(after[:, r], before[:, r]) == (r != q) for r in clusters)

        return {
            rv.name: axis
            for rv, shape in self._space.shapes.items()
            for axis, size in enumerate(shape)
            if size == self._clusters and all(is_own(rv.name, axis, q) for q in range(size))
        }

    def _find_axes(self, likelihood: Likelihood, generic: Floats) -> dict[str, int] | None:
        options = [
            [None, *((rv.name, axis) for axis, size in enumerate(shape) if size == self._clusters)]
            for rv, shape in self._space.shapes.items()
        ]
        # Most variables with such an axis are indeed one a cluster, so those guesses come first.
        guesses = itertools.islice(itertools.product(*(o[::-1] for o in options)), _GUESSES)
        before, twice = likelihood.log_joint(generic), np.array([generic, generic])
        for axes in sorted((dict(filter(None, guess)) for guess in guesses), key=len):
            pairs = zip(self._permute(twice, self.shuffles, axes), self.shuffles, strict=True)
            if all(self._alike(likelihood.log_joint(at), before[:, order]) for at, order in pairs):
                return axes
        return None

    def _alike(self, first: Floats, second: Floats) -> bool:
        tolerance = 10 * self._space.rounding
        return np.allclose(first, second, tolerance, tolerance)

    def _permute(self, naturals: Floats, orders: Ints, axes: dict[str, int] | None) -> Floats:
        values = self._space.split(naturals)
        for name, axis in (axes or {}).items():
            values[name] = _renamed(values[name], axis, orders)
        return self._space.join(values)

    def permuted(self, naturals: Floats, orders: Ints) -> Floats:
        return self._permute(naturals, orders, self.axes)

    def _values(self, naturals: Floats, orders: Ints) -> list[Floats]:
        """The weights, the free variables, then the Deterministics."""
        naturals = self.permuted(naturals, orders)
        results = [self._derive(natural) for natural in naturals]
        weights, *derived = (np.array(each, dtype=float) for each in zip(*results, strict=True))
        weights = _renamed(weights, 0, orders) if self.axes is None else weights
        return [weights, *self._space.split(naturals).values(), *derived]

    def _moved_axis(self, before: Floats, after: Floats) -> int | None:
        order = self.shuffles[0]
        for axis, size in enumerate(() if np.array_equal(before, after) else before.shape):
            if size == self._clusters and self._alike(before.take(order, axis), after):
                return axis
        return None

    def _dims(self, model: Any, name: str, values: Floats, moved: int | None) -> tuple[str, ...]:
        given, dims = model.named_vars_to_dims.get(name) or (), []
        for axis in range(values.ndim - 1):
            dim = given[axis] if axis < len(given) else None
            if axis == moved:
                dims.append("cluster")
            elif dim is None or unreserved(dim) in dims:
                dims.append(f"{name}_dim_{axis}")
            else:
                dims.append(unreserved(dim))
                if model.coords.get(dim) is not None:
                    self.coords[dims[-1]] = list(model.coords[dim])
        return tuple(dims)

    def parameters(self, naturals: Floats, orders: Ints) -> Parameters:
        weights, *values = self._values(naturals, orders)
        named = {n: (dims, v) for (n, dims), v in zip(self._shown.values(), values, strict=True)}
        for name, axis in self._copied.items():
            dims, own = named[name]
            dims = (*dims[:axis], "cluster", *dims[axis + 1 :])
            named.setdefault(ALIGNED + name, (dims, _renamed(own, axis, orders)))
        component: Any = orders  # whole numbers
        return {"weights": (("cluster",), weights), **named, "component": (("cluster",), component)}

    def naturals(self, values: dict[str, Floats]) -> tuple[Floats, Ints]:
        """The inverse of `parameters`."""
        orders = np.asarray(values["component"], dtype=np.int64)
        own = {name: values[shown] for name, (shown, _) in self._shown.items() if shown in values}
        return self.permuted(self._space.join(own), orders.argsort(axis=1)), orders


def unreserved(name: str) -> str:
    return f"model_{name}" if name in _RESERVED else name
