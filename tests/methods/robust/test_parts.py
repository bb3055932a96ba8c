"""The power transform and merged components, each in a model of its own."""

import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import make_moons

import bayesfmr as bf
from bayesfmr.engines.merged import join_components
from bayesfmr.results.truth import realised_fmr

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


def test_power_zero_is_a_log_normal_mixture_in_the_datas_units(skewed):
    data, _ = skewed()
    fit = bf.GaussianMixture(2, transform=[0, 0, 0]).fit(data, "mle", seed=0)
    logged = bf.GaussianMixture(2).fit(np.log(data), "mle", seed=0)
    jacobian = np.log(data).to_numpy().sum()
    assert fit.log_likelihood == pytest.approx(logged.log_likelihood - jacobian, abs=0.01)
    np.testing.assert_allclose(fit.means, np.exp(logged.means), rtol=1e-3)
    slopes = fit.means[:, :, None] * fit.means[:, None, :]
    np.testing.assert_allclose(fit.covariances / slopes, logged.covariances, atol=1e-3)
    assert fit.n_parameters == logged.n_parameters + 3


def test_fitted_powers_find_the_logarithm_and_leave_gaussian_clusters_alone(skewed, two_clusters):
    model = bf.GaussianMixture(2, transform="power")
    np.testing.assert_allclose(model.fit(skewed()[0], seed=0).parameters["powers"], 0, atol=0.13)
    values, _ = two_clusters(3000, gap=8.0, columns=1)
    assert model.fit(values + 5, seed=0).parameters["powers"].item() == pytest.approx(1, abs=0.25)


def test_components_follow_curved_clusters():
    values, classes = make_moons(500, noise=0.07, random_state=0)
    plain, merged = (
        bf.cluster(values, bf.GaussianMixture(2, components=count), seed=0, draws=100)
        for count in (1, 4)
    )
    assert realised_fmr(plain.best_labels, classes)[1] > 0.1
    assert realised_fmr(merged.labels, classes)[1] < 0.02 and merged.selected.mean() > 0.9
    assert "no-clusters" not in [one.code for one in merged.warnings]
    named = merged.fit.parameters
    parts = zip(
        *(named[f"component_{k}"].values for k in ("weights", "means", "covariances")), strict=True
    )
    joint = np.array([w * stats.multivariate_normal(m, c).pdf(values) for w, m, c in parts])
    first = joint[named["cluster_of_component"] == 0].sum(axis=0) / joint.sum(axis=0)
    np.testing.assert_allclose(merged.fit.memberships(values)[:, 0], first, atol=1e-9)


def test_the_nearest_components_are_joined_even_if_they_hardly_touch():
    centres = np.array([[0.0, 8, 30, 39], [0, 20, 29, 8]])
    densities = stats.norm.pdf(centres[:, None, :], centres[:, :, None])
    found = join_components(densities / densities.sum(axis=1, keepdims=True), 2)
    assert found.tolist() == [[0, 0, 1, 1], [0, 1, 1, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "power"),
        ({"transform": [0, np.nan, 1]}, "a power from"),
        ({"transform": [0, 1]}, "2 power"),
        ({"transform": "power", "covariances": 1.0}, "leave transform out"),
        ({"components": 0}, "components"),
        ({"components": 2, "weights": [0.5, 0.5]}, "components=1"),
    ],
)
def test_bad_arguments_are_refused(options, message, skewed):
    with pytest.raises(ValueError, match=message):
        bf.GaussianMixture(2, **options).fit(skewed(50)[0])
