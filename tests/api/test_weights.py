"""Counts against the table that they stand for, and survey weights against the population."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr.cli import main
from bayesfmr.core.arrays import streams
from bayesfmr.data import prepare
from bayesfmr.selection.calibration import error_curves
from bayesfmr.selection.rule import Rule

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
QUICK = {"seed": 0, "n_jobs": 1}


def patterns(rows):
    rng = np.random.default_rng(0)
    chances = np.where(rng.random((rows, 1)) < 0.65, 0.75, 0.25)
    items = pd.DataFrame(1 * (rng.random((rows, 5)) < chances), columns=list("ABCDE"))
    return items.value_counts().rename("freq").reset_index(), bf.CategoricalMixture(2)


def measurements(rows):
    """Rounded to a grid, with one far row and one that never occurs."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 2)) * [1, 2] + [2.5, 4] * (rng.random((rows, 1)) < 0.3)
    table = pd.DataFrame(np.round(values * 2) / 2, columns=["a", "b"]).value_counts()
    table[300.0, 1.0], table[1.25, 1.25] = 2, 0
    return table.rename("freq").reset_index(), bf.GaussianMixture(2)


def long(table):
    return table.loc[table.index.repeat(table["freq"])].drop(columns="freq")


@pytest.fixture
def never_repeated(monkeypatch):
    """So that small tables take the path of large ones."""
    monkeypatch.setattr(prepare, "_REPEATED_ROWS", 0)


@pytest.mark.parametrize("make", [patterns, measurements])
def test_few_counts_give_exactly_the_result_of_the_long_table(make):
    table, model = make(300)
    short = bf.compare(table, model, 0.08, counts="freq", n_bootstrap=10, draws=100, **QUICK)
    repeated = bf.compare(long(table), model, 0.08, n_bootstrap=10, draws=100, **QUICK)
    pd.testing.assert_frame_equal(short.to_frame().loc[long(table).index], repeated.to_frame())
    pd.testing.assert_frame_equal(short.table(), repeated.table())


