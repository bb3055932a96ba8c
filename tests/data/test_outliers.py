import numpy as np
import pytest

import bayesfmr as bf
from bayesfmr.blocks.gaussian.layout import STRUCTURES
from bayesfmr.inference import outliers
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.results.truth import realised_fmr

MODELS = [bf.GaussianMixture(2, covariance) for covariance in STRUCTURES]
MODELS += [bf.StudentTMixture(2), bf.StudentTMixture(2, "tied-diag", df="estimate")]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.describe())
FAR = [[[1000, 1000]], [[1e200, 0]], [[-999, 0], [0, -999], [-999, 1]], [[1000, np.nan]]]
NEARER = [[[30, 0]], [[70, 0]], [[3, 20]] * 3, [[60, 20], [-60, -20]]]


def reasons(result):
    return result.to_frame().reason.tolist()


@every_model
def test_far_rows_are_set_aside_and_change_nothing(run, base, model):
    expected = run(base, model).labels
    for rows in FAR + (NEARER if isinstance(model, bf.GaussianMixture) else []):
        result = run(np.vstack([base, rows]), model)
        assert np.array_equal(result.labels[:200], expected)
        assert reasons(result)[200:] == ["outlier"] * len(rows)
        # A far value looks like a code if it is all nines, or if it recurs.
        coded = ["missing-code"] * bool(-999 in rows[0] or rows.count(rows[0]) > 2)
        assert [diagnostic.code for diagnostic in result.warnings] == [*coded, "set-aside"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_abstains_on_outliers_old_and_new(run, base, method):
    result = run(np.vstack([base, [1000, 1000]]), 2, method)
    assert reasons(result)[-1] == "outlier"
    assert realised_fmr(result.best_labels[:200], np.repeat([0, 1], 100))[0] <= 3
    assert reasons(result.predict([[3, 1e4], [1e200, 0]])) == ["outlier"] * 2


@every_model
@pytest.mark.filterwarnings(r"ignore:\[drift")
def test_predict_far_away_and_with_gaps(run, base, model):
    rows = [[3, 1e4], [1e200, 0], [-1.7e308, 1.7e308], [np.nan, 1e4], [6, np.nan], [np.nan] * 2]
    result = run(base, model).predict(rows)
    assert np.isfinite(result.memberships).all()
    assert reasons(result) == [*["outlier"] * 4, "", "no data"]


def test_maximum_likelihood_gives_up_a_row_only_to_save_the_clusters(run, base):
    model, em = bf.GaussianMixture(2, "tied"), bf.EM("mle")
    ruinous, mild = (run(np.vstack([base, row]), model, em=em) for row in ([70, 0], [3, 20]))
    assert ruinous.fit.data.set_aside[-1]
    assert not mild.fit.data.set_aside.any()
    assert reasons(mild)[-1] == "outlier"


def test_an_outlier_in_a_small_table_or_off_a_plane(run, base):
    assert reasons(run(np.vstack([base[::20], [1000, 1000]])))[-1] == "outlier"
    thin = np.c_[base, base.sum(axis=1) + 0.1 * np.random.default_rng(1).standard_normal(200)]
    assert run(np.vstack([thin, [0, 0, 8]])).fit.data.set_aside[-1]


def test_a_small_distant_cluster_is_a_cluster(run, base):
    result = run(np.vstack([base, base[:8] + 1000]), 3)
    assert result.labels[200:].tolist() == [2] * 8


@pytest.mark.parametrize("df", [None, 4])
def test_rows_from_the_model_are_no_outliers_whatever_their_gaps(run, df):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((5000, 5)) + 3 * rng.standard_normal((5000, 1))
    values /= np.sqrt(rng.chisquare(df, (5000, 1)) / df) if df else 1
    values[::2, 0] += 20
    values[rng.random(values.shape) < 0.3] = np.nan
    model = bf.StudentTMixture(2, df=df) if df else bf.GaussianMixture(2)
    assert "outlier" not in reasons(run(values, model, em=bf.EM(starts=3), checks=False))


@pytest.mark.filterwarnings(r"ignore:\[drift")
def test_a_batch_unlike_the_fitted_rows_warns(run, base):
    with pytest.warns(bf.FMRWarning, match="many-outliers"):
        run(base).predict(base * 100)


def test_an_unseen_level_is_an_outlier(run):
    items = np.random.default_rng(0).random((200, 6)) < np.repeat([0.1, 0.9], 100)[:, None]
    result = run(np.where(items, "y", "n"), bf.CategoricalMixture(2))
    assert reasons(result.predict([list("yyyyyy"), list("yyyyyx")])) == ["", "outlier"]


@pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
@pytest.mark.parametrize("name", ["wdbc", "ais", "olive", "seeds", "wine"])
def test_maximum_likelihood_keeps_every_row_of_real_data(shared_data, name):
    frame = shared_data(name)
    for covariance in "full", "tied", "diag":
        model = bf.GaussianMixture(frame.label.nunique(), covariance)
        fit = model.fit(frame.drop(columns="label"), em=bf.EM("mle", starts=4), seed=0, n_jobs=1)
        assert len(fit.data.fitted) == len(frame)
        assert not outliers.strays(fit.engine, fit.theta).size
