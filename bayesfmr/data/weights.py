"""Counts and survey weights: from what the user passes to a weight for each row.

Counts stay as they are. Survey weights are scaled to sum to Kish's effective sample size,
(Σw)² / Σw², so that the likelihood holds as much information as the sample does.
"""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.data.columns import name_words
from bayesfmr.data.dataset import Dataset, as_frame, has_names, numeric_table
from bayesfmr.data.design import SurveyDesign
from bayesfmr.data.matching import matched

_MOST_COPIES = 1e12  # in all; beyond it, rounding blurs the log-likelihood
_DECIMALS = 10  # of a scaled survey weight, so that the user's scale leaves no rounding error
_UNEVEN = 10.0  # rows for each effective one; real surveys seldom pass 5
_COUNT_NAME = re.compile(
    r"f|n|freq|wt|weights?|(pattern |cell |row )?(counts?|frequency|frequencies)"
    r"|(n|num|number)( of)? ?(obs|observations|cases|people|persons|respondents|rows)|observed"
)
_TIES = 4.0  # pairs of equal rows that chance would give, for their absence to mark a tally


class Survey(NamedTuple):
    """What a user has said of the sampling. Each is a column's name, or a value for each row."""

    survey_weights: Any = None
    strata: Any = None
    psu: Any = None

    def or_weights(self) -> Any:
        """As `read_weighted` takes it."""
        return self.survey_weights if self.strata is None and self.psu is None else self


def _read_survey(read: Callable[[Any], Dataset], data: Any, counts: Any, survey: Survey) -> Dataset:
    if counts is not None:
        raise ValueError("strata and psu describe sampled rows, and cannot go with counts")
    frame, given = as_frame(data), {"strata": survey.strata, "psu": survey.psu}
    columns = {
        name: _own_column(name, own, frame) for name, own in given.items() if own is not None
    }
    dropped = [column for column in columns.values() if column is not None]
    rest = frame.drop(columns=dropped) if dropped else data
    ones = np.ones(len(frame)) if survey.survey_weights is None else survey.survey_weights
    table = replace(read_weighted(read, rest, None, ones), named_rows=has_names(data, frame.index))
    for name, column in columns.items():
        own = (
            _as_series(name, matched(name, given[name], table)) if column is None else frame[column]
        )
        if len(own) != len(frame):
            raise DataError(f"{name} has {len(own):,} rows, and the data have {len(frame):,}")
        given[name] = own.set_axis(table.index)
    return replace(table, design=SurveyDesign.read(**given))


def read_weighted(
    read: Callable[[Any], Dataset], data: Any, counts: Any = None, survey_weights: Any = None
) -> Dataset:
    """`read(data)` with a weight for each row. A column that holds the weights is not read."""
    if isinstance(survey_weights, Survey):
        return _read_survey(read, data, counts, survey_weights)
    if counts is None and survey_weights is None:
        return read(data)
    if counts is not None and survey_weights is not None:
        raise ValueError(
            "give counts or survey_weights, not both: repeat each row by its count, and pass the "
            "survey weights of those rows"
        )
    survey = counts is None
    name, given = ("survey_weights", survey_weights) if survey else ("counts", counts)
    frame = as_frame(data)
    if (column := _own_column(name, given, frame)) is None:
        table = read(data)
        given = _as_series(name, matched(name, given, table))
        if len(given) != (rows := len(table.index)):
            raise DataError(f"{name} has {len(given):,} rows, and the data have {rows:,}")
    else:
        if frame.shape[1] == 1:
            raise DataError(f"column {column!r} holds the {name}, and no other is left to cluster")
        table = replace(read(frame.drop(columns=[column])), named_rows=has_names(data, frame.index))
        given = frame[column]
    values = _checked(name, given.set_axis(table.index))
    weights = kish_scaled(values) if survey else _whole(values, table.index)
    return replace(table, weights=weights, survey=survey, weights_column=column)


