"""A review or an outcome in a file: the table, its known classes, the classifier and the labels.

A file of format 2 has no classifier. Its seed makes that again when `predict` needs it.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from bayesfmr.core.errors import DataError
from bayesfmr.core.version import __version__
from bayesfmr.core.workers import Workers
from bayesfmr.io.storage import container, names
from bayesfmr.io.storage.container import Group, Record
from bayesfmr.io.storage.descriptions import (
    pack_diagnostics,
    pack_recipe,
    pack_table,
    unpack_diagnostics,
    unpack_recipe,
    unpack_table,
)
from bayesfmr.io.storage.fitted import pack_fitted, unpack_fitted
from bayesfmr.io.tables.paths import PathLike
from bayesfmr.methods.classify.estimators import check_estimator
from bayesfmr.methods.classify.guarantees import Labelling, Task, tally_of
from bayesfmr.methods.classify.guided import GuidedTask
from bayesfmr.methods.classify.inquiry import Inquiry
from bayesfmr.methods.ensemble import Analysed
from bayesfmr.results.classification import ClassificationRecord

Made = TypeVar("Made", bound=ClassificationRecord)

_SETTINGS = ("alpha", "guarantee", "per_class", "seed", "format_2")
_FLAGS = Labelling._fields[1:-1]


def save(outcome: ClassificationRecord, path: PathLike) -> None:
    """Write one netCDF file, whole or not at all."""
    task, rows = outcome.task, outcome.labelling
    own = {"classes": [*map(names.encode, outcome.class_names)], "tally": rows.tally.tolist()}
    labels: Group = {name: (("row",), getattr(rows, name)) for name in _FLAGS}
    labels["memberships"] = ("row", "class"), rows.memberships.T
    labels["labels"] = ("row",), outcome.labels
    groups = {"classification": labels}
    if outcome.table is not task.table:
        groups["new_data"] = pack_table(outcome.table)
    fitted: dict[str, Any] = {"classifier": task.classifier}
    if isinstance(task, GuidedTask):
        fitted |= {"aim": task.aim, "unjudged": task.unjudged}
    own["warnings"] = pack_diagnostics(outcome.warnings)
    _write(path, "classification", task, own, groups, fitted)


def save_inquiry(inquiry: Inquiry, path: PathLike) -> None:
    """A review as it stands. Its answers are in the record, where any JSON reader finds them."""
    own: Record = {"budget": inquiry.budget, "asked": inquiry.asked}
    for key in "known", "answers":
        own[key] = [[row, names.encode(name)] for row, name in getattr(inquiry, key).items()]
    _write(path, "review", inquiry.task, own, {}, {"aim": inquiry.aim, "unjudged": ()})


def _write(
    path: PathLike, key: str, task: Task, own: Record, groups: dict[str, Group], fitted: Record
) -> None:
    own |= {name: getattr(task, name) for name in _SETTINGS}
    absent = isinstance(task.estimator, str | None)  # a loaded task may have only its name
    own["estimator"] = task.estimator if absent else type(task.estimator).__name__
    record = {"version": __version__, key: own}
    record["fitted"], groups["fitted"] = pack_fitted(views=task.views, **fitted)
    groups |= {"data": pack_table(task.table), "recipe": pack_recipe(task.data)}
    container.write(path, record, groups | {"known": {"class": (("row",), task.codes)}})


def _task(
    own: Record, record: Record, groups: dict[str, Group], model: Any, workers: Workers
) -> Any:
    """The user's own classifier is fitted again if it is given, since a file holds no code."""
    if model is not None:
        if not own.get("estimator"):
            raise ValueError("this file holds its whole classifier, so it takes no model")
        check_estimator(model)
    table, codes = unpack_table(groups["data"]), groups["known"]["class"][1]
    settings: Record = {name: ({"format_2": True} | own)[name] for name in _SETTINGS}
    settings |= {"estimator": own.get("estimator") if model is None else model, "workers": workers}
    if "fitted" not in record:
        return Task(table, codes, **settings)
    data = unpack_recipe(groups["recipe"], table, ())
    fitted = unpack_fitted(record["fitted"], groups["fitted"], Analysed(data))
    task = (GuidedTask if "aim" in fitted else Task)(table, codes, **settings)
    vars(task).update(fitted, data=data)  # these are fields, or cached properties
    aim = fitted.get("aim")
    if model is not None and (aim or "classifier" in fitted):  # until then, any one will do
        if (given := type(model).__name__) != own["estimator"]:
            raise ValueError(f"this file was made with {own['estimator']}, and not with {given}")
        again = task.learnt_from(task.classifier.training)
        vars(task).update({"aim": replace(aim, classifier=again)} if aim else {}, classifier=again)
    return task


def restored(
    path: PathLike, record: Record, groups: dict[str, Group], model: Any, kind: type[Made]
) -> Made:
    """What `save` was given, made as this `kind`."""
    try:
        own, labels = record["classification"], groups["classification"]
        task = _task(own, record, groups, model, Workers())
        memberships = np.ascontiguousarray(labels["memberships"][1].T)
        flags, table = [labels[name][1] for name in _FLAGS], task.table
        if "new_data" in groups:
            table = unpack_table(groups["new_data"])
        codes = task.codes if table is task.table else np.full(len(table.index), -1)
        counts = own.get("tally") or tally_of(memberships, flags[0], codes)
        labelling = Labelling(*[memberships, *flags, np.array(counts)])
        diagnostics = list(unpack_diagnostics(own["warnings"]))
        return kind(task, [*map(names.decode, own["classes"])], table, labelling, diagnostics)
    except KeyError as error:
        raise container.damaged(path, f"it lacks {error}") from error


def restored_inquiry(
    path: PathLike, record: Record, groups: dict[str, Group], model: Any, workers: Workers
) -> Inquiry:
    """What `save_inquiry` was given."""
    if "review" not in record:
        raise DataError(f"{path} holds a result, and not a review. Name another file")
    try:
        task = _task(own := record["review"], record, groups, model, workers)
        known, answers = (
            {row: names.decode(name) for row, name in own[key]} for key in ("known", "answers")
        )
        return Inquiry(task, own["budget"], known, own["asked"], answers, task.aim)
    except KeyError as error:
        raise container.damaged(path, f"it lacks {error}") from error
