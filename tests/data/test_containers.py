from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import bayesfmr as bf
from bayesfmr.core import limits


@pytest.fixture(scope="module")
def frame(base):
    frame = pd.DataFrame((100 * base).round(), columns=["a", "b"]).rename(index="{:03}".format)
    frame.iloc[3, 1] = np.nan
    return frame


def polars(frame):
    return pytest.importorskip("polars").from_pandas(frame.astype("Int64"))


CONTAINERS = {
    "polars": polars,
    "lazy polars": lambda frame: polars(frame).lazy(),
    "xarray": xr.DataArray,
    "xarray dataset": xr.Dataset,
    "arrow": lambda frame: pa.Table.from_pandas(frame),
    "nullable integers": lambda frame: frame.astype("Int64"),
    "nullable floats": lambda frame: frame.astype("Float32"),
    "arrow dtypes": lambda frame: frame.astype("double[pyarrow]"),
    "objects": lambda frame: frame.astype("Int64").astype(object),
    "decimals": lambda frame: frame.map(Decimal, na_action="ignore"),
    "category dtype": lambda frame: frame.astype("category"),
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_dict("records"),
    "structured array": lambda frame: frame.to_records(index=False),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_result_and_keeps_column_names(run, frame, name):
    data, expected = CONTAINERS[name](frame), run(frame)
    result = run(data)
    assert np.array_equal(result.memberships, expected.memberships)
    assert np.array_equal(expected.predict(data).labels, expected.labels)
    assert result.fit.columns == ("a", "b")


def test_masked_cells_and_none_are_gaps(run, frame):
    masked = np.ma.masked_equal(frame.fillna(-999).to_numpy(), -999)
    for data in masked, masked.tolist():
        assert np.array_equal(run(data).memberships, run(frame).memberships)


@pytest.mark.parametrize("wrap", [pd.DataFrame, xr.DataArray])
def test_row_and_column_names_come_back(run, frame, wrap):
    result = run(wrap(frame), 2, "bayes")
    assert result.to_frame().index.tolist() == frame.index.tolist()
    assert result.predict(wrap(frame[5:9])).to_frame().index.tolist() == frame.index[5:9].tolist()
    for named in result.posterior, result.fit.parameters:
        assert named["column"].to_numpy().tolist() == ["a", "b"]


def test_repeated_and_nested_names(run, frame):
    nested = frame.set_axis(pd.MultiIndex.from_product([["x"], ["a", "b"]]), axis="columns")
    nested.index = pd.MultiIndex.from_arrays([["same"] * 200, [0, 1] * 100])
    result = run(nested)
    assert result.to_frame().index.equals(nested.index)
    assert np.array_equal(result.predict(nested).labels, run(frame).labels)


def test_predict_matches_columns_by_name(run, frame):
    result = run(frame)
    assert np.array_equal(result.predict(frame[["b", "a"]].assign(c="x")).labels, result.labels)
    with pytest.raises(bf.DataError, match="'b'"):
        result.predict(frame[["a"]])


def test_the_input_is_not_changed(run, frame):
    before = frame.copy()
    run(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("dtype", ["boolean", "string", "category", "Int8", object])
def test_categorical_items_of_any_dtype(run, dtype):
    rng, model = np.random.default_rng(0), bf.CategoricalMixture(2)
    items = pd.DataFrame(rng.random((100, 6)) < np.repeat([0.1, 0.9], 50)[:, None])
    items = items.astype("boolean").mask(rng.random(items.shape) < 0.1)
    expected = run(items.to_numpy(float, na_value=np.nan), model)
    assert np.array_equal(run(items.astype(dtype), model).memberships, expected.memberships)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": np.broadcast_to(0.0, (limits.ROWS + 1, 1))}, "limit is 50,000,000"),
        ({"data": np.zeros((3, limits.COLUMNS + 1))}, "limit is 100,000"),
        ({"data": np.eye(3, limits.MODEL_COLUMNS + 1)}, "at most 2,000 as they are"),
        ({"model": limits.CLUSTERS + 1}, "limited to 200"),
        ({"draws": limits.DRAWS + 1}, "draws is limited"),
        ({"chains": limits.CHAINS + 1}, "chains is limited"),
        ({"n_bootstrap": limits.REPLICATES + 1}, "n_bootstrap is limited"),
        ({"data": np.arange(limits.LEVELS + 1), "model": bf.CategoricalMixture(2)}, "is 200"),
    ],
)
def test_limits_are_refused_before_any_fit(run, base, monkeypatch, options, cause):
    monkeypatch.setattr("bayesfmr.inference.fit.search", None)
    with pytest.raises(ValueError, match=cause):
        run(**{"data": base} | options)


def test_a_job_that_cannot_fit_in_memory_is_refused(run, monkeypatch):
    monkeypatch.setattr(limits, "_free_bytes", lambda: 10**8)
    monkeypatch.setattr("bayesfmr.inference.fit.search", None)
    rng = np.random.default_rng(0)
    for shape, clusters in ((50_000, 1), 200), ((400, 300), 2):
        with pytest.raises(bf.DataError, match=r"GB of memory and 0\.1 GB is free"):
            run(rng.standard_normal(shape), clusters)
