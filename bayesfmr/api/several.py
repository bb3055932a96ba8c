"""`cluster` with several numbers of clusters, or several models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfmr.api.choose import fit_to_same_rows, problem
from bayesfmr.core.arrays import spread_over
from bayesfmr.core.errors import DataError, Diagnostic
from bayesfmr.data.dataset import Dataset
from bayesfmr.families.mixture import Mixture
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.ensemble import Member, about_mixture
from bayesfmr.methods.model_average import alternative, alternatives, probabilities
from bayesfmr.methods.options import Options
from bayesfmr.methods.sources import Source

_MATCHED_ROWS = 2_000  # on which the models' clusters are matched
_ONE_CLUSTER = Diagnostic(
    "one-cluster",
    "One cluster is likeliest: the data show no clusters of this kind, and a label says nothing. "
    "Try other columns, a log scale or another family.",
)


def check_comparable(models: Sequence[Mixture], methods: Sequence[str]) -> None:
    if not models:
        raise ValueError("model must hold at least one number of clusters or one mixture")
    if not set(methods) <= {"bayes", "robust"}:
        raise ValueError(
            'only the methods "bayes" and "robust" can average over several models or numbers of '
            "clusters: use one of them, or give one model"
        )
    if not all(model.built_in for model in models):
        raise ValueError(
            "only built-in families can be averaged over: for an unknown number of clusters in "
            "your own model, give it spare components, as models/stick_breaking.py does"
        )
    if len(models) > 1 and any(model.vague() is not model for model in models):
        raise ValueError(
            "a prior that speaks of single clusters fixes their number and their names, so its "
            "model cannot be averaged with others: give that one model"
        )
    if len({(model.kind, getattr(model, "columns", None)) for model in models}) > 1:
        raise ValueError(
            "the models must take the columns alike, since probabilities and densities cannot be "
            "compared: do not mix the categorical, the mixed and the numeric families"
        )


class ModelAverage:
    """The models, fitted to the same rows. `lead` is the fit of the likeliest."""

    def __init__(
        self, models: Sequence[Mixture], table: Dataset, given: Options, seed: int
    ) -> None:
        self._models, self._given, self._seed = models, given, seed
        found = fit_to_same_rows(models, table, given.em or EM(), given, seed)
        self._problems = [problem(fit) for fit in found]
        self._fits = [
            replace(fit, model=model) if isinstance(fit, Fit) and not fault else None
            for model, fit, fault in zip(models, found, self._problems, strict=True)
        ]
        if not any(self._fits):
            raise DataError(f"none of the models could be fitted: {self._problems[0]}")
        self._chances = probabilities(self._fits, seed, given.workers())
        self._lead = int(self._chances.argmax())

    @property
    def lead(self) -> Fit:
        fit = self._fits[self._lead]
        assert fit is not None
        return fit

    def added_to(self, analysis: Analysis, source: Source) -> Analysis:
        """The lead's analysis with the others, whose clusters take the names that `source` has."""
        data, workers, others = analysis.data, self._given.workers(), []
        rows = spread_over(len(data.fitted), data.training().weights, _MATCHED_ROWS)
        viewed = source.viewed(data.table.take(data.fitted[rows]))
        names = np.nan_to_num(source.ensemble.mean(viewed, workers))
        for model, fit, chance in zip(self._models, self._fits, self._chances, strict=True):
            if fit is None or not chance:
                about, bic = about_mixture("alternative", model), fit.bic if fit else np.nan
                others.append(Member(about=about, weight=0.0, bic=bic))
            elif fit is not self.lead:
                thetas = self._given.sampling().run(fit, self._seed, workers).thetas
                others.append(alternative(fit, float(chance), thetas, viewed[()], names))
        found = alternatives(others, self._models, self._chances.tolist())
        diagnostics = [_ONE_CLUSTER] * (len(names) == 1 < max(found.cluster_counts)) + [
            Diagnostic("model-left-out", f"The average leaves out {model.describe()}: {fault}.")
            for model, fault in zip(self._models, self._problems, strict=True)
            if fault
        ]
        return replace(
            analysis, alternatives=found, diagnostics=(*analysis.diagnostics, *diagnostics)
        )
