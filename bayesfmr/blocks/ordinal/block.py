"""Ordinal items: each class shifts an item's answers up or down its scale."""

from typing import Any

import numpy as np

from bayesfmr.blocks.block import Axis, Parameters, PyMCForm
from bayesfmr.blocks.categorical.block import CategoricalBlock
from bayesfmr.blocks.categorical.prior import CategoricalPrior, declare_dirichlets, draw_dirichlets
from bayesfmr.blocks.checks import Check, Replicates
from bayesfmr.blocks.discrete_checks import shapes_within
from bayesfmr.blocks.kernels import Kernels
from bayesfmr.blocks.mixed_prior import EffectPrior
from bayesfmr.blocks.ordinal import kernels
from bayesfmr.core.arrays import Floats
from bayesfmr.data.dataset import Dataset

_LEAST_SD = 0.5  # in levels; less would let the prior expect huge effects on a rare answer


class OrdinalBlock(CategoricalBlock):
    """The adjacent-category logit model, which costs a class one parameter for each item."""

    name, checks_dependence = "ordinal", False

    def __init__(self, data: Dataset, clusters: int, prior: EffectPrior, alone: bool) -> None:
        super().__init__(data, clusters, CategoricalPrior(), alone)
        self.effects, d = prior, len(self.sizes)
        self.axes = {
            "rating": Axis(data.columns, np.arange(d)),
            "rating_level": Axis(self.labels, self.item),
        }
        self.feature_columns = None
        self.n_parameters = int((clusters - 1) * d + (self.sizes - 1).sum())
        self.centre = self._by_item(self.rates * self.level)
        offsets = self.level - self.centre[self.item]
        self.scale = np.maximum(np.sqrt(self._by_item(self.rates * offsets**2)), _LEAST_SD)
        self.scores = offsets / self.scale[self.item]
        self.template = np.zeros((clusters + 1, len(self.rates) + 1))
        self.template[-1] = [*self.rates, prior.spread]

    def kernels(self, use_prior: bool, missing: bool) -> Kernels:
        scratch = np.empty((self.clusters, len(self.rates))), np.empty(len(self.rates))
        given = self.edges, self.rates, self.scores, use_prior, self.effects
        return kernels.bind(kernels.Ratings(*given, *scratch))

    def cost(self, rows: int) -> float:
        return super().cost(rows) + 60.0 * self.clusters * len(self.rates)

    def start_steps(self, use_prior: bool) -> int:
        return 3

    def features(self, xs: Floats) -> Floats:
        return np.nan_to_num((xs - self.centre[:, None]) / self.scale[:, None])

    def summaries(self, thetas: Floats) -> Parameters:
        slopes, baseline = thetas[:, :-1, self.item], thetas[:, -1:, :-1]
        tilted = baseline * np.exp(slopes * self.scores)
        chances = tilted / self._by_item(tilted)[..., self.item]
        return {"rating_probabilities": (("cluster", "rating_level"), chances)}

    def parameters(self, thetas: Floats) -> Parameters:
        return self.summaries(thetas) | {
            "rating_slopes": (("cluster", "rating"), thetas[:, :-1, : len(self.sizes)]),
            "rating_baseline": (("rating_level",), thetas[:, -1, :-1]),
            "rating_spread": ((), thetas[:, -1, -1]),
        }

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        moved = thetas + steps
        moved[:, -1, :-1], moved[:, -1, -1] = self._chances(moved[:, -1, :-1]), thetas[:, -1, -1]
        return moved

    def pack(self, values: dict[str, Floats], thetas: Floats) -> None:
        thetas[:, :-1, : len(self.sizes)] = values["rating_slopes"]
        thetas[:, -1, :-1] = np.maximum(values["rating_baseline"], 1e-300)
        thetas[:, -1, -1] = values["rating_spread"]

    def pymc_form(self, pm: Any, template: Floats) -> PyMCForm:
        import pytensor.tensor as pt
        from scipy.special import gammaln

        item, level = self.item, self.level
        same_item = (item[:, None] == item).astype(float)
        pm.modelcontext(None).add_coord("rating_contrast", np.array(self.labels)[level > 0])

        # Each level's log-odds against its item's first, with the density of a Dirichlet.
        logits = pm.Flat("rating_log_odds", dims="rating_contrast") @ np.eye(len(level))[level > 0]
        baseline = logits - pt.log(pt.exp(logits) @ same_item)
        shapes = kernels.BASELINE_ROWS * self.rates
        constant = len(self.sizes) * gammaln(kernels.BASELINE_ROWS) - gammaln(shapes).sum()
        pm.Potential("rating_dirichlet", (shapes * baseline).sum() + constant)
        pm.Deterministic("rating_baseline", pt.exp(baseline), dims="rating_level")
        return self._tilted(pm, baseline)

    def named_form(self, pm: Any, template: Floats) -> PyMCForm:
        shapes, levels = kernels.BASELINE_ROWS * self.rates, (self.item, self.level)
        own = declare_dirichlets("rating_baseline", shapes, self.rates, *levels, ("rating_level",))
        return self._tilted(pm, pm.math.log(own))

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        spread, slopes = self.effects.draw((count, self.clusters, len(self.sizes)), rng)
        shapes = np.tile(kernels.BASELINE_ROWS * self.rates, (count, 1))
        baseline = draw_dirichlets(shapes, self.item, rng)
        return {"rating_slopes": slopes, "rating_baseline": baseline, "rating_spread": spread}

    def _tilted(self, pm: Any, baseline: Any) -> PyMCForm:
        """Declare the slopes, given the logs of the baseline."""
        import pytensor.tensor as pt

        item, level = self.item, self.level
        same_item = (item[:, None] == item).astype(float)
        sd = pt.sqrt(self.effects.variance(pm, "rating_spread"))
        slopes = pm.Normal("rating_slopes", 0.0, sd, dims=("cluster", "rating"))
        tilted = baseline + slopes[:, item] * self.scores
        logs = tilted - pt.log(pt.exp(tilted) @ same_item)
        pm.Deterministic("rating_probabilities", pt.exp(logs), dims=("cluster", "rating_level"))
        return PyMCForm(lambda values: (values[:, item] == level).astype(float) @ logs.T)

    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        logs = np.log(theta[-1, :-1])
        return {
            "rating_log_odds": (logs - logs[self.edges[self.item]])[self.level > 0],
            "rating_slopes": theta[:-1, : len(self.sizes)],
            "rating_spread": theta[-1, -1],
        }

    def checks(self, theta: Floats, tables: Replicates) -> list[Check]:
        return shapes_within("ratings", tables, self.items)

    def overfitting(self, use_prior: bool) -> tuple[float, bool]:
        return len(self.sizes), not use_prior
