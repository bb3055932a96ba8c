"""Right-skewed clusters in one column: a mixture of skew-normal distributions.

bayesfmr cluster times.csv --model models/skewed.py --columns time
"""

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats


def build(data, clusters=2):
    y = np.asarray(data, dtype=float).squeeze()
    if y.ndim != 1:
        raise ValueError("this model takes one column")
    with pm.Model() as model:
        weights = pm.Dirichlet("weights", np.full(clusters, 4.0))
        mean = pm.Normal("mean", y.mean(), 1.5 * y.std(), shape=clusters)
        sd = pm.LogNormal("sd", np.log(0.5 * y.std()), 0.5, shape=clusters)
        # The clusters share a slant. With one each, the data say little about where they overlap.
        # It is positive because the likelihood is flat at 0, where EM would stay. For a tail to
        # the left, negate the column.
        slant = pm.LogNormal("slant", np.log(3.0), 0.7)
        # Means and standard deviations, unlike locations and scales, barely move with the slant.
        shift = np.sqrt(2 / np.pi) * slant / pm.math.sqrt(1 + slant**2)
        scale = sd / pm.math.sqrt(1 - shift**2)
        components = pm.SkewNormal.dist(mu=mean - scale * shift, sigma=scale, alpha=slant)
        pm.Mixture("y", weights, components, observed=y)
    return model


def simulate(rows=300, seed=0):
    """A table, and the cluster of each row."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(2, rows, p=[0.6, 0.4])
    time = stats.skewnorm.rvs(4, loc=np.array([10.0, 13.0])[classes], scale=2, random_state=rng)
    return pd.DataFrame({"time": time}), classes
