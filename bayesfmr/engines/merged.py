"""Several components to a cluster. A theta is the mixture's own, then each component's cluster.

The grouping can differ between draws, so the posterior carries the doubt about it.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from bayesfmr.blocks.block import Parameters
from bayesfmr.core.arrays import Bools, Floats, Ints, Labels, Streams
from bayesfmr.core.errors import Diagnostic
from bayesfmr.engines.engine import Engine, Scores

if TYPE_CHECKING:
    import pymc as pm

_ROWS = 1_000  # on which overlap is measured: its noise against the time of every step
_NUMBERS_AT_ONCE = 2**20  # memberships in one batch: memory against overhead


def join_components(memberships: Floats, clusters: int) -> Ints:
    """B x K: each component's cluster, from B x K x n memberships.

    The two groups that share the most rows, relative to the smaller one, are joined until
    `clusters` remain.
    """
    count, components, _ = memberships.shape
    shared = memberships @ memberships.swapaxes(1, 2) + 1e-300
    sizes, each = memberships.sum(axis=2) + 1e-300, np.arange(count)
    groups = np.tile(np.arange(components), (count, 1))
    open_pairs = np.tile(np.triu(np.ones((components,) * 2, dtype=bool), 1), (count, 1, 1))
    for _ in range(components - clusters):
        overlap = np.where(open_pairs, shared / np.minimum(sizes[:, None], sizes[:, :, None]), -1)
        kept, gone = np.divmod(overlap.reshape(count, -1).argmax(axis=1), components)
        shared[each, kept] += shared[each, gone]
        shared[each, :, kept] += shared[each, :, gone]
        sizes[each, kept] += sizes[each, gone]
        open_pairs[each, gone] = open_pairs[each, :, gone] = False
        groups = np.where(groups == gone[:, None], kept[:, None], groups)
    names = (groups == np.arange(components)).cumsum(axis=1) - 1
    return np.take_along_axis(names, groups, axis=1)


def of_components(values: dict[str, Floats]) -> dict[str, Floats]:
    """Among the parameters of a `MergedEngine`, those of its mixture, by their own names."""
    named = (name for name in values if name.startswith("component_"))
    return {name.removeprefix("component_"): values[name] for name in named}


class GroupedEngine(Engine):
    """The components of `mixture`, seen as fewer clusters."""

    def __init__(self, mixture: Engine, clusters: int) -> None:
        self.mixture, self.clusters, self.components = mixture, clusters, mixture.clusters
        self.x, self.n_parameters = mixture.x, mixture.n_parameters
        self.coords = {**mixture.coords, "component": range(self.components)}
        self.log_jacobian, self.total_weight = mixture.log_jacobian, mixture.total_weight
        self.has_gibbs, self.built_in = mixture.has_gibbs, mixture.built_in
        self.noisy = mixture.noisy
        self.weights_line, self.survey = mixture.weights_line, mixture.survey
        self.design = mixture.design

    def unjoined(self, thetas: Floats) -> Floats:
        """The mixture's own thetas."""
        return np.ascontiguousarray(thetas[..., : -self.components])

    def _belongs(self, thetas: Floats) -> Floats:
        """... x Q x K: 1 where the component is part of the cluster."""
        return 1.0 * (thetas[..., None, -self.components :] == np.arange(self.clusters)[:, None])

    def cost(self, rows: int) -> float:
        return self.mixture.cost(rows)

    def encode(self, values: Floats) -> Floats:
        return self.mixture.encode(values)

    def decode(self, x: Floats) -> Floats:
        return self.mixture.decode(x)

    def score(self, xs: Floats, thetas: Floats) -> Scores:
        memberships, log_likelihoods = self.mixture.score(xs, self.unjoined(thetas))
        return Scores(self._belongs(thetas) @ memberships, log_likelihoods)

    def row_log_likelihoods(self, x: Floats, thetas: Floats) -> Floats:
        return self.mixture.row_log_likelihoods(x, self.unjoined(thetas))

    def pymc_model(self) -> "pm.Model":
        return self.mixture.pymc_model()

    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        return self.mixture.pymc_point(self.unjoined(theta))


