"""What a file declares outranks its names and prose, and each choice says what it rests on."""

import numpy as np
import pytest
import xarray as xr

from hepta_dask.errors import InputError
from hepta_dask.field import open_scalar
from hepta_dask.field.describe import dimensions, producers
from hepta_dask.field.describe.names import cell_methods
from hepta_dask.field.notes import Evidence
from hepta_dask.field.scalar import read_scalar
from hepta_dask.field.sources.datasets import wrap_dataset
from tests.field import sigma
from tests.field.advice import (
    BARE,
    BENT,
    CLEAN,
    FACES,
    HEIGHT,
    LAND,
    MAP,
    OTHER,
    PLACES,
    POLAR,
    bent,
    means,
)
from tests.field.ocean import (
    CUBE,
    DAYS,
    assert_reads_as,
    cube,
    labels,
    opened,
    warnings_of,
    with_coordinate,
    with_velocity,
    write,
    write_files,
)

FLOW_NAMES = [
    *("u", "v", "uo", "vo", "u10", "v10", "u_15m", "v_15m"),
    *("ubar", "vbar", "ugos", "vgos", "ugosa", "vgosa", "uwnd", "vwnd"),
    *("u_err", "v_std", "w", "ssh", "mask", "vozocrtx", "vomecrty", "uvel"),
    *("evel", "stress_x", "westward_flow", "var_a", "var33", "temp", "flag"),
]
AXIS_NAMES = [
    *("x", "y", "z", "t", "lon", "lat", "rlon", "rlat"),
    *("time", "depth", "level", "step", "number", "i", "j", "xi_rho"),
    *("eta_rho", "s_rho", "month", "west_east", "member", "longitude", "latitude", "time_counter"),
    *("day",),
]
OTHER_NAMES = [
    *("u", "v", "uo", "vo", "u10", "v10", "ugos", "vgos"),
    *("adt", "sla", "zeta", "h", "mask", "lsm", "land_mask", "lon_c"),
    *(
        "lat_c",
        "nav_lon",
        "nav_lat",
        "pressure",
        "central_pressure",
        "height",
        "valid_time",
        "date",
    ),
    *("time_of_peak", "year", "step"),
]
LONG_NAMES = [
    "",
    "wind-driven current, errors removed",
    "velocity with the wind stress response",
    "westward drift, positive to the west",
    "southward flow relative to the model grid",
    "eastward_wind at 10 m",
    "vertical velocity is not included",
    "nominal longitude",
    "ensemble member mean",
    "forecast lead",
    "initial time of the sample",
    "1 = land, 0 = sea",
    "MATLAB datenum converted",
    "standard deviation filtered",
    "air side of the interface",
]
OTHER_QUANTITIES = [
    ("sea_water_temperature", "K"),
    ("surface_downward_eastward_stress", "Pa"),
    ("upward_sea_water_velocity", "m s-1"),
    ("eastward_sea_water_velocity standard_error", "m s-1"),
    ("northward_sea_water_velocity standard_error", "m s-1"),
    ("sea_surface_wave_stokes_drift_x_velocity", "m s-1"),
    ("eastward_sea_ice_velocity", "m s-1"),
    ("eastward_wind", "m s-1"),
    ("northward_wind", "m s-1"),
    ("sea_ice_area_fraction", "1"),
    ("air_pressure", "hPa"),
    ("cloud_binary_mask", "1"),
    ("sea_surface_height_above_geoid", "m"),
    ("sea_surface_wave_mean_period", "s"),
]


