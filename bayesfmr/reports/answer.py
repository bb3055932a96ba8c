"""The top of a report: what was labelled, how much of it is wrong, and whether to trust that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Ints
from bayesfmr.core.errors import Diagnostic, grouped
from bayesfmr.display import tables, words
from bayesfmr.inference.convergence import R_HAT_LIMIT
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.results.records import ResultRecord

# These tell what was left out of the fit, and cast no doubt on the error rate.
_NOTICES = {"constant-column", "dependent-column", "set-aside", "model-left-out"}
_UNCHECKED = "No check of the model against the data was run, so a poor fit would go unseen."


@dataclass(frozen=True)
class Assessment:
    tone: str  # "fine", "unknown" or "doubt"
    title: str
    reasons: list[str]
    warnings: Sequence[Diagnostic]


def headline(result: ResultRecord) -> str:
    count, rows = result.rows.count(result.selected), result.rows.count()
    if not count:
        return (
            f"No row is labelled, out of {rows:,}: none is sure enough to keep the share of wrong "
            f"labels within {words.target(result.alpha)}."
        )
    if tables.is_too_sure(result):
        return f"{tables.labelled(result)} are labelled. How many are wrong is {tables.TOO_SURE}."
    if result.rows.survey:
        return (
            f"{tables.labelled(result)} {'is' if count == 1 else 'are'} labelled. By weight, "
            f"{words.percent(result.estimated_fmr)} of these labels are expected to be wrong."
        )
    wrong = result.estimated_fmr * count
    number = "Fewer than one" if wrong < 0.95 else f"About {wrong:,.0f}"
    return (
        f"{count:,} of {words.counted(rows, 'row')} ({words.percent(count / rows, 0)}) "
        f"{'is' if count == 1 else 'are'} labelled. {number} of these labels "
        f"({words.percent(result.estimated_fmr)}) {'is' if wrong < 1.5 else 'are'} expected to be "
        "wrong."
    )


def details(result: ResultRecord) -> list[str]:
    rule, rows, sentences = result.rule, result.rows, tables.weighting(result)
    aim = f"The aim was at most {words.target(rule.alpha)} wrong labels"
    aim += " in each cluster" * rule.per_cluster
    sure = rule.confidence
    sentences.append(
        f"{aim}, on average." if sure is None else f"{aim}, with probability {words.target(sure)}."
    )
    if rule.max_error is not None:
        sentences.append(
            f"No row is labelled if its own chance of error is above {words.target(rule.cap)}."
        )
    if result.selected.any() and not tables.is_too_sure(result):
        sentences.append(
            f"The actual {'share' if rows.survey else 'number'} of wrong labels varies by chance: "
            f"its 90% interval is {tables.wrong_range(result)}."
        )
        if rule.per_cluster and result.calibration is not None:
            sentences.append("These figures apply the worst cluster's error rate to all labels.")
    left = [
        f"{words.counted(rows.count(which), 'row')} {cause}"
        for which, cause in (
            (rows.eligible & ~result.selected, "too doubtful"),
            (rows.noise, "taken as background noise"),
            (rows.outlier, "far from every cluster"),
            (rows.empty, "with no data"),
        )
        if which.any()
    ]
    if left:
        sentences.append(f"Left without a label: {'; '.join(left)}.")
    return sentences


def against_truth(result: ResultRecord, codes: Ints | None) -> str:
    """What the true classes say, if any labelled row has one."""
    if codes is None or not (known := result.rows.count(result.selected & (codes >= 0))):
        return ""
    wrong, share = result.against(codes)
    among = "labels" if known == sum(result.cluster_sizes) else "labels that can be checked"
    shown = words.percent(share) + " by weight" * result.rows.survey
    return (
        f"By the true classes, {wrong:,} of the {known:,} {among} ({shown}) "
        f"{'is' if wrong == 1 else 'are'} wrong."
    )


def verdict(
    result: ResultRecord,
    codes: Ints | None,
    warnings: Sequence[Diagnostic],
    chains: pd.DataFrame | None = None,
) -> Assessment:
    """`chains` is the table of convergence diagnostics that the report shows."""
    method, analysis, reasons = METHODS[result.method], result.analysis, []
    if codes is not None and _refuted(result, codes):
        reasons.append(
            "The true classes show more errors than chance explains, so the clusters of this model "
            "do not match those classes as well as it expects."
        )
    warnings, notes = grouped(warnings), [*filter(None, (result.method_reason, result.verdict))]
    notes += result.notes
    notes += (unsettled := [] if chains is None else _unsettled(chains["r_hat"]))
    if serious := [one for one in grouped(result.warnings) if one.code not in _NOTICES]:
        reasons.append(
            f"The analysis raised {words.counted(len(serious), 'warning')}, given below."
        )
    elif any(one.code not in _NOTICES for one in warnings):
        reasons.append("Another of the methods that were compared raised a warning, given below.")
    if not method.bayesian and method.bootstrap is None:
        reasons.append(
            f"The {result.method} method takes the fitted clusters as exactly right. With few rows "
            "or overlapping clusters, that understates the error."
        )
    unchecked = [] if analysis.checks else [_UNCHECKED]
    if reasons:
        title = "Treat the expected error with caution"
        return Assessment("doubt", title, unchecked + notes + reasons, warnings)
    if unchecked:
        return Assessment("unknown", "The model has not been checked", unchecked + notes, warnings)
    if unsettled:
        return Assessment(
            "unknown", "The sampler has not settled on every parameter", notes, warnings
        )
    if not result.ensemble.trusts_named:
        return Assessment("fine", "The models agree", notes, warnings)
    reason = f"The model passed {words.counted(len(analysis.checks), 'check')} against the data."
    return Assessment("fine", "No check found a problem", [reason, *notes], warnings)


def _unsettled(r_hats: pd.Series) -> list[str]:
    """A warning waits until the labels suffer, but the report also shows the parameters."""
    worst = int(r_hats.fillna(np.inf).argmax())
    sentence = (
        f"R-hat is {r_hats.iloc[worst]:.2f} for {r_hats.index[worst]}, so the parameters' "
        "estimates and intervals are rough. Take more draws."
    )
    return [] if r_hats.iloc[worst] <= R_HAT_LIMIT else [sentence]


def _refuted(result: ResultRecord, codes: Ints) -> bool:
    """More errors than alpha and the interval allow, even given that few classes may be known."""
    from scipy.special import bdtrc

    checked, share = result.selected & (codes >= 0), result.against(codes)[1]
    known = round(result.rows.share(checked) * result.rows.table.total_weight)
    wrong = round(share * known)
    if share <= max(result.alpha, result.fmr_interval[1]):
        return False
    return bool(bdtrc(wrong - 1, known, result.estimated_fmr) < 0.05)
