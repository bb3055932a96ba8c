"""Settings as plain JSON values, and short digests of them that every machine agrees on."""

import dataclasses
import hashlib
import inspect
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Floats keep 12 digits, so that the last bit of a cosine cannot make a study another one."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        whole = isinstance(value, numbers.Integral)
        return int(value) if whole else float(f"{float(value):.12g}") + 0.0  # type: ignore[call-overload]
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(name): plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, **plain(fields)}
    try:
        return inspect.getsource(value)
    except (OSError, TypeError):
        return getattr(value, "__qualname__", type(value).__qualname__)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]
