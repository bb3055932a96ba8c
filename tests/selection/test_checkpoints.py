"""The bound that backward induction computes, against closed forms and brute force."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import hypergeom

from bayesfmr.selection.checkpoints import Checkpoint, charging, checkpoints, vouched, worst_fmr


def share_wrong(errors, wrong, drawn, rule):
    """The unchecked rows are listed first, as those of a batch are."""
    rows = np.r_[np.flatnonzero(~drawn), np.flatnonzero(drawn & wrong)]
    kept = rows[vouched(errors[rows], drawn[rows], rule)]
    return wrong[kept].sum() / max(len(kept), 1)


def fmr_of(wrong_rows, rule, checked, tied=1):
    """Exactly, over every draw, for rows that are ranked as they stand, in `tied` blocks."""
    shares, errors = [], np.arange(len(wrong_rows)) // tied
    for drawn in combinations(range(len(wrong_rows)), checked):
        drawn = np.isin(np.arange(len(wrong_rows)), drawn)
        shares.append(share_wrong(errors, wrong_rows, drawn, rule))
    return np.mean(shares)


def test_one_checkpoint_has_a_closed_form():
    wrong, seen = np.ogrid[:121, :3]
    each = (hypergeom.pmf(seen, 120, wrong, 20) * (wrong - seen) / 100).sum(axis=1)
    assert worst_fmr((Checkpoint(1.0, 2),), 20, 100) == pytest.approx(each.max())


@pytest.mark.parametrize("tied", [1, 3, 8])
def test_no_table_exceeds_the_bound_and_some_come_near_it(tied):
    rule = Checkpoint(1.0, 1), Checkpoint(0.6, 0)
    worst = max(fmr_of(np.array(own), rule, 3, tied) for own in product([False, True], repeat=8))
    assert 0.8 * worst_fmr(rule, 3, 5) * (tied == 1) < worst <= worst_fmr(rule, 3, 5) + 1e-12


@settings(deadline=None, max_examples=30)
@given(st.integers(3, 30), st.integers(1, 40), st.sampled_from([0.1, 0.25, 0.3]))
def test_a_whole_charge_always_holds_and_more_rows_never_hurt(checked, unchecked, alpha):
    assert worst_fmr(charging(1.0, checked, alpha), checked, unchecked) <= alpha + 1e-12
    rule = checkpoints(checked, unchecked, alpha)
    bound = worst_fmr(rule, checked, unchecked)
    assert worst_fmr(rule, checked, unchecked + 7) <= bound + 1e-12 <= alpha + 2e-12
    assert all(allowed <= alpha * checked * share + 1e-9 for share, allowed in rule)


def test_it_holds_on_a_large_table_that_is_made_to_fool_it():
    """Every row is right up to a place, and wrong from there on at some rate."""
    rule, rng, rows = checkpoints(50, 2_000, 0.05), np.random.default_rng(0), np.arange(2_050)
    assert rule[0].allowed > charging(1.0, 50, 0.05)[0].allowed
    for start, rate in product([0, 800, 1_200, 1_700], [0.05, 0.2, 1.0]):
        wrong, shares = (rows >= start) & (rng.random(2_050) < rate), []
        for _ in range(600):
            drawn = np.zeros(2_050, dtype=bool)
            drawn[rng.choice(2_050, 50, replace=False)] = True
            shares.append(share_wrong(rows, wrong, drawn, rule))
        assert np.mean(shares) <= 0.05 + 3 * np.std(shares) / 600**0.5