def misleading(random):
    """The clean ocean as correct CF, under names and among variables that suggest otherwise."""

    def described(**attributes):
        return attributes | {"long_name": str(random.choice(LONG_NAMES))}

    time, lat, lon = map(str, random.choice(AXIS_NAMES, 3, replace=False))
    u, v = map(str, random.choice(FLOW_NAMES, 2, replace=False))
    axes = {
        time: (time, CLEAN.time.values, described(standard_name="time", **DAYS)),
        lat: (lat, CLEAN.lat.values, described(standard_name="latitude", units="degrees_north")),
        lon: (lon, CLEAN.lon.values, described(standard_name="longitude", units="degrees_east")),
    }
    dataset = xr.Dataset(coords=axes)
    has_mask = random.random() < 0.5
    for name, clean in ((u, CLEAN.uo), (v, CLEAN.vo)):
        values = np.nan_to_num(clean.values, nan=0.3) if has_mask else clean.values
        dataset[name] = (time, lat, lon), values, described(**clean.attrs)
    unused = [str(it) for it in random.permutation(OTHER_NAMES) if it not in dataset.variables]
    if has_mask:
        is_land = random.random() < 0.5
        attributes = described(standard_name=f"{'land' if is_land else 'sea'}_binary_mask")
        dataset[unused.pop()] = (lat, lon), (is_land == LAND).astype("i1"), attributes
    for k in random.choice(len(OTHER_QUANTITIES), 6, replace=False):
        standard_name, units = OTHER_QUANTITIES[k]
        along = [(time, lat, lon), (lat, lon), (time,), ()][
            random.choice(4, p=[0.5, 0.3, 0.1, 0.1])
        ]
        values = random.integers(0, 2, [dataset.sizes[it] for it in along]) * random.random()
        dataset[unused.pop()] = along, values, described(standard_name=standard_name, units=units)
    order = random.permutation(list(dataset.data_vars)).tolist()
    return dataset[order].transpose(*random.permutation([time, lat, lon]).tolist()), time


@pytest.mark.parametrize("seed", range(8))
def test_correct_files_read_cleanly_whatever_their_names_suggest(seed, tmp_path):
    random = np.random.default_rng(seed)
    for number in range(15):
        dataset, time = misleading(random)
        days = [[0, 1, 2, 3]] if number % 3 else [[0], [1], [2, 3]]
        paths = [write(dataset.isel({time: it}), tmp_path / f"{number}_{it[0]}.nc") for it in days]
        try:
            field = opened(paths)
            assert_reads_as(field, CLEAN)
            assert not warnings_of(field)
            assert not field.has_height
        except (AssertionError, InputError) as error:
            error.add_note(
                repr({name: (it.dims, it.attrs) for name, it in dataset.variables.items()})
            )
            raise


def grounds(field):
    return {note.option.partition(" ")[0]: note.evidence for note in field.notes if note.option}


def test_each_choice_has_its_evidence_and_its_option():
    found = grounds(opened(BENT))
    assert {found[it] for it in ("--u", "--x", "--time", "--stagger", "--components")} == {
        Evidence.CF
    }
    assert grounds(opened(BARE))["--u"] == Evidence.NAMES
    assert grounds(opened(BARE.rename(uo="UVEL", vo="VVEL")))["--u"] == Evidence.PRODUCER
    assert grounds(opened(BARE, u="uo", v="vo"))["--u"] == Evidence.USER
    zeros = opened(with_velocity(CLEAN, np.nan_to_num))
    assert grounds(zeros)["--no-zero-is-land"] == Evidence.VALUES


def test_a_model_is_added_by_one_entry(monkeypatch, request):
    model = producers.Producer(
        "a new model",
        currents=(("flowi", "flowj"),),
        columns="ip?",
        rows="jq?",
        centres=(("cellx", "celly"),),
        faces="east-north",
        u_columns="ip",
        centre_masks=("afloat",),
    )
    given = FACES.rename(u="flowi", v="flowj", p="ip", q="jq", lon_rho="cellx", lat_rho="celly")
    given["afloat"] = ("j", "i"), np.arange(36) + np.zeros((12, 1)) < 30
    with pytest.raises(InputError, match="no velocity"):
        opened(given)
    request.addfinalizer(dimensions.meaning_of_name.cache_clear)
    dimensions.meaning_of_name.cache_clear()
    monkeypatch.setattr(producers, "PRODUCERS", [*producers.PRODUCERS, model])
    expected = cube(opened(FACES, stagger="east-north"))
    expected[..., 29:] = np.nan  # The first column has no face before it.
    np.testing.assert_array_equal(cube(opened(given)), expected)


