"""Fitted objects, such as an ensemble with its members and their transforms.

The record lists each object once, after those that it refers to. All their arrays lie end to end in
one variable, since a variable for each would be slow to write.
"""

from math import prod
from typing import Any

import numpy as np

from bayesfmr.core.errors import DataError, Diagnostic
from bayesfmr.core.stored import Stored
from bayesfmr.families.mixture import Mixture
from bayesfmr.io.storage import names
from bayesfmr.io.storage.container import Group, Record
from bayesfmr.io.storage.descriptions import pack_model, unpack_diagnostics, unpack_model
from bayesfmr.methods.ensemble import Analysed


def pack_fitted(**roots: Any) -> tuple[Record, Group]:
    objects: list[Record] = []
    arrays, size = [np.empty(0)], 0
    seen: dict[int, tuple[Any, Record]] = {}  # it holds the value, so that its id stays its own

    def packed(value: Any) -> Any:
        nonlocal size
        if id(value) in seen:
            return seen[id(value)][1]
        match value:
            case Stored():
                fields = {name: packed(own) for name, own in value.stored().items()}
                objects.append({"type": value.stored_name, "fields": fields})
                seen[id(value)] = value, {"object": len(objects) - 1}
            case np.ndarray():
                seen[id(value)] = value, {"array": [size, value.shape, value.dtype.name]}
                arrays.append(value.ravel())
                size += value.size
            case Mixture():
                return {"model": pack_model(value)}
            case Diagnostic():
                return {"warning": value.record()}
            case dict():
                return {"pairs": [[packed(key), packed(own)] for key, own in value.items()]}
            case tuple() | list():
                return [*map(packed, value)]
            case _:
                return names.encode(value)
        return seen[id(value)][1]

    record = {name: packed(root) for name, root in roots.items()} | {"objects": objects}
    return record, {"numbers": (("number",), np.concatenate([*arrays, [0]], dtype=float))}


def unpack_fitted(record: Record, group: Group, analysed: Analysed) -> dict[str, Any]:
    """The roots that `pack_fitted` was given."""
    objects: list[Stored] = []

    def unpacked(value: Any) -> Any:
        match value:
            case {"object": position}:
                return objects[position]
            case {"array": [start, shape, dtype]}:
                return group["numbers"][1][start : start + prod(shape)].reshape(shape).astype(dtype)
            case {"model": model}:
                return unpack_model(model)
            case {"warning": warning}:
                return unpack_diagnostics([warning])[0]
            case {"pairs": pairs}:
                return dict(unpacked(pairs))
            case list():
                return tuple(map(unpacked, value))
        return names.decode(value)

    for own in record["objects"]:
        if (kind := Stored.types.get(own["type"])) is None:
            raise DataError(
                f"the file holds a {own['type']!r}: import its class before you load it"
            )
        fields = {name: unpacked(value) for name, value in own["fields"].items()}
        objects.append(kind.restored(fields, analysed))
    return {name: unpacked(value) for name, value in record.items() if name != "objects"}
