"""Eddies of known size and strength."""

import numpy as np
import pytest
from matplotlib.path import Path

from hepta_dask.core.categories import Polarity
from hepta_dask.core.geometry import METRES_PER_DEGREE
from hepta_dask.outputs.eddy_format import Boundary
from tests.products.eddies.oceans import (
    CELL,
    CORIOLIS,
    GRAVITY,
    build,
    dataset,
    from_centre,
    hill,
    plane,
    story,
)

SPEED = 0.5
# The speed and its integral at s radii from the centre. Each peaks at 1 where s is 1.
PROFILES = {
    "gaussian": (lambda s: s * np.exp(0.5 - s**2 / 2), lambda s: -np.exp(0.5 - s**2 / 2)),
    # Solid rotation inside and 1/s outside, as in Rankine's vortex, with the corner rounded.
    "rankine-like": (lambda s: s / np.sqrt(0.5 + s**4 / 2), lambda s: np.arcsinh(s**2) / 2**0.5),
    "rankine": (
        lambda s: np.minimum(s, 1 / s),
        lambda s: np.where(s < 1, s**2, 1 + np.log(s**2)) / 2,
    ),
}
ON_PLANE = {"coriolis": CORIOLIS}


def cyclone(lon, lat, centre, radius, profile="gaussian", inflow=0.0):
    """The height and the velocity, as east + i·north, of a cyclone on the sphere."""
    distance, outward = from_centre(lon, lat, centre)
    speed, integral = (function(distance / radius) for function in PROFILES[profile])
    coriolis = 2 * 7.2921e-5 * np.sin(np.radians(centre[1]))
    height = abs(coriolis) / GRAVITY * SPEED * radius * integral
    return height[None], (SPEED * speed * outward * (1j * np.sign(coriolis) - inflow))[None]


def assert_known(eddies, radius, speed_tolerance=0.03):
    assert eddies.polarity.values.tolist() == [Polarity.CYCLONIC]
    assert eddies.speed_radius.item() == pytest.approx(radius, rel=0.03)
    assert eddies.speed_average.item() == pytest.approx(SPEED, rel=speed_tolerance)
    assert eddies.speed_area.item() == pytest.approx(np.pi * radius**2, rel=0.06)
    assert eddies.speed_shape_error.item() < 3


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("source", ["height", "velocity"])
@pytest.mark.parametrize("latitude", [35.0, -50.0])
@pytest.mark.parametrize(("cells", "offset"), [(5, 0.0), (5, 0.43), (11.3, 0.2)])
def test_radius_and_speed_of_known_vortices(tmp_path, profile, source, latitude, cells, offset):
    nodes = 0.1 * np.arange(-40, 41)
    lon, lat = 20 + nodes / np.cos(np.radians(latitude)), latitude + nodes
    centre, radius = (
        (20.0001 + 0.1 * offset, latitude - 0.1 * offset),
        0.1 * cells * METRES_PER_DEGREE,
    )
    height, w = cyclone(lon, lat[:, None], centre, radius, profile)
    fields = {"adt": height} if source == "height" else {"u": w.real, "v": w.imag}
    eddies = build(dataset({"lon": lon, "lat": lat}, **fields), tmp_path).eddies
    # A corner falls between nodes, and loses speed in proportion to the size of a cell.
    assert_known(eddies, radius, 0.3 / cells if profile == "rankine" else 0.03)


@pytest.mark.parametrize("source", ["height", "velocity"])
def test_contours_cross_the_seam(tmp_path, source):
    lon, lat, radius = np.arange(0, 360, 0.25), np.arange(30, 50, 0.25), 150e3
    height, w = cyclone(lon, lat[:, None], (359.9, 40.1), radius)
    fields = {"adt": height} if source == "height" else {"u": w.real, "v": w.imag}
    eddies = build(dataset({"lon": lon, "lat": lat}, **fields), tmp_path).eddies
    assert_known(eddies, radius)
    contour = eddies.speed_contour_lon.values[0], eddies.speed_contour_lat.values[0]
    assert contour[0].min() < 359 < 361 < contour[0].max()
    assert from_centre(*contour, (359.9, 40.1))[0] == pytest.approx(radius, rel=0.03)


def test_inflow_leaves_the_contours_closed(tmp_path):
    lon, lat, radius = np.arange(10, 18, 0.1), np.arange(30, 38, 0.1), 70e3
    _, w = cyclone(lon, lat[:, None], (14.02, 34.03), radius, inflow=0.3)
    w /= np.hypot(1, 0.3)
    eddies = build(dataset({"lon": lon, "lat": lat}, u=w.real, v=w.imag), tmp_path).eddies
    assert_known(eddies, radius)


def test_a_rotated_and_sheared_grid_gives_the_same_eddy(tmp_path):
    row, column = np.mgrid[-30:31, -30:31]
    lon, lat = 179.5 + 0.16 * column - 0.03 * row, 60 + 0.08 * row + 0.04 * column
    _, w = cyclone(lon, lat, (179.8, 60.1), 60e3)
    data = dataset({"lon": (lon + 180) % 360 - 180, "lat": lat}, u=w.real, v=w.imag)
    assert_known(build(data, tmp_path, reading={"components": "east-north"}).eddies, 60e3)


