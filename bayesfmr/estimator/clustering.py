"""`cluster` as an estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from bayesfmr.api.analyse import cluster
from bayesfmr.api.result import Result
from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.estimator.inputs import per_row, seed_of, validated
from bayesfmr.families.catalogue import FAMILIES
from bayesfmr.families.mixture import Mixture
from bayesfmr.methods.options import KEYWORDS, takes_options

# A pipeline has its own steps and switches for these.
_LEFT_OUT: tuple[str, ...] = (
    "pca",
    "standardise",
    "transform",
    "progress",
    "scheduler",
    "counts",
    "survey_weights",
)
_LEFT_OUT += ("strata", "psu")
_DEFAULT_MODEL = "gaussian", "full", False
_SHARED = [name for name in KEYWORDS if name not in _LEFT_OUT]


class FMRClustering(ClusterMixin, BaseEstimator):
    """`cluster` as a scikit-learn estimator, which labels a row -1 where it abstains.

    Parameters
    ----------
    n_clusters : int
        The number of clusters.
    alpha : float
        The bound on the expected share of wrong labels among those given.
    method : str, optional
        As in `bayesfmr.cluster`. With no method and the default family and covariance and no
        noise, it is "bayes" where that model fits and "robust" where it does not.
    family : str
        "gaussian", "student-t", "categorical" or "mixed".
    covariance, df, noise
        As in `GaussianMixture` and `StudentTMixture`.
    model : mixture, optional
        Any bayesfmr model, in place of `n_clusters`, `family`, `covariance`, `df` and `noise`.
    random_state : int, RandomState or None
        The seed.
    confidence, per_cluster, max_error
        The options of the rule, as in `bayesfmr.cluster`.
    sampler, draws, chains, n_bootstrap, missing, em, checks, n_jobs
        The options of the computation, as in `bayesfmr.cluster`.

    Attributes
    ----------
    labels_, selected_, memberships_, estimated_fmr_
        Those of the result.
    result_ : Result
        The whole result, with its warnings, plots and report.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> X = load_iris().data
    >>> clustering = bf.FMRClustering(3, alpha=0.01, method="bayes", random_state=0).fit(X)
    >>> sorted(set(clustering.labels_.tolist()))
    [-1, 0, 1, 2]
    """

    @takes_options(*_SHARED)
    def __init__(
        self,
        n_clusters: int = 2,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        family: str = "gaussian",
        covariance: str = "full",
        df: float | str = 4,
        noise: bool = False,
        model: Mixture | None = None,
        random_state: Any = None,
        **options: Any,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.method = method
        self.family = family
        self.covariance = covariance
        self.df = df
        self.noise = noise
        self.model = model
        self.random_state = random_state
        for name, value in options.items():
            setattr(self, name, value)

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, survey_weights: Any = None
    ) -> Self:
        """Cluster the rows of `X`.

        Parameters
        ----------
        X : array or DataFrame
            A row for each observation.
        y : ignored
        sample_weight : array, optional
            How often each row occurs, as `counts` in `bayesfmr.cluster`.
        survey_weights : array, optional
            Sampling weights, as in `bayesfmr.cluster`.

        Returns
        -------
        self

        Examples
        --------
        >>> clustering.fit(X).memberships_.shape
        (150, 3)
        """
        model: Mixture | int | None = self.model
        if model is None and (self.family, self.covariance, self.noise) == _DEFAULT_MODEL:
            model = validate.count("n_clusters", self.n_clusters)
        elif model is not None and self.noise and not getattr(model, "noise", False):
            raise ValueError("noise=True cannot change a given model: give the model noise=True")
        elif model is None:
            family = FAMILIES[validate.one_of("family", self.family, FAMILIES)]
            model = family.model(
                self.n_clusters, covariance=self.covariance, df=self.df, noise=self.noise
            )
        options = {name: getattr(self, name) for name in ("alpha", "method", *_SHARED)}
        for name, weights in ("counts", sample_weight), ("survey_weights", survey_weights):
            options[name] = per_row(name, weights, X)
        result = cluster(
            self._validated(X, reset=True), model, seed=seed_of(self.random_state), **options
        )
        self.result_: Result = result
        self.labels_ = result.labels
        self.selected_ = result.selected.copy()
        self.memberships_ = result.memberships.copy()
        self.estimated_fmr_ = result.estimated_fmr
        return self

    def predict(self, X: Any) -> Ints:
        """Label a batch. The bound is over the batch, so a row's label depends on the others.

        Parameters
        ----------
        X : array or DataFrame
            Rows with the fitted columns.

        Returns
        -------
        array of int
            The cluster of each row, or -1.

        Examples
        --------
        >>> bool((clustering.predict(X[:10]) >= 0).all())
        True
        """
        check_is_fitted(self)
        return self.result_.predict(self._validated(X, reset=False)).labels

    def predict_proba(self, X: Any) -> Floats:
        """Give the probability of each cluster for every row.

        Parameters
        ----------
        X : array or DataFrame
            Rows with the fitted columns.

        Returns
        -------
        array, n x Q

        Examples
        --------
        >>> clustering.predict_proba(X[:10]).shape
        (10, 3)
        """
        check_is_fitted(self)
        return self.result_.predict(self._validated(X, reset=False)).memberships.copy()

    def score_samples(self, X: Any) -> Floats:
        """Give the log density of each row under the EM fit.

        Parameters
        ----------
        X : array or DataFrame
            Rows with the fitted columns.

        Returns
        -------
        array of n

        Examples
        --------
        >>> clustering.score_samples(X[:10]).shape
        (10,)
        """
        check_is_fitted(self)
        analysis = self.result_.analysis
        x = analysis.encode(analysis.data.recipe.read(self._validated(X, reset=False)))
        return np.asarray(analysis.engine.row_log_likelihoods(x, analysis.thetas(False))[0])

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Give the mean log density, by which a grid search compares models.

        Parameters
        ----------
        X : array or DataFrame
            Rows with the fitted columns.
        y : ignored
        sample_weight : array, optional
            The weight of each row in the mean.

        Returns
        -------
        float

        Examples
        --------
        >>> round(clustering.score(X))
        -1
        """
        weights = per_row("weights", sample_weight, X)
        return float(np.average(self.score_samples(X), weights=weights))

    def _is_categorical(self) -> bool:
        if self.model is None:
            return self.family in ("categorical", "mixed")
        return getattr(self.model, "kind", None) in ("categorical", "mixed")

    def _validated(self, X: Any, reset: bool) -> Any:
        return validated(self, X, reset, object if self._is_categorical() else np.float64)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.categorical = tags.input_tags.string = self._is_categorical()
        return tags
