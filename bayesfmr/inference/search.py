"""The search for EM's best mode: many short runs, and the best of them continued."""

from dataclasses import replace

import numpy as np

from bayesfmr.core.arrays import (
    Bools,
    Floats,
    Ints,
    Labels,
    Streams,
    branch,
    generator,
    spread_out,
    streams,
)
from bayesfmr.core.workers import SERIAL, Workers, stop_if_cancelled
from bayesfmr.engines.engine import Engine
from bayesfmr.inference import starts
from bayesfmr.inference.em import EM, Runs, run_em

# A wider search finds the best mode more often, and costs time in proportion.
_SEARCH_NANOSECONDS = 2.5e8
_STARTS = (10, 120)  # however little or much that time affords
_STEPS_A_START = 100  # on average, with the later rounds counted in
_RUN_NANOSECONDS = 3e8  # for a run that has not yet won
_SHORT = 13  # EM steps that a start gets to show its promise
_STOCHASTIC_STEPS = 40  # long enough to leave a shallow mode
_REFIT_STARTS = 10  # of a bootstrap replicate, as in the paper
_FINALISTS = 6  # modes kept, for the chains to start from and to warn of rivals
_SEARCH_ROWS, _REFIT_ROWS = 10_000, 4_000  # more rows seldom change which mode is best
_REACH, _REACH_A_ROW = 10.0, 0.005  # how far behind a runner-up may lie and still be finished
_SAME_MODE = 1e-3  # in the objective
_PROGRESS = 0.01  # the gain in the objective that earns the local search more rounds
_THREADED_NANOSECONDS = 3e5  # less work than this does not repay starting threads
_FEW_CLUSTERS = 5  # with more, few starts put a centre in each, so k-means breathes
# Where one EM step costs more than this, starts are dropped sooner and runs stop sooner.
_SLOW_NANOSECONDS = 2.5e5
_GLANCE = 4  # steps, after which two thirds of the starts are dropped
_ROUGH_TOLERANCE = 1e-5  # a row, for runs that are only compared


def refit(
    engine: Engine,
    xs: Floats,
    em: EM,
    table_streams: Streams,
    also: tuple[Ints, Floats] | None = None,
) -> Runs:
    """The best run on each table, from fresh starts. This is what a bootstrap replicate gets.

    `also` are further starts: the table of each, and its theta.
    """
    runs = _refit_runs(engine, xs, em, table_streams, SERIAL)
    if also is not None:
        ahead = _best(engine, xs, run_em(engine, xs, *also, em.at_most(_SHORT)), em, 1)
        runs = Runs.join(runs, _run_em(engine, xs, ahead, em, SERIAL))
    runs = _best(engine, xs, runs, em, 1)
    return runs._replace(thetas=engine.as_named(runs.thetas))


def quick_fit(engine: Engine, xs: Floats, em: EM, stream: Streams) -> Runs:
    """On one table, the start that is ahead after a few steps, continued."""
    labels = starts.mixed_starts(engine.features(xs), engine.clusters, em.starts or 1, stream)
    runs = _run_em(engine, xs, _begin(engine, xs, labels, em), em.at_most(_GLANCE + 3), SERIAL)
    return _run_em(engine, xs, _best(engine, xs, runs, em, 1), em, SERIAL)


def resampled(engine: Engine, table_streams: Streams) -> Floats:
    """For each stream, the fitted rows or their sampling units, drawn with replacement."""
    if engine.design is not None:
        xs = np.repeat(engine.x[None], len(table_streams), axis=0)
        rngs = map(np.random.default_rng, branch(table_streams, 1))
        xs[:, engine.weights_line] *= [*map(engine.design.resampled, rngs)]
        return xs
    if engine.counts is not None:
        return engine.recounted(branch(table_streams, 1)[:, 0])
    rows = engine.x.shape[1]
    picks = (branch(table_streams, rows) >> np.uint64(32)) * np.uint64(rows) >> np.uint64(32)
    return np.ascontiguousarray(engine.x.take(picks.view(np.int64), axis=1).swapaxes(0, 1))


