"""The audit rule on a result, and the draw of the rows to check for it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core import validate
from bayesfmr.core.arrays import Bools, Floats, Ints, generator, generator_for
from bayesfmr.core.errors import DataError, Diagnostic, listing, warn
from bayesfmr.core.public import Public
from bayesfmr.data.classes import known_classes
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.levels import caseless_key
from bayesfmr.results import audit_diagnostics
from bayesfmr.results.diagnostics import warning_lines
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.audit import ClusterClasses, audit_select, rows_needed, vote
from bayesfmr.selection.rule import reasons

_WRONG_ALLOWED_FOR = 2  # in the default number of rows to check: effort against labelling none
_LITTLE = 0.7  # of the unchecked rows; below it, the summary points to `classify`


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Public):
    """Classes whose FMR is at most alpha whatever the model, if the checked rows are random.

    `result.audit` returns one.

    Attributes
    ----------
    classes : array
        For each row, its class as checked or as labelled, or None.
    selected : array of bool
        The unchecked rows that got a class. The bound is about these.
    checked : array of bool
        The rows whose class was given.
    names : dict
        The class of each cluster that has one.
    alpha, per_class
        The bound on the expected share of wrong labels, and whether it is for each class.
    warnings : list
        The reasons for doubt, each with a stable `code` and a `message`.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data, species = load_iris(return_X_y=True, as_frame=True)
    >>> result = bf.cluster(data, bf.GaussianMixture(3), alpha=0.1, seed=0)
    >>> audit = result.audit(species.sample(60, random_state=0))
    >>> len(audit.names), bool(audit.selected.any())
    (3, True)
    """

    _internal = "index reasons summary"

    alpha: float
    per_class: bool
    classes: np.ndarray  # as checked, or as labelled, or None
    selected: Bools  # the unchecked rows that got a class
    checked: Bools
    names: dict[int, Any]  # cluster -> class, for the clusters that have one
    warnings: list[Diagnostic]
    reasons: np.ndarray
    index: pd.Index

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the audit, with a row for each row of the data.

        Returns
        -------
        DataFrame
            The `audit_class`, and an `audit_reason` that is empty where the rule gave the class.
            Otherwise it is "checked", "uncertain", "unnamed cluster", "outlier", "noise",
            "no data" or "above max_error".

        Examples
        --------
        >>> audit.to_frame().columns.tolist()
        ['audit_class', 'audit_reason']
        """
        classes = pd.Series(self.classes, index=self.index, dtype=object)
        return classes.to_frame("audit_class").assign(audit_reason=self.reasons)

    def summary(self, with_warnings: bool = True) -> str:
        count, rest = int(self.selected.sum()), int((~self.checked).sum())
        given = self.classes[self.selected]
        sizes = [f"{c} {sum(g == c for g in given):,}" for c in dict.fromkeys(self.names.values())]
        lines = [
            f"Audit at alpha = {self.alpha:g}{' for each class' if self.per_class else ''}, "
            f"from {self.checked.sum():,} checked rows",
            f"Labelled {count:,} of the other {rest:,} rows ({count / rest:.0%})"
            + (f"; by class: {', '.join(sizes)}" if count else ""),
            "Clusters: " + (", ".join(f"{q} is {c}" for q, c in self.names.items()) or "unnamed"),
        ]
        if count < _LITTLE * rest:
            lines.append(
                "`review` with these rows as known=, or `classify`, lets them teach a model, and "
                "often labels more"
            )
        return "\n".join(lines + warning_lines(self.warnings if with_warnings else ()))

    def __repr__(self) -> str:
        return self.summary()


def audit(result: ResultRecord, known: Any, names: Any, seed: int | None, per_class: bool) -> Audit:
    """Label the unchecked rows that the checked ones vouch for. `seed` defaults to the result's."""
    rows, clusters = result.rows, len(result.rows.mean)
    refuse_weights(rows.table)
    seed = result.seed if seed is None else validate.seed_or_fresh(seed)
    codes, classes, spellings = known_classes(known, rows.table)
    checked = codes >= 0
    if names is None:
        naming = vote(rows.labels, np.where(rows.eligible, codes, -1), clusters)
    else:
        naming = _given_names(names, clusters, classes)

    capped = rows.errors > result.rule.cap
    errors = np.where(rows.eligible & ~capped, _ranking_scores(result), np.inf)
    given, selected = naming.classes[rows.labels], np.zeros(len(codes), dtype=bool)
    ranks = np.searchsorted(np.sort(rows.errors), rows.errors[checked])
    draw, withheld = generator_for(seed, "audit", ranks).random(), False
    for group in [given == c for c in np.unique(naming.classes)] if per_class else [given >= 0]:
        own = np.where(group, errors, np.inf)
        passed, chance = audit_select(rows.labels, own, codes, naming, result.alpha)
        selected |= passed & (draw < chance)
        withheld |= draw >= chance

    unlabelled = {"unnamed cluster": ~naming.settled[rows.labels], "above max_error": capped}
    diagnostics = [
        *spellings,
        *audit_diagnostics.about_sample(rows, checked),
        *audit_diagnostics.about_names(rows, codes, classes, naming, names is None, withheld),
        *audit_diagnostics.about_size(result, checked, selected, per_class),
    ]
    warn(diagnostics)
    lookup = np.fromiter([*classes, None], dtype=object)
    return Audit(
        result.alpha,
        bool(per_class),
        lookup[np.where(selected, given, codes)],
        selected,
        checked,
        {q: classes[c] for q, c in enumerate(naming.classes) if naming.settled[q]},
        diagnostics,
        reasons(selected, {"checked": checked} | rows.barred | unlabelled),
        rows.table.index,
    )


