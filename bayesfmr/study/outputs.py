"""The files of a finished study, and its report."""

import json
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfmr.core import validate
from bayesfmr.display import words
from bayesfmr.display.tables import Cells
from bayesfmr.io.tables.paths import PathLike, atomic_path, check_outputs
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.reports import provenance
from bayesfmr.reports.page import Picture, picture, write_page
from bayesfmr.study.differences import conclusions, contrasts, per_dataset, to_latex
from bayesfmr.study.plots import plot
from bayesfmr.study.summary import OUTCOMES, above_target, failures, overview, to_frame

_ABOUT = {name: method.about for name, method in METHODS.items()}
_ABOUT["auto"] = "is told only the number of clusters, and chooses bayes or robust"
_ABOUT["oracle"] = "runs the rule with the true parameters, so it shows what could be had at best"
_ROUGH = 0.1  # a standard error, as a share of alpha, that could hide an excess of a fifth


def write(dataset: xr.Dataset, folder: PathLike, figures: Sequence[str] = ("png",)) -> list[Path]:
    """Write study.nc, study.csv, a figure for each group, and the tables for a paper.

    Those are per-dataset.csv, contrasts.csv, study.tex and contrasts.tex. The contrasts are with
    "bayes", or else with the first method.

    Parameters
    ----------
    dataset : xarray.Dataset
        What `run` gave, or a part of it.
    folder : path
        It is made if it does not exist.
    figures : sequence of str
        The formats of the figures, of "png", "pdf" and "svg".

    Returns
    -------
    list of pathlib.Path
        The files.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> [path.name for path in study.write(found, "results")][:2]
    ['study.nc', 'study.csv']
    """
    frame, paths = (
        to_frame(dataset),
        [Path(folder) / "study.nc", Path(folder) / "study.csv"],
    )
    figures = [figures] if isinstance(figures, str) else figures
    figures = [validate.one_of("figures", one, ("png", "pdf", "svg")) for one in figures]
    Path(folder).mkdir(parents=True, exist_ok=True)
    with atomic_path(paths[0]) as temporary:
        dataset.to_netcdf(temporary, engine="h5netcdf")
    with atomic_path(paths[1]) as temporary:
        frame.to_csv(temporary, index=False, float_format="%.6g")
    for group, suffix in product(frame["group"].unique(), figures):
        stem = re.sub(r"\W+", "-", f"study {group[:60].lower()}").strip("-")
        while (path := Path(folder) / f"{stem}.{suffix}") in paths:
            stem += "_"
        with atomic_path(path) as temporary:
            plot(dataset, group=group, for_file=True).savefig(temporary, dpi=130)
        paths.append(path)
    texts = {"study.tex": to_latex(dataset)}
    if OUTCOMES in dataset:
        paired = contrasts(dataset, _baseline(frame))
        texts["contrasts.tex"] = to_latex(paired, digits=4)
        for name, own in ("per-dataset.csv", per_dataset(dataset)), ("contrasts.csv", paired):
            texts[name] = own.to_csv(index=False, float_format="%.6g")
    for name, text in texts.items():
        paths.append(Path(folder) / name)
        with atomic_path(paths[-1]) as temporary:
            temporary.write_text(text, "utf-8")
    return paths


def _baseline(frame: pd.DataFrame) -> str:
    return "bayes" if (frame["method"] == "bayes").any() else str(frame["method"].iloc[0])


def report_section(dataset: xr.Dataset) -> dict[str, Any]:
    """What a study's report and a comparison's both show of a study."""
    frame = to_frame(dataset)
    section = {
        "pictures": [_picture(dataset, group) for group in frame["group"].unique()],
        "outcomes": _outcome_table(frame),
        "failures": failures(dataset),
    }
    if OUTCOMES not in dataset:
        return section | {"conclusions": {}, "contrasts": None}
    baseline = _baseline(frame)
    paired = contrasts(dataset, baseline).groupby(["scenario", "method"], sort=False)
    rows = [
        [*names, *(f"{100 * a:+.2f} ± {100 * b:.2f}" for a, b in own.iloc[:, 3:5].to_numpy())]
        for names, own in paired
    ]
    note = (
        f"Each method less “{baseline}”, in percentage points, on the same data sets. ± is one "
        "standard error of that paired difference."
    )
    table = Cells(["scenario", "method", "FMR", "labelled"], rows, note)
    return section | {"conclusions": conclusions(dataset), "contrasts": table}


