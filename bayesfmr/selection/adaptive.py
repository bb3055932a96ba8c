"""Conformal selection in which the calibrating rows also teach the ranking.

This follows adaptive conformal selection (Gui, Jin, Nair and Ren, arXiv 2507.15825). A random part
of the checked rows trains a classifier, which proposes a class for every other row, once and for
all. The rows are then dropped, least sure first, until the wrong proposals among the checked rows
that remain vouch for the unchecked ones that remain. The order of dropping may be learnt from
every checked row except those that remain and are wrong.

Proof that the FMR is at most alpha. Fix the table and its classes, and let the n calibrating rows
be a uniform draw from the n + m rows that do not train. Let H hold the rows that remain and whose
proposal is wrong: c checked and v unchecked. Everything done so far depends on which rows of H are
checked through c alone, so those c are a uniform draw from H. Taking from H a row chosen without
that knowledge keeps this true, and cannot raise the mean of v / (1 + c), which starts at no more
than m / (n + 1). The rule stops with R unchecked rows when (1 + c) m / (n + 1) <= alpha R, so
E[v / R] <= alpha (n + 1) / m E[v / (1 + c)] <= alpha by optional stopping. For one class alone,
first take the rows of the other proposals out of H.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.selection.rule import label

_ROUNDING = 1 + 1e-12
TRAINING_SHARE = 0.38  # more proposes better classes; less leaves a finer calibration
_LEAST_STEPS = 1.15  # of 1 / alpha calibrating rows: with just one, it is every row or none
RANKINGS = 3  # how often the order is learnt; each costs a fit, and later ones gain little


class Ranking(NamedTuple):
    """What a classifier says of every row."""

    memberships: Floats  # classes x n
    eligible: Bools  # False for rows that must not be labelled


class Screening(NamedTuple):
    """The outcome of `adaptive_select`. A selected row's proposal is its most probable class."""

    proposals: Ints
    selected: Bools
    memberships: Floats  # by the fit that last ranked each row


def training_rows(checked: int, alpha: float) -> int:
    """How many of the checked rows should train the classifier that proposes the classes.

    Few checked rows go mostly to calibration, which labels nothing with under 1 / alpha of them.
    """
    spare = checked - math.ceil(_LEAST_STEPS / alpha - 1)
    return max(min(round(TRAINING_SHARE * checked), spare), math.ceil(checked / 5))


def adaptive_select(
    learn: Callable[[Ints], Ranking],
    codes: Ints,
    training: Bools,
    targets: Bools,
    alpha: float,
    per_class: bool = False,
) -> Screening:
    """Select among the `targets` so that the FMR of their proposed classes is at most alpha.

    Parameters
    ----------
    learn
        Any classifier. It is given the classes that it may see, with -1 elsewhere, and must know
        nothing else about which rows are checked.
    codes
        The class of each checked row, and -1 elsewhere.
    training
        A uniform draw from the checked rows.
    targets
        The unchecked rows to label. They must be exchangeable with the checked rows.
    alpha
        The target FMR.
    per_class
        Hold alpha among the rows given each class.
    """
    calibrating = (codes >= 0) & ~training
    memberships = learn(np.where(training, codes, -1)).memberships.copy()
    proposals = memberships.argmax(axis=0)
    wrong = calibrating & (proposals != codes)
    price = targets.sum() / (calibrating.sum() + 1) / alpha  # labels needed for each wrong row
    groups = proposals if per_class else np.zeros_like(proposals)
    remaining, pending = calibrating | targets, set(np.unique(groups[targets]).tolist())
    for rounds_left in reversed(range(RANKINGS)):
        scores = learn(np.where(wrong & remaining, -1, codes))
        best, errors = label(scores.memberships)
        eligible = scores.eligible & (best == proposals)  # give no label that we have come to doubt
        for group in sorted(pending):
            memberships[:, groups == group] = scores.memberships[:, groups == group]
            remaining &= eligible | (groups != group)
            rows = np.flatnonzero(remaining & (groups == group))
            rows = rows[np.argsort(errors[rows], kind="stable")]
            kept, done = _drop(errors[rows], wrong[rows], targets[rows], price, rounds_left)
            remaining[rows[kept:]] = False
            if done:
                pending.remove(group)
        if not pending:
            break
    return Screening(proposals, remaining & targets, memberships)


def _drop(
    errors: Floats, wrong: Bools, targets: Bools, price: float, rounds_left: int
) -> tuple[int, bool]:
    """How many of the sorted rows remain, and whether the rule has stopped there.

    It pauses for a new ranking once it has passed this round's part of the wrong rows. Rows with
    equal errors go together.
    """
    ends = np.flatnonzero(np.diff(errors, append=np.inf) > 0)
    mistakes = np.cumsum(wrong)[ends]
    vouched = (1 + mistakes) * price <= np.cumsum(targets)[ends] * _ROUNDING
    stop = int(ends[vouched].max(initial=-1)) + 1
    if not rounds_left or not wrong.any():
        return stop, True
    passed = max(1, int(wrong.sum() / (rounds_left + 2)))
    pause = int(ends[mistakes <= wrong.sum() - passed].max(initial=-1)) + 1
    return (stop, True) if stop >= pause else (pause, False)
