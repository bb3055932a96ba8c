"""The background component."""

import numpy as np
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr import study
from bayesfmr.methods.catalogue import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

QUICK = {"seed": 0, "draws": 150, "n_bootstrap": 20, "n_jobs": 1}
MODEL = bf.GaussianMixture(2, noise=True)


def noisy(rows=400, share=0.15, seed=0):
    """Two clusters in a wide uniform haze, and each row's class, which is -1 for noise."""
    rng = np.random.default_rng(seed)
    classes = np.where(rng.random(rows) < share, -1, np.arange(rows) % 2)
    real = rng.normal(size=(rows, 2)) + np.outer(classes, [4, 0])
    return np.where(classes[:, None] < 0, rng.uniform(-20, 20, (rows, 2)), real), classes


@pytest.fixture(scope="module")
def result():
    return bf.cluster(noisy()[0], MODEL, **QUICK)


def test_the_likelihood_is_mclusts_on_the_box_of_the_data():
    data = noisy()[0]
    fit = MODEL.fit(data, "mle", seed=0)
    share = fit.parameters["noise_share"].item()
    laws = map(stats.multivariate_normal, fit.means, fit.covariances)
    clusters = np.transpose([law.pdf(data) for law in laws]) * fit.weights * (1 - share)
    density = clusters.sum(axis=1) + share / np.ptp(data, axis=0).prod()
    assert fit.log_likelihood == pytest.approx(np.log(density).sum())
    np.testing.assert_allclose(fit.memberships(data), clusters / density[:, None], atol=1e-9)
    assert share == pytest.approx(1 - fit.memberships(data).sum(axis=1).mean(), abs=1e-4)


def test_noise_gets_no_label_and_says_why(result):
    frame, classes = result.to_frame(), noisy()[1]
    assert (frame["reason"][classes < 0] == "noise").mean() > 0.9
    assert (frame["cluster"][frame["reason"] == "noise"] == -1).all()
    assert result.selected[classes >= 0].mean() > 0.95
    np.testing.assert_allclose(frame.filter(regex="^probability").sum(axis=1), 1, atol=1e-4)
    np.testing.assert_allclose(result.error_probability, 1 - result.memberships.max(1), atol=1e-4)
    assert not result.warnings
    assert result.predict([[1e4, 0], [0, 0]]).to_frame()["reason"].tolist() == ["noise", ""]


def test_every_method_counts_a_label_on_noise_as_wrong():
    truth = study.MixedColumns(study.Elliptical([[0, 0], [3, 3]]), noise=0.3)
    data = truth.draw(600, np.random.default_rng(0))
    for result in bf.compare(data, MODEL, 0.1, list(METHODS), **QUICK).values():
        verdict = study.judge(result.labels, truth.memberships(data), 0.1)
        assert verdict.labelled > 100, result.method
        assert verdict.fmr < 0.1 + 2 * (0.1 / 300) ** 0.5, result.method


def test_clean_data_lose_little():
    data = noisy(share=0)[0]
    result = bf.cluster(data, MODEL, **QUICK)
    assert result.selected.mean() > 0.9
    assert (result.to_frame()["reason"] == "noise").mean() < 0.02
    assert not result.warnings


def test_it_is_saved_and_loaded(result, tmp_path):
    result.save(tmp_path / "noise.nc")
    loaded, new = bf.load(tmp_path / "noise.nc"), noisy(50, seed=1)[0]
    assert loaded.model == MODEL
    assert loaded.to_frame().equals(result.to_frame())
    np.testing.assert_allclose(loaded.predict(new).memberships, result.predict(new).memberships)


def test_it_needs_a_family_that_has_it():
    with pytest.raises(ValueError, match="noise needs the family gaussian or"):
        bf.choose(noisy()[0] > 0, family="categorical", noise=True)
    with pytest.raises(TypeError, match="True or False"):
        bf.GaussianMixture(2, noise=0.1)


@pytest.mark.parametrize(("columns", "far", "pca"), [(2, 1, None), (4, 3, None), (8, 0, 4)])
def test_alpha_holds_with_far_rows_and_with_principal_components(columns, far, pca):
    shares, labelled = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        z, noise = rng.integers(2, size=300), rng.random(300) < 0.2
        data = rng.normal(size=(300, columns)) + 4 * z[:, None] / columns**0.5
        data[noise] = rng.uniform(-5, 7, (noise.sum(), columns))
        data[:far], noise[:far] = rng.normal(22, 1, (far, columns)), True
        given = bf.cluster(data, MODEL, pca=pca, **QUICK).labels
        shares.append(min(((given != own) | noise)[given >= 0].mean() for own in (z, 1 - z)))
        labelled.append(np.mean(given >= 0))
    assert np.mean(shares) < 0.05 + 3 * np.std(shares) / 10**0.5
    assert np.mean(labelled) > 0.5
