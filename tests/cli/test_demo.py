"""The input of `hepta demo`."""

import xarray as xr
import xarray.backends.locks

from hepta_dask.cli.sampling import write_ocean


def test_ocean_is_written_while_xarray_has_its_locks(tmp_path):
    with xr.open_dataset(write_ocean(tmp_path / "ocean.nc")) as ocean:
        assert ocean.sizes["time"] == 60
        assert 0 < ocean.adt.isnull().mean() < 0.2
