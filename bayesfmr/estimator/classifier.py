"""`classify` as an estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from bayesfmr.api.classify import Classification, classified, read_any
from bayesfmr.core.arrays import Bools, Floats
from bayesfmr.core.workers import Workers
from bayesfmr.data.classes import read_classes
from bayesfmr.estimator.inputs import per_row, seed_of, validated


class FMRClassifier(ClassifierMixin, BaseEstimator):
    """A classifier that learns from a few labelled rows, and predicts -1 where it abstains.

    As in `sklearn.semi_supervised`, -1 in `y` marks a row whose class is not known.

    Parameters
    ----------
    alpha, guarantee, per_class, missing, classifier, n_jobs
        As in `bayesfmr.classify`.
    random_state : int, RandomState or None
        The seed.

    Attributes
    ----------
    classes_ : array
        The classes, sorted.
    transduction_ : array
        For each fitted row, its class as given or as labelled, or -1.
    label_distributions_ : array
        n x classes: the probability of each class.
    selected_ : array
        The unlabelled rows that got a class.
    result_ : Classification
        The whole outcome, with its warnings, plots and report.

    Examples
    --------
    >>> import numpy as np, bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> X, species = load_iris(return_X_y=True)
    >>> y = np.where(np.random.default_rng(0).permutation(150) < 60, species, -1)
    >>> classifier = bf.FMRClassifier(random_state=0).fit(X, y)
    >>> classifier.classes_.tolist()
    [0, 1, 2]
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        guarantee: str = "cross-fit",
        per_class: bool = False,
        missing: Any = None,
        classifier: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.alpha = alpha
        self.guarantee = guarantee
        self.per_class = per_class
        self.missing = missing
        self.classifier = classifier
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the classes, and label the other rows of `X`.

        Parameters
        ----------
        X : array or DataFrame
            A row for each observation.
        y : array
            The class of each row, or -1. The rows with a class must be a random draw, unless the
            guarantee is "model".

        Returns
        -------
        self

        Examples
        --------
        >>> classifier.fit(X, y).transduction_.shape
        (150,)
        """
        table = read_any(validated(self, X, True, np.float64), self.missing)
        if y is None:
            raise ValueError("FMRClassifier requires y to be passed, but the target y is None")
        y, checked = _targets(per_row("y", y, X))
        if len(y) != len(table.index):
            raise ValueError(f"X has {len(table.index):,} rows and y has {len(y):,}")
        if not checked.any():
            raise ValueError("y is -1 everywhere: give the classes of some random rows")
        check_classification_targets(np.array(y[checked].tolist()))
        classes = read_classes("y", np.where(checked, y.astype(object), None), table)
        self.classes_ = np.unique(np.array(classes.names, dtype=y.dtype))
        settings = self.alpha, self.guarantee, seed_of(self.random_state), self.per_class
        self.result_: Classification = classified(
            table, classes, *settings, self.classifier, Workers(self.n_jobs)
        )
        self._columns = [self.result_.class_names.index(name) for name in self.classes_.tolist()]
        self.transduction_ = self._classes(self.result_)
        self.label_distributions_ = self.result_.memberships[:, self._columns]
        self.selected_ = self.result_.selected
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Label a batch. The bound is over the batch, so a row's class depends on the others.

        Parameters
        ----------
        X : array or DataFrame
            Rows with the fitted columns.

        Returns
        -------
        array
            The class of each row, or -1.

        Examples
        --------
        >>> int(classifier.predict(X)[0])
        0
        """
        check_is_fitted(self)
        return self._classes(self.result_.predict(validated(self, X, False, np.float64)))

    def predict_proba(self, X: Any) -> Floats:
        """Give the probability of each class for every row.

        Parameters
        ----------
        X : array or DataFrame
            Rows with the fitted columns.

        Returns
        -------
        array, n x classes

        Examples
        --------
        >>> classifier.predict_proba(X[:10]).shape
        (10, 3)
        """
        check_is_fitted(self)
        task = self.result_.task
        batch = task.data.recipe.read(validated(self, X, False, np.float64))
        return np.ascontiguousarray(task.memberships(batch)[self._columns].T)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the share of the rows of known class that get it. An abstention counts as a miss.

        Parameters
        ----------
        X : array or DataFrame
            Rows with the fitted columns.
        y : array
            Their classes, or -1.
        sample_weight : array, optional
            The weight of each row in the share.

        Returns
        -------
        float

        Examples
        --------
        >>> classifier.score(X, species) > 0.7
        True
        """
        y, checked = _targets(per_row("y", y, X))
        weights = checked * (1 if sample_weight is None else per_row("weights", sample_weight, X))
        return float(
            np.average(self.predict(X).astype(object) == y.astype(object), weights=weights)
        )

    def _classes(self, outcome: Classification) -> np.ndarray:
        names = self.classes_[np.argsort(self._columns)]
        numbers = names.dtype.kind in "iuf"
        kind = np.result_type(names.dtype, np.int8) if numbers else np.dtype(object)
        return np.asarray(np.append(names.astype(kind), np.array(-1, kind))[outcome.labels])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _targets(y: Any) -> tuple[np.ndarray, Bools]:
    """`y` as an array, and where it holds a class. NumPy turns -1 among text into "-1"."""
    y = column_or_1d(np.asarray(y), warn=True)
    if pd.isna(y).any():
        raise ValueError("y contains NaN or None: mark the rows whose class is not known with -1")
    return y, np.array([value not in (-1, "-1") for value in y.tolist()], dtype=bool)
