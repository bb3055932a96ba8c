"""`predict` says when a batch does not look like the fitted table."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import bayesfmr as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
BATCHES = 40


def emails(rng, rows, share=0.1):
    spam = rng.random(rows) < share
    frame = pd.DataFrame(rng.standard_t(6, (rows, 5)) + 1.3 * spam[:, None], columns=[*"abcde"])
    return frame.assign(hour=rng.choice(["day", "night", "dawn"], rows, p=[0.7, 0.29, 0.01])), spam


def fitted(kind, rng):
    frame, spam = emails(rng, 1_000)
    if kind == "classify":
        return bf.classify(frame, dict(enumerate(spam[:150])), seed=0, n_jobs=1)
    return bf.cluster(frame, bf.MixedMixture(2, df=6), method="plugin", seed=0, checks=False)


def drifts(result, batch):
    return [one.message for one in result.predict(batch).warnings if one.code == "drift"]


@pytest.mark.parametrize("kind", ["cluster", "classify"])
def test_it_is_quiet_on_the_same_source_and_fires_when_a_class_of_a_tenth_triples(kind):
    rng, false, found = np.random.default_rng(0), 0, 0
    for result in (fitted(kind, rng) for _ in range(BATCHES // 4)):
        false += sum(bool(drifts(result, emails(rng, rows)[0])) for rows in (1, 30, 600, 600))
        found += bool(drifts(result, emails(rng, 600, 0.3)[0]))
    assert false <= binom.ppf(0.99, BATCHES, 0.02) and found >= 0.9 * BATCHES // 4


def test_it_names_the_column_and_is_saved_with_the_batch_alone(tmp_path):
    rng = np.random.default_rng(0)
    result, batch = fitted("cluster", rng), emails(rng, 300)[0]
    assert "'hour'" in drifts(result, batch.assign(hour="night"))[0]
    assert "'c'" in drifts(result, batch.assign(c=np.nan))[0]
    result.predict(batch.assign(e=batch["e"] * 2.54)).save(tmp_path / "batch.nc")
    loaded = bf.load(tmp_path / "batch.nc")
    assert "'e'" in str(loaded) and not drifts(loaded, batch)


def test_rows_that_alternate_are_sampled_fairly():
    """The first column ties each pair, so every second row of its order is of one class."""
    rng, second = np.random.default_rng(0), np.arange(4_000) % 2
    frame = pd.DataFrame(
        {"site": np.arange(4_000) // 1_000, "x": rng.normal(size=4_000) + 4 * second}
    )
    result = bf.classify(frame, dict(enumerate(second[:60])), seed=0, n_jobs=1)
    assert not drifts(result, frame.sample(600, random_state=0))
