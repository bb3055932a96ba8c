"""Variables that were not clustered, and the assignment that every three-step method starts from.

Each row is assigned to a class by its memberships. The table of how often an assignment is wrong
follows from the same memberships, and is worked out again for each posterior draw.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfmr.core import validate
from bayesfmr.core.arrays import Bools, Floats
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.data.dataset import as_frame, categorical_table, has_names, numeric_table
from bayesfmr.data.design import deviations
from bayesfmr.data.matching import matched
from bayesfmr.data.missing import codes_by_column, suspects, without_codes
from bayesfmr.data.mixed import holds_categories
from bayesfmr.methods.sources import Rows, Source
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.rule import label, noise_probability

FEWEST_ROWS = 2  # assigned to a cluster, for a variance
_LEVELS = 50  # a column of text with more values is a name or a remark
_SINGULAR = 1e-8  # the least singular value of the classification table that can be inverted
_TRIMMED = 4.0  # robust standard deviations, beyond which a draw is pulled in

Doubted = tuple[pd.DataFrame, list[Diagnostic]]  # a table, and the warnings that go with it


class Variable(NamedTuple):
    name: Hashable
    levels: tuple[Any, ...]  # empty for a measurement
    values: Floats  # n x 1 numbers, or n x levels indicators; 0 where missing
    seen: Bools

    def varied(self, rows: Bools) -> Bools:
        """Whether the number, or each level's indicator, differs among these rows."""
        return np.asarray((self.values[rows] != self.values[rows][:1]).any(axis=0))


class Assignment:
    """Of the rows that are `used`. Noise is a class of its own, if it holds any rows.

    Attributes
    ----------
    memberships, assigned, weighted
        Classes x rows: the probabilities, the assignment, and that times the rows' weights.
    table, drawn
        The weighted rows by assigned class and by true class, and the same for each draw.
    """

    def __init__(self, result: ResultRecord, assignment: str) -> None:
        validate.one_of("assignment", assignment, ("modal", "proportional"))
        self.result, self.rows = result, (rows := _with_doubt(result))
        self.used = ~(rows.empty | rows.outlier) & (
            True if rows.weights is None else rows.weights > 0
        )
        if not (places := np.flatnonzero(self.used)).size:
            raise DataError("every row is empty or an outlier, so no cluster has any outcome")
        noisy = bool(rows.noise[places].sum() >= FEWEST_ROWS)
        self.assigned = self.memberships = _over_classes(rows.mean[:, places], noisy)
        if assignment == "modal":
            self.assigned = np.eye(len(self.memberships))[:, label(self.memberships)[0]]
        self.weights = np.ones(len(places)) if rows.weights is None else rows.weights[places]
        self.counts, self.weighted = rows.counts[places], self.assigned * self.weights
        self.design = rows.table.design and rows.table.design.take(places)
        self.table = self.weighted @ self.memberships.T
        batches = (_over_classes(batch, noisy).swapaxes(1, 2) for batch in rows.draws(places))
        self.drawn = np.concatenate([self.weighted @ batch for batch in batches])
        self.diagnostics: list[Diagnostic] = []

    @property
    def invertible(self) -> bool:
        shares = self.table / np.maximum(self.table.sum(axis=1, keepdims=True), 1e-300)
        return bool(np.linalg.svd(shares, compute_uv=False)[-1] > _SINGULAR)

    def freedom(self, seen: Bools) -> float:
        """The degrees of freedom that a design leaves to these rows. Without one, no limit."""
        if self.design is None or not seen.any():
            return np.inf
        return self.design.take(np.flatnonzero(seen)).degrees_of_freedom

    def deviations(self, terms: Floats) -> Floats:
        """Their products, summed over the last axis, are the covariances of the terms' sums."""
        return deviations(terms, self.design, self.counts)

    def read(self, what: str, data: Any, missing: Any) -> list[Variable]:
        frame, table = as_frame(data), self.rows.table
        named = table.named_rows and has_names(data, frame.index)
        frame = matched(what, frame, replace(table, named_rows=named))
        frame, found = without_codes(frame, codes_by_column(missing, frame.columns)), []
        for j, (name, column) in enumerate(frame.items()):
            is_item = holds_categories(column)
            if is_item and (distinct := column.astype(str).nunique()) > _LEVELS:
                raise DataError(
                    f"{what.removesuffix('s')} {name!r} has {distinct:,} different values, too "
                    "many for shares: group them, or leave the column out"
                )
            own = (categorical_table if is_item else numeric_table)(frame.iloc[:, [j]])
            cells, levels = own.values[self.used], own.levels[0] if own.levels else ()
            if codes := suspects(cells[:, 0], levels or None).values():
                message = (
                    f"Column {name!r} holds {listing(codes, 10)}, unlike its other values and like "
                    "a code for a missing value. If it is one, pass missing=."
                )
                self.diagnostics.append(Diagnostic("missing-code", message))
            order = _declared_order(column, levels)
            values = 1.0 * (cells == order) if levels else np.nan_to_num(cells)
            found.append(
                Variable(name, tuple(levels[k] for k in order), values, ~np.isnan(cells[:, 0]))
            )
            self.diagnostics += own.diagnostics
        self.diagnostics += self._doubts(found)
        return found

    @property
    def measured(self) -> Floats:
        """The rows' clustered columns."""
        kept = self.result.analysis.data.summarised.recipe.kept
        return self.rows.table.summarised().values[self.used].take(kept, axis=1)

    def _doubts(self, found: list[Variable]) -> Iterator[Diagnostic]:
        data, measured = self.result.analysis.data, np.nan_to_num(self.measured)
        names = data.recipe.kept_columns if data.recipe.named_columns else ()
        if clustered := [
            own.name
            for own in found
            if own.name in names or (measured == own.values[:, :1]).all(axis=0).any()
        ]:
            yield Diagnostic(
                "outcome-clustered",
                f"Column {listing(clustered)} was one of the clustered columns, so it is no "
                "outside variable, and the correction overstates how they differ in it. Read its "
                "means or shares from the fit.",
            )
        if not self.result.ensemble.trusts_named:
            yield Diagnostic(
                "outcome-overcorrected",
                "The model does not fit, so the robust method's memberships err on the side of "
                "doubt. The correction takes them at face value, and may overstate how the "
                "clusters differ. The plain means by best label err the other way: compare both.",
            )
        if data.table.design and not self.design:
            yield Diagnostic(
                "design-unknown",
                "The fitted rows had strata or sampling units, and those of this batch are not "
                "known, so these intervals ignore them. Analyse the batch itself.",
            )


