"""The `bayesfmr` command. Nothing heavy is imported until the arguments have been read."""

import atexit
import contextlib
import gc
import io
import os
import sys
from collections.abc import Sequence

from bayesfmr.cli.messages import note, warnings_at_the_end
from bayesfmr.cli.parser import build_parser

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may not fit the terminal's code
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None:  # the process is ours
        _collect_less_garbage()
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        note("bayesfmr: interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _drop_output()
        return CLOSED_PIPE
    except (ValueError, OSError, MemoryError) as error:
        if os.environ.get("BAYESFMR_TRACEBACK"):
            raise
        try:
            sys.stdout.flush()
        except OSError:  # it is what lies on the full disk
            _drop_output()
        cause = (
            "out of memory: use fewer rows or draws" if isinstance(error, MemoryError) else error
        )
        note(f"bayesfmr: error: {cause}")
        return BAD_INPUT


def _run(argv: list[str]) -> int:
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:  # --help and --version
        sys.stdout.flush()
        return int(stop.code or 0)
    with warnings_at_the_end():
        status = args.run(args)
        sys.stdout.flush()
    return int(status or 0)


def _collect_less_garbage() -> None:
    """Scanning the libraries' objects, as they load and at exit, is a third of a short run."""
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)


def _drop_output() -> None:
    """Python flushes standard output once more as it exits, and would complain."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
