"""Columns of any kind as numbers of like spread, so that they have principal components."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.transforms import Scaling, Transform

_INDICATOR_SCALE = 0.5**0.5  # gives an even binary item a variance of 1; rare levels stay small
_MOST_LEVELS = 12  # of one item, the commonest; the rest would cost time and carry no variance


@dataclass(frozen=True, eq=False)
class Embedding(Transform, name="embedding"):
    """Indicators for a categorical column, ranks for an ordinal one, and logarithms for counts."""

    sources: Ints  # the column behind each number
    levels: Ints  # the level that it indicates, or -1
    logged: Bools
    scaling: Scaling

    @classmethod
    def fit(cls, table: Dataset) -> Self:
        kinds = table.column_kinds
        pairs = []
        for j, (kind, cells) in enumerate(zip(kinds, table.values.T, strict=True)):
            if kind == "categorical":
                counts = np.bincount(cells[~np.isnan(cells)].astype(int))
                pairs += [(j, int(k)) for k in np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
            else:
                pairs.append((j, -1))
        sources, levels = np.transpose(pairs)
        logged, ones = np.array(kinds)[sources] == "count", np.ones(len(pairs))
        found = Scaling.fit(
            cls(sources, levels, logged, Scaling(0 * ones, ones)).forward(table.values)
        )
        scale = np.where(levels < 0, found.scale, _INDICATOR_SCALE)
        return cls(sources, levels, logged, Scaling(found.centre, scale))

    def forward(self, values: Floats) -> Floats:
        """Missing cells stay missing."""
        cells = values[:, self.sources]
        cells[:, self.logged] = np.log1p(cells[:, self.logged])
        kept = np.isnan(cells) | (self.levels < 0)
        return self.scaling.forward(np.where(kept, cells, cells == self.levels))

    def described(self, table: Dataset) -> Dataset:
        return replace(table, columns=tuple(range(len(self.sources))), levels=None, kinds=None)
