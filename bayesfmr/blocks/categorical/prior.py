"""The prior of the categorical family."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesfmr.blocks.stated import frozen_probabilities, numbers
from bayesfmr.blocks.weights import WeightsPrior
from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import listing

_LEAST = 1e-30  # a small shape can give a Gamma draw of exactly 0


@dataclass(frozen=True, kw_only=True)
class CategoricalPrior(WeightsPrior):
    r"""The prior of latent classes.

    In class :math:`q`, the probabilities of item :math:`j` are

    .. math:: p_{qj} \sim \text{Dirichlet}(c \, r_j),

    where :math:`r_j` holds the item's overall rates in the data. One log-normal :math:`c` serves
    all the items, so that the data say how unlike the classes are.

    Parameters
    ----------
    probabilities : mapping, optional
        What you expect each class to answer, as in `{"smokes": {"yes": [0.1, 0.6]}}`. The levels
        that are not named share the rest by their overall rates. None leaves a class vague. The
        classes then keep this order, and a label with the wrong class's name counts as wrong.
    strength : float
        How many rows of each class those probabilities are worth.
    similar, balance : float
        With probability `similar` the weights are Dirichlet(`balance`), or else Dirichlet(1). A
        list as `balance` gives each class's own Dirichlet count, and `similar` is then unused.
    pooling, pooling_sd : float
        The median of c, and the standard deviation of its logarithm.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> model = bf.CategoricalMixture(2, prior=bf.CategoricalPrior(pooling=2))
    """

    probabilities: Any = None
    strength: float = 10.0
    pooling: float = 4.0
    pooling_sd: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.above("pooling", self.pooling)
        validate.above("pooling_sd", self.pooling_sd)
        validate.above("strength", self.strength)
        object.__setattr__(self, "probabilities", frozen_probabilities(self.probabilities))

    def stated(self) -> dict[str, set[int]]:
        sizes = {len(each) for _, levels in self.probabilities or () for _, each in levels}
        return super().stated() | ({"probabilities": sizes} if sizes else {})

    def vague(self) -> Self:
        return replace(super().vague(), probabilities=None)

    def shapes(self, item: Hashable, levels: Sequence[Any], rates: Floats) -> Floats | None:
        """Q x levels: the item's Dirichlet in each class, with 0 in a class that is left vague."""
        if (given := dict(self.probabilities or ()).get(item)) is None:
            return None
        chances, texts = np.full((len(given[0][1]), len(levels)), np.nan), [*map(text, levels)]
        for level, each in given:
            if level not in levels and text(level) not in texts:
                raise ValueError(
                    f"the prior names the level {level!r} of {item!r}, and the data have only "
                    f"{listing(levels, 10)}"
                )
            place = levels.index(level) if level in levels else texts.index(text(level))
            chances[:, place] = numbers("probabilities", each)
        free, rest = np.isnan(chances), 1 - np.nansum(chances, axis=1, keepdims=True)
        if np.where(free.any(axis=1), rest[:, 0] < 1e-9, abs(rest[:, 0]) > 0.02).any():
            raise ValueError(
                f"in each class, the probabilities of {item!r} must sum to 1, or to less if some "
                f"of its levels ({listing(levels, 10)}) are left out"
            )
        shares = free * rates / ((free * rates).sum(axis=1, keepdims=True) + 1e-300)
        return self.strength * np.where(free, rest * shares, chances) * ~free.all(axis=1)[:, None]

    def alternatives(self) -> dict[str, Self]:
        return super().alternatives() | {
            "unlike classes": replace(self, pooling=self.pooling / 4, pooling_sd=0.25),
            "alike classes": replace(self, pooling=self.pooling * 4, pooling_sd=0.25),
        }


def text(level: object) -> str:
    """A missing cell turns a column of whole numbers into floats, which should not show."""
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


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
