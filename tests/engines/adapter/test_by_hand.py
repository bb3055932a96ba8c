"""One compiled model, against the built-in one and through every method."""

import numpy as np
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr.core.arrays import streams
from bayesfmr.engines.adapter import graphs
from bayesfmr.inference.posterior import aligned

BUILT_IN = bf.GaussianMixture(2, "diag")
QUICK = {"seed": 0, "n_jobs": 1, "checks": False}


@pytest.fixture(scope="module")
def data(two_clusters):
    return two_clusters(300, gap=4.2)[0] * [1000.0, 0.01] + [5000.0, 0.0]  # awkward units


@pytest.fixture(scope="module")
def fit(by_hand, data):
    return by_hand.fit(data, "mle", seed=0, n_jobs=1)


@pytest.fixture(scope="module")
def bayes(by_hand, data):
    return bf.cluster(data, by_hand, seed=0, n_jobs=1, draws=400, chains=2)


def test_em_gives_the_built_in_fit(fit, data):
    reference = BUILT_IN.fit(data, "mle", seed=0, n_jobs=1)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(reference.log_likelihood, abs=1e-4)
    assert fit.bic == pytest.approx(reference.bic, abs=1e-3)
    np.testing.assert_allclose(fit.memberships(data), reference.memberships(data), atol=1e-3)
    np.testing.assert_allclose(fit.parameters["mu"], reference.means, rtol=1e-3, atol=1e-6)
    assert fit.parameters["mu"].dims == ("cluster", "mu_dim_1")


def test_the_posterior_gives_the_built_in_memberships(bayes, data):
    gaps = np.abs(bayes.memberships - bf.cluster(data, BUILT_IN, **QUICK).memberships)
    assert gaps.mean() < 0.005  # the two priors differ, so this is not Monte Carlo error alone
    assert gaps.max() < 0.08
    assert bayes.diagnostics().r_hat.max() < 1.05


def test_map_is_the_mode_of_the_posterior(bayes, data):
    found = {name: bayes.fit.parameters[name].to_numpy() for name in ("w", "mu", "sigma")}

    def log_posterior(w, mu, sigma):
        joint = np.log(w) + stats.norm.logpdf(data[:, None], mu, sigma).sum(axis=2)
        return (
            np.logaddexp.reduce(joint, axis=1).sum()
            + stats.dirichlet.logpdf(w / w.sum(), [4, 4])
            + stats.norm.logpdf(mu, data.mean(axis=0), 1.5 * data.std(axis=0)).sum()
            + stats.lognorm.logpdf(sigma, 0.5, scale=0.8 * data.std(axis=0)).sum()
        )

    steps = {"w": np.array([1, -1]), "mu": found["sigma"], "sigma": found["sigma"]}
    for name, step in steps.items():
        for size in -5e-4, 5e-4:
            assert log_posterior(**{**found, name: found[name] + size * step}) < log_posterior(
                **found
            )


def test_em_never_lowers_the_posterior(fit):
    engine, index = fit.engine, np.zeros(1, int)
    thetas, values = engine.thetas(engine.generic[None]), []
    for _ in range(25):
        thetas, log_posterior = engine.em_step(engine.x[None], index, thetas, True)
        values.append(log_posterior[0])
    assert np.diff(values).min() > -1e-8
    assert values[-1] > values[0] + 10


def test_simulation_draws_from_the_fit(fit):
    engine, (w, mu, sigma) = fit.engine, (fit.parameters[n].values for n in ("w", "mu", "sigma"))
    xs = engine.simulate(fit.theta[None], streams(0, "test", 10))
    drawn = np.concatenate([engine.decode(x) for x in xs])
    for j, column in enumerate(drawn.T):
        levels = stats.norm.cdf(column[:, None], mu[:, j], sigma[:, j]) @ w
        assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_a_short_chain_agrees_with_nuts(bayes):
    engine, theta, stream = bayes.fit.engine, bayes.fit.theta, streams(0, "test", 1)
    thetas = np.concatenate([engine.short_chain(engine.x, theta, stream) for _ in range(4)])
    short, long = (e.reshape(-1, 2, 2) for e in (thetas[:, 1:5], bayes.posterior["mu"].values))
    short = short[:, np.argsort(short[:, :, 0].mean(axis=0))]
    long = long[:, np.argsort(long[:, :, 0].mean(axis=0))]
    error = np.sqrt(2 / 200)  # each has at least 200 effective draws
    assert np.abs((short.mean(axis=0) - long.mean(axis=0)) / long.std(axis=0)).max() < 4 * error
    np.testing.assert_allclose(short.std(axis=0), long.std(axis=0), rtol=4 * error / np.sqrt(2))
    short = aligned(engine, engine.x, engine.short_chain(engine.x, theta, stream), theta)
    average = engine.score(engine.x[None], short).memberships.mean(axis=0)
    assert np.abs(average.T - bayes.memberships).max() < 0.1


def test_every_method_runs_without_compiling_and_whatever_the_threads(
    by_hand, fit, two_clusters, monkeypatch
):
    monkeypatch.setattr(graphs, "_compile", None)  # other rows, with other priors, need no new code
    other = two_clusters(300, gap=4.5, seed=1)[0]
    options = {"seed": 3, "draws": 40, "chains": 2, "n_bootstrap": 4, "checks": False}
    one, two = (
        bf.compare(other, by_hand, n_jobs=jobs, em=bf.EM(starts=2), **options) for jobs in (1, 2)
    )
    assert len(one.table()) == 8
    for method in one.table().index:
        assert one[method].selected.mean() > 0.5
        assert one[method].estimated_fmr == two[method].estimated_fmr
        np.testing.assert_array_equal(one[method].memberships, two[method].memberships)


def test_predict_takes_any_number_of_rows_and_abstains_on_gaps(bayes, data):
    np.testing.assert_allclose(bayes.predict(data[7:8]).memberships, bayes.memberships[7:8])
    batch = bayes.predict(np.vstack([data, data[:20], [np.nan, 0.0]]))
    np.testing.assert_allclose(batch.memberships[300:320], bayes.memberships[:20])
    assert batch.to_frame().reason.iloc[-1] == "no data"


def test_saved_parameters_give_the_same_theta(bayes):
    engine = bayes.fit.engine
    thetas = engine.reorder(np.array([bayes.fit.theta] * 2), np.array([[0, 1], [1, 0]]))
    values = {name: values for name, (_, values) in engine.parameters(thetas).items()}
    np.testing.assert_array_equal(values["mu"][0], values["mu"][1, ::-1])
    np.testing.assert_allclose(engine.pack(values), thetas, atol=1e-10)
