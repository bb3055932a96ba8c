"""A bootstrap's refits beside the posterior draws, and what they say of the gap between methods."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.inference.align import match_names
from bayesfmr.methods.bootstrap import refits_of
from bayesfmr.methods.catalogue import METHODS
from bayesfmr.results.comparison import ComparisonRecord

_ROWS, _DRAWS = 400, 1_000  # that are compared


class Spread(NamedTuple):
    """A line for each draw or refit. The rows are some of the fitted ones, the surest first."""

    weights: Floats
    separation: Floats  # the mean probability of each row's likeliest cluster
    errors: Floats  # the chance that the fit's label is wrong


def spreads(comparison: ComparisonRecord) -> tuple[Spread, dict[str, Spread]]:
    """That of the fit, and by method those of the posterior and of each bootstrap's EM refits."""
    analysis = comparison.first.analysis
    engine, theta = analysis.engine, analysis.thetas(bayesian=False)
    x = engine.sample(_ROWS)
    named = engine.score(x[None], theta).memberships[0]
    rows = np.argsort(-named.max(axis=0), kind="stable")

    def spread(thetas: Floats) -> Spread:
        thetas = thetas[spread_out(len(thetas), _DRAWS)]
        each = engine.score(x[None], thetas).memberships
        sound = np.isfinite(each).all(axis=(1, 2))
        orders = np.array([match_names(own, named) for own in each[sound]])
        each = np.take_along_axis(each[sound], orders[:, :, None], axis=1)
        weights = np.take_along_axis(engine.summaries(thetas[sound])["weights"][1], orders, axis=1)
        errors = 1 - each[:, named.argmax(axis=0)[rows], rows]
        return Spread(weights, each.max(axis=1).mean(axis=1), errors)

    found = {"bayes": spread(analysis.chains.thetas)}
    for name, result in comparison.items():
        if METHODS[name].bootstrap and not METHODS[name].bayesian:
            found[name] = spread(refits_of(analysis, METHODS[name], result.rule))
    return spread(theta), found


def explanation(comparison: ComparisonRecord) -> Iterator[str]:
    """How many resamples ended in another clustering, and whether that explains a gap."""
    resampling = comparison.get("nonparametric-bootstrap")
    if resampling is None or not (calibration := resampling.calibration):
        return
    if not calibration.elsewhere or calibration.bound_without is None:
        return
    yield (
        f"In {calibration.elsewhere:,} of {calibration.replicates:,} resamples, EM found another "
        "clustering."
    )
    other = comparison.get("bayes") or comparison.get("parametric-bootstrap")
    if other is None or calibration.elsewhere == calibration.replicates:
        return
    rows, level = resampling.rows, calibration.without_others().level(other.alpha, other.alpha)
    own, without = rows.share(resampling.selected), rows.share(rows.select_at(level, other.rule))
    gap = other.rows.share(other.selected) - own
    if gap > other.alpha and without - own >= gap / 2:
        yield (
            f"That explains most of why the non-parametric bootstrap labels {own:.0%} of the rows "
            f"and {other.method} {own + gap:.0%}: without those resamples it would label "
            f"{without:.0%}. It counts the other clusterings as errors, so it is the safer answer "
            "if one of them could be the one that you mean."
        )
