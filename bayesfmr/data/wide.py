"""Tables with many columns for their rows, which are clustered by a few principal components."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfmr.core import limits
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.data.columns import identifier_columns
from bayesfmr.data.dataset import Dataset, as_frame, has_names
from bayesfmr.data.prepare import MANY_COLUMNS, Prepared, principal_components, read
from bayesfmr.data.transforms import Unprojected, View
from bayesfmr.data.weights import read_weighted

_ROWS_A_COLUMN = 10  # in each cluster, for a full covariance on many columns to be well known
_FEWEST_COLUMNS = 10  # however few the rows are


def is_wide(data: Any, clusters: int, counts: Any = None) -> bool:
    """Judged by the columns of numbers, which must be most of them."""
    frame = as_frame(data)
    rows, columns = len(frame), sum(dtype.kind in "fiub" for dtype in frame.dtypes)
    if columns <= max(frame.shape[1] / 2, _FEWEST_COLUMNS):
        return False
    if counts is not None:
        rows = round(read_weighted(read_wide, data, counts).total_weight)
    scarce = columns > MANY_COLUMNS and rows < _ROWS_A_COLUMN * columns * clusters
    return scarce or columns >= rows or columns > limits.MODEL_COLUMNS


def read_wide(data: Any, missing: Any = None) -> Dataset:
    """Its measurements. The few other columns have no principal components."""
    frame = as_frame(data)
    others = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "fiub"]
    if not others:
        return read(data, "numeric", missing)
    message = (
        f"Left out column {listing(others)}: a table as wide as this is clustered by its numbers "
        "alone. Drop it from the data to silence this."
    )
    return replace(
        read(frame.drop(columns=others), "numeric", missing),
        named_rows=has_names(data, frame.index),
        identifiers=identifier_columns(frame),
        diagnostics=(Diagnostic("left-out-column", message),),
    )


def bases(data: Prepared, count: int) -> list[View]:
    """The model's own components of the scaled columns, and `count` of them in their units.

    Which shows the clusters better depends on whether a column's spread tells of its worth.
    """
    training = data.training()
    values = data.viewed(np.arange(len(data.fitted)))[(Unprojected(),)]
    order = data.table.take_columns(np.array(data.recipe.kept)).column_order()
    found: list[View] = [()]
    with suppress(DataError):  # one column may so dwarf the others that they span nothing more
        steps = principal_components(values, training.weights, count, False, order)
        found.append((Unprojected(), *steps))
    return found
