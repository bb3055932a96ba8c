"""An EM fit, and the step that makes one from a table."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfmr.arrays import Bools, Floats, Ints
from bayesfmr.data.isolated import handful
from bayesfmr.data.prepare import Prepared
from bayesfmr.errors import DataError, Doubt, listing
from bayesfmr.inference.em import EM, Runs
from bayesfmr.inference.engine import Engine
from bayesfmr.inference.search import search
from bayesfmr.workers import Workers

if TYPE_CHECKING:
    import xarray as xr

_FALSE_ALARMS = 0.001  # the chance that data from the model show any outlier


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The best mode that EM found. Clusters count from 0, heaviest first."""

    data: Prepared
    engine: Engine
    em: EM
    modes: Runs  # the best one, then its rivals
    log_likelihood: float

    @property
    def theta(self) -> Floats:
        return np.asarray(self.modes.thetas[0])

    @property
    def converged(self) -> bool:
        return bool(self.modes.converged[0])

    @property
    def n_parameters(self) -> int:
        return self.engine.n_parameters

    @property
    def bic(self) -> float:
        """-2 log L + p log n, so lower is better."""
        return float(-2 * self.log_likelihood + self.n_parameters * np.log(len(self.data.fitted)))

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns that the parameters refer to."""
        return tuple(self.engine.coords.get("column", self.data.recipe.kept_columns))

    @cached_property
    def parameters(self) -> "xr.Dataset":
        """Every parameter, with named dimensions."""
        return as_dataset(self.engine, self.theta[None], ())

    def _parameter(self, name: str) -> Floats:
        values = self.engine.parameters(self.theta[None])
        if name not in values:
            raise AttributeError(f"this model has no {name}; it has {listing(values, 20)}")
        return np.asarray(values[name][1][0])

    @property
    def weights(self) -> Floats:
        return self._parameter("weights")

    @property
    def means(self) -> Floats:
        """Q x d."""
        return self._parameter("means")

    @property
    def covariances(self) -> Floats:
        """Q x d x d under every structure. For Student-t clusters, the scale matrices."""
        return self._parameter("covariances")

    def memberships(self, data: Any) -> Floats:
        """n x Q: the probability of each cluster for each row."""
        x = self.engine.encode(self.data.recipe.apply(self.data.recipe.read(data)).values)
        return np.ascontiguousarray(self.engine.score(x[None], self.theta[None]).memberships[0].T)

    def unexplained(self, x: Floats, clusters: Bools | None = None) -> Bools:
        """The rows that none of the clusters could have given."""
        level = _FALSE_ALARMS / max(len(self.data.fitted), x.shape[1])
        tails = self.engine.tail_probabilities(x, self.theta)
        return np.asarray((tails if clusters is None else tails[clusters]).max(axis=0) < level)

    @cached_property
    def warnings(self) -> list[Doubt]:
        doubts = [*self.data.doubts, *self.engine.doubts(self.theta)]
        if (aside := self.data.table.index[self.data.set_aside]).size:
            doubts.append(
                Doubt(
                    "set-aside",
                    f"{aside.size:,} row(s) lie far from all others and were left out of the fit: "
                    f"{listing(aside)}. Check them for typing errors or missing-value codes.",
                )
            )
        if not self.converged:
            doubts.append(
                Doubt(
                    "not-converged",
                    f"EM was still gaining after {self.em.max_iter:,} steps. Raise max_iter, or "
                    "fit fewer clusters or a simpler covariance.",
                )
            )
        return doubts

    def __repr__(self) -> str:
        return (
            f"Fit({self.em.estimate}, {len(self.data.fitted):,} rows, "
            f"weights={np.round(self.weights, 3).tolist()}, "
            f"log_likelihood={self.log_likelihood:.2f}, converged={self.converged})"
        )


def as_dataset(engine: Engine, thetas: Floats, leading: tuple[int, ...]) -> "xr.Dataset":
    """`leading` is () for one theta, or (chains, draws)."""
    import pandas as pd
    import xarray as xr

    names = ("chain", "draw")[: len(leading)]
    variables = {
        name: ((*names, *dims), values.reshape(*leading, *values.shape[1:]))
        for name, (dims, values) in engine.parameters(thetas).items()
    }
    coords = {name: range(size) for name, size in zip(names, leading, strict=True)}
    named = {dim: pd.Index(list(ids), tupleize_cols=False) for dim, ids in engine.coords.items()}
    return xr.Dataset(variables, coords={**coords, "cluster": range(engine.clusters), **named})


def fit_table(
    bind: Callable[[Bools | None], tuple[Prepared, Engine]], em: EM, seed: int, workers: Workers
) -> Fit:
    """Fit; and if a few stray rows have taken a cluster for themselves, refit without them."""
    aside = None
    for _ in range(4):
        data, engine = bind(aside)
        fit = fit_once(data, engine, em, seed, workers)
        if not (strays := _strays(fit)).size:
            break
        aside = data.set_aside.copy()
        aside[data.fitted[strays]] = True
    return fit


def fit_once(data: Prepared, engine: Engine, em: EM, seed: int, workers: Workers) -> Fit:
    modes = search(engine, em, seed, workers)
    modes = modes.take(modes.objectives > np.finfo(float).min)
    if not len(modes.owners):
        raise DataError("EM failed from every start: try fewer clusters or a simpler model")
    memberships = engine.score(engine.x[None], modes.thetas[:1]).memberships[0]
    weights = engine.parameters(modes.thetas[:1])["weights"][1][0]
    # Equal weights are told apart by where their rows stand, which no rounding error can swap.
    order = np.lexsort((memberships @ np.arange(memberships.shape[1]), -weights.round(6)))
    modes.thetas[0] = engine.reorder(modes.thetas[:1], order[None])[0]
    log_likelihood = engine.score(engine.x[None], modes.thetas[:1]).log_likelihoods[0]
    return Fit(data, engine, em, modes, float(log_likelihood + engine.log_jacobian))


def _strays(fit: Fit) -> Ints:
    """Fitted rows in a handful-sized cluster that no real cluster explains."""
    engine = fit.engine
    labels = engine.score(engine.x[None], fit.theta[None]).memberships[0].argmax(axis=0)
    real = np.bincount(labels, minlength=engine.clusters) >= handful(len(labels))
    if real.all() or not real.any():
        return np.empty(0, dtype=np.int64)
    return np.flatnonzero(~real[labels] & fit.unexplained(engine.x, real))
