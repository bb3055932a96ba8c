from dataclasses import fields

import numpy as np
import pytest

import bayesfmr as bf


def test_the_prior_matters_on_few_weak_rows_and_not_on_clear_ones(two_clusters):
    weak, clear = (
        bf.cluster(data, bf.GaussianMixture(2, "diag"), 0.1, seed=0, draws=200, checks=False)
        for data in (two_clusters(60, gap=2.5, columns=1)[0], two_clusters(300, gap=5.0)[0])
    )
    table = weak.prior_sensitivity()
    assert table.loc["as fitted", "fmr_of_these_labels"] == pytest.approx(weak.estimated_fmr)
    assert table.loc["as fitted", ["gained", "lost", "relabelled"]].sum() == 0
    assert table.loc["closer means", "fmr_of_these_labels"] > weak.estimated_fmr
    assert np.ptp(table["share_labelled"]) > 0.1
    assert np.ptp(clear.prior_sensitivity()["fmr_of_these_labels"]) < 0.003


def test_a_prior_of_the_users_own_gives_what_a_fresh_run_gives(two_clusters):
    data, prior = two_clusters(gap=3.0)[0], bf.Prior(similar=1, balance=4, repulsion=0)
    table = bf.cluster(data, 2, seed=0, checks=False).prior_sensitivity({"mine": prior})
    fresh = bf.cluster(data, bf.GaussianMixture(2, prior=prior), seed=0, checks=False)
    assert table.loc["mine", "share_labelled"] == pytest.approx(fresh.selected.mean(), abs=0.03)


def test_a_prior_that_orders_the_clusters_otherwise_relabels_no_row(two_clusters):
    result = bf.cluster(two_clusters(gap=6.0, columns=1)[0], 2, seed=0, checks=False)
    priors = {str(means): bf.Prior(means=means, means_sd=1) for means in ([[0], [6]], [[6], [0]])}
    table = result.prior_sensitivity(priors)
    assert (table["relabelled"] == 0).all() and (table["fmr_of_these_labels"] < 0.02).all()


@pytest.mark.parametrize("field", [field.name for field in fields(bf.Prior)])
def test_a_bad_prior_is_named(field):
    with pytest.raises(ValueError, match=field):
        bf.Prior(**{field: -1})
