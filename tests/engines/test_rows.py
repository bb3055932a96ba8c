"""Row weights and known classes, from a `Dataset` into EM and Gibbs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr.core.arrays import streams
from bayesfmr.core.workers import SERIAL
from bayesfmr.inference.sampling import Sampling
from tests.blocks.cases import cases, table

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
KINDS = cases(only=["gaussian-full-gaps", "student-diag", "estimated-df-gaps", "categorical-gaps"])


def weighted_and_repeated(model, missing):
    data = model.read(table(model, missing, 60, gap=3.0))
    counts = np.random.default_rng(0).choice([0, 1, 2, 5, 60], 60, p=[0.1, 0.3, 0.3, 0.25, 0.05])
    repeated = data.take(np.repeat(np.arange(60), counts))
    return model.engine(replace(data, weights=1.0 * counts), False), model.engine(repeated, False)


@pytest.mark.parametrize(("model", "missing"), KINDS)
@pytest.mark.parametrize("use_prior", [False, True])
def test_em_on_weights_is_em_on_repeated_rows(model, missing, use_prior):
    found, one_table = [], np.zeros(1, int)
    for engine in weighted_and_repeated(model, missing):
        labels = (np.nan_to_num(engine.x[:2]).sum(axis=0) > 0.5).astype(np.int16)
        theta = engine.start(engine.x[None], one_table, labels[None], use_prior)
        for _ in range(5):
            theta, objective = engine.em_step(engine.x[None], one_table, theta, use_prior)
        named = [values.ravel() for _, values in engine.summaries(theta).values()]
        found.append(np.concatenate([objective + engine.log_jacobian, *named]))
    np.testing.assert_allclose(*found, rtol=1e-4)  # repeats look like rounding, which sets a floor


@pytest.mark.parametrize(("model", "missing"), KINDS)
def test_a_gibbs_sweep_on_weights_has_the_law_of_one_on_repeated_rows(model, missing):
    engine, repeated = weighted_and_repeated(model, missing)
    start = engine.template.copy()
    engine.gibbs(repeated.x, start, streams(0, "start", 1), 1, 30)
    moved = np.tile(start, (2, 3000, 1))
    for seed, (x, thetas) in enumerate(zip((engine.x, repeated.x), moved, strict=True)):
        for theta, stream in zip(thetas, streams(seed, "sweeps", 3000)[:, None], strict=True):
            engine.gibbs(x, theta, stream, 1, 1)
    varied = moved.std(axis=(0, 1)) > 1e-9
    p_values = stats.ks_2samp(*moved[:, :, varied], method="asymp").pvalue
    assert p_values.min() > 1e-4 / varied.sum()  # Bonferroni


def fitted(model, data, allowed, estimate):
    dataset = replace(model.read(data), allowed=allowed)
    return model.fit_table(dataset, bf.EM(estimate), None, True, 0, SERIAL)


def test_with_every_class_known_em_gives_the_classes_own_moments(two_clusters):
    data, classes = two_clusters(gap=0.5)
    classes = 1 - classes  # the lighter class comes first, and must stay there
    fit = fitted(bf.GaussianMixture(2), data, np.eye(2, dtype=bool)[classes], "mle")
    for q in 0, 1:
        rows = data[classes == q]
        assert fit.weights[q] == pytest.approx(len(rows) / len(data))
        np.testing.assert_allclose(fit.means[q], rows.mean(axis=0))
        np.testing.assert_allclose(fit.covariances[q], np.cov(rows.T, ddof=0))


def test_with_every_class_known_gibbs_draws_from_the_conjugate_posterior():
    rng = np.random.default_rng(0)
    classes, items = (np.arange(30) < 20).astype(int), rng.random((30, 3)) < 0.5
    prior = bf.CategoricalPrior(similar=1, balance=3, pooling=4, pooling_sd=1e-6)
    fit = fitted(bf.CategoricalMixture(2, prior), items, np.eye(2, dtype=bool)[classes], "map")
    draws = Sampling(draws=500).run(fit, 0, SERIAL).dataset
    rate, hits = (items[:, 0].sum() + 0.5) / 31, items[classes == 0, 0].sum()
    answers = stats.beta(4 * rate + hits, 4 * (1 - rate) + 10 - hits)
    chances = draws["probabilities"].sel(cluster=0, item_level="0=True")
    for drawn, law in (draws["weights"][..., 0], stats.beta(3 + 10, 3 + 20)), (chances, answers):
        assert stats.kstest(drawn.to_numpy().ravel(), law.cdf).pvalue > 1e-4


def test_a_few_known_classes_name_the_clusters_and_keep_their_rows(two_clusters):
    data, classes = two_clusters(gap=5.0)
    classes, allowed = 1 - classes, np.ones((200, 2), dtype=bool)
    allowed[:20] = np.eye(2)[classes[:20]]
    fit = fitted(bf.GaussianMixture(2), data, allowed, "map")
    assert np.mean(fit.memberships(data).argmax(axis=1) == classes) > 0.97
    memberships = Sampling().run(fit, 0, SERIAL).memberships(fit.engine.x)
    assert not memberships.T[~allowed[fit.data.fitted]].any()


def test_a_row_that_is_allowed_nowhere_is_refused(two_clusters):
    allowed = np.tile(np.arange(200)[:, None] != 7, 2)
    with pytest.raises(bf.DataError, match="row 7 is allowed in no cluster"):
        fitted(bf.GaussianMixture(2), two_clusters()[0], allowed, "map")
