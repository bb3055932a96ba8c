"""The report of `classify`."""

from functools import partial

from bayesfmr.display import words
from bayesfmr.display.tables import Cells
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.plots.canvas import Canvas
from bayesfmr.plots.classification import draw_classes, draw_forecast
from bayesfmr.reports.page import picture, write_page
from bayesfmr.results.classification import ClassificationRecord

_LISTED_ROWS = 10
_REASONS = {
    "uncertain": "Not sure enough of the class",
    "unseen class": "In a group unlike every checked class",
    "outlier": "Far from every checked class",
    "not judged": "Asked for, but could not be judged",
    "no data": "Every cell is missing",
}


def classification_report(outcome: ClassificationRecord, path: PathLike) -> None:
    """Write the answer, its promise and warnings, and what lies behind them."""
    count, rest = int(outcome.selected.sum()), int((~outcome.checked).sum())
    drawn = partial(Canvas(for_file=True).drawn, draw_classes, outcome)
    curve = partial(Canvas(for_file=True).drawn, draw_forecast, outcome)
    write_page(
        path,
        "classification.html",
        outcome=outcome,
        headline=f"{count:,} of {words.counted(rest, 'unchecked row')} got a class "
        f"({words.percent(count / max(rest, 1), 0)}).",
        checked=int(outcome.task.checked.sum()),
        columns=", ".join(words.name(c, "column") for c in outcome.task.data.recipe.kept_columns),
        rows_picture=None
        if outcome.labelling.empty.all()
        else picture(drawn, "The rows, coloured by class", ""),
        forecast_picture=picture(curve, "The expected share labelled by rows checked", ""),
        classes=_classes(outcome),
        reasons=_reasons(outcome),
        surprises=_surprises(outcome),
        members=_members(outcome),
    )


def _classes(outcome: ClassificationRecord) -> Cells:
    table = outcome.by_class()
    head = ["class", "checked", "of those, recognised", "labelled", "no label"]
    head.append("labels wrong (90% interval)")
    note = (
        "A checked row is recognised if a fit that did not see its class puts it there. Rows "
        "without a label are counted under their most probable class. The interval comes from "
        "the checked rows that are as sure of a class as its labelled rows."
    )
    rows = [
        [
            str(name),
            *(f"{n:,}" for n in counts),
            f"{error:.0%} ({low:.0%} to {high:.0%})" if counts[2] else "",
        ]
        for name, *counts, error, low, high in table.itertuples()
    ]
    return Cells(head, rows, note)


def _reasons(outcome: ClassificationRecord) -> Cells:
    counts = {text: (outcome.reasons == reason).sum() for reason, text in _REASONS.items()}
    return Cells(["reason", "rows"], [[text, f"{n:,}"] for text, n in counts.items() if n])


def _surprises(outcome: ClassificationRecord) -> Cells:
    """The checked rows that most contradict the others, which is where mistakes in `known` show."""
    memberships, known, names = outcome.labelling.memberships, outcome.known, outcome.class_names
    best = memberships.argmax(axis=0)
    odd = sorted(
        ((known >= 0) & (best != known)).nonzero()[0], key=lambda i: memberships[known[i], i]
    )
    rows = [
        [
            words.name(outcome.table.index[i]),
            str(names[known[i]]),
            str(names[best[i]]),
            words.percent(memberships[best[i], i], 0),
        ]
        for i in odd[:_LISTED_ROWS]
    ]
    note = "Correcting only these rows would bias the guarantee: recheck all checked rows or none."
    return Cells(["row", "checked as", "looks like", "probability"], rows, note)


def _members(outcome: ClassificationRecord) -> Cells:
    table = outcome.task.classifier.ensemble.table().iloc[:, :5]
    if "classifier" in table:
        return Cells(["classifier"], [[name] for name in table["classifier"]])
    head = ["columns", "covariance", "components", "weight of an unchecked row", "weight"]
    rows = [
        [view, covariance, str(components), f"{each:.2g}", words.percent(weight, 0)]
        for view, covariance, components, each, weight in table.itertuples(index=False)
        if weight >= 0.005
    ]
    return Cells(head, rows)
