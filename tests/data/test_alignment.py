"""Rows and columns go by name where the user had names, and by place where not."""

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.data.kinds import unfit_columns
from bayesfmr.data.long import LongDataset
from bayesfmr.data.matching import matched
from bayesfmr.data.prepare import prepare, read
from bayesfmr.results.truth import class_codes

ROW = np.array([[10.0, 11, 12]])


def frame(columns):
    """Each cell is 10 more than its column's name."""
    return pd.DataFrame([[10.0 + int(name) for name in columns]], columns=columns)


def recipe(data):
    return prepare(read(data, "as-given"), "as-given").recipe


@pytest.mark.parametrize(
    ("fitted", "new", "expected"),
    [
        (frame([0, 1, 2]), frame([2, 1, 0]), [10, 11, 12]),
        (frame([2, 1, 0]), pd.DataFrame(ROW), [12, 11, 10]),
        (frame([1, 2]), pd.DataFrame(ROW), [11, 12]),
        (frame([0, 1, 2]), frame(["2", "0", "1"]), [10, 11, 12]),
        (frame([2, 1, 0]), ROW, [10, 11, 12]),
        (frame([7, 8, 9]), pd.DataFrame(ROW), [10, 11, 12]),
        (ROW, frame([1, 2, 3]), [11, 12, 13]),
        (ROW, pd.DataFrame(ROW), [10, 11, 12]),
    ],
)
def test_columns_are_matched(fitted, new, expected):
    assert recipe(fitted).read(new).values.tolist() == [expected]


@pytest.mark.parametrize(
    ("fitted", "new"), [(ROW, frame([2, 1, 0])), (frame([0, 1, 2]), frame([1, 2, 3]))]
)
def test_columns_that_match_in_two_ways_are_refused(fitted, new):
    with pytest.raises(bf.DataError, match="by name or by place"):
        recipe(fitted).read(new)


def test_integer_names_reach_every_entry_point(base, tmp_path):
    data = pd.DataFrame(base)
    estimator = bf.FMRClustering(method="plugin", random_state=0, n_jobs=1).fit(data)
    result, swapped = estimator.result_, data[[1, 0]]
    result.save(tmp_path / "result.nc")
    assert np.array_equal(estimator.predict(swapped), result.labels)
    assert np.array_equal(result.fit.memberships(swapped), result.memberships)
    assert np.array_equal(bf.load(tmp_path / "result.nc").predict(swapped).labels, result.labels)


def test_a_shuffled_series_beside_an_array_goes_by_place(run, base, tmp_path):
    data = pd.DataFrame(base).assign(kind=np.repeat(["a", "b"], 100)).sample(frac=1, random_state=0)
    run(data[[0, 1]].to_numpy()).save(tmp_path / "result.nc")
    known = data["kind"].where(np.random.default_rng(0).random(200) < 0.5)
    audit = bf.load(tmp_path / "result.nc").audit(known, seed=0)
    assert audit.selected.sum() > 50
    assert (audit.classes == data["kind"].to_numpy())[audit.selected].mean() >= 0.95


def test_a_series_beside_a_frame_goes_by_name():
    table = read(pd.DataFrame([5, 6, 7]), "numeric")
    codes, classes = class_codes("truth", pd.Series(["c", "a", ""], [2, 0, 1]), table)
    assert (codes.tolist(), classes) == ([0, -1, 1], ["a", "c"])


def test_doubtful_alignments_are_not_silent():
    with pytest.warns(bf.FMRWarning, match="index-as-positions"):
        class_codes("known", pd.Series(["c", "a"], [2, 0]), read([5, 6, 7], "numeric"))
    table = read(pd.Series([5, 6, 7], list("xxy")), "numeric")
    with pytest.raises(bf.DataError, match="another order"):
        class_codes("truth", pd.Series([1, 2, 3], list("yxx")), table)


def test_a_long_argument_goes_by_its_groups_and_never_by_its_row_numbers():
    long = pd.DataFrame({"who": np.repeat([3, 1, 2], 2), "y": np.arange(6.0)})
    long["age"], table = 10 * long["who"], LongDataset.read(long, "who")
    for given in long[["who", "age"]], long.set_index("who")["age"]:
        assert np.ravel(matched("outcomes", given, table)).tolist() == [10, 20, 30]
    with pytest.raises(bf.DataError, match="6 rows, and the result has 3 groups"):
        matched("outcomes", long["age"], table)
    with pytest.raises(bf.DataError, match="'y' differs within 1, 2, 3"):
        matched("outcomes", long, table)


def test_row_numbers_are_found_in_any_order():
    frame = pd.DataFrame({"n": np.arange(1001, 1031), "gaps": np.arange(30) * 2})
    for rows in frame, frame.sample(frac=1, random_state=0):
        assert unfit_columns(rows) == {"n": "row numbers"}
