"""A file is read by another's headers only where they are its own too."""

import os

import netCDF4
import numpy as np
import pytest

from hepta_dask.field import load_field
from tests.field.ocean import cube, ocean, opened, with_velocity, write

FLOW = ocean(steps=5, lon=np.arange(0.0, 300), lat=np.linspace(10, 70, 300))
"""Square, so that a transposed file has the same shape, and large enough to be read directly."""
PACKED = {"zlib": True, "complevel": 1, "shuffle": True}


def packed(step, scale=1e-3, fill=-9999, offset=0.0):
    def numbers(values):
        return np.nan_to_num(np.rint((values - offset) / scale), nan=fill).astype("i4")

    attributes = {"scale_factor": scale, "add_offset": offset, "_FillValue": np.int32(fill)}
    return with_velocity(FLOW.isel(time=[step]), numbers, **attributes)


def store(dataset, path):
    for name in dataset.data_vars:
        dataset[name].encoding = PACKED
    return write(dataset, path)


def series(folder, third=None):
    days = [third if step == 2 and third else packed(step) for step in range(5)]
    return [store(day, folder / f"day_{step}.nc") for step, day in enumerate(days)]


def assert_is_the_flow(values):
    np.testing.assert_allclose(values, np.stack([FLOW.uo, FLOW.vo], axis=1), atol=1e-9)


@pytest.fixture
def library_opens(monkeypatch):
    """The names of the files that the netCDF library opens, once this has been called."""

    def watch():
        names, real = [], netCDF4.Dataset
        monkeypatch.setattr(netCDF4, "Dataset", lambda it: names.append(it[-8:]) or real(it))
        return names

    return watch


def test_the_library_opens_one_of_the_files_that_are_alike(tmp_path, library_opens):
    (tmp_path / "index").mkdir()
    opened(series(tmp_path)).save(tmp_path / "index")
    field, names = load_field(tmp_path / "index"), library_opens()
    assert_is_the_flow(cube(field))
    assert names == ["day_0.nc"]


@pytest.mark.parametrize(
    "third",
    [
        lambda: packed(2, scale=1e-4),
        lambda: packed(2, offset=0.25),
        lambda: packed(2, fill=-8888),
        lambda: packed(2).transpose("time", "lon", "lat"),
        lambda: FLOW.isel(time=[2]),
    ],
    ids=["scale", "offset", "fill", "transposed", "unpacked"],
)
def test_a_file_that_differs_speaks_for_itself(tmp_path, library_opens, third):
    field, names = opened(series(tmp_path, third())), library_opens()
    assert_is_the_flow(cube(field))
    assert names == ["day_0.nc", "day_2.nc"]


def test_so_does_one_that_was_rewritten_after_it_was_indexed(tmp_path):
    paths = series(tmp_path)
    field, before = opened(paths), paths[2].stat()
    with netCDF4.Dataset(paths[2], "a") as file:
        file["uo"].scale_factor = 2e-3
    os.utime(paths[2], ns=(before.st_atime_ns, before.st_mtime_ns))
    values = cube(field)
    values[2, 0] /= 2
    assert_is_the_flow(values)


def test_another_variable_of_such_a_file_is_found(tmp_path):
    sea = np.arange(300) >= 10 * np.arange(1, 6)[:, None, None] + np.zeros((300, 1))
    days = (packed(n).assign(sea=(FLOW.uo.dims, sea[[n]].astype("i4"))) for n in range(5))
    paths = [store(day, tmp_path / f"day_{n}.nc") for n, day in enumerate(days)]
    expected = np.isnan(FLOW.uo.values) | ~sea
    assert np.array_equal(np.isnan(cube(opened(paths, mask="sea=0"))[:, 0]), expected)
