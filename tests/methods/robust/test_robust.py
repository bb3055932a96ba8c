import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom
from sklearn.datasets import make_moons

import bayesfmr as bf
from bayesfmr.cli import main
from bayesfmr.core.errors import MISFIT_CODES
from bayesfmr.display.profiles import profiles
from bayesfmr.methods.robust.designs import SETTINGS
from bayesfmr.results.truth import realised_fmr

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


USEFUL = 0.25  # the share labelled that `benchmarks.real_tables` counts as useful


def printed(result):
    return " ".join(str(result).split())


def holds(result, classes):
    wrong, _ = realised_fmr(result.labels, classes)
    return wrong <= binom.ppf(0.99, result.selected.sum(), result.alpha)


def test_it_holds_on_contaminated_classes_where_bayes_does_not(two_clusters):
    values, classes = two_clusters(400, gap=4.0)
    values[:40] += 7 * np.random.default_rng(1).standard_normal((40, 2)) * [0.2, 1]
    both = bf.compare(values, 2, methods=["bayes", "robust"], seed=0)
    assert not holds(both["bayes"], classes)
    assert holds(both["robust"], classes)
    assert both["robust"].selected.mean() > 0.6


def test_the_bare_call_is_robust_where_the_model_does_not_fit(bare, skewed):
    _, classes = skewed()
    assert bare.method == "robust"
    assert "skewed" in bare.method_reason
    assert bare.method_reason in printed(bare) and bare.verdict in printed(bare)
    assert bare.analysis.posterior is None
    assert holds(bare, classes) and bare.selected.mean() >= USEFUL
    new, classes = skewed(2000, seed=1)
    assert holds(bare.predict(new), classes)


def test_the_bare_call_is_bayes_where_it_fits_and_robust_then_trusts_the_model(two_clusters):
    values, classes = two_clusters()
    chosen, both = (
        bf.cluster(values, 2, seed=0),
        bf.compare(values, 2, 0.05, ["bayes", "robust"], seed=0),
    )
    assert (chosen.method, chosen.verdict, chosen.warnings) == ("bayes", None, [])
    np.testing.assert_array_equal(chosen.memberships, both["bayes"].memberships)
    assert both["robust"].members().index[0] == 0
    assert holds(both["robust"], classes)
    assert both["robust"].members()["weight"].iloc[0] >= SETTINGS.trust
    assert np.abs(both["robust"].memberships - chosen.memberships).max() < 0.2


def test_neither_threads_nor_order_nor_checks_nor_other_methods_change_it(bare, skewed):
    data = skewed()[0].sample(frac=1, random_state=0)[list("cab")]
    other = bf.compare(data, 2, methods=["bayes", "robust"], seed=0, n_jobs=3, checks=False)
    again = other["robust"].to_frame().sort_index()
    np.testing.assert_allclose(again["probability_0"], bare.memberships[:, 0], atol=1e-9)


def test_a_named_model_is_obeyed_and_gets_one_warning_that_points_to_robust(skewed):
    with warnings.catch_warnings(record=True, action="always") as raised:
        result = bf.cluster(skewed()[0], bf.GaussianMixture(2), seed=0, draws=50)
    assert (result.method, result.method_reason) == ("bayes", None)
    shapes = [one for one in result.warnings if one.code in MISFIT_CODES]
    assert len(shapes) > 1
    (shown,) = (str(one.message) for one in raised if "[skewed-cluster]" in str(one.message))
    assert shown.startswith("[misfit]") and all(one.code in shown for one in shapes)
    assert str(result).count('method="robust"') == 1


def test_members_that_cut_across_the_clusters_cost_labels_and_not_errors():
    """Long parallel clusters, which simple models cut across."""
    rng = np.random.default_rng(0)
    classes = rng.integers(2, size=300)
    size = rng.uniform(-10, 10, (300, 1))
    values = size + 0.3 * rng.standard_normal((300, 3)) + np.outer(classes, [2.0, -2.0, 0])
    result = bf.cluster(values, 2, seed=0)
    members = result.members().replace({"named": "structure"})
    np.testing.assert_allclose(members.groupby("kind")["weight"].sum(), 1 / 6)
    assert (members["agreement"] < 0.7).any()
    assert result.selected.mean() >= USEFUL and holds(result, classes)


def test_the_verdict_warns_where_the_models_disagree():
    result = bf.cluster(np.random.default_rng(0).random((500, 2)), 3, seed=0)
    assert "models-disagree" in [one.code for one in result.warnings]
    assert "several times as often as alpha" in result.verdict and result.selected.mean() < 0.6


def test_draws_average_to_the_memberships_and_confidence_costs_labels(bare, skewed):
    draws = np.concatenate(list(bare.rows.draws(rows := bare.rows.ranked)))
    assert len(draws) == bare.rows.n_draws
    np.testing.assert_allclose(draws.mean(axis=0), bare.rows.mean[:, rows], atol=0.03)
    assert bare.members()["weight"].sum() == pytest.approx(1)
    assert bare.fmr_interval[0] < bare.estimated_fmr < bare.fmr_interval[1]
    sure = bf.cluster(skewed()[0], 2, 0.02, seed=0, confidence=0.9)
    assert 0 < sure.selected.sum() < bare.at(0.02).selected.sum()


