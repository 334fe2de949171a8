"""The demo's ocean with every product, made once."""

import pytest

import hepta_dask as hepta
from hepta_dask.demo import make_ocean


@pytest.fixture(scope="session")
def full_run(tmp_path_factory):
    """Twelve daily snapshots. Those on steps 4 and 6 have maps."""
    folder = tmp_path_factory.mktemp("transport")
    make_ocean(days=12).to_netcdf(folder / "ocean.nc")
    run = hepta.track(folder / "ocean.nc", folder / "run", eddies=True).path
    hepta.find_manifolds(run, days=4, every=2)
    hepta.find_ftle(run, days=4, every=2, refine=2)
    hepta.find_retention(run, days=8)
    return run
