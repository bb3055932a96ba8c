"""`review`: the product chooses the rows to check, and the user gives their classes."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.api.classify import Classification, read_any
from bayesfmr.core import validate
from bayesfmr.core.errors import DataError, listing, warn
from bayesfmr.core.public import Public
from bayesfmr.core.workers import Workers
from bayesfmr.data.classes import read_classes
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.levels import is_blank
from bayesfmr.data.matching import matched
from bayesfmr.io.storage import classification as storage
from bayesfmr.io.storage import container
from bayesfmr.io.tables.paths import PathLike, check_outputs
from bayesfmr.methods.classify.estimators import check_estimator
from bayesfmr.methods.classify.guided import GuidedTask
from bayesfmr.methods.classify.inquiry import Inquiry
from bayesfmr.results.classification_diagnostics import about_review
from bayesfmr.results.forecast import what_a_budget_buys


class Review(Public):
    """A guided check of some rows, which ends in labels for the others with a proved error rate.

    `review` begins one. Print it to see what its budget can buy, and later how far it has come.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data, species = load_iris(return_X_y=True)
    >>> review = bf.review(data, budget=60, seed=0)
    >>> len(review.ask())
    12
    """

    _internal = "inquiry record state"

    def __init__(self, inquiry: Inquiry, state: PathLike | None = None) -> None:
        self.inquiry, self.state = inquiry, state

    def ask(self) -> list[Any]:
        """Name the rows to check next. It names the same ones until they have been answered.

        Returns
        -------
        list
            Their names in the data's index, or their positions in an array. It is empty once the
            review is done.

        Examples
        --------
        >>> review.ask() == review.ask()
        True
        """
        if self.inquiry.advance():
            self._keep()
        return list(self.inquiry.task.table.index[self.inquiry.pending].tolist())

    def tell(self, answers: Mapping[Any, Any] | pd.Series) -> None:
        """Give the classes of some or all of the rows that were asked.

        To correct a class, give that row again. Correct slips only: the proof takes every answer
        to be right, and is void if you reconsider just those that spoil the outcome.

        Parameters
        ----------
        answers : mapping or Series
            A class for each row's name. None or NaN says that the row cannot be judged, which
            counts against the labels as a wrong one does.

        Raises
        ------
        DataError
            If a row was neither asked nor known, or comes twice. No answer is then taken.

        Examples
        --------
        >>> review.tell({row: species[row] for row in review.ask()})
        """
        if not isinstance(answers, Mapping | pd.Series):
            raise TypeError("tell takes a class for each row's name, as in {17: 'benign'}")
        given = (
            answers if isinstance(answers, pd.Series) else pd.Series(dict(answers), dtype=object)
        )
        if not len(given):
            return
        if given.index.has_duplicates:
            repeated = listing(given.index[given.index.duplicated()].unique())
            raise DataError(f"row {repeated} has more than one answer, so none of these was taken")
        table, names = self.inquiry.task.table, given.tolist()
        numbered = pd.Series(range(len(given)), given.index)
        # A mapping is never matched by place, and a Series may be indexed by an identifier.
        keyed = numbered if given.index.name is not None else dict(numbered.items())
        places = matched("the answers", keyed, table, partial=True).to_numpy()
        self.record({int(row): names[int(places[row])] for row in np.flatnonzero(pd.notna(places))})

    def record(self, answers: dict[int, Any]) -> None:
        """`tell`, by the rows' positions."""
        inquiry, index = self.inquiry, self.inquiry.task.table.index
        if strange := sorted(set(answers) - {*inquiry.asked, *inquiry.known}):
            raise DataError(
                f"row {listing(index[strange])} was not asked, so none of these answers was taken. "
                "Answer the rows of ask(); others go in known= when the review begins"
            )
        if odd := [row for row, name in answers.items() if not pd.api.types.is_scalar(name)]:
            raise DataError(f"the answer for row {listing(index[odd])} is not one class")
        for row, name in answers.items():
            name = name.item() if isinstance(name, np.generic) else name
            held = inquiry.known if row in inquiry.known else inquiry.answers
            held[row] = None if pd.isna(name) or is_blank(name) else name
        self._keep()

    @property
    def answers(self) -> pd.Series:
        """The answers so far, in the order of asking. None marks a row that could not be judged.

        Examples
        --------
        >>> len(review.answers) <= 60
        True
        """
        answers, index = self.inquiry.answers, self.inquiry.task.table.index
        rows = [row for row in self.inquiry.asked if row in answers]
        return pd.Series([answers[row] for row in rows], index[rows], dtype=object, name="class")

    def outcome(self) -> Classification:
        """Label the other rows, once every question has its answer.

        Returns
        -------
        Classification
            As from `classify` with the exact guarantee. Every row that was asked is `checked`.

        Raises
        ------
        ValueError
            If rows are still to be answered. The proof does not allow a review to stop early.

        Examples
        --------
        >>> while rows := review.ask():
        ...     review.tell({row: species[row] for row in rows})
        >>> review.outcome().guarantee
        'exact'
        """
        if rows := self.ask():
            raise ValueError(
                f"the review is not done, and its proof does not allow it to stop early: answer "
                f"row {listing(rows)}, and go on until ask() gives none"
            )
        task, (_, names, spellings) = self.inquiry.present_task(), self.inquiry.classes()
        labelling = task.label()
        diagnostics = [*spellings, *about_review(task, names, labelling)]
        warn(diagnostics)
        return Classification(task, names, task.table, labelling, diagnostics)

    def save(self, path: PathLike) -> None:
        """Write the review as it stands, for `bayesfmr.load`. The file holds your data.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> review.save("review.nc")
        """
        storage.save_inquiry(self.inquiry, path)

    def _keep(self) -> None:
        if self.state is not None:
            self.save(self.state)

    def __repr__(self) -> str:
        inquiry, task = self.inquiry, self.inquiry.task
        each = " for each class" * task.per_class
        lines = [
            f"Review of {len(task.codes):,} rows at alpha = {task.alpha:g}{each}: "
            f"{len(inquiry.answers):,} of {inquiry.budget:,} answers given"
            + (", and it is done" if inquiry.done else "")
        ]
        if not inquiry.answers:
            lines += (textwrap.fill(line, 100) for line in what_a_budget_buys(inquiry))
        return "\n".join(lines)