def refuse_weights(table: Dataset) -> None:
    """The audit rule needs rows that are exchangeable, and checks one class for each."""
    if table.weights is not None and (table.weights != 1).any():
        raise DataError(
            "the audit rule counts each row once, so it cannot honour "
            + (
                "survey weights. To hold alpha over the sampled rows instead, audit the result of "
                "predict() on the data without their weights"
                if table.survey
                else "counts, whose copies may differ in class. Repeat each row by its count, and "
                "audit the result of predict() on those rows"
            )
        )


def _ranking_scores(result: ResultRecord) -> Floats:
    """The order in which the rule trusts the rows. Any order blind to the classes keeps alpha.

    Gaussian odds grow fastest far from every cluster, just where the model is least to be trusted,
    and one sure mistake costs the rule much. So the doubt that heavy tails would leave is added.
    """
    rows, analysis, engine = result.rows, result.analysis, result.analysis.engine
    heavy = engine.with_blocks(lambda block: block.with_heavy_tails())
    if analysis.fit is None or heavy is engine:
        return rows.errors
    others = heavy.score(analysis.encode(rows.table)[None], analysis.fit.theta[None])[0][0]
    others[rows.labels, np.arange(len(rows.labels))] = 0.0
    return np.asarray(rows.errors + others.sum(axis=0))


def _given_names(names: Any, clusters: int, classes: list[Any]) -> ClusterClasses:
    """Classes that no checked row has are appended to `classes`."""
    if isinstance(names, Mapping | pd.Series):
        names = dict(names)
    elif np.iterable(names) and not isinstance(names, str | set):
        names = dict(enumerate(names))
        names = names if len(names) == clusters else None
    if not isinstance(names, dict) or not all(q in range(clusters) for q in names):
        raise ValueError(
            f"names must be a list with a class for each of the {clusters} clusters, or a dict "
            f"from cluster (0 to {clusters - 1}) to class"
        )
    codes = np.full(clusters, -1)
    for q, name in names.items():
        if pd.isna(name) is not True:
            alike = [own for own in classes if caseless_key(own) == caseless_key(name)]
            if name not in classes and len(alike) != 1:
                classes.append(name)
            codes[int(q)] = classes.index(name if name in classes else alike[0])
    return ClusterClasses(codes, codes >= 0)


@dataclass(frozen=True, eq=False, repr=False)
class RowsToCheck:
    """Random rows, in random order: any number of them from the top is a random sample too.

    Attributes
    ----------
    positions : array of int
        Their positions in the data.
    index : pandas.Index
        Their names.
    needed : int
        The fewest checked rows that can label `share` of the rest at `alpha`.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> rows = bf.cluster(data, bf.GaussianMixture(3), seed=0).rows_to_check(60)
    >>> len(rows.positions), rows.needed
    (60, 39)
    """

    positions: Ints
    index: pd.Index  # their names
    needed: int  # the fewest that can label `share` of the rest
    alpha: float
    share: float

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[int]:
        return iter(self.positions.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.positions, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return (
            f"Check these {len(self):,} random rows: {listing(self.index, 10)}\n"
            f"Labelling {self.share:.0%} of the rest at alpha = {self.alpha:g} takes at least "
            f"{self.needed:,}, and {self.needed + 1:,} more for each sure label that proves wrong\n"
            "`review` chooses the rows with more care, and usually labels more for the same work"
        )


def rows_to_check(
    result: ResultRecord, count: int | None, share: float, seed: int | None
) -> RowsToCheck:
    """Draw `count` rows; by default, enough to label `share` of the rest with two found wrong."""
    index, alpha = result.rows.table.index, result.alpha
    refuse_weights(result.rows.table)
    if validate.above("share", share) > 1:
        raise ValueError(f"share must be at most 1; got {share!r}")
    if len(index) < 2:
        raise DataError("an audit needs at least two rows: one to check and one to label")
    needed = rows_needed(alpha, share)
    if count is None:
        ample = min(rows_needed(alpha, share, _WRONG_ALLOWED_FOR), len(index) // 2)
        count = min(max(ample, needed), len(index) - 1)
    count = validate.count("count", count, most=len(index) - 1)
    if count < needed:
        warn([audit_diagnostics.too_few(count, alpha, share)])
    rng = generator(result.seed if seed is None else validate.seed_or_fresh(seed), "rows to check")
    positions = rng.permutation(len(index))[:count]
    return RowsToCheck(positions, index[positions], needed, alpha, float(share))
