"""What each release stored still opens, whole.

A folder here was written by the release that introduced its format, from `stored_flow`. It is
never written again.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask._version import FORMAT_VERSION
from tests.flows import analytic


def stored_flow():
    """Two vortices that drift together and merge."""

    def velocity(t, y, x):
        offsets = [x - 11.6 + side * (5.0 - 1.1 * t) + 1j * (y - 7.3) for side in (1, -1)]
        swirl = sum(
            1j * size * z * np.exp(-(abs(z) ** 2) / 14)
            for size, z in zip((1.0, 0.8), offsets, strict=True)
        )
        return swirl.real, swirl.imag

    return analytic(velocity, 5, 16, 24)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_run_opens_with_every_variable(version, tmp_path):
    run = shutil.copytree(Path(__file__).parent / f"version-{version}", tmp_path / "run")
    assert hepta.status(run)["state"] == "complete"
    stored, fresh = hepta.open_run(run), stored_flow().track(eddies=True)
    assert stored.tracks.hepta_format_version == version
    assert stored.parents(0) == [1]
    for name in ("tracks", "events", "eddies", "eddy_events"):
        old, new = getattr(stored, name), getattr(fresh, name)
        on_disk = xr.load_dataset(run / f"{name}.nc", decode_timedelta=False)
        xr.testing.assert_equal(old, on_disk)
        assert set(old.variables) <= set(new.variables)
        if name in ("tracks", "events") or version == FORMAT_VERSION:  # Eddies follow the method.
            xr.testing.assert_allclose(old, new[list(old.variables)], atol=1e-4)
