"""An export never costs the user a file."""

import shutil

import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.outputs import lazy
from hepta_dask.outputs.exports import FORMATS
from tests.commands import hepta_command


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_is_replaced_only_when_asked_and_only_whole(
    result, tmp_path, monkeypatch, format
):
    options = {"format": format, "path": tmp_path / "out", "dataset": "eddies"}
    result.select(eddy_id=0).export(**options)
    before = contents(tmp_path)
    with pytest.raises(hepta.InputError, match="--overwrite"):
        result.export(**options)

    def interrupted(file, name, first, stop, read=lazy.File._read):
        if name == "lat" and first > 0:
            raise KeyboardInterrupt
        return read(file, name, first, stop)

    with monkeypatch.context() as patch, hepta.open_run(result.path) as failing:
        patch.setattr(lazy.File, "_read", interrupted)
        with pytest.raises(KeyboardInterrupt):
            failing.export(**options, overwrite=True)
    assert contents(tmp_path) == before

    result.select(eddy_id=[1, 2]).export(**options, overwrite=True)
    assert contents(tmp_path) != before
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("name", ["tracks.nc", "axes.nc", "plan.json", "tiles/a.csv", "logs", "."])
def test_a_run_is_never_written_over(result, folder, tmp_path, name):
    other = shutil.copytree(folder, tmp_path / "other")
    (tmp_path / "link").symlink_to(other)
    before = contents(other)
    for source, place in ((result, other), (hepta.open_run(other), tmp_path / "link")):
        with pytest.raises(hepta.InputError, match=r"run's own|never replaced"):
            source.export("zarr", place / name, overwrite=True)
    assert contents(other) == before


def test_a_run_folder_has_room_for_exports(folder, tmp_path):
    run = shutil.copytree(folder, tmp_path / "run")
    for format, name in (("csv", "tracks.csv.gz"), ("pet", "exports")):
        assert hepta.open_run(run).select(eddy_id=0).export(format, run / name)[0].is_file()


def test_outputs_that_were_copied_out_of_a_run_are_safe_too(folder, tmp_path):
    shutil.copy(folder / "tracks.nc", tmp_path)
    with pytest.raises(hepta.InputError, match="run's own"):
        hepta.open_run(tmp_path).export("netcdf", tmp_path / "tracks.nc", overwrite=True)


def test_a_store_of_the_users_is_never_replaced(result, tmp_path):
    xr.Dataset({"adt": ("x", [1.0])}).to_zarr(tmp_path / "input.zarr", zarr_format=2)
    with pytest.raises(hepta.InputError, match="never replaced"):
        result.export("zarr", tmp_path / "input.zarr", overwrite=True)


@pytest.mark.parametrize(
    ("format", "name", "dataset", "message"),
    [
        ("xlsx", "a", None, "no format 'xlsx'"),
        ("csv", "a", "eddys", "cannot hold 'eddys'"),
        ("csv", "a", "axes", "no axes"),
        ("pet", "a", "tracks", "Use the dataset eddies"),
        ("pet", "a.nc", None, "name of a folder"),
        ("csv", "file/a", None, "is a file"),
    ],
)
def test_bad_requests_are_refused(result, tmp_path, format, name, dataset, message):
    (tmp_path / "file").touch()
    with pytest.raises(hepta.InputError, match=message):
        result.export(format, tmp_path / name, dataset=dataset)


def test_the_command_selects_and_says_what_it_wrote(result, folder, tmp_path):
    path = tmp_path / "new folder" / "eddies.csv"
    flags = "--format csv --dataset eddies --region 150 -150 20 60 --min-lifetime 2".split()  # noqa: SIM905
    done = hepta_command("export", folder, *flags, "-o", path)
    ids = result.select(region=(150, -150, 20, 60), min_lifetime=2).eddies.id
    assert list(pd.read_csv(path).id.unique()) == list(ids)
    assert f"Wrote {ids.size} of {result.eddies.id.size:,} eddies to {path}" in done.stdout
