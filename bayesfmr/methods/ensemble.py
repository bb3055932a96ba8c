"""Weighted models that give memberships together.

Every method ends in an `Ensemble`. The plug-in and the Bayesian rule have one member. The robust
method, a range of clusters and `classify` have several, and differ only in how they weight them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Bools, Floats, Ints, spread_out
from bayesfmr.core.errors import Diagnostic
from bayesfmr.core.stored import Stored
from bayesfmr.core.workers import SERIAL, Workers
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.prepare import Prepared
from bayesfmr.data.transforms import View, Viewed
from bayesfmr.engines.engine import Engine
from bayesfmr.engines.merged import MergedEngine
from bayesfmr.families.mixture import Mixture
from bayesfmr.inference import outliers
from bayesfmr.inference.posterior import membership_batches

LEAST_LOG = -30.0  # of a log membership in a product: how loudly one member can veto a class
_ROWS_AT_ONCE = 4_096


class Analysed(NamedTuple):
    """What a member of a loaded result is bound to again."""

    data: Prepared
    engine: Engine | None = None  # of the named model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Member(Stored, name="member"):
    """A fitted model of any sort. This base class is one of weight 0, which is only listed.

    A subclass gives `draws` and `shares`, and `n_draws` if it has doubt about its parameters.

    Attributes
    ----------
    about
        The words on it in the table of members, by column.
    view
        The transforms that lead from the model's columns to those that it sees.
    agreement
        The share of rows on which it has the ensemble's best label.
    """

    about: dict[str, Any]
    view: View = ()
    weight: float = 1.0
    agreement: float = np.nan
    bic: float = np.nan

    @property
    def n_draws(self) -> int:
        return 1

    def draws(self, values: Floats, rows: Ints, picks: Ints) -> Iterator[Floats]:
        """The memberships of some rows of `values`, as draws x Q x rows, a few draws at a time."""
        raise NotImplementedError

    def shares(self) -> Floats:
        """The share of each cluster."""
        raise NotImplementedError

    def unexplained(self, values: Floats) -> Bools:
        """The rows for which it has no better explanation than the named model has."""
        return np.ones(len(values), dtype=bool)

    def mean(self, values: Floats, workers: Workers = SERIAL) -> Floats:
        """Q x n: the mean of its draws."""
        batches = self.draws(values, np.arange(len(values)), np.arange(self.n_draws))
        return np.asarray(sum(batch.sum(axis=0) for batch in batches) / self.n_draws)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixtureMember(Member, name="mixture"):
    """A mixture, with a theta for each posterior draw or for each fold.

    Attributes
    ----------
    model
        None for the named model, whose engine the analysis has.
    rows
        The fitted rows that its engine was made from. None is all of them, with their counts.
    belongs
        draws x Q x components, or 1 x Q x components for all draws: 1 where a component is part of
        a cluster. Without it, the engine's clusters are the ensemble's.
    discount
        What its evidence is divided by, since related columns count it twice.
    """

    engine: Engine
    thetas: Floats
    model: Mixture | None = None
    rows: Ints | None = None
    belongs: Floats | None = None
    discount: float = 1.0

    @property
    def n_draws(self) -> int:
        return len(self.thetas)

    def draws(self, values: Floats, rows: Ints, picks: Ints) -> Iterator[Floats]:
        return self.scored(self.engine.encode(values).take(rows, axis=1), picks)

    def scored(self, x: Floats, picks: Ints) -> Iterator[Floats]:
        """`draws`, of rows that are encoded already. Any noise keeps its share."""
        shares = None if self.discount == 1 else self.shares()[:, None]
        for batch in membership_batches(self.engine, x, self.thetas[picks]):
            own, picks = picks[: len(batch)], picks[len(batch) :]
            if self.belongs is not None:
                batch = self.belongs[own % len(self.belongs)] @ batch
            if shares is not None:
                tempered = shares * (batch / shares) ** (1 / self.discount) + 1e-300
                batch = tempered * (batch.sum(axis=1) / tempered.sum(axis=1))[:, None]
            yield batch

    def mean(self, values: Floats, workers: Workers = SERIAL) -> Floats:
        x, every = self.engine.encode(values), np.arange(self.n_draws)

        def of_rows(start: int) -> Floats:
            batches = self.scored(np.ascontiguousarray(x[:, start : start + _ROWS_AT_ONCE]), every)
            return np.asarray(sum(batch.sum(axis=0) for batch in batches) / self.n_draws)

        return np.hstack(list(workers.map(of_rows, range(0, x.shape[1], _ROWS_AT_ONCE))))

    def shares(self) -> Floats:
        own = self.engine.summaries(self.thetas)["weights"][1]
        joined = own if self.belongs is None else (self.belongs @ own[..., None])[..., 0]
        return np.asarray(joined.mean(axis=0))

    def unexplained(self, values: Floats) -> Bools:
        return outliers.unexplained(self.engine, self.thetas[0], self.engine.encode(values))

    def stored(self) -> dict[str, Any]:
        """A theta's layout may change, so the file holds named parameters in the data's units."""
        values = super().stored()
        parameters = values.pop("engine").parameters(values.pop("thetas"))
        named = {name: own for name, (_, own) in parameters.items()}
        return values | {"parameters": named, "clusters": self.engine.clusters}

    @classmethod
    def restored(cls, values: dict[str, Any], analysed: Analysed) -> Self:
        parameters, clusters = values.pop("parameters"), values.pop("clusters")
        (data, engine), rows, view = analysed, values["rows"], values["view"]
        if (model := values["model"]) is not None:
            table = data.training()
            if rows is not None:
                table = data.viewed(rows).table(sample_of(table, rows), view)
            engine = engine_for(model.with_powers(parameters), table, clusters)
        assert engine is not None
        return cls(engine=engine, thetas=engine.pack(parameters), **values)


def sample_of(table: Dataset, rows: Ints) -> Dataset:
    """Counted rows are sampled as the long table's would be. Survey weights stay on their rows."""
    return table.take(rows) if table.survey else replace(table.take(rows), weights=None)


