"""Score the bare call on a folder of labelled tables, beside mclust and scikit-learn.

python -m benchmarks.real_tables FOLDER [--kinds numeric] [--methods default,mclust] [--out FILE]

The folder's index.csv gives each table's `name` and `kind`: numeric, mixed, categorical or wide.
A table is clustered into as many clusters as its `label` column has classes, on one thread. The
peers' memberships go through the same cumulative rule. With --out, each score is appended to that
file as it is made, and a second run carries on from there.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import bayesfmr as bf
from bayesfmr.results.truth import realised_fmr
from benchmarks.speed import mclust
from benchmarks.stress_tables import markdown

LABEL, PEERS = "label", ("mclust", "scikit-learn")


def tables(folder: Path, kinds: str = "numeric") -> Iterator[tuple[str, pd.DataFrame]]:
    """The name and the rows of each table of these kinds."""
    index = pd.read_csv(folder / "index.csv")
    for name in index["name"][index["kind"].isin(kinds.split(","))]:
        yield name, pd.read_csv(folder / f"{name}.csv")


def peer_memberships(peer: str, values: pd.DataFrame, clusters: int) -> tuple[np.ndarray, float]:
    """Neither peer takes missing cells, so they get the column's mean."""
    filled = values.fillna(values.mean()).to_numpy(float)
    if peer == "mclust":
        return mclust.memberships(filled, clusters)
    began, standard = time.process_time(), scale(filled)
    covariance = "diag" if standard.shape[1] > 200 else "full"
    fit = GaussianMixture(clusters, covariance_type=covariance, n_init=10, random_state=0)
    fit.fit(standard)
    return fit.predict_proba(standard), time.process_time() - began


def score(method: str, frame: pd.DataFrame, alpha: float, seed: int = 0) -> dict[str, object]:
    values, (codes, classes) = frame.drop(columns=LABEL), pd.factorize(frame[LABEL])
    if method in PEERS:
        memberships, seconds = peer_memberships(method, values, len(classes))
        result, used, warned = bf.select(memberships, alpha), method, False
    else:
        began, named = time.process_time(), {} if method == "default" else {"method": method}
        result = bf.cluster(values, len(classes), alpha, seed=seed, n_jobs=1, **named)
        seconds, used, warned = time.process_time() - began, result.method, bool(result.warnings)
    wrong, share = realised_fmr(result.labels, codes)
    return {
        "used": used,
        "holds": bool(wrong <= binom.ppf(0.95, result.selected.sum(), alpha)),
        "wrong": share,
        "labelled": result.selected.mean(),
        "right": 1 - realised_fmr(result.best_labels, codes)[1],
        "warned": warned,
        "agreement": getattr(getattr(result, "ensemble", None), "agreement", np.nan),
        "seconds": seconds,
    }


def summary(scores: pd.DataFrame) -> pd.DataFrame:
    seconds = scores.pivot(index="table", columns="method", values="seconds")
    return pd.DataFrame(
        {
            "method": method,
            "hold": f"{rows['holds'].sum()} of {len(rows)}",
            "useful": (rows["holds"] & (rows["labelled"] >= 0.25)).sum(),
            **{name: f"{rows[name].mean():.3f}" for name in ("wrong", "labelled", "right")},
            "miss with no warning": (~rows["holds"] & ~rows["warned"]).sum(),
            "CPU seconds": f"{rows['seconds'].sum():.0f}",
            **{
                f"median time over {peer}": f"{(seconds[method] / seconds[peer]).median():.1f}"
                for peer in PEERS
                if peer in seconds
            },
        }
        for method, rows in scores.groupby("method", sort=False)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", default=",".join(["default", "bayes", *PEERS]))
    parser.add_argument("--alpha", type=float, default=0.05)
    parser.add_argument("--seed", type=int, default=0, help="of our methods")
    parser.add_argument("--out", type=Path)
    parser.add_argument("--kinds", default="numeric")
    parser.add_argument("--mclust-iterations", default=mclust.ITERATIONS_ALLOWED, help="as 200,10")
    args = parser.parse_args()
    mclust.ITERATIONS_ALLOWED = args.mclust_iterations
    methods = args.methods.split(",")
    if "mclust" in methods and not mclust.available():
        print(f"mclust is skipped: it {mclust.ABSENT}.")
        methods.remove("mclust")
    warnings.simplefilter("ignore")
    scores = pd.read_csv(args.out).to_dict("records") if args.out and args.out.exists() else []
    done = {(row["table"], row["method"]) for row in scores}
    bf.cluster(np.random.default_rng(0).random((50, 2)), 2)  # loading the kernels is not timed
    for name, frame in tables(args.folder, args.kinds):
        for method in (method for method in methods if (name, method) not in done):
            with threadpool_limits(1):
                own = score(method, frame, args.alpha, args.seed)
            scores.append({"table": name, "method": method, **own})
            if args.out:
                pd.DataFrame(scores).to_csv(args.out, index=False)
    if not scores:
        parser.error(f"{args.folder} has no table of these kinds")
    found = pd.DataFrame(scores).query("method in @methods")
    print(markdown(found.round(3)), markdown(summary(found)), sep="\n")


if __name__ == "__main__":
    main()
