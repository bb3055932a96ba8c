"""The decorators that every kernel uses, and their cache on disk."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

from bayesfmr.core.compiled.parts import ARITHMETIC, KernelCompiler, is_plain, part

if numba.config.DISABLE_JIT:
    raise ImportError(
        "bayesfmr's kernels use vector instructions and cannot run as plain Python: unset the "
        "environment variable NUMBA_DISABLE_JIT"
    )

_SHARED_FOLDERS = Path(__file__).parent, Path(__file__).parents[2] / "blocks"


@functools.cache
def _source_digest(folder: Path) -> str:
    """Kernels call only into their own folder and the shared ones."""
    digest, folders = hashlib.sha256(), dict.fromkeys([folder, *_SHARED_FOLDERS])
    for path in (path for own in folders for path in sorted(own.glob("*.py"))):
        source = path.read_bytes()
        if b"compiled.jit import" in source or b"import numba" in source or b"from numba" in source:
            digest.update(source)
    return digest.hexdigest()


_compiled: list[str] = []  # the kernels that this process did not find in the cache


def has_compiled() -> bool:
    return bool(_compiled)


def _announce(name: str) -> None:
    """One line, and on a terminal a second that names each kernel in turn."""
    if not _compiled:
        print("bayesfmr: compiling kernels for this machine (first use only)...", file=sys.stderr)
    _compiled.append(name)
    _show_progress(f"  kernel {len(_compiled)}: {name.lstrip('_')}")


def _show_progress(text: str) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"{text:40}", end="\r", file=sys.stderr, flush=True)


class _Cache(FunctionCache):
    """Numba's cache, made safe for kernels that call other files and for concurrent processes.

    Numba watches only a kernel's own file, and numbers its signatures in order of arrival, so that
    two processes can write different code under one name. Here each variant has files of its own.
    """

    def _choose_files(self, signature: Any, codegen: Any) -> None:
        digest = _source_digest(Path(self._py_func.__code__.co_filename).parent)
        arguments, _ = normalize_signature(signature)
        variant = repr((digest, numba.__version__, str(tuple(arguments)), codegen.magic_tuple()))
        name = f"{self._impl.filename_base}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_files(sig, target_context.codegen())
        try:
            # Numba's own method first loads the whole compiler, which cached code does not need.
            rtsys.initialize(target_context)
            loaded = self._load_overload(sig, target_context)
        except Exception:  # unpickling an empty or damaged file can raise almost anything
            loaded = None
            with contextlib.suppress(OSError):
                self._cache_file.flush()
        if loaded is None:
            _announce(self._py_func.__name__)
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_files(sig, data.codegen)
        _show_progress("")
        # A full disk, or a damaged file that cannot be replaced, should cost time and no more.
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile an entry point: called from Python, free of the GIL, cached on disk."""
    options |= ARITHMETIC | {"nogil": True, "no_cfunc_wrapper": True}
    if is_plain():  # Numba's own cache would miss a change in a function that a kernel calls
        return numba.njit(**options)(function)
    compiled: Any = numba.njit(pipeline_class=KernelCompiler, **options)(function)
    with contextlib.suppress(RuntimeError):  # raised when no folder at all is writable
        compiled._cache = _Cache(function)
    return compiled


def linked(function: Callable[..., Any]) -> Any:
    """Compile a kernel that other kernels call by address: see `linking`. It cannot allocate."""
    return kernel(function, no_cpython_wrapper=True, _nrt=False)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It cannot allocate, and so pays for no reference counts."""
    return part(function, inline=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner`, for the few lines that must stay in their caller's registers."""
    return part(function, inline=True)
