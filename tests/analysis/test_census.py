"""A census is compared with counting by hand."""

import numpy as np
import pytest
import shapely

import hepta_dask as hepta
from tests.analysis.atlases import PLACES, SPHERE, drifting, offsets, outline
from tests.products.eddies.oceans import dataset, hill, story


def test_counts_and_means_are_those_of_the_table(made):
    census, table = made.result.census(bin=0.5, by="month"), made.result.observations()
    west = float(census.lon[0]) - 0.25
    table["lon"], table["lat"] = (
        (it // 0.5 + 0.5) * 0.5 for it in ((table.lon - west) % 360 + west, table.lat)
    )
    table["month"] = table.time.dt.month
    lives = table.groupby("id").step
    table["births"] = (table.step == lives.transform("min")) & (table.step > 0)
    table["deaths"] = (table.step == lives.transform("max")) & (table.step < 69)
    groups = table.astype({"polarity": str}).groupby(["polarity", "month", "lat", "lon"])
    found = census.to_dataframe(["polarity", "month", "lat", "lon"]).query("count > 0")
    assert found["count"].to_dict() == groups.size().to_dict()
    for name in ("speed_radius", "amplitude", "drift_u", "drift_v"):
        np.testing.assert_allclose(found[name], groups[name].mean(), rtol=1e-5, atol=1e-8)
    for name in ("births", "deaths"):
        assert found[name].tolist() == groups[name].sum().tolist()
    assert census.snapshots.values.tolist() == [31, 29, 10]
    assert census.days.sum() == 69


def test_occupancy_is_the_share_of_snapshots_inside_a_contour(made):
    census = made.result.select(end="2020-01-20").census(bin=1 if made.place == "pole" else 0.25)
    lon, lat = np.meshgrid(census.lon, census.lat)
    least, most = np.zeros((2, 2, *lon.shape))
    for _, row in made.rows.query("day < 20").iterrows():
        places, shape = offsets(lon, lat, row.longitude, row.latitude), outline(row, "speed")
        for counts, margin in ((least, -150), (most, 150)):
            counts[int(row.sign < 0)] += shapely.contains_xy(
                shape.buffer(margin), places.real, places.imag
            )
    counts = (census.occupancy.fillna(0).values * 20).round()
    assert ((least <= counts) & (counts <= most)).all()
    assert least.sum() > 0.95 * most.sum() > 100


@pytest.mark.parametrize("place", ["seam", "arctic"])
def test_one_eddy_is_counted_once_whatever_the_area_of_the_bins(place):
    result = drifting(place)
    census = result.census(bin=0.1).sel(polarity="anticyclonic")
    assert (census.density * census.area).sum() == pytest.approx(1)
    assert (census.occupancy * census.area).sum() == pytest.approx(
        result.observations().speed_area.mean(), rel=0.03
    )
    lon, lat = PLACES[place]
    middle = census.sel(lon=lon + 0.05, lat=lat + 0.05, method="nearest")
    box = shapely.box(lon, lat, lon + 0.1, lat + 0.1)
    assert middle.area == pytest.approx(SPHERE.geometry_area_perimeter(box)[0], rel=1e-4)
    assert middle.occupancy == 1
    assert census.births.sum() == census.deaths.sum() == 0


def test_land_ice_and_gaps_are_not_observed():
    heights = story(lambda t, z: hill(z, 18.3 + 20.2j) + 1e-4 * z.real, 8, columns=50)
    heights[:, :, 41:] = np.nan
    heights[4:, :9] = np.nan
    days = np.array([0.0, 1, 2, 3, 180, 181, 182, 183])
    ocean = dataset(
        {"lon": 0.1 * np.arange(50), "lat": 30 + 0.1 * np.arange(40)},
        days,
        u=np.gradient(heights, axis=1),
        v=-np.gradient(heights, axis=2),
    )
    census = hepta.track(ocean, eddies=True).census(by="season")
    assert census.season.values.tolist() == ["DJF", "JJA"]
    assert census.days.values.tolist() == [3, 3]
    share = census.area / census.area.sel(season="DJF", lon=1.5)
    np.testing.assert_allclose(share.sel(season="DJF", lat=31.5), [1, 1, 1, 0.9, 0], atol=0.02)
    assert share.sel(season="JJA", lat=30.5).max() == 0
    assert census.occupancy.sel(lon=4.5).isnull().all()


def test_a_region_frames_the_map_across_the_seam(make):
    result = make("seam").result
    census, table = result.select(region=(179, -179, 29, 31)).census(), result.observations()
    assert census.lon.values.tolist() == [179.5, 180.5]
    assert census["count"].sum() == ((table.lon.abs() >= 179) & table.lat.between(29, 31)).sum()
    assert result.select(min_lifetime=1000).census()["count"].sum() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bin": 0}, "above 0"),
        ({"bin": 1e-4}, "too many"),
        ({"by": "week"}, "month, season or year"),
    ],
)
def test_bad_requests_are_refused(make, options, message):
    with pytest.raises(hepta.InputError, match=message):
        make("seam").result.census(**options)


@pytest.mark.parametrize("order", [1, -1])
def test_bins_end_where_the_selected_regions_do(make, order):
    result, table = make("seam").result, make("seam").result.observations()
    for region in [(179.3, -178, 29.4, 33), (170, 180.6, 20, 30.5)][::order]:
        result = result.select(region=region)
    census = result.census()
    inside = (table.lon % 360).between(179.3, 180.6) & table.lat.between(29.4, 30.5)
    assert census["count"].sum() == inside.sum() > 0
    box = shapely.box(179.3, 29.4, 180.6, 30.5)
    assert census.area.sum() == pytest.approx(SPHERE.geometry_area_perimeter(box)[0], rel=1e-3)
