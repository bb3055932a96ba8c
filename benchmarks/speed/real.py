"""The default call on a folder of labelled tables, on one thread."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayesfmr as bf
from benchmarks.real_tables import PEERS, score, tables
from benchmarks.speed import mclust
from benchmarks.speed.measure import Row, no_worse


def real_tables(count: int, folder: Path | None) -> Iterator[Row]:
    work = "default analysis of the median real table, 1 thread each: ours / "
    if folder is None or not mclust.available():
        yield Row(work + "mclust", [], note="needs --tables" if folder is None else mclust.ABSENT)
        return
    bf.cluster(np.random.default_rng(0).random((50, 2)), 6, method="robust")  # loads the kernels
    with threadpool_limits(1):
        scores = pd.DataFrame(
            {"round": k, "table": name, "method": method, **score(method, frame, 0.05)}
            for k in range(count)
            for name, frame in tables(folder)
            for method in ("default", *PEERS)
        )
    right = scores.groupby("method")["right"].mean()
    no_worse("the share of right labels", right["default"], right["mclust"], 0.0)
    each = scores.pivot(index=["round", "table"], columns="method", values="seconds")
    for peer, most in zip(PEERS, (1.3, 4), strict=True):
        typical = (each["default"] / each[peer]).groupby("round").median()
        note = f"{each['default'].sum() / count:.0f} s / {each[peer].sum() / count:.0f} s in all"
        yield Row(work + peer, list(typical), at_most=most, note=note)
