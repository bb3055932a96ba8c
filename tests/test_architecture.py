"""Imports point the way that docs/architecture.md says."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "bayesfmr"
# A result prints itself.
UPWARD = {"bayesfmr.display.text"}


def layers():
    """The place of each folder and module in the page's table."""
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
    return {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}


def imported(path):
    """At the top of the module, so without those made on use or only for annotations."""
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesfmr"):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_folder_imports_only_from_those_above_it():
    place = layers()
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py")):
        own = place[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for name in imported(path):
            assert place[name.split(".")[1]] <= own or name.startswith(tuple(UPWARD)), (path, name)
