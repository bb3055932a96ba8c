import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

QUICK = "cluster cells.csv --clusters 2 --method plugin --seed 1"


def test_the_command_gives_the_labels_of_the_library(run, cells):
    done = run("cluster cells.csv --clusters 2 --seed 1 --out labelled.csv")
    expected = bf.cluster(cells[["size", "shine"]], 2, seed=1)
    written = pd.read_csv("labelled.csv", dtype={"id": str})
    assert done.status == 0
    assert list(written) == [*cells, *expected.to_frame()]
    assert written["id"].tolist() == cells["id"].tolist()
    assert written["cluster"].tolist() == expected.labels.tolist()
    assert f"Labelled {expected.selected.sum()} of 240" in done.out
    assert "'size', 'shine'" in done.err
    assert "Left out 'id'" in done.err
    assert "Left out" not in done.out


@pytest.mark.parametrize(
    ("flags", "model", "keywords"),
    [
        (
            "--alpha 0.02 --confidence 0.9 --draws 50 --chains 2 --sampler gibbs --no-checks"
            " --covariance tied",
            bf.GaussianMixture(2, "tied"),
            {"alpha": 0.02, "confidence": 0.9, "draws": 50, "chains": 2, "checks": False},
        ),
        (
            "--method parametric-bootstrap --bootstrap 20 --em paper --per-cluster",
            bf.GaussianMixture(2),
            {"method": "parametric-bootstrap", "n_bootstrap": 20, "em": bf.EM.paper()}
            | {"per_cluster": True},
        ),
        (
            "--method plugin --df 7 --em mle --max-error 0.1 --pca 1 --no-standardise --jobs 2",
            bf.StudentTMixture(2, df=7),
            {"method": "plugin", "em": bf.EM("mle"), "max_error": 0.1, "pca": 1}
            | {"standardise": False},
        ),
    ],
)
def test_each_flag_reaches_its_keyword(run, cells, flags, model, keywords):
    record = run(f"cluster cells.csv --clusters 2 --seed 3 --json --save r.nc {flags}").json
    expected = bf.cluster(cells[["size", "shine"]], model, seed=3, **keywords)
    saved = bf.load("r.nc")
    assert (saved.model, saved.rule) == (model, expected.rule)
    assert record["labelled"] == expected.selected.sum()
    assert record["estimated_fmr"] == pytest.approx(expected.estimated_fmr, abs=1e-9)


def test_json_scores_against_the_truth(run, cells):
    record = run(f"{QUICK} --truth kind --json --out labelled.csv").json
    labelled = pd.read_csv("labelled.csv").query("cluster >= 0")
    wrong = ((labelled["kind"] == "large") != labelled["cluster"]).sum()
    assert (record["rows"], record["columns"]) == (240, ["size", "shine"])
    assert (record["labelled"], record["wrong"]) == (len(labelled), wrong)
    assert record["cluster_sizes"] == np.bincount(labelled["cluster"]).tolist()


def test_the_printed_seed_repeats_a_run(run, cells):
    first = run("cluster cells.csv --clusters 2 --draws 50")
    seed = first.out.split("Seed: ")[1].strip()
    assert run("cluster cells.csv --clusters 2 --draws 50 --seed", seed).out == first.out


def test_the_example_is_the_papers_analysis_by_every_method(run):
    record = run("compare --example wdbc --bootstrap 4 --draws 50 --seed 0 --json --out o.csv").json
    methods = [row["method"] for row in record["methods"]]
    assert (record["rows"], record["columns"]) == (569, ["mean_radius", "mean_texture"])
    assert record["model"] == bf.StudentTMixture(2, df=4).describe()
    assert len(methods) == 8
    assert all(row["realised_fmr"] < 0.2 for row in record["methods"])
    assert list(pd.read_csv("o.csv"))[-16:] == methods + [f"error_probability_{m}" for m in methods]


