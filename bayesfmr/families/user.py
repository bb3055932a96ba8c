"""The user's own PyMC mixture: a `build` function, a file that defines one, or a trace."""

import inspect
import runpy
import traceback
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Bools
from bayesfmr.core.pymc_compat import double_precision, import_pymc
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.long import LongDataset
from bayesfmr.data.prepare import Kind, Prepared, prepare
from bayesfmr.engines.adapter.given import GivenDataset, tied_to_trace
from bayesfmr.engines.engine import Engine
from bayesfmr.families.mixture import Mixture

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class PyMCMixture(Mixture):
    """Any mixture that can be written in PyMC.

    Parameters
    ----------
    build : callable
        Takes the data, in the kind of container that they were passed in, and returns a
        `pm.Model` with one observed `pm.Mixture` or `pm.NormalMixture`.
    log_joint : str, optional
        For a hand-written likelihood, the name of an n x Q Deterministic of log weight plus log
        density. One named "log_joint" is found without being told.
    backend : {"compiled", "numpy"}
        "compiled" takes some seconds to compile the graph, once. "numpy" starts at once and runs
        several times slower, which suits a single fit.
    n_clusters : int, optional
        If it is given, a model with another number of clusters is refused.
    name : str, optional
        What reports call the model.
    groups : column name, optional
        For a long table: rows that share a value of this column share a class. The result has a
        row for each group, sorted by name, and alpha is over the groups. `build` then gets a
        pandas DataFrame that is sorted by group. It may observe a `pm.Mixture` with a row for
        each row or for each group, draw the classes as in `mu[z[subject]]`, or give a `log_joint`
        with a row for each group.

    See Also
    --------
    from_pymc : The same rule for a model that is already sampled.

    Examples
    --------
    >>> import numpy as np, pymc as pm, bayesfmr as bf
    >>> def build(data):
    ...     with pm.Model() as model:
    ...         weights = pm.Dirichlet("weights", [4.0, 4.0])
    ...         pm.NormalMixture("y", weights, pm.Normal("mean", 0, 9, shape=2), 1, observed=data)
    ...     return model
    >>> data = np.random.default_rng(0).normal(np.repeat([1, 6], [70, 30]))
    >>> fit = bf.PyMCMixture(build, backend="numpy").fit(data, seed=0, em=bf.EM(starts=2))
    >>> fit.parameters["mean"].values.round().tolist()
    [1.0, 6.0]
    """

    kind: ClassVar[Kind] = "as-given"

    build: Callable[[Any], "pm.Model"]
    _: KW_ONLY
    log_joint: str | None = None
    backend: str = "compiled"
    n_clusters: int | None = None
    name: str | None = None
    groups: Hashable | None = None

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise TypeError(
                "build must be a function that takes the data and returns a pm.Model; got "
                f"{type(self.build).__name__}. For a model already sampled, use from_pymc"
            )
        validate.one_of("backend", self.backend, ("compiled", "numpy"))
        if self.n_clusters is not None:
            validate.count("n_clusters", self.n_clusters, most=limits.CLUSTERS)
        if not isinstance(self.groups, Hashable):
            raise TypeError(f"groups must name one column; got a {type(self.groups).__name__}")

    def read(self, data: Any, missing: Any = None) -> Dataset:
        if self.groups is not None:
            return LongDataset.read(data, self.groups, missing)
        return GivenDataset.read(data, missing)

    def read_weighted(self, data: Any, missing: Any, counts: Any, survey_weights: Any) -> Dataset:
        if counts is not None or survey_weights is not None:
            raise ValueError(
                "your own PyMC model states its own likelihood, so it cannot take counts, "
                "survey_weights, strata or psu: use a built-in family, or repeat each counted row"
            )
        return self.read(data, missing)

    def bind(
        self,
        table: Dataset,
        pca: int | None = None,
        standardise: bool = True,
        aside: Bools | None = None,
    ) -> tuple[Prepared, Engine]:
        return prepare(table, self.kind, pca, standardise, aside), self.engine(table)

    def engine(self, training: Dataset) -> Engine:
        import_pymc()
        from bayesfmr.engines.adapter.built import BuiltEngine, BuiltRows
        from bayesfmr.engines.adapter.graphs import LOCK
        from bayesfmr.engines.adapter.long import BuiltGroups, BuiltLongEngine

        rows: Any
        make: Any
        if isinstance(training, LongDataset):
            rows, make = BuiltGroups(self.build, training, self.log_joint), BuiltLongEngine
        else:
            rows, make = (
                BuiltRows(self.build, GivenDataset.of(training), self.log_joint),
                BuiltEngine,
            )
        if self.n_clusters not in (None, found := rows.likelihood.clusters):
            raise ValueError(
                f"{self.n_clusters} clusters were asked for, but the model has {found}: "
                "give build a `clusters` keyword, or leave the number out"
            )
        with LOCK, double_precision():  # EM differences the gradient, which float32 cannot bear
            return cast(Engine, make(rows, self.backend))

    def to_pymc(self, data: Any) -> "pm.Model":
        """Build the PyMC model of these data.

        Parameters
        ----------
        data : array, list, Series, DataFrame or DataArray
            A row for each observation.

        Returns
        -------
        pm.Model
            What `build` gives for them. With `groups`, each group's class is summed out.

        Examples
        --------
        >>> import numpy as np, pymc as pm, bayesfmr as bf
        >>> def build(data):
        ...     with pm.Model() as model:
        ...         pm.NormalMixture("y", [0.5, 0.5], pm.Normal("mean", shape=2), 1, observed=data)
        ...     return model
        >>> bf.PyMCMixture(build).to_pymc(np.arange(10.0)).free_RVs
        [mean]
        """
        import_pymc()
        from bayesfmr.engines.adapter.built import call_build
        from bayesfmr.engines.adapter.long import BuiltGroups

        if self.groups is not None:
            long = LongDataset.read(data, self.groups)
            return BuiltGroups(self.build, long, self.log_joint).likelihood.model
        table = GivenDataset.read(data)
        return call_build(self.build, table.like(table.values))

    def describe(self) -> str:
        by = "" if self.groups is None else f", with one class for each {self.groups!r}"
        return "a PyMC mixture" + (f" ({self.name})" if self.name else "") + by


