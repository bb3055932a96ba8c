"""The numbers behind the alpha control and the table of rows. The page's script only looks up."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.display import palette, projection, words
from bayesfmr.reports import answer
from bayesfmr.results.records import ResultRecord
from bayesfmr.results.truth import wrongly_labelled

_ALPHAS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
_FEW_ALPHAS = (0.01, 0.02, 0.05, 0.1, 0.2)
_ROWS_FOR_CONFIDENCE = 2_000  # beyond which each alpha takes a long simulation
_ROWS = 5_000
_CELLS = 40_000
_MOST_COLUMNS = 30
_LETTERS = 120


def explorer(
    results: Mapping[str, ResultRecord], lead: ResultRecord, codes: Ints | None, classes: list[Any]
) -> dict[str, Any]:
    """Bit k of a row in `labelled` says if it has a label at the k-th alpha; `wrong` alike."""
    table = lead.rows.table.summarised()
    total = len(table.index)
    slow = total > (_ROWS_FOR_CONFIDENCE if lead.rule.confidence else 200_000)
    alphas = sorted({*(_FEW_ALPHAS if slow else _ALPHAS), lead.alpha})
    groups = np.where(lead.rows.eligible, lead.best_labels, -1)
    rows = np.sort(projection.sample(np.arange(total), groups, _ROWS))
    columns = _columns(lead, min(_CELLS // len(rows), _MOST_COLUMNS))
    scores = {id(result.rows): result for result in results.values()}
    plane = projection.plane(lead, rows)
    return {
        "alphas": alphas,
        "targets": [words.target(alpha) for alpha in alphas],
        "start": alphas.index(lead.alpha),
        "lead": lead.method,
        "methods": {
            name: {"scores": list(scores).index(id(result.rows))}
            | _steps(result, alphas, rows, codes)
            for name, result in results.items()
        },
        "scores": [_scores(result, rows) for result in scores.values()],
        "names": [_short(words.name(name)) for name in table.index[rows]],
        "columns": [
            *([_classes(codes[rows], classes)] if codes is not None and classes else []),
            *(
                {"name": words.name(table.columns[j], "column"), "cells": _cells(lead, rows, j)}
                for j in columns
            ),
        ],
        "points": _thousandths(plane.points),
        "axes": plane.names,
        "planeNote": plane.note,
        "colours": [palette.colour(q) for q in [*range(lead.memberships.shape[1]), -1]],
        "omitted": _omitted(len(rows), total, len(columns), len(table.columns)),
    }


def _steps(
    result: ResultRecord, alphas: list[float], rows: Ints, codes: Ints | None
) -> dict[str, Any]:
    labelled, wrong = np.zeros((2, len(rows)), dtype=np.int64)
    steps = []
    for k, alpha in enumerate(alphas):
        # Not `at`, which would raise each alpha's warnings at whoever writes the report.
        moved = replace(result, rule=replace(result.rule, alpha=alpha))
        moved = result if alpha == result.alpha else moved
        labelled |= moved.selected[rows].astype(np.int64) << k
        if codes is not None:
            wrong |= (
                wrongly_labelled(moved.labels, codes, moved.rows.weights)[rows].astype(np.int64)
                << k
            )
        steps.append(
            {
                "text": f"{answer.headline(moved)} {answer.against_truth(moved, codes)}".strip(),
                "sizes": [*moved.cluster_sizes, moved.rows.count(~moved.selected)],
            }
        )
    return {
        "steps": steps,
        "labelled": labelled.tolist(),
        "wrong": None if codes is None else wrong.tolist(),
    }


def _scores(result: ResultRecord, rows: Ints) -> dict[str, Any]:
    """`barred` holds the reason of each row that no alpha can label."""
    source = result.rows
    errors = source.errors[rows]
    barred: dict[int, str] = {}
    for reason, which in (
        ("above max_error", errors > result.rule.cap),
        ("noise", source.noise[rows]),
        ("outlier", source.outlier[rows]),
        ("no data", source.empty[rows]),
    ):
        barred |= dict.fromkeys(np.flatnonzero(which).tolist(), reason)
    return {
        "best": source.labels[rows].tolist(),
        "error": [float(f"{error:.4g}") for error in errors],
        "barred": barred,
    }


def _columns(result: ResultRecord, at_most: int) -> list[int]:
    recipe = result.analysis.data.summarised.recipe
    if len(recipe.columns) <= at_most:
        return list(range(len(recipe.columns)))
    if recipe.rotation is not None:
        return list(recipe.kept[:at_most])
    return [recipe.kept[j] for j in projection.telling_columns(result, at_most)]


def _cells(result: ResultRecord, rows: Ints, column: int) -> list[str]:
    table = result.rows.table.summarised()
    levels = table.levels[column] if table.levels else None
    return [
        "" if np.isnan(value) else _short(words.cell(levels[int(value)] if levels else value))
        for value in table.values[rows, column].tolist()
    ]


def _classes(codes: Ints, classes: list[Any]) -> dict[str, Any]:
    names = [*(_short(words.cell(name)) for name in classes), ""]
    return {"name": "true class", "cells": [names[code] for code in codes]}


def _short(text: str) -> str:
    return text if len(text) <= _LETTERS else f"{text[: _LETTERS - 1]}…"


def _thousandths(points: Floats) -> list[list[int]]:
    spans = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
    return [*np.rint(1000 * (points - points.min(axis=0)) / spans).astype(int).T.tolist()]


def _omitted(rows: int, all_rows: int, columns: int, all_columns: int) -> str:
    parts = [f"a random {rows:,} of the {all_rows:,} rows"] * (rows < all_rows)
    parts += [f"{columns} of the {all_columns:,} columns"] * (columns < all_columns)
    if not parts:
        return ""
    return (
        f"To keep this file small, the table holds {' and '.join(parts)}; the search covers only "
        "those. The counts are of all rows. For every row's label, use to_frame() in Python or "
        "--out on the command line."
    )
