"""A study on the SLURM of several nodes."""

import shlex
import sys
from pathlib import Path

import pytest

from tests.run.harness import QUIET, TILED, assert_same_outputs
from tests.slurm import cluster_file
from tests.waiting import wait_until

# A job that needs both CPUs has a node to itself.
WHOLE_NODE = {"job_cpu": 2}
# So that a worker that is cut off gives up soon, while a slow one still has time to start.
IMPATIENT = {"comm": {"timeouts": {"connect": "6s", "tcp": "20s"}}}


class Study:
    """One run of the `ocean`, whose workers can be held at a gate."""

    def __init__(self, login, ocean, undisturbed):
        self.login, self.ocean, self._undisturbed = login, ocean, undisturbed
        self.run, self._gate = login.folder / "run", login.folder / "gate"
        self._gate.mkdir()
        preload = repr([str(Path(__file__).with_name("gate.py"))])
        login.environment |= {"GATE": str(self._gate), "DASK_DISTRIBUTED__WORKER__PRELOAD": preload}

    def site(self, **keys):
        return cluster_file(self.login.folder, **{"interface": None, **keys})

    def command(self, name, *options, **keys):
        return (
            name,
            self.ocean,
            "-o",
            self.run,
            *TILED,
            *QUIET,
            "--cluster",
            self.site(**keys),
            *options,
        )

    def python_with(self, constant, value):
        """A `python` for the cluster file, under which a submitted driver waits less."""
        module = constant.rpartition(".")[0]
        change = f"import {module}; {constant} = {value}"
        program = f"{change}; from hepta_dask.cli import main; main()"
        path = self.login.folder / "python"
        path.write_text(
            f'#!/bin/bash\n[[ $3 == hepta_dask ]] && set -- -u -c "{program}" "${{@:4}}"\n'
            f'exec {shlex.quote(sys.executable)} "$@"\n'
        )
        path.chmod(0o755)
        return str(path)

    def shut_gate(self):
        (self._gate / "shut").touch()

    def open_gate(self):
        (self._gate / "shut").unlink(missing_ok=True)

    def held(self, count, meanwhile=lambda: None):
        """The node and job of each worker that has come to the gate, once there are so many."""

        def enough():
            workers = [tuple(path.name.split()[:2]) for path in self._gate.glob("node*")]
            return sorted(workers) if len(workers) >= count else None

        return wait_until(enough, f"{count} workers at the gate", meanwhile=meanwhile, pause=0.5)

    def log(self, role):
        return "".join(path.read_text() for path in sorted(self.run.glob(f"logs/{role}-*.log")))

    def finish(self, driver=None):
        """Let the run end. It must equal a local one, and leave no job or key behind."""
        self.open_gate()
        output = driver.finish() if driver else self.login.wait_until_empty()
        assert not self.login.queue()
        assert self.login.status(self.run)["state"] == "complete", self.log("driver")
        assert not list(self.login.folder.rglob("keys-*"))
        # Out here there is no SLURM to ask.
        for record in self.run.glob("cluster/hepta-driver-*.json"):
            record.unlink()
        assert not list(self.run.glob("cluster/hepta-*.json"))
        assert_same_outputs(self.run, self._undisturbed)
        return output


@pytest.fixture
def study(login, ocean, undisturbed):
    return Study(login, ocean, undisturbed)
