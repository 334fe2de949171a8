"""A result gives the same answers however it is held, and never mixes two states of a run."""

import shutil
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.core.locks import NETCDF_LOCK
from tests.outputs.rough import rough_ocean, rough_run, track_rough
from tests.support import refused

pytestmark = pytest.mark.slow


def answers(result, ocean):
    x, y = ("lon", "lat") if "lon" in ocean else ("x", "y")
    random = np.random.default_rng(0)
    points = pd.DataFrame({it: random.uniform(*ocean[it].values[[0, -1]], 500) for it in (x, y)})
    points["time"] = np.datetime64("2020-01-01") + random.integers(0, 650, 500).astype("m8[h]")
    lasting = result.select(min_lifetime=3, start="2020-01-03", min_retention=0.1)
    eddy = int(lasting.eddies.id[0])
    tables = [
        result.observations(fill=True, smooth=3),
        result.observations("tracks", time="2020-01-13"),
        lasting.colocate(points, fill=True),
        lasting.compare(result).pairs,
        pd.DataFrame({"id": result.parents(eddy) + result.children(eddy)}),
    ]
    return [
        *(table.to_xarray() for table in tables),
        lasting.census(10 if x == "lon" else 5e4, "month").drop_attrs(),
        lasting.composite(ocean.u, extent=1, spacing=0.5).drop_attrs(),
        result.eddy(eddy, fill=True).drop_attrs(),
    ]


def copied(run, folder):
    folder.mkdir()
    for path in run.glob("*.nc"):
        shutil.copy(path, folder)
    return folder


@pytest.mark.parametrize("geographic", [True, False], ids=["globe", "periodic plane"])
def test_as_returned_reopened_copied_and_loaded(geographic, tmp_path, caplog):
    ocean = rough_ocean(1, geographic)
    ocean.to_netcdf(tmp_path / "ocean.nc")
    returned = track_rough(tmp_path / "ocean.nc", tmp_path / "run", geographic)
    expected = answers(returned, ocean)
    assert expected[0].drift_u.max() < (100 if geographic else 1)

    held = [answers(hepta.open_run(tmp_path / "run"), ocean)]
    copy = hepta.open_run(copied(tmp_path / "run", tmp_path / "copy"))
    loaded = hepta.open_run(tmp_path / "run").load()
    (tmp_path / "ocean.nc").unlink()
    held.append(answers(hepta.open_run(tmp_path / "run"), ocean))
    shutil.rmtree(tmp_path / "run")
    held += [answers(copy, ocean), answers(loaded, ocean)]
    for found in held:
        for one, other in zip(found, expected, strict=True):
            xr.testing.assert_identical(one, other)
    assert "earlier release" not in caplog.text
    with refused("no input"):
        copy.advect(0, 0, "2020-01-01", 1)


def test_a_run_of_a_dataset_keeps_the_period_of_its_plane(tmp_path):
    returned = hepta.track(rough_ocean(1, False), tmp_path, eddies=True, periodic="xy")
    pd.testing.assert_frame_equal(hepta.open_run(tmp_path).observations(), returned.observations())


def test_a_loaded_selection_says_what_it_lacks(tmp_path, tmp_path_factory):
    run = rough_run(1, tmp_path_factory)
    loaded = hepta.open_run(copied(run.path, tmp_path / "copy")).select(min_lifetime=4).load()
    shutil.rmtree(tmp_path / "copy")
    lazy, ids = run.select(min_lifetime=4), loaded.eddies.id.values
    xr.testing.assert_identical(loaded.eddy(ids[1]), lazy.eddy(ids[1]))
    xr.testing.assert_identical(loaded.census(10), lazy.census(10))
    narrower = {"min_retention": 0.5, "end": "2020-01-06"}
    xr.testing.assert_identical(*(it.select(**narrower).census(10) for it in (loaded, lazy)))
    with refused("`load` the whole of it"):
        loaded.eddy(np.setdiff1d(run.eddies.id, ids)[0])


@pytest.fixture
def result(tmp_path):
    rough_ocean(1).to_netcdf(tmp_path / "ocean.nc")
    return hepta.track(tmp_path / "ocean.nc", tmp_path / "run", eddies=True, end="2020-01-08")


def test_an_open_result_keeps_eddies_with_their_own_events(result):
    before = xr.load_dataset(result.path / "eddy_events.nc")
    count = result.eddies.sizes["trajectory"]
    new = hepta.find_retention(hepta.find_eddies(result, min_cells=12), days=2)
    assert new.eddies.sizes["trajectory"] < count == result.eddies.sizes["trajectory"]
    xr.testing.assert_identical(result.eddy_events, before)
    assert "retention" not in result.observations()
    with refused("Open the run again"):
        result.select(min_retention=0.5)


def test_an_open_result_does_not_mix_in_an_extension(result):
    last = result.tracks.time.max().load()
    hepta.extend(result, result.path.with_name("ocean.nc"))
    with refused("Open the run again"):
        result.observations()
    assert result.events.time.max() <= last


def test_a_product_that_is_added_to_an_open_result_appears(result):
    result.observations()
    hepta.find_retention(result, days=2)
    assert "retention" in result.observations()


def test_a_variant_is_not_built_on_stale_eddies(result, tmp_path):
    hepta.find_retention(result, output=tmp_path / "water", days=2)
    hepta.find_retention(result, output=tmp_path / "water", days=3)
    new = hepta.find_eddies(result, min_cells=12)
    with refused("Give a new folder with -o"):
        hepta.find_retention(new, output=tmp_path / "water", days=3)
    water = hepta.find_retention(new, output=tmp_path / "other", days=3)
    xr.testing.assert_equal(water.eddies, new.eddies)


def test_xarray_writes_a_result_from_many_threads(result, tmp_path):
    for number in range(3):
        result.tracks.chunk(obs=50).to_netcdf(tmp_path / f"{number}.nc")
        written = xr.load_dataset(tmp_path / f"{number}.nc")
        xr.testing.assert_equal(written.drop_vars("time"), result.tracks.drop_vars("time"))


def test_xarray_waits_for_our_lock(result):
    with xr.open_dataset(result.path / "tracks.nc") as tracks:
        reader = threading.Thread(target=tracks.vorticity.load)
        with NETCDF_LOCK:
            reader.start()
            reader.join(timeout=0.3)
            assert reader.is_alive()
        reader.join()
