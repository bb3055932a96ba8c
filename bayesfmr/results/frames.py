"""The DataFrames that a result gives."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, spread_out
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.sources import Rows
from bayesfmr.selection.rule import Rule, noise_probability, reasons


def curve_frame(found: Rows, points: int, seed: int) -> pd.DataFrame:
    errors, rows = found.errors, found.ranked
    if not rows.size:
        return pd.DataFrame(columns=["labelled", "share_labelled", "fmr", "low", "high"])
    lengths = np.unique(np.append(spread_out(len(rows), points) + 1, len(rows)))
    low, high = found.intervals(rows, lengths, seed)
    weights, totals = found.weights_of(rows), found.running_totals(rows)[lengths - 1]
    fmr = (errors[rows] * (1.0 if weights is None else weights)).cumsum()[lengths - 1] / totals
    labelled = found.counts[rows].cumsum()[lengths - 1].astype(np.int64)
    shares = {"labelled": labelled, "share_labelled": totals / found.table.total_weight}
    return pd.DataFrame({**shares, "fmr": fmr, "low": low, "high": high})


def row_frame(analysis: Analysis, rows: Rows, rule: Rule, selected: Bools) -> pd.DataFrame:
    columns = {
        "cluster": np.where(selected, rows.labels, -1),
        "best_cluster": rows.labels,
        "error_probability": rows.errors,
        "reason": reasons(selected, rows.barred | {"above max_error": rows.errors > rule.cap}),
    }
    if names := dict(analysis.cluster_names):
        columns["cluster_name"] = np.array([*map(names.get, range(len(names))), ""])[
            columns["cluster"]
        ]
    chances = {f"probability_{q}": column for q, column in enumerate(rows.mean)}
    if analysis.engine.noisy:
        chances["probability_noise"] = noise_probability(rows.mean)
    elif rows.source.ensemble.cluster_counts:
        chances["probability_other"] = noise_probability(rows.mean)
    return pd.DataFrame(columns | chances, index=rows.table.index)


def average_probabilities(rows: Rows, names: dict[int, Any]) -> pd.DataFrame:
    """See `Result.average_probabilities`."""
    used = rows.eligible * (1.0 if rows.weights is None else rows.weights)
    inside = (rows.labels == np.array([*names])[:, None]) * used
    with np.errstate(invalid="ignore"):
        means = inside @ rows.mean[[*names]].T / inside.sum(axis=1, keepdims=True)
    table = pd.DataFrame(means, pd.Index([*names.values()], name="best_cluster"), [*names.values()])
    return table.rename_axis(columns="cluster")
