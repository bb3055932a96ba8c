"""The one pass over the rows, and the one EM step and Gibbs sweep that are built on it.

A theta is flat: the Q weights, then each block's (Q + 1) x K matrix. Sufficient statistics have
the same layout, with the components' counts in the place of the weights. With a background
component, the share of noise comes last, and the tile of memberships has one more line.

A table `x` has a line for each of the d columns. It may have one more for the rows' weights, and
after that Q more, which are 1 where a row may belong to that component and 0 where it may not.
Rows are read in tiles that stay in cache while every block scores and then accumulates them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesfmr.blocks.kernels import SIGNATURES, Kernels, Step
from bayesfmr.blocks.weights import WeightsPrior, log_dirichlet, update_weights
from bayesfmr.core.arrays import Floats, Ints, Labels, Streams
from bayesfmr.core.compiled import tiles
from bayesfmr.core.compiled.jit import inner, kernel
from bayesfmr.core.compiled.lanes import WIDTH, if_equal, load, splat, store
from bayesfmr.core.compiled.linking import Linker, caller, matrix_at
from bayesfmr.core.compiled.random import gamma, normal, uniform
from bayesfmr.engines.noise import LEAST_SHARE, NOISE_PRIOR_ROWS, Background

# A block's row of `Program.blocks` has the start, rows and columns of its matrix in theta, then
# its lines of x, then the addresses of each kernel and of that kernel's state.
FIRST_LINE, END_LINE = 3, 4
PREPARE, DENSITY, ACCUMULATE, PRIOR, UPDATE, SIMULATE, PROPOSE = range(5, 19, 2)
_prepare, _add_log_density, _accumulate, _log_prior, _update, _simulate, _propose = map(
    caller, SIGNATURES.values()
)
_SWAP_EVERY = 4  # sweeps; a swap of two clusters costs a pass, and is seldom accepted


class Program(NamedTuple):
    """A mixture as the kernels see it, with scratch for one thread."""

    blocks: Ints
    known: Ints  # Q x m: where theta holds known values that components may swap
    learn_weights: bool
    use_prior: bool
    similar: float
    balance: Floats
    named: bool  # whether the prior says which cluster is which
    background: Background
    noise_prior: tuple[float, float]  # the second shape of its share's Beta, and the least share
    rows: Floats  # (d + 1 + Q) x TILE
    joint: Floats  # Q x TILE, and a line for any noise
    spare: Floats  # a theta each: statistics, those of a proposal, the proposal, log weights


class Linked(NamedTuple):
    program: Program
    linker: Linker  # owns the memory behind the program's addresses


def link(
    blocks: Sequence[tuple[Kernels, slice, slice]],
    known: Ints,
    prior: WeightsPrior,
    learn_weights: bool,
    use_prior: bool,
    background: Background,
    named: bool,
) -> Linked:
    """From each block's kernels, its lines of x and its span of theta."""
    linker, clusters, table = Linker(), len(known), []
    for kernels, lines, span in blocks:
        columns = (span.stop - span.start) // (clusters + 1)
        row = [span.start, clusters + 1, columns, lines.start, lines.stop]
        for name, signature in SIGNATURES.items():
            row += linker.addresses(getattr(kernels, name), signature)
        table.append(row)
    settings = known, prior, learn_weights, use_prior, background, named
    return Linked(new_program(np.array(table), *settings), linker)


def new_program(
    blocks: Ints,
    known: Ints,
    prior: WeightsPrior,
    learn_weights: bool,
    use_prior: bool,
    background: Background,
    named: bool = False,
) -> Program:
    (start, rows, columns, _, lines), noisy = blocks[-1, :PREPARE], background.low.size > 0
    own = tiles.new_tiles(lines + 1 + len(known), len(known) + noisy)
    scratch = *own, np.empty((4, start + rows * columns + noisy))
    settings = learn_weights, use_prior, *prior.law(len(known)), named
    return Program(blocks, known, *settings, background, (NOISE_PRIOR_ROWS, LEAST_SHARE), *scratch)