def test_standard_name_of_a_part_of_the_flow_is_a_last_resort():
    tide = with_velocity(
        CLEAN, np.negative, standard_name="eastward_sea_water_velocity_due_to_tides"
    )
    assert_reads_as(opened(CLEAN.rename(uo="p", vo="q").assign(u=tide.uo, v=tide.vo)), CLEAN)
    np.testing.assert_array_equal(cube(opened(tide)), -cube(opened(CLEAN)))


@pytest.mark.parametrize(
    ("dataset", "option"),
    [
        (HEIGHT, {"stagger": "east-north"}),
        (HEIGHT, {"components": "grid"}),
        (HEIGHT, {"positive": "west-south"}),
        (CLEAN, {"ssh_units": "cm"}),
        (CLEAN, {"grid_mapping": "EPSG:3031"}),
        (with_coordinate(CLEAN, "lat", CLEAN.lat.values - 30), {"hemisphere": "south"}),
        (with_coordinate(CLEAN, "time", units="days"), {"calendar": "noleap"}),
        (CLEAN.isel(time=0, drop=True), {"time_units": "days since 2000-01-01"}),
    ],
)
def test_option_that_can_do_nothing_is_refused(dataset, option):
    opened(dataset)
    with pytest.raises(
        InputError, match=f"--{next(iter(option)).replace('_', '-')} can do nothing"
    ):
        opened(dataset, **option)


def test_projection_that_the_user_gives_outranks_stored_positions():
    both = POLAR.assign_coords(
        {name: (("y", "x"), PLACES[name].values, PLACES[name].attrs) for name in ("lon", "lat")}
    )
    np.testing.assert_array_equal(opened(both).grid.x, opened(BENT).grid.x)
    np.testing.assert_array_equal(opened(both, grid_mapping="crs").grid.x, opened(POLAR).grid.x)
    assert not opened(both, grid_mapping="none").grid.geographic


def test_linked_projection_outranks_positions_of_something_else():
    linked = with_velocity(POLAR, np.copy, grid_mapping="crs")
    linked = linked.assign_coords({it: linked[it].assign_attrs(axis=it.upper()) for it in "xy"})
    stations = {
        f"{it}_station": (("y", "x"), PLACES[it].values, PLACES[it].attrs) for it in ("lon", "lat")
    }
    assert_reads_as(opened(linked.assign(stations)), POLAR)


def test_user_says_which_way_components_are_positive():
    found = cube(opened(CLEAN, positive="west-north"))
    np.testing.assert_array_equal(found, cube(opened(CLEAN)) * np.reshape([-1, 1], (2, 1, 1)))


@pytest.mark.parametrize(
    ("text", "methods"),
    [
        ("depth: point time: mean", {"depth": "point", "time": "mean"}),
        ("area: time: mean where sea", {"area": "mean", "time": "mean"}),
        ("time: mean (comment: from time: point values)", {"time": "mean"}),
        ("time: median within days time: mean over days", {"time": "median"}),
        ("lat:lon:mean Time:point", {"lat": "mean", "lon": "mean", "time": "point"}),
    ],
)
def test_cell_methods_go_by_their_grammar(text, methods):
    given = with_velocity(means(CLEAN, 1, 0.5), np.copy, cell_methods=text)
    assert cell_methods(wrap_dataset("", given).variables["uo"]) == methods
    assert labels(opened(given))[0] == (
        "2000-01-01 12:00" if methods["time"] == "point" else "2000-01-01"
    )


def topology(padding):
    faces = f"i: p (padding: {padding}) j: q (padding: {padding})"
    attributes = {"cf_role": "grid_topology", "face_dimensions": faces, "face_coordinates": "a b"}
    given = FACES.rename(lon_rho="a", lat_rho="b").assign(grid=((), 0, attributes))
    given.u.attrs = {"grid": "grid", "location": "edge1"}
    return given


def shifted(shift):
    counts = {
        name: (name, np.arange(FACES.sizes[name]), {"c_grid_axis_shift": shift}) for name in "pq"
    }
    return FACES.assign_coords(counts)


