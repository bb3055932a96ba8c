import warnings

import numpy as np
import pytest

import bayesfmr as bf


@pytest.fixture(scope="session")
def base():
    """Two unit Gaussians 6 apart, the first 100 rows from one and the last 100 from the other."""
    values = np.random.default_rng(0).standard_normal((200, 2))
    values[100:, 0] += 6
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def run():
    """A quick `cluster` that leaves its warnings on the result."""

    def cluster(data, model=2, method="plugin", **options):
        options = {"seed": 0, "n_jobs": 1, "draws": 200, "n_bootstrap": 10} | options
        with warnings.catch_warnings(action="ignore", category=bf.FMRWarning):
            return bf.cluster(data, model, method=method, **options)

    return cluster
