"""The record of `classify`: a class or none for each row, and what is promised of them."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.errors import Diagnostic
from bayesfmr.core.public import Public
from bayesfmr.data.dataset import Dataset
from bayesfmr.methods.classify.guarantees import Labelling, Task
from bayesfmr.methods.classify.guided import GuidedTask
from bayesfmr.results.classification_diagnostics import class_errors
from bayesfmr.results.diagnostics import warning_lines
from bayesfmr.results.forecast import forecast
from bayesfmr.selection.rule import label, reasons

PROMISES = {
    "cross-fit": (
        "On average at most {alpha} of {labels} are wrong, if the checked rows were drawn at "
        "random. This is measured on many tables, not proved."
    ),
    "exact": (
        "On average at most {alpha} of {labels} are wrong, if the checked rows were drawn at "
        "random. This is proved, for any data."
    ),
    "review": (
        "On average at most {alpha} of {labels} are wrong, if the answers are right. This is "
        "proved, for any data."
    ),
    "review of a batch": (
        "On average at most {alpha} of {labels} should be wrong. The proof of a review covers its "
        "own table, and not a new batch."
    ),
    "model": (
        "On average at most {alpha} of {labels} are wrong only if the model is right. The checked "
        "rows trained the model and did not calibrate it."
    ),
}
_SAME_SOURCE = (
    "For this batch it holds only if its rows come from the same source as the checked rows, with "
    "the classes in the same shares."
)


@dataclass(frozen=True, eq=False, repr=False)
class ClassificationRecord(Public):
    """Classes learnt from the checked rows of a table, for its other rows or for a new batch.

    Attributes
    ----------
    class_names : list
        The classes, in the order of the columns of `memberships`.
    warnings : list
        Reasons for doubt, each with a stable `code` and a `message`.
    """

    _internal = "known labelling reviewed summary table task"

    task: Task
    class_names: list[Any]
    table: Dataset  # whose rows are labelled: the task's own, or a batch
    labelling: Labelling
    warnings: list[Diagnostic]

    @property
    def alpha(self) -> float:
        """The bound on the expected share of wrong labels, among the unchecked rows with one.

        Examples
        --------
        >>> outcome.alpha
        0.05
        """
        return self.task.alpha

    @property
    def guarantee(self) -> str:
        """The name of the promise, which is "cross-fit", "exact" or "model".

        Examples
        --------
        >>> outcome.guarantee
        'cross-fit'
        """
        return self.task.guarantee

    @property
    def per_class(self) -> bool:
        """Whether alpha holds among the rows given each class.

        Examples
        --------
        >>> outcome.per_class
        False
        """
        return self.task.per_class

    @property
    def seed(self) -> int:
        """The seed that repeats this run.

        Examples
        --------
        >>> outcome.seed
        0
        """
        return self.task.seed

    @property
    def promise(self) -> str:
        """The guarantee in words.

        Examples
        --------
        >>> "measured" in outcome.promise
        True
        """
        labels = "the labels in each class" if self.per_class else "these labels"
        own = self.table is self.task.table
        kind = ("review" if own else "review of a batch") if self.reviewed else self.guarantee
        promise = PROMISES[kind].format(alpha=f"{100 * self.alpha:g}%", labels=labels)
        return promise if own else f"{promise} {_SAME_SOURCE}"

    @property
    def reviewed(self) -> bool:
        return isinstance(self.task, GuidedTask)

    @property
    def known(self) -> Ints:
        """The position in `class_names` of each checked row's class, and -1 for the others."""
        own = self.table is self.task.table
        return self.task.codes.copy() if own else np.full(len(self.table.index), -1)

    @property
    def checked(self) -> Bools:
        """A boolean array that marks the rows whose class was given, or asked for.

        Examples
        --------
        >>> int(outcome.checked.sum())
        60
        """
        return self.task.checked if self.table is self.task.table else self.known >= 0

    @property
    def selected(self) -> Bools:
        """A boolean array that marks the unchecked rows with a class. The bound is about these.

        Examples
        --------
        >>> bool((outcome.selected & outcome.checked).any())
        False
        """
        return self.labelling.selected.copy()

    @property
    def memberships(self) -> Floats:
        """The probability of each class for each row. A checked row has all of it on its own.

        Examples
        --------
        >>> outcome.memberships.shape
        (150, 3)
        """
        memberships, checked = self.labelling.memberships.T.copy(), self.known >= 0
        memberships[checked] = np.eye(len(self.class_names))[self.known[checked]]
        return memberships

    @cached_property
    def _best(self) -> tuple[Ints, Floats]:
        return label(self.memberships.T)

    @property
    def error_probability(self) -> Floats:
        """The model's chance that each row's most probable class is wrong.

        Examples
        --------
        >>> bool(outcome.error_probability[0] < 0.01)
        True
        """
        return self._best[1].copy()

    @property
    def labels(self) -> Ints:
        """The position in `class_names` of each row's class, and -1 where it has none.

        Examples
        --------
        >>> int(outcome.labels[0])
        0
        """
        return np.where(self.selected | (self.known >= 0), self._best[0], -1)

    @property
    def classes(self) -> np.ndarray:
        """For each row, its class as checked or as labelled, or None.

        Examples
        --------
        >>> outcome.classes[0]
        'setosa'
        """
        return self._named(self.labels)

    @property
    def best_classes(self) -> np.ndarray:
        """The most probable class of every row. No promise is made of these.

        Examples
        --------
        >>> outcome.best_classes[-1]
        'virginica'
        """
        return self._named(self._best[0])

    def _named(self, codes: Ints) -> np.ndarray:
        return np.asarray(np.fromiter([*self.class_names, None], dtype=object)[codes])

    @property
    def reasons(self) -> np.ndarray:
        """Why the rule gave a row no class; empty where it gave one.

        Examples
        --------
        >>> int((outcome.reasons == "checked").sum())
        60
        """
        rows = self.labelling
        barred = {"no data": rows.empty, "unseen class": rows.unseen, "outlier": rows.outlier}
        return reasons(
            rows.selected, {"checked": self.known >= 0, "not judged": self.checked} | barred
        )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the outcome, with a row for each row of the data.

        Returns
        -------
        DataFrame
            The `class`, `best_class`, `error_probability` and each class's probability. `reason`
            is empty where the rule gave the class, and otherwise "checked", "uncertain",
            "unseen class", "outlier", "no data" or, in a review, "not judged".

        Examples
        --------
        >>> outcome.to_frame().columns[-1]
        'probability_virginica'
        """
        index = self.table.index
        names = {"class": self.classes, "best_class": self.best_classes}
        columns = {key: pd.Series(own, dtype=object) for key, own in names.items()}
        frame = pd.DataFrame(columns).assign(
            error_probability=self.error_probability, reason=self.reasons
        )
        chances = pd.DataFrame(self.memberships, columns=self.class_names)
        return pd.concat([frame, chances.add_prefix("probability_")], axis=1).set_axis(index)

    def by_class(self) -> pd.DataFrame:
        """Count each class's checked and labelled rows, and estimate the error of its labels.

        Returns
        -------
        DataFrame
            A row for each class. `held_out_right` counts the checked rows that a fit which did not
            see their class put in it. `abstained` counts the rows without a label whose most
            probable class it is. `error` is the estimated share of its labels that are wrong.
            `error_low` and `error_high` are a 90% interval, from the checked rows that are as
            sure of that class as the labelled ones.

        Examples
        --------
        >>> int(outcome.by_class()["checked"].sum())
        60
        """
        known, best = self.known, self._best[0]
        guessed = self.labelling.memberships.argmax(axis=0)
        counted = {
            "checked": known[known >= 0],
            "held_out_right": known[known == guessed],
            "labelled": best[self.selected],
            "abstained": best[self.labels < 0],
        }
        size = len(self.class_names)
        index = pd.Index(self.class_names, dtype=object, name="class", tupleize_cols=False)
        table = pd.DataFrame({k: np.bincount(v, minlength=size) for k, v in counted.items()}, index)
        table[["error", "error_low", "error_high"]] = class_errors(self.labelling).T
        return table

    def forecast(self, checked: Iterable[int] | None = None) -> pd.DataFrame:
        """The share of the other rows that so many random checked rows can be expected to label.

        It holds today's classifier fixed, so it leaves out what further rows would teach it.

        Parameters
        ----------
        checked : sequence of int, optional
            Numbers of checked rows in all. By default, a range that suits alpha.

        Returns
        -------
        DataFrame
            For each number, `share_labelled` and the `low` and `high` ends of its 80% interval.

        Examples
        --------
        >>> len(outcome.forecast([60, 100]))
        2
        """
        rows, others = self.labelling, ~self.checked
        others = others if others.any() else ~others
        barred = rows.empty | rows.outlier | rows.unseen
        labels, errors = label(rows.memberships)
        return forecast(
            np.where(barred, np.inf, errors)[others],
            self.alpha,
            checked,
            self.seed,
            groups=labels[others] if self.per_class else None,
            split=self.guarantee == "exact",
        )

    def summary(self, with_warnings: bool = True) -> str:
        """What `print` shows."""
        count, rest = int(self.selected.sum()), int((~self.checked).sum())
        table = self.by_class()
        sizes = ", ".join(f"{name} {n:,}" for name, n in table["labelled"].items())
        errors = ", ".join(
            f"{name} {error:.0%} ({low:.0%} to {high:.0%})"
            for name, error, low, high in table.filter(like="error").dropna().itertuples()
        )
        errors = f"Estimated wrong, with 90% intervals: {errors}" * bool(count)
        which = f"the other {rest:,}" if self.checked.any() else f"{rest:,} new"
        lines = [
            f"{len(self.class_names)} classes learnt from {self.task.checked.sum():,} checked "
            f"rows, at alpha = {self.alpha:g}{' for each class' if self.per_class else ''}",
            f"Labelled {count:,} of {which} rows ({count / max(rest, 1):.0%})"
            + (f"; by class: {sizes}" if count else ""),
            *textwrap.wrap(errors, 100, subsequent_indent="  "),
            *textwrap.wrap(
                f"Guarantee: {self.guarantee}. {self.promise}", 100, subsequent_indent="  "
            ),
        ]
        return "\n".join(lines + warning_lines(self.warnings if with_warnings else ()))

    def __repr__(self) -> str:
        return self.summary()
