"""The coordinates and engines that classifiers are fitted in. Nothing here depends on a class."""

import copy
from functools import cached_property
from typing import cast

import numpy as np

from bayesfmr.blocks.mixed_prior import MixedPrior
from bayesfmr.core import limits
from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.power import Power
from bayesfmr.data.prepare import MANY_COLUMNS
from bayesfmr.data.transforms import FilledProjection, Scaling, Subset, View, Viewed
from bayesfmr.engines.mixture import MixtureEngine
from bayesfmr.families.mixed import MixedMixture

SAMPLE_ROWS = 3000  # unchecked rows that take part in a fit; more cost time and add little
_COMPONENTS = 20

# Few rows make each covariance, so EM pools them more than a clustering does. Known classes leave
# nothing for repulsion or for a belief in equal sizes to settle.
_EM_PRIOR = MixedPrior(similar=1.0, balance=2.0, repulsion=0.0, pooling=32.0)
_POSTERIOR_PRIOR = MixedPrior(similar=0.0, repulsion=0.0)
_EM_DF = 4.0  # heavy tails keep a row that is far from every class from looking sure


class ViewedTable:
    """The fitted rows in one view, and the engines that fit them.

    Attributes
    ----------
    numeric
        How many of the columns are numeric. They come first.
    dense
        Whether there are rows enough, and columns few enough, for full covariances.
    """

    def __init__(self, name: str, view: View, table: Dataset, viewed: Viewed) -> None:
        self.name, self.view, self.table = name, view, viewed.table(table, view)
        self.numeric = self.table.column_kinds.count("numeric")
        self.dense = _is_dense(self.numeric, len(table.index))
        self.sample = spread_out(len(table.index), SAMPLE_ROWS)
        self._engines: dict[MixedMixture, MixtureEngine] = {}

    def model(self, covariance: str, components: int, posterior: bool = False) -> MixedMixture:
        """For a `posterior`, the tails are learnt."""
        prior, df = (_POSTERIOR_PRIOR, "estimate") if posterior else (_EM_PRIOR, _EM_DF)
        covariance = "diag" if len(self.sample) < self.numeric + components else covariance
        return MixedMixture(components, None, covariance, prior, df=df)

    def engine(self, model: MixedMixture) -> MixtureEngine:
        if model not in self._engines:
            engine = model.engine(self.table.take(self.sample), canonical=False)
            self._engines[model] = expecting(cast(MixtureEngine, engine), self.table.values)
        return self._engines[model]

    def encode(self, values: Floats) -> Floats:
        """Rows in this view, as an `x` that serves every one of its engines."""
        engine = next(iter(self._engines.values()), None) or self.engine(self.model("diag", 1))
        return engine.encode(values)

    @cached_property
    def x(self) -> Floats:
        return self.encode(self.table.values)


def _is_dense(numeric: int, rows: int) -> bool:
    return 1 < numeric <= min(MANY_COLUMNS, rows / 2)


def expecting(engine: MixtureEngine, values: Floats) -> MixtureEngine:
    """The engine, ready for missing cells among these values even if its own rows had none."""
    if not engine.incomplete and np.isnan(values.min()):
        engine = copy.copy(engine)
        engine.incomplete = True
    return engine


def views_of(table: Dataset) -> dict[str, View]:
    """The columns as they are, made less skewed and, if they are many, reduced.

    They come in an order that ignores the user's, with the numeric ones first.
    """
    kinds = table.column_kinds
    ordered = Subset(np.array(sorted(table.column_order(), key=lambda j: kinds[j] != "numeric")))
    views: dict[str, View] = {"raw": (ordered,)}
    if not (numeric := kinds.count("numeric")):
        return views
    sample = ordered.forward(table.values[spread_out(len(table.index), SAMPLE_ROWS)])
    if numeric > limits.MODEL_COLUMNS:
        return {"principal components": (ordered, *_components(sample, numeric))}
    power = Power(Power.fit(sample[:, :numeric]).curves + Power.given(sample[:, numeric:]).curves)
    if (power.powers != 1).any():
        views["power"] = ordered, power
    if numeric > 1 and not _is_dense(numeric, len(table.index)) and len(sample) >= 8:
        views["principal components"] = ordered, power, *_components(power.forward(sample), numeric)
    return views


def _components(sample: Floats, numeric: int) -> View:
    scaling = Scaling.fit(sample)
    scaling.centre[numeric:], scaling.scale[numeric:] = 0.0, 1.0
    _, spreads, axes = np.linalg.svd(np.nan_to_num(scaling.forward(sample)[:, :numeric]), False)
    count = min(_COMPONENTS, max(len(sample) // 4, 1), int((spreads > 1e-6 * spreads[0]).sum()))
    return scaling, FilledProjection(axes[:count].T)
