"""The likelihood of a model in which the records of a group share their class.

Its graph scores every fitted group at once, however the user has written that, and then picks out
the groups that an `x` names. So an `x` is a line of positions, a line that says which table those
refer to, and each group's observed values, which a simulation replaces.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfmr.core.arrays import Floats, Ints, generator
from bayesfmr.core.errors import listing
from bayesfmr.data.dataset import as_frame
from bayesfmr.data.long import LongDataset, group_ids, padded, places_within
from bayesfmr.engines.adapter import latent
from bayesfmr.engines.adapter.graphs import Function, Symbol, evaluate, leaves, substitute
from bayesfmr.engines.adapter.likelihood import Likelihood, RowArray

POSITION, TABLE = 0, 1  # lines of an `x`; the fitted table is 0


class TiedLikelihood(Likelihood):
    """`whole` is the groups x Q log joint of the model's own data. `owners` are of its records."""

    def __init__(self, model: pm.Model, log_joint: str | None, owners: Ints) -> None:
        own = Likelihood(latent.summed_out(model, log_joint), log_joint)
        groups, drawn = int(owners.max()) + 1, own.observed
        vars(self).update(vars(own))
        if own.observed is not None:
            self.whole = own.mixture_joint(model.rvs_to_values[drawn])[0]
        else:
            (self.whole,) = own.with_data([own.source])
        if own.observed is not None and own.rows == len(owners) != groups:
            drawn = self._tie(owners)
        elif own.rows != groups:
            raise ValueError(
                f"{own.source.name!r} has {own.rows:,} rows, and the data have {groups:,} groups "
                f"in {len(owners):,} rows: observe a pm.Mixture with a row for each of either, or "
                'draw a class for each group, or give "log_joint" a row for each group'
            )
        elif own.model is not model:
            drawn = self._drawn_by_class(model)
        self.rows, self.lengths = groups, {groups, len(owners)}
        picked = pt.tensor(dtype="int64", shape=(groups,))
        self.arrays = [RowArray(picked, 0, (), slice(POSITION, POSITION + 1))]
        self.x, self.response = np.array([np.arange(groups), np.zeros(groups)]), slice(0, 0)
        self.joint, self._replica = self.whole[picked], None
        if drawn is not None:
            observed = model.observed_RVs[0] if own.observed is None else own.observed
            self._observe(model.rvs_to_values[observed], drawn, owners, picked)

    def _tie(self, owners: Ints) -> Symbol:
        """Give the records of a mixture one class for each group. Return a draw of them."""
        mixture, groups = self.source, int(owners.max()) + 1
        each = pt.broadcast_to(self.weights, (len(owners), self.clusters))
        point = self.space.join(latent.generic_point(self.model, self.space, generator(0, "tied")))
        (values,) = Function([self.space.vector], self.space.express([each]))(point[0])
        first = np.unique(owners, return_index=True)[1]
        if not np.allclose(values, values[first][owners]):
            raise ValueError(
                f"the weights of {mixture.name!r} differ within a group, which has one class: let "
                "them depend only on columns that are the same in all of its rows"
            )
        self.whole = latent.by_owner(self.whole - pt.log(each), owners, groups) + pt.log(
            each[first]
        )
        self.model = latent.with_log_joint(self.model, [mixture], self.whole, "log_joint")
        self.source, self.observed = self.model["log_joint"], None
        _, _, *laws = mixture.owner.inputs
        stacked = laws[0] if len(laws) == 1 else pt.stack(laws, axis=1)
        return stacked[np.arange(len(owners)), pm.Categorical.dist(each[first])[owners]]

    def _drawn_by_class(self, model: pm.Model) -> Symbol | None:
        """A draw of what the model observes, if that is one variable and no more."""
        classes = next(rv for rv in model.free_RVs if rv not in self.model.free_RVs)
        chances, binary = classes.owner.inputs[-1], isinstance(classes.owner.op, pm.Bernoulli)
        self.weights = pt.stack([1 - chances, chances], axis=-1) if binary else chances
        whole = len(model.observed_RVs) == 1 and len(self.model.potentials) > len(model.potentials)
        return model.observed_RVs[0] if whole else None

    def _observe(self, observed: Symbol, drawn: Symbol, owners: Ints, picked: Symbol) -> None:
        """Make the observed values an input, with those of a group side by side."""
        values, groups = evaluate([observed])[0], self.rows
        if len(values) not in (len(owners), groups):
            return
        owners = owners if len(values) == len(owners) else np.arange(groups)
        places, table = places_within(owners), padded(values.astype(float), owners, 0.0)
        given = pt.tensor(dtype="float64", shape=table.shape)
        records = pt.set_subtensor(pt.as_tensor(table)[picked], given)[owners, places]
        records = pt.specify_shape(records, values.shape).astype(observed.dtype)
        self.joint = substitute([self.whole], {observed: records})[0][picked]
        self.response = slice(len(self.x), len(self.x) + table[0].size)
        self.arrays.append(RowArray(given, 0, table.shape[1:], self.response))
        self.x = np.vstack([self.x, table.reshape(groups, -1).T])
        drawn = drawn.owner.clone().outputs[drawn.index]
        self._replica = pt.set_subtensor(pt.zeros(table.shape)[owners, places], drawn)

    def replica(self) -> Symbol | None:
        return self._replica

    def leaves(self) -> dict[Symbol, Any]:
        return leaves(self.whole, self.model.free_RVs)

    def scorer(self, changes: dict[Symbol, Any]) -> Function:
        """From the free variables to `whole`, with other values in some of its leaves."""
        constants = {leaf: pt.constant(own.astype(leaf.dtype)) for leaf, own in changes.items()}
        (joint,) = substitute([self.whole], {rv: rv for rv in self.model.free_RVs} | constants)
        return Function([self.space.vector], self.space.express([joint]), "numpy")


