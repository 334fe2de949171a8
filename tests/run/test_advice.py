"""The way out that a refusal of a run, a selection or an export gives does lead out."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.cli.exporting import export
from hepta_dask.errors import IncompleteRunError
from hepta_dask.products.tracks import planner
from hepta_dask.run import planning
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.job import Job
from tests.outputs.runs import leaning_vortices, lone_eddy, on_a_plane
from tests.support import offered, refused

OCEAN = lone_eddy()
NOLEAP = (np.arange(4.0), {"units": "days since 2020-01-01", "calendar": "noleap"})
PLAIN_FORMATS = ["netcdf", "zarr", "parquet", "csv"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder with the input, its run with eddies, and one without."""
    folder = tmp_path_factory.mktemp("advice")
    OCEAN.to_netcdf(folder / "in.nc")
    hepta.track(folder / "in.nc", folder / "bare").close()
    hepta.track(folder / "in.nc", folder / "run", eddies=True).close()
    return folder


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    """Works in a copy of that folder."""
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "copy"))
    return tmp_path / "copy"


@pytest.fixture(scope="module")
def whole(made):
    with hepta.open_run(made / "run") as result:
        yield result.load()


def assert_same(result, whole, name="tracks"):
    with result:
        xr.testing.assert_equal(getattr(result, name), getattr(whole, name))


@pytest.mark.parametrize(
    ("output", "options", "advice"),
    [
        ("in.nc", {}, "Give the name of a new folder"),
        (".", {}, "Give a new or empty folder"),
        ("bare", {"end": "2020-01-02"}, "Give a new folder with -o, or finish that run"),
    ],
)
def test_output_that_is_taken(output, options, advice, here, whole):
    with refused(advice):
        hepta.track("in.nc", output, **options)
    assert_same(hepta.rerun("bare"), whole)
    with hepta.track("in.nc", "new", **options) as result:
        assert result.tracks.sizes["trajectory"] == whole.tracks.sizes["trajectory"]


def test_folder_that_is_no_run(here, whole):
    with refused("Give the one that followed -o"):
        hepta.rerun("runs")
    with refused("Give the folder that followed -o"):
        hepta.rerun("run/tiles")
    assert_same(hepta.rerun("run"), whole)


def test_damaged_plan(here, made, whole):
    (here / "run" / "plan.json").write_text("{")
    with refused("Restore it"):
        hepta.rerun("run")
    shutil.copy(made / "run" / "plan.json", "run")
    assert_same(hepta.rerun("run"), whole)


def test_damaged_output(here, whole):
    (here / "bare" / "tracks.nc").write_bytes(b"nothing")
    with pytest.raises(hepta.HeptaError, match="`hepta rerun"):
        hepta.open_run("bare").tracks.load()
    (here / "bare" / "tracks.nc").unlink()
    with refused("`hepta rerun bare` finishes it", IncompleteRunError):
        hepta.open_run("bare")
    assert_same(hepta.rerun("bare"), whole)


def test_copied_outputs_can_be_selected_from_and_exported(here, whole):
    (here / "outputs").mkdir()
    for path in here.glob("run/*.nc"):
        shutil.copy(path, "outputs")
    with refused("It can be selected from"):
        hepta.rerun("outputs")
    with hepta.open_run("outputs") as result:
        result.select(polarity="anticyclonic").export("netcdf", "out.nc", dataset="eddies")
    np.testing.assert_array_equal(xr.load_dataset("out.nc").lon, whole.eddies.lon)


def test_run_of_a_dataset(here, whole):
    with refused("Give `track` an output"):
        hepta.find_eddies(hepta.track(OCEAN))
    hepta.track(OCEAN, "new").close()
    with refused("again with that dataset and this output"):
        hepta.find_eddies("new")
    assert_same(hepta.track(OCEAN, "new", eddies=True), whole, "eddies")


def test_eddies_that_were_not_asked_for(here, whole):
    with refused("without --eddies. Add that"):
        hepta.track("in.nc", "new", contour_points=20)
    assert hepta.track("in.nc", eddies=True, contour_points=20).eddies.sizes["trajectory"] == 1
    with hepta.open_run("bare") as bare:
        with refused("They are made by `hepta eddies"):
            bare.eddies.load()
        with refused("Pass the result that it was selected from"):
            hepta.find_eddies(bare.select(kind="elliptic"))
        assert_same(hepta.find_eddies(bare).select(kind="elliptic"), whole, "eddies")


def test_variant_in_a_folder_that_is_taken(here, whole):
    OCEAN.isel(time=[0, 1]).to_netcdf("short.nc")
    hepta.track("short.nc", "other").close()
    for output in ("in.nc", "other"):
        with refused("Give a new folder with -o"):
            hepta.find_eddies("bare", output=output)
    assert_same(hepta.find_eddies("bare", output="new"), whole, "eddies")


def test_axes_are_no_tracks(here):
    leaning_vortices().to_netcdf("deep.nc")
    with hepta.find_axes("deep.nc", "axes") as result:
        with refused("Use any of") as error:
            result.select(min_lifetime=1).axes.load()
        values = {"kind": "elliptic", "polarity": "cyclonic", "region": (0, 2, 30, 31)}
        values |= {"start": "2020", "end": "2020", "axis_id": 0}
        values["polygon"] = "POLYGON ((0 30, 2 30, 2 31, 0 31, 0 30))"
        for name in offered(error):
            assert result.select(**{name: values[name]}).axes.sizes["trajectory"]
    with refused("This needs a run of tracks"):
        hepta.find_eddies("axes")


