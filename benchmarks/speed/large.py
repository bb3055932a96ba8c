"""Large tables. Each job gets a process of its own, so that its peak memory can be read."""

import contextlib
import functools
import json
import resource
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.speed.measure import CORES, Row, no_worse, python, ratio, seconds

LONG, WIDE, CROWDED = (300_000, 10, 5), (5_000, 100, 3), (20_000, 10, 50)  # rows, columns, clusters
SEEDS = 10
_AS_HIGH = 3.0  # in log posterior, as for a rival mode


def _table(rows: int, columns: int, clusters: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Unit clusters whose centres are about 4.5 apart, or more in many columns, and the classes."""
    rng = np.random.default_rng(seed)
    centres = rng.standard_normal((clusters, columns)) * (1.0 if columns <= 10 else 0.45)
    classes = rng.integers(clusters, size=rows)
    data = rng.standard_normal((rows, columns))
    for q, centre in enumerate(centres):
        data[classes == q] += centre
    return data, classes


def _right(labels: np.ndarray, classes: np.ndarray) -> float:
    from scipy.optimize import linear_sum_assignment

    clusters = classes.max() + 1
    table = np.bincount(labels * clusters + classes, minlength=clusters**2).reshape(clusters, -1)
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(classes)


def _job(who: str, rows: int, columns: int, clusters: int) -> dict[str, object]:
    (data, classes), codes = _table(rows, columns, clusters), []
    if who == "ours":
        import bayesfmr as bf

        def analyse(table: np.ndarray, clusters: int) -> np.ndarray:
            result = bf.cluster(table, clusters, seed=0)
            codes[:] = [warning.code for warning in result.warnings]
            return result.best_labels
    else:
        from sklearn.mixture import GaussianMixture

        def analyse(table: np.ndarray, clusters: int) -> np.ndarray:
            return GaussianMixture(clusters, n_init=10, random_state=0).fit_predict(table)

    analyse(_table(300, 10, 6)[0], 6)  # imports, and loads the kernels
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Linux forgets the peak so far
    before, found = _peak_megabytes(), []
    elapsed = seconds(lambda: found.append(analyse(data, clusters)))
    peak, right = _peak_megabytes(), _right(found[0], classes)
    return {"seconds": elapsed, "added": max(peak - before, 1.0), "right": right, "warnings": codes}


def _peak_megabytes() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6
    # On Linux, getrusage starts from the peak of the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024e-6


@functools.cache
def _run(number: int, *job: object) -> dict:
    """The job's figures in the round of this number. Groups share the jobs that they have."""
    return json.loads(python("-m", __spec__.name, json.dumps(job)).stdout)


def _field(count: int, job: tuple, name: str) -> list[float]:
    return [_run(number, *job)[name] for number in range(count)]


def _beside_sklearn(count: int, size: tuple[int, int, int], at_most: float) -> Row:
    pairs = [[_run(number, who, *size) for who in ("ours", "sklearn")] for number in range(count)]
    ours, peer = pairs[0]
    no_worse("the share of right labels", ours["right"], peer["right"], 0.002)
    work = "default analysis, {:,} rows, {} columns, {} clusters".format(*size)
    times = (_field(count, (who, *size), "seconds") for who in ("ours", "sklearn"))
    work += f", {CORES} threads each: ours / 10-start scikit-learn"
    row, warned = ratio(work, *times, at_most=at_most), ", ".join(ours["warnings"]) or "none"
    right = f"{ours['right']:.1%} / {peer['right']:.1%} of labels right"
    return replace(row, note=f"{row.note}; {right}; warnings: {warned}")


def many_rows(count: int) -> Iterator[Row]:
    yield _beside_sklearn(count, LONG, 0.5)
    yield Row("memory that it adds", _field(count, ("ours", *LONG), "added"), "MB", at_most=400)


def many_clusters_or_columns(count: int) -> Iterator[Row]:
    yield _beside_sklearn(count, (20_000, 10, 20), 1)
    yield _beside_sklearn(count, CROWDED, 1)
    yield _beside_sklearn(count, WIDE, 3)


def more_columns_than_rows(count: int) -> Iterator[Row]:
    job, work = ("ours", 200, 20_000, 3), "default analysis, 200 rows, 20,000 columns"
    yield Row(work, _field(count, job, "seconds"), "s", note=f"{_run(0, *job)['right']:.1%} right")
    yield Row("memory that it adds", _field(count, job, "added"), "MB", at_most=500)


def growth(count: int) -> Iterator[Row]:
    """A pass costs n d² Q. The data take n d numbers, the memberships n Q, a draw d² Q."""
    for axis, name, large, most in (
        (0, "rows", LONG, 10),
        (1, "columns", WIDE, 100),
        (2, "clusters", CROWDED, 10),
    ):
        small = tuple(size // 10 if k == axis else size for k, size in enumerate(large))
        work = f"{large[axis]:,} {name} / {small[axis]:,}"
        times, added = (
            [_field(count, ("ours", *size), field) for size in (large, small)]
            for field in ("seconds", "added")
        )
        yield ratio(f"{work}: time", *times, at_most=most)
        note = f"{np.median(added[0]):.0f} MB / {np.median(added[1]):.0f} MB"
        yield replace(ratio(f"{work}: memory added", *added, at_most=most), note=note)


def true_modes(_: int) -> Iterator[Row]:
    """A search succeeds if it ends no lower than EM does from the true classes."""
    import bayesfmr as bf
    from bayesfmr.inference.em import run_em

    for clusters in 20, 50:
        margins, lost = [], []
        for seed in range(SEEDS):
            data, classes = _table(20_000, 10, clusters, seed)
            fit, one_table = bf.GaussianMixture(clusters).fit(data, seed=seed), np.zeros(1, int)
            engine, xs, classes = fit.engine, fit.engine.x[None], classes[fit.data.fitted]
            start = engine.start(xs, one_table, classes[None].astype(np.int16), True)
            true = run_em(engine, xs, one_table, start, bf.EM(tol=1e-6))
            margins.append(fit.modes.objectives[0] - true.objectives[0])
            theirs, ours = engine.score(xs, np.array([true.thetas[0], fit.theta])).memberships
            lost.append(_right(theirs.argmax(0), classes) - _right(ours.argmax(0), classes))
        note = f"least margin {min(margins):.0f}; {max(lost):.1%} fewer right labels at worst"
        work = f"seeds of {SEEDS} that reach the true classes' mode, {clusters} clusters"
        yield Row(work, [sum(margin > -_AS_HIGH for margin in margins)], "", SEEDS, note=note)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_job(*json.loads(sys.argv[1]))))
