"""The robust method where items are related within a class."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import bayesfmr as bf
from bayesfmr.methods.robust.designs import Design
from bayesfmr.methods.robust.members import Sample
from bayesfmr.methods.robust.weighing import discount
from bayesfmr.results.truth import realised_fmr

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
QUICK = {"seed": 0, "n_jobs": 1, "em": bf.EM(starts=4)}


def answers(rows, shared, gap):
    """Twelve yes-or-no items. A row's own leaning makes up the `shared` part of their variance."""
    rng = np.random.default_rng(0)
    classes = (rng.random(rows) < 0.5).astype(int)
    leaning = shared**0.5 * rng.normal(size=(rows, 1)) + gap * (classes[:, None] - 0.5)
    yes = leaning + (1 - shared) ** 0.5 * rng.normal(size=(rows, 12)) > 0
    return pd.DataFrame(np.where(yes, "yes", "no")).add_prefix("item_"), classes


def divisor(frame):
    fit = bf.CategoricalMixture(2).fit(frame, seed=0, em=bf.EM(starts=4))
    sample, named = Sample(fit), Design("named", fit.model)
    return discount(sample, sample.estimate(named, np.zeros(1, np.uint64)))


def test_independent_items_keep_their_evidence_and_copies_do_not():
    frame = answers(1500, 0.0, 1.5)[0]
    assert divisor(frame) < 1.25  # a variance ratio from 1,500 rows, to its power, within 3 SE of 1
    slips = np.random.default_rng(1).random(frame.shape) < 0.05  # exact copies are left out
    echoes = frame.mask(slips, frame.replace({"yes": "no", "no": "yes"}))
    assert divisor(frame.join(echoes.add_suffix("_again"))) > 2  # the ratio is about 1.75


def test_it_holds_on_related_items_where_bayes_does_not(tmp_path):
    frame, classes = answers(800, 0.2, 1.2)
    both = bf.compare(frame, bf.CategoricalMixture(2), 0.1, ["bayes", "robust"], **QUICK)
    holds = {
        name: realised_fmr(own.labels, classes)[0] <= binom.ppf(0.95, own.selected.sum(), 0.1)
        for name, own in both.items()
    }
    assert holds == {"bayes": False, "robust": True}
    robust = both["robust"]
    assert robust.selected.mean() > 0.5
    assert "evidence was divided" in robust.verdict
    with pytest.warns(bf.FMRWarning, match="outcome-overcorrected"):
        corrected = np.ptp(robust.outcomes(classes)["estimate"])
    assert np.ptp(pd.Series(classes).groupby(robust.best_labels).mean()) < corrected <= 1
    draws = np.concatenate(list(robust.rows.draws(np.arange(800))))
    np.testing.assert_allclose(draws.mean(axis=0).T, robust.memberships, atol=0.02)
    robust.save(tmp_path / "items.nc")
    again = bf.load(tmp_path / "items.nc").predict(frame[:50])
    np.testing.assert_allclose(again.memberships, robust.memberships[:50], atol=1e-6)


def test_measurements_beside_a_name_get_the_members_of_measurements(bare, skewed, tmp_path):
    frame = skewed()[0].assign(name=[f"cell {k}" for k in range(400)])
    result = bf.cluster(frame, 2, seed=0)
    assert (result.model, result.method) == (bf.MixedMixture(2), "robust")
    assert set(result.members()["kind"]) == set(bare.members()["kind"])
    np.testing.assert_allclose(result.memberships, bare.memberships, atol=0.1)
    result.save(tmp_path / "named.nc")
    again = bf.load(tmp_path / "named.nc").predict(frame)
    np.testing.assert_allclose(again.memberships, result.memberships, atol=1e-6)
