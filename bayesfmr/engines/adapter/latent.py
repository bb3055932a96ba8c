"""Sum each row's class out of a model that draws it, as in `mu[z]` or `mu[z[subject]]`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import conditional_logp
from pytensor.graph.traversal import ancestors, toposort

from bayesfmr.core.arrays import Ints, generator
from bayesfmr.core.errors import listing
from bayesfmr.engines.adapter.graphs import Function, Symbol, evaluate, leaves, substitute
from bayesfmr.engines.adapter.space import Natural

_BY_HAND = (
    "Write each row's log weight plus log density, with a column for each cluster, in a "
    'Deterministic named "log_joint"'
)
_PROBES = 3  # random sets of classes at which the sum is checked


def is_mixture(variable: Symbol) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, pm.Mixture.rv_type)


def is_inflated(mixture: Symbol) -> bool:
    """Whether it is one law beside point masses, which is how PyMC writes zero inflation."""
    _, _, *components = mixture.owner.inputs
    masses = sum(isinstance(one.owner.op, pm.DiracDelta.rv_type) for one in components)
    return 0 < masses == len(components) - 1


def summed_out(model: pm.Model, log_joint: str | None) -> pm.Model:
    """The model with a `log_joint` in place of its classes; itself, if it needs none."""
    drawn, name = _unmarginalised(model), log_joint or "log_joint"
    named = name in (variable.name for variable in drawn.deterministics)
    mixed = any(is_mixture(rv) and not is_inflated(rv) for rv in drawn.observed_RVs)
    if (drawn is model and (named or mixed)) or (log_joint and not named):
        return model
    if (classes := _classes(drawn)) is None:
        return model

    def follows(variable: Symbol) -> bool:
        return classes in ancestors([variable])

    if below := [rv for rv in drawn.free_RVs if rv is not classes and follows(rv)]:
        raise ValueError(
            f"the free variable {below[0].name!r} depends on the classes {classes.name!r}, so they "
            f"cannot be summed out. {_BY_HAND}"
        )
    terms = [term for term in (*drawn.observed_RVs, *drawn.potentials) if follows(term)]
    joint, tied = _log_joint(drawn, classes, terms)
    dims = (drawn.named_vars_to_dims.get(v.name) for v in (classes, *([] if tied else terms)))
    row = next((own[0] for own in dims if own), None)
    summed = with_log_joint(drawn, [classes], joint, name, row)
    summed.declared = model
    return summed


def with_log_joint(
    model: pm.Model, dropped: list[Symbol], joint: Symbol, name: str, row: str | None = None
) -> pm.Model:
    """With the mixture of `joint` in the place of some variables, and of all that follows them."""

    def kept(variable: Symbol) -> Symbol | None:
        return variable if set(dropped).isdisjoint(ancestors([variable])) else None

    with _copied(model, kept) as other:
        for rv in model.observed_RVs:
            if kept(rv) is None:  # so that the rows keep their columns' names
                values = evaluate([model.rvs_to_values[rv]])[0]
                pm.Data(rv.name, values, dims=model.named_vars_to_dims.get(rv.name))
        if name not in other.named_vars:
            pm.Deterministic(name, joint, dims=(row, None) if row else None)
        pm.Potential(f"{dropped[0].name}_summed_out", pm.math.logsumexp(joint, axis=1).sum())
    return other


def by_owner(terms: Symbol, owners: Ints, groups: int) -> Symbol:
    """The sums of the records' rows of terms within each group."""
    return pt.inc_subtensor(pt.zeros((groups, terms.shape[1]))[owners], terms)


def declared(model: pm.Model) -> pm.Model:
    """The model as the user wrote it."""
    return getattr(model, "declared", model)


def _unmarginalised(model: pm.Model) -> pm.Model:
    """Undo `pymc_extras.marginalize`, whose operations hide the terms of each class.

    That package's own inverse moves between its releases, and fails under some of PyTensor's.
    """
    nodes = (rv.owner for rv in model.basic_RVs)
    node = next((n for n in nodes if type(n.op).__name__ == "MarginalFiniteDiscreteRV"), None)
    if node is None:
        return model
    copies = dict(zip(node.op.inner_inputs, node.inputs, strict=True))
    for inner in toposort(node.op.inner_outputs):
        made = inner.op.make_node(*(copies.get(v, v) for v in inner.inputs))
        copies.update(zip(inner.outputs, made.outputs, strict=True))
    opened = [copies[v] for v in node.op.inner_outputs]
    named = list(model.named_vars.values())
    changed = substitute(named, dict(zip(node.outputs, opened, strict=True)))
    drawn = _copied(model, dict(zip(named, changed, strict=True)).get)
    name = getattr(node.op, "marginalized_name", None) or node.outputs[0].name or "classes"
    dims = getattr(node.op, "marginalized_dims", None) or getattr(node.op, "dims", ())
    drawn.register_rv(opened[0], name, dims=tuple(getattr(d, "data", d) for d in dims) or None)
    return _unmarginalised(drawn)


def _classes(model: pm.Model) -> Symbol | None:
    """The one vector of classes behind what the model observes."""
    behind = set(ancestors([*model.observed_RVs, *model.potentials]))
    kinds = pm.Categorical, pm.Bernoulli
    found = [v for v in model.free_RVs if v in behind and isinstance(v.owner.op, kinds) and v.ndim]
    if len(found) > 1 or (found and found[0].ndim > 1):
        raise ValueError(
            f"the model draws {listing(rv.name for rv in found)}, which is more than one class for "
            f"each row. {_BY_HAND}"
        )
    return found[0] if found else None


