"""`build` is ordinary Python. Whatever it does to the rows, the answer is right or is refused."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import bayesfmr as bf
from bayesfmr.engines.adapter.given import GivenDataset

RNG = np.random.default_rng(0)
CLASSES = RNG.random(80) < 0.3
Y = RNG.normal(-4.0 * CLASSES, 1)
FRAME = pd.DataFrame({"x": RNG.uniform(1, 9, 80), "group": RNG.integers(3, size=80), "y": Y})


def fit(build, data, **options):
    model = bf.PyMCMixture(build, backend="numpy", **options)
    return model.fit(data, seed=0, n_jobs=1, em=bf.EM(starts=2, tol=1e-6))


def normals(y, shift=0.0, w=(0.5, 0.5)):
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 5, shape=2)
        pm.NormalMixture("y", np.array(w), mu=mu + shift, sigma=1, observed=y)
    return model


def test_new_rows_are_standardised_as_the_fitted_ones_were():
    def build(data):
        with pm.Model(
            coords={"row": data.index, "kind": ["a", "b"], "level": list("pqr")}
        ) as model:
            x = pm.Data("x", np.log(data["x"]), dims="row")
            mu = pm.Normal("mu", 0, 2, dims="kind")
            effect = pm.Normal("effect", 0, 1, dims="level")
            pm.Deterministic("mean", mu * data["y"].std() + data["y"].mean(), dims="kind")
            shift = (x - x.mean()) / x.std() / 10 + effect[pd.factorize(data["group"])[0]]
            y = (data["y"] - data["y"].mean()) / data["y"].std()
            pm.NormalMixture(
                "y", [0.5, 0.5], mu=mu + shift[:, None], sigma=0.5, observed=y, dims="row"
            )
        return model

    found = fit(build, FRAME)
    new = pd.DataFrame({"y": [-1.0, -2.0, -2.5], "x": [50.0, 0.1, 3.0], "group": [2, 0, 0]})
    values, logs = found.parameters, np.log(FRAME.x)
    effects = pd.Series(values.effect.values, index=FRAME.group.unique())
    shift = (np.log(new.x) - logs.mean()) / logs.std(ddof=0) / 10 + effects[new.group].to_numpy()
    residuals = ((new.y - Y.mean()) / FRAME.y.std() - shift).to_numpy()[:, None] - values.mu.values
    np.testing.assert_allclose(found.memberships(new), softmax(-2 * residuals**2, axis=1))
    assert found.engine.graph.block is None
    assert values["mean"].dims == ("cluster",)
    assert list(values.level) == list("pqr")
    with pytest.raises(bf.DataError, match="level that the model lacks"):
        found.memberships(new.assign(group=3))


def test_ordered_means_keep_their_order_while_the_heaviest_cluster_comes_first():
    def build(y):
        with pm.Model() as model:
            mu = pm.Normal("mu", 0, 5, shape=2, transform=pm.distributions.transforms.ordered)
            pm.NormalMixture("y", pm.Dirichlet("w", np.ones(2)), mu=mu, sigma=1, observed=y)
        return model

    found = fit(build, Y)
    np.testing.assert_allclose(found.parameters.mu, [0, -4], atol=0.6)
    assert found.parameters.component.values.tolist() == [1, 0]
    assert found.weights[0] > found.weights[1]


def test_a_hand_written_likelihood_with_unlike_components_and_n_written_in():
    def build(y):
        with pm.Model() as model:
            w, a, b = pm.Beta("w", 2, 2), pm.Normal("a", 0, 3), pm.Normal("b", -3, 3)
            first = pm.math.log(w) + pm.logp(pm.Normal.dist(a, 1), y)
            second = pm.math.log(1 - w) + pm.logp(pm.Laplace.dist(b, 1), y)
            flat = pm.math.concatenate([first, second])
            terms = pm.Deterministic(
                "terms", pm.math.stack([flat[: len(y)], flat[-len(y) :]], axis=1)
            )
            pm.Potential("likelihood", pm.math.logsumexp(terms, axis=1).sum())
        return model

    found = fit(build, Y, log_joint="terms")
    w, a, b = (float(found.parameters[name]) for name in "wab")
    new = np.linspace(-6, 2, 173)
    joint = np.c_[w * stats.norm.pdf(new, a), (1 - w) * stats.laplace.pdf(new, b)]
    expected = (joint / joint.sum(axis=1, keepdims=True))[:, found.parameters.component]
    np.testing.assert_allclose(found.memberships(new), expected)
    assert found.engine.graph.block == len(Y)
    with pytest.raises(ValueError, match="cannot be simulated"):
        found.engine.simulate(found.theta[None], np.ones(1, np.uint64))


@pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
def test_compare_leaves_out_what_a_hand_written_likelihood_cannot_do():
    def build(y):
        with pm.Model() as model:
            mean = pm.Normal("mean", 0, 5, shape=2)
            joint = pm.Deterministic("log_joint", pm.logp(pm.Normal.dist(mean), y[:, None]))
            pm.Potential("likelihood", pm.math.logsumexp(joint, axis=1).sum())
        return model

    model = bf.PyMCMixture(build, backend="numpy")
    quick = {"em": bf.EM(starts=2), "n_bootstrap": 2, "draws": 20, "chains": 1, "seed": 0}
    ran = set(bf.compare(Y, model, **quick))
    assert ran == {"bayes", "plugin", "fixed-threshold", "nonparametric-bootstrap", "robust"}
    with pytest.raises(ValueError, match="calibrated-bayes simulates data"):
        bf.cluster(Y, model, method="calibrated-bayes", **quick)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda y: normals(y, FRAME[["x"]].to_numpy() / 50), "outside its argument"),
        (lambda y: normals(y, stats.rankdata(y)[:, None] / 500), "depends on the others"),
    ],
)
def test_rows_that_cannot_be_traced_are_fitted_but_not_predicted(build, cause):
    found = fit(build, Y)
    agreement = (found.memberships(Y).argmax(axis=1) == CLASSES).mean()
    assert max(agreement, 1 - agreement) > 0.9
    with pytest.raises(bf.DataError, match=cause):
        found.memberships(Y[:5] + 0.1)


def with_more(add):
    def build(y):
        with normals(y) as model:
            add(y, model["mu"])
        return model

    return build


@pytest.mark.parametrize(
    ("build", "data", "cause"),
    [
        (lambda y: normals(np.sort(y)), Y, "must not sort"),
        (lambda y: normals(Y), Y, "from its argument"),
        (lambda y: normals(y[5:]), Y, "every row"),
        (lambda y: None, Y, "must return a pm.Model"),
        (lambda data: normals(data["z"]), FRAME, "build failed on a DataFrame.*KeyError"),
        (lambda y: pm.Model(), Y, r'pm.Deterministic\("log_joint"'),
        (normals, FRAME[["x", "y"]].to_numpy(), "each row one cluster"),
        (normals, np.r_[Y, np.nan], "missing cells, such as row 80"),
        (with_more(lambda y, mu: pm.Bernoulli("z", 0.5)), Y, "continuous variables"),
        (with_more(lambda y, mu: pm.Normal("again", mu[0], observed=y)), Y, "and no more"),
    ],
)
def test_refusals_name_the_cause(build, data, cause):
    with pytest.raises(ValueError, match=cause):
        fit(build, data)


@pytest.mark.parametrize(
    "data", [Y, Y[:, None], CLASSES, FRAME, FRAME["group"], FRAME.to_numpy(), FRAME.y.to_xarray()]
)
def test_build_is_handed_what_the_user_passed(data):
    table = GivenDataset.read(data)
    handed = table.like(table.values)
    assert type(handed) is type(data)
    np.testing.assert_array_equal(np.asarray(handed), np.asarray(data), strict=True)


def test_to_pymc_keeps_the_order_of_the_rows():
    model = bf.PyMCMixture(normals).to_pymc(Y)
    np.testing.assert_array_equal(model.rvs_to_values[model["y"]].eval(), Y)
