"""The same calls in this checkout and in another, such as a release. Each has its own process."""

import json
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

COMPARE = ("-m", "bayesfmr", "compare", "--example", "wdbc", "--seed", "0")


def _calls() -> dict[str, Callable[[], object]]:
    """The work of the other groups, through names that every release has."""
    from sklearn.datasets import load_breast_cancer

    import bayesfmr as bf

    rng, wdbc = np.random.default_rng(0), load_breast_cancer().data[:, :2]
    small = rng.standard_normal((200, 2)) + (rng.random((200, 1)) < 0.5)
    large = rng.standard_normal((100_000, 10)) + rng.normal(size=(3, 10))[np.arange(100_000) % 3]
    chances = rng.uniform(0.15, 0.85, (3, 16))[rng.integers(3, size=1000)]
    items = np.where(rng.random(chances.shape) < 0.05, np.nan, rng.random(chances.shape) < chances)
    two, student = bf.GaussianMixture(2, "diag"), bf.StudentTMixture(2)
    paper = {"method": "parametric-bootstrap", "em": bf.EM.paper(), "seed": 0, "checks": False}
    ten = {"em": bf.EM("mle", starts=10, tol=1e-10), "seed": 0, "n_jobs": 1}
    return {
        "bootstrap, n = 200": lambda: bf.cluster(small, two, 0.1, **paper),
        "wdbc bootstrap": lambda: bf.cluster(wdbc, student, 0.1, **paper),
        "latent classes, 10 starts": lambda: bf.CategoricalMixture(3).fit(items, **ten),
        "`bayes` on wdbc": lambda: bf.cluster(wdbc, student, seed=0),
        "`bayes` on 100,000 rows": lambda: bf.cluster(large, bf.GaussianMixture(3), seed=0),
    }


def _times() -> dict[str, float]:
    """The best of several runs, as far as a few seconds allow. The first loads the kernels."""
    from timeit import timeit

    found = {}
    for name, call in _calls().items():
        repeats = int(np.clip(2 / timeit(call, number=1), 1, 15))
        found[name] = min(timeit(call, number=1) for _ in range(repeats))
    return found


def earlier(count: int, other: Path | None) -> Iterator[object]:
    from benchmarks.speed.measure import Row, python, ratio, rounds, seconds
    from benchmarks.speed.startup import COMMAND

    if other is None:
        yield Row("ours / an earlier checkout", [], note="needs --earlier")
        return

    def times(root: Path, cache: str) -> dict[str, float]:
        settings = {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": cache}
        place = {"cwd": root, "env": os.environ | settings}
        found = {"first run of the command": seconds(lambda: python(*COMMAND, **place))}
        found |= json.loads(python("-P", __file__, **place).stdout)
        found["the command, compiled"] = seconds(lambda: python(*COMMAND, **place))
        python(*COMPARE, "--bootstrap", "2", **place)
        return found | {"`compare --example wdbc`": seconds(lambda: python(*COMPARE, **place))}

    def afresh(root: Path) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as empty:
            return times(root, empty)

    here = Path(__file__).parents[2]
    ours, theirs = rounds(count, lambda: afresh(here), lambda: afresh(other.resolve()))
    for name in ours[0]:
        pair = ([own[name] for own in side] for side in (ours, theirs))
        yield ratio(f"{name}, same threads: ours / earlier", *pair, at_most=1.1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_times()))
