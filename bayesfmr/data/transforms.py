"""Maps from the user's numeric columns to the coordinates that a model is fitted in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.errors import DataError
from bayesfmr.core.stored import Stored
from bayesfmr.data.dataset import Dataset

_NOISE_ROUNDS = 50  # of a fixed-point iteration that settles in a few unless the noise is tiny
_INDICATOR_SCALE = 0.5**0.5  # gives an even binary item a variance of 1; rare levels stay small
_MOST_LEVELS = 12  # of one item, the commonest; the rest would cost time and carry no variance


class Transform(Stored, ABC):
    """A map of n x d rows, learnt from the fitted rows and then applied to any.

    A row's image must not depend on the other rows, not even by rounding.
    """

    costly: ClassVar[bool] = False  # whether views that share it should share its image

    @abstractmethod
    def forward(self, values: Floats) -> Floats: ...

    def log_jacobian(self, values: Floats) -> Floats:
        """For each row, what turns a log density of `forward(values)` into one of `values`."""
        raise NotImplementedError

    def described(self, table: Dataset) -> Dataset:
        """The table with the names, kinds and levels that its columns have afterwards."""
        return replace(table, within_shares=None)  # they are of the columns as they were

    def names(self, columns: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        """What the columns are called afterwards."""
        return columns


@dataclass(frozen=True, eq=False)
class Scaling(Transform, name="scaling"):
    """(x - centre) / scale, in each column."""

    centre: Floats
    scale: Floats

    @classmethod
    def fit(cls, values: Floats, standardise: bool = True, weights: Floats | None = None) -> Self:
        """Centre the columns and, if `standardise`, give them unit variance."""
        values = np.asfortranarray(values)  # each column is summed alike, wherever it stands
        if weights is None:
            centre, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        else:
            shares = weights[:, None] * ~np.isnan(values)
            shares = np.asfortranarray(shares / shares.sum(axis=0))
            centre = np.nansum(shares * values, axis=0)
            spread = np.sqrt(np.nansum(shares * (values - centre) ** 2, axis=0))
        return cls(centre, np.maximum(spread, 1e-150) if standardise else np.ones_like(spread))

    def forward(self, values: Floats) -> Floats:
        return (values.clip(-1e150, 1e150) - self.centre) / self.scale

    def inverse(self, values: Floats) -> Floats:
        return values * self.scale + self.centre

    def log_jacobian(self, values: Floats) -> Floats:
        return np.asarray(-np.where(np.isnan(values), 0.0, np.log(self.scale)).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Projection(Transform, name="projection"):
    """x @ axes. With fewer axes than columns, `inverse` and densities refer to their span."""

    axes: Floats

    @classmethod
    def fit(cls, centred: Floats, components: int, order: list[int]) -> Self:
        """The principal axes of complete rows. The columns' `order` settles the signs."""
        ordered = centred[:, order]
        dual = len(ordered) < len(order)  # the rows' products are then the smaller matrix
        variances, axes = np.linalg.eigh(ordered @ ordered.T if dual else ordered.T @ ordered)
        if components > (rank := int((variances > 1e-10 * variances[-1]).sum())):
            raise DataError(f"pca={components} is too many: the columns span {rank} dimension(s)")
        axes = axes[:, ::-1][:, :components]
        if dual:
            axes = ordered.T @ axes / np.sqrt(variances[::-1][:components])
        leading = (np.abs(axes) > 0.5 * np.abs(axes).max(axis=0)).argmax(axis=0)
        return cls((axes * np.sign(axes[leading, np.arange(components)]))[np.argsort(order)])

    def forward(self, values: Floats) -> Floats:
        # Unlike a BLAS product, this rounds alike for any order of the rows and the columns.
        return np.asarray(
            sum(np.outer(values[:, j], self.axes[j]) for j in np.lexsort(self.axes.T))
        )

    def inverse(self, values: Floats) -> Floats:
        return values @ np.linalg.pinv(self.axes)

    def log_jacobian(self, values: Floats) -> Floats:
        return np.full(len(values), 0.5 * np.linalg.slogdet(self.axes.T @ self.axes)[1])

    def within_shares(self, centred: Floats, weights: Floats | None = None) -> Floats:
        """The share of each component's variance that is noise, if all columns are equally noisy.

        In the spiked covariance model with g columns a row, a signal of s times the noise gives a
        component (1 + s)(1 + g / s) times the noise, of which a share (s² - g) / (s² + s) is
        signal. A signal below the root of g is lost.
        """
        rows, columns = len(centred) if weights is None else weights.sum(), centred.shape[1]
        variances = Scaling.fit(self.forward(centred), True, weights).scale ** 2
        aspect, total = (
            columns / rows,
            np.sort(Scaling.fit(centred, True, weights).scale ** 2).sum(),
        )
        signal, visible = np.zeros((2, len(variances)))
        for _ in range(_NOISE_ROUNDS):
            noise = total / (columns + signal @ visible)
            half = (variances / noise - 1 - aspect) / 2
            visible, half = half > aspect**0.5, np.maximum(half, aspect**0.5)
            signal = half + np.sqrt(np.maximum(half**2 - aspect, 0))
        return np.asarray((signal + aspect) / (signal**2 + signal))

    def names(self, columns: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        return tuple(f"PC{k + 1}" for k in range(self.axes.shape[1]))


@dataclass(frozen=True, eq=False)
class FilledProjection(Projection, name="filled projection"):
    """Principal components of the first columns, in which a missing cell counts as the mean.

    Any further columns pass as they are. A row that lacks over `most_missing` of them stays empty.
    If `rescaled`, a row is divided by the share of its cells that it has, which undoes the pull of
    the missing ones toward the centre.
    """

    most_missing: float = 1.0
    rescaled: bool = False
    costly = True

    def forward(self, values: Floats) -> Floats:
        own, rest = np.hsplit(values, [len(self.axes)])
        projected = np.einsum("ij,kj->ik", np.nan_to_num(own), np.ascontiguousarray(self.axes.T))
        gaps = np.isnan(own).mean(axis=1)
        projected[gaps > self.most_missing] = np.nan
        projected /= np.maximum(1 - gaps * self.rescaled, 1e-9)[:, None]
        return np.hstack([projected, rest])

    def described(self, table: Dataset) -> Dataset:
        given, made = self.axes.shape
        return replace(
            super().described(table),
            columns=(*self.names(table.columns), *table.columns[given:]),
            levels=table.levels and ((),) * made + table.levels[given:],
            kinds=table.kinds and ("numeric",) * made + table.kinds[given:],
            noise_shapes=None,
        )


@dataclass(frozen=True, eq=False)
class Subset(Transform, name="subset"):
    """Some of the columns, in this order."""

    positions: Ints

    def forward(self, values: Floats) -> Floats:
        return values[:, self.positions]

    def described(self, table: Dataset) -> Dataset:
        return replace(table, values=np.empty((0, len(table.columns)))).take_columns(self.positions)


@dataclass(frozen=True)
class Unprojected(Transform, name="unprojected"):
    """Begins a view at the user's own columns, where the model's are their principal components."""

    def forward(self, values: Floats) -> Floats:
        raise ValueError("principal components do not give the columns back")


View = tuple[Transform, ...]  # applied in turn


class Viewed:
    """Rows in the model's columns, which give their image in any view."""

    def __init__(self, values: Floats, unprojected: Callable[[], Floats] | None = None) -> None:
        self._images: dict[View, Floats] = {(): values}
        self._unprojected = unprojected

    def __getitem__(self, view: View) -> Floats:
        if view == (Unprojected(),) and self._unprojected:
            return self._unprojected()
        if (image := self._images.get(view)) is None:
            image = view[-1].forward(self[view[:-1]])
            if view[-1].costly:
                self._images[view] = image
        return image

    def table(self, table: Dataset, view: View) -> Dataset:
        """The image of the `table` that holds these rows."""
        for step in view:
            table = step.described(table)
        return replace(table, values=self[view])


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
