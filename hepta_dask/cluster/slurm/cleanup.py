"""Clearing up after a driver on SLURM, even one that is killed outright."""

import os
import shlex
import shutil
import stat
import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hepta_dask.cluster.keys import KEY_NAME, write_key
from hepta_dask.cluster.slurm.clusterfile import JobSection
from hepta_dask.cluster.slurm.commands import make_command_environment
from hepta_dask.cluster.slurm.jobsets import digest_of
from hepta_dask.errors import InputError

# The shell script that outlives the driver. Its input closes when the driver ends in any way, and
# the last line holds what is left to do. It sits in the key's folder, and so follows if the run is
# renamed. `command -p` finds the system's own programs, whatever PATH holds.
_WATCH = f"""
trap "" HUP INT TERM
while IFS= read -r line; do commands=$line; done
command -p rm -f {KEY_NAME}; command -p rmdir "$(command -p env pwd -P)"; cd /
retry() {{ n=0; until "$@" || [ $((n += 1)) -ge 60 ]; do command -p sleep 20; done; }}
eval "$commands"; wait
"""


def remove_keys(folder: Path) -> None:
    """Remove the keys that drivers left in a run folder when their machines went down."""
    for stale in folder.glob("cluster/keys-*"):
        shutil.rmtree(stale, ignore_errors=True)


class Cleanup:
    """The owner of the key that workers read, and of a process that outlives the driver."""

    def __init__(self, job: JobSection, folder: Path) -> None:
        parent = job.key_folder_of(folder)
        parent.mkdir(parents=True, exist_ok=True)
        # Other runs may keep their keys in the same `shared-temp-directory`.
        prefix = f"keys-{digest_of(folder)}-"
        remove_keys(folder)
        for stale in parent.glob(f"{prefix}*"):
            shutil.rmtree(stale, ignore_errors=True)
        self.key = Path(tempfile.mkdtemp(prefix=prefix, dir=parent)) / KEY_NAME
        self._has_commands = False
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            # The script of a driver's job waits for all that holds its output open.
            stderr=None if "SLURM_JOB_ID" in os.environ else subprocess.DEVNULL,
            cwd=self.key.parent,
            env=make_command_environment(),
            text=True,
            start_new_session=True,
        )

    def write_key(self) -> None:
        """Make the key, unless the file system would show it to other users."""
        if self.key.parent.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise InputError(
                f"{self.key.parent.parent} cannot keep files private, so it cannot hold the "
                "cluster's key. Set `shared-temp-directory` in the cluster file to a folder "
                "that can, and that all nodes see."
            )
        write_key(self.key)

    def run_at_end(self, commands: Iterable[list[str]]) -> None:
        """Replace the commands that run when the driver ends. Each is repeated until it works."""
        assert self._process.stdin
        line = " ".join(f"retry {shlex.join(command)} &" for command in commands)
        self._has_commands = bool(line)
        with suppress(BrokenPipeError):
            print(line, file=self._process.stdin, flush=True)

    def close(self) -> None:
        """Remove the key. Commands that wait for SLURM to come back go on by themselves."""
        with suppress(subprocess.TimeoutExpired, BrokenPipeError):
            self._process.communicate(timeout=1 if self._has_commands else None)
        shutil.rmtree(self.key.parent, ignore_errors=True)
