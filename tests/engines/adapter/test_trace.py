import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import bayesfmr as bf
from bayesfmr.inference import nuts

RNG = np.random.default_rng(0)
X = RNG.normal(size=60)
Y = RNG.normal(3.0 * (RNG.random(60) < 0.3), 1)
MEANS = np.array([0.0, 3.0]) + RNG.normal(0, 0.2, (2, 100, 2))
SWITCHED = np.stack([MEANS[0], MEANS[1, :, ::-1]])  # the second chain has the other names


def trace(**draws):
    dims = {name: [f"{name}{k}" for k in range(v.ndim - 2)] for name, v in draws.items()}
    return xr.Dataset({name: (("chain", "draw", *dims[name]), v) for name, v in draws.items()})


def averaged(y, log_weights=0.0):
    joint = log_weights + stats.norm.logpdf(y[:, None], MEANS[:, :, None])
    return softmax(joint, axis=-1).mean(axis=(0, 1))


def assert_same(result, expected):
    order = result.posterior["component"].values[0, 0]
    np.testing.assert_allclose(result.memberships, expected[:, order], atol=1e-10)


def plain():
    with pm.Model(coords={"row": [f"r{i}" for i in range(60)]}) as model:
        mu = pm.Normal("mu", 0, 5, shape=2)
        y = pm.Data("values", Y, dims="row")
        pm.NormalMixture("y", [0.5, 0.5], mu=mu, sigma=1, observed=y, dims="row")
    return model


def test_switched_chains_are_aligned_and_give_an_ordinary_result():
    model = plain()
    result = bf.from_pymc(model, trace(mu=SWITCHED), alpha=0.03)
    assert_same(result, averaged(Y))
    np.testing.assert_array_equal(result.labels, bf.select(result.memberships, 0.03).labels)
    assert result.posterior["mu"].std(("chain", "draw")).max() < 0.3
    assert result.diagnostics().r_hat.max() < 1.05
    assert result.to_frame().index[3] == "r3"
    assert result.at(0.01).selected.sum() < result.selected.sum()
    assert "of 60 rows" in str(result)
    with model:
        pm.set_data({"values": Y[::-1]})  # the result must not follow
    assert_same(result.predict([1.0, 1.5, 2.0]), averaged(np.array([1.0, 1.5, 2.0])))


def test_chains_that_disagree_are_warned_of():
    with pytest.warns(bf.FMRWarning, match="chains-disagree"):
        bf.from_pymc(plain(), trace(mu=MEANS + np.array([0.0, 1.0])[:, None, None]))


def test_list_components_with_weights_that_depend_on_a_covariate():
    with pm.Model() as model:
        a, b = pm.Normal("a"), pm.Normal("b")
        w = pm.math.softmax(np.c_[X, -X], axis=1)
        pm.Mixture("y", w, [pm.Normal.dist(a), pm.Normal.dist(b)], observed=Y)
    draws = trace(a=MEANS[..., 0], b=MEANS[..., 1])
    result = bf.from_pymc(model, draws)
    assert_same(result, averaged(Y, np.c_[X, -X]))
    with pytest.raises(bf.DataError, match=r"pm\.Data"):
        result.predict(Y[:3])


def test_predict_finds_a_covariate_among_the_columns_of_data():
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=2) + ((X - X.mean()) / 10)[:, None]
        pm.NormalMixture("y", [0.5, 0.5], mu=mu, sigma=1, observed=Y)
    result = bf.from_pymc(model, trace(mu=SWITCHED), data=pd.DataFrame({"x": X, "y": Y}))
    new = pd.DataFrame({"y": [1.0, 2.0], "x": [5.0, -3.0]})
    assert_same(result.predict(new), averaged((new.y - (new.x - X.mean()) / 10).to_numpy()))


