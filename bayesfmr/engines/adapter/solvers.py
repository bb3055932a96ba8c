"""Newton's method for the M-step, and a short chain of Hamiltonian Monte Carlo."""

from collections.abc import Callable

import numpy as np

from bayesfmr.core.arrays import Bools, Floats
from bayesfmr.engines.engine import Target

Differentiable = Callable[[Floats], tuple[float, Floats]]  # a point -> the value and its gradient

_DIFFERENCE = 1e-7  # relative step of the finite differences: truncation against rounding
_FLATTEST = 1e-8  # least eigenvalue once the diagonal is 1: larger damps steps along ridges
_STEP_LENGTHS = 0.25 ** np.arange(24)  # tried in turn; enough to come back from an overflow
_ARMIJO = 0.1  # share of the predicted gain that a step must make: larger takes shorter steps
_ROUNDING = 1e-13  # relative gain below which no step is tried

_WARM_UP = 40  # iterations that adapt the step size; few, since the target is already scaled
_DRAWS = 150  # time for each replicate against the noise in its memberships
_ACCEPTANCE = 0.8  # higher takes more and shorter leapfrog steps
_PATH_LENGTH = 1.8  # a little over a quarter turn of a standard normal, which forgets the start
_MOST_LEAPFROGS = 12  # bounds the time on a target far from normal, which then mixes slowly


class Newton:
    """Newton's method, with curvature from differences of the gradient.

    It is indifferent to the scale of the parameters, which in a user's model can be anything.
    On models/skewed.py with the data times 10,000, SciPy's L-BFGS-B ended 24 log units short of
    the mode, and its BFGS had not converged after six times as many gradients.

    `coupled` marks the Hessian's entries that can differ from 0. Parameters that share no entry
    are perturbed together (Curtis, Powell and Reid, 1974). In an M-step the clusters are apart,
    so more of them cost no more gradients.
    """

    def __init__(self, coupled: Bools) -> None:
        self._coupled, self._group = coupled, np.zeros(len(coupled), dtype=np.int64)
        reached = np.zeros(coupled.shape, dtype=bool)
        for j, column in enumerate(coupled):
            self._group[j] = (reached & column).any(axis=1).argmin()
            reached[self._group[j]] |= column
        self.groups = np.arange(self._group.max() + 1)[:, None] == self._group

    @classmethod
    def probing(cls, function: Differentiable, point: Floats) -> "Newton":
        """Find the coupled parameters by moving each in turn."""
        moved = point + np.diag(1e-3 * (1 + np.abs(point)))
        coupled = np.array([function(other)[1] for other in moved]) != function(point)[1]
        return cls(coupled | coupled.T | np.eye(len(point), dtype=bool))

    def covariance_root(self, function: Differentiable, point: Floats, gradient: Floats) -> Floats:
        """R, with R R' the inverse of minus the Hessian made positive definite."""
        steps = _DIFFERENCE * (1 + np.abs(point))
        changes = gradient - np.array([function(at)[1] for at in point + steps * self.groups])
        hessian = changes[self._group] * self._coupled / steps[:, None]
        hessian = (hessian + hessian.T) / 2
        hessian[~np.isfinite(hessian)] = 0.0
        diagonal = np.abs(hessian.diagonal())
        scales = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
        curvatures, axes = np.linalg.eigh((hessian * scales[:, None] * scales).clip(-1e6, 1e6))
        return scales[:, None] * axes / np.sqrt(np.maximum(np.abs(curvatures), _FLATTEST))

    def maximise(
        self,
        function: Differentiable,
        point: Floats,
        steps: int,
        tolerance: float = 0.0,
        known: tuple[float, Floats] | None = None,
    ) -> tuple[Floats, float]:
        """A higher point and its value. It stops when a step gains no more than `tolerance`."""
        value, gradient = known or function(point)
        for _ in range(steps if np.isfinite(value + gradient.sum()) else 0):
            before, root = value, self.covariance_root(function, point, gradient)
            direction = root @ (gradient @ root)
            predicted = direction @ gradient
            for length in _STEP_LENGTHS if predicted > _ROUNDING * abs(value) else ():
                found, slope = function(tried := point + length * direction)
                enough = found >= value + _ARMIJO * length * predicted
                if enough and np.isfinite(found + slope.sum()):
                    point, value, gradient = tried, found, slope
                    break
            if value <= before + tolerance:
                break
        return point, value


def hamiltonian_chain(target: Target, rng: np.random.Generator) -> Floats:
    """Positions, from a start at 0, on a target that is scaled to be roughly standard normal.

    nutpie, which is optional, took 3 to 5 times as long for half as many draws.
    """
    position, step = np.zeros(target.size), target.size**-0.25
    log_density, gradient = target.log_density(position)
    kept = np.empty((_WARM_UP + _DRAWS, target.size))
    for iteration in range(len(kept)):
        jittered, momentum = step * rng.uniform(0.6, 1.2), rng.standard_normal(target.size)
        energy, proposal, slope = momentum @ momentum / 2 - log_density, position, gradient
        for _ in range(min(int(np.ceil(_PATH_LENGTH / step)), _MOST_LEAPFROGS)):
            momentum = momentum + jittered / 2 * slope
            proposal = proposal + jittered * momentum
            found, slope = target.log_density(proposal)
            momentum = momentum + jittered / 2 * slope
        log_ratio = float(energy - (momentum @ momentum / 2 - found))
        acceptance = np.exp(min(log_ratio, 0.0)) if np.isfinite(log_ratio) else 0.0
        if rng.random() < acceptance:
            position, log_density, gradient = proposal, found, slope
        if iteration < _WARM_UP:
            step *= np.exp((acceptance - _ACCEPTANCE) / np.sqrt(1 + iteration / 4))
        kept[iteration] = position
    return kept[_WARM_UP:]
