"""Between the kernels' thetas and named parameters in the data's units."""

from typing import Any

import numpy as np

from bayesfmr.blocks.block import Parameters
from bayesfmr.blocks.gaussian import layout
from bayesfmr.blocks.gaussian.layout import MEAN, VOLUME, Form, Hyperparameters, Structure
from bayesfmr.blocks.gaussian.prior import Units
from bayesfmr.core.arrays import Floats

SHARED = {
    "df": layout.DF,
    "pooling": layout.POOLING,
    "spread": layout.SPREAD,
}


def factors(form: Form, thetas: Floats) -> Floats:
    """... x (Q + 1) x d x d: each cluster's W, then that of the shared scale."""
    stored = thetas[..., MEAN + form.columns :]
    if form.dense:
        return stored.reshape(*stored.shape[:-1], form.columns, form.columns)
    return stored[..., None] * np.eye(form.columns)


def factor_diagonals(form: Form, thetas: Floats) -> Floats:
    """... x Q x d: one over each column's standard deviation given the earlier columns."""
    return thetas[..., :-1, MEAN + form.columns :: form.columns + 1 if form.dense else 1]


def stored_factor(form: Form, inverse: Floats) -> Floats:
    """The stored form of the W with inv(W'W) = `inverse`."""
    if not form.dense:
        return np.asarray(np.diagonal(inverse, axis1=-2, axis2=-1) ** -0.5)
    return np.tril(np.linalg.inv(np.linalg.cholesky(inverse))).reshape(*inverse.shape[:-2], -1)


def means(form: Form, scaling: Units, thetas: Floats) -> Parameters:
    values = thetas[:, :-1, MEAN : MEAN + form.columns] * scaling.scale + scaling.centre
    return {"means": (("cluster", "column"), values)}


def parameters(form: Form, hyper: Hyperparameters, scaling: Units, thetas: Floats) -> Parameters:
    every = factors(form, thetas) / scaling.scale
    roots = np.linalg.inv(every[:, :-1])
    named = means(form, scaling, thetas)
    named["covariances"] = ("cluster", "column", "other_column"), roots @ roots.swapaxes(-1, -2)
    used = {"df": form.student, "spread": True}
    if hyper.learn_covariances:
        scale = factors(form, thetas)[:, -1] * scaling.scale
        named["shared_scale"] = ("column", "other_column"), scale.swapaxes(-1, -2) @ scale
        if not hyper.tied:
            named["volumes"], used["pooling"] = (("cluster",), thetas[:, :-1, VOLUME]), True
    return named | {name: ((), thetas[:, -1, SHARED[name]]) for name in used if used[name]}


def pack(form: Form, scaling: Units, values: dict[str, Floats], thetas: Floats) -> None:
    """Whatever `values` lacks is left as it is."""
    square, factor = np.outer(scaling.scale, scaling.scale), MEAN + form.columns
    if "means" in values:
        thetas[:, :-1, MEAN:factor] = (values["means"] - scaling.centre) / scaling.scale
    if "covariances" in values:
        thetas[:, :-1, factor:] = stored_factor(form, values["covariances"] / square)
    if "shared_scale" in values:
        # Its factor is found with no inverse, since a draw from the prior may be all but singular.
        root = np.linalg.cholesky((values["shared_scale"] / square)[:, ::-1, ::-1])
        own = root[:, ::-1, ::-1].swapaxes(1, 2)
        thetas[:, -1, factor:] = own.reshape(len(own), -1) if form.dense else own.diagonal(0, 1, 2)
    if "volumes" in values:
        thetas[:, :-1, VOLUME] = values["volumes"]
    for name in SHARED.keys() & values.keys():
        thetas[:, -1, SHARED[name]] = values[name]


def known_covariances(given: Any, structure: Structure, clusters: int, columns: int) -> Floats:
    """Q x d x d, from any of the forms that users may give."""
    given, identity = np.asarray(given, dtype=float), np.eye(columns)
    own = () if structure.tied else (clusters,)
    if given.ndim == 0 or (structure.spherical and given.shape == own):
        given = given[..., None, None] * identity
    elif not structure.dense and given.shape == (*own, columns) and given.all():
        given = given[..., None] * identity
    if given.shape not in ((columns, columns), (clusters, columns, columns)):
        raise ValueError(
            f"covariances must have shape {(clusters, columns, columns)} or {(columns, columns)} "
            f"for the {columns} column(s) in use; got {given.shape}"
        )
    symmetric = np.isfinite(given).all() and np.allclose(given, given.swapaxes(-1, -2), atol=0)
    if not symmetric or np.linalg.eigvalsh(given).min() <= 0:
        raise ValueError("covariances must be symmetric and positive definite")
    if not structure.dense and (given * (1 - identity)).any():
        raise ValueError('the known covariances are not diagonal: use covariance="full"')
    return np.broadcast_to(given, (clusters, columns, columns))
