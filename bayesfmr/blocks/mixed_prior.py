"""The prior of the mixed family: that of each kind of column, in one record.

In a rating's or a count's own standard units, each cluster's effect is Normal(0, v). All columns of
a block share v, so that the data say how unlike the clusters are. Its law is
InverseGamma(shape, shape * spread).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bayesfmr.blocks.categorical.prior import CategoricalPrior
from bayesfmr.blocks.gaussian.prior import Prior
from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats


class EffectPrior(NamedTuple):
    spread: float  # 1 / E(1 / v), at which EM holds v
    shape: float

    def variance(self, pm: Any, name: str) -> Any:
        """Declare v in the open PyMC model."""
        return pm.InverseGamma(name, float(self.shape), float(self.shape * self.spread))

    def draw(self, shape: tuple[int, int, int], rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws of v, and the draws x clusters x columns effects."""
        variances = self.shape * self.spread / rng.gamma(self.shape, size=shape[0])
        return variances, rng.standard_normal(shape) * np.sqrt(variances)[:, None, None]


@dataclass(frozen=True, kw_only=True)
class MixedPrior(Prior):
    """The prior of `MixedMixture`: a `Prior`, with more fields for the other kinds of column.

    Parameters
    ----------
    probabilities, strength
        For categorical columns, as in `CategoricalPrior`.
    item_pooling, item_pooling_sd : float
        For categorical columns, the `pooling` and `pooling_sd` of `CategoricalPrior`.
    effect_spread, effect_shape : float
        For ordinal and count columns, the typical variance of the clusters' effects in a column's
        own standard units, and how firmly that is held.
    means, means_sd, similar, balance, spread, spread_shape, repulsion, pooling, pooling_sd
        For the weights and the numeric columns, as in `Prior`.
    volume_shape, simple, simple_pooling, pca_simple, pca_spread
        For the covariances of the numeric columns, as in `Prior`.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> model = bf.MixedMixture(2, prior=bf.MixedPrior(item_pooling=2))
    """

    probabilities: Any = None
    strength: float = CategoricalPrior.strength
    item_pooling: float = CategoricalPrior.pooling
    item_pooling_sd: float = CategoricalPrior.pooling_sd
    effect_spread: float = 0.5
    effect_shape: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "item_pooling", "item_pooling_sd", "effect_spread", "effect_shape":
            validate.above(name, getattr(self, name))
        object.__setattr__(self, "probabilities", self.items.probabilities)

    def stated(self) -> dict[str, set[int]]:
        return super().stated() | self.items.stated()

    def vague(self) -> Self:
        return replace(super().vague(), probabilities=None)

    @property
    def items(self) -> CategoricalPrior:
        return CategoricalPrior(
            probabilities=self.probabilities,
            strength=self.strength,
            pooling=self.item_pooling,
            pooling_sd=self.item_pooling_sd,
        )

    @property
    def effects(self) -> EffectPrior:
        return EffectPrior(float(self.effect_spread), float(self.effect_shape))

    def alternatives(self) -> dict[str, Self]:
        def scaled(times: float) -> Any:
            items = {"item_pooling": self.item_pooling / times, "item_pooling_sd": 0.25}
            return replace(self, effect_spread=self.effect_spread * times, **items)

        return super().alternatives() | {"unlike classes": scaled(4), "alike classes": scaled(0.25)}
