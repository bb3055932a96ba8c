"""The compiled steps of a block of zero-inflated negative binomial counts.

A cell is 0 with probability z, and otherwise negative binomial with mean m and variance
m + m^2 / r. Theta is (Q + 1) x 3d. For column j, row q holds log m at 3j and z at 3j + 1. The last
row holds log r at 3j, and the variance of the effects on log m at 1.

Row q of the statistics counts a column's zeros and its other cells, and sums them. No statistic
suffices for r, so each pass picks a step in log r, and the last row records that step and what the
rows' gamma functions gain by it, upward and downward.
"""

import math
from typing import NamedTuple

from bayesfmr.blocks.kernels import Kernels, Step
from bayesfmr.blocks.mixed_prior import EffectPrior
from bayesfmr.core.arrays import Floats, Labels, Streams
from bayesfmr.core.compiled.jit import inner, linked
from bayesfmr.core.compiled.lanes import WIDTH, if_equal, if_less, load, splat, store, total
from bayesfmr.core.compiled.linking import Bound
from bayesfmr.core.compiled.random import binomial, gamma, normal, uniform

TABULATED = 32  # counts below this are looked up; from here on Stirling's series is exact enough
ZERO_ROWS = 4.0  # z is Beta, worth so many rows
SHAPE_MEDIAN, SHAPE_SD = 10.0, 2.0  # r is log-normal: from far overdispersed to all but Poisson
_LOG_SHAPES = (-9.0, 16.0)  # where maximum likelihood stops
_LARGEST_LOG = 100.0
_LEAST_PROBABILITY = 1e-30
_DIFFERENCE = 2e-3  # EM's step in log r for its derivatives: their bias against their rounding
_MOVES = 3  # Metropolis moves of a mean in a sweep; about so many make a fresh draw
_HALVINGS = 20


class Counts(NamedTuple):
    centre: Floats  # of each column's log m
    scale: Floats  # the unit of its effects
    zeros: Floats  # the prior mean of its z
    rows: float
    use_prior: bool
    prior: EffectPrior
    terms: Floats  # Q x 3d scratch: log P(0), then the intercept and slope of log P(y) in y
    table: Floats  # d x TABULATED scratch: log of the binomial coefficient
    line: Floats  # 1 x TILE scratch
    tally: Floats  # TABULATED scratch


def bind(counts: Counts) -> Kernels:
    steps = prepare, add_log_density, accumulate, log_prior, update, simulate
    return Kernels(*(Bound(step, counts) for step in steps))


@inner
def _log_gamma_ratio(y: float, a: float, b: float) -> float:
    """log Gamma(y + a) - log Gamma(y + b) for y >= TABULATED, without cancellation."""
    top, bottom = y + a, y + b
    value = (top - 0.5) * math.log1p((a - b) / bottom) + (a - b) * (math.log(bottom) - 1.0)
    return value + (1.0 / top - 1.0 / bottom) / 12.0 - (1.0 / top**3 - 1.0 / bottom**3) / 360.0


@inner
def _terms(log_mean: float, zero: float, log_shape: float) -> tuple[float, float, float]:
    log_none = -math.exp(log_shape) * math.log1p(math.exp(log_mean - log_shape))
    at_zero = math.log(zero + (1.0 - zero) * math.exp(log_none))
    return at_zero, math.log1p(-zero) + log_none, -math.log1p(math.exp(log_shape - log_mean))


@linked
def prepare(counts: Counts, theta: Floats) -> bool:
    terms, table, allowed = counts.terms, counts.table, True
    for j in range(table.shape[0]):
        at, shape = 3 * j, math.exp(theta[-1, 3 * j])
        allowed &= abs(theta[-1, at]) < _LARGEST_LOG
        table[j, 0] = 0.0
        for y in range(1, TABULATED):
            table[j, y] = table[j, y - 1] + math.log((shape + (y - 1)) / y)
        for q in range(terms.shape[0]):
            allowed &= 0.0 < theta[q, at + 1] < 1.0 and abs(theta[q, at]) < _LARGEST_LOG
            own = _terms(theta[q, at], theta[q, at + 1], theta[-1, at])
            terms[q, at], terms[q, at + 1], terms[q, at + 2] = own
    return allowed


@linked
def add_log_density(counts: Counts, theta: Floats, rows: Floats, count: int, joint: Floats) -> None:
    terms, line = counts.terms, counts.line
    for j in range(rows.shape[0]):
        at, shape = 3 * j, math.exp(theta[-1, 3 * j])
        log_gamma = math.lgamma(shape)
        for i in range(count):
            y = rows[j, i]
            if y >= TABULATED:
                line[0, i] = _log_gamma_ratio(y, shape, 1.0) - log_gamma
            else:
                line[0, i] = counts.table[j, int(y) if y > 0.0 else 0]
        for q in range(joint.shape[0]):
            for i in range(0, count, WIDTH):
                cell = load(rows, (j, i))
                positive = load(line, (0, i)) + terms[q, at + 1] + cell * terms[q, at + 2]
                term = if_less(0.0, cell, positive, if_equal(cell, 0.0, terms[q, at], 0.0))
                store(joint, (q, i), load(joint, (q, i)) + term)


