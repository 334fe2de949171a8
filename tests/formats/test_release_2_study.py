"""A run of release 2 with every product opens whole, answers, resumes and extends.

version-2-study holds seven days of two anticyclones beside a coast, release 2's run of the first
six, and its import of that run's eddies as an atlas.
"""

import shutil

import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.formats.studies import unpacked_study

DATASETS = ("tracks", "events", "eddies", "eddy_events", "manifolds", "ftle", "retention")
POINTS = pd.DataFrame({"lon": [11.9, 10.2, 15.0], "lat": [31.8, 30.2, 33.3], "time": "2020-01-02"})


@pytest.fixture
def study(tmp_path):
    return unpacked_study(2, tmp_path)


def new_run(study, days):
    files = sorted(study.glob("data/*"))[:days]
    result = hepta.track(files, study / "new", eddies=True, contour_points=16)
    hepta.find_manifolds(result, days=2, every=3, reach=4)
    hepta.find_ftle(result, days=2, every=3, refine=1)
    return hepta.find_retention(result, days=2, particles=20)


def test_every_dataset_opens_as_it_was_stored(study):
    assert hepta.status(study / "run")["state"] == "complete"
    result = hepta.open_run(study / "run")
    for name in DATASETS:
        stored = xr.load_dataset(study / "run" / f"{name}.nc", decode_timedelta=False)
        xr.testing.assert_identical(getattr(result, name), stored)
    xr.testing.assert_identical(
        hepta.open_run(study / "imported").eddies,
        xr.load_dataset(study / "imported" / "eddies.nc", decode_timedelta=False),
    )


def test_questions_get_the_answers_of_a_new_run(study):
    old, new = hepta.open_run(study / "run"), new_run(study, 6)
    assert old.colocate(POINTS).covered.tolist() == [True, False, True]
    for name in ("area", "count", "occupancy"):
        xr.testing.assert_allclose(old.census(0.25)[name], new.census(0.25)[name])


@pytest.mark.parametrize("folder", ["run", "imported"])
def test_without_its_input_it_says_what_it_lacks(study, folder, caplog):
    shutil.rmtree(study / "data")
    assert hepta.open_run(study / folder).colocate(POINTS).eddy_id[0] >= 0
    assert "stored by an earlier release" in caplog.text


def test_a_rerun_keeps_every_tile(study):
    def tiles():
        return {path: path.stat().st_mtime_ns for path in study.glob("run/tiles/*/*")}

    before = tiles()
    hepta.rerun(study / "run")
    assert tiles() == before


def test_an_extension_equals_a_new_run(study):
    extended, new = hepta.extend(study / "run", study / "data"), new_run(study, 7)
    for name in DATASETS:
        xr.testing.assert_allclose(getattr(extended, name), getattr(new, name), rtol=1e-4)
    xr.testing.assert_allclose(extended.census(0.25), new.census(0.25), rtol=1e-4)
