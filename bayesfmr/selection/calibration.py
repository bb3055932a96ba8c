"""What a bootstrap learns: the error that the rule really makes at each level."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfmr.core.arrays import Floats, Ints, Streams
from bayesfmr.core.compiled.assignment import assign
from bayesfmr.core.compiled.jit import inner, kernel
from bayesfmr.core.compiled.random import binomial, uniform
from bayesfmr.core.public import Public
from bayesfmr.core.validate import check_reach
from bayesfmr.selection.rule import Rule, fill_prefixes, label

INTERVAL = (0.05, 0.95)
# The level that holds alpha can lie far below it, hence the logarithmic tail.
LEVELS = np.concatenate(
    [
        np.geomspace(1e-12, 1e-3, 55)[:-1],
        np.arange(10, 100, 2) / 1e4,
        np.arange(10, 200) / 1e3,
        np.arange(40, 200) / 200,
    ]
)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Public):
    """One value a level. With `per_cluster`, that of the worst cluster."""

    _internal = "at bound bound_without for_batch level of without_others"

    levels: Floats
    fmr: Floats  # the mean share of wrong labels over the replicates
    standard_error: Floats
    low: Floats  # a 90% interval for the share in one data set
    high: Floats
    bound: Floats  # what must stay below alpha: `fmr` or, given a confidence, that quantile
    replicates: int
    failed: int
    for_batch: bool = False  # judged on a batch of new rows, not on the training tables
    elsewhere: int = 0  # resamples whose refit is another clustering
    bound_without: Floats | None = None  # of the rest, if there are such

    def __repr__(self) -> str:
        return (
            f"Calibration({self.replicates:,} replicates, {self.failed:,} failed, at "
            f"{len(self.levels):,} levels: see .levels and .fmr)"
        )

    @classmethod
    def of(
        cls,
        levels: Floats,
        expected: Floats,
        drawn: Floats,
        confidence: float | None,
        failed: int,
        for_batch: bool = False,
    ) -> "Calibration":
        """From the B x groups x levels shares of `error_curves`."""
        check_reach(confidence, len(drawn), "usable replicates", "raise n_bootstrap (--bootstrap)")
        count, means = len(expected), expected.mean(axis=0)
        worst = means.argmax(axis=0), np.arange(len(levels))
        ranked = np.sort(np.moveaxis(drawn, 0, -1), axis=-1)

        def quantile(share: float) -> Floats:
            return ranked[..., min(int(np.ceil(share * count - 1e-9)), count) - 1]

        spread = np.sqrt(
            np.maximum(np.einsum("bgk,bgk->gk", expected, expected) / count - means**2, 0)
        )
        bound = means[worst]
        if confidence is not None:
            # The real data fall below the k-th of B replicates with probability k / (B + 1).
            bound = quantile(confidence * (count + 1) / count).max(axis=0)
        low, high = (quantile(share)[worst] for share in INTERVAL)
        noise = spread[worst] / count**0.5
        return cls(levels, means[worst], noise, low, high, bound, count, failed, for_batch)

    def level(self, alpha: float, ceiling: float) -> float:
        """The largest level up to `ceiling` whose error is at most alpha; 0 if there is none."""
        levels = np.append(self.levels[self.levels < ceiling], ceiling)
        return float(levels[np.interp(levels, self.levels, self.bound) <= alpha].max(initial=0.0))

    def without_others(self) -> "Calibration":
        """As it would choose the level, had no resample ended in another clustering."""
        return self if self.bound_without is None else replace(self, bound=self.bound_without)

    def at(self, level: float) -> tuple[float, float, float]:
        """The FMR at a level, and its interval."""
        fmr, low, high = (np.interp(level, self.levels, y) for y in (self.fmr, self.low, self.high))
        return float(fmr), float(low), float(high)


def error_curves(
    estimated: Floats,
    truth: Floats,
    rule: Rule,
    streams: Streams,
    levels: Floats = LEVELS,
    rename: bool = True,
    weights: Floats | None = None,
    survey: bool = False,
) -> tuple[Floats, Floats]:
    """Shares of wrong labels for B x Q x n memberships: expected, and with the classes drawn.

    Both are B x groups x levels, with one group or, with `per_cluster`, one for each true cluster.
    With `rename`, the clusters take the names that are best in expectation on the selected rows.
    Of B x n `weights`, a count draws a class for each copy and a `survey` weight draws one.
    """
    tables, clusters, rows = estimated.shape
    labels, errors = label(estimated)
    groups = clusters if rule.per_cluster else 1
    order = np.lexsort((errors, labels)) if rule.per_cluster else np.argsort(errors, axis=1)
    shares = np.zeros((2, tables, groups, len(levels)))
    counted = weights is not None and not survey
    weights = np.ones((1, rows)) if weights is None else np.ascontiguousarray(weights)
    _curves(
        labels, errors, order, np.ascontiguousarray(truth), weights, counted, levels, rule.cap,
        rename, streams[:, None], shares, np.empty((2, rows)), np.empty(rows, int),
        np.empty((groups, len(levels)), int), np.empty((2, clusters, clusters)),
        np.empty((4, clusters + 1)), np.empty((6, clusters + 1), int),
    )  # fmt: skip
    return shares[0], shares[1]


@inner
def _draw_class(truth: Floats, i: int, stream: Streams) -> int:
    """Q stands for noise, which has what the clusters leave."""
    u, drawn = uniform(stream), 0
    for q in range(truth.shape[0]):
        u -= truth[q, i]
        drawn += u > 1e-9
    return drawn


@inner
def _draw_copies(truth: Floats, i: int, copies: int, stream: Streams, tally: Floats) -> None:
    """Add a multinomial draw of the classes of a row's copies to the tally, but for noise."""
    mass = 1.0
    for q in range(truth.shape[0]):
        rest = truth[q, i] > mass * (1.0 - 1e-12)
        taken = copies if rest else binomial(stream, copies, truth[q, i] / mass)
        tally[q] += taken
        copies, mass = copies - taken, mass - truth[q, i]