@inner
def _begin(program: Program, theta: Floats) -> bool:
    """Get ready to score with theta, and say whether it lies in the parameter space."""
    clusters, allowed, log_rest = program.known.shape[0], True, 0.0
    if program.background.low.size:
        allowed, log_rest = 0.0 < theta[-1] < 1.0, math.log1p(-theta[-1])
        program.spare[3, clusters] = math.log(theta[-1])
    for q in range(clusters):
        allowed &= theta[q] > 0.0
        program.spare[3, q] = math.log(theta[q]) + log_rest
    for b in range(program.blocks.shape[0]):
        block = program.blocks[b]
        allowed &= _prepare(block[PREPARE], block[PREPARE + 1], (matrix_at(theta, block),))
    return allowed


@inner
def _log_joint(program: Program, theta: Floats, x: Floats, start: int) -> int:
    """Read a tile, set log weight + log density for each component, and return its count."""
    rows, columns, clusters = program.rows, program.blocks[-1, END_LINE], program.known.shape[0]
    count, joint = tiles.read_tile(x, start, rows), program.joint[:clusters]
    box = program.background
    for i in range(0, count if box.low.size else 0, WIDTH):
        value = splat(program.spare[3, clusters])
        for j in range(columns):
            cell = load(rows, (j, i))
            away = (cell - splat(box.low[j])) * splat(math.sqrt(box.precision[j] / 2))
            value += if_equal(cell, cell, splat(box.log_density[j]) - away * away, 0.0)
        store(program.joint, (clusters, i), value)
    for q in range(joint.shape[0]):
        for i in range(0, count, WIDTH):
            value = splat(program.spare[3, q])
            if x.shape[0] > columns + 1:  # the padding is 0 as well, and a finite floor suits it
                value = if_equal(load(rows, (columns + 1 + q, i)), 0.0, -1e300, value)
            store(joint, (q, i), value)
    for b in range(program.blocks.shape[0]):
        block = program.blocks[b]
        own = matrix_at(theta, block), rows[block[FIRST_LINE] : block[END_LINE]]
        _add_log_density(block[DENSITY], block[DENSITY + 1], (*own, count, joint))
    return count


@inner
def _scan(
    program: Program, theta: Floats, x: Floats, labels: Labels, stream: Streams, stats: Floats
) -> float:
    """Fill `stats` and return the log-likelihood, which is -inf outside the parameter space.

    Given `labels`, they stand in for the memberships. Given a `stream`, the classes are drawn.
    With both empty, this is the E-step.
    """
    rows, joint, columns = program.rows, program.joint, program.blocks[-1, END_LINE]
    clusters, log_likelihood = program.known.shape[0], 0.0
    step = Step(labels.size > 0, stream.size > 0, x.shape[0] > columns, 0)
    if not _begin(program, theta):
        log_likelihood = -np.inf
    for k in range(stats.size):
        stats[k] = 0.0
    for start in range(0, x.shape[1], tiles.TILE):
        count = _log_joint(program, theta, x, start)
        if step.labelled:
            tiles.set_classes(joint, count, labels, start)
        else:
            log_likelihood += tiles.normalise(joint, count, rows, columns if step.weighted else -1)
        if step.drawn and step.weighted:
            tiles.draw_counts(joint, count, rows[columns], stream)
        elif step.drawn:
            tiles.draw_classes(joint, count, stream)
        for q in range(joint.shape[0]):
            for i in range(0, count if step.weighted and not step.drawn else 0, WIDTH):
                store(joint, (q, i), load(joint, (q, i)) * load(rows, (columns, i)))
            stats[q if q < clusters else -1] += tiles.row_sum(joint, q, count)
        for b in range(program.blocks.shape[0]):
            block = program.blocks[b]
            own = matrix_at(theta, block), rows[block[FIRST_LINE] : block[END_LINE]]
            arguments = *own, count, joint[:clusters], step, stream, matrix_at(stats, block)
            _accumulate(block[ACCUMULATE], block[ACCUMULATE + 1], arguments)
    return log_likelihood


