"""The definition of the Gaussian and Student-t blocks, in variables that suit a sampler.

The free variables live on standardised columns; `means` and `covariances` are in the data's units.
A Wishart matrix is W'W with W = T diag(w) and T unit lower triangular. Its free variables are log w
and the entries of T: NUTS can sample them on both PyMC versions, and the mode in them does not
depend on the order of the columns. `pymc_named` states the same densities in the named parameters.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln

from bayesfmr.blocks.block import PyMCForm
from bayesfmr.blocks.gaussian import layout, naming
from bayesfmr.blocks.gaussian.layout import DF_PRIOR, DF_RANGE, MEAN, Form, Hyperparameters
from bayesfmr.blocks.gaussian.prior import Units
from bayesfmr.core.arrays import Floats
from bayesfmr.core.pymc_compat import import_pymc

pm = import_pymc()
import pytensor.tensor as pt  # noqa: E402

Interval = pm.distributions.transforms.Interval
Tensor = Any


def declare(form: Form, hyper: Hyperparameters, scaling: Units, template: Floats) -> PyMCForm:
    df = degrees_of_freedom(form, template)
    spread = pm.InverseGamma("spread", hyper.spread_shape, hyper.spread_scale)
    centres = pm.Flat("centres", shape=(form.clusters, form.columns))
    pm.Potential("scatter", log_scatter(form, hyper, centres, spread))
    repel(form, hyper, centres)
    pm.Deterministic("means", scaling.centre + scaling.scale * centres)
    if hyper.learn_covariances:
        factors, logs = _factors(form, hyper, scaling, template[-1, layout.POOLING])
    else:
        factors, logs = map(pt.as_tensor, known_factors(form, template))
    covariances = covariances_of(form, factors) * np.outer(scaling.scale, scaling.scale)
    pm.Deterministic("covariances", covariances)
    return PyMCForm(lambda rows: log_densities(form, scaling, rows, centres, factors, logs, df))


def degrees_of_freedom(form: Form, template: Floats) -> Tensor:
    if form.learn_df:
        return pm.Gamma("df", *DF_PRIOR, default_transform=Interval(*DF_RANGE))
    return template[-1, layout.DF] if form.student else None


def known_factors(form: Form, template: Floats) -> tuple[Floats, Floats]:
    return naming.factors(form, template)[:-1], np.log(naming.factor_diagonals(form, template))


def invert(form: Form, factors: Tensor) -> Tensor:
    """Of a stack of lower triangular matrices."""
    identity = np.eye(form.columns)
    if form.dense:
        return pt.linalg.solve_triangular(factors, pt.as_tensor(identity), lower=True, b_ndim=2)
    return identity / (factors * identity).sum(axis=2, keepdims=True)


def covariances_of(form: Form, factors: Tensor) -> Tensor:
    """Q x d x d, from a factor for each cluster or one for all."""
    roots = invert(form, factors)
    return np.ones((form.clusters, 1, 1)) * (roots @ roots.mT)


def log_densities(
    form: Form,
    scaling: Units,
    rows: Floats,
    centres: Tensor,
    factors: Tensor,
    logs: Tensor,
    df: Tensor,
) -> Tensor:
    """n x Q, in the data's units. `logs` are those of the factors' diagonals."""
    seen, x = ~np.isnan(rows.T), np.nan_to_num((rows - scaling.centre) / scaling.scale).T.copy()
    whole, size, offsets = seen.all(axis=0), seen.sum(axis=0), x - centres[:, :, None]
    if not form.dense:
        white = offsets * pt.exp(logs)[:, :, None]
        distances, log_det = (white**2 * seen).sum(axis=1), logs @ seen.astype(float)
    elif whole.all():
        distances, log_det = ((factors @ offsets) ** 2).sum(axis=1), logs.sum(axis=1)[:, None]
    else:
        distances, log_det = _marginals(form, factors, offsets * seen, seen)
    constant = -np.log(scaling.scale) @ seen - size / 2 * np.log(np.pi)
    if df is None:
        return (constant - size / 2 * np.log(2) + log_det - 0.5 * distances).T
    constant = constant + pt.gammaln((df + size) / 2) - pt.gammaln(df / 2) - size / 2 * pt.log(df)
    return (constant + log_det - (df + size) / 2 * pt.log1p(distances / df)).T


def _marginals(form: Form, factors: Tensor, offsets: Tensor, seen: Any) -> tuple[Tensor, Tensor]:
    """Q x n distances and log det W. A missing cell becomes a unit column at its mean."""
    patterns, which = np.unique(seen.T, axis=0, return_inverse=True)
    both, identity = patterns[:, :, None] & patterns[:, None], np.eye(form.columns)
    padded = pt.where(both, covariances_of(form, factors)[:, None], identity)
    own = invert(form, pt.linalg.cholesky(padded))
    white = (own[:, which.ravel()] * offsets.mT[:, :, None]).sum(axis=3)
    log_det = pt.log((own * identity).sum(axis=3)).sum(axis=2)
    return (white**2).sum(axis=2), log_det[:, which.ravel()]


def log_scatter(form: Form, hyper: Hyperparameters, centres: Tensor, spread: Tensor) -> Tensor:
    """The centres are Gaussian about their centroid, in the metric of the data, or as stated."""
    if hyper.stated_means.size:
        precisions = hyper.stated_precisions + (hyper.stated_precisions == 0) / spread
        squares = precisions * (centres - hyper.stated_means) ** 2
        return 0.5 * (pt.log(precisions) - np.log(2 * np.pi) - squares).sum()
    q, d = form.clusters, form.columns
    white, averaging = centres @ np.linalg.cholesky(hyper.metric), np.full((q, q), 1 / q)
    centroid = averaging @ white
    log_det = (q - 1) * pt.log(spread) + np.log(q * layout.CENTROID_VARIANCE * (2 * np.pi) ** q)
    square = ((white - centroid) ** 2 / spread + centroid**2 / (q * layout.CENTROID_VARIANCE)).sum()
    return 0.5 * (q * hyper.metric_log_det - d * log_det - square)


def repel(form: Form, hyper: Hyperparameters, centres: Tensor) -> None:
    if form.clusters > 1 and hyper.repulsion:
        one, other = (np.eye(form.clusters)[side] for side in np.triu_indices(form.clusters, 1))
        apart = (((one - other) @ (centres @ np.linalg.cholesky(hyper.metric))) ** 2).sum(axis=1)
        pm.Potential("repulsion", -hyper.repulsion * pt.log1p(layout.REPULSION_RANGE / apart).sum())


def volumes_variable(form: Form, hyper: Hyperparameters) -> Tensor:
    shape = np.full(form.clusters, hyper.volume_shape)  # PyMC 5 makes a scalar a float32
    return pm.Gamma("volumes", shape, shape, shape=form.clusters, dims="cluster")


def _factors(
    form: Form, hyper: Hyperparameters, scaling: Units, pooling: Tensor
) -> tuple[Tensor, Tensor]:
    """Precisions are Wishart around a shared scale, each times its own volume."""
    volumes = np.ones(1)
    if not hyper.tied:
        excess = pm.LogNormal("pooling_excess", np.log(hyper.pooling - 1), hyper.pooling_sd)
        pooling, volumes = pm.Deterministic("pooling", 1 + excess), volumes_variable(form, hyper)
    shared, shared_logs = _free_factors(form, hyper, "scale", 1, None)
    pm.Potential("scale_wishart", log_scale_prior(form, hyper, shared, shared_logs))
    scale = shared.mT @ shared
    pm.Deterministic("shared_scale", scale[0] * np.outer(scaling.scale, scaling.scale))
    own, logs = _free_factors(
        form, hyper, "precision", free_covariances(form, hyper), hyper.ceiling
    )
    given = scale, 2 * shared_logs.sum(), pooling, volumes
    pm.Potential("precision_wishart", log_precision_prior(form, hyper, own, logs, *given))
    mix_structures(form, hyper, own, pooling, volumes)
    return own, logs


def free_covariances(form: Form, hyper: Hyperparameters) -> int:
    return 1 if hyper.tied else form.clusters


def precision_dof(form: Form, pooling: Tensor) -> Tensor:
    return 2 * pooling + (form.columns - 1) * form.dense


def log_scale_prior(form: Form, hyper: Hyperparameters, factors: Tensor, logs: Tensor) -> Tensor:
    log_det = form.columns * np.log(hyper.scale_rate) + hyper.metric_log_det
    rate = hyper.scale_rate * hyper.metric
    return _log_wishart(form, hyper, factors, logs, hyper.scale_dof, rate, log_det)


def log_precision_prior(
    form: Form,
    hyper: Hyperparameters,
    factors: Tensor,
    logs: Tensor,
    scale: Tensor,
    log_det_scale: Tensor,
    pooling: Tensor,
    volumes: Tensor,
) -> Tensor:
    times = 2 * pooling * volumes
    rate, log_det = times[:, None, None] * scale, log_det_scale + form.columns * pt.log(times)
    return _log_wishart(form, hyper, factors, logs, precision_dof(form, pooling), rate, log_det)


def mix_structures(
    form: Form, hyper: Hyperparameters, factors: Tensor, pooling: Tensor, volumes: Tensor
) -> None:
    """Turn the declared law of the pooling and the precisions into the mixture of two.

    The precisions depend on V through det(V)^(dof / 2) exp(-tr(V gram) / 2), whose mean is known
    under both laws of V.
    """
    if not hyper.simple:
        return
    d, copies, shape, rate = form.columns, hyper.simple_copies, hyper.scale_dof, hyper.scale_rate
    gram = ((2 * pooling * volumes)[:, None, None] * (factors.mT @ factors)).sum(axis=0)
    dof, size, identity = form.clusters * precision_dof(form, pooling), d // copies, np.eye(d)

    def log_integral(dof: Tensor, log_det: Tensor, steps: Any) -> Tensor:
        return pt.gammaln((dof - steps) / 2).sum() - dof / 2 * (log_det - len(steps) * np.log(2))

    def log_pooling(median: float, sd: float) -> Tensor:
        """Up to what both structures share."""
        return -0.5 * ((pt.log(pooling - 1) - np.log(median - 1)) / sd) ** 2 - np.log(sd)

    steps, root = np.arange(d) * float(form.dense), pt.linalg.cholesky(rate * hyper.metric + gram)
    general = log_integral(shape + dof, 2 * pt.log((root * identity).sum(axis=1)).sum(), steps)
    general -= log_integral(shape, d * np.log(rate) + hyper.metric_log_det, steps)
    general += log_pooling(hyper.pooling, hyper.pooling_sd)
    sums = (gram * np.diag(hyper.simple_shape)).sum(axis=None if copies > 1 else 1)
    simple = log_integral(shape + copies * dof, pt.log(rate + sums).sum(), np.zeros(size))
    simple -= log_integral(shape, size * np.log(rate), np.zeros(size))
    mixed = simple + log_pooling(hyper.simple_pooling, hyper.simple_sd) - general
    if hyper.simple < 1:
        odds = np.log(hyper.simple / (1 - hyper.simple))
        mixed = np.log1p(-hyper.simple) + pt.softplus(odds + mixed)
    pm.Potential("simple_structure", mixed)


def _free_factors(
    form: Form, hyper: Hyperparameters, name: str, count: int, ceiling: Floats | None
) -> tuple[Tensor, Tensor]:
    """`count` factors W, with w at most the ceiling, and log w."""
    d, size, bound, lower = form.columns, form.columns // hyper.copies, {}, None
    if ceiling is not None:
        bound["default_transform"] = Interval(bounds_fn=lambda *_: (None, np.log(ceiling[:size])))
    logs = pm.Flat(f"{name}_log_diagonal", shape=(count, size), **bound)
    if form.dense and d > 1:
        lower = pm.Flat(f"{name}_lower", shape=(count, d * (d - 1) // 2))
    return assembled(form, count, logs, lower)


def assembled(form: Form, count: int, logs: Tensor, lower: Tensor) -> tuple[Tensor, Tensor]:
    """The factors, and the logs of their diagonals, from the free entries."""
    d, unit, logs = form.columns, np.eye(form.columns), logs * np.ones(form.columns)
    if lower is not None:
        places = np.zeros((d, d), dtype=int)
        places[np.tril_indices(d, -1)] = np.arange(d * (d - 1) // 2)
        unit = unit + np.tri(d, k=-1) * lower[:, places.ravel()].reshape((count, d, d))
    return unit * pt.exp(logs)[:, None, :], logs


def _log_wishart(
    form: Form,
    hyper: Hyperparameters,
    factors: Tensor,
    logs: Tensor,
    dof: Tensor,
    rate: Tensor,
    log_det_rate: Tensor,
) -> Tensor:
    """Summed over the stack, as a density of log w and T."""
    d, dense, size = form.columns, form.dense, form.columns // hyper.copies
    trace = ((factors.mT @ factors) * rate).sum(axis=(1, 2))
    log_gamma = gammaln if isinstance(dof, float) else pt.gammaln
    constant = log_gamma(dof / 2 - np.arange(size) / 2 * dense).sum()
    constant += dense * d * (d - 1) / 4 * np.log(np.pi) - size * (1 - dof / 2) * np.log(2)
    log_dets = 2 * logs.sum(axis=1) + log_det_rate
    return ((dof * log_dets - trace) / (2 * hyper.copies) - constant).sum()


def point(form: Form, hyper: Hyperparameters, theta: Floats) -> dict[str, Floats]:
    """The free variables at a theta."""
    values = {"centres": theta[:-1, MEAN : MEAN + form.columns], "spread": theta[-1, layout.SPREAD]}
    if form.learn_df:  # the transforms need points strictly inside their bounds
        values["df"] = theta[-1, layout.DF].clip(DF_RANGE[0] + 1e-6, DF_RANGE[1] - 1e-6)
    if not hyper.learn_covariances:
        return values
    if not hyper.tied:
        values["pooling_excess"] = theta[-1, layout.POOLING] - 1
        values["volumes"] = theta[:-1, layout.VOLUME]
    factors, size = naming.factors(form, theta), form.columns // hyper.copies
    for name, own in ("scale", factors[-1:]), ("precision", factors[: 1 if hyper.tied else -1]):
        diagonal = np.diagonal(own, axis1=1, axis2=2)
        inside = np.minimum(diagonal, 0.999 * hyper.ceiling) if name == "precision" else diagonal
        values[f"{name}_log_diagonal"] = np.log(inside[:, :size])
        if form.dense and form.columns > 1:
            values[f"{name}_lower"] = (own / diagonal[:, None])[
                :, *np.tril_indices(form.columns, -1)
            ]
    return values
