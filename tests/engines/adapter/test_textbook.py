"""Mixtures as textbooks write them: with drawn classes, marginalised, or with spare components."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesfmr as bf
from bayesfmr.families.user import load_model_file

N, RNG = 120, np.random.default_rng(1)
Y = RNG.normal(np.where(RNG.random(N) < 0.4, 2.0, -2.0))
# Stand-in draws. Each half of each chain holds the same twenty, so the chains agree.
SHARE = np.tile(RNG.beta(72, 48, 20), (2, 2))
W = np.stack([SHARE, 1 - SHARE], axis=-1)
MU = np.tile(RNG.normal([-2, 2], 0.15, (20, 2)), (2, 2, 1))


def trace(**values):
    return xr.Dataset({k: (("chain", "draw", f"{k}_dim"), v) for k, v in values.items()})


def expected(*columns):
    """By Bayes' rule in each draw."""
    joint = W[:, :, None] * np.prod(
        [stats.norm.pdf(y[:, None], MU[:, :, None]) for y in columns], 0
    )
    return (joint / joint.sum(axis=-1, keepdims=True)).mean(axis=(0, 1))


def latent(observe=lambda mu, z: pm.Normal("y", mu[z], 1, observed=Y), binary=False, **start):
    with pm.Model(coords={"id": [f"r{i}" for i in range(N)]}) as model:
        w, mu = pm.Dirichlet("w", np.ones(2)), pm.Normal("mu", 0, 3, shape=2, **start)
        z = pm.Bernoulli("z", w[1], dims="id") if binary else pm.Categorical("z", w, dims="id")
        observe(mu, z)
    return model


@pytest.mark.parametrize("binary", [False, True])
def test_drawn_classes_give_conditional_probabilities_whatever_was_drawn(binary, tmp_path):
    model = latent(binary=binary, initval=[-1.0, 1.0])
    result = bf.from_pymc(model, trace(w=W, mu=MU, z=np.zeros((2, 40, N), dtype=int)))
    np.testing.assert_allclose(result.memberships, expected(Y))
    assert result.to_frame().index[3] == "r3"

    result.save(tmp_path / "latent.nc")
    new = np.array([-0.5, 0.1, 3.0])
    predicted = bf.load(tmp_path / "latent.nc", model).predict(pd.DataFrame({"y": new}))
    np.testing.assert_allclose(predicted.memberships, expected(new))


def test_every_variable_that_follows_the_classes_counts():
    other = np.column_stack([Y + RNG.normal(size=N), RNG.normal(size=N)])

    def observe(mu, z):
        centre = pm.Deterministic("centre", mu[z])
        pm.Normal("y", centre, 1, observed=Y)
        pm.Normal("other", centre[:, None], 1, observed=other)

    result = bf.from_pymc(latent(observe), trace(w=W, mu=MU))
    np.testing.assert_allclose(result.memberships, expected(Y, *other.T))


@pytest.mark.parametrize("with_log_joint", [False, True])
def test_a_marginalised_model_gives_the_same(with_log_joint):
    extras = pytest.importorskip("pymc_extras")
    with latent() as model:
        if with_log_joint:
            densities = pm.logp(pm.Normal.dist(model["mu"], 1), Y[:, None])
            pm.Deterministic("log_joint", pm.math.log(model["w"]) + densities)
    result = bf.from_pymc(extras.marginalize(model, ["z"]), trace(w=W, mu=MU))
    np.testing.assert_allclose(result.memberships, expected(Y))


def test_classes_that_reach_other_rows_are_refused():
    model = latent(lambda mu, z: pm.Normal("y", mu[z] + 0.5 * mu[z][::-1], 1, observed=Y))
    with pytest.raises(ValueError, match="depend on one entry of 'z'"):
        bf.from_pymc(model, trace(w=W, mu=MU))


def test_split_and_spare_components_give_the_memberships_of_the_plain_mixture(tmp_path):
    """Each draw cuts both clusters in two at random, adds two empty components, and shuffles."""
    rng = np.random.default_rng(0)
    cut = rng.random(W.shape)
    w = np.concatenate([W * cut, W * (1 - cut), np.full(W.shape, 1e-12)], axis=-1)
    mu = np.concatenate([MU, MU, rng.normal(0, 3, MU.shape)], axis=-1)
    order = rng.random(w.shape).argsort(axis=-1)
    draws = trace(w=np.take_along_axis(w, order, -1), mu=np.take_along_axis(mu, order, -1))
    with pm.Model() as model:
        weights = pm.StickBreakingWeights("w", 1.0, K=5)
        pm.NormalMixture("y", weights, pm.Normal("mu", 0, 3, shape=6), 1, observed=Y)
    result = bf.from_pymc(model, draws)
    np.testing.assert_allclose(result.memberships, expected(Y), atol=1e-6)
    assert (result.posterior["n_clusters"] == 2).all()
    assert "2: 100%" in result.notes[0]

    result.save(tmp_path / "spare.nc")
    assert bf.load(tmp_path / "spare.nc").notes == result.notes
    again = bf.load(tmp_path / "spare.nc", model).predict(Y[:5])
    np.testing.assert_allclose(again.memberships, result.memberships[:5])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
def test_the_stick_breaking_file_finds_its_three_clusters(tmp_path):
    path = Path(__file__).parents[3] / "models" / "stick_breaking.py"
    data, classes = runpy.run_path(str(path))["simulate"](250)
    model = replace(load_model_file(path), backend="numpy")
    options = {"draws": 40, "chains": 1, "em": bf.EM(starts=1, max_iter=30), "checks": False}
    result = bf.cluster(data, model, 0.05, "bayes", seed=0, **options)
    table = pd.crosstab(result.labels[result.selected], classes[result.selected]).to_numpy()
    assert table.shape == (3, 3) and table.sum() > 125
    wrong = 1 - table.max(axis=1).sum() / table.sum()
    assert wrong < 0.05 + 3 * np.sqrt(2 * 0.05 * 0.95 / table.sum())
    result.report(tmp_path / "report.html")
