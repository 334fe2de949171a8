"""However an atlas is cut, named or stored, it gives the same eddies, or a message."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import hepta_dask as hepta
from tests.analysis.atlases import as_atlas, imported
from tests.support import refused

LIVES = {  # The first and last day, the first longitude, the daily step, and the latitude.
    0: (0, 59, 14.0, -0.05, 30.0),
    1: (5, 50, 9.0, 0.06, 33.0),
    2: (10, 20, 12.0, 0.01, 36.0),
    3: (25, 45, 11.0, 0.0, 39.0),
    4: (30, 59, 13.0, -0.01, 42.0),
}


def lives(table=LIVES):
    return pd.DataFrame(
        {
            "track": track,
            "observation_number": day - first,
            "day": day,
            "time": 25_567 + day,
            "sign": 1,
            "longitude": lon + step * (day - first),
            "latitude": lat,
            "speed_radius": 40e3,
            "amplitude": 0.1,
            "observation_flag": int(day - first == 3),
        }
        for track, (first, last, lon, step, lat) in table.items()
        for day in range(first, last + 1)
    )


def import_parts(parts, folder):
    (folder / "in").mkdir()
    for number, rows in enumerate(parts):
        as_atlas(rows).to_netcdf(folder / "in" / f"part{number}.nc")
    return hepta.import_atlas(folder / "in", folder / "run")


def table(result):
    found = result.observations().drop(columns="id")
    return found.sort_values(["atlas_track", "time"], ignore_index=True)


@pytest.fixture
def whole(tmp_path_factory):
    return table(imported(lives(), tmp_path_factory.mktemp("whole")))


CUTS = {
    "by month": lambda rows: rows.day // 31,
    "by week, backward": lambda rows: -(rows.day // 7),
    "by box": lambda rows: rows.longitude > 11.5,
    "by stripes that eddies come back to": lambda rows: rows.longitude // 0.5 % 2,
    "by track": lambda rows: rows.track % 2,
}


@pytest.mark.parametrize("cut", CUTS.values(), ids=CUTS)
@pytest.mark.parametrize("numbered", [True, False])
def test_the_parts_of_an_atlas_are_joined_again(whole, cut, numbered, small_pieces, tmp_path):
    rows = lives() if numbered else lives().drop(columns="observation_number")
    result = import_parts([part for _, part in rows.groupby(cut(rows))], tmp_path)
    pd.testing.assert_frame_equal(table(result), whole)


@pytest.mark.parametrize("first_number", [0, 1])
def test_an_eddy_that_crosses_the_side_of_a_box_is_neither_born_nor_dead(first_number, tmp_path):
    rows = lives().query("10 <= longitude <= 11.6")
    rows["observation_number"] += first_number
    eddies = (
        imported(
            pd.concat(
                [
                    rows,
                    lives({5: (0, 59, 10.5, 0, 31)}).eval(
                        f"observation_number = observation_number + {first_number}"
                    ),
                ]
            ),
            tmp_path,
        )
        .observations()
        .groupby("atlas_track")
        .first()
    )
    assert eddies.start_cause.tolist() == ["domain_edge", "domain_edge", "formed", "record"]
    assert eddies.end_cause.tolist() == ["record", "domain_edge", "absorbed", "record"]


def test_files_that_were_tracked_apart_have_no_births_where_they_meet(tmp_path):
    parts = [lives({0: (first, first + 9, 10, 0, 30)}) for first in (0, 10)]
    result = import_parts(parts, tmp_path)
    assert result.eddies.sizes["trajectory"] == 2
    assert result.census().births.sum() == result.census().deaths.sum() == 0


@pytest.mark.parametrize("shift", [0.0, 0.1])
@pytest.mark.parametrize(
    "halves", [("day <= 30", "day >= 30"), ("longitude < 12.5", "longitude > 11.5")]
)
def test_files_that_overlap_are_refused(halves, shift, tmp_path):
    first, second = map(lives().query, halves)
    with refused("cut them so that they share no day or no region"):
        import_parts([first, second.assign(longitude=second.longitude + shift)], tmp_path)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("crowd", "snapshots", "births"), [(1, 30, 1), (6, 20, 0)])
def test_days_with_no_eddy_count_unless_a_crowd_vanishes(crowd, snapshots, births, tmp_path):
    spans = [(first, first + 9, 10, 0, 30 + 2 * n) for n in range(crowd) for first in (0, 20)]
    census = imported(lives(dict(enumerate(spans))), tmp_path).census(0.1)
    assert (census.snapshots, census.births.sum()) == (snapshots, births)
    assert census.occupancy.max() == pytest.approx(20 / snapshots)


def test_a_month_that_no_file_holds_is_a_gap(tmp_path):
    result = import_parts([lives().query("day < 15"), lives().query("day >= 40")], tmp_path)
    census = result.census()
    assert (census.snapshots, census.births.sum(), census.deaths.sum()) == (35, 2, 2)


def reversed_flag(atlas):
    meanings = {"flag_values": [0, 1], "flag_meanings": "interpolated observed"}
    flag = (1 - atlas.observation_flag).assign_attrs(meanings)
    return atlas.drop_vars("observation_flag").assign(observed_flag=flag)


@pytest.mark.parametrize(
    "respell",
    [
        lambda it: it.rename(observation_flag="observed_flag"),
        reversed_flag,
        lambda it: it.rename(
            longitude="lon", latitude="lat", speed_radius="radius_s", observation_flag="virtual"
        ),
        lambda it: it.rename(
            time="j1", cyclonic_type="cyc", amplitude="A", speed_radius="L", observation_number="n"
        ),
    ],
)
def test_former_names_are_read(whole, respell, tmp_path):
    respell(as_atlas(lives())).to_netcdf(tmp_path / "atlas.nc")
    xr.Dataset({"nb_link": ("Nstep", [1, 1])}).to_netcdf(tmp_path / "atlas_correspondances.nc")
    pd.testing.assert_frame_equal(table(hepta.import_atlas(tmp_path, tmp_path / "run")), whole)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("writer", ["zarr 2", "zarr 3", "no dimensions"])
def test_a_stores_fill_value_is_missing_and_a_zero_is_not(writer, tmp_path):
    atlas, path = as_atlas(lives()), tmp_path / "atlas.zarr"
    atlas["amplitude"][7] = np.nan
    atlas.amplitude.encoding = {"dtype": "u2", "scale_factor": 0.001, "_FillValue": 65535}
    atlas.track.encoding = {"_FillValue": 0}
    atlas.to_zarr(path, zarr_format=3 if writer == "zarr 3" else 2, consolidated=False)
    for _, array in zarr.open_group(path).arrays() if writer == "no dimensions" else ():
        del array.attrs["_ARRAY_DIMENSIONS"]
    found = hepta.import_atlas(path, tmp_path / "run").observations()
    np.testing.assert_allclose(found.amplitude, atlas.amplitude, rtol=1e-6)
    assert found.atlas_track.tolist() == lives().track.tolist()


def test_a_point_far_from_the_atlas_is_not_covered(tmp_path, caplog):
    result = imported(lives(), tmp_path)
    points = pd.DataFrame({"lon": [14.0, 12.5, 25.0, -150.0], "lat": 30.0, "time": "2020-01-01"})
    found = result.colocate(points)
    assert found.covered.tolist() == [True, True, False, False]
    assert found.zone.tolist() == ["core", "outside", "outside", "outside"]
    assert "2 far from every eddy" in caplog.text
    assert "has no cyclonic eddy" in caplog.text
    assert result.select(region=(0, 40, 20, 50)).census().occupancy.sel(lon=30.5).isnull().all()


def test_a_large_eddy_among_small_ones_is_covered_all_over(tmp_path):
    rows = lives({n: (0, 3, lon, 0, 0) for n, lon in enumerate([10, 12.2, 14, 16])})
    rows["speed_radius"] = np.where(rows.track == 0, 150e3, 15e3)
    point = pd.DataFrame({"lon": [11.2], "lat": 0.0, "time": "2020-01-02"})
    assert imported(rows, tmp_path).colocate(point).zone[0] == "core"


@pytest.mark.parametrize("days", [[*range(30), *range(366, 396)], [0, 7, 14, 21, 22]])
def test_a_long_stretch_or_an_odd_day_adds_no_snapshots(days, tmp_path):
    rows = lives({0: (0, 400, 10, 0, 30)}).query("day in @days")
    assert imported(rows, tmp_path).census().snapshots == len(days)