def record_lines(likelihood: Likelihood, records: int) -> Floats:
    """Lines x records: the model's arrays that have an entry for each of so many records."""
    model = likelihood.model
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    graphs = [*likelihood.with_data([likelihood.source]), *model.observed_RVs, *observed]
    arrays = (values for graph in graphs for values in leaves(graph, model.free_RVs).values())
    lines = [own.reshape(records, -1).T for own in arrays if own.shape[:1] == (records,)]
    return np.vstack([np.empty((0, records)), *lines])


def model_owners(likelihood: Likelihood, records: int) -> list[Ints]:
    """The arrays in a model that could say which of its rows each of so many records belongs to."""
    found = {
        tuple(line.tolist())
        for line in record_lines(likelihood, records)
        if np.array_equal(np.unique(line), range(likelihood.rows))
    }
    return [np.array(owners, dtype=np.int64) for owners in sorted(found)]


def long_table(likelihood: Likelihood, data: Any, groups: Hashable | None) -> LongDataset | None:
    """The groups of a sampled model's table, in the model's order. None if the table has none."""
    if data is None:
        if groups is not None:
            raise ValueError("groups names a column of data: pass the long table as data=")
        return None
    frame = as_frame(data)
    if groups is None:
        sized = [name for name in frame if frame[name].nunique() == likelihood.rows < len(frame)]
        if not sized:
            return None
        if len(sized) > 1:
            raise ValueError(f"say with groups= which of {listing(sized)} the classes belong to")
        groups = sized[0]
    return LongDataset.read(frame, groups, order=_in_order(likelihood, group_ids(frame, groups)))


def _in_order(likelihood: Likelihood, ids: Any) -> list[Any]:
    """The identifier of each of a sampled model's rows, given that of each record."""
    codes, names = ids.factorize()
    if len(names) != likelihood.rows:
        raise ValueError(
            f"{ids.name!r} has {len(names):,} groups, and the model gives a class to "
            f"{likelihood.rows:,}: it must draw one for each group, as z[subject] does"
        )
    candidates = model_owners(likelihood, len(ids))
    orders = [codes[np.unique(owners, return_index=True)[1]] for owners in candidates]
    fitting = [
        one for one, own in zip(orders, candidates, strict=True) if (one[own] == codes).all()
    ]
    if len(fitting) == 1:
        return list(names[fitting[0]])
    dim = (likelihood.model.named_vars_to_dims.get(likelihood.source.name) or (None,))[0]
    if set(labels := likelihood.model.coords.get(dim) or ()) == set(names):
        return list(labels)
    raise ValueError(
        f"the model's rows cannot be matched to {listing([ids.name])}: pass the table in the order "
        "that the model got it, or name the groups in the coords of the classes"
    )


def group_features(records: Floats, responses: Floats, owners: Ints) -> Floats:
    """Lines x groups, for the starts: the responses' levels, spreads and slopes on each column."""
    sums = np.zeros((owners.max() + 1, records.shape[1]))
    np.add.at(sums, owners, records)
    sizes = np.bincount(owners)[:, None]
    within = records - (sums / sizes)[owners]
    products = (responses[:, :, None] * within[:, None]).reshape(len(owners), -1)
    terms = np.hstack([responses, responses**2, products])
    totals = np.zeros((len(sizes), terms.shape[1]))
    np.add.at(totals, owners, terms)
    return np.asarray((totals / sizes).T)
