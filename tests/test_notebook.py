"""The tutorial's Python, cell by cell, in a real notebook kernel."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from nbclient import NotebookClient
from nbformat import v4

pytestmark = pytest.mark.slow

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


def run_cells(cells, folder):
    """The HTML and the images that each cell shows."""
    notebook = v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()
    return [[output.get("data", {}) for output in cell.outputs] for cell in notebook.cells]


@pytest.fixture(autouse=True)
def this_environment(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND", raising=False)


def test_a_run_shows_its_progress_and_then_its_result(tmp_path):
    imports = "import hepta_dask as hepta; from hepta_dask.demo import make_ocean"
    _, (progress, result) = run_cells([imports, "hepta.track(make_ocean(5), 'run')"], tmp_path)
    assert '<td>track</td><td><progress value="1" max="1">' in progress["text/html"]
    assert "<code>.tracks</code>" in result["text/html"]


def test_the_tutorial_runs_and_shows_figures(sample, tmp_path):
    sample("mediterranean")
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", TUTORIAL.read_text("utf-8"), re.M | re.S)
    commands = [line for kind, code in blocks if kind == "sh" for line in code.splitlines()]
    script = "\n".join(line for line in commands if not re.match(r"(python3|source|pip) ", line))
    shutil.copytree(TUTORIAL.parents[1] / "cluster_configs", tmp_path / "cluster_configs")
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, check=True)
    cells = [code for kind, code in blocks if kind == "python"]
    shown = run_cells(cells, tmp_path / "runs" / "tutorial")
    assert any("image/png" in output for cell in shown for output in cell)
