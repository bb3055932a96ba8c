"""Every interval holds its truth as often as it says, with and without weights."""

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from benchmarks.intervals import COVERAGE, DESIGNS, covered

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")]


def each_design(*designs):
    """CI has time for the one without weights."""
    marked = (
        pytest.param(one, marks=[pytest.mark.exhaustive] * (one != "none")) for one in designs
    )
    return pytest.mark.parametrize("design", list(marked))


def assert_covers(found, coverage):
    shares = pd.DataFrame(found).astype(float)
    least = coverage - 3 * np.sqrt(coverage * (1 - coverage) / shares.count())
    assert (shares.mean() > least).all(), shares.mean()


@each_design(*DESIGNS)
def test_the_intervals_of_the_posterior(design):
    found = pd.DataFrame([covered(design, "bayes", seed) for seed in range(100)])
    assert_covers(found, COVERAGE)
    assert_covers(found[["share", "mean 0", "mean 1"]], 0.95)


@each_design("none", "class")
@pytest.mark.parametrize("method", ["parametric-bootstrap", "nonparametric-bootstrap"])
def test_the_intervals_of_a_bootstrap(method, design):
    assert_covers([covered(design, method, seed, n_bootstrap=30) for seed in range(40)], COVERAGE)


@each_design("none", "class")
@pytest.mark.parametrize("method", ["plugin", "robust"])
def test_the_profiles_of_the_methods_that_have_no_posterior_of_their_own(method, design):
    found = pd.DataFrame([covered(design, method, seed) for seed in range(40)])
    assert_covers(found[["share", "mean 0", "mean 1"]], 0.95)


def test_the_forecast_holds_the_share_that_an_audit_labels():
    """It refuses weights."""
    found = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        z = rng.integers(2, size=800)
        result = bf.cluster(rng.normal(2.6 * z), 2, method="bayes", seed=seed, checks=False)
        low, high = result.forecast([150]).iloc[0][["low", "high"]]
        known = pd.Series(z).sample(150, random_state=seed).sort_index()
        found.append(low <= result.audit(known).selected.sum() / 650 <= high)
    assert_covers(found, 0.8)
