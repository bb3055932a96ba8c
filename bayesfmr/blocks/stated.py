"""What a user states about each cluster, frozen into tuples that can be hashed and saved.

None stands for a value that is left vague. Each function accepts its own output again.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats
from bayesfmr.core.errors import listing


class Statement(NamedTuple):
    """One stated quantity, beside draws of it."""

    cluster: int
    what: str  # such as "mean of 'height'"
    expected: float
    values: Floats
    below: Floats  # the prior's probability of lying below each value


def by_name(given: Any) -> dict[Hashable, Any] | None:
    """A mapping, a frame's columns or frozen pairs, as a dict. None for anything else."""
    if isinstance(given, Mapping | pd.DataFrame):
        return dict(given.items())
    pairs = isinstance(given, tuple) and all(
        isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[1], tuple) for pair in given
    )
    return dict(given) if pairs and given else None


def numbers(name: str, given: Any) -> Floats:
    """With NaN for None."""
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must hold a number, or None, for each cluster; got {given!r}"
        ) from None


def frozen(values: Floats) -> Any:
    if values.ndim:
        return tuple(map(frozen, values))
    return None if np.isnan(values) else float(values)


def frozen_means(means: Any, sds: Any) -> tuple[Any, Any]:
    """Both as Q x d tuples, or both as pairs of a column's name and its Q values."""
    if means is None or sds is None:
        if means is not sds:
            raise ValueError("give means and means_sd together: how sure you are is part of it")
        return None, None
    named = by_name(means)
    table = numbers("means", means if named is None else [*named.values()])
    if table.ndim not in ((1, 2) if named is None else (2,)) or np.isinf(table).any():
        raise ValueError(f"means must be clusters x columns of finite numbers; got {means!r}")
    table = table.T if named else table.reshape(len(table), -1)
    spread = _spread(sds, named, table)
    vague = np.isnan(table) | ~(spread < np.inf)
    if (spread[~vague] <= 0).any():
        raise ValueError("means_sd must be above 0: give a small one for a mean that you know")
    both = (np.where(vague, np.nan, values) for values in (table, spread))
    first, second = (
        tuple(zip(named, frozen(values.T), strict=True)) if named else frozen(values)
        for values in both
    )
    return first, second


def _spread(sds: Any, named: dict[Hashable, Any] | None, means: Floats) -> Floats:
    """The standard deviations in the shape of the means."""
    by_column = isinstance(sds, pd.Series) and named is not None and set(sds.index) <= set(named)
    own = sds.to_dict() if by_column else by_name(sds)
    if own is not None and set(own) != set(named or ()):
        raise ValueError(
            f"means_sd names the columns {listing(own)}, and means names "
            f"{listing(named or ()) or 'none'}: give both by the same names"
        )
    try:
        if own is not None:
            each = [numbers("means_sd", own[name]) for name in named or ()]
            return np.column_stack([np.broadcast_to(one, len(means)) for one in each])
        values = numbers("means_sd", sds)
        return np.broadcast_to(
            values.reshape(-1, 1) if means.shape[1] == 1 else values, means.shape
        )
    except ValueError:
        raise ValueError(
            "means_sd must be one number, one for each column, or one for each of the "
            f"{len(means)} x {means.shape[1]} means; got {sds!r}"
        ) from None


def on_columns(table: Any, columns: Sequence[Hashable], clusters: int) -> Floats:
    """Frozen means or deviations as Q x d, with NaN where they are vague."""
    if (named := by_name(table)) is None:
        values = numbers("means", table)
        if values.shape[1] != len(columns):
            raise ValueError(
                f"the prior has means for {values.shape[1]} column(s), and the model uses "
                f"{len(columns)} numeric ones ({listing(columns)}): give them by name, as in "
                "means={'height': [166, 180]}"
            )
        return values
    check_columns("means", named, columns, "numeric")
    return numbers("means", [named.get(name, [None] * clusters) for name in columns]).T


def check_columns(what: str, named: Any, columns: Sequence[Hashable], kind: str) -> None:
    if unknown := [name for name in named if name not in columns]:
        raise ValueError(
            f"the prior has {what} for {listing(unknown)}, which is not among the {kind} columns "
            f"that the model uses ({listing(columns, 10) or 'none'}). It leaves out a column that "
            "is constant or follows from another"
        )


def frozen_probabilities(given: Any) -> Any:
    """Pairs of an item and its pairs of a level and that level's probability in each class."""
    if given is None:
        return None
    found = []
    for item, levels in (by_name(given) or {None: None}).items():
        if (named := by_name(levels)) is None:
            raise ValueError(
                "probabilities must map an item to its levels, and a level to its probability in "
                f"each class, as in {{'smokes': {{'yes': [0.1, 0.6]}}}}; got {given!r}"
            )
        values = numbers(f"the probabilities of {item!r}", [*named.values()])
        if values.ndim != 2 or (values <= 0).any() or (values >= 1).any():
            raise ValueError(
                f"each level of {item!r} needs a probability above 0 and below 1, or None, for "
                f"each class; got {levels!r}"
            )
        found.append((item, tuple(zip(named, frozen(values), strict=True))))
    return tuple(found)
