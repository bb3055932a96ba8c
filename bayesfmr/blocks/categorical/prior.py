"""The prior of the categorical family."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesfmr.blocks.weights import WeightsPrior
from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, Ints

_LEAST = 1e-30  # a small shape can give a Gamma draw_dirichlets of exactly 0


@dataclass(frozen=True, kw_only=True)
class CategoricalPrior(WeightsPrior):
    r"""The prior of latent classes.

    In class :math:`q`, the probabilities of item :math:`j` are

    .. math:: p_{qj} \sim \text{Dirichlet}(c \, r_j),

    where :math:`r_j` holds the item's overall rates in the data. One log-normal :math:`c` serves
    all the items, so that the data say how unlike the classes are.

    Parameters
    ----------
    similar, balance : float
        With probability `similar` the weights are Dirichlet(`balance`), or else Dirichlet(1).
    pooling, pooling_sd : float
        The median of c, and the standard deviation of its logarithm.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> model = bf.CategoricalMixture(2, prior=bf.CategoricalPrior(pooling=2))
    """

    pooling: float = 4.0
    pooling_sd: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.above("pooling", self.pooling)
        validate.above("pooling_sd", self.pooling_sd)

    def alternatives(self) -> dict[str, Self]:
        return super().alternatives() | {
            "unlike classes": replace(self, pooling=self.pooling / 4, pooling_sd=0.25),
            "alike classes": replace(self, pooling=self.pooling * 4, pooling_sd=0.25),
        }


def draw_dirichlets(shapes: Floats, item: Ints, rng: np.random.Generator) -> Floats:
    """One for each item, with the items' levels end to end on the last axis."""
    gammas = np.maximum(rng.gamma(shapes), _LEAST)
    return np.asarray(gammas / (gammas @ (item[:, None] == item)))


def declare_dirichlets(
    name: str, shapes: Any, start: Floats, item: Ints, level: Ints, dims: tuple[str, ...]
) -> Any:
    """The PyMC variable. It is sampled as each level's log-odds against its item's first."""
    import pytensor.tensor as pt

    from bayesfmr.blocks.pymc_variables import Bijection, variable

    same, others = (item[:, None] == item).astype(float), np.eye(len(level))[level > 0]
    contrasts = (others - others @ same * (level == 0)).T

    def logs(log_odds: Any) -> Any:
        logits = log_odds @ others
        return logits - pt.log(pt.exp(logits) @ same)

    def log_density(value: Any, shapes: Any) -> Any:
        constant = (level == 0) * pt.gammaln(shapes @ same) - pt.gammaln(shapes)
        return (constant + (shapes - 1) * pt.log(value)).sum()

    transform = Bijection(
        lambda value: pt.log(value) @ contrasts, lambda u: pt.exp(logs(u)), lambda u: logs(u).sum()
    )
    return variable(
        name,
        [shapes],
        log_density,
        lambda rng, shapes: draw_dirichlets(np.broadcast_to(shapes, start.shape), item, rng),
        start,
        dims,
        transform,
    )
