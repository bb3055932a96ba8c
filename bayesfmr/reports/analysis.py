"""The report on a result, and on a comparison, which is that of its leading method and more."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bayesfmr.core.arrays import Ints
from bayesfmr.core.errors import Diagnostic
from bayesfmr.display import tables
from bayesfmr.display.text import described
from bayesfmr.io.tables.paths import PathLike, check_outputs
from bayesfmr.methods.catalogue import LEADING, METHODS
from bayesfmr.plots import COMPARISON_KINDS, KINDS
from bayesfmr.plots.canvas import Canvas, Unavailable
from bayesfmr.plots.clusters import shows_answers
from bayesfmr.reports import answer, provenance, sections
from bayesfmr.reports.explorer import explorer
from bayesfmr.reports.outside import OutsideTables
from bayesfmr.reports.page import Picture, picture, write_page
from bayesfmr.results.audit import Audit
from bayesfmr.results.comparison import ComparisonRecord, rival
from bayesfmr.results.records import ResultRecord
from bayesfmr.results.replicates import explanation
from bayesfmr.results.truth import class_codes

_FEW_COLUMNS = 10  # the profiles show so many, and need no heatmap beside them
_CAPTIONS = {
    "clusters": "Coloured rows have a label. Grey ones are too doubtful to get one.",
    "error": "Going right, ever more doubtful rows are labelled and the error grows. The dashed "
    "line is the error allowed, and the dot is where this analysis stops.",
    "calibration": "The whole analysis was repeated on imitation data, where its errors can be "
    "counted. The rule's level was then set where the error meets the dashed line.",
    "uncertainty": "The clusters are themselves only estimated. A row above the dotted line is "
    "more doubtful once that is allowed for, and a triangle loses its label.",
    "disagreement": "A column of one colour is a row on which all the models agree. Rows on which "
    "they differ are left without a label.",
    "checks": "Each line sets one feature of the data beside what the model leads one to expect. "
    "The table below says what each measures.",
    "prior": "The band is what the prior alone expects of such a table. A line far outside it "
    "means that the prior and the data disagree.",
    "residuals": "The model takes these columns to be unrelated within a cluster. A dark cell is a "
    "pair that is related more than that.",
    "profiles": "What sets the clusters apart. The bars are the uncertainty of each estimate, not "
    "the spread of the rows.",
    "markers": "The columns that set each cluster apart the most. The same data made the clusters, "
    "so the differences are larger than new data would show.",
    "trace": "Each colour is one run of the sampler. Runs that agree look like one band of noise.",
}
_COMPARED = {
    "methods": "Each estimate is the method's own, so a low one does not show that it errs less.",
    "parameters": "The shaded posterior is the doubt that “bayes” allows for. The outlines are the "
    "doubt that each bootstrap finds by fitting again. A method that sees more doubt labels less.",
    "calibration": "A bootstrap lowers its level until its curve meets the dashed line. The other "
    "methods run at α, and believe their own error probabilities.",
    "disagreement": "Each mark is a row. Those that only one method labels make the difference.",
}


def result_report(
    result: ResultRecord,
    path: PathLike,
    *,
    truth: Any = None,
    audit: Audit | None = None,
    outside: OutsideTables | None = None,
) -> None:
    check_outputs([path])
    table = result.rows.table
    codes, classes = (None, []) if truth is None else class_codes("truth", truth, table)
    own = {result.method: result}
    simple = ("bayes", "plugin") if result.fit else ()
    others = {name: other for name in simple if (other := rival(result, name))}
    write_page(
        path,
        "analysis.html",
        **_context(own, own | others, result, result.warnings, codes, classes),
        call=provenance.call(own, result, compared=False),
        methods=None,
        outside=outside,
        audit=audit,
    )


def comparison_report(
    comparison: ComparisonRecord,
    path: PathLike,
    *,
    audit: Audit | None = None,
    study: Sequence[dict[str, Any]] = (),
) -> None:
    """`study` holds the section on a study of these methods, if one was run."""
    check_outputs([path])
    results = dict(comparison)
    # The answer at the top is best given by a method that allows for uncertain parameters.
    lead = min(
        results.values(),
        key=lambda result: (result.method != "bayes", METHODS[result.method].bootstrap is None),
    )
    names = [name for name in comparison.ordered if name in LEADING]
    names = names if len(names) > 1 else comparison.ordered
    leading = ComparisonRecord({name: results[name] for name in names}, {}, comparison.truth)
    others = [name for name in comparison if name not in names]
    shown = ["methods", "disagreement"]
    if any(results[name].calibration for name in names):
        shown += ["calibration", "parameters"][: 1 + (lead.fit is not None)]
    methods = {
        "table": tables.methods(comparison, names),
        "others": tables.methods(comparison, others),
        "words": {name: METHODS[name].about for name in names},
        "other_words": {name: METHODS[name].about for name in others},
        "explanation": " ".join(explanation(comparison)),
        "study": study[0] if study else None,
        "pictures": {
            kind: _picture(COMPARISON_KINDS[kind], (leading,), f"The {kind} plot", _COMPARED[kind])
            for kind in shown
        },
    }
    write_page(
        path,
        "analysis.html",
        **_context(results, results, lead, comparison.warnings, comparison.truth, []),
        call=provenance.call(results, lead, compared=True),
        methods=methods,
        outside=None,
        audit=audit,
    )


def _context(
    results: Mapping[str, ResultRecord],
    rivals: Mapping[str, ResultRecord],
    lead: ResultRecord,
    warnings: list[Diagnostic],
    codes: Ints | None,
    classes: list[Any],
) -> dict[str, Any]:
    sampled = next((result for result in results.values() if result.sampled), None)
    robust = next((result for result in results.values() if result.verdict), None)
    chains = sampled.diagnostics() if sampled else None
    many = len(lead.analysis.data.summarised.recipe.kept) > _FEW_COLUMNS
    paired = sections.shows_residuals(lead)
    plot = partial(_plot, codes=codes, named=len(results) > 1)
    return {
        "lead": lead,
        "described": described(lead),
        "headline": answer.headline(lead),
        "details": answer.details(lead),
        "against_truth": answer.against_truth(lead, codes),
        "verdict": answer.verdict(lead, codes, warnings, chains),
        "pictures": [plot(kind, lead) for kind in ("clusters", "error")],
        "profile_picture": plot("profiles", lead),
        "markers_picture": plot("markers", lead) if many else None,
        "profiles": sections.profile_tables(lead),
        "probabilities": sections.probability_table(lead),
        "residuals": sections.residual_table(lead) if paired else None,
        "classes": sections.truth_table(lead, codes, classes)
        if codes is not None and classes
        else None,
        "rivals": list(rivals),
        "disputed": sections.disputed_rows(rivals, lead) if len(rivals) > 1 else None,
        "uncertainty_picture": plot("uncertainty", lead),
        "robust": robust,
        "members": robust and tables.members(robust),
        "members_picture": robust and plot("disagreement", robust),
        "priors": sections.prior_table(sampled) if sampled else None,
        "checks": sections.check_table(lead),
        "convergence": None if chains is None else sections.convergence_table(chains),
        "diagnostic_pictures": [
            plot("checks", lead),
            plot("residuals", lead) if paired else None,
            plot("prior", lead) if lead.model.vague() is not lead.model else None,
            plot("trace", sampled) if sampled else None,
            plot("calibration", lead) if len(results) == 1 else None,
        ],
        "explorer": explorer(results, lead, codes, classes),
        "paragraph": provenance.paragraph(results, lead),
        "fingerprint": provenance.fingerprint(lead),
        "environment": provenance.environment(),
    }


def _plot(kind: str, result: ResultRecord, codes: Ints | None, named: bool) -> Picture | None:
    caption = _CAPTIONS[kind]
    if kind == "clusters" and shows_answers(result):
        caption = "Each thin column is one row's answers, under a band with its label's colour."
    if named and kind in ("clusters", "error", "calibration"):
        caption = f"Method “{result.method}”. {caption}"
    return _picture(KINDS[kind], (result, codes), f"The {kind} plot", caption)


def _picture(
    draw: Callable[..., None], subjects: tuple[Any, ...], description: str, caption: str
) -> Picture | None:
    try:
        return picture(lambda: Canvas(for_file=True).drawn(draw, *subjects), description, caption)
    except Unavailable:
        return None
