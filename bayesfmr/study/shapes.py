"""Scenarios whose classes are clusters, but not Gaussian ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayesfmr.core.arrays import Floats
from bayesfmr.families.elliptical import GaussianMixture
from bayesfmr.families.mixture import Mixture
from bayesfmr.study.scenario import Scenario, sweep
from bayesfmr.study.truth import Truth

_COLUMNS = 3
_SEPARATIONS = 3.0, 4.5  # between the classes' means, in standard deviations of a column
_SIZES = 150, 600


class Component(NamedTuple):
    """Independent columns from one SciPy distribution, each with its own location and scale."""

    cluster: int
    weight: float
    location: Any
    scale: Any = 1.0
    law: str = "norm"
    shapes: tuple[float, ...] = ()
    bend: float = 0.0  # this times the square of the first column is added to the second

    def frozen(self) -> Any:
        return getattr(stats, self.law)(*self.shapes, loc=self.location, scale=self.scale)

    def bent(self, values: Floats, sign: float) -> Floats:
        """A shear, so it leaves densities as they are."""
        values = values.copy()
        if self.bend:
            values[:, 1] += sign * self.bend * values[:, 0] ** 2
        return values


class Shaped(Truth):
    """Classes made of one or more components each."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = tuple(components)
        shares = np.bincount([c.cluster for c in components], [c.weight for c in components])
        self.weights = shares.astype(float)

    def draw(self, rows: int, rng: np.random.Generator) -> Floats:
        picks = rng.choice(len(self.components), size=rows, p=[c.weight for c in self.components])
        values = np.empty((rows, _COLUMNS))
        for k, component in enumerate(self.components):
            drawn = component.frozen().rvs(((picks == k).sum(), _COLUMNS), random_state=rng)
            values[picks == k] = component.bent(drawn, 1.0)
        return values

    def memberships(self, values: Floats) -> Floats:
        if np.isnan(values).any() and any(component.bend for component in self.components):
            raise ValueError("curved clusters have no closed-form density with missing cells")
        logs = np.full((len(values), self.clusters), -np.inf)
        for component in self.components:
            own = np.nansum(component.frozen().logpdf(component.bent(values, -1.0)), axis=1)
            q = component.cluster
            logs[:, q] = np.logaddexp(logs[:, q], np.log(component.weight) + own)
        return np.asarray(special.softmax(logs, axis=1))

    def default_model(self) -> Mixture:
        return GaussianMixture(self.clusters)

    def settings(self) -> dict[str, Any]:
        return {"components": [component._asdict() for component in self.components]}

    def __repr__(self) -> str:
        return f"Shaped({self.clusters} classes of {len(self.components)} components)"


def misspecified() -> list[Scenario]:
    """The suite in which the fitted model, a Gaussian mixture with full covariances, is wrong.

    Returns
    -------
    list of Scenario
        Two classes with shares 0.6 and 0.4 in three columns, at alpha = 0.05. They are skewed,
        curved, sub-clustered, contaminated or bounded, each at two separations and two sizes.

    Examples
    --------
    >>> from bayesfmr import study
    >>> len(study.misspecified())
    20
    """
    return [
        scenario
        for kind in _shapes(1.0)
        for gap in _SEPARATIONS
        for scenario in sweep(
            Scenario(f"{kind} separation={gap:g}", Shaped(_shapes(gap)[kind]), 2, 0.05), n=_SIZES
        )
    ]


def _shapes(gap: float) -> dict[str, list[Component]]:
    diagonal, (first, second, _) = np.full(_COLUMNS, gap / _COLUMNS**0.5), np.eye(_COLUMNS)
    classes = (0, 0.6), (1, 0.4)
    # Mirrored betas on [0, 1] whose means lie `gap` apart: each piles up against its own bound.
    betas = np.linspace(1.0, 10.0, 901)
    apart = _COLUMNS**0.5 * (betas - 1) / (betas + 1) / stats.beta.std(1, betas)
    beta = float(np.interp(gap, apart, betas))
    return {
        "skewed": [
            Component(q, share, q * diagonal, 2**-0.5, "gamma", (2.0,)) for q, share in classes
        ],
        "curved": [
            Component(q, share, q * gap * second, [1.5, 1, 1], bend=0.5) for q, share in classes
        ],
        "sub-clustered": [
            Component(0, 0.3, 0.45 * gap * second),
            Component(0, 0.3, -0.45 * gap * second),
            Component(1, 0.25, gap * first),
            Component(1, 0.15, 1.7 * gap * first),
        ],
        "contaminated": [
            Component(q, share * part, q * diagonal, scale)
            for q, share in classes
            for part, scale in ((0.9, 1.0), (0.1, 4.0))
        ],
        "bounded": [
            Component(0, 0.6, 0.0, law="beta", shapes=(1.0, beta)),
            Component(1, 0.4, 0.0, law="beta", shapes=(beta, 1.0)),
        ],
    }
