"""New parameters from the sufficient statistics, each from its conditional law.

Given a stream that law is drawn from (Gibbs); with an empty one its mode is taken (EM).
`work` is 3 x d x d scratch: two matrices and some vectors.
"""

import math

from bayesfmr.arrays import Floats, Streams
from bayesfmr.compiled.jit import inner
from bayesfmr.compiled.random import gamma, gamma_below, normal, uniform
from bayesfmr.compiled.special import digamma
from bayesfmr.compiled.triangular import cholesky, first, solve_lower, solve_upper
from bayesfmr.families.elliptical.density import add_gram, set_scaled, trace_with
from bayesfmr.families.elliptical.layout import (
    BALANCE,
    COUNT,
    DF,
    DF_PRIOR,
    DF_RANGE,
    MEAN,
    POOLING,
    PULL,
    SPREAD,
    TAIL,
    VOLUME,
    WEIGHT,
    Form,
    Rules,
    factor_row,
)
from bayesfmr.families.elliptical.prior_density import (
    log_repulsion,
    set_scale_rate,
    wishart_dof,
    wishart_shape,
)


@inner
def update_weights(form: Form, rules: Rules, stats: Floats, theta: Floats, stream: Streams) -> None:
    balance = theta[form.clusters, BALANCE] if rules.use_prior else 1.0
    mass = 0.0
    for q in range(form.clusters):
        shape = balance + stats[q, COUNT]
        theta[q, WEIGHT] = max(gamma(stream, shape) if stream.size else shape - 1.0, 1e-100)
        mass += theta[q, WEIGHT]
    for q in range(form.clusters):
        theta[q, WEIGHT] /= mass


@inner
def update_mean(
    form: Form, rules: Rules, q: int, stats: Floats, theta: Floats, stream: Streams, work: Floats
) -> None:
    """Move cluster q's mean, and centre its scatter on the new one."""
    d, matrix, step = form.columns, work[0], work[2, 0]
    if not rules.use_prior:
        for j in range(d):
            step[j] = stats[q, MEAN + j] / (stats[q, PULL] + 1e-100)
    else:
        shrink = 1.0 / theta[form.clusters, SPREAD]
        set_scaled(form, matrix, rules.metric, shrink)
        add_gram(form, theta, q, stats[q, PULL], matrix)
        for j in range(d):
            step[j] = 0.0
            for k in range(first(j, form.dense), d if form.dense else j + 1):
                step[j] -= shrink * rules.metric[j, k] * theta[q, MEAN + k]
        for j in range(d):
            at, white = factor_row(form, j), 0.0
            for k in range(first(j, form.dense), j + 1):
                white += theta[q, at + k] * stats[q, MEAN + k]
            for k in range(first(j, form.dense), j + 1):
                step[k] += theta[q, at + k] * white
        cholesky(matrix, d, form.dense)
        solve_lower(matrix, step, d, form.dense)
        if stream.size:
            for j in range(d):
                step[j] += normal(stream)
        solve_upper(matrix, step, d, form.dense)
        if stream.size and rules.repulsion > 0.0:
            # The conjugate draw is a proposal: the repulsion accepts it or keeps the old mean.
            gain = log_repulsion(form, rules, theta, q, step, 1.0)
            gain -= log_repulsion(form, rules, theta, q, step, 0.0)
            if math.log(uniform(stream)) > gain:
                return
    for j in range(d):
        theta[q, MEAN + j] += step[j]
        for k in range(first(j, form.dense), j + 1):
            cross = step[j] * stats[q, MEAN + k] + step[k] * stats[q, MEAN + j]
            stats[q, factor_row(form, j) + k] += stats[q, PULL] * step[j] * step[k] - cross


