"""Binary or categorical items that are independent within each component."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesfmr.blocks.block import Axis, Block, Parameters, PyMCForm
from bayesfmr.blocks.categorical import kernels
from bayesfmr.blocks.categorical.prior import (
    CategoricalPrior,
    declare_dirichlets,
    draw_dirichlets,
    text,
)
from bayesfmr.blocks.checks import Check, Replicates
from bayesfmr.blocks.discrete_checks import local_dependence
from bayesfmr.blocks.kernels import Kernels
from bayesfmr.blocks.stated import Statement, check_columns
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import Diagnostic
from bayesfmr.data.dataset import Dataset


class CategoricalBlock(Block):
    """Unless it is `alone` in its mixture, its pooling is named apart from the numeric block's."""

    name, discrete, own_names, checks_dependence = "categorical", True, True, True

    def __init__(
        self, data: Dataset, clusters: int, prior: CategoricalPrior, alone: bool = True
    ) -> None:
        assert data.levels is not None
        self.clusters, self.items, self.prior = clusters, data.columns, prior
        self.alone, self._pooling = alone, "pooling" if alone else "item_pooling"
        self.sizes = np.array([len(levels) for levels in data.levels])
        self.edges = np.r_[0, self.sizes.cumsum()]
        # For each column of theta: its item, and its place among that item's levels.
        self.item = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.level = np.arange(self.edges[-1]) - self.edges[self.item]
        # One indicator says all of a binary item.
        self._indicated = (self.sizes[self.item] > 2) | (self.level == 1)
        self.feature_columns = self.item[self._indicated]
        pairs = zip(data.columns, data.levels, strict=True)
        self.labels = [f"{item}={text(level)}" for item, levels in pairs for level in levels]
        self.axes = {"item_level": Axis(self.labels, self.item)}
        self.n_parameters = int(clusters * (self.sizes - 1).sum())
        rates = []
        for cells, size in zip(data.values.T, self.sizes, strict=True):
            codes = np.nan_to_num(cells, nan=size).astype(int)
            counts = 0.5 + np.bincount(codes, data.weights, minlength=size)[:size]
            rates.append(counts / counts.sum())
        self.rates = np.concatenate(rates)
        self.template = np.vstack([np.tile(self.rates, (clusters, 1)), np.zeros_like(self.rates)])
        self.template[-1, 0] = prior.pooling
        check_columns("probabilities", dict(prior.probabilities or ()), self.items, "categorical")
        shapes = np.zeros((clusters, len(self.rates)))
        for j, own in enumerate(map(prior.shapes, self.items, data.levels, rates)):
            shapes[:, self.item == j] = 0.0 if own is None else own
        self.stated = shapes if shapes.any() else None
        if self.stated is not None:
            self.template[:-1] = self._chances(self._shapes(1.0))

    def _shapes(self, pooling: Any) -> Any:
        """Of the Dirichlets, for numbers or for a tensor."""
        shared = pooling * self.rates
        return shared if self.stated is None else self.stated + (self.stated == 0) * shared

    def name_gains(self, thetas: Floats) -> Floats:
        return np.asarray(self._shapes(thetas[:, -1:, :1]) @ np.log(thetas[:, :-1]).swapaxes(1, 2))

    def statements(self, thetas: Floats) -> Iterator[Statement]:
        from scipy.special import betainc

        if self.stated is None:
            return
        totals = self._by_item(self.stated)[:, self.item]
        for q, k in np.argwhere(self.stated * self._indicated):
            shape, total, own = self.stated[q, k], totals[q, k], thetas[:, q, k]
            what = f"probability of {self.labels[k]}"
            yield Statement(int(q), what, shape / total, own, betainc(shape, total - shape, own))

    def kernels(self, use_prior: bool, missing: bool) -> Kernels:
        pooling = float(self.prior.pooling), float(self.prior.pooling_sd)
        logs = np.empty((self.clusters, len(self.rates)))
        stated = logs[:0] if self.stated is None else self.stated
        items = kernels.Items(self.edges, self.rates, use_prior, *pooling, logs, stated)
        return kernels.bind(items)

    def cost(self, rows: int) -> float:
        levels = len(self.rates)
        return self.clusters * (rows * (1.2 + 0.2 * levels) + 100 + 80 * levels)

    def features(self, xs: Floats) -> Floats:
        """Centred indicators of the levels; a missing cell sits at the centre."""
        used = self._indicated
        cells = xs[:, self.item[used]]
        centred = (cells == self.level[used, None]) - self.rates[used, None]
        return np.where(np.isnan(cells), 0.0, 2.0 * centred)

    def parameters(self, thetas: Floats) -> Parameters:
        return {
            "probabilities": (("cluster", "item_level"), thetas[:, :-1]),
            self._pooling: ((), thetas[:, -1, 0]),
        }

    def _by_item(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def _chances(self, values: Floats) -> Floats:
        """Reflected at 0, and scaled to sum to 1 for each item."""
        return np.asarray(np.abs(values) / self._by_item(np.abs(values))[..., self.item])

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        return np.concatenate([self._chances((thetas + steps)[:, :-1]), thetas[:, -1:]], axis=1)

    def pack(self, values: dict[str, Floats], thetas: Floats) -> None:
        thetas[:, :-1] = np.maximum(values["probabilities"], 1e-300)
        thetas[:, -1, 0] = values.get(self._pooling, self.prior.pooling)

    def pymc_form(self, pm: Any, template: Floats) -> PyMCForm:
        """All items share flat arrays, so that the graph does not grow with their number."""
        import pytensor.tensor as pt

        item, level = self.item, self.level
        pm.modelcontext(None).add_coord("contrast", np.array(self.labels)[level > 0])
        pooling = self._pooling_variable(pm)

        # Each level's log-odds against its item's first, with the density of a Dirichlet.
        log_odds = pm.Flat("log_odds", dims=("cluster", "contrast"))
        logits = log_odds @ np.eye(len(level))[level > 0]
        logs = logits - pt.log(pt.exp(logits) @ (item[:, None] == item).astype(float))
        shapes = self._shapes(pooling)
        totals = shapes @ np.eye(len(self.sizes))[item]
        constant = pt.gammaln(totals).sum(axis=-1) - pt.gammaln(shapes).sum(axis=-1)
        pm.Potential("dirichlet", ((shapes * logs).sum(axis=1) + constant).sum())
        pm.Deterministic("probabilities", pt.exp(logs), dims=("cluster", "item_level"))
        return PyMCForm(lambda values: (values[:, item] == level).astype(float) @ logs.T)

    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        logs = np.log(theta[:-1])
        odds = (logs - logs[:, self.edges[self.item]])[:, self.level > 0]
        return {self._pooling: theta[-1, 0], "log_odds": odds}

    def _pooling_variable(self, pm: Any) -> Any:
        return pm.LogNormal(self._pooling, np.log(self.prior.pooling), float(self.prior.pooling_sd))

    def named_form(self, pm: Any, template: Floats) -> PyMCForm:
        shapes, dims = self._shapes(self._pooling_variable(pm)), ("cluster", "item_level")
        own = declare_dirichlets(
            "probabilities", shapes, template[:-1], self.item, self.level, dims
        )
        logs = pm.math.log(own).T
        return PyMCForm(lambda values: (values[:, self.item] == self.level).astype(float) @ logs)

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        pooling = rng.lognormal(np.log(self.prior.pooling), self.prior.pooling_sd, count)
        shapes = self._shapes(pooling[:, None, None]) * np.ones((self.clusters, 1))
        return {"probabilities": draw_dirichlets(shapes, self.item, rng), self._pooling: pooling}

    def tail_probabilities(self, x: Floats, theta: Floats, sizes: Floats) -> Floats:
        """Only a level that the fit never saw is beyond every class."""
        unseen = (x >= self.sizes[:, None]).any(axis=0)
        return np.tile(np.where(unseen, 0.0, 1.0), (self.clusters, 1))

    def diagnostics(self, x: Floats, theta: Floats, labels: Ints) -> list[Diagnostic]:
        patterns, free = np.prod(self.sizes, dtype=float), self.n_parameters + self.clusters - 1
        message = (
            f"{self.clusters} classes have {free} parameters, but the items have only "
            f"{patterns:.0f} answer patterns, so the data cannot settle the classes. "
            "Use more items or fewer classes."
        )
        return [Diagnostic("not-identified", message)] if self.alone and free >= patterns else []

    def checks(self, theta: Floats, tables: Replicates) -> list[Check]:
        return local_dependence(tables)
