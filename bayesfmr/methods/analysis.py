"""What the methods share: the data, one fit, one posterior, and the checks of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfmr.blocks.checks import Check
from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.core.errors import Diagnostic
from bayesfmr.core.version import __version__
from bayesfmr.core.workers import Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Prepared
from bayesfmr.engines.engine import Engine
from bayesfmr.engines.named_model import NamedModel
from bayesfmr.families.mixture import Mixture
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.posterior import Posterior
from bayesfmr.inference.sampling import Sampling
from bayesfmr.methods.checks.residuals import residual_table
from bayesfmr.methods.ensemble import Ensemble

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    model: Mixture
    data: Prepared
    engine: Engine
    fit: Fit | None  # None when the draws came from the user
    posterior: Posterior | None
    seed: int
    diagnostics: tuple[Diagnostic, ...] = ()  # about the data, the fit and the model
    sampling_diagnostics: tuple[Diagnostic, ...] = ()
    checks: tuple[Check, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # the keywords that shaped the numbers
    version: str = __version__
    ensemble: Ensemble | None = None  # of the robust method
    method_reason: str | None = None  # why the method was chosen, if the user named none
    alternatives: Ensemble | None = None  # of several given models, all but the likeliest
    cluster_names: tuple[tuple[int, str], ...] = ()  # the user's, in the order that tables take

    @cached_property
    def refits(self) -> dict[Any, Any]:
        """What each bootstrap method has refitted, which it keeps here to spare `predict` that."""
        return {}

    @cached_property
    def chains(self) -> Posterior:
        """The posterior. If no method has needed it, it is sampled now."""
        if self.posterior is not None:
            return self.posterior
        assert self.fit is not None
        sampling = Sampling(*(self.settings[name] for name in ("sampler", "draws", "chains")))
        return sampling.run(self.fit, self.seed, Workers())

    def thetas(self, bayesian: bool) -> Floats:
        """The posterior draws, or a point estimate: the fit or, without one, the likeliest draw."""
        if self.fit is not None and not (bayesian and self.posterior):
            return self.fit.theta[None]
        assert self.posterior is not None
        thetas, log_likelihoods = self.posterior.averaged, self.posterior.log_likelihoods.ravel()
        if bayesian:
            return thetas
        return thetas[[log_likelihoods[spread_out(len(log_likelihoods), len(thetas))].argmax()]]

    @cached_property
    def _residuals(self) -> dict[int, "pd.DataFrame"]:
        return {}

    def residuals(self, replicates: int = 499) -> "pd.DataFrame":
        """Kept, since a table, a plot and a report all ask for them."""
        if self.fit is None or not self.engine.built_in:
            raise ValueError("residuals need a built-in model: check your own with to_arviz()")
        if replicates not in self._residuals:
            self._residuals[replicates] = residual_table(self.fit, replicates, self.seed, Workers())
        return self._residuals[replicates].copy()

    def named_model(self) -> NamedModel:
        """With the powers, and the cluster that each known value went to, as they were fitted."""
        named = self.engine.parameters(self.thetas(bayesian=False))
        fitted = {name: values for name, (_, values) in named.items()}
        return self.model.with_powers(fitted).named(self.data).with_known_as_in(fitted)

    def encode(self, table: Dataset) -> Floats:
        return self.engine.encode(self.data.recipe.apply(table).values)

    def is_training(self, table: Dataset) -> bool:
        """Whether these are the very rows that were analysed, in any order."""
        own = self.data.table
        if table is own or len(table.index) != len(own.index):
            return table is own
        pair = (
            np.column_stack([rows.values[:, self.data.recipe.kept], weights])
            for rows in (table, own)
            for weights in [np.ones(len(own.index)) if rows.weights is None else rows.weights]
        )
        first, second = (values[np.lexsort(values.T)] for values in pair)
        return np.array_equal(first, second, equal_nan=True)
