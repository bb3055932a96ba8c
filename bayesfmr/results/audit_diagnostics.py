"""The warnings of an audit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, Ints
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.methods.sources import Rows
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.audit import ClusterClasses, rows_needed

_UNLIKELY = 4.5  # standard errors


def about_sample(rows: Rows, checked: Bools) -> Iterator[Diagnostic]:
    """Compare the checked rows with what a draw without replacement gives."""
    total, count = len(checked), int(checked.sum())
    traits = {
        "how sure their labels are": pd.Series(rows.errors).rank().to_numpy(),
        "where they stand in the table": np.arange(total),
    }
    for q in range(len(rows.mean)):
        inside = rows.labels == q
        if min(inside.mean(), 1 - inside.mean()) * min(count, total - count) >= 5:
            traits[f"how many are in cluster {q}"] = inside
    for trait, values in traits.items():
        error = np.sqrt(values.var() / count * (total - count) / (total - 1))
        if abs(values[checked].mean() - values.mean()) > _UNLIKELY * error > 0:
            yield Diagnostic(
                "audit-not-random",
                f"The checked rows differ from the others in {trait}. Rows picked by hand or "
                "balanced by class void the guarantee: give them to `review` as known=.",
            )
            return


def about_names(
    rows: Rows, codes: Ints, classes: list[Any], naming: ClusterClasses, voted: bool, withheld: bool
) -> Iterator[Diagnostic]:
    if not voted:
        if unseen := [classes[c] for c in np.setdiff1d(naming.classes, [-1, *np.unique(codes)])]:
            yield Diagnostic(
                "audit-unseen-name",
                f"No checked row has the class {listing(unseen)} that names gives to a cluster. "
                "Spell the names as in known.",
            )
        return
    waiting = np.unique(rows.labels[rows.eligible & (codes < 0)])
    if unnamed := waiting[~naming.settled[waiting]].tolist():
        others = ", and this cost the other clusters their labels too" if withheld else ""
        yield Diagnostic(
            "audit-unnamed-cluster",
            f"No class leads by two among the checked rows of cluster {listing(unnamed)}, so its "
            f"rows get no class{others}. Check more random rows, or pass names that you know "
            "from elsewhere.",
        )


def about_size(
    result: ResultRecord, checked: Bools, selected: Bools, per_class: bool
) -> Iterator[Diagnostic]:
    count, alpha = int(checked.sum()), result.alpha
    share = 1.0
    if per_class:  # each class must pass on its own share of the rows
        sizes = np.bincount(result.best_labels[~checked])
        bare = (sizes > 0) & (np.bincount(result.best_labels, selected)[: len(sizes)] == 0)
        share = sizes[bare].min(initial=sizes.sum()) / sizes.sum()
    if count < rows_needed(alpha, share):
        yield too_few(count, alpha, share)
    elif not selected.any():
        yield Diagnostic(
            "audit-no-labels",
            f"The {count:,} checked rows vouch for no label at alpha = {alpha:g}. Labelling half "
            f"of the rest takes {rows_needed(alpha, 0.5):,} of them, and as many again for each "
            "sure label that proves wrong. Check more random rows, or let them teach the model "
            "with `classify`.",
        )


def too_few(count: int, alpha: float, share: float) -> Diagnostic:
    return Diagnostic(
        "audit-too-few",
        f"{count:,} checked rows are too few: labelling {share:.0%} of the rest at alpha = "
        f"{alpha:g} takes at least {rows_needed(alpha, share):,}. Check more random rows, or "
        "raise alpha.",
    )
