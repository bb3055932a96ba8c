"""Settings as plain JSON values, and short digests of them that every machine agrees on."""

import dataclasses
import functools
import hashlib
import inspect
import json
import numbers
from collections.abc import Mapping
from types import FunctionType
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Floats keep 12 digits, so that the last bit of a cosine cannot make a study another one."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(f"{float(value):.12g}") + 0.0
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(name): plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, **plain(fields)}
    if isinstance(value, functools.partial):
        return plain([value.func, value.args, value.keywords])
    return _function(value) if inspect.isfunction(value) else type(value).__qualname__


def _function(function: FunctionType) -> list[Any]:
    """A user's `build`: its text, and the numbers that it takes from around it."""
    try:
        text = inspect.getsource(function)
    except OSError:
        text = function.__qualname__
    around = inspect.getclosurevars(function)
    used = {**around.globals, **around.nonlocals}
    constants = {k: v for k, v in used.items() if isinstance(v, numbers.Real | str | np.ndarray)}
    return [text, plain(function.__defaults__), plain(constants)]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]
