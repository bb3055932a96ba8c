"""What any PyMC mixture can do once it has parameters: give memberships, and name its variables.

A theta is a point of the model's space, then the component behind each cluster. Renaming clusters
changes only that tail, so it holds for ordered, unlike or differently informed components too.
"""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import DataError
from bayesfmr.data.dataset import Dataset
from bayesfmr.engines.adapter.given import tied_to_trace
from bayesfmr.engines.adapter.graphs import LOCK, Function
from bayesfmr.engines.adapter.grouped import with_centres
from bayesfmr.engines.adapter.latent import declared
from bayesfmr.engines.adapter.likelihood import Likelihood
from bayesfmr.engines.adapter.naming import Naming
from bayesfmr.engines.adapter.rows import RowGraph, carry_over, varied_lines
from bayesfmr.engines.adapter.space import Natural
from bayesfmr.engines.engine import Engine, Parameters, Scores


class GraphEngine(Engine):
    """`x` holds the arrays that the graph reads, which need not be the table's columns."""

    def __init__(
        self, table: Dataset, likelihood: Likelihood, space: Natural, generic: Floats, backend: str
    ) -> None:
        """`generic` is a point of the space at which no two components are alike."""
        self.table, self.likelihood, self.space, self.generic = table, likelihood, space, generic
        self.x, self.clusters, self.n_parameters = likelihood.x, likelihood.clusters, space.size
        self.backend = backend
        self.graph = RowGraph(likelihood, space, generic)
        self.naming = Naming(likelihood, space.natural(generic[None])[0])
        self.coords = self.naming.coords
        self._last_encoded = table.values, self.x

    @abstractmethod
    def _evaluate(self, points: Floats, real: Floats, arrays: list[Any]) -> list[Floats]:
        """The rows x Q log weight plus log density of one block, at each point."""

    @abstractmethod
    def _encode_new(self, values: Floats) -> Floats: ...

    def _check_against_pymc(self, points: Floats) -> None:
        """Summed over the clusters, the graph in use must give PyMC's density of each row."""
        if (mixture := self.likelihood.observed) is None:
            return
        own = self.row_log_likelihoods(self.x, self.thetas(points))
        pymc = self.likelihood.pymc_log_density([mixture], self.space.natural(points))
        known, tolerance = np.isfinite(pymc), 1e3 * self.space.rounding
        if not np.allclose(own[known], pymc[known], tolerance, tolerance):
            raise ValueError(
                f"the densities found for the components of {mixture.name!r} do not add up to "
                "PyMC's own log density of it, so the memberships would be wrong. Write log weight "
                'plus log density out in a Deterministic, and pass its name as log_joint="name"'
            )

    def _call_cost(self, rows: int) -> float:
        """Rough nanoseconds for one call of the graph and its gradient."""
        cells = (self.graph.block or rows) * self.clusters * (3 + len(self.x))
        return 2e4 + 16 * cells if self.backend == "compiled" else 3e5 + 60 * cells

    def encode(self, values: Floats) -> Floats:
        for known, x in (self.table.values, self.x), self._last_encoded:
            if np.array_equal(values, known, equal_nan=True):
                return x
        try:
            x = self._encode_new(values)
            if (usable := np.isfinite(x).all(axis=0)).any():
                self.graph.interpret(x[:, usable], self.generic)
        except IndexError as error:
            cause = str(error).splitlines()[0]
            raise DataError(f"the new rows hold a level that the model lacks: {cause}") from None
        self._last_encoded = values.copy(), x
        return x

    def decode(self, x: Floats) -> Floats:
        """NaN in a column that the graph does not read, or reads after a non-linear change."""
        if np.array_equal(x, self.x):
            return self.table.values
        return carry_over(self.x, self.table.values.T, x).T

    def split(self, thetas: Floats) -> tuple[Floats, Ints]:
        orders = thetas[:, self.space.size :].astype(np.int64)
        return np.ascontiguousarray(thetas[:, : self.space.size]), orders

    def thetas(self, points: Floats) -> Floats:
        """With the model's own order of components."""
        return np.column_stack([points, np.tile(np.arange(self.clusters), (len(points), 1))])

    def _joints(self, x: Floats, points: Floats) -> Floats:
        """points x Q x rows, NaN for a row that cannot be given to the graph."""
        joints = np.full((len(points), self.clusters, x.shape[1]), np.nan)
        usable, first = np.flatnonzero(np.isfinite(x).all(axis=0)), 0
        for real, arrays in self.graph.blocks(x[:, usable]):
            rows = usable[first : first + len(real)]
            found = np.array(self._evaluate(points, real, arrays))
            joints[:, :, rows] = found[:, : len(rows)].swapaxes(1, 2)
            first += len(real)
        return joints

    def _normalised(self, x: Floats, thetas: Floats) -> tuple[Floats, Floats]:
        points, orders = self.split(thetas)
        with LOCK, np.errstate(all="ignore"):
            joints = self._joints(x, points)[np.arange(len(orders))[:, None], orders]
            peaks = joints.max(axis=1, keepdims=True)
            scaled = np.exp(joints - peaks)
            totals = scaled.sum(axis=1, keepdims=True)
            return scaled / totals, np.where(np.isinf(peaks), peaks, np.log(totals) + peaks)[:, 0]

    def score(self, xs: Floats, thetas: Floats) -> Scores:
        if len(xs) == 1:
            memberships, log_likelihoods = self._normalised(xs[0], thetas)
        else:
            parts = [self._normalised(x, thetas[b % len(thetas)][None]) for b, x in enumerate(xs)]
            memberships, log_likelihoods = map(np.concatenate, zip(*parts, strict=True))
        return Scores(memberships, log_likelihoods.sum(axis=1))

    def row_log_likelihoods(self, x: Floats, thetas: Floats) -> Floats:
        return self._normalised(x, thetas)[1]

    def reorder(self, thetas: Floats, orders: Ints) -> Floats:
        points, old = self.split(thetas)
        return np.column_stack([points, np.take_along_axis(old, orders, axis=1)])

    def parameters(self, thetas: Floats) -> Parameters:
        points, orders = self.split(thetas)
        return self.naming.parameters(self.space.natural(points), orders)

    def summaries(self, thetas: Floats) -> Parameters:
        """Variables that cannot follow a renaming give way to where the clusters' rows lie."""
        found = self.parameters(thetas)
        orders = found.pop("component")[1]
        if (orders == orders[0]).all():
            return found
        exchangeable = self.naming.axes is not None
        kept = {
            name: (dims, values)
            for name, (dims, values) in found.items()
            if "cluster" in dims or (exchangeable and self.clusters not in values.shape[1:])
        }
        return kept if exchangeable else with_centres(self, thetas, kept)

    def pack(self, values: dict[str, Floats]) -> Floats:
        naturals, orders = self.naming.naturals(values)
        return np.column_stack([self.space.points(naturals), orders])

    def pymc_model(self) -> pm.Model:
        return declared(self.likelihood.model)

    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        natural = self.space.natural(self.split(theta[None])[0])
        return {name: values[0] for name, values in self.space.split(natural).items()}

    def from_draws(self, draws: xr.Dataset) -> Floats:
        return self.thetas(self.space.points(self.space.read(draws)))


