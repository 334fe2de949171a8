from pathlib import Path

import pytest

from tests.commands import hepta_command
from tests.run.harness import QUIET, Background, Faults, merging_ocean
from tests.run.nodes import login, login_pid  # noqa: F401
from tests.run.study import study  # noqa: F401
from tests.servers import impatient, server  # noqa: F401
from tests.slurm import slurm, slurm_daemons  # noqa: F401


@pytest.fixture(scope="session")
def ocean(tmp_path_factory):
    """One file of 25 days, in which two eddies merge."""
    path = tmp_path_factory.mktemp("input") / "ocean.nc"
    merging_ocean().to_netcdf(path)
    return path


@pytest.fixture(scope="session")
def undisturbed(ocean):
    """The local run of `ocean`, with eddies, that every recovery must equal."""
    run = ocean.with_name("undisturbed")
    hepta_command("run", ocean, "-o", run, "--eddies", "--workers", 1, *QUIET)
    return run


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """Puts preload.py into every worker that the test starts."""
    faults = Faults(tmp_path / "faults")
    preload = str(Path(__file__).with_name("preload.py"))
    monkeypatch.setenv("FAULTS", str(faults.folder))
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", repr([preload]))
    return faults


@pytest.fixture
def background(tmp_path):
    """A function that starts a `hepta` command. None outlives the test."""
    started = []

    def start(*arguments):
        started.append(Background(tmp_path / f"command-{len(started)}.log", arguments))
        return started[-1]

    yield start
    for command in started:
        command.kill()
