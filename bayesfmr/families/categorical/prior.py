"""The prior of the categorical family."""

from dataclasses import dataclass

from bayesfmr import validate


@dataclass(frozen=True)
class CategoricalPrior:
    """Weights ~ Dirichlet(balance). In each class, an item's probabilities ~ Dirichlet(c r).

    r holds the item's overall rates in the data. One c serves all items, so that the data say how
    unlike the classes are: log c ~ Normal(log pooling, pooling_sd).
    """

    balance: float = 4.0
    pooling: float = 4.0
    pooling_sd: float = 1.0

    def __post_init__(self) -> None:
        validate.above("balance", self.balance, 1.0, inclusive=True)
        validate.above("pooling", self.pooling)
        validate.above("pooling_sd", self.pooling_sd)