@kernel
def _curves(
    labels: Ints,
    errors: Floats,
    order: Ints,
    truth: Floats,
    weights: Floats,
    counted: bool,
    levels: Floats,
    cap: float,
    rename: bool,
    streams: Streams,
    shares: Floats,
    queue: Floats,
    classes: Ints,
    lengths: Ints,
    tallies: Floats,
    reals: Floats,
    integers: Ints,
) -> None:
    """One refit serves every level: rows join the Q x Q tallies in order of T."""
    clusters, rows, groups = truth.shape[1], truth.shape[2], lengths.shape[0]
    links, match = integers[:3], integers[3]
    begins, added, duals, given = integers[4], integers[5], reals[:3], reals[3]
    expected, drawn = tallies[0], tallies[1]
    for b in range(labels.shape[0]):
        weight, total = weights[b % weights.shape[0]], 0.0
        for q in range(clusters + 1):
            begins[q], added[q], given[q], match[q] = 0, 0, 0.0, q
        for i in range(rows):
            queue[0, i], queue[1, i] = errors[b, order[b, i]], weight[order[b, i]]
            classes[i] = _draw_class(truth[b], i, streams[b])
            begins[1 + (labels[b, i] if groups > 1 else 0)] += 1
        for g in range(groups):
            begins[g + 1] += begins[g]
            first, last = begins[g], begins[g + 1]
            fill_prefixes(queue[0][first:last], queue[1][first:last], levels, cap, lengths[g])
        for q in range(clusters):
            for r in range(clusters):
                expected[q, r], drawn[q, r] = 0.0, 0.0
        for k in range(levels.size):
            grew = False
            for g in range(groups):
                while added[g] < lengths[g, k]:
                    i = order[b, begins[g] + added[g]]
                    added[g], grew = added[g] + 1, True
                    given[labels[b, i]] += weight[i]
                    total += weight[i]
                    if counted:
                        _draw_copies(truth[b], i, int(weight[i]), streams[b], drawn[labels[b, i]])
                    elif classes[i] < clusters:
                        drawn[labels[b, i], classes[i]] += weight[i]
                    for r in range(clusters):
                        expected[labels[b, i], r] += weight[i] * truth[b, r, i]
            if not grew:
                for g in range(groups if k > 0 else 0):
                    for kind in range(2):
                        shares[kind, b, g, k] = shares[kind, b, g, k - 1]
                continue
            if rename:
                assign(expected, match, duals, links)
            for q in range(clusters):
                g, size = (match[q], given[q]) if groups > 1 else (0, total)
                size = size if size > 0.0 else 1.0
                shares[0, b, g, k] += (given[q] - expected[q, match[q]]) / size
                shares[1, b, g, k] += (given[q] - drawn[q, match[q]]) / size
