"""Find a PyMC model's log weight plus log density, and the arrays of rows that feed it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.data import MinibatchOp
from pymc.distributions.distribution import PartialObservedRV
from pymc.logprob.basic import conditional_logp
from pytensor.graph.traversal import ancestors
from scipy.special import softmax

from bayesfmr.core.arrays import Floats, generator
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.engines.adapter.graphs import (
    Function,
    Symbol,
    evaluate,
    fixed_parts,
    is_random,
    substitute,
)
from bayesfmr.engines.adapter.latent import generic_point, is_inflated, is_mixture
from bayesfmr.engines.adapter.space import Natural

_ADD_LOG_JOINT = """add log weight plus log density, with a row for each observation and a \
column for each cluster (under another name, pass log_joint="name"):

    log_joint = pm.Deterministic("log_joint", pm.math.log(w) + pm.logp(components, y[:, None]))
"""
_REPLACE_LIKELIHOOD = f"""remove what the model observes now, and {_ADD_LOG_JOINT}\
    pm.Potential("likelihood", pm.math.logsumexp(log_joint, axis=1).sum())"""


class RowArray(NamedTuple):
    """An input of the graph with an entry for each row, and its lines in an `x`."""

    variable: Symbol
    axis: int
    others: tuple[int, ...]  # the shape without that axis
    lines: slice

    def value(self, x: Floats) -> Any:
        array = np.moveaxis(x[self.lines].reshape(*self.others, -1), -1, self.axis)
        return np.array(array, dtype=self.variable.type.dtype, order="C")


class Likelihood:
    """`joint` is n x Q, a function of the model's free variables and of the `arrays`.

    `source` is the observed mixture or the Deterministic that it comes from. `x` stacks the
    arrays' values, the observed one first. Whatever was computed from the data alone, in NumPy or
    in the graph, is either one of the arrays or a constant.
    """

    def __init__(self, model: pm.Model, log_joint: str | None, source: Symbol = None) -> None:
        self.model, self.source = model, _source(model, log_joint) if source is None else source
        self.space = Natural(model)
        self.observed = self.source if self.source in model.observed_RVs else None
        parts: dict[Symbol, Any] = {}
        if self.observed is None:
            (joint,) = self.with_data([self.source])
            self.weights = pt.special.softmax(joint, axis=-1)
        else:
            value = self.observed.type()
            parts[value] = evaluate([model.rvs_to_values[self.observed]])[0]
            joint, self.weights = self.mixture_joint(value)
        if is_random(joint, model.free_RVs):
            raise ValueError(
                f"{self.source.name!r} depends on random variables that are not the model's, so it "
                "changes at each call. pm.logp makes such copies for a distribution whose density "
                "it derives, such as pm.Censored: observe a pm.Mixture of those components, or "
                "write their density out with pm.logcdf"
            )
        self.rows, self.clusters = self._shape(joint, parts)
        self.lengths = {self.rows}  # of the axes that run over the data
        parts |= _finite_parts([joint], [*model.free_RVs, *parts])

        self.arrays: list[RowArray] = []
        changes, lines = {rv: rv for rv in model.free_RVs}, [np.empty((0, self.rows))]
        for part, values in parts.items():
            if self.rows not in values.shape:
                changes[part] = part.type.make_constant(values)
                continue
            axis, first = values.shape.index(self.rows), sum(map(len, lines))
            values = np.moveaxis(values, axis, -1)
            lines.append(values.reshape(-1, self.rows))
            changes[part], place = part.type(), slice(first, first + len(lines[-1]))
            self.arrays.append(RowArray(changes[part], axis, values.shape[:-1], place))
        self.x = np.concatenate(lines, dtype=np.float64)
        self.response = slice(0, 0) if self.observed is None else self.arrays[0].lines
        (self.joint,) = substitute([joint], changes)

    def with_data(self, outputs: Sequence[Symbol]) -> list[Symbol]:
        """The graphs with each observed variable's data in its place, not a new draw of it."""
        data = {rv: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        return substitute(outputs, {rv: rv for rv in self.model.free_RVs} | data)

    def replica(self) -> Symbol | None:
        """A new draw of the observed values, row by row, if the model can make one."""
        mixture = self.observed
        return None if mixture is None else mixture.owner.clone().outputs[mixture.index]

    def mixture_joint(self, value: Symbol) -> list[Symbol]:
        """The terms that `pm.Mixture` sums, and its weights."""
        # Deriving a density copies the random variables behind it. Plain inputs are not copied.
        inputs = {rv: rv.type() for rv in self.model.basic_RVs}
        _, weights, *components = substitute(self.source.owner.inputs, inputs)
        if len(components) == 1:
            value = pt.expand_dims(value, -self.source.owner.op.ndim_supp - 1)
        # Unlike pm.logp, this simplifies as pm.Model.logp does, which drops infinite bounds.
        point = value.type()
        each = [conditional_logp({c: point}, warn_rvs=False)[point] for c in components]
        joint = pt.log(weights) + (each[0] if len(each) == 1 else pt.stack(each, axis=-1))
        if joint.ndim == 3 and evaluate([self.source.shape])[0][1] == 1:  # one column, as n x 1
            joint = joint[:, 0]
        restored = {stand_in: rv for rv, stand_in in inputs.items()} | {point: value}
        return self.with_data(substitute([joint, weights], restored))

    def _shape(self, joint: Symbol, given: dict[Symbol, Any]) -> tuple[int, ...]:
        blanks = {rv: pt.ones(shape, dtype=rv.dtype) for rv, shape in self.space.shapes.items()}
        blanks |= {variable: pt.constant(value) for variable, value in given.items()}
        shape = tuple(evaluate([substitute([joint], blanks)[0].shape])[0].tolist())
        if self.observed is None and (len(shape) != 2 or shape[0] <= shape[1]):
            raise ValueError(
                f"{self.source.name!r} must be n x Q, with more rows than clusters; its shape is "
                f"{shape}. If its first axis holds the clusters, transpose it or stack with axis=1"
            )
        if len(shape) != 2:
            raise ValueError(
                f"the mixture {self.source.name!r} must give each row one cluster, but its cells "
                f"have shape {shape[:-1]} and each has its own. For several columns use "
                f"multivariate components, such as pm.MvNormal. Or {_REPLACE_LIKELIHOOD}"
            )
        return shape

    @cached_property
    def _joint_function(self) -> Function:
        inputs = [self.space.vector, *(array.variable for array in self.arrays)]
        return Function(inputs, self.space.express([self.joint]))

    def log_joint(self, natural: Floats) -> Floats:
        """n x Q, for the model's own rows."""
        return self._joint_function(natural, *(array.value(self.x) for array in self.arrays))[0]

    @cached_property
    def _densities(self) -> dict[Symbol, Symbol]:
        """PyMC's own log density of each variable and potential, with no transforms."""
        inputs = {rv: rv.type() for rv in self.model.basic_RVs}
        try:
            derived = conditional_logp(inputs, warn_rvs=False).values()
        except (AttributeError, NotImplementedError, RuntimeError) as error:
            raise ValueError(
                f"PyMC cannot derive this model's log density ({error}). If the components are "
                "censored or transformed, give them as a list, one for each cluster"
            ) from error
        restored = substitute(list(derived), {stand_in: rv for rv, stand_in in inputs.items()})
        potentials = self.model.potentials
        return dict(zip([*inputs, *potentials], self.with_data(restored + potentials), strict=True))

    def pymc_log_density(self, terms: Sequence[Symbol], naturals: Floats) -> Floats:
        """For each point, every entry of the terms' log densities, as PyMC computes them."""
        entries = pt.concatenate([self._densities[term].ravel() for term in terms])
        function = Function([self.space.vector], self.space.express([entries]), "numpy")
        return function.each(naturals).astype(float)

    @cached_property
    def row_terms(self) -> list[Symbol]:
        """The observed variables and potentials that see the rows. All else is prior."""

        free = self.model.free_RVs
        return [
            term
            for term, density in self._densities.items()
            if term not in free
            and any(self.lengths & {*part.shape} for part in fixed_parts([density], free).values())
        ]

    def is_whole(self, naturals: Floats) -> bool:
        """Whether the terms that see the rows sum to the mixture's likelihood plus a constant."""
        return self.row_terms == [self.observed] or self.sums_to(self.row_terms, naturals)

    def sums_to(self, terms: Sequence[Symbol], naturals: Floats) -> bool:
        """Whether the mixture's likelihood is the density of these terms, but for a constant."""
        if not terms:
            return False
        own = [np.logaddexp.reduce(self.log_joint(point), 1, float).sum() for point in naturals]
        return self.differ_by_constant(own, self.pymc_log_density(terms, naturals).sum(1))

    def differ_by_constant(self, first: Any, second: Floats) -> bool:
        """Whether two lists of log densities do so, but for rounding."""
        with np.errstate(invalid="ignore"):
            return not np.ptp(first - second) > self.space.rounding * (1e3 + np.abs(second).max())

    def diagnostics(self) -> list[Diagnostic]:
        """A warning if the observed mixture's components may not be the clusters that are meant."""
        if self.observed is None or "log_joint" in self.model.named_vars:
            return []
        behind, name = set(ancestors([self.observed])), self.observed.name
        classes = [v for v in self.space.discrete if self.space.shapes[v] == (self.rows,)]
        if drawn := [v.name for v in classes if v in behind]:
            cause = f"the components of {name!r}, though the model also draws {listing(drawn)}"
        elif is_inflated(self.observed):
            cause = f"the excess zeros (or other fixed values) of {name!r} and all its other rows"
        else:
            return []
        message = (
            f"The clusters are {cause}. If you mean others, make them the components of a "
            "pm.Mixture, or write their log weight plus log density in a Deterministic named "
            '"log_joint".'
        )
        return [Diagnostic("unclear-clusters", message)]


def _finite_parts(outputs: Sequence[Symbol], varying: Sequence[Symbol]) -> dict[Symbol, Any]:
    """`fixed_parts`, cut further back where they are infinite, as a point mass's log density is.

    An infinity in an `x` marks a row that cannot be used.
    """
    found: dict[Symbol, Any] = {}
    for part, values in fixed_parts(outputs, varying).items():
        computed = part.owner is not None and np.isinf(values).any()
        found |= _finite_parts(part.owner.inputs, varying) if computed else {part: values}
    return found


def _restates(model: pm.Model, mixture: Symbol) -> bool:
    """Whether "log_joint" gives the very memberships that the observed mixture does."""
    stated = Likelihood(model, "log_joint")
    try:
        own = Likelihood(model, None, mixture)
    except ValueError:  # as when each cell has a mixture of its own
        return False
    point = own.space.join(generic_point(model, own.space, generator(0, "restated")))[0]
    first, second = (softmax(one.log_joint(point), axis=1) for one in (stated, own))
    return first.shape == second.shape and np.allclose(first, second, 1e3 * own.space.rounding, 0)


def _source(model: pm.Model, log_joint: str | None) -> Symbol:
    """The named Deterministic; else "log_joint"; else the one observed mixture.

    A mixture that "log_joint" only restates takes its place, since it can be simulated from.
    A zero-inflated likelihood counts as a mixture only if there is no other.
    """
    data = ancestors([*model.rvs_to_values.values(), *model.observed_RVs, *model.potentials])
    if any(v.owner is not None and isinstance(v.owner.op, MinibatchOp) for v in data):
        raise ValueError(
            "the model observes a pm.Minibatch, whose rows change at each call: build it again "
            "on all the rows, without total_size. The same trace will serve"
        )
    names = [variable.name for variable in model.deterministics]
    mixtures = list(filter(is_mixture, model.observed_RVs))
    mixtures = [rv for rv in mixtures if not is_inflated(rv)] or mixtures
    if log_joint is None and len(mixtures) == 1:
        stated = "log_joint" in names and model["log_joint"].ndim == 2
        if not stated or _restates(model, mixtures[0]):
            return mixtures[0]
    if (log_joint or "log_joint") in names:
        return model[log_joint or "log_joint"]
    if log_joint is not None:
        raise ValueError(
            f"the model has no Deterministic named {log_joint!r}; it has {listing(names) or 'none'}"
        )
    if mixtures:
        raise ValueError(
            f"the model observes {len(mixtures)} mixtures, {listing(rv.name for rv in mixtures)}, "
            f"each with clusters of its own. For one set of clusters, {_REPLACE_LIKELIHOOD}"
        )
    cause = "the model has no observed pm.Mixture or pm.NormalMixture. Observe one"
    for rv in model.observed_RVs:
        if any(map(is_mixture, ancestors([rv], blockers=model.free_RVs))):
            cause = f"{rv.name!r} wraps a mixture: wrap each of its components instead"
            if isinstance(rv.owner.op, PartialObservedRV):
                cause = "the mixture observes missing values, which PyMC imputes: drop those rows"
    imputed = any(isinstance(rv.owner.op, PartialObservedRV) for rv in model.observed_RVs)
    if not imputed and (free := [rv.name for rv in model.free_RVs if is_mixture(rv)]):
        cause = f"the mixture {free[0]!r} is not observed. Integrate it out"
    raise ValueError(
        f"{cause}. Or, for from_pymc, {_ADD_LOG_JOINT}\nAdd nothing else: the model has its "
        "likelihood already, and a Potential would count it twice."
    )
