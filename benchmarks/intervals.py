"""How often each interval of a result holds the truth, under five designs.

python -m benchmarks.intervals [--datasets 200] [--methods bayes,plugin] [--designs none,class]

A data set has 500 rows from two Gaussian clusters in two columns, with shares 0.75 and 0.25 in
the population. The rows have no weights, or counts (of 2,500 rows, rounded to a grid), or survey
weights of 1 and 5 that go with the class or with a column. Or they come from 8 sampling units, each
with a share of its own. The shares and the means have 95% intervals, and all else has 90% ones.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesfmr as bf
from bayesfmr.display.profiles import profiles
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.plots.uncertainty import error_intervals
from benchmarks.stress_tables import markdown

DESIGNS = "none", "counts", "class", "column", "units"
UNITS = 8
ROWS, SHARE, GAP, HEAVY, ALPHA, COVERAGE = 500, 0.25, 3.2, 5.0, 0.03, 0.9
MODEL = bf.GaussianMixture(2, "tied-diag")
QUICK = {"draws": 300, "chains": 1, "checks": False, "n_jobs": 1}


def drawn(design: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table with the columns a and b, the class z and the outcomes; and the keyword for it."""
    size = 10 * ROWS
    unit = np.arange(size) % UNITS
    shifts = rng.uniform(-0.15, 0.15, UNITS)[unit] if design == "units" else 0
    z = 1 * (rng.random(size) < SHARE + shifts)
    frame = pd.DataFrame({"a": rng.normal(GAP * z), "b": rng.normal(size=size), "z": z})
    frame["yes"] = 1 * (rng.random(size) < 0.2 + 0.5 * z)
    if design == "counts":
        frame = (4 * frame[: 5 * ROWS]).round() / 4
        frame = frame.value_counts().rename("w").reset_index().astype({"z": int})
        return frame, {"counts": frame["w"].to_numpy()}
    frame["score"] = rng.normal(2.0 * z)
    frame["gaps"] = frame["score"].where(rng.random(size) < 1 - 0.5 * z)
    heavy = {"class": z, "column": frame["a"] > GAP / 2}.get(design, np.zeros(size))
    frame["w"] = np.where(heavy, HEAVY, 1.0)
    frame = frame[rng.random(size) * frame["w"] < 1][:ROWS].reset_index(drop=True)
    if design == "units":
        return frame, {"psu": unit[:ROWS]}
    return frame, {} if design == "none" else {"survey_weights": frame["w"].to_numpy()}


def covered(design: str, method: str, seed: int, **options: Any) -> dict[str, float]:
    """For one data set, whether each interval holds its truth."""
    rng = np.random.default_rng(seed)
    (frame, weights), (batch, batch_weights) = drawn(design, rng), drawn(design, rng)
    options, columns = QUICK | weights | options, frame[["a", "b"]]
    result = bf.cluster(columns, MODEL, ALPHA, method, seed, **options)
    order = np.argsort(result.fit.means[:, 0])  # the cluster of each class

    def wrong(own: Any, table: pd.DataFrame, rows: np.ndarray) -> float:
        errors = (own.best_labels != order[table["z"]])[rows]
        return float(np.average(errors, weights=table["w"][rows])) if rows.any() else 0.0

    def inside(low: Any, high: Any, truth: Any) -> float:
        return float(np.mean((low - 1e-12 <= truth) & (truth <= high + 1e-12)))

    def intervals() -> Iterator[tuple[str, float]]:
        yield "fmr_interval", inside(*result.fmr_interval, wrong(result, frame, result.selected))
        batch_weights.pop("psu", None)  # a batch has no design
        new = result.predict(batch[["a", "b"]], **batch_weights)
        yield "predict", inside(*new.fmr_interval, wrong(new, batch, new.selected))
        if METHODS[method].bootstrap:
            sure = bf.cluster(columns, MODEL, ALPHA, method, seed, confidence=COVERAGE, **options)
            yield "confidence", wrong(sure, frame, sure.selected) <= ALPHA
            return
        sure = replace(result, rule=replace(result.rule, confidence=COVERAGE))
        yield "confidence", wrong(sure, frame, sure.selected) <= ALPHA
        end = result.error_curve().iloc[-1]
        yield "error_curve", inside(end.low, end.high, wrong(result, frame, result.rows.eligible))
        share, mean = profiles(result)[0][:2]
        yield "share", inside(share.low[order[1]], share.high[order[1]], SHARE)
        for z, q in enumerate(order):
            yield f"mean {z}", inside(mean.low[q], mean.high[q], GAP * z)
        if METHODS[method].bayesian:
            doubtful = np.argsort(result.error_probability)[-20:]
            chance = expit(GAP * (frame["a"] - GAP / 2) + np.log(SHARE / (1 - SHARE)))
            errors = np.where(result.best_labels == order[1], 1 - chance, chance)[doubtful]
            yield "row error", inside(*error_intervals(result, doubtful), errors)
        truths = {"yes": [0.2, 0.7], "score": [0, 2], "gaps": [0, 2]}
        table = result.outcomes(frame.filter(truths), coverage=COVERAGE)
        for name, own in table.groupby("variable"):
            low, high = own[["low", "high"]].to_numpy()[order].T
            if not np.isnan(low).any():
                yield f"outcome {name}", inside(low, high, np.array(truths[name]))
        named = result.named({int(q): str(z) for z, q in enumerate(order)})
        pair = named.contrasts(frame["yes"], coverage=COVERAGE).iloc[1]
        yield "contrast", inside(pair.low, pair.high, 0.2 - 0.7)
        odds = named.predictors(frame["yes"], coverage=COVERAGE).iloc[0]
        yield "odds ratio", inside(odds.low, odds.high, 0.7 / 0.3 * 0.8 / 0.2)

    return dict(intervals())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--methods", default="bayes")
    parser.add_argument("--designs", default=",".join(DESIGNS))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for method in given.methods.split(","):
        options = {"n_bootstrap": 40} if METHODS[method].bootstrap else {}
        found = {
            design: pd.DataFrame(
                covered(design, method, 1000 + seed, **options) for seed in range(given.datasets)
            ).mean()
            for design in given.designs.split(",")
        }
        print(markdown(pd.DataFrame(found).round(2).rename_axis(method).reset_index()), flush=True)


if __name__ == "__main__":
    main()
