import json
from typing import NamedTuple

import pandas as pd
import pytest

from bayesfmr.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in process, in an empty folder. The first argument is split on spaces."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def cells(run, tmp_path, two_clusters):
    """Writes cells.csv, with an identifier and the true kind of each row, and gives its frame."""
    values, classes = two_clusters(rows=240)
    frame = pd.DataFrame(values.round(4), columns=["size", "shine"])
    frame.insert(0, "id", [f"{k:04d}" for k in range(len(frame))])
    frame["kind"] = pd.Series(classes).map({0: "small", 1: "large"})
    frame.to_csv(tmp_path / "cells.csv", index=False)
    return frame
