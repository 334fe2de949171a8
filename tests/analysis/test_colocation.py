"""Colocation is compared with testing every point against every contour."""

import numpy as np
import pandas as pd
import pytest
import shapely

from hepta_dask.analysis.snapshots import Snapshots
from tests.analysis.atlases import (
    DAY,
    FIRST_DAY,
    PLACES,
    RADIUS,
    centre_at,
    drifting,
    moved,
    offsets,
    outline,
)


def scattered(place, count, days):
    random = np.random.default_rng(1)
    lon, lat = moved(*PLACES[place], 110e3 * random.normal(size=(count, 2)) @ [1, 1j])
    lon += 360 * random.integers(0, 2, count)
    day = random.uniform(0, days, count)
    return pd.DataFrame({"lon": lon, "lat": lat, "time": FIRST_DAY + (day * DAY), "day": day})


def slowly(rows, points):
    """The best eddy of each point, and whether a contour passes too near to tell."""
    best, doubtful = [(0, 0, -1, np.nan, np.nan)] * len(points), np.zeros(len(points), bool)
    for track, life in rows.groupby("track"):
        for n, (_, row) in enumerate(life.iterrows()):
            shapes = outline(row, "speed"), outline(row, "effective")
            for point in points[points.day.round() == row.day].itertuples():
                lag = point.day - row.day
                side = 1 if (lag > 0 or n == 0) and n < len(life) - 1 else -1
                other = life.iloc[max(n + side, 0)]
                way = offsets(other.longitude, other.latitude, row.longitude, row.latitude)
                away = offsets(point.lon, point.lat, row.longitude, row.latitude)
                away -= way * lag / ((other.day - row.day) or 1)
                place = shapely.Point(away.real, away.imag)
                doubtful[point.Index] |= any(it.exterior.distance(place) < 400 for it in shapes)
                if zone := sum(it.contains(place) for it in shapes):
                    radii, age = away / row.speed_radius, max(point.day - life.day.iloc[0], 0)
                    best[point.Index] = max(
                        best[point.Index], (zone, -abs(radii), track, radii, age)
                    )
    return pd.DataFrame(best, columns=["zone", "nearness", "eddy_id", "radii", "age"]), doubtful


def test_each_point_gets_the_eddy_that_holds_it(made):
    points = scattered(made.place, 1200, 69)
    found, (expected, doubtful) = made.result.colocate(points), slowly(made.rows, points)
    pd.testing.assert_frame_equal(found[list(points)], points)
    found, expected = found[~doubtful], expected[~doubtful]
    assert found.zone.value_counts().min() > 50
    assert found.zone.cat.codes.tolist() == expected.zone.tolist()
    assert found.eddy_id.tolist() == expected.eddy_id.tolist()
    np.testing.assert_allclose(found.east + 1j * found.north, expected.radii, atol=1e-5)
    np.testing.assert_allclose(found.age, expected.age, atol=1e-4)
    names = np.where(found.eddy_id % 2, "cyclonic", "anticyclonic")
    assert found.polarity.tolist() == np.where(found.eddy_id < 0, "none", names).tolist()


@pytest.mark.parametrize("place", ["seam", "arctic"])
def test_a_float_that_circles_a_moving_eddy_stays_at_its_radius(place):
    days = np.tile(np.arange(0, 6.01, 0.25), 2)
    radii = np.repeat([0.93, 1.07], 25) * np.exp(2j * days)
    lon, lat = moved(*centre_at(place, days), RADIUS * radii)
    found = drifting(place).colocate(
        pd.DataFrame({"lon": lon % 360, "lat": lat}, FIRST_DAY + days * DAY)
    )
    assert found.zone.tolist() == ["core"] * 25 + ["rim"] * 25
    np.testing.assert_allclose(found.east + 1j * found.north, radii, atol=0.04)
    np.testing.assert_allclose(found.age, days, atol=1e-5)


def test_points_that_the_run_does_not_cover_are_kept_and_marked(caplog):
    times = ["2020-01-04", "2020-01-04", None, "2020-01-07 12:01", "2020-01-04", "2020-01-01"]
    points = pd.DataFrame(
        {"lon": [180, np.nan, 180, 180, 100, 180], "lat": 30, "time": times, "age": "mine"}
    )
    found = drifting("seam").select(start="2020-01-02").colocate(points)
    assert found.covered.tolist() == (found.eddy_id >= 0).tolist() == [True] + [False] * 5
    assert found.age_input.tolist() == ["mine"] * 6
    assert "2 without a time or a position, 2 at a time with no snapshot" in caplog.text
    assert "1 outside the domain" in caplog.text


def test_filling_covers_the_days_that_an_eddy_lacks(make):
    result = make("seam").result
    lacking = result.observations(fill=True).query("filled")[["id", "time", "lon", "lat"]]
    assert (result.colocate(lacking).eddy_id != lacking.id).all()
    assert (result.colocate(lacking, fill=True).eddy_id == lacking.id).all()


def test_no_points_and_no_eddies_are_no_trouble(make):
    result, points = make("seam").result, scattered("seam", 5, 60)
    assert list(result.colocate(points[:0])) == list(result.colocate(points))
    assert (result.select(min_lifetime=1000).colocate(points).zone == "outside").all()


@pytest.mark.parametrize(
    ("snapshots", "days", "places"),
    [
        ([0, 1, 2], [-0.6, -0.5, 0.5, 0.51, 2.5, 2.6, np.nan], [-1, 0, 0, 1, 2, -1, -1]),
        ([0.5, 1.5], [0, 1], [0, 1]),
        ([0, 1, 2, 30, 31], [2.4, 2.6, 29.4, 29.6], [2, -1, -1, 3]),
        ([0, 7, 14], [3, 4, 17, 18], [0, 1, 2, -1]),
    ],
)
def test_a_time_belongs_to_the_nearest_snapshot_and_a_tie_to_the_same_date(snapshots, days, places):
    snapshots = Snapshots(np.array(snapshots, float), "standard", np.diff(snapshots) > 10)
    assert snapshots.nearest(np.array(days, float)).tolist() == places
