"""A power transform of each column, fitted by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.data.transforms import Transform

# Finer or wider grids cost time, and stronger powers let one extreme row decide the scale.
_BOX_COX_POWERS = np.arange(-8, 17) / 8
_YEO_JOHNSON_POWERS = np.arange(-8, 25) / 8
_ROWS = 3_000  # that choose the power; more would hardly move it
_LEAST_SHIFT = 0.02  # of a column with zeros, in standard deviations; less isolates the zeros
_LEAST_RATIO = 1e-4  # to the median, below which a power would flatten or explode: go on linearly
_POOLING = 10.0  # rows' worth of the pooled variance in each cluster's, so that none can vanish
_LARGEST = 1e150


class Curve(NamedTuple):
    """One column's map. With z = (x - centre) / scale, it is centre + scale * g(z).

    Box-Cox has g(z) = ((1 + z)^power - 1) / power. Yeo-Johnson, which is `mirrored`, has the same
    for z >= 0 and -g(-z), with 2 - power, below. Beyond `low` and `high` the map goes on along its
    tangent, so every real number has an image and an inverse. Power 1 changes nothing.
    """

    centre: float
    scale: float
    low: float
    high: float
    mirrored: bool
    power: float = 1.0

    @classmethod
    def spanning(cls, column: Floats) -> Self:
        """Box-Cox for a column without negative values, otherwise Yeo-Johnson. No cell is NaN."""
        centre, low, high = float(np.median(column)), float(column.min()), float(column.max())
        spread = float(np.sort(column).std()) or 1.0
        if low < 0 or high == 0:
            return cls(centre, spread, low, high, True)
        shift = 0.0 if low > 0 else max(float(column[column > 0].min()) / 2, _LEAST_SHIFT * spread)
        scale = centre + shift
        low, high = max(low, _LEAST_RATIO * scale - shift), min(high, scale / _LEAST_RATIO)
        return cls(centre, scale, low, high, False)

    def _sides(self, z: Floats) -> tuple[Floats, Floats]:
        below = (z < 0) & self.mirrored
        return np.where(below, -1.0, 1.0), np.where(below, 2 - self.power, self.power)

    def _inside(self, x: Floats) -> Floats:
        return (x.clip(self.low, self.high) - self.centre) / self.scale

    def log_slope(self, x: Floats) -> Floats:
        sign, power = self._sides(z := self._inside(x))
        return np.asarray((power - 1) * np.log1p(sign * z))

    def forward(self, x: Floats) -> Floats:
        from scipy.special import boxcox1p

        if self.power == 1:  # not even by rounding, so that the codes of levels can pass
            return x.clip(-_LARGEST, _LARGEST)
        sign, power = self._sides(z := self._inside(x))
        beyond = x.clip(-_LARGEST, _LARGEST) - x.clip(self.low, self.high)
        tangent = beyond * np.exp(self.log_slope(x))
        return np.asarray(self.centre + self.scale * sign * boxcox1p(sign * z, power) + tangent)

    def inverse(self, y: Floats) -> Floats:
        from scipy.special import inv_boxcox1p

        inside = y.clip(*self.forward(np.array([self.low, self.high])))
        sign, power = self._sides(g := (inside - self.centre) / self.scale)
        x = self.centre + self.scale * sign * inv_boxcox1p(sign * g, power)
        return np.asarray(x + (y - inside) * np.exp(-self.log_slope(x)))

    def likeliest(self, column: Floats, memberships: Floats) -> Self:
        """With the power under which the column is most like a Gaussian in each cluster."""
        powers = (_YEO_JOHNSON_POWERS if self.mirrored else _BOX_COX_POWERS)[:, None]
        z = self._inside(column)
        sign = np.where((z < 0) & self.mirrored, -1.0, 1.0)
        logs, own = np.log1p(sign * z), np.where(sign < 0, 2 - powers, powers) + 1e-9
        images = sign * np.expm1(own * logs) / own
        images -= images.mean(axis=1, keepdims=True)
        sizes = memberships.sum(axis=1) + 1e-9
        squares = images**2 @ memberships.T - (images @ memberships.T) ** 2 / sizes
        pooled = squares.sum(axis=1, keepdims=True) / sizes.sum()
        variances = np.maximum((squares + _POOLING * pooled) / (sizes + _POOLING), 1e-300)
        profile = ((own - 1) * logs) @ memberships.sum(axis=0) - 0.5 * np.log(variances) @ sizes
        return self._replace(power=float(powers[profile.argmax(), 0]))


@dataclass(frozen=True, eq=False)
class Power(Transform, name="power"):
    """An increasing map of each column that makes it less skewed. Missing cells stay missing.

    Each map leaves the column's median in place, with slope 1 there. It does not depend on the
    column's unit.
    """

    curves: tuple[Curve, ...]
    costly = True

    def stored(self) -> dict[str, Any]:
        return dict(zip(Curve._fields, map(np.array, zip(*self.curves, strict=True)), strict=True))

    @classmethod
    def restored(cls, values: dict[str, Any], analysed: Any) -> Self:
        return cls(tuple(map(Curve, *(values[name].tolist() for name in Curve._fields))))

    @classmethod
    def fit(cls, values: Floats, memberships: Floats | None = None) -> Self:
        """The likeliest powers for n x d values: as one cloud, or given Q x n memberships.

        Memberships need not sum to 1, so they can carry row weights.
        """
        memberships = np.ones((1, len(values))) if memberships is None else memberships
        curves = []
        for curve, column in zip(cls.given(values).curves, values.T, strict=True):
            rows = np.flatnonzero(~np.isnan(column))
            rows = rows[np.argsort(column[rows], kind="stable")[spread_out(len(rows), _ROWS)]]
            # With two values, every power gives the same column in another unit.
            bends = len(np.unique(column[rows])) > 2
            curves.append(curve.likeliest(column[rows], memberships[:, rows]) if bends else curve)
        return cls(tuple(curves))

    @classmethod
    def given(cls, values: Floats, powers: Sequence[float] | None = None) -> Self:
        """With known powers, which are 1 by default."""
        seen = (column[~np.isnan(column)] for column in values.T)
        curves = [Curve.spanning(column if column.size else np.zeros(1)) for column in seen]
        pairs = zip(curves, [1.0] * len(curves) if powers is None else powers, strict=True)
        return cls(tuple(curve._replace(power=float(power)) for curve, power in pairs))

    @property
    def powers(self) -> Floats:
        return np.array([curve.power for curve in self.curves])

    def forward(self, values: Floats) -> Floats:
        return np.stack([c.forward(values[..., j]) for j, c in enumerate(self.curves)], axis=-1)

    def inverse(self, values: Floats) -> Floats:
        return np.stack([c.inverse(values[..., j]) for j, c in enumerate(self.curves)], axis=-1)

    def log_slopes(self, values: Floats) -> Floats:
        """The log derivative at each cell."""
        return np.stack([c.log_slope(values[..., j]) for j, c in enumerate(self.curves)], axis=-1)

    def log_jacobian(self, values: Floats) -> Floats:
        return np.asarray(np.nansum(self.log_slopes(values), axis=-1))
