"""Every method by name. It loads no NumPy, so that the command's `--help` can read it.

A new method is a line here and, if its memberships are of a new kind, an `Ensemble` of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bayesfmr.core import validate
from bayesfmr.core.validate import check_reach


@dataclass(frozen=True)
class Method:
    about: str  # ends the sentence "The method ..." in reports
    source: str = "plugin"  # of its memberships: the name of a `Source`
    cumulative: bool = True
    bootstrap: Literal["fit", "rows", "posterior"] | None = None  # what replicates are drawn from
    replicates: int = 1000  # by default
    headroom: float = 1.0  # the level may reach this many times alpha

    @property
    def bayesian(self) -> bool:
        """Whether the memberships allow for doubt about the parameters."""
        return self.source != "plugin"

    @property
    def needs_posterior(self) -> bool:
        """Whether it always rests on the full chains of the named model."""
        return self.source == "posterior" or self.bootstrap == "posterior"

    @property
    def robust(self) -> bool:
        return self.source == "ensemble"

    @property
    def simulates(self) -> bool:
        return self.bootstrap in ("fit", "posterior")


_LOWERS = "lowers the plug-in's level until its error is within α on"
METHODS = {
    "bayes": Method(
        "averages each row's cluster probabilities over the posterior of the parameters",
        source="posterior",
    ),
    "plugin": Method("takes the EM estimate of the parameters as the truth"),
    "fixed-threshold": Method(
        "takes the EM estimate as the truth and, in place of the rule, labels each row whose own "
        "chance of error is at most α",
        cumulative=False,
    ),
    "parametric-bootstrap": Method(f"{_LOWERS} data simulated from the fit", bootstrap="fit"),
    "nonparametric-bootstrap": Method(f"{_LOWERS} resampled rows", bootstrap="rows"),
    "posterior-bootstrap": Method(
        f"{_LOWERS} data simulated from posterior draws", bootstrap="posterior"
    ),
    "calibrated-bayes": Method(
        "moves the Bayesian rule's level until its error is α on data simulated from posterior "
        "draws",
        source="posterior",
        bootstrap="posterior",
        replicates=100,
        headroom=1.5,  # more adds error on weakly separated clusters, and hardly any labels
    ),
    "robust": Method(
        "averages each row's cluster probabilities over models that fail in different ways, and "
        "over the posterior of each",
        source="ensemble",
    ),
}
# The published methods and our answer to them, in the order in which a comparison shows them.
LEADING = ("plugin", "parametric-bootstrap", "nonparametric-bootstrap", "bayes")


def method_names(
    given: Sequence[str] | None,
    confidence: float | None,
    also: Sequence[str] = (),
    n_bootstrap: int | None = None,
) -> list[str]:
    """The given names, checked; by default, `also` and every method that suits `confidence`."""
    known = [*also, *METHODS]
    refused = [name for name, method in METHODS.items() if confidence and not method.cumulative]
    if given is None:
        given = [name for name in known if name not in refused]
    listed = [given] if isinstance(given, str) else given
    names = list(dict.fromkeys(validate.one_of("method", name, known) for name in listed))
    if not names:
        raise ValueError("methods must name at least one method")
    for name in names:
        if name in refused:
            raise ValueError(f"{name} judges each row alone and cannot honour confidence")
        if name in METHODS and METHODS[name].bootstrap:
            count = n_bootstrap or METHODS[name].replicates
            remedy = "raise n_bootstrap (--bootstrap)"
            check_reach(confidence, count, f"replicates of {name}", remedy)
    return names


GUARANTEES = ("cross-fit", "exact", "model")  # of `classify`
