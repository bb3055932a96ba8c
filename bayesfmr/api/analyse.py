"""`cluster`, and the analysis that `compare` shares with it. They only join the parts."""

import numbers
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, cast

from bayesfmr.api.result import Result
from bayesfmr.api.several import ModelAverage, check_comparable
from bayesfmr.core import validate
from bayesfmr.core.errors import Diagnostic, warn
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.kinds import needs_mixed_model
from bayesfmr.data.weights import read_weighted
from bayesfmr.data.wide import is_wide, read_wide
from bayesfmr.families.elliptical import GaussianMixture, StudentTMixture
from bayesfmr.families.mixed import MixedMixture
from bayesfmr.families.mixture import BlockMixture, Mixture
from bayesfmr.inference.consensus import agreed_clusters, consensus_diagnostics
from bayesfmr.inference.convergence import convergence_diagnostics
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit, fit_once
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.bootstrap import calibrate
from bayesfmr.methods.catalogue import METHODS, Method, method_names
from bayesfmr.methods.checks import run_checks
from bayesfmr.methods.checks.columns import kind_diagnostics, one_column_diagnostics
from bayesfmr.methods.checks.conflict import conflict_diagnostics, naming_diagnostics
from bayesfmr.methods.options import Options, takes_options
from bayesfmr.methods.robust.building import Candidates, findings
from bayesfmr.methods.robust.designs import SETTINGS
from bayesfmr.methods.sources import Source
from bayesfmr.results.comparison import ComparisonRecord
from bayesfmr.results.sensitivity import prior_diagnostics
from bayesfmr.results.truth import class_codes

_FIRST_LOOK = EM(starts=10, tol=1e-5)  # a short search, which shows most misfits
_FEW_CLUSTERS = 5  # with more, a poor mode would too often pass for a misfit
_ROWS_A_COMPONENT = 6  # of a wide table; with fewer, noise alone makes clusters


@takes_options()
def cluster(
    data: Any,
    model: Mixture | int | Iterable[Mixture | int],
    alpha: float = 0.05,
    method: str | None = None,
    seed: int | None = None,
    **options: Any,
) -> Result:
    r"""Cluster the rows, and abstain on enough of them to control the false membership rate.

    The false membership rate (FMR) is the expected share of wrong labels among the labels given.
    Each row gets a best label, and the probability :math:`T_i` that this label is wrong. The rows
    are sorted by that probability, and the first :math:`k` are labelled, where

    .. math:: k = \max \left\{ r \;:\; \frac{1}{r} \sum_{j=1}^{r} T_{(j)} \le \alpha \right\}.

    The methods differ in how they estimate :math:`T_i`, and a bootstrap also adjusts the level.
    All of them assume that the classes you care about are the clusters.

    Parameters
    ----------
    data : array, list, Series, DataFrame or DataArray
        A row for each observation. A flat input is one column. NaN and None are missing cells.
    model : mixture, int, or several of either
        A mixture such as `StudentTMixture(2)`, or a number of clusters. Those are Gaussian, or a
        `MixedMixture` if the data have text or category columns. With several, such as
        `range(2, 5)`, the likeliest gives the clusters, and the error probabilities allow for the
        others by their posterior probability.
    alpha : float
        The bound on the expected share of wrong labels among those given.
    method : str, optional
        "bayes", "robust", "plugin", "fixed-threshold", "parametric-bootstrap",
        "nonparametric-bootstrap", "posterior-bootstrap" or "calibrated-bayes". With a mixture, the
        default is "bayes". With only a number of clusters, it is "bayes" if that model fits
        the data and "robust" if it does not; the result's `method_reason` says why.
    seed : int, optional
        Repeats a run exactly. Without one, a seed is drawn and kept on the result.

    Returns
    -------
    Result
        The labels, with -1 where the method abstains, and everything behind them.

    Raises
    ------
    DataError
        If the data cannot be used. The message names the row or column, and the remedy.

    Warns
    -----
    FMRWarning
        For each reason to doubt the labels, such as a model that does not fit.

    See Also
    --------
    classify : Learn the classes from a few rows whose class is known.
    compare : Run several methods on one fit.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> result = bf.cluster(data, bf.GaussianMixture(3), alpha=0.01, seed=0)
    >>> sorted(set(result.labels.tolist()))
    [-1, 0, 1, 2]
    >>> result.estimated_fmr <= 0.01
    True
    """
    model = list(model) if _is_several(model) else model  # type: ignore[arg-type]
    each = model if isinstance(model, list) else [model]
    if method is None and all(isinstance(one, numbers.Number) for one in each):
        return analyse(data, model, alpha, seed=seed, choose_method=True, **options).first
    methods = [validate.one_of("method", "bayes" if method is None else method, METHODS)]
    return analyse(data, model, alpha, methods, seed=seed, **options).first


