"""The benchmarks are too slow to run here, but they must at least load."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_benchmarks_load_and_list_their_names():
    command = [sys.executable, "-m", "benchmarks", "--help"]
    shown = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    assert "kernels, year" in " ".join(shown.split())
