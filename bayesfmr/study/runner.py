"""Run a study: plan the trials that are left, hand them out, and store what comes back."""

from collections import defaultdict
from collections.abc import Container, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from typing import Any

import xarray as xr

from bayesfmr.blocks.categorical.prior import CategoricalPrior
from bayesfmr.blocks.gaussian.prior import Prior
from bayesfmr.core import validate
from bayesfmr.core.errors import Diagnostic, listing, warn
from bayesfmr.core.processes import in_processes
from bayesfmr.core.version import __version__
from bayesfmr.core.workers import Workers
from bayesfmr.methods.catalogue import METHODS, method_names
from bayesfmr.methods.options import Options
from bayesfmr.results.comparison import ComparisonRecord
from bayesfmr.study.fitted import Fitted, like, options_of
from bayesfmr.study.scenario import Scenario
from bayesfmr.study.store import Outcome, Store, digest, plain
from bayesfmr.study.summary import Plan, coordinates, failures, summarise
from bayesfmr.study.toml import read_toml
from bayesfmr.study.trial import AUTO, OPTIONS, ORACLE, Bench, Trial

DATASETS = 200
# For the study of a comparison, which should take about a minute on a table of 200 rows.
_LIKE_DATASETS = {"default": 80, "robust": 10, "calibrated-bayes": 10}
_LIKE_REPLICATES = 100


