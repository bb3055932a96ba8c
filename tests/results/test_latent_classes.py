"""The tables of a latent class analysis, against StepMix, R's survey package and direct sums."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stepmix.stepmix import StepMix

import bayesfmr as bf
from bayesfmr.core.arrays import streams
from bayesfmr.inference.search import resampled
from benchmarks.latent_classes import ITEMS, PREDICTORS, drawn, scores

QUICK = {"seed": 0, "n_jobs": 1}
quiet = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


@pytest.fixture(scope="module")
def people():
    return drawn(0.8, False, 0)


@pytest.fixture(scope="module")
def result(people):
    return bf.cluster(people[ITEMS], bf.CategoricalMixture(3), checks=False, **QUICK)


def stepmix(**options):
    return StepMix(3, measurement="binary", n_init=3, random_state=0, progress_bar=0, **options)


@quiet
def test_the_criteria_are_stepmixs(people):
    items, peer = people[ITEMS], stepmix().fit(people[ITEMS])
    ours = bf.choose(items, [3], family="categorical", **QUICK).table().iloc[0]
    assert ours["caic"] == pytest.approx(peer.caic(items), abs=0.01)
    assert ours["entropy"] == pytest.approx(peer.relative_entropy(items), abs=1e-3)
    assert ours["smallest"] == pytest.approx(peer.weights_.min(), abs=1e-3)
    # StepMix multiplies Sclove's sample size (n + 2) / 24 by n once more.
    extra = peer.n_parameters * np.log(len(items))
    assert ours["sabic"] == pytest.approx(peer.sabic(items) - extra, abs=0.01)


@quiet
def test_rows_that_are_surely_noise_cost_icl_nothing():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 3)) + 10 * (np.arange(300) % 2)[:, None]
    values[::5] = rng.uniform(-20, 30, (60, 3))
    best = bf.choose(values, 2, "diag", noise=True, **QUICK).table().iloc[0]
    assert best["icl"] == pytest.approx(best["bic"], abs=10)


@quiet
def test_a_choice_of_gaussian_clusters_for_items_points_to_the_categorical_family(people):
    warnings = bf.choose(people[ITEMS], [1, 2], **QUICK).warnings
    assert any("the categorical family" in one.message for one in warnings)


@quiet
def test_the_ratio_test_finds_three_classes_whatever_the_workers(people):
    options = {"family": "categorical", "lrt": True, "n_bootstrap": 19, "seed": 0}
    one, two = (bf.choose(people[ITEMS], [1, 3, 4], n_jobs=k, **options).table() for k in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    p_values = one.set_index("clusters")["lrt_p"]
    assert np.isnan(p_values[1])
    assert p_values[3] == 1 / 20 < p_values[4]


@quiet
@pytest.mark.parametrize("family", ["gaussian", "mixed"])
def test_the_ratio_test_keeps_its_size_on_measurements(family):
    found = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"a": rng.normal(size=80), "b": rng.normal(size=80)})
        frame = frame.assign(b=frame["b"] > 0) if family == "mixed" else frame
        options = {"lrt": True, "n_bootstrap": 9, "em": bf.EM(starts=3), "n_jobs": 1}
        table = bf.choose(frame, [2], "diag", family, seed=seed, **options).table()
        found.append(table["lrt_p"][0])
    assert abs(np.mean(found) - 0.55) < 3 * 0.29 / 30**0.5  # uniform on 0.1 to 1


def test_residuals_are_pearsons_on_the_fitted_tables(people):
    items = people[ITEMS[:6]].assign(region=people["region"]).astype(str)
    items["echo"] = items["item 0"].where(np.arange(len(items)) % 3 > 0, "0")
    with pytest.warns(bf.FMRWarning):
        result = bf.cluster(items, bf.CategoricalMixture(2), em=bf.EM("mle"), **QUICK)
    table, chances = result.residuals(99), result.fit.parameters["probabilities"].to_pandas()
    assert len(table) == 28
    assert table["residual"].is_monotonic_decreasing
    for first, second, residual, _ in table.itertuples(index=False):
        seen = pd.crosstab(items[first], items[second])
        one, other = (
            chances[[f"{name}={k}" for k in own]].to_numpy()
            for name, own in ((first, seen.index), (second, seen.columns))
        )
        expected = len(items) * (one.T * result.fit.weights) @ other
        pearson = ((seen - expected) ** 2 / expected).sum().sum()
        assert residual == pytest.approx(pearson / np.prod(np.subtract(seen.shape, 1)), abs=1e-2)
    worst = table.iloc[0]
    assert worst["p_value"] == 0.01
    (message,) = (one.message for one in result.warnings if one.code == "dependent-items")
    assert f"{worst['first']!r} and {worst['second']!r}" in message


@quiet
@pytest.mark.parametrize(("covariance", "flagged"), [("diag", True), ("full", False)])
def test_residuals_of_measurements_go_by_the_covariance(covariance, flagged):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 3)) + 6 * (np.arange(400) % 2)[:, None]
    values[:, 2] += 0.8 * values[:, 1]
    result = bf.cluster(values, bf.GaussianMixture(2, covariance), method="plugin", **QUICK)
    table = result.residuals(99).set_index(["first", "second"])
    assert (table.loc[(1, 2), "p_value"] == 0.01) == flagged


def test_odds_ratios_are_stepmixs_three_step_ones(people, result):
    settings = {"method": "newton-raphson", "lr": 1, "max_iter": 1}
    peer = stepmix(structural="covariate", n_steps=3, correction="ML", structural_params=settings)
    peer.fit(people[ITEMS], people[PREDICTORS])
    order = pd.crosstab(result.best_labels, peer.predict(people[ITEMS])).to_numpy().argmax(axis=1)
    slopes = peer.get_parameters()["structural"]["beta"][order, 1:]
    table = result.predictors(people[PREDICTORS])
    gaps = np.log(table["odds_ratio"]) - (slopes[1:] - slopes[0]).T.ravel()
    assert (gaps.abs() < 0.25 * table["standard_error"]).all()


def test_another_reference_gives_the_reciprocal_and_names_follow(people, result, tmp_path):
    named = result.named({2: "low", 0: "high", 1: "middle"})
    first = result.predictors(people[["age", "region"]]).query("cluster == 2")
    second = named.predictors(people[["age", "region"]]).query("cluster == 'high'")
    assert second["level"].tolist() == [None, "b", "c"]
    np.testing.assert_allclose(
        first[["odds_ratio", "low"]], 1 / second[["odds_ratio", "high"]], 1e-3
    )
    assert named.contrasts(people["income"])["first"].tolist() == [None, "low", "low", "high"]
    np.testing.assert_array_equal(named.labels, result.labels)
    named.save(tmp_path / "named.nc")
    frame = bf.load(tmp_path / "named.nc").to_frame()
    assert set(frame["cluster_name"][frame["cluster"] == 2]) == {"low"}
    assert f"by cluster: c {result.cluster_sizes[2]}, a " in str(
        result.named({2: "c", 0: "a", 1: "b"})
    )
    assert result.named(pd.Series({2: "c", 0: "a", 1: "b"})).cluster_names[2] == "c"
    for bad in ["a", "a", "b"], ["a", "b"], {0: "a", 1: "b", 3: "c"}, "abc", {*"abc"}, None:
        with pytest.raises(ValueError, match="different text"):
            result.named(bad)


def test_gaps_separation_and_collinearity_are_said(people, result):
    gappy = people["age"].where(np.arange(len(people)) % 10 > 0)
    with pytest.warns(bf.FMRWarning, match="102 of 1,020 rows lack a value of 'age'"):
        assert result.predictors(gappy).attrs["rows"] == 918
    rare = ((result.memberships[:, 0] > 0.99) & (people["age"] > 0)).rename("rare")
    with pytest.warns(bf.FMRWarning, match="odds ratios of 'rare' are 0 or infinite"):
        table = result.predictors(people[["urban"]].join(rare)).set_index("variable")
    assert table.loc["rare", "odds_ratio"].isna().all()
    assert table.loc["urban", "high"].lt(5).all()
    with pytest.raises(bf.DataError, match="'age', 'months' are collinear"):
        result.predictors(people[PREDICTORS].assign(months=12 * people["age"]))
    with pytest.raises(bf.DataError, match="'one' is the same"):
        result.predictors(people[PREDICTORS].assign(one=1.0))


def test_an_empty_or_constant_outcome_gets_no_p_value(people, result):
    outside = people[["income"]].assign(empty=np.nan, constant=5.3)
    with pytest.warns(bf.FMRWarning, match="too few rows with a value of 'empty'"):
        table = result.contrasts(outside)
    assert (table["p_value"].notna() == (table["variable"] == "income")).all()


def test_average_probabilities_are_means_by_best_label(result):
    expected = pd.DataFrame(result.memberships).groupby(result.best_labels).mean()
    np.testing.assert_allclose(result.average_probabilities(), expected)


def certain_survey():
    frame = drawn(0.8, True, 1)
    frame["far"] = 40 * (2 - frame["z"]) + np.random.default_rng(0).normal(size=len(frame))
    frame["psu"] //= 10  # so the units of different strata share their names
    return frame


@pytest.fixture(scope="module")
def certain():
    frame = certain_survey()
    design = {"survey_weights": "weight", "strata": "stratum", "psu": "psu"}
    data, model = frame[["far", *design.values()]], bf.GaussianMixture(3)
    result = bf.cluster(data, model, checks=False, **design, **QUICK)
    order = np.argsort(-result.fit.means[:, 0])
    return frame, result.named({int(q): str(z) for z, q in enumerate(order)})


def test_design_based_errors_are_those_of_rs_survey_package(certain):
    """From survey 4.1, with svydesign(~psu, strata=~stratum, weights=~weight, nest=TRUE)."""
    frame, result = certain
    means = result.outcomes(frame[["income", "moved"]])  # svyby(~income + moved, ~z, d, svymean)
    np.testing.assert_allclose(
        means["estimate"], [-0.1263722, 0.4507812, 1.082498, 0.1711712, 0.3514431, 0.5172414], 1e-5
    )
    np.testing.assert_allclose(
        means["standard_error"],
        [0.06741481, 0.06261113, 0.1091523, 0.01774377, 0.02632156, 0.04108435],
        1e-5,
    )
    pairs = result.contrasts(frame["income"])[1:3]  # svyglm(income ~ factor(z), d)
    np.testing.assert_allclose(pairs["standard_error"], [0.07442997, 0.1040986], 1e-5)


@quiet
def test_design_based_odds_ratios_are_those_of_svyglm():
    """svyglm(z == 2 ~ age + urban, subset(d, z != 1), family=quasibinomial)."""
    frame = certain_survey()
    frame["weight"] *= frame["z"] != 1
    design = {"survey_weights": frame["weight"], "strata": frame["stratum"], "psu": frame["psu"]}
    result = bf.cluster(frame["far"], bf.GaussianMixture(2), **design, **QUICK)
    table = result.predictors(frame[PREDICTORS], reference=int(result.fit.means.argmax()))
    np.testing.assert_allclose(np.log(table["odds_ratio"]), [-0.4726031, -0.4426703], 1e-4)
    np.testing.assert_allclose(table["standard_error"], [0.1033291, 0.1838279], 1e-4)


def test_rows_in_one_sampling_unit_are_refused(certain):
    frame, result = certain
    inside = (frame["stratum"] == 0) & (frame["psu"] == 0)
    with pytest.raises(bf.DataError, match="one primary sampling unit"):
        result.contrasts(frame["income"].where(inside))


@quiet
def test_few_units_give_the_shares_students_interval():
    rng, unit = np.random.default_rng(0), np.arange(2000) % 4
    second = rng.random(2000) < 0.46 + 0.03 * unit
    result = bf.cluster(rng.normal(40.0 * second), bf.GaussianMixture(2), psu=unit, **QUICK)
    share, means = result.profiles().iloc[0], pd.Series(second).groupby(unit).mean()
    reach = stats.t.ppf(0.975, 3) * means.sem()
    assert (share["high"] - share["low"]) / 2 == pytest.approx(reach, rel=0.15)


@quiet
def test_the_profiles_of_a_robust_result_allow_for_the_units():
    rng, unit = np.random.default_rng(0), np.arange(600) // 30
    second = rng.random(20)[unit] < 0.4  # so a unit is worth one row
    values = 30 * second[:, None] + rng.exponential(size=(600, 2)) ** 1.5
    result = bf.cluster(values, 2, method="robust", psu=unit, **QUICK)
    assert not result.ensemble.trusts_named
    share = result.profiles().iloc[0]
    reach = 1.96 * pd.Series(second[::30]).sem()
    assert (share["high"] - share["low"]) / 2 == pytest.approx(reach, rel=0.2)


def test_the_posterior_and_the_bootstrap_have_the_designs_spread(certain, tmp_path):
    frame, result = certain
    engine = result.fit.engine
    shares = np.array([0.02073051, 0.02150066, 0.01738426])  # SE(svymean(~factor(z), d))
    order = [*result.cluster_names]
    drawn_sd = result.posterior["weights"].std(("chain", "draw")).values[order]
    np.testing.assert_allclose(drawn_sd, shares, rtol=0.15)
    xs = resampled(engine, streams(0, "test", 400))
    labels = engine.score(engine.x[None], result.fit.theta[None]).memberships[0][order]
    weights = engine.row_weights(xs)
    spread = (weights @ labels.T / weights.sum(axis=1, keepdims=True)).std(axis=0)
    np.testing.assert_allclose(spread, shares, rtol=3 / 800**0.5)
    result.save(tmp_path / "survey.nc")
    again = bf.load(tmp_path / "survey.nc").outcomes(frame["income"].sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(again, result.outcomes(frame["income"]))


def test_contrasts_of_certain_classes_are_welchs(two_clusters):
    values, classes = two_clusters(rows=90, gap=30)
    outcome = np.random.default_rng(0).normal(0.5 * classes, 1 + 2 * classes)
    result = bf.cluster(values, bf.GaussianMixture(2), checks=False, **QUICK)
    for (q, r), row in zip(
        combinations(range(2), 2), result.contrasts(outcome)[1:].itertuples(), strict=True
    ):
        test = stats.ttest_ind(*(outcome[result.labels == k] for k in (q, r)), equal_var=False)
        assert row.p_value == pytest.approx(test.pvalue)
        assert (row.low, row.high) == pytest.approx(test.confidence_interval())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"psu": lambda own: own["psu"] * (own["stratum"] != 3)},
            {},
            "stratum 3 has only one primary",
        ),
        ({"psu": lambda own: own["psu"].where(own.index != 5)}, {}, "psu is missing in row 5"),
        ({}, {"strata": "region"}, "no column 'region'"),
        ({}, {"psu": [1, 2]}, "psu has 2 rows"),
    ],
)
def test_a_bad_design_is_refused(change, options, message):
    data = certain_survey()[["far", "stratum", "psu"]].assign(**change)
    with pytest.raises(bf.DataError, match=message):
        bf.cluster(data, 3, **{"strata": "stratum", "psu": "psu"} | options)


def test_the_report_holds_the_tables_and_the_plot_every_level(people, tmp_path):
    items = people[ITEMS].join(people["region"]).assign(digit=np.arange(len(people)) % 16)
    result = bf.cluster(items, bf.CategoricalMixture(3), checks=False, **QUICK)
    result = result.named(["<b>a</b>", "$b$", "c"])
    outside = {"outcomes": people[["income", "moved"]], "predictors": people[["age", "urban"]] > 0}
    result.report(tmp_path / "report.html", **outside)
    page = (tmp_path / "report.html").read_text("utf-8")
    for name in "outside-outcome", "outside-contrast", "outside-predictor", "probability-table":
        assert f'id="{name}"' in page
    assert 'id="residual-table"' in page
    assert "<b>a</b>" not in page
    assert "against False" in page
    assert len(result.plot("profiles").axes[0].get_yticklabels()) == 2 * 9 + 3 + 16


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("clustered", [False, True])
def test_the_intervals_cover_and_the_test_keeps_its_size(clustered):
    found = pd.DataFrame(scores(0.74, clustered, seed) for seed in range(40))
    rates = dict.fromkeys(["odds ratios", "contrasts", "profiles"], 0.95)
    for name, rate in (rates | {"overall test": 0.05, "residuals": 0.05}).items():
        assert abs(found[name].mean() - rate) < 3 * (0.05 * 0.95 / 80) ** 0.5, name
    assert found["naive odds ratios"].mean() < 0.75
