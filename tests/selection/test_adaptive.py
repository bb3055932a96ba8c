from itertools import combinations

import numpy as np
import pytest

from bayesfmr.results.forecast import simulated_shares
from bayesfmr.selection.adaptive import Ranking, adaptive_select, training_rows
from bayesfmr.selection.audit import conformal_select


def neighbours(x, classes):
    """A classifier that overfits badly, has ties, and shuts out the rows far from its labels."""
    distances = np.abs(x[:, None] - x)

    def learn(codes):
        votes = (codes == np.arange(classes)[:, None]) @ 4.0**-distances + 1e-3
        return Ranking(votes / votes.sum(axis=0), distances[codes >= 0].min(axis=0) < 4)

    return learn


def enumerated_fmr(learner, classes, count, alpha, per_class=False):
    """The mean over every set of checked rows and every choice of one to train; by class too."""
    shares, rows = [], np.arange(len(classes))
    for checked in combinations(rows, count):
        codes = np.where(np.isin(rows, checked), classes, -1)
        for first in checked:
            given, selected, _ = adaptive_select(
                learner(codes), codes, rows == first, codes < 0, alpha, per_class
            )
            groups = [selected & (given == c) for c in range(3)] if per_class else [selected]
            shares.append([(given != classes)[g].sum() / max(g.sum(), 1) for g in groups])
    return np.mean(shares, axis=0).max()


@pytest.mark.parametrize("per_class", [False, True])
def test_the_fmr_is_at_most_alpha_exactly_whatever_the_classifier(per_class):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(20):
        classes = np.where(rng.random(8) < 0.4, rng.integers(3, size=8), 0)
        learn, alpha = neighbours(rng.integers(7, size=8), 3), rng.choice([0.25, 0.4, 0.5])
        count = rng.integers(5, 8)
        fmr = enumerated_fmr(lambda _, f=learn: f, classes, count, alpha, per_class)
        ratios.append(fmr / alpha)
    assert (0.5 if per_class else 0.8) < max(ratios) <= 1 + 1e-9  # the cases press on the bound


def test_letting_the_wrong_rows_teach_the_ranking_would_break_the_bound():
    classes, learn = np.arange(8) % 2, neighbours(np.arange(8) / 2, 3)

    def peeking(codes):
        return lambda seen: learn(seen if (seen >= 0).sum() == 1 else codes)

    assert enumerated_fmr(lambda _: learn, classes, 7, 0.3) <= 0.3
    assert enumerated_fmr(peeking, classes, 7, 0.3) > 0.5


def test_with_a_fixed_ranking_it_is_benjamini_hochberg():
    rng = np.random.default_rng(0)
    errors = (rng.random(900) ** 2 / 2.1).round(2)
    codes = np.where(np.arange(900) < 300, rng.random(900) < errors, -1)
    scores = Ranking(np.array([1 - errors, errors]), np.ones(900, bool))
    selected = adaptive_select(lambda _: scores, codes, np.zeros(900, bool), codes < 0, 0.08)[1]
    expected = conformal_select(errors[:300], codes[:300] == 1, errors[300:], 0.08)
    assert 100 < expected.sum() < 550
    assert np.array_equal(selected[300:], expected)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_split_leaves_enough_rows_to_calibrate(alpha):
    for checked in range(int(1.5 / alpha), int(12 / alpha)):
        training = training_rows(checked, alpha)
        assert checked / 5 <= training <= 0.6 * checked
        assert (checked - training + 1) * alpha >= 1


def test_the_forecast_matches_the_rule_run_on_drawn_rows():
    rng = np.random.default_rng(0)
    errors = np.r_[rng.random(900) ** 3 / 2, np.full(100, np.inf)]
    direct = []
    for _ in range(400):
        checked = rng.choice(errors, 120)
        wrong = (rng.random(120) < checked) & np.isfinite(checked)
        direct.append(conformal_select(checked, wrong, errors, 0.05).mean())
    few, shares = simulated_shares(errors, [18, 120], 0.05, rng)
    assert not few.any()
    assert shares.mean() == pytest.approx(np.mean(direct), abs=4 * np.std(direct) / 200**0.5)
