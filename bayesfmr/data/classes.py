"""The classes that users give for rows, and whether two spellings are one class."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats, Ints, generator, spread_out
from bayesfmr.core.errors import DataError, Diagnostic, some
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.levels import cased_key, caseless_key, factorize, sort_key
from bayesfmr.data.matching import matched
from bayesfmr.data.transforms import Embedding

_LEVEL = 0.01  # the chance that spellings of one class are taken for different classes
_PERMUTATIONS, _ROWS = 999, 200  # and the rows of each spelling that are compared


class Classes(NamedTuple):
    codes: Ints  # of each row, by first appearance; -1 where the class is unknown
    names: list[Any]
    diagnostics: tuple[Diagnostic, ...] = ()  # what was done with spellings


def read_classes(name: str, given: Any, table: Dataset) -> Classes:
    """From a class for each row, or for the rows that `given` names. Blank text is no class."""
    given, rows = matched(name, given, table, partial=True), len(table.index)
    values = np.asarray(given, dtype=object)
    if values.shape not in ((rows,), (rows, 1)):
        raise DataError(
            f"{name} must hold one entry for each of the {rows:,} rows, with None or NaN "
            f"where the class is not known; got shape {values.shape}"
        )
    positions, levels, respelt = factorize(values.ravel(), key=cased_key)
    by_key = defaultdict(list)
    for k, level in enumerate(levels):
        by_key[caseless_key(level)].append(k)
    alike, apart = [group for group in by_key.values() if len(group) > 1], []
    if alike and (len(by_key) < 2 or _rows_differ(table, positions, alike)):
        apart = [" and ".join(repr(levels[k]) for k in group) for group in alike]
    elif alike:
        positions, levels, respelt = factorize(values.ravel(), key=caseless_key)
    codes, order = pd.factorize(np.where(positions < 0, np.nan, positions))
    names = [levels[int(position)] for position in order]
    return Classes(codes.astype(np.int64), names, tuple(_diagnostics(name, respelt, apart)))


def in_order(classes: Classes) -> Classes:
    """With the names sorted."""
    codes, names, diagnostics = classes
    order = sorted(range(len(names)), key=lambda code: sort_key(names[code]))
    return Classes(np.r_[np.argsort(order), -1][codes], [names[k] for k in order], diagnostics)


def _diagnostics(
    name: str, respelt: list[tuple[Any, Any]], apart: list[str]
) -> Iterator[Diagnostic]:
    if respelt:
        pairs = some(f"{spelling!r} as {level!r}" for spelling, level in respelt)
        yield Diagnostic(
            "merged-levels",
            f"Some spellings in {name} count as one class, which reads {pairs}. They differ only "
            "in white space, or in letter case while their rows look alike. If they are different "
            "classes, give them different names.",
        )
    if apart:
        yield Diagnostic(
            "similar-levels",
            f"Letter case tells classes apart in {name}, since their rows differ or no other class "
            f"is given: {some(apart)}. If two of these are one class, spell them alike.",
        )


def known_classes(known: Any, table: Dataset) -> Classes:
    """`read_classes` for checked rows. Some rows must be left over."""
    classes = read_classes("known", known, table)
    if (classes.codes < 0).all():
        raise DataError(
            "known holds no class: check some random rows first, or let `review` choose them"
        )
    if (classes.codes >= 0).all():
        raise DataError(
            "known holds a class for every row, so none is left to label: "
            "put None or NaN where a row was not checked"
        )
    return classes


def _rows_differ(table: Dataset, spellings: Ints, alike: list[list[int]]) -> bool:
    """A permutation test of whether the spellings within each group go with the measurements.

    One answer serves all groups, since a code book that tells one pair apart by case seldom stops
    there, and a wrong merger gives wrong labels where a wrong split only gives fewer.
    """
    table = table.take(rows := np.flatnonzero(np.isin(spellings, np.concatenate(alike))))
    varied = np.flatnonzero(np.fmax.reduce(table.values) > np.fmin.reduce(table.values))
    if not varied.size:
        return False
    table, spellings = table.take_columns(varied), spellings[rows]
    points = Embedding.fit(table).forward(table.values)
    # The rows' order must not change the answer, so they are sorted by their contents.
    order = np.lexsort([spellings, *table.values.T[table.column_order()]])
    evidence, rng = np.zeros(1 + _PERMUTATIONS), generator(0, "spellings")
    for group in alike:
        each = [order[spellings[order] == k] for k in group]
        rows = np.concatenate([own[spread_out(len(own), _ROWS)] for own in each])
        shuffled = rng.permuted(np.tile(spellings[rows], (_PERMUTATIONS, 1)), axis=1)
        evidence += _log_evidence(
            np.nan_to_num(points[rows]), np.vstack([spellings[rows], shuffled])
        )
    return bool(np.mean(evidence >= evidence[0] - 1e-9) <= _LEVEL)


def _log_evidence(points: Floats, groupings: Ints) -> Floats:
    """For each grouping, the log of the mean likelihood ratio for a shift in one direction.

    The directions are the columns, for a shift in a few, and their principal axes.
    """
    from scipy.special import logsumexp

    points = points - points.mean(axis=0)
    points = points / np.maximum(np.linalg.norm(points, axis=0), 1e-9)
    axes, spreads, _ = np.linalg.svd(points, full_matrices=False)
    points = np.hstack([points, axes[:, spreads > 1e-9]])
    inside = (groupings == k for k in np.unique(groupings[0]))
    explained = sum((own @ points) ** 2 / own[0].sum() for own in inside)
    return np.asarray(logsumexp(-len(points) / 2 * np.log(np.maximum(1 - explained, 1e-9)), axis=1))
