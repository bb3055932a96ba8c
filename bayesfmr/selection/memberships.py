"""Memberships from any source, and what the rule and the intervals make of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, generator
from bayesfmr.core.validate import check_reach, draws_needed
from bayesfmr.selection.calibration import INTERVAL
from bayesfmr.selection.rule import Rule, confident_prefix, is_noise, label, longest_prefix, stakes

# How often each row's class is drawn, and the most classes in all: Monte Carlo error against time.
_CLASS_DRAWS = (100, 4000)
_CLASSES = 5e7
_CLASSES_AT_ONCE = 2**20  # memory against the overhead of a call


@dataclass(frozen=True, eq=False, repr=False)
class Memberships:
    """Each row's probability of each cluster, by one fit, a posterior or an average of models.

    Attributes
    ----------
    mean
        Q x n, averaged over the draws. With a background component, they sum to 1 - P(noise).
    empty, outlier
        The rows that are never labelled: those with no data, and those that no cluster explains.
    draws
        `draws(rows)` yields the memberships of those rows as draws x Q x rows, a few draws at a
        time. The draws weigh alike and name the clusters alike. One fit is one draw.
    n_draws
        How many it yields in all.
    """

    mean: Floats
    empty: Bools
    outlier: Bools
    draws: Callable[[Ints], Iterable[Floats]]
    n_draws: int

    @property
    def weights(self) -> Floats | None:
        """Each row's count or survey weight. Every share and mean over the rows goes by them."""
        return None

    @property
    def survey(self) -> bool:
        """Whether the weights are sampling weights, so that a row is one observation."""
        return False

    def weights_of(self, rows: Ints | Bools) -> Floats | None:
        return None if self.weights is None else self.weights[rows]

    @cached_property
    def counts(self) -> Floats:
        """How many observations each row stands for."""
        return np.ones(self.mean.shape[1]) if self.survey or self.weights is None else self.weights

    def count(self, rows: Bools | None = None) -> int:
        """The observations in these rows, or in all."""
        return int((self.counts if rows is None else self.counts[rows]).sum())

    def share(self, rows: Bools) -> float:
        return float(np.average(rows, weights=self.weights))

    def running_totals(self, rows: Ints) -> Floats:
        return (
            np.arange(1.0, len(rows) + 1) if self.weights is None else self.weights[rows].cumsum()
        )

    @cached_property
    def _best(self) -> tuple[Ints, Floats]:
        return label(self.mean)

    @property
    def labels(self) -> Ints:
        """The most probable cluster of each row."""
        return self._best[0]

    @property
    def errors(self) -> Floats:
        """T: the chance that this label is wrong."""
        return self._best[1]

    @cached_property
    def noise(self) -> Bools:
        """The rows that most probably come from the background. They are never labelled."""
        return is_noise(self.mean) & ~(self.empty | self.outlier)

    @property
    def barred(self) -> dict[str, Bools]:
        """The rows that are never labelled, by the reason that is given for them."""
        return {"no data": self.empty, "outlier": self.outlier, "noise": self.noise}

    @property
    def eligible(self) -> Bools:
        return ~(self.empty | self.outlier | self.noise)

    @cached_property
    def ranked(self) -> Ints:
        """The eligible rows, from the surest to the least sure, without any of weight 0."""
        order = np.argsort(self.errors, kind="stable")
        counted = self.eligible if self.weights is None else self.eligible & (self.weights > 0)
        return order[counted[order]]

    def select(self, rule: Rule, seed: int) -> Bools:
        """The rows that the cumulative rule labels. `seed` serves the rule's confidence."""
        if rule.confidence is None:
            return self.select_at(rule.alpha, rule)
        check_reach(rule.confidence, _CLASS_DRAWS[1], "draws of the classes", "use a bootstrap")
        if self.n_draws > 1:
            check_reach(rule.confidence, self.n_draws, "posterior draws", "take more draws")
        counts = partial(self._wrong_counts, seed=seed, least=draws_needed(rule.confidence))
        return self._prefixes(
            rule,
            lambda rows: confident_prefix(
                self.errors[rows], rule, counts(rows), self.running_totals(rows)
            ),
        )

    def select_at(self, level: float, rule: Rule) -> Bools:
        """The rows labelled at a level that already allows for any confidence."""

        def length(rows: Ints) -> int:
            return longest_prefix(self.errors[rows], level, rule.cap, self.weights_of(rows))

        return self._prefixes(rule, length) if level else np.zeros(len(self.labels), dtype=bool)

    def reaches(self, confidence: float | None) -> bool:
        """Whether there are draws enough for `select` to honour this confidence."""
        most = _CLASS_DRAWS[1] if self.n_draws == 1 else min(self.n_draws, _CLASS_DRAWS[1])
        return draws_needed(confidence) <= most

    def _prefixes(self, rule: Rule, length: Callable[[Ints], int]) -> Bools:
        """So many of the surest rows, among all or within each cluster."""
        selected, rows = np.zeros(len(self.labels), dtype=bool), self.ranked
        groups = self.labels[rows] * bool(rule.per_cluster)
        for group in np.flatnonzero(np.bincount(groups)):
            queue = rows[groups == group]
            selected[taken := queue[: length(queue)]] = True
            if taken.size and self.weights is not None:
                # A row of weight 0 costs nothing, so it must be as sure as one that counts.
                weightless = self.eligible & (self.weights == 0)
                weightless &= self.labels * bool(rule.per_cluster) == group
                selected |= weightless & (self.errors <= self.errors[taken[-1]])
        return selected

    def intervals(self, rows: Ints, lengths: Ints, seed: int) -> Floats:
        """2 x lengths: 90% intervals for the share wrong among the first so many of `rows`."""
        counts = np.concatenate([part[:, lengths - 1] for part in self._wrong_counts(rows, seed)])
        totals = self.running_totals(rows)[lengths - 1]
        return np.asarray(np.quantile(counts, INTERVAL, axis=0, method="inverted_cdf") / totals)

    @cached_property
    def _stakes(self) -> Floats:
        assert self.weights is not None
        return stakes(self.mean, self.weights * ~(self.empty | self.outlier))

    def _wrong_counts(self, rows: Ints, seed: int, least: int = 1) -> Iterator[Ints | Floats]:
        """Draws x rows running counts of wrong labels, from drawing each row's class."""
        rng, places = generator(seed, "classes"), np.arange(len(rows))
        wanted = max(int(np.clip(_CLASSES / len(rows), *_CLASS_DRAWS)), least)
        repeats, weights = -(-wanted // self.n_draws), self.weights_of(rows)
        staked = self._stakes[rows] if self.survey else None
        for batch in self.draws(rows):
            right = batch[:, self.labels[rows], places]
            at_once = max(1, _CLASSES_AT_ONCE // right.size)
            for done in range(0, repeats, at_once):
                shape = min(at_once, repeats - done), *right.shape
                wrong: np.ndarray
                if weights is None:
                    wrong = rng.random(shape) >= right
                elif staked is not None:
                    wrong = staked * (rng.random(shape) >= 1 - (1 - right) * (weights / staked))
                else:
                    chances = np.nan_to_num(1 - right).clip(0, 1)
                    wrong = rng.binomial(weights.astype(np.int64), chances, shape)
                yield wrong.reshape(-1, len(rows)).cumsum(axis=1)
