"""The compiled steps of a block of categorical items.

Theta is (Q + 1) x L for L levels over all items. Row q holds the probability of each level; the
last row begins with the pooling. Item j's levels are the positions `edges[j]` to `edges[j + 1]`,
and a cell of x is a level's place within its item. A missing cell matches no level, which
integrates it out.
"""

import math
from typing import NamedTuple

from bayesfmr.blocks.kernels import Kernels, Step
from bayesfmr.core.arrays import Floats, Ints, Labels, Streams
from bayesfmr.core.compiled.jit import inner, linked
from bayesfmr.core.compiled.lanes import WIDTH, if_equal, load, splat, store, total
from bayesfmr.core.compiled.linking import Bound
from bayesfmr.core.compiled.random import gamma, normal, uniform

_LEAST_PROBABILITY = 1e-30
_POOLING_EVERY = 3  # sweeps; its Metropolis step costs more than a pass over small data


class Items(NamedTuple):
    edges: Ints
    rates: Floats  # of each level in the data
    use_prior: bool
    pooling: float
    pooling_sd: float
    logs: Floats  # Q x L scratch: the log probabilities
    stated: Floats  # Q x L Dirichlet shapes, with 0 for a vague item; no rows if all are vague


def bind(items: Items) -> Kernels:
    steps = prepare, add_log_density, accumulate, log_prior, update, simulate
    return Kernels(*(Bound(step, items) for step in steps))


@linked
def prepare(items: Items, theta: Floats) -> bool:
    logs, allowed = items.logs, True
    for q in range(logs.shape[0]):
        for k in range(logs.shape[1]):
            allowed &= theta[q, k] > 0.0
            logs[q, k] = math.log(theta[q, k])
    return allowed


@linked
def add_log_density(items: Items, theta: Floats, rows: Floats, count: int, joint: Floats) -> None:
    edges, logs = items.edges, items.logs
    for q in range(logs.shape[0]):
        for i in range(0, count, WIDTH):
            value = load(joint, (q, i))
            for j in range(edges.size - 1):
                cell, term = load(rows, (j, i)), splat(0.0)
                for k in range(edges[j], edges[j + 1]):
                    term = if_equal(cell, k - edges[j], logs[q, k], term)
                value += term
            store(joint, (q, i), value)


@linked
def accumulate(
    items: Items,
    theta: Floats,
    rows: Floats,
    count: int,
    responsibilities: Floats,
    step: Step,
    stream: Streams,
    stats: Floats,
) -> None:
    """Count each level in each class."""
    edges = items.edges
    for q in range(responsibilities.shape[0]):
        for j in range(edges.size - 1):
            for k in range(edges[j], edges[j + 1]):
                value = splat(0.0)
                for i in range(0, count, WIDTH):
                    share = load(responsibilities, (q, i))
                    value += if_equal(load(rows, (j, i)), k - edges[j], share, 0.0)
                stats[q, k] += total(value)


@inner
def _is_stated(items: Items, q: int, j: int) -> bool:
    return items.stated.size > 0 and items.stated[q, items.edges[j]] > 0.0


@linked
def log_prior(items: Items, theta: Floats) -> float:
    """In the coordinates of the PyMC model, given the pooling, which EM holds."""
    logs, rates, pooling = items.logs, items.rates, theta[-1, 0]
    clusters = logs.shape[0]
    value = clusters * (items.edges.size - 1) * math.lgamma(pooling)
    for k in range(rates.size):
        value -= clusters * math.lgamma(pooling * rates[k])
        for q in range(clusters):
            value += pooling * rates[k] * logs[q, k]
    for q in range(items.stated.shape[0]):  # a stated law takes the place of the pooled one
        for j in range(items.edges.size - 1):
            if _is_stated(items, q, j):
                mass = 0.0
                for k in range(items.edges[j], items.edges[j + 1]):
                    own, pooled = items.stated[q, k], pooling * rates[k]
                    value += (own - pooled) * logs[q, k] - math.lgamma(own) + math.lgamma(pooled)
                    mass += own
                value += math.lgamma(mass) - math.lgamma(pooling)
    return value


@inner
def _pooling_evidence(items: Items, stats: Floats, pooling: float) -> float:
    """The Dirichlet-multinomial law of the counts, with the probabilities integrated out."""
    value, edges, rates, clusters = 0.0, items.edges, items.rates, stats.shape[0] - 1
    for j in range(edges.size - 1):
        constant = math.lgamma(pooling)
        for k in range(edges[j], edges[j + 1]):
            constant -= math.lgamma(pooling * rates[k])
        for q in range(clusters):
            if _is_stated(items, q, j):
                continue
            seen = 0.0
            for k in range(edges[j], edges[j + 1]):
                value += math.lgamma(pooling * rates[k] + stats[q, k])
                seen += stats[q, k]
            value += constant - math.lgamma(pooling + seen)
    return value


@inner
def _draw_pooling(items: Items, stats: Floats, pooling: float, stream: Streams) -> float:
    """A Metropolis step. The probabilities must be drawn next: this step ignores them."""
    old = math.log(pooling / items.pooling) / items.pooling_sd
    new = old + uniform(stream) * normal(stream)
    proposal = items.pooling * math.exp(items.pooling_sd * new)
    gain = _pooling_evidence(items, stats, proposal) - _pooling_evidence(items, stats, pooling)
    return proposal if gain - 0.5 * (new * new - old * old) > math.log(uniform(stream)) else pooling


@linked
def update(
    items: Items, counts: Floats, stats: Floats, theta: Floats, step: Step, stream: Streams
) -> None:
    """Draw each Dirichlet or, with no stream, take its mode on the log-odds scale."""
    edges, rates = items.edges, items.rates
    if stream.size and step.sweep % _POOLING_EVERY == 0:
        theta[-1, 0] = _draw_pooling(items, stats, theta[-1, 0], stream)
    # A start always uses the prior: EM can never leave a probability of zero.
    pooling = theta[-1, 0] if items.use_prior or step.labelled else 0.0
    for q in range(counts.size):
        for j in range(edges.size - 1):
            mass, stated = 0.0, items.use_prior and _is_stated(items, q, j)
            for k in range(edges[j], edges[j + 1]):
                shape = stats[q, k] + (items.stated[q, k] if stated else pooling * rates[k])
                theta[q, k] = max(
                    gamma(stream, shape) if stream.size else shape, _LEAST_PROBABILITY
                )
                mass += theta[q, k]
            for k in range(edges[j], edges[j + 1]):
                theta[q, k] /= mass


@linked
def simulate(items: Items, theta: Floats, classes: Labels, stream: Streams, x: Floats) -> None:
    edges = items.edges
    for i in range(x.shape[1]):
        for j in range(edges.size - 1):
            level, u = 0, uniform(stream)
            for k in range(edges[j], edges[j + 1] - 1):
                u -= theta[classes[i], k]
                level += u > 0.0
            x[j, i] = level