def test_profiles_are_of_the_rows_in_the_datas_units(bare, skewed):
    column, shares = skewed()[0]["a"].to_numpy(), bare.memberships
    (found,) = (one for one in profiles(bare)[0] if one.label == "a")
    expected = column @ shares / shares.sum(axis=0)
    assert (found.low < expected).all() and (expected < found.high).all()


def test_plots_report_diagnostics_and_audit(bare, skewed, tmp_path):
    for kind in "disagreement", "uncertainty":
        assert bare.plot(kind, ax=Figure().add_subplot()).axes[0].collections
    bare.report(tmp_path / "report.html")
    assert bare.verdict in (tmp_path / "report.html").read_text("utf-8")
    assert bare.diagnostics()["r_hat"].notna().any()
    assert bare.audit([*skewed()[1][:100], *[None] * 300]).selected.sum() > 150


def items(copies=1):
    rng = np.random.default_rng(0)
    classes = rng.integers(2, size=300)
    answers = rng.random((300, 7)) < 0.15 + 0.7 * classes[:, None]
    echoes = answers[:, [0] * copies] ^ (rng.random((300, copies)) < 0.06)
    return np.c_[answers, echoes].astype(int), classes


def test_items_that_mislead_every_member_are_not_trusted():
    result = bf.cluster(items(copies=2)[0], bf.CategoricalMixture(2), method="robust", seed=0)
    (warning,) = result.warnings
    assert "dependent-items" in [one.code for one in warning.details]
    assert "trusted" not in result.verdict


def logged(data, classes):
    return np.log(data), classes


def with_gaps(data, classes):
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.1), classes


@pytest.mark.parametrize(
    ("make", "model", "options"),
    [
        (lambda skewed: with_gaps(*skewed(200)), bf.StudentTMixture(2, "diag"), {}),
        (
            lambda skewed: logged(*skewed(200)),
            bf.GaussianMixture(2, weights=[0.4, 0.6]),
            {"pca": 2},
        ),
        (lambda skewed: skewed(200), bf.GaussianMixture(2, components=2, transform="power"), {}),
        (lambda _: items(), bf.CategoricalMixture(2), {}),
    ],
    ids=["missing", "known-pca", "parts", "items"],
)
def test_every_family_holds_and_is_saved_whole(make, model, options, skewed, tmp_path):
    data, classes = make(skewed)
    result = bf.cluster(data, model, 0.1, "robust", seed=0, draws=50, **options)
    assert holds(result, classes) and result.selected.any()
    result.save(tmp_path / "result.nc")
    loaded = bf.load(tmp_path / "result.nc")
    assert (loaded.model, str(loaded)) == (result.model, str(result))
    assert loaded.members().equals(result.members())
    np.testing.assert_allclose(loaded.predict(data).memberships, result.memberships, atol=1e-7)


def test_the_command_chooses_too_unless_a_model_is_named(tmp_path, capsys):
    np.savetxt(path := tmp_path / "moons.csv", make_moons(200, noise=0.1, random_state=0)[0])
    call = ["cluster", str(path), "--clusters", "2", "--seed", "0", "--draws", "50", "--json"]
    assert main(call) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["method"] == "robust" and "does not fit" in record["method_reason"]
    assert f"{record['agreement']:.0%}" in record["verdict"]
    assert main([*call, "--covariance", "full", "--transform", "power", "--components", "2"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["method"] == "bayes" and "4 components, after a power" in record["model"]


def test_the_estimator_and_a_study_make_the_bare_call(bare, skewed):
    labels = bf.FMRClustering(2, random_state=0).fit(skewed()[0]).labels_
    np.testing.assert_array_equal(labels, bare.labels)
    truth = bf.study.Elliptical([[0, 0], [3, 0]], df=2)
    scenario = bf.study.Scenario("heavy", truth, 150, 0.1, bf.GaussianMixture(2))
    found = bf.study.run([scenario], ["auto", "robust"], datasets=2, n_jobs=1)["labelled"]
    drawn = map(scenario.draw, range(2))
    by_hand = [bf.cluster(data, 2, 0.1, seed=seed).selected.mean() for data, _, seed in drawn]
    assert found.sel({"method": "auto"}).item() == pytest.approx(np.mean(by_hand))


def test_it_holds_on_heavy_tails_where_bayes_does_not():
    (scenario,) = (one for one in bf.study.stress() if one.name == "student-3-crossed")
    scenario = replace(scenario, model=bf.GaussianMixture(2))
    found = bf.study.run([scenario], ["bayes", "robust"], datasets=12, n_jobs=1).squeeze()
    fmr, error = (found[name].to_series() for name in ("fmr", "fmr_se"))
    assert fmr["robust"] < scenario.alpha + 3 * error["robust"] < fmr["bayes"]
    assert found["labelled"].sel({"method": "robust"}) > 0
