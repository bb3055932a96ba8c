"""Decide which rows and columns a model is fitted to, and say what was left out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Bools, Floats, Ints, spread_out, spread_over
from bayesfmr.core.errors import DataError, Diagnostic, listing, some
from bayesfmr.data.columns import (
    dependent_columns,
    identifier_columns,
    is_constant,
    is_design_variable,
    repeated_identifier,
    unit_by_occasion,
)
from bayesfmr.data.dataset import Dataset, as_frame, categorical_table, numeric_table, read_table
from bayesfmr.data.derived import derived_columns
from bayesfmr.data.isolated import isolated_answers, isolated_rows
from bayesfmr.data.levels import sort_key
from bayesfmr.data.long import LongDataset
from bayesfmr.data.missing import code_diagnostics, suspects
from bayesfmr.data.mixed import mixed_table, numeric_columns
from bayesfmr.data.recipe import Recipe
from bayesfmr.data.transforms import FilledProjection, Projection, Scaling, Transform, Viewed
from bayesfmr.data.weights import kish_scaled, read_weighted, weight_diagnostics

MANY_COLUMNS = 50  # beyond these a full covariance is slow, and a complete row may be rare
_SCREENED_COLUMNS = 300  # searched for missing-value codes, which are seldom in one column alone
_SCREENED_ROWS = 20_000  # searched for missing-value codes; more rows find rarer ones, more slowly
# Up to so many copies in all, counted rows are simply repeated. That costs next to nothing, and
# the result is that of the long table down to its Monte Carlo error.
_REPEATED_ROWS = 2_000

# "as-given" is for a user's own model: numbers, with every row and column left in its place.
Kind = Literal["numeric", "categorical", "mixed", "as-given"]


@dataclass(frozen=True)
class Prepared:
    """The user's `table`, and the positions of the `fitted` rows in an order of their own.

    That order depends on the table's contents alone, so shuffling its rows or its
    columns changes nothing downstream. A row that is listed several times shares out its count.
    """

    table: Dataset
    recipe: Recipe
    fitted: Ints
    set_aside: Bools
    diagnostics: tuple[Diagnostic, ...] = ()

    def training(self) -> Dataset:
        """The fitted rows, in the model's columns. Principal components are kept, being small."""
        return self._training() if self.recipe.rotation is None else self._components

    @cached_property
    def _components(self) -> Dataset:
        training, fitted = self._training(), self.table.values[self.fitted]
        shares = self.recipe.within_shares(fitted, training.weights)
        return replace(
            training, within_shares=shares, noise_shapes=self.recipe.noise_shapes(fitted)
        )

    @property
    def summarised(self) -> "Prepared":
        """For the table as `Dataset.summarised` shows it."""
        if (table := self.table.summarised()) is self.table:
            return self
        return replace(self, table=table, recipe=Recipe.of(table, range(len(table.columns))))

    def viewed(self, rows: Ints) -> Viewed:
        """Some of the fitted rows, by their positions among those."""
        return self.recipe.viewed(self.table.take(self.fitted[rows]))

    def _training(self) -> Dataset:
        training = self.recipe.apply(self.table).take(self.fitted)
        if training.weights is not None:
            weights = training.weights / np.bincount(self.fitted)[self.fitted]
            weights = kish_scaled(weights) if training.survey else weights
            plain = (weights == 1).all() and not training.design
            training = replace(training, weights=None if plain else weights)
        return training

    @property
    def observations(self) -> int:
        """How many rows were fitted, with each copy of a counted row."""
        counts = self.table.counts
        return len(self.fitted) if counts is None else int(counts[np.unique(self.fitted)].sum())

    def read(self, data: Any, counts: Any = None, survey_weights: Any = None) -> Dataset:
        """A new batch of rows, with its own diagnostics.

        Unless weights are given, it takes them from the column that held the fitted rows' weights.
        """
        if isinstance(self.table, LongDataset):
            if counts is not None or survey_weights is not None:
                raise ValueError("groups each count once, and take no counts or survey_weights")
            return self.table.read_batch(data)
        name = self.table.weights_column
        if counts is survey_weights is None and name is not None and name in as_frame(data):
            counts, survey_weights = (None, name) if self.table.survey else (name, None)
        batch = read_weighted(self.recipe.read, data, counts, survey_weights)
        rows = batch.copies(_SCREENED_ROWS)
        fitted = self.table.values[self.fitted[spread_out(len(self.fitted), _SCREENED_ROWS)]]
        codes = _missing_codes(batch, self.recipe.kept, batch.values[rows], fitted)
        return replace(batch, diagnostics=batch.diagnostics + codes)


