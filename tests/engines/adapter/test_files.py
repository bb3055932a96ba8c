import runpy
from pathlib import Path

import numpy as np
import pytest

from bayesfmr.families.user import load_model_file

ROOT = Path(__file__).parents[3]
trials = runpy.run_path(str(ROOT / "benchmarks" / "model_files.py"))["trials"]
# The stick-breaking file needs longer chains, and test_textbook.py runs it.
MODEL_FILES = sorted(set((ROOT / "models").glob("*.py")) - {ROOT / "models" / "stick_breaking.py"})


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: path.stem)
def test_each_model_file_holds_alpha(path):
    rows, alpha = 800, 0.05
    found = trials(path, 1, rows, alpha, backend="numpy", draws=25, chains=1, starts=3)
    bayes = found[found.method == "bayes"].iloc[0]
    # Not knowing the parameters adds about as much variance as the rows' own luck.
    error = np.sqrt(2 * alpha * (1 - alpha) / bayes.labelled)
    assert abs(bayes.wrong / bayes.labelled - alpha) < 3 * error
    assert 0.4 < bayes.labelled / rows < 0.95


def test_clusters_reach_build():
    path = ROOT / "models" / "skewed.py"
    model = load_model_file(path, 3).to_pymc(np.arange(9.0))
    assert model["weights"].type.shape == (3,)


def test_a_build_with_its_own_number_of_clusters_is_held_to_the_one_asked_for(tmp_path):
    source = (ROOT / "models" / "skewed.py").read_text()
    fixed = source.replace("def build(data, clusters=2):", "def build(data):\n    clusters = 2")
    (tmp_path / "fixed.py").write_text(fixed)
    with pytest.raises(ValueError, match="3 clusters were asked for, but the model has 2"):
        load_model_file(tmp_path / "fixed.py", 3).fit(np.arange(9.0))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "no model file"),
        ("x = 1", "must define a function build"),
        ("x = 1\n1 / 0", "line 2: ZeroDivisionError"),
        ("def build(:", "SyntaxError"),
        ("def build(data, clusters): ...", "no default for clusters"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, source, cause):
    if source is not None:
        (tmp_path / "model.py").write_text(source)
    with pytest.raises(ValueError, match=cause):
        load_model_file(tmp_path / "model.py")
