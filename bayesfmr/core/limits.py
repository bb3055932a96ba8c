"""The stated limits, and the memory and cores that this process may use."""

import math
import os
import re
from pathlib import Path

from bayesfmr.core.errors import DataError

ROWS = 50_000_000
COLUMNS = 100_000
MODEL_COLUMNS = 2_000  # that a mixture takes as they are, since its prior costs their square
CLUSTERS = 200
LEVELS = 200  # of one categorical column
COUNT = 10**9  # in one cell of a count column
DRAWS = 100_000  # kept in each chain
CHAINS = 256
STARTS = 10_000
REPLICATES = 100_000

_SMALL_BYTES = 2**27  # less is taken to fit, so that small jobs never wait for the check
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The limit, the usage, and the prefix of a group's totals in memory.stat: cgroup v2, then v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def check_shape(rows: int, columns: int) -> None:
    if rows > ROWS:
        raise DataError(
            f"the data have {rows:,} rows and the limit is {ROWS:,}: "
            "cluster a random sample, then `predict` the rest in batches"
        )
    if columns > COLUMNS:
        raise DataError(
            f"the data have {columns:,} columns and the limit is {COLUMNS:,}: "
            "choose fewer, or transpose the table if its rows are variables"
        )


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse at once when that many doubles cannot be held."""
    needed = 8 * numbers
    if needed > _SMALL_BYTES and needed > (free := _free_bytes()):
        raise DataError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB is free: "
            f"{remedy}"
        )


def available_cores() -> int:
    """Those that the process may run on, within the CPU quota of a container or a job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    shares = [cores or 1.0]
    for group in _cgroups("cpu"):  # joblib.cpu_count reads the outermost group alone
        v1 = _text(group / "cpu.cfs_quota_us"), _text(group / "cpu.cfs_period_us")
        quota, period = _text(group / "cpu.max").split() or v1
        if quota.isdigit():  # no quota is "max" or -1
            shares.append(int(quota) / int(period))
    return math.ceil(min(shares))


def _free_bytes() -> int:
    """The least that the machine, any cgroup and `ulimit -v` leave to this process."""
    import psutil

    process = psutil.Process()
    own, free = process.memory_info(), [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        free.append(limit - own.vms)
    for group in _cgroups("memory"):
        for limit_file, usage_file, total in _MEMORY_FILES:
            if (limit := _text(group / limit_file)).isdigit():
                # Other processes use the allowance too, but cached files give way.
                stat = _text(group / "memory.stat")
                cached = re.findall(rf"^{total}(?:in)?active_file (\d+)", stat, re.M)
                used = int(_text(group / usage_file) or 0) - sum(map(int, cached))
                free.append(int(limit) - max(used, own.rss))
    return int(max(min(free), 0))


def _cgroups(controller: str) -> set[Path]:
    """The folders of the process's control groups and of all that enclose them, in v2 and v1."""
    groups = {_CGROUPS, _CGROUPS / controller}
    for controllers, path in re.findall(r"^\d+:(.*?):/(.*)", _text(_OWN_CGROUPS), re.M):
        if not controllers or controller in controllers.split(","):
            root = _CGROUPS / controller if controllers else _CGROUPS
            groups |= {root / part for part in (path, *Path(path).parents)}
    return groups


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
