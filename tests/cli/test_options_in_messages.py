"""Every option that a message names exists on each command that can print the message.

The messages are found in the source. One that is meant for another command quotes that command.
"""

import ast
import re
from functools import cache
from pathlib import Path

import pytest
import typer
import xarray as xr

import hepta_dask as hepta
from hepta_dask.cli import command_names, make_app
from hepta_dask.field.settings import InputSettings
from hepta_dask.products import registry
from hepta_dask.run.settings import for_stored_run
from tests.commands import hepta_command
from tests.outputs.runs import lone_eddy

PACKAGE = Path(hepta.__file__).parent
FLAG = re.compile(r"(?<![\w-])(--[a-z][a-z-]*[a-z]|--[a-z]|-o)(?![\w=-])")

STARTING = ("run", "submit", "inspect")
READING = (*STARTING, "axes", "composite")
PRODUCTS = tuple(name for name, product in registry.PRODUCTS.items() if product.command)
TRAVELLING = ("manifolds", "ftle", "retention")
CLUSTERED = ("run", "axes", "rerun", "extend", "demo", "composite", *PRODUCTS)
WRITING = ("census", "colocate", "composite", "compare", "export")

PRINTED_BY = {
    "analysis/atlases/": ("import",),
    "analysis/points/": ("colocate",),
    "analysis/": ("composite",),
    "api/composites.py": ("composite",),
    "products/composite.py": ("composite",),
    "cli/analysing.py": ("composite",),
    "cli/exporting.py": ("export",),
    "cli/figures.py": ("plot",),
    "cli/inspection.py": ("inspect",),
    "cli/running.py": ("submit", "rerun", "extend", *PRODUCTS),
    "cli/": tuple(command_names()),
    "cluster/": (*CLUSTERED, "submit"),
    "field/": READING,
    "outputs/exports/": WRITING,
    "run/changes.py": PRODUCTS,
    "run/folder.py": ("run", "submit", "axes", "demo"),
    "run/planning.py": ("run", "submit", "axes", *PRODUCTS),
    "run/settings.py": STARTING,
    "products/tracks/planner.py": STARTING,
    **{f"products/{name}": (name,) for name in PRODUCTS},
    "products/transport/manifolds.py": ("manifolds",),
    "products/transport/maps.py": ("ftle",),
    "products/transport/retention.py": ("retention",),
    "products/transport/": TRAVELLING,
    "": tuple(command_names()),
}
"""By the start of a module's path. The first that fits counts."""

NEVER_PRINTED_BY = {
    # These follow from an option that the command lacks, or refuses before anything is read.
    "axes": {"--level", "--level-index"},
    "submit": {"--scheduler"},
}
JOB_SCRIPTS = "cluster/slurm/scripts.py"
"""Its options are those of sbatch and of Dask's workers."""
ONLY_PRINTED_BY = {"--variable": ("composite",)}


@cache
def options_of(command):
    parameters = typer.main.get_command(make_app([command])).commands[command].params
    flags = {word for it in parameters for word in (*it.opts, *it.secondary_opts)}
    return flags | {"--help", "--help-all"}


def sentences(path):
    """Text that has a space in it, but for docstrings and the help of options."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.keyword) and node.arg in ("help", "description"):
            skipped |= set(ast.walk(node))
        if isinstance(node, ast.JoinedStr):
            skipped |= set(node.values)
    for node in (node for node in nodes if node not in skipped):
        if isinstance(node, ast.JoinedStr):
            yield "".join(it.value if isinstance(it, ast.Constant) else "X" for it in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def messages():
    for path in sorted(PACKAGE.rglob("*.py")):
        module = path.relative_to(PACKAGE).as_posix()
        for text in sentences(path):
            if " " in text and FLAG.search(text) and module != JOB_SCRIPTS:
                yield module, text


def test_the_search_finds_the_messages():
    found = list(messages())
    assert len(found) > 150
    assert any("--prefer" in text for module, text in found if module.startswith("field/"))


def test_a_quoted_command_has_its_options():
    quoted = [
        (module, command, flag)
        for module, text in messages()
        for command, rest in re.findall(r"`hepta (\w+)([^`]*)`", text)
        for flag in FLAG.findall(rest)
    ]
    assert quoted
    assert [it for it in quoted if it[2] not in options_of(it[1])] == []


def test_any_other_option_is_one_of_the_command_that_prints_it():
    missing = set()
    for module, text in messages():
        commands = next(it for start, it in PRINTED_BY.items() if module.startswith(start))
        for flag in FLAG.findall(re.sub("`[^`]*`", "", text)):
            for command in ONLY_PRINTED_BY.get(flag, commands):
                if flag not in options_of(command) | NEVER_PRINTED_BY.get(command, set()):
                    missing.add((module, flag, command))
    assert sorted(missing) == []


@pytest.mark.parametrize("name", sorted(InputSettings.model_fields.keys() - {"along"}))
def test_a_stored_run_says_where_an_input_option_goes(name):
    flag = f"--{name.replace('_', '-')}"
    assert flag in options_of("run") & options_of("composite")
    assert "give that to `hepta run`" in for_stored_run(f"Give {flag} x.")


@pytest.mark.slow
def test_the_advice_of_an_extension_can_be_followed(tmp_path):
    ocean = lone_eddy()
    ocean.isel(time=[0, 1]).to_netcdf(tmp_path / "early.nc")
    (later := tmp_path / "later").mkdir()
    ocean.isel(time=[2, 3]).to_netcdf(later / "final.nc")
    (ocean.isel(time=[2, 3]) * xr.DataArray(2)).to_netcdf(later / "quick.nc")
    hepta.track(tmp_path / "early.nc", tmp_path / "run")
    assert "--prefer final" in hepta_command("extend", tmp_path / "run", later, status=2).stderr
    hepta_command("extend", tmp_path / "run", later, "--prefer", "final")
    expected = hepta.track(ocean).tracks
    xr.testing.assert_allclose(hepta.open_run(tmp_path / "run").tracks, expected)

    undated = ocean.isel(time=[3]).assign_coords(time=("time", [9.0], {"units": "moons"}))
    undated.to_netcdf(tmp_path / "odd.nc")
    refusal = hepta_command("extend", tmp_path / "run", tmp_path / "odd.nc", status=2).stderr
    assert re.search("--time-units.*give that to `hepta run`", refusal)