def review(
    data: Any,
    budget: int = 100,
    alpha: float = 0.05,
    per_class: bool = False,
    known: Any = None,
    seed: int | None = None,
    *,
    state: PathLike | None = None,
    classifier: Any = None,
    missing: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Review:
    """Have the rows to check chosen for you, and label the others with a proved error rate.

    The first half of the rows that it asks for teach a classifier. That then proposes a class for
    each row, and its surer rows become candidates. The second half are drawn at random from those,
    and decide how many get their label. For any data, the expected share of wrong labels among the
    unchecked rows that get one is at most `alpha`.

    Parameters
    ----------
    data : array, list, Series, DataFrame or DataArray
        As in `classify`. The rows must have distinct names, or none.
    budget : int
        The most rows that you will check.
    alpha : float
        The expected share of wrong labels that is allowed.
    per_class : bool
        Bound the expected error among the rows given each class.
    known : array, Series or mapping, optional
        Classes that you have already, however the rows were picked. They teach, and cost nothing.
    seed : int, optional
        Repeats a review exactly. Without one, a seed is drawn and kept on the outcome.
    state : str or Path, optional
        A file in which the review is saved after every step. If it exists, the review resumes.
    classifier, missing, n_jobs, progress
        As in `classify`.

    Returns
    -------
    Review
        With `ask`, `tell` and `outcome`.

    Raises
    ------
    ValueError
        If the budget cannot reach alpha. The message names the least that can.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data, species = load_iris(return_X_y=True)
    >>> review = bf.review(data, budget=60, seed=0)
    >>> while rows := review.ask():
    ...     review.tell({row: species[row] for row in rows})
    >>> int(review.outcome().checked.sum())
    60
    """
    table, workers = read_any(data, missing), Workers(n_jobs, progress)
    budget, alpha = validate.count("budget", budget), validate.probability("alpha", alpha)
    if classifier is not None:
        check_estimator(classifier)
    if table.index.has_duplicates:
        repeated = listing(table.index[table.index.duplicated()][:1])
        raise DataError(
            f"a review asks for rows by name, and {repeated} names more than one: give the rows "
            "distinct names, as reset_index(drop=True) does"
        )
    settings = {"budget": budget, "alpha": alpha, "per_class": bool(per_class), "seed": seed}
    if state is not None and Path(state).exists():
        inquiry = storage.restored_inquiry(state, *container.read(state), classifier, workers)
        check_resumable(inquiry, table, known, settings, state)
        return Review(inquiry, state)
    check_outputs([state])
    unchecked, seed = np.full(len(table.index), -1), validate.seed_or_fresh(seed)
    task = GuidedTask(
        table, unchecked, alpha, "exact", bool(per_class), seed, False, classifier, workers
    )
    inquiry = Inquiry(task, budget)
    if known is not None:
        codes, names, spellings = read_classes("known", known, table)
        inquiry.known = {int(row): names[codes[row]] for row in np.flatnonzero(codes >= 0)}
        warn(spellings)
    inquiry.check_budget()
    warn(task.data.diagnostics)
    begun = Review(inquiry, state)
    begun.record({})
    return begun


def check_resumable(
    inquiry: Inquiry, table: Dataset, known: Any, settings: dict[str, Any], state: PathLike
) -> None:
    """Refuse other data, more known rows, or another setting than was saved. None is any."""
    own, remedy = inquiry.task.table, "To begin another review, name another file"
    kept = list(inquiry.task.data.recipe.kept)
    same = own.values.shape == table.values.shape and own.index.equals(table.index)
    if not (same and np.array_equal(own.values[:, kept], table.values[:, kept], equal_nan=True)):
        raise DataError(f"{state} is a review of other data, or of another order of rows. {remedy}")
    codes = np.empty(0) if known is None else read_classes("known", known, table).codes
    if added := sorted({*np.flatnonzero(codes >= 0)} - {*inquiry.known}):
        raise DataError(
            f"{state} is a review that began without row {listing(table.index[added])} among the "
            f"known ones, and it can take only answers to its own questions now. {remedy}"
        )
    saved = vars(inquiry.task) | {"budget": inquiry.budget}
    for name, value in settings.items():
        if value is not None and value != saved[name]:
            raise ValueError(
                f"{state} is a review with {name} = {saved[name]}, which cannot change. {remedy}"
            )
