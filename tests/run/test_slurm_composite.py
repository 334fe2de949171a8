"""A composite on workers that SLURM starts."""

import subprocess
import sys

import pytest
import xarray as xr

import hepta_dask as hepta
from tests.analysis.atlases import imported, nodes_round, temperature, wandering
from tests.products.eddies.oceans import turbulence
from tests.slurm import cluster_file

pytestmark = pytest.mark.slow


def test_a_composite_on_slurm_equals_the_local_one(slurm, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("hepta_dask.analysis.composite.TASK_ROWS", 50)
    caplog.set_level("INFO", "hepta_dask")
    result, (lon, lat) = imported(wandering("seam"), tmp_path), nodes_round("seam", 0.1)
    field, output = tmp_path / "sst.nc", tmp_path / "out.nc"
    temperature(lon, lat, turbulence(0, (70, len(lat), len(lon))), range(70)).to_netcdf(field)
    options = {"cluster": cluster_file(tmp_path), "jobs": 1, "dashboard": "off"}
    with result.composite(field, output=output, **options) as found:
        xr.testing.assert_identical(found, result.composite(field))
    assert "SLURM jobs: 1" in caplog.text
    slurm.wait_until_empty()
    assert not list(tmp_path.glob("out.nc.run"))


def test_a_submitted_composite_finishes_by_itself(slurm, tmp_path):
    result, (lon, lat) = imported(wandering("seam"), tmp_path), nodes_round("seam", 0.1)
    field, run = tmp_path / "sst.nc", tmp_path / "sst"
    temperature(lon, lat, turbulence(0, (70, len(lat), len(lon))), range(70)).to_netcdf(field)
    options = ["--submit", "--cluster", cluster_file(tmp_path), "--dashboard", "off"]
    command = [sys.executable, "-m", "hepta_dask", "composite", result.path, field, "-o", run]
    subprocess.run([*command, *options], check=True)
    slurm.wait_until_empty()
    assert hepta.status(run)["state"] == "complete"
    xr.testing.assert_identical(xr.load_dataset(run / "composite.nc"), result.composite(field))
