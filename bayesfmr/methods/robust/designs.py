"""Which models the robust method fits. It is their variety that does the work."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice, product
from typing import Any

import numpy as np

from bayesfmr.core import limits
from bayesfmr.families.elliptical import GaussianMixture, StudentTMixture
from bayesfmr.families.mixture import Mixture


@dataclass
class Settings:
    """What shapes the answer. `benchmarks/robust_settings.py` halves and doubles each."""

    members: int = 4  # of each kind: Monte Carlo error against time
    column_share: float = 0.6  # that a subset sees; with fewer, each member knows less
    df: float = 5.0  # of Student-t members; lower is safer against strays, and less sure of any row
    components: int = 5  # the most principal components that a member sees of a wide table
    rows: int = 3_000  # that members are fitted to; their disagreement dwarfs what more would add
    starts: int = 3  # of EM for each member
    nanoseconds: float = 5e5  # of work for each member's chain
    rival_bic: float = 6.0  # by which a rival must beat the named model, to show that it misfits
    trust: float = 0.8  # the weight of a model that fits
    discount_power: float = 2.25  # of the design effect of related items, which understates them


SETTINGS = Settings()
_MOST_COLUMNS = 30  # of a subset, since a full covariance costs the square of it
_NESTED = {
    "full": ("full", "tied", "diag", "tied-diag"),
    "tied": ("tied", "tied-diag"),
    "diag": ("diag", "tied-diag"),
}
# A covariance and whether the columns are power-transformed, in the order that members take them.
_VARIANTS = ("full", True), ("tied", False), ("tied", True), ("full", False)


@dataclass(frozen=True)
class Design:
    """A model, and the view of the data that it is fitted to.

    Attributes
    ----------
    power
        Whether the columns are power-transformed first.
    columns
        The positions of the columns that it sees. None is all.
    axes
        How many principal components of the standardised columns it sees, if not the columns.
    """

    kind: str
    model: Mixture
    power: bool = False
    columns: tuple[int, ...] | None = None
    axes: int | None = None
    standardised: bool = False

    @property
    def plain(self) -> bool:
        """Whether it has one component a cluster, and every row and column."""
        return self.kind in ("named", "structure", "special case")

    @property
    def merged(self) -> bool:
        return self.kind == "merged components"

    def describe(self) -> str:
        return self.model.describe() + (", after a power transform" if self.power else "")


def rivals(model: Any, kinds: Sequence[str]) -> Iterator[Design]:
    """What a built-in model is tested against. A "special case" of it is no evidence against it."""
    model, clusters = _simplest_family(model, kinds), model.n_clusters
    finer = _more_components(clusters)[:1]
    if model.kind != "numeric":
        measured = "numeric" in kinds
        heavy = replace(model, covariance="full", df=SETTINGS.df) if measured else model
        yield from (Design("merged components", replace(heavy, n_clusters=k)) for k in finer)
        if measured:
            yield from (Design("structure", heavy, power) for power in (False, True))
            yield Design("structure", replace(model), True)
            for covariance in _NESTED.get(model.covariance, ())[1:]:
                yield Design("special case", replace(model, covariance=covariance))
        return
    named_df = getattr(model, "df", None)
    nested = _NESTED.get(model.covariance, ()) if model.covariances is None else ()
    for power, heavy, covariance in product((False, True), (False, True), _NESTED["full"]):
        if heavy == (named_df is not None) and (model.transform or not power):
            kind = "special case" if covariance in nested else "structure"
            yield Design(kind, _relative(model, covariance, named_df), power)
        elif covariance in ("full", "tied") and not (power and heavy):
            yield Design("structure", _relative(model, covariance, SETTINGS.df * heavy), power)
    for count, covariance in product(finer, ("full", "tied")):
        yield Design("merged components", _relative(model, covariance, SETTINGS.df, count))


def members(
    model: Any, order: list[int], kinds: Sequence[str], projected: bool, rng: np.random.Generator
) -> Iterator[Design]:
    """`order` lists the columns in a way that the user cannot change.

    Columns that are `projected` are principal components already. The first of them hold most of
    the clusters, so they are neither dropped at random nor scaled down to the rest.
    """
    model, clusters, width = _simplest_family(model, kinds), model.n_clusters, len(order)
    numeric, measured, df = model.kind == "numeric", "numeric" in kinds, SETTINGS.df

    def variant(covariance: str, components: int = clusters) -> Any:
        if numeric:
            return _relative(model, covariance, df, components)
        heavy = {"covariance": covariance, "df": df} if measured else {}
        return replace(model, n_clusters=components, **heavy)

    def subset() -> tuple[int, ...]:
        size = int(np.clip(round(SETTINGS.column_share * width), 1, _MOST_COLUMNS))
        return tuple(sorted(rng.permutation(order)[:size].tolist()))

    finer = _more_components(clusters)
    for k, (covariance, power) in enumerate(islice(cycle(_VARIANTS), SETTINGS.members)):
        own, power, second = variant(covariance), power and measured, k // 2 % 2
        if measured:
            yield Design("structure", own, power)
        yield Design("resampled rows", own, power)
        # On all the axes of numeric columns, a member would be a plain model again.
        axes = min(clusters + 2 * second, width - (numeric and width > 2))
        if projected:
            yield Design("principal components", own, power, tuple(range(axes)))
        else:
            yield Design("column subset", own, power, subset())
            on_axes = (
                own if numeric else StudentTMixture(clusters, covariance, df, noise=model.noise)
            )
            yield Design("principal components", on_axes, power, axes=axes)
        if numeric:
            spherical = {"full": "spherical", "tied": "tied-spherical"}[covariance]
            yield Design("round clusters", variant(spherical), power, standardised=not projected)
        if finer:
            yield Design("merged components", variant(covariance, finer[-second]), power)


def _simplest_family(model: Any, kinds: Sequence[str]) -> Any:
    """A mixed model of measurements alone, as beside a column of names, is a numeric one.

    What a prior states is about the named model's own columns and clusters, so it stays there.
    """
    model = model.vague()
    if model.kind == "mixed":
        return model.on_measurements() if set(kinds) == {"numeric"} else model
    return replace(model, components=1) if model.components > 1 else model


def _more_components(clusters: int) -> list[int]:
    more = clusters + (clusters + 1) // 2, 2 * clusters + (clusters < 3)
    return [count for count in more if clusters > 1 and count <= limits.CLUSTERS]


def _relative(model: Any, covariance: str, df: Any, components: int | None = None) -> Mixture:
    """Known weights hold in every member with a component a cluster; known covariances in none."""
    count = components or model.n_clusters
    known = {"prior": model.prior, "noise": model.noise}
    known["weights"] = model.weights if count == model.n_clusters else None
    if df:
        return StudentTMixture(count, covariance, df, **known)
    return GaussianMixture(count, covariance, **known)
