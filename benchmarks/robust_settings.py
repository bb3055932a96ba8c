"""Halve and double each setting of the robust method, and score the default call again.

python -m benchmarks.robust_settings FOLDER [--kinds numeric] [--most-cells 4000]

FOLDER is as for `benchmarks.real_tables`. A share that doubling would take past 1 moves half of the
way to 1 instead.
"""

import argparse
import warnings
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from bayesfmr.methods.robust.designs import SETTINGS
from benchmarks.real_tables import score, tables
from benchmarks.stress_tables import markdown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--kinds", default="numeric")
    parser.add_argument("--most-cells", type=float, default=float("inf"), help="of a table")
    parser.add_argument("--settings", default=",".join(asdict(SETTINGS)))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    frames = [own for _, own in tables(args.folder, args.kinds) if own.size <= args.most_cells]
    usual, rows = asdict(SETTINGS), []
    changes = [("members", usual["members"])]
    for name in args.settings.split(","):
        value = usual[name]
        changes += [
            (name, type(value)(value / 2)),
            (name, (1 + value) / 2 if value < 1 else 2 * value),
        ]
    for name, value in changes:
        vars(SETTINGS).update(usual | {name: value})
        with threadpool_limits(1):
            scores = pd.DataFrame(score("default", frame, 0.05) for frame in frames)
        means = scores[["wrong", "labelled", "right"]].mean().round(3).to_dict()
        hold = f"{scores['holds'].sum()} of {len(frames)}"
        rows.append({"setting": name, "value": value, "hold": hold, **means})
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
