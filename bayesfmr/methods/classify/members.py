"""Mixtures in which checked rows keep their class, fitted once for each fold that is held out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesfmr.core import limits
from bayesfmr.core.arrays import Bools, Floats, Ints, Labels, generator, spread_out
from bayesfmr.core.stored import Stored
from bayesfmr.core.workers import stop_if_cancelled
from bayesfmr.engines.mixture import MixtureEngine
from bayesfmr.methods.classify.views import SAMPLE_ROWS, ViewedTable
from bayesfmr.methods.ensemble import MixtureMember

FOLDS = 10  # more train each fit on more labels, and cost time in proportion
_STEPS = 5  # of EM; run to its end, it lets the unchecked rows pull a class off its labels
_ROWS_A_COMPONENT = 3  # a class of n checked rows gets sqrt(n / this) components, if several
_MOST_COMPONENTS = 8


@dataclass(frozen=True, eq=False)
class TrainingSet(Stored, name="training set"):
    """What a fit may learn from. Rows are positions in the views' table."""

    checked: Ints
    classes: Ints  # of the checked rows, counted from 0 with none left out
    folds: Ints  # of the checked rows
    unchecked: Ints
    names: Ints  # the code of each of those classes

    @classmethod
    def of(cls, codes: Ints, usable: Bools, seed: int) -> Self:
        """Classes are numbered by their first row, so their codes cannot affect a fit."""
        checked = np.flatnonzero(codes >= 0)
        names, first, inverse = np.unique(codes[checked], return_index=True, return_inverse=True)
        classes = first.argsort().argsort()[inverse]
        dealt = np.lexsort([generator(seed, "folds").random(len(checked)), classes])
        sample = spread_out(len(codes), SAMPLE_ROWS)
        unchecked = sample[(codes[sample] < 0) & usable[sample]]
        return cls(checked, classes, dealt.argsort() % FOLDS, unchecked, names[first.argsort()])

    @property
    def seen_rows(self) -> Bools:
        """FOLDS x checked: the rows whose class each fit sees."""
        return np.asarray(self.folds != np.arange(FOLDS)[:, None])

    @property
    def seen_classes(self) -> Bools:
        """FOLDS x classes: those of which each fit sees a row."""
        return np.asarray(self.seen_rows @ (self.classes[:, None] == np.arange(len(self.names))))


class Components(NamedTuple):
    classes: Ints  # of each component, in rising order
    starts: Labels  # the component that each checked row starts in


