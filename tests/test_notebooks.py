"""Every notebook runs from top to bottom, and is stored with its outputs."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from docs.tools.examples import agree

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


# One is shortened here, and the others' draws depend on the version of PyMC.
NOT_COMPARED = {"3-the-papers-experiments", "6-a-pymc-model", "7-repeated-measures"}
LONGEST = {"2-bootstrap-against-bayes"}


def printed(cell):
    """Its text, and its tables as text."""
    return "".join(
        output.get("text", "") if output.get("name") == "stdout" else data.get("text/plain", "")
        for output in cell.get("outputs", ())
        if "image/png" not in (data := output.get("data", {}))
    )


def figures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@each_notebook
def test_outputs_are_stored(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert figures(notebook) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.exhaustive] * (path.stem in LONGEST))
        for path in NOTEBOOKS
    ],
)
def test_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("NOTEBOOK_DATASETS", "2")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    stored, shown = figures(notebook), [printed(cell) for cell in notebook.cells]
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == stored
    if path.stem not in NOT_COMPARED:
        for old, new in zip(shown, map(printed, notebook.cells), strict=True):
            assert agree(old, new), f"stored:\n{old}\nprinted:\n{new}"