def _log_joint(model: pm.Model, classes: Symbol, terms: list[Symbol]) -> tuple[Symbol, bool]:
    """n x Q: the log density of a row's class and values, with every row in each class in turn.

    Also whether it gathers each row's values from a longer list of records.
    """
    inputs = {rv: rv.type() for rv in model.basic_RVs}
    densities = dict(zip(inputs, conditional_logp(inputs, warn_rvs=False).values(), strict=True))
    parts = [densities.get(term, term) for term in (classes, *terms)]
    values = {rv: model.rvs_to_values[rv] if rv in model.observed_RVs else rv for rv in inputs}
    parts = substitute(parts, values | {inputs[rv]: value for rv, value in values.items()})

    space = Natural(model)
    (rows,), chances = space.shapes[classes], classes.owner.inputs[-1]
    binary = isinstance(classes.owner.op, pm.Bernoulli)
    count = 2 if binary else int(evaluate([chances.shape[-1]])[0])
    blanks = {rv: pt.ones(shape, dtype=rv.dtype) for rv, shape in space.shapes.items()}
    shapes = evaluate([part.shape for part in substitute(parts, blanks)])
    coupled = ValueError(
        f"each value that the model observes must depend on one entry of {classes.name!r}; here "
        f"some depend on several. {_BY_HAND}"
    )
    fixed, rng = {rv: rv for rv in model.free_RVs}, generator(0, "classes")
    each = [pt.constant(np.full(rows, q, dtype=classes.dtype)) for q in range(count)]
    # At a point where no two classes are alike, each value must follow one class alone.
    point, mixed = generic_point(model, space, rng), rng.integers(count, size=(_PROBES, rows))

    def gathered(line: Symbol, in_order: bool) -> Symbol | None:
        table = pt.stack([substitute([line], fixed | {classes: z})[0] for z in each], axis=1)
        function = Function([space.vector], space.express([line, table]))

        def at(z: Any) -> list[Any]:
            return function(space.join(point | {classes.name: z})[0])

        owners = np.arange(rows) if in_order else _owners(at, rows, leaves(line, model.free_RVs))
        for z in mixed:
            drawn, values = at(z)
            own = values[np.arange(len(owners)), z[owners]]
            if not np.allclose(
                drawn, own, 1e3 * space.rounding, 1e3 * space.rounding, equal_nan=True
            ):
                return None
        return table if in_order else by_owner(table, owners, rows)

    sums = [part.sum(axis=tuple(range(1, part.ndim))) for part in parts]
    by_row = all(len(shape) and shape[0] == rows for shape in shapes)
    if by_row and (joint := gathered(pt.add(*sums), True)) is not None:
        return joint, False
    tables = [gathered(sums[0], True), *(gathered(part.ravel(), False) for part in parts[1:])]
    if any(table is None for table in tables):
        raise coupled
    return pt.add(*tables), True


def _owners(at: Callable[[Ints], list[Any]], rows: int, given: dict[Symbol, Any]) -> Ints:
    """Which class each value follows, spelt out by giving the classes one bit of their place."""
    owners: Any = 0
    for bit in range(rows.bit_length()):
        drawn, table = at(np.arange(rows) >> bit & 1)
        with np.errstate(invalid="ignore"):
            second = (drawn != table[:, 0]) & ~(abs(drawn - table[:, 0]) < abs(drawn - table[:, 1]))
        owners = owners + (second.astype(np.int64) << bit)
    # A value that is alike in every class, as at a common baseline, goes by the model's own index.
    told = table[:, 0] != table[:, 1]
    for index in given.values():
        if index.dtype.kind in "iu" and index.ndim == 1 and not len(told) % max(len(index), 1):
            each = np.repeat(index, len(told) // max(len(index), 1))
            if each.size and np.array_equal(each[told], owners[told]):
                return np.asarray(each % rows, dtype=np.int64)
    return np.asarray(np.minimum(owners, rows - 1))


def generic_point(model: pm.Model, space: Natural, rng: np.random.Generator) -> dict[str, Any]:
    """The model's starting values, each moved at random on its unconstrained scale."""
    start = pm.initial_point.make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        jitter_rvs=set(model.free_RVs) - set(space.discrete),
    )
    values = pm.draw(start, random_seed=rng, mode="FAST_COMPILE")
    return {rv.name: np.asarray(value) for rv, value in zip(model.free_RVs, values, strict=True)}


def _copied(model: pm.Model, successor: Callable[[Symbol], Symbol | None]) -> pm.Model:
    """With each variable replaced, or dropped. PyMC's own copy refuses a model with `initval`."""
    other = pm.Model(model=None)
    for dim, labels in model.coords.items():
        other.add_coord(dim, labels, length=model.dim_lengths[dim] if labels is None else None)
    for kind in "data_vars", "free_RVs", "observed_RVs", "deterministics", "potentials":
        for old in getattr(model, kind):
            if (new := successor(old)) is None:
                continue
            new.name = old.name
            getattr(other, kind).append(new)
            other.add_named_variable(new, model.named_vars_to_dims.get(old.name))
            if kind.endswith("RVs"):
                other.rvs_to_values[new] = model.rvs_to_values[old]
                other.values_to_rvs[model.rvs_to_values[old]] = new
                other.rvs_to_transforms[new] = model.rvs_to_transforms[old]
            if kind == "free_RVs":
                other.rvs_to_initial_values[new] = model.rvs_to_initial_values[old]
    return other
