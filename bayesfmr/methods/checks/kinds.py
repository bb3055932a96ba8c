"""Whether columns that were taken as ratings are really categories with no order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesfmr.core.arrays import Floats, spread_out, streams
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.inference.em import EM
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.search import quick_fit

_ROWS, _SEARCH = 3_000, EM(starts=6, max_iter=40, tol=1e-4)  # a rough fit shows a wrong kind
_DECISIVE = 10.0  # in BIC


def kind_diagnostics(fit: Fit, seed: int) -> Iterator[Diagnostic]:
    """Fit again with the ratings as categories. A rating cannot set its middle levels apart."""
    recipe = fit.data.recipe
    if "ordinal" not in recipe.column_kinds.values() or fit.engine.clusters < 2:
        return
    table = fit.data.training()
    table = table.take(spread_out(len(table.index), _ROWS))
    assert table.kinds is not None
    rival = fit.model.engine(
        replace(table, kinds=tuple("categorical" if k == "ordinal" else k for k in table.kinds))
    )
    runs = quick_fit(rival, rival.x[None], _SEARCH, streams(seed, "kinds", 1))
    theta = runs.thetas[[runs.objectives.argmax()]]
    own = fit.engine.row_log_likelihoods(fit.engine.encode(table.values), fit.theta[None])[0]
    gains = rival.row_log_likelihoods(rival.encode(table.values), theta)[0] - own
    weights = np.ones(len(gains)) if table.weights is None else table.weights
    price = np.log(weights.sum())
    gain = 2 * gains @ weights - (rival.n_parameters - fit.n_parameters) * price
    memberships = rival.score(rival.x[None], theta).memberships[0] * weights
    columns = [
        name
        for name, kind, cells in zip(table.columns, table.kinds, table.values.T, strict=True)
        if kind == "ordinal" and _beyond_a_shift(cells, memberships) > price
    ]
    if gain > _DECISIVE and columns:
        yield Diagnostic(
            "column-kind",
            f"Column {listing(columns)} is taken as ordinal, but the clusters differ in it by more "
            f"than a shift along its scale: as categorical it lowers the BIC by {gain:,.0f}. Until "
            "that is mended, other warnings and the labels may mislead. Name it in "
            f"MixedMixture's columns={{{listing(columns[:1])}: 'categorical'}} (--kinds).",
        )


def _beyond_a_shift(cells: Floats, memberships: Floats) -> float:
    """Pearson's statistic of clusters by levels, less its linear trend, for a degree of freedom."""
    levels = np.unique(cells[~np.isnan(cells)])
    counts = memberships @ (cells[:, None] == levels) + 1e-9
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    scores = levels - np.average(levels, weights=counts.sum(axis=0))
    trend = ((counts @ scores) ** 2 / (expected @ scores**2 + 1e-300)).sum()
    rest = ((counts - expected) ** 2 / expected).sum() - trend
    return float(rest / max((len(counts) - 1) * (len(levels) - 2), 1))
