import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayesfmr as bf
from bayesfmr.api import analyse
from bayesfmr.blocks.gaussian.layout import STRUCTURES
from bayesfmr.cli import values

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], env=environment, text=True, **options)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("cluster", "either a FILE"),
        ("cluster cells.csv --example iris", "either a FILE"),
        ("cluster absent.csv", "Cannot read absent.csv"),
        ("cluster --example irs", "Did you mean 'iris'"),
        ("cluster --example iris --sheet 2", "--sheet"),
        ("cluster cells.csv --alpha 5", "--alpha: must lie strictly between 0 and 1"),
        ("cluster cells.csv --alpha nan", "--alpha"),
        ("cluster cells.csv --clusters two", "--clusters: if not auto, must be a whole number"),
        ("cluster cells.csv --clusters 1000", "limited to"),
        ("cluster cells.csv --jobs 0", "--jobs"),
        ("cluster cells.csv --seed -1", "--seed"),
        ("cluster cells.csv --method plug-in", "Did you mean 'plugin'"),
        ("compare cells.csv --methods ,", "--method"),
        ("cluster cells.csv --method fixed-threshold --confidence 0.9", "--confidence"),
        ("cluster cells.csv --columns size,shone", "Did you mean 'shine'"),
        ("cluster cells.csv --columns size,kind", "'kind', data row 1"),
        ("cluster cells.csv --truth knd", "Did you mean 'kind'"),
        ("cluster cells.csv --family gaussian --df 3", "--df applies only"),
        ("cluster cells.csv --family categorical --pca 1", "--pca does not apply"),
        ("cluster cells.csv --no-standardise", "only to --pca"),
        ("cluster cells.csv --model m.py --covariance diag", "--covariance does not apply"),
        ("cluster cells.csv --model m.py --clusters auto", "built-in family"),
        ("cluster cells.csv --model m.py", "no model file"),
        ("cluster cells.csv --audit kind", "every row has a class"),
        ("cluster cells.csv --audit-per-class", "needs --audit"),
        ("cluster cells.csv --clusters 2 --names 0=a,0=b,1=c", "one cluster two names"),
        ("cluster cells.csv --clusters 2 --audit kind --audit-names a", "1 class(es) for 2"),
        ("cluster cells.csv --rows-to-check auto", "give --out"),
        ("cluster cells.csv --rows-to-check 240 --out o.csv", "below the 240 rows"),
        ("cluster cells.csv --out cells.csv", "would overwrite the input"),
        ("cluster cells.csv --out o.txt", "which format"),
        ("cluster cells.csv --report nowhere/r.html", "does not exist"),
        ("cluster cells.csv --out o.csv --save o.csv", "Two outputs"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(run, cells, monkeypatch, line, cause):
    for name in "compare", "choose":
        monkeypatch.setattr(bf, name, lambda *a, **k: pytest.fail("the work began"))
    done = run(line)
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith("bayesfmr: error: ")
    assert done.err.count("\n") == 1
    assert cause in done.err
    assert [path.name for path in Path().iterdir()] == ["cells.csv"]


def test_an_error_from_the_fit_is_bad_input_too(run, cells):
    done = run("cluster cells.csv --clusters 2 --pca 3")
    assert (done.status, done.out) == (2, "")
    assert "pca=3 is too many" in done.err.splitlines()[-1]


def test_ctrl_c_leaves_no_traceback_and_no_file(run, cells, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(analyse, "calibrate", interrupt)
    done = run("compare cells.csv --clusters 2 --method parametric-bootstrap --out o.csv")
    assert (done.status, done.out) == (130, "")
    assert done.err.endswith("bayesfmr: interrupted\n")
    assert not Path("o.csv").exists()


def test_a_closed_pipe_costs_neither_the_files_nor_the_warnings(run, cells, monkeypatch):
    cells.assign(flat=1.5).to_csv("cells.csv", index=False)
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        done = run("cluster cells.csv --clusters 2 --method plugin --out o.csv")
    assert done.status == 141
    assert "[constant-column]" in done.err
    assert Path("o.csv").exists()


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    done = python("-m", "bayesfmr", "--version", stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert done.stderr == ""
    assert done.returncode in (0, 141)  # unbuffered, argparse swallows the error itself


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("cluster --help", "numpy pandas numba"),
        ("cluster cells.csv --clusters 2 --out o.csv", "pymc pytensor arviz matplotlib sklearn"),
    ],
)
def test_only_what_is_needed_is_imported(cells, line, unwanted):
    code = "import sys, bayesfmr.cli as c; assert c.main() == 0; print(*sys.modules)"
    done = python("-c", code, *line.split(), capture_output=True, check=True)
    assert not set(unwanted.split()) & set(done.stdout.splitlines()[-1].split())


def test_the_options_list_what_the_library_has():
    assert tuple(STRUCTURES) == values.COVARIANCES


@pytest.mark.parametrize("command", ["cluster", "compare", "choose"])
def test_the_manual_has_every_option(run, command):
    manual = (ROOT / "docs" / "command.md").read_text(encoding="utf-8")
    options = set(re.findall(r"--[a-z][a-z-]+[a-z]", run(f"{command} --help").out))
    assert len(options) > 15
    assert not options - set(re.findall(r"--[a-z-]+", manual))


def test_study_is_wired_in(run):
    assert "study" in run("--help").out
    assert "--out" in run("study --help").out
    assert run("study no-such-suite").status == 2
