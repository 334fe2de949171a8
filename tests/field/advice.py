"""Inputs that get advice, each with the advice that is right for it and what must then be read."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from tests.field import sigma
from tests.field.ocean import DAYS, ocean, with_coordinate, with_velocity

CLEAN = ocean()
OTHER = with_velocity(CLEAN, np.negative)
BARE = with_velocity(CLEAN, np.copy, standard_name=None)
LAND, MAP, STEPS = np.isnan(CLEAN.uo.values[0]), ("lat", "lon"), np.arange(4.0)
FLOODED = with_velocity(CLEAN, lambda it: np.where(LAND, it[:, ::-1, ::-1], it))
HEIGHT = xr.Dataset({"adt": CLEAN.uo.drop_attrs(deep=False).assign_attrs(units="m")})
TIMELESS = CLEAN.drop_vars("time")
UNDATED = with_coordinate(CLEAN, "time", units="days")
KM = {"units": "km"}


class Case(NamedTuple):
    """Options are as typed. A value in braces is the user's own, and "no" leaves an option out."""

    inputs: xr.Dataset | dict[str, xr.Dataset]
    """Files by name. Those that end in .grid are not among the inputs."""
    advice: str
    expected: xr.Dataset = CLEAN
    given: str = ""
    expected_with: str = ""


def at(values, **attributes):
    return TIMELESS.assign_coords(time=("time", values, attributes))


def stacked(dimension, values=None, **attributes):
    """The clean flow second of two."""
    both = xr.concat([OTHER, CLEAN], dimension)
    return (
        both if values is None else both.assign_coords({dimension: (dimension, values, attributes)})
    )


def plane(dataset, **attributes):
    axes = {
        name: (name, 100.0 * np.arange(size), KM | attributes)
        for name, size in (("x", 36), ("y", 12))
    }
    return dataset.rename(lon="x", lat="y").assign_coords(axes)


def bent(dataset, names=("lon", "lat"), shift=0.0):
    """On a curvilinear grid."""
    j, i = np.meshgrid(np.arange(12.0), np.arange(36.0), indexing="ij")
    places = zip(
        names,
        (10 + i - 0.3 * j + shift, 20 + j + 0.3 * i),
        ("degrees_east", "degrees_north"),
        strict=True,
    )
    plain = dataset.drop_vars(["lon", "lat"]).rename(lon="i", lat="j")
    return plain.assign_coords(
        {name: (("j", "i"), it, {"units": units}) for name, it, units in places}
    )


def means(dataset, days, stamp=0.0):
    bounds = dataset.time.values[:, None] + [-days / 2, days / 2]
    stamped = with_coordinate(dataset, "time", dataset.time.values + stamp, bounds="bnds", **DAYS)
    return stamped.assign(bnds=(("time", "nv"), bounds))


def mapped(dataset, **attributes):
    return plane(dataset).assign(crs=((), 0, attributes))


BENT, PLANE, ROMS = bent(CLEAN), plane(CLEAN), sigma.roms()
PLACES = BENT.drop_vars(["uo", "vo", "time"])
POLAR = mapped(CLEAN, epsg_code="EPSG:3031")
ROTATED = BARE.rename(lon="rlon", lat="rlat").isel(rlon=slice(9))
POLE = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +R=6371000"
FACES = xr.Dataset({"u": (("t", "j", "p"), BARE.uo.values), "v": (("t", "q", "i"), BARE.vo.values)})
FACES = FACES.assign_coords(BENT.rename(lon="lon_rho", lat="lat_rho", time="t").coords)
PART = CLEAN.isel(lon=slice(1, 7))
DEEP = stacked("depth", [5.0, 50.0], units="m")
ONE_DAY = "--start 2000-01-01 --end 2000-01-01"

