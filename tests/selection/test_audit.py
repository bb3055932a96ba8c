from itertools import combinations

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from bayesfmr.selection.audit import (
    ClusterClasses,
    audit_select,
    conformal_select,
    rows_needed,
    vote,
)


def test_selection_is_benjamini_hochberg_on_the_conformal_p_values():
    rng = np.random.default_rng(0)
    checked, errors = rng.random(150).round(2), rng.random(400).round(2)
    wrong = rng.random(150) < checked**2
    p_values = [(1 + (wrong & (checked <= error)).sum()) / 151 for error in errors]
    expected = false_discovery_control(p_values) <= 0.1
    assert 0 < expected.sum() < 400
    assert np.array_equal(conformal_select(checked, wrong, errors, 0.1), expected)


@pytest.mark.parametrize(("alpha", "share", "wrong"), [(0.05, 1, 0), (0.05, 0.5, 0), (0.1, 0.3, 2)])
def test_rows_needed_is_the_fewest_that_label_the_share(alpha, share, wrong):
    errors = np.where(np.arange(100) < 100 * share, 0.1, np.inf)

    def labelled(count):
        return conformal_select(np.zeros(count), np.arange(count) < wrong, errors, alpha).sum()

    needed = rows_needed(alpha, share, wrong)
    assert (labelled(needed - 1), labelled(needed)) == (0, 100 * share)


def exact_fmr(labels, errors, classes, count, alpha, name=vote):
    """The mean over every possible set of checked rows, and over the rule's own draw."""
    shares = []
    for rows in map(list, combinations(range(len(labels)), count)):
        codes = np.full(len(labels), -1)
        codes[rows] = classes[rows]
        naming = name(labels, codes, labels.max() + 1)
        selected, chance = audit_select(labels, errors, codes, naming, alpha)
        wrong = (naming.classes[labels] != classes)[selected]
        shares.append(chance * wrong.sum() / max(selected.sum(), 1))
    return np.mean(shares)


def test_the_fmr_is_at_most_alpha_exactly_with_voted_names_and_ties():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(150):
        labels = rng.integers(rng.integers(1, 4), size=9)
        classes = np.where(rng.random(9) < 0.35, rng.integers(3, size=9), labels)
        errors, alpha = rng.integers(4, size=9) / 10, rng.choice([0.15, 0.25, 0.4])
        ratios.append(exact_fmr(labels, errors, classes, rng.integers(5, 9), alpha) / alpha)
    assert 0.85 < max(ratios) <= 1 + 1e-9


def test_trusting_a_lead_of_one_would_break_the_bound():
    def rash(labels, codes, clusters):
        classes = vote(labels, codes, clusters).classes
        return ClusterClasses(classes, classes >= 0)

    pairs = np.arange(8) // 2, np.zeros(8), np.arange(8) % 2  # each cluster has one of each class
    assert exact_fmr(*pairs, 7, 0.5, rash) == 1
    assert exact_fmr(*pairs, 7, 0.5) == 0


def test_rows_that_leant_on_an_unsettled_cluster_are_kept_only_by_chance():
    labels = np.r_[[0] * 8, 1, [0] * 6, [1] * 4]
    codes = np.r_[[0] * 8, 1, [-1] * 10]
    naming = vote(labels, codes, 2)
    selected, chance = audit_select(labels, np.zeros(19), codes, naming, 0.1)
    assert np.array_equal(selected, (labels == 0) & (codes < 0))
    assert chance == pytest.approx(0.6)
    assert audit_select(labels, np.zeros(19), codes, naming, 0.2)[1] == 1