def covariance_of(draws: Floats) -> Floats:
    """Of draws x quantities. A few draws with nearly equal clusters must not rule it."""
    low, middle, high = np.quantile(draws, [0.158655, 0.5, 0.841345], axis=0)
    reach = _TRIMMED * (high - low) / 2
    return np.atleast_2d(np.cov(draws.clip(middle - reach, middle + reach).T, ddof=0))


def wald(estimates: Floats, errors: Floats, freedom: Any, coverage: float) -> tuple[Floats, ...]:
    """The ends of Student's intervals, and the two-sided p-values of 0."""
    from scipy.special import stdtr, stdtrit

    reach = stdtrit(freedom, (1 + coverage) / 2) * errors
    scores = np.abs(estimates) / np.maximum(errors, 1e-300)
    return estimates - reach, estimates + reach, 2 * stdtr(freedom, -scores)


def labelled(records: list[tuple[Any, ...]], columns: list[str], **attrs: Any) -> pd.DataFrame:
    """A frame whose columns of names keep their types, and None."""
    table = pd.DataFrame(records, columns=columns)
    for name in {"level", "first", "second"}.intersection(columns):
        table[name] = pd.Series([record[columns.index(name)] for record in records], dtype=object)
    table.attrs = attrs
    return table


def _with_doubt(result: ResultRecord) -> Rows:
    """A plug-in takes its fit as exact, which would make every interval too narrow.

    A cluster may not exist under another number of clusters, so the likeliest number is taken.
    """
    source, analysis = result.rows.source, replace(result.analysis, alternatives=None)
    if not source.bayesian:
        source = Source("posterior", replace(analysis, posterior=result.analysis.chains))
    elif result.ensemble.cluster_counts:
        source = Source(source.name, analysis)
    return result.rows if source is result.rows.source else source.score(result.rows.table)


def _over_classes(memberships: Floats, noisy: bool) -> Floats:
    memberships = np.nan_to_num(memberships)
    if noisy:
        return np.concatenate([memberships, noise_probability(memberships)[..., None, :]], axis=-2)
    return np.asarray(memberships / np.maximum(memberships.sum(axis=-2, keepdims=True), 1e-300))


def _declared_order(column: pd.Series, levels: tuple[Any, ...]) -> list[int]:
    declared = list(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else []
    places = [declared.index(level) if level in declared else len(declared) for level in levels]
    return sorted(range(len(levels)), key=places.__getitem__)
