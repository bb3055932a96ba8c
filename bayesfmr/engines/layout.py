"""The layout of a mixture of blocks: all that needs no pass over the rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesfmr.blocks.block import Block, Parameters
from bayesfmr.blocks.stated import Statement
from bayesfmr.blocks.weights import WeightsPrior, stated_weights
from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.errors import DataError, listing
from bayesfmr.data.dataset import Dataset
from bayesfmr.engines import pymc_model
from bayesfmr.engines.engine import Engine
from bayesfmr.engines.known import best_matches, drawn_matches, order_of_known
from bayesfmr.engines.noise import STARTING_SHARE, Background

if TYPE_CHECKING:
    import pymc as pm

# Some of the dataset's columns, by position, and what makes their block of them.
Part = tuple[Sequence[int], Callable[[Dataset], Block]]


class Place(NamedTuple):
    """Where a block's share of everything lies."""

    columns: Ints  # of the dataset
    lines: slice  # of x
    span: slice  # of theta
    prefix: str  # before the names of its parameters, to keep them apart from other blocks'


def with_rows(x: Floats, weights: Floats | None, allowed: Bools | None) -> Floats:
    """Add the lines for n row weights and n x Q allowed components, which then follow the rows."""
    if weights is None and allowed is None:
        return x
    lines = [x, np.ones(x.shape[1]) if weights is None else weights]
    return np.ascontiguousarray(np.vstack(lines if allowed is None else [*lines, allowed.T]))


def parts_by_kind(
    kinds: Sequence[str], blocks: Mapping[str, Callable[[Dataset], Block]]
) -> list[Part]:
    """A part for each kind that some column has."""
    columns = {kind: [j for j, own in enumerate(kinds) if own == kind] for kind in blocks}
    return [(columns[kind], block) for kind, block in blocks.items() if columns[kind]]