def run(
    scenarios: Scenario | Iterable[Scenario] | Fitted | str | PathLike[str],
    methods: Sequence[str] | None = None,
    datasets: int | Mapping[str, int] | None = None,
    seed: int | None = None,
    *,
    folder: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run the methods on the same simulated data sets, and judge them exactly.

    Parameters
    ----------
    scenarios : Scenario, list of them, path or result
        One or several; a TOML file; or a fit, result or comparison, to simulate data like its own.
        The settings of a file or a result are the defaults of the other arguments.
    methods : list of str, optional
        "oracle" and any that `cluster` takes. All by default.
    datasets : int or mapping, optional
        How many for each scenario, 200 by default. A mapping spares slow methods or scenarios:
        ``{"default": 200, "calibrated-bayes": 50}``.
    seed : int, optional
        0 by default. It fixes the numbers, wherever and in however many runs they are made.
    folder : path, optional
        Stores finished work as it goes. Running again resumes or extends the study.
    n_jobs : int, optional
        Local processes, one for each core by default. -2 leaves one core free.
    scheduler : str or distributed.Client, optional
        A Dask cluster, to take their place.
    progress : bool, optional
        Whether to show a progress bar. By default a terminal or a notebook gets one.
    **options
        `em`, `n_bootstrap`, `sampler`, `draws`, `chains`, `confidence`, `per_cluster` and
        `max_error`, as in `cluster`.

    Returns
    -------
    xarray.Dataset
        Over `scenario` and `method`. Pick a method with ``.sel({"method": "bayes"})``: in
        ``.sel(method="bayes")``, xarray reads `method` as its own keyword and picks nothing.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> found["fmr"].sel({"scenario": "mine", "method": "oracle"}).item() <= 0.1
    True
    """
    listed, given = _scenarios_and_defaults(scenarios)
    named = {"methods": methods, "datasets": datasets, "seed": seed, **options}
    for name in options:
        validate.one_of("an option", name, OPTIONS)
    given |= {name: value for name, value in named.items() if value is not None}
    methods, counts = given.pop("methods", None), given.pop("datasets", DATASETS)
    root = validate.count("seed", given.pop("seed", 0), least=0)
    bench = Bench({one.key: one for one in listed}, Options(**given), root)
    also = [ORACLE] if methods is None else [ORACLE, AUTO]
    methods = method_names(methods, bench.options.confidence, also, bench.options.n_bootstrap)
    plan = _plan(listed, methods, counts)
    workers = Workers(n_jobs, progress, scheduler)
    coordinates(listed)  # refuses clashing names now, not after the work
    bench.check()

    priors = {"default_prior": Prior(), "default_categorical_prior": CategoricalPrior()}
    keywords = bench.options.keywords(*OPTIONS)
    settings = plain({"version": __version__, "seed": root, **keywords, **priors})
    with closing(Store(folder, settings, {one.name: one.settings() for one in listed})) as store:
        trials = _trials(plan, store.outcomes)
        with (
            workers.bar("study", len(trials), "data set") as tick,
            closing(_finished(bench, trials, workers)) as finished,
        ):
            for outcomes in finished:
                store.add(outcomes)
                tick(1)
    dataset = summarise(plan, store.outcomes, settings)
    warn(Diagnostic("failed-datasets", line) for line in failures(dataset))
    return dataset


def run_like(
    comparison: ComparisonRecord[Any], datasets: Any, seed: int | None, **options: Any
) -> xr.Dataset:
    """The compared methods, on data from the fit and on data from the posterior."""
    scenarios = [
        like(comparison, name=f"from the {source}", posterior=source == "posterior")
        for source in ("fit", "posterior")
    ]
    used = options_of(comparison)
    replicates = max(_LIKE_REPLICATES, validate.draws_needed(used["confidence"]))
    used["n_bootstrap"] = used.get("n_bootstrap") or replicates
    methods = options.pop("methods", comparison.ordered)
    seed = comparison.first.seed if seed is None else seed
    return run(scenarios, methods, datasets or _LIKE_DATASETS, seed, **used | options)


def _scenarios_and_defaults(source: Any) -> tuple[list[Scenario], dict[str, Any]]:
    if isinstance(source, str | PathLike):
        return read_toml(source)
    if isinstance(source, Fitted):
        return [like(source)], options_of(source)
    listed = list(source) if isinstance(source, Iterable) else [source]
    if strange := [one for one in listed if not isinstance(one, Scenario)]:
        raise TypeError(
            f"a study takes scenarios, a TOML file or a result; got {type(strange[0]).__name__}"
        )
    if not listed:
        raise ValueError("a study needs at least one scenario")
    return listed, {}


def _plan(scenarios: list[Scenario], methods: list[str], datasets: Any) -> Plan:
    """Where both the scenario and the method have a number of data sets, the smaller one holds."""
    names = [scenario.name for scenario in scenarios]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"more than one scenario is named {listing(repeated)}")
    counts = {"default": DATASETS} | named_counts(datasets)
    for name, count in counts.items():
        validate.one_of("a name in datasets", name, ["default", ORACLE, AUTO, *METHODS, *names])
        validate.count("datasets", count)
    return {
        (scenario, method): min(
            (counts[name] for name in (scenario.name, method) if name in counts),
            default=counts["default"],
        )
        for scenario in scenarios
        for method in methods
    }


def named_counts(datasets: Any) -> dict[str, int]:
    """`datasets` as a dict, also where it is one number."""
    return dict(datasets) if isinstance(datasets, Mapping) else {"default": datasets}


def _trials(plan: Plan, done: Container[tuple[str, str, int]]) -> list[Trial]:
    """Data set by data set, so that a study that is cut short has some of every scenario."""
    wanted: dict[tuple[int, str], dict[tuple[str, str], None]] = defaultdict(dict)
    for (scenario, method), count in plan.items():
        fit = digest(scenario.settings() | {"alpha": None})
        for dataset in range(count):
            if (scenario.key, method, dataset) not in done:
                wanted[dataset, fit][scenario.key, method] = None
    return [Trial(dataset, tuple(wanted[dataset, fit])) for dataset, fit in sorted(wanted)]


def _finished(bench: Bench, trials: list[Trial], workers: Workers) -> Generator[list[Outcome]]:
    count = min(workers.count, len(trials))
    if workers.scheduler is not None or count <= 1:
        return workers.map(bench, trials)
    for trial in {trial.wanted: trial for trial in trials}.values():
        bench.warm_up(trial)  # here, so that the workers find the kernels on disk
    return in_processes(bench, trials, count)
