"""The warnings of `classify` and `review`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, Floats, spread_out
from bayesfmr.core.errors import Diagnostic, listing, some
from bayesfmr.data.mixed import numeric_columns
from bayesfmr.methods.classify.guarantees import Labelling, Task
from bayesfmr.methods.classify.guided import GuidedTask
from bayesfmr.selection.adaptive import training_rows
from bayesfmr.selection.audit import rows_needed
from bayesfmr.selection.checkpoints import fewest_checked
from bayesfmr.selection.rule import label, longest_prefix

_UNLIKELY = 4.5  # standard errors between the checked rows and a random draw
_LEAST_DIFFERENCE = 0.15  # standard deviations; held-out scores differ a little from the others
_COMPARED_COLUMNS = 30
_TAIL = 0.05  # on each side of an interval
_CLEARLY = 2.0  # times alpha
_MISFIT = 0.01  # the chance of so many held-out mistakes under the model
_CHAINS_APART = 0.03  # mean distance between two chains' memberships


def about_checked_rows(task: Task, names: list[Any], rows: Labelling) -> Iterator[Diagnostic]:
    """Doubts about what was learnt, which hold for any batch as well."""
    yield from task.data.diagnostics
    yield from _rare_classes(task, names)
    if task.guarantee != "model":
        yield from _not_random(task, names, rows)
        return
    yield from _misfit(task, rows)
    if task.classifier.chain_distance > _CHAINS_APART:
        yield Diagnostic(
            "classify-unstable",
            "Two chains of the posterior disagree about the rows' classes, so the labels depend "
            'on the seed. Check more rows, or draw them at random and use guarantee="cross-fit".',
        )


def _rare_classes(task: Task, names: list[Any]) -> Iterator[Diagnostic]:
    counts = np.bincount(task.codes[task.data.fitted] + 1, minlength=len(names) + 1)[1:]
    if rare := [names[c] for c in np.flatnonzero(counts < 2)]:
        yield Diagnostic(
            "classify-rare-class",
            f"Class {listing(rare)} has at most one usable checked row, so little is known of it "
            "and its rows may be put in other classes. If the name is a typing mistake, correct "
            "it; otherwise check more random rows.",
        )


def _not_random(task: Task, names: list[Any], rows: Labelling) -> Iterator[Diagnostic]:
    """Compare the checked rows with what a draw without replacement gives."""
    checked = task.codes >= 0
    total, count = len(checked), int(checked.sum())
    labels, errors = label(rows.memberships)

    def differs(values: Floats | Bools) -> bool:
        error = np.sqrt((total - count) / (total - 1) / count)
        limit = values.std() * max(_UNLIKELY * error, _LEAST_DIFFERENCE)
        return bool(abs(values[checked].mean() - values.mean()) > limit > 0)

    def traits() -> Iterator[tuple[str, Floats | Bools]]:
        for code, name in enumerate(names):
            inside = labels == code
            if min(inside.mean(), 1 - inside.mean()) * min(count, total - count) >= 3:
                yield f"how many look like class {listing([name])}", inside
        yield "how clear their classes are", _ranks(errors)
        yield "where they stand in the table", np.arange(total, dtype=float)
        columns = np.array(numeric_columns(task.table), dtype=np.int64)
        for j in columns[spread_out(len(columns), _COMPARED_COLUMNS)]:
            yield f"column {listing([task.table.columns[j]])}", _ranks(task.table.values[:, j])

    if count < total and (trait := next((n for n, values in traits() if differs(values)), None)):
        yield Diagnostic(
            "classify-not-random",
            f"The checked rows differ from the others in {trait}. Rows picked by hand or balanced "
            f"by class void the {task.guarantee} guarantee: give them to `review` as known=, "
            "which takes rows however they were picked.",
        )


def _ranks(values: Floats) -> Floats:
    ranks = pd.Series(values).rank(pct=True)
    return np.asarray(ranks.fillna(0.5))


def _misfit(task: Task, rows: Labelling) -> Iterator[Diagnostic]:
    """Run the model's rule on the checked rows, each held out, and count its mistakes."""
    from scipy.stats import binom

    checked = np.flatnonzero((task.codes >= 0) & ~rows.empty & ~rows.outlier)
    labels, errors = label(rows.memberships[:, checked])
    order = np.argsort(errors, kind="stable")
    taken = order[: longest_prefix(errors[order], task.alpha)]
    wrong = int((labels != task.codes[checked])[taken].sum())
    if binom.sf(wrong - 1, len(taken), task.alpha) < _MISFIT:
        yield Diagnostic(
            "classify-misfit",
            f"With their classes hidden, the model labels {len(taken):,} checked rows and gets "
            f"{wrong:,} of them wrong, far more than alpha allows. Do not trust its promise: "
            'check rows drawn at random, and use guarantee="cross-fit" or "exact".',
        )


