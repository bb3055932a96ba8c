"""Give the members common names for their clusters, and their weights.

BIC weights would give one member everything, although all are wrong. So a member's shortfall in
log-likelihood is taken per row, and set against how far the data are from any of the plain models.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.data.transforms import Viewed
from bayesfmr.engines.layout import with_rows
from bayesfmr.inference.align import match_names
from bayesfmr.methods.robust.designs import SHARES, SHARES_WITH_ITEMS
from bayesfmr.methods.robust.members import Estimate, Sample

# A shortfall of _TOLERANCE + _LENIENCY * misfit, in log-likelihood a row, divides a weight by e.
# Less lets the likelihood decide, which labels more rows and more of them wrongly.
_TOLERANCE, _LENIENCY = 0.3, 2.8
# A power transform can gain much likelihood from one skewed cloud, whatever its clusters are. So
# its gain counts as misfit up to this much a row, and only half of it counts against raw columns.
_TRANSFORM_MISFIT, _TRANSFORM_CREDIT = 0.3, 0.5
# A cluster on a line or on tied values gains likelihood that says nothing about the classes.
_DEGENERATE_MISFIT = 1.0
_CONFORMITY = 4.0  # the same for differing on a quarter of the rows; more silences a right minority
_ALIGNMENT_STARTS, _ROUNDS = 4, 3  # more seldom change a name
# The fitted clusters absorb part of the dependence, so the ratio understates it. With a higher
# power the error falls further, and so does the share labelled.
_POWER, _MOST = 2.25, 4.0  # a larger discount than the most would leave next to no label
_READ_ROWS, _TERMS = 1_500, 60  # that are read; more would cost time, and hardly move the ratio
_STRONGEST = 5.0  # log odds of one column; beyond it, one rare level would decide the variance


def best_plain(modes: Sequence[Estimate]) -> int:
    """The position of the model with the lowest BIC among those with a component a cluster."""
    plain = (k for k, mode in enumerate(modes) if mode.design.kind in ("named", "structure"))
    return min(plain, key=lambda k: modes[k].bic)


def fit_weights(sample: Sample, modes: Sequence[Estimate], memberships: Floats) -> Floats:
    """Each kind's share, lowered where a partition or a covariance structure fits badly."""
    designs = [mode.design for mode in modes]
    counts = Counter(design.kind for design in designs)
    shares = SHARES if set(sample.kinds) == {"numeric"} else SHARES_WITH_ITEMS
    weights = np.array([shares[design.kind] / counts[design.kind] for design in designs])
    if not sample.is_own:
        per_row = np.array([mode.bic for mode in modes]) / (2 * sample.table.total_weight)
        plain = np.array([design.kind in ("named", "structure") for design in designs])
        raw, best = np.array([not design.power for design in designs]), best_plain(modes)
        gain = per_row[plain & raw].min() - per_row[best]
        misfit = per_row[best] - np.nanmin(per_row) + min(gain, _TRANSFORM_MISFIT)
        if sample.fit.engine.diagnostics(sample.fit.theta):
            misfit += _DEGENERATE_MISFIT
        shortfalls = _partition_shortfalls(sample, modes[best], memberships)
        shortfalls[raw] += _TRANSFORM_CREDIT * gain
        structures = np.array([design.structure for design in designs])
        for structure in set(structures[plain]):
            own = structures == structure
            shortfalls[own] += per_row[own & plain].min() - per_row[best]
        weights *= np.exp((shortfalls.min() - shortfalls) / (_TOLERANCE + _LENIENCY * misfit))
    return np.asarray(weights / weights.sum())


def _partition_shortfalls(sample: Sample, best: Estimate, memberships: Floats) -> Floats:
    """Members see different columns, so one model is fitted to the partition that each gives."""
    engine, table = best.engine, sample.table
    x = with_rows(sample.encode(best), table.weights, None)[None]
    labels = memberships.argmax(axis=1).astype(np.int16)
    thetas = engine.start(x, np.zeros(len(labels), dtype=np.int64), labels, True)
    found = np.array([engine.score(x, theta[None]).log_likelihoods[0] for theta in thetas])
    found = np.nan_to_num(found / table.total_weight, nan=-1e9, neginf=-1e9)
    return np.asarray(found.max() - found)


def common_names(memberships: Floats, weights: Floats) -> Ints:
    """Members x Q orders. Of several starts, the one that gives the sharpest average is kept."""
    found, each = [], np.arange(len(weights))[:, None]
    ranked = np.argsort(-weights, kind="stable")
    for start in {ranked[0], *ranked[spread_out(len(ranked), _ALIGNMENT_STARTS)[:-1]]}:
        mean = memberships[start]
        for _ in range(_ROUNDS):
            orders = np.array([match_names(own, mean) for own in memberships])
            mean = np.tensordot(weights, memberships[each, orders], 1)
        found.append((float((mean**2).sum()), orders))
    return max(found, key=lambda pair: pair[0])[1]


def agreements(memberships: Floats, weights: Floats, row_weights: Floats | None) -> Floats:
    """For each aligned member, the share of rows on which it has the average's best label."""
    labels = np.tensordot(weights, memberships, 1).argmax(axis=0)
    return np.asarray(np.average(memberships.argmax(axis=1) == labels, axis=1, weights=row_weights))


def conforming(memberships: Floats, weights: Floats, row_weights: Floats | None) -> Floats:
    """The weights, lowered for the members that differ most from the rest."""
    moved = weights
    for _ in range(_ROUNDS):
        moved = weights * np.exp(_CONFORMITY * agreements(memberships, moved, row_weights))
        moved /= moved.sum()
    return moved


def discount(sample: Sample, estimate: Estimate) -> float:
    """What the evidence is divided by: 1 if the columns are independent, or modelled jointly.

    A row's log odds of two clusters is a sum over columns. If those are independent within a
    cluster, the variance of the sum is the sum of their variances. The ratio of the two is a design
    effect, as in the adjustment of a composite likelihood, and the divisor is a power of it.
    """
    numeric = [j for j in sample.order if sample.kinds[j] == "numeric"]
    terms = [numeric] * bool(numeric) + [[j] for j in sample.order if j not in numeric]
    if len(terms) < 2 or sample.clusters < 2:
        return 1.0
    rows = spread_out(len(sample.table.index), _READ_ROWS)
    values, weights = sample.table.values[rows], sample.table.weights

    def logs(columns: list[int]) -> Floats:
        seen = np.full_like(values, np.nan)
        seen[:, columns] = values[:, columns]
        x = estimate.engine.encode(Viewed(seen)[estimate.view])
        found = estimate.engine.score(x[None], estimate.theta[None]).memberships[0]
        return np.log(np.fmax(found, 1e-300))

    whole, none = logs(sample.order), logs([])
    each = np.array([logs(terms[k]) - none for k in spread_out(len(terms), _TERMS)])
    together = apart = 0.0
    for q, shares in enumerate(np.exp(whole) * (1.0 if weights is None else weights[rows])):
        rival = np.where(np.arange(len(whole)) == q, -np.inf, whole @ shares).argmax()
        odds = (each[:, q] - each[:, rival]).clip(-_STRONGEST, _STRONGEST)
        odds -= (odds @ shares / shares.sum())[:, None]
        together += odds.sum(axis=0) ** 2 @ shares
        apart += (odds**2).sum(axis=0) @ shares
    excess = (together / max(apart, 1e-300) - 1) * (len(terms) - 1) / (len(each) - 1)
    return float(min((1 + max(excess, 0.0)) ** _POWER, _MOST))