def search(engine: Engine, em: EM, seed: int, workers: Workers) -> Runs:
    """The distinct modes found on the engine's own rows, best first."""
    xs, stream = engine.x[None], streams(seed, "starts", 1)
    if em.init == "kmeans" or engine.clusters == 1:
        runs = _refit_runs(engine, xs, em, stream, workers)
    else:
        runs = _explore(engine, _subsample(engine, xs, _SEARCH_ROWS), em, seed, workers)
        if xs.shape[2] > _subsample_size(engine, _SEARCH_ROWS):
            runs = _run_em(engine, xs, runs, em.at_most(2), workers)
            runs = _best(engine, xs, runs, em, 2)
            within_reach = (
                runs.objectives > runs.objectives[0] - _REACH - _REACH_A_ROW * engine.total_weight
            )
            runs = _run_em(engine, xs, runs.take(within_reach), em, workers)
        elif not (runs := _best(engine, xs, runs, em, _FINALISTS)).converged[0]:
            runs = Runs.join(
                _run_em(engine, xs, runs.take(slice(1)), em, workers), runs.take(slice(1, None))
            )
    if engine.named:
        runs = Runs.join(runs, _run_em(engine, xs, _fresh(engine.prior_start()[None]), em, workers))
    runs = _best(engine, xs, runs, em, _FINALISTS)
    # EM cannot carry a known value, or a name in the prior, from one cluster to another.
    while len(swapped := engine.swapped(runs.thetas[0])):
        highest, tried = runs.objectives[0], _run_em(engine, xs, _fresh(swapped), em, workers)
        runs = _best(engine, xs, Runs.join(runs, tried), em, _FINALISTS)
        if not runs.objectives[0] > highest + _PROGRESS:
            break
    return runs._replace(thetas=engine.as_named(runs.thetas))


def _refit_runs(
    engine: Engine, xs: Floats, em: EM, table_streams: Streams, workers: Workers
) -> Runs:
    count = 1 if engine.clusters == 1 else em.starts or _REFIT_STARTS
    sample = _subsample(engine, xs, _REFIT_ROWS)
    propose = starts.kmeans_starts if em.init == "kmeans" else starts.mixed_starts
    labels = propose(engine.features(sample), engine.clusters, count, table_streams)
    runs = _begin(engine, sample, labels, em, kept=_distinct(engine, labels))
    if em.init == "mixed":
        runs = _best(
            engine, sample, _run_em(engine, sample, runs, em.at_most(_SHORT), workers), em, 2
        )
    return _run_em(engine, xs, runs, em, workers)


