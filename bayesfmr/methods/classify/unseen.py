"""Rows that belong to no class that was checked.

A mixture of the checked classes gets one more component, which starts on the rows that they
explain worst and which any row may join. If some components then hold a distinct group of rows
with hardly any checked ones among them, they mark a class that nobody checked.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints, spread_out
from bayesfmr.data.transforms import Viewed
from bayesfmr.engines.layout import with_rows
from bayesfmr.engines.mixture import MixtureEngine
from bayesfmr.methods.classify.members import (
    FOLDS,
    Components,
    TrainingSet,
    balanced_weight,
    components,
    stepped,
)
from bayesfmr.methods.classify.views import SAMPLE_ROWS, ViewedTable, expecting

_BACKGROUND_ROWS = 200  # make the broad component against which rows are first compared
_SEED_SHARES = (0.02, 0.1)  # of the rows that start the component: for a small class, a large one
_LEAST_GROUP = 4  # rows
_GROWING_STEPS = 2  # in which the classes keep close to their labels, so that the component grows
_FIRST_WEIGHT = 0.5  # of the unchecked rows together in those steps, against the checked ones
_STEPS = 8  # of EM: enough to fill a class, and to let go of a mere tail
_ROUNDS = 3  # groups that are looked for, one after another

# These trade missing an unchecked class against warning of one that is not there.
_DISTINCT = 0.85  # the group's mean membership of its component
_UNLIKELY = 1e-3  # the chance that so few of its rows were checked
_STRAYS = 0.1  # checked rows that it may hold, as a share of those that chance would put there
_GROUP_BEYOND, _ROW_BEYOND = 2.5, 10.0  # how much less likely than any checked row is "far"
_SUSPECT = 0.15  # a row with this membership of the group is not labelled


class Novelties(NamedTuple):
    group: Bools  # of a class that nobody checked
    lone: Bools  # far from every class, in every view

    @property
    def either(self) -> Bools:
        return self.group | self.lone


def novelties(
    views: list[ViewedTable], training: TrainingSet, new: Viewed | None = None
) -> Novelties:
    """Among the views' own rows, or among `new` ones."""
    xs, own = {view: view.x for view in views[-2:]}, slice(None)
    if new is not None:
        own = slice(len(views[0].table.index), None)
        xs = {view: np.hstack([x, view.encode(new[view.view])]) for view, x in xs.items()}
        added = own.start + spread_out(len(new[()]), SAMPLE_ROWS)
        training = replace(training, unchecked=np.r_[training.unchecked, added])
    # One component keeps a class on its labels; several leave its own parts no room to mislead.
    searches = [*((view, False) for view in xs), (views[-1], True)]
    group = np.zeros(xs[views[-1]].shape[1], dtype=bool)
    lone = ~group
    for view, several in searches:
        parts, x = components(view, training, several), xs[view]
        engine = view.engine(view.model("full" if view.dense else "diag", len(parts.classes) + 1))
        for _ in range(_ROUNDS):
            rest = replace(training, unchecked=training.unchecked[~group[training.unchecked]])
            found = _search(expecting(engine, x), x, parts, rest)
            group |= found.group
            if not found.group.any():
                break
        lone &= found.lone
    return Novelties(group[own], (lone & ~group)[own])