@pytest.mark.parametrize("make", [patterns, measurements])
def test_many_counts_give_the_long_tables_result_from_the_distinct_rows(make):
    table, model = make(3000)
    rows, keywords = long(table), {"methods": ["plugin", "bayes"], "alpha": 0.06, **QUICK}
    short = bf.compare(table, model, counts="freq", **keywords)
    repeated = bf.compare(rows, model, **keywords)
    assert short.first.fit.engine.x.shape[1] <= len(table)
    assert short.first.fit.bic == pytest.approx(repeated.first.fit.bic, abs=1e-3)
    np.testing.assert_array_equal(short["plugin"].labels[rows.index], repeated["plugin"].labels)
    assert str(short["plugin"]).split("\n")[1] == str(repeated["plugin"]).split("\n")[1]
    assert [w.code for w in short.warnings] == [w.code for w in repeated.warnings]
    checks = [[c.observed for c in own.first.analysis.checks] for own in (short, repeated)]
    np.testing.assert_allclose(*checks, rtol=0.01)

    # 300 effective draws leave 6% of an sd in a mean, and 4% in the sd itself.
    one, other = (own["bayes"].posterior["weights"][..., 0] for own in (short, repeated))
    assert abs(one.mean() - other.mean()) < 4 * 0.06 * 2**0.5 * other.std()
    assert one.std() / other.std() == pytest.approx(1, abs=4 * 0.04 * 2**0.5)
    widths = [np.ptp(own["plugin"].fmr_interval) for own in (short, repeated)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


@pytest.mark.parametrize("method", ["parametric-bootstrap", "nonparametric-bootstrap"])
def test_a_bootstrap_of_counts_has_the_long_tables_error_curve(never_repeated, method):
    table, model = patterns(150)
    short = bf.cluster(table, model, 0.1, method, counts="freq", n_bootstrap=300, **QUICK)
    repeated = bf.cluster(long(table), model, 0.1, method, n_bootstrap=300, **QUICK)
    one, other = short.calibration, repeated.calibration
    noise = np.hypot(one.standard_error, other.standard_error)
    assert (np.abs(one.fmr - other.fmr) <= 4 * noise)[one.levels > 0.02].all()
    assert (one.high - one.low)[-1] == pytest.approx((other.high - other.low)[-1], rel=0.3)


@pytest.mark.parametrize("per_cluster", [False, True])
def test_error_curves_with_counts_are_those_of_repeated_rows(per_cluster):
    rng, rule, levels = np.random.default_rng(0), Rule(per_cluster=per_cluster), np.r_[0.15, 0.3]
    truth = rng.dirichlet([0.4] * 3, 40).T
    estimated, counts = rng.dirichlet([1] * 3, 40).T * 0.2 + 0.8 * truth, rng.integers(0, 30, 40)
    pair = [np.tile(own, (1000, 1, 1)) for own in (estimated, truth)]
    weights = np.tile(1.0 * counts, (1000, 1))
    short = error_curves(*pair, rule, streams(0, "", 1000), levels, True, weights)
    pair = [own.repeat(counts, axis=2) for own in pair]
    repeated = error_curves(*pair, rule, streams(1, "", 1000), levels)
    np.testing.assert_allclose(short[0], repeated[0])
    drawn = (own[1].reshape(1000, -1).round(9) for own in (short, repeated))
    assert stats.ks_2samp(*drawn, method="asymp").pvalue.min() > 1e-4


def test_pca_and_choose_count_the_copies(never_repeated):
    table, _ = measurements(400)
    table["c"] = np.random.default_rng(0).normal(size=len(table)).round(1) + table["a"]
    keywords = {"clusters": [1, 2], "pca": 2, "loo": True, **QUICK}
    short = bf.choose(table, counts="freq", **keywords)
    repeated = bf.choose(long(table), **keywords)
    assert short.rows == repeated.rows == 400
    for names, tolerance in (["bic", "icl", "share_labelled"], 0.02), (["loo", "loo_se"], 1.5):
        np.testing.assert_allclose(short.table()[names], repeated.table()[names], atol=tolerance)


def test_a_far_row_is_a_cluster_if_it_has_copies_enough(never_repeated):
    table, _ = measurements(400)
    for copies, set_aside in (2, 1), (30, 0):
        table.loc[table["a"] == 300, "freq"] = copies
        assert (
            bf.GaussianMixture(3).fit(table, seed=0, counts="freq").data.set_aside.sum()
            == set_aside
        )


def test_a_row_that_never_occurs_is_labelled_only_if_it_is_sure(two_clusters):
    data, _ = two_clusters()
    counts = 1 * (np.arange(len(data)) % 4 > 0)
    result = bf.cluster(data, bf.GaussianMixture(2), 0.02, "plugin", counts=counts, **QUICK)
    least_sure = result.error_probability[result.selected & (counts > 0)].max()
    np.testing.assert_array_equal(result.selected, result.error_probability <= least_sure)


@pytest.fixture(scope="module")
def survey():
    """A fifth of the population, which was sampled four times as densely as the rest."""
    rng = np.random.default_rng(0)
    rare = rng.random(1500) < 0.5
    frame = pd.DataFrame(rng.normal(size=(1500, 2)) + 2.1 * rare[:, None], columns=["a", "b"])
    frame["w"] = np.where(rare, 250.0, 1000.0)
    return frame, rare, bf.cluster(frame, bf.GaussianMixture(2), 0.02, survey_weights="w", **QUICK)


def test_survey_weights_give_the_populations_clusters_and_hold_the_weighted_error(survey):
    frame, rare, result = survey
    share = result.posterior["weights"][..., 1]
    assert abs(share.mean() - 0.2) < 3 * share.std() < 0.5 - share.mean()  # half of the sample
    weights, errors = frame["w"][result.selected], result.error_probability[result.selected]
    assert result.estimated_fmr == pytest.approx(np.average(errors, weights=weights))
    assert 0.019 < result.estimated_fmr <= 0.02
    wrong = np.average((result.labels != rare)[result.selected], weights=weights)
    assert result.fmr_interval[0] - 0.005 < wrong < result.fmr_interval[1] + 0.005
    # Clusters that overlap so much do lean on the prior's belief in like covariances.
    assert {warning.code for warning in result.warnings} <= {"prior-matters"}
    assert "weighted share of wrong labels" in str(result)


def test_the_posterior_is_as_wide_as_the_effective_sample_size_says():
    rng = np.random.default_rng(0)
    values = rng.normal(size=1000) + 12.0 * (np.arange(1000) < 300)
    weights = rng.lognormal(size=1000)
    model = bf.GaussianMixture(2, prior=bf.Prior(similar=0))
    share = model.sample(values, survey_weights=weights, **QUICK)["weights"][..., 1]
    estimate, size = weights[:300].sum() / weights.sum(), weights.sum() ** 2 / (weights**2).sum()
    assert share.mean() == pytest.approx(estimate, abs=0.005)
    assert share.std() == pytest.approx((estimate * (1 - estimate) / size) ** 0.5, rel=0.07)


def test_the_bare_call_honours_weights_where_it_turns_robust():
    rng = np.random.default_rng(0)
    rare = rng.random(500) < 0.5
    values = np.exp(0.6 * rng.normal(size=(500, 2)) + 2.0 * rare[:, None])
    weights = np.where(rare, 2, 8)
    repeated = bf.cluster(values.repeat(weights, axis=0), 2, **QUICK)
    counted = bf.cluster(values, 2, counts=weights, **QUICK)
    sampled = bf.cluster(values, 2, survey_weights=weights, **QUICK)
    assert repeated.method == counted.method == sampled.method == "robust"
    assert np.mean(counted.labels.repeat(weights) == repeated.labels) > 0.98
    for result in counted, sampled:  # the sample's share is a half
        assert result.rows.source.weights()[1] == pytest.approx(0.2, abs=0.08)


def test_equal_survey_weights_change_nothing(two_clusters):
    data, model = two_clusters()[0], bf.GaussianMixture(2)
    weighted = bf.cluster(data, model, survey_weights=np.full(len(data), 0.37), **QUICK)
    np.testing.assert_array_equal(
        weighted.memberships, bf.cluster(data, model, **QUICK).memberships
    )


def test_predict_saving_and_the_report_keep_the_weights(survey, tmp_path):
    frame, rare, result = survey
    result.save(tmp_path / "result.nc")
    loaded = bf.load(tmp_path / "result.nc")
    assert str(loaded) == str(result)
    for own in loaded.predict(frame), loaded.predict(frame[["a", "b"]], survey_weights=frame["w"]):
        np.testing.assert_array_equal(own.labels, result.labels)
    assert "count once each" in str(loaded.predict(frame[["a", "b"]]))
    loaded.report(tmp_path / "report.html", truth=rare)
    assert "effective sample size 1,1" in (tmp_path / "report.html").read_text("utf-8")


def test_what_cannot_honour_weights_refuses(survey):
    frame, rare, result = survey
    for refused in result.rows_to_check, lambda: result.audit(np.where(frame["a"] > 0, rare, None)):
        with pytest.raises(bf.DataError, match="cannot honour survey weights"):
            refused()
    with pytest.raises(ValueError, match="cannot take counts"):
        bf.cluster(frame, bf.PyMCMixture(print), counts="w")


def test_the_command_takes_counts_and_points_them_out(tmp_path, capsys):
    table, model = patterns(1000)
    table.to_csv(path := tmp_path / "patterns.csv", index=False)
    command = ["cluster", str(path), "--family=categorical", "--clusters=2", "--seed=0", "--json"]
    assert main([*command, "--method=plugin"]) == 0
    assert "--counts freq" in capsys.readouterr().err
    assert main([*command, "--method=plugin", "--counts", "FREQ"]) == 0
    printed = json.loads(capsys.readouterr().out)
    expected = bf.cluster(long(table), model, method="plugin", **QUICK).selected.sum()
    assert (printed["rows"], printed["labelled"], printed["columns"]) == (
        1000,
        expected,
        [*"ABCDE"],
    )
    assert main([*command, "--counts=freq", "--audit=A"]) == 2
    assert "cannot honour --counts" in capsys.readouterr().err
