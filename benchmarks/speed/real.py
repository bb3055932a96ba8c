"""The default call on a folder of labelled tables, on one thread."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayesfmr as bf
from benchmarks.real_tables import score, tables
from benchmarks.speed import mclust
from benchmarks.speed.measure import Row, no_worse, ratio


def real_tables(count: int, folder: Path | None) -> Iterator[Row]:
    work = "default analysis of the real tables, 1 thread each: ours / "
    if folder is None or not mclust.available():
        yield Row(work + "mclust", [], note="needs --tables" if folder is None else mclust.ABSENT)
        return
    bf.cluster(np.random.default_rng(0).random((50, 2)), 6, method="robust")  # loads the kernels
    with threadpool_limits(1):
        scores = pd.DataFrame(
            {"round": k, "table": name, "method": method, **score(method, frame, 0.05)}
            for k in range(count)
            for name, frame in tables(folder)
            for method in ("default", "bayes", "mclust")
        )
    right = scores.groupby("method")["right"].mean()
    no_worse("the share of right labels", right["default"], right["mclust"], 0.0)
    totals = scores.groupby(["method", "round"])["seconds"].sum()
    yield ratio(work + "mclust", list(totals["default"]), list(totals["mclust"]), at_most=1)
    # mclust spends most of its time on a table or two, which the total hides.
    each = scores.pivot(index=["round", "table"], columns="method", values="seconds")
    rest = each.drop(each["mclust"].groupby("table").sum().idxmax(), level="table")
    rest = rest.groupby("round").sum()
    yield ratio("the same without mclust's slowest table", [*rest["default"]], [*rest["mclust"]])
    typical = (each["default"] / each["mclust"]).groupby("round").median()
    yield Row("the same on the median table", list(typical))
    yield ratio(work + "`bayes`", list(totals["default"]), list(totals["bayes"]), at_most=2)
