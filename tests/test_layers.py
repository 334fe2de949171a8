"""Imports run one way, as docs/architecture.md draws them."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hepta_dask

PACKAGE = Path(hepta_dask.__file__).parent

MAY_IMPORT = {
    "kernels": set(),
    "cluster": set(),
    "field": {"kernels"},
    "results": {"kernels", "field"},
    "engine": {"results"},
    "tracking": {"kernels", "field", "results", "engine"},
    "eddies": {"kernels", "field", "results", "engine", "tracking"},
    "transport": {"kernels", "field", "results", "engine", "tracking", "eddies"},
    "analysis": {"kernels", "field", "results", "cluster"},
    "result": {"field", "results", "analysis", "transport"},
    "plots": {"result", "analysis", "kernels", "field", "tracking", "results", "eddies"},
    "report": {"result", "kernels", "field", "results", "plots"},
    "run": {"kernels", "field", "results", "engine", "tracking", "eddies", "cluster"},
}
MODULES = {"result", "api"}
LAYERS = {*MAY_IMPORT, "api", "cli"}


def imported_by(layer):
    for source in [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]:
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    used = {parts[1] for parts in imported_by(layer) if parts[0] == "hepta_dask" and parts[1:]}
    assert used & LAYERS <= MAY_IMPORT[layer] | {layer}


def test_every_layer_is_placed():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == LAYERS - MODULES


FIELD_ORDER = [
    *("notes", "units", "dates", "settings", "grid", "axis", "locator", "recipe"),
    *("sources", "describe", "time", "series", "geometry", "read", "probe", "land"),
    *("extension", "storage", "field", "scalar", "migration", "opening"),
]


def field_imports():
    """Each module of `field`, with those that it imports anywhere, even for annotations."""
    names = {
        ".".join(source.relative_to(PACKAGE / "field").with_suffix("").parts): source
        for source in (PACKAGE / "field").rglob("[!_]*.py")
    }
    graph = {}
    for name, source in names.items():
        nodes = ast.walk(ast.parse(source.read_text()))
        statements = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        paths = {it.module for it in statements}
        paths |= {f"{it.module}.{alias.name}" for it in statements for alias in it.names}
        graph[name] = {path.removeprefix("hepta_dask.field.") for path in paths} & set(names)
    return graph


def test_the_modules_of_field_import_one_way():
    graph = field_imports()
    assert "sources.packing" in graph["read.stored"]
    TopologicalSorter(graph).prepare()  # Raises if there is a cycle.
    for name, others in graph.items():
        place = FIELD_ORDER.index(name.partition(".")[0])
        above = [it for it in others if FIELD_ORDER.index(it.partition(".")[0]) > place]
        assert not above, name
