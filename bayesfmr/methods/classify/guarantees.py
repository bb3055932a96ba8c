"""The three promises, each as a way from a table and its known classes to labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, Floats, Ints, generator, generator_for
from bayesfmr.core.workers import SERIAL, Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Prepared, prepare
from bayesfmr.data.transforms import View, Viewed
from bayesfmr.methods.classify.classifiers import Classifier, pool, posterior_average, weighted
from bayesfmr.methods.classify.estimators import NOT_IN_THE_FILE, estimator_member
from bayesfmr.methods.classify.members import TrainingSet
from bayesfmr.methods.classify.unseen import Novelties, novelties
from bayesfmr.methods.classify.views import ViewedTable, views_of
from bayesfmr.selection.adaptive import Ranking, adaptive_select, training_rows
from bayesfmr.selection.audit import conformal_select
from bayesfmr.selection.rule import label, longest_prefix


class Labelling(NamedTuple):
    """What becomes of each row of a table. A checked row's memberships ignore its own class."""

    memberships: Floats  # classes x n
    selected: Bools  # these get their most probable class
    empty: Bools
    outlier: Bools
    unseen: Bools  # of a class that nobody checked
    tally: Ints  # see `tally`


def tally(
    labels: Ints, errors: Floats, selected: Bools, checked: Bools, wrong: Bools, classes: int
) -> Ints:
    """2 x classes: the checked rows that are as sure of a class as its labelled rows; the wrong."""
    least_sure = np.full(classes, -1.0)
    np.maximum.at(least_sure, labels[selected], errors[selected])
    alike = checked & (errors <= least_sure[labels])
    return np.array([np.bincount(labels[own], minlength=classes) for own in (alike, alike & wrong)])


