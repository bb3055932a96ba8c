"""A long table, in which the rows of a group share their class."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import bayesfmr as bf
from bayesfmr.core.arrays import streams
from bayesfmr.core.pymc_compat import import_pymc
from bayesfmr.inference.search import resampled
from bayesfmr.methods.catalogue import METHODS
from models import growth, growth_long, raters

pm = import_pymc()
import pytensor.tensor as pt  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
EM = bf.EM(starts=2)


def visits(subjects=40, seed=0):
    """Shuffled, under names of text, and with some groups of one row."""
    frame = growth_long.simulate(subjects, seed)[0]
    frame["subject"] = [f"s{k}" for k in frame["subject"]]
    return frame.sample(frac=1, random_state=0)


def lines(data):
    time = ((data["time"] - data["time"].mean()) / data["time"].std()).to_numpy()
    weights = pm.Dirichlet("weights", [4.0, 4.0])
    level, slope = pm.Normal("level", 10, 3, shape=2), pm.Normal("slope", 0, 2, shape=2)
    return weights, level + slope * time[:, None], pm.HalfNormal("sd", 2)


def by_record(data):
    with pm.Model() as model:
        pm.NormalMixture("y", *lines(data), observed=data["y"])
    return model


def by_class(data):
    subject, names = pd.factorize(data["subject"])
    with pm.Model(coords={"subject": list(names)}) as model:
        weights, means, sd = lines(data)
        z = pm.Categorical("z", weights, dims="subject")
        pm.Normal("y", means[np.arange(len(data)), z[subject]], sd, observed=data["y"])
    return model


def by_hand(data):
    names, subject = np.unique(data["subject"], return_inverse=True)
    with pm.Model() as model:
        weights, means, sd = lines(data)
        each = pm.logp(pm.Normal.dist(means, sd), data["y"].to_numpy()[:, None])
        sums = pt.inc_subtensor(pt.zeros((len(names), 2))[subject], each)
        joint = pm.Deterministic("log_joint", pt.log(weights) + sums)
        pm.Potential("likelihood", pm.math.logsumexp(joint, axis=1).sum())
    return model


def log_joint(values, data, fitted):
    """By SciPy and pandas, with time on the fitted table's scale."""
    time = ((data["time"] - fitted["time"].mean()) / fitted["time"].std()).to_numpy()
    means = values["level"] + values["slope"] * time[:, None]
    each = pd.DataFrame(stats.norm.logpdf(data[["y"]], means, values["sd"]))
    return each.groupby(data["subject"].to_numpy()).sum() + np.log(values["weights"])


def own(build, groups="subject"):
    return bf.PyMCMixture(build, groups=groups, backend="numpy")


@pytest.fixture(scope="module", params=[by_record, by_class, by_hand])
def plugin(request):
    return bf.cluster(visits(), own(request.param), 0.1, "plugin", seed=0, em=EM, checks=False)


def fitted_values(result):
    values = {name: one.values for name, one in result.fit.parameters.items()}
    return values | {"weights": values.get("model_weights", values["weights"])}


def test_each_way_of_writing_it_has_the_likelihood_of_whole_groups(plugin):
    expected, frame = log_joint(fitted_values(plugin), visits(), visits()), plugin.to_frame()
    assert frame.index.name == "subject"
    np.testing.assert_allclose(plugin.memberships, softmax(expected.loc[frame.index], 1), atol=1e-9)
    assert plugin.fit.log_likelihood == pytest.approx(np.logaddexp.reduce(expected, 1).sum())


def test_new_groups_are_scored_on_the_fitted_scale_however_long(plugin, tmp_path):
    new = pd.concat([visits(5, 1), visits(5, 2).assign(time=lambda own: own["time"] + 0.5)])
    assert new["subject"].value_counts().max() > visits()["subject"].value_counts().max()
    batch, expected = plugin.predict(new), log_joint(fitted_values(plugin), new, visits())
    np.testing.assert_allclose(batch.memberships, softmax(expected, 1), atol=1e-9)
    batch.report(tmp_path / "report.html")
    assert "mean y" in (tmp_path / "report.html").read_text("utf-8")


def test_a_resample_takes_whole_groups(plugin):
    engine = plugin.fit.engine
    (x,) = resampled(engine, streams(0, "test", 1))
    each = engine.row_log_likelihoods(engine.x, plugin.fit.theta[None])[0]
    found = engine.score(x[None], plugin.fit.theta[None]).log_likelihoods[0]
    assert len(set(x[0])) < 40
    assert found == pytest.approx(each[x[0].astype(int)].sum())


@pytest.mark.parametrize("build", [by_record, by_class])
def test_a_simulated_group_has_one_class(build):
    model = own(build)
    engine = model.engine(table := model.read(visits(200)))
    values = {
        "weights": [0.3, 0.7],
        "level": [0, 50],
        "slope": [0, 0],
        "sd": 1,
        "component": [0, 1],
    }
    theta = engine.pack({name: np.array([one], dtype=float) for name, one in values.items()})
    drawn = table.like(engine.decode(engine.simulate(theta, streams(0, "test", 1))[0]))
    high = (drawn["y"] > 25).groupby(drawn["subject"])
    assert high.nunique().max() == 1
    assert stats.binomtest(int(high.first().sum()), 200, 0.7).pvalue > 1e-3
    np.testing.assert_array_equal(drawn["time"], table.like(table.values)["time"])


