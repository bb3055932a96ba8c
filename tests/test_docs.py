"""The examples and links in the README and the docs."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesfmr as bf
from docs.tools import examples

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, ROOT / "CHANGELOG.md", *DOCS]
SLOW = {"pymc.md"}  # PyMC compiles a model


@pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if examples.examples(page)
    ],
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    for example, printed in examples.run(page):
        if (shown := example["printed"]) is not None:
            assert shown, "run docs.tools.refresh"
            assert examples.agree(shown, printed), f"shown:\n{shown}\nprinted:\n{printed}"
        assert plt.get_fignums() or not example["image"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_python_or_output_escapes_that_test(page):
    fences = re.findall(r"^ *```(py\w*|text)$", page.read_text(encoding="utf-8"), re.M)
    found = examples.examples(page)
    assert len(fences) == len(found) + sum(example["printed"] is not None for example in found)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("bayes labelled  1,396 rows (4.9%)", True),
        ("robust labelled 1,400 rows (5.0%)", False),
        ("bayes labelled 900 rows (5.0%)", False),
        ("bayes labelled 1,400 rows (8.0%)", False),
        ("bayes labelled 1,400 rows (5.0%)\nWarning", False),
    ],
)
def test_outputs_may_differ_by_chance_alone(printed, same):
    assert examples.agree("bayes labelled 1,400 rows (5.0%)", printed) == same


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("2 clusters", "5 clusters"),
        ("2 Gaussian clusters", "3 Gaussian clusters"),
        ("12 columns", "13 columns"),
        ("3 labels are wrong", "0 labels are wrong"),
    ],
)
def test_a_small_count_is_no_matter_of_chance(shown, printed):
    assert not examples.agree(shown, printed)


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {bf.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert re.findall(r"^## (\d.*)", changelog, re.M)[0] == bf.__version__


def as_a_user(folder, *arguments):
    """Runs Python without the thread limits that the tests have, and gives what it prints."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    options = {"cwd": folder, "env": environment | {"PYTHONPATH": str(ROOT)}, "timeout": 600}
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readmes_python_runs_with_default_threads(tmp_path):
    code = "\n".join(example["code"] for example in examples.examples(README))
    assert "Labelled" in as_a_user(tmp_path, "-c", code)
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_readmes_commands_run_with_default_threads(tmp_path, two_clusters):
    values, _ = two_clusters(rows=600, gap=2.5)  # close enough that any seed must abstain
    pd.DataFrame(values, columns=["length", "width"]).to_csv(tmp_path / "yours.csv")
    recipes = (ROOT / "Makefile").read_text().replace("\\\n", " ")
    (demo,) = re.findall(r"^\t\$\(BIN\)/bayesfmr (.*)", recipes, re.M)
    answer = as_a_user(tmp_path, "-m", "bayesfmr", *shlex.split(demo))
    assert "nonparametric-bootstrap" in answer and "That explains most" in answer
    for line in re.findall(
        r"^\.venv/bin/bayesfmr (.*yours\.csv.*)", README.read_text("utf-8"), re.M
    ):
        as_a_user(tmp_path, "-m", "bayesfmr", *shlex.split(line))
    assert set(pd.read_csv(tmp_path / "labelled.csv")["cluster"]) == {-1, 0, 1}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
