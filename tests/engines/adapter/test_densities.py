"""Memberships against SciPy's densities, where PyMC derives or wraps the components' own."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import softmax

import bayesfmr as bf
from bayesfmr.engines.adapter.likelihood import Likelihood

RNG = np.random.default_rng(3)
Y = np.minimum(RNG.lognormal(np.where(RNG.random(70) < 0.35, 1.6, 0.3), 0.4), 6.0)
MU = np.array([0.5, 2.0]) + RNG.normal(0, 0.1, (2, 200, 2))
TRACE = xr.Dataset({"mu": (("chain", "draw", "k"), MU)})
W = np.array([0.65, 0.35])


def observing(components, y=Y):
    with pm.Model() as model:
        pm.Mixture("y", W, components(pm.Normal("mu", [0.5, 2.0], 2)), observed=y)
    return model


def assert_memberships(result, log_density, atol=1e-9):
    expected = softmax(np.log(W) + log_density(Y[:, None], MU[:, :, None]), -1).mean((0, 1))
    order = result.posterior["component"].values[0, 0]
    np.testing.assert_allclose(result.memberships, expected[:, order], atol=atol)


def fit(build):
    model = bf.PyMCMixture(build, backend="numpy")
    return model.fit(Y, "mle", seed=0, n_jobs=1, em=bf.EM(starts=2))


def censored(mu):
    return pm.Censored.dist(pm.Normal.dist(2 * mu), lower=None, upper=6)


def each_censored(mu):
    return [censored(mu[0]), censored(mu[1])]


def censored_density(y, mu):
    return np.where(y == 6, stats.norm.logsf(6, 2 * mu), stats.norm.logpdf(y, 2 * mu))


def exponentiated(mu):
    return pm.CustomDist.dist(mu, dist=lambda mu, size: pt.exp(pm.Normal.dist(mu, 0.5, size=size)))


COMPONENTS = {
    "censored": (each_censored, censored_density),
    "transformed": (
        lambda mu: [exponentiated(mu[0]), exponentiated(mu[1])],
        lambda y, mu: stats.lognorm.logpdf(y, 0.5, scale=np.exp(mu)),
    ),
    "truncated above": (
        lambda mu: pm.TruncatedNormal.dist(2 * mu, 1, upper=7),
        lambda y, mu: stats.norm.logpdf(y, 2 * mu) - stats.norm.logcdf(7, 2 * mu),
    ),
    "truncated below": (
        lambda mu: pm.Truncated.dist(pm.Logistic.dist(2 * mu, 0.5), lower=0),
        lambda y, mu: stats.logistic.logpdf(y, 2 * mu, 0.5) - stats.logistic.logsf(0, 2 * mu, 0.5),
    ),
    "nested": (
        lambda mu: [pm.Mixture.dist([0.8, 0.2], [censored(m), pm.Normal.dist(m)]) for m in mu],
        lambda y, mu: np.logaddexp(
            np.log(0.8) + censored_density(y, mu), np.log(0.2) + stats.norm.logpdf(y, mu)
        ),
    ),
}
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in list(COMPONENTS)[2:]]


@pytest.mark.parametrize("name", [*list(COMPONENTS)[:2], *SLOW])
def test_memberships_follow_the_trace(name):
    components, log_density = COMPONENTS[name]
    assert_memberships(bf.from_pymc(observing(components), TRACE), log_density)


@pytest.mark.parametrize(
    "name", [pytest.param("censored", marks=pytest.mark.slow), "truncated above"]
)
def test_em_finds_the_maximum_of_the_likelihood(name):
    components, log_density = COMPONENTS[name]

    def loss(mu):
        return -np.logaddexp.reduce(np.log(W) + log_density(Y[:, None], mu), axis=1).sum()

    best, found = optimize.minimize(loss, [0.5, 2.0]), fit(lambda y: observing(components, y))
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(found.parameters["mu"], best.x, atol=1e-3)


def test_a_graph_that_disagrees_with_pymc_is_refused_everywhere(monkeypatch, tmp_path):
    def build(y):
        return observing(each_censored, y)

    bf.from_pymc(build(Y), TRACE).save(tmp_path / "result.nc")
    right = Likelihood.mixture_joint

    def wrong(self, value):
        joint, weights = right(self, value)
        return joint + np.array([0.0, 1e-3]), weights

    monkeypatch.setattr(Likelihood, "mixture_joint", wrong)
    for entry in (
        lambda: bf.from_pymc(build(Y), TRACE),
        lambda: fit(build),
        lambda: bf.load(tmp_path / "result.nc", model=build(Y)),
    ):
        with pytest.raises(ValueError, match="PyMC's own log density"):
            entry()


def hand_written(components, y=Y):
    with pm.Model() as model:
        mu = pm.Normal("mu", [0.5, 2.0], 2)
        joint = np.log(W) + pm.logp(components(mu), y[:, None], warn_rvs=False)
        pm.Potential("all", pm.math.logsumexp(pm.Deterministic("log_joint", joint), axis=1).sum())
    return model


def test_a_hand_written_density_of_copied_variables_is_refused():
    with pytest.raises(ValueError, match="changes at each call"):
        bf.from_pymc(hand_written(censored), TRACE)


def test_components_that_pymc_may_not_derive_are_right_or_refused():
    try:
        result = bf.from_pymc(observing(censored), TRACE)
    except ValueError as error:
        assert "give them as a list" in str(error)
    else:
        assert_memberships(result, censored_density)


@pytest.mark.slow
def test_a_density_with_no_gradient_is_explained():
    def components(mu):
        return pm.TruncatedNormal.dist(mu, pt.exp(mu), lower=0)  # PyMC's gradient of this is NaN

    with pytest.raises(ValueError, match="no finite gradient"):
        fit(lambda y: hand_written(components, y))


def test_operations_with_a_loop_of_their_own_are_run():
    def components(mu):
        sums = pytensor.scan(pt.add, mu, pt.zeros(()), return_updates=False)
        return pm.Normal.dist(sums)

    result = bf.from_pymc(observing(components), TRACE)
    assert_memberships(result, lambda y, mu: stats.norm.logpdf(y, mu.cumsum(axis=-1)))


def test_an_observed_covariate_keeps_its_data():
    x = np.linspace(-1, 1, len(Y))
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=2)
        covariate = pm.Normal("x", mu.mean(), observed=x)
        pm.NormalMixture("y", W, mu=2 * mu + covariate[:, None], sigma=1, observed=Y)
    result = bf.from_pymc(model, TRACE)
    assert_memberships(result, lambda y, mu: stats.norm.logpdf(y, 2 * mu + x[:, None]))


def test_single_precision_changes_nothing_but_rounding():
    def build(y):
        return observing(lambda mu: pm.Normal.dist(2 * mu), y)

    expected = fit(build)
    with pytensor.config.change_flags(floatX="float32"):
        result = bf.from_pymc(build(Y), TRACE.astype("float32"), data=Y)
        np.testing.assert_allclose(result.predict(Y[:9]).memberships, result.memberships[:9], 1e-4)
        found = fit(build).memberships(Y[:9])
    assert_memberships(result, lambda y, mu: stats.norm.logpdf(y, 2 * mu), atol=1e-5)
    np.testing.assert_allclose(found, expected.memberships(Y[:9]))


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize(
    ("observed", "cause"),
    [
        (lambda: {"observed": pm.Minibatch(Y, batch_size=9), "total_size": len(Y)}, "Minibatch"),
        (lambda: {"observed": pm.Minibatch(Y, batch_size=9)}, "Minibatch"),
        (lambda: {"observed": np.r_[np.nan, Y]}, "missing values"),
        (None, "wraps a mixture"),
    ],
)
def test_a_wrapped_mixture_is_refused_for_its_true_cause(observed, cause):
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=2)
        if observed is None:
            pm.Censored("y", pm.NormalMixture.dist(W, mu, sigma=1), None, 6, observed=Y)
        else:
            pm.NormalMixture("y", W, mu, sigma=1, **observed())
    with pytest.raises(ValueError, match=cause):
        bf.from_pymc(model, TRACE)
