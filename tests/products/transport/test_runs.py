"""The transport products in a run folder: refusals, resuming, extension and replaced files."""

import shutil
from collections import namedtuple

import pytest
import xarray as xr
from distributed import Client
from typer.testing import CliRunner

import hepta_dask as hepta
from hepta_dask.cli import make_app
from hepta_dask.demo import make_ocean

ADDED = {
    "manifolds": (hepta.find_manifolds, {"days": 2}),
    "ftle": (hepta.find_ftle, {"days": 2, "refine": 1, "every": 2}),
    "retention": (hepta.find_retention, {"days": 2}),
}


@pytest.fixture
def days(tmp_path):
    ocean = make_ocean(days=12).sel(lon=slice(146, 156), lat=slice(31, 39))
    paths = [tmp_path / f"day{day:02}.nc" for day in range(12)]
    for day, path in enumerate(paths):
        ocean.isel(time=[day]).to_netcdf(path)
    return paths


def with_everything(inputs, run, client=None, **options):
    hepta.track(inputs, run, eddies=True, **options)
    for find, settings in ADDED.values():
        result = find(run, client=client, **settings)
    return result.load()


def assert_same(one, other):
    for name in ADDED:
        xr.testing.assert_equal(getattr(one, name), getattr(other, name))


def written(run):
    stages = ("stable", "unstable", "ftle_forward", "ftle_backward", "retain")
    paths = (path for stage in stages for path in (run / "tiles" / stage).glob("*.bin"))
    return {path: path.stat().st_mtime_ns for path in paths}


def command(*words):
    words = list(map(str, words))
    return CliRunner().invoke(make_app(words), words, catch_exceptions=False).output


def test_an_extension_computes_only_what_is_new_and_needs_no_old_file(days, tmp_path):
    whole, run = with_everything(days, tmp_path / "whole"), tmp_path / "run"
    with_everything(days[:9], run, tile=(2, 40, 50))
    before = written(run)
    for path in days[:5]:
        path.unlink()
    assert_same(hepta.extend(run, days[9:]), whole)
    assert before.items() < written(run).items()


def test_a_replaced_early_file_changes_the_ids_of_lines_that_are_not_grown_again(days, tmp_path):
    old = with_everything(days, run := tmp_path / "run")
    before, first = written(run), xr.load_dataset(days[1])
    days[1].unlink()
    first.copy(data={"adt": first.adt.values[:, ::-1]}).to_netcdf(days[1])
    new = hepta.rerun(run)
    assert_same(new, with_everything(days, tmp_path / "fresh"))
    assert new.manifolds.track_id[-1] != old.manifolds.track_id[-1]
    last = run / "tiles" / "unstable" / "9-0-0.bin"
    assert written(run)[last] == before[last]


def test_a_lost_or_damaged_tile_is_computed_again(days, tmp_path):
    whole = with_everything(days[:6], run := tmp_path / "run")
    (run / "tiles" / "ftle_forward" / "0-0-0.bin").write_bytes(b"garbled")
    for name in ("tiles/stable/1-0-0.bin", *(f"{name}.nc" for name in ADDED)):
        (run / name).unlink()
    before = written(run)
    assert_same(hepta.rerun(run), whole)
    assert len(written(run).items() - before.items()) == 2


@pytest.mark.slow
def test_workers_make_what_one_process_does(days, tmp_path):
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        found = with_everything(days, tmp_path / "run", client)
    assert_same(found, with_everything(days, tmp_path / "here"))


def test_options_that_the_input_has_too_are_kept_apart(days, tmp_path):
    run = tmp_path / "run"
    start = "run", *days, "-o", run, "--start", "2020-01-02", "--region", 147, 155, 32, 38
    command(*start)
    own = "--start", "2020-01-06", "--end", "2020-01-07", "--days", 2
    assert "on 2 of the snapshots" in command("ftle", run, *own, "--region", 150, 152, 33, 34)
    command("manifolds", run, *own)
    maps = hepta.open_run(run).load().ftle
    assert maps.step.values.tolist() == [4, 5]
    assert maps.lon.values[[0, -1]].tolist() == [150, 152]
    assert "Nothing was left" in command(*start)
    (run / "ftle.nc").unlink()
    command(*start)
    xr.testing.assert_identical(hepta.open_run(run).ftle, maps)
    with pytest.raises(hepta.InputError, match="--start 2020-01-02, where you now give"):
        command(*start, "--start", "2020-01-06")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ftle", {"days": 8}, "--days 5 or less, or try --direction forward"),
        ("ftle", {"days": 30, "direction": "forward"}, r"2020-01-12\..* --days 11 or less\.$"),
        (
            "ftle",
            {"days": 3, "start": "2020-01-02"},
            "from 2020-01-04 to 2020-01-09, or give --days 1 ",
        ),
        (
            "ftle",
            {"days": 3, "start": "2020-01-05", "end": "2020-01"},
            "3 days from 2020-01-12 would",
        ),
        ("ftle", {"days": 3, "start": "2020-01-11"}, "from 2020-01-11 would run past"),
        ("ftle", {"start": "2021"}, "No snapshot lies between"),
        ("ftle", {"days": 3, "refine": 10**5}, r"GB of disk.* would fit with --refine \d+"),
        ("ftle", {"days": 3, "refine": 9, "tile_points": 16}, "tasks, and the limit is 200,000"),
        ("ftle", {"days": 3, "region": (0, 5, 0, 5)}, "holds no whole cell"),
        ("ftle", {"days": -3}, "days"),
        ("manifolds", {"days": 12}, "--days 11 or less"),
        ("manifolds", {"days": 8, "start": "2020-01-06"}, "to 2020-01-04 or from 2020-01-09"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_would(full_run, tmp_path, name, options, message):
    plan = (full_run / "plan.json").read_text()
    for output in (None, tmp_path / "variant"):
        with pytest.raises(hepta.InputError, match=message):
            ADDED[name][0](full_run, output=output, **options)
    assert (full_run / "plan.json").read_text() == plan
    assert not (tmp_path / "variant").exists()


def test_the_refinement_that_a_refusal_offers_does_fit(days, tmp_path, monkeypatch):
    run = hepta.track(days[:3], tmp_path / "run").path
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Disk", "free")(4e6))
    with pytest.raises(hepta.InputError, match="would fit with --refine 3, or a smaller"):
        hepta.find_ftle(run, days=1, refine=8)
    assert hepta.find_ftle(run, days=1, refine=3).ftle.sizes["x"] == 241
