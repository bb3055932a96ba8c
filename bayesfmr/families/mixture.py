"""The base of every model that users name: a description, with no data in it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from bayesfmr.blocks.weights import WeightsPrior
from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Bools, Floats
from bayesfmr.core.errors import listing, warn
from bayesfmr.core.workers import Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Kind, Prepared, check_enough_rows, prepare, read
from bayesfmr.data.weights import Survey, read_weighted
from bayesfmr.engines.engine import Engine
from bayesfmr.engines.layout import Part
from bayesfmr.engines.merged import MergedEngine
from bayesfmr.engines.mixture import MixtureEngine
from bayesfmr.engines.named_model import NamedModel
from bayesfmr.inference.convergence import convergence_diagnostics
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit, fit_table, named_by_weight
from bayesfmr.inference.sampling import Sampling

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class Mixture(ABC):
    kind: ClassVar[Kind]
    built_in: ClassVar[bool] = False  # as opposed to a user's own PyMC model

    @abstractmethod
    def engine(self, training: Dataset) -> Engine:
        """The model on these rows, with its prior scaled to them."""

    @abstractmethod
    def describe(self) -> str:
        """A phrase such as "2 Gaussian clusters, full covariances"."""

    def other_priors(self) -> dict[str, Any]:
        """Reasonable priors on either side of the model's own, to show what the choice does."""
        return {}

    def vague(self) -> Self:
        """With a prior that states nothing about single clusters. Itself, if it has one."""
        return self

    def read(self, data: Any, missing: Any = None) -> Dataset:
        return read(data, self.kind, missing)

    def read_weighted(self, data: Any, missing: Any, counts: Any, survey_weights: Any) -> Dataset:
        return read_weighted(lambda rest: self.read(rest, missing), data, counts, survey_weights)

    def bind(
        self,
        table: Dataset,
        pca: int | None = None,
        standardise: bool = True,
        aside: Bools | None = None,
    ) -> tuple[Prepared, Engine]:
        if pca is not None and getattr(getattr(self, "prior", None), "means", None) is not None:
            raise ValueError(
                "the prior's means are of the columns, and pca fits others in their place: leave "
                "pca out, or leave the means out"
            )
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
        self,
        table: Dataset,
        em: EM,
        pca: int | None,
        standardise: bool,
        seed: int,
        workers: Workers,
    ) -> Fit:
        fit = fit_table(lambda aside: self.bind(table, pca, standardise, aside), em, seed, workers)
        return replace(fit, model=self)

    def to_pymc(self, data: Any) -> "pm.Model":
        """The PyMC model of these data, prior included. It defines what EM and Gibbs compute.

        Parameters
        ----------
        data : array, list, Series, DataFrame or DataArray
            As in `cluster`.

        Returns
        -------
        pm.Model
            Its free variables have the names and units of `result.posterior`, and it observes the
            rows as "data".

        See Also
        --------
        Result.to_pymc : The same for the very rows, columns and weights that a result has fitted.

        Examples
        --------
        >>> import bayesfmr as bf
        >>> from sklearn.datasets import load_iris
        >>> data = load_iris().data
        >>> bf.GaussianMixture(3).to_pymc(data).observed_RVs
        [data]
        """
        prepared, _ = self.bind(self.read(data))
        warn(prepared.diagnostics)
        return self.named(prepared).pymc()

    def named(self, data: Prepared) -> NamedModel:
        """The model on the fitted rows, with its rows, columns and names as the user has them."""
        raise NotImplementedError

    def with_powers(self, parameters: Mapping[str, Floats]) -> "Mixture":
        """With the powers in these draws as given ones, if it would otherwise fit them again."""
        model: Any = self
        if getattr(model, "transform", None) == "power":
            powers = parameters["powers" if "powers" in parameters else "component_powers"]
            return cast(Mixture, replace(model, transform=powers[0]))
        return self

    def fit(
        self,
        data: Any,
        estimate: str | None = None,
        seed: int | None = None,
        *,
        em: EM | None = None,
        pca: int | None = None,
        missing: Any = None,
        counts: Any = None,
        survey_weights: Any = None,
        strata: Any = None,
        psu: Any = None,
        n_jobs: int | None = None,
    ) -> Fit:
        """Fit the model by the EM algorithm, from many starts.

        Parameters
        ----------
        data : array, list, Series, DataFrame or DataArray
            A row for each observation.
        estimate : {"map", "mle"}, optional
            The posterior mode, which is the default, or maximum likelihood.
        seed, em, pca, missing, counts, survey_weights, strata, psu, n_jobs
            These are as in `cluster`.

        Returns
        -------
        Fit
            The best mode that was found.

        Examples
        --------
        >>> import bayesfmr as bf
        >>> from sklearn.datasets import load_iris
        >>> data = load_iris().data
        >>> round(bf.GaussianMixture(3).fit(data, "mle", seed=0).log_likelihood)
        -180
        """
        em = em or EM()
        em = em if estimate is None else replace(em, estimate=estimate)
        seed = validate.seed_or_fresh(seed)
        survey = Survey(survey_weights, strata, psu).or_weights()
        table = self.read_weighted(data, missing, counts, survey)
        fit = self.fit_table(table, em, pca, True, seed, Workers(n_jobs))
        warn(fit.warnings)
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
        missing: Any = None,
        counts: Any = None,
        survey_weights: Any = None,
        strata: Any = None,
        psu: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "xr.Dataset":
        """Draw from the posterior, and give the clusters the same numbers in every draw.

        Parameters
        ----------
        data : array, list, Series, DataFrame or DataArray
            A row for each observation.
        sampler, seed, draws, chains, n_jobs, progress
            These are as in `cluster`.
        pca, missing, counts, survey_weights, strata, psu
            So are these.

        Returns
        -------
        xarray.Dataset
            The draws in the data's units, in a form that ArviZ accepts.

        Examples
        --------
        >>> import bayesfmr as bf
        >>> from sklearn.datasets import load_iris
        >>> data = load_iris().data
        >>> bf.GaussianMixture(3).sample(data, seed=0, draws=100)["weights"].shape
        (4, 100, 3)
        """
        sampling, workers = Sampling(sampler, draws, chains), Workers(n_jobs, progress)
        seed = validate.seed_or_fresh(seed)
        survey = Survey(survey_weights, strata, psu).or_weights()
        table = self.read_weighted(data, missing, counts, survey)
        fit = self.fit_table(table, EM(), pca, True, seed, workers)
        posterior = sampling.run(fit, seed, workers)
        warn([*fit.warnings, *convergence_diagnostics(posterior)])
        return posterior.dataset


