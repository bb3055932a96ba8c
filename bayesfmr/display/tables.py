"""Small tables of text that the notebook and the report share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfmr.core.errors import ABOUT_CLUSTERS, CHECK_ROWS, MISFIT_CODES, some
from bayesfmr.data.kinds import KINDS
from bayesfmr.display import words
from bayesfmr.display.profiles import Profile, profiles
from bayesfmr.inference.convergence import alignment_notes
from bayesfmr.methods.robust.verdict import CLOSE
from bayesfmr.results.comparison import ComparisonRecord
from bayesfmr.results.records import ResultRecord

TOO_SURE = "not known, since the model expects next to none but does not fit"
_MEMBERS = 10  # that a report lists


@dataclass(frozen=True)
class Cells:
    """Plain text. The first cell of a row names it, and a "\\n" starts a cell's small print."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def wrong_range(result: ResultRecord) -> str:
    """The 90% interval for the number of wrong labels or, with survey weights, for their share."""
    if result.rows.survey:
        return " to ".join(map(words.percent, result.fmr_interval))
    low, high = np.multiply(result.fmr_interval, result.rows.count(result.selected))
    return f"{low:,.0f} to {high:,.0f}"


def is_too_sure(result: ResultRecord) -> bool:
    """Whether a model that does not fit expects next to no error, which would mislead."""
    misfit = any(one.code in (*MISFIT_CODES, "misfit") for one in result.warnings)
    return misfit and result.selected.any().item() and result.fmr_interval[1] == 0


def labelled(result: ResultRecord) -> str:
    """Such as "80 of 100 rows (80%)"."""
    rows = result.rows
    share = words.percent(rows.share(result.selected), 0) + " by weight" * rows.survey
    return f"{rows.count(result.selected):,} of {rows.count():,} rows ({share})"


def sizes(result: ResultRecord) -> str:
    """The labelled rows of each cluster, after its name if it has one."""
    each, names = result.cluster_sizes, result.cluster_names
    return ", ".join(f"{name} " * (name != q) + f"{each[q]:,}" for q, name in names.items())


def caveat(result: ResultRecord) -> str:
    """What the expected error is about, and the next step unless the verdict has named it."""
    named = not result.ensemble.trusts_named and result.ensemble.agreement < CLOSE
    return ABOUT_CLUSTERS if named else f"{ABOUT_CLUSTERS} {CHECK_ROWS}"


def weighting(result: ResultRecord) -> list[str]:
    """A sentence on what the weights make of the figures, if there are any."""
    table, fitted = result.rows.table, result.analysis.data.table
    if table.survey:
        size = result.rows.effective_size
        return [
            f"With survey weights (effective sample size {size:,.0f}), alpha bounds "
            "the weighted share of wrong labels, which estimates that in the population."
        ] + [
            f"The intervals of the clusters allow for {len(design.strata):,} sampling units in "
            f"{design.strata.max() + 1:,} strata."
            for design in filter(None, [table.design])
        ]
    if table.weights is not None:
        return [f"Each of the table's {len(table.index):,} rows counts as often as it occurs."]
    return (
        [] if fitted.weights is None else ["The fit had weights, but these rows count once each."]
    )


def overview(result: ResultRecord) -> Cells:
    count, fmr, source = result.rows.count(result.selected), result.estimated_fmr, result.rows
    rows = [
        ("labelled", labelled(result)),
        ("by cluster", sizes(result)),
    ]
    if is_too_sure(result):
        rows.append(("expected wrong", TOO_SURE))
    elif count:
        rows.append(("expected wrong", _of_labels(fmr * count, fmr, source.survey)))
        rows.append(("90% interval", wrong_range(result)))
    if (calibration := result.calibration) is not None:
        rows.append(("level of the rule", f"{result.level:.3g}"))
        rows.append(("replicates", f"{calibration.replicates:,} ({calibration.failed:,} failed)"))
    for name, which in (
        ("noise", source.noise),
        ("outliers", source.outlier),
        ("empty rows", source.empty),
    ):
        if which.any():
            rows.append((name, f"{source.count(which):,}"))
    rows += [(f"taken as {kind}", names) for kind, names in columns_by_kind(result)]
    notes = [("method", result.method_reason), ("verdict", result.verdict)]
    notes += [("note", note) for note in (*result.notes, caveat(result) * bool(count))]
    return Cells((), rows + [(name, note) for name, note in notes if note])


def shown_profiles(result: ResultRecord) -> tuple[list[Profile], str]:
    """`profiles`, with what cannot be said of a user's own model."""
    (weights, *others), source = profiles(result)
    engine, posterior = result.analysis.engine, result.analysis.posterior
    if result.model.built_in or posterior is None or np.isnan(weights.low).all():
        return [weights, *others], source
    theta, notes = posterior.averaged[:1], [source, *alignment_notes(posterior)]
    # A log_joint does not say what its weights are, so the rows' mean memberships stand for them.
    counted = engine.score(engine.x[None], theta).memberships.mean(axis=2)
    if np.allclose(engine.parameters(theta)["weights"][1], counted, rtol=0, atol=1e-6):
        weights = replace(weights, low=weights.low * np.nan, high=weights.high * np.nan)
        notes.append("The shares are those of the fitted rows, so they have no interval.")
    return [weights, *others], " ".join(notes)


def members(result: ResultRecord) -> Cells:
    """The robust method's heaviest models."""
    table = result.members()
    rows = [
        (
            f"{model}{', after a power transform' * bool(transform)}\n{kind}",
            words.percent(weight),
            words.percent(agreement, 0),
        )
        for kind, model, transform, _, weight, agreement, _ in table.head(_MEMBERS).to_numpy()
    ]
    note = f"The heaviest {len(rows)} of {len(table)}. Agreement is with the result's best labels."
    return Cells(("model", "weight", "agreement"), rows, note)


def columns_by_kind(result: ResultRecord, at_most: int = 40) -> list[tuple[str, str]]:
    """For a mixed model, each kind of column that it has, with their names."""
    kinds = result.column_kinds if result.analysis.data.recipe.kinds else {}
    return [
        (kind, some((words.name(name) for name in kinds if kinds[name] == kind), at_most))
        for kind in KINDS
        if kind in kinds.values()
    ]


def methods(comparison: ComparisonRecord, names: list[str]) -> Cells:
    table, rows, survey = comparison.table().loc[names], [], comparison.first.rows.survey
    for name, row in table.iterrows():
        cells = [
            str(name),
            f"{row['labelled']:,.0f} ({words.percent(row['share_labelled'], 0)})",
            f"{row['level']:.3g}",
            "not known"
            if is_too_sure(comparison[str(name)])
            else _of_labels(row["estimated_fmr"] * row["labelled"], row["estimated_fmr"], survey),
        ]
        if "wrong" in table:
            cells.append(f"{row['wrong']:,.0f} ({words.percent(row['realised_fmr'])})")
        rows.append(cells)
    head = ["method", "labelled", "level", "expected wrong", "really wrong"]
    return Cells(head[: 4 + ("wrong" in table)], rows)


def _of_labels(number: float, share: float, survey: bool) -> str:
    if survey:
        return f"{words.percent(share)} by weight"
    return f"{words.expected(number)} ({words.percent(share)})"
