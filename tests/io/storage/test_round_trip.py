import datetime as dt
import decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfmr as bf
from bayesfmr.selection.memberships import Memberships

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

AWKWARD = ["a/b $x$ <i>", 'naïve\x00\n"%2F']


@pytest.fixture(scope="module")
def data(two_clusters):
    frame = pd.DataFrame(two_clusters(rows=120)[0] * [1, 1000] + 1e6, columns=AWKWARD)
    frame.iloc[3], frame.iloc[4] = np.nan, 1e9
    return frame.assign(flat=1.0)


@pytest.fixture(scope="module")
def comparison(data, two_clusters):
    truth = two_clusters(rows=120)[1]
    return bf.compare(data, 2, truth=truth, seed=2**70, draws=40, n_bootstrap=5, max_error=0.4)


@pytest.fixture
def again(tmp_path):
    def again(outcome):
        outcome.save(tmp_path / "saved.nc")
        return bf.load(tmp_path / "saved.nc")

    return again


def assert_same(loaded, saved, new_rows):
    pd.testing.assert_frame_equal(loaded.to_frame(), saved.to_frame(), check_exact=True)
    assert repr(loaded) == repr(saved)
    for name in "model", "seed", "warnings", "level", "estimated_fmr", "fmr_interval":
        assert getattr(loaded, name) == getattr(saved, name)
    for name in "settings", "checks":
        assert getattr(loaded.analysis, name) == getattr(saved.analysis, name)
    assert loaded.at(0.15).labels.tolist() == saved.at(0.15).labels.tolist()
    pd.testing.assert_frame_equal(
        loaded.predict(new_rows).to_frame(), saved.predict(new_rows).to_frame(), atol=1e-7
    )
    xr.testing.assert_allclose(loaded.fit.parameters, saved.fit.parameters, rtol=1e-7)
    if saved.posterior is not None:
        xr.testing.assert_allclose(loaded.posterior, saved.posterior, rtol=1e-7)


def test_every_method_of_a_comparison_comes_back(comparison, data, again):
    loaded = again(again(comparison))
    pd.testing.assert_frame_equal(loaded.table(), comparison.table())
    assert {"constant-column", "set-aside"} <= {diagnostic.code for diagnostic in loaded.warnings}
    for method, saved in comparison.items():
        assert_same(loaded[method], saved, data[::3] + 0.1)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bf.StudentTMixture(2, "diag", df="estimate"), {"confidence": 0.8, "per_cluster": True}),
        (bf.GaussianMixture(3, "tied-spherical", weights=[0.5, 0.3, 0.2]), {"pca": 1}),
        (bf.GaussianMixture(2, covariances=np.diag([1, 1e6])), {}),
        (bf.GaussianMixture(1, prior=bf.Prior()), {"method": "plugin", "em": bf.EM.paper()}),
    ],
)
def test_models_and_options_come_back(data, again, model, options):
    result = bf.cluster(data, model, seed=0, draws=40, **options)
    assert_same(again(result), result, data[::3] + 0.1)


def test_categories_keep_their_types_and_a_prediction_its_rows(again):
    rng = np.random.default_rng(0)
    agrees = pd.DataFrame((rng.random((150, 1)) < 0.5) ^ (rng.random((150, 4)) < 0.15))
    items = agrees.assign(text=agrees[0].map({True: "1", False: "a/b"}).mask(agrees.index < 9))
    items[1] = items[1].astype(int)
    new = items.head(30).assign(text=["unseen", *["1"] * 29]).set_axis(range(500, 530))
    result = bf.cluster(items, bf.CategoricalMixture(2), seed=0, draws=40)
    assert_same(again(result), result, new)
    assert_same(again(result.predict(new)), result.predict(new), items)


