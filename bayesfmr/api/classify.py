"""`classify`, and the outcome that users hold."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import DataError, Diagnostic, listing, warn
from bayesfmr.core.workers import Workers
from bayesfmr.data.classes import Classes, in_order, known_classes
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.kinds import needs_mixed_model, read_mixed
from bayesfmr.data.prepare import read
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.methods.catalogue import GUARANTEES
from bayesfmr.methods.classify.estimators import check_estimator
from bayesfmr.methods.classify.guarantees import Task
from bayesfmr.results.classification import ClassificationRecord
from bayesfmr.results.classification_diagnostics import about_checked_rows, about_labels
from bayesfmr.results.drift import drift

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ABOUT_A_BATCH = ("unseen-class", "outliers", "too-few", "no-labels", "class-error", "drift")
_FIXED_SPLIT = Diagnostic(
    "classify-fixed-split",
    "This outcome was saved by bayesfmr 0.2.0, whose exact rule is proved only if its seed was "
    "drawn at random. If you chose the seed, run classify again.",
)


class Classification(ClassificationRecord):
    """Classes learnt from a few checked rows, for the rows that they are sure enough of.

    Attributes
    ----------
    class_names : list
        The classes, in the order of the columns of `memberships`.
    warnings : list
        Reasons for doubt, each with a stable `code` and a `message`.

    Examples
    --------
    >>> import numpy as np, bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> iris = load_iris()
    >>> data, species = iris.data, iris.target_names[iris.target].tolist()
    >>> known = {row: species[row] for row in np.random.default_rng(0).permutation(150)[:60]}
    >>> outcome = bf.classify(data, known, seed=0)
    >>> outcome.class_names
    ['setosa', 'versicolor', 'virginica']
    """

    def predict(self, new_data: Any) -> Self:
        """The outcome for a new batch of rows, with the same promise over that batch.

        The batch must come from the same source as the checked rows, and the warning `drift` says
        if it does not look so. Under "exact" the fit is repeated with the batch in it, as the
        proof requires. Otherwise there is no refit, nor after a review, whose proof covers only
        its own table.

        Parameters
        ----------
        new_data : array, list, Series, DataFrame or DataArray
            Its columns are matched to the fitted ones by name or, without names, by position.

        Returns
        -------
        Classification

        Examples
        --------
        >>> outcome.predict(data[::5]).classes[0]
        'setosa'
        """
        task, batch = self.task, self.task.data.read(new_data)
        rows, everyone = task.label_batch(batch), np.ones(len(batch.index), dtype=bool)
        names = [f"class {listing([name])}" for name in self.class_names]

        def new_memberships(sample: Ints) -> Floats:
            return task.memberships(batch.take(sample))

        lasting = [d for d in self.warnings if not d.code.endswith(_ABOUT_A_BATCH)]
        own = [
            *batch.diagnostics,
            *drift(task.data, batch, task.held_out_memberships, new_memberships, names),
            *about_labels(task, self.class_names, rows, batch.index, everyone),
        ]
        if task.format_2 and task.guarantee == "exact":
            own.append(_FIXED_SPLIT)
        warn(diagnostic for diagnostic in own if diagnostic not in lasting)
        return replace(self, table=batch, labelling=rows, warnings=[*dict.fromkeys(lasting + own)])

    def members(self) -> pd.DataFrame:
        """List the mixtures that make the classifier.

        Under "exact" this is the fit to all checked rows, of which the rule's fits saw a part.

        Returns
        -------
        DataFrame
            A row for each mixture, with the `weight` that held-out rows gave it.

        Examples
        --------
        >>> "weight" in outcome.members()
        True
        """
        return (
            self.task.classifier.ensemble.table().dropna(axis=1, how="all").reset_index(drop=True)
        )

    def plot(self, kind: str = "classes", *, ax: Any = None) -> "Figure":
        """Draw the outcome.

        Parameters
        ----------
        kind : {"classes", "forecast"}
            The rows by class, or the share labelled against the number of checked rows.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = outcome.plot()
        """
        from bayesfmr.plots.classification import plot_classification

        return plot_classification(self, kind, ax=ax)

    def report(self, path: PathLike) -> None:
        """Write a report as one self-contained HTML file. It holds rows of your data.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> outcome.report("report.html")
        """
        from bayesfmr.reports.classification import classification_report

        classification_report(self, path)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bayesfmr.load` opens. It holds your data.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> outcome.save("outcome.nc")
        """
        from bayesfmr.io.storage.classification import save

        save(self, path)


