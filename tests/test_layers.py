"""Imports run one way, as docs/architecture.md draws them. Those inside functions count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hepta_dask

PACKAGE = Path(hepta_dask.__file__).parent

MAY_IMPORT = {
    "errors": [],
    "_version": ["errors"],
    "core": ["_version"],
    "samples": ["core"],
    "demo": ["core"],
    "kernels": ["core"],
    "cluster": ["core"],
    "field": ["kernels"],
    "outputs": ["field"],
    "engine": ["outputs"],
    "analysis": ["outputs"],
    "products": ["engine", "analysis"],
    "run": ["products", "cluster", "demo"],
    "api": ["run"],
    "__init__": ["api"],
    "plots": ["api"],
    "report": ["plots"],
    "cli": ["report", "samples"],
    "__main__": ["cli"],
}
"""A layer may also import whatever these may."""

INNER_ORDER = {
    "field": [
        *("notes", "units", "dates", "settings", "grid", "axis", "locator", "recipe"),
        *("sources", "describe", "time", "series", "geometry", "read", "probe", "land"),
        *("extension", "storage", "field", "scalar", "migration", "opening", "__init__"),
    ],
    "products": ["__init__", "tracks", "eddies", "transport", "composite", "registry"],
}
"""Within these layers, each part imports only those before it."""

SOURCES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


def module_at(dotted):
    """The module that a dotted name is, or is in. None if that is outside the package."""
    top, *parts = dotted.split(".")
    candidates = [(*parts,), (*parts, "__init__"), (*parts[:-1],), (*parts[:-1], "__init__")]
    return next(it for it in candidates if it in SOURCES) if top == "hepta_dask" else None


def imported_by(module):
    names = []
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return set(filter(None, map(module_at, names))) - {module}


GRAPH = {module: imported_by(module) for module in SOURCES}


def below(layer):
    return {layer}.union(*map(below, MAY_IMPORT[layer]))


def test_every_module_is_in_a_layer():
    assert {module[0] for module in SOURCES} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = below(layer)
    for module in (it for it in SOURCES if it[0] == layer):
        assert not [it for it in GRAPH[module] if it[0] not in allowed], module


@pytest.mark.parametrize("layer", INNER_ORDER)
def test_the_parts_of_a_layer_import_one_way(layer):
    place = INNER_ORDER[layer].index
    for module in (it for it in SOURCES if it[0] == layer):
        inner = [it for it in GRAPH[module] if it[0] == layer]
        assert not [it for it in inner if place(it[1]) > place(module[1])], module


def test_no_modules_import_each_other_in_a_cycle():
    assert ("field", "sources", "packing") in GRAPH["field", "read", "parts"]
    TopologicalSorter(GRAPH).prepare()  # Raises if there is one.
