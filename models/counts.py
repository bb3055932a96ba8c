"""Over-dispersed counts: each column is negative binomial, independently within a cluster.

bayesfmr cluster counts.csv --model models/counts.py --clusters 2
"""

import numpy as np
import pandas as pd
import pymc as pm


def build(data, clusters=2):
    counts = np.asarray(data).reshape(len(data), -1)
    if (counts < 0).any() or (counts % 1 != 0).any():
        raise ValueError("every column must hold counts: 0, 1, 2, ...")
    shape = clusters, counts.shape[1]
    with pm.Model() as model:
        weights = pm.Dirichlet("weights", np.full(clusters, 4.0))
        mean = pm.LogNormal("mean", np.log(counts.mean(axis=0) + 0.1), 1.0, shape=shape)
        # The variance is mean + mean^2 / size. One size a column keeps the clusters alike.
        size = pm.LogNormal("size", np.log(5.0), 1.0, shape=counts.shape[1])
        # The signature makes a whole row one observation, so that its cells share a cluster.
        components = pm.CustomDist.dist(
            mean, size, logp=row_logp, random=row_random, signature="(d),(d)->(d)", dtype="int64"
        )
        pm.Mixture("counts", weights, components, observed=counts)
    return model


def row_logp(row, mean, size):
    return pm.logp(pm.NegativeBinomial.dist(mu=mean, alpha=size), row).sum(axis=-1)


def row_random(mean, dispersion, rng, size):
    shape = None if size is None else (*size, mean.shape[-1])
    return rng.negative_binomial(dispersion, dispersion / (dispersion + mean), shape)


def simulate(rows=300, seed=0):
    """A table, and the cluster of each row."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(2, rows, p=[0.6, 0.4])
    mean = np.array([[4.0, 12.0], [13.0, 5.0]])[classes]
    counts = rng.negative_binomial(4, 4 / (4 + mean))
    return pd.DataFrame(counts, columns=["visits", "calls"]), classes
