"""One cyclone on map projections and rotated poles, known only by their `grid_mapping`."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.field.advice import mapped
from tests.field.ocean import ocean, opened, write
from tests.field.vortex import EARTH, SPEED, SPIN, normalised, unit

SPHERE = {"earth_radius": EARTH}
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    **SPHERE,
}
SOUTH = "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=-45 +R=6371000"
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 60.0],
    "longitude_of_central_meridian": 260.0,
    "latitude_of_projection_origin": 40.0,
    "false_easting": 500.0,
    "false_northing": 0.0,
    **SPHERE,
}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_longitude": -162.0,
    "grid_north_pole_latitude": 39.25,
}

# The attributes, the same as a PROJ string, the vortex's longitude and latitude, and the units.
MAPPINGS = {
    "south polar": (
        {**POLAR, "latitude_of_projection_origin": -90.0, "standard_parallel": -71.0},
        SOUTH,
        (100, -70),
        "m",
    ),
    "south polar, parallel unsigned": (
        {**POLAR, "latitude_of_projection_origin": -90.0, "standard_parallel": 71.0},
        SOUTH,
        (100, -70),
        "km",
    ),
    "PROJ string alone": ({"proj4_string": SOUTH}, SOUTH, (100, -70), "km"),
    "WKT": ({"crs_wkt": pyproj.CRS(32755).to_wkt()}, "EPSG:32755", (149, -40), "m"),
    "EPSG code": ({"epsg_code": "EPSG:3413"}, "EPSG:3413", (170, 75), "m"),
    "Lambert in km": (
        LAMBERT,
        "+proj=lcc +lat_1=30 +lat_2=60 +lon_0=260 +lat_0=40 +x_0=500000 +R=6371000",
        (-60, 45),
        "km",
    ),
    "Mercator": (
        {
            "grid_mapping_name": "mercator",
            "longitude_of_projection_origin": 0.0,
            "standard_parallel": 0.0,
            **SPHERE,
        },
        "+proj=merc +R=6371000",
        (20, -35),
        "m",
    ),
    "rotated pole": (
        ROTATED,
        "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=6371000",
        (-20, 65),
        "degrees",
    ),
}


def cyclone(attributes, definition, place, units, along_grid):
    projection = pyproj.Transformer.from_pipeline(str(pyproj.Proj(definition).definition))
    if units == "degrees":
        projection = pyproj.Transformer.from_crs(
            "+proj=longlat +R=6371000", definition, always_xy=True
        )
    cell, middle = 0.1 if units == "degrees" else 10e3, projection.transform(*place)
    x, y = (it + cell * (np.arange(15) - 7.3) for it in middle)

    def vectors(right=0.0, up=0.0):
        return unit(*projection.transform(*np.meshgrid(x + right, y + up), direction="INVERSE"))

    at = vectors()
    flow = np.sign(place[1]) * SPIN * EARTH * np.cross(unit(*place), at)
    east = np.cross([0, 0, 1], at)
    ways = (
        (vectors(cell / 1e3) - at, vectors(0, cell / 1e3) - at)
        if along_grid
        else (east, np.cross(at, east))
    )
    names = ("x", "y") if along_grid else ("eastward", "northward")
    variables = {
        f"{name}_flow": (
            ("y", "x"),
            (flow * normalised(way)).sum(-1),
            {"standard_name": f"{name}_wind", "grid_mapping": "crs", **SPEED},
        )
        for name, way in zip(names, ways, strict=True)
    }
    scale = 1e-3 if units == "km" else 1
    axes = {name: (name, it * scale, {"units": units}) for name, it in (("x", x), ("y", y))}
    return xr.Dataset(variables | {"crs": ((), 0, attributes)}, axes)


def assert_is_the_cyclone(points, place):
    assert points.polarity.values.tolist() == [1]
    assert EARTH * np.linalg.norm(unit(points.lon.values, points.lat.values) - unit(*place)) < 30
    assert abs(points.vorticity.item()) == pytest.approx(2 * SPIN, rel=0.01)
    assert abs(points.divergence.item()) < 0.01 * SPIN


@pytest.mark.parametrize("along_grid", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MAPPINGS)
def test_cyclone_has_its_place_and_polarity(name, along_grid, tmp_path):
    dataset = cyclone(*MAPPINGS[name], along_grid)
    dataset = dataset.isel(y=slice(None, None, -1)) if "polar" in name else dataset
    assert_is_the_cyclone(hepta.find_points(write(dataset, tmp_path / "a.nc")), MAPPINGS[name][2])


def test_mapping_is_found_where_xarray_moved_it_or_nothing_names_it(tmp_path):
    dataset, place = cyclone(*MAPPINGS["south polar"], False), MAPPINGS["south polar"][2]
    with xr.open_dataset(
        write(dataset.assign(other=((), 0, LAMBERT)), tmp_path / "a.nc"), decode_coords="all"
    ) as decoded:
        assert_is_the_cyclone(hepta.find_points(decoded), place)
    for name in ("eastward_flow", "northward_flow"):
        del dataset[name].attrs["grid_mapping"]
    assert_is_the_cyclone(hepta.find_points(dataset), place)
    assert_is_the_cyclone(hepta.find_points(dataset.drop_vars("crs"), grid_mapping=SOUTH), place)
    assert "x" in hepta.find_points(dataset, grid_mapping="none").coords


def test_projection_is_found_in_a_global_attribute():
    dataset, place = cyclone(*MAPPINGS["south polar"], False), MAPPINGS["south polar"][2]
    bare = dataset.drop_vars("crs")
    assert_is_the_cyclone(hepta.find_points(bare.assign_attrs(proj4_string=SOUTH)), place)
    assert "x" in hepta.find_points(bare.assign_attrs(crs="EPSG:4326", projection="polar"))


def test_rotated_pole_in_the_terms_of_grib():
    attributes, *rest = next(it for it in MAPPINGS.values() if it[0] == ROTATED)
    southern = {
        "grid_mapping_name": "rotated_latlon_grib",
        "grid_south_pole_latitude": -attributes["grid_north_pole_latitude"],
        "grid_south_pole_longitude": attributes["grid_north_pole_longitude"] + 180,
    }
    assert_is_the_cyclone(hepta.find_points(cyclone(southern, *rest, True)), rest[1])


CONE = {
    "standard_parallel": 50.0,
    "latitude_of_projection_origin": 40.0,
    "longitude_of_central_meridian": 10.0,
}


@pytest.mark.parametrize(
    ("attributes", "meant"),
    [
        (
            {"grid_mapping_name": "lambert_conformal_conic", **CONE},
            "+proj=lcc +lat_1=50 +lat_2=50 +lat_0=40 +lon_0=10 +ellps=WGS84",
        ),
        (
            {"grid_mapping_name": "albers_conical_equal_area", **CONE},
            "+proj=aea +lat_1=50 +lat_2=50 +lat_0=40 +lon_0=10 +ellps=WGS84",
        ),
        (
            {
                "grid_mapping_name": "sinusoidal",
                "longitude_of_central_meridian": 30.0,
                "semi_major_axis": 6e6,
            },
            "+proj=sinu +lon_0=30 +R=6e6",
        ),
        (
            {
                "grid_mapping_name": "mercator",
                "semi_major_axis": 6e6,
                "inverse_flattening": 0.0,
                "longitude_of_prime_meridian": 2.5,
            },
            "+proj=merc +lon_0=2.5 +R=6e6",
        ),
        (
            {"epsg_code": "EPSG:27572"},  # In grads from Paris.
            "+proj=lcc +lat_1=46.8 +lat_0=46.8 +lon_0=2.33722917 +k_0=0.99987742 +x_0=600000 "
            "+y_0=2200000 +ellps=clrk80ign",
        ),
    ],
)
def test_projection_follows_the_text_of_cf(attributes, meant):
    grid = opened(mapped(ocean(), **attributes)).grid
    x, y = np.meshgrid(1e5 * np.arange(36), 1e5 * np.arange(12))
    found = np.broadcast_arrays(grid.mesh.x, grid.mesh.y)
    np.testing.assert_allclose(found, pyproj.Proj(meant)(x, y, inverse=True), atol=1e-6)
