"""What a mixture needs from a block of columns.

A block is built from its own columns of the fitted rows, which set the scale of its prior. Its
`x` is d x n, in its own units and with NaN for missing cells. Its `theta` is (Q + 1) x K, with a
row for each component and a last row for what they share; `thetas` stacks several.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bayesfmr.blocks.checks import Check, Replicates
from bayesfmr.blocks.kernels import Kernels
from bayesfmr.blocks.stated import Statement
from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.errors import Diagnostic

# name -> (dimensions after the first, values with one leading entry for each theta)
Parameters = dict[str, tuple[tuple[str, ...], Floats]]


class Axis(NamedTuple):
    """A dimension of the parameters."""

    labels: Sequence[Any]
    columns: Ints  # the block's column that each label belongs to


class PyMCForm(NamedTuple):
    log_densities: Callable[[Floats], Any]  # of n x d values in the data's units, as n x Q
    components: list[Any] | None = None  # Q distributions that `pm.Mixture` can observe


class Block(ABC):
    """A subclass sets the attributes and writes the abstract methods. The rest are optional."""

    name: str
    template: Floats  # the theta that every start is made from
    n_parameters: int
    axes: dict[str, Axis]
    known: slice = slice(0)  # the columns of theta that the user has fixed
    stated: Floats | None = None  # a row of what the prior states about each cluster, if anything
    continuous: bool = False  # a density over measurements, which can overfit few rows
    discrete: bool = False  # its cells are whole numbers
    own_names: bool = False  # no other block's parameters have these names, so they need no prefix
    checks_dependence: bool = False  # it models, or checks, how its own columns are related
    feature_columns: Ints | None = None  # the column behind each feature, if they are not the same

    @abstractmethod
    def kernels(self, use_prior: bool, missing: bool) -> Kernels:
        """The compiled steps, with scratch of their own. `missing`: whether cells may be NaN."""

    @abstractmethod
    def cost(self, rows: int) -> float:
        """Rough nanoseconds for one EM step."""

    @abstractmethod
    def parameters(self, thetas: Floats) -> Parameters:
        """Everything in the thetas, by name and in the data's units."""

    @abstractmethod
    def pack(self, values: dict[str, Floats], thetas: Floats) -> None:
        """The inverse of `parameters`, into thetas that begin as copies of the template."""

    @abstractmethod
    def pymc_form(self, pm: Any, template: Floats) -> PyMCForm:
        """Declare the prior in the open PyMC model, with a variable for each of `parameters`."""

    @abstractmethod
    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        """The values of those free variables."""

    def named_form(self, pm: Any, template: Floats) -> PyMCForm:
        """The same prior for users, with `parameters` as free variables that can be drawn."""
        return self.pymc_form(pm, template)

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Exact and independent draws of `parameters`."""
        raise ValueError(f"exact draws from the prior are not available for {self.name} columns")

    def name_gains(self, thetas: Floats) -> Floats:
        """B x Q x Q: the log prior of each name (first) for each component, if any is `stated`.

        It is right up to terms that no renaming changes.
        """
        raise NotImplementedError

    def statements(self, thetas: Floats) -> Iterator[Statement]:
        """Each quantity that the prior states, beside its value in each theta."""
        return iter(())

    def start_steps(self, use_prior: bool) -> int:
        """How many updates make a theta of a partition: several, if each leans on the last."""
        return 1

    def encode(self, x: Floats) -> None:
        """Take `x` from the data's units to the block's, in place."""
        return

    def decode(self, x: Floats) -> Floats:
        """As n x d values in the data's units."""
        return x.T

    def log_jacobian(self, x: Floats) -> Floats:
        """What takes each row's log density from the block's units to the data's."""
        return np.zeros(x.shape[1])

    def features(self, xs: Floats) -> Floats:
        """B x f x n coordinates, complete and of like scale, in which to look for starts."""
        return np.nan_to_num(xs)

    def summaries(self, thetas: Floats) -> Parameters:
        """The few parameters whose convergence is checked on every run."""
        return self.parameters(thetas)

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        """The thetas plus the steps, for survey weights. Bounded parameters need an override."""
        return np.concatenate([(thetas + steps)[:, :-1], thetas[:, -1:]], axis=1)

    def collapsed(self, thetas: Floats, sizes: Floats, use_prior: bool) -> Bools:
        """Which thetas have a degenerate component, given the B x Q rows that each holds."""
        return np.zeros(len(thetas), dtype=bool)

    def tail_probabilities(self, x: Floats, theta: Floats, sizes: Floats) -> Floats | None:
        """Q x n: the chance that a component gives a row at least so unusual, if it is known."""
        return None

    def diagnostics(self, x: Floats, theta: Floats, labels: Ints) -> list[Diagnostic]:
        """What is amiss in a fit, from a sample of the rows and their components."""
        return []

    def checks(self, theta: Floats, tables: Replicates) -> list[Check] | None:
        """Predictive checks of the block's assumptions. None asks for a check of its margins."""
        return None

    def overfitting(self, use_prior: bool) -> tuple[float, bool]:
        """The parameters that one more component adds, and whether they bend easily to noise."""
        return self.n_parameters / (len(self.template) - 1), not use_prior

    def fewest_rows(self, share: float) -> float:
        """What a component with this share of the rows needs for its parameters to be sound."""
        return 0.0

    def without_repulsion(self) -> Self:
        """With a prior that lets two components coincide."""
        return self

    def with_shared_covariance(self) -> Self:
        """Itself, unless each component has a covariance with very many parameters of its own."""
        return self

    def with_light_tails(self) -> Self:
        """Itself, unless its tails are held heavy."""
        return self

    def with_heavy_tails(self) -> Self:
        """Itself, unless its tails are light."""
        return self
