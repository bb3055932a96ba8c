"""Means and shares of outside variables in each cluster, corrected for wrong labels.

This is the method of Bolck, Croon and Hagenaars (BCH). If an outcome y depends on the clustered
columns only through the cluster, E[y | row] = Σ_q p_q μ_q, with p the row's memberships. With each
row assigned to the clusters by a, the estimate solves (Σ a pᵀ) μ = Σ a y. The sums run over all
rows. A gap in y counts as 0, and μ is then divided by the like estimate of the share who answer.

Its error has two parts, which are uncorrelated. The doubt about p comes from solving again for each
posterior draw, and the scatter of y about its expectation from a sandwich variance.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfmr.core import validate
from bayesfmr.core.arrays import Bools, Floats, generator
from bayesfmr.core.errors import DataError, Diagnostic, listing, warn
from bayesfmr.data.dataset import Dataset, as_frame, categorical_table, has_names, numeric_table
from bayesfmr.data.matching import matched
from bayesfmr.data.missing import codes_by_column, suspects, without_codes
from bayesfmr.data.mixed import holds_categories
from bayesfmr.methods.sources import Rows, Source
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.rule import label, noise_probability

_LEVELS = 50  # a column of text with more values is a name or a remark
_SIMULATED = 8_000  # values behind each interval: the Monte Carlo error of its ends against time
_FEWEST_ROWS = 2  # assigned to a cluster, for a variance
_SINGULAR = 1e-8  # the least singular value of the classification table that can be inverted
_UNLIKELY = 1e-4  # the p-value at which gaps are taken to depend on the clustered columns
_CLEAR = 3.0  # standard errors from 0, for a share who answer that can be divided by
_COLUMNS = ["variable", "level", "cluster", "estimate", "standard_error", "low", "high", "rows"]


class _Outcome(NamedTuple):
    name: Hashable
    levels: tuple[Any, ...]  # empty for a measurement
    values: Floats  # n x 1 numbers, or n x levels indicators; 0 where missing
    seen: Bools
    bounds: tuple[float, float]  # that no mean can pass
    binary: bool  # every value lies on one of them


def outcomes(
    result: ResultRecord, data: Any, coverage: float, assignment: str, missing: Any
) -> pd.DataFrame:
    """See `Result.outcomes`."""
    coverage = validate.probability("coverage", coverage)
    validate.one_of("assignment", assignment, ("modal", "proportional"))
    rows = _with_doubt(result)
    used = ~(rows.empty | rows.outlier) & (True if rows.weights is None else rows.weights > 0)
    if not used.any():
        raise DataError("every row is empty or an outlier, so no cluster has any outcome")
    found, diagnostics = _read(data, rows.table, used, missing)
    clusters, noisy = len(rows.mean), bool(rows.noise[used].sum() >= _FEWEST_ROWS)
    memberships = _over_classes(rows.mean[:, used], noisy)
    assigned = memberships
    if assignment == "modal":
        assigned = np.eye(len(memberships))[:, label(memberships)[0]]
    weights = np.ones(used.sum()) if rows.weights is None else rows.weights[used]
    counts, rng = rows.counts[used], generator(result.seed, "outcomes")

    weighted, batches = assigned * weights, rows.draws(np.flatnonzero(used))
    drawn = np.concatenate([weighted @ _over_classes(one, noisy).swapaxes(1, 2) for one in batches])

    records, unsettled = [], []
    for own in found:
        sizes = assigned @ (counts * own.seen)
        figures = np.full((4, len(assigned), own.values.shape[1]), np.nan)
        if sizes.min() >= _FEWEST_ROWS and _invertible(weighted @ memberships.T):
            figures = _figures(own, weighted, memberships, counts, drawn, coverage, rng)
        if np.isnan(figures[:, :clusters]).any():
            unsettled.append(own.name)
        records += [
            (own.name, level, q, *figures[:, q, k], round(sizes[q]))
            for k, level in enumerate(own.levels or (None,))
            for q in range(clusters)
        ]
    diagnostics += _diagnostics(result, found, used, unsettled, memberships, weights)
    warn(diagnostics)
    table = pd.DataFrame(records, columns=_COLUMNS)
    table["level"] = pd.Series([record[1] for record in records], dtype=object)
    table.attrs = {"coverage": coverage, "assignment": assignment}
    return table


def _with_doubt(result: ResultRecord) -> Rows:
    """A plug-in takes its fit as exact, which would make every interval too narrow.

    A cluster may not exist under another number of clusters, so the likeliest number is taken.
    """
    source, analysis = result.rows.source, replace(result.analysis, alternatives=None)
    if not source.bayesian:
        source = Source("posterior", replace(analysis, posterior=result.analysis.chains))
    elif result.ensemble.cluster_counts:
        source = Source(source.name, analysis)
    return result.rows if source is result.rows.source else source.score(result.rows.table)


def _over_classes(memberships: Floats, noisy: bool) -> Floats:
    """Noise is a class with outcomes of its own, if it holds any rows."""
    memberships = np.nan_to_num(memberships)
    if noisy:
        return np.concatenate([memberships, noise_probability(memberships)[..., None, :]], axis=-2)
    return np.asarray(memberships / np.maximum(memberships.sum(axis=-2, keepdims=True), 1e-300))


def _invertible(table: Floats) -> bool:
    shares = table / table.sum(axis=1, keepdims=True)
    return bool(np.linalg.svd(shares, compute_uv=False)[-1] > _SINGULAR)


def _figures(
    outcome: _Outcome,
    weighted: Floats,
    memberships: Floats,
    counts: Floats,
    drawn: Floats,
    coverage: float,
    rng: np.random.Generator,
) -> Floats:
    """4 x classes x levels: the estimate, its standard error, and the ends of its interval.

    They are NaN for a class whose answers could all be those of wrongly labelled rows.
    """
    from scipy.special import ndtri, stdtrit

    seen, (least, most), z = outcome.seen, outcome.bounds, ndtri((1 + coverage) / 2)
    totals = weighted @ np.c_[seen, outcome.values]
    solutions = np.linalg.pinv(drawn) @ totals
    parts = np.linalg.solve(weighted @ memberships.T, weighted)  # of each row in each class's mean
    rates, weights = parts @ seen, weighted.sum(axis=0)
    residuals = outcome.values - memberships.T @ (parts @ outcome.values)
    gaps = (seen - rates @ memberships)[:, None]
    if not seen.all():
        slips = parts * (parts - weights / (memberships @ weights)[:, None])  # 0 for sure labels
        rates[rates <= _CLEAR * np.sqrt(np.abs(slips) @ (seen / counts))] = np.nan
    parts /= rates[:, None]
    # The square of each row's part in an estimate. Copies of a row are separate observations.
    estimate, influence = parts @ outcome.values, parts**2 / counts
    sizes = np.maximum(1 / (influence @ seen), _FEWEST_ROWS)[:, None]
    pairs = zip(influence, estimate, strict=True)
    variance = np.array([own @ (residuals - gaps * mean) ** 2 for own, mean in pairs])
    variance *= sizes / (sizes - 1)
    if outcome.binary:
        # A value that no row of a cluster has shows no scatter, and yet its share is in doubt.
        shares = ((estimate - least) / (most - least)).clip(0, 1)
        moved = (sizes * shares + z**2 / 2) / (sizes + z**2)
        variance += (most - least) ** 2 * np.maximum(
            moved * (1 - moved) / (sizes + z**2) - shares * (1 - shares) / sizes, 0
        )

    # Each draw's solution, plus Student-t scatter at evenly spaced quantiles in a random order.
    means = solutions[..., 1:] / (1.0 if seen.all() else solutions[..., :1].clip(_SINGULAR))
    steps = rng.permutation(np.arange(_SIMULATED) + 0.5) / _SIMULATED
    scatter = stdtrit(sizes - 1, steps[:, None, None]) * np.sqrt(variance)
    simulated = means[np.arange(_SIMULATED) % len(means)] + scatter
    tail, one_sd = (1 - coverage) / 2, 0.158655
    low, below, above, high = np.quantile(simulated, [tail, one_sd, 1 - one_sd, 1 - tail], axis=0)
    estimate, low, high = np.clip([estimate, low, high], least, most)
    if outcome.levels:
        estimate /= estimate.sum(axis=1, keepdims=True)
    # Half the central 68%, since a few draws with nearly equal clusters would rule a variance.
    return np.array(
        [estimate, (above - below) / 2, np.fmin(low, estimate), np.fmax(high, estimate)]
    )


def _read(
    data: Any, table: Dataset, used: Bools, missing: Any
) -> tuple[list[_Outcome], list[Diagnostic]]:
    frame = as_frame(data)
    named = table.named_rows and has_names(data, frame.index)
    frame = matched("outcomes", frame, replace(table, named_rows=named))
    frame = without_codes(frame, codes_by_column(missing, frame.columns))
    found, counts = [], np.ones(used.sum()) if table.counts is None else table.counts[used]
    diagnostics: list[Diagnostic] = []
    for j, (name, column) in enumerate(frame.items()):
        is_item = holds_categories(column)
        if is_item and (distinct := column.astype(str).nunique()) > _LEVELS:
            raise DataError(
                f"outcome {name!r} has {distinct:,} different values, too many for shares: group "
                "them, or leave the column out"
            )
        own = (categorical_table if is_item else numeric_table)(frame.iloc[:, [j]])
        cells, levels = own.values[used], own.levels[0] if own.levels else ()
        if codes := suspects(cells[:, 0], levels or None).values():
            message = (
                f"Column {name!r} holds {listing(codes, 10)}, unlike its other values and like a "
                "code for a missing value. If it is one, pass missing=."
            )
            diagnostics.append(Diagnostic("missing-code", message))
        order = _declared_order(column, levels)
        values = 1.0 * (cells == order) if levels else np.nan_to_num(cells)
        seen, levels = ~np.isnan(cells[:, 0]), tuple(levels[k] for k in order)
        found.append(_Outcome(name, levels, values, seen, *_range(values[seen], counts[seen])))
        diagnostics += own.diagnostics
    return found, diagnostics


def _range(values: Floats, counts: Floats) -> tuple[tuple[float, float], bool]:
    """An extreme that recurs is the end of a scale, and so are both values if there are two."""
    if np.isin(values, (0, 1)).all():
        return (0.0, 1.0), True
    low, high = values.min(), values.max()
    binary = low < high and np.isin(values, (low, high)).all()
    floor, ceiling = (binary or counts @ (values[:, 0] == end) > 1 for end in (low, high))
    return (low if floor else -np.inf, high if ceiling else np.inf), bool(binary)


def _declared_order(column: pd.Series, levels: tuple[Any, ...]) -> list[int]:
    declared = list(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else []
    places = [declared.index(level) if level in declared else len(declared) for level in levels]
    return sorted(range(len(levels)), key=places.__getitem__)


def _selective(
    seen: Bools, measured: Floats, memberships: Floats, weights: Floats, counts: Floats
) -> bool:
    """A score test of whether the columns foretell the gaps, beyond what the memberships do."""
    from scipy.special import chdtrc

    if seen.all():
        return False
    root, ranks = np.sqrt(weights)[:, None], pd.DataFrame(measured).rank(pct=True).fillna(0.5)
    both, given = np.c_[seen, ranks] * root, memberships.T * root
    rest = both - given @ np.linalg.lstsq(given, both)[0]
    scores = rest[:, :1] * rest[:, 1:]
    total = scores.sum(axis=0)
    statistic = total @ np.linalg.pinv(scores.T / counts @ scores) @ total
    return bool(chdtrc(len(total), statistic) < _UNLIKELY)


def _diagnostics(
    result: ResultRecord,
    found: list[_Outcome],
    used: Bools,
    unsettled: list[Hashable],
    memberships: Floats,
    weights: Floats,
) -> Iterator[Diagnostic]:
    table, recipe = result.rows.table.summarised(), result.analysis.data.summarised.recipe
    names = recipe.kept_columns if recipe.named_columns else ()
    measured = table.values[np.ix_(used, recipe.kept)]
    clustered = [
        own.name
        for own in found
        if own.name in names or (np.nan_to_num(measured) == own.values[:, :1]).all(axis=0).any()
    ]
    if clustered:
        yield Diagnostic(
            "outcome-clustered",
            f"Column {listing(clustered)} was one of the clustered columns, so it is no outside "
            "variable, and the correction overstates how they differ in it. Read its means or "
            "shares from the fit.",
        )
    if not result.ensemble.trusts_named:
        yield Diagnostic(
            "outcome-overcorrected",
            "The model does not fit, so the robust method's memberships err on the side of doubt. "
            "The correction takes them at face value, and may overstate how the clusters differ. "
            "The plain means by best label err the other way: compare the two.",
        )
    counts = result.rows.counts[used]
    if gappy := [
        own.name for own in found if _selective(own.seen, measured, memberships, weights, counts)
    ]:
        yield Diagnostic(
            "outcome-nonresponse",
            f"Whether a row has a value of {listing(gappy)} depends on the clustered columns, and "
            "not on its cluster alone, so the correction is biased. Cluster only the rows that "
            "were asked, or fill the gaps by multiple imputation.",
        )
    if unsettled:
        yield Diagnostic(
            "outcome-unsettled",
            f"Some cluster has too few rows with a value of {listing(unsettled)}, or cannot be "
            "told from another, so its estimates are NaN. Try fewer clusters, or "
            'assignment="proportional".',
        )
