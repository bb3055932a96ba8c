"""The Gaussian and Student-t blocks with their named parameters as the free variables.

So PyMC can take a result's own draws. The densities are those of `pymc_model`, moved to the data's
units. That of a matrix is over its free entries: the lower triangle, the diagonal or one variance.
"""

from dataclasses import dataclass

import numpy as np

from bayesfmr.blocks.block import PyMCForm
from bayesfmr.blocks.gaussian import layout, naming, prior_draws
from bayesfmr.blocks.gaussian import pymc_model as free
from bayesfmr.blocks.gaussian.layout import Form, Hyperparameters
from bayesfmr.blocks.gaussian.prior import Units
from bayesfmr.blocks.gaussian.pymc_model import Tensor, pm, pt
from bayesfmr.blocks.pymc_variables import Bijection, variable
from bayesfmr.core.arrays import Floats

_MATRIX = ("column", "other_column")


def declare(
    form: Form, hyper: Hyperparameters, scaling: Units, template: Floats, prefix: str = ""
) -> PyMCForm:
    """The `prefix` goes before the names of the means and the covariances."""
    named = naming.parameters(form, hyper, scaling, template[None])
    start = {name: values[0] for name, (_, values) in named.items()}
    df, means = free.degrees_of_freedom(form, template), _means(form, hyper, scaling, prefix)
    centres = (means - scaling.centre) / scaling.scale
    free.repel(form, hyper, centres)
    if hyper.learn_covariances:
        pooling = template[-1, layout.POOLING]
        covariances, factors, logs = _covariances(form, hyper, scaling, start, pooling, prefix)
    else:
        covariances = pt.as_tensor(start["covariances"])
        pm.Deterministic("covariances", covariances, dims=("cluster", *_MATRIX))
        factors, logs = map(pt.as_tensor, free.known_factors(form, template))
    laws = [
        pm.MvNormal.dist(means[q], cov=covariances[q])
        if df is None
        else pm.MvStudentT.dist(df, mu=means[q], scale=covariances[q])
        for q in range(form.clusters)
    ]
    return PyMCForm(
        lambda rows: free.log_densities(form, scaling, rows, centres, factors, logs, df), laws
    )


def _means(form: Form, hyper: Hyperparameters, scaling: Units, prefix: str) -> Tensor:
    centre, scale = scaling.centre, scaling.scale
    units = form.clusters * np.log(scale).sum()
    apart = np.linspace(-1, 1, form.clusters)[:, None]  # equal means have no density
    return variable(
        f"{prefix}means",
        [pm.InverseGamma("spread", hyper.spread_shape, hyper.spread_scale)],
        lambda at, spread: free.log_scatter(form, hyper, (at - centre) / scale, spread) - units,
        lambda rng, spread: centre + scale * prior_draws.scattered(form, hyper, spread, rng)[1],
        centre + scale * (hyper.stated_means if hyper.stated_means.size else apart),
        ("cluster", "column"),
        Bijection(
            lambda means: (means - centre) / scale,
            lambda centres: centre + scale * centres,
            lambda centres: pt.as_tensor(units),
        ),
    )


