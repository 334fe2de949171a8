"""A private, real SLURM of one node on loopback. It needs root, and touches nothing under /etc.

Import both fixtures into a conftest.py, and ask for `slurm`. Each xdist worker gets its own.
"""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.support import unavailable
from tests.waiting import wait_until

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")

CONFIGURATION = """\
ClusterName=tests
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
MessageTimeout=60
KillWait=1
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=20000
PartitionName=main Nodes=ALL Default=YES MaxTime=1-0 State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


class Slurm:
    """The commands of the private SLURM."""

    def __init__(self, home):
        self.configuration = home / "slurm.conf"

    def run(self, *command, **options):
        environment = {**os.environ, "SLURM_CONF": str(self.configuration)}
        options = {"env": environment, "check": True, **options}
        return subprocess.run(command, capture_output=True, text=True, **options).stdout.strip()

    def queue(self, *options):
        """The ids of all jobs that have not left the queue."""
        return self.run("squeue", "--noheader", "--format=%i", *options).split()

    def wait_until_empty(self):
        wait_until(lambda: not self.queue(), "SLURM's queue to empty", pause=0.2)

    def clear(self):
        if self.queue():
            self.run("scancel", "--user=root")
            self.wait_until_empty()


def cluster_file(folder, *, hepta=None, distributed=None, **job):
    """Write a cluster file for small jobs that listen on loopback, and return its path."""
    path = Path(folder) / "cluster.yaml"
    slurm = {"cores": 1, "memory": "2GB", "interface": "lo", "death_timeout": 120, **job}
    content = {"jobqueue": {"slurm": slurm}, "hepta": hepta, "distributed": distributed}
    path.write_text(yaml.safe_dump(content))
    return str(path)


def _free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def _find(program):
    return shutil.which(program) or shutil.which(program, path="/usr/sbin")


@pytest.fixture(scope="session")
def slurm_daemons():
    if not all(map(_find, PROGRAMS)):
        unavailable("SLURM is not installed (Debian: slurmctld slurmd slurm-client munge)")
    if os.geteuid() != 0:
        unavailable("a private SLURM has to be started by root")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        home.chmod(0o755)
        for name in ("state", "spool"):
            (home / name).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        host = socket.gethostname().partition(".")[0]
        slurm = Slurm(home)
        slurm.configuration.write_text(
            CONFIGURATION.format(host=host, home=home, ports=_free_ports(2))
        )

        def start(program, *arguments):
            log = stack.enter_context((home / f"{program}.log").open("w"))
            environment = {**os.environ, "SLURM_CONF": str(slurm.configuration)}
            command = [_find(program), *arguments]
            daemon = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
            stack.callback(daemon.wait)
            stack.callback(daemon.kill)

            def check():
                assert daemon.poll() is None, Path(log.name).read_text()

            return check

        def node_is_idle():
            return slurm.run("sinfo", "-h", "-pmain", "-o%t", check=False) == "idle"

        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = start("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        wait_until((home / "munge.socket").exists, "munged", meanwhile=munge)
        checks = [start("slurmctld", "-D"), start("slurmd", "-D", "-N", host)]
        wait_until(node_is_idle, "SLURM", meanwhile=lambda: [check() for check in checks])
        yield slurm


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    """Points SLURM's commands at the private SLURM, and empties its queue afterwards."""
    for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons.configuration))
    yield slurm_daemons
    slurm_daemons.clear()
