"""`compare`, and what it gives. A comparison can run a study, so it stands above studies."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from bayesfmr.api.analyse import analyse
from bayesfmr.api.result import Result
from bayesfmr.core import validate
from bayesfmr.display import text
from bayesfmr.families.mixture import Mixture
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.methods.options import takes_options
from bayesfmr.results.comparison import ComparisonRecord

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Comparison(ComparisonRecord[Result]):
    """A mapping from the name of each method to its result. `compare` returns one.

    Attributes
    ----------
    seconds : dict
        The time that each method would take alone.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data, species = load_iris(return_X_y=True)
    >>> comparison = bf.compare(data, 3, 0.01, ["plugin", "bayes"], truth=species, seed=0)
    >>> list(comparison)
    ['plugin', 'bayes']
    """

    _internal = f"{ComparisonRecord._internal} of write_report"

    @classmethod
    def of(cls, record: ComparisonRecord[Result]) -> Self:
        return cls(record.results, record.seconds, record.truth)

    @cached_property
    def _studies(self) -> list["xr.Dataset"]:
        return []

    def at(self, alpha: float) -> Self:
        """Give every method's result at another alpha, with no refit.

        Parameters
        ----------
        alpha : float
            The new bound on the expected share of wrong labels.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> comparison.at(0.02)["bayes"].alpha
        0.02
        """
        moved = {name: result.at(alpha) for name, result in self.items()}
        return type(self)(moved, self.seconds, self.truth)

    def study(
        self,
        datasets: int | Mapping[str, int] | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> "xr.Dataset":
        """Run these methods on simulated data like these, to see which of them holds alpha.

        There are two scenarios. In "from the fit" every data set comes from the EM estimate, which
        favours the parametric bootstrap. In "from the posterior" each comes from its own draw,
        which favours "bayes". Both take the model to be right. `report` includes the last study.

        Parameters
        ----------
        datasets : int or mapping, optional
            For each scenario, as in `study.run`. By default 80, of which "robust" and
            "calibrated-bayes" get the first 10.
        seed : int, optional
            By default, the comparison's own.
        **options
            Those of `study.run`, such as `folder` to resume, `n_jobs`, `scheduler` and `progress`.
            A bootstrap has 100 replicates, unless you give `n_bootstrap` here or gave it before.

        Returns
        -------
        xarray.Dataset
            For `study.conclusions`, `study.contrasts`, `study.plot` and the rest.

        Examples
        --------
        >>> comparison.study(2, n_jobs=1)["scenario"].values.tolist()
        ['from the fit', 'from the posterior']
        """
        from bayesfmr.study.runner import run_like

        self._studies[:] = [run_like(self, datasets, seed, **options)]
        return self._studies[0]

    def plot(
        self, kind: str = "methods", *, methods: Sequence[str] | None = None, ax: Any = None
    ) -> "Figure":
        """Draw the comparison. The figure's `savefig` writes PDF, SVG or PNG.

        Parameters
        ----------
        kind : str
            "methods" sets them side by side. "parameters" lays the bootstraps' refits over the
            posterior. "calibration" draws each method's estimated error against its level.
            "disagreement" sets two methods' error probabilities against each other.
        methods : sequence of str, optional
            Show only these. For "disagreement" they are two, by default a bootstrap and "bayes".
        ax : matplotlib Axes, optional
            Where to draw. For "parameters" it is three of them, or more with more clusters.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = comparison.plot("disagreement", methods=["plugin", "bayes"])
        """
        from bayesfmr.plots import COMPARISON_KINDS, canvas

        draw = COMPARISON_KINDS[validate.one_of("kind", kind, COMPARISON_KINDS)]
        names = [methods] if isinstance(methods, str) else methods or self
        shown = {name: self[validate.one_of("method", name, self)] for name in names}
        pair = [names] if methods and kind == "disagreement" else []
        return canvas.Canvas(ax).drawn(draw, ComparisonRecord(shown, {}, self.truth), *pair)

    def report(self, path: PathLike, *, study: "xr.Dataset | None" = None) -> None:
        """Write a report as one self-contained HTML file. It holds rows of your data.

        Parameters
        ----------
        path : str or Path
            The file to write.
        study : xarray.Dataset, optional
            A study of these methods. By default, the last that `study` gave.

        Examples
        --------
        >>> comparison.report("report.html")
        """
        self.write_report(path, study)

    def write_report(self, path: PathLike, study: Any = None, audit: Any = None) -> None:
        from bayesfmr.reports.analysis import comparison_report
        from bayesfmr.study.outputs import report_section

        found = self._studies if study is None else [study]
        comparison_report(self, path, audit=audit, study=[*map(report_section, found)])

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bayesfmr.load` opens. It holds your data.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> comparison.save("comparison.nc")
        """
        from bayesfmr.io.storage.saving import save

        save(self, path, self.seconds, self.truth)

    def __repr__(self) -> str:
        return text.comparison_summary(self)

    def _repr_html_(self) -> str:
        return text.comparison_html(self)


@takes_options()
def compare(
    data: Any,
    model: Mixture | int,
    alpha: float = 0.05,
    methods: Sequence[str] | None = None,
    truth: Any = None,
    seed: int | None = None,
    **options: Any,
) -> Comparison:
    """Run several methods on one fit and one posterior.

    Parameters
    ----------
    data, model, alpha, seed
        These are as in `cluster`.
    methods : sequence of str, optional
        The methods of `cluster` to run. By default, all that suit the model and the options.
    truth : array or Series, optional
        A class for each row. It is used only to count each method's wrong labels.

    Returns
    -------
    Comparison
        For each method, the result that `cluster` gives for the same seed.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> comparison = bf.compare(data, 3, 0.01, ["plugin", "bayes"], seed=0)
    >>> comparison["bayes"].method
    'bayes'
    """
    return Comparison.of(analyse(data, model, alpha, methods, truth, seed, **options))
