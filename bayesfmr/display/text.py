"""What `print` shows, and the small table that a notebook shows in its own style."""

import textwrap
from collections.abc import Iterable
from html import escape

from bayesfmr.core.errors import ABOUT_CLUSTERS, Diagnostic, grouped
from bayesfmr.display import tables, words
from bayesfmr.results.comparison import ComparisonRecord
from bayesfmr.results.diagnostics import warning_lines
from bayesfmr.results.records import ResultRecord
from bayesfmr.results.replicates import explanation


def summary(result: ResultRecord, with_warnings: bool = True) -> str:
    rows, count, fmr = result.rows, result.rows.count(result.selected), result.estimated_fmr
    lines = [
        f"{result.method} at alpha = {result.alpha:g}: {described(result)}",
        f"Labelled {tables.labelled(result)}; by cluster: {tables.sizes(result)}",
    ]
    if tables.is_too_sure(result):
        lines.append(f"Expected wrong: {tables.TOO_SURE}")
    elif count:
        share = words.percent(fmr)
        wrong = f"{share} by weight" if rows.survey else f"{fmr * count:,.1f} ({share})"
        lines.append(f"Expected wrong: {wrong}, 90% interval {tables.wrong_range(result)}")
    else:
        lines.append("No row is sure enough for this alpha: try a larger one with .at(alpha)")
    if count:
        lines.append(textwrap.fill(tables.caveat(result), 100))
    if (calibration := result.calibration) is not None:
        lines.append(
            f"The rule ran at level {result.level:.3g}, set by {calibration.replicates:,} "
            f"replicates ({calibration.failed:,} failed)"
        )
    if result.analysis.engine.noisy:
        lines.append(f"Noise: {rows.count(rows.noise):,} row(s), which get no label")
    if (rows.outlier | rows.empty).any():
        lines.append(
            f"Never labelled: {rows.count(rows.outlier):,} outlier(s), "
            f"{rows.count(rows.empty):,} empty row(s)"
        )
    lines += kind_lines(result)
    lines += [textwrap.fill(sentence, 100) for sentence in tables.weighting(result)]
    lines += [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in result.notes]
    lines += (textwrap.fill(line, 100) for line in (result.method_reason, result.verdict) if line)
    return "\n".join(lines + warning_lines(result.warnings if with_warnings else ()))


def kind_lines(result: ResultRecord) -> list[str]:
    """What a mixed model took its columns as."""
    return [
        textwrap.fill(f"Taken as {kind}: {names}", 100, subsequent_indent="  ")
        for kind, names in tables.columns_by_kind(result)
    ]


def described(result: ResultRecord) -> str:
    if result.ensemble.trusts_named:
        return result.model.describe()
    return f"{len(result.rows.mean)} clusters, by an average of unlike models"


def comparison_summary(comparison: ComparisonRecord, with_warnings: bool = True) -> str:
    first, table = comparison.first, comparison.table().loc[comparison.ordered]
    unknown = [name for name, result in comparison.items() if tables.is_too_sure(result)]
    table.loc[unknown, "estimated_fmr"] = float("nan")
    formats = {
        "share_labelled": lambda share: words.percent(share, 0),
        "level": "{:.3g}".format,
        "estimated_fmr": words.percent,
        "realised_fmr": words.percent,
    }
    lines = [
        f"{first.rows.count():,} rows at alpha = {first.alpha:g}: {first.model.describe()}",
        *(textwrap.fill(sentence, 100) for sentence in tables.weighting(first)),
        table.rename_axis(None).to_string(formatters=formats, na_rep="not known"),
        ABOUT_CLUSTERS,
        *kind_lines(first),
    ]
    verdicts = (f"robust: {result.verdict}" for result in comparison.values() if result.verdict)
    lines += (textwrap.fill(verdict, 100) for verdict in verdicts)
    lines += textwrap.wrap(" ".join(explanation(comparison)), 100, break_on_hyphens=False)
    return "\n".join(lines + warning_lines(comparison.warnings if with_warnings else ()))


def result_html(result: ResultRecord) -> str:
    return _html(f"{result.method} at alpha = {result.alpha:g}", result, tables.overview(result))


def comparison_html(comparison: ComparisonRecord) -> str:
    first = comparison.first
    title = f"{first.rows.count():,} rows at alpha = {first.alpha:g}"
    return _html(title, first, tables.methods(comparison, comparison.ordered), comparison.warnings)


def _html(
    title: str,
    result: ResultRecord,
    table: tables.Cells,
    diagnostics: Iterable[Diagnostic] | None = None,
) -> str:
    head = "".join(f"<th>{_text(cell)}</th>" for cell in table.head)
    body = "".join(
        f'<tr><th style="text-align:left">{_text(name)}</th>'
        + "".join(f"<td>{_text(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in table.rows
    )
    warnings = "".join(
        f"<p><b>Warning</b> [{_text(diagnostic.code)}] {_text(diagnostic.message)}</p>"
        + "".join(f"<p>– [{_text(d.code)}] {_text(d.message)}</p>" for d in diagnostic.details)
        for diagnostic in grouped(result.warnings if diagnostics is None else diagnostics)
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{_text(title)}</b>: {_text(result.model.describe())}</p>"
        f"<table>{f'<thead><tr>{head}</tr></thead>' if head else ''}<tbody>{body}</tbody></table>"
        + "".join(f"<p>{_text(sentence)}</p>" for sentence in tables.weighting(result))
        + f"{warnings}</div>"
    )


def _text(text: str) -> str:
    """Not every notebook honours the classes above, but none reads a formula across elements."""
    return escape(text).replace("$", "<span>$</span>")