@inner
def _update_all(
    program: Program, stats: Floats, theta: Floats, step: Step, stream: Streams
) -> None:
    """Each parameter from its conditional law: a draw or, with no stream, the mode."""
    clusters = program.known.shape[0]
    counts, similar = stats[:clusters], program.similar * program.use_prior
    if program.background.low.size and not step.labelled:
        noise, rest = stats[-1], (program.noise_prior[0] - 1.0) * program.use_prior + 1e-6
        for q in range(clusters):
            rest += counts[q]
        if stream.size:
            noise, rest = gamma(stream, noise + 1.0), gamma(stream, rest + 1.0)
        theta[-1] = max(noise / (noise + rest), program.noise_prior[1])
    if program.learn_weights:
        update_weights(counts, theta[:clusters], similar, program.balance, stream)
    for b in range(program.blocks.shape[0]):
        block = program.blocks[b]
        own = matrix_at(stats, block), matrix_at(theta, block)
        _update(block[UPDATE], block[UPDATE + 1], (counts, *own, step, stream))


@inner
def _log_prior_of(program: Program, theta: Floats) -> float:
    """Of the theta that was begun last, given what EM holds."""
    value = 0.0
    if program.learn_weights:
        value += log_dirichlet(theta[: program.known.shape[0]], program.similar, program.balance)
    if program.background.low.size:
        shape = program.noise_prior[0]
        value += math.log(shape) + (shape - 1.0) * math.log1p(-theta[-1])
    for b in range(program.blocks.shape[0]):
        block = program.blocks[b]
        value += _log_prior(block[PRIOR], block[PRIOR + 1], (matrix_at(theta, block),))
    return value


@kernel
def em_steps(
    program: Program,
    xs: Floats,
    dataset_index: Ints,
    thetas: Floats,
    labels: Labels,
    streams: Streams,
    objectives: Floats,
) -> None:
    """Move each theta one step on its own table; `objectives` are those before the step."""
    stats = program.spare[0]
    step = Step(labels.shape[1] > 0, streams.shape[1] > 0, False, 0)
    for run in range(thetas.shape[0]):
        theta, stream = thetas[run], streams[run]
        objectives[run] = _scan(program, theta, xs[dataset_index[run]], labels[run], stream, stats)
        if not objectives[run] > -np.inf:
            objectives[run] = -np.inf
            continue
        if program.use_prior:
            objectives[run] += _log_prior_of(program, theta)
        _update_all(program, stats, theta, step, stream[:0])


