"""The SLURM of tests/multi-node-slurm, whose nodes a test can unplug and crash.

The tests stay outside its namespaces, and give commands to its login node as a user would.
"""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from tests.run.harness import Background
from tests.support import unavailable
from tests.waiting import PATIENCE, wait_until

PROGRAMS = ("slurmctld", "slurmd", "slurmdbd", "munged", "mariadbd", "ip", "nft", "nsenter")
SCRIPT = Path(__file__).parents[1] / "multi-node-slurm"


class _OnLogin(Background):
    def __init__(self, log, arguments, enter, environment):
        self._log = log
        command = [*enter, sys.executable, "-u", "-m", "hepta_dask", *map(str, arguments)]
        with log.open("w") as file:
            self.process = subprocess.Popen(
                command, stdout=file, stderr=file, env=environment, process_group=0
            )

    def kill(self):
        if self.process.poll() is None:  # The command is a child of nsenter.
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class Login:
    """The login node. What a test changes through `until_end` or `crash` is put right after it."""

    def __init__(self, pid, folder, stack):
        self.folder, self._stack, self._commands = folder, stack, 0
        inside = ("--net", "--uts", "--mount", "--pid", f"--wd={folder}")
        self._enter = ["nsenter", f"--target={pid}", *inside]
        path = [folder / "bin", Path(sys.executable).parent, "/run/cluster/bin", "/usr/sbin"]
        self.environment = {
            **{k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH_"))},
            "PATH": os.pathsep.join([*map(str, path), os.environ["PATH"]]),
            "SLURM_CONF": "/run/cluster/main.conf",
        }

    def run(self, *command, status=0):
        """Run a command to its end, and give all that it printed."""
        done = subprocess.run(
            [*self._enter, *map(str, command)],
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=2 * PATIENCE,
        )
        assert status in (None, done.returncode), done.stdout
        return done.stdout.strip()

    def shell(self, line, **options):
        return self.run("bash", "-ec", line, **options)

    def until_end(self, line, undo):
        self._stack.callback(self.shell, undo, status=None)
        self.shell(line)

    def hepta(self, *arguments, status=0):
        output = self.run(sys.executable, "-m", "hepta_dask", *arguments, status=status)
        assert "Traceback" not in output
        return output

    def status(self, run):
        return json.loads(self.hepta("status", run, "--json"))

    def background(self, *arguments):
        self._commands += 1
        log = self.folder / f"command-{self._commands}.log"
        command = _OnLogin(log, arguments, self._enter, self.environment)
        self._stack.callback(command.kill)
        return command

    def wrap(self, program, script):
        """Put a shell script in front of one of SLURM's commands, which it knows as $real."""
        path = self.folder / "bin" / program
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/bash\nreal={shlex.quote(shutil.which(program))}\n{script}\n")
        path.chmod(0o755)

    def queue(self, columns="%i", *options):
        """The rows of the jobs that have not left the queue of either cluster."""
        shown = ("--clusters=all", "--noheader", f"--format=>{columns}", *options)
        return [
            row[1:]
            for row in self.run(shutil.which("squeue"), *shown).splitlines()
            if row[0] == ">"
        ]

    def wait_until_empty(self):
        wait_until(lambda: not self.queue(), "SLURM's queue to empty", pause=1)

    def limit(self, name, value):
        """Set a limit of the QOS that every job has."""
        line = "sacctmgr -i modify qos normal set {}{}"
        self.until_end(line.format(name, value), line.format(name, -1))

    def crash(self, node):
        self.until_end(f"crash {node}", f"boot {node} >/dev/null 2>&1")

    def stop_controller(self):
        self.until_end(
            "p=$(cat /run/main.pid); kill $p; while kill -0 $p; do sleep 0.1; done 2>/dev/null",
            "scontrol ping || slurmctld",
        )

    def reset(self):
        self.shell("for c in main annex; do scancel -M $c -u root; done", status=None)
        self.shell("scontrol update nodename=node[1-4] state=resume", status=None)
        wait_until(
            lambda: self.run("sinfo", "-h", "-pdebug", "-o%t") == "idle" and not self.queue(),
            "the nodes to be idle",
            pause=0.5,
        )


@pytest.fixture(scope="session")
def login_pid():
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=path)]:
        unavailable(f"a SLURM of several nodes needs {missing[0]} (see .ci/run)")
    if subprocess.run(["unshare", "--net", "--pid", "--fork", "true"], check=False).returncode:
        unavailable("a SLURM of several nodes needs root, and namespaces")
    command = ["bash", SCRIPT, "sh", "-c", "echo ready; exec cat"]
    environment = {"PATH": path}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
    ) as cluster:
        try:
            assert cluster.stdout.readline() == b"ready\n", "SLURM did not start"
            yield psutil.Process(cluster.pid).children()[0].children()[0].pid
        finally:
            cluster.kill()


@pytest.fixture
def login(login_pid, tmp_path):
    with ExitStack() as stack:
        node = Login(login_pid, tmp_path, stack)
        stack.callback(node.reset)
        yield node
