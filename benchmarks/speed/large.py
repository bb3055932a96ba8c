"""Large tables. Each job gets a process of its own, so that its peak memory can be read."""

import json
import resource
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.speed.measure import Row, agree, python, ratio, rounds, seconds


def _job(who: str, rows: int, columns: int, clusters: int) -> dict[str, float]:
    """Unit clusters whose centres are about 4.5 apart, or more in many columns."""
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((clusters, columns)) * (1.0 if columns <= 10 else 0.45)
    classes = rng.integers(clusters, size=rows)
    data = rng.standard_normal((rows, columns))
    for q, centre in enumerate(centres):
        data[classes == q] += centre
    if who == "ours":
        import bayesfmr as bf

        def analyse(table: np.ndarray) -> np.ndarray:
            return bf.cluster(table, clusters, seed=0).best_labels
    else:
        from sklearn.mixture import GaussianMixture

        def analyse(table: np.ndarray) -> np.ndarray:
            return GaussianMixture(clusters, n_init=10, random_state=0).fit_predict(table)

    from scipy.optimize import linear_sum_assignment

    analyse(data[:300, :2])
    before, found = _peak_megabytes(), []
    elapsed = seconds(lambda: found.append(analyse(data)))
    table = np.bincount(found[0] * clusters + classes, minlength=clusters**2).reshape(clusters, -1)
    right = table[linear_sum_assignment(table, maximize=True)].sum() / rows
    peak = _peak_megabytes()
    return {"seconds": elapsed, "peak": peak, "added": peak - before, "right": right}


def _peak_megabytes() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6
    # On Linux, getrusage starts from the peak of the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024e-6


def _run(*job: object) -> dict[str, float]:
    return json.loads(python("-m", __spec__.name, json.dumps(job)).stdout)


def _field(runs: list[dict[str, float]], name: str) -> list[float]:
    return [run[name] for run in runs]


def many_rows(count: int) -> Iterator[Row]:
    jobs = [("sklearn", 300_000), ("ours", 300_000), ("ours", 100_000), ("ours", 1_000_000)]
    peer, ours, small, huge = rounds(count, *(lambda job=job: _run(*job, 10, 5) for job in jobs))
    agree("the share of right labels", ours[0]["right"], peer[0]["right"], 0.002)
    times = [_field(runs, "seconds") for runs in (ours, peer, huge, small)]
    yield ratio(
        "default analysis, 300,000 rows: ours / 10-start scikit-learn fit", *times[:2], at_most=2
    )
    yield Row("memory that it adds", _field(ours, "added"), "MB", at_most=400)
    yield ratio("default analysis: 1,000,000 rows / 100,000 rows", *times[2:], at_most=12)
    yield Row(
        "peak memory of the process at 1,000,000 rows", _field(huge, "peak"), "MB", at_most=1500
    )


def many_clusters_or_columns(count: int) -> Iterator[Row]:
    for work, job in ("20 clusters", (20_000, 10, 20)), ("100 columns", (5_000, 100, 3)):
        ours, peer = rounds(
            count, *(lambda who=who, job=job: _run(who, *job) for who in ("ours", "sklearn"))
        )
        work = f"default analysis, {job[0]:,} rows, {work}: ours / 10-start scikit-learn fit"
        row = ratio(work, _field(ours, "seconds"), _field(peer, "seconds"))
        note = f"{row.note}; {ours[0]['right']:.1%} / {peer[0]['right']:.1%} of labels right"
        if ours[0]["right"] < peer[0]["right"] - 0.01:  # a worse answer earns no ratio
            yield Row(work, [], note=f"OURS IS WORSE: {note}")
        else:
            yield replace(row, note=note)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_job(*json.loads(sys.argv[1]))))
