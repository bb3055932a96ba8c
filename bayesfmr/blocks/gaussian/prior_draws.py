"""Exact draws from the prior of docs/prior.md, on standardised columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from bayesfmr.blocks.gaussian import layout
from bayesfmr.blocks.gaussian.layout import DF_PRIOR, DF_RANGE, Form, Hyperparameters
from bayesfmr.blocks.gaussian.prior import Units
from bayesfmr.core.arrays import Bools, Floats

_LEAST_TRIES, _ROUNDS = 1_000, 500  # of rejection: patience against waiting for ever

Proposals = tuple[Bools, dict[str, Floats]]  # which to keep, and all that were proposed


def draw(
    form: Form, hyper: Hyperparameters, scaling: Units, pooling: float, count: int, rng: Generator
) -> dict[str, Floats]:
    """By name, in the data's units. `pooling` is the value at which tied covariances hold it."""
    values = _rejection(lambda tries: _means(form, hyper, tries, rng), count)
    values["means"] = scaling.centre + scaling.scale * values["means"]
    if hyper.learn_covariances:
        values |= _rejection(lambda tries: _covariances(form, hyper, pooling, tries, rng), count)
        for name in "shared_scale", "covariances":
            values[name] = values[name] * np.outer(scaling.scale, scaling.scale)
    if form.learn_df:
        values |= _rejection(lambda tries: _degrees_of_freedom(tries, rng), count)
    return values


def _rejection(propose: Callable[[int], Proposals], count: int) -> dict[str, Floats]:
    found, total = [], 0
    for _ in range(_ROUNDS):
        kept, values = propose(max(count, _LEAST_TRIES))
        found.append({name: each[kept] for name, each in values.items()})
        if (total := total + int(kept.sum())) >= count:
            return {name: np.concatenate([own[name] for own in found])[:count] for name in values}
    raise ValueError(
        "exact draws from this prior are rejected too often, since its means repel each other or "
        "its variances have a high floor: ask for fewer draws, or use Prior(repulsion=0)"
    )


def _degrees_of_freedom(tries: int, rng: Generator) -> Proposals:
    df = rng.gamma(DF_PRIOR[0], 1 / DF_PRIOR[1], tries)
    return (df > DF_RANGE[0]) & (df < DF_RANGE[1]), {"df": df}


def scattered(
    form: Form, hyper: Hyperparameters, spread: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """Centres for each spread, before any repulsion: whitened, and as they are."""
    leading, d = np.shape(spread), form.columns
    if hyper.stated_means.size:
        stated = hyper.stated_precisions
        precisions = np.where(stated, stated, 1 / np.asarray(spread)[..., None, None])
        means = hyper.stated_means + rng.standard_normal(precisions.shape) / np.sqrt(precisions)
        return means, means
    white = rng.standard_normal((*leading, form.clusters, d)) * np.sqrt(spread)[..., None, None]
    centroid = np.sqrt(layout.CENTROID_VARIANCE) * rng.standard_normal((*leading, 1, d))
    white += centroid - white.mean(axis=-2, keepdims=True)
    return white, white @ np.linalg.cholesky(np.linalg.inv(hyper.metric)).T


def _means(form: Form, hyper: Hyperparameters, tries: int, rng: Generator) -> Proposals:
    """The repulsion is at most 1, so it is the chance of keeping a proposal."""
    spread = hyper.spread_scale / rng.gamma(hyper.spread_shape, size=tries)
    white, means = scattered(form, hyper, spread, rng)
    one, other = np.triu_indices(form.clusters, 1)
    apart = ((white[:, one] - white[:, other]) ** 2).sum(axis=2)
    chance = (apart / (apart + layout.REPULSION_RANGE)).prod(axis=1) ** hyper.repulsion
    return rng.random(tries) < chance, {"spread": spread, "means": means}


def wishart(form: Form, hyper: Hyperparameters, dof: Any, rate: Floats, rng: Generator) -> Floats:
    """One draw for each rate in the stack."""
    d, dof = form.columns, np.broadcast_to(dof, rate.shape[:-2])[..., None]
    if not form.dense:
        rates = rate.diagonal(axis1=-2, axis2=-1)[..., : d // hyper.copies]
        return np.eye(d) * rng.gamma(dof / 2, 2 / rates)[..., None]
    root = np.tril(rng.standard_normal(rate.shape), -1)
    root += np.eye(d) * np.sqrt(rng.chisquare(dof - np.arange(d)))[..., None]
    root = np.linalg.inv(np.linalg.cholesky(rate)).swapaxes(-1, -2) @ root
    return np.asarray(root @ root.swapaxes(-1, -2))


def _covariances(
    form: Form, hyper: Hyperparameters, held: float, tries: int, rng: Generator
) -> Proposals:
    """Those below the variance floor are rejected."""
    q, d = form.clusters, form.columns
    pooling, volumes = np.full(tries, held), np.ones((tries, q))
    simple = rng.random(tries) < hyper.simple
    if not hyper.tied:
        median = np.where(simple, hyper.simple_pooling, hyper.pooling)
        sd = np.where(simple, hyper.simple_sd, hyper.pooling_sd)
        pooling = 1 + rng.lognormal(np.log(median - 1), sd)
        volumes = rng.gamma(hyper.volume_shape, 1 / hyper.volume_shape, (tries, q))
    rate = np.broadcast_to(hyper.scale_rate * hyper.metric, (tries, d, d))
    scale = wishart(form, hyper, hyper.scale_dof, rate, rng)
    size = simple.sum(), d // hyper.simple_copies
    diagonal = rng.gamma(hyper.scale_dof / 2, 2 / hyper.scale_rate, size) * hyper.simple_shape
    scale[simple] = np.eye(d) * diagonal[:, None]
    times = (2 * pooling[:, None] * volumes[:, : 1 if hyper.tied else q])[..., None, None]
    dof = 2 * pooling[:, None] + (d - 1) * form.dense
    precisions = wishart(form, hyper, dof, times * scale[:, None], rng)
    if hyper.simple:  # theta holds V as the general structure has it, given the precisions
        rate = (rate + (times * precisions).sum(axis=1))[simple]
        scale[simple] = wishart(form, hyper, hyper.scale_dof + q * dof[simple, 0], rate, rng)
    roots = np.linalg.inv(np.linalg.cholesky(precisions))  # a plain inverse may not stay definite
    own = roots.swapaxes(-1, -2) @ roots
    minors = np.stack([np.linalg.slogdet(own[..., :j, :j])[1] for j in range(d + 1)], axis=-1)
    kept = np.asarray((np.diff(minors) > -2 * np.log(hyper.ceiling)).all(axis=(1, 2)))
    own = np.broadcast_to(own, (tries, q, d, d))
    return kept, {"pooling": pooling, "volumes": volumes, "shared_scale": scale, "covariances": own}
