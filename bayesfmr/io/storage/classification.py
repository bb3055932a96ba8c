"""The outcome of `classify` in a file: the table, its known classes, the classifier and the labels.

A file of format 2 has no classifier. Its seed makes that again when `predict` needs it.
"""

from typing import TypeVar

import numpy as np

from bayesfmr.core.version import __version__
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
from bayesfmr.methods.classify.guarantees import Labelling, Task
from bayesfmr.methods.ensemble import Analysed
from bayesfmr.results.classification import ClassificationRecord

Made = TypeVar("Made", bound=ClassificationRecord)

_SETTINGS = ("alpha", "guarantee", "per_class", "seed", "format_2")
_FLAGS = Labelling._fields[1:]


def save(outcome: ClassificationRecord, path: PathLike) -> None:
    """Write one netCDF file, whole or not at all."""
    task, rows = outcome.task, outcome.labelling
    own = {name: getattr(task, name) for name in _SETTINGS} | {
        "classes": [*map(names.encode, outcome.class_names)],
        "warnings": pack_diagnostics(outcome.warnings),
    }
    labels: Group = {name: (("row",), getattr(rows, name)) for name in _FLAGS}
    labels["memberships"] = ("row", "class"), rows.memberships.T
    labels["labels"] = ("row",), outcome.labels
    groups: dict[str, Group] = {
        "data": pack_table(task.table),
        "recipe": pack_recipe(task.data),
        "known": {"class": (("row",), task.codes)},
    }
    if outcome.table is not task.table:
        groups["new_data"] = pack_table(outcome.table)
    record = {"version": __version__, "classification": own}
    record["fitted"], groups["fitted"] = pack_fitted(views=task.views, classifier=task.classifier)
    container.write(path, record, groups | {"classification": labels})


def restored(path: PathLike, record: Record, groups: dict[str, Group], kind: type[Made]) -> Made:
    """What `save` was given, made as this `kind`."""
    try:
        own, labels = {"format_2": True} | record["classification"], groups["classification"]
        table, codes = unpack_table(groups["data"]), groups["known"]["class"][1]
        task = Task(table, codes, **{name: own[name] for name in _SETTINGS})
        if "fitted" in record:
            data = unpack_recipe(groups["recipe"], table, ())
            fitted = unpack_fitted(record["fitted"], groups["fitted"], Analysed(data))
            vars(task).update(fitted, data=data)  # these are cached properties
        memberships = np.ascontiguousarray(labels["memberships"][1].T)
        return kind(
            task,
            [*map(names.decode, own["classes"])],
            unpack_table(groups["new_data"]) if "new_data" in groups else table,
            Labelling(memberships, *(labels[name][1] for name in _FLAGS)),
            list(unpack_diagnostics(own["warnings"])),
        )
    except KeyError as error:
        raise container.damaged(path, f"it lacks {error}") from error
