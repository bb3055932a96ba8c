"""On a first run, a second process compiles the scan while this one compiles the blocks.

They meet only in the cache on disk. If the second is late or fails, this one compiles the rest.
"""

import atexit
import contextlib
import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from bayesfmr.blocks.weights import WeightsPrior
from bayesfmr.core.compiled.jit import has_compiled
from bayesfmr.core.limits import available_cores
from bayesfmr.engines import scan
from bayesfmr.engines.noise import Background


def share_compiling() -> None:
    """Call before linking. It does nothing unless a kernel was just found missing."""
    if has_compiled() and not scan.em_steps.overloads and available_cores() > 1:
        _start()


@functools.cache
def _start() -> None:
    if getattr(sys, "frozen", False) or not sys.executable:
        return
    paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    quiet = subprocess.DEVNULL
    with contextlib.suppress(OSError):
        command = [sys.executable, "-P", "-m", __name__]
        other = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
        atexit.register(_stop, other)


def _stop(other: "subprocess.Popen[bytes]") -> None:
    other.kill()
    other.wait()


def compile_scan() -> None:
    """Run each kernel of the scan on no rows, in the order in which an analysis needs them."""
    x, theta, stream = np.empty((1, 0)), np.empty(0), np.empty(0, np.uint64)
    xs, thetas, labels = x[None][:0], theta[None][:0], np.empty(0, np.int16)
    background, known = Background.none(), np.empty((1, 0), np.int64)
    no_blocks = np.zeros((1, scan.PREPARE), np.int64)
    program = scan.new_program(no_blocks, known, WeightsPrior(), True, True, background)
    scan.em_steps(program, xs, known[0], thetas, labels[None], stream[None], theta)
    scan.score(program, xs, thetas, True, xs, theta)
    scan.simulate(program, thetas, stream[None], xs, labels)
    scan.gibbs(program, x, theta, stream, 1, thetas, theta, labels)


if __name__ == "__main__":
    compile_scan()
