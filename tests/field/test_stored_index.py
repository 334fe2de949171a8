"""An index that an earlier release wrote reads the same values.

Each folder of `indexes` was written by the release that introduced its format, from the files that
`study` writes, as if in /study. It is never written again.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from hepta_dask.field import load_field
from hepta_dask.field.migration import release_1_fingerprint
from tests.field.ocean import cube, ocean, opened, with_velocity, write, write_days

STORED = Path(__file__).parent / "indexes"
SETTINGS = {"coriolis": 1e-4, "smooth": 3000, "time_step": "2d", "region": (-40, 90, 15, 60)}


def study(folder):
    """Daily heights and a file with their mask, which between them use every stored record."""
    flow = ocean(steps=3)
    height = xr.Dataset({"adt": flow.uo.drop_attrs(deep=False).assign_attrs(units="m")})
    folder.mkdir()
    paths = write_days(height, folder / "data", format="NETCDF3_CLASSIC")
    mask = xr.Dataset({"tmask": (flow.lon != 20).astype("i1") * (flow.lat > 0)})
    paths.append(write(mask, folder / "data" / "mesh.nc", format="NETCDF3_CLASSIC"))
    for path in paths:
        os.utime(path, ns=(10**18, 10**18))
    return folder / "data"


def stored_study(tmp_path, version):
    data = study(tmp_path / "moved")
    return data, shutil.copytree(STORED / f"format-{version}", data.parent / "run" / "index" / "0")


@pytest.mark.parametrize("version", [1, 2])
def test_stored_index_reads_as_a_new_one_does(version, tmp_path):
    data, index = stored_study(tmp_path, version)
    stored, fresh = load_field(index), opened(data, **SETTINGS)
    np.testing.assert_allclose(cube(stored, True), cube(fresh, True), rtol=1e-12)
    np.testing.assert_allclose(cube(stored, True), np.load(STORED / "values.npy"), rtol=1e-6)
    assert stored.axis.values.tolist() == [0, 2, 4]
    assert fresh.difference_from(stored) is None


def test_release_1_fingerprints_hold_until_a_file_changes(tmp_path):
    data, index = stored_study(tmp_path, 1)
    expected = json.loads((index / "fingerprints.json").read_text())

    def found(field):
        return [release_1_fingerprint(field, range(step, step + 1)) for step in range(3)]

    assert found(load_field(index)) == expected
    assert found(opened(data, **SETTINGS)) == expected
    continued = opened(data, **SETTINGS).continuing(load_field(index))
    assert continued.fingerprint(range(3)) == load_field(index).fingerprint(range(3))
    load_field(index).refreshed().save(index)
    os.utime(data / "day_0.nc")
    write(xr.load_dataset(data / "day_2.nc", decode_times=False) * 2, data / "day_2.nc")
    again = found(load_field(index).refreshed())
    assert [a == b for a, b in zip(again, expected, strict=True)] == [True, True, False]


def test_no_tile_of_release_1_is_kept_where_it_may_have_unpacked_wrongly(tmp_path):
    packed = with_velocity(
        ocean().fillna(0.5),
        lambda it: np.uint16((it + 1.5) * 2e4).view("i2"),
        scale_factor=5e-5,
        add_offset=-1.5,
        valid_range=np.int32([0, 65000]),
    )
    assert release_1_fingerprint(opened(write(packed, tmp_path / "a.nc")), range(2)) == ""