def test_a_record_that_is_alike_in_every_class_stays_with_its_group():
    def build(data):
        subject, names = pd.factorize(data["subject"])
        with pm.Model() as model:
            z = pm.Bernoulli("z", pm.Beta("share", 4, 4), shape=len(names))
            slope = pm.Normal("slope", shape=2)[z[subject]]
            pm.Normal("y", 10 + slope * data["time"].to_numpy(), 1, observed=data["y"])
        return model

    data = visits().assign(time=lambda own: own["time"].clip(0))
    fit = own(build).fit(data, seed=0, em=EM)
    means = 10 + fit.parameters["slope"].values * data[["time"]].to_numpy()
    each = pd.DataFrame(stats.norm.logpdf(data[["y"]], means))
    joint = each.groupby(data["subject"].to_numpy()).sum().loc[fit.data.table.index]
    slopes = fit.engine.pymc_point(fit.theta)["slope"]
    order = [np.abs(slopes - one).argmin() for one in fit.parameters["slope"].values]
    share = float(fit.engine.pymc_point(fit.theta)["share"])
    expected = np.logaddexp.reduce(joint + np.log(np.array([1 - share, share])[order]), 1)
    np.testing.assert_allclose(
        fit.engine.row_log_likelihoods(fit.engine.x, fit.theta[None])[0], expected
    )


def made_trace():
    rng, leading = np.random.default_rng(0), ("chain", "draw")
    values = {
        "weights": rng.dirichlet([60, 40], (2, 10)),
        "level": rng.normal([10, 11.5], 0.1, (2, 10, 2)),
        "slope": rng.normal([0, 0.7], 0.1, (2, 10, 2)),
    }
    draws = {name: ((*leading, f"{name}_dim"), one) for name, one in values.items()}
    return xr.Dataset(draws | {"sd": (leading, rng.uniform(1, 1.2, (2, 10)))})


@pytest.mark.parametrize("build", [by_class, by_hand])
def test_from_pymc_names_the_groups_predicts_and_is_saved(build, tmp_path):
    data, new, trace = visits(), visits(7, 1), made_trace()
    draws = [{k: v.values[c, s] for k, v in trace.items()} for c, s in np.ndindex(2, 10)]
    result = bf.from_pymc(model := build(data), trace, data=data)
    assert "data-unmatched" not in [one.code for one in result.warnings]
    result.save(tmp_path / "result.nc")
    loaded = bf.load(tmp_path / "result.nc", model)
    for found, rows in (result, data), (result.predict(new), new), (loaded.predict(new), new):
        each = [log_joint(one, rows, data).loc[found.to_frame().index] for one in draws]
        expected = softmax(np.array(each), 2).mean(axis=0)
        np.testing.assert_allclose(np.sort(found.memberships), np.sort(expected), atol=1e-9)
    with pytest.raises(ValueError, match="cannot be matched"):
        bf.from_pymc(by_hand(data), trace, data=data.sample(frac=1, random_state=1))


@pytest.mark.parametrize("counted", [False, True])
def test_from_pymc_refuses_balanced_groups_in_another_order(counted):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"subject": np.arange(36) // 3, "time": np.arange(36) % 3})
    data["y"] = rng.normal(10, 2, 36).round(0 if counted else 3)
    turned = data.sort_values(["subject", "time"], ascending=[False, True])
    with pytest.raises(bf.DataError, match="'y' in another order"):
        bf.from_pymc(by_class(data), made_trace(), data=turned)


def test_from_pymc_takes_the_long_growth_model():
    data, trace = visits(8), made_trace()
    spreads = dict.fromkeys(["level_sd", "slope_sd", "noise_sd"], trace["sd"])
    result = bf.from_pymc(growth_long.build(data), trace.assign(spreads), data=data)
    assert result.to_frame().index.tolist() == data["subject"].unique().tolist()
    with pytest.raises(bf.DataError, match="says nothing of new groups"):
        result.predict(visits(3, 1))


