"""Every method by name. A new one is a line here and, if it resamples, a `Replicates`."""

from dataclasses import dataclass

from bayesfmr.methods import replicates
from bayesfmr.methods.replicates import Replicates


@dataclass(frozen=True)
class Method:
    bayesian: bool = False  # memberships are averaged over the posterior, not taken from EM
    cumulative: bool = True
    bootstrap: Replicates | None = None
    headroom: float = 1.0  # the level may reach this many times alpha

    @property
    def needs_posterior(self) -> bool:
        return self.bayesian or (self.bootstrap is not None and self.bootstrap.from_posterior)


METHODS = {
    "bayes": Method(bayesian=True),
    "plugin": Method(),
    "fixed-threshold": Method(cumulative=False),
    "parametric-bootstrap": Method(bootstrap=Replicates(replicates.simulated, replicates.by_em)),
    "nonparametric-bootstrap": Method(bootstrap=Replicates(replicates.resampled, replicates.by_em)),
    "posterior-bootstrap": Method(
        bootstrap=Replicates(replicates.simulated, replicates.by_em, from_posterior=True)
    ),
    "calibrated-bayes": Method(
        bayesian=True,
        bootstrap=Replicates(
            replicates.simulated,
            replicates.by_short_chains,
            from_posterior=True,
            count=100,
            steps=2000,
        ),
        headroom=1.25,  # more overshoots alpha on weakly separated clusters
    ),
}
