"""Conformal selection that stops only at a few sizes, and so may allow more wrong checked rows.

The usual rule may stop anywhere, and so just short of a wrong checked row. It pays for that by
counting one wrong row more than it saw. A rule that fixes its sizes beforehand needs only a part of
that one. `worst_fmr` computes the most that any table can make of such a rule, and
docs/conformal.md has the proof.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Bools, Floats

STEPS = 20  # sizes; more waste fewer rows, and allow fewer wrong ones
# The bound is computed for at most so many rows, which holds for more too. More give a little more
# room, and cost their square in time.
_UNCHECKED, _CHECKED = 300, 150
_ROUNDING = 1e-9


class Checkpoint(NamedTuple):
    share: float  # of the unchecked candidates, the surest first
    allowed: int  # wrong checked rows among those as sure


def worst_fmr(checkpoints: tuple[Checkpoint, ...], checked: int, unchecked: int) -> float:
    """The largest FMR over all tables and all rankings, by backward induction.

    The first checkpoint holds every row. A state is the number of wrong rows that remain, and how
    many of them are checked. Between two checkpoints an opponent drops as many wrong rows as it
    likes, without knowing which are checked.
    """
    from scipy.stats import hypergeom

    wrong, seen = np.ogrid[: checked + unchecked + 1, : checked + 1]
    value = np.zeros((wrong.size, seen.size))
    for position, (share, allowed) in reversed(list(enumerate(checkpoints))):
        stopped = np.maximum(wrong - seen, 0) / (share * unchecked)
        value = np.where(seen <= allowed, stopped, value)
        value = _best_drop(value) if position else value
    chances = hypergeom.pmf(seen, checked + unchecked, wrong, checked)
    return float((chances * value).sum(axis=1).max())


def _best_drop(value: Floats) -> Floats:
    """For each state, the most to be expected of `value` after dropping wrong rows blindly."""
    best, ending_at = value.copy(), value.copy()
    for wrong in range(1, len(value)):
        # Each line of `fewer` is what is expected from here, by the number left in the end.
        fewer, chance = ending_at[:wrong], np.minimum(np.arange(1, value.shape[1]) / wrong, 1)
        fewer[:, 1:] += chance * (fewer[:, :-1] - fewer[:, 1:])
        best[wrong] = ending_at[: wrong + 1].max(axis=0)
    return best


def fewest_checked(alpha: float) -> int:
    """With fewer, one more row that proved wrong would be more than alpha of them."""
    return math.ceil(1 / alpha - 1 - _ROUNDING)


def charging(charge: float, checked: int, alpha: float) -> tuple[Checkpoint, ...]:
    """The checkpoints at which the wrong rows, plus `charge`, are within alpha of the checked."""
    shares = [k / STEPS for k in range(STEPS, 0, -1)]
    return tuple(
        Checkpoint(share, math.floor(alpha * (checked + 1) * share - charge + _ROUNDING))
        for share in shares
        if alpha * (checked + 1) * share >= 1 - _ROUNDING
    )


def checkpoints(checked: int, unchecked: int, alpha: float) -> tuple[Checkpoint, ...]:
    """Those with the least charge whose FMR is within alpha. A charge of 1 always is."""
    if checked > _CHECKED:
        return charging(1.0, checked, alpha)
    return _least_charge(checked, min(unchecked, _UNCHECKED), alpha)


@cache
def _least_charge(checked: int, unchecked: int, alpha: float) -> tuple[Checkpoint, ...]:
    """A charge of alpha or more keeps the share of wrong rows that were seen within alpha."""
    charges = np.linspace(1, alpha, 200)
    rules = list(dict.fromkeys(charging(charge, checked, alpha) for charge in charges))
    holds, fails = 0, len(rules)
    while fails - holds > 1:
        middle = (holds + fails) // 2
        within = worst_fmr(rules[middle], checked, unchecked) <= alpha
        holds, fails = (middle, fails) if within else (holds, middle)
    return rules[holds]


def vouched(errors: Floats, wrong: Bools, rule: tuple[Checkpoint, ...]) -> Bools:
    """Marks the unchecked rows at the first checkpoint that passes.

    The rows are the unchecked candidates and the `wrong` checked ones. Their `errors` must be
    learnt without knowing which of the two a row is. Rows with equal errors go together, since
    their order may tell.
    """
    ranked, unchecked = np.sort(errors), int((~wrong).sum())
    for share, allowed in rule:
        size = len(errors) if share == 1 else math.ceil(share * unchecked) + allowed
        kept = errors <= ranked[:size][-1]
        if wrong[kept].sum() <= allowed:
            return np.asarray(kept & ~wrong)
    return np.zeros(len(errors), dtype=bool)
