"""The three stages of a review: rows that teach, a fixed aim, and random rows that calibrate it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, generator_for, spread_out
from bayesfmr.core.stored import Stored
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Prepared
from bayesfmr.data.transforms import Embedding, Viewed
from bayesfmr.methods.classify.classifiers import Classifier
from bayesfmr.methods.classify.guarantees import Labelling, Task, tally
from bayesfmr.methods.classify.unseen import Novelties, novelties
from bayesfmr.methods.classify.views import SAMPLE_ROWS
from bayesfmr.selection.checkpoints import checkpoints, fewest_checked, vouched
from bayesfmr.selection.rule import label

_SEARCHED_ROWS = 20_000  # for rows that teach; more find rarer cases, more slowly
_SHORTLIST = 5  # doubtful rows for each that is asked: more give variety, and fewer give doubt
_REACH = 2.0  # the candidates' mean error probability, over alpha; the rule can only drop rows
_LEAST_SHARE = 0.25  # of the rows are candidates, since a classifier may be too modest


@dataclass(frozen=True, eq=False)
class Aim(Stored, name="aim"):
    """All that is fixed before the calibrating rows are drawn, and then those rows.

    Attributes
    ----------
    memberships
        The classifier's classes x the fitted rows. The likeliest is a row's proposal.
    cutoffs
        For each proposed class, the largest error probability of a candidate.
    """

    classifier: Classifier
    memberships: Floats
    cutoffs: Floats
    candidates: Bools
    calibrating: Ints


@dataclass(frozen=True, eq=False)
class GuidedTask(Task):
    """Its checked rows were chosen by the product. `unjudged` ones were asked, and got no class."""

    aim: Aim | None = None
    unjudged: tuple[int, ...] = ()

    @cached_property
    def data(self) -> Prepared:
        """The order of the rows owes nothing to which are checked."""
        return self._prepared

    @property
    def checked(self) -> Bools:
        checked = self.codes >= 0
        checked[list(self.unjudged)] = True
        return checked

    def answered(self, codes: Ints, unjudged: tuple[int, ...], aim: Aim | None) -> Self:
        """With these answers, and with all that does not depend on them."""
        task = replace(self, codes=codes, unjudged=unjudged, aim=aim)
        lasting = "data", "views", "_viewed", "_tables"
        vars(task).update({name: getattr(self, name) for name in lasting})
        return task

    @cached_property
    def classifier(self) -> Classifier:
        """Learnt from the rows that teach."""
        return self._learnt(self._known) if self.aim is None else self.aim.classifier

    @cached_property
    def free(self) -> Bools:
        """The fitted rows that have not been asked."""
        return np.asarray(~self.checked[self.data.fitted])

    def _draws(self, purpose: str) -> np.random.Generator:
        """Afresh for each table, so that one seed does not take the same ranks from every table."""
        values = self._viewed[()][spread_out(len(self.free), SAMPLE_ROWS), :_SHORTLIST]
        cells = np.nan_to_num(values).view(np.int64).ravel()
        return generator_for(self.seed, purpose, np.r_[cells, np.flatnonzero(~self.free)])

    def teaching_rows(self, count: int, explore: bool) -> Ints:
        """Fitted rows that are spread over the table, or over the least sure of it."""
        rows = np.flatnonzero(self.free)
        rows = rows[spread_out(len(rows), SAMPLE_ROWS if explore else _SEARCHED_ROWS)]
        if not explore:
            memberships = self.classifier.ensemble.mean(Viewed(self._viewed[()][rows]))
            rows = rows[np.argsort(memberships.max(axis=0), kind="stable")[: _SHORTLIST * count]]
        table = self._tables[min(len(self._tables), 2) - 1].table
        embedding = Embedding.fit(table.take(spread_out(len(self.free), SAMPLE_ROWS)))
        points = np.nan_to_num(embedding.forward(table.values[rows]))
        return np.asarray(rows[_representatives(points, count, self._draws("teaching"))])

    def _aimed_memberships(self, rows: Viewed) -> Floats:
        memberships = self.classifier.ensemble.mean(rows, self.workers)
        return np.nan_to_num(memberships, nan=1 / len(memberships))

    def aimed(self, budget: int) -> Aim:
        """Fix the proposals and the candidates, and draw at most `budget` of those."""
        memberships = self._aimed_memberships(self._viewed)
        (proposals, errors), rng = label(memberships), self._draws("calibrating")
        groups = proposals * self.per_class
        ranked = {g: np.sort(errors[self.free & (groups == g)]) for g in np.unique(groups)}
        cutoffs, drawn = np.full(len(memberships), -1.0), [np.empty(0, dtype=np.int64)]
        for group, count in _shared_out(ranked, budget, fewest_checked(self.alpha)).items():
            own = ranked[group]
            sure = (own.cumsum() <= _REACH * self.alpha * np.arange(1, len(own) + 1)).sum()
            size = min(max(sure, int(_LEAST_SHARE * len(own)), 2 * count), len(own))
            cutoffs[group if self.per_class else slice(None)] = own[size - 1]
            rows = np.flatnonzero(self.free & (groups == group) & (errors <= own[size - 1]))
            drawn.append(rng.choice(rows, count, replace=False))
        candidates = self.free & (errors <= cutoffs[proposals])
        calibrating = rng.permutation(np.concatenate(drawn))  # the order gives no proposal away
        return Aim(self.classifier, memberships, cutoffs, candidates, calibrating)

    @cached_property
    def proposed_codes(self) -> Ints:
        """The present code of each of the aim's classes, since answers may have been corrected."""
        training = self.classifier.training
        now = (
            self._known[training.checked[training.classes == c]] for c in range(len(training.names))
        )
        return np.array([np.bincount(own[own >= 0], minlength=1).argmax() for own in now])

    def _by_code(self, classifier: Classifier, memberships: Floats) -> Floats:
        if self.aim is None or classifier is not self.aim.classifier:
            return super()._by_code(classifier, memberships)
        joined = self.proposed_codes == np.arange(self.codes.max() + 1)[:, None]
        return np.asarray(joined @ np.nan_to_num(memberships, nan=1 / len(memberships)))

    def _proposed(self, memberships: Floats) -> tuple[Ints, Bools]:
        """From the aim's memberships: each row's proposal, and whether the draw can speak for it.

        A correction may join two classes that were drawn from at different rates. Only the one with
        more candidates then counts, since the proof needs one uniform draw for a class.
        """
        aim = self.aim
        assert aim is not None
        proposals = self._by_code(aim.classifier, memberships).argmax(axis=0)
        if not self.per_class:
            return proposals, np.ones(len(proposals), dtype=bool)
        sizes = np.bincount(aim.memberships.argmax(axis=0)[aim.candidates], None, len(memberships))
        largest = self._by_code(aim.classifier, np.diag(sizes)).argmax(axis=1)
        return proposals, largest[proposals] == memberships.argmax(axis=0)

    def label(self) -> Labelling:
        """The calibrating rows that proved right help to rank the candidates."""
        aim, codes = self.aim, self._known
        assert aim is not None
        (proposals, served), rows = self._proposed(aim.memberships), np.arange(len(codes))
        drawn = np.isin(rows, aim.calibrating)
        wrong = drawn & (codes != proposals)
        memberships = self._own_memberships(self._learnt(np.where(wrong, -1, codes)))
        # The rows' order was fixed before the draw, so it may break ties.
        ranks = np.empty(len(rows))
        ranks[np.argsort(1 - memberships[proposals, rows], kind="stable")] = rows
        targets = aim.candidates & ~drawn & served
        selected, counts = self._vouched(proposals, ranks, targets, drawn & served, wrong)
        doubted = selected & (memberships.argmax(axis=0) != proposals)
        # A row's label is its likeliest class.
        memberships[:, doubted] = self._by_code(aim.classifier, aim.memberships[:, doubted])
        far = Novelties(*np.zeros((2, len(codes)), dtype=bool))
        return self._in_table_order(self.classifier, memberships, selected, far, counts)

    def label_batch(self, batch: Dataset) -> Labelling:
        """The batch's candidates take the place of the table's."""
        aim, values = self.aim, self.data.recipe.apply(batch).values
        assert aim is not None
        size, empty = len(values), np.asarray(np.isnan(values).all(axis=1))
        both = Viewed(np.vstack([values, self._viewed[()][aim.calibrating]]))
        own, outlier = self._aimed_memberships(both), np.zeros(size, dtype=bool)
        if not empty.all():
            far = novelties(self._tables, self.classifier.training, Viewed(values[~empty]))
            outlier[~empty] = far.lone
        (best, errors), (proposals, served) = label(own), self._proposed(own)
        drawn = np.arange(len(best)) >= size
        wrong = drawn & (np.r_[np.full(size, -1), self._known[aim.calibrating]] != proposals)
        targets = ~drawn & served & (errors <= aim.cutoffs[best])
        targets[:size] &= ~(empty | outlier)
        selected, counts = self._vouched(proposals, errors, targets, drawn & served, wrong)
        flags = selected[:size], empty, outlier, np.zeros(size, dtype=bool)
        return Labelling(self._by_code(aim.classifier, own[:, :size]), *flags, counts)

    def _vouched(
        self, proposals: Ints, errors: Floats, targets: Bools, drawn: Bools, wrong: Bools
    ) -> tuple[Bools, Ints]:
        """The targets that get their proposals, and the `tally` of the drawn rows."""
        selected, groups = np.zeros(len(errors), dtype=bool), proposals * self.per_class
        for group in np.unique(groups[targets]):
            own = groups == group
            rule = checkpoints(int((drawn & own).sum()), int((targets & own).sum()), self.alpha)
            rows = (targets | (drawn & wrong)) & own
            selected[rows] = vouched(errors[rows], wrong[rows], rule)
        return selected, tally(proposals, errors, selected, drawn, wrong, int(self.codes.max()) + 1)


