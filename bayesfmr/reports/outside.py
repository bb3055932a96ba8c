"""The tables on outside variables, for a report and for the command."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesfmr.core.errors import Diagnostic, warn
from bayesfmr.display import words
from bayesfmr.display.tables import Cells
from bayesfmr.results.outcomes import contrasts, outcomes
from bayesfmr.results.predictors import predictors
from bayesfmr.results.records import ResultRecord


class OutsideTables(NamedTuple):
    frames: dict[str, pd.DataFrame]  # by the name of the method that gives each
    diagnostics: list[Diagnostic]

    @classmethod
    def of(cls, result: ResultRecord, outcome_data: Any, predictor_data: Any) -> Self:
        frames = {}
        if outcome_data is not None:
            for table in outcomes, contrasts:
                frames[table.__name__] = table(result, outcome_data, 0.95, "modal", None)
        if predictor_data is not None:
            frames["predictors"] = predictors(result, predictor_data, None, 0.95, None)
        found = [*dict.fromkeys(one for _, own in frames.values() for one in own)]
        warn(found)
        return cls({name: frame for name, (frame, _) in frames.items()}, found)

    def cells(self) -> dict[str, tuple[str, Cells]]:
        """Each table with its title."""
        found, frames = {}, self.frames
        if "outcomes" in frames:
            note = "Means or shares with 95% intervals, corrected for wrong labels by BCH."
            found["outcome"] = "Outcomes", _by_cluster(frames["outcomes"], "estimate", note)
            found["contrast"] = "Do the clusters differ?", _contrasts(frames["contrasts"])
        if (table := frames.get("predictors")) is not None:
            note = (
                f"Odds ratios against {_title(table.attrs['reference'])} with 95% intervals, from "
                f"{table.attrs['rows']:,} rows, by a three-step multinomial regression. That of a "
                "number is for one unit more."
            )
            found["predictor"] = "Who is in which cluster?", _by_cluster(table, "odds_ratio", note)
        return found


def p_text(p_value: float) -> str:
    return "–" if np.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _title(cluster: Any) -> str:
    return cluster if isinstance(cluster, str) else f"cluster {cluster}"


def _quantity(row: Any, table: pd.DataFrame) -> str:
    if row.level is None:
        return words.name(row.variable)
    baselines = table.attrs.get("baselines")
    against = f"\nagainst {words.cell(baselines[row.variable])}" if baselines else ""
    return f"{words.name(row.variable)} = {words.cell(row.level)}{against}"


def _with_interval(value: float, row: Any) -> str:
    if np.isnan(value):
        return "–"
    width = min(row.high - row.low, 10 * abs(value) or np.inf)
    # An odds ratio is read on a log scale, so a low end near 0 keeps its digits.
    middle, low, high = (
        words.figure(one, min(width, one) if hasattr(row, "odds_ratio") else width)
        for one in (value, row.low, row.high)
    )
    return f"{middle}\n{low} to {high}"


def _by_cluster(table: pd.DataFrame, figure: str, note: str) -> Cells:
    clusters, records = table["cluster"].unique().tolist(), [*table.itertuples()]
    lines = (records[k : k + len(clusters)] for k in range(0, len(records), len(clusters)))
    rows = [
        [_quantity(line[0], table), *(_with_interval(getattr(one, figure), one) for one in line)]
        for line in lines
    ]
    return Cells(["", *map(_title, clusters)], rows, note)


def _contrasts(table: pd.DataFrame) -> Cells:
    rows = [
        [
            _quantity(row, table),
            "any difference"
            if row.first is None
            else f"{_title(row.first)} less {_title(row.second)}",
            "" if row.first is None else _with_interval(row.difference, row),
            p_text(row.p_value),
        ]
        for row in table.itertuples()
    ]
    note = "Wald's tests, with 95% intervals. The p-values are not adjusted for their number."
    return Cells(["", "clusters", "difference", "p-value"], rows, note)
