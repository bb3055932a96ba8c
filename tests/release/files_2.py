"""How the second release (commit 6bf0c0c) wrote its averaged, noisy and classified results.

Never write them again. They were made from simulated rows in a checkout of that commit with
today's `tests/release` and an empty `tests/__init__.py`, by
`python -m tests.release.files_2 FOLDER`.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfmr as bf
from tests.release import files
from tests.release.files import QUICK


def skewed(rows=90, seed=0):
    """Two clusters that no Gaussian fits, so that every kind of member gets some weight."""
    data, classes = files.measurements(rows, seed)
    rng = np.random.default_rng(seed + 10)
    data = data.assign(length=np.exp(data["length"] / 1.5), mass=rng.lognormal(classes, 0.7))
    return data.mask(rng.random(data.shape) < 0.02), classes


def doubtful(rows=90, seed=0):
    """Two clusters or three."""
    rng, classes = np.random.default_rng(seed), np.arange(rows) % 3
    centres = np.array([[0, 0], [2.9, 0], [1, 7]])
    return pd.DataFrame(rng.normal(size=(rows, 2)) + centres[classes], columns=["a", "b"]), classes


def scattered(rows=90, seed=0):
    """With noise, of which one row is far from the rest."""
    rng, classes = np.random.default_rng(seed), np.arange(rows) % 2
    values = rng.normal(size=(rows, 3)) + 4.0 * classes[:, None]
    values[::5], values[0] = rng.uniform(-6, 10, (len(values[::5]), 3)), (30, 25, 20)
    return pd.DataFrame(values, columns=["a", "b", "c"]), classes


def survey(rows=120, seed=0):
    """Mixed columns, of which one is a banded copy of another."""
    data, classes = skewed(rows, seed)
    rng = np.random.default_rng(seed + 20)
    data["smokes"] = np.where(rng.random(rows) < 0.2 + 0.6 * classes, "yes", "no")
    data["visits"] = rng.poisson(1 + 3 * classes)
    return data.assign(wide=np.where(data["width"] > 0, "yes", "no")), classes


def wide(rows=70, seed=0):
    """So many columns for its rows that a classifier takes principal components too."""
    rng, classes = np.random.default_rng(seed), np.arange(rows) % 2
    return pd.DataFrame(rng.normal(size=(rows, 40)) + 0.8 * classes[:, None]), classes


def _classified(guarantee):
    def call(data, classes):
        checked = np.random.default_rng(5).permutation(len(data)) < 0.6 * len(data)
        known = np.where(checked, np.array(["ash", "birch"], dtype=object)[classes], None)
        return bf.classify(data, known, 0.1, guarantee, seed=0)

    return call


def _clustered(model, method, **options):
    return lambda data, _: bf.cluster(data, model, 0.1, method, **QUICK, **options)


SAVED = {
    "robust-numeric": (skewed, _clustered(2, "robust")),
    "robust-fitting": (doubtful, _clustered(3, "robust", pca=2)),
    "range": (doubtful, _clustered(range(1, 5), "bayes")),
    "range-robust": (doubtful, _clustered([2, 3], "robust")),
    "noise-far-row": (scattered, _clustered(bf.GaussianMixture(2, noise=True), "bayes")),
    "noise-pca": (scattered, _clustered(bf.GaussianMixture(2, noise=True), "bayes", pca=2)),
    "classify-cross-fit": (survey, _classified("cross-fit")),
    "classify-exact": (survey, _classified("exact")),
    "classify-model": (skewed, _classified("model")),
    "classify-wide": (wide, _classified("cross-fit")),
}


def answers(name, outcome):
    """What it says of its own rows, of its members, and of a new batch."""
    predicted = outcome.predict(SAVED[name][0](30, seed=1)[0])
    found = {"predicted labels": predicted.labels, "predicted memberships": predicted.memberships}
    if name.startswith("classify"):
        found |= {"labels": outcome.labels, "memberships": outcome.memberships[:10]}
        found |= {"reasons": outcome.reasons, "warnings": [one.code for one in outcome.warnings]}
    else:
        found |= files.stored_answers(outcome) | {"labels at 0.03": outcome.at(0.03).labels}
    if not name.startswith("noise"):
        members = outcome.members()
        found |= {f"member {key}": members[key] for key in ("columns", "weight")}
    return found


def write(folder):
    from bayesfmr.methods import numbers
    from bayesfmr.methods.robust import members

    members._DRAWS, numbers._DRAWS = (2, 2), (10, 10)  # for small files
    for name, (rows, call) in SAVED.items():
        outcome = call(*rows())
        outcome.save(folder / f"{name}.nc")
        found = answers(name, outcome)
        text = json.dumps(found, default=lambda values: np.asarray(values).tolist())
        (folder / f"{name}.json").write_text(text + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.FMRWarning)
    write(Path(sys.argv[1]))
