"""An EM fit, and the step that makes one from a table."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfmr.core.arrays import Bools, Floats
from bayesfmr.core.errors import DataError, Diagnostic, listing, warn
from bayesfmr.core.workers import Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Prepared
from bayesfmr.engines.engine import Engine
from bayesfmr.inference import outliers
from bayesfmr.inference.align import match_names
from bayesfmr.inference.em import EM, Runs
from bayesfmr.inference.search import search

if TYPE_CHECKING:
    import xarray as xr

_REFITS = 3  # each sets aside the outliers that the one before it uncovered
_RUINED = 0.75  # share of the other rows whose labels survive the outliers


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The best mode that EM found. It is what `model.fit` returns, and what `result.fit` holds.

    Clusters count from 0, the largest first, unless the prior names them. Parameters are in the
    data's units.

    Attributes
    ----------
    log_likelihood : float
        The log-likelihood of the fitted rows at that mode.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris(as_frame=True).data
    >>> fit = bf.GaussianMixture(3).fit(data, "mle", seed=0)
    >>> round(fit.log_likelihood)
    -180
    """

    data: Prepared
    engine: Engine
    em: EM
    modes: Runs  # the best one, then its rivals
    log_likelihood: float
    model: Any = None  # the Mixture that was fitted, which belongs to a later layer

    @property
    def theta(self) -> Floats:
        return np.asarray(self.modes.thetas[0])

    @property
    def converged(self) -> bool:
        """Whether EM met its tolerance before its last step.

        Examples
        --------
        >>> fit.converged
        True
        """
        return bool(self.modes.converged[0])

    @property
    def n_parameters(self) -> int:
        """The number of free parameters.

        Examples
        --------
        >>> fit.n_parameters
        44
        """
        return self.engine.n_parameters

    @property
    def bic(self) -> float:
        r"""The criterion :math:`-2 \log L + p \log n`, of which lower is better.

        Examples
        --------
        >>> round(fit.bic)
        581
        """
        return float(
            -2 * self.log_likelihood + self.n_parameters * np.log(self.engine.total_weight)
        )

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns, or the principal components, that the parameters refer to.

        Examples
        --------
        >>> fit.columns[0]
        'sepal length (cm)'
        """
        return tuple(self.engine.coords.get("column", self.data.recipe.kept_columns))

    @property
    def column_kinds(self) -> dict[Hashable, str]:
        """Whether each column in use was taken as numeric, categorical, ordinal or a count.

        Examples
        --------
        >>> set(fit.column_kinds.values())
        {'numeric'}
        """
        return self.data.recipe.column_kinds

    @cached_property
    def parameters(self) -> "xr.Dataset":
        """Every parameter, as an xarray Dataset with named dimensions.

        Examples
        --------
        >>> fit.parameters["means"].dims
        ('cluster', 'column')
        """
        return as_dataset(self.engine, self.theta[None], ())

    def _parameter(self, name: str) -> Floats:
        values = self.engine.parameters(self.theta[None])
        if name not in values:
            raise AttributeError(f"this model has no {name}; it has {listing(values, 20)}")
        return np.asarray(values[name][1][0])

    @property
    def weights(self) -> Floats:
        """The share of each cluster.

        Examples
        --------
        >>> fit.weights.round(2).tolist()
        [0.37, 0.33, 0.3]
        """
        return self._parameter("weights")

    @property
    def means(self) -> Floats:
        """The clusters' means, as a Q x d array.

        Examples
        --------
        >>> fit.means[1].round(1).tolist()
        [5.0, 3.4, 1.5, 0.2]
        """
        return self._parameter("means")

    @property
    def covariances(self) -> Floats:
        """The covariances, or Student-t scale matrices, as Q x d x d under every structure.

        Examples
        --------
        >>> fit.covariances.shape
        (3, 4, 4)
        """
        return self._parameter("covariances")

    def memberships(self, data: Any) -> Floats:
        r"""Give the probability of each cluster for each row, taking this fit for the truth.

        .. math:: \ell_{iq} = \frac{\pi_q f_q(x_i)}{\sum_r \pi_r f_r(x_i)}

        Parameters
        ----------
        data : array, list, Series, DataFrame or DataArray
            Any rows with the fitted columns.

        Returns
        -------
        array, n x Q

        Examples
        --------
        >>> fit.memberships(data.head(1)).round(2).tolist()
        [[0.0, 1.0, 0.0]]
        """
        table = self.data.read(data)
        warn(table.diagnostics)
        return np.ascontiguousarray(self._memberships(table).T)

    def _memberships(self, table: Dataset) -> Floats:
        x = self.engine.encode(self.data.recipe.apply(table).values)
        return np.asarray(self.engine.score(x[None], self.theta[None]).memberships[0])

    def unexplained(self, x: Floats) -> Bools:
        """The rows that none of the clusters could have given."""
        try:
            return outliers.unexplained(self.engine, self.theta, x)
        except DataError:  # a user's model, loaded without its code, has no densities
            return np.zeros(x.shape[1], dtype=bool)

    @cached_property
    def warnings(self) -> list[Diagnostic]:
        """The reasons to doubt the data or the fit, each with a `code` and a `message`.

        Examples
        --------
        >>> codes = [warning.code for warning in fit.warnings]
        """
        diagnostics = [*self.data.diagnostics, *self.engine.diagnostics(self.theta)]
        if (aside := self.data.table.index[self.data.set_aside]).size:
            diagnostics.append(
                Diagnostic(
                    "set-aside",
                    f"{aside.size:,} row(s) lie far from all others and were left out of the fit: "
                    f"{listing(aside)}. Check them for typing errors or missing-value codes.",
                )
            )
        if not self.converged:
            diagnostics.append(
                Diagnostic(
                    "not-converged",
                    f"EM was still gaining after {self.em.max_iter:,} steps. Raise max_iter, or "
                    "fit fewer clusters or a simpler covariance.",
                )
            )
        return diagnostics

    def __repr__(self) -> str:
        return (
            f"Fit({self.em.estimate}, {self.data.observations:,} rows, "
            f"weights={np.round(self.weights, 3).tolist()}, "
            f"log_likelihood={self.log_likelihood:.2f}, converged={self.converged})"
        )


def as_dataset(engine: Engine, thetas: Floats, leading: tuple[int, ...]) -> "xr.Dataset":
    """`leading` is () for one theta, or (chains, draws)."""
    import pandas as pd
    import xarray as xr

    names = ("chain", "draw")[: len(leading)]
    variables = {
        name: ((*names, *dims), values.reshape((*leading, *values.shape[1:])))
        for name, (dims, values) in engine.parameters(thetas).items()
    }
    coords = {name: range(size) for name, size in zip(names, leading, strict=True)}
    named = {dim: pd.Index(list(ids), tupleize_cols=False) for dim, ids in engine.coords.items()}
    return xr.Dataset(variables, coords={**coords, "cluster": range(engine.clusters), **named})


def fit_table(
    bind: Callable[[Bools | None], tuple[Prepared, Engine]], em: EM, seed: int, workers: Workers
) -> Fit:
    """Fit; and if a few outliers have taken or stretched a cluster, refit without them."""
    fit = fit_once(*bind(None), em, seed, workers)
    for _ in range(_REFITS):
        strays = outliers.strays(fit.engine, fit.theta)
        rows = strays if strays.size else outliers.distorting(fit.engine, fit.theta, em.use_prior)
        if not rows.size:
            break
        aside = fit.data.set_aside.copy()
        aside[fit.data.fitted[rows]] = True
        try:
            refit = fit_once(*bind(aside), em, seed, workers)
        except DataError:  # the other rows alone cannot carry the model
            break
        # Maximum likelihood is asked for as the likelihood of every row: only ruin overrides that.
        if not (strays.size or em.use_prior or _agreement(fit, refit) < _RUINED):
            break
        fit = refit
    return fit


def _agreement(first: Fit, second: Fit) -> float:
    """The share of the second's rows that both fits put in the same cluster."""
    table = second.data.table
    one, other = (fit._memberships(table)[:, second.data.fitted] for fit in (first, second))
    same = one[match_names(one, other)].argmax(axis=0) == other.argmax(axis=0)
    return float(np.average(same, weights=second.engine.row_weights(second.engine.x)))


