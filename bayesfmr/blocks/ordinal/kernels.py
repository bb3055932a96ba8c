"""The compiled steps of a block of ordinal items, under the adjacent-category logit model.

In class q, level k of item j has a probability in proportion to p_k exp(b_qj s_k), where s_k is the
level's standardised rank. Theta is (Q + 1) x (L + 1) for L levels over all items. Row q begins with
the slopes b_qj. The last row holds the baselines p_k, then the variance of the slopes. The rows are
scored and counted by the categorical block's kernels, through the table of logs that both share.
"""

import math
from typing import NamedTuple

from bayesfmr.blocks.categorical import kernels as categorical
from bayesfmr.blocks.kernels import Kernels, Step
from bayesfmr.blocks.mixed_prior import EffectPrior
from bayesfmr.core.arrays import Floats, Ints, Labels, Streams
from bayesfmr.core.compiled.jit import inner, linked
from bayesfmr.core.compiled.linking import Bound
from bayesfmr.core.compiled.random import gamma, normal, uniform

BASELINE_ROWS = 4.0  # the baseline is Dirichlet, worth so many rows at the item's overall rates
_LEAST_PROBABILITY = 1e-100
_STEEPEST = 200.0  # of b s, which keeps its exponential finite where maximum likelihood has no end
_MOVES = 3  # Metropolis moves of a slope in a sweep; about so many make a fresh draw
_HALVINGS = 20


class Ratings(NamedTuple):
    edges: Ints
    rates: Floats  # of each level in the data
    scores: Floats  # of each level; their mean under the rates is 0
    use_prior: bool
    prior: EffectPrior
    logs: Floats  # Q x L scratch: the log probabilities
    sums: Floats  # L scratch


def bind(ratings: Ratings) -> Kernels:
    logs = ratings.logs
    items = categorical.Items(ratings.edges, ratings.rates, True, 1.0, 1.0, logs, logs[:0])
    return Kernels(
        Bound(prepare, ratings),
        Bound(categorical.add_log_density, items),
        Bound(categorical.accumulate, items),
        *(Bound(step, ratings) for step in (log_prior, update, simulate)),
    )


@inner
def _moments(ratings: Ratings, theta: Floats, j: int, slope: float) -> tuple[float, float, float]:
    """The normaliser of item j's baseline under this slope, and the score's mean and variance."""
    mass, first, second = 0.0, 0.0, 0.0
    for k in range(ratings.edges[j], ratings.edges[j + 1]):
        score = ratings.scores[k]
        term = theta[-1, k] * math.exp(slope * score)
        mass, first, second = mass + term, first + term * score, second + term * score * score
    return mass, first / mass, max(second / mass - (first / mass) ** 2, 0.0)


@linked
def prepare(ratings: Ratings, theta: Floats) -> bool:
    edges, logs, allowed = ratings.edges, ratings.logs, True
    for q in range(logs.shape[0]):
        for j in range(edges.size - 1):
            log_mass = math.log(_moments(ratings, theta, j, theta[q, j])[0])
            for k in range(edges[j], edges[j + 1]):
                logs[q, k] = theta[q, j] * ratings.scores[k] - log_mass
            allowed &= abs(log_mass) < math.inf
    for k in range(logs.shape[1]):
        allowed &= theta[-1, k] > 0.0
        log_baseline = math.log(theta[-1, k])
        for q in range(logs.shape[0]):
            logs[q, k] += log_baseline
    return allowed


@linked
def log_prior(ratings: Ratings, theta: Floats) -> float:
    """In the coordinates of the PyMC model, given the variance, which EM holds."""
    items, variance = ratings.edges.size - 1, theta[-1, -1]
    value = items * math.lgamma(BASELINE_ROWS)
    for k in range(ratings.rates.size):
        shape = BASELINE_ROWS * ratings.rates[k]
        value += shape * math.log(theta[-1, k]) - math.lgamma(shape)
    for q in range(theta.shape[0] - 1):
        for j in range(items):
            value -= 0.5 * (theta[q, j] ** 2 / variance + math.log(2.0 * math.pi * variance))
    return value


@inner
def _tilt(
    ratings: Ratings,
    theta: Floats,
    j: int,
    slope: float,
    target: tuple[float, float, float, float],
    stream: Streams,
) -> float:
    """Move a slope b on the concave log density total b - rows log Z(b) - precision b^2 / 2.

    `target` holds those three numbers, then a guess at the curvature that does not depend on b.
    Without a stream this is a step of Newton's method, halved until it gains.
    """
    total, rows, precision, curvature = target
    mass, mean, variance = _moments(ratings, theta, j, slope)
    level = total * slope - rows * math.log(mass) - 0.5 * precision * slope**2
    step = (total - rows * mean - precision * slope) / (rows * variance + precision + 1e-9)
    step = min(max(step, -2.0), 2.0)
    widest = max(-ratings.scores[ratings.edges[j]], ratings.scores[ratings.edges[j + 1] - 1])
    for _ in range(_MOVES if stream.size else _HALVINGS):
        new = slope + (2.4 * normal(stream) / math.sqrt(curvature) if stream.size else step)
        rival = total * new - rows * math.log(_moments(ratings, theta, j, new)[0])
        rival -= 0.5 * precision * new**2
        needed = math.log(uniform(stream)) if stream.size else -1e-12 * (1.0 + rows)
        if rival - level > needed and abs(new) * widest < _STEEPEST:
            slope, level = new, rival
            if not stream.size:
                break
        step *= 0.5
    return slope