@pytest.mark.parametrize(
    ("given", "stagger"),
    [
        (topology("low"), "east-north"),
        (topology("high"), "west-south"),
        (shifted(0.5), "east-north"),
        (shifted(-0.5), "west-south"),
    ],
)
def test_declared_stagger_is_read(given, stagger):
    field = opened(given)
    np.testing.assert_array_equal(cube(field), cube(opened(FACES, stagger=stagger)))
    assert grounds(field)["--stagger"] == Evidence.CF


def test_values_on_the_centres_of_a_nemo_mesh_are_not_averaged(tmp_path):
    flow = with_velocity(BENT, np.copy, standard_name=None, long_name="velocity along i-axis")
    faces = bent(CLEAN, ("glamu", "gphiu"), shift=0.5).drop_vars(["uo", "vo", "time"])
    write_files(tmp_path, flow=flow, mesh=PLACES.rename(lon="glamt", lat="gphit").merge(faces))
    np.testing.assert_array_equal(cube(opened(tmp_path)), cube(opened(flow)))


def test_zonal_component_points_east_whatever_grid_its_prose_names():
    field = opened(with_velocity(bent(BARE), np.copy, long_name="zonal current on T grid"))
    assert_reads_as(field, BENT)
    assert "--components grid" in warnings_of(field)


def test_auxiliary_axis_may_descend():
    along = with_velocity(POLAR, np.copy, standard_name=None, long_name="x velocity")
    stored = along.isel(y=slice(None, None, -1)).drop_indexes(["x", "y"]).rename_dims(x="p", y="q")
    assert_reads_as(opened(stored), along)


def test_channel_with_ghost_cells_wraps():
    flow = BARE.fillna(0.1).isel(lon=[-1, *range(36), 0])
    channel = xr.Dataset(
        {
            "u": (("time", "eta_rho", "xi_u"), flow.uo.values[..., :-1], {"units": "m/s"}),
            "v": (("time", "eta_v", "xi_rho"), flow.vo.values[:, :-1], {"units": "m/s"}),
            "x_rho": ("xi_rho", 10.0 * np.arange(-1, 37), {"units": "km"}),
            "y_rho": ("eta_rho", 10.0 * np.arange(12), {"units": "km"}),
        },
        {"time": CLEAN.time},
    )
    field = opened(channel, periodic="x")
    assert field.grid.periods == (360e3, 0)
    np.testing.assert_array_equal(cube(field), cube(opened(channel)))
    (closed,) = field.read(range(1), columns=range(37))
    np.testing.assert_array_equal(closed.u[:, -1], closed.u[:, 0])


def rotated(longitude):
    pole = {"grid_mapping_name": "polar_stereographic", "standard_parallel": -71.0}
    return POLAR.assign(crs=((), 0, pole | {"straight_vertical_longitude_from_pole": longitude}))


ROMS = sigma.roms()
LATER_ROMS = ROMS.assign_coords(
    {it: ROMS[it].copy(data=ROMS[it] + 99) for it in ROMS.coords if "time" in it}
)