@pytest.mark.parametrize("streamfunction", [False, True])
def test_an_eddy_in_the_corner_of_a_doubly_periodic_domain(tmp_path, streamfunction):
    heights = story(lambda _, z: -hill(z, 30.3 + 19.6j, 5.0), 1)
    reading = ON_PLANE | {"periodic": "xy"}
    middle, corner = (
        build(plane(part), tmp_path, reading=reading, streamfunction=streamfunction)
        .table()
        .query("polarity == 1")
        for part in (heights, np.roll(heights, (20, 30), (1, 2)))
    )
    assert (corner.x.item(), corner.y.item()) == pytest.approx((0.3 * CELL, 39.6 * CELL), abs=300)
    assert corner.speed_radius.item() == pytest.approx(5 * CELL, rel=0.03)
    for name in ("speed_radius", "speed_average", "amplitude"):
        assert corner[name].item() == pytest.approx(middle[name].item(), rel=1e-3)


@pytest.mark.parametrize("streamfunction", [False, True])
def test_land_stops_the_outermost_contour(tmp_path, streamfunction):
    heights = story(lambda _, z: hill(z, 30 + 20j, 5.0), 1)
    heights[0, 20, 39:] = np.nan
    eddies = build(plane(heights), tmp_path, reading=ON_PLANE, streamfunction=streamfunction).eddies
    assert eddies.boundary.item() == Boundary.COAST
    assert eddies.effective_radius.item() == pytest.approx(8 * CELL, rel=0.02)
    amplitude = 0.2 * (1 - np.exp(-0.5 * (8 / 5) ** 2))
    scale, units = (GRAVITY / CORIOLIS, "m2 s-1") if streamfunction else (1, "m")
    assert eddies.amplitude.item() == pytest.approx(scale * amplitude, rel=0.03)
    assert eddies.amplitude.units == units


def test_an_ellipse_has_the_circle_and_misfit_of_its_geometry(tmp_path):
    heights = story(lambda _, z: -(((z.real - 30) / 2) ** 2 + (z.imag - 10) ** 2) / 1e3, 1, 21)
    eddies = build(plane(heights), tmp_path, reading=ON_PLANE).eddies
    assert eddies.boundary.item() == Boundary.DOMAIN_EDGE
    assert eddies.effective_level.item() == pytest.approx(-0.1)
    assert eddies.effective_area.item() == pytest.approx(np.pi * 200 * CELL**2, rel=0.01)
    angle = np.linspace(0, 2 * np.pi, 10_001)
    rim = 20 * np.cos(angle) + 10j * np.sin(angle)
    radius = np.sqrt(np.average(np.abs(rim) ** 2, weights=np.abs(np.gradient(rim))))
    assert eddies.effective_radius.item() == pytest.approx(radius * CELL, rel=0.01)
    y, x = np.mgrid[-21:21:0.05, -21:21:0.05]
    disc = np.hypot(x, y) < radius
    misfit = np.count_nonzero(disc != (np.hypot(x / 20, y / 10) < 1)) / np.count_nonzero(disc)
    assert eddies.effective_shape_error.item() == pytest.approx(100 * misfit, abs=1)


def test_a_narrow_oblique_eddy_is_whole(tmp_path):
    def ridge(_, z):
        along = (z - (30.3 + 20.4j)) * np.exp(-0.25j * np.pi)
        return hill(along.real / 4 + 1j * along.imag, 0, 1.0)

    eddies = build(plane(story(ridge, 1)), tmp_path, reading=ON_PLANE).eddies
    assert eddies.amplitude.values == pytest.approx([0.2], rel=0.1)


def test_a_contour_does_not_take_in_an_eddy_of_the_other_sign(tmp_path):
    heights = story(lambda _, z: hill(z, 25 + 20j, 9.0) - hill(z, 34 + 20j, 2.0, 0.12), 1)
    built = build(plane(heights), tmp_path, reading=ON_PLANE)
    high, low = built.table().sort_values("polarity").itertuples()
    contour = built.eddies.isel(obs=high.Index)
    outline = Path(np.c_[contour.effective_contour_x, contour.effective_contour_y])
    assert outline.contains_points([(high.x, high.y), (low.x, low.y)]).tolist() == [True, False]


def test_a_sink_is_not_an_eddy(tmp_path):
    y, x = np.mgrid[-10:11, -10:11] + 0.3
    nodes = CELL * np.arange(21)
    u, v = -0.02 * x - 0.003 * y, -0.01 * y - 0.002 * x
    built = build(dataset({"x": nodes, "y": nodes}, u=u[None], v=v[None]), tmp_path)
    assert dict(built.eddies.sizes) == {"trajectory": 0, "obs": 0, "vertex": 32}
    assert built.events.sizes["events"] == 0