def read(data: Any, kind: Kind, missing: Any = None) -> Dataset:
    """The data as a table of this kind, in which the values in `missing` have become NaN."""
    readers = {"categorical": categorical_table, "mixed": mixed_table}
    return read_table(data, readers.get(kind, _measurements), missing)


def _measurements(frame: pd.DataFrame) -> Dataset:
    table = numeric_table(frame)
    for (name, column), values in zip(frame.items(), table.values.T, strict=True):
        if isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered:
            repeated = column.nunique() <= len(column) / 2 and not (values % 1 > 0).any()
            if repeated or column.dtype.categories.dtype.kind in "iu":
                raise DataError(
                    f"column {name!r} is an unordered category, so its numbers are codes and not "
                    "measurements: leave it out, use the mixed or categorical family, or convert "
                    "it with .astype(float) if they are amounts"
                )
    return table


def prepare(
    table: Dataset,
    kind: Kind,
    pca: int | None = None,
    standardise: bool = True,
    set_aside: Bools | None = None,
    keep_copies: bool = False,
    projected: bool = False,
) -> Prepared:
    """`set_aside` marks outliers already known; `standardise` is for the PCA.

    With `keep_copies`, identifiers and derived columns stay, as they did for files of format 2.
    `projected` promises that the caller will reduce the columns itself.
    """
    rows, columns = table.values.shape
    if pca is not None:
        validate.count("pca", pca)
        if kind != "numeric":
            raise ValueError("pca needs the Gaussian or the Student-t family")
    elif columns > limits.MODEL_COLUMNS and not projected:
        raise DataError(
            f"the data have {columns:,} columns, and a model takes at most "
            f"{limits.MODEL_COLUMNS:,} as they are: give pca, or only the number of clusters"
        )
    aside = np.zeros(rows, dtype=bool) if set_aside is None else set_aside.copy()
    if kind == "as-given":
        screened = table.values[spread_out(rows, _SCREENED_ROWS)]
        codes = _missing_codes(table, range(columns), screened)
        return Prepared(table, Recipe.of(table, range(columns)), np.arange(rows), aside, codes)
    if (listed := _listed_rows(table)) is not None:
        origins, rest = listed
        own = prepare(rest, kind, pca, standardise, aside[origins])
        aside[origins[own.set_aside]] = True
        return replace(own, table=table, fitted=origins[own.fitted], set_aside=aside)
    numeric = [] if kind == "categorical" else numeric_columns(table)
    measurements = table.values if len(numeric) == columns else table.values[:, numeric]
    if table.kinds:  # a long tail is in a count's nature
        measurements = measurements ** [1 - (table.kinds[j] == "count") / 2 for j in numeric]
    aside |= (
        isolated_rows(measurements, table.counts)
        if numeric
        else isolated_answers(table.values, table.counts)
    )
    order = _canonical_order(table, ~aside)
    values = table.values.T.take(order, axis=1).T  # each column stays contiguous
    counts = None if table.counts is None else table.counts[order]
    sample = values[spread_over(len(values), counts, _SCREENED_ROWS)]
    screened = np.vstack([sample, table.values[aside]])
    kept, left_out = _useful_columns(
        table, values, numeric, pca is None and columns <= limits.MODEL_COLUMNS
    )
    if not keep_copies:
        kept, copies = _without_copies(table, sample, kept, pca is None)
        left_out += copies
    diagnostics = (
        *table.diagnostics,
        *_missing_codes(table, kept, screened),
        *left_out,
        *_design_columns(table, kept),
        *_long_form(table),
        *weight_diagnostics(table),
        *_many_levels(table, kept),
    )
    recipe = Recipe.of(table, kept)
    if len(kept) < columns:  # a column that is left out has no say in the order
        order = _canonical_order(recipe.apply(table), ~aside)
        values = table.values[np.ix_(order, np.array(kept))]
    if pca is not None:
        signs = recipe.apply(table).take(order).column_order()
        weights = None if table.weights is None else table.weights[order]
        transforms = principal_components(values, weights, pca, standardise, signs)
        recipe = Recipe.of(table, kept, transforms)
        values = recipe.apply(table).values[order]
    return Prepared(table, recipe, order[~np.isnan(values).all(axis=1)], aside, diagnostics)


