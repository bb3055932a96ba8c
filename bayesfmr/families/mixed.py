"""The mixture for tables that hold several kinds of column, as users describe it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, fields
from functools import partial
from typing import Any, ClassVar

from bayesfmr.blocks.block import Block
from bayesfmr.blocks.categorical.block import CategoricalBlock
from bayesfmr.blocks.count.block import CountBlock
from bayesfmr.blocks.gaussian.block import GaussianBlock
from bayesfmr.blocks.gaussian.layout import STRUCTURES
from bayesfmr.blocks.gaussian.prior import Prior
from bayesfmr.blocks.mixed_prior import MixedPrior
from bayesfmr.blocks.ordinal.block import OrdinalBlock
from bayesfmr.blocks.stated import check_columns
from bayesfmr.blocks.weights import WeightsPrior
from bayesfmr.core import limits, validate
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.kinds import KINDS, Asked, read_mixed
from bayesfmr.data.prepare import Kind
from bayesfmr.data.weights import read_weighted
from bayesfmr.engines.layout import Part, parts_by_kind
from bayesfmr.families.elliptical import GaussianMixture, StudentTMixture
from bayesfmr.families.mixture import BlockMixture

_INSPECTED_ROWS = 100_000  # of a long table, for its columns' kinds; more would cost memory


@dataclass(frozen=True)
class MixedMixture(BlockMixture):
    r"""Clusters of measurements, categories, ratings and counts together.

    .. math:: p(x) = \sum_{q=1}^{Q} \pi_q \, f_q(x_\text{numeric}) \prod_{j} p_{qj}(x_j)

    Within a cluster the numeric columns are jointly Gaussian or Student-t, and every other column
    :math:`j` is independent of the rest. Identifiers, dates and free text are left out, with a
    warning.

    Parameters
    ----------
    n_clusters : int
        The number of clusters.
    columns : mapping, optional
        From a column's name to "numeric", "categorical", "ordinal" or "count", or to the levels of
        an ordinal column from the lowest up. The other columns follow their types and contents,
        and a result's `column_kinds` says what each was taken as. Ordered categories are ordinal,
        and other text is categorical. Numbers with two values are categorical, whole numbers that
        begin at zero and thin out are counts, and other whole numbers with up to seven values are
        ordinal. So are amounts that are often exactly zero, which are binned.
    covariance : str
        The structure of the numeric columns' covariances, as in `GaussianMixture`.
    prior : MixedPrior or Prior, optional
        If not the default.
    df : float or "estimate", optional
        Makes the numeric columns Student-t.
    noise : bool
        Add a uniform background component, whose rows get no label.

    Examples
    --------
    >>> import numpy as np, pandas as pd, bayesfmr as bf
    >>> rng, second = np.random.default_rng(0), np.arange(200) % 2
    >>> frame = pd.DataFrame({
    ...     "height": rng.normal(4 * second),
    ...     "smokes": np.where(rng.random(200) < 0.2 + 0.6 * second, "yes", "no"),
    ...     "visits": rng.poisson(2 + 6 * second),
    ... })
    >>> bf.MixedMixture(2, {"visits": "count"}).fit(frame, seed=0).column_kinds
    {'height': 'numeric', 'smokes': 'categorical', 'visits': 'count'}
    """

    kind: ClassVar[Kind] = "mixed"

    n_clusters: int
    columns: Any = None
    covariance: str = "full"
    prior: Any = None
    _: KW_ONLY
    df: float | str | None = None
    noise: bool = False

    def __post_init__(self) -> None:
        clusters = validate.count("n_clusters", self.n_clusters, most=limits.CLUSTERS)
        object.__setattr__(self, "n_clusters", clusters)
        object.__setattr__(self, "columns", _frozen_kinds(self.columns))
        validate.one_of("covariance", self.covariance, STRUCTURES)
        if self.df not in (None, "estimate"):
            validate.above('df (or "estimate")', self.df, 1.0, inclusive=True)
        if self.prior is not None:
            if not isinstance(self.prior, Prior):
                raise TypeError(f"prior must be a bayesfmr.MixedPrior or Prior; got {self.prior!r}")
            object.__setattr__(self, "prior", MixedPrior(**asdict(self.prior)))
        self._check_noise()
        self._check_prior()

    def read(self, data: Any, missing: Any = None) -> Dataset:
        return read_mixed(data, dict(self.columns or ()), missing)

    def read_weighted(self, data: Any, missing: Any, counts: Any, survey_weights: Any) -> Dataset:
        """Counted rows get the kinds that the long table would."""
        table = super().read_weighted(data, missing, counts, survey_weights)
        if counts is None:
            return table
        asked, copies = dict(self.columns or ()), table.copies(_INSPECTED_ROWS)
        return read_weighted(lambda rest: read_mixed(rest, asked, missing, copies), data, counts)

    def parts(self, training: Dataset) -> list[Part]:
        prior, kinds = self.prior or MixedPrior(), training.column_kinds
        of_kind = {
            kind: [name for name, own in zip(training.columns, kinds, strict=True) if own == kind]
            for kind in KINDS
        }
        prior = prior.on_columns(of_kind["numeric"], self.n_clusters)
        items = dict(prior.probabilities or ())
        check_columns("probabilities", items, of_kind["categorical"], "categorical")
        alone, structure = len(set(kinds)) == 1, STRUCTURES[self.covariance]
        blocks: dict[str, Callable[..., Block]] = {
            "numeric": partial(GaussianBlock, structure=structure, prior=prior, df=self.df),
            "categorical": partial(CategoricalBlock, prior=prior.items, alone=alone),
            "ordinal": partial(OrdinalBlock, prior=prior.effects, alone=alone),
            "count": partial(CountBlock, prior=prior.effects),
        }
        sized = {kind: partial(block, clusters=self.n_clusters) for kind, block in blocks.items()}
        return parts_by_kind(kinds, sized)

    def on_measurements(self) -> GaussianMixture | StudentTMixture:
        """The numeric family that is this model if every column is numeric."""
        names = (field.name for field in fields(Prior))
        prior = self.prior and Prior(**{name: getattr(self.prior, name) for name in names})
        if self.df is None:
            return GaussianMixture(self.n_clusters, self.covariance, prior, noise=self.noise)
        return StudentTMixture(self.n_clusters, self.covariance, self.df, prior, noise=self.noise)

    def mixing(self) -> tuple[WeightsPrior, None]:
        return self.prior or MixedPrior(), None

    def other_priors(self) -> dict[str, MixedPrior]:
        return dict((self.prior or MixedPrior()).alternatives())

    def describe(self) -> str:
        df = "estimated df" if self.df == "estimate" else f"df {self.df or 0:g}"
        law = "Gaussian" if self.df is None else f"Student-t ({df})"
        return (
            f"{self.n_clusters} cluster{'s' * (self.n_clusters > 1)} of mixed columns, "
            f"{law} with {self.covariance} covariances where numeric{self._describe_noise()}"
            + self._describe_prior()
        )


def _frozen_kinds(given: Any) -> tuple[tuple[Hashable, Asked], ...] | None:
    """As pairs, which can be hashed and saved. They are accepted back."""
    if given is None:
        return None
    pairs = tuple(given.items()) if isinstance(given, Mapping) else given
    if not (isinstance(pairs, tuple) and all(isinstance(p, tuple) and len(p) == 2 for p in pairs)):
        raise TypeError(
            f"columns must map names to kinds, as in {{'visits': 'count'}}; got {given!r}"
        )
    frozen: list[tuple[Hashable, Asked]] = []
    for name, kind in pairs:
        if not isinstance(kind, list | tuple | range):
            frozen.append((name, validate.one_of(f"the kind of column {name!r}", kind, KINDS)))
        elif len(set(kind)) == len(kind) > 1:
            frozen.append((name, tuple(kind)))
        else:
            raise ValueError(f"column {name!r} needs two or more distinct levels; got {kind!r}")
    return tuple(frozen) or None
