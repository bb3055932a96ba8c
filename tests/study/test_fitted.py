import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr import study

QUIET = {"seed": 0, "checks": False, "n_jobs": 1}


@pytest.mark.parametrize("df", [None, 5])
def test_data_like_mine_come_from_the_fit_with_my_gaps(df, two_clusters):
    data = two_clusters()[0] * [10, 1] + 50
    data[:20, 1] = np.nan
    model = bf.StudentTMixture(2, df=df) if df else bf.GaussianMixture(2)
    result = bf.cluster(data, model, 0.08, "plugin", **QUIET)
    fit, scenario = result.fit, study.like(result)
    assert (scenario.n, scenario.alpha, scenario.fitted_model) == (200, 0.08, model)
    assert np.isnan(scenario.draw().data).sum(axis=0).tolist() == [0, 20]
    truth = study.Elliptical(fit.means, fit.covariances, weights=fit.weights, df=df)
    drawn, memberships, _ = study.like(result, n=5050).draw()
    assert len(np.unique(drawn[:, 0])) == 5050
    np.testing.assert_allclose(memberships, truth.memberships(drawn), atol=1e-7)
    assert stats.ks_2samp(drawn[:, 0], truth.draw(5000, np.random.default_rng(0))[:, 0])[1] > 1e-3


def test_a_result_is_studied_under_its_own_settings(two_clusters):
    options = {"em": bf.EM.paper(), "max_error": 0.01, "pca": 2, **QUIET}
    result = bf.cluster(two_clusters(columns=3, gap=6)[0], 2, 0.1, "plugin", **options)
    found = study.run(result, ["oracle", "plugin"], 3, n_jobs=1)
    assert '"estimate": "mle"' in found.attrs["settings"]
    assert 0 < found.fmr.sel({"method": "oracle"}) <= 0.01


def test_a_bare_fit_can_be_studied(two_clusters):
    fit = bf.GaussianMixture(2, "diag").fit(two_clusters()[0], seed=0, n_jobs=1)
    found = study.run(fit, "plugin", 2, n_jobs=1)
    assert found.model.item() == "2 Gaussian clusters, diag covariances"


def test_categorical_answers_can_be_simulated():
    codes = study.LatentClasses([[0.15, 0.85]] * 5).draw(200, np.random.default_rng(0))
    answers = pd.DataFrame(np.where(codes, "yes", "no"), columns=list("abcde"))
    result = bf.cluster(answers, bf.CategoricalMixture(2), 0.05, "plugin", **QUIET)
    drawn, memberships, _ = study.like(result).draw()
    np.testing.assert_allclose(memberships, result.fit.memberships(np.where(drawn, "yes", "no")))
    assert study.run(result, "plugin", 2, n_jobs=1).labelled > 0.5


def test_each_data_set_can_have_its_own_posterior_draw(two_clusters):
    result = bf.cluster(two_clusters(rows=100)[0], 2, draws=200, **QUIET)

    def spread_of_means(posterior):
        scenario = study.like(result, n=2000, posterior=posterior)
        return np.std([scenario.draw(k).data[:, 1].mean() for k in range(30)])

    # Sampling alone gives 2000^-1/2 = 0.02, and the posterior adds 100^-1/2 = 0.1.
    assert spread_of_means(False) < 0.045 < spread_of_means(True)
    with pytest.raises(ValueError, match="needs draws"):
        study.like(result.fit, posterior=True)


def test_a_pymc_model_keeps_its_covariates_and_its_container():
    import pymc as pm

    def build(data):
        assert isinstance(data, dict)
        with pm.Model() as model:
            slope = pm.Normal("slope", 0, 2, shape=2)
            pm.NormalMixture("y", [0.5, 0.5], data["x"][:, None] * slope, 1, observed=data["y"])
        return model

    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 60)
    data = {"x": x, "y": rng.normal(x * rng.choice([-1, 1], 60))}
    model = bf.PyMCMixture(build, backend="numpy")
    result = bf.cluster(data, model, 0.1, "plugin", em=bf.EM(starts=2, tol=1e-4), **QUIET)
    drawn, memberships, _ = study.like(result).draw()
    np.testing.assert_allclose(np.sort(drawn[:, 0]), np.sort(x))
    joint = stats.norm.pdf(drawn[:, 1:], drawn[:, :1] * result.fit.parameters["slope"].values)
    np.testing.assert_allclose(np.sort(memberships), np.sort(joint / joint.sum(1, keepdims=True)))
    assert study.run(result, "plugin", 1, n_jobs=1).labelled > 0.5
