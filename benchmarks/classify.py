"""Score `review` and `classify` on a folder of labelled tables, beside other ways to the same end.

python -m benchmarks.classify FOLDER --out FILE [--checked 50,100,200] [--repeats 50] [--per-class]
    [--methods review,cross-fit,exact,model,audit,logistic,forest] [--least-rows 400]

FOLDER is as for `benchmarks.real_tables`. Each repeat checks random rows, the same for every method
but `review`, which chooses its own. The logistic regression is cross-fitted over ten folds and the
forest scores its checked rows out of bag; both then go through the same conformal rule. Scores are
appended to FILE as they are made, so a second run carries on from there, and the summary covers all
that FILE holds.
"""

import argparse
import time
import warnings
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import bayesfmr as bf
from bayesfmr.selection.audit import conformal_select
from bayesfmr.selection.rule import label
from benchmarks.real_tables import LABEL, tables
from benchmarks.stress_tables import markdown

FOLDS, TREES = 10, 200
METHODS = "review,cross-fit,exact"
KEY = ["table", "method", "checked", "repeat"]
FIELDS = [*KEY, "labelled", "wrong", "rarest", "class_wrong", "covered", "seconds", "warnings"]


class Table:
    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        self.name = name
        self.values, self.truth = frame.drop(columns=LABEL), pd.factorize(frame[LABEL])[0]

    @cached_property
    def clustering(self) -> Any:
        return bf.cluster(self.values, self.truth.max() + 1, method="bayes", seed=0, n_jobs=1)

    @cached_property
    def features(self) -> np.ndarray:
        """Standardised, with indicators for categories and the mean for missing cells."""
        numbers = pd.get_dummies(self.values).astype(float)
        return np.asarray(scale(numbers.fillna(numbers.mean())))

    def score(
        self, method: str, count: int, repeat: int, alpha: float, per_class: bool
    ) -> list[object]:
        rng, truth = np.random.default_rng([count, repeat]), self.truth
        rows, codes, covered = rng.permutation(len(truth))[:count], "", np.nan
        known = np.full(len(truth), None)
        known[rows] = truth[rows]
        began, unchecked = time.process_time(), pd.isna(known)
        if method in ("logistic", "forest"):
            peer = logistic if method == "logistic" else forest
            given, errors = label(peer(self.features, truth, rows, repeat).T)
            selected, wrong = unchecked.copy(), (given != truth)[rows]
            selected[unchecked] = conformal_select(errors[rows], wrong, errors[unchecked], alpha)
        else:
            try:
                outcome = self.outcome(method, known, alpha, repeat, per_class)
            except bf.DataError:  # as when only one class has turned up; no row gets a label
                return [self.name, method, count, repeat, 0, 0, 0, 0, np.nan, np.nan, "refused"]
            given, selected, unchecked = outcome.classes, outcome.selected, ~outcome.checked
            codes = " ".join(warning.code for warning in outcome.warnings)
        wrong = pd.Series(given != truth)[selected]
        by_class = wrong.groupby(given[selected]).mean()
        if len(wrong) and method not in ("logistic", "forest", "audit"):
            ends = outcome.by_class().loc[by_class.index]
            covered = ((ends["error_low"] <= by_class) & (by_class <= ends["error_high"])).mean()
        rarest = unchecked & (truth == np.bincount(truth).argmin())
        figures = (
            selected.sum() / unchecked.sum(),
            wrong.sum() / max(len(wrong), 1),
            (selected & (given == truth))[rarest].sum() / max(rarest.sum(), 1),
            by_class.max() if len(wrong) else 0.0,
            covered,
        )
        return [self.name, method, count, repeat, *figures, time.process_time() - began, codes]

    def outcome(self, method: str, known: Any, alpha: float, seed: int, per_class: bool) -> Any:
        if method == "audit":
            return self.clustering.at(alpha).audit(known, seed=seed, per_class=per_class)
        options = {"seed": seed, "per_class": per_class, "n_jobs": 1}
        if method != "review":
            return bf.classify(self.values, known, alpha, method, **options)
        review = bf.review(self.values, int(pd.notna(known).sum()), alpha, **options)
        while rows := review.ask():
            review.tell({row: self.truth[row] for row in rows})
        return review.outcome()