class BlockMixture(Mixture):
    """Weights times blocks of columns. A subclass says which block takes which columns."""

    built_in: ClassVar[bool] = True
    n_clusters: int
    noise: bool = False
    components: int = 1

    @abstractmethod
    def parts(self, training: Dataset) -> list[Part]:
        """For each block, the positions of its columns and a function that makes it of them."""

    def mixing(self) -> tuple[WeightsPrior, tuple[float, ...] | None]:
        """The prior on the weights, and the weights themselves if they are known."""
        return getattr(self, "prior", None) or WeightsPrior(), getattr(self, "weights", None)

    def vague(self: Any) -> Any:
        return replace(self, prior=self.prior.vague()) if self.mixing()[0].stated() else self

    def _check_prior(self) -> None:
        """Call last: it reads the other fields."""
        stated = self.mixing()[0].stated()
        for name, sizes in stated.items():
            if wrong := sizes - {self.n_clusters}:
                raise ValueError(
                    f"the prior has {name} for {wrong.pop()} cluster(s), and the model has "
                    f"{self.n_clusters}: give an entry for each, with None for a vague one"
                )
        if "balance" in stated and self.mixing()[1] is not None:
            raise ValueError("the weights are known, so the prior can state no balance for them")
        if stated and self.components > 1:
            raise ValueError(f"a prior with {listing(stated)} for each cluster needs components=1")

    def _describe_prior(self) -> str:
        return ", as named by the prior" if self.mixing()[0].stated() else ""

    def engine(self, training: Dataset, canonical: bool = True) -> Engine:
        if self.components > 1:
            return MergedEngine(self._unmerged().engine(training, canonical), self.n_clusters)
        parts = self.parts(training)
        return MixtureEngine(
            training, self.n_clusters, parts, *self.mixing(), canonical, self.noise
        )

    def named(self, data: Prepared) -> NamedModel:
        training = replace(data, fitted=np.sort(data.fitted)).training()
        plain = self._unmerged() if self.components > 1 else self
        engine = cast(MixtureEngine, plain.engine(training, canonical=False))
        return NamedModel(engine, training, joined=self.components > 1)

    def _check_noise(self) -> None:
        if not isinstance(self.noise, bool | np.bool_):
            raise TypeError(f"noise must be True or False; got {self.noise!r}")
        object.__setattr__(self, "noise", bool(self.noise))

    def _describe_noise(self) -> str:
        return ", and noise" if self.noise else ""

    def fit_table(
        self,
        table: Dataset,
        em: EM,
        pca: int | None,
        standardise: bool,
        seed: int,
        workers: Workers,
    ) -> Fit:
        """Components are searched for as if they were clusters, and joined afterwards."""
        if self.components == 1:
            return super().fit_table(table, em, pca, standardise, seed, workers)
        fit = self._unmerged().fit_table(table, em, pca, standardise, seed, workers)
        engine = MergedEngine(fit.engine, self.n_clusters)
        thetas = engine.joined(fit.modes.thetas)
        thetas[0] = named_by_weight(engine, thetas[0])
        return replace(fit, engine=engine, modes=fit.modes._replace(thetas=thetas), model=self)

    def _unmerged(self: Any) -> "BlockMixture":
        other: BlockMixture = replace(
            self, n_clusters=self.n_clusters * self.components, components=1
        )
        return other

    def _check_components(self) -> None:
        most = limits.CLUSTERS // self.n_clusters
        count = validate.count("components", self.components, most=most)
        object.__setattr__(self, "components", count)

    def _describe_components(self) -> str:
        total = self.n_clusters * self.components
        return f", joined from {total} components" if self.components > 1 else ""
