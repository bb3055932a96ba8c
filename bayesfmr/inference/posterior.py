"""Aligned posterior draws, and the memberships averaged over them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.core.workers import SERIAL, Workers
from bayesfmr.engines.engine import Engine
from bayesfmr.inference.align import align, match_names
from bayesfmr.inference.fit import as_dataset

if TYPE_CHECKING:
    import xarray as xr

_BATCH_NUMBERS = 2**16  # memberships scored at once; more would leave the cache
_AVERAGE_NANOSECONDS, _LEAST_AVERAGED = 5e8, 64  # time, against the Monte Carlo error
_ALIGNMENT_ROWS = 1_000  # enough to tell the clusters apart
_ROWS_AT_ONCE = 4_096


class MovedChain(NamedTuple):
    """A chain that lagged so far in the warm-up that it was restarted from the best one."""

    chain: int
    lag: float  # how much lower its mean log-likelihood was
    log_mass: float  # roughly, the log posterior mass of its mode over that of the best


@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    engine: Engine
    draws: Floats  # chains x draws x theta
    log_likelihoods: Floats  # chains x draws, in the data's units
    sampler: str
    divergences: int = 0
    moved: tuple[MovedChain, ...] = ()
    mode_log_likelihood: float | None = None  # of the EM fit that the chains began from
    statistics: dict[str, Floats] = field(default_factory=dict)  # of NUTS, each chains x draws

    @property
    def thetas(self) -> Floats:
        return self.draws.reshape(-1, *self.draws.shape[2:])

    @cached_property
    def averaged(self) -> Floats:
        """The draws that memberships are averaged over: on large data, fewer say as much."""
        affordable = int(_AVERAGE_NANOSECONDS / self.engine.cost(self.engine.x.shape[1]))
        return self.thetas[spread_out(len(self.thetas), max(affordable, _LEAST_AVERAGED))]

    @cached_property
    def dataset(self) -> "xr.Dataset":
        dataset = as_dataset(self.engine, self.thetas, self.draws.shape[:2])
        dataset["log_likelihood"] = ("chain", "draw"), self.log_likelihoods
        return dataset.assign_attrs(sampler=self.sampler)

    def memberships(self, x: Floats, workers: Workers = SERIAL) -> Floats:
        """Q x n. T comes from this average: the average of each draw's own T is too small."""
        return average(self.engine, x, self.averaged, workers)


def average(engine: Engine, x: Floats, thetas: Floats, workers: Workers = SERIAL) -> Floats:
    """Q x n: the mean of the thetas' memberships."""
    size = max(1, _BATCH_NUMBERS // (engine.clusters * min(engine.x.shape[1], _ROWS_AT_ONCE)))

    def of_rows(start: int) -> Floats:
        part = np.ascontiguousarray(x[:, start : start + _ROWS_AT_ONCE])
        sums = np.zeros((engine.clusters, part.shape[1]))
        for batch in membership_batches(engine, part, thetas, size):
            sums += batch.sum(axis=0)
        return sums / len(thetas)

    return np.concatenate(list(workers.map(of_rows, range(0, x.shape[1], _ROWS_AT_ONCE))), axis=1)


def membership_batches(
    engine: Engine, x: Floats, thetas: Floats, size: int | None = None
) -> Iterator[Floats]:
    """Each theta's Q x n memberships, a few thetas at a time."""
    size = size or max(1, _BATCH_NUMBERS // (engine.clusters * x.shape[1]))
    for start in range(0, len(thetas), size):
        yield engine.score(x[None], thetas[start : start + size]).memberships


def log_likelihoods(engine: Engine, thetas: Floats) -> Floats:
    """Of the fitted rows, in the data's units."""
    size = max(1, _BATCH_NUMBERS // (engine.clusters * engine.x.shape[1]))
    batches = (thetas[first : first + size] for first in range(0, len(thetas), size))
    scores = (engine.score(engine.x[None], batch).log_likelihoods for batch in batches)
    return np.concatenate(list(scores)) + engine.log_jacobian


def aligned(engine: Engine, x: Floats, draws: Floats, anchor: Floats) -> Floats:
    """The draws (any leading shape) with common cluster names, those of the theta `anchor`."""
    thetas = draws.reshape(-1, *anchor.shape)
    x = engine.sample(max(_ALIGNMENT_ROWS, 100 * engine.clusters), x)
    names = engine.score(x[None], anchor[None]).memberships[0]
    orders, mean = align(lambda: membership_batches(engine, x, thetas), names, engine.groups)
    return engine.reorder(thetas, orders[:, match_names(mean, names, engine.groups)]).reshape(
        draws.shape
    )
