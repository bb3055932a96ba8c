"""The engines of a user's model on a long table, whose rows are its groups.

New groups get a graph of their own, with the fitted parameters. An `x` of them only names it.
"""

import hashlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from bayesfmr.core.arrays import Floats, Ints, generator
from bayesfmr.core.errors import DataError, listing
from bayesfmr.core.pymc_compat import double_precision
from bayesfmr.data.long import LongDataset, places_within
from bayesfmr.engines.adapter.built import BuiltEngine, call_build, without_imputation
from bayesfmr.engines.adapter.engine import GraphEngine, SampledEngine
from bayesfmr.engines.adapter.graphs import LOCK
from bayesfmr.engines.adapter.likelihood import Likelihood
from bayesfmr.engines.adapter.rows import carry_over, varied_lines
from bayesfmr.engines.adapter.tied import (
    POSITION,
    TABLE,
    TiedLikelihood,
    group_features,
    model_owners,
)

Scorer = Callable[[Floats], Floats]  # from the free variables to the groups x Q log joint
_KEPT_TABLES = 8  # of new groups: memory against building a graph again
_PROBED_GROUPS = 200


class _LongEngine(GraphEngine):
    table: LongDataset
    likelihood: TiedLikelihood
    _exchangeable_groups = True  # whether two groups with the same records score the same

    def _scorer(self, values: Floats) -> Scorer:
        raise NotImplementedError

    @cached_property
    def _scorers(self) -> dict[float, Any]:
        return {}

    @cached_property
    def _positions(self) -> dict[bytes, int]:
        return {row.tobytes(): k for k, row in enumerate(self.table.values)}

    def _agrees(self, scorer: Scorer, groups: Any) -> bool:
        """Whether it gives these fitted groups the terms that the fitted graph does."""
        natural = self.space.natural(self.generic[None])[0]
        found, expected = scorer(natural), self.likelihood.log_joint(natural)[groups]
        return found.shape == expected.shape and np.allclose(found, expected, 1e-6, 1e-6)

    def _scores_groups_alone(self) -> bool:
        """Some of the fitted groups, given as new ones in another order, must score the same."""
        count = len(self.table.index)
        picks = generator(0, "groups").permutation(count)[: min(count - 1, _PROBED_GROUPS)]
        return self._agrees(self._scorer(self.table.values[picks]), picks)

    def encode(self, values: Floats) -> Floats:
        if np.array_equal(values, self.table.values, equal_nan=True):
            return self.x
        if self._exchangeable_groups:
            places = [self._positions.get(row.tobytes(), -1) for row in values]
            if -1 not in places:
                return self.x[:, places]
        digest = hashlib.sha256(np.ascontiguousarray(values).tobytes() + b"%d" % len(values))
        key, x = 1.0 + int(digest.hexdigest()[:12], 16), np.zeros((len(self.x), len(values)))
        with LOCK:
            self._scorers[key] = self._scorers.pop(key, None) or self._encode_new(values)
            if len(self._scorers) > _KEPT_TABLES:
                del self._scorers[next(iter(self._scorers))]
        x[POSITION], x[TABLE] = np.arange(len(values)), key
        return x

    def _encode_new(self, values: Floats) -> Any:
        (records, owners), fitted = (
            self.table.records(values),
            self.table.records(self.table.values),
        )
        if (gaps := np.isnan(records) & ~np.isnan(fitted[0]).any(axis=0)).any():
            raise DataError(
                f"group number {owners[gaps.any(axis=1)][0] + 1} of the new data has a missing "
                "cell, which your own model cannot use: drop the rows that have one"
            )
        return self._scorer(values)

    def _joints(self, x: Floats, points: Floats) -> Floats:
        if not x.size or not x[TABLE, 0]:
            return GraphEngine._joints(self, x, points)
        scorer, positions = self._scorers[x[TABLE, 0]], x[POSITION].astype(np.int64)
        return np.array([scorer(natural)[positions].T for natural in self.space.natural(points)])

    def decode(self, x: Floats) -> Floats:
        """NaN for simulated values that are no linear function of a column."""
        values = self.table.values[x[POSITION].astype(np.int64)]
        if np.array_equal(x, self.x[:, x[POSITION].astype(np.int64)]):
            return values
        records = self.table.records(self.table.values)[0]
        fitted, (own, places) = self._responses(self.x), self.table.records(values)
        if fitted is None:
            return np.full_like(values, np.nan)
        moved = carry_over(fitted.T, records.T, self._responses(x).T).T  # type: ignore[union-attr]
        observed = np.isfinite(moved).all(axis=0) & (np.ptp(records, axis=0) > 0)
        if not observed.any():
            return np.full_like(values, np.nan)
        own[:, observed] = moved[:, observed]
        values.reshape(len(values), -1, own.shape[1])[places, places_within(places)] = own
        return values

    def _responses(self, x: Floats) -> Floats | None:
        """A row of observed values for each record, if the model observes them record by record."""
        lines, longest = x[self.likelihood.response], self.table.values.shape[1]
        longest //= len(self.table.fields) - 1
        if not len(lines) or len(lines) % longest:
            return None
        owners = self.table.records(self.table.values[x[POSITION].astype(np.int64)])[1]
        return np.asarray(lines.T.reshape(x.shape[1], longest, -1)[owners, places_within(owners)])


