"""Files that the first release wrote. They must open in every later one: never write them again.

`python tests/storage/test_format_1.py FOLDER` shows how they were made, from simulated rows.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

FOLDER = Path(__file__).with_name("format_1")
NEW = {
    "numeric": pd.DataFrame({"a/b": [0.1, 1.6, 3.3], "$c": [5.0, -20.0, 0.0], "d": [0, 1, 3]}),
    "items": pd.DataFrame([list("yyyy"), list("ynyn"), ["n", "n", None, "n"]]),
}


def answers(name, outcome):
    result = outcome["bayes"] if name == "numeric" else outcome
    methods = outcome.values() if name == "numeric" else [outcome]
    return {
        "labels": [each.labels.tolist() for each in methods],
        "at": [each.at(0.02).labels.tolist() for each in methods],
        "rows": [str(row) for row in result.to_frame().index[:2]],
        "warnings": [diagnostic.code for diagnostic in outcome.warnings],
        "predicted": result.predict(NEW[name]).memberships.tolist(),
    }


@pytest.mark.parametrize("name", NEW)
def test_it_opens_whole(name, tmp_path):
    loaded = bf.load(FOLDER / f"{name}.nc")
    found, expected = answers(name, loaded), json.loads((FOLDER / f"{name}.json").read_text())
    np.testing.assert_allclose(found.pop("predicted"), expected.pop("predicted"), atol=1e-9)
    assert found == expected
    loaded.save(tmp_path / "again.nc")
    assert repr(bf.load(tmp_path / "again.nc")) == repr(loaded)


def test_it_keeps_the_prior_that_it_was_fitted_under(tmp_path):
    loaded = bf.load(FOLDER / "numeric.nc")["bayes"]
    assert loaded.fit.model.prior == bf.Prior(simple=0, pca_simple=0, pca_spread=1)
    loaded.save(tmp_path / "again.nc")
    assert bf.load(tmp_path / "again.nc").fit.model.prior == loaded.fit.model.prior


def write(folder):
    rng = np.random.default_rng(0)
    classes = rng.random((60, 1)) < 0.4
    numbers = (rng.normal(size=(60, 3)) + classes * [3, 0, 2]) * [1, 10, 1]
    frame = pd.DataFrame(numbers, pd.date_range("2024-01-01", periods=60), list(NEW["numeric"]))
    items = pd.DataFrame(np.where(classes ^ (rng.random((60, 4)) < 0.15), "y", "n"))
    options = {"seed": 0, "draws": 20, "chains": 2, "n_bootstrap": 20}
    methods, model = ["bayes", "parametric-bootstrap"], bf.StudentTMixture(2, df="estimate")
    outcomes = {
        "numeric": bf.compare(frame, model, 0.1, methods, classes, pca=2, **options),
        "items": bf.cluster(items, bf.CategoricalMixture(2), 0.1, **options),
    }
    for name, outcome in outcomes.items():
        outcome.save(folder / f"{name}.nc")
        (folder / f"{name}.json").write_text(json.dumps(answers(name, outcome)) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
