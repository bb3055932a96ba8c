"""What a release saved opens whole, and gives the answers that it gave then."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesfmr as bf
from tests.release import files, files_2

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

FOLDER = Path(__file__).parents[1] / "io" / "storage" / "format_1"
BUILT_IN = "comparison", "prediction", "bootstrap-prediction", "pca", "known", "spellings"
SAVED = *BUILT_IN, *files.OWN_MODELS


def released(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def assert_same(found, expected):
    for key, values in expected.items():
        if np.asarray(values).dtype.kind == "f":
            np.testing.assert_allclose(found[key], values, rtol=1e-7, atol=1e-9, err_msg=key)
        else:
            assert np.asarray(found[key]).tolist() == values, key


@pytest.mark.parametrize("name", SAVED)
def test_it_answers_as_it_did_also_when_saved_again(name, tmp_path):
    options = {"model": files.OWN_MODELS[name]()} if name in files.OWN_MODELS else {}
    loaded = bf.load(FOLDER / f"{name}.nc", **options)
    loaded.save(tmp_path / "again.nc")
    for outcome in loaded, bf.load(tmp_path / "again.nc", **options):
        assert list(files.results(outcome)) == list(released(name))
        for method, result in files.results(outcome).items():
            assert_same(files.answers(name, result), released(name)[method])


@pytest.mark.parametrize("name", files_2.SAVED)
def test_a_file_of_the_second_release_answers_as_it_did_also_when_saved_again(name, tmp_path):
    path = FOLDER.with_name("format_2") / f"{name}.nc"
    loaded, expected = bf.load(path), json.loads(path.with_suffix(".json").read_text())
    loaded.save(tmp_path / "again.nc")
    for outcome in loaded, bf.load(tmp_path / "again.nc"):
        assert_same(files_2.answers(name, outcome), expected)


@pytest.mark.parametrize("name", files.OWN_MODELS)
def test_a_users_model_is_needed_only_for_new_rows(name):
    loaded = bf.load(FOLDER / f"{name}.nc")
    expected = released(name)[loaded.method]
    del expected["predicted memberships"], expected["predicted labels"]
    assert_same(files.stored_answers(loaded) | {"labels at 0.03": loaded.at(0.03).labels}, expected)
    with pytest.raises(ValueError, match="model="):
        loaded.predict(files.new_rows(name))


@pytest.mark.parametrize("name", SAVED)
def test_it_makes_a_report(name, tmp_path):
    loaded = bf.load(FOLDER / f"{name}.nc")
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "data:image/" in page
    assert all(method in page for method in files.results(loaded))


def test_a_comparison_keeps_its_truth():
    table, classes = bf.load(FOLDER / "comparison.nc").table(), files.measurements()[1]
    for method, expected in released("comparison").items():
        labels = np.array(expected["labels"])
        differ = (labels != classes)[labels >= 0]
        assert table["wrong"][method] == min(differ.sum(), (~differ).sum())


def test_a_study_opens_and_can_be_run_again(tmp_path):
    dataset, expected = xr.load_dataset(FOLDER / "study.nc", engine="h5netcdf"), released("study")
    assert_same(files.study_answers(dataset), expected)
    assert "two separation=3" in bf.study.table(dataset)
    bf.study.report(dataset, tmp_path / "study.html")
    assert "two separation=3" in (tmp_path / "study.html").read_text("utf-8")
    written = bf.study.write(dataset, tmp_path)
    assert [path.name for path in written][:3] == ["study.nc", "study.csv", "study-two.png"]
    xr.testing.assert_identical(xr.load_dataset(written[0], engine="h5netcdf"), dataset)

    # A seed still gives the same data sets, so the oracle has the same figures.
    scenario = bf.study.Scenario("two", bf.study.Elliptical([[0, 0], [2, 1]]), 60, 0.1)
    again = bf.study.run(bf.study.sweep(scenario, separation=[2, 3]), ["oracle"], 4, n_jobs=1)
    np.testing.assert_allclose(again["fmr"], dataset["fmr"].sel({"method": ["oracle"]}))
