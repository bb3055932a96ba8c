"""Opening a result that came from the user's own PyMC model, with that model or without it.

The model is code, so it is not in the file. Without it, a stand-in answers from memberships that
were saved for the fit and for some of the draws. That serves everything about the saved rows.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np

from bayesfmr.core.arrays import Floats
from bayesfmr.core.errors import DataError
from bayesfmr.core.pymc_compat import import_pymc
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.long import LongDataset
from bayesfmr.data.prepare import Kind
from bayesfmr.engines.adapter.given import unaligned, without_copies
from bayesfmr.engines.adapter.grouped import SpareEngine, ungrouped
from bayesfmr.engines.engine import Engine, Parameters, Scores
from bayesfmr.families.mixture import Mixture
from bayesfmr.families.user import PyMCMixture, SampledMixture
from bayesfmr.io.storage import names
from bayesfmr.io.storage.container import Group, Record
from bayesfmr.methods.analysis import Analysis


def stacked(group: Group, leading: int) -> dict[str, Floats]:
    """Saved parameters, with their `leading` dimensions joined into one."""
    return {name: array.reshape(-1, *array.shape[leading:]) for name, (_, array) in group.items()}


def example(groups: dict[str, Group]) -> Parameters:
    """The parameters of one theta."""
    group, leading = (groups["fit"], 1) if "fit" in groups else (groups["posterior"], 2)
    values = stacked(group, leading)
    return {name: (dims[leading:], values[name][:1]) for name, (dims, _) in group.items()}


def stand_in(record: Record, groups: dict[str, Group]) -> tuple[Mixture, Engine]:
    engine, described = SavedEngine(record, groups), record["model"]
    return AbsentModel(described["description"], engine.clusters, described["log_joint"]), engine


def _needs_model(*_: Any, **__: Any) -> NoReturn:
    raise DataError(
        "this needs your own PyMC model, which is code and is not saved: "
        "open the file with bayesfmr.load(path, model=...)"
    )


@dataclass(frozen=True)
class AbsentModel(Mixture):
    kind: ClassVar[Kind] = "as-given"

    description: str
    n_clusters: int
    log_joint: str | None

    engine = _needs_model

    def describe(self) -> str:
        return self.description


class SavedEngine(Engine):
    """A theta is its parameters end to end, and its memberships are looked up by those numbers.

    An `x` is the columns of the table, then each row's place in it.
    """

    def __init__(self, record: Record, groups: dict[str, Group]) -> None:
        self.values = groups.get("new_data", groups["data"])["values"][1]
        self.example, self.memberships = example(groups), groups["scored"]["memberships"][1]
        self.coords = {dim: [*map(names.decode, ids)] for dim, ids in record["coordinates"].items()}
        self.n_parameters, self.clusters = record["parameter_count"], self.memberships.shape[1]
        self.x, self._used = self.encode(self.values), 0
        self._slots: dict[bytes, int] = {}
        if "posterior" in groups:
            self.scored_draws = groups["scored"]["draws"][1]
            self.add_slots(self.pack(stacked(groups["posterior"], 2))[self.scored_draws])
        if "fit" in groups:
            self._slots[self.pack(stacked(groups["fit"], 1))[0].tobytes()] = (
                len(self.memberships) - 1
            )

    def add_slots(self, thetas: Floats) -> None:
        """Say which thetas the next of the saved memberships belong to."""
        self._slots |= {theta.tobytes(): slot for slot, theta in enumerate(thetas, self._used)}
        self._used += len(thetas)

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return {row.tobytes(): place for place, row in enumerate(self.values)}

    def encode(self, values: Floats) -> Floats:
        if np.array_equal(values, self.values, equal_nan=True):
            return np.vstack([values.T, np.arange(len(values))])
        places = [self._places.get(row.tobytes(), -1) for row in values]
        return _needs_model() if -1 in places else np.vstack([values.T, places])

    def decode(self, x: Floats) -> Floats:
        return x[:-1].T

    def cost(self, rows: int) -> float:
        return float(rows * self.clusters)

    def score(self, xs: Floats, thetas: Floats) -> Scores:
        slots = [self._slots.get(theta.tobytes(), -1) for theta in thetas]
        if len(xs) > 1 or -1 in slots:
            _needs_model()
        memberships = self.memberships[slots][:, :, xs[0, -1].astype(int)]
        return Scores(memberships.astype(float), np.full(len(thetas), np.nan))

    def pack(self, values: dict[str, Floats]) -> Floats:
        count = len(values["weights"])
        parts = [values[name].reshape(count, -1) for name in self.example]
        return np.column_stack(parts).astype(float)

    def parameters(self, thetas: Floats) -> Parameters:
        named, start = {}, 0
        for name, (dims, like) in self.example.items():
            part = thetas[:, start : start + like[0].size]
            named[name] = dims, part.reshape(len(thetas), *like.shape[1:]).astype(like.dtype)
            start += like[0].size
        return named

    def summaries(self, thetas: Floats) -> Parameters:
        found = self.parameters(thetas)
        mixed = unaligned(found, len(thetas))
        return {name: own for name, own in found.items() if name not in mixed}

    row_log_likelihoods = start = em_step = simulate = reorder = _needs_model
    pymc_model = pymc_point = _needs_model


def rebuilt(
    given: Any, table: Dataset, record: Record, groups: dict[str, Group]
) -> tuple[Mixture, Engine]:
    """`given` is a PyMCMixture, its `build`, or the pm.Model that went to `from_pymc`."""
    saved, log_joint = example(groups), record["model"]["log_joint"]
    values = {name: value for name, (_, value) in saved.items()}
    if isinstance(given, import_pymc().Model):
        with _as_mismatch(saved):
            model, engine = _resumed(given, table, ungrouped(values), log_joint)
    elif isinstance(given, Mixture) or callable(given):
        model = given if isinstance(given, Mixture) else PyMCMixture(given, log_joint=log_joint)
        if isinstance(table, LongDataset) and isinstance(model, PyMCMixture):
            model = replace(model, groups=table.index.name)
        engine = model.engine(table)
    else:
        raise TypeError(f"model must be a PyMCMixture or a pm.Model; got {type(given).__name__}")
    if "cluster_of" in values:
        engine = SpareEngine(engine, values["weights"].shape[1])
    with _as_mismatch(saved):
        if _shapes(found := engine.parameters(engine.pack(values))) != _shapes(saved):
            raise ValueError(f"it has {_shapes(found)}")
    return model, engine


def _resumed(
    model: Any, table: Dataset, parameters: dict[str, Floats], log_joint: str | None
) -> tuple[Mixture, Engine]:
    """What `from_pymc` made of a model, from the saved table and parameters of one draw or more."""
    from bayesfmr.engines.adapter.engine import SampledEngine, own_table
    from bayesfmr.engines.adapter.latent import summed_out
    from bayesfmr.engines.adapter.likelihood import Likelihood
    from bayesfmr.engines.adapter.long import SampledLongEngine
    from bayesfmr.engines.adapter.naming import unreserved

    likelihood = Likelihood(summed_out(model, log_joint), log_joint)
    if len(table.index) != likelihood.rows:
        raise DataError(f"{len(table.index):,} rows were saved; the model has {likelihood.rows:,}")
    names = [rv.name for rv in likelihood.model.free_RVs]
    draws = {name: parameters.get(unreserved(name), parameters.get(name)) for name in names}
    if absent := [name for name, values in draws.items() if values is None]:
        raise ValueError(f"the saved result has no variable {absent[0]!r}: it is another model's")
    draw = likelihood.space.join(draws)[:1]  # type: ignore[arg-type]
    if isinstance(table, LongDataset):
        engine: Engine = SampledLongEngine(table, likelihood, draw)
    else:
        own, named = own_table(likelihood)
        named |= not np.array_equal(own.values, table.values)
        engine = SampledEngine(table, likelihood, draw, named)
    return SampledMixture(engine.clusters, log_joint), engine


@contextmanager
def _as_mismatch(saved: Parameters) -> Iterator[None]:
    try:
        yield
    except (KeyError, IndexError, ValueError) as error:
        raise _another_model(f"the saved parameters are {_shapes(saved)} ({error})") from error


def _shapes(parameters: Parameters) -> dict[str, tuple[int, ...]]:
    """Aligned copies are left out, since the files of earlier releases have none."""
    return {name: values.shape[1:] for name, (_, values) in without_copies(parameters).items()}


def check_same(analysis: Analysis, table: Dataset, scored: Group) -> None:
    """Another model with like variables would predict without complaint, and wrongly."""
    if analysis.fit is not None:
        theta, saved = analysis.fit.theta, scored["memberships"][1][-1]
    else:
        assert analysis.posterior is not None
        theta, saved = analysis.posterior.thetas[scored["draws"][1][0]], scored["memberships"][1][0]
    found = analysis.engine.score(analysis.encode(table)[None], theta[None]).memberships[0]
    if not np.allclose(found, saved, rtol=0, atol=1e-5, equal_nan=True):
        raise _another_model("with the saved parameters it gives other memberships")


def _another_model(sign: str) -> ValueError:
    return ValueError(f"this is not the model that gave the saved result: {sign}")