class SampledEngine(GraphEngine):
    """Where a row's densities depend on more than the row, `x` holds the rows' positions."""

    start = em_step = simulate = tied_to_trace

    def __init__(self, table: Dataset, likelihood: Likelihood, draws: Floats, named: bool) -> None:
        """`draws` are a few to check it at. `named` says whether the user knows the columns."""
        super().__init__(table, likelihood, likelihood.space, draws[-1], "numpy")
        self._function = Function(self.graph.inputs, [self.graph.output], "numpy")
        self._named = named
        if not self.graph.separable:
            self.x = np.arange(likelihood.rows, dtype=float)[None]
            self._last_encoded = table.values, self.x
        self._check_against_pymc(draws)

    def cost(self, rows: int) -> float:
        return self._call_cost(rows) / 3  # it takes no gradient

    def _evaluate(self, points: Floats, real: Floats, arrays: list[Any]) -> list[Floats]:
        return [self._function(point, *arrays)[0] for point in points]

    def _joints(self, x: Floats, points: Floats) -> Floats:
        if self.graph.separable:
            return super()._joints(x, points)
        return super()._joints(self.likelihood.x, points)[:, :, x[0].astype(np.int64)]

    def _encode_new(self, values: Floats) -> Floats:
        if not self.graph.separable:
            raise DataError(
                "the model has a parameter for each row, or couples its rows, so the trace says "
                "nothing of new ones: sample it again with them"
            )
        fitted = self.table.values
        if not self._named or np.isnan(carry_over(fitted.T, self.x, fitted[:1].T)).any():
            raise DataError(
                "predict must know how the model's arrays come from a row, and some are no linear "
                "function of the known columns. Hold each covariate in a pm.Data; or pass "
                "from_pymc(..., data=) a table with the columns as the model uses them; or use "
                "PyMCMixture(build)"
            )
        return carry_over(fitted.T, self.x, values.T)


def own_table(likelihood: Likelihood) -> tuple[Dataset, bool]:
    """The observed values and each `pm.Data` of rows, and whether the model names any."""
    model, rows = likelihood.model, likelihood.rows
    found = {data.name: data.get_value() for data in model.data_vars if hasattr(data, "get_value")}
    if (observed := likelihood.observed) is not None:
        found = {observed.name: likelihood.arrays[0].value(likelihood.x), **found}
    columns: dict[Hashable, Floats] = {}
    for name, values in found.items():
        if np.ndim(values) in (1, 2) and len(values) == rows:
            lines = np.reshape(values, (rows, -1)).T.astype(float)
            for label, line in zip(_labels(model, name, len(lines)), lines, strict=True):
                if not any(np.array_equal(line, known) for known in columns.values()):
                    columns[f"{name}[{label}]" if label in columns else label] = line
    named = bool(columns)
    if not named:
        varied = list(likelihood.x[varied_lines(likelihood.x)])
        columns = dict(enumerate(varied or [np.arange(rows, dtype=float)]))
    dim = (model.named_vars_to_dims.get(likelihood.source.name) or (None,))[0]
    labels = model.coords.get(dim)
    index = pd.RangeIndex(rows) if labels is None else pd.Index(list(labels), name=dim)
    values = np.column_stack(list(columns.values()))
    return Dataset(
        values, tuple(columns), index, named_rows=labels is not None, named_columns=named
    ), named


def _labels(model: Any, name: str, count: int) -> Sequence[Hashable]:
    dims: Sequence[str] = model.named_vars_to_dims.get(name) or ()
    if len(dims) == 2 and model.coords.get(dims[1]) is not None:
        return list(model.coords[dims[1]])
    return [name] if count == 1 else [f"{name}[{j}]" for j in range(count)]
