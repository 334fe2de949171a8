"""Land, missing data and projections, by the colour that known places have on paper."""

from functools import cache

import cartopy.crs as ccrs
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.plots import shoreline, style
from hepta_dask.plots.chart import chart_of_region
from hepta_dask.plots.projected import projection_of
from tests.flows import analytic
from tests.plots.oceans import heights, legend, lines, over_the_seam, polar, small_axes, splitting

DEGREES = ccrs.PlateCarree()
LAND = {"Sahara": (8, 24), "Siberia": (105, 64), "Australia": (135, -24), "Brazil": (-52, -12)}
SEA = {"Atlantic": (-40, 25), "Pacific": (-150, 14), "Indian Ocean": (80, -25)}


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    monkeypatch.setattr("cartopy.io.Downloader.path", lambda *_: pytest.fail("It would download"))


@cache
def world():
    """Altimetry that has no data on land, nor near the equator."""
    lon, lat = np.arange(1.0, 360, 3), np.arange(-79.0, 80, 2)
    data = heights(lambda day: [(320.2, 35.1, 0.5, 6.0)], [0], lon, lat)
    x, y = np.meshgrid(lon, lat)
    land = shoreline.on_land(x.ravel(), y.ravel()).reshape(x.shape)
    return hepta.track(data.assign(adt=(data.adt + 1e-3 * data.lat).where(~land)), eddies=True)


