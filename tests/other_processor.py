"""A small call for every block, whose answers `make test-aarch64` compares across processors."""

import platform
import sys
import warnings

import numpy as np
import pandas as pd

import bayesfmr as bf

DRAWS = 400


def answers():
    rng, second = np.random.default_rng(0), np.arange(150) % 3 == 0
    frame = pd.DataFrame(rng.normal(2.0 * second, size=(3, 150)).T, columns=[*"abc"])
    gaps = frame.mask(rng.random(frame.shape) < 0.05)
    mixed = frame.assign(
        item=np.where(rng.random(150) < 0.2 + 0.6 * second, "yes", "no"),
        rating=1 + rng.binomial(4, 0.3 + 0.4 * second),
        count=rng.poisson(1 + 5 * second),
    )
    calls = {
        "Gaussian": (frame, bf.GaussianMixture(2)),
        "diagonal, with noise": (frame, bf.GaussianMixture(2, "diag", noise=True)),
        "Student-t, with gaps": (gaps, bf.StudentTMixture(2, df="estimate")),
        "every kind": (mixed, bf.MixedMixture(2, {"rating": "ordinal", "count": "count"})),
    }
    for name, (data, model) in calls.items():
        methods = ["plugin", "bayes"]
        both = bf.compare(data, model, 0.05, methods, seed=0, draws=DRAWS, checks=False, n_jobs=1)
        yield from ((f"{name}: {method}", both[method].memberships) for method in methods)


def main(action, path):
    warnings.simplefilter("ignore", bf.FMRWarning)
    if action == "write":
        return np.savez(path, **dict(answers()))
    expected, failed = np.load(path), False
    for name, found in answers():
        # Rounding can send a chain along another path, and a membership's deviation is under 0.5.
        tolerance = 1e-3 if name.endswith("plugin") else 4 * 0.5 / DRAWS**0.5
        gap = np.abs(found - expected[name]).max()
        failed |= not gap <= tolerance
        print(f"{platform.machine()}, {name}: memberships differ by at most {gap:.1e}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
