"""Codes for missing values: spotted, and blanked on request."""

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.data.prepare import prepare, read

RNG = np.random.default_rng(0)
COLUMNS = {
    "measurement": RNG.normal(10, 1, 300).round(2),
    "scale of 5": RNG.integers(1, 6, 300),
    "scale of 7": RNG.integers(1, 8, 300),
    "age": RNG.integers(18, 85, 300),
    "income": RNG.lognormal(7, 1, 300).round(),
    "word": RNG.choice(["yes", "no", "maybe"], 300),
}


def suspicion(data, kind="numeric"):
    diagnostics = prepare(read(data, kind), kind).diagnostics
    return next((d.message for d in diagnostics if d.code == "missing-code"), None)


@pytest.fixture(scope="module")
def coded(base):
    frame = pd.DataFrame(base.round(2), columns=["a", "b"])
    return frame.mask(np.random.default_rng(1).random(frame.shape) < 0.04, -99)


@pytest.mark.parametrize(
    ("column", "codes", "rows", "kind"),
    [
        ("measurement", [-99], 1, "numeric"),
        ("measurement", [-999, 999.9], 60, "numeric"),
        ("measurement", [0], 8, "numeric"),
        ("income", [999999999], 1, "numeric"),
        ("scale of 5", [9], 1, "numeric"),
        ("scale of 5", [-1], 12, "numeric"),
        ("scale of 5", [8, 9], 9, "categorical"),
        ("scale of 7", [9], 12, "numeric"),
        ("age", [98, 99], 5, "numeric"),
        ("income", [-9], 9, "numeric"),
        ("income", [999], 20, "numeric"),
        ("word", ["-99", "N/A"], 3, "categorical"),
    ],
)
def test_codes_are_named(column, codes, rows, kind):
    cells = [*COLUMNS[column].tolist(), *codes * rows]
    assert f"missing={codes}" in suspicion({column: cells}, kind)


def test_ordinary_columns_are_not_suspected():
    rng = np.random.default_rng(2)
    for rows in 30, 300, 3000:
        for _ in range(10):
            columns = [
                *rng.poisson([1, 3, 5, 80], (rows, 4)).T,
                *rng.integers([1, 0, -1, 0], [10, 100, 2, 2], (rows, 4)).T,
                rng.normal(4, 2, rows).round(),
                rng.normal(85, 6, rows).round(1).clip(max=99),
                rng.choice([3, 4, 5, 6, 8], rows),
                rng.choice([1, 3, 5, 7, 9], rows),
            ]
            assert suspicion(np.transpose(columns)) is None


def test_every_entry_point_reads_a_code_as_nan(run, coded):
    blank, model = coded.replace(-99, np.nan), bf.GaussianMixture(2)
    expected, given = run(blank), {"missing": -99, "n_jobs": 1}
    assert np.array_equal(run(coded, missing=[-99, 999]).memberships, expected.memberships)
    assert np.array_equal(model.fit(coded, seed=0, **given).means, expected.fit.means)
    estimator = bf.FMRClustering(method="plugin", random_state=0, **given).fit(coded)
    assert np.array_equal(estimator.predict_proba(coded), expected.memberships)
    assert bf.choose(coded, 2, seed=0, **given).table()["bic"][0] == pytest.approx(expected.fit.bic)
    draws = model.sample(coded, seed=0, draws=100, **given)
    assert draws.equals(model.sample(blank, seed=0, draws=100, n_jobs=1))


def test_codes_of_any_type_and_for_one_column():
    data = {
        "single": np.array([1, -99.9, 9], dtype=np.float32),
        "nullable": pd.array([9, None, 2], "Int64"),
        "text": ["1", " Refused", "9.0"],
        "age": [9, 30, 40],
    }
    missing = {"single": -99.9, "nullable": "9", "text": ["refused", 9]}
    expected = [[1, np.nan, 1, 9], [np.nan, np.nan, np.nan, 30], [9, 2, np.nan, 40]]
    np.testing.assert_array_equal(read(data, "numeric", missing).values, expected)
    with pytest.raises(bf.DataError, match="'height'"):
        read(data, "numeric", {"height": 0})


def test_a_saved_result_remembers_the_codes(run, coded, tmp_path):
    result = run(coded, missing=-99)
    result.save(tmp_path / "result.nc")
    assert np.array_equal(bf.load(tmp_path / "result.nc").predict(coded).labels, result.labels)


def test_a_new_batch_is_searched_too(run, base):
    result = run(base)
    for score in result.predict, result.fit.memberships:
        with pytest.warns(bf.FMRWarning) as caught:
            score([[0.5, -99]])
        assert any("missing=[-99]" in str(warning.message) for warning in caught)