def _explore(engine: Engine, xs: Floats, em: EM, seed: int, workers: Workers) -> Runs:
    """Starts of several kinds, then a local search that regroups and shakes the best so far.

    The kinds share `count` in fixed fractions, of which k-means, the cheapest, gets most.
    """
    if em.starts is None and engine.cost(xs.shape[2]) > _SLOW_NANOSECONDS:
        return _explore_sparingly(engine, xs, em, seed, workers)
    rng, stream = generator(seed, "regroup"), streams(seed, "starts", 1)
    # Few parameters leave few modes, and many rows leave little time.
    affordable = _SEARCH_NANOSECONDS / (engine.cost(xs.shape[2]) * _STEPS_A_START)
    count = em.starts or int(np.clip(min(affordable, 2 * engine.n_parameters), *_STARTS))
    features = engine.features(xs)
    # Poor modes can crawl for thousands of steps; where steps are slow, only the winner may.
    trial = em.at_most(max(2 * _SHORT, int(_RUN_NANOSECONDS / engine.cost(xs.shape[2]))))

    def finish(*groups: Runs) -> Runs:
        short = [_run_em(engine, xs, runs, em.at_most(_SHORT), workers) for runs in groups]
        promising = Runs.join(*(_best(engine, xs, runs, em, 2 + count // 12) for runs in short))
        return _run_em(engine, xs, promising, trial, workers)

    labels = starts.mixed_starts(features, engine.clusters, count, stream)
    if em.starts is not None and em.starts <= _REFIT_STARTS:
        return finish(_begin(engine, xs, labels, em))
    if engine.clusters > _FEW_CLUSTERS:
        settled = starts.kmeans_starts(features, engine.clusters, count, stream)
        breathed = starts.breathing_starts(features, engine.clusters, 1, stream)
        labels = np.concatenate([labels, settled, breathed], axis=1)
    trees = starts.hierarchical_starts(features[0], engine.clusters)[None]
    random = rng.integers(engine.clusters, size=(1, count // 4, xs.shape[2]), dtype=np.int16)
    stochastic_starts = np.concatenate([trees, random, labels[:, : count // 4]], axis=1)
    runs = finish(
        _begin(engine, xs, labels, em),
        _begin(engine, xs, trees, em),
        _stochastic_em(engine, xs, _begin(engine, xs, stochastic_starts, em), em, stream),
    )
    patience = idle = 1 + count // 40
    for _ in range(2 * engine.clusters + 2 * patience):
        runs = _best(engine, xs, runs, em, _FINALISTS)
        best = engine.score(xs, runs.thetas[:1]).memberships[0]
        nearby = starts.regrouped_starts(features[0], best, count // 2, rng)
        if engine.clusters > _FEW_CLUSTERS:
            aimed = starts.reassigned_starts(features[0], best, max(count // 4, 5))
            nearby = np.concatenate([aimed, nearby[len(aimed) :]])
        shaken = _stochastic_em(
            engine, xs, runs.take(np.arange(count // 6) % len(runs.dataset_index)), em, stream
        )
        highest = runs.objectives[0]
        runs = Runs.join(runs, finish(_begin(engine, xs, nearby[None], em), shaken))
        idle = (
            patience
            if _best(engine, xs, runs, em, 1).objectives[0] > highest + _PROGRESS
            else idle - 1
        )
        if idle == 0:
            break
    return _best(engine, xs, runs, em, _FINALISTS)


def _explore_sparingly(engine: Engine, xs: Floats, em: EM, seed: int, workers: Workers) -> Runs:
    """Where steps are slow: a race of the starts, then of merges and splits while they gain."""
    rng, stream = generator(seed, "regroup"), streams(seed, "starts", 1)
    features, cost = engine.features(xs), engine.cost(xs.shape[2])
    rough = replace(em, tol=max(em.tol, _ROUGH_TOLERANCE))
    trial = rough.at_most(max(2 * _SHORT, int(_RUN_NANOSECONDS / 10 / cost)))

    def race(labels: Labels, bar: float = -np.inf) -> Runs:
        """Only runs that come near the `bar` are finished."""
        runs = _begin(engine, xs, labels[None], em, workers)
        runs = _run_em(engine, xs, runs, rough.at_most(_GLANCE), workers)
        runs = _best(engine, xs, runs, em, max(len(labels) // 3, 1))
        runs = _run_em(engine, xs, runs, rough.at_most(_SHORT - _GLANCE), workers)
        runs = _best(engine, xs, runs, em, 2)
        reach = _REACH + _REACH_A_ROW * engine.size(xs.shape[2])
        near = runs.objectives > max(bar, runs.objectives[0]) - reach
        return _run_em(engine, xs, runs.take(near), trial, workers) if near.any() else runs

    kinds = [
        starts.mixed_starts(features, engine.clusters, _STARTS[0], stream)[0],
        starts.hierarchical_starts(features[0], engine.clusters),
    ]
    if engine.clusters > _FEW_CLUSTERS:
        kinds.append(starts.breathing_starts(features, engine.clusters, 2, stream)[0])
    runs = _best(engine, xs, race(np.concatenate(kinds)), em, _FINALISTS)
    for _ in range(2 * engine.clusters):
        highest, best = runs.objectives[0], engine.score(xs, runs.thetas[:1]).memberships[0]
        count = int(np.clip(_SEARCH_NANOSECONDS / (cost * _STEPS_A_START), 1, 3))
        nearby = (
            starts.reassigned_starts(features[0], best, count + 2),
            starts.regrouped_starts(features[0], best, count, rng),
        )
        runs = Runs.join(runs, race(np.concatenate(nearby), highest))
        runs = _best(engine, xs, runs, em, _FINALISTS)
        if not runs.objectives[0] > highest + _REACH:
            break
    return runs._replace(converged=np.zeros_like(runs.converged))  # only roughly, so far


def _subsample_size(engine: Engine, least: int) -> int:
    """With many clusters and too few rows each, noise outweighs one cluster in the wrong place."""
    crowded = least * min(engine.clusters, 20) // 10
    return max(least, crowded, 10 * engine.clusters * len(engine.x))


def _subsample(engine: Engine, xs: Floats, least: int) -> Floats:
    size = _subsample_size(engine, least)
    if xs.shape[2] <= size:
        return xs
    if engine.counts is None:
        return xs.take(spread_out(xs.shape[2], size), axis=2)
    samples = np.array([engine.sample(size, x) for x in xs])
    samples[:, engine.weights_line] = engine.size(1)  # sizes are judged by the mean weight
    return samples


def _distinct(engine: Engine, labels: Labels) -> Bools:
    """For each table and start, whether no earlier start made the same partition of it.

    k-means often ends in one place, and EM from there need not run twice.
    """
    marks = generator(0, "partitions").integers(2**32, size=-(-labels.shape[2] // 8))
    groups = (np.packbits(labels == q, axis=2) for q in range(engine.clusters))
    sums = np.stack([rows @ marks for rows in groups], axis=-1)  # a hash of each group's rows
    if engine.exchangeable:
        sums.sort(axis=-1)
    same = (sums[:, :, None] == sums[:, None]).all(axis=-1)
    return np.asarray(~np.tril(same, -1).any(axis=-1)).ravel()


def _begin(
    engine: Engine,
    xs: Floats,
    labels: Labels,
    em: EM,
    workers: Workers = SERIAL,
    kept: Bools | slice = slice(None),
) -> Runs:
    tables, count, rows = labels.shape
    dataset_index, labels = (
        np.repeat(np.arange(tables), count)[kept],
        labels.reshape(-1, rows)[kept],
    )
    thetas = workers.map(
        lambda part: engine.start(xs, dataset_index[part], labels[part], em.use_prior),
        _shares(engine, xs, len(labels), workers),
    )
    return _fresh(np.concatenate(list(thetas)))._replace(dataset_index=dataset_index)


def _fresh(thetas: Floats) -> Runs:
    count = len(thetas)
    return Runs(
        np.zeros(count, dtype=np.int64), thetas, np.zeros(count), np.zeros(count, dtype=bool)
    )


def _stochastic_em(engine: Engine, xs: Floats, runs: Runs, em: EM, stream: Streams) -> Runs:
    """Stochastic EM, which can walk out of a poor mode."""
    thetas, run_streams = runs.thetas, branch(stream, len(runs.dataset_index))[0]
    for _ in range(_STOCHASTIC_STEPS):
        stop_if_cancelled()
        thetas, _ = engine.em_step(xs, runs.dataset_index, thetas, em.use_prior, run_streams)
    return runs._replace(thetas=thetas)


def _shares(engine: Engine, xs: Floats, count: int, workers: Workers) -> list[slice]:
    """Runs do not affect each other, so how they are shared out cannot change them."""
    worthwhile = engine.cost(xs.shape[2]) * count > _THREADED_NANOSECONDS
    parts = min(workers.count, count) if worthwhile else 1
    return [slice(k * count // parts, (k + 1) * count // parts) for k in range(parts)]


def _run_em(engine: Engine, xs: Floats, runs: Runs, em: EM, workers: Workers) -> Runs:
    parts = _shares(engine, xs, len(runs.dataset_index), workers)
    return Runs.join(
        *workers.map(
            lambda part: run_em(engine, xs, runs.dataset_index[part], runs.thetas[part], em), parts
        )
    )


def _best(engine: Engine, xs: Floats, runs: Runs, em: EM, count: int) -> Runs:
    """The `count` highest distinct runs of each table. A collapsed one ranks below all others."""
    unsound = engine.collapsed(runs.thetas, xs.shape[2], em.use_prior).astype(int)
    unsound[runs.objectives <= np.finfo(float).min] = 2
    runs = runs.take(np.lexsort((-runs.objectives, unsound, runs.dataset_index)))
    repeated = np.abs(np.diff(runs.objectives)) <= _SAME_MODE
    runs = runs.take(np.r_[True, ~(repeated & (runs.dataset_index[1:] == runs.dataset_index[:-1]))])
    rank = np.arange(len(runs.dataset_index)) - np.searchsorted(
        runs.dataset_index, runs.dataset_index
    )
    return runs.take(rank < count)
