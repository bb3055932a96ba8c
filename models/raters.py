"""Items that several raters have classed, each with errors of their own (Dawid and Skene, 1979).

bayesfmr cluster ratings.csv --model models/raters.py --groups item

The columns are the item, the rater and the rating, in that order. Each rating is a class, and any
rater may skip any item. The cluster's `component` in the posterior is the rating that it means.
"""

import numpy as np
import pandas as pd
import pymc as pm


def build(data):
    if np.ndim(data) != 2 or data.shape[1] != 3:
        raise ValueError("this model takes three columns: the item, the rater and the rating")
    (item, items), (rater, raters), (rating, ratings) = (
        pd.factorize(column, sort=True) for _, column in data.items()
    )
    if min(rater.min(), rating.min()) < 0:
        raise ValueError("a rater or a rating is missing: drop those rows")
    coords = {"item": items, "rater": raters, "truth": ratings, "rating": ratings}
    with pm.Model(coords={dim: list(names) for dim, names in coords.items()}) as model:
        weights = pm.Dirichlet("weights", np.full(len(ratings), 2.0), dims="truth")
        # Raters are taken to be right more often than not, which gives the classes their meaning.
        counts = 1.5 + 2.0 * len(ratings) * np.eye(len(ratings))
        confusion = pm.Dirichlet("confusion", counts, dims=("rater", "truth", "rating"))
        z = pm.Categorical("z", weights, dims="item")
        pm.Categorical("given", confusion[rater, z[item]], observed=rating)
    return model


def simulate(rows=300, seed=0):
    """A table of so many items, each seen by two to five of five raters, and their classes."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(2, rows, p=[0.6, 0.4])
    seen = rng.random((rows, 5)).argsort(axis=1) < rng.integers(2, 6, (rows, 1))
    item, rater = np.nonzero(seen)
    right = rng.random(len(item)) < np.array([0.9, 0.85, 0.8, 0.7, 0.6])[rater]
    rating = np.array(["no", "yes"])[np.where(right, classes[item], 1 - classes[item])]
    raters = np.array(list("ABCDE"))[rater]
    return pd.DataFrame({"item": item, "rater": raters, "rating": rating}), classes
