"""Imports run one way, as docs/architecture.md draws them."""

import ast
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