@inner
def _update_slopes(
    ratings: Ratings, stats: Floats, theta: Floats, j: int, precision: float, stream: Streams
) -> None:
    for q in range(theta.shape[0] - 1):
        rows, total, squares = 0.0, 0.0, 0.0
        for k in range(ratings.edges[j], ratings.edges[j + 1]):
            rows, total = rows + stats[q, k], total + stats[q, k] * ratings.scores[k]
            squares += stats[q, k] * ratings.scores[k] ** 2
        curvature = precision + max(squares - total**2 / max(rows, 1e-300), 0.0)
        target = total, rows, precision, curvature
        theta[q, j] = _tilt(ratings, theta, j, theta[q, j], target, stream)


@inner
def _normalise(ratings: Ratings, theta: Floats, j: int) -> None:
    mass = _moments(ratings, theta, j, 0.0)[0]
    for k in range(ratings.edges[j], ratings.edges[j + 1]):
        theta[-1, k] = max(theta[-1, k] / mass, _LEAST_PROBABILITY)


@inner
def _update_baseline(
    ratings: Ratings, stats: Floats, theta: Floats, j: int, prior_rows: float, stream: Streams
) -> None:
    """A gamma variable for each normaliser makes the baseline conjugate; EM takes their means."""
    first, end, sums = ratings.edges[j], ratings.edges[j + 1], ratings.sums
    rate = gamma(stream, prior_rows) if stream.size else prior_rows
    for k in range(first, end):
        sums[k] = rate + 1e-300
    for q in range(theta.shape[0] - 1):
        rows = 0.0
        for k in range(first, end):
            rows += stats[q, k]
        rate = gamma(stream, rows) if stream.size and rows > 0.0 else rows
        rate /= _moments(ratings, theta, j, theta[q, j])[0]
        for k in range(first, end):
            sums[k] += rate * math.exp(theta[q, j] * ratings.scores[k])
    for k in range(first, end):
        shape = prior_rows * ratings.rates[k]
        for q in range(theta.shape[0] - 1):
            shape += stats[q, k]
        theta[-1, k] = max(gamma(stream, shape) if stream.size else shape, 1e-30) / sums[k]
    _normalise(ratings, theta, j)


@inner
def _recentre(ratings: Ratings, theta: Floats, j: int, precision: float, stream: Streams) -> None:
    """Move a common slope into the baseline. Only the prior can tell, so other steps crawl here."""
    clusters, total = theta.shape[0] - 1, 0.0
    for q in range(clusters):
        total += precision * theta[q, j]
    target = total, BASELINE_ROWS, clusters * precision, clusters * precision + BASELINE_ROWS
    shift = _tilt(ratings, theta, j, 0.0, target, stream)
    for q in range(clusters):
        theta[q, j] -= shift
    for k in range(ratings.edges[j], ratings.edges[j + 1]):
        theta[-1, k] *= math.exp(shift * ratings.scores[k])
    _normalise(ratings, theta, j)


@linked
def update(
    ratings: Ratings, counts: Floats, stats: Floats, theta: Floats, step: Step, stream: Streams
) -> None:
    """Each item's slopes, then its baseline; for Gibbs, the variance of all slopes as well."""
    items, squares = ratings.edges.size - 1, 0.0
    with_prior = ratings.use_prior or step.labelled
    precision = with_prior / theta[-1, -1]
    for j in range(items):
        _update_slopes(ratings, stats, theta, j, precision, stream)
        _update_baseline(ratings, stats, theta, j, with_prior * BASELINE_ROWS, stream)
        if with_prior:
            _recentre(ratings, theta, j, precision, stream)
        for q in range(counts.size):
            squares += theta[q, j] ** 2
    if stream.size:
        spread, shape = ratings.prior
        draw = gamma(stream, shape + 0.5 * items * counts.size)
        theta[-1, -1] = (shape * spread + 0.5 * squares) / draw


@linked
def simulate(ratings: Ratings, theta: Floats, classes: Labels, stream: Streams, x: Floats) -> None:
    edges, chances = ratings.edges, ratings.logs
    for q in range(chances.shape[0]):
        for j in range(edges.size - 1):
            mass = _moments(ratings, theta, j, theta[q, j])[0]
            for k in range(edges[j], edges[j + 1]):
                chances[q, k] = theta[-1, k] * math.exp(theta[q, j] * ratings.scores[k]) / mass
    for i in range(x.shape[1]):
        for j in range(edges.size - 1):
            level, u = 0, uniform(stream)
            for k in range(edges[j], edges[j + 1] - 1):
                u -= chances[classes[i], k]
                level += u > 0.0
            x[j, i] = level
