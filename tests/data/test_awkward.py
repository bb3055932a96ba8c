"""Ordinary inputs that break mixture fitters."""

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.blocks.gaussian.layout import STRUCTURES
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.results.truth import realised_fmr

MODELS = [f(2, c) for f in (bf.GaussianMixture, bf.StudentTMixture) for c in STRUCTURES]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.describe())
every_method = pytest.mark.parametrize("method", METHODS)
CLASSES = np.repeat([0, 1], 100)


def messages(result):
    return {diagnostic.code: diagnostic.message for diagnostic in result.warnings}


@every_model
def test_shifts_and_scales_change_no_label(run, base, model):
    expected = run(base, model).labels
    moved = [(base + 1e4).astype(np.float32), base + 1e9, base * 1e-4, base * 1e100]
    for values in moved if "spherical" in model.covariance else [*moved, base * [1, 1000]]:
        result = run(values, model)
        assert np.array_equal(result.labels, expected)
        assert not result.warnings


@every_method
def test_every_method_ignores_units_and_row_order(run, base, method):
    values = base - np.outer(CLASSES, [3, 0])  # close enough for the rule to abstain
    order, expected = np.random.default_rng(1).permutation(200), run(values, 2, method)
    assert np.array_equal(run(values[order], 2, method).labels, expected.labels[order])
    assert np.mean(run(values * [1e-4, 1e3] + [1, 1e9], 2, method).labels != expected.labels) < 0.05


@pytest.mark.parametrize(
    ("extend", "code"),
    [
        (lambda x: x.assign(c=0.1), "constant-column"),
        (lambda x: x.assign(c=-1e12), "constant-column"),
        (lambda x: x.assign(c=np.nan), "constant-column"),
        (
            lambda x: x.astype("f4").eval("c = a / (a + 9) + 9 / (a + 9)", engine="python"),
            "constant-column",
        ),
        (lambda x: x.assign(c=x.a + x.b), "dependent-column"),
        (lambda x: x.assign(c=x.a), "dependent-column"),
        (lambda x: x.assign(c=1e-9 * (x.a - 3 * x.b) + 1e-8), "dependent-column"),
        (lambda x: x.assign(c=x.a + x.b).round(2), "dependent-column"),
        (
            lambda x: (x + 1e4).astype("f4").pipe(lambda y: y.assign(c=y.a + y.b)),
            "dependent-column",
        ),
        (lambda x: (x + 1e12).pipe(lambda y: y.assign(c=y.a + y.b)), "dependent-column"),
        (lambda x: x.assign(c=(x.a + x.b).mask(x.b > 1)), "dependent-column"),
    ],
)
def test_a_redundant_column_is_left_out_by_name(run, base, extend, code):
    frame = extend(pd.DataFrame(base, columns=["a", "b"]))
    result = run(frame)
    assert "'c'" in messages(result)[code]
    assert np.array_equal(result.memberships, run(frame[["a", "b"]]).memberships)
    assert np.array_equal(result.predict(frame).labels, result.labels)


def test_a_nearly_dependent_column_is_kept(run, base):
    near = base.sum(axis=1) + 0.02 * np.random.default_rng(1).standard_normal(200)
    assert len(run(np.c_[base, near].round(2)).fit.columns) == 3


@every_model
def test_a_cluster_on_one_value(run, base, model):
    result = run(np.r_[base[:100, 0], [10] * 10], model, "bayes")
    assert np.isfinite(result.memberships).all()
    assert np.array_equal(result.best_labels, np.repeat([0, 1], [100, 10]))
    # The mode under Dirichlet(4) adds three rows to each cluster.
    np.testing.assert_allclose(result.fit.weights, [103 / 116, 13 / 116], atol=0.005)
    assert "collapsed-cluster" in messages(result)


@pytest.mark.parametrize("estimate", ["map", "mle"])
def test_a_cluster_on_one_value_of_one_column(run, base, estimate):
    frame = pd.DataFrame({"a": base[:, 0], "b": np.where(CLASSES, 0.0, base[:, 1] + 4).round(1)})
    assert "'b'" in messages(run(frame, em=bf.EM(estimate=estimate)))["collapsed-cluster"]


