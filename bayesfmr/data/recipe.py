"""From the user's columns to the model's: the same steps for the fitted rows and for new ones."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats
from bayesfmr.core.errors import DataError, listing
from bayesfmr.data.columns import identifier_columns
from bayesfmr.data.dataset import (
    Dataset,
    Levels,
    as_frame,
    categorical_table,
    has_names,
    numeric_table,
)
from bayesfmr.data.isolated import trimmed_spans
from bayesfmr.data.missing import Codes, without_codes
from bayesfmr.data.mixed import check_counts, mixed_table
from bayesfmr.data.transforms import FilledProjection, Projection, Scaling, Transform, Viewed


@dataclass(frozen=True)
class Recipe:
    """Read `columns` as the fitted data were read, keep some, and apply `transforms` in turn."""

    columns: tuple[Hashable, ...]
    kept: tuple[int, ...]
    levels: Levels | None = None
    transforms: tuple[Transform, ...] = ()
    missing: Codes = ()
    named_columns: bool = True
    kinds: tuple[str, ...] | None = None

    @classmethod
    def of(cls, table: Dataset, kept: Any, transforms: tuple[Transform, ...] = ()) -> "Recipe":
        return cls(
            table.columns,
            tuple(kept),
            table.levels,
            transforms,
            table.missing,
            table.named_columns,
            table.kinds,
        )

    @property
    def kept_columns(self) -> tuple[Hashable, ...]:
        return tuple(self.columns[j] for j in self.kept)

    @property
    def column_kinds(self) -> dict[Hashable, str]:
        """What each column in use is taken as."""
        plain = "categorical" if self.levels else "numeric"
        return {self.columns[j]: self.kinds[j] if self.kinds else plain for j in self.kept}

    @property
    def rotation(self) -> Floats | None:
        """The principal axes, if there is a PCA."""
        return next((step.axes for step in self.transforms if isinstance(step, Projection)), None)

    def read(self, data: Any) -> Dataset:
        """New rows, in the fitted columns and levels."""
        frame = as_frame(data)
        about: dict[str, Any] = {
            "named_rows": has_names(data, frame.index),
            "identifiers": identifier_columns(frame),
        }
        frame = without_codes(self._matched(data, frame), self.missing)
        if self.levels and (self.kinds or not all(self.levels[j] for j in self.kept)):
            table = mixed_table(frame, self.levels)
        else:
            table = categorical_table(frame, self.levels) if self.levels else numeric_table(frame)
        return check_counts(replace(table, kinds=self.kinds, **about))

    def _matched(self, data: Any, frame: pd.DataFrame) -> pd.DataFrame:
        """Match columns by name. Go by place only where no name says otherwise."""
        fitted = pd.Index(self.columns)
        by_text = {str(name): name for name in self.columns}  # a CSV file turns 0 into "0"
        names = [name if name in fitted else by_text.get(str(name), name) for name in frame.columns]
        present = set(names)
        absent = [name for name in self.kept_columns if name not in present]
        named = has_names(data, frame.columns) and not isinstance(data, pd.Series)
        if named and self.named_columns and not absent and len(present) == len(names):
            return frame.set_axis(pd.Index(names), axis="columns").reindex(columns=fitted)
        if named and self.named_columns and not (_are_places(fitted) or _are_places(names)):
            raise DataError(f"the new data lack the fitted column(s) {listing(absent)}")
        if len(names) != len(fitted):
            raise DataError(
                f"the new data have {len(names)} column(s) and the fitted data had "
                f"{len(fitted)}; pass a single row as [[a, b, ...]]"
            )
        moved = any(name in fitted and name != own for name, own in zip(names, fitted, strict=True))
        if named and moved and (self.named_columns or not absent):
            raise DataError(
                f"the new columns {listing(names)} can be matched to the fitted ones, "
                f"{listing(fitted)}, by name or by place: give them the fitted names in the fitted "
                "order, or pass an array to go by place"
            )
        return frame.set_axis(fitted, axis="columns")

    def apply(self, table: Dataset) -> Dataset:
        """The table in the model's columns."""
        values = table.values if len(self.kept) == len(self.columns) else table.values[:, self.kept]
        if self.rotation is not None and not isinstance(self.transforms[-1], FilledProjection):
            missing = np.isnan(values)
            if (partial := np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))).size:
                raise DataError(
                    f"pca cannot project rows with missing cells, such as row "
                    f"{listing(table.index[partial[:1]])}: drop pca, which integrates them out"
                )
        columns = self.kept_columns
        for step in self.transforms:
            values, columns = step.forward(values), step.names(columns)
        levels = self.levels and tuple(self.levels[j] for j in self.kept)
        kinds = self.kinds and tuple(self.kinds[j] for j in self.kept)
        return replace(
            table, values=values, columns=columns, levels=levels, missing=(), kinds=kinds
        )

    def viewed(self, table: Dataset) -> Viewed:
        return Viewed(self.apply(table).values, lambda: table.values[:, self.kept])

    def within_shares(
        self, fitted: Floats, weights: Floats | None = None
    ) -> dict[Hashable, float] | None:
        """`Dataset.within_shares`, from the fitted rows in the user's columns."""
        values, columns = fitted[:, self.kept], self.kept_columns
        for step in self.transforms:
            # A file of format 1 has the scaling folded into its axes.
            if isinstance(step, Projection) and np.allclose((step.axes**2).sum(axis=0), 1):
                return dict(
                    zip(step.names(columns), step.within_shares(values, weights), strict=True)
                )
            values, columns = step.forward(values), step.names(columns)
        return None

    def noise_shapes(self, fitted: Floats) -> dict[Hashable, tuple[float, float]]:
        """`Dataset.noise_shapes`, from the fitted rows in the user's columns."""
        scaling, projection = cast(tuple[Scaling, Projection], self.transforms)
        values = scaling.forward(fitted[:, self.kept])
        low, high = trimmed_spans(values.T)
        centre = projection.forward((low + high)[None] / 2)[0]
        spread = np.linalg.norm((high - low)[:, None] * projection.axes, axis=0) / 12**0.5
        low, high = trimmed_spans(projection.forward(values).T)
        shapes = np.array([centre - low, spread]) / (high - low)
        return dict(zip(projection.names(()), map(tuple, shapes.T.tolist()), strict=True))

    def log_jacobian(self, table: Dataset) -> Floats:
        """For each row, what puts a log density of `apply(table)` in the user's units."""
        values, total = table.values[:, self.kept], np.zeros(len(table.index))
        for step in self.transforms:
            total, values = total + step.log_jacobian(values), step.forward(values)
        return total


def _are_places(names: Any) -> bool:
    return list(names) == list(range(len(names)))
