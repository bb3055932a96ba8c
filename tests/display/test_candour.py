"""What is said of a result must not promise more than is known, and its advice must fit."""

import json

import numpy as np
import pytest

import bayesfmr as bf
from bayesfmr.cli import main
from bayesfmr.core.errors import ABOUT_CLUSTERS, grouped
from bayesfmr.methods.robust.members import Sample

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
QUICK = {"seed": 0, "draws": 50, "em": bf.EM(starts=3)}


def far_and_skewed():
    rng = np.random.default_rng(0)
    return rng.exponential(size=(400, 3)) + 40 * (np.arange(400) % 2)[:, None]


def test_the_printout_the_json_and_the_report_say_that_the_error_is_about_clusters(
    two_clusters, tmp_path, capsys
):
    np.savetxt(path := tmp_path / "rows.csv", two_clusters()[0])
    call = ["cluster", str(path), "--clusters", "2", "--seed", "0", "--draws", "50"]
    main([*call, "--report", str(tmp_path / "report.html")])
    assert ABOUT_CLUSTERS in capsys.readouterr().out
    report = (tmp_path / "report.html").read_text("utf-8")
    assert ABOUT_CLUSTERS in report and "can be trusted" not in report
    main([*call, "--json"])
    assert ABOUT_CLUSTERS in json.loads(capsys.readouterr().out).values()


def test_a_misfit_is_never_printed_beside_an_error_of_zero():
    result = bf.cluster(far_and_skewed(), bf.GaussianMixture(2), **QUICK)
    assert result.estimated_fmr < 1e-6 and "skewed-cluster" in str(result)
    assert "0 to 0" not in str(result) and "<0.001%" not in str(result)


def test_a_cluster_without_a_label_is_named():
    rng = np.random.default_rng(0)
    values = rng.standard_normal(600) + np.repeat([0, 12, 13], [300, 150, 150])
    result = bf.cluster(values, bf.GaussianMixture(3, "tied"), 0.001, **QUICK)
    assert result.cluster_sizes[2] == 0 and "Cluster 2 gets no label at all" in str(result)


@pytest.mark.parametrize(
    ("model", "options", "taken"),
    [
        (bf.GaussianMixture(2), {"pca": 2}, "Try pca"),
        (bf.GaussianMixture(2, transform=[1, 1, 1]), {}, "transform="),
        (bf.StudentTMixture(2, df="estimate"), {}, "Student-t"),
        (bf.GaussianMixture(2), {"method": "robust"}, 'method="robust"'),
    ],
)
def test_no_advice_names_a_step_that_was_taken(model, options, taken, skewed_rows):
    found = bf.cluster(skewed_rows, model, **options, **QUICK).warnings
    assert found and not any(taken in one.message for one in found)
    for shown in grouped(found):
        assert len({one.code for one in shown.details}) == len(shown.details)
        assert not any(one.next_step for one in shown.details)


def test_a_comparison_that_has_run_robust_does_not_advise_it(skewed_rows):
    without, both = (
        str(bf.compare(skewed_rows, 2, methods=["plugin", *more], **QUICK))
        for more in ([], ["robust"])
    )
    assert 'method="robust"' in without and "[misfit]" in both and 'method="robust"' not in both


@pytest.fixture
def skewed_rows():
    rng = np.random.default_rng(0)
    return np.exp(rng.standard_normal((300, 3)) + np.outer(np.arange(300) % 2, [2, -2, 0]))


def test_members_that_fail_are_counted(skewed_rows, monkeypatch):
    estimate = Sample.estimate

    def failing(self, design, *rest):
        return None if design.power else estimate(self, design, *rest)

    monkeypatch.setattr(Sample, "estimate", failing)
    result = bf.cluster(skewed_rows, 2, seed=0)
    assert "12 more could not be fitted" in result.verdict
    assert "failed-members" in [one.code for one in result.warnings]
