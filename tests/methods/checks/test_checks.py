import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr.blocks.gaussian import shape
from bayesfmr.methods.checks import run_checks

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
ROOT = Path(__file__).parents[3]
GAUSSIAN = bf.GaussianMixture(2)


def warned(values, model=GAUSSIAN):
    result = bf.cluster(values, model, method="plugin", seed=0, n_jobs=1)
    return {diagnostic.code: diagnostic.message for diagnostic in result.warnings}


def apart(noise, gap=8.0, clusters=2):
    noise = np.array(noise, dtype=float)
    noise[:, 0] += gap * (np.arange(len(noise)) % clusters)
    return noise


def misfit(code, rng):
    """Two clusters with one fault, and the model that has it."""
    noise, model = rng.standard_normal((600, 3)), GAUSSIAN
    match code:
        case "heavy-tails":
            noise /= np.sqrt(rng.chisquare(4, (600, 1)) / 4)
        case "skewed-cluster":
            noise[:, 1] = rng.exponential(size=600)
        case "split-cluster":
            noise[::4, 1] += 5
        case "curved-cluster":
            noise[:, 2] = noise[:, 1] + 0.15 * noise[:, 1] ** 2 + 0.1 * noise[:, 2]
        case "wrong-covariance":
            noise[:, 2] += 1.5 * noise[:, 1]
            model = bf.GaussianMixture(2, "diag")
        case "rows-between":
            noise[:120:2, 0] = rng.uniform(5, 7, 60)
            model = bf.GaussianMixture(2, covariances=np.eye(3))
            return apart(noise, 12.0), model
    return apart(noise, 12.0), model


@pytest.mark.parametrize("missing", [0.0, 0.05])
@pytest.mark.parametrize(
    "code",
    [
        "heavy-tails",
        "skewed-cluster",
        "split-cluster",
        "curved-cluster",
        "wrong-covariance",
        "rows-between",
    ],
)
def test_each_misfit_is_seen(code, missing):
    rng = np.random.default_rng(0)
    values, model = misfit(code, rng)
    values[:, 1:][rng.random((600, 2)) < missing] = np.nan
    assert code in warned(values, model)


def test_a_warning_names_the_column():
    values, _ = misfit("skewed-cluster", np.random.default_rng(0))
    assert "column 'b'" in warned(dict(zip("abc", values.T, strict=True)))["skewed-cluster"]


def test_a_shared_covariance_is_doubted_when_spreads_differ():
    noise = np.random.default_rng(0).standard_normal((400, 2))
    noise[::2] *= 0.3
    assert "wrong-covariance" in warned(apart(noise), bf.GaussianMixture(2, "tied"))


def test_a_slight_misfit_passes_on_many_rows():
    rng = np.random.default_rng(0)
    noise = np.column_stack([rng.standard_t(25, 50_000), rng.gamma(50, size=50_000) / 7])
    assert stats.skewtest(noise[:, 1]).pvalue < 1e-50
    assert not warned(apart(noise, 5.0))


def test_data_from_the_model_seldom_warn():
    cases = runpy.run_path(str(ROOT / "benchmarks" / "false_alarms.py"))["cases"]
    found = cases(np.random.default_rng(100))
    assert np.mean([bool(warned(values, model)) for _, model, values in found]) <= 0.1


@pytest.mark.parametrize("family", [bf.GaussianMixture, bf.StudentTMixture])
@pytest.mark.parametrize("covariance", ["full", "diag", "spherical", "tied", "tied-spherical"])
def test_one_cloud_shows_no_clusters(family, covariance):
    values = np.random.default_rng(0).standard_normal((300, 2))
    assert "no-clusters" in warned(values, family(2, covariance))


def test_faint_clusters_in_many_rows_are_clusters():
    values = apart(np.random.default_rng(0).standard_normal((60_000, 1)), 1.5)
    assert "no-clusters" not in warned(values, bf.GaussianMixture(2, "tied"))


