"""A study as plain text."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import xarray as xr


def to_frame(dataset: "xr.Dataset") -> pd.DataFrame:
    """A row for each scenario and method, also after either was picked with `.sel`."""
    frame = dataset.to_dataframe() if dataset.dims else dataset.expand_dims("method").to_dataframe()
    first = ["scenario", "method", *(name for name in dataset.coords if name not in dataset.dims)]
    frame = frame.reset_index()
    return frame[list(dict.fromkeys([*first, *frame.columns]))]


def overview(dataset: "xr.Dataset") -> pd.DataFrame:
    """A row a method: the scenarios above alpha + 2 SE, the worst FMR / alpha, and the means."""
    frame = to_frame(dataset)
    frame = frame.assign(over=_over(frame), ratio=frame["fmr"] / frame["alpha"])
    return frame.groupby("method", sort=False).agg(
        scenarios=("fmr", "count"),
        over=("over", "sum"),
        worst_ratio=("ratio", "max"),
        labelled=("labelled", "mean"),
        seconds=("seconds", "mean"),
        failed=("failed", "sum"),
    )


def table(dataset: "xr.Dataset") -> str:
    """Each scenario's figures, then the overview and any failures."""
    frame = to_frame(dataset)
    frame["mark"] = np.where(_over(frame), "*", " ")
    width = max(map(len, [*frame["method"], "method"])) + 2
    lines = [f"{'':{width}}      FMR      SE    mFMR  exceed  labelled  seconds  data sets"]
    for name, rows in frame.groupby("scenario", sort=False):
        lines.append(f"{name} (n = {rows['n'].iloc[0]:,}, alpha = {rows['alpha'].iloc[0]:g})")
        lines += [
            f"  {row.method:{width}} {row.fmr:6.4f}{row.mark} {row.fmr_se:6.4f}  {row.mfmr:6.4f}"
            f"  {row.exceed:6.2f}  {row.labelled:8.3f}  {row.seconds:7.3f}  {row.datasets:9,}"
            for row in rows.itertuples()
        ]
    lines.append("* above alpha by more than 2 standard errors")
    if frame["scenario"].nunique() > 1:
        lines += ["", f"{'':{width}}  scenarios with *  worst FMR / alpha  mean labelled"]
        lines += [
            f"  {row.Index:{width}}{f'{row.over} of {row.scenarios}':>16}"
            f"  {row.worst_ratio:17.2f}  {row.labelled:13.3f}"
            for row in overview(dataset).itertuples()
        ]
    return "\n".join(lines + failures(dataset))


def failures(dataset: "xr.Dataset") -> list[str]:
    frame = to_frame(dataset)
    return [
        f"{row.method} failed on {row.failed:,} of {row.failed + row.datasets:,} data sets of "
        f"{row.scenario!r}, which are not in its means. {row.failure}"
        for row in frame[frame["failed"] > 0].itertuples()
    ]


def _over(frame: pd.DataFrame) -> pd.Series:
    return frame["fmr"] > frame["alpha"] + 2 * frame["fmr_se"]
