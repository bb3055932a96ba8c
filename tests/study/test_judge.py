from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

from bayesfmr.study import judge


@pytest.mark.parametrize("seed", range(12))
def test_the_judge_agrees_with_enumerating_renamings_and_classes(seed):
    rng = np.random.default_rng(seed)
    memberships = rng.dirichlet(np.full(3, 0.5), 6)
    labels = np.r_[0, rng.integers(-1, rng.integers(2, 5), 5)]  # fewer or more than 3 clusters
    rows, padded = np.flatnonzero(labels >= 0), np.c_[memberships, np.zeros(6)]
    names = max(
        map(np.array, permutations(range(4))), key=lambda p: padded[rows, p[labels[rows]]].sum()
    )
    wrong = exceed = 0.0
    for classes in product(range(3), repeat=len(rows)):
        chance, count = memberships[rows, classes].prod(), (names[labels[rows]] != classes).sum()
        wrong, exceed = wrong + chance * count, exceed + chance * (count > 0.5 * len(rows))
    assert judge(labels, memberships, 0.5) == pytest.approx((len(rows), wrong, exceed), abs=1e-12)


def test_the_renaming_is_the_best_on_the_labelled_rows():
    memberships = np.array([[0.1, 0.9], [0.8, 0.2], *[[0.99, 0.01]] * 20])
    assert judge(np.r_[0, 1, [-1] * 20], memberships, 0.1).fmr == pytest.approx(0.15)


def test_a_share_of_exactly_alpha_does_not_exceed_it():
    verdict = judge(np.zeros(100, int), np.tile([0.7, 0.3], (100, 1)), 0.29)
    assert verdict.exceed == pytest.approx(stats.binom.sf(29, 100, 0.3))


def test_no_labels_make_no_error():
    verdict = judge(np.full(3, -1), np.full((3, 2), 0.5), 0.1)
    assert (*verdict, verdict.fmr) == (0, 0, 0, 0)