@inner
def _gain(counts: Counts, rows: Floats, j: int, count: int, old: float, new: float) -> float:
    """The change in the tile's sum of log Gamma(y + r) - log Gamma(r), from `old` r to `new`."""
    value, large = 0.0, 0.0
    for i in range(count):
        if rows[j, i] >= TABULATED:
            value += counts.line[0, i] * _log_gamma_ratio(rows[j, i], new, old)
            large += counts.line[0, i]
    value -= large * _log_gamma_ratio(TABULATED, new, old)
    above = large
    for y in range(TABULATED - 1, -1, -1):
        if above > 0.0:
            value += above * math.log1p((new - old) / (old + y))
        above += counts.tally[y]
    return value


@linked
def accumulate(
    counts: Counts,
    theta: Floats,
    rows: Floats,
    count: int,
    responsibilities: Floats,
    step: Step,
    stream: Streams,
    stats: Floats,
) -> None:
    line, tally = counts.line, counts.tally
    for i in range(0, count, WIDTH):
        weight = splat(0.0)
        for q in range(responsibilities.shape[0]):
            weight += load(responsibilities, (q, i))
        store(line, (0, i), weight)
    for j in range(rows.shape[0]):
        at = 3 * j
        for q in range(responsibilities.shape[0]):
            zeros, others, sums = splat(0.0), splat(0.0), splat(0.0)
            for i in range(0, count, WIDTH):
                cell, share = load(rows, (j, i)), load(responsibilities, (q, i))
                zeros += if_equal(cell, 0.0, share, 0.0)
                others += if_less(0.0, cell, share, 0.0)
                sums += if_less(0.0, cell, share * cell, 0.0)
            stats[q, at] += total(zeros)
            stats[q, at + 1] += total(others)
            stats[q, at + 2] += total(sums)
        for y in range(TABULATED):
            tally[y] = 0.0
        for i in range(count):
            if 0.0 < rows[j, i] < TABULATED:
                tally[int(rows[j, i])] += line[0, i]
        if stats[-1, at] == 0.0:  # the first tile
            stats[-1, at] = _DIFFERENCE
            if step.drawn:  # of every size, from the prior's doubt to what all rows would leave
                stats[-1, at] = 4.0 * counts.rows ** (-0.4 * uniform(stream)) * normal(stream)
        shape, ratio = math.exp(theta[-1, at]), math.exp(stats[-1, at])
        stats[-1, at + 1] += _gain(counts, rows, j, count, shape, shape * ratio)
        if not step.drawn:
            stats[-1, at + 2] += _gain(counts, rows, j, count, shape, shape / ratio)


@inner
def _log_normal(offset: float, variance: float) -> float:
    return -0.5 * (offset**2 / variance + math.log(2.0 * math.pi * variance))


@linked
def log_prior(counts: Counts, theta: Floats) -> float:
    """In the coordinates of the PyMC model, given the variance, which EM holds."""
    value = 0.0
    for j in range(counts.centre.size):
        a, b = ZERO_ROWS * counts.zeros[j], ZERO_ROWS * (1.0 - counts.zeros[j])
        value += _log_normal(theta[-1, 3 * j] - math.log(SHAPE_MEDIAN), SHAPE_SD**2)
        for q in range(theta.shape[0] - 1):
            offset, zero = theta[q, 3 * j] - counts.centre[j], theta[q, 3 * j + 1]
            value += _log_normal(offset, theta[-1, 1] * counts.scale[j] ** 2)
            value += a * math.log(zero) + b * math.log1p(-zero)
            value += math.lgamma(ZERO_ROWS) - math.lgamma(a) - math.lgamma(b)
    return value


@inner
def _given_shape(stats: Floats, theta: Floats, at: int, log_shape: float, prior: bool) -> float:
    """The log posterior of r, but for the gamma functions."""
    value = prior * _log_normal(log_shape - math.log(SHAPE_MEDIAN), SHAPE_SD**2)
    for q in range(theta.shape[0] - 1):
        at_zero, intercept, slope = _terms(theta[q, at], theta[q, at + 1], log_shape)
        value += stats[q, at] * at_zero + stats[q, at + 1] * intercept + stats[q, at + 2] * slope
    return value


@inner
def _update_shape(
    stats: Floats, theta: Floats, at: int, prior: bool, step: Step, stream: Streams
) -> None:
    """A Metropolis step or, for EM, one of Newton's method on differences."""
    old, size = theta[-1, at], stats[-1, at]
    level = _given_shape(stats, theta, at, old, prior)
    up = _given_shape(stats, theta, at, old + size, prior) + stats[-1, at + 1] - level
    if stream.size:
        theta[-1, at] += size * (up > math.log(uniform(stream)))
        return
    move = size * (up > 0.0)
    if not step.drawn:
        down = _given_shape(stats, theta, at, old - size, prior) + stats[-1, at + 2] - level
        slope, curvature = (up - down) / (2.0 * size), -(up + down) / size**2
        move = slope / max(curvature, abs(slope), 1e-6)
    theta[-1, at] = min(max(old + move, _LOG_SHAPES[0]), _LOG_SHAPES[1])


