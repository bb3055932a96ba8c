import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf

NAMES = np.array(["ant", "bee", "cat"], dtype=object)
quiet = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


def plugin(values, clusters):
    return bf.cluster(values, clusters, 0.1, "plugin", seed=0, checks=False, n_jobs=1)


def reveal(truth, rows):
    known = np.full(len(truth), None)
    known[rows] = truth[rows]
    return known


def codes(audit):
    return [diagnostic.code for diagnostic in audit.warnings]


@pytest.fixture(scope="module")
def case(two_clusters):
    values, classes = two_clusters(500, gap=3.0)
    return plugin(pd.DataFrame(values).rename(index="r{}".format), 2), NAMES[classes]


@quiet
@pytest.mark.parametrize(
    ("clusters", "classes", "per_class"), [(2, 2, False), (2, 2, True), (3, 2, True), (2, 3, False)]
)
def test_alpha_holds_where_the_model_is_wrong(clusters, classes, per_class):
    rng = np.random.default_rng(0)
    source = rng.integers(clusters, size=600)
    values = rng.standard_normal(600) + 5 * source
    doubtful = np.abs(values - 5 * source) > 1.2  # the class is a toss-up there, unknown to the fit
    truth = NAMES[np.where(doubtful, rng.integers(classes, size=600), source % classes)]
    result, shares, labelled = plugin(values, clusters), [], []
    for repeat in range(200):
        known = reveal(truth, rng.choice(600, 200, replace=False))
        audit = result.audit(known, seed=repeat, per_class=per_class)
        groups = [audit.classes == name for name in NAMES[:2]] if per_class else [True]
        chosen = [audit.selected & group for group in groups]
        shares.append([(audit.classes != truth)[c].sum() / max(c.sum(), 1) for c in chosen])
        labelled.append(audit.selected.sum())
    bound = 0.1 + 2 * np.std(shares, axis=0) / np.sqrt(200)
    assert (np.mean(shares, axis=0) <= bound).all()
    assert np.mean(labelled) > 40


@quiet
def test_it_labels_much_of_wdbc_where_the_model_misses_alpha():
    from sklearn.datasets import load_breast_cancer

    values, truth = load_breast_cancer(return_X_y=True)
    result = bf.cluster(values[:, :10], 2, method="plugin", seed=0, n_jobs=1)
    shares, labelled = [], []
    for repeat in range(400):
        audit = result.audit(reveal(truth, result.rows_to_check(100, seed=repeat)))
        wrong = (audit.classes != truth)[audit.selected]
        shares.append(wrong.sum() / max(len(wrong), 1))
        labelled.append(len(wrong) / 469)
    assert np.mean(shares) <= 0.05 + 2 * np.std(shares) / 20
    assert np.mean(labelled) >= 0.45


def test_the_frame_keeps_row_names_and_gives_reasons(case):
    result, truth = case
    rows = result.rows_to_check(200, seed=1)
    audit = result.at(0.02).audit(reveal(truth, rows))
    frame = audit.to_frame()
    assert list(frame.columns) == ["audit_class", "audit_reason"]
    assert frame.index.equals(result.to_frame().index)
    assert (frame.loc[rows.index, "audit_reason"] == "checked").all()
    assert frame.loc[rows.index, "audit_class"].tolist() == truth[rows].tolist()
    assert set(audit.to_frame().audit_reason) == {"", "checked", "uncertain"}
    assert all(name is None for name in audit.classes[~audit.selected & ~audit.checked])
    assert "0 is ant, 1 is bee" in repr(audit)


def test_known_and_names_come_in_many_forms(case):
    result, truth = case
    rows = result.rows_to_check(100, seed=2)
    known, some = reveal(truth, rows), pd.Series(truth[rows], index=rows.index)
    expected = result.audit(known).classes.tolist()
    blanks = [name or " " for name in known]
    for form in some, some.astype("category"), some.to_dict(), blanks, pd.array(known, "string"):
        assert result.audit(form).classes.tolist() == expected
    for names in ["ant", "bee"], {1: "bee", 0: "ant"}:
        assert result.audit(known, names).classes.tolist() == expected
    half = result.audit(known, {0: "ant"}).to_frame()
    assert set(half.audit_reason[result.best_labels == 1]) == {"checked", "unnamed cluster"}


@pytest.mark.filterwarnings(r"ignore:\[drift")
def test_outliers_and_empty_rows_get_no_class(case, two_clusters):
    values, classes = two_clusters(300, gap=3.5, seed=5)
    result = case[0].predict(np.vstack([values, [3, 1e4], [np.nan, np.nan]]))
    known = reveal(np.r_[classes, 0, 0], np.arange(0, 300, 3))
    assert result.audit(known).to_frame().audit_reason.tolist()[-2:] == ["outlier", "no data"]


@quiet
def test_warnings(case):
    result, truth = case
    random = result.rows_to_check(100, seed=0).positions
    assert "takes at least 9" in result.audit(reveal(truth, random[:8])).warnings[-1].message
    assert "audit-unnamed-cluster" in codes(result.audit(reveal(truth, random[:2])))
    for picked in np.arange(100), np.argsort(result.error_probability)[:100]:
        assert "audit-not-random" in codes(result.audit(reveal(truth, picked)))
    assert codes(result.audit(reveal(truth, random), ["Ant", "Bee"])) == []
    misspelt = result.audit(reveal(truth, random), ["Aunt", "Be"])
    assert codes(misspelt) == ["audit-unseen-name", "audit-no-labels"]


def test_bad_arguments_are_named(case):
    result, truth = case
    for known, cause in (
        (truth[:9], "500 rows"),
        (truth, "every row"),
        ([None] * 500, "no class"),
        ({"nobody": "ant"}, "'nobody'"),
    ):
        with pytest.raises(bf.DataError, match=cause):
            result.audit(known)
    for names in ["ant"], "ab", {2: "ant"}:
        with pytest.raises(ValueError, match="names must"):
            result.audit(reveal(truth, [1]), names)
    with pytest.raises(ValueError, match="share"):
        result.rows_to_check(share=2)
    with pytest.raises(ValueError, match="count"):
        result.rows_to_check(500)


def test_rows_to_check_says_how_many_it_takes(case):
    result = case[0]
    rows = result.rows_to_check(seed=0)
    assert (rows.needed, len(set(rows))) == (19, 59)
    assert "at least 19" in repr(rows)
    assert list(result.rows_to_check(80, seed=0))[:59] == list(rows)
    with pytest.warns(bf.FMRWarning, match="audit-too-few"):
        result.rows_to_check(10)
