"""Test the named model against its rivals, and put the ensemble together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfmr.blocks.checks import Check
from bayesfmr.core.arrays import generator, streams
from bayesfmr.core.errors import DataError, Diagnostic
from bayesfmr.core.workers import Workers
from bayesfmr.inference.align import match_names
from bayesfmr.inference.fit import Fit
from bayesfmr.inference.posterior import Posterior
from bayesfmr.methods.checks import run_checks
from bayesfmr.methods.ensemble import Ensemble
from bayesfmr.methods.robust import weighing
from bayesfmr.methods.robust.designs import designs
from bayesfmr.methods.robust.members import Estimate, Sample
from bayesfmr.methods.robust.verdict import judged
from bayesfmr.methods.robust.weighing import discount

_CLEARLY_BETTER = 6.0  # in BIC, "strong evidence"; less gives up labels where the model is right
_TRUST = 0.8  # the weight of a named model that fits; less lets wrong models bias a right one
_NEGLIGIBLE = 1e-3  # a weight below this is not worth the time to score the member
_NOT_OF_SHAPE = "coarse-values", "collapsed-cluster", "few-rows"  # which no tail can explain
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


class Candidates:
    """The designs for one fit. Each is fitted when it is first needed, from a stream of its own.

    `checks` are those of the fit, or None if they have not been run.
    """

    def __init__(
        self, fit: Fit, checks: Sequence[Check] | None, seed: int, workers: Workers
    ) -> None:
        self.sample, self.workers = Sample(fit), workers
        rng = generator(seed, "column subsets")
        self.designs = designs(
            fit.model, self.sample.clusters, self.sample.order, self.sample.kinds, rng
        )
        self._streams = streams(seed, "members", len(self.designs))[:, None]
        self._modes: dict[int, Estimate | None] = {}
        self.findings = _failed(fit, checks, seed) or self._better_rival()

    @property
    def named_fits(self) -> bool:
        """A user's own model has no rivals to show that it does."""
        return not self.findings and not self.sample.is_own

    def _fitted(self, positions: Sequence[int]) -> list[Estimate]:
        new = [k for k in positions if k not in self._modes]
        found = self.workers.map(
            lambda k: self.sample.estimate(self.designs[k], self._streams[k]), new
        )
        with self.workers.bar("models", len(new), "model") as tick:
            for k, mode in zip(new, found, strict=True):
                self._modes[k] = mode
                tick(1)
        return [mode for k in positions if (mode := self._modes[k])]

    def _better_rival(self) -> tuple[Diagnostic, ...]:
        modes = self._fitted([k for k, design in enumerate(self.designs) if design.role])
        own = min(mode.bic for mode in modes if mode.design.role == "special case")
        best = min(modes, key=lambda mode: mode.bic)
        if best.bic > own - _CLEARLY_BETTER:
            return ()
        message = (
            f"Another model fits clearly better, with a BIC that is {own - best.bic:,.0f} lower: "
            f"{best.design.describe()}."
        )
        return (Diagnostic("better-model", message),)

    def _heavy_tails_suffice(self, modes: Sequence[Estimate]) -> int | None:
        """The position of a plain Student-t member, if it mends all that is wrong with the model.

        Then no transform and no further component fits as well.
        """
        if self.sample.is_own or any(finding.code in _NOT_OF_SHAPE for finding in self.findings):
            return None
        best = int(np.nanargmin([mode.bic for mode in modes]))
        design = modes[best].design
        plain = design.kind == "structure" and design.model.kind == "numeric" and not design.power
        return best if plain and hasattr(design.model, "df") else None

    def reason(self) -> str:
        """Why the default is "bayes" or "robust"."""
        if self.named_fits:
            return "Chose bayes: the model passes its checks, and no rival fits clearly better."
        found = ", ".join(_FINDINGS.get(one.code, one.code) for one in self.findings)
        return f"Chose robust, since the model does not fit: {found}."

    def ensemble(self, posterior: Posterior | None) -> Ensemble:
        """The named model's `posterior` is needed, and used, only if `named_fits`."""
        sample, rows = self.sample, self.sample.table.weights
        modes = self._fitted(range(len(self.designs)))
        thetas, means = map(list, zip(*self.workers.map(sample.draws, modes), strict=True))
        if self.named_fits:
            assert posterior is not None
            thetas[0] = posterior.averaged
            means[0] = posterior.memberships(sample.encode(modes[0]))
        memberships = np.array(means)
        weights = weighing.fit_weights(sample, modes, memberships)
        orders, each = weighing.common_names(memberships, weights), np.arange(len(modes))[:, None]
        if not sample.is_own:
            weights = weighing.conforming(memberships[each, orders], weights, rows)
        weights[weights < _NEGLIGIBLE] = 0.0
        weights /= weights.sum()
        trusted = 0 if self.named_fits else self._heavy_tails_suffice(modes)
        if trusted is not None:
            weights *= 1 - _TRUST
            weights[trusted] += _TRUST
            orders = np.array([match_names(own, memberships[trusted]) for own in memberships])
        mean = np.tensordot(weights, memberships[each, orders], 1)
        orders = orders[:, match_names(mean, np.nan_to_num(sample.named_memberships))]
        agreements = weighing.agreements(memberships[each, orders], weights, rows)
        best, members = weighing.best_plain(modes), []
        divisor = 1.0 if self.named_fits else discount(sample, modes[best])
        for k, mode in enumerate(modes):
            own = thetas[k] if weights[k] else thetas[k][:1]
            named = mode.engine.reorder(own, np.tile(orders[k], (len(own), 1)))
            figures = {"weight": weights[k], "bic": mode.bic, "agreement": agreements[k]}
            members.append(
                sample.member(mode.design, mode.view, mode.engine, thetas=named, **figures)
            )
        # The mode, not a draw, says which rows are outliers.
        plain = replace(members[best], thetas=modes[best].theta[None])
        return judged(members, plain, self.named_fits, self.findings, divisor)


def _failed(fit: Fit, checks: Sequence[Check] | None, seed: int) -> tuple[Diagnostic, ...]:
    """The checks run even if their warnings are not wanted, so that the labels are the same."""
    try:
        checks = run_checks(fit, seed) if checks is None else checks
    except DataError as error:
        return (Diagnostic("few-rows", f"{error}."),)
    found = *fit.warnings, *(check.diagnostic for check in checks if check.diagnostic)
    return tuple(one for one in found if one.code in _FINDINGS)
