import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesfmr.core.limits import available_cores

SHARED = Path(__file__).parents[2] / "shared" / "data"
MOST_TEST_PROCESSES = 8  # each compiles the kernels on a first run, and takes about a gigabyte
# These meet the parts of PyMC and ArviZ that differ between their versions, so both sides run them.
ON_BOTH_SIDES = (
    *("tests/test_smoke.py", "tests/api/test_interop.py", "tests/display/test_plots.py"),
    *("tests/engines/adapter/test_build.py", "tests/engines/adapter/test_trace.py"),
    *("tests/inference/test_nuts.py", "tests/io/storage/test_own_model.py"),
)


def pytest_addoption(parser):
    parser.addoption("--side", choices=["older", "newer"], help="run one Python's share of CI")


def pytest_collection_modifyitems(config, items):
    """All tests on both Pythons would take CI too long, so each side gets half of the others."""
    if side := config.getoption("side"):
        others = [item for item in items if side not in sides(item)]
        items[:] = [item for item in items if side in sides(item)]
        config.hook.pytest_deselected(items=others)


def sides(item):
    """The quick tests of a file stay together, since they share its fixtures."""
    slow = item.get_closest_marker("slow") is not None
    if item.nodeid.startswith(ON_BOTH_SIDES) and not slow:
        return "older", "newer"
    name = item.nodeid if slow else item.nodeid.partition("::")[0]
    return [("older", "newer")[zlib.crc32(name.encode()) % 2]]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """By itself xdist counts the machine's cores, whatever a container allows."""
    return min(available_cores(), MOST_TEST_PROCESSES)


@pytest.fixture(scope="session")
def shared_data():
    """Reads a public data set that the project does not ship, or skips the test."""

    def read(name):
        if not (path := SHARED / f"{name}.csv").exists():
            pytest.skip(f"{name}.csv is not in ../shared/data")
        return pd.read_csv(path)

    return read


@pytest.fixture(scope="session")
def two_clusters():
    """Makes rows from two unit Gaussians `gap` apart in the first column, and their classes."""

    def make(rows=200, gap=3.0, columns=2, seed=0):
        rng = np.random.default_rng(seed)
        classes = (rng.random(rows) < 0.4).astype(int)
        values = rng.standard_normal((rows, columns))
        values[:, 0] += gap * classes
        return values, classes

    return make
