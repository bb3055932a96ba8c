"""Every family and structure, and the options that change their kernels."""

import numpy as np
import pytest

import bayesfmr as bf
from bayesfmr.blocks.gaussian.layout import STRUCTURES

MIXED = dict(enumerate(["numeric", "count", "categorical", "ordinal", "numeric"]))
ITEMS = dict(enumerate(["ordinal", "categorical"] * 2 + ["ordinal"]))
KNOWN = {"weights": [0.3, 0.7], "covariances": np.eye(3) + 0.3}


def stated(clusters):
    """Priors that name the clusters, so loosely that the names are often exchanged."""
    means = np.array([[5.5, -2.5, np.nan], [5.0, np.nan, 0.5], [np.nan] * 3])[:clusters]
    counts, yes = [2, 5, 3][:clusters], [0.3, None, 0.6][:clusters]
    prior = bf.Prior(means=means, means_sd=[0.8, 2.0, 1.0], balance=counts)
    items = {1: {0: yes}, 3: {0: [0.5, 0.4, 0.3][:clusters]}}
    answers = bf.CategoricalPrior(probabilities=items, strength=6)
    mixed = bf.MixedPrior(means={4: means[:, 0] - 5}, means_sd=1, probabilities={2: {0: yes}})
    known = bf.Prior(means=[[5.5, -2, 0], [5, -1, 0]], means_sd=1.5)
    return {
        "stated-gaussian-full": (bf.GaussianMixture(clusters, prior=prior), 0),
        "stated-student-diag-gaps": (bf.StudentTMixture(clusters, "diag", prior=prior), 0.2),
        "stated-tied-spherical": (bf.GaussianMixture(clusters, "tied-spherical", prior), 0),
        "stated-known": (bf.GaussianMixture(2, prior=known, **KNOWN), 0),
        "stated-categorical-gaps": (bf.CategoricalMixture(clusters, answers), 0.2),
        "stated-mixed": (bf.MixedMixture(clusters, MIXED, prior=mixed), 0),
    }


def cases(clusters=2, only=None, proper=False):
    """Pairs of a model and the share of its cells that are missing."""
    found = {f"gaussian-{s}": (bf.GaussianMixture(clusters, s), 0) for s in STRUCTURES}
    found |= {f"student-{s}": (bf.StudentTMixture(clusters, s), 0) for s in STRUCTURES}
    found |= {
        "gaussian-full-gaps": (bf.GaussianMixture(clusters), 0.2),
        "student-diag-gaps": (bf.StudentTMixture(clusters, "diag"), 0.2),
        "estimated-df-gaps": (bf.StudentTMixture(clusters, df="estimate"), 0.2),
        "known": (bf.GaussianMixture(2, **KNOWN), 0),
        "categorical": (bf.CategoricalMixture(clusters), 0),
        "categorical-gaps": (bf.CategoricalMixture(clusters), 0.2),
        "ordinal-gaps": (bf.MixedMixture(clusters, dict.fromkeys(range(5), "ordinal")), 0.2),
        "count-gaps": (bf.MixedMixture(clusters, dict.fromkeys(range(5), "count")), 0.2),
        "mixed": (bf.MixedMixture(clusters, MIXED, df=5), 0),
        "items-noise-gaps": (bf.MixedMixture(clusters, ITEMS, noise=True), 0.2),
    }
    found |= stated(clusters)
    # The background keeps its density beyond its box, so it is a proper law only on items.
    improper = {
        "mixed-noise-gaps": (bf.MixedMixture(clusters, MIXED, noise=True), 0.2),
        "gaussian-noise": (bf.GaussianMixture(clusters, noise=True), 0),
    }
    found |= {} if proper else improper
    return [pytest.param(*found[name], id=name) for name in only or found]


def table(model, missing, rows, gap=2.0):
    """Three correlated columns in units of their own, or five items, ratings or counts."""
    rng, columns = np.random.default_rng(5), 3 if model.kind == "numeric" else 5
    values = rng.standard_t(8, (rows, columns)) @ (np.eye(columns) + 0.15)
    values += gap * (np.arange(rows) % 5 < 2)[:, None] * [1, -1, 1, 1, -1][:columns] / 3**0.5
    if model.kind == "categorical":
        values = (values > 0) + 1.0 * (values > 1.5) * [1, 0, 0, 1, 0]
    elif model.kind == "mixed":
        for j, kind in model.columns:
            if kind == "count":  # some beyond the kernel's table of small counts
                drawn = rng.poisson([2, 12, 1, 30, 4][j] * np.exp(0.5 * values[:, j]))
                values[:, j] = drawn * (rng.random(rows) > 0.2)
            elif kind != "numeric":
                values[:, j] = np.digitize(values[:, j], [-0.5, 0.3, 1.2][: 1 + j % 3 + j // 3])
    else:
        values = values * [1.0, 1.5, 0.8] + [5, -2, 0]
    if model.noise:
        values[::8] = np.round(
            rng.random(values[::8].shape) * np.ptp(values, axis=0) + values.min(0)
        )
    gaps = rng.random(values.shape) < missing
    gaps[gaps.all(axis=1), 0] = False
    return np.where(gaps, np.nan, values)
