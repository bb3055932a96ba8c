"""Bivariate residuals, against a direct calculation."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf


def test_the_warning_names_the_pair_with_the_largest_residual():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=1500)
    frame = pd.DataFrame({q: rng.binomial(2, 0.25 + 0.5 * z) for q in "abcdefg"})
    for copy, source, share in ("b", "a", 0.3), ("c", "a", 0.3), ("g", "f", 0.45):
        frame[copy] = frame[copy].mask(rng.random(1500) < share, frame[source])
    with pytest.warns(bf.FMRWarning):
        result = bf.cluster(
            frame, bf.CategoricalMixture(2), method="plugin", em=bf.EM("mle"), seed=0
        )
    chances = dict(
        zip(frame, np.split(result.fit.parameters["probabilities"].values, 7, axis=1), strict=True)
    )
    residuals = {}
    for first, second in combinations(frame, 2):
        expected = 1500 * (chances[first].T * result.fit.weights) @ chances[second]
        observed = pd.crosstab(frame[first], frame[second]).to_numpy()
        residuals[first, second] = ((observed - expected) ** 2 / expected).sum() / 4
    (first, second), worst = max(residuals.items(), key=lambda item: item[1])
    (message,) = (one.message for one in result.warnings if one.code == "dependent-items")
    assert f"{first!r} and {second!r}, with a bivariate residual of {worst:.1f}" in message
