"""Addresses and GRIB files give what their local copies do, and a failed read is never a gap."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.sources import addresses
from tests.field.ocean import assert_reads_as, cube, ocean, opened, with_velocity, write

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Consolidated metadata")]

SERIES = ocean(steps=12)
CHUNKS = {"by map": (1, 12, 36), "by time series": (12, 4, 6)}


def stored(dataset, path, chunks, **options):
    dataset.to_zarr(path, encoding={name: {"chunks": chunks} for name in dataset}, **options)
    return path


def fetches_of_chunks(server):
    return [count for path, count in server.asked.items() if re.search(r"/[uv]o/[c\d]", path)]


def tiles(run):
    return {path.name: path.stat().st_mtime_ns for path in (run / "tiles" / "track").iterdir()}


def assert_has_the_tracks(result, dataset=SERIES):
    xr.testing.assert_equal(result.tracks, hepta.track(dataset).tracks)


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize(
    ("kind", "workers"),
    [
        ("server", None),
        pytest.param("server", 2, marks=pytest.mark.slow),
        pytest.param("s3", 2, marks=pytest.mark.slow),
    ],
)
def test_store_on_a_server_gives_the_local_result_and_each_chunk_is_fetched_once(
    kind, workers, chunks, tmp_path, request
):
    server = request.getfixturevalue(kind)
    store = stored(SERIES, tmp_path / "a.zarr", CHUNKS[chunks], zarr_format=2 if workers else 3)
    address = server.upload(store) if kind == "s3" else f"{server.url}/a.zarr/"
    command = ["run", address, "-o", tmp_path / "run", "--tile", "3,5,10"]
    if workers:  # In a process of its own, so that its workers have this test's environment.
        command = [sys.executable, "-m", "hepta_dask", *command, "--workers", str(workers)]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert not re.search("Unclosed|Traceback|of-the-test", done.stdout + done.stderr)
    else:
        hepta.track(address, tmp_path / "run", tile=(3, 5, 10)).close()
    assert_has_the_tracks(hepta.open_run(tmp_path / "run"))
    assert set(fetches_of_chunks(server)) == {1}
    files = [path for path in (tmp_path / "run").rglob("*") if path.is_file()]
    assert not any(b"of-the-test" in path.read_bytes() for path in files)
    assert not (tmp_path / "run" / ".chunks").exists()
    plan = json.loads((tmp_path / "run" / "plan.json").read_text())
    assert plan["inputs"][0].rstrip("/") == address.rstrip("/")


@pytest.mark.slow
def test_public_bucket_needs_no_credentials(s3, tmp_path, monkeypatch):
    address = s3.upload(stored(SERIES, tmp_path / "a.zarr", (6, 12, 36)))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert_reads_as(opened(address), SERIES)


def test_run_from_a_server_resumes_and_extends(server, tmp_path):
    store = stored(SERIES.isel(time=slice(8)), tmp_path / "a.zarr", (1, 12, 36))
    address, run = f"{server.url}/a.zarr", tmp_path / "run"
    server.faults["/a.zarr/uo/c/5/0/0"] = 503
    with pytest.raises(hepta.IncompleteRunError, match="download the data first"):
        hepta.track(address, run, tile=(2, 12, 36))
    before = tiles(run)
    assert len(before) == 3
    server.faults.clear()
    assert_has_the_tracks(hepta.rerun(run), SERIES.isel(time=slice(8)))
    SERIES.isel(time=slice(8, None)).to_zarr(store, append_dim="time")
    assert_has_the_tracks(hepta.extend(run, address))
    assert before.items() < tiles(run).items()
    server.faults["*"] = None
    assert_has_the_tracks(hepta.rerun(run))  # Nothing has to be read.


def test_other_data_at_the_same_address_is_noticed(server, tmp_path):
    store = stored(SERIES, tmp_path / "a.zarr", (1, 12, 36))
    field = opened(f"{server.url}/a.zarr")
    assert field.refreshed().fingerprint(range(12)) == field.fingerprint(range(12))
    assert "only the first snapshot" in field.doubts_since(None)[0]
    stored(with_velocity(SERIES, np.negative), store, (1, 12, 36), mode="w")
    assert field.refreshed().fingerprint(range(12)) != field.fingerprint(range(12))
    stored(
        SERIES.assign_coords(time=SERIES.time.copy(data=SERIES.time + 9)),
        store,
        (1, 12, 36),
        mode="w",
    )
    with pytest.raises(ReadError, match="no longer holds 'uo' at the times"):
        field.refreshed()


@pytest.mark.parametrize("time", ["time", "record", "n"])
@pytest.mark.parametrize("status", [404, 500, None])
def test_failed_read_is_tried_again_and_is_then_an_error(time, status, server, tmp_path):
    coast = SERIES.where(SERIES.lon < 180).rename(time=time)
    stored(coast, tmp_path / "a.zarr", (1, 12, 18), zarr_format=2)
    field, expected = opened(f"{server.url}/a.zarr"), cube(opened(coast))
    server.faults["/a.zarr/uo/4.0.0"] = [status, status]
    np.testing.assert_array_equal(cube(field), expected)
    server.faults["/a.zarr/uo/4.0.0"] = status
    with pytest.raises(ReadError, match=r"uo/4\.0\.0"):
        cube(field)


def test_times_that_do_not_come_are_no_gap(server, tmp_path):
    SERIES.to_zarr(tmp_path / "a.zarr", encoding={"time": {"chunks": 4}})
    server.faults["/a.zarr/time/c/1"] = 404
    with pytest.raises(ReadError, match="time/c/1"):
        opened(f"{server.url}/a.zarr")


@pytest.mark.parametrize(
    "address",
    [
        "http://me:hu/sh@127.0.0.1:1/a.zarr",
        "http://me:hush@127.0.0.1:1/a.zarr",
        "http://127.0.0.1:1/a.zarr?token=hush",
    ],
)
@pytest.mark.parametrize("as_grid", [False, True])
def test_address_with_a_credential_is_refused_and_not_repeated(address, as_grid, tmp_path):
    inputs, options = (SERIES, {"grid": address}) if as_grid else (address, {})
    with pytest.raises(InputError, match=r"127\.0\.0\.1:1/a\.zarr holds a password") as refusal:
        hepta.track(inputs, tmp_path / "run", **options)
    assert "sh@" not in str(refusal.value)
    assert "hush" not in str(refusal.value)
    assert not (tmp_path / "run").exists()


def test_address_of_a_plain_file_or_of_nothing_is_explained(server, tmp_path):
    write(SERIES, tmp_path / "a.nc")
    for name in ("a.nc", "b.zarr"):
        with pytest.raises(ReadError, match=r"neither a Zarr store nor an OPeNDAP.*downloaded"):
            opened(f"{server.url}/{name}")
    server.faults["*"] = 403
    with pytest.raises(ReadError, match="credentials"):
        opened(f"{server.url}/c.zarr")


def test_kept_chunks_are_bounded(server, tmp_path, monkeypatch):
    monkeypatch.setattr(addresses, "MOST_KEPT_BYTES", 8000)
    stored(SERIES, tmp_path / "a.zarr", (1, 12, 36))
    with addresses.keeping_chunks(tmp_path / "kept"):
        assert_reads_as(opened(f"{server.url}/a.zarr"), SERIES)
        assert 0 < sum(it.stat().st_size for it in (tmp_path / "kept").iterdir()) < 10000


def test_opendap_gives_what_the_file_does(opendap, tmp_path):
    address = opendap.publish(SERIES.isel(time=slice(8)))
    hepta.track(address, tmp_path / "run", tile=(3, 6, 20)).close()
    before = tiles(tmp_path / "run")
    opendap.publish(SERIES)
    assert_has_the_tracks(hepta.extend(tmp_path / "run", address), write(SERIES, tmp_path / "a.nc"))
    assert before.items() < tiles(tmp_path / "run").items()


@pytest.mark.parametrize("fault", [500, "cut short"])
def test_failed_read_from_opendap_is_tried_again_and_is_then_an_error(fault, opendap, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)  # xarray has long pauses of its own.
    field = opened(opendap.publish(SERIES))
    opendap.faults["/flow.dods"] = [200, fault, fault]
    assert_reads_as(field, SERIES)
    opendap.faults["/flow.dods"] = [200, 200, *[fault] * 50]
    with pytest.raises(ReadError, match="cannot be fetched"):
        cube(field)


def write_grib(path, dataset, steps, others=(), **changes):
    """Write winds at 10 m, and copies of them on any `others` levels of pressure."""
    import eccodes

    with path.open("wb") as file:
        for step in steps:
            for name, short in (("uo", "u"), ("vo", "v")):
                for level in (None, *others):
                    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                    keys = {
                        "Ni": 36,
                        "Nj": 12,
                        "latitudeOfFirstGridPointInDegrees": 65,
                        "latitudeOfLastGridPointInDegrees": 10,
                        "longitudeOfFirstGridPointInDegrees": 0,
                        "longitudeOfLastGridPointInDegrees": 350,
                        "iDirectionIncrementInDegrees": 10,
                        "jDirectionIncrementInDegrees": 5,
                        "dataDate": 20000101,
                        "dataTime": 0,
                        "step": 24 * step,
                        "shortName": short if level else f"10{short}",
                        "bitsPerValue": 24,
                        "bitmapPresent": 1,
                    }
                    keys |= {"typeOfLevel": "isobaricInhPa", "level": level} if level else {}
                    for key, value in (keys | changes).items():
                        eccodes.codes_set(message, key, value)
                    values = dataset[name].values[step, ::-1] * (level or 100) / 100
                    eccodes.codes_set_values(message, np.nan_to_num(values, nan=9999).ravel())
                    eccodes.codes_write(message, file)
                    eccodes.codes_release(message)
    return path


def test_grib_files_are_read_as_one_series(tmp_path):
    write_grib(tmp_path / "a.grib2", SERIES, [0])
    write_grib(tmp_path / "b.grb", SERIES, range(1, 12))
    assert_reads_as(opened(tmp_path), SERIES)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.grib2", "b.grb"]


def test_grib_file_with_several_kinds_of_level(tmp_path):
    path = write_grib(tmp_path / "gfs.f000", SERIES, range(12), others=(200, 500))
    assert_reads_as(opened(path, u="u10", v="v10"), SERIES)
    doubled = with_velocity(SERIES, lambda it: 2 * it)
    assert_reads_as(opened(path, u="u", v="v", level=200), doubled)


def test_grib_file_that_is_cut_short_is_refused(tmp_path):
    path = write_grib(tmp_path / "a.grib", SERIES, range(12))
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ReadError, match="the GRIB file cannot be read"):
        opened(path)


@pytest.mark.parametrize(
    ("steps", "changes", "message"),
    [
        ([1], {"iScansNegatively": 1}, "from the east"),
        ([1], {"jPointsAreConsecutive": 1}, "by column"),
        (
            [1],
            {"latitudeOfFirstGridPointInDegrees": 70, "latitudeOfLastGridPointInDegrees": 15},
            "more than one grid",
        ),
        ([1], {"step": 0}, "other values for one time"),
    ],
)
def test_grib_file_that_cfgrib_would_misread_is_refused(steps, changes, message, tmp_path):
    parts = (
        write_grib(tmp_path / "a", SERIES, [0]),
        write_grib(tmp_path / "b", SERIES, steps, **changes),
    )
    (tmp_path / "both.grib").write_bytes(b"".join(it.read_bytes() for it in parts))
    with pytest.raises(ReadError, match=message):
        opened(tmp_path / "both.grib")


@pytest.mark.slow
def test_worker_reports_a_server_that_fails(server, tmp_path):
    stored(SERIES, tmp_path / "a.zarr", (1, 12, 36))
    server.faults["/a.zarr/uo/c/5/0/0"] = 503
    with pytest.raises(hepta.IncompleteRunError, match=r"cannot be fetched.*download") as failure:
        hepta.track(f"{server.url}/a.zarr", tmp_path / "run", workers=1)
    assert "Traceback" not in str(failure.value)


def test_lacking_library_is_named_with_its_extra(tmp_path, monkeypatch):
    path = write_grib(tmp_path / "a.grib", SERIES, [0])
    monkeypatch.setitem(sys.modules, "cfgrib.xarray_store", None)
    with pytest.raises(ReadError, match=r"pip install 'hepta-dask\[grib\]'"):
        opened(path)


PACKED = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 0.2, "_FillValue": -32767}


@pytest.mark.parametrize("encoding", [PACKED, PACKED | {"add_offset": 0.0}])
@pytest.mark.parametrize("through_xarray", [False, True])
def test_chunk_that_is_lost_on_disk_is_not_read_as_flow(encoding, through_xarray, tmp_path):
    store = tmp_path / "a.zarr"
    SERIES.to_zarr(store, encoding={it: encoding | {"chunks": (1, 12, 36)} for it in SERIES})
    (store / "uo" / "c" / "4" / "0" / "0").unlink()
    with pytest.raises(ReadError, match="uo/c/4/0/0 is missing"):
        cube(opened(xr.open_zarr(store) if through_xarray else store))


def test_store_may_leave_out_a_sea_at_rest_and_missing_maps(tmp_path):
    flow = with_velocity(SERIES, np.nan_to_num)
    flow.uo[:2] = flow.vo[:2] = 0
    flow.uo[5] = np.nan
    zeros = {it: {"chunks": (1, 12, 36), "fill_value": 0.0} for it in flow}
    flow.to_zarr(tmp_path / "zero.zarr", encoding=zeros)
    stored(flow, tmp_path / "nan.zarr", (1, 12, 36), zarr_format=2)
    assert not (tmp_path / "zero.zarr" / "uo" / "c" / "1" / "0" / "0").exists()
    for name in ("zero.zarr", "nan.zarr"):
        assert_reads_as(opened(tmp_path / name), flow)