def _listed_rows(table: Dataset) -> tuple[Ints, Dataset] | None:
    """The rows to prepare in the table's place, if there are few copies or some weigh nothing."""
    if table.weights is None:
        return None
    if not table.survey and table.total_weight <= _REPEATED_ROWS and not (table.weights % 1).any():
        rows = table.copies(_REPEATED_ROWS)
        return rows, replace(table.take(rows), weights=None)
    rows = np.flatnonzero(table.weights)
    return None if table.weights.all() else (rows, table.take(rows))


def principal_components(
    values: Floats, weights: Floats | None, components: int, standardise: bool, order: list[int]
) -> tuple[Transform, ...]:
    filled = values.shape[1] > min(MANY_COLUMNS, len(values))
    complete = np.isnan(values).mean(axis=1) <= 0.5 * filled
    values, weights = values[complete], None if weights is None else weights[complete]
    if len(values) < 2:
        raise DataError("pca needs complete rows: drop pca, which integrates missing cells out")
    scaling = Scaling.fit(values, standardise, weights)
    centred = scaling.forward(values) * (1.0 if weights is None else np.sqrt(weights)[:, None])
    if not filled:
        return scaling, Projection.fit(centred, components, order)
    scaling = Scaling(np.nan_to_num(scaling.centre), np.nan_to_num(scaling.scale, nan=1.0))
    axes = Projection.fit(np.nan_to_num(centred), components, order).axes
    return scaling, FilledProjection(axes, most_missing=0.5, rescaled=True)


def _missing_codes(
    table: Dataset, kept: Iterable[int], values: Floats, *beside: Floats
) -> tuple[Diagnostic, ...]:
    """Suspect cells among `values`. The fitted rows `beside` a batch show what is usual."""
    found, every, kept = {}, np.vstack([values, *beside]), list(kept)
    for j in (kept[k] for k in spread_out(len(kept), _SCREENED_COLUMNS)):
        odd = suspects(every[:, j], (table.levels and table.levels[j]) or None)
        found[table.columns[j]] = [name for value, name in odd.items() if value in values[:, j]]
    return code_diagnostics(found)


def _design_columns(table: Dataset, kept: list[int]) -> tuple[Diagnostic, ...]:
    found = [table.columns[j] for j in kept if is_design_variable(str(table.columns[j]))]
    message = (
        f"By its name, column {listing(found)} is a sampling weight or another part of a survey's "
        "design, yet it is clustered like a measurement. Pass a weight as survey_weights= "
        "(--survey-weights), a frequency as counts= (--counts), and the design as strata= and psu= "
        "(--strata, --psu). If it is a measurement, rename it."
    )
    return (Diagnostic("design-column", message),) if found else ()


def _canonical_order(table: Dataset, wanted: Bools) -> Ints:
    """The wanted rows, by each column in turn, then by weight and by allowed clusters."""
    positions = np.flatnonzero(wanted)
    table = table if wanted.all() else table.take(positions)
    keys: list[Any] = [table.values[:, j] for j in table.column_order()]
    if table.weights is not None:
        keys.append(table.weights)
    if table.design is not None:
        keys.append(table.design.units)
    if table.allowed is not None:
        keys.extend(table.allowed.T)
    lead = np.nan_to_num(keys[0], nan=np.inf)
    order = np.argsort(lead)
    same = lead[order[1:]] == lead[order[:-1]]
    tied = np.r_[same, False] | np.r_[False, same]
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in reversed(keys)])]
    return positions[order]


def _useful_columns(
    table: Dataset, values: Floats, numeric: list[int], drop_dependent: bool
) -> tuple[list[int], tuple[Diagnostic, ...]]:
    constant = {j for j, column in enumerate(values.T) if is_constant(column)}
    kept = [j for j in range(values.shape[1]) if j not in constant]
    if not kept:
        raise DataError("no column varies: the data have 1 distinct row, and nothing to cluster")
    dependent: list[int] = []
    if measured := [j for j in numeric if j not in constant]:
        for j in measured:
            if not 1e-140 < np.nanmax(np.abs(values[:, j])) < 1e140:
                raise DataError(
                    f"the values in column {table.columns[j]!r} are too large or too small to "
                    "square: rescale the column, or take its logarithm"
                )
        if drop_dependent:
            ranks = np.argsort(sorted(measured, key=lambda j: sort_key(table.columns[j])))
            every = len(measured) == values.shape[1]
            found = dependent_columns(values if every else values[:, measured], ranks)
            dependent = sorted(measured[j] for j in found)

    def left_out(found: list[int], cause: str) -> str:
        names = listing(table.columns[j] for j in found)
        return f"Left out column {names}: {cause}. Drop it from the data to silence this."

    diagnostics = []
    if constant:
        diagnostics.append(
            Diagnostic("constant-column", left_out(sorted(constant), "it is constant or empty"))
        )
    if dependent:
        cause = "it is a linear function of other columns"
        diagnostics.append(Diagnostic("dependent-column", left_out(dependent, cause)))
    return [j for j in kept if j not in dependent], tuple(diagnostics)