@dataclass(frozen=True, eq=False)
class Task:
    """A table, the class of each checked row (-1 elsewhere), and what is asked of the labels.

    All else follows from these and is made on first use, unless a file has given it.
    Those of `format_2` keep their columns, their order and their split, and so their predictions.
    """

    table: Dataset
    codes: Ints
    alpha: float
    guarantee: str
    per_class: bool
    seed: int
    format_2: bool = False
    estimator: Any = None  # the user's own classifier, in the place of the pool
    workers: Workers = SERIAL

    @property
    def checked(self) -> Bools:
        return np.asarray(self.codes >= 0)

    @cached_property
    def _prepared(self) -> Prepared:
        return prepare(self.table, "mixed", keep_copies=self.format_2, projected=True)

    @cached_property
    def _values_ranks(self) -> Ints:
        """For each fitted row, the rank of its values among the distinct ones."""
        values = np.nan_to_num(self._prepared.training().values, nan=np.inf)
        return np.r_[0, (values[1:] != values[:-1]).any(axis=1).cumsum()]

    def _generator(self, purpose: str) -> np.random.Generator:
        checked = self.codes[self._prepared.fitted] >= 0
        return generator_for(self.seed, purpose, self._values_ranks[checked])

    @cached_property
    def data(self) -> Prepared:
        """Equal rows come in random order, which owes nothing to the user's or to their classes."""
        data, ranks = self._prepared, self._values_ranks
        if self.format_2:
            return data
        fitted = data.fitted[np.lexsort([self.codes[data.fitted], ranks])]
        chance = self._generator("equal rows").random(len(ranks))
        return replace(data, fitted=fitted[np.lexsort([chance, ranks])])

    @cached_property
    def views(self) -> dict[str, View]:
        return views_of(self.data.training())

    @cached_property
    def _viewed(self) -> Viewed:
        """The fitted rows. Every array below that is not a `Labelling` follows their order."""
        return Viewed(self.data.training().values)

    @cached_property
    def _tables(self) -> list[ViewedTable]:
        table = self.data.training()
        return [ViewedTable(name, view, table, self._viewed) for name, view in self.views.items()]

    @cached_property
    def _known(self) -> Ints:
        return np.asarray(self.codes[self.data.fitted])

    def _training_set(self, codes: Ints, far: Novelties | None = None) -> TrainingSet:
        usable = np.ones(len(codes), dtype=bool) if far is None else ~far.group
        return TrainingSet.of(codes, usable, self.seed)

    @cached_property
    def _far(self) -> Novelties:
        return novelties(self._tables, self._training_set(self._known))

    @cached_property
    def classifier(self) -> Classifier:
        """Learnt from every checked row."""
        if self.guarantee == "model" and self.estimator is None:
            training = self._training_set(self._known, self._far)
            return posterior_average(self._tables, self._viewed, training, self.seed)
        return self._learnt(self._known, self._far)

    def _learnt(self, codes: Ints, far: Novelties | None = None) -> Classifier:
        return self.learnt_from(self._training_set(codes, far))

    def learnt_from(self, training: TrainingSet) -> Classifier:
        if self.estimator is None:
            return pool(self._tables, training, self.workers)
        if isinstance(self.estimator, str):  # a file has only its description
            raise ValueError(NOT_IN_THE_FILE)
        table = self.data.training()
        member = estimator_member(self.estimator, table, training, self.seed, self.workers)
        return weighted([(member, table.values)], training)

    def _by_code(self, classifier: Classifier, memberships: Floats) -> Floats:
        every = np.zeros((self.codes.max() + 1, memberships.shape[1]))
        every[classifier.training.names] = np.nan_to_num(memberships, nan=1 / len(memberships))
        return every

    def _own_memberships(self, classifier: Classifier) -> Floats:
        memberships = classifier.ensemble.mean(self._viewed, self.workers)
        memberships[:, classifier.training.checked] = classifier.held_out
        return self._by_code(classifier, memberships)

    def memberships(self, batch: Dataset, classifier: Classifier | None = None) -> Floats:
        """classes x n for new rows, each without regard to the others."""
        classifier, values = classifier or self.classifier, self.data.recipe.apply(batch).values
        return self._by_code(classifier, classifier.ensemble.mean(Viewed(values), self.workers))

    def held_out_memberships(self, rows: Ints) -> Floats:
        """classes x rows of the table, as they would be if those rows were new."""
        memberships, classifier = self.memberships(self.table.take(rows)), self.classifier
        places = pd.Index(self.data.fitted[classifier.training.checked]).get_indexer(rows)
        memberships[:, places >= 0] = self._by_code(classifier, classifier.held_out)[
            :, places[places >= 0]
        ]
        return memberships

    def label(self) -> Labelling:
        """The table's own unchecked rows."""
        if self.guarantee == "exact":
            return self._exact(self.codes < 0)
        memberships = self._own_memberships(self.classifier)
        selected = np.zeros(len(self._known), dtype=bool)
        targets = (self._known < 0) & ~self._far.group
        selected[targets] = self._select(memberships[:, targets], ~self._far.either[targets])
        counts = tally_of(memberships, selected, self._known)
        return self._in_table_order(self.classifier, memberships, selected, self._far, counts)

    def label_batch(self, batch: Dataset) -> Labelling:
        """New rows, with the same promise over them."""
        if self.guarantee == "exact":  # the proof needs them treated just as the checked rows are
            own, table = len(self.codes), _joined(self.table, batch)
            codes = np.r_[self.codes, np.full(len(batch.index), -1)]
            joint = replace(self, table=table, codes=codes)._exact(np.arange(len(codes)) >= own)
            return Labelling._make([*(part[..., own:] for part in joint[:-1]), joint.tally])
        values, memberships = self.data.recipe.apply(batch).values, self.memberships(batch)
        empty = np.asarray(np.isnan(values).all(axis=1))
        selected, outlier, unseen = np.zeros((3, len(empty)), dtype=np.bool_)
        if not empty.all():
            far = novelties(self._tables, self.classifier.training, Viewed(values[~empty]))
            unseen[~empty], outlier[~empty] = far
            targets = ~empty & ~unseen
            selected[targets] = self._select(memberships[:, targets], ~outlier[targets])
        checked, held_out = self.classifier.training.checked, self.classifier.held_out
        counts = tally_of(
            np.hstack([memberships, self._by_code(self.classifier, held_out)]),
            np.r_[selected, np.zeros(len(checked), dtype=bool)],
            np.r_[np.full(len(selected), -1), self._known[checked]],
        )
        return Labelling(memberships, selected, empty, outlier, unseen, counts)

    def _select(self, memberships: Floats, eligible: Bools) -> Bools:
        """Among unchecked rows alone, so that the checked ones never pad the budget."""
        classifier, (labels, errors) = self.classifier, label(memberships)
        guessed, doubts = label(self._by_code(classifier, classifier.held_out))
        wrong = guessed != self._known[classifier.training.checked]
        selected = np.zeros(len(labels), dtype=bool)
        for code in np.unique(labels) if self.per_class else [None]:
            own = np.where(eligible & (code is None or labels == code), errors, np.inf)
            if self.guarantee == "model":
                order = np.argsort(own, kind="stable")[: np.isfinite(own).sum()]
                selected[order[: longest_prefix(own[order], self.alpha)]] = True
            else:
                theirs = wrong & (code is None or guessed == code)
                selected |= conformal_select(doubts, theirs, own, self.alpha)
        return selected

    def _exact(self, wanted: Bools) -> Labelling:
        checked = np.flatnonzero(self._known >= 0)
        training = np.zeros(len(self._known), dtype=bool)
        rng = generator(self.seed, "training rows") if self.format_2 else self._generator("split")
        training[rng.permutation(checked)[: training_rows(len(checked), self.alpha)]] = True
        return self.screen(wanted, training)

    def screen(self, wanted: Bools, training: Bools) -> Labelling:
        """The exact rule on the `wanted` rows of the table, given which fitted rows train it."""
        codes = self._known
        fits: list[Classifier] = []
        far: Novelties | None = None

        def learn(visible: Ints) -> Ranking:
            nonlocal far
            if len(fits) == 1:  # the first ranking, which sees all but the wrong rows
                far = novelties(self._tables, self._training_set(visible))
            fits.append(self._learnt(visible, far))
            eligible = np.ones(len(codes), dtype=bool) if far is None else ~far.either
            return Ranking(self._own_memberships(fits[-1]), eligible)

        targets = wanted[self.data.fitted]
        outcome = adaptive_select(learn, codes, training, targets, self.alpha, self.per_class)
        assert far is not None
        if far.either.any():  # the rows that the rule could not see may explain them
            far = Novelties(far.group & self._far.group, far.lone & self._far.either)
        counts = tally_of(outcome.memberships, outcome.selected, codes)
        return self._in_table_order(fits[-1], outcome.memberships, outcome.selected, far, counts)

    def _in_table_order(
        self,
        classifier: Classifier,
        memberships: Floats,
        selected: Bools,
        far: Novelties,
        counts: Ints,
    ) -> Labelling:
        fitted, count = self.data.fitted, len(self.codes)
        every, flags = np.empty((len(memberships), count)), np.zeros((3, count), dtype=bool)
        every[:, fitted], flags[:, fitted] = memberships, (selected, far.lone, far.group)
        left_out = np.ones(count, dtype=bool)
        left_out[fitted] = False
        if left_out.any():
            rows = self.table.take(np.flatnonzero(left_out))
            every[:, left_out] = self.memberships(rows, classifier)
        aside = self.data.set_aside
        return Labelling(every, flags[0], left_out & ~aside, flags[1] | aside, flags[2], counts)


def tally_of(memberships: Floats, selected: Bools, codes: Ints) -> Ints:
    labels, errors = label(memberships)
    return tally(labels, errors, selected, codes >= 0, labels != codes, len(memberships))


def _joined(table: Dataset, batch: Dataset) -> Dataset:
    """A batch's levels begin with the table's."""
    values = np.asfortranarray(np.vstack([table.values, batch.values]))
    index, keys = pd.RangeIndex(len(values)), table.identifiers
    keys = tuple(pd.Index(index, name=key.name) for key in keys)  # only their names are needed
    return replace(table, values=values, index=index, levels=batch.levels, identifiers=keys)
