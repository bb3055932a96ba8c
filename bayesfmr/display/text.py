"""What `print` shows."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from bayesfmr.errors import Doubt

if TYPE_CHECKING:
    from bayesfmr.results.comparison import Comparison
    from bayesfmr.results.result import Result


def summary(result: "Result", with_warnings: bool = True) -> str:
    rows, count = result._rows, int(result.selected.sum())
    sizes = np.bincount(result.labels[result.selected], minlength=len(rows.memberships))
    lines = [
        f"{result.method} at alpha = {result.alpha:g}: {result.model.describe()}",
        f"Labelled {count:,} of {len(rows.labels):,} rows ({result.selected.mean():.0%}); "
        f"by cluster: {', '.join(f'{size:,}' for size in sizes)}",
    ]
    if count:
        low, high = result.fmr_interval
        lines.append(
            f"Expected wrong: {result.estimated_fmr * count:,.1f} ({result.estimated_fmr:.1%}), "
            f"90% interval {low * count:,.0f} to {high * count:,.0f}"
        )
    else:
        lines.append("No row is sure enough for this alpha: try a larger one with .at(alpha)")
    if (calibration := result.calibration) is not None:
        lines.append(
            f"The rule ran at level {result.level:.3g}, set by {calibration.replicates:,} "
            f"replicates ({calibration.failed:,} failed)"
        )
    if not rows.eligible.all():
        lines.append(
            f"Never labelled: {rows.outlier.sum():,} outlier(s), {rows.empty.sum():,} empty row(s)"
        )
    return "\n".join(lines + warning_lines(result.warnings if with_warnings else ()))


def comparison_summary(comparison: "Comparison", with_warnings: bool = True) -> str:
    first, table = next(iter(comparison.values())), comparison.table()
    formats = {
        "share_labelled": "{:.0%}".format,
        "level": "{:.3g}".format,
        "estimated_fmr": "{:.1%}".format,
        "realised_fmr": "{:.1%}".format,
    }
    lines = [
        f"{len(first.labels):,} rows at alpha = {first.alpha:g}: {first.model.describe()}",
        table.rename_axis(None).to_string(formatters=formats),
    ]
    return "\n".join(lines + warning_lines(comparison.warnings if with_warnings else ()))


def warning_lines(doubts: Iterable[Doubt]) -> list[str]:
    return [textwrap.fill(f"Warning {doubt}", 100, subsequent_indent="  ") for doubt in doubts]
