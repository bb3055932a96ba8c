"""`review` as users call it, and its proof against its code."""

import subprocess
import sys
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC

import bayesfmr as bf
from bayesfmr.methods.classify import guided

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
NAMES = np.array(["ash", "birch", "cedar"], dtype=object)


def trees(seed=0, sizes=(200, 200), gap=3.5):
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = np.array([[0, 0], [gap, 0], [0, 2 * gap]])[classes] + rng.normal(size=(sum(sizes), 2))
    index = [f"tree {k}" for k in range(len(classes))]
    return pd.DataFrame(values, index, ["x", "y"]), pd.Series(NAMES[classes], index)


def finished(review, truth):
    while rows := review.ask():
        review.tell({row: truth[row] for row in rows})
    return review.outcome()


def codes(outcome):
    return [one.code for one in outcome.warnings]


def share_wrong(outcome, truth):
    return (outcome.classes != truth)[outcome.selected].sum() / max(outcome.selected.sum(), 1)


@pytest.fixture(scope="module")
def done():
    review = bf.review(trees()[0], seed=0)
    return review, finished(review, trees()[1])


def test_every_asked_row_is_checked_and_most_others_get_their_class(done, tmp_path):
    (review, outcome), (frame, truth) = done, trees()
    assert review.ask() == [] and "100 of 100" in repr(review)
    assert set(frame.index[outcome.checked]) == set(review.answers.index)
    assert (outcome.classes == truth)[outcome.checked].sum() == 100
    assert outcome.selected.sum() > 250 and share_wrong(outcome, truth) < 0.1
    assert outcome.guarantee == "exact" and "proved" in outcome.promise
    outcome.save(tmp_path / "outcome.nc")
    loaded, (new, classes) = bf.load(tmp_path / "outcome.nc"), trees(1)
    assert repr(loaded) == repr(outcome) and loaded.to_frame().equals(outcome.to_frame())
    batch = loaded.predict(new)
    pd.testing.assert_frame_equal(batch.to_frame(), outcome.predict(new).to_frame())
    assert "not a new batch" in batch.promise and share_wrong(batch, classes) < 0.1
    loaded.report(tmp_path / "report.html")
    assert "90% interval" in (tmp_path / "report.html").read_text("utf-8")


def test_neither_the_order_of_the_data_nor_the_threads_change_it(done):
    frame, truth = trees()
    again = finished(bf.review(frame.iloc[::-1, ::-1], seed=0, n_jobs=3), truth)
    assert again.classes[::-1].tolist() == done[1].classes.tolist()


