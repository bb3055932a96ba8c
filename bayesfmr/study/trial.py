"""One trial: draw a data set, run the methods on it, and judge their labels exactly."""

import contextlib
import functools
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import ThreadpoolController

from bayesfmr.api.analyse import analyse
from bayesfmr.api.result import Result
from bayesfmr.core.arrays import Floats, Ints
from bayesfmr.core.errors import DataError, FMRWarning
from bayesfmr.inference.em import EM
from bayesfmr.methods.options import RULE_KEYWORDS, Options
from bayesfmr.results.comparison import ComparisonRecord
from bayesfmr.selection.memberships import Memberships
from bayesfmr.selection.rule import noise_probability
from bayesfmr.study.scenario import Scenario, Simulated
from bayesfmr.study.store import Outcome

ORACLE = "oracle"
AUTO = "auto"  # `cluster` given only the number of clusters; a study runs it only when asked
# The keywords of `compare` that a study passes on.
OPTIONS = "em", "n_bootstrap", "sampler", "draws", "chains", *RULE_KEYWORDS

# What a data set can do to a method. Anything else, such as a lack of memory, stops the study.
_FAILURES = (ValueError, ArithmeticError, RuntimeError)
_WEIGHTED_DRAWS = 2_500  # of the classes, where unequal weights leave no closed form
_warm: set[tuple[object, ...]] = set()


class Verdict(NamedTuple):
    """What a set of labels is worth. `judge` returns one.

    It is exact given the data: only the classes of the rows are left to chance.

    Attributes
    ----------
    labelled : int
        The number of labels.
    wrong : float
        The expected number of wrong ones.
    exceed : float
        The chance that their share is above alpha.

    Examples
    --------
    >>> import numpy as np
    >>> from bayesfmr import study
    >>> verdict = study.judge(np.array([0, 1]), np.array([[0.9, 0.1], [0.2, 0.8]]), alpha=0.1)
    >>> round(verdict.exceed, 2)
    0.28
    """

    labelled: int
    wrong: float  # the expected number of wrong labels
    exceed: float  # the chance that more than alpha of the labels are wrong

    @property
    def fmr(self) -> float:
        """The expected share of wrong labels, or 0 if there is no label.

        Examples
        --------
        >>> round(verdict.fmr, 2)
        0.15
        """
        return self.wrong / max(self.labelled, 1)


def judge(
    labels: Ints, memberships: Floats, alpha: float, survey_weights: Floats | None = None
) -> Verdict:
    """What a set of labels is worth, given the true memberships of the rows.

    Clusters take the one-to-one renaming that is best on the labelled rows. It depends on the
    data, never on the classes. A cluster for which no class is left is wrong throughout.

    Parameters
    ----------
    labels : array of n integers
        From any tool, with -1 for no label.
    memberships : array, n x Q
        The true probability of each class. What a row's sum lacks of 1 is its probability of being
        noise, on which any label is wrong.
    alpha : float
        The share of wrong labels whose chance of being exceeded is wanted.
    survey_weights : array of n, optional
        With them, `fmr` and `exceed` are of the weighted share of wrong labels, and `wrong` is
        that share of the labels. `exceed` is then simulated, with a standard error below 0.01.

    Returns
    -------
    Verdict
        With `labelled`, `wrong`, `fmr` and `exceed`.

    Examples
    --------
    >>> import numpy as np
    >>> from bayesfmr import study
    >>> memberships = np.array([[0.9, 0.1], [0.2, 0.8], [0.5, 0.5]])
    >>> round(study.judge(np.array([1, 0, -1]), memberships, alpha=0.1).fmr, 2)
    0.15
    """
    labels = np.asarray(labels)
    if labels.shape != memberships.shape[:1]:
        raise ValueError(f"there are {len(memberships)} rows, but labels of shape {labels.shape}")
    given, truth = labels[labels >= 0], memberships[labels >= 0]
    if not given.size:
        return Verdict(0, 0.0, 0.0)
    table = np.zeros((given.max() + 1, truth.shape[1]))
    weights = np.ones(len(labels)) if survey_weights is None else np.asarray(survey_weights)
    weights = weights[labels >= 0]
    np.add.at(table, given, truth * weights[:, None])
    others = np.ones_like(table)
    others[linear_sum_assignment(table, maximize=True)] = 0
    errors = np.minimum((truth * others[given]).sum(axis=1) + noise_probability(truth.T), 1)
    if survey_weights is not None:
        shares, rng = weights / weights.sum(), np.random.default_rng(0)
        realised = [shares @ (rng.random(given.size) < errors) for _ in range(_WEIGHTED_DRAWS)]
        exceed = np.mean(np.array(realised) > alpha * (1 + 1e-12))
        return Verdict(given.size, float(given.size * shares @ errors), float(exceed))
    allowed = int(alpha * given.size * (1 + 1e-12))
    return Verdict(given.size, float(errors.sum()), float(_count_law(errors)[allowed + 1 :].sum()))


def _count_law(chances: Floats) -> Floats:
    """The Poisson-binomial law, by multiplying the rows' generating polynomials in pairs."""
    padded = np.zeros(1 << (len(chances) - 1).bit_length())
    padded[: len(chances)] = chances
    laws = np.column_stack([1 - padded, padded])
    while len(laws) > 1:
        size = 2 * (laws.shape[1] - 1)
        spectra = np.fft.rfft(laws, 2 * size)
        laws = np.fft.irfft(spectra[::2] * spectra[1::2])[:, : size + 1]
    law = laws[0, : len(chances) + 1].clip(0)
    return np.asarray(law / law.sum())


