"""Columns that repeat another, identifiers, and kinds that the fit contradicts."""

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.results.truth import realised_fmr

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
QUICK = {"method": "plugin", "seed": 0, "n_jobs": 1}
COPIES = {
    "flag": lambda age: age > 50,
    "words": lambda age: np.where(age > 50, "older", "younger"),
    "bands": lambda age: pd.cut(age, [0, 40, 50, 60, 200], labels=False),
    "both ends": lambda age: abs(age - 50) > 10,
    "logarithm": np.log,
}


def table(seed=0):
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=400)
    frame = pd.DataFrame(rng.normal(3.0 * z, size=(2, 400)).T, columns=["a", "b"])
    return frame.assign(age=rng.normal(50, 10, 400)), z


def messages(outcome):
    return {warning.code: warning.message for warning in outcome.warnings}


@pytest.mark.parametrize("name", COPIES)
def test_a_derived_column_is_left_out_by_name(name):
    frame, z = table()
    result = bf.cluster(frame.assign(copy=COPIES[name](frame["age"])), 2, **QUICK)
    assert "'copy' (from 'age')" in messages(result)["derived-column"]
    assert realised_fmr(result.labels, z)[1] < 0.05


def test_a_column_that_only_goes_with_the_clusters_stays():
    for seed in range(20):
        frame, z = table(seed)
        fit = bf.MixedMixture(2).fit(frame.assign(sign=z), seed=0, em=bf.EM(starts=1))
        assert "derived-column" not in messages(fit)


def test_a_table_in_long_form_is_named_as_one():
    frame = table()[0].assign(subject_id=np.arange(400) // 4)
    assert "'subject_id' repeats" in messages(bf.cluster(frame, 2, **QUICK))["repeated-identifier"]


def test_a_unit_of_any_name_is_found_by_its_occasions():
    frame, each = table()[0], np.arange(400)
    long = frame.assign(Chick=each // 8, Time=each % 8 * 2).sample(frac=0.9, random_state=0)
    assert "'Chick' repeats" in messages(bf.cluster(long, 2, **QUICK))["repeated-identifier"]
    unrelated = long.assign(Time=np.random.default_rng(0).permutation(long["Time"]))
    assert "repeated-identifier" not in messages(bf.cluster(unrelated, 2, **QUICK))


def test_nominal_codes_that_pass_for_ratings_are_named():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=600)
    chances = np.array([[0.4, 0.05, 0.1, 0.05, 0.4], [0.05, 0.4, 0.1, 0.4, 0.05]]).cumsum(axis=1)
    frame = pd.DataFrame({q: 1 + (rng.random((600, 1)) > chances[z]).sum(axis=1) for q in "pqrs"})
    assert "column-kind" in messages(bf.cluster(frame, bf.MixedMixture(2), **QUICK))
    ratings = pd.DataFrame({q: 1 + rng.binomial(4, 0.25 + 0.5 * z) for q in "pqrs"})
    assert "column-kind" not in messages(bf.cluster(ratings, bf.MixedMixture(2), **QUICK))


def test_a_top_coded_count_is_a_rating():
    visits = np.random.default_rng(0).poisson(7, 400).clip(max=9)
    fit = bf.MixedMixture(2).fit(table()[0].assign(visits=visits), seed=0)
    assert fit.column_kinds["visits"] == "ordinal"


@pytest.mark.parametrize("spellings", [("B", "b"), ("Oak", "oak")])
@pytest.mark.parametrize("apart", [True, False])
def test_the_measurements_say_whether_two_spellings_are_one_class(spellings, apart):
    rng, which = np.random.default_rng(0), np.arange(300) % 3
    data = rng.normal(size=(300, 2)) + np.array([[0, 0], [5 * apart, 0], [0, 6]])[which]
    known = pd.Series(np.array([*spellings, "elm"])[which]).where(rng.random(300) < 0.4)
    outcome = bf.classify(data, known, seed=0)
    assert len(outcome.class_names) == 2 + apart
    assert ("similar-levels" if apart else "merged-levels") in messages(outcome)


def test_a_column_of_the_classifier_may_be_called_n():
    frame, z = table()
    y = np.where(np.arange(400) % 3, -1, z)
    named = bf.FMRClassifier(random_state=0).fit(frame.rename(columns={"age": "n"}), y)
    assert named.selected_.sum() == bf.FMRClassifier(random_state=0).fit(frame, y).selected_.sum()