def test_it_resumes_in_another_process_from_half_a_batch(done, tmp_path):
    (frame, truth), state = trees(), tmp_path / "review.nc"
    review = bf.review(frame, seed=0, state=state)
    review.tell(truth[review.ask()[:7]])
    truth.to_json(tmp_path / "truth.json")
    script = (
        "import json, bayesfmr as bf; truth = json.load(open('truth.json'))\n"
        "review = bf.load('review.nc')\n"
        "for _ in range(3): review.tell({row: truth[row] for row in review.ask()})"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    resumed = bf.review(frame, state=state)
    assert len(resumed.answers) == 40
    assert finished(resumed, truth).to_frame().equals(done[1].to_frame())
    with pytest.raises(bf.DataError, match="other data"):
        bf.review(frame + 1, state=state)
    with pytest.raises(ValueError, match=r"alpha = 0\.05, which cannot change"):
        bf.review(frame, alpha=0.1, state=state)
    with pytest.raises(bf.DataError, match="began without row 'tree 0'"):
        bf.review(frame, known=truth[:1], state=state)


@pytest.mark.parametrize("place", [0, -1], ids=["teaching", "calibrating"])
def test_a_mistyped_class_can_be_corrected_at_the_end(place):
    frame, truth = trees()
    review, slip = bf.review(frame, seed=0), None
    while rows := review.ask():
        review.tell(truth[rows])
        if slip is None and len(review.answers) == (20, 100)[place]:
            review.tell({(slip := rows[place]): "bich"})
    assert "bich" in review.outcome().class_names
    review.tell({slip: truth[slip]})
    outcome = review.outcome()
    assert outcome.class_names == ["ash", "birch"] and outcome.selected.sum() > 250


def test_classes_that_a_correction_joins_do_not_pool_their_draws():
    """The small class is drawn from more densely, so the two draws are not one uniform draw."""
    frame, truth = trees(sizes=(60, 700, 60), gap=9)
    review = bf.review(frame, 110, 0.1, True, truth.groupby(truth).head(8), seed=0)
    finished(review, truth)
    told = pd.concat([review.answers, truth.groupby(truth).head(8)])
    review.tell(told.replace("ash", "birch"))
    outcome = review.outcome()
    assert outcome.class_names == ["birch", "cedar"]
    assert outcome.selected[truth == "birch"].any() and not outcome.selected[truth == "ash"].any()


def test_tied_rows_of_a_batch_are_not_ranked_above_the_wrong_calibrating_rows():
    def table(seed):
        rng = np.random.default_rng(seed)
        side = rng.integers(2, size=400)
        return pd.DataFrame({"side": NAMES[side]}), side ^ (rng.random(400) < 0.3)

    outcome = finished(bf.review(table(0)[0], 60, 0.1, seed=0), table(0)[1])
    assert not outcome.predict(table(1)[0]).selected.any()


def test_a_known_row_that_is_withdrawn_is_not_asked():
    frame, truth = trees(sizes=(35, 35))
    review = bf.review(frame, 60, known=truth[:4], seed=0)
    review.tell(dict.fromkeys(truth.index[:4]))
    for _ in range(9):
        review.tell(truth[review.ask()])
    assert set(review.outcome().reasons[:4]) == {"not judged"}


def test_a_row_that_cannot_be_judged_is_checked_and_counts_as_wrong():
    frame, truth = trees(gap=9)
    assert finished(bf.review(frame, seed=0), truth).selected.sum() == 300
    outcome = finished(bf.review(frame, seed=0), truth.mask(np.arange(400) % 3 == 0))
    assert outcome.checked.sum() == 100 and not outcome.selected.any()
    assert set(outcome.classes[outcome.reasons == "not judged"]) == {None}


def test_a_class_that_turns_up_late_is_named_and_given_to_no_row():
    frame, truth = trees(gap=9)
    review = bf.review(frame, seed=0)
    while len(rows := review.ask()) < 50:
        review.tell(truth[rows])
    review.tell(truth[rows].to_dict() | {rows[0]: "alder"})
    outcome = review.outcome()
    assert "review-late-class" in codes(outcome)
    assert (outcome.classes == truth)[outcome.selected].sum() == 300


def test_known_rows_teach_and_cost_nothing():
    frame, truth = trees()
    known = truth[frame["x"].abs().nlargest(120).index.union(frame["x"].nsmallest(5).index)]
    review = bf.review(frame, 60, known=known, seed=0)
    assert len(rows := review.ask()) == 60 and not set(rows) & set(known.index)
    outcome = finished(review, truth)
    assert outcome.checked.sum() == 60 + len(known) and "classify-not-random" not in codes(outcome)


@pytest.mark.parametrize("per_class", [False, True])
def test_a_budget_that_cannot_reach_alpha_is_refused_with_the_least_that_can(per_class):
    (frame, truth), least = trees(gap=12), 40 if per_class else 21
    with pytest.raises(ValueError, match=f"least that can is {least},"):
        bf.review(frame, least - 1, per_class=per_class)
    review = bf.review(frame, least, per_class=per_class, seed=0)
    assert "does not allow a review to stop early" in repr(review)
    assert finished(review, truth).selected.any()


def test_bad_calls_are_refused_and_change_nothing():
    frame, truth = trees()
    review = bf.review(frame, seed=0)
    rows = review.ask()
    with pytest.raises(bf.DataError, match="was not asked"):
        review.tell(truth[[rows[0], truth.index.difference(rows)[0]]])
    with pytest.raises(bf.DataError, match="the data lack"):
        review.tell({"no tree": "ash"})
    with pytest.raises(bf.DataError, match="more than one answer"):
        review.tell(pd.Series(["ash", "birch"], rows[:1] * 2))
    with pytest.raises(ValueError, match="not done"):
        review.outcome()
    assert review.ask() == rows
    with pytest.raises(bf.DataError, match="distinct names"):
        bf.review(frame.set_axis([0] * 400))
    with pytest.raises(bf.DataError, match="check them all"):
        bf.review(frame, 400)


def test_one_class_alone_and_equal_rows_are_no_obstacle():
    frame = pd.DataFrame({"a": list("xy") * 100, "b": list("uuvv") * 50})
    outcome = finished(bf.review(frame, 40, seed=0), ["ash"] * 200)
    assert outcome.classes.tolist() == ["ash"] * 200


class Nearest(ClassifierMixin, BaseEstimator):
    """It overfits badly, so any leak of a class would show."""

    def fit(self, X, y):
        self.x_, (self.classes_, self.y_) = np.asarray(X)[:, 0], np.unique(y, return_inverse=True)
        return self

    def predict_proba(self, X):
        votes = (
            30.0 ** -np.abs(np.asarray(X)[:, :1] - self.x_) @ np.eye(len(self.classes_))[self.y_]
        )
        return (votes + 1e-9) / (votes + 1e-9).sum(axis=1, keepdims=True)


def enumerated_fmr(classes, alpha, per_class, budget, leak=False):
    """The exact FMR, overall or in the worst class, over every draw of the calibrating rows."""
    size, classes = len(classes), np.array(classes)
    known = {0: classes[0], size - 1: classes[-1]}
    begun = bf.review(
        np.arange(size * 1.0), budget, alpha, per_class, known, 0, classifier=Nearest()
    )
    task = begun.inquiry.present_task()
    aim, order, shares = task.aimed(budget), task.data.fitted, []
    groups = aim.memberships.argmax(axis=0) * per_class
    pools = [np.flatnonzero(aim.candidates & (groups == g)) for g in np.unique(groups)]
    draws = (combinations(own, np.isin(own, aim.calibrating).sum()) for own in pools)
    for drawn in (np.concatenate(each) for each in product(*draws)):
        answers = task.codes.copy()
        answers[order[drawn]] = classes[order[drawn]]
        own = replace(aim, calibrating=drawn)
        if leak:
            taught = task.answered(answers, (), None).classifier
            own = replace(own, classifier=taught, memberships=taught.ensemble.mean(task._viewed))
        rows = task.answered(answers, (), own).label()
        given = rows.memberships.argmax(axis=0)
        each = [rows.selected & (given == c) for c in (0, 1)] if per_class else [rows.selected]
        shares.append([(given != classes)[one].sum() / max(one.sum(), 1) for one in each])
    return np.mean(shares, axis=0).max()


@pytest.mark.parametrize(
    ("classes", "per_class", "budget"),
    [
        ([0, 1, 0, 1, 0, 1, 0, 1], False, 3),
        ([0, 0, 0, 1, 1, 0, 1, 1], False, 3),
        ([0, 0, 1, 0, 0, 1, 1, 0, 1, 1], True, 4),
    ],
)
def test_the_bound_holds_over_every_draw_and_fails_if_the_draw_teaches_the_proposals(
    classes, per_class, budget
):
    assert 0 < enumerated_fmr(classes, 0.34, per_class, budget) <= 0.34
    if classes[1] == 1:
        assert enumerated_fmr(classes, 0.34, per_class, budget, leak=True) > 0.34


def test_the_ranking_cannot_tell_a_wrong_calibrating_row_from_an_unchecked_one(monkeypatch):
    frame, truth = trees(gap=2)
    review, seen = bf.review(frame, alpha=0.1, seed=0), []
    finished(review, truth)
    learnt, task = guided.GuidedTask._learnt, review.inquiry.present_task()
    monkeypatch.setattr(guided.GuidedTask, "_learnt", lambda t, c: seen.append(c) or learnt(t, c))
    task.label()
    drawn = task.aim.calibrating
    right = task.proposed_codes[task.aim.memberships.argmax(axis=0)] == task._known
    assert not right[drawn].all() and np.array_equal(seen[0][drawn] >= 0, right[drawn])


def test_one_seed_does_not_draw_the_same_ranks_from_every_table():
    ranks = []
    for seed in range(2):
        frame, truth = trees(seed)
        ends = frame["x"].sort_values().index[[0, -1]]
        task = bf.review(frame, 30, known=truth[ends], seed=0).inquiry.present_task()
        ranks.append(task._draws("calibrating").random())
    assert ranks[0] != ranks[1]


def survey(seed=0):
    frame, truth = trees(seed)
    frame["bark"] = np.where((truth == "ash") ^ (np.arange(400) % 9 == 0), "grey", "white")
    return frame.mask((np.arange(400) == 399)[:, None] & [False, True, False]), truth


@pytest.mark.parametrize(
    "classifier",
    [
        LogisticRegression(),
        RandomForestClassifier(5),
        make_pipeline(
            make_column_transformer((OneHotEncoder(), ["bark"]), ("passthrough", ["x"])),
            LogisticRegression(),
        ),
    ],
    ids=["linear", "forest", "pipeline"],
)
def test_any_classifier_serves_and_a_file_asks_for_it_again(classifier, tmp_path):
    (frame, truth), new = survey(), survey(1)[0]
    guided_outcome = finished(bf.review(frame, seed=0, classifier=classifier), truth)
    for outcome in guided_outcome, bf.classify(frame, truth[:100], seed=0, classifier=classifier):
        assert outcome.selected.sum() > 200 and share_wrong(outcome, truth) < 0.12
        outcome.save(path := tmp_path / "own.nc")
        assert repr(bf.load(path)) == repr(outcome)
        with pytest.raises(ValueError, match="model=classifier"):
            bf.load(path).predict(new)
        bf.load(path).save(path)
        with pytest.raises(ValueError, match="and not with Nearest"):
            bf.load(path, model=Nearest())
        again = bf.load(path, model=classifier).predict(new)
        assert again.to_frame().equals(outcome.predict(new).to_frame())
    outcome.report(tmp_path / "report.html")
    assert not hasattr(classifier, "classes_")


def test_a_classifier_without_probabilities_is_refused():
    with pytest.raises(TypeError, match="predict_proba"):
        bf.review(trees()[0], classifier=LinearSVC())


def test_the_intervals_by_class_cover_and_a_class_far_above_alpha_draws_a_warning():
    covered, warned = [], []
    for seed in range(20):
        frame, truth = trees(seed, (1_800, 200), gap=2.4)
        outcome = bf.classify(frame, truth[:200], 0.08, seed=seed, n_jobs=1)
        wrong = (outcome.classes != truth)[outcome.selected]
        errors, table = wrong.groupby(outcome.classes[outcome.selected]).mean(), outcome.by_class()
        covered += [table["error_low"][c] <= e <= table["error_high"][c] for c, e in errors.items()]
        warned += ["classify-class-error" in codes(outcome)] * bool(errors.max() > 0.2)
    assert np.mean(covered) > 0.9 - 2 * (0.09 / len(covered)) ** 0.5
    assert len(warned) >= 5 and np.mean(warned) > 0.5
