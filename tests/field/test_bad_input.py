"""Input that cannot be used is refused by name, with the way out."""

import zlib

import netCDF4
import numpy as np
import pytest
import xarray as xr

from hepta_dask.errors import InputError, ReadError
from hepta_dask.outputs.criteria import Criteria
from tests.field.ocean import (
    assert_reads_as,
    cube,
    ocean,
    opened,
    warnings_of,
    with_velocity,
    write,
    write_days,
)

CLEAN = ocean()
BARE = with_velocity(CLEAN, lambda it: it, standard_name=None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"lon,lat,u,v\n" * 99, "not a netCDF file"),
        (b"<html>Please log in</html>", "a web page"),
        (b"GRIB" + bytes(99), "the GRIB file cannot be read"),
        (b"CDF\x01\x00\x00", "header is cut short"),
    ],
)
def test_file_that_is_not_netcdf(content, message, tmp_path):
    write_days(CLEAN, tmp_path)
    (tmp_path / "day_3.nc").write_bytes(content)
    with pytest.raises(ReadError, match=rf"day_3\.nc: .*{message}"):
        opened(tmp_path)


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize(
    "kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_truncated_file(kind, unlimited, tmp_path):
    path = write(
        CLEAN, tmp_path / "cut.nc", format=kind, engine="netcdf4", unlimited_dims=unlimited
    )
    field = opened(path)
    path.write_bytes(path.read_bytes()[:-1])
    for attempt in (lambda: opened(path), lambda: cube(field)):
        with pytest.raises(ReadError, match=r"cut\.nc: .*(truncated|incomplete)"):
            attempt()


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent.nc", "no such file"), ("*.nc", "no file matches"), ("", "holds no netCDF file")],
)
def test_nothing_there(name, message, tmp_path):
    with pytest.raises(ReadError, match=message) as caught:
        opened(tmp_path / name)
    assert caught.value.path == str(tmp_path / name)


def test_damaged_chunk_fails_only_when_it_is_read(tmp_path):
    encoding = {"uo": {"zlib": True, "shuffle": False, "complevel": 4}}
    paths = write_days(CLEAN, tmp_path, encoding=encoding)
    content = paths[0].read_bytes()
    chunk = zlib.compress(CLEAN.uo.values[0].tobytes(), 4)[:2]
    start = content.rindex(chunk, 0, len(content) - 500) + 20
    paths[0].write_bytes(content[:start] + bytes(200) + content[start + 200 :])
    field = opened(tmp_path)
    assert len(list(field.read(range(1, 4)))) == 3
    with pytest.raises(ReadError) as caught:
        cube(field)
    assert caught.value.path == str(paths[0])


def test_all_missing_is_refused_but_an_empty_start_or_still_water_is_not(tmp_path):
    path = write(with_velocity(CLEAN, lambda it: it * np.nan), tmp_path / "void.nc")
    with pytest.raises(ReadError, match=r"void\.nc: 'uo' or 'vo' is missing .* every node"):
        opened(path)
    assert opened(CLEAN.where(CLEAN.time > 1) / 8).typical_speed == 1 / 8
    assert opened(with_velocity(CLEAN, np.zeros_like)).typical_speed == 1


@pytest.mark.parametrize(
    ("dataset", "settings", "message"),
    [
        (CLEAN, {"u": "east", "v": "vo"}, "no gridded variable 'east' for --u.*uo, vo"),
        (CLEAN[["uo"]], {}, "'uo' is one component"),
        (BARE.rename(uo="salt", vo="temp"), {}, "no velocity.*--u and --v.*salt, temp"),
        (BARE.rename(uo="u_error", vo="v_error"), {}, "no velocity"),
        (BARE.rename(vo="w"), {}, "'uo' is one component"),
        (
            BARE.rename(uo="u10", vo="v10").assign(u100=BARE.uo, v100=BARE.vo),
            {},
            "--u u10 --v v10 or --u u100 --v v100",
        ),
        (with_velocity(CLEAN, np.copy, units="m2/s"), {}, "'m2/s'.*--units"),
        (CLEAN.expand_dims(depth=[0.5, 20]), {}, r"2 levels along 'depth' \(0.5, 20\).*--level"),
        (CLEAN.expand_dims(depth=[0.5, 20]), {"level": 500}, "None is near 500"),
        (CLEAN.expand_dims(depth=[0.5, 20]), {"level_index": 2}, "no level 2"),
        (CLEAN, {"level": 100}, "does not say at what depth"),
        (CLEAN.expand_dims(depth=2, trial=3), {}, "varies along trial, depth"),
        (CLEAN, {"mask": "sea"}, "No variable 'sea'"),
        (CLEAN.isel(time=[]), {}, "no snapshot"),
        (CLEAN.uo.values, {}, "type float64 cannot be read|type ndarray cannot be read"),
    ],
)
def test_choice_that_the_user_must_make(dataset, settings, message):
    with pytest.raises(InputError, match=message):
        opened(dataset, **settings)


