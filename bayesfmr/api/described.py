"""The tables that describe a result's clusters, and set them against other variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfmr.core import limits, validate
from bayesfmr.core.errors import Diagnostic, warn
from bayesfmr.display.tables import shown_profiles
from bayesfmr.results.frames import average_probabilities
from bayesfmr.results.importance import importance, markers
from bayesfmr.results.outcomes import contrasts, outcomes
from bayesfmr.results.predictors import predictors
from bayesfmr.results.records import ResultRecord


class DescribedResult(ResultRecord):
    """The part of `Result` that a paper's tables come from."""

    def named(self, names: Mapping[int, str] | Sequence[str]) -> Self:
        """Give the clusters names and an order, for the tables, the plots and the report.

        Their numbers stay as they are, in `labels`, `memberships`, the fit and the draws.

        Parameters
        ----------
        names : mapping or sequence
            From each cluster's number to its name, in the order that you want. A list names them
            in their present order.

        Returns
        -------
        Result

        Examples
        --------
        >>> result.named({2: "c", 0: "a", 1: "b"}).average_probabilities().index.tolist()
        ['c', 'a', 'b']
        """
        present, given = self.cluster_names, dict[Any, Any]()
        if isinstance(names, Mapping | pd.Series):
            given = dict(names.items())
        elif np.ndim(names) == 1:  # a set has no order, and a text is no list
            given = dict(zip(present, names, strict=False))
        texts = [name.strip() for name in given.values() if isinstance(name, str)]
        if set(given) != set(present) or len(names) != len(set(filter(None, texts))):
            raise ValueError(
                f"names must give a different text to each of the clusters 0 to "
                f"{len(present) - 1}; got {names!r}"
            )
        pairs = tuple(zip(map(int, given), texts, strict=True))
        analysis = replace(self.analysis, cluster_names=pairs)
        vars(analysis).update(vars(self.analysis) | vars(analysis))  # with what it has worked out
        rows = replace(self.rows, source=replace(self.rows.source, analysis=analysis))
        other = replace(self, analysis=analysis, rows=rows)
        vars(other).update(vars(self) | vars(other))
        return other

    def profiles(self) -> pd.DataFrame:
        """Tabulate each cluster's share, means and answer probabilities, with 95% intervals.

        Returns
        -------
        DataFrame
            A row for each `parameter`, `quantity` and `cluster`, with the `estimate` and the
            interval's `low` and `high` ends. `attrs["source"]` says how they were found.

        Examples
        --------
        >>> result.profiles()["parameter"].unique().tolist()
        ['weights', 'means']
        """
        found, source = shown_profiles(self)
        records = [
            (one.parameter, one.label, name, one.estimate[q], one.low[q], one.high[q])
            for one in found
            for q, name in self.cluster_names.items()
        ]
        columns = ["parameter", "quantity", "cluster", "estimate", "low", "high"]
        table = pd.DataFrame(records, columns=columns)
        table.attrs["source"] = source
        return table

    def average_probabilities(self) -> pd.DataFrame:
        """Tabulate the mean probability of each cluster, among the rows of each best label.

        Returns
        -------
        DataFrame
            A row for each best cluster, whether or not its rows get a label, and a column for each
            cluster. A diagonal near 1 means that the clusters are well apart.

        Examples
        --------
        >>> bool(np.diag(result.average_probabilities()).min() > 0.9)
        True
        """
        return average_probabilities(self.rows, self.cluster_names)

    def residuals(self, replicates: int = 499) -> pd.DataFrame:
        """Show which pairs of columns are related within the clusters, against the model.

        A bivariate residual is Pearson's statistic of the pair's two-way table, over its degrees of
        freedom. Measurements and counts are cut at their quartiles. `plot("residuals")` draws them.

        Parameters
        ----------
        replicates : int
            The tables that are simulated from the fit and refitted, for the p-values.

        Returns
        -------
        DataFrame
            The `first` and `second` column, the `residual` and its `p_value`, largest first. The
            p-values are not adjusted for the number of pairs. Pairs that have a covariance in the
            model are left out. If all have, each residual is of what that does not reproduce.

        Examples
        --------
        >>> result.residuals(19).columns.tolist()
        ['first', 'second', 'residual', 'p_value']
        """
        return self.analysis.residuals(
            validate.count("replicates", replicates, most=limits.REPLICATES)
        )

    def predictors(
        self, frame: Any, *, reference: Any = None, coverage: float = 0.95, missing: Any = None
    ) -> pd.DataFrame:
        """Regress the cluster on outside variables, despite wrong labels.

        It is a multinomial logistic regression by the three-step method of Vermunt (2010). Its
        intervals allow for the posterior's doubt about the clusters, and for a survey's design. It
        assumes that within a cluster the variables are unrelated to the clustered columns.

        Parameters
        ----------
        frame : DataFrame, Series or array
            The variables, with a row for each row of the data. Text, categories and booleans are
            set against their first level. A row that lacks any of them is left out, with a warning.
        reference : int or str, optional
            The cluster that the others are set against. By default it is the first.
        coverage, missing
            As in `outcomes`.

        Returns
        -------
        DataFrame
            A row for each `variable`, `level` (None for a number) and other `cluster`, with the
            `odds_ratio` for one unit more, the interval's `low` and `high` ends, the `p_value`, and
            the `standard_error` of its logarithm. Under separation they are NaN, with a warning.
            Its `attrs` hold the `reference`, each category's level in `baselines`, and the `rows`.

        Raises
        ------
        DataError
            If variables are constant or collinear.

        Examples
        --------
        >>> sun = species + np.random.default_rng(0).normal(0, 2, 150)
        >>> result.predictors(sun.rename("sun"))["cluster"].tolist()
        [1, 2]
        """
        return _warned(*predictors(self, frame, reference, coverage, missing))

    def contrasts(
        self, frame: Any, *, coverage: float = 0.95, assignment: str = "modal", missing: Any = None
    ) -> pd.DataFrame:
        """Test whether the clusters differ in outside variables, as `outcomes` estimates them.

        Parameters
        ----------
        frame, coverage, assignment, missing
            As in `outcomes`.

        Returns
        -------
        DataFrame
            For each `variable`, first a row with no clusters, whose `p_value` is of Wald's test
            that all are alike. Then, for each `level` and pair, the `difference` of the `first`
            less the `second`, its `low` and `high` ends, its `p_value` and its `standard_error`.
            The pairs are not adjusted for their number.

        Examples
        --------
        >>> scent = 10 * (species == 0) + np.random.default_rng(0).normal(20, 1, 150)
        >>> bool(result.contrasts(scent)["p_value"][0] < 0.001)
        True
        """
        return _warned(*contrasts(self, frame, coverage, assignment, missing))

    def outcomes(
        self, frame: Any, *, coverage: float = 0.95, assignment: str = "modal", missing: Any = None
    ) -> pd.DataFrame:
        r"""Estimate each cluster's means and shares of outside variables, despite wrong labels.

        The correction is that of Bolck, Croon and Hagenaars (BCH), repeated over the posterior
        draws. With :math:`a_i` the indicator of a row's best cluster, :math:`p_i` its memberships
        and :math:`w_i` its count or survey weight, the means of :math:`y` are
        :math:`(\sum_i w_i a_i p_i^\top)^{-1} \sum_i w_i a_i y_i`. It uses unlabelled rows too. It
        assumes that within a cluster an outcome is unrelated to the clustered columns.

        Parameters
        ----------
        frame : DataFrame, Series or array
            The variables, with a row for each row of the data. Numbers get means; text, categories
            and booleans get shares. A row that lacks a variable is left out for that variable.
        coverage : float
            The probability that an interval holds the population's value.
        assignment : {"modal", "proportional"}
            Whether each row is first given to its best cluster, or shared out by its memberships.
        missing : value, list or mapping, optional
            Values that mean "missing", as in `cluster`.

        Returns
        -------
        DataFrame
            A row for each `variable`, `level` (None for a mean) and `cluster`, with the `estimate`,
            its `standard_error`, the interval's `low` and `high` ends, and the `rows` assigned.

        Raises
        ------
        DataError
            If the rows cannot be matched to the data's, or a column has over 50 different texts.

        Examples
        --------
        >>> scent = 10 * (species == 0) + np.random.default_rng(0).normal(20, 1, 150)
        >>> sorted(result.outcomes(scent)["estimate"].round())
        [20.0, 20.0, 30.0]
        """
        return _warned(*outcomes(self, frame, coverage, assignment, missing))

    def importance(self) -> pd.DataFrame:
        """Which columns make the clusters, the most telling first. `plot("importance")` draws it.

        Returns
        -------
        DataFrame
            A row for each column. `alone` is the share of the entropy of the clusters that the
            column removes on its own, and `added` is the share that it removes beyond all the
            other columns. `relabelled` is the share of rows whose best cluster changes without it.

        Notes
        -----
        Nothing is refitted: a column is left out by integrating it out, at one point estimate. Two
        columns that say the same therefore both have a high `alone` and a low `added`. It needs a
        built-in model.

        Examples
        --------
        >>> result.importance().index[0].split()[0]
        'petal'
        """
        return importance(self)

    def markers(self, count: int = 10) -> pd.DataFrame:
        """List the columns that set each cluster apart, in a table of any width.

        There are no p-values, since the same data made the clusters. For that reason the effects
        are also larger than new data would show.

        Parameters
        ----------
        count : int
            How many to list for each cluster.

        Returns
        -------
        DataFrame
            The `cluster`, the `column` and an item's `level`, with their `mean` over the rows of
            that best label, the mean `elsewhere`, and the `effect`: the difference of the two in
            pooled standard deviations (Cohen's d). The largest effects come first.

        Examples
        --------
        >>> result.markers(1)["cluster"].tolist()
        [0, 1, 2]
        """
        return markers(self, count).drop(columns="quantity")


def _warned(table: pd.DataFrame, diagnostics: list[Diagnostic]) -> pd.DataFrame:
    warn(diagnostics)
    return table
