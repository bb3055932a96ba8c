"""Gaussian clusters in the last column, with weights that depend on the other columns.

bayesfmr cluster patients.csv --model models/covariate_weights.py --columns age,marker
"""

import numpy as np
import pandas as pd
import pymc as pm


def build(data, clusters=2):
    values = np.asarray(data, dtype=float)
    if values.ndim != 2 or values.shape[1] < 2:
        raise ValueError("the columns must be one or more covariates, then the measurement")
    x, y = values[:, :-1], values[:, -1]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    with pm.Model() as model:
        # Log odds that sum to zero over the clusters, so that none of them is the reference.
        base = pm.ZeroSumNormal("base", 0.7, shape=clusters)
        effect = pm.ZeroSumNormal("effect", 1.0, shape=(x.shape[1], clusters))
        weights = pm.math.softmax(base + x @ effect, axis=1)
        mean = pm.Normal("mean", y.mean(), y.std(), shape=clusters)
        sigma = pm.LogNormal("sigma", np.log(0.7 * y.std()), 0.4, shape=clusters)
        pm.NormalMixture("y", weights, mu=mean, sigma=sigma, observed=y)
    return model


def simulate(rows=300, seed=0):
    """A table, and the cluster of each row. The second cluster grows with age."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 80, rows)
    classes = (rng.random(rows) < 1 / (1 + np.exp(-(age - 55) / 12))).astype(int)
    return pd.DataFrame({"age": age, "marker": rng.normal(5 + 2.0 * classes, 1)}), classes
