"""The ensembles in files of format 2, which hold each member's design but not its transforms."""

from math import prod
from typing import Any

import numpy as np

from bayesfmr.inference.fit import Fit
from bayesfmr.io.storage import names
from bayesfmr.io.storage.container import Group, Record
from bayesfmr.io.storage.descriptions import unpack_diagnostics, unpack_model
from bayesfmr.methods.ensemble import Ensemble, Member, MixtureMember, about_mixture
from bayesfmr.methods.model_average import alternatives
from bayesfmr.methods.robust.designs import Design
from bayesfmr.methods.robust.members import Sample
from bayesfmr.methods.robust.verdict import judged


def migrated(record: Record, groups: dict[str, Group], fit: Fit | None) -> dict[str, Any]:
    """What `unpack_fitted` gives for a later file."""
    found = {}
    if fit and "ensemble" in record:
        found["ensemble"] = _robust(record["ensemble"], groups["ensemble"], fit)
    if fit and record.get("numbers"):
        found["alternatives"] = _alternatives(record["numbers"], groups, fit)
    return found


def _robust(record: Record, group: Group, fit: Fit) -> Ensemble:
    """The members' parameters lie end to end, and the best plain model comes last."""
    assert fit.model is not None
    sample, members = Sample(fit, (), record["rows"], record["powers"]), []
    numbers = group["parameters"][1]
    for own in record["members"]:
        values = {}
        for name, shape, dtype in own["parameters"]:
            part, numbers = np.split(numbers, [prod(shape)])
            values[name] = part.reshape(shape).astype(dtype)
        model = fit.model if own["model"] is None else unpack_model(own["model"])
        columns = own["columns"] and tuple(own["columns"])
        design = Design(
            own["kind"], model, own["power"], columns, own["axes"], own["kind"] == "round clusters"
        )
        view, engine = sample.bind(design)
        weight, bic, agreement = map(names.decode, own["figures"])
        figures = {"weight": weight, "bic": bic, "agreement": agreement}
        members.append(sample.member(design, view, engine, thetas=engine.pack(values), **figures))
    findings, discount = unpack_diagnostics(record["findings"]), record.get("discount", 1.0)
    agreement = sum(member.weight * member.agreement for member in members[:-1])
    return judged(members[:-1], members[-1], agreement, record["named_fits"], findings, discount)


def _alternatives(record: Record, groups: dict[str, Group], fit: Fit) -> Ensemble:
    models, chances, others = [], [], []
    for k, own in enumerate(record["models"]):
        _, chance, bic, agreement = map(names.decode, own["figures"])
        models.append(model := unpack_model(own["model"]))
        chances.append(chance)
        about = about_mixture("alternative", model)
        known = {"about": about, "weight": chance, "bic": bic, "agreement": agreement}
        if not chance:
            others.append(Member(**known))
        elif k != record["lead"]:
            values = {name: found for name, (_, found) in groups[f"rival_{k}"].items()}
            orders, engine = (
                values.pop("order"),
                model.with_powers(values).engine(fit.data.training()),
            )
            known["belongs"] = 1.0 * (orders[..., None] == np.arange(engine.clusters))
            others.append(
                MixtureMember(engine=engine, thetas=engine.pack(values), model=model, **known)
            )
    return alternatives(others, models, chances)