@pytest.mark.parametrize("drawn", [True, False])
def test_from_pymc_takes_a_mixture_of_the_subjects_own_effects(drawn):
    data, rng = visits(8), np.random.default_rng(0)
    subject, names = pd.factorize(data["subject"])
    with pm.Model() as model:
        weights, level = pm.Dirichlet("weights", [4.0, 4.0]), pm.Normal("level", 10, 3, shape=2)
        if drawn:
            effect = pm.Normal("effect", level[pm.Categorical("z", weights, shape=8)], 1)
        else:
            effect = pm.NormalMixture("effect", weights, level, 1, shape=8)
        pm.Normal("y", effect[subject], 1, observed=data["y"])
    effects = rng.normal(np.linspace(8, 13, 8), 0.1, (2, 10, 8))
    dims = "chain", "draw", "subject"
    trace = made_trace().assign(effect=(dims, effects), z=(dims, 1 * (effects > 11)))
    with pytest.raises(ValueError, match=r"(?s)'effect'.*log_joint"):
        bf.from_pymc(model, trace, data=data)
    with model:
        each = pm.logp(pm.Normal.dist(level, 1), effect[:, None])
        pm.Deterministic("log_joint", pt.log(weights) + each)
    result = bf.from_pymc(model, trace, data=data)
    joint = stats.norm.logpdf(effects[..., None], trace["level"].values[:, :, None])
    expected = softmax(joint + np.log(trace["weights"].values[:, :, None]), 3).mean(axis=(0, 1))
    np.testing.assert_allclose(np.sort(result.memberships), np.sort(expected), atol=1e-9)
    assert result.to_frame().index.tolist() == names.tolist()
    assert not {"log-joint-mismatch", "data-unmatched"} & {one.code for one in result.warnings}


def test_a_missing_value_code_is_no_group():
    data = growth_long.simulate(20)[0].replace({"subject": {3: -99, 7: -99}})
    with pytest.raises(bf.DataError, match="has no 'subject'"):
        own(by_record).read(data, missing=-99)
    assert -99 in own(by_record).read(data, missing={"y": -99}).index


def test_from_pymc_needs_no_table():
    result = bf.from_pymc(by_class(visits()), made_trace())
    assert result.to_frame().index.tolist() == visits()["subject"].unique().tolist()


def test_on_balanced_data_the_long_growth_model_is_the_wide_one():
    wide = growth.simulate(50)[0]
    long = wide.set_axis(np.linspace(-1, 1, 4), axis=1).stack().reset_index()
    long.columns = ["subject", "time", "y"]
    first = bf.PyMCMixture(growth.build, backend="numpy").fit(wide, seed=0, em=EM)
    second = own(growth_long.build).fit(long, seed=0, em=EM)
    assert second.log_likelihood == pytest.approx(first.log_likelihood, abs=0.02)
    terms = [
        fit.engine.row_log_likelihoods(fit.engine.x, first.theta[None]) for fit in (first, second)
    ]
    np.testing.assert_allclose(*terms)


@pytest.mark.slow
def test_every_method_runs_and_the_likelihood_is_by_group(tmp_path):
    data, classes = raters.simulate(80)
    model = bf.PyMCMixture(raters.build, groups="item")
    comparison = bf.compare(data, model, 0.1, truth=classes, seed=0, n_bootstrap=10, draws=100)
    assert set(comparison) == set(METHODS)
    assert comparison.table()["realised_fmr"].max() < 0.1 + 3 * (0.09 / 80) ** 0.5
    (terms,) = comparison["bayes"].to_arviz()["log_likelihood"].data_vars.values()
    assert terms.shape == (4, 100, 80)
    comparison.save(tmp_path / "all.nc")
    np.testing.assert_array_equal(
        bf.load(tmp_path / "all.nc")["bayes"].labels, comparison["bayes"].labels
    )
    study = bf.study.run(bf.study.like(comparison), ["oracle", "plugin"], datasets=2, n_jobs=1)
    assert bf.study.to_frame(study)["labelled"].min() > 0.5


def own_effects(data):
    subject = pd.factorize(data["subject"])[0]
    with pm.Model() as model:
        weights, means, sd = lines(data)
        effect = pm.Normal("effect", shape=len(set(subject)))[subject, None]
        pm.NormalMixture("y", weights, means + effect, sd, observed=data["y"])
    return model


def weights_by_record(data):
    with pm.Model() as model:
        _, means, sd = lines(data)
        weights = pm.math.softmax(pm.Normal("odds", shape=2) * data[["time"]].to_numpy(), axis=1)
        pm.NormalMixture("y", weights, means, sd, observed=data["y"])
    return model


def gap(column, cell=None):
    data = visits()
    data.loc[3, column] = cell
    return data


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (own(by_record), gap("subject"), "row 3 has no 'subject'"),
        (own(by_record), gap("subject", "s1 "), "differ only in their type or in spaces"),
        (own(lambda data: by_record(data.sort_values("time"))), visits(), "must not sort"),
        (own(by_record), gap("y"), "missing cells"),
        (own(by_record), gap("time"), "missing cells"),
        (own(by_record, "person"), visits(), "only 'subject', 'time', 'y'"),
        (own(by_record), visits().assign(subject="a"), "one group"),
        (own(own_effects), visits(), "own rows and on shared parameters"),
        (own(weights_by_record), visits(), "differ within a group"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data, seed=0, em=EM)


def test_a_built_in_model_points_here():
    result = bf.cluster(growth_long.simulate(60)[0], bf.GaussianMixture(2), method="plugin", seed=0)
    (message,) = (one.message for one in result.warnings if one.code == "repeated-identifier")
    assert "groups='subject'" in message
