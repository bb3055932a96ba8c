"""What must not change the answer: a trip through `--out`, the rows' order, the entry point."""

import argparse

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.cli.parser import build_parser
from bayesfmr.io.tables.reading import read_sheet

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

QUICK = "--clusters 2 --draws 40 --chains 2"


@pytest.fixture
def frame(run):
    """Written as in.csv. Some of its names are those of columns that the commands add."""
    rng = np.random.default_rng(0)
    ill = rng.random(160) < 0.4
    frame = pd.DataFrame(
        {
            "a": rng.normal(3.0 * ill).round(3),
            "probability_+ve": rng.normal(1.5 * ill, 2).round(3),
            "robust": 1.0 + rng.binomial(11, 0.4 + 0.2 * ill),
            "reason": np.where(rng.random(160) < 0.2 + 0.6 * ill, "=pain", "check-up"),
            "class": np.where(ill, "+ve", "NA"),
        }
    )
    frame["checked"] = frame["class"].where(rng.random(160) < 0.5)
    frame["class"] = frame["class"].replace("NA", "-ve")
    frame["pweight"], frame["fweight"] = rng.uniform(1, 3, 160).round(2), rng.integers(1, 4, 160)
    frame.to_csv("in.csv", index=False)
    return frame


def answer(run, line, *more):
    """The JSON, less what depends on the clock or on the names in the file."""
    record = run(line, "--seed=0", "--json", *more).json
    for part in record, *record.get("methods", ()):
        for key in "seconds", "left_out", "warnings":
            part.pop(key, None)
    return record


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "line",
    [
        f"cluster {QUICK} --family mixed --audit checked --rows-to-check 20",
        f"cluster {QUICK} --noise",
        f"compare {QUICK} --methods bayes,robust,fixed-threshold",
        "classify --known checked --family mixed",
    ],
    ids=["cluster", "noise", "compare", "classify"],
)
def test_the_command_gives_the_same_labels_on_its_own_output(run, frame, line, suffix):
    files = ["in.csv", *(f"{trip}.{suffix}" for trip in "123")]
    records = [answer(run, line, files[k], "--out", files[k + 1]) for k in range(3)]
    assert records[0]["columns"][:3] == ["a", "probability_+ve", "robust"]
    assert records[0] == records[1] == records[2]
    columns = [column.to_pylist() for column in read_sheet(files[3]).cells.columns]
    added = columns[frame.shape[1] :]
    size = len(added) // 3
    assert added[:size] == added[size : 2 * size] == added[2 * size :]


@pytest.mark.parametrize(
    "line",
    [
        f"cluster {QUICK} --truth class",
        f"cluster {QUICK} --truth class --survey-weights pweight",
        f"cluster {QUICK} --truth class --counts fweight --family mixed",
        f"cluster {QUICK} --audit checked",
        f"compare {QUICK} --methods plugin,nonparametric-bootstrap --bootstrap 10 --truth class",
        "classify --known checked --truth class",
        "classify --known checked --guarantee exact --alpha 0.2",
        "classify --known checked --guarantee model --family mixed",
    ],
)
def test_the_order_of_the_rows_changes_nothing(run, frame, line):
    found = []
    for rows in frame, frame.sample(frac=1, random_state=0), frame.sort_values(["checked", "a"]):
        rows.to_csv("in.csv", index=False)
        record = answer(run, line, "in.csv", "--out=out.csv")
        written = pd.read_csv("out.csv", na_filter=False).set_axis(rows.index).sort_index()
        found.append((pd.json_normalize(record).drop(columns="methods", errors="ignore"), written))
    for other in found[1:]:
        for got, expected in zip(other, found[0], strict=True):
            pd.testing.assert_frame_equal(got, expected, rtol=1e-5)


