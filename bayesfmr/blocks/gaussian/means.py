"""The prior on the means, and their update.

Distances are measured in the metric of the whole data. The means scatter about their centroid with
variance `spread`, the centroid is all but free, and each pair at squared distance D weighs
(D / (D + REPULSION_RANGE)) ** repulsion, which rules out two clusters in one place.
If the prior states means, each is Normal by itself instead, and a vague one has variance `spread`.

The scratch `vectors` keep the metric times each mean, its image, so that a distance costs only d.
"""

import math

from bayesfmr.blocks.gaussian.density import add_gram, set_scaled
from bayesfmr.blocks.gaussian.layout import (
    CENTROID_VARIANCE,
    MEAN,
    REPULSION_RANGE,
    SPREAD,
    WEIGHTED_COUNT,
    Form,
    Hyperparameters,
    factor_row,
)
from bayesfmr.core.arrays import Floats, Streams
from bayesfmr.core.compiled.jit import inner
from bayesfmr.core.compiled.lanes import SHORT, load_short, short_zeros, store, total
from bayesfmr.core.compiled.products import dot
from bayesfmr.core.compiled.random import gamma, normal, uniform
from bayesfmr.core.compiled.special import LOG_2, LOG_PI
from bayesfmr.core.compiled.triangular import cholesky, first, solve_lower, solve_upper

_STEP, _STEP_IMAGE, _FORCE, IMAGES = range(4)
_TOUCHING = 1e-30


@inner
def _set_image(
    form: Form, hyper: Hyperparameters, source: Floats, q: int, start: int, vectors: Floats, at: int
) -> None:
    for j in range(form.columns):
        if form.dense:
            vectors[at, j] = dot(source, q, start, hyper.metric, j, form.columns)
        else:
            vectors[at, j] = source[q, start + j]


@inner
def set_images(form: Form, hyper: Hyperparameters, theta: Floats, vectors: Floats) -> None:
    """Before `update_mean`, which keeps them up to date, or `draw_spread`."""
    for q in range(form.clusters):
        _set_image(form, hyper, theta, q, MEAN, vectors, IMAGES + q)


@inner
def _apart(form: Form, theta: Floats, q: int, r: int, times: float, vectors: Floats) -> float:
    """The squared distance to mean r from mean q moved by `times` the step."""
    value = short_zeros()
    for j in range(0, form.columns, SHORT):
        size = form.columns - j
        gap = load_short(theta, (q, MEAN + j), size) - load_short(theta, (r, MEAN + j), size)
        image = load_short(vectors, (IMAGES + q, j), size)
        image -= load_short(vectors, (IMAGES + r, j), size)
        if times:
            gap += times * load_short(vectors, (_STEP, j), size)
            image += times * load_short(vectors, (_STEP_IMAGE, j), size)
        value += gap * image
    return abs(total(value)) + _TOUCHING


@inner
def _log_repulsion(
    form: Form, hyper: Hyperparameters, theta: Floats, q: int, times: float, vectors: Floats
) -> float:
    value, product = 0.0, 1.0
    for r in range(form.clusters if hyper.repulsion else 0):
        if r != q:
            product *= 1.0 + REPULSION_RANGE / _apart(form, theta, q, r, times, vectors)
        if product > 1e200:  # few logs, and no overflow
            value, product = value + math.log(product), 1.0
    return -hyper.repulsion * (value + math.log(product))


@inner
def _scatter(form: Form, theta: Floats, vectors: Floats) -> float:
    """The sum of the squared distances from the centroid."""
    value = 0.0
    for q in range(form.clusters):
        for r in range(q):
            value += _apart(form, theta, q, r, 0.0, vectors)
    return value / form.clusters


@inner
def _centroid(form: Form, source: Floats, start: int, j: int) -> float:
    value = 0.0
    for q in range(start, start + form.clusters):
        value += source[q, j]
    return value / form.clusters


@inner
def _stated_precision(hyper: Hyperparameters, theta: Floats, q: int, j: int) -> float:
    own = hyper.stated_precisions[q, j]
    return own if own else 1.0 / theta[-1, SPREAD]


@inner
def _log_stated_prior(form: Form, hyper: Hyperparameters, theta: Floats) -> float:
    value = 0.0
    for q in range(form.clusters):
        for j in range(form.columns):
            precision = _stated_precision(hyper, theta, q, j)
            value -= precision * (theta[q, MEAN + j] - hyper.stated_means[q, j]) ** 2
            value += math.log(precision) - LOG_2 - LOG_PI
    return 0.5 * value


@inner
def log_means_prior(form: Form, hyper: Hyperparameters, theta: Floats, vectors: Floats) -> float:
    if hyper.stated_means.size:
        return _log_stated_prior(form, hyper, theta)
    clusters, spread = form.clusters, theta[form.clusters, SPREAD]
    log_det = (clusters - 1) * math.log(spread) + math.log(clusters * CENTROID_VARIANCE)
    value = clusters * hyper.metric_log_det - form.columns * (log_det + clusters * (LOG_2 + LOG_PI))
    set_images(form, hyper, theta, vectors)
    value -= _scatter(form, theta, vectors) / spread
    for j in range(form.columns):
        square = _centroid(form, theta, 0, MEAN + j) * _centroid(form, vectors, IMAGES, j)
        value -= square / CENTROID_VARIANCE
    for q in range(clusters):
        value += _log_repulsion(form, hyper, theta, q, 0.0, vectors)  # meets each pair twice
    return 0.5 * value


