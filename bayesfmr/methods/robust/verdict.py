"""What is said of the robust method's members: how far they agree, and what that is worth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bayesfmr.core.errors import CHECK_ROWS, MISFIT_CODES, Diagnostic, misfit
from bayesfmr.methods.ensemble import Ensemble, MixtureMember
from bayesfmr.methods.robust.designs import SETTINGS

# Levels of agreement. On public tables misses were rare above the first, and usual below it.
CLOSE, _LOOSE = 0.95, 0.90
_NOTABLE = 1.1  # a smaller discount is not worth a sentence
_MANY_FAILED = 0.2  # of the members


def judged(
    members: Sequence[MixtureMember],
    best: MixtureMember,
    agreement: float,
    named_fits: bool,
    findings: Sequence[Diagnostic],
    discount: float,
    failed: int = 0,
) -> Ensemble:
    """`best` is the plain model with the lowest BIC, and `findings` are the named one's faults."""
    # Related items mislead every latent class model alike, so there agreement says little.
    unanimous = agreement >= CLOSE and all(one.code != "dependent-items" for one in findings)
    voters = sum(member.weight > 0 for member in members)
    shown = math.floor(100 * agreement + 1e-9)  # rounded down, so that it shows the right side
    verdict = f"{voters} models agree on {shown}% of the rows."
    verdict += f" {failed} more could not be fitted." * bool(failed)
    if discount >= _NOTABLE:
        verdict += f" Since columns are related, their evidence was divided by {discount:.1f}."
    if not named_fits and max(member.weight for member in members) > SETTINGS.trust:
        verdict += " Student-t clusters fit best, and have most of the weight."
    if named_fits:
        verdict += " The named model fits and has most of the weight, so the labels rest on it."
    elif agreement >= CLOSE:
        verdict += " They may still be wrong together, if your classes are not clusters."
    else:
        verdict += (
            " With under 95%, the labels on public tables differed from the recorded classes "
            f"several times as often as alpha. {CHECK_ROWS}"
        )
    doubts = [] if named_fits or unanimous else [*_doubts(findings, agreement)]
    if failed > _MANY_FAILED * (voters + failed):
        message = (
            f"{failed} of {voters + failed} models could not be fitted, so the others' agreement "
            "says less. Look for columns with very few values, or for too many clusters."
        )
        doubts.append(Diagnostic("failed-members", message))
    return Ensemble(
        tuple(replace(member, discount=discount) for member in members),
        trusts_named=named_fits,
        outlier_model=None if named_fits or best.model is None else best,
        agreement=agreement,
        verdict=verdict,
        warnings=tuple(doubts),
    )


def _doubts(findings: Sequence[Diagnostic], agreement: float) -> Iterator[Diagnostic]:
    if shapes := [one for one in findings if one.code in MISFIT_CODES]:
        cause = "The robust method allows for that, but its error is measured and not proved."
        yield misfit(shapes, cause, CHECK_ROWS)
    if agreement < _LOOSE:
        cause = (
            f"Plausible models disagree on {1 - agreement:.0%} of the rows, so the data do not "
            "settle the clusters, and they may not be the classes."
        )
        yield Diagnostic("models-disagree", cause).advising(CHECK_ROWS)
