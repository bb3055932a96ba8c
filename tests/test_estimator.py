import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_estimator,
    check_sample_weight_equivalence_on_dense_data,
)

import bayesfmr as bf
from bayesfmr.estimator import EXPECTED_FAILED_CHECKS

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


def test_scikit_learns_own_checks():
    estimator = bf.FMRClustering(draws=100, n_jobs=1)
    outcomes = check_estimator(
        estimator, expected_failed_checks=EXPECTED_FAILED_CHECKS, on_skip=None
    )
    assert len(EXPECTED_FAILED_CHECKS) <= 3
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 35


@pytest.mark.parametrize("covariance", ["diag", None])
def test_sample_weights_equal_repeated_rows(covariance):
    """Its table has 30 columns for 27 rows, so the bare call takes it for a wide one."""
    named = {"covariance": covariance} if covariance else {}
    estimator = bf.FMRClustering(**named, draws=100, n_jobs=1)
    check_sample_weight_equivalence_on_dense_data("FMRClustering", estimator)


def test_the_declared_exception_is_real(two_clusters):
    data, _ = two_clusters()
    fitted = bf.FMRClustering(random_state=0).fit(data)
    doubtful = fitted.selected_ & (fitted.memberships_.max(axis=1) < 0.9)
    assert doubtful.any()
    assert (fitted.predict(data[doubtful]) == -1).all()
    np.testing.assert_allclose(fitted.predict_proba(data[doubtful]), fitted.memberships_[doubtful])


def test_it_is_cluster_in_a_pipeline_and_survives_clone_and_pickle(two_clusters):
    data, new = two_clusters()[0], two_clusters(seed=1)[0]
    step = bf.FMRClustering(2, alpha=0.02, family="student-t", covariance="diag", random_state=5)
    pipeline = clone(make_pipeline(StandardScaler(), step))
    labels, scaler = pipeline.fit_predict(data), pipeline[0]
    expected = bf.cluster(scaler.transform(data), bf.StudentTMixture(2, "diag"), 0.02, seed=5)
    assert labels.tolist() == expected.labels.tolist()
    assert set(labels) == {-1, 0, 1}
    copy = pickle.loads(pickle.dumps(pipeline))
    assert copy.predict(new).tolist() == expected.predict(scaler.transform(new)).labels.tolist()


def test_the_score_is_the_log_density_and_guides_a_grid_search(two_clusters):
    data = 7 * two_clusters(gap=6.0)[0]
    search = GridSearchCV(
        bf.FMRClustering(method="plugin", checks=False, random_state=0),
        {"n_clusters": [1, 2]},
        cv=2,
    ).fit(data)
    fit = search.best_estimator_.result_.fit
    parts = zip(fit.weights, fit.means, fit.covariances, strict=True)
    density = sum(weight * multivariate_normal(*shape).pdf(data) for weight, *shape in parts)
    assert search.best_params_ == {"n_clusters": 2}
    np.testing.assert_allclose(search.score_samples(data), np.log(density), rtol=1e-7)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, np.column_stack])
def test_text_items_in_any_container(container):
    rng = np.random.default_rng(0)
    classes = rng.random(200) < 0.3
    items = {name: np.where(classes ^ (rng.random(200) < 0.1), "yes", "no") for name in "abcde"}
    data = container(list(items.values()) if container is np.column_stack else items)
    fitted = bf.FMRClustering(model=bf.CategoricalMixture(2), random_state=0).fit(data)
    assert (fitted.predict(data) == classes).mean() > 0.95
    if container is not np.column_stack:
        assert fitted.feature_names_in_.tolist() == list("abcde")


def test_the_posterior_goes_straight_into_arviz(two_clusters):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz as az
    frame = pd.DataFrame(two_clusters(gap=5.0)[0], columns=["size", "shine"])
    result = bf.cluster(frame, 2, seed=0, draws=200)
    own, where = result.diagnostics().loc["means[1, size]"], {"cluster": 1, "column": "size"}
    assert az.rhat(result.posterior).means.sel(where) == pytest.approx(own.r_hat)
    assert az.ess(result.posterior).means.sel(where) == pytest.approx(own.ess_bulk, rel=0.02)
    assert az.mcse(result.posterior).means.sel(where) == pytest.approx(own.mcse_mean, rel=0.02)
    summary = az.summary(result.posterior, var_names=["weights", "means"])
    assert float(summary.loc["means[1, size]", "mean"]) == pytest.approx(own["mean"], abs=0.01)


CLASSIFIER_EXCEPTIONS = {
    **EXPECTED_FAILED_CHECKS,
    "check_classifiers_classes": "-1 marks an unlabelled row, as in sklearn.semi_supervised",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_classifier_passes_scikit_learns_checks():
    from sklearn.utils.estimator_checks import check_estimator

    check_estimator(bf.FMRClassifier(alpha=0.3), expected_failed_checks=CLASSIFIER_EXCEPTIONS)


@pytest.mark.parametrize("names", [np.array([10, 2]), np.array(["b", "Z"], dtype=object)])
def test_the_classifier_is_classify_with_minus_one_for_unlabelled_rows(names):
    rng = np.random.default_rng(0)
    codes = rng.integers(2, size=300)
    data, y = rng.normal(size=(300, 2)) + 1.6 * codes[:, None], names[codes]
    y[rng.permutation(300)[120:]] = -1
    fitted = bf.FMRClassifier(random_state=0).fit(data, y)
    outcome = bf.classify(data, np.where(y == -1, None, y), seed=0)
    assert list(fitted.transduction_) == [-1 if c is None else c for c in outcome.classes]
    assert 0 < (fitted.transduction_ == -1).sum() < 150
    assert list(fitted.predict(data)) == [c or -1 for c in outcome.predict(data).classes]
    best = fitted.classes_[fitted.predict_proba(data).argmax(axis=1)]
    assert list(best[y == -1]) == list(outcome.best_classes[y == -1])
