"""The growth mixture of growth.py, for a long table whose subjects have visits of their own.

bayesfmr cluster visits.csv --model models/growth_long.py --groups subject

The columns are the subject, the time and the measurement, in that order.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def log_density(y, mean, time, seen, level_sd, slope_sd, noise_sd):
    """A subject's own level and slope are integrated out, by Woodbury's identity."""
    gap, visits = (y - mean) * seen, seen.sum(axis=-1)
    first, second = gap.sum(axis=-1), (gap * time).sum(axis=-1)
    a = visits + (noise_sd / level_sd) ** 2
    b = (seen * time).sum(axis=-1)
    c = (seen * time**2).sum(axis=-1) + (noise_sd / slope_sd) ** 2
    explained = (c * first**2 - 2 * b * first * second + a * second**2) / (a * c - b**2)
    log_det = 2 * (visits - 2) * pt.log(noise_sd) + pt.log(
        (a * c - b**2) * (level_sd * slope_sd) ** 2
    )
    squares = ((gap**2).sum(axis=-1) - explained) / noise_sd**2
    return -0.5 * (visits * np.log(2 * np.pi) + log_det + squares)


def draw(mean, time, seen, level_sd, slope_sd, noise_sd, rng, size):
    level, slope = rng.normal(size=(2, len(mean), 1))
    own = level_sd[..., None] * level + slope_sd[..., None] * slope * time
    return seen * (mean + own + noise_sd[..., None] * rng.normal(size=mean.shape))


def build(data, clusters=2):
    if np.ndim(data) != 2 or data.shape[1] != 3:
        raise ValueError(
            "this model takes three columns: the subject, the time and the measurement"
        )
    subject, subjects = pd.factorize(data.iloc[:, 0])
    visit = data.groupby(subject).cumcount().to_numpy()
    t, y = data.iloc[:, 1:].to_numpy(dtype=float).T
    times, values, seen = np.zeros((3, subject.max() + 1, visit.max() + 1))
    times[subject, visit], values[subject, visit], seen[subject, visit] = t, y, 1.0
    time = (2 * times - t.min() - t.max()) / np.ptp(t)  # so the level is that of the middle
    with pm.Model(coords={"subject": list(subjects), "visit": range(times.shape[1])}) as model:
        weights = pm.Dirichlet("weights", np.full(clusters, 4.0))
        level = pm.Normal("level", y.mean(), 1.5 * y.std(), shape=clusters)
        slope = pm.Normal("slope", 0, y.std(), shape=clusters)
        spreads = [
            pm.LogNormal(f"{name}_sd", np.log(0.4 * y.std()), 0.7)
            for name in ("level", "slope", "noise")
        ]
        law = {"logp": log_density, "random": draw, "signature": "(m),(m),(m),(),(),()->(m)"}
        paths = [
            pm.CustomDist.dist(level[q] + slope[q] * time, time, seen, *spreads, **law)
            for q in range(clusters)
        ]
        pm.Mixture("y", weights, paths, observed=values, dims=("subject", "visit"))
    return model


def simulate(rows=300, seed=0):
    """A table of so many subjects with one to six visits, and the cluster of each subject."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(2, rows, p=[0.6, 0.4])
    level = rng.normal(np.array([10.0, 11.5])[classes], 1.0)
    slope = rng.normal(np.array([0.0, 1.2])[classes], 0.4)
    subject = np.repeat(np.arange(rows), rng.integers(1, 7, rows))
    time = rng.uniform(-1, 1, len(subject))
    y = level[subject] + slope[subject] * time + rng.normal(0, 0.6, len(subject))
    return pd.DataFrame({"subject": subject, "time": time, "y": y}), classes
