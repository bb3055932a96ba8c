"""The order of the rows changes nothing, and every entry point gives one answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesfmr as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
QUICK = {"method": "bayes", "draws": 40, "chains": 2, "checks": False, "n_jobs": 1}
FEW = settings(max_examples=4, deadline=None, derandomize=True, database=None)


def people():
    """The measurements are rounded, so that some rows are equal."""
    rng, second = np.random.default_rng(0), np.arange(200) >= 120
    frame = pd.DataFrame(rng.normal(3.0 * second, size=(2, 200)).T.round(1), columns=["a", "b"])
    return frame.assign(
        id=np.arange(200) * 7 + 1000,
        y=rng.normal(10 + 5.0 * second),
        w=1 + 3 * second + rng.integers(2, size=200),
        truth=np.where(second, "ill", "well"),
        known=lambda own: own["truth"].where(rng.random(200) < 0.5),
    )


PEOPLE = people()


def clustered(data, **options):
    return bf.cluster(data, 2, seed=0, **QUICK | options)


CALLS = {
    "counts": lambda x, own: clustered(x, counts=own("w")).to_frame(),
    "survey_weights": lambda x, own: clustered(x, survey_weights=own("w")).to_frame(),
    "fit": lambda x, own: pd.DataFrame(bf.GaussianMixture(2).fit(x, seed=0, counts=own("w")).means),
    "choose": lambda x, own: bf.choose(x, [2], seed=0, counts=own("w")).table()[["bic"]],
    "predict": lambda x, own: clustered(x).predict(x, survey_weights=own("w")).to_frame(),
    "outcomes": lambda x, own: clustered(x).outcomes(own("y"))[["estimate"]],
    "truth": lambda x, own: (
        bf.compare(x, 2, 0.05, ["plugin"], truth=own("truth"), seed=0)
        .table()
        .drop(columns="seconds", errors="ignore")
    ),
    "audit": lambda x, own: clustered(x).audit(own("known")).to_frame(),
    "classify": lambda x, own: bf.classify(x, own("known"), seed=0).to_frame(),
    "exact": lambda x, own: bf.classify(x, own("known"), guarantee="exact", seed=0).to_frame(),
}


def same(found, expected):
    pd.testing.assert_frame_equal(found.sort_index(), expected.sort_index(), rtol=1e-6)


@pytest.mark.parametrize("name", CALLS)
@FEW
@given(st.integers(0, 2**31), st.sampled_from(["shuffled", "sorted"]))
def test_an_argument_goes_by_row_names(name, seed, how):
    x = PEOPLE[["a", "b"]]
    moved = x.sample(frac=1, random_state=seed)
    moved = moved.sort_values("b") if how == "sorted" else moved
    expected = CALLS[name](x, PEOPLE.get)
    same(CALLS[name](moved, PEOPLE.get), expected)
    same(CALLS[name](x, PEOPLE.loc[moved.index].get), expected)
    same(CALLS[name](moved, lambda own: PEOPLE.loc[moved.index, own].to_numpy()), expected)


@pytest.mark.parametrize("name", ["counts", "survey_weights", "outcomes", "audit", "classify"])
def test_an_identifier_outranks_the_row_names(name):
    x, other = PEOPLE[["id", "a", "b"]], PEOPLE.sample(frac=1, random_state=0, ignore_index=True)
    same(CALLS[name](x, lambda own: other[["id", own]]), CALLS[name](x[["a", "b"]], PEOPLE.get))


def test_the_outcomes_are_those_of_the_classes_after_shuffling():
    found = clustered(PEOPLE[["a", "b"]].sample(frac=1, random_state=0)).outcomes(PEOPLE["y"])
    assert (abs(found["estimate"] - [10, 15]) < 3 * found["standard_error"]).all()


def test_a_name_that_repeats_cannot_mark_a_checked_row():
    stacked = PEOPLE[["a", "b"]].set_axis(np.arange(200) % 100)
    with pytest.raises(bf.DataError, match="repeat"):
        bf.classify(stacked, PEOPLE["truth"][:50].to_dict())


@pytest.mark.parametrize(
    ("own", "library"),
    [
        ({"noise": True}, {"model": bf.GaussianMixture(2, noise=True)}),
        ({"covariance": "tied"}, {"model": bf.GaussianMixture(2, "tied")}),
        ({"family": "student-t", "df": 7}, {"model": bf.StudentTMixture(2, df=7)}),
        ({"family": "mixed", "noise": True}, {"model": bf.MixedMixture(2, noise=True)}),
        *(
            (option, option)
            for option in [
                {"alpha": 0.01},
                {"method": "robust"},
                {"method": "parametric-bootstrap", "n_bootstrap": 9},
                {"confidence": 0.6},
                {"per_cluster": True, "alpha": 0.005},
                {"max_error": 0.1},
                {"missing": [0.1]},
                {"em": bf.EM("mle"), "method": "plugin"},
            ]
        ),
    ],
)
def test_the_clustering_estimator_gives_the_librarys_answer(own, library):
    x = PEOPLE[["a", "b"]]
    fitted = bf.FMRClustering(2, random_state=0, **QUICK | own).fit(x, sample_weight=PEOPLE["w"])
    expected = bf.cluster(x, seed=0, counts=PEOPLE["w"], **{"model": 2} | QUICK | library)
    same(fitted.result_.to_frame(), expected.to_frame())


@pytest.mark.parametrize(
    "option", [{}, {"alpha": 0.2}, {"guarantee": "exact"}, {"per_class": True}, {"missing": [0.1]}]
)
def test_the_classifier_gives_the_librarys_answer(option):
    x, y = PEOPLE[["a", "b"]], PEOPLE["known"].astype(object).fillna(-1)
    fitted = bf.FMRClassifier(random_state=0, **option).fit(x, y.sample(frac=1, random_state=0))
    same(fitted.result_.to_frame(), bf.classify(x, PEOPLE["known"], seed=0, **option).to_frame())
