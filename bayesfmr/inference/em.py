"""EM's settings and its one loop, which moves a whole batch of runs in step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesfmr.core import limits, validate
from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.workers import stop_if_cancelled
from bayesfmr.engines.engine import Engine


@dataclass(frozen=True)
class EM:
    """Settings of the EM algorithm, to pass as `em`.

    Parameters
    ----------
    estimate : {"map", "mle"}
        Find the posterior mode, or maximum likelihood.
    starts : int, optional
        The number of starts. By default the search is as wide as the size of the data allows.
    max_iter : int
        A run ends after this many steps.
    tol : float
        A run also ends when its objective gains less than this per row.
    init : {"mixed", "kmeans"}
        "mixed" tries several kinds of start and continues the best, with acceleration. "kmeans"
        runs plain EM from each k-means++ start.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> bf.GaussianMixture(3).fit(data, seed=0, em=bf.EM("mle", starts=20)).converged
    True
    """

    estimate: str = "map"
    starts: int | None = None
    max_iter: int = 3000
    tol: float = 1e-9
    init: str = "mixed"

    def __post_init__(self) -> None:
        validate.one_of("estimate", self.estimate, ("map", "mle"))
        validate.one_of("init", self.init, ("mixed", "kmeans"))
        validate.count("max_iter", self.max_iter)
        validate.above("tol", self.tol, inclusive=True)
        if self.starts is not None:
            validate.count("starts", self.starts, most=limits.STARTS)

    @classmethod
    def paper(cls) -> "EM":
        """The setting of Marandon et al. It stops early, so use it only to reproduce them.

        Examples
        --------
        >>> bf.EM.paper()
        EM(estimate='mle', starts=10, max_iter=100, tol=0.001, init='kmeans')
        """
        return cls(estimate="mle", starts=10, max_iter=100, tol=1e-3, init="kmeans")

    @property
    def use_prior(self) -> bool:
        return self.estimate == "map"

    def at_most(self, iterations: int) -> "EM":
        return replace(self, max_iter=min(self.max_iter, iterations))


class Runs(NamedTuple):
    """EM runs, each on the table of `xs` that its `dataset_index` names."""

    dataset_index: Ints
    thetas: Floats
    objectives: Floats
    converged: Bools

    def take(self, which: Ints | Bools | slice) -> "Runs":
        return Runs(
            self.dataset_index[which],
            self.thetas[which],
            self.objectives[which],
            self.converged[which],
        )

    @staticmethod
    def join(*parts: "Runs") -> "Runs":
        return Runs(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def run_em(engine: Engine, xs: Floats, dataset_index: Ints, thetas: Floats, em: EM) -> Runs:
    """Run EM from each theta until it stops gaining."""
    thetas, objectives = thetas.copy(), np.full(len(thetas), -np.inf)
    converged, active = np.zeros(len(thetas), dtype=bool), np.arange(len(thetas))
    reach, steps = np.ones(len(thetas)), 0
    while active.size and steps < em.max_iter:
        stop_if_cancelled()
        before = thetas[active]
        after, objective = engine.em_step(xs, dataset_index[active], before, em.use_prior)
        steps += 1
        failed = ~np.isfinite(objective)
        objective[failed] = np.finfo(float).min
        done = ~failed & (objective - objectives[active] < em.tol * engine.size(xs.shape[2]))
        thetas[active], objectives[active], converged[active] = after, objective, done
        going = ~(done | failed)
        active = active[going]
        if em.init == "mixed" and active.size and steps + 2 < em.max_iter:
            thetas[active], reach[active] = _extrapolate(
                engine, xs, dataset_index[active], before[going], after[going], reach[active], em
            )
            steps += 2
    return Runs(dataset_index, thetas, objectives, converged)


def _extrapolate(
    engine: Engine,
    xs: Floats,
    dataset_index: Ints,
    first: Floats,
    second: Floats,
    reach: Floats,
    em: EM,
) -> tuple[Floats, Floats]:
    """SQUAREM (Varadhan and Roland, 2008): leap along two EM steps, unless the objective falls."""
    third, objective = engine.em_step(xs, dataset_index, second, em.use_prior)
    with np.errstate(all="ignore"):  # a run that has collapsed holds infinities
        step = (second - first).reshape(len(first), -1)
        bend = (third - second).reshape(len(first), -1) - step
        ratio = np.sqrt((step * step).sum(axis=1) / (bend * bend).sum(axis=1))
        length = np.fmin(np.fmax(ratio, 1.0), reach)[:, None]
        leap = first + (2 * length * step + length**2 * bend).reshape(first.shape)
    landed, leap_objective = engine.em_step(xs, dataset_index, leap, em.use_prior)
    good = leap_objective >= objective
    third[good] = landed[good]
    grown = np.where(ratio >= reach, np.minimum(4 * reach, 1024.0), reach)
    return third, np.where(good, grown, np.maximum(length[:, 0] / 4, 1.0))
