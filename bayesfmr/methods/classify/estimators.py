"""The user's own scikit-learn classifier, as the one member of the pool."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats, Ints, spread_out
from bayesfmr.core.workers import Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.transforms import Embedding
from bayesfmr.methods.classify.members import TrainingSet
from bayesfmr.methods.classify.views import SAMPLE_ROWS
from bayesfmr.methods.ensemble import Member

NOT_IN_THE_FILE = (
    "this was made with your own classifier, which is code and so is not in the file: give it "
    "again, as in bf.load(path, model=classifier)"
)


def check_estimator(estimator: Any) -> None:
    if isinstance(estimator, type) or not all(
        hasattr(estimator, name) for name in ("fit", "predict_proba", "get_params")
    ):
        raise TypeError(
            "classifier must be a scikit-learn classifier with predict_proba, such as "
            f"LogisticRegression(); got {estimator!r}"
        )


@dataclass(frozen=True, eq=False)
class _Features:
    """Rows as the user gave them or, with an `embedding`, as numbers with none missing."""

    table: Dataset
    embedding: Embedding | None = None

    def __call__(self, values: Floats) -> Any:
        if self.embedding is not None:
            return np.nan_to_num(self.embedding.forward(values))
        frame = pd.DataFrame(values, columns=pd.Index(self.table.columns))
        for j, levels in enumerate(self.table.levels or ()):
            if levels:  # a level that only a new batch has is missing
                codes = np.where(values[:, j] < len(levels), values[:, j], -1).astype(int)
                frame.isetitem(j, pd.Categorical.from_codes(codes, pd.Index(levels)))
        named = all(isinstance(name, str) for name in self.table.columns)
        return frame if named else frame.set_axis(range(frame.shape[1]), axis="columns")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatorMember(Member, name="estimator"):
    """A fit for each fold, or the one class that the fold saw. A file holds none of them."""

    classes: int
    checked: int
    fits: tuple[Any, ...] = ()
    features: _Features | None = None

    @property
    def n_draws(self) -> int:
        return max(len(self.fits), 1)

    def draws(self, values: Floats, rows: Ints, picks: Ints) -> Iterator[Floats]:
        if self.features is None:
            raise ValueError(NOT_IN_THE_FILE)
        x, chances = self.features(values[rows]), np.zeros((len(picks), self.classes, len(rows)))
        for own, fit in zip(chances, (self.fits[k] for k in picks), strict=True):
            if isinstance(fit, int):
                own[fit] = 1.0
            else:
                own[fit.classes_] = fit.predict_proba(x).T
        # Trees give chances of 0, and one fold's would veto a class. So one row is added to all.
        yield (self.checked * chances + 1 / self.classes) / (self.checked + 1)

    def stored(self) -> dict[str, Any]:
        return {k: v for k, v in super().stored().items() if k not in ("fits", "features")}


def estimator_member(
    estimator: Any, table: Dataset, training: TrainingSet, seed: int, workers: Workers
) -> EstimatorMember:
    """It gets the columns as they are if it can take them, and as plain numbers otherwise."""
    from sklearn.base import clone

    estimator = clone(estimator)
    unseeded = [k for k, v in estimator.get_params().items() if "random_state" in k and v is None]
    estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))
    values, gaps = table.values[training.checked], np.isnan(table.values).any(axis=1)

    def fitted(features: _Features) -> EstimatorMember:
        def fold(seen: Any) -> Any:
            classes = training.classes[seen if seen.any() else ~seen]
            if (classes == classes[0]).all():
                return int(classes[0])
            return clone(estimator).fit(features(values[seen]), classes)

        member = EstimatorMember(
            about={"classifier": " ".join(repr(estimator).split())},
            classes=len(training.names),
            checked=len(values),
            fits=tuple(workers.map(fold, list(training.seen_rows))),
            features=features,
        )
        member.mean(table.values[[gaps.argmax()]])  # the checked rows may happen to be complete
        return member

    try:
        return fitted(_Features(table))
    except (ValueError, TypeError):
        if not (gaps.any() or any(table.levels or ())):
            raise
    sample = spread_out(len(table.index), SAMPLE_ROWS)
    return fitted(_Features(table, Embedding.fit(table.take(sample))))