@pytest.mark.parametrize("family", [bf.GaussianMixture, bf.StudentTMixture, bf.CategoricalMixture])
def test_too_few_distinct_rows(run, base, family):
    with pytest.raises(bf.DataError, match="2 distinct rows"):
        run(np.tile(base[:2], (50, 1)), family(3))
    with pytest.raises(bf.DataError, match="1 distinct row"):
        run(np.ones((50, 2)), family(2))


@pytest.mark.parametrize("step", [1.0, 0.001])
@pytest.mark.parametrize("model", [bf.GaussianMixture(4), bf.StudentTMixture(4, "tied")])
def test_no_cluster_shrinks_onto_a_rounded_value(run, model, step):
    values = np.random.default_rng(0).standard_normal(500).round() * step + 7
    result = run(values, model, "bayes", em=bf.EM(estimate="mle"))
    for variances in result.fit.covariances, result.posterior["covariances"]:
        assert variances.min() >= 0.999 * (step / 2) ** 2
    assert "coarse-values" in messages(result)


def test_biopsy_scores_are_coarse(run, shared_data):
    result = run(shared_data("biopsy").drop(columns="label"), em=bf.EM("mle", starts=4))
    assert result.fit.covariances.diagonal(axis1=1, axis2=2).min() >= 0.2499
    assert "coarse-values" in messages(result)


@every_model
@pytest.mark.parametrize("estimate", ["map", "mle"])
def test_wide_noise_is_refused(run, model, estimate):
    with pytest.raises(bf.DataError, match=r"only the number of clusters|reduce the columns"):
        run(np.random.default_rng(0).standard_normal((20, 50)), model, em=bf.EM(estimate))


def test_wide_data_with_clusters_are_labelled(run):
    values = np.random.default_rng(0).standard_normal((20, 50)) + 2 * CLASSES[::10, None]
    result = run(values, bf.GaussianMixture(2, "diag"), "bayes")
    assert result.selected.all()
    assert realised_fmr(result.labels, CLASSES[::10])[0] == 0


@pytest.mark.parametrize("flat", [list, tuple, np.array, pd.Series])
def test_flat_input_is_one_column(run, base, flat):
    result = run(flat(base[:, 0]))
    assert np.array_equal(result.labels, run(base[:, :1]).labels)
    assert result.predict(flat([0.0, 6.0])).labels.tolist() == result.labels[[0, -1]].tolist()


@pytest.mark.parametrize("estimate", ["map", "mle"])
def test_default_em_converges_on_a_flat_likelihood(estimate):
    values = np.random.default_rng(0).standard_normal(2000) + np.repeat([0, 2.5], [1700, 300])
    default, strict = (
        bf.GaussianMixture(2).fit(values, estimate, 0, em=em, n_jobs=1).weights
        for em in (None, bf.EM(tol=1e-10, max_iter=100_000))
    )
    np.testing.assert_allclose(default, strict, atol=0.005)


def test_measurements_as_categories_are_doubted(run, base):
    assert "many-levels" in messages(run(base[::2], bf.CategoricalMixture(2)))


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ({"a": [1, 2, np.inf]}, {}, "row 2, column 'a' is infinite"),
        ({"a": [1, -np.inf]}, {"model": bf.CategoricalMixture(2)}, "row 1, column 'a' is infinite"),
        (pd.DataFrame({"a": [1, "n/a"]}, ["x", "y"]), {}, "row 'y', column 'a' is 'n/a'"),
        ({"a": pd.to_datetime(["2020", "2021"])}, {}, "'a' .dates or times"),
        ({"a": [1, 2], "b": [1]}, {}, "do not form a table"),
        ([[1, 2], [3]], {}, "differ in length"),
        (np.empty((0, 2)), {}, "no rows"),
        ([], {}, "no rows"),
        (np.ones((2, 2, 2)), {}, "shape"),
        ([1e200, -1e200, 0], {}, "too large"),
        ([1, 2, 3], {"model": 4}, "n_clusters is 4"),
        *[([1, 2, 3], {"alpha": alpha}, "alpha") for alpha in (0, 1, 5, np.nan, "0.05")],
    ],
)
def test_errors_name_the_cell_or_the_argument(run, data, options, cause):
    with pytest.raises(ValueError if "alpha" in options else bf.DataError, match=cause):
        run(data, **options)
