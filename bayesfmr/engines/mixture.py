"""A mixture: weights times blocks of columns, which are independent within a component.

`scan` describes the layout of a theta and of a table `x`.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from bayesfmr.blocks.block import Block
from bayesfmr.blocks.checks import Check, Replicates
from bayesfmr.blocks.discrete_checks import dependence_between
from bayesfmr.blocks.weights import held_counts
from bayesfmr.core.arrays import Bools, Floats, Ints, Labels, Streams, spread_over
from bayesfmr.core.errors import Diagnostic
from bayesfmr.data.isolated import handful
from bayesfmr.engines import scan
from bayesfmr.engines.engine import Scores
from bayesfmr.engines.known import best_matches, matched_to_allowed, matched_to_partition
from bayesfmr.engines.layout import BlockLayout
from bayesfmr.engines.precompile import share_compiling
from bayesfmr.selection.rule import is_noise

_DIAGNOSED_ROWS = 5_000
_PADDING = 16  # numbers: the two cache lines that a processor may fetch together
_TRIMMED = 0.25  # of each group of a start, if there is noise; less lets noise widen the clusters


class MixtureEngine(BlockLayout):
    """Every built-in model: its blocks, run by the compiled scan."""

    has_gibbs = built_in = exchangeable = True

    @cached_property
    def _idle(self) -> dict[tuple[bool, bool], list[scan.Linked]]:
        return defaultdict(list)

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing to another process, or to a copy with other blocks."""
        return vars(self) | {"_idle": defaultdict(list)}

    def with_blocks(self, change: Callable[[Block], Block]) -> Self:
        blocks = tuple(map(change, self.blocks))
        if blocks == self.blocks:
            return self
        other = copy.copy(self)
        other.blocks = blocks
        return other

    def repeated(self, at_most: int) -> Self:
        if self.counts is None:
            return self
        other = copy.copy(self)
        other.x, other.weights_line = self.sample(max(at_most, self.x.shape[1])), None
        if len(other.x) == self.width + 1:  # a line of ones would only slow the scan
            other.x = other.x[:-1]
        other.missing, other.total_weight = np.isnan(other.x[: self.width]), other.x.shape[1]
        return other

    @contextmanager
    def _program(self, use_prior: bool = True, missing: bool = False) -> Iterator[scan.Program]:
        """Lend out linked kernels. They hold scratch, so no two threads may share them."""
        missing |= self.incomplete
        try:
            linked = self._idle[use_prior, missing].pop()
        except IndexError:
            blocks = [
                (block.kernels(use_prior, missing), place.lines, place.span)
                for block, place in zip(self.blocks, self.places, strict=True)
            ]
            settings = self.prior, self.learn_weights, use_prior, self.background, self.named
            share_compiling()
            linked = scan.link(blocks, self.known, *settings)
        yield linked.program
        self._idle[use_prior, missing].append(linked)

    def _score(self, xs: Floats, thetas: Floats, normalised: bool, noise: bool = False) -> Scores:
        count, xs = max(len(xs), len(thetas)), np.ascontiguousarray(xs)
        scores = Scores(np.empty((count, self.clusters + noise, xs.shape[2])), np.zeros(count))
        with self._program(missing=self.incomplete or bool(np.isnan(xs.min()))) as program:
            scan.score(program, xs, np.ascontiguousarray(thetas), normalised, *scores)
        return scores

    def score(self, xs: Floats, thetas: Floats) -> Scores:
        return self._score(xs, thetas, True)

    def log_joint(self, xs: Floats, thetas: Floats) -> Floats:
        """B x Q x n: log weight + log density, in the model's units."""
        return self._score(xs, thetas, False).memberships

    def row_log_likelihoods(self, x: Floats, thetas: Floats) -> Floats:
        joint = self._score(x[None], thetas, False, self.noisy).memberships
        return np.asarray(np.logaddexp.reduce(joint, axis=1) + self._log_jacobians(x))

    def _step(
        self,
        xs: Floats,
        dataset_index: Ints,
        thetas: Floats,
        use_prior: bool,
        labels: Labels | None = None,
        streams: Streams | None = None,
    ) -> Floats:
        """One EM step in place."""
        count, objectives = len(thetas), np.empty(len(thetas))
        labels = np.empty((count, 0), np.int16) if labels is None else labels
        chance = np.empty((count, 0), np.uint64) if streams is None else streams[:, None]
        with self._program(use_prior) as program:
            scan.em_steps(program, xs, dataset_index, thetas, labels, chance, objectives)
        return objectives

    def _fitted(
        self, xs: Floats, dataset_index: Ints, labels: Labels, use_prior: bool, known: Floats
    ) -> Floats:
        """A theta for each partition, whose groups have these known values."""
        thetas = np.repeat(self.template[None], len(dataset_index), axis=0)
        thetas[:, self.known] = known
        for _ in range(max(block.start_steps(use_prior) for block in self.blocks)):
            self._step(xs, dataset_index, thetas, use_prior, labels)
        return thetas

    def start(self, xs: Floats, dataset_index: Ints, labels: Labels, use_prior: bool) -> Floats:
        if xs.shape[1] > self.width + 1:
            labels = matched_to_allowed(labels, xs[dataset_index, self.width + 1 :] > 0)
        elif self.named:
            labels = self._matched_to_prior(xs, dataset_index, labels)
        partitions = xs, dataset_index, labels
        thetas = self._fitted(*partitions, use_prior, self.template[self.known])
        if self.noisy:
            partitions = xs, dataset_index, self._trimmed(*partitions, thetas)
            thetas = self._fitted(*partitions, use_prior, self.template[self.known])
        if self.named or not self.known.size:
            return thetas
        known = matched_to_partition(self.log_joint, *partitions, thetas, self.known)
        return self._fitted(*partitions, use_prior, known)

    def _matched_to_prior(self, xs: Floats, dataset_index: Ints, labels: Labels) -> Labels:
        """Each group takes the name that suits it. The prior must not pull on it before that."""
        plain = self._fitted(xs, dataset_index, labels, False, self.template[self.known])
        names = best_matches(self.name_gains(plain).swapaxes(1, 2)).astype(np.int16)
        return np.take_along_axis(names, labels, axis=1)

    def prior_start(self) -> Floats:
        theta, counts = self.template.copy(), held_counts(self.prior, self.clusters)
        if self.learn_weights:
            theta[: self.clusters] = counts / counts.sum()
        return theta

    def _trimmed(self, xs: Floats, dataset_index: Ints, labels: Labels, thetas: Floats) -> Labels:
        """The labels, with the least likely rows of each group given to the background."""
        trimmed = labels.copy()
        for table, own, theta in zip(dataset_index, trimmed, thetas, strict=True):
            joint = self.log_joint(xs[table][None], theta[None])[0]
            joint -= self.background.log_densities(xs[table])
            for q in range(self.clusters):
                rows = np.flatnonzero(own == q)
                least = np.argsort(joint[q, rows], kind="stable")[: int(_TRIMMED * len(rows))]
                own[rows[least]] = self.clusters
        return trimmed

    def restart(self, xs: Floats, theta: Floats) -> Floats:
        memberships = self._score(xs, theta[None], True, self.noisy).memberships
        labels = memberships.argmax(axis=1).astype(np.int16)
        return self._fitted(xs, np.zeros(1, dtype=np.int64), labels, True, theta[self.known])

    def em_step(
        self,
        xs: Floats,
        dataset_index: Ints,
        thetas: Floats,
        use_prior: bool,
        streams: Streams | None = None,
    ) -> tuple[Floats, Floats]:
        moved = thetas.copy()
        return moved, self._step(xs, dataset_index, moved, use_prior, streams=streams)

    def collapsed(self, thetas: Floats, rows: int, use_prior: bool) -> Bools:
        total = rows * self.total_weight / self.x.shape[1]
        added = (held_counts(self.prior, self.clusters) - 1) * (use_prior and self.learn_weights)
        real = total * (1 - self._noise_shares(thetas).sum(axis=1, keepdims=True))
        sizes = thetas[:, : self.clusters] * (real + added.sum()) - added
        found = (sizes < handful(round(total))).any(axis=1) & self.learn_weights
        for block, _, part in self.parts(thetas):
            found |= block.collapsed(part, sizes, use_prior)
        return np.asarray(found)

    def simulate(self, thetas: Floats, streams: Streams) -> Floats:
        xs, classes = np.empty((len(streams), *self.x.shape)), np.empty(self.x.shape[1], np.int16)
        xs[:, self.width :] = self.x[self.width :]
        with self._program() as program:
            scan.simulate(program, np.ascontiguousarray(thetas), streams[:, None], xs, classes)
        if self.incomplete:
            xs[:, : self.width][:, self.missing] = np.nan
        return xs

    def gibbs(
        self, x: Floats, theta: Floats, stream: Streams, draws: int, thin: int
    ) -> tuple[Floats, Floats]:
        kept, log_likelihoods = np.empty((draws, theta.size)), np.empty(draws)
        state, own_stream, no_labels = _padded(theta), _padded(stream), np.empty(0, np.int16)
        with self._program() as program:
            scan.gibbs(program, x, state, own_stream, thin, kept, log_likelihoods, no_labels)
        theta[:], stream[:] = state, own_stream
        return kept, log_likelihoods

    def tail_probabilities(self, x: Floats, theta: Floats) -> Floats | None:
        sizes = self.total_weight * theta[: self.clusters]
        found = (
            b.tail_probabilities(x[at.lines], part, sizes) for b, at, part in self.parts(theta)
        )
        known = [tails for tails in found if tails is not None]
        if not known:
            return None
        tails = reduce(np.minimum, known)
        if self.noisy:  # the background explains its rows
            tails[:, is_noise(self.score(x[None], theta[None]).memberships[0])] = 1.0
        return tails

    def diagnostics(self, theta: Floats) -> list[Diagnostic]:
        x = self.x.take(spread_over(self.x.shape[1], self.counts, _DIAGNOSED_ROWS), axis=1)
        memberships = self.score(x[None], theta[None]).memberships[0]
        real = ~is_noise(memberships)
        x, labels = x.compress(real, axis=1), memberships.argmax(axis=0)[real]
        return [
            diagnostic
            for block, place, part in self.parts(theta)
            for diagnostic in block.diagnostics(x[place.lines], part, labels)
        ]

    def checks(self, theta: Floats, tables: Replicates) -> list[list[Check] | None]:
        own = [
            block.checks(part, replace(tables, xs=tables.xs[:, place.lines]))
            for block, place, part in self.parts(theta)
        ]
        if len(self.blocks) == 1 and self.blocks[0].checks_dependence:
            return own
        return [*own, self._independence(tables)]

    def _independence(self, tables: Replicates) -> list[Check]:
        """Between blocks, and between the columns of a block that does not see to that itself."""
        lines, groups = [], []
        for block, place in zip(self.blocks, self.places, strict=True):
            own = np.arange(self.width)[place.lines]
            lines.append(own if block.feature_columns is None else own[block.feature_columns])
            groups.append(np.where(block.checks_dependence, own[0], lines[-1]))
        behind = np.concatenate(lines)
        features = np.where(np.isnan(tables.xs[:, behind]), np.nan, self.features(tables.xs))
        return dependence_between("independence", features, tables.labels, np.concatenate(groups))


def _padded(values: np.ndarray) -> np.ndarray:
    """A copy with cache lines to itself. Chains that write beside each other would stall."""
    own = np.empty(len(values) + 2 * _PADDING, values.dtype)[_PADDING:-_PADDING]
    own[:] = values
    return own