@inner
def _copy(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target[k] = source[k]


@inner
def _swap(program: Program, theta: Floats, stream: Streams) -> None:
    """Two clusters exchange their known values or, if the prior names them, all the others."""
    known, clusters = program.known, program.known.shape[0]
    one = int(uniform(stream) * clusters)
    other = (one + 1 + int(uniform(stream) * (clusters - 1))) % clusters
    for k in range(known.shape[1]):
        left, right = known[one, k], known[other, k]
        theta[left], theta[right] = theta[right], theta[left]
    if program.named:
        theta[one], theta[other] = theta[other], theta[one]
        for b in range(program.blocks.shape[0]):
            own = matrix_at(theta, program.blocks[b])
            for k in range(own.shape[1]):
                own[one, k], own[other, k] = own[other, k], own[one, k]


@kernel
def gibbs(
    program: Program,
    x: Floats,
    theta: Floats,
    stream: Streams,
    thin: int,
    draws: Floats,
    log_likelihoods: Floats,
    no_labels: Labels,
) -> None:
    """Move `theta` on, and fill `draws` with every `thin`-th state."""
    stats, rival_stats, proposal = program.spare[0], program.spare[1], program.spare[2]
    blocks = program.blocks.shape[0]
    for sweep in range(draws.shape[0] * thin):
        log_likelihood = _scan(program, theta, x, no_labels, stream, stats)
        # Metropolis steps with the classes summed out: one a block, then one for a swap.
        swap = (program.known.size > 0 or program.named) and sweep % _SWAP_EVERY == 0
        for b in range(blocks + swap):
            if b < blocks and not program.blocks[b, PROPOSE]:
                continue
            _copy(theta, proposal)
            if b < blocks:
                block = program.blocks[b]
                own = matrix_at(proposal, block)
                log_ratio = _propose(block[PROPOSE], block[PROPOSE + 1], (own, stream))
            else:
                log_ratio = -_log_prior_of(program, theta) if program.named else 0.0
                _swap(program, proposal, stream)
            rival = _scan(program, proposal, x, no_labels, stream, rival_stats)
            if b == blocks and program.named:
                log_ratio += _log_prior_of(program, proposal)
            if rival - log_likelihood + log_ratio > math.log(uniform(stream)):
                _copy(proposal, theta)
                log_likelihood, stats, rival_stats = rival, rival_stats, stats
            elif program.named:  # the blocks' scratch is still the proposal's
                _begin(program, theta)
        if sweep % thin == thin - 1:
            log_likelihoods[sweep // thin] = log_likelihood
            _copy(theta, draws[sweep // thin])
        _update_all(program, stats, theta, Step(False, True, False, sweep), stream)


@kernel
def score(
    program: Program,
    xs: Floats,
    thetas: Floats,
    normalised: bool,
    out: Floats,
    log_likelihoods: Floats,
) -> None:
    """Log weight + log density or, if `normalised`, the memberships and log-likelihoods.

    One x or one theta serves the whole batch.
    """
    columns = program.blocks[-1, END_LINE]
    weights_line = columns if xs.shape[1] > columns else -1
    for b in range(out.shape[0]):
        x, theta = xs[b % xs.shape[0]], thetas[b % thetas.shape[0]]
        _begin(program, theta)
        for start in range(0, x.shape[1], tiles.TILE):
            count = _log_joint(program, theta, x, start)
            if normalised:
                log_likelihoods[b] += tiles.normalise(
                    program.joint, count, program.rows, weights_line
                )
            tiles.write_tile(program.joint, count, out[b], start)


@kernel
def simulate(
    program: Program, thetas: Floats, streams: Streams, xs: Floats, classes: Labels
) -> None:
    """Fill the columns of each table from its theta, within each row's allowed components."""
    clusters, columns = program.known.shape[0], program.blocks[-1, END_LINE]
    restricted = xs.shape[1] > columns + 1
    for t in range(xs.shape[0]):
        theta, stream, x = thetas[t % thetas.shape[0]], streams[t], xs[t]
        for i in range(x.shape[1]):
            mass = 0.0 if restricted else 1.0
            for q in range(clusters if restricted else 0):
                mass += theta[q] * x[columns + 1 + q, i]
            u, classes[i] = uniform(stream) * mass, 0
            for q in range(clusters - 1):
                u -= theta[q] * (x[columns + 1 + q, i] if restricted else 1.0)
                classes[i] += u > 0.0
        for b in range(program.blocks.shape[0]):
            block = program.blocks[b]
            own = matrix_at(theta, block), classes, stream
            lines = x[block[FIRST_LINE] : block[END_LINE]]
            _simulate(block[SIMULATE], block[SIMULATE + 1], (*own, lines))
        box = program.background
        for i in range(x.shape[1] if box.low.size else 0):
            for j in range(columns if uniform(stream) < theta[-1] else 0):
                unit = normal(stream) if box.precision[j] else uniform(stream)
                value = box.low[j] + box.width[j] * unit
                x[j, i] = math.floor(value) if box.discrete[j] else value