def _representatives(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The point nearest to each centre of k-means, with no point taken twice."""
    from scipy.cluster.vq import vq
    from scipy.spatial.distance import cdist

    centres, gaps = points[:0], np.ones(len(points))
    while len(centres) < count and gaps.any():  # k-means++, which stops if all points are taken
        centres = np.vstack([centres, points[rng.choice(len(points), p=gaps / gaps.sum())]])
        newest = np.square(points - centres[-1]).sum(axis=1)
        gaps = newest if len(centres) == 1 else np.minimum(gaps, newest)
    for _ in range(_SHORTLIST * 2):
        nearest = vq(points, centres, check_finite=False)[0]
        for k in np.unique(nearest):
            centres[k] = points[nearest == k].mean(axis=0)
    chosen: list[int] = []
    for distances in cdist(np.resize(centres, (min(count, len(points)), points.shape[1])), points):
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
    return np.array(chosen)


def _shared_out(ranked: dict[int, Floats], budget: int, fewest: int) -> dict[int, int]:
    """Equal numbers of calibrating rows, but no more than half of a group beyond the fewest.

    If the budget cannot serve all the groups, it serves those whose rows are surest.
    """
    served = sorted((g for g in ranked if len(ranked[g]) > fewest), key=lambda g: ranked[g].mean())
    served = sorted(served[: budget // fewest], key=lambda g: len(ranked[g]))
    counts: dict[int, int] = {}
    for k, group in enumerate(served):
        share = (budget - sum(counts.values())) // (len(served) - k)
        counts[group] = min(share, max(len(ranked[group]) // 2, fewest))
    return counts
