"""Give the members common names for their clusters, and discount the evidence of related items."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.data.transforms import Viewed
from bayesfmr.inference.align import match_names
from bayesfmr.methods.robust.designs import SETTINGS
from bayesfmr.methods.robust.members import Estimate, Sample

_ALIGNMENT_STARTS, _ROUNDS = 4, 3  # more seldom change a name
_MOST = 4.0  # a larger discount would leave next to no label
_READ_ROWS, _TERMS = 1_500, 60  # more would cost time, and hardly move the design effect
_STRONGEST = 5.0  # log odds of one column; beyond it, one rare level would decide the variance


def equal_shares(kinds: Sequence[str]) -> Floats:
    """Each kind gets the same weight, however many of its members could be fitted.

    Weights from the likelihood would give everything to one member, although all are wrong. The
    named model counts as one more structure.
    """
    kinds = ["structure" if kind == "named" else kind for kind in kinds]
    counts = Counter(kinds)
    return np.array([1 / counts[kind] / len(counts) for kind in kinds])


def trusting(weights: Floats, member: int) -> Floats:
    """With most of the weight on one member, which fits."""
    return (1 - SETTINGS.trust) * weights + SETTINGS.trust * (np.arange(len(weights)) == member)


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
    return float(min((1 + max(excess, 0.0)) ** SETTINGS.discount_power, _MOST))
