"""Checks of a fitted model against its data."""

from dataclasses import replace

from bayesfmr.blocks.checks import Check
from bayesfmr.core.errors import USE_ROBUST, listing
from bayesfmr.inference.fit import Fit
from bayesfmr.methods.checks.evidence import evidence_checks
from bayesfmr.methods.checks.predictive import margins, replicate, rows_between
from bayesfmr.methods.checks.residuals import worst_pair

_ROWS_A_COLUMN = 3  # in the smallest cluster, for a full covariance to be worth advising


def run_checks(fit: Fit, seed: int) -> tuple[Check, ...]:
    """Every check that suits the model. They read a sample of the rows if there are many."""
    engine = fit.engine
    checks = list(evidence_checks(fit)) if engine.clusters > 1 else []
    if checks and checks[0].name == "clusters" and checks[0].diagnostic:
        return tuple(checks)  # without clusters, their shapes are beside the point
    checks = [_advised(check, fit) for check in checks]
    if not engine.can_simulate:
        return tuple(checks)
    try:
        tables = replicate(fit, seed)
    except (ValueError, NotImplementedError):
        if engine.blocks:
            raise
        return tuple(checks)  # a user's component may have a density and no way to draw
    own = engine.checks(fit.theta, tables)
    shapes = [check for found in own for check in found or ()]
    shapes += margins(fit, tables) if None in own else ()
    shapes += rows_between(tables) if engine.clusters > 1 else ()
    return *checks, *(_advised(check, fit) for check in shapes)


def _advised(check: Check, fit: Fit) -> Check:
    """A block knows what it has found, but not what the user has tried already."""
    if not (found := check.diagnostic) or found.code not in (steps := _next_steps(fit)):
        return check
    if found.code == "dependent-items":
        first, second, residual = worst_pair(fit)
        message = (
            f"{found.message} The worst pair is {listing([first])} and {listing([second])}, with a "
            f"bivariate residual of {residual:,.1f}, where chance seldom passes 4."
        )
        found = replace(found, message=message)
    return replace(check, diagnostic=found.advising(steps[found.code] or USE_ROBUST))


def _next_steps(fit: Fit) -> dict[str, str]:
    """For each finding, a step that the call has not taken. Empty text where none is left."""
    model, projected = vars(fit.model), fit.data.recipe.rotation is not None
    numeric = "transform" in model  # only these families take `pca` and a transform
    rows = fit.engine.total_weight * float(fit.weights.min())
    full = model.get("covariance") != "full" and rows > _ROWS_A_COLUMN * len(fit.columns)
    power = 'Try transform="power".' * (numeric and not model["transform"])
    heavier = {None: "Try Student-t clusters.", "estimate": power}
    fewer = "Give pca fewer components." if projected else "Try pca." * numeric
    return {
        "heavy-tails": heavier.get(model.get("df"), 'Try df="estimate".'),
        "skewed-cluster": power,
        "curved-cluster": power,
        "split-cluster": "Try more clusters.",
        "rows-between": "Try more clusters.",
        "dependent-items": "Merge those columns, or drop one of them.",
        "wrong-covariance": 'Try covariance="full".' * full,
        "few-rows": fewer,
    }
