"""EM on one thread: one Gaussian iteration, and latent classes and mixed tables to convergence."""

import contextlib
import io
import time
from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
from sklearn.mixture import GaussianMixture
from stepmix import StepMix
from stepmix.bootstrap import blrt
from threadpoolctl import threadpool_limits

import bayesfmr as bf
from bayesfmr.core.compiled.lanes import WIDTH, ramp, total
from benchmarks.speed import armadillo, mclust
from benchmarks.speed.measure import Row, agree, ratio, rounds, seconds

ROWS, COLUMNS, CLUSTERS, STEPS = 100_000, 10, 3, 20
_STEPMIX_BLOCKS = "gaussian_diag", "binary", "categorical"


@numba.njit
def _one_chain(count: int, factor: float) -> float:
    a = ramp()
    for _ in range(count):
        a = a * factor + 1.0
    return total(a)


@numba.njit
def _four_chains(count: int, factor: float) -> float:
    a, b, c, d = ramp(), ramp() + 0.1, ramp() + 0.2, ramp() + 0.3
    for _ in range(count // 4):
        a, b, c, d = a * factor + 1.0, b * factor + 1.0, c * factor + 1.0, d * factor + 1.0
    return total(a + b + c + d)


def _peak() -> float:
    """Multiply-adds a second in registers. One chain fits those of AVX2; AVX-512 needs four."""
    count = 10**8
    loops = _one_chain, _four_chains
    return WIDTH * count / min(seconds(partial(loop, count, 0.5)) for loop in loops)


def iteration(count: int) -> Iterator[Row]:
    """A peer's time is the difference of two runs, which cancels its set-up."""
    rng, model = np.random.default_rng(0), bf.GaussianMixture(CLUSTERS)
    labels = rng.integers(CLUSTERS, size=ROWS)
    data = rng.standard_normal((ROWS, COLUMNS)) + 0.3 * labels[:, None]
    engine, one_table = model.engine(model.read(data)), np.zeros(1, dtype=int)
    start = engine.start(engine.x[None], one_table, labels[None].astype(np.int16), False)

    def run_em(steps: int) -> float:
        theta = start
        for _ in range(steps):
            theta, log_likelihood = engine.em_step(engine.x[None], one_table, theta, False)
        return log_likelihood[0] + engine.log_jacobian

    named = {name: values[0] for name, (_, values) in engine.parameters(start).items()}
    begin = {
        "weights_init": named["weights"],
        "means_init": named["means"],
        "tol": 0,
        "reg_covar": 0,
    }
    begin["precisions_init"] = np.linalg.inv(named["covariances"])
    log_likelihood = run_em(STEPS + 2)

    def by_sklearn() -> float:
        short, long = (GaussianMixture(CLUSTERS, max_iter=k, **begin) for k in (2, STEPS + 2))
        elapsed = seconds(lambda: long.fit(data)) - seconds(lambda: short.fit(data))
        agree("scikit-learn's log-likelihood", log_likelihood, long.lower_bound_ * ROWS, 1e-2)
        return elapsed / STEPS

    def by_mclust() -> float:
        if not mclust.available():
            return np.inf
        table = np.vstack([labels, data.T])
        short, long = (mclust.run(mclust.ITERATIONS % k, table) for k in (2, STEPS + 2))
        agree("mclust's log-likelihood", log_likelihood, long[1], 1e-2)
        return (long[0] - short[0]) / STEPS

    def by_armadillo() -> float:
        if not armadillo.available():
            return np.nan
        short, long = (armadillo.run(data, named, k) for k in (1, STEPS + 1))
        agree("Armadillo's log-likelihood", log_likelihood, long[1], 1e-2)
        return (long[0] - short[0]) / STEPS

    _peak()
    with threadpool_limits(1):
        timers = lambda: seconds(lambda: run_em(STEPS)) / STEPS, by_sklearn, by_mclust, _peak
        ours, sklearn, in_r, peaks, in_cpp = rounds(count, *timers, by_armadillo)
    peers = "the faster of scikit-learn and mclust" if mclust.available() else "scikit-learn"
    faster = np.minimum(sklearn, in_r)
    work = "one EM iteration, n = 100,000, 1 thread each:"
    yield ratio(f"{work} {peers} / ours", faster, ours, at_least=8)
    if armadillo.available():
        yield ratio(f"{work} Armadillo / ours", in_cpp, ours, at_least=1)
    else:
        yield Row(f"{work} Armadillo / ours", [], note=armadillo.ABSENT)
    # For each row and cluster: two triangles, four passes over the columns, and about 25 for exp.
    operations = ROWS * CLUSTERS * (COLUMNS * (COLUMNS + 1) + 4 * COLUMNS + 25)
    shares = [100 * operations / time / limit for time, limit in zip(ours, peaks, strict=True)]
    note = f"peak {np.median(peaks) / 1e9:.0f} billion multiply-adds a second"
    yield Row(
        "that iteration's share of one core's arithmetic limit", shares, "%", at_least=50, note=note
    )


def latent_classes(count: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.15, 0.85, (3, 16))[rng.integers(3, size=1000)]
    data = np.where(rng.random(chances.shape) < 0.05, np.nan, rng.random(chances.shape) < chances)
    model, em = bf.CategoricalMixture(3), bf.EM("mle", starts=10, tol=1e-10)
    peer = StepMix(
        3, measurement="binary_nan", n_init=10, abs_tol=1e-10, random_state=0, progress_bar=0
    )
    log_likelihood = model.fit(data, em=em, seed=0).log_likelihood
    with threadpool_limits(1):
        ours, theirs = rounds(
            count,
            lambda: seconds(lambda: model.fit(data, em=em, seed=0, n_jobs=1)),
            lambda: seconds(lambda: peer.fit(data)),
        )
    agree("StepMix's log-likelihood", log_likelihood, peer.score(data) * len(data), 1e-2)
    yield ratio(
        "latent classes, 10 starts, 1 thread each: StepMix / ours", theirs, ours, at_least=20
    )


def ratio_test(count: int) -> Iterator[Row]:
    """Three classes against two, on two-class data: 10 starts, 19 replicates and one tolerance."""
    rng = np.random.default_rng(0)
    data = 1.0 * (rng.random((1000, 8)) < rng.choice([0.25, 0.75], (1000, 1)))
    options = {"n_init": 10, "abs_tol": 1e-6, "random_state": 0, "progress_bar": 0}
    own = {"em": bf.EM("mle", starts=10, tol=1e-6), "n_bootstrap": 19, "seed": 0, "n_jobs": 1}
    found = {}

    def ours() -> None:
        found["ours"] = bf.choose(data, [3], family="categorical", lrt=True, **own).table()

    def theirs() -> None:
        peers = (StepMix(classes, measurement="binary", **options) for classes in (2, 3))
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            found["theirs"] = blrt(*peers, data, n_repetitions=19, random_state=0)

    ours()
    with threadpool_limits(1):
        mine, peer = rounds(count, lambda: _cpu_seconds(ours), lambda: _cpu_seconds(theirs))
    p_value = found["ours"]["lrt_p"][0]
    agree("StepMix's p-value", p_value, found["theirs"], 3 * np.sqrt(2 * 0.25 / 19))
    both = f"p = {p_value:.2f} and {found['theirs']:.2f}"
    yield ratio(f"ratio test ({both}), 1 thread each: StepMix / ours", peer, mine, at_least=30)


def _cpu_seconds(work: Callable[[], object]) -> float:
    """For work on one thread that is so short that another process could double its wall time."""
    began = time.process_time()
    work()
    return time.process_time() - began


def mixed_columns(count: int) -> Iterator[Row]:
    """Five measurements with diagonal covariances, five binary items and five of four levels."""
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=1000)
    numbers = rng.normal(rng.normal(0, 0.7, (3, 5))[classes])
    binary = rng.random((1000, 5)) < rng.uniform(0.15, 0.85, (3, 5))[classes]
    edges = rng.dirichlet([3] * 4, (3, 5)).cumsum(axis=2)[classes, :, :-1]
    data = np.c_[numbers, binary, (rng.random((1000, 5, 1)) > edges).sum(axis=2)]
    model = bf.MixedMixture(3, dict.fromkeys(range(5, 15), "categorical"), "diag")
    em = bf.EM("mle", starts=10, tol=1e-10)
    blocks = {name: {"model": name, "n_columns": 5} for name in _STEPMIX_BLOCKS}
    peer = StepMix(3, measurement=blocks, n_init=10, abs_tol=1e-10, random_state=0, progress_bar=0)
    reached = model.fit(data, em=em, seed=0).log_likelihood
    with threadpool_limits(1):
        ours, theirs = rounds(
            count,
            lambda: _cpu_seconds(lambda: model.fit(data, em=em, seed=0, n_jobs=1)),
            lambda: _cpu_seconds(lambda: peer.fit(data)),
        )
    agree("StepMix's log-likelihood", reached, peer.score(data) * len(data), 1e-2)
    yield ratio(
        "mixed columns, 10 starts, 1 thread each: StepMix / ours", theirs, ours, at_least=30
    )
