"""The differences between PyMC 5 and 6, and between their samplers."""

import atexit
import contextlib
import functools
import importlib.util
import logging
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


@functools.cache
def import_pymc() -> ModuleType:
    with _importing():
        import pymc

    return pymc


@functools.cache
def import_arviz() -> ModuleType:
    with _importing():
        import arviz

    return arviz


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    with warnings.catch_warnings(), writable_home():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
        yield


@contextlib.contextmanager
def writable_home() -> Iterator[None]:
    """PyTensor and ArviZ 0.23 cannot be imported unless they can write to their usual folders.

    A temporary folder stands in for those that are read-only. PyTensor's settings are still read.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, since Path.home() raises without one
    moved: dict[str, str] = {}
    if not _is_writable(home / ".pytensor"):
        settings = os.environ.get("PYTENSORRC", str(home / ".pytensorrc"))
        moved |= {"HOME": _spare_folder(), "PYTENSORRC": settings}
    if not _is_writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache", "arviz")):
        moved["XDG_CACHE_HOME"] = _spare_folder()
    before = {name: os.environ[name] for name in moved if name in os.environ}
    os.environ.update(moved)
    try:
        yield
    finally:
        for name in moved:
            del os.environ[name]
        os.environ.update(before)


def _is_writable(folder: Path) -> bool:
    nearest = next(filter(os.path.exists, (folder, *folder.parents)))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


@functools.cache
def _spare_folder() -> str:
    folder = tempfile.mkdtemp(prefix="bayesfmr-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def double_precision() -> Any:
    """A context in which PyMC builds float64 graphs, whatever floatX the user has set."""
    import_pymc()
    import pytensor

    return pytensor.config.change_flags(floatX="float64")


def has_nutpie() -> bool:
    return importlib.util.find_spec("nutpie") is not None


def group(trace: Any, name: str) -> "xr.Dataset":
    """One group of an InferenceData (PyMC 5) or a DataTree (PyMC 6)."""
    import xarray as xr

    return xr.Dataset(dict(trace[name].data_vars))


def optional_group(trace: Any, name: str) -> "xr.Dataset":
    """Empty if the trace lacks it."""
    import xarray as xr

    try:
        return group(trace, name)
    except (KeyError, TypeError, AttributeError, IndexError):
        return xr.Dataset()


def arviz_container(groups: dict[str, "xr.Dataset"]) -> Any:
    """An InferenceData for ArviZ 0.x, and a DataTree for its successors."""
    import xarray as xr

    if not metadata.version("arviz").startswith("0."):
        return xr.DataTree.from_dict(groups)
    return import_arviz().InferenceData(**groups)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """PyMC's own diagnostics see unaligned draws, so they would only mislead."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # overflow in rejected trajectories
            yield
    finally:
        logger.setLevel(level)