def test_points_of_a_series(whole):
    with refused("`.isel(time=0)` or with start and end"):
        hepta.find_points(OCEAN)
    day = "2020-01-01"
    first = hepta.find_points(OCEAN.isel(time=0))
    xr.testing.assert_equal(first, hepta.find_points(OCEAN, start=day, end=day))
    np.testing.assert_allclose(first.lon, whole.tracks.lon[whole.tracks.step == 0])


def test_too_many_tiles(whole, monkeypatch):
    monkeypatch.setattr(planner, "MOST_TILES", 4)
    with refused("Choose a larger --tile, or leave it out"):
        hepta.track(OCEAN, tile=(1, 10, 10))
    for tile in ((3, 20, 20), None):
        assert_same(hepta.track(OCEAN, tile=tile), whole)


def test_each_way_to_need_less_memory_does(here):
    def need(folder, product):
        job = Job.load(RunFolder(folder))
        return job, planning.PRODUCTS[product].estimate(job).worker_memory

    hepta.track("in.nc", "region", eddies=True, region=(11, 13, 29, 31)).close()
    hepta.track("in.nc", "tiles", tile=(1, 20, 20)).close()
    for product, advice, folders in [
        ("tracks", "a smaller --region, or a smaller --tile", ["region", "tiles"]),
        ("eddies", "`hepta run --region`", ["region"]),
    ]:
        job, memory = need("run", product)
        with refused(advice):
            planning.require_memory(job, [product], memory - 1)
        for folder in folders:
            planning.require_memory(need(folder, product)[0], [product], memory - 1)


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ({"eddy_id": np.array([True])}, "Give ids, not a mask", {"eddy_id": [0]}),
        ({"region": (9, 15, 33, 27)}, "west, east, south, north", {"region": (9, 15, 27, 33)}),
        ({"start": "1 Jan 2000"}, "such as 2005-04-01", {"start": "2000-01-01"}),
        ({"max_radius": 200_000}, "give 200", {"max_radius": 200}),
        ({"start": "2030", "end": "2000"}, "Exchange them", {"start": "2000", "end": "2030"}),
        ({"id": 0}, "Use track_id, eddy_id or axis_id", {"eddy_id": 0}),
        (
            {"polygon": "POLYGON ((9 27, 15 33, 15 27, 9 33, 9 27))"},
            "Put its vertices in order",
            {"polygon": "POLYGON ((9 27, 15 27, 15 33, 9 33, 9 27))"},
        ),
        (
            {"polygon": "POLYGON ((9 27, 200 27, 200 33, 9 33, 9 27))"},
            "add a vertex between them",
            {"polygon": "POLYGON ((9 27, 99 27, 200 27, 200 33, 99 33, 9 33, 9 27))"},
        ),
    ],
)
def test_criteria(wrong, advice, right, whole):
    with refused(advice):
        whole.select(**wrong).eddies.load()
    np.testing.assert_array_equal(whole.select(**right).eddies.lon, whole.eddies.lon)


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        (("nc", "a.nc", {}), "netcdf", ("netcdf", "a.nc", {})),
        (("pet", "a", {"dataset": "tracks"}), "Use the dataset eddies", ("pet", "a", {})),
        (("pet", "a.nc", {}), "Give the name of a folder", ("pet", "a", {})),
        (("csv", "in.nc/a.csv", {}), "Give another name", ("csv", "a.csv", {})),
        (("csv", "bare/tiles", {"overwrite": True}), "under", ("csv", "bare/exports/a.csv", {})),
        (("netcdf", "run/tracks.nc", {}), "Export to", ("netcdf", "run/exports/tracks.nc", {})),
        (("csv", "..", {"overwrite": True}), "inside a folder", ("csv", "../a.csv", {})),
        (("netcdf", "in.nc", {}), "overwrite=True", ("netcdf", "in.nc", {"overwrite": True})),
    ],
)
def test_export(wrong, advice, right, here):
    with hepta.open_run("run") as result:
        with refused(advice):
            result.export(*wrong[:2], **wrong[2])
        written = result.export(*right[:2], **right[2])
    assert written
    assert all(path.stat().st_size for path in written)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("kind", ["calendar", "plane"])
def test_formats_that_are_offered_hold_what_another_cannot(kind, tmp_path):
    if kind == "calendar":
        result = hepta.track(lone_eddy(NOLEAP), eddies=True)
    else:
        result = hepta.track(on_a_plane(OCEAN), eddies=True, coriolis=1e-4)
    with refused("Export as netcdf, zarr, parquet or csv"):
        result.export("pet", tmp_path / "atlas")
    for name in PLAIN_FORMATS:
        assert result.export(name, tmp_path / f"a.{name}", dataset="eddies")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1 + result.eddies.sizes["obs"]


def test_result_of_outputs_that_were_written_again(here, whole):
    with hepta.open_run("bare") as stale:
        stale.tracks.sizes  # noqa: B018
        stale.close()
        (here / "bare" / "tracks.nc").unlink()
        hepta.rerun("bare").close()
        with refused("Open the run again with `open_run`", hepta.HeptaError):
            stale.tracks.load()
    assert_same(hepta.open_run("bare"), whole)


def test_ids_that_are_offered_exist(whole):
    with refused("Ids are whole numbers from 0"):
        whole.eddy(-1)
    assert whole.eddy(0).sizes["time"] == 4


def test_export_with_no_format(here):
    with refused("Give --format for out.table") as error:
        export(Path("run"), output=Path("out.table"))
    for name in offered(error):
        export(Path("run"), output=Path(f"{name}.table"), format=name)
        assert list(here.glob(f"{name}*"))
