"""A run that release 1 made from files on disk is opened, rerun and extended.

version-1-study holds five days of `stored_flow`, and release 1's run of the first four.
"""

import logging
import shutil

import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.products.tracks import product
from tests.formats.studies import unpacked_study
from tests.run.harness import ALL_FILES, assert_same_outputs, state

OPTIONS = {"eddies": True, "tile": (2, 8, 24)}


@pytest.fixture
def study(tmp_path):
    return unpacked_study(1, tmp_path)


@pytest.fixture
def tracked(monkeypatch):
    """The steps of each tile that is tracked from the input."""
    windows, follow = [], product.follow_window

    def noting(field, window, *rest):
        windows.extend([window.steps] * field.on_disk)
        return follow(field, window, *rest)

    monkeypatch.setattr(product, "follow_window", noting)
    return windows


def days(study, count):
    return sorted(study.glob("data/*"))[:count]


def outputs(run):
    return {name: (run / name).read_bytes() for name in ALL_FILES}


def assert_equals_a_new_run(study, count):
    hepta.track(days(study, count), study / "new", eddies=True).close()
    assert_same_outputs(study / "run", study / "new", ALL_FILES[:2])
    for name in ALL_FILES[2:]:
        xr.testing.assert_equal(*(xr.load_dataset(study / it / name) for it in ("run", "new")))


def test_a_finished_run_is_left_as_it_is(study, tracked):
    run, before = study / "run", outputs(study / "run")
    hepta.rerun(run).close()
    hepta.track(days(study, 4), run, **OPTIONS).close()
    assert outputs(run) == before
    assert hepta.status(run)["tiles"] == {"total": 4, "done": 4, "failed": 0, "pending": 0}
    assert (state(run), tracked) == ("complete", [])


@pytest.mark.parametrize("by_rerun", [True, False])
def test_an_interrupted_run_keeps_its_tiles(study, tracked, by_rerun):
    run = study / "run"
    for name in (*ALL_FILES, "finished.json", "tiles/track/1-1-0.bin"):
        (run / name).unlink()
    (run / "scratch" / "stitch").mkdir(parents=True)
    (run / "scratch" / "stitch" / "0.bin").write_text("half")
    assert state(run) == "incomplete"
    (hepta.rerun(run) if by_rerun else hepta.track(days(study, 4), run, **OPTIONS)).close()
    assert tracked == [range(2, 4)]
    assert_equals_a_new_run(study, 4)


def test_an_extension_keeps_the_tiles_and_the_old_eddies(study, tracked, caplog):
    run, before = study / "run", outputs(study / "run")
    with caplog.at_level(logging.INFO, "hepta_dask"):
        hepta.extend(run, study / "data").close()
    assert tracked == [range(3, 5)] * 2
    assert "The eddies are built anew: an earlier release" in caplog.text
    assert outputs(run / "earlier" / "eddies-1") == before
    assert not (run / "tiles" / "release-1").exists()
    assert_equals_a_new_run(study, 5)


def test_a_replaced_file_is_not_hidden_by_an_old_tile(study, tracked):
    last = days(study, 4)[-1]
    changed = xr.load_dataset(last)
    changed.u.values += 0.05
    changed.to_netcdf(last)
    hepta.rerun(study / "run").close()
    assert tracked == [range(2, 4)] * 2
    assert_equals_a_new_run(study, 4)


def test_lost_tracks_are_rebuilt_and_the_eddies_stay(study, tracked):
    run, before = study / "run", outputs(study / "run")
    (run / "tracks.nc").rename(study / "tracks.nc")
    for _ in range(2):
        hepta.rerun(run).close()
    assert (outputs(run)["eddies.nc"], tracked) == (before["eddies.nc"], [])
    xr.testing.assert_equal(*(xr.load_dataset(it / "tracks.nc") for it in (run, study)))
    assert state(run) == "complete"


def copied(study):
    """As by `cp -r`, which gives files new times."""
    return shutil.copytree(study, study.with_name("copy"), copy_function=shutil.copy)


def test_originals_vouch_for_a_copy(study, tracked):
    copy = copied(study)
    hepta.track(days(copy, 4), copy / "run", **OPTIONS).close()
    assert not tracked
    assert outputs(copy / "run") == outputs(study / "run")


def test_copy_with_no_originals_says_why_it_is_tracked_again(study, tracked, caplog):
    copy = copied(study)
    shutil.rmtree(study)
    hepta.rerun(copy / "run").close()
    assert tracked
    assert "`cp -p`" in caplog.text
