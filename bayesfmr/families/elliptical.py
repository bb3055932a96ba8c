"""The Gaussian and Student-t mixtures as users describe them."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesfmr.blocks.gaussian.block import GaussianBlock
from bayesfmr.blocks.gaussian.layout import STRUCTURES
from bayesfmr.blocks.gaussian.naming import known_covariances
from bayesfmr.blocks.gaussian.power import PowerBlock
from bayesfmr.blocks.gaussian.prior import Prior
from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import spread_out, streams
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.power import Power
from bayesfmr.data.prepare import Kind
from bayesfmr.engines.layout import Part
from bayesfmr.families.mixture import BlockMixture
from bayesfmr.inference.em import EM
from bayesfmr.inference.search import refit

# The powers and a rough fit take turns. More rounds or a better fit seldom move a power.
_POWER_ROUNDS, _POWER_EM, _POWER_ROWS = 2, EM(max_iter=30, tol=1e-4), 5_000
_STRONGEST_POWER = 5.0  # beyond it, ordinary columns overflow


def _frozen(values: Any) -> Any:
    return tuple(map(_frozen, values)) if isinstance(values, list) else values


@dataclass(frozen=True)
class _Elliptical(BlockMixture):
    kind: ClassVar[Kind] = "numeric"

    n_clusters: int
    covariance: str = "full"
    _: KW_ONLY
    weights: Any = None
    covariances: Any = None
    noise: bool = False
    transform: Any = None
    components: int = 1

    def _validate(self, prior: Any) -> None:
        clusters = validate.count("n_clusters", self.n_clusters, most=limits.CLUSTERS)
        object.__setattr__(self, "n_clusters", clusters)
        validate.one_of("covariance", self.covariance, STRUCTURES)
        self._check_noise()
        if prior is not None and not isinstance(prior, Prior):
            raise TypeError(f"prior must be a bayesfmr.Prior; got {prior!r}")
        if self.weights is not None:
            weights = np.asarray(self.weights, dtype=float)
            if (
                weights.shape != (clusters,)
                or weights.min() <= 0
                or not abs(weights.sum() - 1) < 1e-3
            ):
                raise ValueError(
                    f"weights must be {clusters} positive numbers that sum to 1; "
                    f"got {self.weights!r}"
                )
            object.__setattr__(self, "weights", tuple((weights / weights.sum()).tolist()))
        if self.covariances is not None:
            known = np.asarray(self.covariances, dtype=float).tolist()
            object.__setattr__(self, "covariances", _frozen(known))
        self._check_components()
        self._check_transform()
        if self.components > 1 and (self.weights or self.covariances is not None):
            raise ValueError("known weights or covariances need components=1")
        self._check_prior()
        if self.transform is not None and prior is not None and prior.means is not None:
            raise ValueError(
                "the prior's means are in the data's units, which a power transform changes: "
                "transform the columns yourself, and state the means on that scale"
            )

    def _check_transform(self) -> None:
        if self.transform is None:
            return
        if isinstance(self.transform, str):
            validate.one_of("transform", self.transform, ("power",))
        else:
            powers = np.asarray(self.transform)
            numbers = powers.ndim == 1 and powers.size and powers.dtype.kind in "iuf"
            if not (numbers and (np.abs(powers) <= _STRONGEST_POWER).all()):
                raise ValueError(
                    f'transform must be "power", or a power from -{_STRONGEST_POWER:g} to '
                    f"{_STRONGEST_POWER:g} for each column; got {self.transform!r}"
                )
            object.__setattr__(self, "transform", tuple(map(float, powers)))
        if self.covariances is not None:
            raise ValueError("known covariances are in the data's units: leave transform out")

    def _power(self, training: Dataset) -> Power:
        """Fitted powers make each column Gaussian within the clusters, not as a whole."""
        values, weights = training.values, training.weights
        if self.transform != "power":
            if len(self.transform) != len(training.columns):
                raise ValueError(
                    f"transform has {len(self.transform)} power(s) for the "
                    f"{len(training.columns)} column(s) in use"
                )
            return Power.given(values, self.transform)
        weights = np.ones(len(values)) if weights is None else weights
        power, rows = Power.fit(values, weights[None]), spread_out(len(values), _POWER_ROWS)
        for _ in range(_POWER_ROUNDS):
            engine = replace(self, transform=tuple(power.powers)).engine(training)
            sample = np.ascontiguousarray(engine.x[:, rows])
            thetas = refit(engine, sample[None], _POWER_EM, streams(0, "powers", 1)).thetas
            memberships = np.nan_to_num(engine.score(engine.x[None], thetas).memberships[0])
            power = Power.fit(values, memberships * weights)
        return power

    def _parts(self, training: Dataset, prior: Prior | None, df: float | str | None) -> list[Part]:
        clusters, structure = self.n_clusters, STRUCTURES[self.covariance]

        power = self.transform and self._power(training)
        prior = (prior or Prior()).on_columns(training.columns, clusters)

        def block(data: Dataset) -> GaussianBlock:
            known, order = self.covariances, [*map(training.columns.index, data.columns)]
            if power:
                own = Power(tuple(power.curves[j] for j in order))
                return PowerBlock(data, own, clusters, structure, prior, df)
            if known is not None:
                known = known_covariances(known, structure, clusters, len(order))
                known = known[:, order][:, :, order]
            return GaussianBlock(data, clusters, structure, prior, df, known)

        return [(range(len(training.columns)), block)]

    def other_priors(self) -> dict[str, Prior]:
        return (getattr(self, "prior", None) or Prior()).alternatives()

    def _describe(self, family: str) -> str:
        spread = "known" if self.covariances is not None else self.covariance
        known = ", known weights" if self.weights is not None else ""
        plural = "s" if self.n_clusters > 1 else ""
        rest = self._describe_components() + (", after a power transform" if self.transform else "")
        rest += self._describe_noise() + self._describe_prior()
        return f"{self.n_clusters} {family} cluster{plural}, {spread} covariances{known}{rest}"


@dataclass(frozen=True)
class GaussianMixture(_Elliptical):
    r"""A mixture of Gaussian clusters.

    .. math:: p(x) = \sum_{q=1}^{Q} \pi_q \, \text{Normal}(x \mid \mu_q, \Sigma_q)

    A model is an immutable description, and holds no data.

    Parameters
    ----------
    n_clusters : int
        The number of clusters, Q.
    covariance : str
        "full", "diag" or "spherical" gives each cluster its own covariance of that form. "tied",
        "tied-diag" or "tied-spherical" gives one that they share.
    prior : Prior, optional
        The prior, if not the default.
    weights : array of Q, optional
        The weights, if they are known.
    covariances : array, optional
        The covariances, if they are known: Q x d x d, or one d x d for all, in the data's units.
        The compact form of the structure also serves, such as Q x d variances for "diag".
    noise : bool
        Add a uniform background component, whose rows get no label.
    transform : "power" or sequence of float, optional
        "power" fits a Box-Cox transform to each column, or a Yeo-Johnson one if it has negative
        values. A sequence gives the powers. Results stay in the data's units.
    components : int
        Fit this many times `n_clusters` components, and join those that overlap most.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> model = bf.GaussianMixture(3, covariance="tied")
    >>> model.fit(data, seed=0).means.shape
    (3, 4)
    """

    prior: Prior | None = None

    def __post_init__(self) -> None:
        self._validate(self.prior)

    def parts(self, training: Dataset) -> list[Part]:
        return self._parts(training, self.prior, None)

    def describe(self) -> str:
        return self._describe("Gaussian")


@dataclass(frozen=True)
class StudentTMixture(_Elliptical):
    r"""A mixture of Student-t clusters, for measurements with heavy tails.

    .. math:: p(x) = \sum_{q=1}^{Q} \pi_q \, t_\nu(x \mid \mu_q, \Sigma_q)

    Wherever its covariances are given or reported, they are the scale matrices :math:`\Sigma_q`.

    Parameters
    ----------
    n_clusters : int
        The number of clusters, Q.
    df : float or "estimate"
        The degrees of freedom that all clusters share, at least 1. Fewer give heavier tails.
    covariance, prior, weights, covariances, noise, transform, components
        These are as in `GaussianMixture`.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> model = bf.StudentTMixture(3, df=4)
    >>> model.fit(data, seed=0).covariances.shape
    (3, 4, 4)
    """

    df: float | str = 4
    prior: Prior | None = None

    def __post_init__(self) -> None:
        self._validate(self.prior)
        if self.df != "estimate":
            validate.above('df (or "estimate")', self.df, 1.0, inclusive=True)

    def parts(self, training: Dataset) -> list[Part]:
        return self._parts(training, self.prior, self.df)

    def describe(self) -> str:
        df = "estimated df" if self.df == "estimate" else f"df {self.df:g}"
        return self._describe(f"Student-t ({df})")
