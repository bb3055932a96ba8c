"""Opening a result that came from the user's own PyMC model, without that model or with it."""

from typing import Any

import numpy as np

from bayesfmr.data.table import Table
from bayesfmr.errors import listing
from bayesfmr.families.custom.model import PyMCMixture
from bayesfmr.inference.engine import Engine, Parameters
from bayesfmr.inference.model import Mixture
from bayesfmr.results.analysis import Analysis
from bayesfmr.storage import names
from bayesfmr.storage.container import Group, Record
from bayesfmr.storage.stand_in import AbsentModel, SavedEngine


def _example(groups: dict[str, Group]) -> Parameters:
    """The parameters of one theta."""
    group, leading = (groups["fit"], 1) if "fit" in groups else (groups["posterior"], 2)
    return {
        name: (dims[leading:], values.reshape(-1, *values.shape[leading:])[:1])
        for name, (dims, values) in group.items()
    }


def stand_in(record: Record, groups: dict[str, Group]) -> tuple[Mixture, Engine]:
    engine = SavedEngine(
        groups.get("new_data", groups["data"])["values"][1],
        _example(groups),
        {dim: [*map(names.decode, ids)] for dim, ids in record["coordinates"].items()},
        record["parameter_count"],
        groups["scored"]["memberships"][1],
    )
    return AbsentModel(record["model"]["description"], engine.clusters), engine


def rebuilt(
    given: Any, table: Table, record: Record, groups: dict[str, Group]
) -> tuple[Mixture, Engine]:
    model = PyMCMixture(given) if callable(given) else given
    if not isinstance(model, Mixture):
        raise TypeError(f"model must be the PyMCMixture that gave this result; got {given!r}")
    engine, saved = model.engine(table), _example(groups)
    try:
        found = engine.parameters(engine.pack({name: v for name, (_, v) in saved.items()}))
    except (KeyError, ValueError, IndexError, TypeError):
        found = {}
    if _shapes(found) != _shapes(saved):
        raise _another_model(f"the saved parameters are {listing(saved, 20)}, in their own shapes")
    return model, engine


def _shapes(parameters: Parameters) -> dict[str, tuple[int, ...]]:
    return {name: values.shape for name, (_, values) in parameters.items()}


def check_same(analysis: Analysis, table: Table, scored: Group) -> None:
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
