"""An analytic vortex on rotated, stretched and staggered grids, as each model writes them."""

import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask.errors import InputError
from tests.field.ocean import EAST, NORTH, cube, opened, warnings_of, write
from tests.field.vortex import COLUMNS, EARTH, RADIUS, ROWS, SPEED, SPIN, Model, normalised, unit


def roms(model, folder):
    u = (("eta_u", "xi_u"), model.velocity("i", 0, 0.5, ROWS, COLUMNS - 1), SPEED)
    v = (("eta_v", "xi_v"), model.velocity("j", 0.5, 0, ROWS - 1, COLUMNS), SPEED)
    centres = model.coordinates(("lon_rho", "lat_rho"), ("eta_rho", "xi_rho"))
    return xr.Dataset({"u": u, "v": v} | centres), {}


def roms_transposed(model, folder):
    dataset = roms(model, folder)[0]
    sea = xr.ones_like(dataset.lon_rho).drop_attrs()
    return dataset.assign(mask_rho=sea).transpose(), {}


def croco_with_grid_file(model, folder):
    dataset = roms(model, folder)[0].rename(eta_u="eta_rho", xi_v="xi_rho")
    grid = write(dataset[["lon_rho", "lat_rho"]], folder / "croco_grd.nc")
    return dataset[["u", "v"]], {"grid": grid}


def nemo(model, folder, hole=False):
    for name, direction, offsets in (("vozocrtx", "i", (0, 0.5)), ("vomecrty", "j", (0.5, 0))):
        faces = xr.Dataset(model.coordinates(("nav_lon", "nav_lat"), ("y", "x"), *offsets))
        if hole:
            faces.nav_lon[:5, :5] = faces.nav_lat[:5, :5] = 0
        faces[name] = (("y", "x"), model.velocity(direction, *offsets), SPEED)
        write(faces, folder / f"{name}.nc")
    return folder, {}


def nemo_with_mesh_mask(model, folder):
    mesh = xr.Dataset(model.coordinates(("glamt", "gphit"), ("y", "x")))
    write(mesh.expand_dims("t"), folder / "mesh_mask.nc")
    return nemo(model, folder, hole=True)


def mitgcm(model, folder):
    u = (("j", "i_g"), model.velocity("i", 0, -0.5), SPEED)
    v = (("j_g", "i"), model.velocity("j", -0.5, 0), SPEED)
    counts = {"i": np.arange(COLUMNS), "j": np.arange(ROWS)}
    counts |= {f"{name}_g": values for name, values in counts.items()}
    centres = model.coordinates(("XC", "YC"), ("j", "i"))
    return xr.Dataset({"UVEL": u, "VVEL": v} | centres, counts), {}


def both_outer_faces(model, folder):
    u = (("Y", "Xp1"), model.velocity("i", 0, -0.5, ROWS, COLUMNS + 1), SPEED)
    v = (("Yp1", "X"), model.velocity("j", -0.5, 0, ROWS + 1, COLUMNS), SPEED)
    return xr.Dataset({"U": u, "V": v} | model.coordinates(("XC", "YC"), ("Y", "X"))), {}


def stagger_given_by_the_user(model, folder):
    u = (("y", "x"), model.velocity("i", 0, -0.5), SPEED)
    v = (("y", "x"), model.velocity("j", -0.5, 0), SPEED)
    centres = model.coordinates(("lon", "lat"), ("y", "x"))
    return xr.Dataset({"u": u, "v": v} | centres), {"stagger": "west-south"}


def pop(model, folder):
    across = ("nlat", "nlon")
    u, v = ((across, 100 * model.velocity(k, 0.5, 0.5), {"units": "cm/s"}) for k in "ij")
    places = model.coordinates(("TLONG", "TLAT"), across)
    places |= model.coordinates(("ULONG", "ULAT"), across, 0.5, 0.5)
    return xr.Dataset({"UVEL": u, "VVEL": v} | places), {}


