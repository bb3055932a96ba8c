"""A scenario: a true mixture, a size, a target and the model to fit; its data sets and sweeps."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats
from bayesfmr.families.mixture import Mixture
from bayesfmr.study.store import digest, plain
from bayesfmr.study.truth import Elliptical, Truth

SWEPT = "n", "alpha", "missing", "separation"


class Simulated(NamedTuple):
    data: Floats  # n x d, with NaN for missing cells
    memberships: Floats  # n x Q, under the true mixture
    seed: int  # for the methods that are run on it


@dataclass(frozen=True, eq=False)
class Scenario:
    """Data sets of `n` rows from `truth`, to which `model` is fitted.

    Parameters
    ----------
    name : str
        What the study's tables and plots call it.
    truth : Elliptical, LatentClasses, MixedColumns or Stratified
        The mixture that the rows are drawn from.
    n : int
        The rows in each data set.
    alpha : float
        The target for the false membership rate.
    model : mixture, optional
        By default the truth's own family and number of clusters, with full covariances.
    pca, standardise
        As in `cluster`.
    missing : float
        Each cell is blanked with this probability.
    group : str
        Scenarios of one group share a panel in plots.
    varies : mapping
        Named numbers to plot against, such as ``{"separation": 2.0}``.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> scenario.n
    100
    """

    name: str
    truth: Truth
    n: int
    alpha: float
    model: Mixture | None = None
    _: KW_ONLY
    pca: int | None = None
    standardise: bool = True
    missing: float = 0.0
    group: str = ""
    varies: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"a scenario needs a name; got {self.name!r}")
        if not isinstance(self.truth, Truth):
            raise TypeError(f"truth must be an Elliptical or a LatentClasses; got {self.truth!r}")
        if self.model is not None and not isinstance(self.model, Mixture):
            raise TypeError(f"model must be such as GaussianMixture(2); got {self.model!r}")
        validate.count("n", self.n, least=2)
        validate.probability("alpha", self.alpha)
        if self.missing != 0:
            validate.probability("missing", self.missing)
        if self.pca is not None:
            validate.count("pca", self.pca)
            if self.missing:
                raise ValueError("pca cannot project rows with missing cells: drop one of the two")
        if not isinstance(self.standardise, bool):
            raise ValueError(f"standardise must be true or false; got {self.standardise!r}")
        if not isinstance(self.group, str):
            raise ValueError(f"group must be text; got {self.group!r}")
        if not isinstance(self.varies, Mapping):
            raise ValueError(f"varies must map names to numbers; got {self.varies!r}")
        for name, value in self.varies.items():
            validate.above(f"varies[{name!r}]", value, -np.inf)

    @property
    def fitted_model(self) -> Mixture:
        return self.truth.default_model() if self.model is None else self.model

    @cached_property
    def _data_key(self) -> int:
        return int(digest([self.truth.settings(), self.n]), 16)

    def draw(self, index: int = 0, seed: int = 0) -> Simulated:
        """Draw one data set. Scenarios with the same truth and `n` get the same rows.

        Parameters
        ----------
        index : int
            The number of the data set.
        seed : int
            The seed of the study.

        Returns
        -------
        tuple
            The table, the true memberships of its rows, and the seed that the methods get.

        Examples
        --------
        >>> data, memberships, seed = scenario.draw(0)
        >>> memberships.shape
        (100, 2)
        """
        rng = np.random.default_rng([seed, self._data_key, index])
        own_seed = int(rng.integers(2**31))
        truth = self.truth.realise(rng)
        data = truth.draw(self.n, rng)
        if self.missing:
            cells = data[:, :-1] if truth.surveyed else data  # the stratum is always known
            cells[rng.random(cells.shape) < self.missing] = np.nan
        return Simulated(data, truth.memberships(data), own_seed)

    @cached_property
    def key(self) -> str:
        """The same for scenarios that differ only in name, group or `varies`."""
        return digest(self.settings())

    def settings(self) -> dict[str, Any]:
        """What its numbers depend on, as JSON values."""
        own = {name: getattr(self, name) for name in ("n", "alpha", "pca", "standardise")}
        own["missing"] = float(self.missing)
        return dict(plain({"truth": self.truth.settings(), "model": self.fitted_model, **own}))


def sweep(scenario: Scenario, **values: Iterable[float]) -> list[Scenario]:
    """Repeat a scenario over several sizes, targets, separations or shares of missing cells.

    Parameters
    ----------
    scenario : Scenario
        What the new scenarios have in common.
    **values
        Lists for `n`, `alpha`, `missing` or `separation`, which stretches all the means until the
        first two are that far apart.

    Returns
    -------
    list of Scenario
        One for each combination. Plots run along the last keyword, with a panel for each
        combination of the others.

    Examples
    --------
    >>> from bayesfmr import study
    >>> scenario = study.Scenario("mine", study.Elliptical([[0], [3]]), n=100, alpha=0.1)
    >>> len(study.sweep(scenario, n=[50, 200], alpha=[0.05, 0.1]))
    4
    """
    if not values:
        return [scenario]
    choices = []
    for name, given in values.items():
        validate.one_of("what is swept", name, SWEPT)
        choices.append([(name, one) for one in (given if isinstance(given, Iterable) else [given])])
        if not choices[-1]:
            raise ValueError(f"{name} needs at least one value")
    return [_changed(scenario, dict(changes)) for changes in product(*choices)]


def _changed(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    labels = [f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in changes.items()]
    name = " ".join([scenario.name, *labels])
    group = " ".join([scenario.group or scenario.name, *labels[:-1]])
    if "separation" in changes:
        truth, wanted = scenario.truth, changes.pop("separation")
        wanted = validate.above("separation", wanted, inclusive=True)
        if not isinstance(truth, Elliptical) or not np.ptp(truth.means[:2], axis=0).any():
            raise ValueError("separation needs an Elliptical truth whose first two means differ")
        offsets = truth.means - truth.means[0]
        means = truth.means[0] + offsets * wanted / np.linalg.norm(offsets[1])
        changes["truth"] = Elliptical(means, truth.covariances, weights=truth.weights, df=truth.df)
        changes["varies"] = {**scenario.varies, "separation": wanted}
    return replace(scenario, name=name, group=group, **changes)