class Trial(NamedTuple):
    """The scenarios of one trial differ in alpha at most, so one fit serves them all."""

    dataset: int
    wanted: tuple[tuple[str, str], ...]  # pairs of a scenario's key and a method


@dataclass(frozen=True)
class Bench:
    """All that a worker needs to run any trial of a study."""

    scenarios: dict[str, Scenario]  # by key
    options: Options
    seed: int

    def __call__(self, trial: Trial) -> list[Outcome]:
        self.warm_up(trial)
        with _quiet_and_serial():
            return list(self._outcomes(trial))

    def check(self) -> None:
        """Refuse a model that cannot suit its scenario, before it fails on every data set."""
        for scenario in self.scenarios.values():
            model = scenario.fitted_model
            try:
                data = scenario.truth.as_data(scenario.draw(0, self.seed).data)
                with _quiet_and_serial(), contextlib.suppress(DataError):  # may be this draw alone
                    model.bind(model.read(data), scenario.pca, scenario.standardise)
            except ValueError as error:
                raise ValueError(f"scenario {scenario.name!r}: {error}") from error

    def warm_up(self, trial: Trial) -> None:
        """Compile or load the trial's kernels on a token run, so that no method is timed for it."""
        scenario = self.scenarios[trial.wanted[0][0]]
        model, methods = scenario.fitted_model, _fitted_methods(trial)
        kind = type(model), type(scenario.truth), scenario.missing > 0, *methods
        if kind in _warm or not methods or not model.built_in:
            return
        token = replace(self.options, em=EM(starts=2, max_iter=20), n_bootstrap=1, draws=8)
        token = replace(token, sampler="auto", confidence=None)
        with _quiet_and_serial(), contextlib.suppress(*_FAILURES):
            small = replace(scenario, n=min(scenario.n, 200))
            _compare(small, small.draw(), methods, token).to_frame()
        _warm.add(kind)

    def _outcomes(self, trial: Trial) -> Iterator[Outcome]:
        first = self.scenarios[trial.wanted[0][0]]
        simulated = first.draw(trial.dataset, self.seed)
        runs = self._run(first, simulated, _fitted_methods(trial))
        weights = first.truth.survey_weights(simulated.data)
        for key, method in trial.wanted:
            alpha, run, began = self.scenarios[key].alpha, runs.get(method), time.perf_counter()
            if isinstance(run, str):
                yield Outcome(key, method, trial.dataset, failure=run)
                continue
            ran = run.first.method if run and method == AUTO else method
            if run is None:
                labels = self._oracle(first, simulated, alpha)
            else:
                labels = run[ran].at(alpha).labels
            seconds = time.perf_counter() - began + (0 if run is None else run.seconds[ran])
            verdict = judge(labels, simulated.memberships, alpha, weights)
            yield Outcome(key, method, trial.dataset, *verdict, seconds)

    def _run(
        self, scenario: Scenario, simulated: Simulated, methods: Sequence[str]
    ) -> dict[str, ComparisonRecord[Result] | str]:
        """For each method, the comparison that holds it, or why it failed."""
        if not methods:
            return {}
        if AUTO in methods and len(methods) > 1:  # it has a model of its own
            named = self._run(scenario, simulated, [name for name in methods if name != AUTO])
            return named | self._run(scenario, simulated, [AUTO])
        try:
            return dict.fromkeys(methods, _compare(scenario, simulated, methods, self.options))
        except _FAILURES as error:
            if len(methods) == 1:
                return {methods[0]: f"{type(error).__name__}: {error}"}
        return {method: self._run(scenario, simulated, [method])[method] for method in methods}

    def _oracle(self, scenario: Scenario, simulated: Simulated, alpha: float) -> Ints:
        """Like every method, it leaves a row with no data unlabelled."""
        true, weights = simulated.memberships.T, scenario.truth.survey_weights(simulated.data)
        cells = simulated.data[:, : None if weights is None else -1]
        empty = np.asarray(np.isnan(cells).all(axis=1))
        rows = _Known(true, empty, empty, lambda chosen: [true[None, :, chosen]], 1, weights)
        return np.where(rows.select(self.options.rule(alpha), simulated.seed), rows.labels, -1)


@dataclass(frozen=True, eq=False, repr=False)
class _Known(Memberships):
    """The true memberships, with any survey weights."""

    survey_weights: Floats | None

    @property
    def weights(self) -> Floats | None:
        return self.survey_weights

    @property
    def survey(self) -> bool:
        return self.survey_weights is not None


def _fitted_methods(trial: Trial) -> list[str]:
    return sorted({method for _, method in trial.wanted} - {ORACLE})


def _compare(
    scenario: Scenario, simulated: Simulated, methods: Sequence[str], options: Options
) -> ComparisonRecord[Result]:
    model, bare = scenario.fitted_model, list(methods) == [AUTO]
    return analyse(
        scenario.truth.as_data(simulated.data),
        scenario.truth.clusters if bare and model.kind == "numeric" else model,
        scenario.alpha,
        ["robust" if name == AUTO else name for name in methods],
        choose_method=bare,
        seed=simulated.seed,
        pca=scenario.pca,
        standardise=scenario.standardise,
        survey_weights=scenario.truth.survey_weights(simulated.data),
        checks=False,
        n_jobs=1,
        progress=False,
        **options.keywords(*OPTIONS),
    )


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def _quiet_and_serial() -> Iterator[None]:
    """One BLAS thread, wherever a trial runs, so that sums are rounded alike."""
    with warnings.catch_warnings(), _thread_pools().limit(limits=1):
        warnings.simplefilter("ignore", FMRWarning)
        yield
