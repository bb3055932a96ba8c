"""A survey's strata and primary sampling units, and the variance that they give a weighted sum."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import DataError, listing
from bayesfmr.data.levels import factorize


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """Units are taken as drawn with replacement within their strata.

    Some of the rows keep the whole design, so a unit that has none of them counts as a total of 0.
    """

    units: Ints  # of each row
    strata: Ints  # of each unit

    @classmethod
    def read(cls, strata: pd.Series | None, psu: pd.Series | None) -> Self:
        """A unit's name need only be unique within its stratum. Without any, a row is a unit."""
        rows = len(psu if strata is None else strata)  # type: ignore[arg-type]
        layers, names = (np.zeros(rows, int), ()) if strata is None else _codes("strata", strata)
        own = np.arange(rows) if psu is None else _codes("psu", psu)[0]
        pairs, units = np.unique(np.c_[layers, own], axis=0, return_inverse=True)
        if (lonely := np.flatnonzero(np.bincount(pairs[:, 0]) < 2)).size:
            where = f"stratum {listing(names[k] for k in lonely)}" if names else "the sample"
            raise DataError(
                f"{where} has only one {'row' if psu is None else 'primary sampling unit'}, so its "
                "variance cannot be estimated: merge it with a similar stratum. To study a part "
                "of a survey, keep every row and give the others a weight of 0"
            )
        return cls(units.ravel(), pairs[:, 0])

    def take(self, rows: Ints) -> Self:
        return replace(self, units=self.units[rows])

    @property
    def degrees_of_freedom(self) -> int:
        """The units that hold any of these rows, less their strata."""
        if len(present := np.unique(self.units)) < 2:
            raise DataError(
                "all the rows in use lie in one primary sampling unit, so no variance can be "
                "estimated between units: use more rows, or leave out strata and psu"
            )
        return max(len(present) - len(np.unique(self.strata[present])), 1)

    def deviations(self, terms: Floats) -> Floats:
        """From ... x rows to ... x units, whose products give the covariances of the sums."""
        totals = _sums(terms, self.units, len(self.strata))
        sizes = np.bincount(self.strata)
        means = _sums(totals, self.strata, len(sizes)) / sizes
        return np.asarray(
            (totals - means[..., self.strata]) * np.sqrt(sizes / (sizes - 1))[self.strata]
        )

    def resampled(self, rng: np.random.Generator) -> Floats:
        """Each row's factor in the bootstrap of Rao and Wu, which draws one unit fewer."""
        factors = np.zeros(len(self.strata))
        for stratum, size in enumerate(np.bincount(self.strata)):
            counts = rng.multinomial(size - 1, np.full(size, 1 / size))
            factors[self.strata == stratum] = counts * size / (size - 1)
        return factors[self.units]


def deviations(terms: Floats, design: SurveyDesign | None, counts: Floats | float = 1.0) -> Floats:
    """As `SurveyDesign.deviations`. Without a design, each copy of a row is drawn by itself."""
    return terms / np.sqrt(counts) if design is None else design.deviations(terms)


def design_effects(terms: Floats, weights: Floats, design: SurveyDesign | None) -> Floats:
    """The variance of each line's weighted sum, over what it would be with counts for weights."""
    centred = terms - (terms @ weights / weights.sum())[..., None]
    variance = (deviations(centred * weights, design) ** 2).sum(axis=-1)
    return np.asarray((variance + 1e-300) / (centred**2 @ weights + 1e-300))


def _sums(values: Floats, groups: Ints, count: int) -> Floats:
    sums = [np.bincount(groups, line, count) for line in values.reshape(-1, len(groups))]
    return np.reshape(sums, (*values.shape[:-1], count))


def _codes(name: str, given: pd.Series) -> tuple[Ints, tuple[object, ...]]:
    codes, levels, _ = factorize(given)
    if (codes < 0).any():
        raise DataError(f"{name} is missing in row {listing(given.index[codes < 0])}: fill it in")
    return codes, levels
