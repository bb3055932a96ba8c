"""Gibbs against nutpie on the same model, and `classify` against `bayes`, compiling left out."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import nutpie
from arviz_stats.base import array_stats

import bayesfmr as bf
from bayesfmr.core.pymc_compat import group
from bayesfmr.core.workers import Workers
from bayesfmr.data.examples import EXAMPLES
from bayesfmr.inference.posterior import aligned
from bayesfmr.inference.sampling import Sampling
from benchmarks.speed.measure import CORES, Row, agree, ratio, rounds, seconds


def effective_draws(count: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    simulated = rng.standard_normal((200, 2)) + 2**0.5 * (rng.random((200, 1)) < 0.5)
    yield _compare("n = 200", bf.GaussianMixture(2, "diag").fit(simulated, seed=0), count)
    wdbc = EXAMPLES["wdbc"].load().iloc[:, :2]
    yield _compare("wdbc", bf.StudentTMixture(2).fit(wdbc, seed=0), count)


def _compare(name: str, fit: object, count: int) -> Row:
    engine, averages, seeds = fit.engine, [], iter(range(2 * count))
    model = engine.pymc_model()
    compiled = nutpie.compile_pymc_model(model, initial_points=engine.pymc_point(fit.theta))
    Sampling().run(fit, 0, Workers())

    def rate(thetas: np.ndarray, elapsed: float) -> float:
        """The median ESS over the rows of the chance that the row's label is wrong."""
        memberships = engine.score(engine.x[None], thetas).memberships
        averages.append(memberships.mean(axis=0))
        errors = 1 - memberships[:, averages[-1].argmax(axis=0), np.arange(engine.x.shape[1])]
        return np.median(array_stats.ess(errors.T.reshape(errors.shape[1], 4, -1))) / elapsed

    def gibbs() -> float:
        began = time.perf_counter()
        posterior = Sampling().run(fit, next(seeds), Workers())
        return rate(posterior.thetas, time.perf_counter() - began)

    def nuts() -> float:
        began = time.perf_counter()
        trace = nutpie.sample(compiled, chains=4, seed=next(seeds), progress_bar=False)
        elapsed = time.perf_counter() - began
        thetas = engine.from_draws(group(trace, "posterior"))
        return rate(aligned(engine, engine.x, thetas, fit.theta), elapsed)

    ours, theirs = rounds(count, gibbs, nuts)
    apart = np.abs(np.mean(averages[::2], axis=0) - np.mean(averages[1::2], axis=0)).mean()
    agree("the mean difference in memberships", apart, 0.0, 0.01)
    note = f"{np.median(ours):,.0f} / {np.median(theirs):,.0f} a second"
    work = f"effective draws of T a second, {name}, {CORES} threads each: ours / nutpie"
    return Row(work, list(np.divide(ours, theirs)), at_least=5, note=note)


def checked_rows(count: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=1000)
    data = rng.standard_normal((1000, 10)) + rng.normal(0, 0.7, (3, 10))[classes]
    known = np.where(np.arange(1000) < 100, classes, np.nan)
    for guarantee in "cross-fit", "exact":
        calls = (
            partial(bf.classify, data, known, guarantee=guarantee, seed=0),
            partial(bf.cluster, data, 3, method="bayes", seed=0),
        )
        times = rounds(count + 1, *(partial(seconds, call) for call in calls))
        work = f"1,000 rows, 10 columns: `classify`, {guarantee}, on 1 thread / `bayes` on {CORES}"
        yield ratio(work, *(own[1:] for own in times), at_most=1)


def waits_of_a_review(count: int) -> Iterator[Row]:
    """The longest wait between two batches, with the saving. The peer is a person's patience."""
    for size, most in (2_000, 1), (1_000_000, 10):
        rng = np.random.default_rng(0)
        classes = rng.integers(3, size=size)
        values = rng.standard_normal((size, 10)) + rng.normal(size=(3, 10))[classes]
        waits = [_waits(values, classes, seed) for seed in range(count + (size < 10_000))][-count:]
        work = f"`review` of {size:,} rows: "
        yield Row(work + "longest wait between batches", [w[1] for w in waits], "s", at_most=most)
        yield Row(work + "wait for the first batch", [w[0] for w in waits], "s")
        yield Row(work + "wait for the outcome", [w[2] for w in waits], "s")


def _waits(values: np.ndarray, classes: np.ndarray, seed: int) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        times = [time.perf_counter()]
        review = bf.review(values, seed=seed, state=Path(folder, "review.nc"))
        while rows := review.ask():
            times.append(time.perf_counter())
            review.tell({row: classes[row] for row in rows})
        review.outcome()
        first, *between, last = np.diff([*times, time.perf_counter()])
    return first, max(between), last