class MergedEngine(GroupedEngine):
    """A built-in mixture whose most overlapping components are joined, afresh for every theta."""

    def joined(self, own: Floats) -> Floats:
        """Thetas from those of the mixture."""
        x = self.sample(max(_ROWS, 30 * self.components))
        batches = np.array_split(own, -(-len(own) * self.components * _ROWS // _NUMBERS_AT_ONCE))
        scores = (self.mixture.score(x[None], batch).memberships for batch in batches if len(batch))
        found = [join_components(np.nan_to_num(batch), self.clusters) for batch in scores]
        return np.hstack([own, np.concatenate(found)])

    def repeated(self, at_most: int) -> Self:
        return type(self)(self.mixture.repeated(at_most), self.clusters)

    def features(self, xs: Floats) -> Floats:
        return self.mixture.features(xs)

    def start(self, xs: Floats, dataset_index: Ints, labels: Labels, use_prior: bool) -> Floats:
        """Each cluster of a partition is cut into slices across its longest axis."""
        features, sliced = self.features(xs), labels.copy()
        for table, given, own in zip(dataset_index, labels, sliced, strict=True):
            for q in np.unique(given):
                rows = np.flatnonzero(given == q)
                points = features[table][:, rows]
                points = points - points.mean(axis=1, keepdims=True)
                along = np.linalg.eigh(points @ points.T)[1][:, -1] @ points
                names = np.arange(q, self.components, self.clusters)
                own[rows[np.argsort(along)]] = names[np.arange(len(rows)) * len(names) // len(rows)]
        return self.joined(self.mixture.start(xs, dataset_index, sliced, use_prior))

    def plain_start(self, xs: Floats, labels: Labels, use_prior: bool) -> Floats:
        """A cluster's rows are dealt out evenly, which makes its components alike."""
        dealt = labels.copy()
        for q in range(self.clusters):
            names = np.arange(q, self.components, self.clusters)
            dealt[labels == q] = np.resize(names, np.count_nonzero(labels == q))
        own = self.mixture.plain_start(xs, dealt, use_prior)
        return np.hstack([own, [np.arange(self.components) % self.clusters]])

    def restart(self, xs: Floats, theta: Floats) -> Floats:
        return self.joined(self.mixture.restart(xs, self.unjoined(theta)))

    def em_step(
        self,
        xs: Floats,
        dataset_index: Ints,
        thetas: Floats,
        use_prior: bool,
        streams: Streams | None = None,
    ) -> tuple[Floats, Floats]:
        step = self.mixture.em_step(xs, dataset_index, self.unjoined(thetas), use_prior, streams)
        return self.joined(step[0]), step[1]

    def collapsed(self, thetas: Floats, rows: int, use_prior: bool) -> Bools:
        return self.mixture.collapsed(self.unjoined(thetas), rows, use_prior)

    def simulate(self, thetas: Floats, streams: Streams) -> Floats:
        return self.mixture.simulate(self.unjoined(thetas), streams)

    def gibbs(
        self, x: Floats, theta: Floats, stream: Streams, draws: int, thin: int
    ) -> tuple[Floats, Floats]:
        own, log_likelihoods = self.mixture.gibbs(x, theta[: -self.components], stream, draws, thin)
        return self.joined(own), log_likelihoods

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        own = self.mixture.moved(self.unjoined(thetas), self.unjoined(steps))
        return np.hstack([own, thetas[:, -self.components :]])

    def reorder(self, thetas: Floats, orders: Ints) -> Floats:
        """Components are put in the order of their clusters, so that they too keep their names."""
        old = thetas[:, -self.components :].astype(np.int64)
        new = np.take_along_axis(np.argsort(orders, axis=1), old, axis=1)
        own = self.mixture.reorder(self.unjoined(thetas), np.argsort(new, axis=1, kind="stable"))
        return np.hstack([own, np.sort(new, axis=1)])

    def summaries(self, thetas: Floats) -> Parameters:
        """A cluster's weight is the sum of its components', and the rest are weighted means."""
        own = self.mixture.summaries(self.unjoined(thetas))
        shares = self._belongs(thetas) * own.pop("weights")[1][:, None]
        found: Parameters = {"weights": (("cluster",), shares.sum(axis=2))}
        shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
        for name, (dims, values) in own.items():
            if dims[:1] == ("cluster",):
                found[name] = dims, np.einsum("bqk,bk...->bq...", shares, values)
        return found

    def parameters(self, thetas: Floats) -> Parameters:
        found = self.summaries(thetas)
        found["cluster_of_component"] = ("component",), thetas[:, -self.components :]
        for name, (dims, values) in self.mixture.parameters(self.unjoined(thetas)).items():
            renamed = tuple("component" if dim == "cluster" else dim for dim in dims)
            found[f"component_{name}"] = renamed, values
        return found

    def pack(self, values: dict[str, Floats]) -> Floats:
        """Components that come without their clusters are joined afresh."""
        own = self.mixture.pack(of_components(values))
        if "cluster_of_component" not in values:
            return self.joined(own)
        return np.hstack([own, values["cluster_of_component"]])

    def from_values(self, values: dict[str, Floats]) -> Floats:
        return self.joined(self.mixture.from_values(values))

    def tail_probabilities(self, x: Floats, theta: Floats) -> Floats | None:
        tails = self.mixture.tail_probabilities(x, self.unjoined(theta))
        return None if tails is None else (self._belongs(theta)[..., None] * tails).max(axis=1)

    def diagnostics(self, theta: Floats) -> list[Diagnostic]:
        found = self.mixture.diagnostics(self.unjoined(theta))
        return [
            replace(one, message=one.message.replace("Cluster ", "Component ")) for one in found
        ]