DAYS = pd.date_range("2024-03-20", periods=30, name="day/time")
ODD = [None, 1, "1", 2.5, float("inf"), True, ("a", 1), dt.date(2024, 1, 1), dt.time(3), b"\xff"]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(90, 0, -3),
        pd.Index([2**63 + k for k in range(30)], name=("a", 1)),
        pd.Index([*AWKWARD, "007", "", None] * 6),
        pd.Index([1, None] * 15, dtype="Int64"),
        pd.Index([0.1, np.nan] * 15),
        pd.Index([*ODD, decimal.Decimal("1.10"), pd.NA, DAYS[0], pd.NaT, "\ud800"] * 2, object),
        DAYS.insert(0, pd.NaT)[:30],
        DAYS.tz_localize("Europe/Paris"),
        DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))),
        DAYS - DAYS[0],
        DAYS.to_period("M"),
        pd.interval_range(0, 30),
        pd.CategoricalIndex(["b", "a", None] * 10, ["c", "b", "a"], ordered=True),
        pd.MultiIndex.from_product([AWKWARD, DAYS[:5], [7, 8, 9]], names=["$", None, 0]),
    ],
    ids=lambda index: f"{type(index).__name__}-{index.dtype}",
)
def test_row_names_come_back_as_typed(two_clusters, again, index):
    columns = pd.MultiIndex.from_tuples([("x", 1), ("x", 2)])
    frame = pd.DataFrame(two_clusters(rows=30)[0], index, columns)
    loaded = again(bf.cluster(frame, 1, method="plugin", checks=False))
    found = loaded.to_frame().index
    assert found.equals(index)
    assert (type(found), found.dtype, found.names) == (type(index), index.dtype, index.names)
    assert [*map(type, found)] == [*map(type, index)]
    assert loaded.fit.columns == tuple(columns)


def test_names_of_an_unknown_type_become_text_with_a_warning(two_clusters, again):
    frame = pd.DataFrame(two_clusters(rows=30)[0], columns=[frozenset([1]), "b"])
    result = bf.cluster(frame, 1, method="plugin", checks=False)
    with pytest.warns(bf.FMRWarning, match="frozenset are saved as text"):
        assert again(result).fit.columns == ("frozenset({1})", "b")


def test_saved_labels_stand_even_if_a_later_rule_differs(comparison, tmp_path, monkeypatch):
    comparison["bayes"].save(tmp_path / "saved.nc")
    monkeypatch.setattr(Memberships, "select", lambda rows, *_: rows.labels < 0)
    loaded = bf.load(tmp_path / "saved.nc")
    assert loaded.selected.any()
    assert loaded.labels.tolist() == comparison["bayes"].labels.tolist()


def test_a_loaded_result_audits_plots_and_reports(comparison, again, two_clusters, tmp_path):
    saved = comparison["calibrated-bayes"].at(0.2)
    loaded, known = again(saved), pd.Series(two_clusters(rows=120)[1])[::2]
    assert loaded.audit(known).selected.any()
    assert loaded.audit(known).classes.tolist() == saved.audit(known).classes.tolist()
    loaded.report(tmp_path / "report.html")
    assert "a/b $x$ &lt;i&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_xarray_alone_reads_the_parameters_in_the_datas_units(comparison, tmp_path):
    comparison.save(tmp_path / "saved.nc")
    with xr.open_datatree(tmp_path / "saved.nc", engine="h5netcdf") as tree:
        assert tree.attrs["format_version"] == 3
        np.testing.assert_array_equal(tree["posterior/means"], comparison["bayes"].posterior.means)
        np.testing.assert_array_equal(tree["method_plugin/labels"], comparison["plugin"].labels)


def test_files_that_cannot_be_opened_say_why(comparison, tmp_path):
    import h5py

    path = tmp_path / "saved.nc"
    comparison.save(path)
    whole = path.read_bytes()
    with pytest.raises(ValueError, match="holds its whole model"):
        bf.load(path, model=bf.GaussianMixture(2))
    number = comparison["bayes"].error_probability[:2].tobytes()
    flipped = whole.replace(number, number[::-1]), whole.replace(b'"alpha": 0.05', b'"alpha": 0.06')
    for damaged in b"", whole[:5], whole[: len(whole) // 2], whole[:-1], *flipped:
        path.write_bytes(damaged)
        with pytest.raises(bf.DataError, match="truncated or damaged"):
            bf.load(path)

    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(bf.DataError, match=r"format 4.*upgrade"):
        bf.load(path)

    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    for foreign in path, tmp_path / "table.csv":
        with pytest.raises(bf.DataError, match="not a saved bayesfmr result"):
            bf.load(foreign)


def test_a_failed_save_leaves_the_old_file(comparison, tmp_path, monkeypatch):
    def full_disk(path, contents):
        path.write_text("the first half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "saved.nc").write_text("old")
    monkeypatch.setattr("pathlib.Path.write_bytes", full_disk)
    with pytest.raises(bf.DataError, match="No space left"):
        comparison.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