NUMBERS = ["a", "probability_+ve", "robust"]
BOTH = [*NUMBERS, "reason", "checked"]
KINDS = {"robust": "count"}
# Flags, and what a user of the library would write. "use" names the columns of the frame.
SHARED = {
    "": {},
    "--columns a,robust": {"use": ["a", "robust"]},
    "--missing=7,8.0": {"missing": [7, 8]},
    "--alpha 0.01": {"alpha": 0.01},
}
FITTING = SHARED | {
    "--pca 1": {"pca": 1},
    "--pca 1 --no-standardise": {"pca": 1, "standardise": False},
    "--counts fweight": {"counts": "fweight", "use": [*NUMBERS, "fweight"]},
    "--survey-weights pweight": {"survey_weights": "pweight", "use": [*NUMBERS, "pweight"]},
    "--jobs 2 --no-progress": {"n_jobs": 2, "progress": False},
}
ANALYSING = FITTING | {
    "--clusters 3": {"model": 3},
    "--family student-t": {"model": bf.StudentTMixture(2)},
    "--family mixed": {"model": bf.MixedMixture(2), "use": BOTH},
    "--kinds robust=count": {"model": bf.MixedMixture(2, KINDS), "use": BOTH},
    "--covariance tied": {"model": bf.GaussianMixture(2, "tied")},
    "--df 7": {"model": bf.StudentTMixture(2, df=7)},
    "--noise": {"model": bf.GaussianMixture(2, noise=True)},
    "--components 2": {"model": bf.GaussianMixture(2, components=2)},
    "--transform power": {"transform": "power"},
    "--confidence 0.6": {"confidence": 0.6},
    "--per-cluster": {"per_cluster": True},
    "--max-error 0.1": {"max_error": 0.1},
    "--sampler gibbs --draws 30 --chains 3": {"sampler": "gibbs", "draws": 30, "chains": 3},
    "--em mle": {"em": bf.EM("mle")},
    "--em paper": {"em": bf.EM.paper()},
    "--no-checks": {"checks": False},
    "--audit checked --audit-per-class --audit-names NA,+ve": {
        "audit": {"names": ["NA", "+ve"], "per_class": True}
    },
}
BOOTSTRAP = "parametric-bootstrap"
OPTIONS = {
    "cluster": ANALYSING
    | {f"--method {BOOTSTRAP} --bootstrap 9": {"method": BOOTSTRAP, "n_bootstrap": 9}},
    "compare": ANALYSING
    | {f"--methods {BOOTSTRAP} --bootstrap 9": {"methods": [BOOTSTRAP], "n_bootstrap": 9}},
    "choose": FITTING
    | {
        "--max-clusters 3": {"clusters": [1, 2, 3]},
        "--family student-t,gaussian --df 7": {"family": ["student-t", "gaussian"], "df": 7},
        "--kinds robust=count": {"family": "mixed", "columns": KINDS, "use": BOTH},
        "--covariance diag,tied": {"covariance": ["diag", "tied"]},
        "--noise": {"noise": True},
        "--criterion icl --loo": {"criterion": "icl", "loo": True},
    },
    "classify": SHARED
    | {
        "--family mixed": {"use": [*NUMBERS, "reason"]},
        "--guarantee exact": {"guarantee": "exact"},
        "--jobs 2 --no-progress": {"n_jobs": 2, "progress": False},
        "--per-class": {"per_class": True},
    },
}
# These say where data come from, where results go or where work runs, and have their own tests.
ELSEWHERE = (
    "--help --example --encoding --separator --decimal --header --sheet --out --report --save "
    "--json --scheduler --model --groups --rows-to-check --truth --simulate --simulate-in "
    "--strata --psu --outcomes --predictors --names --lrt --bootstrap"
)
ALWAYS = {
    "cluster": QUICK,
    "compare": f"{QUICK} --methods bayes,plugin",
    "choose": "--max-clusters 2",
    "classify": "--known checked",
}


@pytest.mark.parametrize("command", OPTIONS)
def test_no_flag_is_forgotten(command):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    assert set(commands.choices) == {*OPTIONS, "study", "review", "predict"}
    lines = " ".join([*OPTIONS[command], ALWAYS[command], ELSEWHERE, "--seed"])
    tried = set(lines.replace("=", " ").split())
    flags = [action.option_strings for action in commands.choices[command]._actions]
    assert [names for names in flags if names and not tried & set(names)] == []


@pytest.mark.parametrize(
    ("command", "flags"), [(command, flags) for command in OPTIONS for flags in OPTIONS[command]]
)
def test_the_library_gives_the_commands_answer(run, frame, command, flags):
    line, given = (
        f"{command} in.csv {ALWAYS[command]} {flags}",
        OPTIONS[command][flags] | {"seed": 0},
    )
    data, audit = frame[given.pop("use", NUMBERS)], given.pop("audit", None)
    if command == "choose":
        expected = bf.choose(data, **{"clusters": [1, 2]} | given).table()
        got = pd.DataFrame(answer(run, line)["candidates"])
        for name in expected.select_dtypes("number"):
            np.testing.assert_allclose(got[name].astype(float), expected[name].astype(float))
        return
    if command == "classify":
        outcome = bf.classify(data, frame["checked"], **given)
    else:
        methods = {"methods": ["bayes", "plugin"]} if command == "compare" else {}
        outcome = getattr(bf, command)(
            data, **{"model": 2, "draws": 40, "chains": 2} | methods | given
        )
    answer(run, line, "--out=out.parquet", "--save=r.nc")
    expected, saved = outcome.to_frame(), bf.load("r.nc")
    pd.testing.assert_frame_equal(saved.to_frame().set_axis(frame.index), expected)
    lead = outcome.first if command == "compare" else outcome
    if command == "compare":
        np.testing.assert_allclose(saved.first.memberships, lead.memberships)
    if audit:
        expected = expected.join(lead.audit(frame["checked"], **audit).to_frame())
    written = pd.read_parquet("out.parquet").iloc[:, frame.shape[1] :]
    pd.testing.assert_frame_equal(
        written.set_axis(expected.columns, axis=1).astype(expected.dtypes).fillna(""),
        expected.fillna(""),
        rtol=1e-5,
    )
