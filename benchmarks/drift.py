"""How often `predict` warns of drift, on batches drawn from a folder of labelled tables.

python -m benchmarks.drift FOLDER [--repeats 5]

It fits 400 rows of a table, a tenth of them from one class. Batches of 600 other rows have that
class at a tenth or at three tenths. It takes the tables that have rows enough for this.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfmr as bf
from benchmarks.real_tables import LABEL, tables
from benchmarks.stress_tables import markdown

FITTED, BATCH, CHECKED = 400, 600, 100


def alarms(frame: pd.DataFrame, seed: int) -> list[dict[str, object]]:
    frame, sizes = frame.sample(frac=1, random_state=seed), frame[LABEL].value_counts()
    fitting = sizes[(sizes >= 0.1 * FITTED + 0.3 * BATCH) & (len(frame) - sizes >= 900)]
    if fitting.empty:
        return []
    own, rest = (frame[(frame[LABEL] == fitting.index[-1]) == side] for side in (True, False))

    def mixed(start: int, size: int, share: float) -> pd.DataFrame:
        count = np.random.default_rng([seed, start]).binomial(size, share)
        count = min(count, len(own) - start // 10)
        parts = own[start // 10 :][:count], rest[start - start // 10 :][: size - count]
        return pd.concat(parts).sample(frac=1, random_state=seed)

    table = pd.concat([own[: FITTED // 10], rest[: FITTED - FITTED // 10]])
    values, known = table.drop(columns=LABEL), table[LABEL].sample(CHECKED, random_state=seed)
    results = {
        "cluster": bf.cluster(values, len(sizes), seed=seed, n_jobs=1),
        "classify": bf.classify(values, known, seed=seed, n_jobs=1),
    }
    batches = {"same source": mixed(FITTED, BATCH, 0.1), "tripled": mixed(FITTED, BATCH, 0.3)}
    return [
        {"call": call}
        | {
            name: any(w.code == "drift" for w in result.predict(batch.drop(columns=LABEL)).warnings)
            for name, batch in batches.items()
        }
        for call, result in results.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    found = pd.DataFrame(
        {"table": name, **row}
        for name, frame in tables(args.folder, "numeric,mixed,categorical")
        for seed in range(args.repeats)
        for row in alarms(frame, seed)
    )
    print(f"{found['table'].nunique()} tables: {', '.join(found['table'].unique())}")
    print(markdown(found.drop(columns="table").groupby("call").mean().round(3).reset_index()))


if __name__ == "__main__":
    main()
