"""The file itself: a JSON record, and groups of named arrays."""

import io
import json
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from bayesfmr.core.errors import DataError
from bayesfmr.core.version import __version__
from bayesfmr.io.tables.paths import PathLike, atomic_path

FORMAT_VERSION = 3
_HDF5 = b"\x89HDF\r\n\x1a\n"

Record = dict[str, Any]
Group = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name -> (dimensions, values)


def write(path: PathLike, record: Record, groups: Mapping[str, Group]) -> None:
    import h5netcdf

    text = json.dumps(record, allow_nan=False)
    # HDF5 crashes the process when one of its writes fails, so it never sees the disk.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(
            format="bayesfmr",
            format_version=FORMAT_VERSION,
            written_by=__version__,
            record=text,
            record_crc32=zlib.crc32(text.encode()),
        )
        for name, group in groups.items():
            _write_group(file.create_group(name), group)
    with atomic_path(path) as temporary:
        temporary.write_bytes(image.getvalue())  # a view that an error keeps alive crashes 3.12


def _write_group(target: Any, group: Group) -> None:
    for name, (dimensions, values) in group.items():
        dimensions = tuple(map(_escaped, dimensions))
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in target.dimensions:
                target.dimensions[dimension] = size
        flag = values.dtype == bool
        stored = values.astype(np.int8) if flag else values
        # Doubles hardly shrink, and zlib would take most of the time.
        packing = {} if values.dtype.kind == "f" else {"compression": "gzip", "shuffle": True}
        variable = target.create_variable(
            _escaped(name), dimensions, data=stored, fletcher32=True, **packing
        )
        if flag:
            variable.attrs["dtype"] = "bool"  # xarray's convention


def _escaped(name: str) -> str:
    """netCDF forbids `/` and more in names, and a user's PyMC variables may hold anything."""
    return re.sub(
        r"[^A-Za-z0-9_]", lambda found: "".join(f"%{b:02X}" for b in found[0].encode()), name
    )


def read(path: PathLike) -> tuple[Record, dict[str, Group]]:
    import h5netcdf

    with Path(path).open("rb") as raw:
        start = raw.read(len(_HDF5))
    if not _HDF5.startswith(start):
        raise _foreign(path)
    try:
        with h5netcdf.File(path, "r") as file:
            _check_format(path, file.attrs)
            text = file.attrs["record"]
            if zlib.crc32(text.encode()) != file.attrs["record_crc32"]:
                raise OSError("its record does not match its checksum")
            groups = {name: _read_group(group) for name, group in file.groups.items()}
            return json.loads(text), groups
    except DataError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, AttributeError, TypeError) as error:
        raise damaged(path, error) from error


def _read_group(source: Any) -> Group:
    group = {}
    for name, variable in source.variables.items():
        values = np.asarray(variable[...])
        values = values.astype(bool) if variable.attrs.get("dtype") == "bool" else values
        group[unquote(name)] = tuple(map(unquote, variable.dimensions)), values
    return group


def _check_format(path: PathLike, attributes: Mapping[str, Any]) -> None:
    if str(attributes.get("format")) != "bayesfmr":
        raise _foreign(path)
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise DataError(
            f"{path} has format {version}, from the newer bayesfmr {attributes.get('written_by')}, "
            f"and this is {__version__}, which reads up to format {FORMAT_VERSION}: upgrade it"
        )


def _foreign(path: PathLike) -> DataError:
    return DataError(
        f"{path} is not a saved bayesfmr result: load opens what `save` or --save wrote"
    )


def damaged(path: PathLike, cause: object) -> DataError:
    return DataError(
        f"{path} is truncated or damaged ({cause}): copy it again, or save the result again"
    )