def test_standard_input_and_the_reading_options(run, cells, monkeypatch):
    text = cells[["size", "shine"]].to_csv(sep="|", decimal=",", header=False, index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    options = "--encoding utf-16 --separator | --decimal , --no-header"
    piped = run(f"{QUICK.replace('cells.csv', '-')} --json {options}").json
    assert piped["columns"] == ["column_1", "column_2"]
    assert piped["estimated_fmr"] == run(f"{QUICK} --json").json["estimated_fmr"]


def test_a_column_name_may_hold_a_comma(run, cells):
    cells.rename(columns={"size": "size, mm"}).to_csv("cells.csv", index=False)
    assert run(f"{QUICK} --json --columns", "size, mm").json["columns"] == ["size, mm"]
    assert run(f"{QUICK} --json --columns", 'shine, "size, mm"').json["columns"][1] == "size, mm"


def test_each_warning_comes_once_and_names_rows_as_the_file_does(run, cells):
    cells.loc[17, ["size", "shine"]] = 1000.0
    cells.assign(flat=1.5).to_csv("cells.csv", index=False)
    done = run("compare cells.csv --methods plugin,fixed-threshold --seed 1")
    assert done.err.count("[constant-column]") == done.err.count("[set-aside]") == 1
    assert "'0017'" in done.err.split("[set-aside]")[1]
    assert "Warning" not in done.out
    codes = [warning["code"] for warning in run(f"{QUICK} --json").json["warnings"]]
    assert {"constant-column", "set-aside"} <= set(codes)


def test_auto_takes_the_choice_and_keeps_its_doubts(run, cells):
    cells.assign(size=cells["shine"].to_numpy()[::-1]).to_csv("noise.csv", index=False)
    record = run("cluster cells.csv --clusters auto --covariance diag --seed 1 --json").json
    assert record["clusters"] == record["choice"]["candidates"][0]["clusters"] == 2
    done = run("cluster noise.csv --columns shine --method plugin --seed 1 --save r.nc")
    assert "conditional on this choice" in done.err
    assert done.err.count("[one-cluster]") == 1
    assert "one-cluster" in [diagnostic.code for diagnostic in bf.load("r.nc").warnings]


def test_auto_averages_over_a_close_choice(run):
    centres = np.repeat([[0, 0], [9, 0], [9, 2.9]], [150, 90, 60], axis=0)
    values = centres + np.random.default_rng(0).normal(size=(300, 2))
    pd.DataFrame(values, columns=["a", "b"]).to_csv("split.csv", index=False)
    done = run("cluster split.csv --clusters auto --alpha 0.02 --seed 0 --json --out out.csv")
    assert "The choice is close" in done.err and "conditional" not in done.err
    assert max(done.json["clusters_posterior"].values()) < 0.95
    assert (pd.read_csv("out.csv")["cluster"][240:] == -1).mean() > 0.5


def test_choose_prints_strict_json_for_candidates_without_figures(run, cells):
    cells.head(3).to_csv("few.csv", index=False)
    rows = run("choose few.csv --columns size --max-clusters 4 --json").json["candidates"]
    failed = next(row for row in rows if row["clusters"] == 4)
    assert (failed["bic"], failed["parameters"]) == (None, None)
    assert "only 3" in failed["problem"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_drawing_rows_then_auditing_them(run, cells, suffix):
    assert run(f"{QUICK} --rows-to-check 100 --out drawn.{suffix}").status == 0
    read = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}[suffix]
    drawn = read(f"drawn.{suffix}")
    marked = drawn["to_check"] == "yes"
    assert marked.sum() == 100
    drawn.assign(checked_class=drawn["kind"].where(marked)).to_csv("cells.csv", index=False)

    record = run(f"{QUICK} --audit checked_class --json --out audited.csv").json
    result = bf.cluster(cells[["size", "shine"]], 2, method="plugin", seed=1)
    expected = result.audit(cells["kind"].where(marked))
    assert record["columns"] == ["size", "shine"]  # none of the first run's results
    assert record["audit"]["labelled"] == expected.selected.sum() > 0
    written = pd.read_csv("audited.csv")["audit_class"].fillna("")
    assert written.tolist() == [name or "" for name in expected.classes]
    if suffix == "csv":
        assert run(f"{QUICK} --audit checked_class --report audited.html").status == 0
        page = Path("audited.html").read_text(encoding="utf-8")
        assert f"Labelled {expected.selected.sum()} of the other" in page
    done = run(f"{QUICK} --audit checked_class --audit-per-class --audit-names small,large")
    assert "for each class" in done.out


def test_results_of_an_earlier_run_are_no_items_but_a_surveys_reason_is(run):
    rng = np.random.default_rng(0)
    agrees = (rng.random((200, 1)) < 0.5) ^ (rng.random((200, 5)) < 0.2)
    items = ["q1", "q2", "q3", "q4", "reason"]
    pd.DataFrame(np.where(agrees, "yes", "no"), columns=items).to_csv("survey.csv", index=False)
    options = "--family categorical --clusters 2 --seed 1 --json"
    assert run(f"compare survey.csv {options} --method plugin --out a.csv").json["columns"] == items
    assert run(f"cluster a.csv {options} --columns q1,q2,q3,q4 --out b.csv").status == 0
    assert run(f"cluster a.csv {options}").json["columns"] == items
    assert run(f"cluster b.csv {options}").json["columns"] == items


def test_house_votes_need_only_the_family_and_the_clusters(run, shared_data):
    shared_data("housevotes84").to_csv("votes.csv", index=False)
    record = run("cluster votes.csv --family categorical --clusters 2 --seed 0 --json").json
    assert (record["rows"], len(record["columns"])) == (435, 16)
    assert record["labelled"] > 400


@pytest.mark.parametrize("command", ["cluster --method", "compare --methods"])
def test_the_report_is_written(run, cells, tmp_path, command):
    done = run(f"{command} plugin cells.csv --clusters 2 --truth kind --seed 1 --report r.html")
    assert done.status == 0, done.err
    assert "shine" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_long_table_gets_its_groups_labels_on_every_row(run):
    from models import raters

    frame, classes = raters.simulate(60)
    frame["truth"] = classes[frame["item"]]
    frame["item"] = [f"{k:03d}" for k in frame["item"]]
    frame.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    own = "--model", raters.__file__
    line = "cluster long.csv --groups item --method plugin --truth truth --json --seed 0"
    record = run(line, *own, "--out=o.csv", "--save=o.nc").json
    assert (record["rows"], record["table_rows"]) == (60, len(frame))
    assert record["realised_fmr"] < 0.2
    written = pd.read_csv("o.csv", dtype={"item": str})
    expected = bf.load("o.nc").to_frame()["cluster"]
    assert written["cluster"].tolist() == expected[written["item"]].tolist()
    run("predict o.nc o.csv --out p.csv", *own)
    assert pd.read_csv("p.csv")["cluster"].tolist() == written["cluster"].tolist()


def test_the_tables_of_a_survey_are_the_librarys(run):
    from benchmarks.latent_classes import ITEMS, drawn

    frame = drawn(0.85, True, 0).drop(columns=["z", "height", "moved", "urban"])
    frame.to_csv("survey.csv", index=False)
    design = {"survey_weights": "weight", "strata": "stratum", "psu": "psu"}
    flags = "--family categorical --survey-weights weight --strata stratum --psu psu --seed 0"
    tables = "--outcomes income,region --predictors age --names 2=c,0=a,1=b --report r.html"
    record = run(f"cluster survey.csv --clusters 3 {flags} {tables} --json --out o.csv").json
    assert record["columns"] == ITEMS
    data, model = frame[[*ITEMS, *design.values()]], bf.CategoricalMixture(3)
    result = bf.cluster(data, model, seed=0, **design).named({2: "c", 0: "a", 1: "b"})
    for name, columns in ("contrasts", ["income", "region"]), ("predictors", ["age"]):
        expected = getattr(result, name)(frame[columns])["p_value"].tolist()
        assert [row["p_value"] for row in record[name]] == pytest.approx(expected)
    assert set(pd.read_csv("o.csv")["cluster_name"].dropna()) == {*"abc"}
    columns = "--columns", ",".join(ITEMS)
    line = f"choose survey.csv --max-clusters 2 {flags} --lrt --bootstrap 9 --json"
    assert run(line, *columns).json["candidates"][0]["lrt_p"] == 0.1
