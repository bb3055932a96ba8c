"""A study's folder: its settings, and the finished work, as JSON that is written as it comes."""

import dataclasses
import functools
import hashlib
import inspect
import json
import numbers
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from operator import itemgetter
from os import PathLike
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from bayesfmr.core.errors import listing
from bayesfmr.io.tables import atomic_path

FORMAT = 1
_PAUSE = 1.0  # seconds between writes: longer makes fewer files, and loses more to a kill
_REMEDY = "Use another folder, or empty this one to start again."


class Outcome(NamedTuple):
    key: str
    method: str
    dataset: int
    labelled: int = 0
    wrong: float = 0.0
    exceed: float = 0.0
    seconds: float = 0.0
    failure: str = ""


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


class Store:
    """Outcomes by (scenario key, method, data set). With no folder, they stay in memory."""

    def __init__(
        self,
        folder: str | PathLike[str] | None,
        settings: dict[str, Any],
        scenarios: dict[str, dict[str, Any]],
    ) -> None:
        self.outcomes: dict[tuple[str, str, int], Outcome] = {}
        self._parts = None if folder is None else Path(folder) / "study-parts"
        self._files: list[Path] = []
        self._unwritten: list[Outcome] = []
        self._written_at = -_PAUSE
        if self._parts is None:
            return
        if self._parts.parent.is_file():
            raise ValueError(f"{folder} is a file. Give the name of a folder.")
        self._files = sorted(self._parts.glob("part-*.json"))
        _claim(self._parts.parent, settings, scenarios, bool(self._files))
        self._parts.mkdir(exist_ok=True)
        for path in self._files:
            self._remember(_read(path, lambda part: list(map(Outcome._make, part["outcomes"]))))

    def _remember(self, outcomes: Iterable[Outcome]) -> None:
        self.outcomes.update({(one.key, one.method, one.dataset): one for one in outcomes})

    def add(self, outcomes: list[Outcome]) -> None:
        self._remember(outcomes)
        self._unwritten += outcomes
        if time.monotonic() - self._written_at >= _PAUSE:
            self._write_part(self._unwritten)

    def close(self) -> None:
        """Leave one file in place of the many. A kill on the way leaves only duplicates."""
        if self._unwritten or len(self._files) > 1:
            merged, self._files = self._files, []
            self._write_part(list(self.outcomes.values()))
            for path in merged:
                path.unlink(missing_ok=True)

    def _write_part(self, outcomes: list[Outcome]) -> None:
        if self._parts is not None:
            path = self._parts / f"part-{secrets.token_hex(8)}.json"
            _write(path, {"fields": Outcome._fields, "outcomes": outcomes})
            self._files.append(path)
        self._unwritten, self._written_at = [], time.monotonic()


def _claim(
    folder: Path, settings: dict[str, Any], scenarios: dict[str, dict[str, Any]], has_work: bool
) -> None:
    """Record the settings, unless they would mix two studies. New scenarios are welcome."""
    path = folder / "study-settings.json"
    if has_work and not path.exists():
        raise ValueError(f"{folder} holds finished work but has lost {path.name}. {_REMEDY}")
    if has_work:
        old_settings, old_scenarios = _read(path, itemgetter("settings", "scenarios"))
        changes = _changes(old_settings, settings)
        for name, now in scenarios.items():
            before = old_scenarios.get(name, {})
            if parts := [part for part in before if before[part] != now.get(part)]:
                changes.append(f"scenario {name!r} has another {listing(parts)}")
        if changes:
            raise ValueError(
                f"{folder} holds a study with other settings: {'; '.join(changes[:5])}. {_REMEDY}"
            )
        scenarios = old_scenarios | scenarios
    folder.mkdir(parents=True, exist_ok=True)
    _write(path, {"settings": settings, "scenarios": scenarios}, indent=1)


def _changes(before: Mapping[str, Any], now: Mapping[str, Any], within: str = "") -> list[str]:
    changes = []
    for name in {**before, **now}:
        old, new = before.get(name), now.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            changes += _changes(old, new, f"{within}{name}.")
        elif old != new:
            changes.append(f"{within}{name} was {old!r} and is now {new!r}")
    return changes


def _write(path: Path, content: dict[str, Any], indent: int | None = None) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps({"format": FORMAT, **content}, indent=indent), "utf-8")


def _read(path: Path, extract: Callable[[dict[str, Any]], Any]) -> Any:
    try:
        content = json.loads(path.read_text("utf-8"))
        if (found := content["format"]) == FORMAT:
            return extract(content)
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is damaged. Delete it, and run the study again.") from None
    raise ValueError(f"{path} has format {found!r}, and this bayesfmr reads {FORMAT}. {_REMEDY}")
