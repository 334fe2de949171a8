"""Windows, derived velocity, filters, depth, and how fields travel."""

import pickle
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from scipy.ndimage import binary_erosion

from hepta_dask.errors import InputError
from hepta_dask.field import InputSettings, load_field, open_columns, open_field
from hepta_dask.field.series import scan
from hepta_dask.field.series.scan import ScanRequest
from hepta_dask.field.sources import netcdf
from tests.field.ocean import cube, ocean, opened, warnings_of, write, write_days

CLEAN = ocean(steps=7)
HEIGHT = xr.Dataset({"adt": CLEAN.uo.drop_attrs(deep=False).assign_attrs(units="m")})
KILOMETRES = {"units": "km"}


def plane(values, x, y):
    axes = {"x": ("x", x, KILOMETRES), "y": ("y", y, KILOMETRES)}
    return xr.Dataset({"ssh": (("y", "x"), values, {"units": "m"})}, axes)


def assert_windows_match(field, height):
    whole, (rows, columns) = cube(field, height), field.grid.shape
    random = np.random.default_rng(0)
    for _ in range(8):
        steps, j, i = (
            range(low := random.integers(count), random.integers(low, count + bool(wraps) * 2) + 1)
            for count, wraps in zip(
                (len(whole), rows, columns),
                (0, field.grid.period_y, field.grid.period_x),
                strict=True,
            )
        )
        snapshots = list(field.read(steps, j, i, height=height))
        assert all(it.u.flags.c_contiguous and it.v.flags.writeable for it in snapshots)
        expected = whole[steps].take(j, 2, mode="wrap").take(i, 3, mode="wrap")
        np.testing.assert_array_equal([it[: 2 + height] for it in snapshots], expected)


@pytest.mark.parametrize("settings", [{}, {"smooth": 2000, "high_pass": 4000}])
@pytest.mark.parametrize("dataset", [CLEAN, HEIGHT], ids=["velocity", "height"])
def test_every_window_and_region_has_the_same_bits(dataset, settings, tmp_path):
    chunked = {name: {"chunksizes": (3, 5, 7), "zlib": True} for name in dataset}
    path, height = write(dataset, tmp_path / "chunked.nc", encoding=chunked), dataset is HEIGHT
    whole, part = opened(path, **settings), opened(path, region=(-40, 50, 20, 50), **settings)
    assert_windows_match(whole, height)
    assert_windows_match(part, height)
    expected = cube(whole, height)[:, :, 2:9].take(range(-4, 6), 3)
    np.testing.assert_array_equal(cube(part, height), expected)


@pytest.mark.parametrize("settings", [{}, {"smooth": 4}, {"high_pass": 500}])
def test_windows_of_a_doubly_periodic_height(settings):
    noise = np.random.default_rng(1).normal(size=(14, 11))
    dataset = plane(noise, np.arange(11.0), np.arange(14.0))
    assert_windows_match(opened(dataset, periodic="xy", coriolis=1e-4, **settings), True)


def test_each_file_is_opened_once_and_each_chunk_read_once(tmp_path, monkeypatch):
    chunked = {name: {"chunksizes": (3, 12, 36)} for name in CLEAN}
    field = opened(write(CLEAN, tmp_path / "chunked.nc", encoding=chunked))
    reads, read = [], netcdf._NetcdfVariable._read
    monkeypatch.setattr("hepta_dask.field.read.parts._LEAST_BLOCK_BYTES", 0)
    monkeypatch.setattr(
        netcdf._NetcdfVariable, "_read", lambda it, at: reads.append((it, at[0])) or read(it, at)
    )
    list(field.read(range(1, 7), columns=range(30, 40)))
    of_u = [(variable, steps) for variable, steps in reads if variable.name == "uo"]
    assert [steps for _, steps in of_u] == [slice(1, 3), slice(3, 6), 6]
    assert len({variable for variable, _ in of_u}) == 1


