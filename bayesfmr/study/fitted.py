"""Data like mine: a fitted model in the place of the truth, for any family."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.core.errors import listing
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.long import LongDataset
from bayesfmr.data.recipe import Recipe
from bayesfmr.engines.adapter.given import GivenDataset
from bayesfmr.engines.engine import Engine
from bayesfmr.families.catalogue import family_of
from bayesfmr.families.mixture import Mixture
from bayesfmr.inference.fit import Fit
from bayesfmr.methods.options import RULE_KEYWORDS
from bayesfmr.results.comparison import ComparisonRecord
from bayesfmr.results.records import ResultRecord
from bayesfmr.study.scenario import Scenario
from bayesfmr.study.store import digest
from bayesfmr.study.trial import OPTIONS
from bayesfmr.study.truth import Truth

Fitted = Fit | ResultRecord | ComparisonRecord
_MOST_DRAWS = 500  # kept as truths: more cover the posterior better, and travel to every worker


@dataclass(frozen=True, eq=False, repr=False)
class FittedTruth(Truth):
    """One theta, or posterior draws of which each data set takes one."""

    engine: Engine
    thetas: Floats
    table: Dataset  # what the user passed
    model: Mixture | None
    recipe: Recipe

    @property
    def clusters(self) -> int:
        return self.engine.clusters

    def realise(self, rng: np.random.Generator) -> Truth:
        return replace(self, thetas=self.thetas[rng.integers(len(self.thetas), size=1)])

    def draw(self, rows: int, rng: np.random.Generator) -> Floats:
        """The engine makes tables with the fitted size and missing cells: join and trim them."""
        streams = rng.integers(2**64, size=-(-rows // self.engine.x.shape[1]), dtype=np.uint64)
        tables = [self.engine.decode(x) for x in self.engine.simulate(self.thetas[:1], streams)]
        values = np.concatenate(tables).astype(float)
        if (lost := np.isnan(values).all(axis=0)).any():
            fitted = self.engine.decode(self.engine.x)
            if (lost := lost & ~np.isnan(fitted).all(axis=0)).any():
                names = listing(self.table.columns[j] for j in np.flatnonzero(lost))
                raise ValueError(
                    f"the model cannot simulate column {names}, which it "
                    "transforms: transform the data before you pass them"
                )
        return rng.permutation(values)[:rows]

    def memberships(self, values: Floats) -> Floats:
        x = self.engine.encode(values)
        return np.asarray(self.engine.score(x[None], self.thetas[:1]).memberships[0].T)

    def as_data(self, values: Floats) -> Any:
        """A model of the user's own gets the container and the names that it was written for."""
        if self.table.kinds or (self.model and self.model.vague() is not self.model):
            columns = self.recipe.apply(self.table.take(np.arange(0)))
            return replace(columns, values=values, index=pd.RangeIndex(len(values))).to_frame()
        return (
            self.table.like(values)
            if isinstance(self.table, GivenDataset | LongDataset)
            else values
        )

    def gaussian_parameters(self) -> list[Floats] | None:
        if family_of(self.model) != "gaussian" or self.engine.noisy or len(self.thetas) > 1:
            return None
        if getattr(self.model, "transform", None) or getattr(self.model, "components", 1) > 1:
            return None
        named = self.engine.parameters(self.thetas)
        complete = not np.isnan(self.engine.x).any()
        return [named[k][1][0] for k in ("weights", "means", "covariances")] if complete else None

    def default_model(self) -> Mixture:
        if self.model is None:
            raise ValueError("this fit does not record its model: use like(fit, model=...)")
        if self.table.kinds:  # a simulated column must not be taken for another kind
            return replace(self.model, columns=self.recipe.column_kinds)  # type: ignore[type-var]
        return self.model

    def settings(self) -> dict[str, Any]:
        rows = hashlib.sha256(np.nan_to_num(self.engine.x, nan=np.inf).astype(np.float32).tobytes())
        return {"fitted_rows": rows.hexdigest()[:16], "parameters": digest(self.thetas)}

    def __repr__(self) -> str:
        source = "a fit" if len(self.thetas) == 1 else "a posterior"
        return f"FittedTruth({self.clusters} clusters, from {source})"


def like(
    source: Fitted,
    *,
    n: int | None = None,
    alpha: float | None = None,
    model: Mixture | None = None,
    posterior: bool = False,
    name: str = "like-mine",
) -> Scenario:
    """The scenario whose truth is what was fitted, with the same pattern of missing cells.

    After PCA, the components are simulated and the projection is not repeated.

    Parameters
    ----------
    source : fit, result or comparison
        What was fitted.
    n, alpha, model : optional
        By default those of the source. A bare fit has no alpha, and gets 0.05.
    posterior : bool
        Give each data set its own posterior draw as the truth. A fit tends to be better separated
        than what it estimates, so this is the harder test.
    name : str
        What the study calls it. Scenarios that run together need different names.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> bf.study.like(bf.GaussianMixture(3).fit(data, seed=0), alpha=0.02).n
    150
    """
    truth = fitted_truth(source, posterior)
    if alpha is None:
        alpha = 0.05 if isinstance(source, Fit) else _result(source).alpha
    return Scenario(name, truth, truth.engine.x.shape[1] if n is None else n, alpha, model)


def fitted_truth(source: Fitted, posterior: bool = False) -> FittedTruth:
    if not isinstance(source, Fitted):
        raise TypeError(f"expected a fit, a result or a comparison; got {type(source).__name__}")
    analysis = None if isinstance(source, Fit) else _result(source).analysis
    if posterior and analysis is None:
        raise ValueError("posterior=True needs draws: pass a result, and not a fit")
    if (source if analysis is None else analysis).data.table.weights is not None:  # type: ignore[union-attr]
        raise ValueError(
            "a study simulates rows that each count once, so it cannot copy a fit with counts or "
            "survey weights: state the fitted parameters as the truth of a Scenario"
        )
    if isinstance(source, Fit):
        data = source.data
        return FittedTruth(source.engine, source.theta[None], data.table, source.model, data.recipe)
    assert analysis is not None
    engine, thetas = (
        analysis.engine,
        analysis.chains.averaged if posterior else analysis.thetas(False),
    )
    thetas = thetas[spread_out(len(thetas), _MOST_DRAWS)]
    if not posterior and len(thetas) > 1:  # draws from the user's own trace, and no fit
        scores = (engine.score(engine.x[None], theta[None]) for theta in thetas)
        thetas = thetas[[np.argmax([score.log_likelihoods[0] for score in scores])]]
    return FittedTruth(engine, thetas, analysis.data.table, analysis.model, analysis.data.recipe)


def options_of(source: Fitted) -> dict[str, Any]:
    """The settings behind a result that a study of it should repeat."""
    if isinstance(source, Fit):
        return {"em": source.em}
    result = _result(source)
    used = result.analysis.settings | {key: getattr(result.rule, key) for key in RULE_KEYWORDS}
    return {name: used[name] for name in OPTIONS if name in used}


def _result(source: ResultRecord | ComparisonRecord[ResultRecord]) -> ResultRecord:
    return source if isinstance(source, ResultRecord) else next(iter(source.values()))
