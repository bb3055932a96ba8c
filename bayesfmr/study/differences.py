"""A study's single data sets, the paired differences between its methods, and what they show."""

import json
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfmr.core import validate
from bayesfmr.core.errors import listing
from bayesfmr.display import words
from bayesfmr.methods.catalogue import LEADING
from bayesfmr.study.summary import OUTCOMES, above_target, standard_error, to_frame

_MEASURES = ["fmr", "labelled"]
# A smaller difference is of no account, however sure: a share of alpha, and one of the rows.
_TRIFLE_OF_ALPHA, _TRIFLE_OF_ROWS = 0.05, 0.005


def per_dataset(results: xr.Dataset) -> pd.DataFrame:
    """The figures of each simulated data set.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` gave, or a part of it.

    Returns
    -------
    pandas.DataFrame
        The `scenario`, the number of the `dataset` and the `method`, with the expected share of its
        labels that are wrong as `fmr`, and the share of rows `labelled`. A run that failed has NaN.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> study.per_dataset(found).shape
    (6, 5)
    """
    if OUTCOMES not in results:
        raise ValueError("this study was written without its single data sets: run it again")
    cells = to_frame(results.rename({OUTCOMES: "each"}))
    rows = [
        (cell.scenario, k, cell.method, *(pair or [np.nan] * 2))
        for cell in cells.itertuples()
        for k, pair in enumerate(json.loads(cell.each))
    ]
    return pd.DataFrame(rows, columns=["scenario", "dataset", "method", *_MEASURES])


def contrasts(results: xr.Dataset, baseline: str = "bayes") -> pd.DataFrame:
    """Each method less the baseline, paired on the data sets on which both gave a result.

    All methods see the same data sets, so these standard errors are usually far smaller than those
    of the methods' own means suggest.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` gave, or a part of it.
    baseline : str
        One of its methods.

    Returns
    -------
    pandas.DataFrame
        For each `scenario`, `method` and `measure` ("fmr" or "labelled"): the mean `difference`,
        its `standard_error`, and the number of `datasets` behind them.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> study.contrasts(found, baseline="oracle")["measure"].tolist()
    ['fmr', 'labelled']
    """
    each = per_dataset(results)
    validate.one_of("baseline", baseline, [*each["method"].unique()])
    rows = [
        (scenario, method, measure, *_paired(own, method, baseline, measure))
        for scenario, own in each.groupby("scenario", sort=False)
        for method in own["method"].unique()
        for measure in _MEASURES * (method != baseline)
    ]
    figures = "difference", "standard_error", "datasets"
    return pd.DataFrame(rows, columns=["scenario", "method", "measure", *figures])


def _paired(each: pd.DataFrame, method: str, other: str, measure: str) -> tuple[float, float, int]:
    table = each.pivot(index="dataset", columns="method", values=measure)
    differences = (table[method] - table[other]).dropna()
    return differences.mean(), standard_error(differences.to_numpy()), len(differences)


def datasets_needed(
    results: xr.Dataset, precision: float, baseline: str | None = None
) -> pd.DataFrame:
    """How many data sets would bring each standard error down to `precision`, by a pilot study.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` gave. With few data sets, the answer is rough.
    precision : float
        The standard error that you want, such as 0.002.
    baseline : str, optional
        Size the paired differences from this method, and not each method's own mean.

    Returns
    -------
    pandas.DataFrame
        For each `scenario`, `method` and `measure`, the `datasets` needed in all.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["oracle", "plugin"], datasets=3, n_jobs=1)
    >>> len(study.datasets_needed(found, 0.002))
    4
    """
    precision, keys = validate.above("precision", precision), ["scenario", "method", "measure"]
    if baseline is None:
        long = per_dataset(results).melt(keys[:2], _MEASURES, "measure")
        variances = long.groupby(keys, sort=False)["value"].var()
    else:
        paired = contrasts(results, baseline).set_index(keys)
        variances = paired["standard_error"] ** 2 * paired["datasets"]
    needed = np.ceil(variances / precision**2).clip(lower=2).astype("Int64")
    return needed.rename("datasets").reset_index()


