"""From the outcomes on single data sets to a study's Dataset, and from that to its tables."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfmr.core.arrays import Floats
from bayesfmr.core.version import __version__
from bayesfmr.study.scenario import Scenario
from bayesfmr.study.store import FORMAT, Outcome, digest

Plan = dict[tuple[Scenario, str], int]  # the data sets for each scenario and method

VARIABLES = {
    "fmr": "false membership rate",
    "fmr_se": "standard error of fmr",
    "mfmr": "expected wrong labels over expected labels",
    "mfmr_se": "standard error of mfmr",
    "exceed": "chance that the realised share of wrong labels is above alpha",
    "exceed_se": "standard error of exceed",
    "labelled": "share of the rows that are labelled",
    "labelled_se": "standard error of labelled",
    "seconds": "mean time on one data set, on one core",
    "datasets": "data sets behind the means",
    "failed": "data sets on which the method failed, which are not in the means",
    "failure": "the commonest reason for failing",
}
# As text, since another dimension would change the shape of every table that is made of a study.
OUTCOMES = "outcomes"
VARIABLES[OUTCOMES] = "each data set's fmr and labelled as JSON, which per_dataset reads"
_COORDINATES = "scenario", "method", "alpha", "n", "missing", "group", "model", "against"


def summarise(
    plan: Plan, outcomes: Mapping[tuple[str, str, int], Outcome], settings: dict[str, Any]
) -> xr.Dataset:
    scenarios, methods = (list(dict.fromkeys(axis)) for axis in zip(*plan, strict=True))
    cells = [
        _cell([outcomes[scenario.key, method, k] for k in range(count)], scenario.n)
        for (scenario, method), count in plan.items()
    ]
    coords = {name: ("scenario", values) for name, values in coordinates(scenarios).items()}
    attrs = {"format": FORMAT, "bayesfmr_version": __version__, "settings": json.dumps(settings)}
    dataset = xr.Dataset(coords={**coords, "method": methods}, attrs=attrs)
    for name, meaning in VARIABLES.items():
        values = np.array([cell[name] for cell in cells], object if name == OUTCOMES else None)
        values = values.reshape(len(scenarios), len(methods))
        dataset[name] = ("scenario", "method"), values, {"long_name": meaning}
    return dataset


def coordinates(scenarios: Sequence[Scenario]) -> dict[str, list[Any]]:
    varied = dict.fromkeys(name for one in scenarios for name in one.varies)
    for name in varied:
        if name in VARIABLES or name in _COORDINATES:
            raise ValueError(f"varies cannot hold {name!r}: a study already uses that name")
    against = {
        group: _what_varies([one for one in scenarios if one.group == group])
        for group in {one.group for one in scenarios}
    }
    return {
        "scenario": [one.name for one in scenarios],
        "alpha": [float(one.alpha) for one in scenarios],
        "n": [int(one.n) for one in scenarios],
        "missing": [float(one.missing) for one in scenarios],
        "group": [one.group for one in scenarios],
        "model": [one.fitted_model.describe() for one in scenarios],
        "against": [against[one.group] for one in scenarios],
        **{name: [float(one.varies.get(name, np.nan)) for one in scenarios] for name in varied},
    }


def _what_varies(group: Sequence[Scenario]) -> str:
    """The number that tells a group's scenarios apart, or "scenario" if no one number does."""
    if len(group) > 1:
        for name in group[0].varies:
            if len({one.varies[name] for one in group if name in one.varies}) == len(group):
                return name
        for name in "n", "alpha", "missing":
            alike = len({digest(one.settings() | {name: None}) for one in group}) == 1
            if alike and len({getattr(one, name) for one in group}) == len(group):
                return name
    return "scenario"


def _cell(outcomes: list[Outcome], rows: int) -> dict[str, Any]:
    failures = Counter(one.failure for one in outcomes if one.failure)
    judged = [one for one in outcomes if not one.failure]
    cell: dict[str, Any] = dict.fromkeys(VARIABLES, np.nan)
    cell.update(datasets=len(judged), failed=failures.total(), failure="")
    each = ([one.wrong / max(one.labelled, 1), one.labelled / rows] for one in outcomes)
    pairs = zip(each, outcomes, strict=True)
    cell[OUTCOMES] = json.dumps([None if one.failure else pair for pair, one in pairs])
    if failures:
        cell["failure"] = failures.most_common(1)[0][0]
    if not judged:
        return cell
    labelled, wrong, exceed, seconds = np.array(
        [(one.labelled, one.wrong, one.exceed, one.seconds) for one in judged]
    ).T
    means = {"fmr": wrong / np.maximum(labelled, 1), "exceed": exceed, "labelled": labelled / rows}
    for name, values in means.items():
        cell[name], cell[f"{name}_se"] = values.mean(), standard_error(values)
    given = labelled.mean() or 1.0
    cell["mfmr"] = wrong.mean() / given
    cell["mfmr_se"] = standard_error(wrong - cell["mfmr"] * labelled) / given  # the delta method
    return cell | {"seconds": seconds.mean()}


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / len(values) ** 0.5) if len(values) > 1 else np.nan


def to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    """A study's figures as one table.

    Parameters
    ----------
    dataset : xarray.Dataset
        What `run` gave, or a part of it.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario and method.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> len(study.to_frame(found))
    2
    """
    dataset = dataset.drop_vars(OUTCOMES, errors="ignore")
    frame = dataset.to_dataframe() if dataset.dims else dataset.expand_dims("method").to_dataframe()
    first = ["scenario", "method", *(name for name in dataset.coords if name not in dataset.dims)]
    frame = frame.reset_index()
    return frame[list(dict.fromkeys([*first, *frame.columns]))]


def overview(dataset: xr.Dataset) -> pd.DataFrame:
    """Each method's record over all scenarios.

    Parameters
    ----------
    dataset : xarray.Dataset
        What `run` gave, or a part of it.

    Returns
    -------
    pandas.DataFrame
        A row for each method: the `scenarios` with a result, those `over` alpha + 2 SE, the
        `worst_ratio` of FMR to alpha, the mean `labelled` and `seconds`, and the `failed` runs.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> study.overview(found).index.tolist()
    ['oracle', 'plugin']
    """
    frame = to_frame(dataset)
    frame = frame.assign(over=above_target(frame), ratio=frame["fmr"] / frame["alpha"])
    return frame.groupby("method", sort=False).agg(
        scenarios=("fmr", "count"),
        over=("over", "sum"),
        worst_ratio=("ratio", "max"),
        labelled=("labelled", "mean"),
        seconds=("seconds", "mean"),
        failed=("failed", "sum"),
    )


def table(dataset: xr.Dataset) -> str:
    """A study as plain text.

    Parameters
    ----------
    dataset : xarray.Dataset
        What `run` gave, or a part of it.

    Returns
    -------
    str
        Each scenario's figures, then the overview and any failures.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> "plugin" in study.table(found)
    True
    """
    frame = to_frame(dataset)
    frame["mark"] = np.where(above_target(frame), "*", " ")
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


def failures(dataset: xr.Dataset) -> list[str]:
    frame = to_frame(dataset)
    return [
        f"{row.method} failed on {row.failed:,} of {row.failed + row.datasets:,} data sets of "
        f"{row.scenario!r}, which are not in its means. {row.failure}"
        for row in frame[frame["failed"] > 0].itertuples()
    ]


def above_target(frame: pd.DataFrame) -> pd.Series:
    """Whether the FMR is above alpha by more than two standard errors."""
    return frame["fmr"] > frame["alpha"] + 2 * frame["fmr_se"]
