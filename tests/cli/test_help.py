"""The list of commands, which is made without importing them."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

from hepta_dask.cli import command_names, make_app


@pytest.mark.parametrize("name", command_names())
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


def test_long_help_describes_the_common_options_first_and_names_the_rest():
    brief, whole = (
        CliRunner().invoke(make_app(["run", flag]), ["run", flag], env={"COLUMNS": "100"}).output
        for flag in ("--help", "--help-all")
    )
    assert len(brief.splitlines()) < 60
    assert brief.index("--eddies") < brief.index("--help-all") < brief.index("--stagger")
    assert "MITgcm" in whole
    assert "MITgcm" not in brief
