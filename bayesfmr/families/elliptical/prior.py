"""The prior of the Gaussian and Student-t families, and its scaling to the data."""

from dataclasses import dataclass

import numpy as np

from bayesfmr.arrays import Floats
from bayesfmr.data.columns import rounding_step
from bayesfmr.families.elliptical.layout import Rules, Structure

LEAST_SD = 1e-5  # of a cluster, as a share of the column's


@dataclass(frozen=True)
class Prior:
    balance: float = 4.0
    balance_sd: float = 0.0
    spread_shape: float = 2.0
    spread: float = 1.5
    spread_power: float = 0.0
    pooling: float = 10.0
    pooling_sd: float = 1.2
    volume_shape: float = 1000.0
    within: float = 0.5
    within_dof: float = 1.0
    repulsion: float = 0.0
    repulsion_range: float = 1.0

    def rules(
        self,
        scaling: "Scaling",
        shape: Floats,
        structure: Structure,
        learn_weights: bool,
        learn_covariances: bool,
    ) -> Rules:
        """The prior on standardised columns whose correlation matrix is `shape`."""
        d, least_sd = len(shape), scaling.least_sd
        scale_dof = self.within_dof + (d - 1 if structure.dense else 0)
        metric = np.linalg.inv(shape)
        return Rules(
            tied=structure.tied,
            copies=d if structure.spherical else 1,
            learn_weights=learn_weights,
            learn_covariances=learn_covariances,
            use_prior=True,
            ceiling=1 / (np.full(d, least_sd.max()) if structure.spherical else least_sd),
            metric=(metric + metric.T) / 2,
            metric_log_det=float(np.linalg.slogdet(metric)[1]),
            balance=float(self.balance),
            balance_sd=float(self.balance_sd),
            spread_shape=float(self.spread_shape),
            spread_scale=float(self.spread * d**-self.spread_power),
            pooling=float(self.pooling),
            pooling_sd=float(self.pooling_sd),
            volume_shape=float(self.volume_shape),
            scale_dof=float(scale_dof),
            scale_rate=float(scale_dof / self.within),
            repulsion=float(self.repulsion),
            repulsion_range=float(self.repulsion_range),
        )


@dataclass(frozen=True)
class Scaling:
    """The kernels work on (values - centre) / scale."""

    centre: Floats
    scale: Floats
    steps: Floats  # to which each column is rounded, in the data's units

    @classmethod
    def of(cls, values: Floats, common: bool) -> "Scaling":
        """A `common` scale keeps spheres spheres."""
        centre = np.array([np.nanmean(column) for column in values.T])
        scale = np.array([np.nanstd(column) for column in values.T])
        if common:
            scale[:] = np.sqrt(np.mean(scale**2))
        return cls(centre, scale, np.array([rounding_step(column) for column in values.T]))

    @property
    def least_sd(self) -> Floats:
        """Half a step: a narrower Gaussian would gain likelihood by sitting on a grid point."""
        return np.maximum(0.5 * self.steps / self.scale, LEAST_SD)


def correlation(x: Floats) -> Floats:
    """Of standardised columns; gaps pull it toward the identity, and keep it positive definite."""
    filled = np.nan_to_num(x) if np.isnan(x).any() else x
    matrix = filled @ filled.T / x.shape[1]
    np.fill_diagonal(matrix, 1.0 + 1e-9)
    return matrix
