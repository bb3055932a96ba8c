from itertools import product

import numpy as np
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr import study

COVARIANCE = [[2, 0.8], [0.8, 1]]


@pytest.mark.parametrize("weight", [0.5, 0.85])
def test_the_closed_form_agrees_with_counting_errors(weight):
    means, rng, rows = np.array([[0, 0], [1, -1]]), np.random.default_rng(0), 200_000
    classes = (rng.random(rows) >= weight).astype(int)
    data = means[classes] + rng.multivariate_normal([0, 0], COVARIANCE, rows)
    truth = study.Elliptical(means, COVARIANCE, weights=[weight, 1 - weight])
    memberships, limits = truth.memberships(data), study.theory(truth)
    errors, wrong = memberships.min(axis=1), memberships.argmax(axis=1) != classes

    def assert_share(events, expected):
        assert abs(events.mean() - expected) <= 4 * np.sqrt(expected * (1 - expected) / len(events))

    assert limits.exact
    for threshold in 0.02, 0.1, 0.3:
        assert_share(errors < threshold, limits.share(threshold))
        assert_share(wrong[errors < threshold], limits.mfmr(threshold))
    assert_share(wrong, limits.alpha_range[1])
    assert_share(wrong[errors < limits.threshold(0.03)], 0.03)
    assert_share(errors < limits.threshold(0.03), limits.labelled(0.03))


def test_the_closed_form_at_its_ends():
    limits = study.theory(study.Elliptical([0, 2]))
    assert limits.alpha_range == pytest.approx((0, stats.norm.cdf(-1)))
    assert (limits.threshold(0.2), limits.labelled(0.2)) == (1, 1)
    assert (limits.share(0), limits.mfmr(0)) == (0, 0)
    assert limits.mfmr(limits.threshold(1e-30)) == pytest.approx(1e-30, rel=1e-6, abs=0)
    assert limits.labelled(limits.alpha_for(0.6)) == pytest.approx(0.6)
    assert study.theory(study.Elliptical([0, 100])).labelled(1e-9) == 1
    assert "closed form" in repr(limits)


def test_simulation_agrees_with_the_closed_form_and_with_the_oracle():
    exact = study.theory(study.Elliptical([0, 2]))
    nearly = study.Elliptical([0, 2], variances=[1, 1 + 1e-9])
    repeats = [study.theory(nearly, rows=20_000, seed=seed) for seed in range(10)]
    assert not repeats[0].exact
    for figure in (
        lambda limits: limits.labelled(0.1),
        lambda limits: limits.threshold(0.1),
        lambda limits: limits.alpha_for(0.5),
        lambda limits: limits.alpha_range[1],
    ):
        assert stats.ttest_1samp(list(map(figure, repeats)), figure(exact)).pvalue > 1e-3
    oracle = study.run(study.Scenario("large", nearly, 5000, 0.1), "oracle", 20, n_jobs=1)
    assert abs(oracle.labelled - exact.labelled(0.1)) < 4 * oracle.labelled_se


def test_three_binary_items_put_a_floor_under_alpha():
    truth = study.LatentClasses([[0.2, 0.8]] * 3)
    limits, surest = study.theory(truth), 0.2**3 + 0.8**3
    errors = truth.memberships(np.array(list(product([0.0, 1.0], repeat=3)))).min(axis=1)
    assert limits.alpha_range[0] == pytest.approx(errors.min())
    assert limits.labelled(0.015) == 0
    assert limits.threshold(0.05) == pytest.approx(0.2)
    assert abs(limits.labelled(0.05) - surest) < 4 * np.sqrt(surest * (1 - surest) / 200_000)


@pytest.mark.parametrize("covariance", ["tied", "full"])
def test_a_fit_has_the_limits_of_its_parameters(covariance, two_clusters):
    fit = bf.GaussianMixture(2, covariance).fit(two_clusters()[0] * [100, 0.1], seed=0, n_jobs=1)
    truth = study.Elliptical(fit.means, fit.covariances, weights=fit.weights)
    found, expected = study.theory(fit), study.theory(truth)
    assert found.exact == (covariance == "tied")
    error = 0.5 * np.sqrt(2 * expected.alpha_range[1] * 2 / 200_000)  # T² <= T / 2, and two samples
    assert found.alpha_range[1] == pytest.approx(expected.alpha_range[1], abs=4 * error)
