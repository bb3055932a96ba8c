"""How long the user of `review` waits, on simulated tables of three classes and ten columns.

python -m benchmarks.waits [--rows 2000,1000000] [--jobs 1]

A review of 100 answers is saved after every step, as the command's is. A small one runs first, so
that loading the kernels is left out. Each figure is the longest wait of its kind, in seconds.
"""

import argparse
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesfmr as bf
from benchmarks.stress_tables import markdown

CLASSES, COLUMNS = 3, 10


def waits(rows: int, jobs: int | None, state: Path) -> list[dict[str, object]]:
    rng = np.random.default_rng(0)
    classes = rng.integers(CLASSES, size=rows)
    values = rng.standard_t(6, (rows, COLUMNS)) + 3.5 * np.eye(COLUMNS)[classes]
    seconds = defaultdict(list)

    def timed(step: str, call: Callable[..., Any], *args: Any, **options: Any) -> Any:
        wall, cpu = time.perf_counter(), time.process_time()
        outcome = call(*args, **options)
        seconds[step].append((time.perf_counter() - wall, time.process_time() - cpu))
        return outcome

    review = timed("beginning", bf.review, values, seed=0, state=state, n_jobs=jobs)

    def next_batch(asked: list[int]) -> list[int]:
        timed("saving an answer", review.tell, {row: classes[row] for row in asked})
        return review.ask()

    asked = timed("first batch", review.ask)
    while asked:
        asked = timed("between batches", next_batch, asked)
    timed("outcome", review.outcome)
    return [
        {"rows": rows, "step": step, **dict(zip(("wall", "CPU"), np.max(own, axis=0), strict=True))}
        for step, own in seconds.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", default="2000,1000000")
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        waits(300, args.jobs, Path(folder, "first.nc"))
        found = [
            row
            for rows in args.rows.split(",")
            for row in waits(int(rows), args.jobs, Path(folder, f"{rows}.nc"))
        ]
    print(markdown(pd.DataFrame(found).round(2)))


if __name__ == "__main__":
    main()