@dataclass(frozen=True)
class SampledMixture(Mixture):
    """The model of a result from `from_pymc`, which cannot be fitted again."""

    kind: ClassVar[Kind] = "as-given"

    n_clusters: int
    log_joint: str | None = None

    engine = tied_to_trace

    def describe(self) -> str:
        return f"a PyMC mixture of {self.n_clusters}, from its trace"


def load_model_file(path: str | PathLike[str], clusters: int | None = None) -> PyMCMixture:
    """Run the file, and pass `clusters` to its `build` if that takes the keyword.

    A `build` without the keyword must give that many clusters of its own accord.
    """
    path = Path(path)
    if clusters is not None:
        clusters = validate.count("clusters", clusters, most=limits.CLUSTERS)
    if not path.is_file():
        raise ValueError(f"there is no model file {str(path)!r}")
    import_pymc()
    try:
        build = runpy.run_path(str(path), run_name="bayesfmr_model_file").get("build")
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        place = f" at line {frames[-1].lineno}" if frames else ""
        raise ValueError(f"{path} failed{place}: {type(error).__name__}: {error}") from error
    if not callable(build):
        raise ValueError(f"{path} must define a function build(data) that returns a pm.Model")
    if (keyword := inspect.signature(build).parameters.get("clusters")) is not None:
        if clusters is not None:
            build = partial(build, clusters=clusters)
        elif keyword.default is keyword.empty:
            raise ValueError(f"build in {path} has no default for clusters: give their number")
    return PyMCMixture(build, n_clusters=clusters, name=path.name)
