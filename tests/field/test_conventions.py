"""One ocean, written in each convention, gives the tracks of its clean form."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import binary_dilation

from hepta_dask.errors import InputError
from hepta_dask.field import open_scalar
from hepta_dask.field.scalar import read_scalar
from tests.field.ocean import (
    CUBE,
    assert_reads_as,
    cube,
    ocean,
    opened,
    track_table,
    warnings_of,
    with_coordinate,
    with_velocity,
    write,
    write_days,
    write_files,
)

CLEAN = ocean()
LAND = np.isnan(CLEAN.uo.values[0])
MAP = CUBE[1:]


def named(u, v):
    return with_velocity(CLEAN, lambda it: it, standard_name=None).rename(uo=u, vo=v)


def land_as(value, dtype="f8", scale=1.0, offset=0.0, **attributes):
    def change(values):
        stored = (values - offset) / scale
        return np.where(LAND, value, stored.round() if dtype[0] in "iu" else stored).astype(dtype)

    if scale != 1:
        attributes |= {"scale_factor": scale, "add_offset": offset}
    return with_velocity(CLEAN, change, **attributes)


def with_mask(name, land, sea, **attributes):
    return land_as(0.34).assign({name: (MAP, np.where(LAND, land, sea), attributes)})


def decoys():
    noise = CLEAN.uo.copy(data=np.ones(CLEAN.uo.shape))
    north = noise.assign_attrs(CLEAN.vo.attrs)
    extra = {"u_err": noise, "v_err": north, "w": north, "ugosa": noise.drop_attrs()}
    return xr.Dataset(extra | {"vgosa": noise.drop_attrs(), "uo": CLEAN.uo, "vo": CLEAN.vo})


def two_dimensional():
    lon, lat = np.meshgrid(CLEAN.lon, CLEAN.lat)
    plain = CLEAN.drop_vars(["lon", "lat"]).rename(lon="x", lat="y")
    return plain.assign(nav_lon=(("y", "x"), lon), nav_lat=(("y", "x"), lat))


def wrapped(before, after):
    columns = np.arange(-before, 36 + after)
    return with_coordinate(CLEAN.isel(lon=columns % 36), "lon", 10.0 * columns)


def levels(values, **attributes):
    stack = xr.concat([CLEAN + 1, CLEAN, -CLEAN], "depth", combine_attrs="override")
    stack = stack.assign_coords(depth=("depth", values, attributes))
    return stack.assign(
        uo=stack.uo.assign_attrs(CLEAN.uo.attrs), vo=stack.vo.assign_attrs(CLEAN.vo.attrs)
    )


WEST = with_coordinate(CLEAN, "lon", (CLEAN.lon.values + 180) % 360 - 180)
PAIRS = [
    ("ugos", "vgos"),
    ("water_u", "water_v"),
    ("U10", "V10"),
    ("uas", "vas"),
    ("UVEL", "VVEL"),
    ("vozocrtx", "vomecrty"),
    ("UGRD_10maboveground", "VGRD_10maboveground"),
    ("u-component_of_wind_isobaric", "v-component_of_wind_isobaric"),
    ("10u", "10v"),
    ("U_10M", "V_10M"),
    ("U_GRD_GDS0_HTGL", "V_GRD_GDS0_HTGL"),
    ("10U_GDS0_SFC", "10V_GDS0_SFC"),
    ("ugrd10m", "vgrd10m"),
    ("var165", "var166"),
    ("10m_u_component_of_wind", "10m_v_component_of_wind"),
    ("10_metre_U_wind_component_surface", "10_metre_V_wind_component_surface"),
    ("u_wind_height_above_ground", "v_wind_height_above_ground"),
    ("x_wind_10m", "y_wind_10m"),
    ("u-component_of_current_surface", "v-component_of_current_surface"),
    ("EVEL", "NVEL"),
]


def titled(attribute, u, v):
    dataset = named("first", "second")
    return dataset.assign(
        first=dataset["first"].assign_attrs({attribute: u}),
        second=dataset.second.assign_attrs({attribute: v}),
    )


def unsigned(dtype="i2", **attributes):
    """Stored from 0 to 60,000, which a signed type wraps."""
    plain = land_as(65535, "u2", 5e-5, -1.5, **attributes)
    return with_velocity(plain, lambda it: it.view(dtype))


FORMS = {
    **{f"named {u}": (named(u, v), {}) for u, v in PAIRS},
    "long names only": (titled("long_name", "U component of wind", "V component of wind"), {}),
    "descriptions only": (titled("description", "zonal current", "meridional current"), {}),
    "aliases of standard names": (
        titled(
            "standard_name",
            *(f"surface_{it}_geostrophic_sea_water_velocity" for it in ("eastward", "northward")),
        ),
        {},
    ),
    "scaled units": (with_velocity(CLEAN, lambda it: it * 100, units="0.01 m/s"), {}),
    "packed as unsigned": (unsigned(_Unsigned="true", _FillValue=np.int16(-1)), {}),
    "packed as unsigned, with a wrapped range": (
        unsigned(_Unsigned="true", valid_range=np.int16([0, -536])),
        {},
    ),
    "unsigned by its range alone": (unsigned(valid_range=np.int32([0, 65000])), {}),
    "unsigned with a range of reals": (unsigned("u2", valid_range=[0.0, 65000.0]), {}),
    "unpacked fill": (land_as(-30.0, missing_value=-30000.0), {}),
    "undeclared fill": (land_as(9999.0), {}),
    "mask of 255 on land": (with_mask("mask", 255, 0), {}),
    "mask of 1 on land": (with_mask("mask", 1, 0), {}),
    "mask of 2 at sea": (with_mask("land_mask", 1, 2), {}),
    "mask with flags as text": (
        with_mask("mask", 0, 1, flag_values="0, 1", flag_meanings="masked valid"),
        {},
    ),
    "standard names only": (CLEAN.rename(uo="b", vo="a"), {}),
    "named by the user": (named("p", "q"), {"u": "P", "v": "Q"}),
    "beside errors, w and anomalies": (decoys(), {}),
    "dimensions in another order": (CLEAN.transpose("lon", "time", "lat"), {}),
    "components in different orders": (CLEAN.assign(vo=CLEAN.vo.transpose(*CUBE[::-1])), {}),
    "coordinates named by the user": (
        with_coordinate(with_coordinate(CLEAN, "lon", a=1), "lat", a=1)
        .rename(lon="p", lat="q", time="r")
        .transpose("p", "q", "r"),
        {"x": "p", "y": "q", "time": "r", "coordinate_units": "degrees"},
    ),
    "cm/s": (with_velocity(CLEAN, lambda it: it * 100, units="centimeter/s"), {}),
    "knots": (with_velocity(CLEAN, lambda it: it * 3600 / 1852, units="knots"), {}),
    "kph": (with_velocity(CLEAN, lambda it: it * 3.6, units="kph"), {}),
    "attribute named Unit": (
        with_velocity(CLEAN, lambda it: it * 100, units=None, Unit="cm s-1"),
        {},
    ),
    "units given by the user": (with_velocity(CLEAN, lambda it: it * 100), {"units": "cm/s"}),
    "no units": (with_velocity(CLEAN, lambda it: it, units=None), {}),
    "descending latitude": (CLEAN.isel(lat=slice(None, None, -1)), {}),
    "descending longitude": (CLEAN.isel(lon=slice(None, None, -1)), {}),
    "degrees west": (
        with_coordinate(CLEAN, "lon", 360 - CLEAN.lon.values, units="degrees_west"),
        {},
    ),
    "degrees west in name only": (with_coordinate(WEST, "lon", units="degrees_west"), {}),
    "-180 to 180": (WEST.sortby("lon"), {}),
    "jump in longitude": (WEST, {}),
    "one wrap column": (wrapped(0, 1), {}),
    "a halo on each side": (wrapped(1, 1), {}),
    "2-D coordinates": (two_dimensional(), {}),
    "fill value": (land_as(-999.0, _FillValue=-999.0), {}),
    "missing value of another type": (land_as(-9.99, "f4", missing_value=-9.99), {}),
    "three missing values": (land_as(7.0, missing_value=[5.0, 6.0, 7.0]), {}),
    "default fill": (land_as(9.969209968386869e36, "f4"), {}),
    "packed, default fill": (land_as(-32767, "i2", 0.001), {}),
    "packed with an offset": (land_as(9999, "i2", 0.001, 2.0, _FillValue=np.int16(9999)), {}),
    "valid range": (land_as(50.0, valid_range=[-5.0, 5.0]), {}),
    "packed valid range": (land_as(9000, "i2", 0.001, valid_max=np.int16(3000)), {}),
    "physical range on packed": (land_as(9000, "i2", 0.001, valid_min=-5, valid_max=5), {}),
    "range left by unpacking": (land_as(np.nan, valid_range=np.uint16([0, 60000])), {}),
    "packed with an offset, default fill": (
        land_as(-32767, "i2", np.float32(0.001), np.float32(0.3)),
        {},
    ),
    "land as zero": (land_as(0.0), {}),
    "packed land as zero": (land_as(-2000, "i2", 0.001, 2.0000001), {}),
    "mask variable": (with_mask("mask", 0, 1), {}),
    "land mask": (with_mask("land_mask", 1, 0), {}),
    "mask with flags": (
        with_mask("mask", 2, 1, flag_values=[1, 2], flag_meanings="water land"),
        {},
    ),
    "misnamed mask": (CLEAN.assign(land_mask=(MAP, 1 - LAND)), {}),
    "mask named by the user": (with_mask("kmt", 0, 30), {"mask": "kmt"}),
    "mask refused by the user": (CLEAN.assign(mask=(MAP, np.eye(12, 36))), {"mask": "none"}),
    "time in reverse": (CLEAN.isel(time=slice(None, None, -1)), {}),
    "360-day calendar": (
        with_coordinate(CLEAN, "time", units="days since 0001-02-29", calendar="360_day"),
        {},
    ),
    "time with no origin": (with_coordinate(CLEAN, "time", units="days"), {}),
    "no time variable": (CLEAN.drop_vars("time"), {"time_step": "1d"}),
    "one level": (CLEAN.expand_dims(depth=[0.5], member=1), {}),
    "level by value": (levels([1.0, 10, 100], units="m"), {"level": 12}),
    "radians": (
        CLEAN.assign_coords(
            {it: (it, np.radians(CLEAN[it].values), {"units": "rad"}) for it in MAP}
        ),
        {},
    ),
    "names of NCAR's archive": (
        with_velocity(CLEAN, np.copy, standard_name=None).rename(uo="VAR_10U", vo="VAR_10V"),
        {},
    ),
    "missing value given unpacked": (land_as(-1500, "i2", 1e-3, missing_value=-1.5), {}),
    "FillValue with no underscore": (land_as(-1.75, FillValue=-1.75), {}),
    "mask by its standard name": (with_mask("m", 0, 1, standard_name="sea_binary_mask"), {}),
    "members by their title": (levels([1.0, 2, 3], long_name="Ensemble Member"), {"member": 2}),
    "depths in cm": (levels([100.0, 1000, 10000], units="centimeters"), {"level": 10}),
    "pressures in Pa": (levels([1e5, 85000, 1e4], units="Pa"), {"level": 850}),
    "level below zero": (levels([-1.0, -10, -100], units="m"), {"level": 10}),
    "level by index": (levels([1.0, 10, 100]), {"level_index": -2}),
}


@pytest.fixture(scope="module")
def clean_tracks():
    table = track_table(CLEAN)
    assert len(table) > 50
    return table


def assert_same(table, expected):
    np.testing.assert_allclose(table, expected, atol=2e-4)


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_values(form, tmp_path):
    dataset, settings = FORMS[form]
    field = opened(write(dataset, tmp_path / "form.nc"), **settings)
    east = np.argsort(field.grid.x % 360)
    np.testing.assert_allclose(field.grid.x[east] % 360, CLEAN.lon)
    np.testing.assert_allclose(cube(field)[..., east], np.stack([CLEAN.uo, CLEAN.vo], 1), atol=1e-6)
    assert (field.grid.period_x, list(field.grid.y)) == (360, list(CLEAN.lat.values))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_tracks(form, clean_tracks, tmp_path):
    dataset, settings = FORMS[form]
    assert_same(track_table(write(dataset, tmp_path / "form.nc"), **settings), clean_tracks)


@pytest.mark.parametrize("form", [name for name in FORMS if "pack" in name or "fill" in name])
def test_form_decoded_by_xarray_gives_the_clean_values(form, tmp_path):
    with xr.open_dataset(write(FORMS[form][0], tmp_path / "form.nc")) as dataset:
        assert_reads_as(opened(dataset), CLEAN)


DOUBTS = {
    "speeds reach": (with_velocity(CLEAN, lambda it: it * 200), {}),
    "patches hold the one value 2.5": (land_as(2.5), {}),
    "'uo' has values outside its valid range": (land_as(np.nan, valid_range=[-0.1, 0.1]), {}),
    "the other component of 'uo'": (CLEAN[["uo"]].assign(zos=CLEAN.uo.drop_attrs()), {}),
    "at 10 m, is the nearest to 40": (levels([1.0, 10, 100], units="m"), {"level": 40}),
}


@pytest.mark.parametrize("warning", DOUBTS)
def test_doubtful_input_is_warned_of(warning):
    dataset, settings = DOUBTS[warning]
    assert warning in warnings_of(opened(dataset, **settings))


def test_land_outside_the_valid_range_is_no_cause_for_warning():
    assert not warnings_of(opened(FORMS["valid range"][0]))


def test_coordinates_along_time_must_stay_still(clean_tracks):
    dataset = two_dimensional()
    still = dataset.assign(nav_lon=dataset.nav_lon + 0 * dataset.time)
    assert_same(track_table(still.assign(nav_lon=still.nav_lon.drop_attrs())), clean_tracks)
    with pytest.raises(InputError, match="'nav_lon' changes from one snapshot to another"):
        opened(dataset.assign(nav_lon=(dataset.nav_lon + dataset.time).drop_attrs()))


def test_joined_files_may_exceed_the_packing_of_the_first(tmp_path):
    calm = with_velocity(CLEAN, lambda it: it * 1e4, scale_factor=1e-6)
    paths = [
        write(with_velocity(calm.fillna(0), np.int16).isel(time=[0]), tmp_path / "a.nc"),
        write(CLEAN.isel(time=[1, 2, 3]), tmp_path / "b.nc"),
    ]
    with xr.open_mfdataset(paths) as joined:
        field = opened(joined, zero_is_land=False)
        np.testing.assert_array_equal(cube(field)[1:], cube(opened(CLEAN))[1:])


def test_components_in_separate_files(clean_tracks, tmp_path):
    write_days(CLEAN[["uo"]], tmp_path, "east_{}.nc", format="NETCDF3_CLASSIC")
    write(CLEAN[["vo"]], tmp_path / "north.nc")
    assert_same(track_table(tmp_path), clean_tracks)


def test_packing_units_and_rounding_may_change_between_files(clean_tracks, tmp_path):
    late = with_velocity(CLEAN, lambda it: it * 100, units="cm/s").expand_dims(depth=1, axis=1)
    late = with_coordinate(late, "lon", late.lon.values + 3e-5)
    late = with_coordinate(late, "time", [0, 24, 48, 72.0], units="hours since 2000-01-01")
    write(land_as(-32767, "i2", 0.001).isel(time=[0, 1]), tmp_path / "z.nc")
    write(late.isel(time=[2, 3]), tmp_path / "a.nc")
    assert_same(track_table(tmp_path), clean_tracks)
    np.testing.assert_array_equal(opened(tmp_path).grid.x, CLEAN.lon)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_store(version, clean_tracks, tmp_path):
    packed = {"dtype": "i2", "scale_factor": 0.001, "_FillValue": -9999, "chunks": (2, 5, 7)}
    store = tmp_path / "ocean.zarr"
    CLEAN.to_zarr(store, zarr_format=version, encoding={"uo": packed})
    assert_same(track_table(store), clean_tracks)
    assert opened(tmp_path).chunks == (2, 5, 7)
    assert opened(store).on_disk


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", [name for name in FORMS if "unsigned" in name or "range" in name])
def test_packed_form_in_zarr_whose_attributes_have_no_type(form, tmp_path):
    FORMS[form][0].to_zarr(tmp_path / "form.zarr")
    assert_reads_as(opened(tmp_path), CLEAN, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("dtype", "offset", "limits"), [("u1", -1.5, [0, 250]), ("i1", 0.0, [-126, 126])]
)
def test_packed_range_of_bytes_in_zarr(dtype, offset, limits, tmp_path):
    land_as(limits[1] + 1, dtype, 0.012, offset, valid_range=limits).to_zarr(tmp_path / "a.zarr")
    assert_reads_as(opened(tmp_path), CLEAN, atol=0.007)


@pytest.mark.parametrize("sides", [(0, 1), (0,)], ids=["all round", "on two sides"])
def test_rim_of_zeros_along_the_coast_is_land(sides):
    rim = binary_dilation(LAND, np.ones((3, 3) if len(sides) > 1 else (2, 2)))
    field = opened(with_velocity(CLEAN, lambda it: np.where(rim & ~LAND, 0, it)))
    assert_reads_as(field, with_velocity(CLEAN, lambda it: np.where(rim, np.nan, it)))


def test_undeclared_fill_is_land_though_only_later_snapshots_have_it():
    assert_reads_as(opened(CLEAN.where(CLEAN.time < 2, CLEAN.fillna(-999))), CLEAN)


def test_steady_inflow_along_one_column_is_no_fill_value():
    field = opened(CLEAN.where(CLEAN.lon > 0, 5.0))
    assert (cube(field)[..., 0] == 5).all()


def test_zeros_are_land_though_only_later_files_have_them(tmp_path):
    paths = write_days(CLEAN, tmp_path)
    write(land_as(0.0).isel(time=[3]), paths[3])
    assert_reads_as(opened(paths), CLEAN)


@pytest.mark.parametrize(
    ("text", "land"),
    [
        ("1 for land, 0 for water", 1),
        ("land=0, ocean=1", 0),
        ("0: sea", 1),
        ("1 = bad", 1),
        ("sea (1)", 0),
    ],
)
def test_mask_over_live_water_is_read_as_it_is_described(text, land):
    mask = (MAP, np.where(LAND, land, 1 - land), {"comment": text})
    field = opened(
        with_velocity(CLEAN, lambda it: np.where(LAND, it[:, ::-1, ::-1], it)).assign(mask=mask)
    )
    assert_reads_as(field, CLEAN)
    assert f"land is taken to be where 'mask' is {land} (--mask none" in warnings_of(field)


@pytest.mark.parametrize(
    "wind",
    [
        named("u10", "v10"),
        titled("long_name", "U wind component", "V wind component").rename(first="u", second="v"),
        named("u", "v").expand_dims(plev=[850.0]),
        named("u", "v").expand_dims(lev=1).assign_coords(lev=("lev", [850], {"units": "mb"})),
        named("U", "V").rename_dims(lon="west_east", lat="south_north"),
    ],
)
def test_wind_is_masked_only_when_asked(wind):
    wind = wind.assign(LANDMASK=(wind[next(iter(wind))].dims[-2:], np.eye(12, 36)))
    assert_reads_as(opened(wind), CLEAN)
    assert np.isnan(cube(opened(wind, mask="LANDMASK"))[..., 0, 0]).all()


def test_units_of_velocity_are_not_those_of_the_height_beside_it():
    plain = CLEAN.uo.drop_attrs(deep=False)
    dataset = xr.Dataset(
        {"ugos": plain * 100, "vgos": plain * 100, "adt": plain.assign_attrs(units="m")}
    )
    np.testing.assert_allclose(cube(opened(dataset, units="cm/s"), True)[:, 2], plain)


@pytest.mark.parametrize("axis", ["lat", "lon", "depth"])
@pytest.mark.parametrize("turned", [0, 2], ids=["the earliest", "a later one"])
def test_one_file_with_an_axis_reversed(axis, turned, tmp_path):
    deep = levels([1.0, 10, 100], units="m")
    for day, name in enumerate("bacd"):
        step = -1 if day == turned else 1
        write(deep.isel({"time": [day], axis: slice(None, None, step)}), tmp_path / f"{name}.nc")
    assert_reads_as(opened(tmp_path, level=100), with_velocity(CLEAN, np.negative))


def test_component_and_mask_in_files_with_latitude_reversed(tmp_path):
    masked = with_mask("mask", 0, 1)
    backward = masked.isel(lat=slice(None, None, -1))
    assert_reads_as(
        opened(
            write_files(tmp_path, u=masked[["uo"]], v=backward[["vo"]], grid=backward[["mask"]])
        ),
        CLEAN,
    )


def test_components_cut_to_different_columns(tmp_path):
    write_files(
        tmp_path, u=CLEAN[["uo"]].isel(lon=slice(1, 21)), v=CLEAN[["vo"]].isel(lon=slice(20))
    )
    assert_reads_as(opened(tmp_path), CLEAN.isel(lon=slice(1, 20)))


@pytest.mark.parametrize(
    ("name", "names", "wanted"),
    [
        ("number", [0, 5], 5),
        ("realization", [1, 2], "2"),
        ("member_id", ["r1", "r2"], "r2"),
        ("ens", 2, 1),
    ],
)
def test_member_is_chosen_together_with_a_level(name, names, wanted, tmp_path):
    deep = levels([1.0, 10, 100], units="m").expand_dims({name: names}, axis=1).copy(deep=True)
    deep.uo[:, 0] = 7
    assert_reads_as(opened(write(deep, tmp_path / "a.nc"), member=wanted, level=10), CLEAN)


def test_scalar_is_read_as_velocity_is(tmp_path):
    packed = (
        land_as(-32767, "i2", 0.001, units="degC").uo.rename("sst").isel(lat=slice(None, None, -1))
    )
    paths = write_days(packed.to_dataset(), tmp_path)
    scalar = open_scalar(paths)
    assert (scalar.name, scalar.units, len(scalar.axis)) == ("sst", "degC", 4)
    np.testing.assert_allclose(list(read_scalar(scalar.field, range(4))), CLEAN.uo)
    write(packed.assign_attrs(units="K").to_dataset().isel(time=[3]), paths[3])
    with pytest.raises(InputError, match=r"day_3\.nc: its 'sst' is in 'K'"):
        list(read_scalar(open_scalar(paths).field, range(4)))


def test_mask_that_changes_in_time(tmp_path):
    sea = np.ones(CLEAN.uo.shape, "i1")
    sea[2, :, 20:] = 0
    expected = track_table(with_velocity(CLEAN, lambda it: np.where(sea, it, np.nan)))
    masked = CLEAN.assign(mask=(CUBE, sea, {"standard_name": "sea_binary_mask"}))
    assert_same(track_table(write(masked, tmp_path / "all.nc")), expected)
    assert_same(track_table(write_days(masked, tmp_path / "days")), expected)
