"""The latent class model as users describe it."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayesfmr.blocks.categorical.block import CategoricalBlock
from bayesfmr.blocks.categorical.prior import CategoricalPrior
from bayesfmr.core import limits, validate
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Kind
from bayesfmr.engines.layout import Part
from bayesfmr.families.mixture import BlockMixture


@dataclass(frozen=True)
class CategoricalMixture(BlockMixture):
    r"""Latent classes, within each of which the items are independent.

    .. math:: p(x) = \sum_{q=1}^{Q} \pi_q \prod_{j=1}^{d} p_{qj}(x_j)

    Every column is a binary or categorical item, and its cells may be text.

    Parameters
    ----------
    n_clusters : int
        The number of classes, Q.
    prior : CategoricalPrior, optional
        The prior, if not the default.
    components : int
        Fit this many times `n_clusters` classes, and join those that overlap most.

    Examples
    --------
    >>> import numpy as np, bayesfmr as bf
    >>> chances = np.repeat([[0.9], [0.1]], [140, 60], axis=0)
    >>> data = np.where(np.random.default_rng(0).random((200, 6)) < chances, "yes", "no")
    >>> bf.CategoricalMixture(2).fit(data, seed=0).weights.round(1).tolist()
    [0.7, 0.3]
    """

    kind: ClassVar[Kind] = "categorical"

    n_clusters: int
    prior: CategoricalPrior | None = None
    _: KW_ONLY
    components: int = 1

    def __post_init__(self) -> None:
        clusters = validate.count("n_clusters", self.n_clusters, most=limits.CLUSTERS)
        object.__setattr__(self, "n_clusters", clusters)
        self._check_components()
        if self.prior is not None and not isinstance(self.prior, CategoricalPrior):
            raise TypeError(f"prior must be a bayesfmr.CategoricalPrior; got {self.prior!r}")
        self._check_prior()

    def parts(self, training: Dataset) -> list[Part]:
        prior, every = self.prior or CategoricalPrior(), range(len(training.columns))
        return [(every, lambda items: CategoricalBlock(items, self.n_clusters, prior))]

    def other_priors(self) -> dict[str, CategoricalPrior]:
        return (self.prior or CategoricalPrior()).alternatives()

    def describe(self) -> str:
        plural = "es" if self.n_clusters > 1 else ""
        rest = self._describe_components() + self._describe_prior()
        return f"{self.n_clusters} latent class{plural}{rest}"
