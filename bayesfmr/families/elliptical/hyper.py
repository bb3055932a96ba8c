"""Gibbs steps for the numbers that EM holds fixed: spread, balance and pooling."""

import math

from bayesfmr.arrays import Floats, Streams
from bayesfmr.compiled.jit import inner
from bayesfmr.compiled.random import gamma, normal, uniform
from bayesfmr.compiled.special import LOG_2
from bayesfmr.compiled.triangular import cholesky
from bayesfmr.families.elliptical.density import log_det_factor
from bayesfmr.families.elliptical.layout import BALANCE, POOLING, SPREAD, VOLUME, Form, Rules
from bayesfmr.families.elliptical.prior_density import (
    log_dirichlet,
    log_wishart_constant,
    mean_scatter,
    set_scale_rate,
    wishart_dof,
    wishart_shape,
)


@inner
def draw_spread(form: Form, rules: Rules, theta: Floats, stream: Streams) -> None:
    shape = rules.spread_shape + 0.5 * form.clusters * form.columns
    scale = rules.spread_scale + 0.5 * mean_scatter(form, rules, theta)
    theta[form.clusters, SPREAD] = scale / gamma(stream, shape)


@inner
def _propose(value: float, median: float, sd: float, stream: Streams) -> tuple[float, float]:
    """A step on log(value - 1), whose prior is normal. Gives the proposal and the gain it needs."""
    old = math.log((value - 1.0) / (median - 1.0)) / sd
    new = old + 2.0 * uniform(stream) * normal(stream)
    needed = math.log(uniform(stream)) + 0.5 * (new * new - old * old)
    return 1.0 + (median - 1.0) * math.exp(sd * new), needed


@inner
def draw_balance(form: Form, rules: Rules, theta: Floats, stream: Streams) -> None:
    old = theta[form.clusters, BALANCE]
    new, needed = _propose(old, rules.balance, rules.balance_sd, stream)
    if log_dirichlet(form, theta, new) - log_dirichlet(form, theta, old) > needed:
        theta[form.clusters, BALANCE] = new


@inner
def _pooling_evidence(
    form: Form, rules: Rules, theta: Floats, pooling: float, rate: Floats
) -> float:
    """The log density of the precisions given the pooling, with V integrated out."""
    dof, groups = wishart_dof(form, pooling), 1 if rules.tied else form.clusters
    scale_dof = set_scale_rate(form, rules, theta, pooling, rate)
    log_det = (cholesky(rate, form.columns, form.dense) - form.columns * LOG_2) / rules.copies
    value = log_wishart_constant(form, rules, scale_dof) - 0.5 * scale_dof * log_det
    for q in range(groups):
        value += wishart_shape(form, rules, pooling) * math.log(pooling * theta[q, VOLUME])
        value += dof * log_det_factor(form, theta, q) / rules.copies
    return value - groups * log_wishart_constant(form, rules, dof)


@inner
def draw_pooling(form: Form, rules: Rules, theta: Floats, stream: Streams, work: Floats) -> None:
    """V must be drawn next: this step ignores it."""
    old = theta[form.clusters, POOLING]
    new, needed = _propose(old, rules.pooling, rules.pooling_sd, stream)
    gain = _pooling_evidence(form, rules, theta, new, work[0])
    if gain - _pooling_evidence(form, rules, theta, old, work[0]) > needed:
        theta[form.clusters, POOLING] = new
