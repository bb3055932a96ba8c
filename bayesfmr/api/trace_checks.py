"""Checks that a user's model, trace and table belong together."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph.traversal import ancestors

from bayesfmr.core.arrays import Bools, Floats
from bayesfmr.core.errors import DataError, Diagnostic
from bayesfmr.core.pymc_compat import optional_group
from bayesfmr.data.dataset import Dataset, as_frame
from bayesfmr.data.long import LongDataset, group_ids
from bayesfmr.engines.adapter.latent import is_mixture
from bayesfmr.engines.adapter.likelihood import Likelihood
from bayesfmr.engines.adapter.rows import carry_over, varied_lines
from bayesfmr.engines.adapter.tied import model_owners, record_lines

_SAME_VALUES = 1e-5  # in standard deviations: above float32 rounding, and below chance agreement


def check_same_data(model: pm.Model, trace: Any, log_joint: str | None) -> None:
    """Refuse a model whose likelihood `pm.set_data` has changed since the trace was drawn."""
    roots = [*model.observed_RVs, *model.potentials]
    roots += [v for v in model.deterministics if v.name == (log_joint or "log_joint")]
    roots += [model.rvs_to_values[rv] for rv in model.observed_RVs]
    used = {variable.name for variable in ancestors(roots, blockers=model.free_RVs)}
    groups = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    for group, present in groups.items():
        for name, sampled in optional_group(trace, group).items():
            if name not in used or name not in present:
                continue
            old, new = sampled.to_numpy().ravel(), np.ravel(present[str(name)])
            if old.size != new.size or not np.allclose(old, new, 1e-6, 0, equal_nan=True):
                raise DataError(
                    f"the model's {name!r} holds other values than the trace was sampled with: "
                    "restore them, and pass new rows to the result's `predict`"
                )


def check_row_order(likelihood: Likelihood, table: Dataset) -> tuple[Diagnostic, ...]:
    """The table names the model's rows, so the model's arrays must follow from its columns."""
    if len(table.index) != likelihood.rows:
        raise DataError(
            f"data has {len(table.index):,} rows and the model has {likelihood.rows:,}. If several "
            "rows share a class, name their identifier as groups="
        )
    return _check_order(likelihood.x, table.values.T, table.columns)


def check_record_order(
    likelihood: Likelihood, table: LongDataset, data: Any
) -> tuple[Diagnostic, ...]:
    """Groups of equal size fit the model's index in any order, so their values must agree too."""
    owners = table.index.get_indexer(group_ids(as_frame(data), table.index.name))
    if not any(np.array_equal(owners, own) for own in model_owners(likelihood, len(owners))):
        return ()  # the model's coords have named the groups
    x = record_lines(likelihood, len(owners))
    # An index of the groups says nothing.
    sizes = [{len(np.unique(line)), _distinct_rows(np.array([line, owners]))} for line in x]
    x = x[[own != {len(table.index)} for own in sizes]]
    names = [name for name in table.fields if name != table.index.name]
    return _check_order(x, table.records_in_order(owners).T, names)


def _check_order(x: Floats, columns: Floats, names: Sequence[Hashable]) -> tuple[Diagnostic, ...]:
    x = x[np.isfinite(x).all(axis=1)]
    x = x[(x != np.arange(x.shape[1])).any(axis=1)]  # an index of the rows says nothing
    x = x[varied_lines(x)]
    varied = varied_lines(columns)
    follows = np.isfinite(carry_over(columns, x, np.nan_to_num(columns[:, :1]))[:, 0])
    for column in columns[varied]:
        follows |= _are_functions_of(x, column)
    # Rows that are equal in all that the model reads may be swapped without harm.
    confirmed = follows.all() or _distinct_rows(x[follows]) == _distinct_rows(x)
    for line in x[~follows]:
        if confirmed and (line % 1 == 0).all():  # two columns of codes can agree by chance
            continue
        for j in varied:
            if np.allclose(_sorted_scores(line), _sorted_scores(columns[j]), 0, _SAME_VALUES):
                raise DataError(
                    f"the model holds the values of column {names[j]!r} in another order than "
                    "data, so the labels would go to the wrong rows: pass the table as the model "
                    "got it, after any sorting or shuffling"
                )
    if confirmed and len(x):
        return ()
    message = (
        "The model's values could not be matched with the columns of data, so the labels are on "
        "the right rows only if both have the same order. Add the columns, as the model uses "
        "them, to data."
    )
    return (Diagnostic("data-unmatched", message),)


