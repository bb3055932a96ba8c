import numpy as np
import pytest

from bayesfmr.display.profiles import profiles


def test_bayesian_profiles_are_the_posteriors_means_and_quantiles(result):
    found, source = profiles(result)
    draws = result.posterior["means"].sel(column="shape")
    low, high = draws.quantile([0.025, 0.975], dim=("chain", "draw")).to_numpy()
    assert [(p.parameter, p.label) for p in found] == [
        ("weights", ""),
        ("means", "size"),
        ("means", "shape"),
    ]
    assert found[2].estimate == pytest.approx(draws.mean(("chain", "draw")).to_numpy())
    assert (found[2].low, found[2].high) == (pytest.approx(low), pytest.approx(high))
    assert "credible" in source


def test_resampled_intervals_have_the_textbook_width_when_clusters_are_apart(run, two_clusters):
    values, classes = two_clusters(rows=600, gap=12)
    result = run(values, method="plugin", checks=False)
    mean = profiles(result)[0][2]
    errors = [values[classes == q, 1].std() / (classes == q).sum() ** 0.5 for q in (0, 1)]
    # The distance between the outer 2.5% points of 200 Gaussian draws has a relative SE of 0.068.
    assert mean.high - mean.low == pytest.approx(2 * 1.96 * np.array(errors), rel=3 * 0.068)
    assert mean.estimate == pytest.approx(result.fit.means[:, 1])


def test_every_answer_takes_a_row(awkward):
    result = awkward[0]
    found = profiles(result)[0]
    draws = result.posterior["probabilities"].mean(("chain", "draw"))
    assert found[6].label == "a/b = <u>yes</u>"
    np.testing.assert_allclose([profile.estimate for profile in found[1:]], draws.T)