def report(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a study's report, as one self-contained HTML file.

    Parameters
    ----------
    dataset : xarray.Dataset
        What `run` gave, or a part of it.
    path : path
        The file to write.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> study.report(found, "study.html")
    """
    check_outputs([path])
    frame, methods = to_frame(dataset), overview(dataset)
    settings = json.loads(dataset.attrs.get("settings", "{}"))
    write_page(
        path,
        "study.html",
        size=f"{words.counted(frame['scenario'].nunique(), 'scenario')}, "
        f"{words.counted(len(methods), 'method')}",
        headline=_headline(methods),
        precision=_precision(frame),
        **report_section(dataset),
        overview=_overview_table(methods),
        method_words={name: _ABOUT.get(name, "") for name in methods.index},
        scenarios=_scenario_table(frame),
        seed=settings.get("seed"),
        ran_in=dataset.attrs.get("bayesfmr_version"),
        settings="\n".join(f"{name}: {json.dumps(value)}" for name, value in settings.items()),
        environment=provenance.environment(),
    )


def _picture(dataset: xr.Dataset, group: str) -> Picture:
    description = f"Error and share labelled in the scenarios {group}".strip()
    return picture(lambda: plot(dataset, group=group, for_file=True), description, "")


def _headline(methods: pd.DataFrame) -> str:
    judged = methods[methods["scenarios"] > 0]
    usable = judged.drop("oracle", errors="ignore")
    usable = judged if usable.empty else usable
    if usable.empty:
        return "No method gave a result on any data set."
    held = usable[(usable["over"] == 0) & (usable["scenarios"] == usable["scenarios"].max())]
    if held.empty:
        name = usable.sort_values(["over", "worst_ratio"]).index[0]
        return (
            "No method kept its error within the target throughout. The closest was "
            f"“{name}”, above it in {usable['over'][name]:,} of "
            f"{words.counted(usable['scenarios'][name], 'scenario')}."
        )
    name = held["labelled"].idxmax()
    share = f"{words.percent(held['labelled'][name], 0)} of the rows on average"
    subject = f"“{name}” was" if len(held) == 1 else f"{len(held)} of {len(usable)} methods were"
    most = (
        f"It labelled {share}" if len(held) == 1 else f"Of those, “{name}” labelled most, {share}"
    )
    worst = held["worst_ratio"][name]
    caveat = f", though its measured error reached {worst:.1f} times the target" * bool(worst > 1.2)
    return f"{subject} never clearly above the target error. {most}{caveat}."


def _precision(frame: pd.DataFrame) -> dict[str, Any]:
    least, most = frame["datasets"].min(), frame["datasets"].max()
    relative = frame["fmr_se"] / frame["alpha"]
    return {
        "datasets": f"{least:,}" if least == most else f"{least:,} to {most:,}",
        "rough": int((~(relative <= _ROUGH)).sum()),
        "figures": len(frame),
        "needed": f"{np.ceil((frame['datasets'] * (relative / _ROUGH) ** 2).max()):,.0f}",
    }


def _overview_table(methods: pd.DataFrame) -> Cells:
    rows = [
        [
            str(row.Index),
            f"{row.over:,} of {row.scenarios:,}",
            f"{row.worst_ratio:.2f}" if row.scenarios else "–",
            words.percent(row.labelled, 0),
            words.figure(row.seconds),
        ]
        for row in methods.itertuples()
    ]
    head = ["method", "scenarios above target", "worst FMR ÷ target", "labelled", "seconds"]
    return Cells(head, rows, "Labelled and seconds are means over the scenarios, for one data set.")


def _outcome_table(frame: pd.DataFrame) -> Cells:
    rows = [
        [
            row.scenario,
            row.method,
            words.target(row.alpha),
            f"{words.percent(row.fmr)} ± {words.percent(row.fmr_se)}",
            "above" if row.above else "",
            words.percent(row.mfmr),
            words.percent(row.exceed, 0),
            f"{words.percent(row.labelled)} ± {words.percent(row.labelled_se)}",
            f"{row.datasets:,}",
        ]
        for row in frame.assign(above=above_target(frame)).itertuples()
    ]
    head = ["scenario", "method", "target", "FMR", "outcome", "mFMR", "exceed", "labelled", "sets"]
    note = (
        "± is one standard error. The mFMR is all wrong labels over all labels. “Exceed” is the "
        "chance that a single data set's share of wrong labels is above the target."
    )
    return Cells(head, rows, note)


def _scenario_table(frame: pd.DataFrame) -> Cells:
    rows = [
        [f"{row.scenario}\n{row.model}", f"{row.n:,}", *map(words.target, (row.alpha, row.missing))]
        for row in frame.drop_duplicates("scenario").itertuples()
    ]
    return Cells(["scenario\nand the model fitted", "rows", "target", "cells missing"], rows)
