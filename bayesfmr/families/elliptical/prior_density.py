"""The prior's log density, in the coordinates of the PyMC model."""

import math

from bayesfmr.arrays import Floats
from bayesfmr.compiled.jit import inlined, inner
from bayesfmr.compiled.special import LOG_2, LOG_PI, log_gamma_density, log_multigamma
from bayesfmr.compiled.triangular import first
from bayesfmr.families.elliptical.density import add_gram, log_det_factor, set_scaled, trace_with
from bayesfmr.families.elliptical.layout import (
    BALANCE,
    DF,
    DF_PRIOR,
    DF_RANGE,
    MEAN,
    POOLING,
    SPREAD,
    VOLUME,
    WEIGHT,
    Form,
    Rules,
    factor_row,
)


@inlined
def wishart_dof(form: Form, pooling: float) -> float:
    """The degrees of freedom under which each variance has the law of the diagonal case."""
    return 2.0 * pooling + (form.columns - 1 if form.dense else 0)


@inlined
def wishart_shape(form: Form, rules: Rules, pooling: float) -> float:
    """The power of the rate's scale in one cluster's Wishart density."""
    return 0.5 * wishart_dof(form, pooling) * (form.columns // rules.copies)


@inner
def log_wishart_constant(form: Form, rules: Rules, dof: float) -> float:
    if form.dense:
        return log_multigamma(0.5 * dof, form.columns)
    return form.columns // rules.copies * math.lgamma(0.5 * dof)


@inner
def set_scale_rate(form: Form, rules: Rules, theta: Floats, pooling: float, rate: Floats) -> float:
    """Given the precisions V is Wishart: fill in its rate, and return its degrees of freedom."""
    groups = 1 if rules.tied else form.clusters
    set_scaled(form, rate, rules.metric, rules.scale_rate)
    for q in range(groups):
        add_gram(form, theta, q, 2.0 * pooling * theta[q, VOLUME], rate)
    return rules.scale_dof + groups * wishart_dof(form, pooling)


@inner
def mean_scatter(form: Form, rules: Rules, theta: Floats) -> float:
    """The sum of the means' squared distances from the centre of the data."""
    value = 0.0
    for q in range(form.clusters):
        for j in range(form.columns):
            across = 0.5 * rules.metric[j, j] * theta[q, MEAN + j]
            for k in range(first(j, form.dense), j):
                across += rules.metric[j, k] * theta[q, MEAN + k]
            value += 2.0 * across * theta[q, MEAN + j]
    return value


@inner
def log_repulsion(
    form: Form, rules: Rules, theta: Floats, q: int, step: Floats, times: float
) -> float:
    """The repulsion between the other means and mean q moved by `times` the step."""
    value = 1.0
    for other in range(form.clusters):
        if other == q:
            continue
        distance = 0.0
        for j in range(form.columns):
            apart = theta[q, MEAN + j] + times * step[j] - theta[other, MEAN + j]
            distance += rules.metric[j, j] * apart * apart
            for k in range(first(j, form.dense), j):
                across = theta[q, MEAN + k] + times * step[k] - theta[other, MEAN + k]
                distance += 2.0 * rules.metric[j, k] * apart * across
        value *= distance / (distance + rules.repulsion_range)
    return rules.repulsion * math.log(value)


@inner
def log_dirichlet(form: Form, theta: Floats, balance: float) -> float:
    value = math.lgamma(form.clusters * balance) - form.clusters * math.lgamma(balance)
    for q in range(form.clusters):
        value += (balance - 1.0) * math.log(theta[q, WEIGHT])
    return value


@inner
def _log_wishart(
    form: Form, rules: Rules, theta: Floats, q: int, dof: float, rate: Floats, log_det_rate: float
) -> float:
    """Of row q's factor W = T diag(w), in log w and the free entries of unit triangular T."""
    size = form.columns // rules.copies
    log_det = (2.0 * log_det_factor(form, theta, q) + log_det_rate) / rules.copies - size * LOG_2
    value = 0.5 * (dof * log_det - trace_with(form, theta, q, rate) / rules.copies)
    return value + size * LOG_2 - log_wishart_constant(form, rules, dof)


@inner
def log_prior(form: Form, rules: Rules, theta: Floats, work: Floats) -> float:
    """Every term that EM moves. Those of the pooling, spread and balance are constant there."""
    shared, d = form.clusters, form.columns
    spread, pooling = theta[shared, SPREAD], theta[shared, POOLING]
    value = 0.5 * form.clusters * (rules.metric_log_det - d * (math.log(spread) + LOG_2 + LOG_PI))
    value -= 0.5 * mean_scatter(form, rules, theta) / spread
    if rules.learn_weights:
        value += log_dirichlet(form, theta, theta[shared, BALANCE])
    if form.learn_df:
        value += log_gamma_density(theta[shared, DF], DF_PRIOR[0], DF_PRIOR[1])
    if not rules.learn_covariances:
        return value
    rate = work[0]
    set_scaled(form, rate, rules.metric, rules.scale_rate)
    log_det = d * math.log(rules.scale_rate) + rules.metric_log_det
    value += _log_wishart(form, rules, theta, shared, rules.scale_dof, rate, log_det)
    for q in range(1 if rules.tied else form.clusters):
        times = 2.0 * pooling * theta[q, VOLUME]
        set_scaled(form, rate, rules.metric, 0.0)
        add_gram(form, theta, shared, times, rate)
        log_det = d * math.log(times) + 2.0 * log_det_factor(form, theta, shared)
        value += _log_wishart(form, rules, theta, q, wishart_dof(form, pooling), rate, log_det)
        if not rules.tied:
            value += log_gamma_density(theta[q, VOLUME], rules.volume_shape, rules.volume_shape)
    return value


@inner
def is_allowed(form: Form, rules: Rules, theta: Floats) -> bool:
    """Extrapolated EM steps can leave the parameter space."""
    allowed = not form.learn_df or DF_RANGE[0] <= theta[form.clusters, DF] <= DF_RANGE[1]
    for q in range(form.clusters):
        allowed &= theta[q, WEIGHT] > 0.0
        for j in range(form.columns if rules.learn_covariances else 0):
            allowed &= 0.0 < theta[q, factor_row(form, j) + j] <= rules.ceiling[j] * (1 + 1e-9)
    return allowed