CASES = {
    # Variables and units
    "unknown names": Case(BARE.rename(uo="p", vo="q"), "--u {p} --v {q}"),
    "one component": Case(BARE.rename(vo="q"), "--u {uo} --v {q}"),
    "one name twice": Case(CLEAN, "--v {vo}", given="--u uo --v uo"),
    "components exchanged": Case(CLEAN, "--u uo --v vo", given="--u vo --v uo"),
    "coordinates exchanged": Case(PART, "--x lon --y lat", PART, given="--x lat --y lon"),
    "two pairs": Case(
        BARE.rename(uo="u10", vo="v10").assign(u100=-BARE.uo, v100=-BARE.vo), "--u u10 --v v10"
    ),
    "two heights": Case(HEIGHT.assign(zos=2 * HEIGHT.adt), "--ssh adt", HEIGHT),
    "units of no speed": Case(with_velocity(CLEAN, np.copy, units="m2/s"), "--units m/s"),
    "no units": Case(with_velocity(CLEAN, lambda it: it * 1e3, units=None), "--units {mm/s}"),
    "units of no height": Case(
        HEIGHT.assign(adt=HEIGHT.adt.assign_attrs(units="psu")), "--ssh-units m", HEIGHT
    ),
    "prose that misleads": Case(
        with_velocity(BARE, np.copy, long_name="flow of the westward drifters"),
        "--positive east-north",
    ),
    "an unused height": Case(CLEAN.assign(adt=HEIGHT.adt), "--u uo --v vo --ssh adt", CLEAN),
    "a height for axes": Case(
        DEEP.assign(adt=HEIGHT.adt),
        "no --ssh",
        DEEP,
        f"{ONE_DAY} --along depth --u uo --v vo --ssh adt",
        f"{ONE_DAY} --along depth",
    ),
    # Time
    "time_centered is wrong": Case(
        CLEAN.assign(time_centered=("time", STEPS + 0.5, DAYS)).rename(time="time_counter"),
        "--time time_counter",
    ),
    "no time": Case(TIMELESS, "--time-step 1d", UNDATED),
    "time with no units": Case(
        at(1440 * STEPS),
        "--time-units {minutes}",
        with_coordinate(CLEAN, "time", 1440 * STEPS, units="minutes"),
    ),
    "time with no origin": Case(UNDATED, "--time-units {'days since 2000-01-01'}"),
    "day numbers of another origin": Case(
        at(730120 + STEPS), "--time-units {'days since 0000-12-31'}"
    ),
    "day or month first": Case(
        at(STEPS - 31, units="days since 01-02-2000"), "--time-units 'days since 2000-02-01'"
    ),
    "year of two digits": Case(
        at(STEPS + 1, units="days since 99-12-31"), "--time-units {'days since 1999-12-31'}"
    ),
    "origin in words": Case(
        at(STEPS, units="days since Y2K"), "--time-units 'days since 2000-01-01'"
    ),
    "absurd time": Case(
        at(946684800 + 86400 * STEPS, units="days since 1970-01-01"),
        "--time-units {'seconds since 1970-01-01'}",
    ),
    "unknown calendar": Case(at(STEPS, calendar="model", units=DAYS["units"]), "--calendar noleap"),
    "two calendars": Case(
        {
            "a": CLEAN.isel(time=[0]),
            "b": at(STEPS, calendar="noleap", units=DAYS["units"]).isel(time=[1, 2, 3]),
        },
        "--calendar standard",
    ),
    "not a time variable": Case(
        CLEAN.assign(other=CLEAN.lon), "--time {time}", given="--time other"
    ),
    "start or valid time": Case(
        at(STEPS - 1, **DAYS).assign_coords(step=((), 24, {"units": "h"})), "--time time+step"
    ),
    "stamps at the end of means": Case(
        means(with_coordinate(CLEAN, "time", STEPS - 0.5), 1, 0.5), "--time time"
    ),
    "time restarts in each file": Case(
        {"day1": CLEAN.isel(time=[0, 1]), "day2": at(STEPS - 2, **DAYS).isel(time=[2, 3])},
        "--time-step 1day",
    ),
    "a restart within a file": Case(
        xr.concat([CLEAN.isel(time=[0]), OTHER.isel(time=[1]), CLEAN.isel(time=[1, 2, 3])], "time"),
        "--prefer later",
    ),
    "two products": Case({"dt_uv": CLEAN, "nrt_uv": OTHER.isel(time=[2, 3])}, "--prefer dt"),
    "interleaved products": Case(
        {"my": CLEAN, "nrt": with_coordinate(OTHER, "time", STEPS - 0.5).isel(time=[2, 3])},
        "--prefer my",
    ),
    "means of two lengths": Case(
        {
            "x_1d": means(CLEAN, 1),
            "x_4d": means(with_coordinate(OTHER, "time", STEPS + 1.5).isel(time=[0]), 4),
        },
        "--prefer 1d",
    ),
    "no such product": Case({"dt": CLEAN, "nrt": OTHER}, "--prefer {dt}", given="--prefer delayed"),
    "components that do not pair off": Case(
        {"u": CLEAN[["uo"]], "v": CLEAN[["vo"]].isel(time=[0, 1, 2])},
        "no --time-step",
        CLEAN.isel(time=[0, 1, 2]),
        "--time-step 1d",
    ),
    "empty period": Case(CLEAN, "--start {2000}", given="--start 2001"),
    "a long gap": Case(
        at([0, 1, 2, 9], **DAYS),
        "--max-gap {7d}",
        at([0, 1, 2, 9], **DAYS),
        expected_with="--max-gap 1w",
    ),
    # Other dimensions
    "members": Case(stacked("number", [4, 7]).isel(number=[1, 0]), "--member 7"),
    "a member by position": Case(
        stacked("number", [4, 7]), "--level-index {-1}", given="--level-index 0"
    ),
    "no members": Case(CLEAN, "no --member", given="--member 1"),
    "two unknown dimensions": Case(
        stacked("p").rename(time="q").drop_vars("q").assign(when=("q", STEPS, {"units": "days"})),
        "--time {when}",
        UNDATED,
        "--level-index 1",
    ),
    "time that passes for levels": Case(
        TIMELESS.rename(time="q").assign(when=("q", STEPS, {"units": "days"})),
        "--time {when}",
        UNDATED,
    ),
    "levels": Case(DEEP.isel(depth=[1, 0]), "--level 50"),
    "levels, for axes": Case(DEEP, "hepta axes", DEEP, ONE_DAY, f"{ONE_DAY} --along depth"),
    "level out of range": Case(DEEP, "--level 50", given="--level 5000"),
    "pressure in Pa": Case(
        stacked("plev", [5e4, 8.5e4], units="Pa"), "--level 850", given="--level 85000"
    ),
    "the surface among pressures": Case(
        stacked("plev", [5e4, 8.5e4], units="Pa"), "--level 850", given="--level 0"
    ),
    "level of a surface": Case(CLEAN, "no --level", given="--level 100"),
    "layer numbers": Case(stacked("lev", [1, 2]), "--level-index {1}"),
    "layer numbers as a depth": Case(
        stacked("layer", [1, 2]), "no --level --level-index {1}", given="--level 2"
    ),
    "densities": Case(stacked("lev", [27.5, 26.0], units="kg m-3").isel(lev=[1, 0]), "--level 26"),
    **{
        f"axes on {name}": Case(
            dataset.assign(zz=("lev", [5.0, 50.0], {"units": "m"})),
            "--depth {zz}",
            DEEP,
            f"{ONE_DAY} --along depth",
            f"{ONE_DAY} --along depth",
        )
        for name, dataset in {
            "unlabelled levels": stacked("lev"),
            "layer numbers": stacked("lev", [1, 2], units="level"),
            "densities": stacked("lev", [26.0, 27.5], units="kg m-3"),
        }.items()
    },
    "axes of one level": Case(
        DEEP, "no --level", DEEP, f"{ONE_DAY} --along depth --level 5", f"{ONE_DAY} --along depth"
    ),
    "axes of many days": Case(DEEP, ONE_DAY, DEEP, "--along depth", f"{ONE_DAY} --along depth"),
    "depths that are a map": Case(
        DEEP.assign(zz=DEEP.uo.drop_attrs(deep=False)), "no --depth", given="--depth zz --level 50"
    ),
    "sigma levels": Case(ROMS, "--level 400", ROMS, expected_with="--level 400"),
    "sigma levels, for axes": Case(ROMS, "hepta axes", ROMS, expected_with="--along depth"),
    "below the floor": Case(ROMS, "--level 400", ROMS, "--level 5000", "--level 400"),
    "no floor": Case(
        {"his": ROMS.drop_vars("h"), "a.grid": ROMS[["h", "x_rho", "y_rho"]]},
        "--grid {a.grid}",
        ROMS,
        "--level 400",
        "--level 400",
    ),
    "no formula": Case(ROMS.drop_vars("hc"), "--level-index 11", ROMS, expected_with="--level 0"),
    # Grids
    "no coordinates": Case(
        {"flow": BENT.drop_vars(["lon", "lat"]), "a.grid": PLACES}, "--grid {a.grid}", BENT
    ),
    **{
        f"coordinates of {value}": Case(
            {
                "flow": BENT.assign_coords(
                    {k: BENT[k].where(BENT.j > rows, value) for k in ("lon", "lat")}
                ),
                "a.grid": PLACES,
            },
            "--grid {a.grid}",
            BENT,
        )
        for value, rows in ((0.0, 2), (np.nan, 10))
    },
    "nominal coordinates": Case(
        {
            "flow": with_coordinate(
                CLEAN, "lon", units="degrees_east", long_name="nominal longitude"
            ),
            "a.grid": PLACES.rename(lon="geolon", lat="geolat").rename(i="lon", j="lat"),
        },
        "--grid {a.grid}",
        BENT,
    ),
    "grid of another place": Case(
        {"flow": BENT, "a.grid": PLACES, "b.grid": bent(CLEAN, shift=5.0).coords.to_dataset()},
        "--grid {a.grid}",
        BENT,
        "--grid b.grid",
    ),
    "grid of another size": Case(
        {"flow": BENT, "a.grid": PLACES, "b.grid": PLACES.isel(i=slice(5))},
        "--grid {a.grid}",
        BENT,
        "--grid b.grid",
    ),
    "two grid files": Case(
        {"flow": BENT, "a.grid": PLACES, "b.grid": PLACES}, "--grid {a.grid}", BENT, "--grid *.grid"
    ),
    "axes of unknown names": Case(
        with_coordinate(CLEAN, "lat", a=1)
        .rename(lat="day")
        .assign(north=("day", CLEAN.lat.values, {"units": "degrees"})),
        "--x {lon} --y {north}",
    ),
    "axis out of order": Case(
        with_coordinate(CLEAN, "lat", np.ones(12)).assign(north=("lat", CLEAN.lat.values)),
        "--x {lon} --y {north}",
    ),
    "metres called degrees": Case(
        with_coordinate(
            with_coordinate(CLEAN, "lon", 1e5 * np.arange(36)), "lat", 1e5 * np.arange(12)
        ),
        "--coordinate-units {m}",
        PLANE,
    ),
    "coordinates with no units": Case(
        PLANE.assign_coords(x=PLANE.x.values, y=PLANE.y.values), "--coordinate-units {km}", PLANE
    ),
    "unknown direction": Case(bent(BARE), "--components east-north", BENT),
    "unknown direction on a map": Case(
        mapped(BARE, epsg_code="EPSG:3031"), "--components east-north", POLAR
    ),
    "unknown faces": Case(FACES, "--stagger east-north", FACES.rename(p="xi_u", q="eta_v")),
    "unknown projection": Case(
        mapped(CLEAN, grid_mapping_name="home_made"), "--grid-mapping EPSG:3031", POLAR
    ),
    "no projection": Case(
        PLANE.assign_coords(x=PLANE.x.assign_attrs(standard_name="projection_x_coordinate")),
        "--grid-mapping {EPSG:3031}",
        POLAR,
    ),
    "no pole": Case(
        ROTATED, f"--grid-mapping {{'{POLE}'}}", ROTATED.assign(pole=((), 0, {"proj4": POLE}))
    ),
    "a pole beside true units": Case(
        BARE.isel(lon=slice(9)).assign(pole=((), 0, {"proj4": POLE})),
        "--grid-mapping pole",
        ROTATED.assign(pole=((), 0, {"proj4": POLE})),
    ),
    "a map that wraps": Case(POLAR, "--grid-mapping none", PLANE, "--periodic xy", "--periodic xy"),
    "faces that do not meet": Case(
        ROMS, "no --periodic", ROMS, "--level 0 --periodic x", "--level 0"
    ),
    "a mask that is inside out": Case(
        with_velocity(CLEAN, np.nan_to_num).assign(
            mask=(MAP, ~LAND, {"standard_name": "land_binary_mask"})
        ),
        "--mask mask=0",
    ),
    "latitude that wraps": Case(CLEAN, "no --periodic", given="--periodic xy"),
    "a region that wraps": Case(PART, "no --periodic", PART, "--periodic x"),
    "a bent grid that wraps": Case(BENT, "no --periodic", BENT, "--periodic x"),
    "height on a plane": Case(
        plane(HEIGHT), "--coriolis 1e-4", plane(HEIGHT), expected_with="--coriolis 0.0001"
    ),
    "northern f in the south": Case(
        plane(HEIGHT),
        "--coriolis -0.0001",
        plane(HEIGHT),
        "--coriolis 1e-4 --hemisphere south",
        "--coriolis -1e-4",
    ),
    "the wrong hemisphere": Case(CLEAN, "no --hemisphere", given="--hemisphere south"),
    "region as W S E N": Case(
        PART,
        "--region 20 40 10 60",
        PART.sel(lon=slice(20, 40), lat=slice(10, 60)),
        "--region 20 10 40 60",
    ),
    "region within a cell": Case(PART, "--region {10 60 10 65}", PART, "--region 21 22 21 22"),
    "filter in metres": Case(
        CLEAN, "--smooth 3000", given="--smooth 3000000", expected_with="--smooth 3000"
    ),
    # Land
    "mask of either sense": Case(FLOODED.assign(mask=(MAP, LAND.astype("i1"))), "--mask mask=1"),
    "mask over a little flow": Case(CLEAN.assign(mask=(MAP, 1 - np.eye(12, 36))), "--mask none"),
    "mask of everything": Case(CLEAN.assign(tmask=(MAP, 0 * LAND)), "--mask none"),
    "mask in another file": Case(
        {"flow": FLOODED, "a.grid": xr.Dataset({"kmt": (MAP, 1 - LAND)})},
        "--grid {a.grid}",
        given="--mask kmt",
    ),
    "land of one value": Case(
        with_velocity(CLEAN, lambda it: np.where(LAND, 2.5, it)),
        "--mask uo=2.5",
    ),
    "land of one value in cm/s": Case(
        with_velocity(CLEAN, lambda it: np.where(LAND, -250.3, 100 * it), units="cm/s"),
        "--mask uo=-250.3",
    ),
    "water at rest": Case(
        CLEAN.fillna(0), "--no-zero-is-land", CLEAN.fillna(0), expected_with="--no-zero-is-land"
    ),
    "a stale valid range": Case(
        with_velocity(CLEAN, np.copy, valid_min=0.0), "--no-valid-range", CLEAN
    ),
    "a valid range of nothing": Case(
        with_velocity(CLEAN, np.copy, valid_min=50.0), "--no-valid-range", CLEAN
    ),
    "a true jet": Case(
        CLEAN.fillna(40), "--mask none", CLEAN.fillna(40), expected_with="--mask none"
    ),
}
