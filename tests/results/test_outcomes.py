"""Outcomes by cluster, against StepMix's BCH and against the truth."""

import numpy as np
import pandas as pd
import pytest
from stepmix.stepmix import StepMix

import bayesfmr as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
MODEL = bf.GaussianMixture(2, "diag")
QUICK = {"seed": 0, "n_jobs": 1, "checks": False, "draws": 100}


def sample(rows, seed=0, gap=2.0):
    rng = np.random.default_rng(seed)
    second = rng.random(rows) < 0.35
    data = pd.DataFrame(rng.normal(size=(rows, 2)) + gap * second[:, None], columns=["a", "b"])
    smokes = np.where(rng.random(rows) < np.where(second, 0.7, 0.2), "yes", "no")
    return data, pd.DataFrame({"income": rng.normal(size=rows) + 3 * second, "smokes": smokes})


@pytest.fixture(scope="module")
def large():
    data, outside = sample(4000)
    return data, outside, bf.cluster(data, MODEL, **QUICK)


@pytest.mark.parametrize(("ours", "theirs"), [("modal", "modal"), ("proportional", "soft")])
def test_it_agrees_with_stepmix(large, ours, theirs):
    data, outside, result = large
    other = StepMix(
        2, measurement="gaussian_diag", structural="gaussian_unit", n_steps=3, correction="BCH",
        assignment=theirs, random_state=0, progress_bar=0,
    )  # fmt: skip
    other.fit(data.to_numpy(), np.c_[outside["income"], outside["smokes"] == "yes"])
    expected = np.sort(other.get_parameters()["structural"]["means"], axis=0).T.ravel()
    table = result.outcomes(outside, assignment=ours).query("level != 'no'")
    # The fits differ by the prior alone, which moves an estimate by a fraction of its error.
    assert (np.abs(table["estimate"] - expected) < 0.3 * table["standard_error"]).all()


def test_it_undoes_the_bias_of_averaging_by_label(large):
    _, outside, result = large
    table = result.outcomes(outside["income"])
    naive = outside["income"].groupby(result.best_labels).mean().to_numpy()
    assert (np.abs(table["estimate"] - [0, 3]) < 3 * table["standard_error"]).all()
    assert (np.abs(naive - [0, 3]) > 3 * table["standard_error"]).all()


@pytest.mark.parametrize("method", ["bayes", "plugin"])
def test_the_intervals_cover_at_their_rate(method):
    covered, datasets = [], 60
    for seed in range(datasets):
        data, outside = sample(300, seed)
        result = bf.cluster(data, MODEL, method=method, em=bf.EM(starts=2), chains=1, **QUICK)
        table = result.outcomes(outside, coverage=0.6).query("level != 'no'")
        covered.append(
            np.mean((table["low"] < [0, 3, 0.2, 0.7]) & (table["high"] > [0, 3, 0.2, 0.7]))
        )
    assert abs(np.mean(covered) - 0.6) < 3 * np.std(covered) / datasets**0.5


def test_counts_are_copies_and_survey_weights_are_not():
    data, outside = sample(300, gap=8.0)
    weights = np.random.default_rng(0).integers(1, 6, 300)
    rows = data.index.repeat(weights)
    counted = bf.cluster(data, MODEL, counts=weights, **QUICK).outcomes(outside)
    repeated = bf.cluster(data.loc[rows], MODEL, **QUICK).outcomes(outside.loc[rows])
    pd.testing.assert_frame_equal(counted, repeated)
    result = bf.cluster(data, MODEL, survey_weights=weights, **QUICK)
    first, found = result.best_labels == 0, result.outcomes(outside).iloc[0]
    shares, income = weights[first] / weights[first].sum(), outside["income"][first]
    assert found["estimate"] == pytest.approx(shares @ income)
    linearised = np.linalg.norm(shares * (income - shares @ income))
    assert found["standard_error"] == pytest.approx(linearised, rel=0.02)


def test_noise_has_outcomes_of_its_own():
    data, outside = sample(1500, gap=4.0)
    data.iloc[:300] = np.random.default_rng(1).uniform(-8, 12, (300, 2))
    outside.loc[:299, "income"] += 20
    result = bf.cluster(data, bf.GaussianMixture(2, "diag", noise=True), **QUICK)
    table = result.outcomes(outside["income"])
    assert (np.abs(table["estimate"] - [0, 3]) < 3 * table["standard_error"]).all()


def test_rows_are_matched_by_name_and_missing_cells_are_left_out(large):
    _, outside, result = large
    gaps = outside.assign(income=outside["income"].mask(outside.index % 2 == 0))
    table = result.outcomes(gaps)
    pd.testing.assert_frame_equal(table, result.outcomes(gaps[::-1].fillna(-99), missing=-99))
    assert table.groupby("variable")["rows"].sum().to_dict() == {"income": 2000, "smokes": 8000}


def test_a_level_that_a_cluster_lacks_still_has_an_interval():
    data = sample(100, gap=20.0)[0]
    result = bf.cluster(data, MODEL, **QUICK)
    never = result.outcomes(pd.Series(result.labels == 1)).query("cluster == 0").iloc[1]
    assert never["estimate"] == never["low"] == 0
    assert 0.5 < never["high"] / (3 / never["rows"]) < 2  # the rule of three


def test_doubtful_outcomes_get_a_warning_or_an_error(large):
    data, outside, result = large
    for frame, code in [
        (data, "outcome-clustered"),
        (outside["income"].mask(result.best_labels == 1), "outcome-unsettled"),
        (outside["income"].mask(outside.index < 50, -999), "missing-code"),
    ]:
        with pytest.warns(bf.FMRWarning, match=code):
            result.outcomes(frame)
    with pytest.raises(bf.DataError, match="has 10 rows"):
        result.outcomes(outside[:10])
    with pytest.raises(bf.DataError, match="too many for shares"):
        result.outcomes([f"person {k}" for k in range(4000)])


def test_a_cluster_that_answers_less_often_keeps_its_mean():
    rng = np.random.default_rng(0)
    z = 1 * (rng.random(4000) < 0.4)
    y = pd.Series(rng.normal(10.0 * z)).where(rng.random(4000) < 1 - 0.7 * z)
    found = bf.cluster(rng.normal(2.0 * z, size=(2, 4000)).T, MODEL, **QUICK).outcomes(y)
    assert (abs(found["estimate"] - [0, 10]) < 3 * found["standard_error"]).all()
    assert found["standard_error"].max() < 0.6


def test_the_mean_of_zeros_and_ones_is_a_share():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        z = rng.integers(2, size=300)
        found = bf.cluster(rng.normal(1.5 * z, size=(2, 300)).T, MODEL, **QUICK).outcomes(z)
        assert found[["estimate", "low", "high"]].stack().between(0, 1).all()