def east_and_north(model, folder):
    u, v = (("y", "x"), model.velocity("east"), EAST), (("y", "x"), model.velocity("north"), NORTH)
    return xr.Dataset({"a": u, "b": v} | model.coordinates(("lon", "lat"), ("y", "x"))), {}


def projected_and_descending(model, folder):
    variables = model.coordinates(("lon", "lat"), ("Y", "X"))
    for name, direction in zip("xy", "ij", strict=True):
        attributes = {"standard_name": f"{name}_sea_water_velocity", **SPEED}
        variables[f"speed_{name}"] = (("Y", "X"), model.velocity(direction), attributes)
    axes = {
        name: (name, np.arange(n), {"units": "km"}) for name, n in (("X", COLUMNS), ("Y", ROWS))
    }
    backward = slice(None, None, -1)
    return xr.Dataset(variables, axes).isel(X=backward, Y=backward).transpose("X", "Y"), {}


def height_alone(model, folder):
    f = 2 * 7.292115e-5 * model.centre[2]
    height = -SPIN * RADIUS**2 / 2 * f / 9.80665 * model.bell(model.place(*model.nodes()))
    variables = {"zos": (("y", "x"), height, {"units": "m"})}
    return xr.Dataset(variables | model.coordinates(("lon", "lat"), ("y", "x"))), {}


def described(title, names=("a", "b"), directions="ij", across=("y", "x"), key="long_name"):
    """A writer of components that only these words tell the direction of."""

    def writer(model, folder):
        variables = {
            name: (across, model.velocity(way), {key: title, **SPEED})
            for name, way in zip(names, directions, strict=True)
        }
        places = model.coordinates(("lon", "lat"), across)
        return xr.Dataset(variables | places), {"u": names[0], "v": names[1]}

    writer.__name__ = title
    return writer


def roms_cut(**cuts):
    """A writer of a box that each variable was cut to on its own."""

    def writer(model, folder):
        dataset = roms(model, folder)[0]
        faces = model.coordinates(("lon_u", "lat_u"), dataset.u.dims, 0, 0.5, *dataset.u.shape)
        faces |= model.coordinates(("lon_v", "lat_v"), dataset.v.dims, 0.5, 0, *dataset.v.shape)
        return dataset.assign(faces).isel({name: slice(*it) for name, it in cuts.items()}), {}

    writer.__name__ = f"cut {cuts}"
    return writer


def a_sixth_of_a_cell_apart(model, folder):
    for name, direction, offsets in (("u", "i", (0, -1 / 6)), ("v", "j", (-1 / 6, 0))):
        faces = xr.Dataset(model.coordinates(("lon", "lat"), ("Y", "X"), *offsets))
        faces[name] = (("Y", "X"), model.velocity(direction, *offsets), SPEED)
        write(faces, folder / f"{name}.nc")
    return folder, {}


def mom6_with_static_file(model, folder):
    nominal = {"long_name": "h point nominal longitude", "units": "degrees_east"}
    axes = {
        f"x{k}": (f"x{k}", 100 + 0.1 * (np.arange(COLUMNS) + d), nominal)
        for k, d in (("h", 0), ("q", 0.5))
    }
    north = {"units": "degrees_north"}
    axes |= {
        f"y{k}": (f"y{k}", 0.1 * (np.arange(ROWS) + d), north) for k, d in (("h", 0), ("q", 0.5))
    }
    u, v = (
        (("yh", "xq"), model.velocity("i", 0, 0.5), SPEED),
        (("yq", "xh"), model.velocity("j", 0.5), SPEED),
    )
    write(xr.Dataset({"uo": u, "vo": v}, axes), folder / "daily.nc")
    write(
        xr.Dataset(model.coordinates(("geolon", "geolat"), ("yh", "xh")), axes),
        folder / "static.nc",
    )
    return folder, {}


