"""Results as plain records. Text, plots, reports and files read these; `api` adds the actions."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.errors import MISFIT_CODES, Diagnostic, some
from bayesfmr.core.public import Public
from bayesfmr.families.mixture import Mixture
from bayesfmr.inference import consensus, convergence
from bayesfmr.inference.fit import Fit
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.methods.ensemble import Ensemble
from bayesfmr.methods.sources import Rows
from bayesfmr.results import frames
from bayesfmr.results.diagnostics import failed_refits, many_outliers, rival_modes
from bayesfmr.results.truth import realised_fmr
from bayesfmr.selection.calibration import Calibration
from bayesfmr.selection.rule import Rule

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class ResultRecord(Public):
    """One method's labels at one alpha. All else follows from the fields."""

    _internal = "against analysis ensemble has_chains rows rule sampled title_of"

    method: str
    rule: Rule
    analysis: Analysis
    rows: Rows
    calibration: Calibration | None = None

    @property
    def alpha(self) -> float:
        """The bound that was asked for, on the expected share of wrong labels.

        Examples
        --------
        >>> result.alpha
        0.01
        """
        return self.rule.alpha

    @property
    def model(self) -> Mixture:
        """The mixture that was fitted. Of several, it is the likeliest.

        Examples
        --------
        >>> result.model.n_clusters
        3
        """
        return self.analysis.model

    @property
    def seed(self) -> int:
        """The seed that repeats this result, also when none was given.

        Examples
        --------
        >>> result.seed
        0
        """
        return self.analysis.seed

    @property
    def column_kinds(self) -> dict[Hashable, str]:
        """Whether each column in use was taken as numeric, categorical, ordinal or a count.

        Examples
        --------
        >>> result.column_kinds["petal width (cm)"]
        'numeric'
        """
        return self.analysis.data.recipe.column_kinds

    @property
    def fit(self) -> Fit | None:
        """The EM fit of `model`, or None if there is none, as after `from_pymc`.

        Examples
        --------
        >>> result.fit.means.shape
        (3, 4)
        """
        return self.analysis.fit

    @property
    def posterior(self) -> "xr.Dataset | None":
        """The aligned draws as an xarray Dataset, or None if the method used none.

        For "robust" they are those of the named model, which may be sampled only now.

        Examples
        --------
        >>> result.posterior["weights"].dims
        ('chain', 'draw', 'cluster')
        """
        return self.analysis.chains.dataset if self.has_chains else None

    @property
    def has_chains(self) -> bool:
        """Whether `posterior` gives draws."""
        return METHODS[self.method].needs_posterior or METHODS[self.method].robust

    @property
    def ensemble(self) -> Ensemble:
        """The models behind the memberships, of which there may be only one."""
        return self.rows.source.ensemble

    @property
    def sampled(self) -> bool:
        """Whether the labels rest on the full chains of the named model."""
        return self.has_chains and self.ensemble.trusts_named

    @property
    def method_reason(self) -> str | None:
        """Why this method was chosen, if you named neither a method nor a model.

        Examples
        --------
        >>> bf.cluster(data, 3, seed=0).method_reason.split()[0]
        'Chose'
        """
        return self.analysis.method_reason

    @property
    def verdict(self) -> str | None:
        """For "robust", a line on how far its models agree and what that is worth.

        Examples
        --------
        >>> "models agree" in bf.cluster(data, 3, method="robust", seed=0).verdict
        True
        """
        return self.ensemble.verdict

    def members(self) -> pd.DataFrame:
        """The models behind the labels, heaviest first.

        Returns
        -------
        DataFrame
            For each model: its `kind`, what it is fitted to, its `weight`, its `agreement` (the
            share of rows on which it has the result's best label), and its `bic` if it sees every
            column. A method other than "robust" has one row. If `cluster` was given several
            models, those other than the likeliest have the kind "alternative", their posterior
            probability as their weight, and their agreement with the likeliest.

        Examples
        --------
        >>> result.members()["kind"].tolist()
        ['named']
        """
        return self.ensemble.table()

    @property
    def memberships(self) -> Floats:
        """The probability of each cluster for each row, as an n x Q array.

        What a row's sum lacks of 1 is its probability of being in none of the clusters. That is
        noise or, if their number is unknown, a cluster that the likeliest model lacks.

        Examples
        --------
        >>> result.memberships.shape
        (150, 3)
        """
        return _read_only(self.rows.mean.T)

    @property
    def best_labels(self) -> Ints:
        """The most probable cluster of every row. The bound does not apply to these.

        Examples
        --------
        >>> np.unique(result.best_labels).tolist()
        [0, 1, 2]
        """
        return _read_only(self.rows.labels)

    @property
    def error_probability(self) -> Floats:
        r"""The chance that each row's best label is wrong, :math:`T_i = 1 - \max_q \ell_{iq}`.

        Examples
        --------
        >>> np.allclose(result.error_probability, 1 - result.memberships.max(axis=1))
        True
        """
        return _read_only(self.rows.errors)

    @cached_property
    def level(self) -> float:
        """The level that the rule ran at, which is alpha unless a bootstrap has corrected it.

        Examples
        --------
        >>> result.level
        0.01
        """
        if self.calibration is None:
            return self.alpha
        return self.calibration.level(
            self.alpha, min(METHODS[self.method].headroom * self.alpha, 1)
        )

    @cached_property
    def selected(self) -> Bools:
        """A boolean array that marks the rows with a label.

        Examples
        --------
        >>> np.array_equal(result.selected, result.labels >= 0)
        True
        """
        rows, rule = self.rows, self.rule
        if not METHODS[self.method].cumulative:
            return _read_only(rows.eligible & (rows.errors <= min(rule.alpha, rule.cap)))
        if self.calibration is None:
            return _read_only(rows.select(rule, self.seed))
        selected = rows.select_at(self.level, rule)
        if self.calibration.for_batch and rule.confidence and rows.reaches(rule.confidence):
            # One row more or less changes how many errors a small batch may hold, and the
            # replicates chose their own rows. So these very labels must pass by the fit as well.
            selected = replace(rows, outlier=~selected).select(rule, self.seed)
        return _read_only(selected)

    @property
    def labels(self) -> Ints:
        """The cluster of each row, or -1 where the method abstains.

        Examples
        --------
        >>> np.unique(result.labels).tolist()
        [-1, 0, 1, 2]
        """
        return np.where(self.selected, self.rows.labels, -1)

    @property
    def cluster_sizes(self) -> list[int]:
        """The number of labelled rows in each cluster, with each copy of a counted row.

        Examples
        --------
        >>> sum(result.cluster_sizes) == int(result.selected.sum())
        True
        """
        labels, counts = self.rows.labels[self.selected], self.rows.counts[self.selected]
        return [int(size) for size in np.bincount(labels, counts, len(self.rows.mean))]

    @property
    def cluster_names(self) -> dict[int, Any]:
        """What the tables call each cluster, in their order. It is its number until it is `named`.

        Examples
        --------
        >>> result.cluster_names
        {0: 0, 1: 1, 2: 2}
        """
        return dict(self.analysis.cluster_names) or {q: q for q in range(len(self.rows.mean))}

    def title_of(self, cluster: int) -> str:
        """For a legend or a heading. The number stays, since labels and warnings go by it."""
        name = self.cluster_names[cluster]
        return f"cluster {cluster}" if name == cluster else f"{cluster}: {name}"

    def against(self, codes: Ints) -> tuple[int, float]:
        """The number of labels that these true classes show to be wrong, and their share."""
        return realised_fmr(self.labels, codes, self.rows.weights, self.rows.survey)

    @property
    def estimated_fmr(self) -> float:
        """The method's own estimate of the share of its labels that are wrong.

        It is their mean error probability or, for a bootstrap, the mean error of the replicates.

        Examples
        --------
        >>> result.estimated_fmr <= result.alpha
        True
        """
        if not self.rows.share(self.selected):
            return 0.0
        weights = self.rows.weights_of(self.selected)
        by_memberships = float(np.average(self.rows.errors[self.selected], weights=weights))
        if self.calibration is None:
            return by_memberships
        # On a small batch, replicates that abstain count as right and flatter the labels given.
        floor = min(by_memberships, self.alpha) if self.calibration.for_batch else 0.0
        return max(self.calibration.at(self.level)[0], floor)

    @cached_property
    def fmr_interval(self) -> tuple[float, float]:
        """A 90% interval for the share of wrong labels in these very rows.

        Examples
        --------
        >>> low, high = result.fmr_interval
        """
        rows, calibration = self.rows.ranked[self.selected[self.rows.ranked]], self.calibration
        if not rows.size:
            return 0.0, 0.0
        if calibration is not None and not calibration.for_batch:
            return calibration.at(self.level)[1:]
        low, high = self.rows.intervals(rows, np.array([len(rows)]), self.seed)[:, 0]
        if calibration is not None:  # the same floor as under the estimate
            _, low, by_replicates = calibration.at(self.level)
            high = max(high, by_replicates)
        return float(low), float(high)

    @cached_property
    def warnings(self) -> list[Diagnostic]:
        """The reasons not to trust the labels, each with a stable `code` and a `message`.

        Examples
        --------
        >>> codes = [warning.code for warning in result.warnings]
        """
        analysis, robust = self.analysis, METHODS[self.method].robust
        # The members do not need the named model's covariances, or the last steps of its search.
        passed_over = (*MISFIT_CODES, *("few-rows", "not-converged") * (not self.sampled))
        rivals = self.ensemble.trusts_named  # otherwise the members stand for other modes
        return [
            *(one for one in analysis.diagnostics if not (robust and one.code in passed_over)),
            *(self.ensemble.warnings if robust and analysis.settings["checks"] else ()),
            *(analysis.sampling_diagnostics if self.sampled else ()),
            *(() if self.rows.table is analysis.data.table else self.rows.table.diagnostics),
            *failed_refits(self.calibration),
            *(rival_modes(analysis, self.rows, self.selected, self.alpha) if rivals else ()),
            *many_outliers(self.rows),
        ]

    @property
    def notes(self) -> list[str]:
        """What was done on the way that is worth knowing, though no cause for doubt.

        Examples
        --------
        >>> text = " ".join(result.notes)
        """
        posterior, sampled = self.analysis.posterior, METHODS[self.method].needs_posterior
        doubt = list(self.ensemble.notes)
        bare = np.setdiff1d(self.rows.labels[self.rows.eligible], self.labels)
        if self.rows.table is self.analysis.data.table:  # a batch may simply lack a cluster
            bare = np.setdiff1d(np.arange(len(self.rows.mean)), self.labels)
        if self.selected.any() and bare.size:
            doubt.append(f"Cluster {some(bare)} gets no label at all.")
        if self.analysis.engine.named and self.ensemble.trusts_named:
            doubt.append("The clusters have the prior's order, and the expected error rests on it.")
        if posterior is None or not sampled:
            return doubt
        return [*doubt, *consensus.notes(posterior), *convergence.notes(posterior)]

    def error_curve(self, points: int = 200) -> pd.DataFrame:
        """Trace the expected share of wrong labels, as more and more of the surest rows get one.

        Parameters
        ----------
        points : int
            About how many points the curve has.

        Returns
        -------
        DataFrame
            The rows `labelled`, their `share_labelled`, their mean error probability as `fmr`, and
            the `low` and `high` ends of a 90% interval for the realised share of wrong labels.

        Examples
        --------
        >>> result.error_curve()["labelled"].tolist()[-1]
        150
        """
        return frames.curve_frame(self.rows, points, self.seed)

    def diagnostics(self) -> pd.DataFrame:
        """Tabulate ArviZ's convergence diagnostics of the aligned draws.

        Returns
        -------
        DataFrame
            R-hat, ESS and MCSE for each parameter, or no rows if there are no draws. The last two
            columns say whether R-hat is within 1.01, and whether the bulk and tail ESS both reach
            400. `attrs["notes"]` says whether any chain was moved in the warm-up.

        Examples
        --------
        >>> bool(result.diagnostics()["r_hat"].max() < 1.1)
        True
        """
        if not self.has_chains:
            return pd.DataFrame(columns=list(convergence.COLUMNS))
        return convergence.table(self.analysis.chains)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the result, with a row for each row of the data.

        Returns
        -------
        DataFrame
            The `cluster` (-1 for none), `best_cluster`, `error_probability` and each cluster's
            probability. `reason` is empty for a labelled row, and otherwise "uncertain",
            "above max_error", "outlier", "noise" or "no data". After `named`, there is also a
            `cluster_name`.

        Examples
        --------
        >>> sorted(set(result.to_frame()["reason"]))
        ['', 'uncertain']
        """
        return frames.row_frame(self.analysis, self.rows, self.rule, self.selected)


def _read_only(array: Any) -> Any:
    """Results share their arrays, so an edit through one would change the others."""
    view = array.view()
    view.flags.writeable = False
    return view