def _own_column(name: str, given: Any, frame: pd.DataFrame) -> Hashable | None:
    """The column of the data that `given` names or is."""
    if np.isscalar(given):
        if isinstance(given, bool) or given not in frame.columns:
            raise DataError(
                f"{name} must be a value for each row or the name of a column, and the data have "
                f"no column {given!r}: they have {listing(frame.columns, 20)}"
            )
        return frame.columns[frame.columns.get_loc(given)]  # type: ignore[no-any-return]
    own = getattr(given, "name", None)
    if own is None or own not in frame.columns:
        return None
    return own if np.array_equal(np.asarray(given), frame[own].to_numpy()) else None


def _as_series(name: str, given: Any) -> pd.Series:
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        return given.iloc[:, 0]
    if isinstance(given, pd.Series):
        return given
    values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else np.asarray(given)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise DataError(f"{name} must hold one value for each row; got shape {values.shape}")
    return pd.Series(values.ravel())


def _checked(name: str, given: pd.Series) -> Floats:
    try:
        values = numeric_table(given.to_frame(name)).values[:, 0]
    except DataError as error:
        raise DataError(f"{name} must be finite numbers: {error}") from None
    for problem, found in ("missing", np.isnan(values)), ("negative", values < 0):
        if found.any():
            raise DataError(
                f"{name} is {problem} in row {listing(given.index[found])}: correct it, or give 0 "
                "to leave the row out of the fit"
            )
    if not values.any():
        raise DataError(f"{name} is zero in every row: at least one weight must be above zero")
    return values


def _whole(values: Floats, index: pd.Index) -> Floats:
    rounded = values.round()
    if (parts := np.abs(values - rounded) > 1e-9 * values).any():
        raise DataError(
            f"counts must be whole numbers, and row {listing(index[parts][:1])} has "
            f"{values[parts][0]:g}. For sampling weights, use survey_weights (--survey-weights)"
        )
    if rounded.max() > _MOST_COPIES or rounded.sum() > _MOST_COPIES:
        raise DataError(
            f"the counts may add up to at most {_MOST_COPIES:,.0f}. For sampling weights, use "
            "survey_weights (--survey-weights)"
        )
    return rounded


def kish_scaled(values: Floats) -> Floats:
    """A fit scales its own rows' weights again, since rows that it leaves out tell it nothing."""
    shares = values / values.max()
    ordered = np.sort(shares)  # so that the order of the rows cannot change a sum
    return np.asarray((shares * ordered.sum() / (ordered**2).sum()).round(_DECIMALS))


def weight_diagnostics(table: Dataset) -> tuple[Diagnostic, ...]:
    """Survey weights that leave few effective rows, or counts that are taken for data."""
    if table.weights is None:
        return _count_columns(table)
    weights = kish_scaled(table.weights[~np.isnan(table.values).all(axis=1)])
    rows, effective = np.count_nonzero(weights), weights.sum()
    message = (
        f"The survey weights are so uneven that {rows:,} rows count as {effective:,.1f}, and the "
        f"heaviest has {weights.max() / effective:.0%} of the weight. Estimates and "
        "intervals lean on a few rows. Check the weights for errors, or trim them."
    )
    uneven = table.survey and rows > _UNEVEN * effective
    return (Diagnostic("uneven-weights", message),) if uneven else ()


def _count_columns(table: Dataset) -> tuple[Diagnostic, ...]:
    for j, name in enumerate(table.columns):
        if is_count_name(str(name)):
            frame = table.to_frame()
            if is_tally(frame.iloc[:, j].to_numpy(), frame.drop(columns=[name])):
                message = (
                    f"Column {name!r} seems to say how often each row occurs, yet it is clustered "
                    f"like a measurement and each row counts once. If so, pass counts={name!r} "
                    f"(--counts {name})."
                )
                return (Diagnostic("count-column", message),)
    return ()


def is_count_name(name: str) -> bool:
    return bool(_COUNT_NAME.fullmatch(name_words(name)))


def is_tally(column: Any, others: pd.DataFrame) -> bool:
    """Whether these are whole numbers beside rows that all differ, though chance would tie some."""
    values = pd.to_numeric(column, errors="coerce").astype(float)
    if others.shape[1] < 2 or not (np.isfinite(values) & (values >= 0)).all() or (values % 1).any():
        return False
    chance = np.prod([(own.value_counts(normalize=True) ** 2).sum() for _, own in others.items()])
    return bool(chance * len(others) ** 2 / 2 >= _TIES and not others.duplicated().any())