@inner
def _moved_mean(
    offset: float, sums: float, trials: float, centre: float, precision: float, stream: Streams
) -> float:
    """Move t = log(m / r) on the concave sums t - trials log(1 + e^t) plus its normal prior."""
    level = sums * offset - trials * math.log1p(math.exp(offset))
    level -= 0.5 * precision * (offset - centre) ** 2
    share = 1.0 / (1.0 + math.exp(-offset))
    step = sums - trials * share - precision * (offset - centre)
    step = min(max(step / (trials * share * (1.0 - share) + precision + 1e-9), -3.0), 3.0)
    width = 2.4 / math.sqrt(sums * (1.0 - sums / max(trials, 1e-300)) + precision + 1e-9)
    for _ in range(_MOVES if stream.size else _HALVINGS):
        new = offset + (width * normal(stream) if stream.size else step)
        rival = sums * new - trials * math.log1p(math.exp(new))
        rival -= 0.5 * precision * (new - centre) ** 2
        needed = math.log(uniform(stream)) if stream.size else -1e-14 * (1.0 + abs(level))
        if rival - level > needed and abs(new) < 0.6 * _LARGEST_LOG:
            offset, level = new, rival
            if not stream.size:
                break
        step *= 0.5
    return offset


@inner
def _update_cluster(
    counts: Counts, stats: Floats, theta: Floats, q: int, j: int, prior: bool, stream: Streams
) -> None:
    """Split the zeros into the excess and the rest, given which z and m are independent."""
    at, log_shape = 3 * j, theta[-1, 3 * j]
    zeros, others, sums = stats[q, at], stats[q, at + 1], stats[q, at + 2]
    chance = theta[q, at + 1] / math.exp(_terms(theta[q, at], theta[q, at + 1], log_shape)[0])
    excess = zeros * min(chance, 1.0)
    if stream.size:
        excess = binomial(stream, int(zeros), chance) + zeros % 1.0 * (uniform(stream) < chance)
    rest = max(zeros - excess, 0.0) + others
    a = excess + prior * ZERO_ROWS * counts.zeros[j]
    b = rest + prior * ZERO_ROWS * (1.0 - counts.zeros[j])
    if stream.size:
        a, b = gamma(stream, a), gamma(stream, b)
    theta[q, at + 1] = min(max(a / (a + b + 1e-300), _LEAST_PROBABILITY), 1.0 - 1e-12)
    precision = prior / (theta[-1, 1] * counts.scale[j] ** 2)
    trials, centre = sums + rest * math.exp(log_shape), counts.centre[j] - log_shape
    offset = _moved_mean(theta[q, at] - log_shape, sums, trials, centre, precision, stream)
    theta[q, at] = offset + log_shape


@linked
def update(
    counts: Counts, sizes: Floats, stats: Floats, theta: Floats, step: Step, stream: Streams
) -> None:
    """Each column's r, then each cluster's z and m; for Gibbs, the effects' variance as well."""
    prior, squares = counts.use_prior or step.labelled, 0.0
    for j in range(counts.centre.size):
        _update_shape(stats, theta, 3 * j, prior, step, stream)
        for q in range(sizes.size):
            _update_cluster(counts, stats, theta, q, j, prior, stream)
            squares += ((theta[q, 3 * j] - counts.centre[j]) / counts.scale[j]) ** 2
    if stream.size:
        spread, shape = counts.prior
        draw = gamma(stream, shape + 0.5 * counts.centre.size * sizes.size)
        theta[-1, 1] = (shape * spread + 0.5 * squares) / draw


@inner
def _poisson(stream: Streams, mean: float) -> float:
    """The arrivals of a Poisson process. One gamma draw skips to a late arrival (Knuth)."""
    arrivals = 0.0
    while mean > 16.0:
        skipped = int(0.875 * mean)
        time = gamma(stream, float(skipped))
        if time > mean:
            return arrivals + binomial(stream, skipped - 1, mean / time)
        arrivals, mean = arrivals + skipped, mean - time
    floor, product = math.exp(-mean), uniform(stream)
    while product > floor:
        arrivals, product = arrivals + 1.0, product * uniform(stream)
    return arrivals


@linked
def simulate(counts: Counts, theta: Floats, classes: Labels, stream: Streams, x: Floats) -> None:
    for j in range(x.shape[0]):
        shape = math.exp(theta[-1, 3 * j])
        for i in range(x.shape[1]):
            mean = math.exp(theta[classes[i], 3 * j]) * gamma(stream, shape) / shape
            excess = uniform(stream) < theta[classes[i], 3 * j + 1]
            x[j, i] = 0.0 if excess else _poisson(stream, min(mean, 1e15))
