"""Manifolds against closed forms, and as material lines."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial import KDTree

import hepta_dask as hepta
from hepta_dask.demo import make_ocean
from hepta_dask.products.transport import currents, growth, lattice
from tests.products.transport import flows
from tests.products.transport.flows import DAY, KM, dataset, date, run_of

AXIS = np.arange(-405.0, 406.0, 10.0) * KM


def lines_of(found):
    ends = np.cumsum(found.rowsize.values)
    for line, stop in enumerate(ends):
        yield found.isel(trajectory=line, obs=slice(stop - found.rowsize.values[line], stop))


@pytest.mark.parametrize(
    ("grid", "days"), [("even", range(25)), ("even", [0, 7, 12, 18, 24]), ("bent", range(25))]
)
def test_the_manifolds_of_a_drifting_saddle_are_not_its_separatrices(tmp_path, grid, days):
    """They cross on the path that drifts with the saddle, at drift / rate ahead and behind."""
    rate, drift = 0.5 / DAY, np.array([0.02, 0.03])
    x, y = AXIS, AXIS
    if grid == "bent":
        x, y = np.meshgrid(x, y)
        x, y = 0.9 * x + 0.4 * y, y - 0.3 * x + 8 * KM * np.sin(x / (150 * KM))
    result = run_of(dataset(flows.saddle(rate, drift), x, y, days), tmp_path)
    found = hepta.find_manifolds(result.path, days=12, start=date(12), end=date(12), reach=10)
    unstable, stable = lines_of(found.manifolds)
    centre, offset = drift * 12 * DAY, drift / rate * [1, -1]
    for line, sign, along, across in ((unstable, 1, 0, 1), (stable, -1, 1, 0)):
        assert (line.stability, line.time, line.track_id) == (
            sign,
            date(12),
            result.tracks.id.item(),
        )
        points = np.column_stack([line.x, line.y]) - centre
        np.testing.assert_allclose(points[:, across], offset[across], rtol=0.02)
        np.testing.assert_allclose(line.saddle_distance, abs(offset[across]), rtol=0.02)
        ends = np.sort(points[[0, -1], along])
        np.testing.assert_allclose(
            ends, [-100 * KM, 100 * KM], rtol=0.03 if grid == "even" else 0.1
        )
        np.testing.assert_allclose(line.length, np.ptp(ends), rtol=1e-3)
        assert abs(np.diff(points[:, along])).max() < 1.1 * growth.SPACING * 10 * KM


def test_a_line_ends_at_the_coast(tmp_path):
    flow = dataset(flows.saddle(0.5 / DAY), AXIS, AXIS, range(11))
    flow["u"].loc[{"x": 65 * KM}] = np.nan
    (line,) = lines_of(hepta.find_manifolds(run_of(flow, tmp_path).path, start=date(10)).manifolds)
    assert 45 * KM < line.x.max() <= 55 * KM
    assert line.x.min() < -235 * KM


@pytest.fixture(scope="module")
def ocean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ocean")
    make_ocean(days=13).to_netcdf(folder / "ocean.nc")
    run = hepta.track(folder / "ocean.nc", folder / "run", tile=(3, 50, 90)).path
    return hepta.find_manifolds(run, days=8, every=2).load()


def test_every_saddle_that_lives_long_enough_has_its_lines(ocean):
    wanted = set()
    for saddle in ocean.select(kind="hyperbolic").tracks.id.values:
        steps = set(ocean.track(saddle).step.values) - {-1}
        for sign in (1, -1):
            wanted |= {(s, -sign, saddle) for s in steps if s % 2 == 0 and s - 8 * sign in steps}
    found = ocean.manifolds
    assert len(wanted) > 30
    listed = zip(found.step.values, -found.stability.values, found.track_id.values, strict=True)
    assert list(listed) == sorted(wanted)


def test_a_manifold_is_the_water_that_lay_across_its_saddle(ocean):
    for line in list(lines_of(ocean.manifolds))[::5]:
        back = ocean.advect(line.lon, line.lat, line.time.values, -8 * line.stability.item())
        saddle = ocean.track(line.track_id.item()).sel(time=back.time.values[-1])
        apart = flows.kilometres(back.last_lon, back.last_lat, saddle.lon.item(), saddle.lat.item())
        assert np.median(apart) < 14  # One cell.


def test_lines_cross_seams_and_no_tiling_changes_them(tmp_path, monkeypatch):
    axis = np.arange(24) * 10 * KM
    flow = dataset(flows.cells(240 * KM), axis, axis, range(7))
    run = run_of(flow, tmp_path, periodic="xy").path
    whole = hepta.find_manifolds(run, days=5, reach=8).manifolds.load()
    assert len(whole.track_id) == 4 * 4
    assert any(np.ptp(line.x.values) > 230 * KM for line in lines_of(whole))
    assert (whole.length < 170 * KM).all()
    # The flow repeats after half the domain along its diagonal, and so must the lines.
    points = np.column_stack([whole.x, whole.y])
    apart, _ = KDTree(points, boxsize=240 * KM).query((points + 120 * KM) % (240 * KM))
    assert apart.max() < 5

    monkeypatch.setattr(lattice, "TILE_CELLS", 100)
    monkeypatch.setattr(currents, "MARGIN", 1)
    (tmp_path / "tiled").mkdir()
    run = run_of(flow, tmp_path / "tiled", periodic="xy", tile=(2, 9, 9)).path
    xr.testing.assert_equal(hepta.find_manifolds(run, days=5, reach=8).manifolds, whole)


def test_a_flow_with_no_saddle_has_no_lines(tmp_path):
    run = run_of(dataset(lambda *_: (0.1, 0.0), AXIS, AXIS, range(3)), tmp_path).path
    result = hepta.find_manifolds(run, days=1).load()
    assert dict(result.select(start="2020-01-02").manifolds.sizes) == {"trajectory": 0, "obs": 0}
