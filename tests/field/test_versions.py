"""Fingerprints follow content and the way it is read, and an index follows files that move."""

import os
import shutil

import numpy as np
import pytest

from hepta_dask.errors import InputError
from hepta_dask.field import field as field_module
from hepta_dask.field import load_field
from hepta_dask.field.sources import versions
from tests.field.ocean import cube, ocean, opened, with_velocity, write, write_days

SERIES = ocean(steps=6)
CLASSIC = {"format": "NETCDF3_CLASSIC"}


def prints(field):
    return [field.fingerprint(range(step, step + 1)) for step in range(len(field.axis))]


def changed_steps(one, other):
    return [k for k, (a, b) in enumerate(zip(prints(one), prints(other), strict=True)) if a != b]


def flip_a_bit(path, at=-2000):
    """In place, and with the old time of modification put back."""
    before, content = path.stat(), bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def saved(field, folder):
    folder.mkdir(parents=True)
    field.save(folder)
    return load_field(folder)


@pytest.mark.parametrize(
    "settings",
    [
        {"zero_is_land": True},
        {"smooth": 3000},
        {"units": "cm/s"},
        {"region": (0, 90, 20, 50)},
        {"mask": "wet_points"},
        {"time_step": "2d"},
        {"u": "vo", "v": "uo"},
    ],
    ids=str,
)
def test_fingerprint_covers_how_values_are_read(settings, tmp_path):
    path = write(SERIES.assign(wet_points=(("lat", "lon"), np.ones((12, 36)))), tmp_path / "a.nc")
    assert opened(path, **settings).fingerprint(range(2)) != opened(path).fingerprint(range(2))


def test_new_way_of_marking_land_in_the_first_file_changes_every_step(tmp_path):
    paths = write_days(SERIES, tmp_path)
    write(with_velocity(SERIES, np.nan_to_num).isel(time=[0]), paths[0])
    before = opened(paths)
    write(SERIES.isel(time=[0]), paths[0])
    assert changed_steps(before, opened(paths).continuing(before)) == list(range(6))
    assert changed_steps(before, before.refreshed()) == [0]
    np.testing.assert_array_equal(cube(before.refreshed()), cube(opened(SERIES)))


def test_reading_revision_changes_every_step(monkeypatch):
    field = opened(SERIES)
    before = prints(field)
    monkeypatch.setattr(field_module, "READING_REVISION", field_module.READING_REVISION + 1)
    assert set(before).isdisjoint(prints(field))


def test_content_decides_and_not_the_time_of_writing(tmp_path):
    paths = write_days(SERIES, tmp_path / "days", **CLASSIC)
    field = saved(opened(paths), tmp_path / "index")
    assert field.refreshed() is field
    os.utime(paths[1], ns=(0, 0))
    flip_a_bit(paths[3])
    again = field.refreshed()
    assert changed_steps(field, again) == changed_steps(field, opened(paths)) == [3]
    assert again.refreshed() is again
    write(SERIES.isel(time=[5]), paths[3])
    with pytest.raises(InputError, match=r"day_3\.nc: it has changed"):
        field.refreshed()


def test_files_outside_the_period_get_no_checksum(tmp_path, monkeypatch):
    paths, read, checksum = write_days(SERIES, tmp_path), [], versions._checksum
    monkeypatch.setattr(versions, "_checksum", lambda *it: read.append(it[0]) or checksum(*it))
    opened(paths, start="2000-01-03", end="2000-01-04")
    assert read == [str(path) for path in paths[2:4]]


def test_large_file_is_known_as_a_copy_but_not_once_written_to(tmp_path, monkeypatch):
    for name in ("ALWAYS_WHOLE_BYTES", "MOST_WHOLE_BYTES"):
        monkeypatch.setattr(versions, name, 0)
    monkeypatch.setattr(versions, "_SAMPLE_BYTES", 8)
    (tmp_path / "study").mkdir()
    path = write(SERIES, tmp_path / "study" / "all.nc", **CLASSIC)
    field = saved(opened(path), tmp_path / "study" / "index")
    copy = shutil.copytree(path.parent, tmp_path / "copy", copy_function=shutil.copy)
    assert prints(load_field(copy / "index").refreshed()) == prints(field)
    assert prints(opened(copy / "all.nc").continuing(field)) == prints(field)
    flip_a_bit(path)
    os.utime(path, ns=(0, 0))
    assert field.refreshed().index.stamps[0].content == field.index.stamps[0].content
    assert len(changed_steps(field, field.refreshed())) == 6


@pytest.mark.parametrize("settings", [{}, {"time_step": "1d"}], ids=["dated", "counted"])
@pytest.mark.parametrize("copied", [False, True], ids=["mv", "cp -r"])
def test_index_follows_a_study(copied, settings, tmp_path):
    study, there = tmp_path / "study", tmp_path / "elsewhere" / "restored"
    study.mkdir()
    paths = write_days(SERIES, study / "data")
    field = saved(opened(paths[:4], **settings), study / "run" / "index" / "0")
    shutil.copytree(study, there, copy_function=shutil.copy)
    if not copied:
        shutil.rmtree(study)
    moved = load_field(there / "run" / "index" / "0").refreshed()
    assert moved.sources(range(4)) == [str(there / "data" / path.name) for path in paths[:4]]
    assert prints(moved) == prints(field)
    longer = moved.extended(there / "data")
    assert prints(longer) == prints(opened(there / "data", **settings))
    np.testing.assert_array_equal(cube(longer), cube(opened(SERIES)))


def test_run_that_moves_alone_reads_the_files_that_stayed(tmp_path):
    paths = write_days(SERIES, tmp_path / "data")
    saved(opened(paths), tmp_path / "run" / "index")
    (tmp_path / "deeper" / "data").mkdir(parents=True)
    run = (tmp_path / "run").rename(tmp_path / "deeper" / "run")
    assert load_field(run / "index").sources(range(6)) == list(map(str, paths))


def test_files_that_move_alone_are_followed_once_they_are_named(tmp_path):
    paths = write_days(SERIES, tmp_path / "data")
    field = opened(paths[:4])
    there = shutil.copytree(tmp_path / "data", tmp_path / "there", copy_function=shutil.copy)
    shutil.rmtree(tmp_path / "data")
    assert opened(there, end="2000-01-04").difference_from(field) is None
    assert opened(there).difference_from(field).startswith(f"without {there / 'day_4.nc'}")
    longer = field.extended(there)
    assert prints(longer)[:4] == prints(field)
    np.testing.assert_array_equal(cube(longer), cube(opened(SERIES)))


def test_another_experiment_with_the_same_names_is_not_the_same_input(tmp_path):
    field = opened(write_days(SERIES, tmp_path / "a"))
    other = opened(write_days(with_velocity(SERIES, np.negative), tmp_path / "b"))
    assert other.difference_from(field).startswith("from other files")


def test_purged_file_is_an_error_only_when_it_is_read(tmp_path):
    paths = write_days(SERIES, tmp_path)
    field = opened(paths[:4])
    for path in paths[:3]:
        path.unlink()
    longer = field.refreshed().extended(tmp_path)
    assert prints(longer)[:4] == prints(field)
    assert len(list(longer.read(range(3, 6)))) == 3
    with pytest.raises(InputError, match=r"day_2\.nc: the file cannot be reached"):
        next(longer.read(range(2, 4)))