def _without_copies(
    table: Dataset, sample: Floats, kept: list[int], curves: bool
) -> tuple[list[int], tuple[Diagnostic, ...]]:
    """Without identifiers and derived columns. Principal components can bear any `curves`."""
    diagnostics, keys = [], [key.name for key in table.identifiers]
    # A mixed model has left its identifiers out already, or was asked to keep them.
    named = [] if table.kinds else [j for j in kept if table.columns[j] in keys]
    if 0 < len(named) < len(kept):
        kept = [j for j in kept if j not in named]
        message = (
            f"Left out column {listing(table.columns[j] for j in named)} (an identifier). Drop it "
            "from the data to silence this, or rename it if it is a measurement."
        )
        diagnostics.append(Diagnostic("left-out-column", message))
    kinds = [table.kinds and table.kinds[j] for j in kept]
    nominal = [bool(table.levels and table.levels[j]) for j in kept]
    nominal = [own and kind != "ordinal" for own, kind in zip(nominal, kinds, strict=True)]
    ranks = np.argsort(sorted(kept, key=lambda j: sort_key(table.columns[j])))
    found = derived_columns(sample[:, kept], nominal, ranks, curves)
    names = [table.columns[j] for j in kept]
    pairs = some(
        f"{listing([names[j]])} (from {listing([names[found[j]]])})" for j in sorted(found)
    )
    message = (
        f"Left out column {pairs}: it follows from another column, and the two together would make "
        "clusters of their own. Drop one of them from the data to silence this."
    )
    diagnostics += [Diagnostic("derived-column", message)] * bool(found)
    return [j for k, j in enumerate(kept) if k not in found], tuple(diagnostics)


def _long_form(table: Dataset) -> tuple[Diagnostic, ...]:
    levels = {name: table.index.get_level_values(k) for k, name in enumerate(table.index.names)}
    named = identifier_columns(pd.DataFrame(levels)) if any(levels) else ()
    if (key := repeated_identifier((*table.identifiers, *named))) is None:
        first = slice(_SCREENED_ROWS), slice(_SCREENED_COLUMNS)
        key = unit_by_occasion(table.values[first], table.columns[first[1]])
    if key is None:
        return ()
    message = (
        f"The identifier {listing([key.name])} repeats: {len(key):,} rows have {key.nunique():,} "
        "different values of it. Rows are taken as independent and are clustered one by one, so "
        "the clusters may be occasions. To cluster what it identifies, give your own model its "
        f"groups, as in PyMCMixture(build, groups={key.name!r}) or --model FILE --groups "
        f"{key.name}, or reshape the table to one row for each, as DataFrame.pivot does."
    )
    return (Diagnostic("repeated-identifier", message),)


def _many_levels(table: Dataset, kept: list[int]) -> tuple[Diagnostic, ...]:
    most = max(10, len(table.index) / 3, table.total_weight / 3)
    found = [table.columns[j] for j in kept if table.levels and len(table.levels[j]) > most]
    message = (
        f"Few rows share a value in column {listing(found)}, so as a categorical item it says next "
        "to nothing. Group its values, leave it out if it is an identifier, or use the Gaussian "
        "family for measurements."
    )
    return (Diagnostic("many-levels", message),) if found else ()


def check_enough_rows(training: Dataset, clusters: int) -> None:
    """`training` is in canonical order, so equal rows are neighbours."""
    values = training.values
    if len(values) < clusters:
        raise DataError(
            f"n_clusters is {clusters}, but the data have only {len(values)} usable rows"
        )
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    if (distinct := 1 + int((~same.all(axis=1)).sum())) < clusters:
        raise DataError(
            f"the data have only {distinct} distinct rows, too few for {clusters} clusters: "
            "ask for fewer clusters"
        )