def test_multivariate_components_with_as_many_columns_as_clusters():
    rows, cov = np.c_[Y, X], np.array([[1.0, 0.4], [0.4, 2.0]])
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=(2, 2))
        pm.Mixture("y", [0.5, 0.5], pm.MvNormal.dist(mu, cov), observed=rows)
    result = bf.from_pymc(model, trace(mu=np.stack([SWITCHED, SWITCHED / 9], axis=-1)))
    centres = np.stack([MEANS, MEANS / 9], axis=-1)[:, :, None]
    joint = stats.multivariate_normal(cov=cov).logpdf(rows[:, None] - centres)
    assert_same(result, softmax(joint, axis=-1).mean(axis=(0, 1)))
    assert result.posterior["mu"].dims[2:] == ("cluster", "mu_dim_1")


def by_hand(shown=lambda joint: joint, noise=False):
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=2) + (pm.Normal("own", shape=60)[:, None] if noise else 0)
        joint = np.log([0.7, 0.3]) + pm.logp(pm.Normal.dist(mu), Y[:, None])
        pm.Deterministic("terms", shown(joint))
        pm.Potential("likelihood", pm.math.logsumexp(joint, axis=1).sum())
    return model


def test_a_hand_written_likelihood_with_a_parameter_for_each_row():
    own = np.broadcast_to(X / 5, (2, 100, 60))
    result = bf.from_pymc(by_hand(noise=True), trace(mu=MEANS, own=own), log_joint="terms")
    assert_same(result, averaged(Y - X / 5, np.log([0.7, 0.3])))
    assert result.fmr_interval[0] <= result.estimated_fmr <= result.fmr_interval[1]
    with pytest.raises(bf.DataError, match="parameter for each row"):
        result.predict(result.rows.table.values[:3])


def test_a_deterministic_that_is_something_else_is_caught():
    with pytest.raises(ValueError, match="holds probabilities"):
        bf.from_pymc(
            by_hand(lambda j: pm.math.softmax(j, axis=1)), trace(mu=MEANS), log_joint="terms"
        )
    with pytest.warns(bf.FMRWarning, match="log-joint-mismatch"):
        bf.from_pymc(by_hand(lambda j: j - np.log([0.7, 0.3])), trace(mu=MEANS), log_joint="terms")


def test_refusals_name_the_cause():
    with pytest.raises(ValueError, match=r'pm.Deterministic\("log_joint"'):
        bf.from_pymc(by_hand(), trace(mu=MEANS))
    with pytest.raises(ValueError, match="it has 'terms'"):
        bf.from_pymc(by_hand(), trace(mu=MEANS), log_joint="term")
    with pytest.raises(ValueError, match="lacks the free variable 'mu'"):
        bf.from_pymc(plain(), trace(nu=MEANS))
    with pytest.raises(TypeError, match=r"what pm\.sample returned"):
        bf.from_pymc(plain(), MEANS)


def test_without_nutpie_pymc_samples_and_its_trace_gives_the_same_result(monkeypatch):
    sample, seen = pm.sample, {}

    def uncompiled(draws, **options):
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            seen.update(model=pm.modelcontext(None), trace=sample(draws, **options | {"tune": 30}))
        return seen["trace"]

    def build(y):
        with pm.Model() as model:
            mu = pm.Normal("mu", 0, 5, shape=2)
            pm.NormalMixture("y", [0.5, 0.5], mu=mu, sigma=1, observed=pm.Data("values", y))
        return model

    monkeypatch.setattr(pm, "sample", uncompiled)
    monkeypatch.setattr(nuts, "has_nutpie", lambda: False)
    model, options = bf.PyMCMixture(build, backend="numpy"), {"draws": 20, "chains": 2, "n_jobs": 1}
    result = bf.cluster(Y, model, seed=0, em=bf.EM(starts=2), checks=False, **options)
    with pytest.warns(bf.FMRWarning, match="few-draws|chains-disagree"):
        again = bf.from_pymc(seen["model"], seen["trace"])
    np.testing.assert_allclose(np.sort(again.memberships), np.sort(result.memberships))
    pm.set_data({"values": Y + 1}, model=seen["model"])
    with pytest.raises(bf.DataError, match="other values than the trace"):
        bf.from_pymc(seen["model"], seen["trace"])
