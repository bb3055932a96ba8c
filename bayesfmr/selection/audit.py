"""The audit rule: conformal selection (Jin and Candès, 2023) from a few rows of known class.

The clusters can be named from the very rows that calibrate the rule. The usual proof bounds the
chance that one unchecked row j is wrong and selected, and holds for any naming that treats j and
the checked rows alike: the commonest class among them all. Where that class leads by two among the
checked rows, j cannot change it, so the naming is known without j's class. Rows of the other
clusters are withheld.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints

_ROUNDING = 1 + 1e-12


class ClusterClasses(NamedTuple):
    classes: Ints  # of each cluster; -1 if it has none
    settled: Bools  # no further row could change it


def vote(labels: Ints, codes: Ints, clusters: int) -> ClusterClasses:
    """Name each cluster after its commonest class. `codes` is -1 where a row has no vote."""
    votes = np.zeros((clusters, max(int(codes.max()) + 1, 2)), dtype=np.int64)
    np.add.at(votes, (labels[codes >= 0], codes[codes >= 0]), 1)
    second, first = np.sort(votes, axis=1)[:, -2:].T
    return ClusterClasses(np.where(first > second, votes.argmax(axis=1), -1), first - second >= 2)


def conformal_select(checked_errors: Floats, wrong: Bools, errors: Floats, alpha: float) -> Bools:
    """Benjamini-Hochberg on p = (1 + wrong checked rows that are at least as sure) / (n + 1).

    A row whose error is infinite is never selected.
    """
    as_sure = np.searchsorted(np.sort(checked_errors[wrong]), errors, side="right")
    p_values = np.where(np.isfinite(errors), (1 + as_sure) / (len(checked_errors) + 1), np.inf)
    ranked = np.sort(p_values)
    passed = ranked * len(ranked) <= alpha * np.arange(1, len(ranked) + 1) * _ROUNDING
    return np.asarray(p_values <= ranked[passed].max(initial=0.0))


def audit_select(
    labels: Ints, errors: Floats, codes: Ints, naming: ClusterClasses, alpha: float
) -> tuple[Bools, float]:
    """The unchecked rows (`codes` of -1) to label, and the chance with which to label them at all.

    The chance is below 1 only if rows of an unsettled cluster passed. The others may have leant on
    them to pass, so they face e-BH on e-values divided by one uniform draw.
    """
    given, checked = naming.classes[labels], codes >= 0
    errors = np.where(given >= 0, errors, np.inf)
    wrong = ((given != codes) & np.isfinite(errors))[checked]
    passed = np.zeros(len(labels), dtype=bool)
    passed[~checked] = conformal_select(errors[checked], wrong, errors[~checked], alpha)
    selected = passed & naming.settled[labels]
    if selected.sum() in (0, passed.sum()):
        return selected, 1.0
    allowance = alpha * (checked.sum() + 1) / (~checked).sum() * _ROUNDING
    spent = min(1 + wrong.sum(), math.floor(allowance * passed.sum()))
    return selected, min(1.0, float(allowance * selected.sum() / spent))


def rows_needed(alpha: float, share: float, wrong: int = 0) -> int:
    """The fewest checked rows that can label this share of the others, with so many wrong."""
    return math.ceil((1 + wrong) / (alpha * share) - 1 - 1e-9)
