"""The base of every model that users name: a description, with no data in it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesfmr import limits, validate
from bayesfmr.arrays import Bools
from bayesfmr.data.prepare import Kind, Prepared, check_enough_rows, prepare, read
from bayesfmr.data.table import Table
from bayesfmr.errors import voice
from bayesfmr.inference.diagnostics import convergence_doubts
from bayesfmr.inference.em import EM
from bayesfmr.inference.engine import Engine
from bayesfmr.inference.fit import Fit, fit_table
from bayesfmr.inference.sampling import Sampling
from bayesfmr.workers import Workers

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class Mixture(ABC):
    kind: ClassVar[Kind]

    @abstractmethod
    def engine(self, training: Table) -> Engine:
        """The model on these rows, with its prior scaled to them."""

    @abstractmethod
    def describe(self) -> str:
        """A phrase such as "2 Gaussian clusters, full covariances"."""

    def other_priors(self) -> dict[str, Any]:
        """Reasonable priors on either side of the model's own, to show what the choice does."""
        return {}

    def read(self, data: Any) -> Table:
        return read(data, self.kind)

    def bind(
        self,
        table: Table,
        pca: int | None = None,
        standardise: bool = True,
        aside: Bools | None = None,
    ) -> tuple[Prepared, Engine]:
        data = prepare(table, self.kind, pca, standardise, aside)
        training = data.training()
        if (clusters := getattr(self, "n_clusters", None)) is not None:
            check_enough_rows(training, clusters)
            limits.check_memory(
                len(table.index) * (3.0 * len(training.columns) + 8.0 * clusters),
                f"fitting {clusters} clusters to {len(table.index):,} rows",
                "cluster a random sample, then `predict` the rest in batches",
            )
        return data, self.engine(training)

    def fit_table(
        self, table: Table, em: EM, pca: int | None, standardise: bool, seed: int, workers: Workers
    ) -> Fit:
        fit = fit_table(lambda aside: self.bind(table, pca, standardise, aside), em, seed, workers)
        return replace(fit, model=self)

    def to_pymc(self, data: Any) -> "pm.Model":
        """The PyMC model of these data, prior included. It defines what EM and Gibbs compute."""
        table = self.read(data)
        prepared, _ = self.bind(table)
        voice(prepared.doubts)
        return self.engine(
            replace(prepared, fitted=np.sort(prepared.fitted)).training()
        ).pymc_model()

    def fit(
        self,
        data: Any,
        estimate: str | None = None,
        seed: int | None = None,
        *,
        em: EM | None = None,
        pca: int | None = None,
        n_jobs: int | None = None,
    ) -> Fit:
        """EM for the posterior mode ("map", the default) or for maximum likelihood ("mle")."""
        em = em or EM()
        em = em if estimate is None else replace(em, estimate=estimate)
        seed = validate.seed_or_fresh(seed)
        fit = self.fit_table(self.read(data), em, pca, True, seed, Workers(n_jobs))
        voice(fit.warnings)
        return fit

    def sample(
        self,
        data: Any,
        sampler: str = "auto",
        seed: int | None = None,
        *,
        draws: int | None = None,
        chains: int = 4,
        pca: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "xr.Dataset":
        """Aligned posterior draws, in the data's units, as a Dataset that ArviZ accepts."""
        sampling, workers = Sampling(sampler, draws, chains), Workers(n_jobs, progress)
        seed = validate.seed_or_fresh(seed)
        fit = self.fit_table(self.read(data), EM(), pca, True, seed, workers)
        posterior = sampling.run(fit, seed, workers)
        voice([*fit.warnings, *convergence_doubts(posterior)])
        return posterior.dataset
