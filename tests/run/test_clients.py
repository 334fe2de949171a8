"""Datasets and files on a cluster that the user brings."""

import pytest
import xarray as xr
from distributed import Client

import hepta_dask as hepta
from tests.commands import hepta_command
from tests.run.harness import ALL_FILES, assert_same_outputs, merging_ocean

pytestmark = pytest.mark.slow
TILE = (8, 48, 80)


@pytest.fixture(scope="module", params=["processes", "threads"])
def client(request):
    processes = request.param == "processes"
    with Client(
        n_workers=1,
        threads_per_worker=1 if processes else 4,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as client:
        yield client


def test_a_dataset_in_memory_is_tracked(client, ocean, undisturbed, tmp_path):
    hepta.track(xr.load_dataset(ocean), tmp_path, client=client, tile=TILE, eddies=True).close()
    assert_same_outputs(tmp_path, undisturbed, ALL_FILES)
    with pytest.raises(hepta.InputError, match=r"Call `hepta_dask\.track` again"):
        hepta.rerun(tmp_path, client=client)


def test_a_dask_backed_dataset_is_tracked(client, ocean, undisturbed, tmp_path):
    with xr.open_dataset(ocean, chunks={"time": 5}) as lazy:
        hepta.track(lazy * 1.0, tmp_path, client=client, tile=TILE).close()
    assert_same_outputs(tmp_path, undisturbed)


def test_a_long_lived_worker_follows_the_plan_as_it_changes(client, undisturbed, tmp_path):
    days, run = merging_ocean(), tmp_path / "run"
    days.isel(time=slice(10)).to_netcdf(tmp_path / "early.nc")
    days.isel(time=slice(10, None)).to_netcdf(tmp_path / "late.nc")
    hepta.track(tmp_path / "early.nc", run, client=client, tile=TILE).close()
    hepta_command("extend", run, tmp_path / "late.nc", "--scheduler", client.scheduler.address)
    hepta.find_eddies(run, client=client).close()
    assert_same_outputs(run, undisturbed, ALL_FILES)
    assert client.submit(abs, -1).result() == 1
