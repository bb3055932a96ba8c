"""What is said of the robust method's members: how far they agree, and what that is worth."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bayesfmr.core.errors import MISFIT_CODES, Diagnostic, misfit
from bayesfmr.methods.ensemble import Ensemble, MixtureMember

# Levels of agreement. On real tables, misses were rare above the first and mostly below the second.
_CLOSE, _LOOSE = 0.95, 0.90
_NOTABLE = 1.1  # a smaller discount is not worth a sentence


def judged(
    members: Sequence[MixtureMember],
    best: MixtureMember,
    named_fits: bool,
    findings: Sequence[Diagnostic],
    discount: float,
) -> Ensemble:
    """`best` is the plain model with the lowest BIC, and `findings` are the named one's faults."""
    agreement = float(sum(member.weight * member.agreement for member in members))
    # Related items mislead every latent class model alike, so there agreement says little.
    unanimous = agreement >= _CLOSE and all(one.code != "dependent-items" for one in findings)
    advice = "they differ widely, so check some rows with audit before you rely on the labels"
    if named_fits:
        advice = "the named model fits and has most of the weight, so the labels rest on it"
    elif unanimous:
        advice = "the labels can be trusted if your classes are clusters"
    elif agreement >= _LOOSE:
        advice = "the labels are probably sound, but check some rows if much depends on them"
    voters = sum(member.weight > 0 for member in members)
    verdict = f"{voters} models agree on {agreement:.0%} of the rows: {advice}."
    if discount >= _NOTABLE:
        verdict += f" Since columns are related, their evidence was divided by {discount:.1f}."
    return Ensemble(
        tuple(replace(member, discount=discount) for member in members),
        trusts_named=named_fits,
        outlier_model=None if named_fits or best.model is None else best,
        agreement=agreement,
        verdict=verdict,
        warnings=() if named_fits or unanimous else tuple(_doubts(findings, agreement)),
    )


def _doubts(findings: Sequence[Diagnostic], agreement: float) -> Iterator[Diagnostic]:
    if shapes := [one for one in findings if one.code in MISFIT_CODES]:
        remedy = (
            "The robust method allows for that, but its error is measured, not proved. For a "
            "guarantee, check some rows and use the audit rule."
        )
        yield misfit(shapes, remedy)
    if agreement < _LOOSE:
        yield Diagnostic(
            "models-disagree",
            f"Plausible models disagree on {1 - agreement:.0%} of the rows, so the data "
            "do not settle the clusters, and they may not be the classes. Try another number "
            "of clusters or other columns, or check some rows and use the audit rule.",
        )