def test_a_cluster_too_many():
    values = apart(np.random.default_rng(0).standard_normal((400, 2)))
    assert "surplus-cluster" in warned(values, bf.GaussianMixture(3))


def test_clusters_with_too_few_rows():
    rng = np.random.default_rng(0)
    assert "few-rows" in warned(apart(rng.standard_normal((30, 12)), 30.0) @ rng.random((12, 12)))
    assert "small-cluster" in warned(np.r_[rng.standard_normal(40), 9.0, 9.5, 10.5])


def test_latent_classes():
    rng, model = np.random.default_rng(0), bf.CategoricalMixture(2)
    items = rng.random((500, 8)) < np.where(np.arange(500) % 2, 0.85, 0.15)[:, None]
    assert not warned(items, model)
    assert "no-clusters" in warned(rng.permuted(items, axis=0), model)
    items[:, 7] = np.where(rng.random(500) < 0.7, items[:, 6], items[:, 7])
    assert "6 and 7" in warned(items, model)["dependent-items"]


def test_rival_modes_that_disagree():
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]).repeat(60, axis=0) * 8.0
    values = corners + np.random.default_rng(0).standard_normal((240, 2))
    assert "rival-modes" in warned(values)
    assert not warned(values, bf.GaussianMixture(4))


def test_checks_ignore_row_order_shifts_and_scales():
    rng = np.random.default_rng(0)
    values, _ = misfit("skewed-cluster", rng)
    first, second = (
        [(c.observed, c.limit) for c in run_checks(GAUSSIAN.fit(table, seed=0, n_jobs=1), 0)]
        for table in (values, rng.permutation(values) * [1e-3, 7, 1e5] + [5, -1e4, 0])
    )
    np.testing.assert_allclose(first, second, rtol=1e-3, atol=1e-4)


def test_statistics_against_plain_formulas():
    values = np.random.default_rng(0).gamma(3, size=(2, 3, 80))
    values[0, 0, ::7] = np.nan
    expected = stats.skew(values, axis=-1, nan_policy="omit")
    np.testing.assert_allclose(shape.skewness(values), expected)
    ranked = np.sort(values[0, 0][~np.isnan(values[0, 0])])
    within = min(sum(p.var() * len(p) for p in np.split(ranked, [k])) for k in range(1, 68))
    assert shape.split_share(values)[0, 0] == pytest.approx(1 - within / 68 / ranked.var())
    curve = np.polyfit(values[1, 0] ** 2, values[1, 1], 1, full=True)[1][0]
    share = shape.curved_share(values[1:, 1:2], values[1:, :1])[0, 0]
    assert share == pytest.approx(1 - curve / 80 / values[1, 1].var())


def test_a_users_model_gets_the_generic_checks():
    def build(data):
        import pymc as pm

        with pm.Model() as model:
            weights, means = pm.Dirichlet("weights", [4.0, 4.0]), pm.Normal("means", 0, 10, shape=2)
            pm.NormalMixture("x", weights, means, sigma=1.0, observed=data)
        return model

    noise = np.random.default_rng(0).standard_normal((400, 1))
    model = bf.PyMCMixture(build, backend="numpy")
    result = bf.cluster(apart(noise)[:, 0], model, method="plugin", seed=0, em=bf.EM(starts=3))
    assert not result.warnings
    assert result.predict([0, 12, 1e4]).to_frame().reason.tolist() == ["", "", "outlier"]
    assert "poor-fit" in warned(apart(2.5 * noise)[:, 0], model)
    assert "no-clusters" in warned(noise[:, 0], model)


def test_checks_import_nothing_heavy():
    code = "import sys, bayesfmr.methods.checks\n"
    code += "print({'sklearn', 'xarray', 'pymc'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"set()"


def test_on_many_columns_a_gap_between_means_counts_and_noise_does_not():
    """A second covariance has more parameters here than the gap gains in log-likelihood."""
    cloud = np.random.default_rng(0).standard_normal((600, 40))
    assert "no-clusters" in warned(cloud)
    assert "no-clusters" not in warned(cloud + 1.0 * (np.arange(600) % 2)[:, None])
