"""Zero-inflated and hurdle likelihoods, which PyMC builds as mixtures of zeros and the rest."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesfmr as bf

PSI, W, LEVELS, N = 0.8, np.array([0.5, 0.3, 0.2]), np.array([2.0, 9.0, 25.0]), 90
RNG = np.random.default_rng(0)
Y = RNG.poisson(RNG.choice(LEVELS, N, p=W)) * (RNG.random(N) < PSI)
# Stand-in draws. Each half of each chain holds the same five, so the chains agree.
MU = np.tile(LEVELS * RNG.lognormal(0, 0.02, (5, 3)), (2, 12, 1))
TRACE = xr.Dataset({"mu": (("chain", "draw", "k"), MU)})
POISSON = (lambda m: {"mu": m}), stats.poisson
NEGATIVE = (lambda m: {"mu": m, "alpha": 9}), lambda m: stats.nbinom(9, 9 / (9 + m))
LAWS = {
    "ZeroInflatedPoisson": POISSON,
    "ZeroInflatedNegativeBinomial": NEGATIVE,
    "ZeroInflatedBinomial": (
        lambda m: {"n": 99, "p": m / (99 + m)},
        lambda m: stats.binom(99, m / (99 + m)),
    ),
    "HurdlePoisson": POISSON,
    "HurdleNegativeBinomial": NEGATIVE,
    "HurdleGamma": (lambda m: {"alpha": 6, "beta": 6 / m}, lambda m: stats.gamma(6, scale=m / 6)),
    "HurdleLogNormal": (
        lambda m: {"mu": pm.math.log(m), "sigma": 0.4},
        lambda m: stats.lognorm(0.4, scale=m),
    ),
}


# PyMC takes many seconds to derive the density of a mixture within a mixture.
QUICK = "ZeroInflatedPoisson", "HurdleGamma"
LONG = [pytest.mark.slow, pytest.mark.exhaustive]
each_law = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=LONG * (name not in QUICK)) for name in LAWS]
)


def expected(name, mu):
    """By Bayes' rule, averaged over draws of `mu`."""
    law, y = LAWS[name][1](mu.reshape(-1, 1, 3)), Y[:, None]
    density = law.pmf(y) if hasattr(law, "pmf") else law.pdf(y)
    if name.startswith("Hurdle"):
        density = (y > 0) * density / law.sf(0)
    joint = W * (PSI * density + (1 - PSI) * (y == 0))
    return (joint / joint.sum(axis=2, keepdims=True)).mean(axis=0)


def written(name, form, y=Y):
    family, arguments = getattr(pm, name), LAWS[name][0]
    with pm.Model() as model:
        mu = pm.LogNormal("mu", np.log(LEVELS), 0.3)
        if form == "batched":
            pm.Mixture("y", W, family.dist(PSI, **arguments(mu)), observed=y)
        elif form == "listed":
            pm.Mixture("y", W, [family.dist(PSI, **arguments(mu[q])) for q in range(3)], observed=y)
        elif form == "by hand":
            terms = np.log(W) + pm.logp(family.dist(PSI, **arguments(mu)), y[:, None])
            pm.Potential("y", pm.math.logsumexp(pm.Deterministic("log_joint", terms), axis=1).sum())
        elif form == "alone":
            family("y", PSI, **arguments(mu[1]), observed=y)
        else:
            family("y", PSI, **arguments(mu[pm.Categorical("z", W, shape=N)]), observed=y)
    return model


@pytest.mark.parametrize("form", ["latent", "batched", "listed"])
@each_law
def test_from_pymc_finds_the_classes_and_not_the_zeros(name, form):
    result = bf.from_pymc(written(name, form), TRACE)
    order = result.posterior["component"].values[0, 0]
    np.testing.assert_allclose(result.memberships, expected(name, MU)[:, order], atol=1e-6)


@pytest.mark.parametrize("form", ["batched", "by hand"])
@each_law
def test_em_fits_them_as_components(name, form):
    model = bf.PyMCMixture(lambda y: written(name, form, y), backend="numpy")
    fit = model.fit(Y, seed=0, em=bf.EM(starts=1, max_iter=20), n_jobs=1)
    mu = fit.engine.pymc_point(fit.theta)["mu"]
    assert (abs(np.log(np.sort(mu) / LEVELS)) < 3 * 0.3).all()
    order = fit.parameters["component"].values
    np.testing.assert_allclose(fit.memberships(Y), expected(name, mu)[:, order], atol=1e-6)


def test_alone_the_zeros_are_a_cluster_only_with_a_warning():
    with pytest.warns(bf.FMRWarning, match="unclear-clusters.*zeros"):
        result = bf.from_pymc(written("ZeroInflatedPoisson", "alone"), TRACE)
    assert np.array_equal(result.best_labels, Y == 0)
    model = bf.PyMCMixture(lambda y: written("ZeroInflatedPoisson", "alone", y), backend="numpy")
    with pytest.warns(bf.FMRWarning, match="unclear-clusters.*zeros"):
        model.fit(Y, seed=0, em=bf.EM(starts=1), n_jobs=1)
    with pytest.raises(ValueError, match=r"no observed pm\.Mixture"):
        bf.from_pymc(written("HurdlePoisson", "alone"), TRACE)


DRAWN = TRACE.assign(z=(("chain", "draw", "row"), np.zeros((2, 60, N), dtype=int)))


def test_a_mixture_under_drawn_classes_warns():
    with pm.Model() as model:
        mu = pm.LogNormal("mu", np.log(LEVELS), 0.3)[pm.Categorical("z", W, shape=N)]
        pm.NormalMixture("y", [0.9, 0.1], mu[:, None], [2, 9], observed=Y)
    with pytest.warns(bf.FMRWarning, match="unclear-clusters.*'z'"):
        bf.from_pymc(model, DRAWN)


def test_a_log_joint_wins_over_the_zeros():
    with written("ZeroInflatedPoisson", "latent") as model:
        each = pm.logp(pm.ZeroInflatedPoisson.dist(PSI, model["mu"]), Y[:, None])
        pm.Deterministic("log_joint", np.log(W) + each)
    found = bf.from_pymc(model, DRAWN)
    order = found.posterior["component"].values[0, 0]
    np.testing.assert_allclose(found.memberships, expected("ZeroInflatedPoisson", MU)[:, order])


@pytest.mark.parametrize("groups", [[[0], [1], [2]], [[0], [1, 2]]])
def test_a_log_joint_wins_over_a_mixture_unless_it_says_the_same(groups):
    def build(y):
        with pm.Model() as model:
            components = pm.Poisson.dist(pm.LogNormal("mu", np.log(LEVELS), 0.3))
            pm.Mixture("y", W, components, observed=y)
            terms = np.log(W) + pm.logp(components, y[:, None])
            joined = [pm.math.logsumexp(terms[:, own], axis=1) for own in groups]
            pm.Deterministic("log_joint", pm.math.stack(joined, axis=1))
        return model

    engine = bf.PyMCMixture(build, backend="numpy").fit(Y, seed=0, em=bf.EM(starts=1)).engine
    assert (engine.clusters, engine.can_simulate) == (len(groups), len(groups) == 3)
    assert bf.from_pymc(build(Y), TRACE).memberships.shape[1] == len(groups)
