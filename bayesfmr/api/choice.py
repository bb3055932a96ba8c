"""What `choose` returns, and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesfmr.core.errors import Diagnostic
from bayesfmr.families.mixture import Mixture
from bayesfmr.results.diagnostics import warning_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLOSE = 6.0  # a difference in BIC of this size is a Bayes factor of about 20
_CONDITIONAL = "Alpha is conditional on this choice: it holds only if the chosen model is right."


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """Candidate models with their criteria. `choose` returns one.

    Attributes
    ----------
    criterion : str
        What they are ranked by.
    alpha, method
        What the table's `share_labelled` refers to.
    rows : int
        The number of rows on which all were scored.
    seed : int
        The seed that repeats the choice.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> choice = bf.choose(data, clusters=range(1, 4), covariance="tied", seed=0)
    >>> choice.criterion
    'bic'
    """

    criterion: str
    alpha: float
    method: str
    rows: int
    seed: int
    _models: Sequence[Mixture]
    _table: pd.DataFrame
    _diagnostics: tuple[Diagnostic, ...] = ()

    def table(self) -> pd.DataFrame:
        """Tabulate the candidates, the best first.

        Returns
        -------
        DataFrame
            Each one's criteria, of which lower is better. One with a `problem` has none. `sabic`
            is Sclove's sample-adjusted BIC. `entropy` is the relative entropy, which is 1 if every
            row's cluster is certain, and `smallest` is the share of the smallest cluster.

        Examples
        --------
        >>> choice.table()["clusters"].tolist()
        [3, 2, 1]
        """
        return self._ranked.reset_index(drop=True)

    @cached_property
    def _ranked(self) -> pd.DataFrame:
        # Structures that coincide, as with one cluster, keep the order that they were asked in.
        return self._table.sort_values(self.criterion, kind="stable", key=lambda c: c.round(4))

    @property
    def best(self) -> Any:
        """The model with the lowest criterion, ready for `cluster`.

        Examples
        --------
        >>> choice.best.n_clusters
        3
        """
        return self._models[self._ranked.index[0]]

    @property
    def plausible(self) -> list[Any]:
        """The best model, then those within 6 of it by BIC or AIC, for `cluster` to average over.

        BIC alone would not do: it charges a further cluster far more than the posterior does.

        Examples
        --------
        >>> choice.plausible[0] == choice.best
        True
        """
        ranked = self._ranked.dropna(subset="bic")
        top = ranked.iloc[0]
        near = (ranked.bic < top.bic + _CLOSE) | (ranked.aic < top.aic + _CLOSE)
        rivals = ranked.index[near & ~_same_model(ranked)]
        return [self.best, *(self._models[k] for k in rivals)]

    @cached_property
    def warnings(self) -> list[Diagnostic]:
        """The reasons to doubt the choice, each with a stable `code` and a `message`.

        Examples
        --------
        >>> [warning.code for warning in choice.warnings]
        ['edge-of-range']
        """
        ranked = self._ranked.dropna(subset=self.criterion)
        top, name, diagnostics = ranked.iloc[0], self.criterion.upper(), list(self._diagnostics)
        rivals = ranked[ranked.clusters != top.clusters]
        if top.clusters == 1 and self._table.clusters.max() > 1:
            message = (
                f"One cluster is best by {name}: the data show no clusters of this kind, and a "
                "label says nothing. Try other columns, a log scale or another family."
            )
            diagnostics.append(Diagnostic("one-cluster", message))
        elif len(rivals) and top.clusters == self._table.clusters.max():
            message = (
                f"The most clusters that were tried, {top.clusters}, are best by {name}, so more "
                "may be better still. Try more, or a family or covariance that fits more shapes."
            )
            diagnostics.append(Diagnostic("edge-of-range", message))
        if (rival := _close_rival(ranked, self.criterion)) is not None:
            gap = ranked[self.criterion][rival] - top[self.criterion]
            message = (
                f"The runner-up ({self._models[rival].describe()}) is only {gap:.1f} "
                f"behind in {name}, and alpha does not allow for that doubt. To allow for it, give "
                "`cluster` the choice's `plausible` models, or use --clusters auto with the method "
                "bayes or robust."
            )
            diagnostics.append(Diagnostic("close-choice", message))
        if unreliable := int(top.get("loo_unreliable_rows", 0)):
            message = (
                f"PSIS-LOO is unreliable on {unreliable:,} row(s) under the best model (Pareto k "
                "above 0.7). Look for outliers, or go by BIC."
            )
            diagnostics.append(Diagnostic("unreliable-loo", message))
        return diagnostics

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each candidate's distance from the best criterion, against its clusters.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = choice.plot()
        """
        from bayesfmr.plots import canvas, comparison

        return canvas.Canvas(ax).drawn(comparison.draw_choice, self)

    def summary(self, with_warnings: bool = True, conditional: bool = True) -> str:
        table = self.table()
        blank = [name for name in ("covariance", "problem") if (table[name] == "").all()]
        failed = table[table.problem != ""]
        formats = {"share_labelled": "{:.0%}", "smallest": "{:.0%}", "entropy": "{:.2f}"}
        formats |= {"lrt_p": "{:.3f}", "loo_unreliable_rows": "{:.0f}"}
        shown = table.drop(index=failed.index, columns=[*blank, "problem"]).to_string(
            index=False,
            float_format="{:.1f}".format,
            formatters={name: form.format for name, form in formats.items()},
            na_rep="",
        )
        lines = [
            shown,
            *(
                f"Not compared: {self._models[k].describe()}: {problem}"
                for k, problem in self._table.problem.items()
                if problem
            ),
            f"Best by {self.criterion.upper()} on {self.rows:,} rows: {self.best.describe()}",
            f"A lower criterion is better. The share labelled is by {self.method} at alpha = "
            f"{self.alpha:g}.",
            *[_CONDITIONAL] * conditional,
        ]
        return "\n".join(lines + warning_lines(self.warnings if with_warnings else ()))

    def __repr__(self) -> str:
        return self.summary()


def _same_model(ranked: pd.DataFrame) -> pd.Series:
    """The best model, also under another name."""
    top = ranked.iloc[0]
    return (ranked.clusters == top.clusters) & (
        (top.clusters == 1) | np.isclose(ranked.bic, top.bic, rtol=0, atol=0.01)
    )


def _close_rival(ranked: pd.DataFrame, criterion: str) -> int | None:
    """The runner-up, if it is near."""
    near = ranked[~_same_model(ranked) & (ranked[criterion] < ranked[criterion].iloc[0] + _CLOSE)]
    return int(near.index[0]) if len(near) else None