@pytest.mark.parametrize("coriolis", [1e-4, -1e-4])
def test_geostrophy_of_a_plane_is_exact_up_to_the_coast(coriolis):
    x, y = np.cumsum(np.arange(3.0, 18)), np.array([0, 1, 2, 3, 40, 41, 42, 44, 47, 50, 55.0])
    height = 1e-3 * x + 2e-3 * y[:, None]
    height[4:6, 5:7] = np.nan
    field = opened(plane(height, x, y), coriolis=coriolis)
    u, v = cube(field)[0] * coriolis / 9.80665
    np.testing.assert_allclose(u, -2e-6 + 0 * height)
    np.testing.assert_allclose(v, 1e-6 + 0 * height)
    assert field.grid.hemisphere == np.sign(coriolis)
    with pytest.raises(InputError, match="--coriolis"):
        opened(plane(height, x, y))


def test_stencil_narrows_toward_the_coast():
    x = np.arange(12.0)
    field = opened(plane(np.sin(0.5 * x) + np.zeros((3, 1)), x, x[:3]), coriolis=9.80665e-3)
    error = np.abs(cube(field)[0, 1, 0] / (0.5 * np.cos(0.5 * x)) - 1)
    assert (error[1:5] < [5e-2, 3e-3, 2e-4, 1e-5]).all()
    assert (np.diff(error[1:5]) < 0).all()


def test_equatorial_band_is_masked_aloud():
    field = opened(HEIGHT.assign_coords(lat=HEIGHT.lat.copy(data=np.arange(-9.0, 15, 2))))
    missing = np.isnan(cube(field)).all(axis=(0, 1, 3))
    assert field.grid.y[missing].tolist() == [-3, -1, 1, 3]
    assert "equator" in warnings_of(field)


def test_black_sea_geostrophy_matches_the_producer(sample):
    path = sample("black-sea")
    derived = cube(opened(path, ssh="sla"), height=True)[0]
    with netCDF4.Dataset(path) as file:
        produced = np.array([file[name][0].filled(np.nan) for name in ("ugosa", "vgosa")])
    cross = np.zeros((9, 9), bool)
    cross[4] = cross[:, 4] = True
    full = binary_erosion(np.isfinite(derived[2]), cross)
    assert full.sum() > 1500
    for ours, theirs in zip(derived[:2, full], produced[:, full], strict=True):
        assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("names", "settings", "height"),
    [
        ("ugos vgos sla adt", {}, "adt"),
        ("ugos vgos ugosa vgosa adt sla", {"u": "ugosa", "v": "vgosa"}, "sla"),
        ("ugos vgos sla", {}, None),
        ("uo vo zos", {}, None),
        ("uo vo zos", {"u": "uo", "v": "vo", "ssh": "zos"}, "zos"),
        ("sla adt", {}, "adt"),
    ],
)
def test_height_is_offered_only_where_it_matches(names, settings, height):
    plain = CLEAN.uo.drop_attrs(deep=False)
    dataset = xr.Dataset({name: plain + k for k, name in enumerate(names.split())})
    field = opened(dataset, **settings)
    assert field.has_height == bool(height)
    found = next(field.read(range(1), height=True)).height
    np.testing.assert_array_equal(found, dataset[height][0] if height else None)


@pytest.mark.parametrize(
    ("settings", "gains"),
    [({"smooth": 40}, (0, 0.5, 0.99)), ({"high_pass": 40}, (1, 0.5, 0.01))],
)
def test_filters_halve_their_own_wavelength(settings, gains):
    x = np.arange(0.0, 400, 2)
    for wavelength, gain in zip((10, 40, 400), gains, strict=True):
        wave = np.cos(2 * np.pi * x / wavelength) + np.zeros((200, 1))
        for values in (wave, wave.T):
            field = opened(plane(values, x, x), periodic="xy", coriolis=1e-4, **settings)
            np.testing.assert_allclose(cube(field, True)[0, 2], gain * values, atol=0.02)


def test_smoothing_keeps_the_coast_and_a_uniform_flow():
    uniform = CLEAN.assign(uo=CLEAN.uo.copy(data=0 * CLEAN.uo.values + 0.3))
    np.testing.assert_allclose(cube(opened(uniform, smooth=5000))[:, 0], uniform.uo)