class BuiltGroups:
    """The model that `build` makes of the fitted groups, or of those and new ones together."""

    def __init__(
        self, build: Callable[[Any], pm.Model], table: LongDataset, log_joint: str | None
    ) -> None:
        self.table, self._build, self._log_joint = table, build, log_joint
        if len(table.index) < 2:
            raise DataError(f"{listing([table.index.name])} has one group, so nothing to cluster")
        with without_imputation(self._missing):
            self.likelihood = self.read(table.values)
        given = self.likelihood.leaves().values()
        if any(values.size > 1 and np.isnan(values.astype(float)).any() for values in given):
            raise self._missing()

    def _missing(self) -> DataError:
        records, owners = self.table.records(self.table.values)
        if not (gaps := np.isnan(records).any(axis=1)).any():
            return DataError("build turns the data into NaN: check its logs, ratios and padding")
        return DataError(
            "a PyMCMixture cannot use missing cells, such as those of group "
            f"{listing(self.table.index[np.unique(owners[gaps])])}: drop the rows that have them"
        )

    def read(self, values: Floats) -> TiedLikelihood:
        with LOCK, double_precision():
            model = call_build(self._build, self.table.like(values))
            return TiedLikelihood(model, self._log_joint, self.table.records(values)[1])


class BuiltLongEngine(_LongEngine, BuiltEngine):
    def __init__(self, groups: BuiltGroups, backend: str) -> None:
        self._groups = groups
        super().__init__(groups, backend)  # type: ignore[arg-type]

    def _scores_groups_alone(self) -> bool:
        try:
            return super()._scores_groups_alone()
        except _OtherScale:  # such a model can be fitted, though it cannot predict
            return self._agrees(self._scorer(self.table.values[::-1]), slice(None, None, -1))

    def _prior_terms(self, points: Floats) -> list[Any]:
        try:
            alone, cause = self._scores_groups_alone(), ""
        except _OtherScale:
            alone, cause = False, ""
        except ValueError as error:
            alone, cause = False, f" (with some groups twice, {error})"
        if not alone:
            raise ValueError(
                "a group's cluster densities must depend on its own rows and on shared parameters "
                f"alone, and build must not sort the rows or renumber the groups{cause}. "
                "Integrate each group's own effects out, as models/growth_long.py does, or sample "
                "the model yourself and use from_pymc"
            )
        return super()._prior_terms(points)

    def _scorer(self, values: Floats) -> Scorer:
        """Build on the fitted groups and the new ones together, then undo any change of scale."""
        own, fitted = self.likelihood, self.table.values
        lacking = (0, 0), (0, max(values.shape[1] - fitted.shape[1], 0))
        both = self._groups.read(
            np.vstack([np.pad(fitted, lacking, constant_values=np.nan), values])
        )
        if [*both.space.shapes.values()] != [*own.space.shapes.values()]:
            raise DataError(
                "the new groups change the model's parameters, as a level not seen before or a "
                "parameter for each group would: leave such groups out, or refit with them"
            )
        old, new = own.leaves(), both.leaves()
        pairs = zip(old.values(), new.items(), strict=True) if len(old) == len(new) else ()
        function = both.scorer({leaf: _on_scale(was, now) for was, (leaf, now) in pairs})
        if not self._agrees(lambda natural: function(natural)[0][: len(fitted)], slice(None)):
            raise _OtherScale(
                "build transforms each row in a way that depends on the others, and not by a mere "
                "change of scale, so it cannot be repeated for new groups: transform the data first"
            )
        return lambda natural: function(natural)[0][len(fitted) :]

    def features(self, xs: Floats) -> Floats:
        found = np.array([self._features(x) for x in xs])
        fitted = self._features(self.x)
        lines = varied_lines(fitted.round(9))
        centre, spread = fitted[lines].mean(axis=1)[:, None], fitted[lines].std(axis=1)[:, None]
        return np.ascontiguousarray((found[:, lines] - centre) / spread)

    def _features(self, x: Floats) -> Floats:
        records, owners = self.table.records(self.table.values[x[POSITION].astype(np.int64)])
        fitted = self.table.records(self.table.values)[0]
        records, responses = _scaled(records, fitted), self._responses(x)
        own = records if responses is None else _scaled(responses, self._responses(self.x))
        return group_features(records, own, owners)

    def pymc_model(self) -> pm.Model:
        return self.likelihood.model