def about_labels(
    task: Task, names: list[Any], rows: Labelling, index: pd.Index, wanted: Bools
) -> Iterator[Diagnostic]:
    """Why some or all of the `wanted` rows got no class."""
    left = wanted & ~rows.selected
    if (unseen := rows.unseen & left).any():
        yield Diagnostic(
            "classify-unseen-class",
            f"{unseen.sum():,} rows lie apart from every checked class, and may be of a class that "
            f"nobody checked. They get no label. Look at some of them, such as row "
            f"{listing(index[unseen], 3)}.",
        )
    if (outlier := rows.outlier & ~rows.unseen & left).any():
        yield Diagnostic(
            "classify-outliers",
            f"Row {listing(index[outlier], 3)} is far from every checked class, and gets no label. "
            "Look for a mistake in its cells, or for a class that nobody checked.",
        )
    open_rows = wanted & ~(rows.empty | rows.outlier | rows.unseen)
    if open_rows.any() and not isinstance(task, GuidedTask):
        yield from _about_size(task, names, rows, open_rows)
    elif open_rows.any() and not rows.selected.any():
        yield Diagnostic(
            "classify-no-labels",
            f"No row can be labelled at alpha = {task.alpha:g}: too many of the calibrating rows "
            "had another class than was proposed, or could not be judged. A new review can take "
            "all these answers as known=, and will have more to learn from. Each further try adds "
            "its own chance of wrong labels.",
        )
    yield from _above_alpha(task, names, rows)


def class_errors(rows: Labelling) -> Floats:
    """3 x classes: the share of its labels that are wrong, and Clopper and Pearson's interval.

    The classifier's own estimate counts as one more checked row. A class with no label gets NaN.
    """
    from scipy.special import betaincinv

    (count, wrong), own = rows.tally, _expected_errors(rows)
    low = np.nan_to_num(betaincinv(wrong, count - wrong + 1, _TAIL), nan=0.0)
    high = np.nan_to_num(betaincinv(wrong + 1, count - wrong, 1 - _TAIL), nan=1.0)
    low, high = np.where(wrong, low, 0.0), np.where(wrong < count, high, 1.0)
    return np.where(
        np.isnan(own), np.nan, [((wrong + own) / (count + 1)).clip(low, high), low, high]
    )


def _expected_errors(rows: Labelling) -> Floats:
    """The mean error probability of each class's labels."""
    (labels, errors), size = label(rows.memberships[:, rows.selected]), len(rows.memberships)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.bincount(labels, errors, size) / np.bincount(labels, minlength=size))


def _above_alpha(task: Task, names: list[Any], rows: Labelling) -> Iterator[Diagnostic]:
    """The checked rows show it, or the classifier expects it and they agree."""
    (error, low, _), clear = class_errors(rows), _CLEARLY * task.alpha
    above = np.flatnonzero(
        (low > task.alpha) | ((_expected_errors(rows) > clear) & (error > clear))
    )
    if above.size and not task.per_class:
        listed = some(f"{listing([names[c]])} (about {error[c]:.0%})" for c in above)
        yield Diagnostic(
            "classify-class-error",
            f"The labels of class {listed} are wrong more often than alpha, which bounds only the "
            "error over all classes. To bound it in each, use `review` with per_class=True.",
        )


def about_review(task: GuidedTask, names: list[Any], rows: Labelling) -> Iterator[Diagnostic]:
    """All the doubts about a review's own table."""
    assert task.aim is not None
    yield from task.data.diagnostics
    yield from _rare_classes(task, names)
    if late := [name for code, name in enumerate(names) if code not in task.proposed_codes]:
        yield Diagnostic(
            "review-late-class",
            f"Class {listing(late)} first turned up after the teaching, so no row gets it. Its "
            "rows count as wrong labels, and alpha allows for them. To label them, begin a new "
            "review with all these answers as known=.",
        )
    drawn_from = task.proposed_codes[task.aim.cutoffs >= 0]
    if task.per_class and (bare := np.setdiff1d(task.proposed_codes, drawn_from)).size:
        yield Diagnostic(
            "review-class-left-out",
            f"Class {listing(names[code] for code in bare)} gets no label, since each class needs "
            f"{fewest_checked(task.alpha)} calibrating rows of its own. Either the budget or its "
            "rows were too few for that.",
        )
    yield from about_labels(task, names, rows, task.table.index, ~task.checked)


def _about_size(
    task: Task, names: list[Any], rows: Labelling, wanted: Bools
) -> Iterator[Diagnostic]:
    count, alpha, labels = int((task.codes >= 0).sum()), task.alpha, rows.memberships.argmax(axis=0)
    share, what = 1.0, "any row"
    if task.per_class:  # each class must pass on its own share of the rows
        sizes = np.bincount(labels[wanted], minlength=len(names))
        if (bare := np.setdiff1d(np.flatnonzero(sizes), labels[rows.selected])).size:
            smallest = bare[sizes[bare].argmin()]
            share, what = sizes[smallest] / sizes.sum(), f"class {listing([names[smallest]])}"
    needed = calibrating = rows_needed(alpha, share)
    while task.guarantee == "exact" and needed - training_rows(needed, alpha) < calibrating:
        needed += 1 + needed // 1000
    if task.guarantee != "model" and count < needed:
        yield Diagnostic(
            "classify-too-few",
            f"{count:,} checked rows are too few: labelling {what} at alpha = {alpha:g} with the "
            f"{task.guarantee} guarantee takes at least {needed:,}. Check more random rows "
            '(forecast() says what they would bring), raise alpha, or use guarantee="model".',
        )
    elif not rows.selected.any():
        yield Diagnostic(
            "classify-no-labels",
            f"No row can be labelled at alpha = {alpha:g} from these {count:,} checked rows: the "
            "classes overlap too much, or too many checked rows contradict them. Check more "
            "random rows (forecast() says what they would bring), add columns, or raise alpha.",
        )