def test_columns_run_downward_for_each_snapshot(tmp_path):
    deep = xr.concat([CLEAN * k for k in (3, 2, 1)], "z").transpose("time", "z", ...)
    deep = deep.assign_coords(z=("z", [-0.3, -0.1, -0.01], KILOMETRES))
    settings = InputSettings(start="2000-01-03", end="2000-01-04")
    times, columns = open_columns(write(deep, tmp_path / "deep.nc"), settings)
    assert (times.values.tolist(), len(columns)) == ([2, 3], 2)
    columns[1].save(tmp_path)
    column = load_field(tmp_path)
    assert (column.axis.name, column.axis.values.tolist()) == ("depth", [10, 100, 300])
    np.testing.assert_array_equal(cube(column)[:, 0], [CLEAN.uo[3] * k for k in (1, 2, 3)])
    assert column.refreshed() is column
    assert column.fingerprint(range(3)) != columns[0].fingerprint(range(3))


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (CLEAN, "two levels or more"),
        (CLEAN.expand_dims(s_rho=[-0.75, -0.25]), "follow the terrain"),
        (CLEAN.expand_dims(k=2), "--depth"),
        (CLEAN.expand_dims(depth=[1, 2]), "one snapshot, and the input has 7"),
    ],
)
def test_levels_that_make_no_column(dataset, message):
    with pytest.raises(InputError, match=message):
        opened(dataset, along="depth")


@pytest.mark.parametrize("floor", [slice(5), slice(None)], ids=["a bank", "a flat bottom"])
def test_sea_floor_stored_as_zero_is_found_under_an_open_surface(floor):
    deep = CLEAN.isel(time=0).fillna(0.3).expand_dims(depth=[1.0, 50.0]).copy(deep=True)
    deep.uo[1, floor] = deep.vo[1, floor] = 0
    deep["mask"] = xr.ones_like(deep.uo[0], "i1").drop_attrs(deep=False)
    np.testing.assert_array_equal(np.isnan(cube(opened(deep, along="depth"))[:, 0]), deep.uo == 0)


def test_fingerprint_of_a_dataset_follows_its_values():
    first, same, other = (opened(it) for it in (CLEAN, CLEAN.copy(deep=True), -CLEAN))
    assert first.fingerprint(range(2)) == same.fingerprint(range(2)) != other.fingerprint(range(2))
    assert (first.on_disk, first.sources(range(2))) == (False, [])


def test_dask_backed_field_is_read_inside_the_only_worker_thread():
    expected = cube(opened(CLEAN))
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
        for dataset in (CLEAN.chunk(time=2), CLEAN.chunk(time=2).persist()):
            field = pickle.loads(pickle.dumps(opened(dataset)))
            assert field.chunks == (2, 12, 36)
            np.testing.assert_array_equal(client.submit(cube, field).result(30), expected)


def test_netcdf_is_indexed_and_read_without_xarray_or_pandas(tmp_path):
    write_days(HEIGHT, tmp_path)
    script = (
        "import sys; from hepta_dask.field import load_field, open_field\n"
        "open_field(sys.argv[1]).save(sys.argv[1])\n"
        "snapshots = list(load_field(sys.argv[1]).read(range(7)))\n"
        "print(len(snapshots), {'xarray', 'pandas'} & {*sys.modules})"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.stdout == "7 set()\n", done.stderr


def test_other_processes_index_as_this_one_does(tmp_path):
    paths = [str(path) for path in write_days(CLEAN, tmp_path)]
    survey = ScanRequest(opened(paths).schemas)
    (tmp_path / "day_6.nc").write_bytes(b"")
    *entries, error = scan._scan_elsewhere(paths, survey)
    assert [entry.times["u"].values[0] for entry in entries] == list(range(6))
    assert error.path == paths[6]
    assert [it.source for it in scan.scan_in_processes(paths[:6], survey, 2)] == paths[:6]


def test_damaged_index_is_refused(tmp_path):
    opened(write(CLEAN, tmp_path / "ocean.nc")).save(tmp_path)
    (tmp_path / "field.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match="index of the input"):
        load_field(tmp_path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_least_integer_is_a_fill_value_like_any_other(tmp_path):
    packing = {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": np.int16(-32768)}
    CLEAN.to_netcdf(tmp_path / "a.nc", encoding=dict.fromkeys(CLEAN.data_vars, packing))
    packed, plain = (next(open_field(it).read(range(1))).u for it in (tmp_path / "a.nc", CLEAN))
    np.testing.assert_allclose(packed, plain, atol=1e-3)
