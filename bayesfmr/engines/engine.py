"""What inference needs from a model that is bound to data.

Shapes: `x` has a column for each of the n rows, in the model's own units and with NaN for missing
cells; `xs` stacks B such tables. A `theta` is an array whose layout only the engine knows; `thetas`
stacks them. Where a method takes both stacks, one of length 1 serves the whole of the other.
Methods are called from several threads at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from bayesfmr.blocks.block import Block, Parameters
from bayesfmr.blocks.checks import Check, Replicates
from bayesfmr.blocks.stated import Statement
from bayesfmr.core.arrays import Bools, Floats, Ints, Labels, Streams, spread_over
from bayesfmr.core.errors import Diagnostic
from bayesfmr.data.design import SurveyDesign

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


# A longer chain in each replicate lowers its Monte Carlo error, which counts as error of the rule.
_SHORT_CHAIN_NANOSECONDS, _SHORT_CHAIN_SWEEPS, _SHORT_CHAIN_DRAWS = 2e7, (60, 2400), 240


class Target(NamedTuple):
    """A posterior over unconstrained positions, on which a chain starts at 0."""

    size: int
    log_density: Callable[[Floats], tuple[float, Floats]]  # and its gradient
    thetas: Callable[[Floats], Floats]  # of a stack of positions


class Scores(NamedTuple):
    memberships: Floats  # B x Q x n
    log_likelihoods: Floats  # B


class Engine(ABC):
    """A model bound to the rows that it is fitted to, which also set the scale of its prior."""

    x: Floats
    clusters: int
    n_parameters: int
    coords: dict[str, Sequence[Any]]  # of the dimensions in `parameters`, "cluster" aside
    log_jacobian: float = 0.0  # added to a log-likelihood of `x` to put it in the data's units
    has_gibbs: bool = False
    can_simulate: bool = True
    blocks: tuple[Block, ...] = ()  # none for a user's own model
    built_in: bool = False  # whether it is made of blocks, and not a user's own model
    exchangeable: bool = False  # whether a start is as good under any names for its clusters
    noisy: bool = False  # with a background component, whose probability the memberships leave out
    groups: Ints | None = None  # if given, only clusters of one group may swap names
    named: bool = False  # whether its prior says which cluster is which
    weights_line: int | None = None  # of `x`, if the rows have weights
    survey: bool = False  # whether those are sampling weights, and not counts
    design: SurveyDesign | None = None  # of the rows of `x`

    @cached_property
    def total_weight(self) -> float:
        """The number of fitted rows, each counted as often as its weight says."""
        return float(self.x.shape[1])

    def row_weights(self, x: Floats) -> Floats | None:
        """The weights in a table like `x`, or in a stack of them. An encoded table has none."""
        line = self.weights_line
        return None if line is None or line >= x.shape[-2] else x[..., line, :]

    def size(self, rows: int) -> float:
        """The total weight of so many rows of `x`, on average."""
        return rows if self.weights_line is None else rows * self.total_weight / self.x.shape[1]

    @property
    def counts(self) -> Floats | None:
        """How many observations each fitted row stands for. A sampled row is one."""
        return None if self.survey else self.row_weights(self.x)

    @property
    def observations(self) -> int:
        return self.x.shape[1] if self.counts is None else round(self.total_weight)

    def sample(self, at_most: int, x: Floats | None = None) -> Floats:
        """Evenly spaced rows of `x`, each of weight 1: a heavy row is taken several times."""
        x = self.x if x is None else x
        sample = x.take(spread_over(x.shape[1], self.row_weights(x), at_most), axis=1)
        if (weights := self.row_weights(sample)) is not None:
            weights[:] = 1.0
        return sample

    def repeated(self, at_most: int) -> Self:
        """With a row of its own for each copy of a counted row, or for so many of them.

        The copies of a row are separate observations, so they must be simulated separately.
        """
        return self

    def recounted(self, streams: Streams) -> Floats:
        """For each stream, `x` with the counts that drawing its copies with replacement gives."""
        xs, counts = np.repeat(self.x[None], len(streams), axis=0), self.counts
        assert counts is not None
        for x, stream in zip(xs, streams, strict=True):
            rng = np.random.default_rng(stream)
            x[self.weights_line] = rng.multinomial(self.observations, counts / counts.sum())
        return xs

    def with_blocks(self, change: Callable[[Block], Block]) -> Self:
        """The same model with each block changed; itself, if none of them changes."""
        return self

    @abstractmethod
    def cost(self, rows: int) -> float:
        """Rough nanoseconds for one EM step. It sizes the work, so no clock may set it."""

    @abstractmethod
    def encode(self, values: Floats) -> Floats:
        """An n x d table in the data's units, as an `x`."""

    @abstractmethod
    def decode(self, x: Floats) -> Floats:
        """The inverse of `encode`."""

    @abstractmethod
    def score(self, xs: Floats, thetas: Floats) -> Scores: ...

    @abstractmethod
    def row_log_likelihoods(self, x: Floats, thetas: Floats) -> Floats:
        """B x n, in the data's units."""

    def features(self, xs: Floats) -> Floats:
        """B x f x n coordinates, complete and of like scale, in which to look for starts."""
        return np.nan_to_num(xs)

    @abstractmethod
    def start(self, xs: Floats, dataset_index: Ints, labels: Labels, use_prior: bool) -> Floats:
        """A theta for each row of `labels`, which partitions `xs[dataset_index[k]]`."""

    def plain_start(self, xs: Floats, labels: Labels, use_prior: bool) -> Floats:
        """A start on one table in which each cluster is a single cloud, whatever its components."""
        return self.start(xs, np.zeros(1, dtype=np.int64), labels, use_prior)

    def restart(self, xs: Floats, theta: Floats) -> Floats:
        """A start on one other table, from the partition that `theta` gives it."""
        labels = self.score(xs, theta[None]).memberships.argmax(axis=1).astype(np.int16)
        return self.start(xs, np.zeros(1, dtype=np.int64), labels, True)

    def prior_start(self) -> Floats:
        """The theta that the prior expects, if it has `named` the clusters."""
        raise NotImplementedError

    def swapped(self, theta: Floats) -> Floats:
        """A theta for each pair of clusters that could exchange their known values or names."""
        return np.empty((0, *theta.shape))

    def as_named(self, thetas: Floats, rng: np.random.Generator | None = None) -> Floats:
        """With the names that suit the prior best or, given `rng`, with names drawn by it."""
        return thetas

    def statements(self, thetas: Floats) -> list[Statement]:
        """What the prior states about single clusters, beside its value in each theta."""
        return []

    @abstractmethod
    def em_step(
        self,
        xs: Floats,
        dataset_index: Ints,
        thetas: Floats,
        use_prior: bool,
        streams: Streams | None = None,
    ) -> tuple[Floats, Floats]:
        """The next thetas, and the objectives of the given ones (-inf outside the space).

        With a stream for each theta, the classes are drawn instead of averaged over.
        """

    def collapsed(self, thetas: Floats, rows: int, use_prior: bool) -> Bools:
        """Which thetas owe their objective to a degenerate cluster."""
        return np.zeros(len(thetas), dtype=bool)

    @abstractmethod
    def simulate(self, thetas: Floats, streams: Streams) -> Floats:
        """A table like `x`, with its missing cells, for each stream."""

    def gibbs(
        self, x: Floats, theta: Floats, stream: Streams, draws: int, thin: int
    ) -> tuple[Floats, Floats]:
        """Draws and their log-likelihoods. `theta` and `stream` move on in place."""
        raise NotImplementedError

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        """The thetas plus the steps, within the parameter space. Hyperparameters stay."""
        raise NotImplementedError

    def target(self, x: Floats, start: Floats) -> Target | None:
        """The posterior with its gradient, if the engine has that compiled already."""
        return None

    def short_chain(self, x: Floats, start: Floats, stream: Streams) -> Floats:
        """Enough posterior draws, given another table, for one bootstrap replicate."""
        sweeps = int(
            np.clip(_SHORT_CHAIN_NANOSECONDS / self.cost(x.shape[1]), *_SHORT_CHAIN_SWEEPS)
        )
        thin = -(-sweeps // _SHORT_CHAIN_DRAWS)
        draws, _ = self.gibbs(x, start.copy(), stream, sweeps // thin, thin)
        return draws[len(draws) // 6 :]

    @abstractmethod
    def reorder(self, thetas: Floats, orders: Ints) -> Floats:
        """Rename the clusters: the new q of theta b is its old `orders[b, q]`."""

    @abstractmethod
    def parameters(self, thetas: Floats) -> Parameters:
        """Everything in the thetas, by name and in the data's units. Includes "weights"."""

    def summaries(self, thetas: Floats) -> Parameters:
        """The few parameters whose convergence is checked on every run."""
        return self.parameters(thetas)

    @abstractmethod
    def pack(self, values: dict[str, Floats]) -> Floats:
        """The inverse of `parameters`."""

    @abstractmethod
    def pymc_model(self) -> "pm.Model": ...

    @abstractmethod
    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        """The values of the PyMC model's free variables."""

    def from_draws(self, draws: "xr.Dataset") -> Floats:
        """The thetas in a trace of the PyMC model, chain after chain."""
        return self.from_values(flat_draws(draws))

    def from_values(self, values: dict[str, Floats]) -> Floats:
        """The thetas at which the PyMC model's variables have these values."""
        return self.pack(values)

    def tail_probabilities(self, x: Floats, theta: Floats) -> Floats | None:
        """Q x n: the chance that a cluster gives a row at least so unusual, if it is known."""
        return None

    def diagnostics(self, theta: Floats) -> list[Diagnostic]:
        """What the model sees amiss in a fit."""
        return []

    def checks(self, theta: Floats, tables: Replicates) -> list[list[Check] | None]:
        """The predictive checks of each block, or None for one that has none of its own."""
        return [None]


def flat_draws(draws: "xr.Dataset") -> dict[str, Floats]:
    """Each variable's draws, chain after chain."""
    variables = draws.data_vars.items()
    return {str(name): draw.to_numpy().reshape(-1, *draw.shape[2:]) for name, draw in variables}