@pytest.mark.parametrize(
    ("first", "second", "settings", "message"),
    [
        (
            rotated(0.0).isel(time=[0]),
            rotated(45.0).isel(time=[1]),
            {},
            "from_pole of its 'crs' is 45",
        ),
        (
            BENT.isel(time=[0]),
            with_velocity(BENT, np.copy, standard_name="sea_water_x_velocity").isel(time=[1]),
            {},
            "direction of its 'uo' is along the grid",
        ),
        (ROMS, LATER_ROMS.assign(hc=ROMS.hc * 2), {"level": 100}, "its 'hc' is"),
    ],
)
def test_later_file_must_declare_what_the_first_does(first, second, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        opened(write_files(tmp_path, a1=first, a2=second), **settings)


@pytest.mark.parametrize("names", [("v1", "v2"), ("exp_01", "exp_02"), ("run1", "run2")])
def test_versions_that_interleave_are_warned_of(names, tmp_path):
    for name, shift in zip(names, (0, 0.5), strict=True):
        (tmp_path / name).mkdir()
        flow = with_coordinate(CLEAN, "time", CLEAN.time.values + shift)
        write_files(tmp_path / name, **{f"uv_2000010{k}": flow.isel(time=[k]) for k in range(4)})
    assert "both are read (--prefer" in warnings_of(opened(tmp_path))


def test_surface_that_is_far_from_every_level_is_warned_of():
    deep = xr.concat([CLEAN, CLEAN], "depth").assign_coords(
        depth=("depth", [50.0, 200], {"units": "m"})
    )
    assert "is the nearest to 0" in warnings_of(opened(deep, level=0))


@pytest.mark.parametrize(
    ("attributes", "on_land", "masked"),
    [
        ({"long_name": "Total precipitation"}, 0.0, False),
        ({}, CLEAN.vo.values[:, ::-1, ::-1], False),
        ({}, 0.0, True),
        ({"standard_name": "sea_surface_temperature"}, CLEAN.vo.values[:, ::-1, ::-1], True),
    ],
)
def test_scalar_keeps_its_values_on_land_unless_it_is_of_the_sea(attributes, on_land, masked):
    variables = {
        "q": (CUBE, np.where(LAND, on_land, CLEAN.uo.values), attributes),
        "lsm": (MAP, LAND, {"standard_name": "land_binary_mask"}),
    }
    (values,) = read_scalar(open_scalar(xr.Dataset(variables, CLEAN.coords), "q").field, range(1))
    np.testing.assert_array_equal(np.isnan(values), LAND & masked)


def declared(dataset, name):
    """With standard names that have `name` for their direction."""
    ways = {"uo": "eastward", "vo": "northward"}
    return dataset.assign(
        {it: dataset[it].assign_attrs(standard_name=name.format(way)) for it, way in ways.items()}
    )


SURFACE = declared(CLEAN, "surface_{}_sea_water_velocity").rename(uo="p", vo="q")
DEEP = xr.concat([CLEAN, CLEAN], "p")
BYSTANDERS = {
    "weights of latitude": CLEAN.assign_coords(lat_weights=("lat", np.linspace(1, 0.1, 12))),
    "longitudes of a coast": xr.merge(
        [CLEAN.lon.rename("coast_lon").copy(data=CLEAN.lon + 3), CLEAN],
        combine_attrs="drop_conflicts",
    ),
    "flow at the floor": SURFACE.merge(declared(OTHER, "{}_sea_water_velocity_at_sea_floor")),
    "baroclinic flow": SURFACE.merge(declared(OTHER, "baroclinic_{}_sea_water_velocity")),
    "a spread": SURFACE.merge(with_velocity(OTHER, np.abs, cell_methods="time: variance")),
    "clouds as tmask": CLEAN.assign(tmask=(MAP, LAND, {"standard_name": "cloud_binary_mask"})),
    "land as wet": CLEAN.fillna(1).assign(wet=(MAP, LAND, {"standard_name": "land_binary_mask"})),
}


@pytest.mark.parametrize("name", BYSTANDERS)
def test_bystander_does_not_replace_what_is_declared(name):
    field = opened(BYSTANDERS[name])
    assert_reads_as(field, CLEAN)
    assert not warnings_of(field)


def test_linked_positions_say_which_dimensions_are_horizontal(tmp_path):
    given = BENT.assign(sill=("i", np.arange(36.0), {"standard_name": "depth"})).rename(j="k")
    assert_reads_as(opened(write(given, tmp_path / "a.nc")), BENT)


def test_grib_components_point_up_the_axes_however_the_grid_is_scanned():
    along = with_velocity(BENT, np.copy, GRIB_uvRelativeToGrid=1, GRIB_jScansPositively=1)
    from_north = with_velocity(
        along.isel(j=slice(None, None, -1)), np.copy, GRIB_jScansPositively=0
    )
    assert_reads_as(opened(from_north), along)


def test_pressure_of_sea_water_is_a_depth_in_any_unit():
    label = {"standard_name": "sea_water_pressure", "units": "Pa"}
    column = DEEP.assign_coords(p=("p", [1e5, 1e7], label)).isel(time=[0])
    np.testing.assert_allclose(opened(column, along="depth").axis.values, [9.9, 989.2], atol=0.1)