def _covariances(
    form: Form,
    hyper: Hyperparameters,
    scaling: Units,
    start: dict[str, Floats],
    pooling: Tensor,
    prefix: str,
) -> tuple[Tensor, Tensor, Tensor]:
    """The variable, its factors, and the logs of their diagonals."""
    volumes, square = np.ones(1), np.outer(scaling.scale, scaling.scale)
    shared, own = (_Matrices(form, hyper, square, inverted) for inverted in (False, True))
    if not hyper.tied:
        excess = np.log(hyper.pooling - 1), hyper.pooling_sd
        pooling = variable(
            "pooling",
            [],
            lambda value: pm.logp(pm.LogNormal.dist(*excess), value - 1),
            lambda rng: 1 + rng.lognormal(*excess),
            np.array(hyper.pooling),
            (),
            Bijection(lambda value: pt.log(value - 1), lambda u: 1 + pt.exp(u), lambda u: u),
        )
        volumes = free.volumes_variable(form, hyper)

    def log_scale_prior(value: Tensor) -> Tensor:
        factors, logs = shared.factors(value)
        return free.log_scale_prior(form, hyper, factors, logs) - shared.log_jacobian(logs)

    def log_prior(value: Tensor, scale: Tensor, *given: Tensor) -> Tensor:
        (factors, logs), log_det = own.factors(value), 2 * shared.factors(scale)[1].sum()
        density = free.log_precision_prior(
            form, hyper, factors, logs, scale / square, log_det, *given
        )
        return density - own.log_jacobian(logs)

    def draw(rng: np.random.Generator, scale: Floats, pooling: Floats, volumes: Floats) -> Floats:
        rate = (2 * pooling * volumes)[:, None, None] * scale / square
        drawn = prior_draws.wishart(form, hyper, free.precision_dof(form, pooling), rate, rng)
        return np.ones((form.clusters, 1, 1)) * np.linalg.inv(drawn) * square

    rate = hyper.scale_rate * hyper.metric
    scale = variable(
        "shared_scale",
        [],
        log_scale_prior,
        lambda rng: prior_draws.wishart(form, hyper, hyper.scale_dof, rate, rng) * square,
        start["shared_scale"],
        _MATRIX,
        shared.transform(),
    )
    covariances = variable(
        f"{prefix}covariances",
        [scale, pooling, volumes],
        log_prior,
        draw,
        start["covariances"],
        ("cluster", *_MATRIX),
        own.transform(),
    )
    factors, logs = own.factors(covariances)
    free.mix_structures(form, hyper, factors, pooling, volumes)
    return covariances, factors, logs


@dataclass(frozen=True)
class _Matrices:
    """The shared scale W'W or, if `inverted`, the covariances inv(W'W), in the data's units."""

    form: Form
    hyper: Hyperparameters
    square: Floats
    inverted: bool

    @property
    def count(self) -> int:
        return free.free_covariances(self.form, self.hyper) if self.inverted else 1

    @property
    def size(self) -> int:
        return self.form.columns // self.hyper.copies

    def factors(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """The stack of W, and the logs of their diagonals."""
        identity, value = np.eye(self.form.columns), value / self.square
        if self.form.dense:
            inverses = value[: self.count] if self.inverted else pt.linalg.inv(value[None])
            factors = free.invert(self.form, pt.linalg.cholesky(inverses))
            return factors, pt.log((factors * identity).sum(axis=2))
        stack, power = (value[: self.count], -0.5) if self.inverted else (value[None], 0.5)
        logs = power * pt.log((stack * identity).sum(axis=2))
        return identity * pt.exp(logs)[:, None], logs

    def log_jacobian(self, logs: Tensor) -> Tensor:
        """From log w and T to the free entries."""
        d, dense = self.form.columns, self.form.dense
        power = (d + 1 if dense else 2) * (-1 if self.inverted else 1)
        entries = self.square[np.tril_indices(d)] if dense else self.square.diagonal()[: self.size]
        constant = self.count * (self.size * np.log(2) + np.log(entries).sum())
        return power * logs[:, : self.size].sum() + constant

    def transform(self) -> Bijection:
        """To log w, or the log of its distance from the ceiling, beside the entries of T."""
        form, size, ceiling = self.form, self.size, np.log(self.hyper.ceiling[: self.size])
        below = np.tril_indices(form.columns * form.dense, -1)

        def forward(value: Tensor) -> Tensor:
            factors, logs = self.factors(value)
            first = pt.log(ceiling - logs[:, :size]) if self.inverted else logs[:, :size]
            if not len(below[0]):
                return first
            return pt.concatenate([first, (factors / pt.exp(logs)[:, None])[:, *below]], axis=1)

        def assembled(u: Tensor) -> tuple[Tensor, Tensor]:
            u = pt.specify_shape(u, (self.count, size + len(below[0])))
            logs = ceiling - pt.exp(u[:, :size]) if self.inverted else u[:, :size]
            return free.assembled(form, self.count, logs, u[:, size:] if len(below[0]) else None)

        def backward(u: Tensor) -> Tensor:
            factors = assembled(u)[0]
            if self.inverted:
                return free.covariances_of(form, factors) * self.square
            return factors[0].T @ factors[0] * self.square

        def log_jacobian(u: Tensor) -> Tensor:
            return self.log_jacobian(assembled(u)[1]) + float(self.inverted) * u[:, :size].sum()

        return Bijection(forward, backward, log_jacobian)
