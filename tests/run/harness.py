"""Runs of the real command that a test can hold at a chosen point, and harm there."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import hepta_dask as hepta
from hepta_dask.demo import make_ocean
from tests.waiting import PATIENCE, has_ended, wait_until

QUIET = ("--dashboard", "off")
# For the `ocean` fixture: 12 layers of 2 × 2 tiles.
TILED = ("--tile", "2,48,80")
TILES = 48
ALL_FILES = ("tracks.nc", "events.nc", "eddies.nc", "eddy_events.nc")


def merging_ocean(days=25):
    """The demo's ocean, and two strong anticyclones that drift together within 25 days."""
    ocean = make_ocean(days=days)
    lon, lat = ocean.lon.values, ocean.lat.values[:, None]
    apart = np.maximum(1.4 - 0.07 * np.arange(days), 0)[:, None, None]
    for side, height in ((-1, 0.9), (1, 0.7)):
        distance = np.hypot(0.8 * (lon - 154 - side * apart), lat - 36)
        ocean.adt.values += height * np.exp(-0.5 * (distance / 0.45) ** 2)
    return ocean


class Worker(NamedTuple):
    pid: int
    job: str

    @classmethod
    def named(cls, name):
        pid, job = name.split("-")
        return cls(int(pid), job)


class Faults:
    """Sets the faults of tests/run/preload.py, and reads what the workers did."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "held").mkdir(parents=True)
        (folder / "journal").touch()

    def set(self, fault, pattern):
        (self.folder / "next").write_text(pattern)
        (self.folder / "next").replace(self.folder / fault)

    def clear(self, fault):
        (self.folder / fault).unlink(missing_ok=True)

    def hold_from_layer(self, layer):
        self.set("hold", f"tiles/track/({'|'.join(map(str, range(layer, 12)))})-")

    def held(self):
        workers = (Worker.named(path.name) for path in (self.folder / "held").iterdir())
        return [worker for worker in workers if not has_ended(worker.pid)]

    def wait_for_held(self, count, meanwhile=lambda: None):
        def enough():
            return held if len(held := self.held()) >= count else None

        return wait_until(enough, f"{count} workers to be held", meanwhile=meanwhile)

    def journal(self, stage="track"):
        """The worker and the name of each kept result that was stored, in order."""
        lines = (line.split(" ", 1) for line in (self.folder / "journal").read_text().splitlines())
        stored = [(Worker.named(who), Path(path)) for who, path in lines]
        return [(who, path.stem) for who, path in stored if path.parent.name == stage]

    def computed(self, stage="track"):
        return sorted(name for _, name in self.journal(stage))

    def forget(self):
        (self.folder / "journal").write_text("")


class Background:
    """A `hepta` command that runs in a process group of its own, as a shell would start it."""

    def __init__(self, log, arguments):
        self._log = log
        command = [sys.executable, "-u", "-m", "hepta_dask", *map(str, arguments)]
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=file, process_group=0)

    @property
    def output(self):
        return self._log.read_text()

    def is_alive(self):
        assert self.process.poll() is None, self.output

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def finish(self, status=0):
        assert self.process.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output


def state(run):
    return hepta.status(run)["state"]


def assert_same_outputs(run, reference, files=("tracks.nc", "events.nc")):
    """The run is complete and tidy, and its values equal the reference's to the bit."""
    assert state(run) == "complete"
    for name in files:
        with xr.open_dataset(run / name) as one, xr.open_dataset(reference / name) as other:
            assert all(other.sizes.values())
            xr.testing.assert_equal(one, other)
    for pattern in ("*.pem", ".partial-*", "scratch", "previous", "failures", "driver.lock"):
        assert not list(run.rglob(pattern))
