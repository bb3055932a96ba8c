"""Tables with many columns for their rows."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.cli import main
from bayesfmr.results.truth import realised_fmr

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


def genes(rows=90, columns=600, seed=0):
    """Three subtypes, each of which raises twenty genes of its own."""
    rng, classes = np.random.default_rng(seed), np.arange(rows) % 3
    raised = classes[:, None] == np.arange(columns) // 20
    values = rng.standard_normal((rows, columns)) + 2.5 * raised
    return pd.DataFrame(values).add_prefix("gene_"), classes


@pytest.fixture(scope="module")
def result():
    return bf.cluster(genes()[0], 3, seed=0)


def test_it_finds_the_subtypes_and_says_that_it_reduced_the_columns(result):
    assert "600 columns are many" in result.method_reason
    assert result.selected.mean() > 0.9 and realised_fmr(result.labels, genes()[1])[1] <= 0.05


def test_a_saved_result_predicts_new_rows_with_missing_cells(result, tmp_path):
    new, classes = genes(seed=1)
    new = new.mask(np.random.default_rng(0).random(new.shape) < 0.1)
    result.save(tmp_path / "wide.nc")
    batch = bf.load(tmp_path / "wide.nc").predict(new)
    np.testing.assert_allclose(batch.memberships, result.predict(new).memberships, atol=1e-6)
    assert batch.selected.mean() > 0.8 and realised_fmr(batch.labels, classes)[1] <= 0.05


def test_the_markers_are_the_raised_genes_with_cohens_d(result, tmp_path):
    data, classes = genes()
    for cluster, own in result.markers(15).groupby("cluster"):
        inside, top = result.best_labels == cluster, own.iloc[0]
        numbers = own["column"].str.removeprefix("gene_").astype(int)
        assert set(numbers // 20) == {np.bincount(classes[inside]).argmax()}
        first, second = data.loc[inside, top["column"]], data.loc[~inside, top["column"]]
        pooled = np.average([first.var(ddof=0), second.var(ddof=0)], weights=[1, 2]) ** 0.5
        assert top["effect"] == pytest.approx((first.mean() - second.mean()) / pooled, rel=0.02)
    result.report(tmp_path / "report.html")
    assert top["column"] in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gets_no_labels_or_a_warning(seed):
    found = bf.cluster(np.random.default_rng(seed).standard_normal((60, 500)), 2, seed=seed)
    assert not found.selected.any() or "no-clusters" in [one.code for one in found.warnings]


def test_nothing_holds_the_square_of_the_columns():
    data, classes = genes(45, 6_000)
    data.iloc[0, 7] = np.nan
    tracemalloc.start()
    (found := bf.cluster(data, 3, seed=0)).markers()
    bf.cluster(data.fillna(0), bf.GaussianMixture(3), pca=3, seed=0, draws=50)
    outcome = bf.classify(data, dict(enumerate(classes[:24])), 0.1, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6_000**2 / 2 and outcome.memberships.shape == (45, 3)
    telling = found.importance().index[:40].str.removeprefix("gene_").astype(int)
    assert (telling < 60).mean() > 0.9


def test_the_command_gives_the_librarys_labels(result, tmp_path, capsys):
    genes()[0].to_csv(path := tmp_path / "genes.csv", index=False)
    assert main(["cluster", str(path), "--clusters", "3", "--seed", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cluster_sizes"] == result.cluster_sizes


def test_booleans_count_as_numbers_however_many_they_are():
    data, classes = genes(columns=200)
    found = bf.cluster(data > 1.25, 3, seed=0)
    assert "200 columns are many" in found.method_reason
    assert found.selected.mean() > 0.9 and realised_fmr(found.labels, classes)[1] <= 0.05
