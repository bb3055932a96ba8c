"""A write that fails, as on a full disk. A limit on the size of files stands in for one."""

import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("resource")

# The first run leaves the old file, and warms every cache.
TWICE = """
import resource, sys
from pathlib import Path
from bayesfmr.cli import main
assert main(sys.argv[2:]) == 0
Path("old").write_bytes(Path(sys.argv[-1]).read_bytes())
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
print("again", file=sys.stderr)
sys.exit(main(sys.argv[2:]))
"""
QUICK = "cluster cells.csv --clusters 2 --method plugin --no-checks"


@pytest.mark.parametrize(
    "output", ["--save r.nc", "--out o.csv", "--out o.xlsx", "--out o.parquet", "--report r.html"]
)
def test_one_message_and_the_old_file_whole(cells, output):
    command = [sys.executable, "-c", TWICE, "6000", *QUICK.split(), *output.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    name, errors = output.split()[1], done.stderr.partition("again\n")[2]
    assert done.returncode == 2, done.stderr
    assert errors.splitlines()[-1].startswith(f"bayesfmr: error: Cannot write {name}")
    assert "Traceback" not in errors
    assert Path(name).read_bytes() == Path("old").read_bytes()
    assert {path.name for path in Path().iterdir()} == {"cells.csv", "old", name}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_standard_output_on_a_full_disk(cells, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "bayesfmr", *QUICK.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("bayesfmr: error: ")