def _are_functions_of(lines: Floats, column: Floats) -> Bools:
    """Which lines are a monotone function of the column, or a recoding of its few levels."""
    order = np.argsort(column)
    steps, tied = np.diff(lines[:, order], axis=1), np.diff(column[order]) == 0
    monotone = (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
    return (steps[:, tied] == 0).all(axis=1) & (monotone | (tied.mean() > 0.5))


def _distinct_rows(lines: Floats) -> int:
    return np.unique(lines, axis=1).shape[1] if len(lines) else 1


def _sorted_scores(line: Floats) -> Floats:
    return np.sort(line - line.mean()) / line.std()


def check_log_joint(likelihood: Likelihood, draws: Floats) -> tuple[Diagnostic, ...]:
    """Compare the memberships' source with all that the model says of the rows, at some draws."""
    name, discrete = likelihood.source.name, likelihood.space.discrete
    potentials = [term for term in likelihood.row_terms if term in likelihood.model.potentials]
    if likelihood.observed is not None:
        sound = not potentials
    else:
        joint = likelihood.log_joint(draws[-1])
        if (joint >= 0).all() and np.allclose(joint.sum(axis=1), 1):
            raise ValueError(f"{name!r} holds probabilities: log_joint must name their logarithms")
        # Logarithms of memberships are sound, but cannot be compared with a marginal likelihood.
        normalised = np.allclose(np.logaddexp.reduce(joint, axis=1), 0, atol=1e-5)
        if not discrete:
            effects = list(filter(is_mixture, likelihood.model.free_RVs))
            sound = normalised or likelihood.is_whole(draws) or likelihood.sums_to(effects, draws)
        else:
            parents = [ancestors([term], likelihood.model.basic_RVs) for term in potentials]
            marginal = any(map(set(discrete).isdisjoint, parents))
            sound = not marginal and _agrees_with_classes(likelihood, draws)
            sound = sound or (bool(potentials) and likelihood.is_whole(draws))
    if sound:
        return ()
    message = (
        f"The clusters' terms in {name!r} do not give the model's likelihood. Unless the model "
        "observes something more, the memberships are wrong. Check that they are log weight plus "
        "log density, with a row for each observation, and that no Potential counts the rows twice."
    )
    return (Diagnostic("log-joint-mismatch", message),)


def _agrees_with_classes(likelihood: Likelihood, draws: Floats) -> bool:
    """Where the model draws each row's class z, put every row in each class in turn.

    The model's log density must then change as the column sums of the log joint do, in whatever
    order the columns are. With no such variable there is nothing to compare.
    """
    space, clusters = likelihood.space, likelihood.clusters
    found = [rv for rv in space.discrete if np.prod(space.shapes[rv]) == likelihood.rows]
    if len(found) != 1 or not np.isin(space.split(draws)[found[0].name], range(clusters)).all():
        return True
    # A free variable can follow the classes too, as each subject's own slope does.
    terms = [rv for rv in likelihood.model.free_RVs if found[0] in ancestors([rv])]
    terms += likelihood.row_terms
    for draw in draws:
        values = space.split(np.tile(draw, (clusters, 1)))
        values[found[0].name] = np.repeat(np.arange(clusters, dtype=float), likelihood.rows)
        totals = likelihood.pymc_log_density(terms, space.join(values))
        sums = likelihood.log_joint(draw).sum(axis=0, dtype=float)
        if not likelihood.differ_by_constant(np.sort(sums), np.sort(totals.sum(axis=1))):
            return False
    return True
