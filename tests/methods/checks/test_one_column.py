import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.methods.checks.columns import one_column_diagnostics

ROWS = 600
NOISE = {
    "gaussian": lambda rng: rng.standard_normal((ROWS, 3)),
    "correlated": lambda rng: rng.standard_normal((ROWS, 3)) + rng.standard_normal((ROWS, 1)),
    "skewed": lambda rng: rng.gamma(3, size=(ROWS, 3)) + rng.gamma(3, size=(ROWS, 1)),
    "flat": lambda rng: rng.random((ROWS, 3)),
    "scores": lambda rng: rng.integers(1, 6, (ROWS, 3)),
}


def messages(others, rng):
    """Beside a column of two tight groups, which takes the clusters."""
    frame = pd.DataFrame(others).assign(w=rng.normal(rng.random(ROWS) < 0.4, 0.08))
    fit = bf.GaussianMixture(2).fit(frame, seed=0, em=bf.EM(starts=10), n_jobs=1)
    return [diagnostic.message for diagnostic in one_column_diagnostics(fit)]


@pytest.mark.parametrize("shifts", [[1.8, 1.8, 1.8], [4.5], [4.5, 0, 0]])
def test_a_column_that_hides_other_groups_is_named(shifts):
    rng = np.random.default_rng(0)
    others = rng.normal(np.outer(rng.random(ROWS) < 0.5, shifts))
    (message,) = messages(others, rng)
    assert "'w'" in message


@pytest.mark.filterwarnings("ignore:.coarse-values")
@pytest.mark.parametrize("noise", NOISE)
def test_one_telling_column_among_noise_is_in_order(noise):
    rng = np.random.default_rng(0)
    assert not messages(NOISE[noise](rng), rng)


@pytest.mark.filterwarnings("ignore:.missing-code")
@pytest.mark.parametrize("grouped", [True, False])
def test_among_mixed_columns_it_is_named_only_if_the_items_show_other_groups(grouped):
    rng = np.random.default_rng(0)
    chances = np.where(grouped & (rng.random((ROWS, 1)) < 0.5), 0.85, 0.2)
    frame = pd.DataFrame(np.where(rng.random((ROWS, 4)) < chances, "yes", "no")).assign(
        region=rng.choice(list("abc"), ROWS),
        visits=rng.poisson(30, ROWS) * (rng.random(ROWS) < 0.6),
        w=rng.normal(rng.random(ROWS) < 0.4, 0.03),
    )
    fit = bf.MixedMixture(2).fit(frame, seed=0, em=bf.EM(starts=30), n_jobs=1)
    assert ["'w'" in one.message for one in one_column_diagnostics(fit)] == [True] * grouped
