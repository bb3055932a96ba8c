"""Exact draws from the priors, written from docs/prior.md with NumPy alone."""

import numpy as np

from bayesfmr.blocks.gaussian import layout


def draw_weights(prior, clusters, count, rng):
    if np.ndim(prior.balance):
        return rng.dirichlet(prior.balance, count)
    balance = np.where(rng.random(count) < prior.similar, prior.balance, 1.0)
    weights = rng.gamma(np.tile(balance[:, None], clusters))
    return weights / weights.sum(axis=1, keepdims=True)


def draw_means(block, count, rng):
    """Rejection sampling: the repulsion is at most 1."""
    hyper, (q, d) = block.hyper, (block.form.clusters, block.form.columns)
    spread = hyper.spread_scale / rng.gamma(hyper.spread_shape, size=10 * count)
    if (stated := hyper.stated_precisions).size:
        variances = np.where(stated > 0, 1 / (stated + 1e-300), spread[:count, None, None])
        return spread[:count], rng.normal(hyper.stated_means, variances**0.5)
    white = rng.standard_normal((len(spread), q, d)) * np.sqrt(spread)[:, None, None]
    white += 3 * rng.standard_normal((len(spread), 1, d)) - white.mean(axis=1, keepdims=True)
    one, other = np.triu_indices(q, 1)
    apart = ((white[:, one] - white[:, other]) ** 2).sum(axis=2)
    kept = rng.random(len(spread)) < (apart / (apart + 0.8)).prod(axis=1) ** hyper.repulsion
    assert kept.sum() >= count
    means = white[kept][:count] @ np.linalg.cholesky(np.linalg.inv(hyper.metric)).T
    return spread[kept][:count], means


def wishart(block, dof, rate, rng):
    """One draw for each rate in the stack."""
    d, dof = block.form.columns, np.broadcast_to(dof, rate.shape[:-2])[..., None]
    if not block.form.dense:
        rates = rate.diagonal(axis1=-2, axis2=-1)[..., : d // block.hyper.copies]
        return np.eye(d) * rng.gamma(dof / 2, 2 / rates)[..., None]
    root = np.tril(rng.standard_normal(rate.shape), -1)
    root += np.eye(d) * np.sqrt(rng.chisquare(dof - np.arange(d)))[..., None]
    root = np.linalg.cholesky(np.linalg.inv(rate)) @ root
    return root @ root.swapaxes(-1, -2)


def draw_covariances(block, count, rng):
    """Rejects the draws that fall below the variance floor."""
    hyper, q, d, tries = block.hyper, block.form.clusters, block.form.columns, 25 * count
    pooling, volumes = np.full(tries, block.template[-1, layout.POOLING]), np.ones((tries, q))
    simple = rng.random(tries) < hyper.simple if hyper.simple else np.zeros(tries, dtype=bool)
    if not hyper.tied:
        median = np.where(simple, hyper.simple_pooling, hyper.pooling)
        sd = np.where(simple, np.sqrt(2 / d), hyper.pooling_sd)
        pooling = 1 + rng.lognormal(np.log(median - 1), sd)
        volumes = rng.gamma(hyper.volume_shape, 1 / hyper.volume_shape, (tries, q))
    rate = np.broadcast_to(hyper.scale_rate * hyper.metric, (tries, d, d))
    scale = wishart(block, hyper.scale_dof, rate, rng)
    size = simple.sum(), d // hyper.simple_copies
    diagonal = rng.gamma(hyper.scale_dof / 2, 2 / hyper.scale_rate, size) * hyper.simple_shape
    scale[simple] = np.eye(d) * diagonal[:, None]
    times = 2 * pooling[:, None] * volumes[:, : 1 if hyper.tied else q]
    dof = 2 * pooling[:, None] + (d - 1) * block.form.dense
    own = np.linalg.inv(wishart(block, dof, times[..., None, None] * scale[:, None], rng))
    if hyper.simple:  # theta holds V as the general structure has it, given the precisions
        rate = rate + (times[..., None, None] * np.linalg.inv(own)).sum(axis=1)
        scale[simple] = wishart(block, hyper.scale_dof + q * dof[simple, 0], rate[simple], rng)
    minors = np.stack([np.linalg.det(own[..., :j, :j]) for j in range(d + 1)], axis=-1)
    kept = (minors[..., 1:] * hyper.ceiling**2 > minors[..., :-1]).all(axis=(1, 2))
    assert kept.sum() >= count
    own = np.broadcast_to(own, (tries, q, d, d))
    return (values[kept][:count] for values in (pooling, volumes, scale, own))


def numeric(block, count, rng):
    centre, scale = block.scaling.centre, block.scaling.scale
    values = {}
    values["spread"], means = draw_means(block, count, rng)
    values["means"] = centre + scale * means
    if block.hyper.learn_covariances:
        values["pooling"], values["volumes"], shared, own = draw_covariances(block, count, rng)
        values["shared_scale"], values["covariances"] = (
            m * np.outer(scale, scale) for m in (shared, own)
        )
    if block.form.learn_df:
        df = rng.gamma(2, 10, 2 * count)
        values["df"] = df[(df > 1) & (df < 200)][:count]
    return values


def categorical(block, count, rng):
    pooling = rng.lognormal(np.log(block.prior.pooling), block.prior.pooling_sd, count)
    shapes = np.tile(pooling[:, None, None] * block.rates, (1, block.clusters, 1))
    shapes = shapes if block.stated is None else np.where(block.stated, block.stated, shapes)
    items = np.split(np.maximum(rng.gamma(shapes), 1e-30), block.sizes.cumsum()[:-1], axis=2)
    chances = np.concatenate([item / item.sum(axis=2, keepdims=True) for item in items], axis=2)
    return {"probabilities": chances, "pooling": pooling, "item_pooling": pooling}


def draw_effects(prior, shape, rng):
    spread = prior.shape * prior.spread / rng.gamma(prior.shape, size=shape[0])
    return spread, rng.standard_normal(shape) * np.sqrt(spread)[:, None, None]


def ordinal(block, count, rng):
    spread, slopes = draw_effects(block.effects, (count, block.clusters, len(block.sizes)), rng)
    rates = np.split(block.rates, block.sizes.cumsum()[:-1])
    baseline = np.hstack([rng.dirichlet(4 * own, count) for own in rates])
    return {"rating_slopes": slopes, "rating_baseline": baseline, "rating_spread": spread}


def counts(block, count, rng):
    shape = count, block.clusters, len(block.columns)
    spread, effects = draw_effects(block.prior, shape, rng)
    return {
        "count_log_rates": block.centre + block.scale * effects,
        "count_excess_zeros": rng.beta(4 * block.zeros, 4 * (1 - block.zeros), shape).clip(1e-30),
        "count_dispersion": rng.lognormal(-np.log(10), 2, (count, shape[2])),
        "count_spread": spread,
    }


BLOCKS = {"numeric": numeric, "categorical": categorical, "ordinal": ordinal, "count": counts}


def draw(engine, count, seed):
    rng, thetas = np.random.default_rng(seed), np.tile(engine.template, (count, 1))
    for block, _, part in engine.parts(thetas):
        block.pack(BLOCKS[block.name](block, count, rng), part)
    if engine.noisy:
        thetas[:, -1] = rng.beta(1, 4, count)
    if engine.learn_weights:
        thetas[:, : engine.clusters] = draw_weights(engine.prior, engine.clusters, count, rng)
    if engine.named:
        return thetas
    return engine.reorder(thetas, rng.random((count, engine.clusters)).argsort(axis=1))
