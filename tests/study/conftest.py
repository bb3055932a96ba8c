import pytest

import bayesfmr as bf
from bayesfmr import study


@pytest.fixture(scope="session")
def small():
    truth = study.Elliptical([[0, 0], [2, 1]], weights=[0.6, 0.4])
    return study.Scenario("small", truth, 80, 0.1, bf.GaussianMixture(2, "diag"))


@pytest.fixture(scope="session")
def quick():
    """Keywords of `run` under which a data set takes a few milliseconds."""
    methods = ["oracle", "plugin", "parametric-bootstrap"]
    return {"methods": methods, "em": bf.EM.paper(), "n_bootstrap": 10, "n_jobs": 1}


@pytest.fixture(scope="session")
def assert_same_numbers():
    def check(first, second):
        import xarray as xr

        xr.testing.assert_identical(first.drop_vars("seconds"), second.drop_vars("seconds"))

    return check