def _search(
    engine: MixtureEngine, x: Floats, parts: Components, training: TrainingSet
) -> Novelties:
    rows, count = np.r_[training.checked, training.unchecked], len(training.checked)
    group, lone = np.zeros(x.shape[1], dtype=bool), np.ones(x.shape[1], dtype=bool)
    for theta in _fits(engine, np.ascontiguousarray(x[:, rows]), parts, training):
        memberships = engine.score(x[None], theta[None]).memberships[0]
        best = memberships[:, rows].argmax(axis=0)
        sizes = np.bincount(best, minlength=engine.clusters)
        checked = np.bincount(best[:count], minlength=engine.clusters)
        deserted = checked <= _STRAYS * sizes * count / len(rows)
        tails = engine.tail_probabilities(x, theta)
        tails = np.ones(x.shape[1]) if tails is None else tails[~deserted].max(axis=0)
        farthest = tails[training.checked].min()
        lone &= tails < farthest / _ROW_BEYOND
        shares, inside = memberships[deserted].sum(axis=0), rows[deserted[best]]
        if group.any() or len(inside) < _LEAST_GROUP or shares[inside].mean() < _DISTINCT:
            continue
        strays = int(checked[deserted].sum())
        remote = not strays and np.median(tails[inside]) < farthest / _GROUP_BEYOND
        if remote or _chance_of(strays, len(inside), count, len(rows)) < _UNLIKELY:
            group = shares > _SUSPECT
    return Novelties(group, lone)


def _fits(engine: MixtureEngine, x: Floats, parts: Components, training: TrainingSet) -> Floats:
    """A theta for each size of seed, likeliest first. The checked rows come first in `x`."""
    rows, count, extra = x.shape[1], len(training.checked), len(parts.classes)
    odds, nearest = _against_background(engine, x, parts, training)
    starts = np.tile(nearest.astype(np.int16), (len(_SEED_SHARES), 1))
    for start, share in zip(starts, _SEED_SHARES, strict=True):
        start[np.argsort(-odds, kind="stable")[: max(_LEAST_GROUP, int(share * rows))]] = extra
    light = np.where(np.arange(rows) < count, 1.0, balanced_weight(training) * _FIRST_WEIGHT)
    for _ in range(_GROWING_STEPS):
        xs = np.array([with_rows(x, np.where(s == extra, 1.0, light), None) for s in starts])
        thetas = engine.start(xs, np.arange(len(starts)), starts, True)
        sizes = np.array([np.bincount(s, minlength=extra + 1) + 1 for s in starts])
        # The shares of the components count every row in full, whatever its weight in the fit.
        thetas[:, : extra + 1] = sizes / (rows + extra + 1)
        best = engine.log_joint(x[None], thetas).argmax(axis=1)
        starts[:, count:] = best[:, count:]
    allowed = np.ones((rows, extra + 1), dtype=bool)
    allowed[:count, :extra] = training.classes[:, None] == parts.classes
    xs = with_rows(x, None, allowed)[None]
    thetas = stepped(engine, xs, thetas, _STEPS)
    return np.asarray(thetas[np.argsort(-engine.score(xs, thetas).log_likelihoods)])


def _against_background(
    engine: MixtureEngine, x: Floats, parts: Components, training: TrainingSet
) -> tuple[Floats, Ints]:
    """Each row's log odds of a component made of all rows, and its best component among the rest.

    Checked rows are held out, or they would always look more usual than the others.
    """
    count, extra = len(training.checked), len(parts.classes)
    broad = spread_out(x.shape[1], _BACKGROUND_ROWS)
    both = x[:, np.r_[:count, broad]]
    xs = np.array(
        [with_rows(both, np.r_[t, np.ones(len(broad))], None) for t in training.seen_rows]
    )
    starts = np.tile(np.r_[parts.starts, np.full(len(broad), extra)], (FOLDS, 1))
    thetas = engine.start(xs, np.arange(FOLDS), starts.astype(np.int16), True)
    folds = np.r_[training.folds, np.arange(len(training.unchecked)) % FOLDS]
    logs = engine.log_joint(x[None], thetas)[folds, :, np.arange(len(folds))]
    nearest = np.r_[parts.starts, logs[count:, :extra].argmax(axis=1)]
    return logs[:, extra] - logs[:, :extra].max(axis=1), nearest


def _chance_of(checked: int, size: int, all_checked: int, rows: int) -> float:
    """That a random choice of rows puts at most so many checked ones in a group of this size."""
    from scipy.stats import hypergeom

    return float(hypergeom.cdf(checked, rows, size, all_checked))