def components(view: ViewedTable, training: TrainingSet, several: bool) -> Components:
    """One component a class or, with `several`, more for a class with more checked rows."""
    count = len(training.names)
    if not several:
        return Components(np.arange(count), training.classes.astype(np.int16))
    points = view.engine(view.model("diag", count)).features(view.x[None, :, training.checked])[0].T
    most = min(_MOST_COMPONENTS, (limits.CLUSTERS - 1) // count)
    classes: list[int] = []
    starts = np.empty(len(points), np.int16)
    for c in range(count):
        own = points[training.classes == c]
        groups = _bisected(own, min(int(np.sqrt(len(own) / _ROWS_A_COMPONENT)), most))
        starts[training.classes == c] = len(classes) + groups
        classes += [c] * (groups.max() + 1)
    return Components(np.array(classes), starts)


def _bisected(points: Floats, count: int) -> Ints:
    """Up to `count` groups: the widest is cut across its principal axis, again and again."""
    groups = np.zeros(len(points), dtype=np.int64)
    for new in range(1, count):
        centred = [points[groups == g] - points[groups == g].mean(axis=0) for g in range(new)]
        widest = int(np.argmax([np.square(part).sum() for part in centred]))
        along = np.linalg.svd(centred[widest], full_matrices=False)[0][:, 0]
        if np.ptp(centred[widest], axis=0).max() == 0:
            break
        groups[np.flatnonzero(groups == widest)[(along > 0) != (along[0] > 0)]] = new
    return groups


@dataclass(frozen=True, eq=False)
class FoldFits:
    """One mixture, with a theta for each fold."""

    view: ViewedTable
    covariance: str
    components: Components
    thetas: Floats
    unchecked_weight: float = 0.0

    @classmethod
    def supervised(
        cls, view: ViewedTable, covariance: str, parts: Components, training: TrainingSet
    ) -> Self:
        """Fitted to the checked rows alone."""
        engine, checked = view.engine(view.model(covariance, len(parts.classes))), training.checked
        table = view.table.take(checked)
        xs = engine.encode_all([replace(table, weights=1.0 * seen) for seen in training.seen_rows])
        thetas = engine.start(xs, np.arange(FOLDS), np.tile(parts.starts, (FOLDS, 1)), True)
        return cls(view, covariance, parts, thetas)

    @property
    def engine(self) -> MixtureEngine:
        return self.view.engine(self.view.model(self.covariance, len(self.components.classes)))

    def tables(self, training: TrainingSet, seen_rows: Bools) -> Floats:
        """An `x` for each line of `seen_rows`, whose rows keep their class while others have none.

        No row may join a class of which the fit sees no row.
        """
        own = training.classes[:, None] == self.components.classes
        rows = (
            np.r_[training.checked, training.unchecked]
            if self.unchecked_weight
            else training.checked
        )
        table, tables = self.view.table.take(rows), []
        for seen in seen_rows:
            known, weights = np.flatnonzero(seen), np.full(len(rows), self.unchecked_weight)
            allowed = np.tile(own[known].any(axis=0), (len(rows), 1))
            allowed[known], weights[known] = own[known], 1.0
            tables.append(replace(table, weights=weights, allowed=allowed))
        return self.engine.encode_all(tables)

    def semi_supervised(self, training: TrainingSet, weight: float, steps: int = _STEPS) -> Self:
        """After some steps of EM in which a row without a class has this weight."""
        fits = replace(self, unchecked_weight=weight)
        xs = fits.tables(training, training.seen_rows)
        return replace(fits, thetas=stepped(self.engine, xs, self.thetas, steps))

    def member(self, draws: Floats | None = None) -> MixtureMember:
        """With the folds' thetas, or with posterior `draws` in their place."""
        view, classes = self.view, self.components.classes
        model = view.model(self.covariance, len(classes), posterior=draws is not None)
        belongs = 1.0 * (classes == np.arange(classes[-1] + 1)[:, None])
        return MixtureMember(
            about={
                "columns": view.name,
                "covariance": self.covariance if view.numeric else "none",
                "components": len(classes),
                "unchecked_row_weight": self.unchecked_weight,
            },
            view=view.view,
            engine=view.engine(model),
            thetas=self.thetas if draws is None else draws,
            model=model,
            rows=view.sample,
            belongs=belongs[None] if len(classes) > len(belongs) else None,
        )


def stepped(engine: MixtureEngine, xs: Floats, thetas: Floats, steps: int) -> Floats:
    """Each theta after so many steps of EM on its own table, or on the only one."""
    tables = np.arange(len(thetas)) % len(xs)
    for _ in range(steps):
        stop_if_cancelled()
        thetas = engine.em_step(xs, tables, thetas, True)[0]
    return thetas


def supervised_fits(views: list[ViewedTable], training: TrainingSet) -> Iterator[FoldFits]:
    """For each view, each covariance that suits it; then several components to a class."""
    for view in views:
        covariances = ["full", "tied", "diag"] if view.dense else ["diag", "tied-diag"]
        one, several = components(view, training, False), components(view, training, True)
        kinds = [(covariance, one) for covariance in covariances[: 3 if view.numeric else 1]]
        if len(several.classes) > len(one.classes):
            kinds.append((covariances[0], several))
        yield from (FoldFits.supervised(view, *kind, training) for kind in kinds)


def balanced_weight(training: TrainingSet) -> float:
    """The weight of a row at which all the unchecked rows together weigh as much as the checked."""
    return min(1.0, len(training.checked) / max(len(training.unchecked), 1))
