"""Counts that are zero-inflated negative binomial, and independent, within each component."""

from typing import Any

import numpy as np

from bayesfmr.blocks.block import Axis, Block, Parameters, PyMCForm
from bayesfmr.blocks.checks import Check, Replicates
from bayesfmr.blocks.count import kernels
from bayesfmr.blocks.discrete_checks import shapes_within
from bayesfmr.blocks.kernels import Kernels
from bayesfmr.blocks.mixed_prior import EffectPrior
from bayesfmr.core.arrays import Floats
from bayesfmr.core.compiled.tiles import TILE
from bayesfmr.data.dataset import Dataset

_LEAST_EXCESS = 0.03  # the prior mean of z; less would be slow to believe in a cluster of zeros


class CountBlock(Block):
    """Each cluster has its own mean and excess of zeros. All share a column's dispersion."""

    name, own_names, discrete = "count", True, True

    def __init__(self, data: Dataset, clusters: int, prior: EffectPrior) -> None:
        self.clusters, self.columns, self.prior = clusters, data.columns, prior
        self.rows, d = max(data.total_weight, 2.0), len(data.columns)
        self.axes = {"count": Axis(data.columns, np.arange(d))}
        self.n_parameters = (2 * clusters + 1) * d
        weights = np.ones(len(data.index)) if data.weights is None else data.weights
        weights, y = ~np.isnan(data.values) * weights[:, None], np.nan_to_num(data.values)

        def average(values: Any) -> Floats:
            return np.asarray((weights * values).sum(axis=0) / weights.sum(axis=0))

        mean = np.maximum(average(y), 1e-3)
        relative_variance = average((y / mean - 1) ** 2) + 1e-12
        self.zeros = np.maximum(average(y == 0) / 2, _LEAST_EXCESS)
        self.centre, self.scale = (
            np.log(mean / (1 - self.zeros)),
            np.log1p(relative_variance) ** 0.5,
        )
        self.log_centre = average(np.log1p(y))
        self.log_scale = np.sqrt(average((np.log1p(y) - self.log_centre) ** 2)) + 1e-12
        self.large_share = float((y >= kernels.TABULATED).mean())
        self.template = np.zeros((clusters + 1, 3 * d))
        self.template[:-1, ::3], self.template[:-1, 1::3] = self.centre, self.zeros
        self.template[-1, ::3] = np.log(2 / relative_variance).clip(-3, 12)
        self.template[-1, 1] = prior.spread

    def kernels(self, use_prior: bool, missing: bool) -> Kernels:
        d, small = len(self.columns), kernels.TABULATED
        shapes = (self.clusters, 3 * d), (d, small), (1, TILE), (small,)
        given = self.centre, self.scale, self.zeros, self.rows, use_prior, self.prior
        return kernels.bind(kernels.Counts(*given, *map(np.zeros, shapes)))

    def cost(self, rows: int) -> float:
        each_row = 8 + 100 * self.large_share + 0.6 * self.clusters
        return len(self.columns) * (rows * each_row + 500 + 700 * self.clusters)

    def start_steps(self, use_prior: bool) -> int:
        return 3

    def features(self, xs: Floats) -> Floats:
        return np.nan_to_num((np.log1p(xs) - self.log_centre[:, None]) / self.log_scale[:, None])

    def summaries(self, thetas: Floats) -> Parameters:
        means = np.exp(thetas[:, :-1, ::3]) * (1 - thetas[:, :-1, 1::3])
        return {"count_means": (("cluster", "count"), means)}

    def parameters(self, thetas: Floats) -> Parameters:
        return self.summaries(thetas) | {
            "count_log_rates": (("cluster", "count"), thetas[:, :-1, ::3]),
            "count_excess_zeros": (("cluster", "count"), thetas[:, :-1, 1::3]),
            "count_dispersion": (("count",), np.exp(-thetas[:, -1, ::3])),
            "count_spread": ((), thetas[:, -1, 1]),
        }

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        moved = super().moved(thetas, steps)
        moved[:, :-1, 1::3] = np.abs(moved[:, :-1, 1::3]).clip(max=1 - 1e-12)
        moved[:, -1, ::3] += steps[:, -1, ::3]
        return moved

    def pack(self, values: dict[str, Floats], thetas: Floats) -> None:
        thetas[:, :-1, ::3] = values["count_log_rates"]
        thetas[:, :-1, 1::3] = values["count_excess_zeros"].clip(1e-300, 1 - 1e-12)
        thetas[:, -1, ::3] = -np.log(values["count_dispersion"])
        thetas[:, -1, 1] = values["count_spread"]

    def pymc_form(self, pm: Any, template: Floats) -> PyMCForm:
        import pytensor.tensor as pt
        from scipy.special import betaln

        dims, median = ("cluster", "count"), np.log(kernels.SHAPE_MEDIAN)
        shapes = pt.exp(pm.Normal("count_log_shape", median, kernels.SHAPE_SD, dims="count"))

        # The log-odds of an excess zero, with the density of a Beta.
        odds = pm.Flat("count_zero_log_odds", dims=dims)
        log_excess, log_rest = -pt.softplus(-odds), -pt.softplus(odds)
        a, b = self._zero_shapes
        pm.Potential("count_beta", (a * log_excess + b * log_rest - betaln(a, b)).sum())
        pm.Deterministic("count_excess_zeros", pt.exp(log_excess), dims=dims)
        pm.Deterministic("count_dispersion", 1 / shapes, dims="count")
        return self._counted(pm, shapes, log_excess, log_rest)

    def named_form(self, pm: Any, template: Floats) -> PyMCForm:
        median = -np.log(kernels.SHAPE_MEDIAN)
        dispersion = pm.LogNormal("count_dispersion", median, kernels.SHAPE_SD, dims="count")
        excess = pm.Beta("count_excess_zeros", *self._zero_shapes, dims=("cluster", "count"))
        return self._counted(pm, 1 / dispersion, pm.math.log(excess), pm.math.log(1 - excess))

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        shape, median = (count, self.clusters, len(self.columns)), -np.log(kernels.SHAPE_MEDIAN)
        spread, effects = self.prior.draw(shape, rng)
        return {
            "count_log_rates": self.centre + self.scale * effects,
            "count_excess_zeros": rng.beta(*self._zero_shapes, shape),
            "count_dispersion": rng.lognormal(median, kernels.SHAPE_SD, (count, shape[2])),
            "count_spread": spread,
        }

    @property
    def _zero_shapes(self) -> tuple[Floats, Floats]:
        return kernels.ZERO_ROWS * self.zeros, kernels.ZERO_ROWS * (1 - self.zeros)

    def _counted(self, pm: Any, shapes: Any, log_excess: Any, log_rest: Any) -> PyMCForm:
        """Declare the rates, given the shapes and the logs of z and of 1 - z."""
        import pytensor.tensor as pt

        dims, sd = ("cluster", "count"), pt.sqrt(self.prior.variance(pm, "count_spread"))
        rates = pt.exp(pm.Normal("count_log_rates", self.centre, sd * self.scale, dims=dims))
        pm.Deterministic("count_means", rates * pt.exp(log_rest), dims=dims)

        def log_densities(values: Floats) -> Any:
            law = pm.NegativeBinomial.dist(mu=rates, alpha=shapes)
            y = np.nan_to_num(values)[:, None].astype(np.int64)
            counted = log_rest + pm.logp(law, y)
            terms = pt.switch(y == 0, pt.logaddexp(log_excess, counted), counted)
            return (terms * ~np.isnan(values)[:, None]).sum(axis=2)

        return PyMCForm(log_densities)

    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        zeros = theta[:-1, 1::3]
        return {
            "count_log_rates": theta[:-1, ::3],
            "count_zero_log_odds": np.log(zeros) - np.log1p(-zeros),
            "count_log_shape": theta[-1, ::3],
            "count_spread": theta[-1, 1],
        }

    def tail_probabilities(self, x: Floats, theta: Floats, sizes: Floats) -> Floats:
        """The upper tail of the most surprising column, with Bonferroni's correction."""
        from scipy.special import betainc, expit

        tails = np.ones((self.clusters, x.shape[1]))
        for j, cells in enumerate(x):
            values, where = np.unique(np.nan_to_num(cells), return_inverse=True)
            share = expit(theta[:-1, 3 * j, None] - theta[-1, 3 * j])
            upper = betainc(np.maximum(values, 1), np.exp(theta[-1, 3 * j]), share)
            tails = np.minimum(tails, len(x) * np.where(values > 0, upper, 1.0)[:, where])
        return tails

    def checks(self, theta: Floats, tables: Replicates) -> list[Check]:
        return shapes_within("counts", tables, self.columns)

    def overfitting(self, use_prior: bool) -> tuple[float, bool]:
        return 2 * len(self.columns), not use_prior
