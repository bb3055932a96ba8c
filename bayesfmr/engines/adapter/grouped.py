"""A user's mixture with spare components, seen as the clusters that its draws agree on."""

from typing import Any

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.engines.adapter.given import tied_to_trace, without_copies
from bayesfmr.engines.engine import Engine, Parameters
from bayesfmr.engines.merged import GroupedEngine

_CENTRE_ROWS = 500  # behind the centres that convergence is judged on: time against noise
_DRAWS_AT_ONCE = 64  # memory against overhead


class SpareEngine(GroupedEngine):
    """A theta is one of `mixture`, then the cluster that each of its components belongs to.

    A number from `clusters` upwards is a cluster of that draw alone, and -1 is a component that
    holds next to no rows. Neither counts towards a membership, so their mass counts as error.
    """

    start = em_step = simulate = tied_to_trace

    def __init__(self, mixture: Engine, clusters: int) -> None:
        super().__init__(mixture, clusters)
        self.coords = mixture.coords

    def _split(self, thetas: Floats) -> tuple[Floats, Ints]:
        return self.unjoined(thetas), thetas[:, -self.components :].astype(np.int64)

    def reorder(self, thetas: Floats, orders: Ints) -> Floats:
        own, old = self._split(thetas)
        new = np.take_along_axis(orders.argsort(axis=1), old.clip(0, self.clusters - 1), axis=1)
        return np.column_stack([own, np.where((old >= 0) & (old < self.clusters), new, old)])

    def parameters(self, thetas: Floats) -> Parameters:
        own, cluster_of = self._split(thetas)
        named: Parameters = {
            name: (tuple("component" if dim == "cluster" else dim for dim in dims), values)
            for name, (dims, values) in without_copies(self.mixture.parameters(own)).items()
            if name != "component"
        }
        named["component_weights"] = named.pop("weights")
        weights = (self._belongs(thetas) @ named["component_weights"][1][..., None])[..., 0]
        counts: Any = (np.diff(np.sort(cluster_of, axis=1), axis=1, prepend=-1) > 0).sum(axis=1)
        found: dict[str, Any] = {"cluster_of": (("component",), cluster_of)}
        return {"weights": (("cluster",), weights), "n_clusters": ((), counts), **found, **named}

    def summaries(self, thetas: Floats) -> Parameters:
        """Components come and go, so convergence is judged by where the clusters' rows lie."""
        return with_centres(self, thetas, {"weights": self.parameters(thetas)["weights"]})

    def pack(self, values: dict[str, Floats]) -> Floats:
        return np.column_stack([self.mixture.pack(ungrouped(values)), values["cluster_of"]])


def with_centres(engine: Engine, thetas: Floats, summaries: Parameters) -> Parameters:
    """Add the mean of each cluster's rows, which shows whether the chains agree on the clusters.

    It varies far less than a parameter does. So it has no dimension "cluster", which would have it
    shown with an interval.
    """
    x, centres = engine.x.take(spread_out(engine.x.shape[1], _CENTRE_ROWS), axis=1), []
    for first in range(0, len(thetas), _DRAWS_AT_ONCE):
        shares = engine.score(x[None], thetas[first : first + _DRAWS_AT_ONCE])[0] + 1e-300
        centres.append(shares @ x.T / shares.sum(axis=2, keepdims=True))
    return summaries | {"centre of rows": (("label", "input"), np.concatenate(centres))}


def ungrouped(values: dict[str, Floats]) -> dict[str, Floats]:
    """The mixture engine's parameters. Any others are returned as they are."""
    if "cluster_of" not in values:
        return values
    weights = values["component_weights"]
    return values | {"weights": weights, "component": np.indices(weights.shape)[1]}
