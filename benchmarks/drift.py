"""How often `predict` warns of drift, on batches drawn from a folder of labelled tables.

python -m benchmarks.drift FOLDER [--repeats 5]

For false alarms, it fits up to 400 random rows of each table that has 400, and splits the others
into batches of 30, 100 and up to 600. For power, it fits 400 rows, a tenth of them from one class,
and draws five batches of 600 other rows with three tenths. Few tables have rows enough for that.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfmr as bf
from benchmarks.real_tables import LABEL, tables
from benchmarks.stress_tables import markdown

FITTED, BATCH, CHECKED, TRIPLED_BATCHES = 400, 600, 100, 5
Trial = tuple[str, pd.DataFrame, list[pd.DataFrame]]  # its name, the fitted table, the batches


def trials(frame: pd.DataFrame, seed: int) -> Iterator[Trial]:
    frame, sizes = frame.sample(frac=1, random_state=seed), frame[LABEL].value_counts()
    table, rest = frame[: (count := min(FITTED, len(frame) // 2))], frame[count:]
    yield "same source", table, [rest[:30], rest[30:130], rest[130 : 130 + BATCH]]
    tenth, grown = FITTED // 10, 3 * BATCH // 10
    enough = (sizes >= tenth + grown) & (len(frame) - sizes >= FITTED - tenth + BATCH - grown)
    if enough.any():
        own, rest = (frame[(frame[LABEL] == sizes[enough].index[-1]) == s] for s in (True, False))
        table, rng = pd.concat([own[:tenth], rest[: FITTED - tenth]]), np.random.default_rng(seed)
        parts = (own[tenth:], grown), (rest[FITTED - tenth :], BATCH - grown)
        batches = [
            pd.concat(part.sample(count, random_state=rng) for part, count in parts)
            for _ in range(TRIPLED_BATCHES)
        ]
        yield "tripled", table, batches


def alarms(table: pd.DataFrame, batches: list[pd.DataFrame], seed: int) -> list[tuple[str, bool]]:
    values, truth = table.drop(columns=LABEL), table[LABEL]
    review = bf.review(values, CHECKED, seed=seed, n_jobs=1)
    while rows := review.ask():
        review.tell(truth[rows])
    results = {
        "cluster": bf.cluster(values, truth.nunique(), seed=seed, n_jobs=1),
        "classify": bf.classify(
            values, truth.sample(CHECKED, random_state=seed), seed=seed, n_jobs=1
        ),
        "review": review.outcome(),
    }
    return [
        (call, any(w.code == "drift" for w in result.predict(batch.drop(columns=LABEL)).warnings))
        for call, result in results.items()
        for batch in batches
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    found = pd.DataFrame(
        {"table": name, "batches": trial, "call": call, "warned": warned}
        for name, frame in tables(args.folder, "numeric,mixed,categorical,wide")
        if len(frame) >= FITTED
        for seed in range(args.repeats)
        for trial, table, batches in trials(frame, seed)
        for call, warned in alarms(table, batches, seed)
    )
    each = found.groupby(["batches", "call"]).agg(
        tables=("table", "nunique"), tried=("warned", "size"), warned=("warned", "sum")
    )
    print(markdown(each.reset_index()))
    mistaken = found[found["warned"] == (found["batches"] == "same source")]
    print(markdown(mistaken.value_counts().rename("mistakes").reset_index()))


if __name__ == "__main__":
    main()
