"""What `cluster` gives: a result's record, with all that can be done to it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesfmr.api.described import DescribedResult
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import warn
from bayesfmr.core.workers import Workers
from bayesfmr.display import text
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.methods.bootstrap import calibrate
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.methods.sources import Rows
from bayesfmr.results.audit import Audit, RowsToCheck, audit, rows_to_check
from bayesfmr.results.drift import drift
from bayesfmr.results.forecast import cluster_forecast
from bayesfmr.results.sensitivity import prior_sensitivity

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure


class Result(DescribedResult):
    """Labels for the rows that the method is sure enough of, and everything behind them.

    `cluster` and `from_pymc` return one. Print it for a summary with its warnings.

    Attributes
    ----------
    method : str
        The method that gave the labels.
    calibration : object or None
        For a bootstrap, the `levels` that were tried, the estimated `fmr` at each, and the numbers
        of `replicates` and of those that `failed`. `elsewhere` counts the resamples whose refit
        moved over a tenth of the rows to another cluster.

    Examples
    --------
    >>> import numpy as np, bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data, species = load_iris(return_X_y=True, as_frame=True)
    >>> result = bf.cluster(data, bf.GaussianMixture(3), alpha=0.01, seed=0)
    >>> result.method
    'bayes'
    """

    def at(self, alpha: float) -> Self:
        """Give the result at another alpha, with no refit.

        Parameters
        ----------
        alpha : float
            The new bound on the expected share of wrong labels.

        Returns
        -------
        Result

        Examples
        --------
        >>> bool(result.at(0.05).selected.sum() > result.selected.sum())
        True
        """
        moved = replace(self, rule=replace(self.rule, alpha=alpha))
        return self._announced(moved._calibrated_for(self.rows))

    def predict(self, new_data: Any, *, counts: Any = None, survey_weights: Any = None) -> Self:
        """Label a new batch of rows. Alpha bounds the expected error over that batch.

        The model is not refitted. A bootstrap judges its replicates on the batch, so its level,
        estimated FMR and interval are the batch's own. The warning `drift` says if the batch does
        not look like the fitted table.

        Parameters
        ----------
        new_data : array, list, Series, DataFrame or DataArray
            Its columns are matched to the fitted ones by name or, without names, by position.
        counts, survey_weights : array, Series or column name, optional
            As in `cluster`. By default they come from the column that held the fitted rows'
            weights, if the batch has it. Otherwise each row counts once.

        Returns
        -------
        Result

        Examples
        --------
        >>> result.predict(data.head(3)).selected.tolist()
        [True, True, True]
        """
        table = self.analysis.data.read(new_data, counts, survey_weights)
        data, score = self.analysis.data, self.rows.source.score
        rows = score(table, Workers())

        def fitted(sample: Ints) -> Floats:
            own = self.rows if self.rows.table is data.table else score(data.table, Workers())
            return np.asarray(own.mean[:, sample])

        names = [f"cluster {q}" for q in range(len(rows.mean))]
        if found := (*drift(data, table, fitted, lambda new: rows.mean[:, new], names),):
            rows = replace(rows, table=replace(table, diagnostics=table.diagnostics + found))
        return self._announced(self._calibrated_for(rows))

    def _calibrated_for(self, rows: Rows) -> Self:
        calibration, analysis = self.calibration, self.analysis
        if calibration is not None and rows.eligible.any():
            is_new = not analysis.is_training(rows.table)
            # A prediction that the first release saved holds the training rows' calibration.
            if calibration.for_batch != is_new or (is_new and rows is not self.rows):
                method, batch = METHODS[self.method], rows if is_new else None
                calibration = calibrate(analysis, method, self.rule, Workers(), batch)
        return replace(self, rows=rows, calibration=calibration)

    def _announced(self, result: Self) -> Self:
        warn(diagnostic for diagnostic in result.warnings if diagnostic not in self.warnings)
        return result

    def prior_sensitivity(self, priors: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Sample again under other priors, to see how far the labels depend on the prior.

        Parameters
        ----------
        priors : mapping, optional
            Priors of your own by name, in place of the built-in alternatives.

        Returns
        -------
        DataFrame
            For each prior, the error that it expects as `fmr_of_these_labels`, the
            `share_labelled` by "bayes" under it, and the rows `gained`, `lost` and `relabelled`.

        Examples
        --------
        >>> result.prior_sensitivity({"mine": bf.Prior(repulsion=0)}).index.tolist()
        ['as fitted', 'mine']
        """
        return prior_sensitivity(self, priors)

    def audit(
        self, known: Any, names: Any = None, seed: int | None = None, *, per_class: bool = False
    ) -> Audit:
        """Label rows under a bound that needs no model, from the classes of a few random rows.

        Each unchecked row gets the p-value :math:`(1 + w) / (n + 1)`, where :math:`w` of the
        :math:`n` checked rows are wrongly labelled and at least as sure. The Benjamini-Hochberg
        procedure at the result's alpha then picks the rows to label.

        Parameters
        ----------
        known : array, Series or mapping
            A class for each checked row, and None or NaN for the others.
        names : list or mapping, optional
            The class of each cluster, if that is known without the checked rows.
        seed : int, optional
            By default, the result's own.
        per_class : bool
            Bound the expected error within each class.

        Returns
        -------
        Audit

        Examples
        --------
        >>> known = species.sample(60, random_state=0)
        >>> int(result.at(0.1).audit(known).checked.sum())
        60
        """
        return audit(self, known, names, seed, per_class)

    def rows_to_check(
        self, count: int | None = None, *, share: float = 0.5, seed: int | None = None
    ) -> RowsToCheck:
        """Draw random rows, whose classes you can look up for `audit` or `classify`.

        `bayesfmr.review` chooses the rows with more care, and usually labels more for that work.

        Parameters
        ----------
        count : int, optional
            How many. By default, enough to label `share` of the rest despite two wrong labels.
        share : float
            The share of the other rows that you hope to label.
        seed : int, optional
            By default, the result's own.

        Returns
        -------
        RowsToCheck

        Examples
        --------
        >>> len(result.rows_to_check(40))
        40
        """
        return rows_to_check(self, count, share, seed)

    def forecast(self, checked: Iterable[int] | None = None) -> pd.DataFrame:
        """The share of the rows that `classify` can be expected to label, by the rows checked.

        It needs no checked row, and assumes that the classes are as distinct as these clusters.

        Parameters
        ----------
        checked : sequence of int, optional
            Numbers of rows drawn at random. By default, a range that suits alpha.

        Returns
        -------
        DataFrame
            For each number, `share_labelled` and the `low` and `high` ends of its 80% interval.

        Examples
        --------
        >>> len(result.at(0.05).forecast([40, 80]))
        2
        """
        return cluster_forecast(self, checked)

    def to_arviz(self, *, prior: int = 0) -> Any:
        """The draws, with all that ArviZ needs for `summary`, `loo`, `compare` and its plots.

        Parameters
        ----------
        prior : int
            Add so many exact draws from the prior, and a table simulated from each.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses, with the groups `posterior`, `log_likelihood`,
            `observed_data`, `posterior_predictive` and `sample_stats`. It describes the fitted
            rows, in the model's columns. A counted row appears once for each copy.

        Raises
        ------
        ValueError
            If the method has drawn no posterior, as "plugin" has not.

        Warns
        -----
        FMRWarning
            If the draws are thinned to fit in memory, if the labels are an average over more
            models than the one that is returned, or if the rows have survey weights.

        Examples
        --------
        >>> result.to_arviz()["log_likelihood"]["data"].dims
        ('chain', 'draw', 'row')
        """
        from bayesfmr.api.interop import to_arviz

        return to_arviz(self, prior)

    def to_pymc(self) -> "pm.Model":
        """The PyMC model that the draws of `to_arviz` belong to, with the fitted rows observed.

        Returns
        -------
        pm.Model
            For a built-in family, a new model whose free variables have the names and units of
            `posterior`. It can be extended and sampled, and `from_pymc` takes the trace back. For
            your own model, that model.

        Warns
        -----
        FMRWarning
            If the labels are an average over more models than the one that is returned.

        Examples
        --------
        >>> result.to_pymc().observed_RVs
        [data]
        """
        from bayesfmr.api.interop import to_pymc

        return to_pymc(self)

    def plot(self, kind: str = "clusters", *, ax: Any = None, truth: Any = None) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        kind : str
            "clusters", "error", "profiles", "importance", "markers", "residuals", "uncertainty",
            "disagreement", "calibration", "checks", "prior", "forecast", "trace" or "rank".
        ax : matplotlib Axes, optional
            Where to draw. For "trace" and "rank" it may be an array of them.
        truth : array or Series, optional
            A class for each row, with which "clusters" and "error" show the real mistakes.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = result.plot("error", truth=species)
        """
        from bayesfmr.plots import plot_result

        return plot_result(self, kind, ax=ax, truth=truth)

    def report(
        self, path: PathLike, *, truth: Any = None, outcomes: Any = None, predictors: Any = None
    ) -> None:
        """Write a report as one self-contained HTML file. It holds rows of your data.

        Parameters
        ----------
        path : str or Path
            The file to write.
        truth : array or Series, optional
            A class for each row, with which the report counts the wrong labels.
        outcomes, predictors : DataFrame, optional
            Outside variables. The report then has the tables of `outcomes` and `contrasts`, and
            that of `predictors`.

        Examples
        --------
        >>> result.report("report.html")
        """
        from bayesfmr.reports.analysis import result_report
        from bayesfmr.reports.outside import OutsideTables

        result_report(self, path, truth=truth, outside=OutsideTables.of(self, outcomes, predictors))

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bayesfmr.load` opens. It holds your data.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> result.save("result.nc")
        """
        from bayesfmr.io.storage.saving import save

        save({self.method: self}, path)

    def __repr__(self) -> str:
        return text.summary(self)

    def _repr_html_(self) -> str:
        return text.result_html(self)