def is_land(ax, places):
    """For each, whether the colour of land is near it, or None if it is off the map."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    land = (
        abs(np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255 - to_rgb(style.LAND)) < 0.01
    ).all(2)
    found = []
    for place in places:
        if hasattr(ax, "projection"):
            place = ax.projection.transform_point(*place, DEGREES)
        else:
            place = (place[0] - ax.get_xlim()[0]) % 360 + ax.get_xlim()[0], place[1]
        if np.isfinite(place).all() and ax.viewLim.contains(*place):
            column, row = ax.transData.transform(place).astype(int)
            found.append(bool(land[row - 1 : row + 2, column - 1 : column + 2].any()))
        else:
            found.append(None)
    return found


@pytest.mark.parametrize(
    "projection",
    [
        None,
        ccrs.Robinson(200),
        ccrs.Orthographic(-30, 20),
        ccrs.InterruptedGoodeHomolosine(),
        ccrs.AzimuthalEquidistant(0, 90),
    ],
    ids=lambda it: type(it).__name__,
)
def test_land_and_eddies_are_where_they_belong_in_any_projection(projection):
    ax = Figure(figsize=(4, 3), dpi=120).add_subplot(projection=projection)
    assert plots.track_map(world(), ax=ax) is ax
    found = is_land(ax, [*LAND.values(), *SEA.values()])
    assert set(found[: len(LAND)]) - {None} == {True}
    assert set(found[len(LAND) :]) - {None} == {False}
    x, y = lines(ax, "Anticyclone").T
    places = DEGREES.transform_points(projection or DEGREES, x, y)
    assert np.nanmin(np.hypot(places[:, 0] % 360 - 320.2, places[:, 1] - 35.1)) < 1.5
    x, y = lines(ax, "Coast").T
    assert np.nanmax(np.hypot(np.diff(x), np.diff(y))) < 0.1 * np.ptp(ax.get_xlim())


def test_the_equatorial_band_has_no_data_and_is_not_land():
    ax = plots.snapshot(world(), ax=Figure(figsize=(4, 3), dpi=80).add_subplot())
    (lack,) = (patch.get_path() for patch in ax.patches if patch.get_label() == "No data")
    rings = [type(lack)(ring) for ring in lack.to_polygons()]
    inside = [sum(it.contains_point(place) for it in rings) % 2 for place in [(220, 0), (220, 30)]]
    assert inside == [1, 0]
    assert is_land(ax, [(220, 0), (20, 0)]) == [False, True]
    assert "No data" in legend(ax)


def test_land_does_not_hide_a_flow_that_goes_over_it():
    opacities = [
        next(
            it.get_alpha()
            for it in plots.track_map(result, ax=small_axes()).patches
            if it.get_label() == "Land"
        )
        for result in (world(), over_the_seam())
    ]
    assert opacities[0] == 1 > opacities[1]


def test_lakes_are_water():
    lon, lat = np.array([(51, 42), (-87.5, 47.7), (34, 43), (60, 50), (0, -85), (185, 66.5)]).T
    assert shoreline.on_land(lon, lat).tolist() == [False, False, False, True, True, True]


@pytest.mark.parametrize("region", [(170, 190, -82, -79.5), (-5, 5, -85, -75), (178, 182, 66, 68)])
def test_the_cuts_in_the_polygons_are_no_coast(region):
    chart = chart_of_region(region, True, (360.0, 0.0))
    shore = shoreline.shore_of(chart, 1e5)
    x, y = shore.coast
    assert len(shore.land)
    assert not np.any((np.diff(x) == 0) & (abs(np.diff(y)) > 0.2))


def test_a_polar_map_takes_overlays_in_degrees_and_plain_axes_get_the_same_metres():
    ax, plain = plots.track_map(polar()), plots.track_map(polar(), ax=small_axes())
    np.testing.assert_array_equal(lines(ax, "Anticyclone"), lines(plain, "Anticyclone"))
    eddy = polar().eddy(0).isel(time=-1)
    (star,) = ax.plot(eddy.lon, eddy.lat, "*", transform=DEGREES)
    on_paper = star.get_transform().transform(star.get_xydata())
    np.testing.assert_allclose(on_paper, ax.transData.transform(lines(ax, "Anticyclone")), atol=0.1)
    assert {"70°N", "80°N", "0°", "90°W"} <= {text.get_text() for text in ax.texts}


@pytest.mark.parametrize(
    ("region", "land", "sea"),
    [((0, 360, 55, 90), (-42, 74), (3, 72)), ((0, 360, -90, -50), (75, -82), (-140, -62))],
)
def test_land_is_where_it_belongs_round_a_pole(region, land, sea):
    ax = plots.track_map(world().select(region=region), ax=Figure(figsize=(3, 3)).add_subplot())
    ax.projection = projection_of(chart_of_region(region, True, (360.0, 0.0)))  # For `is_land`.
    assert is_land(ax, [land, sea]) == [True, False]


def test_the_users_extent_is_kept_and_arrows_turn_with_the_projection():
    ax = small_axes(ccrs.NorthPolarStereo(100))
    ax.set_extent((11, 17, 33, 37), DEGREES)
    extent = ax.get_extent()
    plots.snapshot(splitting(), step=0, arrows=True, ax=ax)
    assert ax.get_extent() == extent
    ((x, y),) = lines(ax, "Cyclone")
    (arrows,) = (one for one in ax.collections if isinstance(one, Quiver))
    away = arrows.X - x + 1j * (arrows.Y - y)
    turns = np.angle((arrows.U + 1j * arrows.V) / away)[(abs(away) > 5e4) & (abs(away) < 2e5)]
    assert np.median(abs(turns - np.pi / 2)) < 0.3


def test_figures_of_several_panels_take_a_projection():
    projection = ccrs.LambertConformal(15, 35)
    fig = plots.census_map(splitting(), projection=projection, fig=Figure(figsize=(4, 2)))
    image = fig.axes[1].images[0]
    values, (left, right, bottom, top) = image.get_array().filled(0), image.get_extent()
    row, column = np.argwhere(values == values.max()).mean(axis=0) / values.shape
    place = left + column * (right - left), bottom + row * (top - bottom)
    np.testing.assert_allclose(DEGREES.transform_point(*place, projection), (14.1, 35), atol=0.4)


def test_a_projection_that_cannot_show_the_run_is_refused():
    flat = analytic(lambda t, y, x: (3.6 - y, x - 4.3), 3, 8, 10).track()
    with pytest.raises(hepta.InputError, match="grid in metres"):
        plots.snapshot(flat, ax=small_axes(DEGREES))
    with pytest.raises(hepta.InputError, match="near longitude 16, latitude 35"):
        plots.snapshot(splitting(), ax=small_axes(ccrs.Orthographic(-165, -35)))