def logistic(features: np.ndarray, truth: np.ndarray, rows: np.ndarray, seed: int) -> np.ndarray:
    """As in `classify`: folds dealt by class, and unchecked rows averaged over their fits."""
    rows = rows[np.argsort(truth[rows], kind="stable")]
    folds, fits = np.arange(len(rows)) % FOLDS, np.zeros((FOLDS, len(truth), truth.max() + 1))
    for fold, own in enumerate(fits):
        training = rows[folds != fold]
        model = LogisticRegression(max_iter=500).fit(features[training], truth[training])
        own[:, model.classes_] = model.predict_proba(features)
    memberships = fits.mean(axis=0)
    memberships[rows] = fits[folds, rows]
    return np.asarray(memberships)


def forest(features: np.ndarray, truth: np.ndarray, rows: np.ndarray, seed: int) -> np.ndarray:
    model = RandomForestClassifier(TREES, oob_score=True, random_state=seed)
    model.fit(features[rows], truth[rows])
    memberships = np.zeros((len(truth), truth.max() + 1))
    memberships[:, model.classes_] = model.predict_proba(features)
    memberships[np.ix_(rows, model.classes_)] = model.oob_decision_function_
    return memberships


def summary(scores: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Means over tables, and how many tables are within alpha by their own standard errors."""
    each = scores.groupby(["checked", "method", "table"]).agg(
        repeats=("wrong", "size"),
        fmr=("wrong", "mean"),
        se=("wrong", "sem"),
        **{name: (name, "mean") for name in ("labelled", "rarest", "covered", "seconds")},
    )
    each["holds"] = each["fmr"] <= alpha + 3 * each["se"]
    whole = each.groupby(["checked", "method"]).agg(
        **{
            "tables": ("fmr", "size"),
            "repeats": ("repeats", "min"),
            "labelled": ("labelled", "mean"),
            "of the rarest class": ("rarest", "mean"),
            "FMR": ("fmr", "mean"),
            "worst FMR": ("fmr", "max"),
            "within alpha + 3 SE": ("holds", "sum"),
            "class intervals that cover": ("covered", "mean"),
            "seconds": ("seconds", "mean"),
        }
    )
    return whole.round(3).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--checked", default="50,100,200")
    parser.add_argument("--methods", default=METHODS)
    parser.add_argument("--kinds", default="numeric,mixed,categorical,wide")
    parser.add_argument("--least-rows", type=int, default=400)
    parser.add_argument("--most-classes", type=int, default=200)
    parser.add_argument("--per-class", action="store_true")
    parser.add_argument("--repeats", type=int, default=50)
    parser.add_argument("--alpha", type=float, default=0.05)
    args = parser.parse_args()
    if not args.out.exists():
        pd.DataFrame(columns=FIELDS).to_csv(args.out, index=False)
    done = set(pd.read_csv(args.out)[KEY].itertuples(index=False, name=None))
    chosen = [
        Table(name, frame)
        for name, frame in tables(args.folder, args.kinds)
        if len(frame) >= args.least_rows and frame[LABEL].nunique() <= args.most_classes
    ]
    counts, methods = [*map(int, args.checked.split(","))], args.methods.split(",")
    warnings.simplefilter("ignore")
    with threadpool_limits(1), args.out.open("a", buffering=1) as file:
        for repeat, count, table, method in product(range(args.repeats), counts, chosen, methods):
            if (table.name, method, count, repeat) not in done:
                figures = table.score(method, count, repeat, args.alpha, args.per_class)
                print(*figures, sep=",", file=file)
    print(markdown(summary(pd.read_csv(args.out), args.alpha)))


if __name__ == "__main__":
    main()
