"""The ellipse, the Rossby number, the profile of speed and the stored outlines."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.path import Path

from hepta_dask.kernels.eddies.overlap import list_points_inside
from hepta_dask.outputs.exports.pet import write_atlas
from tests.products.eddies.oceans import (
    CELL,
    CORIOLIS,
    GRAVITY,
    build,
    dataset,
    from_centre,
    hill,
    on_plane,
    story,
)
from tests.products.eddies.test_size import SPEED, cyclone

RADIUS = 80e3


def southern_cyclone():
    lon, lat = np.arange(10, 16, 0.1), np.arange(-42, -37.5, 0.1)
    _, w = cyclone(lon, lat[:, None], (13.02, -39.83), RADIUS)
    return dataset({"lon": lon, "lat": lat}, u=w.real, v=w.imag)


@pytest.mark.parametrize("angle", [0.3, 1.6, 2.8])
@pytest.mark.parametrize("ratio", [0.4, 0.8])
def test_an_ellipse_has_its_ellipticity_and_orientation(tmp_path, angle, ratio):
    def ellipse(_, z):
        along = (z - (30.3 + 20.4j)) * np.exp(-1j * angle)
        return hill(ratio * along.real + 1j * along.imag, 0)

    eddies = on_plane(story(ellipse, 1), tmp_path).eddies
    assert eddies.ellipticity.item() == pytest.approx(1 - ratio, abs=0.01)
    assert eddies.orientation.item() == pytest.approx(angle, abs=0.02)


def test_the_rossby_number_takes_the_latitude_or_the_given_coriolis_parameter(tmp_path):
    f = 2 * 7.2921e-5 * np.sin(np.radians(39.83))
    sphere = build(southern_cyclone(), tmp_path).eddies
    assert sphere.rossby_number.item() == pytest.approx(SPEED / (f * RADIUS), rel=0.02)

    flat = on_plane(story(lambda _, z: hill(z, 30.3 + 20.4j, 5.0), 1), tmp_path).eddies
    speed = GRAVITY / CORIOLIS * 0.2 / (5 * CELL) * np.exp(-0.5)
    assert flat.rossby_number.item() == pytest.approx(speed / (CORIOLIS * 5 * CELL), rel=0.02)

    y, x = np.mgrid[-10:11, -10:11] + 0.3
    nodes = CELL * np.arange(21)
    unknown = build(
        dataset({"x": nodes, "y": nodes}, u=-0.01 * y[None], v=0.01 * x[None]), tmp_path
    )
    assert np.isnan(unknown.eddies.rossby_number.item())


@pytest.mark.parametrize("points", [8, 32, 100])
def test_the_profile_is_that_of_the_vortex(tmp_path, points):
    eddies = build(southern_cyclone(), tmp_path, contour_points=points).eddies
    s = np.linspace(0, np.sqrt(eddies.effective_area.item() / np.pi), points) / RADIUS
    expected = SPEED * s * np.exp(0.5 - s**2 / 2)
    assert eddies.speed_profile.values[0] == pytest.approx(expected, abs=0.03 * SPEED)


def test_the_pet_export_has_the_profile_by_level_unless_the_eddies_lack_it(tmp_path):
    eddies = build(southern_cyclone(), tmp_path).eddies
    paths = tmp_path / "cyclones.nc", tmp_path / "anticyclones.nc"
    write_atlas(eddies, *paths)
    outermost = eddies.effective_area.item() / (np.pi * RADIUS**2)
    levels = np.linspace(np.exp(-outermost / 2), 1, 32)
    expected = SPEED * np.sqrt(-2 * np.log(levels)) * levels * np.exp(0.5)
    assert xr.load_dataset(paths[0]).uavg_profile.values[0] == pytest.approx(
        expected, abs=0.03 * SPEED
    )

    newer = ["speed_profile", "cores", "ellipticity", "orientation", "rossby_number"]
    write_atlas(eddies.drop_vars(newer), *paths)
    assert "uavg_profile" not in xr.load_dataset(paths[0])


@pytest.mark.parametrize("latitude", [20.0, 86.5])
def test_outlines_keep_their_places_to_a_few_parts_in_a_thousand(tmp_path, latitude):
    lat, centre = latitude + 0.05 * np.arange(-45, 46), (100.01, latitude + 0.01)
    lon = 100 + 0.05 * np.arange(-60, 61) / np.cos(np.radians(latitude))
    height, _ = cyclone(lon, lat[:, None], centre, RADIUS)
    eddies = build(dataset({"lon": lon, "lat": lat}, adt=height), tmp_path).eddies
    outline = [eddies[f"speed_contour_{name}"].values[0].astype(float) for name in ("lon", "lat")]
    assert from_centre(*outline, centre)[0] == pytest.approx(eddies.speed_radius.item(), rel=3e-3)
    assert [values[0] for values in outline] == [values[-1] for values in outline]


@pytest.mark.parametrize("periods", [(0.0, 0.0), (10.0, 0.0), (10.0, 10.0)])
def test_points_are_found_in_outlines_across_seams(periods):
    random = np.random.default_rng(0)
    places, middles = (random.uniform(0, 10, (n, 2)) @ [1, 1j] for n in (300, 40))
    circle = np.exp(2j * np.pi * (np.arange(12) % 11) / 11)
    outlines = (middles[:, None] + random.uniform(0.1, 4, (40, 1)) * circle).astype("c8")
    shifts = {a * periods[0] + 1j * b * periods[1] for a in (-1, 0, 1) for b in (-1, 0, 1)}
    expected = [
        [m, n]
        for n, outline in enumerate(outlines)
        for moved in (places + shift for shift in shifts)
        for m in np.flatnonzero(
            Path(np.c_[outline.real, outline.imag]).contains_points(np.c_[moved.real, moved.imag])
        )
    ]
    assert sorted(list_points_inside(places, outlines, periods).tolist()) == sorted(expected)
