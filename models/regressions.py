"""A mixture of linear regressions of the last column on the others.

bayesfmr cluster lines.csv --model models/regressions.py --columns dose,response
"""

import numpy as np
import pandas as pd
import pymc as pm


def build(data, clusters=2):
    values = np.asarray(data, dtype=float)
    if values.ndim != 2 or values.shape[1] < 2:
        raise ValueError("the columns must be one or more covariates, then the response")
    x, y = values[:, :-1], values[:, -1]
    x = (x - x.mean(axis=0)) / x.std(axis=0)  # so a slope is the change over one standard deviation
    with pm.Model() as model:
        weights = pm.Dirichlet("weights", np.full(clusters, 4.0))
        intercept = pm.Normal("intercept", y.mean(), y.std(), shape=clusters)
        slope = pm.Normal("slope", 0.0, y.std(), shape=(x.shape[1], clusters))
        sigma = pm.LogNormal("sigma", np.log(0.6 * y.std()), 0.6, shape=clusters)
        pm.NormalMixture("y", weights, mu=intercept + x @ slope, sigma=sigma, observed=y)
    return model


def simulate(rows=300, seed=0):
    """A table, and the cluster of each row. The two lines cross."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(2, rows, p=[0.6, 0.4])
    dose = rng.uniform(0, 10, rows)
    response = np.where(classes == 0, 1 + 0.8 * dose, 5 - 0.2 * dose) + rng.normal(0, 1, rows)
    return pd.DataFrame({"dose": dose, "response": response}), classes