def with_holes(fill, **attributes):
    def writer(model, folder):
        dataset = east_and_north(model, folder)[0]
        for name in ("lon", "lat"):
            dataset[name].values[:9, :7] = dataset[name].values[30] = dataset[name].values[
                8, 30
            ] = fill
            dataset[name].attrs |= attributes
        return dataset, {}

    writer.__name__ = f"holes of {fill}"
    return writer


TRUE = ("east", "north")
WRF = ("south_north", "west_east")
WRITERS = [
    described("grid_eastward_wind", key="standard_name"),
    described("x_wind", key="standard_name"),
    described("eastward wind relative to the model grid"),
    described("U at 10 M", ("U10", "V10"), across=WRF, key="description"),
    described("earth rotated u", ("u10", "v10"), TRUE, WRF, "description"),
    described("eastward momentum component at RHO-points", directions=TRUE),
    described("momentum", ("u_eastward", "v_northward"), TRUE),
    described("u-momentum component"),
    roms_cut(xi_rho=(2, 36), xi_v=(2, 36), xi_u=(1, 34)),
    roms_cut(eta_rho=(3, 33), eta_u=(4, 34), eta_v=(2, 31)),
    roms_cut(xi_rho=(2, 35), xi_v=(3, 37), xi_u=(1, 37), eta_v=(1, 33)),
    a_sixth_of_a_cell_apart,
    mom6_with_static_file,
    with_holes(-999.0),
    with_holes(np.nan),
    with_holes(1e20, _FillValue=1e20),
    roms,
    roms_transposed,
    croco_with_grid_file,
    nemo,
    nemo_with_mesh_mask,
    mitgcm,
    both_outer_faces,
    stagger_given_by_the_user,
    pop,
    east_and_north,
    projected_and_descending,
    height_alone,
]


@pytest.mark.parametrize(("lat", "handedness"), [(55.0, 1), (-40.0, -1)])
@pytest.mark.parametrize("writer", WRITERS)
def test_vortex_has_its_true_position_vorticity_and_polarity(writer, lat, handedness, tmp_path):
    model = Model(lat, handedness)
    inputs, settings = writer(model, tmp_path)
    if isinstance(inputs, xr.Dataset):
        inputs = write(inputs, tmp_path / "model.nc")
    points = hepta.find_points(inputs, **settings)
    assert points.kind.values.tolist() == [1]
    error = EARTH * np.linalg.norm(unit(points.lon.values, points.lat.values) - model.centre)
    assert error < 60  # Metres, in cells of 10 km.
    assert points.vorticity.item() == pytest.approx(2 * SPIN, rel=0.01)
    assert abs(points.divergence.item()) < 0.01 * SPIN
    assert points.polarity.item() == np.sign(lat)


def test_components_of_unknown_direction_are_asked_about():
    dataset = east_and_north(Model(), None)[0]
    bare = dataset.assign(u=dataset.a.drop_attrs(), v=dataset.b.drop_attrs()).drop_vars(["a", "b"])
    with pytest.raises(InputError, match="--components east-north or --components grid"):
        opened(bare)
    np.testing.assert_array_equal(
        cube(opened(bare, components="east-north")), cube(opened(dataset))
    )


def test_coordinates_with_holes_ask_for_the_grid_file(tmp_path):
    with pytest.raises(InputError, match=r"zero at 25 nodes.*--grid"):
        opened(nemo(Model(), tmp_path, hole=True)[0])


@pytest.mark.parametrize(("lat", "rows"), [(56.0, ROWS), (55.0, ROWS - 1)])
def test_grid_file_of_another_domain_is_refused(lat, rows, tmp_path):
    mesh = Model(lat).coordinates(("glamt", "gphit"), ("y", "x"), 0, 0, rows)
    grid = write(xr.Dataset(mesh), tmp_path / "other.grid")
    with pytest.raises(InputError, match=r"other\.grid"):
        opened(nemo(Model(), tmp_path)[0], grid=grid)