@inner
def _update_factor(
    form: Form, rules: Rules, q: int, dof: float, theta: Floats, stream: Streams, work: Floats
) -> None:
    """Row q's factor from Wishart(dof, rate = work[0]), by Bartlett's decomposition.

    A bound on W[j, j] bounds one chi-square and nothing else, so the floor is exact in both modes.
    """
    d, rate, row = form.columns, work[0], work[2, 0]
    if rules.copies > 1:
        for j in range(1, d):
            rate[0, 0] += rate[j, j]
    size = d // rules.copies
    cholesky(rate, size, form.dense)
    for j in range(size):
        limit = (rules.ceiling[j] * rate[j, j]) ** 2 if q < form.clusters else math.inf
        if stream.size:
            shape = 0.5 * (dof - (d - 1 - j if form.dense else 0))
            row[j] = math.sqrt(2.0 * gamma_below(stream, shape, 0.5 * limit))
        else:
            row[j] = math.sqrt(min(dof, limit))
        if form.dense:
            for k in range(j):
                row[k] = normal(stream) if stream.size else 0.0
            solve_upper(rate, row, j + 1, form.dense)
        else:
            row[j] /= rate[j, j]
        for k in range(first(j, form.dense), j + 1):
            theta[q, factor_row(form, j) + k] = row[k]
    for j in range(size, d):
        theta[q, factor_row(form, j) + j] = row[0]


@inner
def update_covariances(
    form: Form, rules: Rules, stats: Floats, theta: Floats, stream: Streams, work: Floats
) -> None:
    shared, rate, scale = form.clusters, work[0], work[1]
    pooling = theta[shared, POOLING]
    set_scaled(form, scale, rules.metric, 0.0)
    if rules.use_prior:
        add_gram(form, theta, shared, 2.0 * pooling / rules.copies, scale)
    for group in range(1 if rules.tied else form.clusters):
        set_scaled(form, rate, scale, theta[group, VOLUME])
        dof = wishart_dof(form, pooling) if rules.use_prior else 1e-100
        for q in range(group, form.clusters if rules.tied else group + 1):
            dof += rules.copies * stats[q, COUNT]
            for j in range(form.columns):
                for k in range(first(j, form.dense), j + 1):
                    rate[j, k] += stats[q, factor_row(form, j) + k]
        _update_factor(form, rules, group, dof, theta, stream, work)
        if rules.use_prior and not rules.tied:
            shape = rules.volume_shape + wishart_shape(form, rules, pooling)
            drawn = gamma(stream, shape) if stream.size else shape - 1.0
            spent = 0.5 * trace_with(form, theta, group, scale)
            theta[group, VOLUME] = drawn / (rules.volume_shape + spent)
    if rules.tied:
        for q in range(1, form.clusters):
            for k in range(MEAN + form.columns, theta.shape[1]):
                theta[q, k] = theta[0, k]


@inner
def update_scale(form: Form, rules: Rules, theta: Floats, stream: Streams, work: Floats) -> None:
    """The scale V that the clusters' covariances share."""
    dof = set_scale_rate(form, rules, theta, theta[form.clusters, POOLING], work[0])
    if rules.copies > 1:
        set_scaled(form, work[0], work[0], 1.0 / rules.copies)
    _update_factor(form, rules, form.clusters, dof, theta, stream, work)


@inner
def maximise_df(form: Form, rules: Rules, stats: Floats, theta: Floats) -> None:
    """The M-step for df, by bisection on its derivative."""
    rows = 0.0
    for q in range(form.clusters):
        rows += stats[q, COUNT]
    low, high = DF_RANGE
    for _ in range(44):
        df = math.sqrt(low * high)
        slope = rows * (math.log(0.5 * df) + 1.0 - digamma(0.5 * df)) + stats[form.clusters, TAIL]
        if rules.use_prior:
            slope += 2.0 * ((DF_PRIOR[0] - 1.0) / df - DF_PRIOR[1])
        low, high = (df, high) if slope > 0.0 else (low, df)
    theta[form.clusters, DF] = low


@inner
def update_clusters(
    form: Form, rules: Rules, stats: Floats, theta: Floats, stream: Streams, work: Floats
) -> None:
    if rules.learn_weights:
        update_weights(form, rules, stats, theta, stream)
    for q in range(form.clusters):
        update_mean(form, rules, q, stats, theta, stream, work)
    if rules.learn_covariances:
        update_covariances(form, rules, stats, theta, stream, work)
