"""Checks of a fitted model against its data."""

from dataclasses import replace

from bayesfmr.blocks.checks import Check
from bayesfmr.core.errors import listing
from bayesfmr.inference.fit import Fit
from bayesfmr.methods.checks.evidence import evidence_checks
from bayesfmr.methods.checks.predictive import margins, replicate, rows_between
from bayesfmr.methods.checks.residuals import worst_pair


def run_checks(fit: Fit, seed: int) -> tuple[Check, ...]:
    """Every check that suits the model. They read a sample of the rows if there are many."""
    engine = fit.engine
    checks = list(evidence_checks(fit)) if engine.clusters > 1 else []
    if checks and checks[0].diagnostic:
        return tuple(checks)  # without clusters, their shapes are beside the point
    if not engine.can_simulate:
        return tuple(checks)
    try:
        tables = replicate(fit, seed)
    except (ValueError, NotImplementedError):
        if engine.blocks:
            raise
        return tuple(checks)  # a user's component may have a density and no way to draw
    own = engine.checks(fit.theta, tables)
    checks += [_with_pair(check, fit) for found in own for check in found or ()]
    if None in own:
        checks += margins(fit, tables)
    return (*checks, *(rows_between(tables) if engine.clusters > 1 else ()))


def _with_pair(check: Check, fit: Fit) -> Check:
    """A block finds that columns are related, and the bivariate residuals say which."""
    if not (found := check.diagnostic) or found.code != "dependent-items":
        return check
    first, second, residual = worst_pair(fit)
    message = (
        f"The worst pair of columns is {listing([first])} and {listing([second])}, with a "
        f"bivariate residual of {residual:,.1f}, where chance seldom passes 4. {found.message}"
    )
    return replace(check, diagnostic=replace(found, message=message))