class BlockLayout(Engine):
    """Where each block lies in a table and in a theta, and what its parameters are called.

    With `canonical`, the columns and any known values are put in an order of their own, so that
    the order in which the user gave them cannot change even the Monte Carlo error.
    """

    def __init__(
        self,
        training: Dataset,
        clusters: int,
        parts: Sequence[Part],
        prior: WeightsPrior,
        weights: Sequence[float] | None = None,
        canonical: bool = True,
        noise: bool = False,
    ) -> None:
        self.clusters, self.prior, self.learn_weights = clusters, prior, weights is None
        self.width, self.total_weight = len(training.columns), training.total_weight
        self.places: list[Place] = []
        order = training.column_order() if canonical else np.arange(self.width)
        self._names: list[Any] = []  # of the lines of x
        discrete: list[bool] = []
        line, start = 0, clusters
        for wanted, make in parts:
            columns = np.array([j for j in order if j in wanted])
            block = make(training.take_columns(columns))
            lines, span = (
                slice(line, line + len(columns)),
                slice(start, start + block.template.size),
            )
            prefix = f"{block.name}::" if line and not block.own_names else ""
            self.places.append(Place(columns, lines, span, prefix))
            self._names += [training.columns[j] for j in columns]
            discrete += [block.discrete] * len(columns)
            self.blocks, line, start = (*self.blocks, block), lines.stop, span.stop

        x = self.encode(training.values)
        self.noisy, self.background = noise, Background.none()
        if noise:
            self.background = Background.spanning(x, self._names, discrete, training)
        self.missing = np.isnan(x)
        self.incomplete = bool(self.missing.any())
        self.x = with_rows(x, training.weights, training.allowed)
        self.weights_line = None if training.weights is None else self.width
        self.survey, self.design = training.survey, training.design
        self.log_jacobian = self.total_weight * float(
            np.average(self._log_jacobians(x), weights=training.weights)
        )
        self.n_parameters = sum(block.n_parameters for block in self.blocks)
        self.n_parameters += (clusters - 1) * self.learn_weights + noise
        self._shown, self.coords = {}, {}
        for block, place in zip(self.blocks, self.places, strict=True):
            for dim, axis in block.axes.items():
                self._shown[dim] = np.argsort(place.columns[axis.columns], kind="stable")
                self.coords[dim] = [axis.labels[k] for k in self._shown[dim]]

        shares = np.full(clusters, 1 / clusters) if weights is None else weights
        templates = (block.template.ravel() for block in self.blocks)
        self.template = np.concatenate([shares, *templates, [STARTING_SHARE] * noise])
        self.known = self._known_positions()
        apart = self._stated()
        self.named = bool(np.ptp(apart, axis=0).any())
        self._renamable = self.named and not self.known.size and training.allowed is None
        if training.allowed is not None:
            if (barred := ~training.allowed.any(axis=1)).any():
                raise DataError(f"row {listing(training.index[barred])} is allowed in no cluster")
            self.groups = np.unique(training.allowed, axis=1, return_inverse=True)[1].ravel()
            self.known = self.known[:, :0]  # known classes already say which cluster is which
        if self.named:
            known = np.zeros(clusters) if self.groups is None else self.groups
            apart = np.column_stack([apart, self.template[self.known], known])
            self.groups = np.unique(apart, axis=0, return_inverse=True)[1].ravel()
        elif canonical and self.known.size:
            ranks = np.lexsort(self.template[self.known].T)
            self.template = self.reorder(self.template[None], ranks[None])[0]

    def _stated(self) -> Floats:
        """A row of what the prior says about each cluster."""
        counts = self.prior.law(self.clusters)[1] * self.learn_weights
        return np.column_stack([counts, *(b.stated for b in self.blocks if b.stated is not None)])

    def name_gains(self, thetas: Floats) -> Floats:
        """B x Q x Q: the log prior of each name (first) for each cluster, up to a constant."""
        counts = self.prior.law(self.clusters)[1]
        gains = (counts - counts.min())[:, None] * np.log(thetas[:, None, : self.clusters])
        for block, _, part in self.parts(thetas):
            gains += 0.0 if block.stated is None else block.name_gains(part)
        return np.nan_to_num(gains).clip(-1e100, 1e100)

    def as_named(self, thetas: Floats, rng: np.random.Generator | None = None) -> Floats:
        if not self._renamable:  # a renaming would change the likelihood
            return thetas
        gains = self.name_gains(thetas)
        orders = best_matches(gains)
        return self.reorder(thetas, orders if rng is None else drawn_matches(gains, orders, rng))

    def statements(self, thetas: Floats) -> list[Statement]:
        found = [one for block, _, part in self.parts(thetas) for one in block.statements(part)]
        shares = stated_weights(self.prior, thetas[:, : self.clusters])
        return [*found, *(shares if self.learn_weights and self.clusters > 1 else ())]

    def _known_positions(self) -> Ints:
        """Q x m: where theta holds those known values that differ between clusters."""
        everywhere = np.arange(self.template.size)
        found = [everywhere[: self.clusters, None]][self.learn_weights :]
        found += [part[:-1, block.known] for block, _, part in self.parts(everywhere)]
        known = np.hstack(found)
        differ = np.ptp(self.template[known], axis=0) > 0
        return np.ascontiguousarray(known[:, differ])

    def parts(self, thetas: Any) -> Iterator[tuple[Block, Place, Any]]:
        """Each block with a view of its own ... x (Q + 1) x K parameters."""
        for block, place in zip(self.blocks, self.places, strict=True):
            yield (
                block,
                place,
                thetas[..., place.span].reshape(*thetas.shape[:-1], *block.template.shape),
            )

    def cost(self, rows: int) -> float:
        return sum(block.cost(rows) for block in self.blocks)

    def encode(self, values: Floats) -> Floats:
        x = np.empty(values.shape[::-1])
        for block, place in zip(self.blocks, self.places, strict=True):
            for line, column in zip(x[place.lines], place.columns, strict=True):
                line[:] = values[:, column]
            block.encode(x[place.lines])
        return x

    def encode_all(self, tables: Sequence[Dataset]) -> Floats:
        """An `xs` of tables that differ only in their rows' weights and allowed clusters."""
        x = self.encode(tables[0].values)
        return np.array([with_rows(x, table.weights, table.allowed) for table in tables])

    def decode(self, x: Floats) -> Floats:
        values = np.empty((x.shape[1], self.width))
        for block, place in zip(self.blocks, self.places, strict=True):
            values[:, place.columns] = block.decode(x[place.lines])
        return values

    def features(self, xs: Floats) -> Floats:
        pairs = zip(self.blocks, self.places, strict=True)
        found = [block.features(xs[:, place.lines]) for block, place in pairs]
        return found[0] if len(found) == 1 else np.concatenate(found, axis=1)

    def _log_jacobians(self, x: Floats) -> Floats:
        pairs = zip(self.blocks, self.places, strict=True)
        return np.sum([block.log_jacobian(x[place.lines]) for block, place in pairs], axis=0)

    def _noise_shares(self, thetas: Floats) -> Floats:
        """... x 1, or ... x 0 without a background component."""
        return thetas[..., self.places[-1].span.stop :]

    def swapped(self, theta: Floats) -> Floats:
        differ = self.known.size or self.named
        pairs = np.transpose(np.triu_indices(self.clusters if differ else 0, 1))
        swapped = np.repeat(theta[None], len(pairs), axis=0)
        for own, pair in zip(swapped, pairs, strict=True):
            own[self.known[pair]] = theta[self.known[pair[::-1]]]
            if self.named:  # a known value stays with its name
                order = np.arange(self.clusters)
                order[pair] = pair[::-1]
                own[:] = self.reorder(own[None], order[None])[0]
        return swapped

    def reorder(self, thetas: Floats, orders: Ints) -> Floats:
        each = np.arange(len(thetas))[:, None]
        rows = np.column_stack([orders, np.full(len(orders), self.clusters)])
        parts = [part[each, rows].reshape(len(thetas), -1) for *_, part in self.parts(thetas)]
        return np.hstack([thetas[each, orders], *parts, self._noise_shares(thetas)])

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        moved = np.abs(thetas + steps)  # the shares are reflected at 0
        moved[:, : self.clusters] /= moved[:, : self.clusters].sum(axis=1, keepdims=True)
        self._noise_shares(moved)[:] = self._noise_shares(moved).clip(max=1 - 1e-9)
        for block, place, part in self.parts(thetas):
            own = block.moved(part, steps[:, place.span].reshape(part.shape))
            moved[:, place.span] = own.reshape(len(own), -1)
        moved[:, self.known] = thetas[:, self.known]
        return moved

    def _named(self, thetas: Floats, name: Callable[[Block, Floats], Parameters]) -> Parameters:
        """With the columns in the user's order again."""
        named: Parameters = {"weights": (("cluster",), thetas[:, : self.clusters])}
        for block, place, part in self.parts(thetas):
            for own, (dims, values) in name(block, part).items():
                named[place.prefix + own] = dims, _permuted(values, dims, self._shown)
        return named | ({"noise_share": ((), thetas[:, -1])} if self.noisy else {})

    def parameters(self, thetas: Floats) -> Parameters:
        return self._named(thetas, lambda block, part: block.parameters(part))

    def summaries(self, thetas: Floats) -> Parameters:
        return self._named(thetas, lambda block, part: block.summaries(part))

    def pack(self, values: dict[str, Floats]) -> Floats:
        orders = {dim: np.argsort(shown) for dim, shown in self._shown.items()}
        dims = {name: own for name, (own, _) in self.parameters(self.template[None]).items()}
        return self._pack({k: _permuted(v, dims.get(k, ()), orders) for k, v in values.items()})

    def from_values(self, values: dict[str, Floats]) -> Floats:
        return self._pack(values)

    def _pack(self, values: dict[str, Floats]) -> Floats:
        """From columns in the blocks' own order. Whatever is absent comes from the template."""
        thetas = np.repeat(self.template[None], len(next(iter(values.values()))), axis=0)
        thetas[:, : self.clusters] = values.get("weights", self.template[: self.clusters])
        for block, place, part in self.parts(thetas):
            own = (name for name in values if name.startswith(place.prefix))
            block.pack({name.removeprefix(place.prefix): values[name] for name in own}, part)
        if self.noisy:
            thetas[:, -1] = values.get("noise_share", STARTING_SHARE)
        return thetas

    def noise_log_densities(self) -> Floats | None:
        """Of the fitted rows under the background component, in the data's units."""
        if not self.noisy:
            return None
        return self.background.log_densities(self.x) + self._log_jacobians(self.x)

    def pymc_model(self) -> "pm.Model":
        blocks = [
            (block, part, self.x[at.lines], at.prefix)
            for block, at, part in self.parts(self.template)
        ]
        weights = None if self.learn_weights else self.template[: self.clusters]
        noise = self.noise_log_densities()
        return pymc_model.build(blocks, self.x[self.width :], self.prior, weights, noise)

    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        if (
            self.known.size and not self.named
        ):  # the PyMC model holds known values in the template's order
            order = order_of_known(theta[self.known], self.template[self.known])
            theta = self.reorder(theta[None], order[None])[0]
        learnt = self.learn_weights and self.clusters > 1
        point = {"weights": theta[: self.clusters]} if learnt else {}
        for block, place, part in self.parts(theta):
            point |= {place.prefix + name: value for name, value in block.pymc_point(part).items()}
        return point | ({"noise_share": theta[-1]} if self.noisy else {})


def _permuted(values: Floats, dims: tuple[str, ...], orders: dict[str, Ints]) -> Floats:
    for axis, dim in enumerate(dims, start=1):
        if dim in orders and (np.diff(orders[dim]) < 0).any():
            values = np.take(values, orders[dim], axis=axis)
    return values
