"""`choose`: fit every candidate model to the same rows, and score it.

Every criterion is on the scale of -2 log L, so lower is better.
"""

import itertools
import numbers
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfmr.api.choice import Choice
from bayesfmr.blocks.gaussian.layout import STRUCTURES
from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Bools, Floats, spread_out
from bayesfmr.core.errors import DataError, Diagnostic, listing, warn
from bayesfmr.core.workers import Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.isolated import SMALLEST_CLUSTER
from bayesfmr.data.kinds import needs_mixed_model
from bayesfmr.families.catalogue import FAMILIES
from bayesfmr.families.mixture import Mixture
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit, fit_once
from bayesfmr.inference.posterior import Posterior
from bayesfmr.inference.ratio import ratio_test
from bayesfmr.inference.sampling import Sampling, adjusted
from bayesfmr.methods.analysis import Analysis
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.methods.options import Options, takes_options
from bayesfmr.methods.sources import Source
from bayesfmr.selection.rule import Rule, noise_probability

_FIGURES = ["parameters", "log_likelihood", "bic", "icl", "aic", "share_labelled"]
_FIGURES += ["entropy", "sabic", "caic", "smallest"]
CRITERIA = "bic", "icl", "aic", "sabic", "caic", "loo"
_LOO_FIGURES = ["loo", "loo_se", "loo_parameters", "loo_unreliable_rows"]
_LOO_DRAWS = 2_000  # the precision of PSIS-LOO against time
_NUMBERS_AT_ONCE = 2**21
_PARETO_LIMIT = 0.7  # the usual bound on Pareto k, above which a row's estimate is unreliable


class Candidate(NamedTuple):
    family: str
    covariance: str  # empty for a family that has none
    clusters: int
    model: Mixture


@takes_options(
    "missing",
    "counts",
    "survey_weights",
    "strata",
    "psu",
    "em",
    "pca",
    "standardise",
    "n_jobs",
    "progress",
)
def choose(
    data: Any,
    clusters: int | Iterable[int] = range(1, 7),
    covariance: str | Iterable[str] = "full",
    family: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    criterion: str = "bic",
    loo: bool = False,
    seed: int | None = None,
    *,
    df: float | str = 4,
    method: str = "plugin",
    columns: Any = None,
    noise: bool = False,
    lrt: bool = False,
    n_bootstrap: int = 99,
    **options: Any,
) -> Choice:
    r"""Rank models by an information criterion, to choose the number of clusters.

    Every combination of `clusters`, `covariance` and `family` is fitted. With :math:`p` free
    parameters, :math:`n` rows and the likelihood :math:`L`, the default criterion is
    :math:`\text{BIC} = -2 \log L + p \log n`. The bound of a later `cluster` is conditional on
    the choice, unless you give it all the `plausible` models.

    Parameters
    ----------
    data, alpha, seed
        As in `cluster`.
    clusters : int or iterable of int
        The numbers of clusters to try.
    covariance : str or iterable of str
        Structures of `GaussianMixture`, or "all".
    family : str or iterable of str, optional
        "gaussian" and "student-t" (with `df`), or "categorical", or "mixed" (with `columns`). By
        default "gaussian", or "mixed" if `columns` is given or the data have text or categories.
    df : float or "estimate"
        The degrees of freedom of Student-t candidates.
    columns : mapping, optional
        The kinds of the columns, as in `MixedMixture`.
    noise : bool
        Give every candidate a background component.
    criterion : str
        "bic", "icl", "aic", "sabic", "caic" or "loo". The lowest wins.
    lrt : bool
        Add `lrt_p`, the p-value of the bootstrap likelihood-ratio test of each number of clusters
        against the one below. A small one speaks for the larger number.
    n_bootstrap : int
        The replicates of that test. Its least p-value is 1 / (`n_bootstrap` + 1).
    loo : bool
        Sample each candidate's posterior, and add PSIS-LOO to the table.
    method : str
        "plugin" or "bayes", for the share labelled at `alpha`. The plug-in needs no sampling, and
        tends to label more than is safe.

    Returns
    -------
    Choice
        The table of criteria, the `best` model, and the `plausible` ones.

    Notes
    -----
    Without `em`, numeric families take the posterior mode, since their maximum likelihood on few
    rows is often a spurious tight cluster. The categorical family takes maximum likelihood.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> bf.choose(data, clusters=range(1, 4), covariance="tied", seed=0).best.n_clusters
    3
    """
    if family is None:
        family = "mixed" if columns is not None or needs_mixed_model(data) else "gaussian"
    tried = candidates(clusters, covariance, family, df, columns=columns, noise=noise)
    rule = Rule(alpha)
    loo = validate.one_of("criterion", criterion, CRITERIA) == "loo" or loo
    validate.one_of("method", method, ("plugin", "bayes"))
    validate.count("n_bootstrap", n_bootstrap, most=limits.REPLICATES)
    given, seed, kind = Options(**options), validate.seed_or_fresh(seed), tried[0].model.kind
    # A categorical likelihood is bounded, and so has no spurious peaks.
    em, workers = given.em or EM("mle" if kind == "categorical" else "map"), given.workers()
    table = tried[0].model.read_weighted(data, given.missing, given.counts, given.survey())

    models = [candidate.model for candidate in tried]
    fits = fit_to_same_rows(models, table, em, given, seed)
    records = []
    with workers.bar("scoring", len(tried), "model") as advance:
        for candidate, fit in zip(tried, fits, strict=True):
            record = candidate._asdict() | {"problem": problem(fit)}
            if isinstance(fit, Fit):
                record["parameters"] = fit.n_parameters
                if not record["problem"]:
                    quiet = replace(workers, progress=False)
                    record |= _figures(candidate, fit, method, rule, loo, seed, quiet)
            records.append(record)
            advance(1)
    sound = [fit for fit in fits if isinstance(fit, Fit) and not problem(fit)]
    if not sound:
        first, *others = dict.fromkeys(map(problem, fits))
        raise DataError(
            f"no candidate could be fitted: {first}" + " (among other causes)" * bool(others)
        )

    for record, candidate, fit in zip(records, tried, fits, strict=True) if lrt else ():
        if isinstance(fit, Fit) and not record["problem"] and candidate.clusters > 1:
            fewer = replace(candidate.model, n_clusters=candidate.clusters - 1)  # type: ignore[type-var]
            null = dict(zip(models, fits, strict=True)).get(fewer)
            null = null or fit_once(fit.data, fewer.engine(fit.data.training()), em, seed, workers)
            if isinstance(null, Fit) and not problem(null):
                record["lrt_p"] = ratio_test(null, fit, n_bootstrap, seed, workers)

    names = ["family", "covariance", "clusters", *_FIGURES, *["lrt_p"] * bool(lrt)]
    names += [*_LOO_FIGURES * loo, "problem"]
    frame = pd.DataFrame(records, columns=names).astype({"parameters": "Int64"})
    winner = fits[int(frame[criterion].round(4).idxmin())]
    assert isinstance(winner, Fit)
    rows, diagnostics = winner.data.observations, _data_diagnostics(winner)
    choice = Choice(criterion, rule.alpha, method, rows, seed, models, frame, diagnostics)
    warn(choice.warnings)
    return choice


