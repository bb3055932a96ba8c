"""`classify` as users call it."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.datasets import make_moons

import bayesfmr as bf
from bayesfmr.cli import main
from bayesfmr.methods.classify import classifiers, guarantees
from bayesfmr.selection import adaptive

GUARANTEES = ["cross-fit", "exact", "model"]
NAMES = np.array(["ash", "birch", "cedar"], dtype=object)
quiet = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


def blobs(seed, sizes=(200, 200), centres=((0, 0), (3, 0), (0, 7))):
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return np.array(centres)[classes] + rng.normal(size=(len(classes), 2)), NAMES[classes]


def checked(truth, count, seed=0, among=None):
    rows = np.arange(len(truth)) if among is None else np.flatnonzero(among)
    known = np.full(len(truth), None, dtype=object)
    rows = np.random.default_rng([seed, 1]).choice(rows, count, replace=False)
    known[rows] = truth[rows]
    return known


def share_wrong(outcome, truth):
    return (outcome.classes != truth)[outcome.selected].sum() / max(outcome.selected.sum(), 1)


def codes(outcome):
    return [warning.code for warning in outcome.warnings]


@pytest.fixture(scope="module", params=GUARANTEES)
def case(request):
    data, truth = blobs(0)
    frame = pd.DataFrame(data, columns=["x", "y"], index=[f"r{i}" for i in range(400)])
    known = checked(truth, 100)
    return frame, known, bf.classify(frame, known, guarantee=request.param, seed=0)


def test_the_outcome_keeps_checked_classes_and_names_its_promise(case):
    frame, known, outcome = case
    table, given = outcome.to_frame(), pd.notna(known)
    assert np.array_equal(outcome.checked, given)
    assert np.array_equal(outcome.classes[given], known[given])
    assert np.array_equal(pd.notna(outcome.classes), outcome.selected ^ given)
    assert np.array_equal(table["reason"] == "", outcome.selected)
    assert table.index.equals(frame.index)
    best = table.filter(like="probability_").idxmax(axis=1).str.removeprefix("probability_")
    assert (best == table["class"])[outcome.selected | given].all()
    assert outcome.selected.sum() > 200
    assert outcome.warnings == []
    assert f"Guarantee: {outcome.guarantee}." in repr(outcome)


def test_memberships_are_near_the_true_ones(case):
    frame, _, outcome = case
    true = softmax(np.c_[np.zeros(400), 3 * frame["x"] - 4.5], axis=1)
    assert np.abs(outcome.memberships - true)[~outcome.checked].mean() < 0.04


def test_the_order_of_rows_and_columns_changes_nothing(case):
    frame, known, outcome = case
    known = pd.Series(known, index=frame.index).dropna().to_dict()
    again = bf.classify(frame.iloc[::-1, ::-1], known, guarantee=outcome.guarantee, seed=0)
    assert np.array_equal(again.classes[::-1], outcome.classes)


def test_a_saved_outcome_comes_back_and_predicts_alike(case, tmp_path):
    outcome, new = case[2], blobs(1, (40, 40))[0]
    batch = outcome.predict(new)
    for own in outcome, batch:
        own.save(tmp_path / "saved.nc")
        loaded = bf.load(tmp_path / "saved.nc")
        pd.testing.assert_frame_equal(loaded.to_frame(), own.to_frame())
        assert repr(loaded) == repr(own)
        assert ("same source" in loaded.promise) == (own is batch)
    pd.testing.assert_frame_equal(loaded.predict(new).to_frame(), batch.to_frame())


def test_a_kept_file_of_format_2_opens():
    import h5netcdf

    path = Path(__file__).parents[2] / "io" / "storage" / "format_2" / "classification.nc"
    with h5netcdf.File(path) as file:
        assert file.attrs["format_version"] == 2
    outcome, (_, truth) = bf.load(path), blobs(0, (40, 40))
    assert (outcome.guarantee, outcome.alpha, outcome.class_names) == ("exact", 0.1, [*NAMES[:2]])
    assert (outcome.checked.sum(), outcome.selected.sum()) == (40, 38)
    assert share_wrong(outcome, truth) < 0.2
    with pytest.warns(bf.FMRWarning, match="classify-fixed-split"):
        assert list(outcome.predict([[-1, 0], [4, 0]]).best_classes) == ["ash", "birch"]


@quiet
@pytest.mark.parametrize("guarantee", GUARANTEES)
def test_alpha_holds_on_the_table_and_on_a_new_batch(guarantee):
    wrong, labelled = [], []
    for seed in range(12):
        (data, truth), (new, new_truth) = (
            blobs(s, centres=((0, 0), (2, 0))) for s in (seed, 99 - seed)
        )
        outcome = bf.classify(data, checked(truth, 120, seed), 0.08, guarantee, seed)
        wrong.append([share_wrong(outcome, truth), share_wrong(outcome.predict(new), new_truth)])
        labelled.append(outcome.selected.sum() / 280)
    # Labelling every row would get 16% wrong.
    assert (np.mean(wrong, axis=0) < 0.08 + 3 * np.std(wrong, axis=0) / 12**0.5).all()
    assert np.mean(labelled) > 0.35


def enumerated_fmr():
    """Over every set of seven checked rows among eight, and every one of them that trains."""
    data, classes = np.arange(8.0)[:, None], np.array([0, 1, 0, 1, 0, 1, 0, 1])
    table, shares = bf.classify(data, [*classes[:7], None], seed=0).table, []
    for rows in combinations(range(8), 7):
        known = np.where(np.isin(np.arange(8), rows), classes, -1)
        task = guarantees.Task(table, known, 0.3, "exact", False, 0)
        for first in np.flatnonzero(known[task.data.fitted] >= 0):
            given = task.screen(known < 0, np.arange(8) == first)
            shares.append((given.memberships.argmax(axis=0) != classes)[given.selected].sum())
    return np.mean(shares)


@quiet
def test_exact_holds_over_every_set_of_checked_rows(monkeypatch):
    """The classes have nothing to do with the cells, so any leak of a label would show."""
    assert enumerated_fmr() <= 0.3
    monkeypatch.setattr(adaptive, "_drop", lambda errors, *_: (len(errors), True))
    assert enumerated_fmr() > 0.3


@quiet
def test_one_seed_splits_each_set_of_checked_rows_afresh(monkeypatch):
    """The proof needs every checked row to train with the same chance, whatever its rank."""
    trains = []
    monkeypatch.setattr(
        guarantees.Task, "screen", lambda task, _, rows: trains.append(rows[task._known >= 0])
    )
    data, truth = blobs(0)
    table = bf.classify(data, checked(truth, 100), seed=0).table
    for seed in range(200):
        known = np.where(pd.notna(checked(truth, 60, seed)), truth == "ash", -1)
        guarantees.Task(table, known, 0.1, "exact", False, 0)._exact(known < 0)
    share = np.mean(trains)
    assert np.abs(np.mean(trains, axis=0) - share).max() < 4 * (share * (1 - share) / 200) ** 0.5


@quiet
def test_exact_fits_never_see_a_wrong_row_that_still_calibrates(monkeypatch):
    """Swapping such a row with a wrong unchecked one must leave every fit as it was."""
    data, truth = blobs(3)
    known, seen, fit = checked(truth, 100), [], guarantees.pool
    spy = lambda views, rows, *rest: seen.append(rows) or fit(views, rows, *rest)  # noqa: E731
    monkeypatch.setattr(guarantees, "pool", spy)
    task = bf.classify(data, known, guarantee="exact", seed=0).task
    training = np.isin(np.arange(400), seen[0].checked)
    hidden = np.setdiff1d(np.flatnonzero(task.codes[task.data.fitted] >= 0), seen[1].checked)
    first = seen[1]
    proposals = fit(task._tables, seen[0]).ensemble.mean(task._viewed).argmax(axis=0)
    classes = (truth == "birch")[task.data.fitted]
    stand_in = np.flatnonzero(
        (seen[0].names[proposals] != classes) & (task.codes[task.data.fitted] < 0)
    )
    swapped = task.codes.copy()
    swapped[task.data.fitted[hidden[0]]] = -1
    swapped[task.data.fitted[stand_in[0]]] = classes[stand_in[0]]
    seen.clear()
    guarantees.Task(task.table, swapped, 0.05, "exact", False, 0).screen(swapped < 0, training)
    assert all(map(np.array_equal, vars(first).values(), vars(seen[1]).values()))


def test_checked_rows_do_not_pad_the_budget_of_the_model_rule():
    data, truth = blobs(0)
    outcome = bf.classify(data, checked(truth, 200), 0.02, "model", seed=0)
    assert 0.017 < outcome.error_probability[outcome.selected].mean() <= 0.02


@quiet
def test_per_class_protects_a_small_class():
    wrong = {False: [], True: []}
    for seed in range(10):
        data, truth = blobs(seed, (800, 200), ((0, 0), (2.5, 0)))
        for per_class, own in wrong.items():
            outcome = bf.classify(
                data, checked(truth, 400, seed), 0.08, seed=0, per_class=per_class
            )
            given = outcome.selected & (outcome.classes == "birch")
            own.append((truth != "birch")[given].sum() / max(given.sum(), 1))
    assert np.mean(wrong[True]) < 0.08 + 3 * np.std(wrong[True]) / 10**0.5 < np.mean(wrong[False])


def test_a_class_may_have_several_components():
    data, truth = make_moons(600, noise=0.08, random_state=0)
    outcome = bf.classify(data, checked(truth, 120), seed=0)
    assert (outcome.best_classes == truth).mean() > 0.97  # one component each gets 0.88
    assert outcome.members().iloc[0]["components"] > 2


@pytest.mark.parametrize("guarantee", GUARANTEES)
@pytest.mark.parametrize("size", [12, 150])
@quiet
def test_a_class_that_nobody_checked_gets_no_labels(guarantee, size):
    data, truth = blobs(0, (250, 250, size))
    outcome = bf.classify(data, checked(truth, 100, among=truth != "cedar"), 0.05, guarantee, 0)
    assert "classify-unseen-class" in codes(outcome)
    assert not outcome.selected[truth == "cedar"].any()
    assert outcome.selected[(truth != "cedar") & ~outcome.checked].mean() > 0.5


@pytest.mark.filterwarnings(r"ignore:\[drift")
def test_a_new_class_or_a_stray_row_in_a_batch_gets_no_label(case):
    new, truth = blobs(1, (80, 80, 40))
    new[0], new[1] = [-40, -40], np.nan
    with pytest.warns(bf.FMRWarning, match="classify-(unseen-class|outliers)"):
        batch = case[2].predict(new)
    assert not batch.selected[truth == "cedar"].any()
    assert not batch.selected[:2].any()
    assert batch.reasons[1] == "no data"


@pytest.mark.parametrize("columns", [["a", "b", "c"], ["x", "a", "b", "c"], ["x", "y"]])
def test_every_kind_of_column_counts_with_missing_cells(columns):
    rng, (data, truth) = np.random.default_rng(0), blobs(0)
    frame = pd.DataFrame(data, columns=["x", "y"])
    frame["x"] = frame["x"].mask(rng.random(400) < 0.05, -99)
    for name in "abc":
        says = (truth == "ash") ^ (rng.random(400) < 0.1)
        frame[name] = pd.Series(np.where(says, "yes", "no")).mask(rng.random(400) < 0.1)
    outcome = bf.classify(frame[columns], checked(truth, 100), seed=0, missing=-99)
    least = {3: 0.92, 4: 0.97, 2: 0.88}[len(columns)]
    assert (outcome.best_classes == truth)[~outcome.checked].mean() > least
    again = outcome.predict(frame[columns[::-1]])
    assert np.allclose(again.memberships[~outcome.checked], outcome.memberships[~outcome.checked])


@quiet
def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=90)
    outcome = bf.classify(rng.normal(size=(90, 120)) + truth[:, None], checked(truth, 40), seed=0)
    assert outcome.selected.sum() > 45
    assert share_wrong(outcome, truth) == 0


def test_doubtful_checked_rows_each_get_their_message():
    data, truth = blobs(0, (800, 150))
    rare = checked(truth, 100)
    rare[np.flatnonzero(pd.notna(rare))[0]] = "oak"
    balanced = checked(truth, 50, among=truth == "ash")
    balanced[np.flatnonzero(truth == "birch")[::3]] = "birch"
    clear = checked(truth, 100, among=np.abs(data[:, 0] - 2) > 2)
    shuffled = checked(np.random.default_rng(0).permutation(NAMES[np.arange(950) % 2]), 100)
    for known, code in [
        (checked(truth, 15), "too-few"),
        (rare, "rare-class"),
        (balanced, "not-random"),
        (clear, "not-random"),
        (shuffled, "no-labels"),
    ]:
        with pytest.warns(bf.FMRWarning) as caught:
            bf.classify(data, known, seed=0)
        assert any(f"[classify-{code}]" in str(warning.message) for warning in caught)
    assert bf.classify(data, balanced, guarantee="model", seed=0).warnings == []


@quiet
def test_the_model_guarantee_warns_when_checked_rows_contradict_it():
    data, truth = blobs(0, (300, 300), ((0, 0), (8, 0)))
    flipped = np.where(np.arange(600) % 8 == 0, np.where(truth == "ash", "birch", "ash"), truth)
    outcome = bf.classify(data, checked(flipped, 60), 0.02, "model", seed=0)
    assert codes(outcome) == ["classify-misfit", "classify-class-error"]


def test_unusable_input_is_refused_by_name():
    data, truth = blobs(0)
    known = checked(truth, 50)
    with pytest.raises(bf.DataError, match="the one class 'ash'"):
        bf.classify(data, checked(truth, 30, among=truth == "ash"))
    with pytest.raises(bf.DataError, match="none is left to label"):
        bf.classify(data, truth)
    with pytest.raises(bf.DataError, match="'tree' is filled in on the checked rows alone"):
        bf.classify(pd.DataFrame(data).assign(tree=known), known)
    with pytest.raises(bf.DataError, match="different classes"):
        bf.classify(data, checked(np.arange(400), 300))
    with pytest.raises(ValueError, match="guarantee must be"):
        bf.classify(data, known, guarantee="sure")


@quiet
def test_the_forecast_foretells_the_share_before_any_row_is_checked():
    data, truth = blobs(0, (500, 500), ((0, 0), (2.6, 0)))
    curve = bf.cluster(data, 2, method="bayes", seed=0).forecast([10, 150])["share_labelled"]
    outcomes = [bf.classify(data, checked(truth, 150, seed), seed=0) for seed in range(10)]
    shares = [outcome.selected.sum() / 850 for outcome in outcomes]
    pilots = [outcome.forecast([150])["share_labelled"].item() for outcome in outcomes]
    assert curve[10] == 0
    for foretold in curve[150], np.mean(pilots):
        assert foretold == pytest.approx(np.mean(shares), abs=4 * np.std(shares) / 10**0.5)


@quiet
def test_an_audit_that_labels_little_points_here():
    data, _ = blobs(0, centres=((0, 0), (6, 0)))
    known = checked(data[:, 1] > 0, 100)  # the classes cut across the clusters
    assert "classify" in repr(bf.cluster(data, 2, method="plugin", seed=0).audit(known))
    assert bf.classify(data, known, seed=0).selected.sum() > 250


def test_the_command_writes_what_the_library_gives(tmp_path, capsys):
    data, truth = blobs(0)
    frame = pd.DataFrame(data, columns=["x", "y"]).assign(site=[*"<b"] * 200)
    known, path = checked(truth, 100), tmp_path / "trees.csv"
    frame.assign(tree=known, truth=truth).to_csv(path, index=False)
    files = {flag: tmp_path / name for flag, name in FILES.items()}
    options = ["--known", "tree", "--truth", "truth", "--family", "mixed", "--seed", "0", "--json"]
    assert main(["classify", str(path), *options, *(f"{k}={v}" for k, v in files.items())]) == 0
    record, expected = json.loads(capsys.readouterr().out), bf.classify(frame, known, seed=0)
    assert (record["columns"], record["labelled"]) == (["x", "y", "site"], expected.selected.sum())
    assert record["realised_fmr"] == pytest.approx(share_wrong(expected, truth))
    assert list(pd.read_csv(files["--out"])["class"].fillna("")) == [
        c or "" for c in expected.classes
    ]
    assert expected.promise in files["--report"].read_text(encoding="utf-8")
    assert bf.load(files["--save"]).selected.sum() == record["labelled"]

    assert main(["classify", str(path), "--known", "tree", "--guarantee", "exact"]) == 0
    printed = capsys.readouterr()
    assert "This is proved" in " ".join(printed.out.split())
    assert "--family mixed would also use 'site'" in printed.err
    assert main(["classify", str(path), "--known", "truth"]) == 2


FILES = {"--out": "out.csv", "--report": "report.html", "--save": "saved.nc"}


def test_the_plot_draws_each_class_and_rings_the_checked_rows(case):
    from matplotlib.figure import Figure

    outcome, ax = case[2], Figure().add_subplot()
    outcome.plot(ax=ax)
    sizes = [len(points.get_offsets()) for points in ax.collections]
    assert sizes[:2] == [(outcome.classes == name).sum() for name in ("birch", "ash")]
    assert sizes[-1] == 100


def test_one_newton_step_gives_the_pool_weights_of_a_refit_without_the_row():
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=80)
    logs = np.log(softmax(2 * np.eye(3)[classes].T + 2 * rng.normal(size=(4, 3, 80)), axis=1))
    weights = classifiers._pool_weights(logs, classes)
    refits = np.array(
        [classifiers._pool_weights(np.delete(logs, i, 2), np.delete(classes, i)) for i in range(80)]
    )
    steps = classifiers._weights_without_each_row(logs, classes, weights)
    assert np.abs(steps - refits).mean() < 0.15 * np.abs(weights - refits).mean()
