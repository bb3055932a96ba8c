"""The cumulative rule, in which every method ends."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bayesfmr.core import validate
from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.compiled.jit import inner, kernel

_ROUNDING = 1 + 1e-12  # so that ten rows with T = 0.1 pass at 0.1
_SINGLE_PRECISION = 1e-5  # memberships that fall short of 1 by less do so by rounding


@dataclass(frozen=True)
class Rule:
    """What the user asks of the labelled rows."""

    alpha: float = 0.05
    confidence: float | None = None
    per_cluster: bool = False
    max_error: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", validate.probability("alpha", self.alpha))
        for name in "confidence", "max_error":
            if getattr(self, name) is not None:
                object.__setattr__(self, name, validate.probability(name, getattr(self, name)))

    @property
    def cap(self) -> float:
        return 1.0 if self.max_error is None else self.max_error


def noise_probability(memberships: Floats) -> Floats:
    """What ... x Q x n memberships leave to a background component. Without one, it is 0."""
    rest = 1.0 - memberships.sum(axis=-2, dtype=float)
    return np.where(rest > _SINGLE_PRECISION, rest, 0.0)


def is_noise(memberships: Floats) -> Bools:
    """The rows for which the background is more probable than any cluster."""
    return np.asarray(noise_probability(memberships) > memberships.max(axis=-2))


def stakes(memberships: Floats, weights: Floats) -> Floats:
    """The survey weight that a wrong label is taken to have, from ... x Q x n memberships.

    A weight can tell of the class, so the wrong labels may be the few rows of a heavier class.
    A row therefore stakes at least the mean weight of its rival classes, with a chance that is so
    much lower. That keeps the expected error, and errs toward a wider spread.
    """
    classes = np.concatenate([memberships, noise_probability(memberships)[..., None, :]], axis=-2)
    shares = classes * weights[..., None, :] + 1e-300
    means = np.average(np.broadcast_to(weights[..., None, :], shares.shape), -1, shares)
    shares[np.arange(shares.shape[-2])[:, None] == label(memberships)[0][..., None, :]] = 0.0
    rivals = (shares * means[..., None]).sum(axis=-2) / shares.sum(axis=-2)
    return np.asarray(rivals.clip(weights, weights.max(axis=-1, keepdims=True)))


def label(memberships: Floats) -> tuple[Ints, Floats]:
    """Best labels and T from ... x Q x n memberships. T sums the others: 1 - max rounds to 0.

    Noise is among the others, since any label is wrong on a row of noise.
    """
    best = memberships[..., 0, :].copy()
    labels, errors = np.zeros(best.shape, dtype=np.int64), noise_probability(memberships)
    for q in range(1, memberships.shape[-2]):
        rival = memberships[..., q, :]
        labels += (rival > best) * (q - labels)
        errors += np.minimum(best, rival)
        np.maximum(best, rival, out=best)
    return labels, errors


@inner
def fill_prefixes(
    errors: Floats, weights: Floats, levels: Floats, cap: float, lengths: Ints
) -> None:
    """For each rising level, the longest prefix of the sorted `errors` whose mean is at most it.

    The mean is weighted. Equal errors are taken together or not at all, and none above `cap`.
    """
    taken, end, spent, total = 0, 0, 0.0, 0.0
    for k in range(levels.size):
        while taken < errors.size and errors[taken] <= cap:
            while end < errors.size and errors[end] == errors[taken]:
                spent += weights[end] * errors[end]
                total += weights[end]
                end += 1
            if spent > levels[k] * total * _ROUNDING:
                break
            taken = end
        lengths[k] = taken


@kernel
def _prefixes(errors: Floats, weights: Floats, levels: Floats, cap: float, lengths: Ints) -> None:
    fill_prefixes(errors, weights, levels, cap, lengths)


def longest_prefix(
    sorted_errors: Floats, level: float, cap: float = 1.0, weights: Floats | None = None
) -> int:
    length = np.zeros(1, dtype=np.int64)
    weights = np.ones(len(sorted_errors)) if weights is None else weights
    _prefixes(sorted_errors, weights, np.array([level], dtype=float), float(cap), length)
    return int(length[0])


def confident_prefix(
    sorted_errors: Floats, rule: Rule, wrong_counts: Iterable[Ints | Floats], totals: Floats
) -> int:
    """The longest prefix whose share of wrong labels is at most alpha with the rule's confidence.

    `wrong_counts` yields draws x rows running counts of wrong labels, and `totals` runs over all.
    """
    allowed = rule.alpha * totals * _ROUNDING
    within, draws = np.zeros(sorted_errors.size), 0
    for counts in wrong_counts:
        within += (counts <= allowed).sum(axis=0)
        draws += len(counts)
    ends_a_tie = np.diff(sorted_errors, append=np.inf) > 0
    good = (within >= (rule.confidence or 0) * draws) & ends_a_tie & (sorted_errors <= rule.cap)
    return int(np.flatnonzero(good)[-1]) + 1 if good.any() else 0


def reasons(selected: Bools, withheld: Mapping[str, Bools]) -> np.ndarray:
    """Why each row has no label: the first reason that applies, or else "uncertain"."""
    words = np.array(["", *withheld, "uncertain"], dtype=object)
    causes = [selected, *withheld.values()]
    return np.asarray(words[np.select(causes, range(len(causes)), len(causes))])
