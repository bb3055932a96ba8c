"""The user's table, the way from it to what was fitted, and the model with its prior."""

import json
from collections.abc import Iterable
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.errors import Diagnostic
from bayesfmr.data.dataset import Dataset
from bayesfmr.data.design import SurveyDesign
from bayesfmr.data.long import LongDataset
from bayesfmr.data.prepare import Prepared
from bayesfmr.data.recipe import Recipe
from bayesfmr.data.transforms import FilledProjection, Projection, Scaling, Transform
from bayesfmr.engines.adapter.given import GivenDataset
from bayesfmr.families.catalogue import FAMILIES, family_of
from bayesfmr.families.mixture import Mixture
from bayesfmr.io.storage import names
from bayesfmr.io.storage.container import Group, Record

_CONTAINER = ("library", "flat", "whole", "dims")  # what a user's `build` is handed
_LONG = ("fields", "types", "texts")
OWN = "own"
# The fields that a prior lacks in format 1, at the values that give the prior of that time.
_LATER_FIELDS = {"simple": 0.0, "simple_pooling": 300.0, "pca_simple": 0.0, "pca_spread": 1.0}


def pack_diagnostics(diagnostics: Iterable[Diagnostic]) -> list[Record]:
    return [diagnostic.record() for diagnostic in diagnostics]


def unpack_diagnostics(records: list[Record]) -> tuple[Diagnostic, ...]:
    return tuple(
        Diagnostic(
            own["code"],
            own["message"],
            unpack_diagnostics(own.get("details", [])),
            own.get("next_step", ""),
        )
        for own in records
    )


def pack_table(table: Dataset) -> Group:
    named: Record = {
        "rows": names.encode_index(table.index),
        "columns": [*map(names.encode, table.columns)],
        "levels": table.levels and [[*map(names.encode, levels)] for levels in table.levels],
        "named_rows": table.named_rows,
        "named_columns": table.named_columns,
        "whole_span": table.whole_span,
        "missing": [[*map(names.encode, codes)] for codes in table.missing],
    }
    if table.identifiers:
        named["identifiers"] = [*map(names.encode_index, table.identifiers)]
    if table.kinds:
        named["kinds"] = table.kinds
    if table.weights is not None:
        named |= {"survey": table.survey, "weights_column": names.encode(table.weights_column)}
    if isinstance(table, GivenDataset):
        named["container"] = {name: names.encode(getattr(table, name)) for name in _CONTAINER}
    if isinstance(table, LongDataset):
        named["container"] = {name: names.encode(getattr(table, name)) for name in _LONG}
    text = np.frombuffer(json.dumps(named, allow_nan=False).encode(), np.uint8)
    group: Group = {"values": (("row", "column"), table.values), "names": (("byte",), text)}
    if table.design is not None:
        group |= {
            "units": (("row",), table.design.units),
            "strata": (("unit",), table.design.strata),
        }
    return group if table.weights is None else group | {"weights": (("row",), table.weights)}


def unpack_table(group: Group) -> Dataset:
    named: Any = json.loads(group["names"][1].tobytes())
    container = {name: names.decode(value) for name, value in named.get("container", {}).items()}
    columns, index = tuple(map(names.decode, named["columns"])), names.decode_index(named["rows"])
    # The first release did not record whether there were names: 0, 1, 2, ... suggest an array.
    places = columns == tuple(range(len(columns)))
    array = places and index.equals(pd.RangeIndex(len(index)))
    return (LongDataset if "fields" in container else GivenDataset if container else Dataset)(
        np.asfortranarray(group["values"][1]),
        columns,
        index,
        named["levels"] and tuple(tuple(map(names.decode, levels)) for levels in named["levels"]),
        named_rows=named.get("named_rows", not array),
        named_columns=named.get("named_columns", not array),
        missing=tuple(tuple(map(names.decode, codes)) for codes in named.get("missing", ())),
        kinds=tuple(named["kinds"]) if "kinds" in named else None,
        weights=group["weights"][1] if "weights" in group else None,
        survey=named.get("survey", False),
        weights_column=names.decode(named.get("weights_column")),
        identifiers=tuple(map(names.decode_index, named.get("identifiers", ()))),
        whole_span=named.get("whole_span", True),
        design=SurveyDesign(group["units"][1], group["strata"][1]) if "units" in group else None,
        **container,
    )


def pack_recipe(data: Prepared) -> Group:
    recipe = data.recipe
    group: Group = {
        "fitted_rows": (("fitted_row",), data.fitted),
        "set_aside": (("row",), data.set_aside),
        "kept_columns": (("kept_column",), np.array(recipe.kept)),
    }
    match recipe.transforms:
        case Scaling(centre, scale), Projection(axes) as projection:
            if isinstance(projection, FilledProjection):
                group["most_missing"] = ("one",), np.array([projection.most_missing])
            group["centre"] = ("kept_column",), centre
            group["scale"] = ("kept_column",), scale
            group["axes"] = ("kept_column", "component"), axes
            # Format 1 has only this, which is the two steps as one.
            group["rotation"] = ("kept_column", "component"), axes / scale[:, None]
        case _ if recipe.transforms:
            raise NotImplementedError(f"the file format has no place for {recipe.transforms}")
    return group


def unpack_recipe(group: Group, table: Dataset, diagnostics: tuple[Diagnostic, ...]) -> Prepared:
    arrays = {name: values for name, (_, values) in group.items()}
    transforms: tuple[Transform, ...] = ()
    if "rotation" in arrays:
        scaling = Scaling(arrays["centre"], arrays.get("scale", np.ones_like(arrays["centre"])))
        transforms = scaling, Projection(arrays.get("axes", arrays["rotation"]))
        if "most_missing" in arrays:
            transforms = scaling, FilledProjection(arrays["axes"], arrays["most_missing"][0], True)
    recipe = Recipe.of(table, arrays["kept_columns"].tolist(), transforms)
    return Prepared(table, recipe, arrays["fitted_rows"], arrays["set_aside"], diagnostics)


def pack_model(model: Any) -> Record:
    """A user's own model is code, so only its description is kept."""
    record = {"family": family_of(model) or OWN, "description": model.describe()}
    if record["family"] == OWN:
        return record | {"log_joint": getattr(model, "log_joint", None)}
    arguments = {field.name: getattr(model, field.name) for field in fields(model)}
    prior = arguments.pop("prior")
    values = asdict(prior or FAMILIES[record["family"]].prior_class())
    return record | {
        "arguments": encoded(arguments),
        "prior": encoded(values),
        "prior_given": prior is not None,
    }


def unpack_model(record: Record) -> Mixture:
    """If the default prior has changed since, the model names the one that it was fitted under."""
    family = FAMILIES[record["family"]]
    known = {field.name for field in fields(family.prior_class)}
    earlier = {name: value for name, value in _LATER_FIELDS.items() if name in known}
    prior = family.prior_class(**earlier | decoded(record["prior"]))
    is_default = not record["prior_given"] and prior == family.prior_class()
    model: Mixture = family.model_class(
        **decoded(record["arguments"]), prior=None if is_default else prior
    )
    return model


def encoded(values: dict[str, Any]) -> Record:
    return {name: names.encode(value) for name, value in values.items()}


def decoded(record: Record) -> dict[str, Any]:
    return {name: names.decode(value) for name, value in record.items()}
