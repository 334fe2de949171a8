"""Clears up after a driver on SLURM, even one that is killed outright."""

import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from hepta_dask.cluster.clusterfile import JobSection
from hepta_dask.cluster.keys import KEY_NAME, write_key
from hepta_dask.cluster.scripts import expanded
from hepta_dask.cluster.slurm import command_environment
from hepta_dask.errors import InputError

# It gathers commands until its input closes, as it does when the driver ends in any way.
_WATCH = """trap "" HUP INT TERM; commands=$(command -p cat); eval "$commands" """


def key_parent(job: JobSection, folder: Path) -> Path:
    """The shared folder in which a run's private key folder is made."""
    return expanded(job.shared_temp_directory) if job.shared_temp_directory else folder / "cluster"


class Cleanup:
    """Owns the key that workers on other nodes read, and a process that outlives the driver."""

    def __init__(self, job: JobSection, folder: Path) -> None:
        for stale in (folder / "cluster").glob("keys-*"):
            shutil.rmtree(stale, ignore_errors=True)
        parent = key_parent(job, folder)
        parent.mkdir(parents=True, exist_ok=True)
        self.key = Path(tempfile.mkdtemp(prefix="keys-", dir=parent)) / KEY_NAME
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=command_environment(),
            text=True,
            errors="surrogateescape",
            start_new_session=True,
        )
        self.at_end("command", "-p", "rm", "-rf", str(self.key.parent))

    def write_key(self) -> None:
        """Make the key, unless the file system would show it to other users."""
        if self.key.parent.stat().st_mode & 0o077:
            raise InputError(
                f"{self.key.parent.parent} cannot keep files private, so it cannot hold the "
                "cluster's key. Set `shared-temp-directory` in the cluster file to a folder "
                "that can, and that all nodes see."
            )
        write_key(self.key)

    def at_end(self, *command: str) -> None:
        """Have a command run when the driver closes the cluster, or dies."""
        assert self._process.stdin
        print(shlex.join(command), file=self._process.stdin, flush=True)

    def close(self) -> None:
        """Run the commands now."""
        self._process.communicate()
