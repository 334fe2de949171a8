"""Workers and drivers that are killed at random moments never change or fake a result."""

import os
import random
import signal
import time
from contextlib import suppress

import pytest
import xarray as xr

import hepta_dask as hepta
from tests.run.harness import ALL_FILES, QUIET, TILED, assert_same_outputs

pytestmark = pytest.mark.slow

MOMENTS = [
    "tiles/track/[3-9]",
    "tiles/contour/",
    "tiles/(stitch|number)/",
    "/create_",
    "/write_tracks/",
    "/seal_tracks/",
    "/write_eddies/",
    "/(gather|seal)_eddies/",
]
"""A task that is held at one of these has done its work, and has not yet said so."""


def assert_nothing_false(run, reference):
    """An output that is there at all is whole, and one that is said to be there is."""
    present = [name for name in ALL_FILES if (run / name).exists()]
    assert set(hepta.status(run)["outputs"]) <= set(present)
    for name in present:
        xr.testing.assert_equal(xr.load_dataset(run / name), xr.load_dataset(reference / name))


@pytest.mark.parametrize("seed", range(2))
def test_random_kills_leave_the_same_outputs(
    seed, ocean, undisturbed, faults, background, tmp_path
):
    chance, run = random.Random(seed), tmp_path / "run"
    command = ("run", ocean, "-o", run, *TILED, "--eddies", "--workers", 2, *QUIET)
    victims = chance.sample(["worker", "driver"] * 4, 8)
    driver, kills = None, 0
    for moment, victim in zip(MOMENTS, victims, strict=True):
        faults.set("hold", moment)
        faults.clear("loiter")
        if driver is None or driver.process.poll() is not None:
            driver = background(*command)
        while not (held := faults.held()) and driver.process.poll() is None:
            time.sleep(0.02)
        # The others go on for a while, slowly, so the blow finds them anywhere in their work.
        faults.set("loiter", ".")
        faults.clear("hold")
        time.sleep(chance.uniform(0, 0.3))
        if held and victim == "driver":
            driver.kill()
        elif held:
            with suppress(ProcessLookupError):
                os.kill(chance.choice(held).pid, signal.SIGKILL)
        kills += bool(held)
        assert_nothing_false(run, undisturbed)
    faults.clear("loiter")
    if driver.process.poll() != -signal.SIGKILL:
        driver.finish()
    background(*command).finish()
    assert kills >= 5
    assert_same_outputs(run, undisturbed, ALL_FILES)
