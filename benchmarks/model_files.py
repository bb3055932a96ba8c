"""The false membership rate of each file in models/, on data from its own `simulate`.

python benchmarks/model_files.py --datasets 40
"""

import argparse
import copy
import runpy
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import bayesfmr as bf
from bayesfmr.core.arrays import streams
from bayesfmr.core.workers import SERIAL
from bayesfmr.families.user import load_model_file
from bayesfmr.inference.fit import fit_once
from bayesfmr.inference.sampling import Sampling
from bayesfmr.study import judge

MODELS = Path(__file__).parents[1] / "models"
METHODS = ["bayes", "plugin"]
COLUMNS = ["method", "labelled", "wrong", "seconds"]
GROUPS = {"growth_long": "subject", "raters": "item"}


def wrong_labels(labels: np.ndarray, classes: np.ndarray) -> int:
    """Under the renaming of clusters that is best on the labelled rows."""
    table = pd.crosstab(labels[labels >= 0], classes[labels >= 0]).to_numpy()
    return int(table.sum() - table[linear_sum_assignment(table, maximize=True)].sum())


def trials(
    path: Path,
    datasets: int,
    rows: int = 300,
    alpha: float = 0.05,
    backend: str = "compiled",
    draws: int = 200,
    chains: int = 2,
    starts: int = 6,
) -> pd.DataFrame:
    """A line for each data set and method. Data set k, and its analysis, have seed k."""
    model = replace(load_model_file(path), backend=backend, groups=GROUPS.get(path.stem))
    simulate, lines = runpy.run_path(str(path))["simulate"], []
    options = {"draws": draws, "chains": chains, "em": bf.EM(starts=starts), "checks": False}
    # Spare components are grouped into clusters only when bayes runs alone.
    methods = METHODS[:1] if path.stem == "stick_breaking" else METHODS
    for seed in range(datasets):
        data, classes = simulate(rows, seed)
        began = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.FMRWarning)  # every data set counts
            comparison = bf.compare(data, model, alpha, methods, seed=seed, n_jobs=1, **options)
        seconds = time.process_time() - began
        for method in methods:
            labels = comparison[method].labels
            lines.append((method, (labels >= 0).sum(), wrong_labels(labels, classes), seconds))
    return pd.DataFrame(lines, columns=COLUMNS)


def group_trials(
    path: Path, datasets: int, rows: int = 300, alpha: float = 0.05
) -> Iterator[tuple[str, int, float, float]]:
    """Each long table of another length needs its own compiled graph, so these share their visits.

    They are drawn from the fit to one table of `simulate`, and judged by that fit's memberships.
    """
    model = replace(load_model_file(path), groups=GROUPS[path.stem])
    data, em = runpy.run_path(str(path))["simulate"](rows, 0)[0], bf.EM(starts=6)
    truth = model.fit(data, seed=0, em=em, n_jobs=1)
    for seed in range(datasets):
        began, engine = time.process_time(), copy.copy(truth.engine)
        xs = truth.engine.simulate(truth.theta[None], streams(seed, "data", 1))
        engine.x, true = xs[0], truth.engine.score(xs, truth.theta[None]).memberships[0]
        fit = fit_once(truth.data, engine, em, seed, SERIAL)
        found = {
            "bayes": Sampling(draws=200, chains=2).run(fit, seed, SERIAL).memberships(engine.x),
            "plugin": engine.score(xs, fit.theta[None]).memberships[0],
        }
        for method, memberships in found.items():
            labels = bf.select(memberships.T, alpha).labels
            count = int((labels >= 0).sum())
            wrong = count * judge(labels, true.T, alpha).fmr
            yield method, count, wrong, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=sorted(MODELS.glob("*.py")))
    parser.add_argument("--datasets", type=int, default=40)
    parser.add_argument("--rows", type=int, default=300)
    parser.add_argument("--alpha", type=float, default=0.05)
    args = parser.parse_args()
    print("| file | method | FMR | SE | share labelled | CPU s, first | CPU s, later |")
    for path in args.files:
        run = group_trials if path.stem in GROUPS else trials
        found = pd.DataFrame(run(path, args.datasets, args.rows, args.alpha), columns=COLUMNS)
        for method, part in found.groupby("method"):
            share = part.wrong / part.labelled.clip(lower=1)
            print(
                f"| {path.name} | {method} | {share.mean():.4f} | {share.sem():.4f} "
                f"| {part.labelled.mean() / args.rows:.2f} "
                f"| {part.seconds.iloc[0]:.0f} | {part.seconds.iloc[1:].median():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