def analyse(
    data: Any,
    model: Any,
    alpha: float = 0.05,
    methods: Sequence[str] | None = None,
    truth: Any = None,
    seed: int | None = None,
    choose_method: bool = False,
    **options: Any,
) -> ComparisonRecord[Result]:
    """`compare`; or with `choose_method`, "bayes" alone if the model fits and "robust" if not."""
    given, seed = Options(**options), validate.seed_or_fresh(seed)
    rule, workers, several = given.rule(alpha), given.workers(), _is_several(model)
    listed = model if several else [model]
    unnamed = choose_method or all(isinstance(one, numbers.Number) for one in listed)
    models = [as_model(one, data, given.transform) for one in listed]
    methods = ["bayes", "robust"] if choose_method else methods
    names = method_names(methods, given.confidence, n_bootstrap=given.n_bootstrap)
    if several:
        check_comparable(models := list(dict.fromkeys(models)), names)
    chosen = {name: METHODS[name] for name in names}
    only_robust = choose_method or names == ["robust"]
    most = max(getattr(one, "n_clusters", 1) for one in models)
    free = unnamed and only_robust and given.pca is None
    if wide := free and is_wide(data, most, given.counts):
        models = [as_model(vars(one)["n_clusters"], [0.0], given.transform) for one in models]
        reader = partial(read_wide, missing=given.missing)
        table = read_weighted(reader, data, given.counts, given.survey())
        afforded = max(int(table.total_weight) // _ROWS_A_COMPONENT, 1)
        given = replace(given, pca=min(max(SETTINGS.components, most), afforded))
    else:
        table = models[0].read_weighted(data, given.missing, given.counts, given.survey())
    codes = None if truth is None else class_codes("truth", truth, table)[0]

    spent: dict[str, float] = defaultdict(float)
    with _timed(spent, "fit"):
        average = ModelAverage(models, table, given, seed) if len(models) > 1 else None
        analysis, candidates = _fitted(
            average.lead if average else models[0], table, given, seed, chosen, only_robust, wide
        )
    if not analysis.engine.can_simulate:
        chosen = _without_simulation(chosen, asked=methods is not None)
    if candidates and choose_method:
        del chosen["robust" if candidates.named_fits else "bayes"]
    if candidates and (choose_method or wide):
        analysis = replace(analysis, method_reason=candidates.reason())
    fits = candidates is not None and candidates.named_fits
    sampled = [name for name, own in chosen.items() if own.needs_posterior or (own.robust and fits)]
    if sampled:
        with _timed(spent, "chains"):
            analysis = _sampled(analysis, given, alpha, regroup=list(chosen) == ["bayes"])
    if candidates and "robust" in chosen:
        with _timed(spent, "ensemble"):
            assert analysis.fit is not None
            ensemble = candidates.ensemble(analysis.fit, analysis.posterior, seed, workers)
            analysis = replace(analysis, ensemble=ensemble)
    if average:
        with _timed(spent, "fit"):
            lead = Source(next(iter(chosen.values())).source, analysis)
            analysis = average.added_to(analysis, lead)
    rows = {}
    for source in dict.fromkeys(method.source for method in chosen.values()):
        with _timed(spent, source):
            rows[source] = Source(source, analysis).score(table, workers)

    results, seconds = {}, {}
    for name, method in chosen.items():
        own, calibration = time.perf_counter(), None
        if method.bootstrap:
            calibration = calibrate(analysis, method, rule, given.workers(remote=True))
        results[name] = Result(name, rule, analysis, rows[method.source], calibration)
        shared = spent["fit"] + spent["chains"] * (name in sampled)
        shared += sum(spent[step] for step in {method.source, "ensemble" * choose_method})
        seconds[name] = shared + time.perf_counter() - own
    if (
        given.checks
        and "bayes" in results
        and (found := prior_diagnostics(results["bayes"], workers))
    ):
        analysis = replace(analysis, sampling_diagnostics=(*analysis.sampling_diagnostics, *found))
        analysis.refits.update(results["bayes"].analysis.refits)
        results = {name: replace(own, analysis=analysis) for name, own in results.items()}
    comparison = ComparisonRecord(results, seconds, codes)
    warn(comparison.warnings)
    return comparison


@contextmanager
def _timed(spent: dict[str, float], step: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    spent[step] += time.perf_counter() - began


def _is_several(model: Any) -> bool:
    return isinstance(model, Iterable) and not isinstance(model, str | bytes)


def _fitted(
    model: Any,
    table: Dataset,
    given: Options,
    seed: int,
    chosen: dict[str, Method],
    only_robust: bool,
    wide: bool,
) -> tuple[Analysis, Candidates | None]:
    """The checked fit of a model, or of a `Fit` that is given, and what the robust method needs.

    The robust method starts from a short search, and the full one runs only if it is needed.
    """
    workers = given.workers()

    def fit(em: EM) -> Fit:
        return cast(Fit, model.fit_table(table, em, given.pca, given.standardise, seed, workers))

    def examined(own: Fit, analysis: Analysis | None = None) -> Candidates:
        checks = analysis.checks if analysis and given.checks else None
        return Candidates(own, findings(own, checks, seed), wide)

    short_first = "robust" in chosen and given.em in (None, EM())
    short_first &= isinstance(model, BlockMixture) and model.n_clusters <= _FEW_CLUSTERS
    if short_first and only_robust:
        analysis = _checked(first := fit(_FIRST_LOOK), given, seed, wide)
        if not (candidates := examined(first, analysis)).named_fits:
            return analysis, candidates
    full = model if isinstance(model, Fit) else fit(given.em or EM())
    analysis = _checked(full, given, seed, wide)
    if "robust" not in chosen:
        return analysis, None
    if short_first and not only_robust and model.components == 1:
        first = replace(fit_once(full.data, full.engine, _FIRST_LOOK, seed, workers), model=model)
        if not (candidates := examined(first)).named_fits:
            return analysis, candidates
    return analysis, examined(full, analysis).against_rivals(seed, workers)


def _checked(fit: Fit, given: Options, seed: int, wide: bool) -> Analysis:
    model, settings = fit.model, given.settings() | ({"pca": None} if wide else {})
    assert model is not None
    checks = run_checks(fit, seed) if given.checks else ()
    kinds = kind_diagnostics(fit, seed) if given.checks else ()
    found = {one.code: one for check in reversed(checks) if (one := check.diagnostic)}
    diagnostics = (*fit.warnings, *kinds, *reversed(found.values()))
    diagnostics += tuple(one_column_diagnostics(fit)) if given.checks and not wide else ()
    diagnostics += tuple(conflict_diagnostics(fit, seed, given.workers())) if given.checks else ()
    return Analysis(model, fit.data, fit.engine, fit, None, seed, diagnostics, (), checks, settings)


def _sampled(analysis: Analysis, given: Options, alpha: float, regroup: bool) -> Analysis:
    """`regroup` lets spare components give way to clusters, which no EM fit then describes."""
    assert analysis.fit is not None
    posterior = given.sampling().run(analysis.fit, analysis.seed, given.workers())
    if regroup and (agreed := agreed_clusters(posterior)) is not posterior:
        found = (*analysis.data.diagnostics, *consensus_diagnostics(agreed))
        analysis = replace(analysis, engine=agreed.engine, fit=None, diagnostics=found, checks=())
        posterior = agreed
    diagnostics: tuple[Diagnostic, ...] = ()
    if given.checks:
        diagnostics = (*convergence_diagnostics(posterior), *naming_diagnostics(posterior, alpha))
    return replace(analysis, posterior=posterior, sampling_diagnostics=diagnostics)


def _without_simulation(chosen: dict[str, Method], asked: bool) -> dict[str, Method]:
    if asked and (unfit := [name for name, method in chosen.items() if method.simulates]):
        raise ValueError(
            f"{unfit[0]} simulates data, and a hand-written likelihood cannot be simulated from: "
            'observe a pm.Mixture, or use "bayes" or "nonparametric-bootstrap"'
        )
    return {name: method for name, method in chosen.items() if not method.simulates}


def as_model(model: Any, data: Any, transform: str | None = None) -> Mixture:
    if isinstance(model, numbers.Number):
        family = MixedMixture if needs_mixed_model(data) else GaussianMixture
        model = family(validate.count("the number of clusters", model))
    if transform is not None:
        if not isinstance(model, GaussianMixture | StudentTMixture):
            raise ValueError("transform needs the Gaussian or the Student-t family")
        model = replace(model, transform=transform)
    if not isinstance(model, Mixture):
        raise TypeError(
            f"model must be a number of clusters, or such as GaussianMixture(2); got {model!r}"
        )
    return model
