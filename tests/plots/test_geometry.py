"""Charts and rasters: seams, poles and curvilinear grids."""

import numpy as np
import pytest

from hepta_dask.field import Grid, Snapshot
from hepta_dask.plots.chart import chart_of_grid, chart_of_points, chart_of_region
from hepta_dask.plots.raster import Raster

LONGITUDES = (360.0, 0.0)
WORLD = chart_of_region((-180, 180, -90, 90), True, LONGITUDES)


def test_a_path_leaves_at_one_side_of_the_seam_and_enters_at_the_other():
    x, y = WORLD.polyline(np.array([178.0, -178, 10, 11]), np.arange(4.0), np.array([7, 7, 8, 8]))
    gap = np.nan
    np.testing.assert_array_equal(x, [178, 182, gap, -182, -178, gap, gap, gap, 10, 11])
    np.testing.assert_array_equal(y, [0, 1, gap, 0, 1, gap, gap, gap, 2, 3])


def test_a_doubly_periodic_domain_has_a_seam_in_y_too():
    chart = chart_of_region((0, 10, 0, 10), False, (10.0, 10.0))
    _, y = chart.polyline(np.array([5.0, 5]), np.array([9.5, 0.5]), np.zeros(2))
    np.testing.assert_array_equal(y, [9.5, 10.5, np.nan, -0.5, 0.5])


def test_points_on_both_sides_of_the_seam_get_a_narrow_chart():
    chart = chart_of_points(np.array([-175.0, 170]), np.array([10.0, 20]), True, LONGITUDES)
    assert chart.extent == (170, 185, 10, 20)
    assert chart.widened(1e6).cropped(WORLD).right > 190


def test_a_margin_stops_at_the_edge_of_the_domain_in_any_convention():
    domain = chart_of_region((300, 320, 10, 30), True, LONGITUDES)
    chart = chart_of_region((-50, -35, 5, 20), True, LONGITUDES).cropped(domain)
    assert chart.extent == (-50, -40, 10, 20)


@pytest.mark.parametrize("pole", [1, -1])
def test_a_polar_chart_is_not_mirrored_and_its_arrows_follow_the_flow(pole):
    chart = chart_of_region((0, 360, *sorted([60 * pole, 90 * pole])), True, LONGITUDES)
    lon, lat = np.array([20.0, 130, -100]), pole * np.array([65.0, 70, 80])
    here, east, north = (
        np.dot([1, 1j], chart.project(lon + x, lat + y)) for x, y in [(0, 0), (1e-5, 0), (0, 1e-5)]
    )
    assert chart.pole == pole
    np.testing.assert_allclose(chart.unproject(here.real, here.imag), [lon, lat])
    np.testing.assert_allclose(np.angle((north - here) / (east - here)), np.pi / 2, atol=1e-4)
    arrows = chart.direction(here.real, here.imag, np.ones(3, complex))
    np.testing.assert_allclose(arrows, (east - here) / abs(east - here), atol=1e-4)
    metres = chart.metres_per_unit(here.real, here.imag)[1] * abs(north - here)
    np.testing.assert_allclose(metres, 1.11195, rtol=1e-4)


def test_the_corners_of_a_polar_chart_show_no_flow_beyond_the_selected_region():
    grid = Grid(np.arange(0.0, 360, 10), np.array([-90.0, 0]), True, period_x=360.0, west=0.0)
    raster = Raster(chart := chart_of_region((0, 360, -85, -50), True, LONGITUDES), grid, 40)
    lat = chart.unproject(raster.x, raster.y)[1]
    drawn = np.isfinite(raster.sample(np.ones((2, 37), bool)))
    np.testing.assert_array_equal(drawn, (lat > -85) & (lat < -50))


def test_pixels_of_a_grid_over_the_pole_hold_the_flow_of_their_place():
    plane = chart_of_region((0, 360, 60, 90), True, LONGITUDES)
    turn = np.exp(0.6j)
    nodes = turn * (np.linspace(-2e6, 2e6, 60) + 1j * np.linspace(-1.5e6, 1.5e6, 50)[:, None])
    grid = Grid(*plane.unproject(nodes.real, nodes.imag), geographic=True)
    speed = 2 + nodes.real / 2e6
    raster = Raster(chart := chart_of_grid(grid), grid, 120)
    flow = raster.flow(Snapshot(speed, np.zeros_like(speed)))

    pixels = np.dot([1, 1j], np.stack(plane.project(*chart.unproject(raster.x, raster.y)), 1))
    reach = np.maximum(abs((pixels / turn).real) / 2e6, abs((pixels / turn).imag) / 1.5e6)
    assert np.isnan(flow.sea[reach > 1.01]).all()
    assert (flow.sea[reach < 0.99] > 0.99).all()
    inside = reach < 0.99
    np.testing.assert_allclose(abs(flow.velocity[inside]), 2 + pixels.real[inside] / 2e6, rtol=2e-3)
    arrows = chart.direction(raster.x, raster.y, flow.velocity)
    heading = turn * np.exp(-1j * np.radians(chart.meridian))
    assert np.abs(np.angle(arrows[inside] / heading)).max() < 0.02


@pytest.mark.parametrize("curvilinear", [False, True])
def test_the_cells_on_both_sides_of_the_seam_are_drawn(curvilinear):
    nodes = np.arange(0.0, 360, 10), np.array([-10.0, 10])
    grid = Grid(*(np.meshgrid(*nodes) if curvilinear else nodes), True, period_x=360.0, west=0.0)
    u = np.tile(np.r_[3.0, np.ones(35), 3.0], (2, 1))
    raster = Raster(chart_of_region((-10, 10, -5, 5), True, LONGITUDES), grid, 20)
    np.testing.assert_allclose(
        raster.flow(Snapshot(u, 0 * u)).velocity,
        3 - abs(raster.x) / 5,
        rtol=0.1 if curvilinear else 1e-9,
    )