def classify(
    data: Any,
    known: Any,
    alpha: float = 0.05,
    guarantee: str = "cross-fit",
    seed: int | None = None,
    *,
    per_class: bool = False,
    missing: Any = None,
    classifier: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Classification:
    r"""Learn the classes from a few checked rows, and label as many others as `alpha` allows.

    A checked row is one whose true class is known. A classifier proposes a class for each row, with
    a score :math:`s` of how sure it is. By default, each unchecked row :math:`j` then gets

    .. math:: p_j = \frac{1 + \#\{i : i \text{ is checked and wrong},\ s_i \ge s_j\}}{n + 1}

    from the :math:`n` checked rows, and the Benjamini-Hochberg procedure picks the rows to label.

    Parameters
    ----------
    data : array, list, Series, DataFrame or DataArray
        A row for each observation. Columns of text, categories or booleans are taken as
        categorical items, and the others as measurements. Cells may be missing.
    known : array, Series or mapping
        A class for each checked row, and None or NaN for the others.
    alpha : float
        The expected share of wrong labels that is allowed among the unchecked rows that get one.
    guarantee : str
        "cross-fit" lets every checked row both train and calibrate; its alpha is measured, not
        proved. "exact" is proved for any data, and labels somewhat less. Both need the checked
        rows to be a random draw. "model" does not, and holds only if the model does.
    seed : int, optional
        Repeats a run exactly. Without one, a seed is drawn and kept on the outcome.
    per_class : bool
        Bound the expected error among the rows given each class.
    missing : value, list or mapping, optional
        The values that mean "missing": for all columns, or by column.
    classifier : scikit-learn classifier, optional
        One with `predict_proba`, to take the place of the built-in mixtures. It gets the columns
        as a DataFrame. If it cannot take categories or missing cells, it gets standardised numbers
        and indicators instead, with a column's mean for a missing cell.
    n_jobs : int, optional
        Threads, all cores by default. The outcome does not depend on it.
    progress : bool, optional
        Whether to show progress bars. By default a terminal or a notebook gets them.

    Returns
    -------
    Classification
        Its `classes` hold a class or None for each row, and `selected` marks the unchecked rows
        that got one.

    See Also
    --------
    review : Have the rows to check chosen for you, with a proved error rate.

    Examples
    --------
    >>> import numpy as np, bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data, species = load_iris(return_X_y=True)
    >>> known = {row: species[row] for row in np.random.default_rng(0).permutation(150)[:60]}
    >>> outcome = bf.classify(data, known, alpha=0.05, seed=0)
    >>> int(outcome.checked.sum()), bool(outcome.selected.any())
    (60, True)
    """
    table, workers = read_any(data, missing), Workers(n_jobs, progress)
    classes = known_classes(known, table)
    return classified(table, classes, alpha, guarantee, seed, per_class, classifier, workers)


def read_any(data: Any, missing: Any) -> Dataset:
    """Numbers alone as measurements, and any other table by the kinds of its columns."""
    if needs_mixed_model(data):
        return read_mixed(data, {}, missing)
    return read(data, "mixed", missing)


def classified(
    table: Dataset,
    classes: Classes,
    alpha: float,
    guarantee: str,
    seed: int | None,
    per_class: bool,
    estimator: Any,
    workers: Workers,
) -> Classification:
    """`classify` on what has been read. Every row may be checked, as an estimator's are."""
    alpha = validate.probability("alpha", alpha)
    validate.one_of("guarantee", guarantee, GUARANTEES)
    if estimator is not None:
        check_estimator(estimator)
    (codes, names, spellings), seed = in_order(classes), validate.seed_or_fresh(seed)
    task = Task(table, codes, alpha, guarantee, bool(per_class), seed, False, estimator, workers)
    _check_classes(task, names)
    rows = task.label()
    diagnostics: list[Diagnostic] = [
        *spellings,
        *about_checked_rows(task, names, rows),
        *about_labels(task, names, rows, table.index, codes < 0),
    ]
    warn(diagnostics)
    return Classification(task, names, table, rows, diagnostics)


def _check_classes(task: Task, names: list[Any]) -> None:
    table, codes = task.table, task.codes
    if len(names) < 2:
        raise DataError(
            f"every checked row has the one class {listing(names)}, so there is nothing to tell "
            "it from: check more random rows, until at least two classes have turned up"
        )
    if len(names) >= limits.CLUSTERS:
        raise DataError(
            f"known holds {len(names):,} different classes and the limit is {limits.CLUSTERS - 1}: "
            "give classes, not measurements or identifiers, or group the rare ones"
        )
    for name, column in zip(table.columns, table.values.T, strict=True):
        if (codes < 0).any() and np.array_equal(np.isnan(column), codes < 0):
            raise DataError(
                f"column {listing([name])} is filled in on the checked rows alone, so it cannot "
                "help to label the others: leave it out of the data"
            )
    if len(np.setdiff1d(codes[task.data.fitted], [-1])) < 2:
        raise DataError(
            "the checked rows that are neither empty nor far outliers have fewer than two "
            "classes: check more random rows"
        )
    limits.check_memory(
        len(codes) * (8.0 * len(table.columns) + 6.0 * len(names)),
        f"classifying {len(codes):,} rows",
        "classify the checked rows with a random sample, then `predict` the rest in batches",
    )
