"""Related columns count their evidence twice. Measure how much, and discount it.

A row's log odds of two clusters is a sum over columns. If those are independent within a cluster,
the variance of the sum is the sum of their variances. The ratio of the two is a design effect, as
in the adjustment of a composite likelihood, and the evidence is divided by a power of it.
"""

import numpy as np

from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.data.transforms import Viewed
from bayesfmr.methods.robust.members import Estimate, Sample

# The fitted clusters absorb part of the dependence, so the ratio understates it. With a higher
# power the error falls further, and so does the share labelled.
_POWER, _MOST = 2.25, 4.0  # a larger discount than the most would leave next to no label
_ROWS, _TERMS = 1_500, 60  # that are read; more would cost time, and hardly move the ratio
_STRONGEST = 5.0  # log odds of one column; beyond it, one rare level would decide the variance


def discount(sample: Sample, estimate: Estimate) -> float:
    """What the evidence is divided by: 1 if the columns are independent, or modelled jointly."""
    numeric = [j for j in sample.order if sample.kinds[j] == "numeric"]
    terms = [numeric] * bool(numeric) + [[j] for j in sample.order if j not in numeric]
    if len(terms) < 2 or sample.clusters < 2:
        return 1.0
    rows = spread_out(len(sample.table.index), _ROWS)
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
