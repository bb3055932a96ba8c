"""A prior that speaks of single clusters: how it is given, and that the clusters keep its order."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesfmr as bf
from bayesfmr.methods.catalogue import METHODS

QUICK = {"seed": 0, "n_jobs": 1}
# The smaller cluster comes first, which no ordering by size would give.
PRIOR = bf.Prior(means={"height": [160, 182]}, means_sd=3, balance=[10, 20])
quiet = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


def people(rows=90, seed=0):
    rng = np.random.default_rng(seed)
    tall = np.arange(rows) % 3 > 0
    columns = {"weight": rng.normal(65 + 15 * tall, 8), "height": rng.normal(160 + 22 * tall, 5)}
    return pd.DataFrame(columns), 1 * tall


def codes(result):
    return [warning.code for warning in result.warnings]


def test_every_form_of_one_statement_gives_one_fit():
    frame, nan = people()[0], np.nan
    forms = [
        {"means": {"height": [160, 182]}, "means_sd": {"height": 3}},
        {"means": [[None, 160], [None, 182]], "means_sd": 3},
        {"means": [[70, 160], [70, 182]], "means_sd": [np.inf, 3]},
        {"means": pd.DataFrame({"height": [160, 182], "weight": nan}), "means_sd": [3, 1]},
        {"means": {"height": [160, 182]}, "means_sd": pd.Series({"height": 3})},
    ]
    fits = [bf.GaussianMixture(2, prior=bf.Prior(**one)).fit(frame, seed=0) for one in forms]
    for fit in fits:
        np.testing.assert_array_equal(fit.means, fits[0].means)
    turned = bf.GaussianMixture(2, prior=bf.Prior(**forms[0])).fit(frame.iloc[:, ::-1], seed=0)
    np.testing.assert_allclose(turned.means[:, ::-1], fits[0].means)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.none() | st.floats(-9, 9), min_size=2, max_size=2), min_size=1),
    st.booleans(),
)
def test_a_prior_is_rebuilt_from_its_own_fields(means, by_name):
    prior = bf.Prior(means=dict(enumerate(means)) if by_name else means, means_sd=0.5)
    assert bf.Prior(**vars(prior)) == prior
    assert hash(bf.Prior(**vars(prior))) == hash(prior)


def test_distant_clusters_have_the_conjugate_posterior():
    rng = np.random.default_rng(0)
    data = np.r_[rng.normal(0, 2, 12), rng.normal(100, 2, 8)]
    prior = bf.Prior(means=[98, 1], means_sd=[0.7, 1.5], balance=[3, 9])
    draws = bf.GaussianMixture(2, prior=prior, covariances=4.0).sample(data, seed=0, draws=2000)
    precision = 1 / np.array([0.7, 1.5]) ** 2 + np.array([8, 12]) / 4
    centre = np.array([98 / 0.49, 1 / 2.25]) + np.array([data[12:].sum(), data[:12].sum()]) / 4
    scores = (draws["means"].values.reshape(-1, 2) - centre / precision) * precision**0.5
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(draws["weights"][..., 0].values.ravel(), "beta", (11, 21)).pvalue > 1e-3


@quiet
@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_order(method):
    frame, tall = people()
    options = {"n_bootstrap": 10} if METHODS[method].bootstrap else {}
    result = bf.cluster(frame, bf.GaussianMixture(2, prior=PRIOR), 0.1, method, **options, **QUICK)
    assert (result.best_labels == tall).mean() > 0.95
    assert result.predict(pd.DataFrame({"weight": [60], "height": [155]})).labels.tolist() == [0]


@quiet
@pytest.mark.parametrize("em", [bf.EM(), bf.EM.paper()], ids=["map", "paper"])
def test_many_clusters_keep_any_order_and_a_vague_one_takes_the_rest(em):
    rng, places = np.random.default_rng(0), np.array([30.0, 0, 40, 10, 20])
    data = rng.normal(np.repeat(places, [20, 50, 30, 60, 40]))
    prior = bf.Prior(means=[31, -1, None, 11, 19], means_sd=2)
    fit = bf.GaussianMixture(5, prior=prior).fit(data, em=em, seed=0)
    np.testing.assert_allclose(fit.means[:, 0], places, atol=1)


@quiet
def test_latent_classes_and_mixed_columns_keep_the_order():
    frame, tall = people(240)
    chances = np.where(tall, 0.85, 0.15)[:, None]
    items = pd.DataFrame(np.random.default_rng(1).random((240, 5)) < chances, columns=[*"abcde"])
    items = items.map({True: "yes", False: "no"}.get)
    stated = {"probabilities": {"a": {"yes": [0.1, 0.9]}}, "strength": 20}
    for data, model in (
        (items, bf.CategoricalMixture(2, bf.CategoricalPrior(**stated))),
        (items.join(frame), bf.MixedMixture(2, prior=bf.MixedPrior(**stated))),
        (items.join(frame), bf.MixedMixture(2, prior=PRIOR)),
    ):
        assert (bf.cluster(data, model, **QUICK).best_labels == tall).mean() > 0.9


def test_a_saved_file_the_pymc_model_and_a_trace_keep_the_order(tmp_path):
    frame, tall = people()
    result = bf.cluster(frame, bf.GaussianMixture(2, prior=PRIOR), **QUICK)
    assert codes(result) == []
    assert "prior's order" in str(result)
    result.save(tmp_path / "result.nc")
    loaded = bf.load(tmp_path / "result.nc")
    assert loaded.model == result.model
    np.testing.assert_array_equal(loaded.predict(frame[:9]).best_labels, tall[:9])
    again = bf.from_pymc(result.to_pymc(), result.to_arviz(prior=400))
    np.testing.assert_array_equal(again.best_labels, result.best_labels)
    exchanged = result.to_arviz()["posterior"].isel(cluster=[1, 0]).assign_coords(cluster=[0, 1])
    again = bf.from_pymc(result.to_pymc(), exchanged)
    np.testing.assert_array_equal(again.best_labels, result.best_labels)
    heights = result.to_arviz(prior=400)["prior"]["means"].sel(column="height").values[0]
    assert stats.kstest(((heights - [160, 182]) / 3).ravel(), "norm").pvalue > 1e-3


@quiet
@pytest.mark.parametrize(
    "sampler", ["gibbs", pytest.param("nuts", marks=[pytest.mark.slow, pytest.mark.exhaustive])]
)
def test_doubt_about_the_names_is_counted_and_said(sampler):
    """With 20 and 40 rows, Dirichlet(2, 3) gives the names odds of 42 to 22."""
    data = np.random.default_rng(0).normal(np.repeat([0, 30], [20, 40]))
    model = bf.GaussianMixture(2, prior=bf.Prior(balance=[2, 3]))
    result = bf.cluster(data, model, sampler=sampler, draws=400, **QUICK)
    error = (22 / 64 * 42 / 64 / 400) ** 0.5  # a swap is tried on every fourth sweep
    assert result.error_probability.mean() == pytest.approx(22 / 64, abs=4 * error)
    assert not result.selected.any()
    assert "names-in-doubt" in codes(result)


@quiet
def test_a_bootstrap_counts_wrong_names_too():
    data = np.random.default_rng(0).normal(np.repeat([0, 30], [29, 31]))
    model = bf.GaussianMixture(2, prior=bf.Prior(balance=[2, 3]))
    result = bf.cluster(data, model, method="parametric-bootstrap", n_bootstrap=100, **QUICK)
    assert not result.selected.any()


@quiet
@pytest.mark.parametrize(
    ("stated", "named"),
    [
        ({"means": {"height": [1.6, 1.82]}, "means_sd": 0.03}, "mean of 'height'"),
        ({"means": {"height": [150, 182]}, "means_sd": 1}, "cluster 0's mean of 'height'"),
        ({"means": {"height": [160, 182]}, "means_sd": 2, "balance": [160, 40]}, "share"),
    ],
)
def test_a_conflict_is_named(stated, named):
    result = bf.cluster(people()[0], bf.GaussianMixture(2, prior=bf.Prior(**stated)), **QUICK)
    assert named in next(one.message for one in result.warnings if one.code == "prior-conflict")


def test_the_prior_plot_marks_what_was_stated():
    from matplotlib.figure import Figure

    result = bf.cluster(people()[0], bf.GaussianMixture(2, prior=PRIOR), **QUICK)
    result.plot("prior", ax=(ax := Figure().subplots()))
    assert ax.get_xlabel() == "height"
    assert [bar.lines[0].get_xdata()[0] for bar in ax.containers] == [160, 182]


def test_presets_change_only_what_they_say():
    assert bf.Prior.preset("default") == bf.Prior()
    assert bf.MixedPrior.preset("alike", repulsion=1).repulsion == 1
    assert bf.Prior.preset("unlike").pooling < bf.Prior().pooling < bf.Prior.preset("alike").pooling


def gaussian(clusters=2, prior=PRIOR, **options):
    return bf.GaussianMixture(clusters, prior=prior, **options)


def answers(**levels):
    prior = bf.CategoricalPrior(probabilities={"height": levels})
    return bf.CategoricalMixture(2, prior).fit(
        people()[0].gt(70).map(str).assign(height=[*"abc"] * 30)
    )


@quiet
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.Prior(means=[1, 2]), "together"),
        (lambda: bf.Prior(means=[1, 2], means_sd=0), "above 0"),
        (lambda: bf.Prior(means=[[1, 2], [3]], means_sd=1), "a number, or None"),
        (lambda: bf.Prior(means=[[1, 2]] * 2, means_sd=[1, 2, 3]), "one for each column"),
        (lambda: bf.Prior(means={"a": [1, 2]}, means_sd={"b": 1}), "same names"),
        (lambda: bf.Prior(balance=[0.5, 2]), "1 or more"),
        (lambda: bf.Prior.preset("flat"), "alike"),
        (lambda: gaussian(3), "for 2 cluster"),
        (lambda: gaussian(weights=[0.3, 0.7]), "weights are known"),
        (lambda: gaussian(components=2), "components=1"),
        (lambda: gaussian(transform="power"), "transform the columns yourself"),
        (lambda: bf.cluster(people()[0], gaussian(), pca=1), "leave pca out"),
        (lambda: bf.cluster(people()[0], [gaussian(), gaussian(3, None)]), "averaged"),
        (lambda: gaussian().fit(people()[0].add_prefix("x")), "'height', which is not among"),
        (lambda: gaussian(prior=bf.Prior(means=[1, 2], means_sd=1)).fit(people()[0]), "by name"),
        (lambda: answers(d=[0.2, 0.3]), "only 'a', 'b', 'c'"),
        (lambda: answers(a=[0.6, 0.3], b=[0.5, 0.3]), "sum to 1"),
        (lambda: answers(a=[0, 0.3]), "above 0"),
    ],
)
def test_what_cannot_be_meant_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_prior_that_leaves_a_cluster_vague_is_still_checked_for_clusters():
    cloud = np.random.default_rng(0).normal(166, 6, 300)
    model = bf.GaussianMixture(2, prior=bf.Prior(means=[[166], [None]], means_sd=2))
    with pytest.warns(bf.FMRWarning, match="no-clusters"):
        bf.cluster(cloud, model, method="plugin", seed=0)
