"""Seeds and tables, as scikit-learn expects an estimator to take them."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from bayesfmr.data.dataset import Dataset
from bayesfmr.data.matching import matched


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def validated(estimator: BaseEstimator, X: Any, reset: bool, dtype: type) -> Any:
    """scikit-learn's checks and bookkeeping. A frame stays one, for the sake of its names."""
    if isinstance(X, pd.DataFrame) or hasattr(X, "to_pandas"):
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        return X
    return validate_data(
        estimator,
        X,
        reset=reset,
        dtype=dtype,
        ensure_all_finite="allow-nan",
        ensure_min_samples=2 if reset else 1,
    )


def per_row(name: str, given: Any, X: Any) -> Any:
    """An array in the order of X: by row names if both have the same, and otherwise by place."""
    both = isinstance(given, pd.Series | pd.DataFrame) and isinstance(X, pd.DataFrame)
    if both and len(given) == len(X) and X.index.is_unique and X.index.isin(given.index).all():
        given = matched(name, given, Dataset(np.empty((len(X), 0)), (), X.index))
    return None if given is None else np.asarray(given)
