"""Paired differences, their standard errors, and what a comparison's study concludes."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesfmr as bf
from bayesfmr import study
from bayesfmr.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
MODEL, QUICK = bf.GaussianMixture(2, "diag"), {"em": bf.EM.paper(), "n_jobs": 1}
SCENARIO = study.Scenario("a_b & c", study.Elliptical([[0, 0], [2, 1]]), 80, 0.1, MODEL)
METHODS = ["plugin", "fixed-threshold", "oracle"]


@pytest.fixture(scope="module")
def found():
    return study.run(SCENARIO, METHODS, {"default": 12, "oracle": 8}, **QUICK)


def test_single_data_sets_average_to_the_study_and_pair_as_scipy_pairs_them(found):
    each, frame = study.per_dataset(found), study.to_frame(found).set_index("method")
    means = each.groupby("method", sort=False)[["fmr", "labelled"]].mean()
    np.testing.assert_allclose(means, frame[["fmr", "labelled"]])
    row = study.contrasts(found, "oracle").set_index(["method", "measure"]).loc["plugin", "fmr"]
    pairs = each.pivot(index="dataset", columns="method", values="fmr").dropna()
    test = stats.ttest_rel(pairs["plugin"], pairs["oracle"])
    assert row["datasets"] == 8
    assert row["difference"] / row["standard_error"] == pytest.approx(test.statistic)
    assert len(study.per_dataset(found.sel({"method": "plugin"}))) == 12
    with pytest.raises(ValueError, match="baseline must be one of"):
        study.contrasts(found)


def test_paired_standard_errors_match_the_spread_of_repeated_studies():
    studies = [study.run(SCENARIO, METHODS[:2], 10, seed, **QUICK) for seed in range(40)]
    paired = pd.concat(study.contrasts(one, "plugin") for one in studies)
    low, high = stats.chi2.ppf([0.002, 0.998], 39) / 39
    for _, own in paired.groupby("measure"):
        assert low < own["difference"].var() / (own["standard_error"] ** 2).mean() < high
    needed = [study.datasets_needed(one, 0.005, "plugin")["datasets"][0] for one in studies]
    spread = paired.loc[paired["measure"] == "fmr", "difference"].var()
    assert low < spread * 10 / np.mean(needed) / 0.005**2 < high


def test_the_files_hold_the_tables_and_figures_of_a_paper(found, tmp_path):
    files = {path.name: path for path in study.write(found, tmp_path, ["pdf", "svg"])}
    assert files["study.pdf"].read_bytes().startswith(b"%PDF")
    assert "<svg" in files["study.svg"].read_text()
    assert r"a\_b \& c & plugin" in files["study.tex"].read_text()
    assert len(pd.read_csv(files["contrasts.csv"])) == 4
    again = xr.load_dataset(files["study.nc"], engine="h5netcdf")
    pd.testing.assert_frame_equal(study.per_dataset(again), study.per_dataset(found))
    study.report(again.drop_vars("outcomes"), tmp_path / "older.html")


def compared(gap, rows):
    data = study.Scenario("one", study.Elliptical([[0, 0], [gap, 0]]), rows, 0.1).draw()[0]
    methods = ["plugin", "parametric-bootstrap", "bayes"]
    return bf.compare(data, MODEL, 0.1, methods, seed=0, draws=100, n_bootstrap=40, **QUICK)


def test_the_report_says_that_the_parametric_bootstrap_overshoots_on_close_clusters(tmp_path):
    comparison = compared(1.4, 100)
    results = comparison.study(40, n_jobs=1)
    assert results["scenario"].values.tolist() == ["from the fit", "from the posterior"]
    said = study.conclusions(results)["from the posterior"]
    assert "'parametric-bootstrap' overshoots" in said and "'bayes' held alpha" in said
    comparison.report(tmp_path / "report.html")
    assert "parametric-bootstrap&#39; overshoots" in (tmp_path / "report.html").read_text("utf-8")


def test_on_well_separated_clusters_the_methods_do_not_differ(tmp_path):
    results = compared(7, 100).study(6, n_jobs=1, folder=tmp_path)
    assert all("do not differ" in said for said in study.conclusions(results).values())
    again = compared(7, 100).study(6, n_jobs=1, folder=tmp_path)
    assert again["seconds"].equals(results["seconds"])  # so nothing ran twice


def test_the_command_simulates_too(tmp_path, capsys):
    call = ["compare", "--example", "iris", "--methods", "plugin,fixed-threshold", "--seed", "0"]
    call += ["--simulate", "3", "--jobs", "1", "--em", "paper", "--simulate-in", str(tmp_path)]
    assert main([*call, "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["study"]["results"]) == 4
    assert (tmp_path / "contrasts.csv").exists()
