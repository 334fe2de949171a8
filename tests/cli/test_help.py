"""The list of commands, which is made without importing them."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

from hepta_dask.cli import _COMMANDS, make_app

NAMES = [place.split(".")[1] for commands in _COMMANDS.values() for place in commands]


@pytest.mark.parametrize("name", NAMES)
def test_each_listed_command_exists(name):
    assert name in CliRunner().invoke(make_app(["--help"]), ["--help"]).output
    shown = CliRunner().invoke(make_app([name, "--help"]), [name, "--help"])
    assert shown.exit_code == 0
    assert "RUN" in shown.output or "INPUT" in shown.output or name == "sample"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hepta_dask", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "dask", "yaml"}