@inner
def draw_spread(
    form: Form, hyper: Hyperparameters, theta: Floats, stream: Streams, vectors: Floats
) -> None:
    shape, scale = hyper.spread_shape, hyper.spread_scale
    if not hyper.stated_means.size:
        shape += 0.5 * (form.clusters - 1) * form.columns
        scale += 0.5 * _scatter(form, theta, vectors)
    for q in range(hyper.stated_means.shape[0]):
        for j in range(form.columns):
            if not hyper.stated_precisions[q, j]:
                shape, scale = shape + 0.5, scale + 0.5 * theta[q, MEAN + j] ** 2
    theta[form.clusters, SPREAD] = scale / gamma(stream, shape)


@inner
def _step_under_prior(
    form: Form,
    hyper: Hyperparameters,
    q: int,
    stats: Floats,
    theta: Floats,
    stream: Streams,
    work: Floats,
) -> float:
    """Set the step, and return how much of it to take.

    Without the repulsion the mean's conditional law is Gaussian. Gibbs proposes from that law and
    lets the repulsion decide; EM adds the repulsion's slope, and backs off until it gains.
    """
    d, clusters, precision, vectors = form.columns, form.clusters, work[0], work[2]
    step, force = vectors[_STEP], vectors[_FORCE]
    to_centroid, to_origin = 1.0 / theta[clusters, SPREAD], 1.0 / (clusters * CENTROID_VARIANCE)
    if hyper.stated_means.size:
        to_centroid = to_origin = 0.0
    set_scaled(form, precision, hyper.metric, to_centroid + (to_origin - to_centroid) / clusters)
    add_gram(form, theta, q, stats[q, WEIGHTED_COUNT], precision)
    for j in range(d):
        centroid, force[j] = _centroid(form, vectors, IMAGES, j), 0.0
        step[j] = to_centroid * (centroid - vectors[IMAGES + q, j]) - to_origin * centroid
        if hyper.stated_means.size:
            own = _stated_precision(hyper, theta, q, j)
            precision[j, j] += own
            step[j] = own * (hyper.stated_means[q, j] - theta[q, MEAN + j])
    for r in range(clusters if hyper.repulsion and not stream.size else 0):
        if r != q:
            distance = _apart(form, theta, q, r, 0.0, vectors)
            slope = 2.0 * hyper.repulsion * REPULSION_RANGE
            slope /= distance * (distance + REPULSION_RANGE)
            for j in range(0, d, SHORT):
                away = load_short(vectors, (IMAGES + q, j), d - j)
                away -= load_short(vectors, (IMAGES + r, j), d - j)
                store(vectors, (_FORCE, j), load_short(vectors, (_FORCE, j), d - j) + slope * away)
    for j in range(d):
        at, white = factor_row(form, j), 0.0
        step[j] += force[j]
        for k in range(first(j, form.dense), j + 1):
            white += theta[q, at + k] * stats[q, MEAN + k]
        for k in range(first(j, form.dense), j + 1):
            step[k] += theta[q, at + k] * white
    cholesky(precision, d, form.dense)
    solve_lower(precision, step, d, form.dense)
    curvature, pushed = 0.0, 0.0
    for j in range(d):
        curvature += step[j] * step[j]
        if stream.size:
            step[j] += normal(stream)
    solve_upper(precision, step, d, form.dense)
    for j in range(d):
        pushed += force[j] * step[j]
    _set_image(form, hyper, vectors, _STEP, 0, vectors, _STEP_IMAGE)
    before, times = _log_repulsion(form, hyper, theta, q, 0.0, vectors), 1.0
    for _ in range(60):
        gain = _log_repulsion(form, hyper, theta, q, times, vectors) - before
        if stream.size:
            return 1.0 if math.log(uniform(stream)) < gain else 0.0
        if gain + times * (curvature * (1.0 - 0.5 * times) - pushed) > -1e-12:
            return times
        times *= 0.5
    return 0.0


@inner
def update_mean(
    form: Form,
    hyper: Hyperparameters,
    q: int,
    stats: Floats,
    theta: Floats,
    stream: Streams,
    work: Floats,
) -> None:
    """Move cluster q's mean, and centre its scatter on the new one."""
    step = work[2, _STEP]
    if hyper.use_prior:
        times = _step_under_prior(form, hyper, q, stats, theta, stream, work)
    else:
        times = 1.0 / (stats[q, WEIGHTED_COUNT] + 1e-100)
    for j in range(form.columns):
        step[j] = times * (step[j] if hyper.use_prior else stats[q, MEAN + j])
        theta[q, MEAN + j] += step[j]
        work[2, IMAGES + q, j] += times * work[2, _STEP_IMAGE, j]
        for k in range(first(j, form.dense), j + 1):
            cross = step[j] * stats[q, MEAN + k] + step[k] * stats[q, MEAN + j]
            stats[q, factor_row(form, j) + k] += (
                stats[q, WEIGHTED_COUNT] * step[j] * step[k] - cross
            )
