"""The way out that a refusal of particles gives does lead out."""

import re

import numpy as np
import pytest

import hepta_dask as hepta
from hepta_dask.products.transport import maps
from tests.outputs.runs import lone_eddy
from tests.support import refused

OCEAN = lone_eddy()
INSIDE, DAY = (11.95, 30.05), "2020-01-02"


@pytest.fixture
def run(tmp_path):
    OCEAN.to_netcdf(tmp_path / "in.nc")
    hepta.track(tmp_path / "in.nc", tmp_path / "run", eddies=True).close()
    return tmp_path / "run"


def said(error, pattern):
    return re.search(pattern, str(error.value)).groups()


def test_own_particles():
    result = hepta.track(OCEAN)
    lon, lat = np.array([11.9, 12.0]), np.array([29.9, 30.0, 30.1])
    for wrong, advice, right, days in [
        ((*INSIDE[::-1], DAY, 1), "Give lon first", (*INSIDE, DAY, 1), 1),
        ((lon, lat, DAY, 1), "use numpy.meshgrid", (*np.meshgrid(lon, lat), DAY, 1), 1),
        ((*INSIDE, DAY, 0), "a number that is not 0", (*INSIDE, DAY, 0.5), 0.5),
        ((*INSIDE, DAY, 5), "Give days=2,", (*INSIDE, DAY, 2), 2),
        ((*INSIDE, DAY, -5), "Give days=-1,", (*INSIDE, DAY, -1), -1),
        ((*INSIDE, DAY, 3), "choose another start", (*INSIDE, "2020-01-01", 3), 3),
        ((*INSIDE, "2020-01-04", 1), "Change the sign", (*INSIDE, "2020-01-04", -1), -1),
    ]:
        with refused(advice):
            result.advect(*wrong)
        np.testing.assert_allclose(result.advect(*right).days, days)


@pytest.mark.parametrize(
    ("find", "name"),
    [(hepta.find_ftle, "ftle"), (hepta.find_retention, "retention")],
)
def test_days_and_periods_that_are_offered_fit(find, name, run):
    options = {"refine": 1, "direction": "forward"} if name == "ftle" else {}
    with refused("would run past") as error:
        find(run, days=2, start="2020-01-03", **options)
    (days,) = said(error, r"give --days (\S+) or less")
    start, end = said(error, r"--start and --end from (\S+) to ([\d-]+)")
    for way in ({"days": days, "start": "2020-01-03"}, {"days": 2, "start": start, "end": end}):
        with find(run, **way, **options) as result:
            values = getattr(result, name)["retention" if name == "retention" else "ftle_forward"]
            assert np.isfinite(values).any()
    with refused("Choose them in the record") as error:
        find(run, days=1, start="2021", **options)
    assert name in find(run, days=1, start=said(error, r"from (\S+) to")[0], **options)


def test_run_of_one_snapshot(tmp_path):
    for name, steps in (("first", [0]), ("rest", [1, 2, 3])):
        OCEAN.isel(time=steps).to_netcdf(tmp_path / f"{name}.nc")
    hepta.track(tmp_path / "first.nc", run := tmp_path / "run").close()
    with refused("Extend it"):
        hepta.find_ftle(run, days=1, refine=1)
    hepta.extend(run, tmp_path / "rest.nc").close()
    assert hepta.find_ftle(run, days=1, refine=1).ftle.sizes["time"] == 2


def test_too_many_maps(run, monkeypatch):
    monkeypatch.setattr(maps, "MOST_TILES", 2)
    options = {"days": 1, "refine": 1, "direction": "forward"}
    with refused("They would fit with") as error:
        hepta.find_ftle(run, **options)
    (every,) = said(error, r"--every (\d+)")
    assert hepta.find_ftle(run, every=every, **options).ftle.sizes["time"] == 2


def test_retention_of_a_run_that_has_none(run):
    with hepta.open_run(run) as result, refused("`hepta retention RUN`"):
        result.select(min_retention=0.1)
    kept = hepta.find_retention(run, days=1).select(min_retention=0.1)
    assert kept.eddies.id.values.tolist() == [0]
