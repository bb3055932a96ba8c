"""Test the named model against its rivals, and put the ensemble together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfmr.blocks.checks import Check
from bayesfmr.core.arrays import generator, streams
from bayesfmr.core.errors import MISFIT_CODES, DataError, Diagnostic
from bayesfmr.core.workers import Workers
from bayesfmr.data.transforms import View
from bayesfmr.data.wide import bases
from bayesfmr.families.catalogue import family_of
from bayesfmr.inference.align import match_names
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.posterior import Posterior
from bayesfmr.methods.checks import run_checks
from bayesfmr.methods.ensemble import Ensemble
from bayesfmr.methods.robust import designs, weighing
from bayesfmr.methods.robust.designs import SETTINGS, Design
from bayesfmr.methods.robust.members import Estimate, Sample
from bayesfmr.methods.robust.verdict import judged

_KINDS = 6  # of member, for a built-in model
_FINDINGS = {
    "heavy-tails": "heavy tails",
    "skewed-cluster": "a skewed cluster",
    "split-cluster": "a cluster that looks like two",
    "curved-cluster": "a curved cluster",
    "wrong-covariance": "covariances of another structure",
    "dependent-items": "related items",
    "poor-fit": "a column that it does not reproduce",
    "rows-between": "too many rows between the clusters",
    "coarse-values": "a column with few distinct values",
    "collapsed-cluster": "a cluster that sits on one value",
    "few-rows": "too few rows for its covariances",
    "better-model": "another model fits clearly better",
}


def findings(fit: Fit, checks: Sequence[Check] | None, seed: int) -> tuple[Diagnostic, ...]:
    """The checks run even if their warnings are not wanted, so that the labels are the same."""
    try:
        checks = run_checks(fit, seed) if checks is None else checks
    except DataError as error:
        return (Diagnostic("few-rows", f"{error}."),)
    found = *fit.warnings, *(check.diagnostic for check in checks if check.diagnostic)
    return tuple(one for one in found if one.code in _FINDINGS)


def _estimates(
    planned: Sequence[tuple[Sample, Design]], seed: int, workers: Workers, rivals: bool = False
) -> list[tuple[Sample, Estimate]]:
    """Those that could be fitted, each from a stream of its own."""
    own = streams(seed, "rivals" if rivals else "members", len(planned))[:, None]

    def estimate(k: int) -> Estimate | None:
        return planned[k][0].estimate(planned[k][1], own[k], rivals)

    found = []
    with workers.bar("models", len(planned), "model") as tick:
        for (sample, _), one in zip(planned, workers.map(estimate, range(len(own))), strict=True):
            found += [(sample, one)] if one else []
            tick(1)
    return found


@dataclass(frozen=True)
class Candidates:
    """The fit that the members start from, and what the checks have found against it.

    The members of a `wide` table see several sets of its principal components.
    """

    fit: Fit
    findings: tuple[Diagnostic, ...]
    wide: bool = False

    def against_rivals(self, seed: int, workers: Workers) -> "Candidates":
        """With a finding, if the checks have none and yet another model fits clearly better."""
        if not self.named_fits or family_of(self.fit.model) is None:
            return self
        sample = Sample(self.fit)
        planned = [Design("named", self.fit.model), *designs.rivals(self.fit.model, sample.kinds)]
        found = [one for _, one in _estimates([(sample, d) for d in planned], seed, workers, True)]
        own = min(one.bic for one in found if one.design.kind in ("named", "special case"))
        best = min(found, key=lambda one: one.bic)
        if best.bic > own - SETTINGS.rival_bic:
            return self
        message = (
            f"Another model fits clearly better, with a BIC that is {own - best.bic:,.0f} lower: "
            f"{best.design.describe()}."
        )
        return replace(self, findings=(Diagnostic("better-model", message),))

    @property
    def named_fits(self) -> bool:
        """A user's own model has no rivals to show that it does."""
        return self.fit.engine.built_in and not (self.findings or self.wide)

    def reason(self) -> str:
        """Why the default is "bayes" or "robust"."""
        if self.wide:
            return (
                f"Chose robust, since {len(self.fit.data.recipe.kept):,} columns are many for "
                f"these rows: a model sees at most {len(self.fit.columns)} principal components."
            )
        if self.named_fits:
            return "Chose bayes: the model passes its checks, and no rival fits clearly better."
        found = ", ".join(dict.fromkeys(_FINDINGS[one.code] for one in self.findings))
        return f"Chose robust, since the model does not fit: {found}."

    def _planned(self, seed: int) -> list[tuple[Sample, Design]]:
        """The named model comes first."""
        fit, rng, count = self.fit, generator(seed, "column subsets"), SETTINGS.members
        planned = [(named := Sample(fit), Design("named", fit.model))]
        if family_of(fit.model) is None:  # nothing is known of its relatives
            return planned + [(named, Design("resampled rows", fit.model))] * (_KINDS * count)
        fewest = min(fit.engine.clusters, len(fit.columns))
        views: list[View] = bases(fit.data, fewest) if self.wide else [()]
        projected = fit.data.recipe.rotation is not None
        for sample in (Sample(fit, basis) if basis else named for basis in views):
            own = designs.members(fit.model, sample.order, sample.kinds, projected, rng)
            planned += [(sample, design) for design in own]
        return planned

    def ensemble(
        self, named: Fit, posterior: Posterior | None, seed: int, workers: Workers
    ) -> Ensemble:
        """With the cluster names of `named`. Its `posterior` is used only if `named_fits`."""
        fitted = _estimates(planned := self._planned(seed), seed, workers)
        drawn = workers.map(lambda pair: pair[0].draws(pair[1]), fitted)
        (thetas, means), (sample, first) = map(list, zip(*drawn, strict=True)), fitted[0]
        weights = weighing.equal_shares([one.design.kind for _, one in fitted])
        if sample.is_own:
            weights[:] = 1 / len(weights)
        if self.named_fits:
            assert posterior is not None
            thetas[0], means[0] = posterior.averaged, posterior.memberships(sample.encode(first))
            weights = weighing.trusting(weights, 0)
        memberships, each = np.array(means), np.arange(len(fitted))[:, None]
        orders = weighing.common_names(memberships, weights)
        mean = np.tensordot(weights, memberships[each, orders], 1)
        names = named.engine.score(sample.encode(first)[None], named.theta[None]).memberships[0]
        orders = orders[:, match_names(mean, np.nan_to_num(names))]
        agreements = weighing.agreements(memberships[each, orders], weights, sample.table.weights)
        agreement = float(weights @ agreements)
        if (heavy := self._heavy_tailed([one for _, one in fitted])) is not None:
            weights = weighing.trusting(weights, heavy)
        members = [
            own.member(
                *(one.design, one.view, one.engine),
                thetas=one.engine.reorder(thetas[k], np.tile(orders[k], (len(thetas[k]), 1))),
                weight=weights[k],
                bic=one.bic if own is sample else np.nan,
                agreement=agreements[k],
            )
            for k, (own, one) in enumerate(fitted)
        ]
        plain = [k for k, (own, one) in enumerate(fitted) if one.design.plain and own is sample]
        best = min(plain, key=lambda k: members[k].bic)
        divisor = 1.0 if self.named_fits else weighing.discount(*fitted[best])
        # The mode, not a draw, says which rows are outliers.
        judge = replace(members[best], thetas=fitted[best][1].theta[None])
        failed = len(planned) - len(fitted)
        return judged(members, judge, agreement, self.named_fits, self.findings, divisor, failed)

    def _heavy_tailed(self, fitted: list[Estimate]) -> int | None:
        """The Student-t member, if heavy tails were all that the named model lacked."""
        if self.wide or not any(one.code in MISFIT_CODES for one in self.findings):
            return None
        best = int(np.nanargmin([one.bic for one in fitted]))
        design = fitted[best].design
        plain = design.kind == "structure" and not design.power and design.model.kind == "numeric"
        return best if plain else None