def test_masks_of_a_grid_file_follow_the_level(tmp_path):
    model = Model()
    sea = np.ones((1, 2, ROWS, COLUMNS), "i1")
    sea[0, 1, 10, 20] = 0
    mesh = xr.Dataset(model.coordinates(("lon_rho", "lat_rho"), ("y", "x")))
    grid = write(mesh.assign(tmask=(("t", "z", "y", "x"), sea)), tmp_path / "mesh.nc")
    deep = roms(model, None)[0][["u", "v"]].expand_dims(depth=[1.0, 50.0])
    assert not np.isnan(cube(opened(deep, grid=grid, level=1))).any()
    land = np.isnan(cube(opened(deep, grid=grid, level=50))[0, 0])
    assert np.argwhere(land).tolist() == [[9, 19]]  # The outer centres have one face only.


def test_region_of_a_curvilinear_grid_keeps_the_vortex():
    dataset = roms(Model(), None)[0]
    whole, part = (hepta.find_points(dataset, region=it) for it in (None, (179, -179, 54.5, 55.5)))
    assert part.lon.item() == pytest.approx(whole.lon.item(), abs=1e-9)
    assert opened(dataset, region=(179, -179, 54.5, 55.5)).grid.shape < (25, 25)


def tripolar():
    """A polar cap of confocal ellipses that closes on a fold, with NEMO's halo all round."""
    level, angle = np.meshgrid(np.arange(11.5, -1, -1), np.arange(-1, 41), indexing="ij")
    plane = 10 * np.cosh(0.1 * level + 2j * np.pi * (angle + 0.5) / 40)
    lon, lat = np.degrees(np.angle(plane)), 90 - np.abs(plane)
    at = unit(lon, lat)
    flow = np.cross(unit(2.0, 77.0), at)
    east = normalised(np.cross([0, 0, 1], at))
    u, v = ((flow * towards).sum(-1) for towards in (east, np.cross(at, east)))
    across = ("y", "x")
    places = {"nav_lon": (across, lon), "nav_lat": (across, lat)}
    return xr.Dataset({"uo": (across, u, EAST), "vo": (across, v, NORTH)} | places)


def test_tripolar_grid_wraps_and_stops_at_its_fold():
    field = opened(tripolar())
    assert (field.grid.shape, field.grid.period_x) == ((12, 40), 360)
    assert "tripolar fold" in warnings_of(field)
    points = hepta.find_points(tripolar())
    assert points.polarity.values.tolist() == [1]
    assert (points.lon.item(), points.lat.item()) == pytest.approx((2, 77), abs=0.1)


def test_staggered_rectilinear_grid_wraps_its_faces():
    x, y = np.arange(0.0, 360, 10), np.arange(-40.0, 41, 10)
    u = np.cos(np.radians(x - 5)) + 0 * y[:, None]
    v = (y[:, None] - 5) / 100 + 0 * x
    dataset = xr.Dataset(
        {"UVEL": (("YC", "XG"), u, SPEED), "VVEL": (("YG", "XC"), v, SPEED)},
        {"XC": x, "YC": y, "XG": x - 5, "YG": y - 5},
    )
    field = opened(dataset, coordinate_units="degrees")
    assert (field.grid.shape, field.grid.period_x) == ((8, 36), 360)
    centred_u, centred_v = cube(field)[0]
    np.testing.assert_allclose(
        centred_u[0], np.cos(np.radians(5)) * np.cos(np.radians(x)), atol=1e-12
    )
    np.testing.assert_allclose(centred_v[:, 0], y[:-1] / 100, atol=1e-12)


def test_nodes_with_no_position_are_missing():
    field = opened(with_holes(-999.0)(Model(), None)[0])
    assert np.isnan(cube(field)[0, 0]).sum() == 9 * 7 + COLUMNS + 1
    np.testing.assert_allclose(field.grid.y, Model().lon_lat()[1], atol=0.2)