def engine_for(model: Mixture, table: Dataset, clusters: int) -> Engine:
    """The model on the rows that have data, with any further components joined into `clusters`."""
    table = table.take(np.flatnonzero(~np.isnan(table.values).all(axis=1)))
    engine = model.engine(table)
    return MergedEngine(engine, clusters) if engine.clusters > clusters else engine


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Stored, name="ensemble"):
    """The members, how they are combined, and what is said of them.

    Attributes
    ----------
    fold_shares
        If given, the memberships are in proportion to the product of the members', each to the
        power of its weight. This is the share of each draw in each class's mean logarithm.
        Otherwise they are the weighted mean.
    trusts_named
        Whether the named model's full posterior has most of the weight.
    outlier_model
        A better model than the named one, whose tails may explain what that one cannot.
    models, cluster_counts
        If the user gave several models: those, and the probability of each number of clusters.
        The memberships then leave out the clusters that the likeliest model lacks.
    """

    members: tuple[Member, ...]
    fold_shares: Floats | None = None
    trusts_named: bool = True
    outlier_model: Member | None = None
    agreement: float = np.nan  # the weighted mean of the members'
    verdict: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    models: tuple[Mixture, ...] = ()
    cluster_counts: dict[int, float] = field(default_factory=dict)

    @property
    def voters(self) -> list[Member]:
        return [member for member in self.members if member.weight]

    def named_thetas(self) -> list[Floats]:
        """The draws of each member that has the named model's own engine."""
        mixtures = (member for member in self.members if isinstance(member, MixtureMember))
        return [member.thetas for member in mixtures if member.model is None]

    def beside(self, others: "Ensemble | None") -> "Ensemble":
        """With the other models that the user gave, which leave these the rest of the weight."""
        if others is None:
            return self
        rest = 1 - sum(member.weight for member in others.members)
        own = (replace(member, weight=rest * member.weight) for member in self.members)
        about = {name: getattr(others, name) for name in ("notes", "models", "cluster_counts")}
        return replace(self, members=(*own, *others.members), **about)

    def by_member(self, viewed: Viewed, workers: Workers = SERIAL) -> Iterator[Floats]:
        """The Q x n memberships of each voter. The workers share the members, or one's rows."""
        outer, inner = (workers, SERIAL) if len(self.voters) > 1 else (SERIAL, workers)
        return outer.map(lambda member: member.mean(viewed[member.view], inner), self.voters)

    def mean(self, viewed: Viewed, workers: Workers = SERIAL) -> Floats:
        """Q x n memberships."""
        if self.fold_shares is not None:
            parts = np.array_split(viewed[()], -(-len(viewed[()]) // (4 * _ROWS_AT_ONCE)))
            if len(parts) == 1:
                return self._product(viewed)
            scored = []
            with workers.bar("labelling", len(viewed[()]), "row") as tick:
                for own in workers.map(lambda part: self._product(Viewed(part)), parts):
                    scored.append(own)
                    tick(own.shape[1])
            return np.hstack(scored)
        pairs = zip(self.voters, self.by_member(viewed, workers), strict=True)
        return np.asarray(sum(member.weight * own for member, own in pairs))

    def _product(self, viewed: Viewed) -> Floats:
        from scipy.special import softmax

        assert self.fold_shares is not None
        logs = (
            member.weight
            * np.einsum("fc,fcn->cn", self.fold_shares, log_draws(member, viewed[member.view]))
            for member in self.voters
        )
        return np.asarray(softmax(sum(logs), axis=0))

    def draws(self, viewed: Viewed, rows: Ints, total: int) -> Iterator[Floats]:
        """So many draws x Q x rows, of which each member gives a share that is its weight."""
        ends = np.cumsum([0, *(member.weight for member in self.voters)]) * total
        for member, count in zip(self.voters, np.diff(ends.round().astype(int)), strict=True):
            if count:
                picks = spread_out(member.n_draws, count)
                repeats = np.bincount(np.arange(count) % len(picks))
                for batch in member.draws(viewed[member.view], rows, picks):
                    own, repeats = repeats[: len(batch)], repeats[len(batch) :]
                    yield from (batch[own > done] for done in range(own.max()))

    def first_draws(self, viewed: Viewed) -> Floats:
        """Q x n memberships from one draw of each member: quick and rough."""
        rows, first = np.arange(len(viewed[()])), np.zeros(1, dtype=np.int64)
        each = (m.weight * next(m.draws(viewed[m.view], rows, first))[0] for m in self.voters)
        return np.asarray(sum(each))

    def table(self) -> pd.DataFrame:
        """A row for each member, heaviest first."""
        total = np.sum([member.weight for member in self.members])
        rows = [
            member.about
            | {"weight": member.weight / total, "agreement": member.agreement, "bic": member.bic}
            for member in self.members
        ]
        table = pd.DataFrame(rows).rename_axis("member")
        return table.sort_values("weight", ascending=False, kind="stable")


def log_draws(member: Member, values: Floats) -> Floats:
    """draws x Q x n: the logarithms of all its memberships, with a floor."""
    batches = member.draws(values, np.arange(len(values)), np.arange(member.n_draws))
    draws = np.concatenate(list(batches))
    return np.log(np.fmax(draws, np.exp(LEAST_LOG), out=draws), out=draws)


def about_mixture(
    kind: str, model: Mixture, transform: str = "", columns: str = "all"
) -> dict[str, Any]:
    """`Member.about` for the members of a clustering."""
    return {"kind": kind, "model": model.describe(), "transform": transform, "columns": columns}
