"""The prior of the Gaussian and Student-t families, and its scaling to the data."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesfmr.blocks.gaussian.layout import Hyperparameters, Structure
from bayesfmr.blocks.stated import by_name, frozen, frozen_means, on_columns
from bayesfmr.blocks.weights import WeightsPrior
from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats
from bayesfmr.data.columns import rounding_step
from bayesfmr.data.dataset import Dataset

_COPIES = 20_000  # of counted rows, among which ties show how they were rounded
LEAST_SD = 1e-5  # of a cluster, as a share of the column's
_UNLIKE: dict[str, Any] = {"pooling": 2.0, "pooling_sd": 0.5, "volume_shape": 2.0}
_UNLIKE |= {"simple": 0.0, "pca_simple": 0.0}
_ALIKE: dict[str, Any] = {"pooling": 50.0, "volume_shape": 50.0}
_PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "alike": {"similar": 0.95, **_ALIKE},
    "unlike": {"similar": 0.0, **_UNLIKE},
}


@dataclass(frozen=True, kw_only=True)
class Prior(WeightsPrior):
    r"""The prior of Gaussian and Student-t mixtures. It is scaled to the data.

    On standardised columns with correlation matrix :math:`C`, the means and precisions are

    .. math:: \mu_q \sim \text{Normal}(m, bC), \qquad
       \Lambda_q \sim \text{Wishart}(2c + d - 1, (2 c s_q V)^{-1}),

    where the centre :math:`m`, the spread :math:`b`, the pooling :math:`c`, the volumes
    :math:`s_q` and the scale :math:`V` have priors of their own. The manual's page on the prior
    gives them all. The defaults were chosen by simulation, and `preset` has two other sets.

    With `means`, or with a `balance` for each cluster, the prior says which cluster is which. The
    clusters then keep its order, and a label that has the wrong cluster's name counts as wrong.

    Parameters
    ----------
    means : array, DataFrame or mapping, optional
        Where you expect the clusters, as clusters x columns in the data's units, or as a mapping
        from a column's name to its mean in each cluster. None or NaN leaves a mean vague, and so
        does a column that is not named.
    means_sd : float, array, DataFrame or mapping, optional
        The standard deviations of those means: how unsure you are of them, and not how wide the
        clusters are. One number, one for each column, or one for each mean.
    similar, balance : float
        With probability `similar` the weights are Dirichlet(`balance`), or else Dirichlet(1). A
        list as `balance` gives each cluster's own Dirichlet count, and `similar` is then unused.
    spread, spread_shape : float
        How far apart the means lie, and how firmly that is held.
    repulsion : float
        How strongly two means avoid each other; 0 for not at all.
    pooling, pooling_sd : float
        The median of c, which is larger the more alike the covariances are, and the standard
        deviation of log(c - 1).
    volume_shape : float
        How alike the clusters' overall sizes are.
    simple : float
        For full covariances, the chance that the clusters share one shape in which the columns
        are uncorrelated. Use 0 if you know that they are correlated within clusters.
    simple_pooling : float
        The median of the pooling in that case.
    pca_simple : float
        For diagonal covariances after `pca`, the chance that the clusters are round in the
        original columns.
    pca_spread : float
        The factor on `spread` for diagonal covariances after `pca`.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> prior = bf.Prior(means={"height": [166, 180]}, means_sd=2, balance=[10, 20])
    >>> model = bf.GaussianMixture(2, prior=prior)
    """

    means: Any = None
    means_sd: Any = None
    spread: float = 1.15
    spread_shape: float = 1.5
    repulsion: float = 3.5
    pooling: float = 10.0
    pooling_sd: float = 1.5
    volume_shape: float = 6.0
    simple: float = 0.3
    simple_pooling: float = 300.0
    pca_simple: float = 0.9
    pca_spread: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "spread", "spread_shape", "pooling_sd", "pca_spread":
            validate.above(name, getattr(self, name))
        for name in "pooling", "volume_shape", "simple_pooling":
            validate.above(name, getattr(self, name), 1.0)
        validate.above("repulsion", self.repulsion, inclusive=True)
        for name in "simple", "pca_simple":
            if (chance := validate.above(name, getattr(self, name), inclusive=True)) > 1:
                raise ValueError(f"{name} is a probability, so at most 1; got {chance!r}")
        both = frozen_means(self.means, self.means_sd)
        for name, value in zip(("means", "means_sd"), both, strict=True):
            object.__setattr__(self, name, value)

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """Give one of the named sets of the twelve settings.

        Parameters
        ----------
        name : {"default", "alike", "unlike"}
            "alike" expects clusters of much the same size and shape. "unlike" expects any sizes,
            and covariances that have little in common.
        **changes
            Any fields to set besides, such as `means`.

        Returns
        -------
        Prior

        Examples
        --------
        >>> bf.Prior.preset("unlike").similar
        0.0
        """
        return cls(**_PRESETS[validate.one_of("name", name, _PRESETS)] | changes)

    def stated(self) -> dict[str, set[int]]:
        if self.means is None:
            return super().stated()
        each = (by_name(self.means) or {None: self.means}).values()
        return super().stated() | {"means": set(map(len, each))}

    def vague(self) -> Self:
        return replace(super().vague(), means=None, means_sd=None)

    def on_columns(self, columns: Sequence[Hashable], clusters: int) -> Self:
        """With any means under the names of the numeric columns in use, which it checks."""
        if self.means is None:
            return self
        means, sds = (on_columns(one, columns, clusters).T for one in (self.means, self.means_sd))
        return replace(
            self,
            means=dict(zip(columns, frozen(means), strict=True)),
            means_sd=dict(zip(columns, frozen(sds), strict=True)),
        )

    def alternatives(self) -> dict[str, Self]:
        return super().alternatives() | {
            "closer means": replace(self, spread=self.spread / 4, repulsion=0.0),
            "farther means": replace(self, spread=self.spread * 4),
            "unlike covariances": replace(self, **_UNLIKE),
            "alike covariances": replace(self, **_ALIKE),
            "no simple structure": replace(self, simple=0.0, pca_simple=0.0),
        }

    def hyperparameters(
        self,
        rows: float,
        clusters: int,
        scaling: "Units",
        shape: Floats,
        structure: Structure,
        learn_covariances: bool,
        within: Floats | None = None,
    ) -> Hyperparameters:
        """The prior on standardised columns whose correlation matrix is `shape`.

        For principal components, `within` is their `Dataset.within_shares`.
        How it scales with the rows, columns and clusters was chosen by simulation.
        """
        d, least_sd, metric = len(shape), scaling.least_sd, np.linalg.inv(shape)
        crowding, scale_dof = (2.0 if clusters > 2 else 1.0), float(d if structure.dense else 1)
        simple, spread = 0.0, self.spread
        if learn_covariances and d > 1 and not (structure.tied or structure.spherical):
            if structure.dense:
                simple = self.simple
            elif within is not None:
                simple, spread = self.pca_simple, self.spread * self.pca_spread
        # What the simple structure saves in parameters grows with d. Unless its pooling is held
        # more firmly too, it wins with a low one on correlated clusters, and overrates their gap.
        simple_sd, logs = np.sqrt(2 / d), np.zeros(d) if within is None else np.log(within)
        hyper = Hyperparameters(
            tied=structure.tied,
            copies=d if structure.spherical else 1,
            learn_covariances=learn_covariances,
            use_prior=True,
            ceiling=1 / (np.full(d, least_sd.max()) if structure.spherical else least_sd),
            metric=(metric + metric.T) / 2,
            metric_log_det=float(np.linalg.slogdet(metric)[1]),
            spread_shape=float(self.spread_shape * (np.clip(rows, 50, 2000) / 200) ** 0.75),
            spread_scale=float(spread * crowding**2 / d**0.85),
            repulsion=float(self.repulsion * crowding / d**2),
            pooling=float(self.pooling),
            pooling_sd=float(self.pooling_sd),
            volume_shape=float(self.volume_shape * crowding),
            scale_dof=scale_dof,
            scale_rate=2 * scale_dof,
            simple=float(simple),
            simple_pooling=float(self.simple_pooling),
            simple_sd=float(simple_sd),
            simple_copies=1 if within is None else d,
            simple_shape=np.exp(logs - logs.mean()),
            simple_constant=0.0,
            stated_means=np.empty((0, d)),
            stated_precisions=np.empty((0, d)),
        )
        return hyper._replace(simple_constant=_simple_constant(hyper, structure.dense))


def _simple_constant(hyper: Hyperparameters, dense: bool) -> float:
    d, shape = len(hyper.metric), hyper.scale_dof / 2
    each = shape * math.log(hyper.scale_rate / 2) - math.lgamma(shape)
    general = d * each + shape * hyper.metric_log_det
    if dense:
        general += sum(math.lgamma(shape) - math.lgamma(shape - j / 2) for j in range(d))
        general -= d * (d - 1) / 4 * math.log(math.pi)
    return float(
        d // hyper.simple_copies * each - general + math.log(hyper.pooling_sd / hyper.simple_sd)
    )


@dataclass(frozen=True)
class Units:
    """The kernels work on (values - centre) / scale."""

    centre: Floats
    scale: Floats
    steps: Floats  # to which each column is rounded, in the data's units

    @classmethod
    def of(cls, data: Dataset, common: bool) -> "Units":
        """A `common` scale keeps spheres spheres."""
        centre, scale = np.empty((2, len(data.columns)))
        for j, column in enumerate(data.values.T):
            seen = ~np.isnan(column)
            values = column[seen]
            weights = np.ones(values.size) if data.weights is None else data.weights[seen]
            centre[j] = (weights * values).sum() / (total := weights.sum())
            scale[j] = math.sqrt((weights * (values - centre[j]) ** 2).sum() / total)
        if common:
            scale[:] = np.sqrt(np.mean(scale**2))
        values = data.values if data.counts is None else data.values[data.copies(_COPIES)]
        return cls(centre, scale, np.array([rounding_step(column) for column in values.T]))

    @property
    def least_sd(self) -> Floats:
        """Half a step: a narrower Gaussian would gain likelihood by sitting on a grid point."""
        return np.maximum(0.5 * self.steps / self.scale, LEAST_SD)


def correlation(x: Floats, weights: Floats | None) -> Floats:
    """Of standardised columns. Missing cells shrink it, which keeps it positive definite."""
    filled = np.nan_to_num(x) if np.isnan(x).any() else x
    if weights is not None:
        filled = filled * np.sqrt(weights / weights.mean())
    matrix = filled @ filled.T / x.shape[1]
    np.fill_diagonal(matrix, 1.0 + 1e-9)
    return matrix