class _OtherScale(DataError):
    pass


def _scaled(values: Floats, fitted: Any) -> Floats:
    fitted = np.nan_to_num(fitted)
    return np.asarray((np.nan_to_num(values) - fitted.mean(axis=0)) / (fitted.std(axis=0) + 1e-300))


def _on_scale(fitted: Any, both: Any) -> Any:
    """An array of the fitted and the new groups together, on the scale of the fitted ones alone."""
    if both.dtype.kind != "f" or fitted.ndim != both.ndim:
        return both
    if fitted.shape == both.shape:  # such as a mean of all the rows
        return fitted
    old = both[tuple(map(slice, fitted.shape))]
    if old.shape != fitted.shape or np.allclose(old, fitted, 1e-12, 0):
        return both
    for width in {1, fitted.shape[-1] if fitted.shape[1:] == both.shape[1:] != () else 1}:
        lines = carry_over(*(values.reshape(-1, width).T for values in (old, fitted, both)))
        if np.isfinite(lines).all():
            return lines.T.reshape(both.shape)
    return both


class SampledLongEngine(_LongEngine, SampledEngine):
    """With no `build`, each of the graph's arrays is matched to the long table's columns."""

    def __init__(self, table: LongDataset, likelihood: Likelihood, draws: Floats) -> None:
        sizes = np.bincount(table.records(table.values)[1])
        found = model_owners(likelihood, int(sizes.sum()))
        fitting = (owners for owners in found if np.array_equal(np.bincount(owners), sizes))
        self._owners: Ints = next(fitting, np.repeat(np.arange(len(sizes)), sizes))
        log_joint = likelihood.source.name if likelihood.observed is None else None
        tied = TiedLikelihood(likelihood.model, log_joint, self._owners)
        super().__init__(table, tied, draws, True)

    @cached_property
    def _exchangeable_groups(self) -> bool:  # type: ignore[override]
        try:
            return self._scores_groups_alone()
        except (ValueError, IndexError, AssertionError, TypeError):
            return False

    def _encode_new(self, values: Floats) -> Any:
        if not self._exchangeable_groups:
            raise DataError(
                "the trace says nothing of new groups, since the model has a parameter for each, "
                "or has arrays that do not follow from the columns of data: sample it again with "
                "them, or use PyMCMixture(build, groups=...)"
            )
        return super()._encode_new(values)

    def _scorer(self, values: Floats) -> Scorer:
        old, (new, owners) = self.table.records_in_order(self._owners), self.table.records(values)
        firsts = self.table.values[:, : old.shape[1]], values[:, : old.shape[1]]
        sources = {len(old): (old, new), len(firsts[0]): firsts}
        changes: dict[Any, Any] = {}
        for leaf, own in self.likelihood.leaves().items():
            if np.array_equal(own, self._owners):
                changes[leaf] = owners
            elif own.size in sources and np.array_equal(own, np.arange(own.size)):
                changes[leaf] = np.arange(len(sources[own.size][1]))
            elif own.ndim and len(own) in sources:
                changes[leaf] = _from_columns(own, *sources[len(own)])
            elif own.dtype.kind == "i" and own.ndim <= 1 and np.isin(own, [*sources]).any():
                lengths = [len(sources[n][1]) if n in sources else n for n in own.ravel().tolist()]
                changes[leaf] = np.reshape(lengths, own.shape)
        function = self.likelihood.scorer(changes)
        return lambda natural: function(natural)[0]


def _from_columns(values: Any, old: Floats, new: Floats) -> Floats:
    """For `new` records: each line as a linear function of the columns, or a recoding of one."""
    lines = values.reshape(len(old), -1).T.astype(float)
    found = carry_over(old.T, lines, new.T)
    for line, target in zip(found, lines, strict=True):
        for column, cells in zip(old.T, new.T, strict=True) if np.isnan(line).any() else ():
            table = dict(zip(column.tolist(), target.tolist(), strict=True))
            if 2 * len(table) <= len(column) and [*map(table.get, column)] == target.tolist():
                line[:] = [table.get(cell, np.nan) for cell in cells.tolist()]
                break
    if np.isnan(found).any():
        raise DataError(
            "the new groups hold values that the model's arrays cannot be worked out for: use "
            "PyMCMixture(build, groups=...), which builds them afresh"
        )
    whole = values.dtype.kind != "f"
    return np.asarray((found.round() if whole else found).T.reshape(len(new), *values.shape[1:]))
