import html
import json
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import bayesfmr as bf
from bayesfmr.core.errors import Diagnostic
from bayesfmr.reports import answer, provenance, sections
from bayesfmr.reports.explorer import explorer

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


def written(subject, folder, **options):
    subject.report(path := folder / "report.html", **options)
    return path.read_text(encoding="utf-8")


def part(page, id_):
    return html.unescape(re.search(f'<(\\w+) id="{id_}"[^>]*>(.*?)</\\1>', page, re.S)[2])


def test_a_report_opens_with_the_answer_and_leaves_nothing_behind(result, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):  # would fail, if it reached the report
        page = written(result, tmp_path)
    count, wrong = result.selected.sum(), result.error_probability[result.selected].sum()
    assert part(page, "answer").startswith(f"{count} of 150 rows")
    assert f"About {wrong:.0f} of these labels" in part(page, "answer")
    assert page.count("<img") == 6
    assert not re.findall(r'(?:src|href)="(?!data:|#)', page)
    assert pyplot.get_fignums() == []
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "parametric-bootstrap", "n_bootstrap": 20, "pca": 2, "standardise": False},
        {"per_cluster": True, "max_error": 0.3, "confidence": 0.8, "alpha": 0.15},
        {"function": bf.compare, "methods": ["bayes", "plugin"], "em": bf.EM.paper()},
    ],
)
def test_the_call_in_the_methods_section_repeats_the_run(run, cells, options):
    model = bf.StudentTMixture(2, "diag", df=7, weights=[0.6, 0.4], prior=bf.Prior())
    first, compared = run(cells[0], model, seed=None, **options), "function" in options
    results = dict(first) if compared else {first.method: first}
    scope = {"data": cells[0]}
    exec(provenance.call(results, next(iter(results.values())), compared), scope)
    again = dict(scope["comparison"]) if compared else {first.method: scope["result"]}
    for name, result in results.items():
        assert again[name].to_frame().equals(result.to_frame())


@pytest.mark.parametrize(
    "options",
    [{"per_cluster": True}, {"max_error": 0.2}, {"confidence": 0.9}, {"alpha": 0.0123}],
)
def test_the_alpha_control_holds_the_selections_of_at(result, options):
    result = replace(result, rule=replace(result.rule, **options))
    numbers = explorer({"bayes": result}, result, None, [])
    bits = np.array(numbers["methods"]["bayes"]["labelled"])
    assert numbers["alphas"][numbers["start"]] == result.alpha
    for k, alpha in enumerate(numbers["alphas"]):
        assert np.array_equal(bits >> k & 1, result.at(alpha).selected)


def test_the_verdict_follows_the_warnings_the_method_and_the_truth(comparison):
    bayes = comparison["bayes"]
    passed = tuple(replace(check, diagnostic=None) for check in bayes.analysis.checks)

    def tone(result, codes=None, **changes):
        fields = {"diagnostics": (), "sampling_diagnostics": (), "checks": passed} | changes
        result = replace(result, analysis=replace(result.analysis, **fields))
        return answer.verdict(result, codes, result.warnings).tone

    assert tone(bayes) == tone(bayes, bayes.best_labels) == "fine"
    assert tone(bayes, diagnostics=(Diagnostic("constant-column", ""),)) == "fine"
    assert tone(bayes, diagnostics=(Diagnostic("heavy-tails", ""),)) == "doubt"
    assert tone(bayes, checks=()) == "unknown"
    assert tone(comparison["plugin"]) == "doubt"
    assert tone(bayes, np.arange(150) % 2) == "doubt"


def test_disputed_rows_are_those_on_which_the_methods_differ(comparison):
    frame = comparison.to_frame()[list(comparison)]
    disputed = frame[frame.nunique(axis=1) > 1]
    sentence, table = sections.disputed_rows(comparison, comparison["bayes"])
    assert f"differ on {len(disputed)} of 150" in sentence
    assert table.rows
    for name, _, *labels in table.rows:
        assert labels == [str(q).replace("-1", "–") for q in disputed.loc[name]]


def test_a_report_on_many_rows_stays_small_and_says_what_it_leaves_out(
    comparison, two_clusters, tmp_path
):
    many = comparison["plugin"].predict(two_clusters(rows=40_000, gap=3.3)[0])
    page = written(many, tmp_path)
    assert len(page.encode()) < 1_500_000
    assert "a random 5,000 of the 40,000 rows" in page
    assert len(json.loads(part(page, "numbers"))["names"]) == 5_000
    assert "40,000 new rows" in page


@pytest.mark.parametrize("rows", [[[np.nan, np.nan]], [[1e200, 0.0]], [[1.2, 0.0]]])
def test_a_report_with_no_label_says_so(run, cells, rows, tmp_path):
    result = run(cells[0], method="plugin", alpha=0.001, checks=False).predict(rows)
    assert part(written(result, tmp_path), "answer").startswith("No row is labelled")


def test_a_loaded_result_gives_the_same_report(awkward, tmp_path):
    result, classes = awkward
    result.save(tmp_path / "result.nc")
    loaded = bf.load(tmp_path / "result.nc")
    assert written(loaded, tmp_path, truth=classes) == written(result, tmp_path, truth=classes)


def test_a_users_own_model_is_reported_in_its_own_names_without_the_model(tmp_path):
    import pymc as pm
    import xarray as xr

    rng = np.random.default_rng(0)
    with pm.Model() as model:
        centres = pm.Normal("centre", 0, 5, shape=2)
        pm.NormalMixture("y", [0.5, 0.5], centres, 1, observed=rng.normal([0, 3] * 30))
    trace = xr.Dataset({"centre": (("chain", "draw", "k"), rng.normal([0, 3], 0.2, (2, 40, 2)))})
    bf.from_pymc(model, trace).save(tmp_path / "own.nc")
    page = written(bf.load(tmp_path / "own.nc"), tmp_path)
    assert '<th scope="row">centre</th>' in page
    assert "bf.from_pymc(" in part(page, "call")
    assert "No check of the model" in page


def test_bad_arguments_are_refused_and_nothing_is_written(result, tmp_path):
    with pytest.raises(bf.DataError, match="does not exist"):
        result.report(tmp_path / "absent" / "report.html")
    with pytest.raises(bf.DataError, match="one entry for each"):
        result.report(tmp_path / "report.html", truth=[0, 1])
    assert not list(tmp_path.iterdir())


def test_another_methods_warning_is_not_shown_under_an_all_clear():
    values = np.random.default_rng(0).normal(np.repeat([0, 8], 100))
    result = bf.cluster(values, bf.GaussianMixture(2), seed=0)
    assert answer.verdict(result, None, result.warnings).tone == "fine"
    others = [Diagnostic("failed-refits", "Many refits failed.")]
    assert answer.verdict(result, None, [*result.warnings, *others]).tone == "doubt"