def fit_to_same_rows(
    models: Sequence[Mixture], table: Dataset, em: EM, given: Options, seed: int
) -> list[Fit | DataError]:
    pca, standardise, workers = given.pca, given.standardise, given.workers()
    fits: list[Fit | DataError] = []
    with workers.bar("fitting", len(models), "model") as advance:
        for model in models:
            try:
                fits.append(model.fit_table(table, em, pca, standardise, seed, workers))
            except DataError as error:
                fits.append(error)
            advance(1)
    sound = [fit for fit in fits if isinstance(fit, Fit) and not problem(fit)]
    if not sound:
        return fits
    aside = _outliers(sound)
    for k, (model, fit) in enumerate(zip(models, fits, strict=True)):
        if isinstance(fit, Fit) and not np.array_equal(fit.data.set_aside, aside):
            try:
                bound = model.bind(table, pca, standardise, aside)
                fits[k] = fit_once(*bound, em, seed, workers)
            except DataError as error:
                fits[k] = error
    return fits


def _outliers(fits: list[Fit]) -> Bools:
    """The rows that all candidates do without.

    A few strays count whichever fit finds them, or they would buy a cluster of their own. A larger
    group may be a rare cluster, so only the fits with the most clusters can set it aside.
    """
    most, asides = max(fit.engine.clusters for fit in fits), [fit.data.set_aside for fit in fits]
    agreed = np.all(asides, axis=0)
    trusted = [
        aside
        for fit, aside in zip(fits, asides, strict=True)
        if fit.engine.clusters == most or (aside & ~agreed).sum() < SMALLEST_CLUSTER
    ]
    return np.asarray(np.any(trusted, axis=0))


def _data_diagnostics(fit: Fit) -> tuple[Diagnostic, ...]:
    # Gaussian clusters see no classes in items, so the ranking would mislead without this one.
    coarse = [one for one in fit.engine.diagnostics(fit.theta) if one.code == "coarse-values"]
    if not (aside := fit.data.table.index[fit.data.set_aside]).size:
        return (*fit.data.diagnostics, *coarse)
    message = (
        f"The candidates were compared without {aside.size:,} outlying row(s): {listing(aside)}. "
        "Check them for typing errors; if they are sound, they may be a cluster too small to fit."
    )
    return (*fit.data.diagnostics, *coarse, Diagnostic("left-out-of-choice", message))


def problem(fit: Fit | DataError) -> str:
    if isinstance(fit, DataError):
        return str(fit)
    engine = fit.engine
    if engine.clusters > 1 and engine.collapsed(
        fit.theta[None], engine.x.shape[1], fit.em.use_prior
    ):
        return "a cluster collapsed onto a few rows or one value"
    return ""