def test_unrelated_files(tmp_path):
    write(CLEAN.isel(time=[0]), tmp_path / "a.nc")
    write(CLEAN.rename(uo="salt", vo="temp").drop_attrs(), tmp_path / "tracers.nc")
    assert "tracers.nc" in warnings_of(opened(tmp_path))
    write(CLEAN.isel(time=[1], lat=slice(5)), tmp_path / "b.nc")
    with pytest.raises(ReadError, match=r"b\.nc: its grid differs from that of .*a\.nc"):
        opened(tmp_path)


@pytest.mark.parametrize(
    ("side", "message"),
    [(2_000_000_000, "2,000,000,000 entries"), (100_000, "100,000 × 100,000 nodes.*--region")],
)
def test_absurd_size_is_refused_with_its_figures(side, message, tmp_path):
    with netCDF4.Dataset(tmp_path / "vast.nc", "w") as file:
        for name in "xy":
            file.createDimension(name, side)
            axis = file.createVariable(name, "f4", name, chunksizes=[1000])
            axis[:100_000] = np.arange(100_000)
        for name in "uv":
            file.createVariable(name, "i1", ("y", "x"), chunksizes=(100, 100))
    with pytest.raises(ReadError, match=rf"vast\.nc: .*{message}"):
        opened(tmp_path)


MESHES = {
    "UGRID": xr.Dataset(
        {
            name: (("time", "n", "layer"), np.ones((2, 9, 3)), {"mesh": "m", "location": "node"})
            for name in "ab"
        }
    ),
    "FVCOM": xr.Dataset(
        {name: (("time", "siglay", "nele"), np.ones((2, 3, 9))) for name in "uv"},
        {"lonc": ("nele", np.arange(9.0), {"units": "degrees_east"}), "latc": ("nele", np.ones(9))},
    ),
    "MPAS": xr.Dataset(
        {name: (("Time", "nCells"), np.ones((1, 9))) for name in ("velocityX", "velocityY")}
    ),
    "stations": xr.Dataset(
        {name: (("time", "station"), np.ones((2, 9))) for name in "uv"},
        {name: ("station", np.arange(9.0)) for name in ("longitude", "latitude")},
    ),
}


@pytest.mark.parametrize("name", MESHES)
def test_unstructured_mesh_is_named_as_the_cause(name):
    with pytest.raises(InputError, match="unstructured mesh"):
        opened(MESHES[name], time_step="1d")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_groups_are_named_as_the_cause_with_a_way_to_read_them(name, tmp_path):
    path = tmp_path / name
    tree = xr.DataTree.from_dict({"/": CLEAN.coords.to_dataset(), "/currents": CLEAN})
    tree.to_netcdf(path) if name == "a.nc" else tree.to_zarr(path)
    with pytest.raises(InputError, match=r"groups \(currents\)") as caught:
        opened(path)
    advice = caught.value.problem.split("`")[1]
    assert_reads_as(opened(eval(advice, {"xarray": xr, "path": path})), CLEAN)


@pytest.mark.parametrize(("name", "metres"), [("min_radius", 50_000), ("max_radius", 150_000)])
def test_radius_in_metres_is_refused(name, metres):
    with pytest.raises(ValueError, match=f"in km.*give {metres // 1000}"):
        Criteria(**{name: metres})
