"""The direction of imports, read from the syntax trees. Imports in functions count; those for type checkers do not."""

import ast
import graphlib
import importlib.util
from pathlib import Path
from typing import NamedTuple

import pytest

PACKAGE = Path(__file__).parents[1] / "kinsym"
TOP = "the top-level modules"
LAYERS = [
    *("base", "language", "exchange", "symbolic", "native", "codegen", "solve", "data"),
    *("objective", "optimise", "methods", "search", "assess", "report", TOP),
    *("survey", "discovery", "planning", "bench", "app", "cli"),
]


class Import(NamedTuple):
    importer: str
    line: int
    imported: str

    def __str__(self):
        return f"{self.importer}, line {self.line}, imports {self.imported}"


def statements(node):
    """Every import that can be executed."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from statements(child)


class Source:
    def __init__(self, folder):
        files = {".".join(path.relative_to(folder.parent).with_suffix("").parts): path for path in folder.rglob("*.py")}
        self.modules = {name.removesuffix(".__init__") for name in files}
        self.folders = {name.split(".")[1] for name in files if name.count(".") > 1}
        self.imports = [
            Import(name.removesuffix(".__init__"), node.lineno, imported)
            for name, path in sorted(files.items())
            for node in statements(ast.parse(path.read_bytes()))
            for imported in self.named_by(node, package=name.rpartition(".")[0])
            if imported.split(".")[0] == "kinsym"
        ]

    def named_by(self, node, package):
        if isinstance(node, ast.Import):
            return [alias.name for alias in node.names]
        origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        members = [f"{origin}.{alias.name}" for alias in node.names]
        return sorted({member if member in self.modules else origin for member in members})

    def layer(self, module):
        name = module.partition(".")[2].partition(".")[0]
        if name == "__main__":  # `python -m kinsym` is the command line
            return "cli"
        return name if name in self.folders else TOP

    def upward(self):
        height = {name: LAYERS.index(self.layer(name)) for each in self.imports for name in each[::2]}
        return [str(each) for each in self.imports if height[each.imported] > height[each.importer]]

    def cycle(self):
        """The imports that make up one cycle, if there is any."""
        graph = {}
        for each in self.imports:
            graph.setdefault(each.importer, {})[each.imported] = each
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            ring = error.args[1]
            return sorted(str(graph[importer][imported]) for imported, importer in zip(ring, ring[1:], strict=False))
        return []

    def options_in_the_core(self):
        core = [each for each in self.imports if self.layer(each.importer) in ("objective", "optimise")]
        return [str(each) for each in core if each.imported == "kinsym.base.options"]


@pytest.fixture(scope="module")
def source():
    return Source(PACKAGE)


def test_every_package_has_its_place_in_the_order(source):
    assert source.folders == set(LAYERS) - {TOP}


def test_no_package_imports_a_later_one(source):
    assert source.upward() == []


def test_there_is_no_import_cycle(source):
    assert source.cycle() == []


def test_the_objective_and_the_optimisers_know_nothing_of_the_options(source):
    assert source.options_in_the_core() == []


def test_the_checker_can_fail(tmp_path):
    files = {
        "__init__": "",
        "model": "import kinsym.cli",
        "cli/__init__": "import numpy",
        "base/options": "def late():\n    from kinsym import fit",
        "base/text": "if TYPE_CHECKING:\n    import kinsym.model\nelse:\n    import kinsym.optimise.a",
        "optimise/__init__": "from .a import step",
        "optimise/a": "from . import b",
        "optimise/b": "from ..base import options\nclass B:\n    def f(self):\n        from kinsym.optimise import x",
    }
    for name, text in files.items():
        path = tmp_path / "kinsym" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    source = Source(tmp_path / "kinsym")
    assert source.upward() == [
        "kinsym.base.options, line 2, imports kinsym",
        "kinsym.base.text, line 4, imports kinsym.optimise.a",
        "kinsym.model, line 1, imports kinsym.cli",
    ]
    assert source.cycle() == [
        "kinsym.optimise, line 1, imports kinsym.optimise.a",
        "kinsym.optimise.a, line 1, imports kinsym.optimise.b",
        "kinsym.optimise.b, line 4, imports kinsym.optimise",
    ]
    assert source.options_in_the_core() == ["kinsym.optimise.b, line 1, imports kinsym.base.options"]