def fit_once(data: Prepared, engine: Engine, em: EM, seed: int, workers: Workers) -> Fit:
    modes = search(engine, em, seed, workers)
    modes = modes.take(modes.objectives > np.finfo(float).min)
    if not len(modes.dataset_index):
        raise DataError("EM failed from every start: try fewer clusters or a simpler model")
    modes.thetas[0] = named_by_weight(engine, modes.thetas[0])
    log_likelihood = engine.score(engine.x[None], modes.thetas[:1]).log_likelihoods[0]
    return Fit(data, engine, em, modes, float(log_likelihood + engine.log_jacobian))


def named_by_weight(engine: Engine, theta: Floats) -> Floats:
    """With the heaviest cluster first."""
    memberships = engine.score(engine.x[None], theta[None]).memberships[0]
    weights = engine.parameters(theta[None])["weights"][1][0]
    # Equal weights are told apart by where their rows stand, which no rounding error can swap.
    order = np.lexsort((memberships @ np.arange(memberships.shape[1]), -weights.round(6)))
    if engine.groups is not None:  # each group keeps the names that it has
        grouped = order[np.argsort(engine.groups[order], kind="stable")]
        order[np.argsort(engine.groups, kind="stable")] = grouped
    return np.asarray(engine.reorder(theta[None], order[None])[0])
