"""The package's shape: layers, no import circle, and no test of an engine's or a block's class.

Every import counts, also one inside a function or under TYPE_CHECKING. Each rule is first shown
to catch a planted fault.
"""

import ast
import graphlib
import importlib.util
from collections import Counter
from pathlib import Path

import pytest

import bayesfmr as bf

# Each imports only from itself and from those before it. "" is the package's own namespace.
LAYERS = (
    *("core", "errors", "data", "selection", "blocks", "engines", "inference", "families"),
    *("methods", "results", "display", "io", "plots", "reports", "api", "estimator", "study"),
    *("comparison", "loading", "", "cli", "__main__"),
)
READERS = tuple(f"bayesfmr.{name}" for name in ("display", "io.storage", "plots", "reports"))
ASKED_NOT_TESTED = {"Engine", "Block"}


def parse(root):
    """Each module's name, with the package that it is in and its syntax tree."""
    modules = {}
    for path in sorted(root.rglob("*.py")):
        parts = path.relative_to(root.parent).with_suffix("").parts
        name = ".".join(parts).removesuffix(".__init__")
        modules[name] = ".".join(parts[:-1]), ast.parse(path.read_text("utf-8"))
    return modules


def called(node):
    """The last part of the name that a call uses."""
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else None


def imports(modules):
    """For each module, those of the package that it imports anywhere."""
    graph = {name: set() for name in modules}
    for name, (package, tree) in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                inner = [f"{base}.{alias.name}" for alias in node.names]
                graph[name] |= {one if one in modules else base for one in inner}
            elif called(node) == "import_module" and isinstance(node.args[0], ast.Constant):
                graph[name].add(node.args[0].value)
    # The namespace imports each public name when it is first used.
    graph["bayesfmr"] |= {f"bayesfmr.{home}" for home in bf._HOMES.values()}
    return {name: targets & modules.keys() - {name} for name, targets in graph.items()}


def layer(module):
    return f"{module}.".split(".")[1]


def upward(modules):
    return [
        f"{name} imports {target}"
        for name, targets in imports(modules).items()
        for target in sorted(targets)
        if LAYERS.index(layer(target)) > LAYERS.index(layer(name))
    ]


def circle(modules):
    try:
        graphlib.TopologicalSorter(imports(modules)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def mentioned(node):
    return {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(node)}


def class_tests(modules):
    """isinstance, issubclass and `case` on such a class, and `type` of such an object."""
    nodes = [(name, node) for name, (_, tree) in modules.items() for node in ast.walk(tree)]
    bases = [
        (node.name, set().union(*map(mentioned, node.bases)))
        for _, node in nodes
        if isinstance(node, ast.ClassDef)
    ]
    classes = set(ASKED_NOT_TESTED)
    while heirs := {name for name, parents in bases if parents & classes} - classes:
        classes |= heirs

    def is_instance(node):
        return ast.unparse(node).split("[")[0].removesuffix("s").endswith(("engine", "block"))

    def is_test(node):
        if called(node) in ("isinstance", "issubclass"):
            return is_instance(node.args[0]) or mentioned(node.args[1]) & classes
        if isinstance(node, ast.MatchClass):
            return mentioned(node.cls) & classes
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            if any(ast.unparse(side).rpartition(".")[2] in classes for side in sides):
                return True
        if isinstance(node, ast.Attribute) and node.attr == "__class__":
            return is_instance(node.value)
        return called(node) == "type" and len(node.args) == 1 and is_instance(node.args[0])

    return sorted({f"{name}:{node.lineno}" for name, node in nodes if is_test(node)})


def private_reads(modules):
    """Private attributes of other objects, but for the hooks of notebooks and named tuples."""
    return [
        f"{name}:{node.lineno}"
        for name, (_, tree) in modules.items()
        for node in ast.walk(tree)
        if name.startswith(READERS) and isinstance(node, ast.Attribute) and node.attr[0] == "_"
        if not node.attr.endswith("_") and node.attr not in ("_replace", "_asdict", "_fields")
        if ast.unparse(node.value) not in ("self", "cls")
    ]


def twin_classes(modules):
    nodes = (node for _, tree in modules.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    return [name for name, count in names.items() if count > 1]


@pytest.fixture(scope="module")
def package():
    return parse(Path(bf.__file__).parent)


@pytest.mark.parametrize("faults", [upward, circle, class_tests, private_reads, twin_classes])
def test_the_package_is_free_of(faults, package):
    assert faults(package) == []


@pytest.fixture
def planted(tmp_path):
    def plant(**sources):
        for name, source in {"__init__": "", **sources}.items():
            path = tmp_path / "bayesfmr" / f"{name.replace('_in_', '/')}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        return parse(tmp_path / "bayesfmr")

    return plant


@pytest.mark.parametrize(
    "closing",
    [
        "import bayesfmr.data.a",
        "from bayesfmr.data import a",
        "from .a import thing",
        "def later():\n    from bayesfmr.data.a import thing",
        "if TYPE_CHECKING:\n    from bayesfmr.data.a import Thing",
        "importlib.import_module('bayesfmr.data.a')",
    ],
)
def test_a_planted_circle_is_found(planted, closing):
    chain = {"data_in_a": "from bayesfmr.data.b import x", "data_in_b": "from . import c"}
    assert not circle(planted(**chain, data_in_c=""))
    found = circle(planted(**chain, data_in_c=closing))
    assert set(found) == {"bayesfmr.data.a", "bayesfmr.data.b", "bayesfmr.data.c"}


@pytest.mark.parametrize("line", ["from bayesfmr.api.b import Result", "import bayesfmr as bf"])
def test_a_planted_import_of_the_facade_is_found(planted, line):
    assert len(upward(planted(plots_in_a=f"def draw():\n    {line}", api_in_b=""))) == 1


@pytest.mark.parametrize(
    "line",
    [
        "isinstance(x, int | Leaf)",
        "isinstance(fit.engine, Unrelated)",
        "type(self.engine).score is base",
        "type(x) is Leaf",
        "blocks[0].__class__",
        "match x:\n    case Leaf(): pass",
    ],
)
def test_a_planted_test_of_a_class_is_found(planted, line):
    classes = "class Leaf(Branch): ...\nclass Branch(engine.Engine): ...\nisinstance(x, int)"
    assert len(class_tests(planted(models_in_a=classes, methods_in_b=line))) == 1


def test_a_planted_read_of_a_private_field_is_found(planted):
    assert private_reads(planted(plots_in_a="self._own\nresult._rows")) == ["bayesfmr.plots.a:2"]
