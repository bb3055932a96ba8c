import pytest

from bayesfmr.core.pymc_compat import import_pymc

import_pymc()


@pytest.fixture(scope="session")
def by_hand():
    """A Gaussian mixture with diagonal covariances, for an n x 2 array. Compiled once."""
    import numpy as np
    import pymc as pm

    import bayesfmr as bf

    def row_logp(row, mu, sigma):
        return pm.logp(pm.Normal.dist(mu, sigma), row).sum(axis=-1)

    def row_random(mu, sigma, rng, size):
        return rng.normal(mu, sigma, None if size is None else (*size, 2))

    def build(data):
        with pm.Model() as model:
            w = pm.Dirichlet("w", np.full(2, 4.0))
            mu = pm.Normal("mu", data.mean(axis=0), 1.5 * data.std(axis=0), shape=(2, 2))
            sigma = pm.LogNormal("sigma", np.log(0.8 * data.std(axis=0)), 0.5, shape=(2, 2))
            components = pm.CustomDist.dist(
                mu, sigma, logp=row_logp, random=row_random, signature="(d),(d)->(d)"
            )
            pm.Mixture("y", w, components, observed=data)
        return model

    return bf.PyMCMixture(build)
