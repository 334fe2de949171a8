"""The variables of tracks.nc and events.nc."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hepta_dask._version import FORMAT_VERSION, __version__
from hepta_dask.core.categories import Cause, Event, Kind, PointType, Polarity
from hepta_dask.core.geometry import coordinate_names
from hepta_dask.outputs.netcdf import Variable, flags

if TYPE_CHECKING:
    import xarray as xr

    from hepta_dask.field.axis import Axis
    from hepta_dask.field.grid import Grid

TRACKS_FILE = "tracks.nc"
EVENTS_FILE = "events.nc"

TRAJECTORY = "trajectory"
OBS = "obs"
EVENTS = "events"


def is_geographic(dataset: "xr.Dataset") -> bool:
    """Tell whether the positions in a dataset are degrees, and not metres on a plane."""
    return "lon" in dataset.variables


def position_names(dataset: "xr.Dataset") -> tuple[str, str]:
    """Name the two horizontal coordinates of a dataset."""
    return coordinate_names(is_geographic(dataset))


def column(name: str, dimension: str, dtype: str, long_name: str, **attributes: Any) -> Variable:
    """Declare a variable with one dimension."""
    return Variable(name, (dimension,), dtype, {"long_name": long_name, **attributes})


def global_attributes(title: str, feature_type: str) -> dict[str, Any]:
    """Give the attributes that every output of a run has."""
    return {
        "Conventions": "CF-1.11",
        "featureType": feature_type,
        "title": title,
        "source": f"hepta-dask {__version__}",
        "history": f"Made by hepta-dask {__version__}",
        "references": "Udalov and Uleysky (2025), arXiv:2505.05975",
        "hepta_format_version": np.int32(FORMAT_VERSION),
    }


def time_variable(axis: "Axis", dimension: str) -> Variable:
    """Declare the time: dates in the input's calendar, or else the time elapsed."""
    if axis.calendar is None:
        return column("time", dimension, "f8", "time", units=axis.units)
    dated = {"standard_name": "time", "axis": "T", "units": axis.units, "calendar": axis.calendar}
    if axis.calendar in ("standard", "gregorian", "proleptic_gregorian", "julian"):
        dated["units_metadata"] = "leap_seconds: unknown"
    return column("time", dimension, "f8", "time", **dated)


def position_variables(grid: "Grid", dimension: str) -> list[Variable]:
    """Declare `lon` and `lat`, or `x` and `y`."""
    if grid.geographic:
        kinds = [("longitude", "degrees_east"), ("latitude", "degrees_north")]
    else:
        kinds = [("projection_x_coordinate", "m"), ("projection_y_coordinate", "m")]
    return [
        column(name, dimension, "f8", standard, standard_name=standard, units=units, axis=axis)
        for name, (standard, units), axis in zip(grid.names, kinds, "XY", strict=True)
    ]


def with_coordinates(variables: list[Variable], coordinates: list[Variable]) -> list[Variable]:
    """List the coordinates, and then the variables, each of which now names them."""
    names = {"coordinates": " ".join(coordinate.name for coordinate in coordinates)}
    return [*coordinates, *(v._replace(attributes=v.attributes | names) for v in variables)]


def identity_variables(what: str) -> list[Variable]:
    """Declare the two variables that make a file a contiguous ragged array of trajectories."""
    return [
        column("id", TRAJECTORY, "i8", f"{what} id", cf_role="trajectory_id"),
        column("rowsize", TRAJECTORY, "i8", "number of observations", sample_dimension=OBS),
    ]


def ending_variables(start: str, end: str) -> list[Variable]:
    """Declare the kind of a curve of points, and why and with which other it begins and ends."""
    return [
        column("kind", TRAJECTORY, "i1", "sign of the Jacobian determinant", **flags(Kind)),
        column(f"{start}_cause", TRAJECTORY, "i1", f"reason for the {start}", **flags(Cause)),
        column(f"{end}_cause", TRAJECTORY, "i1", f"reason for the {end}", **flags(Cause)),
        column(f"{start}_partner", TRAJECTORY, "i8", f"id of the partner at the {start}, or -1"),
        column(f"{end}_partner", TRAJECTORY, "i8", f"id of the partner at the {end}, or -1"),
    ]


def gradient_variables() -> list[Variable]:
    """Declare what the velocity gradient says of each point."""
    rates = {
        "vorticity": "relative vorticity",
        "divergence": "horizontal divergence",
        "strain": "total rate of strain",
        "eigenvalue_1": "greater real part of the eigenvalues",
        "eigenvalue_2": "lesser real part of the eigenvalues",
        "eigenvalue_imag": "positive imaginary part of the eigenvalues, or 0",
    }
    directions = {
        f"{name}_direction": f"angle of a saddle's {name} axis, anticlockwise from east"
        for name in ("stable", "unstable")
    }
    return [
        column("type", OBS, "i1", "type of stationary point", **flags(PointType)),
        column("polarity", OBS, "i1", "sense of rotation", **flags(Polarity)),
        *(column(name, OBS, "f4", text, units="s-1") for name, text in rates.items()),
        *(column(name, OBS, "f4", text, units="radian") for name, text in directions.items()),
    ]


def track_variables(grid: "Grid", axis: "Axis") -> list[Variable]:
    """Declare the variables of tracks.nc."""
    per_observation = [
        column("step", OBS, "i4", "snapshot number from 0, or -1 between snapshots"),
        *gradient_variables(),
        column("drift_u", OBS, "f4", "eastward velocity of the point itself", units="m s-1"),
        column("drift_v", OBS, "f4", "northward velocity of the point itself", units="m s-1"),
    ]
    return [
        *identity_variables("track"),
        *ending_variables("start", "end"),
        column("lifetime", TRAJECTORY, "f8", "time from start to end", units="days"),
        column("distance", TRAJECTORY, "f8", "length of the stored path", units="m"),
        column("displacement", TRAJECTORY, "f8", "distance from start to end", units="m"),
        *with_coordinates(
            per_observation, [time_variable(axis, OBS), *position_variables(grid, OBS)]
        ),
    ]


def event_variables(grid: "Grid", axis: "Axis") -> list[Variable]:
    """Declare the variables of events.nc."""
    yes_or_no = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "no yes"}
    variables = [
        column("event", EVENTS, "i1", "what happens", **flags(Event)),
        column("elliptic_id", EVENTS, "i8", "id of the elliptic track, or -1"),
        column("hyperbolic_id", EVENTS, "i8", "id of the hyperbolic track, or -1"),
        column("on_cell_edge", EVENTS, "i1", "whether it is on the edge of a cell", **yes_or_no),
    ]
    return with_coordinates(
        variables, [time_variable(axis, EVENTS), *position_variables(grid, EVENTS)]
    )
