"""Why the bootstraps and Bayes differ, in words and in plots."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer

import bayesfmr as bf
from bayesfmr.results.replicates import spreads

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
METHODS = ["bayes", "fixed-threshold", "plugin", "parametric-bootstrap", "nonparametric-bootstrap"]


@pytest.fixture(scope="module")
def tumours():
    data = load_breast_cancer().data[:, :2]
    return bf.compare(data, bf.StudentTMixture(2), methods=METHODS, seed=0, n_bootstrap=200)


@pytest.fixture(scope="module")
def separate(two_clusters):
    data = two_clusters(300, gap=8)[0]
    return bf.compare(data, 2, methods=METHODS, seed=0, n_bootstrap=400)


def test_the_resamples_in_another_clustering_are_as_many_as_refits_by_hand_show(tumours):
    data, rng, moved = load_breast_cancer().data[:, :2], np.random.default_rng(0), []
    for rows in rng.integers(569, size=(60, 569)):
        refit = bf.StudentTMixture(2).fit(data[rows], seed=0, em=bf.EM(starts=10), n_jobs=1)
        differ = refit.memberships(data[rows]).argmax(1) != tumours["plugin"].best_labels[rows]
        moved.append(min(differ.mean(), 1 - differ.mean()) > 0.1)
    share = tumours["nonparametric-bootstrap"].calibration.elsewhere / 200
    assert share == pytest.approx(np.mean(moved), abs=3 * (0.25 / 60 + 0.25 / 200) ** 0.5)


def test_they_explain_the_gap_only_where_there_is_one(tumours, separate, tmp_path):
    assert "That explains most" in str(tumours) and "another clustering" not in str(separate)
    tumours.save(tmp_path / "saved.nc")
    loaded = bf.load(tmp_path / "saved.nc")
    assert str(loaded) == str(tumours)
    for name, own in spreads(loaded)[1].items():
        np.testing.assert_allclose(own.weights, spreads(tumours)[1][name].weights, atol=1e-4)


def test_on_separate_clusters_every_spread_of_a_weight_is_binomial(separate):
    fit, found = spreads(separate)
    binomial = (fit.weights.prod() / 300) ** 0.5
    assert len(found) == 3
    for own in found.values():
        assert own.weights[:, 0].mean() == pytest.approx(fit.weights[0, 0], abs=binomial / 2)
        assert own.weights[:, 0].std() == pytest.approx(binomial, rel=0.15)


def test_the_plots_show_each_level_and_any_two_methods(tumours):
    ax = tumours.plot("calibration", ax=Figure().add_subplot()).axes[0]
    dots = {line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"}
    assert dots == {result.level for result in tumours.values()}
    for methods in None, ["plugin", "parametric-bootstrap"]:
        ax = tumours.plot("disagreement", methods=methods, ax=Figure().add_subplot()).axes[0]
        one, other = (tumours[m] for m in methods or ("nonparametric-bootstrap", "bayes"))
        assert len(ax.collections[0].get_offsets()) == (one.selected & other.selected).sum()
    assert len(tumours.plot("parameters", ax=Figure().subplots(3)).axes[0].patches) > 35
    with pytest.raises(ValueError, match="two methods"):
        tumours.plot("disagreement", methods=["bayes"])
    errors = tumours.to_frame()["error_probability_bayes"]
    np.testing.assert_array_equal(errors, tumours["bayes"].error_probability)


def test_the_report_leads_with_four_methods_and_shows_the_other_priors(tumours, tmp_path):
    tumours.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    leading, rest = page.split('id="method-table"')[1].split('id="other-method-table"')
    assert "fixed-threshold" not in leading and "fixed-threshold" in rest
    assert "closer means" in rest and "That explains most" in leading


def test_the_prior_is_warned_of_where_the_labels_hang_on_it(two_clusters):
    warned, lost = [], []
    for seed, gap in enumerate([2.0, 2.4, 2.6, 2.8, 5.0, 6.0]):
        result = bf.cluster(
            two_clusters(60, gap=gap, seed=seed)[0], bf.GaussianMixture(2), 0.1, seed=0
        )
        table = result.prior_sensitivity()
        warned.append("prior-matters" in [one.code for one in result.warnings])
        lost.append(result.selected.mean() - table["share_labelled"].min())
        assert warned[-1] or lost[-1] < 0.75
    assert any(warned[:4]) and not any(warned[4:])