def conclusions(results: xr.Dataset) -> dict[str, str]:
    """Say for each scenario which methods held alpha, and which labelled most.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` gave, or a part of it.

    Returns
    -------
    dict
        A few sentences for each scenario. "Clearly" means by over two standard errors.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [9]]), n=100, alpha=0.1)
    >>> found = study.run(scenario, ["plugin", "bayes"], datasets=3, n_jobs=1)
    >>> "do not differ" in study.conclusions(found)["mine"]
    True
    """
    frame, each = to_frame(results), per_dataset(results)
    frame = frame[(frame["datasets"] > 1) & (frame["method"] != "oracle")]
    return {
        str(name): " ".join(_sentences(cells.set_index("method"), each[each["scenario"] == name]))
        for name, cells in frame.groupby("scenario", sort=False)
    }


def _sentences(cells: pd.DataFrame, each: pd.DataFrame) -> Iterator[str]:
    alpha, over = cells["alpha"].iloc[0], above_target(cells)
    trifles = {"fmr": _TRIFLE_OF_ALPHA * alpha, "labelled": _TRIFLE_OF_ROWS}

    def differ(first: str, second: str, measure: str) -> bool:
        difference, error, _ = _paired(each, first, second, measure)
        return bool(abs(difference) > max(2 * error, trifles[measure]))

    for name, cell in cells[over].iterrows():
        yield (
            f"{name!r} overshoots: its error of {words.percent(cell['fmr'])} is clearly above "
            f"alpha = {words.target(alpha)}."
        )
    held = cells[~over].sort_values("labelled", ascending=False)
    if held.empty:
        return
    every = "Every method" if len(held) > 1 and not over.any() else listing(held.index, 9)
    yield f"{every} held alpha, as far as {_counts(held['datasets'])} data sets can tell."
    main = [name for name in cells.index if name in LEADING]
    pairs = [*combinations(main if len(main) > 1 else cells.index, 2)]
    if pairs and not (over.any() or any(differ(*pair, m) for pair in pairs for m in _MEASURES)):
        which = f"methods {listing(main)}" if 1 < len(main) < len(cells) else "methods"
        yield f"The {which} do not differ here: any difference is within chance, or is trifling."
    elif len(held) > 1:
        (best, *rest), share = held.index, words.percent(held["labelled"].iloc[0], 0)
        yield f"Of those, {best!r} labelled most: {share} of the rows."
        if alike := [name for name in rest if not differ(best, name, "labelled")]:
            yield f"Its lead over {listing(alike, 9)} is within chance."
        else:
            gap, error, _ = _paired(each, best, rest[0], "labelled")
            yield (
                f"That is {100 * gap:.1f} rows in a hundred more than {rest[0]!r}, with a standard "
                f"error of {100 * error:.1f}."
            )


def _counts(datasets: pd.Series) -> str:
    least, most = datasets.min(), datasets.max()
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def to_latex(table: Any, digits: int = 3) -> str:
    """A table as LaTeX, for a document that loads the package booktabs.

    Parameters
    ----------
    table : DataFrame or xarray.Dataset
        Such as `contrasts(results)` or `comparison.table()`. What `run` gave stands for its FMR and
        share labelled, with their standard errors.
    digits : int
        After the decimal point.

    Returns
    -------
    str
        A `tabular` environment, in which every name is escaped.

    Examples
    --------
    >>> import pandas as pd
    >>> from bayesfmr import study
    >>> study.to_latex(pd.DataFrame({"fmr": [0.0512]})).splitlines()[4][:5]
    '0.051'
    """
    if isinstance(table, xr.Dataset):
        shown = ["scenario", "method", "alpha", "fmr", "fmr_se", "labelled", "labelled_se"]
        table = to_frame(table)[[*shown, "datasets"]]
    table = table.reset_index(drop=not any(table.index.names))
    style = table.style.hide().format(precision=digits, na_rep="--", escape="latex")
    return str(style.format_index(escape="latex", axis="columns").to_latex(hrules=True))