def _figures(
    candidate: Candidate, fit: Fit, method: str, rule: Rule, loo: bool, seed: int, workers: Workers
) -> dict[str, float]:
    bayesian, figures, posterior = method == "bayes", information_criteria(fit), None
    if loo or bayesian:
        posterior = Sampling().unadjusted(fit, seed, workers)
        figures |= leave_one_out(posterior) if loo else {}  # its ratios are of that very density
        posterior = adjusted(posterior, seed)
    analysis = Analysis(candidate.model, fit.data, fit.engine, fit, posterior, seed)
    rows = Source(METHODS[method].source, analysis).score(fit.data.table, workers)
    return figures | {"share_labelled": rows.share(rows.select(rule, seed))}


def candidates(
    clusters: Any, covariance: Any, family: Any, df: float | str, **extras: Any
) -> list[Candidate]:
    """Every combination. Each argument is one value or several."""
    counts = [
        validate.count("clusters", count, most=limits.CLUSTERS)
        for count in _several("clusters", clusters)
    ]
    every = isinstance(covariance, str) and covariance == "all"
    structures = [
        validate.one_of("covariance", name, STRUCTURES)
        for name in (STRUCTURES if every else _several("covariance", covariance))
    ]
    found = []
    for name in _several("family", family):
        chosen = FAMILIES[validate.one_of("family", name, FAMILIES)]
        own = structures if "covariance" in chosen.options else [""]
        for structure, count in itertools.product(own, counts):
            model = chosen.model(count, covariance=structure, df=df, **extras)
            found.append(Candidate(name, structure, count, model))
    if len({candidate.model.kind for candidate in found}) > 1:
        raise ValueError(
            "the categorical family gives probabilities, the mixed family both those and "
            "densities, and the others densities, so no criterion can compare them: choose within "
            "each separately"
        )
    return list(dict.fromkeys(found))


def _several(name: str, given: Any) -> list[Any]:
    single = isinstance(given, str | numbers.Number) or not isinstance(given, Iterable)
    if not (values := [given] if single else list(given)):
        raise ValueError(f"{name} must hold at least one value; got {given!r}")
    return values


def information_criteria(fit: Fit) -> dict[str, float]:
    """ICL is BIC less twice the sum of the log probabilities of the rows' best labels."""
    from scipy.special import entr

    memberships = fit.engine.score(fit.engine.x[None], fit.theta[None]).memberships[0]
    if fit.engine.noisy:  # a row that is surely noise is well placed
        memberships = np.vstack([memberships, noise_probability(memberships)])
    logs, weights = np.log(memberships.max(axis=0)), fit.engine.row_weights(fit.engine.x)
    rows, deviance = fit.engine.total_weight, -2 * fit.log_likelihood
    doubt = np.average(entr(memberships).sum(axis=0), weights=weights)
    return {
        "entropy": 1 - float(doubt / np.log(len(memberships))) if len(memberships) > 1 else np.nan,
        "sabic": deviance + fit.n_parameters * float(np.log((rows + 2) / 24)),
        "caic": fit.bic + fit.n_parameters,
        "smallest": float(fit.weights.min()),
        "log_likelihood": fit.log_likelihood,
        "bic": fit.bic,
        "icl": fit.bic - 2 * float(logs.sum() if weights is None else logs @ weights),
        "aic": deviance + 2 * fit.n_parameters,
    }


def leave_one_out(posterior: Posterior) -> dict[str, float]:
    """PSIS-LOO, with the number of rows on which its importance sampling cannot be trusted."""
    engine, chains = posterior.engine, len(posterior.draws)
    draws = posterior.draws[:, spread_out(posterior.draws.shape[1], max(_LOO_DRAWS // chains, 8))]
    thetas = draws.reshape(-1, *draws.shape[2:])
    size, parts = max(1, _NUMBERS_AT_ONCE // (len(thetas) * engine.clusters)), []
    weights = engine.row_weights(engine.x)
    weights = np.ones(engine.x.shape[1]) if weights is None else weights
    # One copy of a counted row is left out at a time, and a sampled row with all its weight.
    left_out = weights if engine.survey else np.ones(len(weights))
    for start in range(0, engine.x.shape[1], size):
        x = np.ascontiguousarray(engine.x[:, start : start + size])
        terms = engine.row_log_likelihoods(x, thetas) * left_out[start : start + size]
        parts.append(_psis(terms.T.reshape(-1, *draws.shape[:2])))
    elpd, pareto_k, effective = np.concatenate(parts, axis=1)
    copies = weights / left_out
    deviations = elpd - left_out * (copies @ elpd) / weights.sum()
    return {
        "loo": -2 * float(copies @ elpd),
        "loo_se": 2 * float(copies @ deviations**2) ** 0.5,
        "loo_parameters": float(copies @ effective),
        "loo_unreliable_rows": int((pareto_k > _PARETO_LIMIT).sum()),
    }


def _psis(log_likelihoods: Floats) -> Floats:
    """From rows x chains x draws. ArviZ's array core is alike in both of its major versions."""
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the count of unreliable rows says it
        return np.array(array_stats.loo(log_likelihoods))
