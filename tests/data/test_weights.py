"""Counts and survey weights as users pass them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesfmr as bf
from bayesfmr.data.prepare import prepare

MODEL = bf.GaussianMixture(2)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {"a": rng.normal(size=30), "b": rng.normal(size=30), "k": rng.integers(1, 9, 30)}
    return pd.DataFrame(columns, index=[f"r{i}" for i in range(30)])


def read(data, counts=None, survey_weights=None):
    return MODEL.read_weighted(data, None, counts, survey_weights)


def test_every_way_of_passing_them_gives_one_table(frame):
    rest, more = frame[["a", "b"]], pd.concat([frame["k"], pd.Series({"other": 3})])
    for data, counts in [
        (frame, "k"),
        (frame, frame["k"]),
        (pl.from_pandas(frame), "k"),
        (frame.to_numpy(), 2),
        (rest, frame["k"].tolist()),
        (rest, frame[["k"]].to_numpy()),
        (rest, frame["k"][::-1]),
        (rest, more),
        (rest, frame["k"].reset_index(drop=True)),
        (rest.to_numpy(), frame["k"]),
    ]:
        table = read(data, counts)
        np.testing.assert_array_equal(table.values, rest)
        np.testing.assert_array_equal(table.weights, frame["k"])


def test_survey_weights_sum_to_the_effective_sample_size_on_any_scale(frame):
    given = frame.pop("k").to_numpy(float)
    weights = read(frame, survey_weights=given).weights
    assert weights.sum() == pytest.approx(given.sum() ** 2 / (given**2).sum())
    for scale in 1e-200, 1 / 3, 1e200:
        np.testing.assert_array_equal(read(frame, survey_weights=scale * given).weights, weights)


@pytest.mark.parametrize("name", ["counts", "survey_weights"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda k: k.mask(k.index == "r3"), "missing in row 'r3'"),
        (lambda k: k.mask(k.index == "r3", -1), "negative in row 'r3'"),
        (lambda k: k.mask(k.index == "r3", np.inf), "row 'r3'.* is infinite"),
        (lambda k: k.astype(object).mask(k.index == "r3", "many"), "'many', not a number"),
        (lambda k: 0 * k, "zero in every row"),
        (lambda k: k.to_numpy()[1:], "29 rows, and the data have 30"),
        (lambda k: k.drop("r3"), "lacks row 'r3'"),
        (lambda k: np.ones((30, 2)), "one value for each row"),
        (lambda k: "freq", "no column 'freq'"),
    ],
)
def test_unusable_weights_are_refused(frame, name, change, message):
    weights = change(frame.pop("k").astype(float))
    with pytest.raises(bf.DataError, match=f"^{name} .*{message}"):
        read(frame, **{name: weights})


def test_fractional_counts_and_both_kinds_at_once_are_refused(frame):
    with pytest.raises(bf.DataError, match=r"whole numbers.*use survey_weights"):
        read(frame.assign(k=frame["k"] + 0.5), "k")
    with pytest.raises(ValueError, match="not both"):
        read(frame, "k", "k")


def test_a_column_of_counts_is_told_from_a_measured_frequency():
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.integers(2, size=(500, 4)), columns=list("abcd"))
    measured = pd.DataFrame(rng.normal(size=(500, 4)))
    tables = {
        ("count-column",): [items.value_counts().rename("freq").reset_index()],
        (): [own.assign(frequency=rng.poisson(5, 500)) for own in (items, measured)],
    }
    for codes, frames in tables.items():
        for own in frames:
            assert tuple(d.code for d in prepare(read(own), "numeric").diagnostics) == codes


def test_very_uneven_survey_weights_get_a_warning(frame):
    for heaviest, codes in (8, []), (1e4, ["uneven-weights"]):
        frame.loc["r0", "k"] = heaviest
        assert [d.code for d in prepare(read(frame, None, "k"), "numeric").diagnostics] == codes
