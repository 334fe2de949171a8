"""The variables of axes.nc."""

from typing import TYPE_CHECKING

from hepta_dask.outputs.format import (
    OBS,
    TRAJECTORY,
    column,
    ending_variables,
    gradient_variables,
    identity_variables,
    position_variables,
    time_variable,
    with_coordinates,
)
from hepta_dask.outputs.netcdf import Variable

if TYPE_CHECKING:
    from hepta_dask.field.axis import Axis
    from hepta_dask.field.grid import Grid

AXES_FILE = "axes.nc"


def axis_variables(grid: "Grid", times: "Axis", levels: "Axis") -> list[Variable]:
    """Declare the variables of axes.nc. An axis is a trajectory at one time, from the top down."""
    downward = {"standard_name": "depth", "units": "m", "positive": "down", "axis": "Z"}
    coordinates = [
        time_variable(times, OBS),
        column("depth", OBS, "f8", "depth", **downward),
        *position_variables(grid, OBS),
    ]
    per_observation = [
        column("level", OBS, "i4", "level number from 0 at the top, or -1 between levels"),
        *gradient_variables(),
        column("slope_east", OBS, "f4", "metres eastward per metre of depth", units="1"),
        column("slope_north", OBS, "f4", "metres northward per metre of depth", units="1"),
    ]
    if levels.pressures is not None:
        pressure = {"standard_name": "air_pressure", "units": "hPa"}
        per_observation.append(column("pressure", OBS, "f8", "pressure", **pressure))
    heading = "direction from the top to the bottom, anticlockwise from east"
    return [
        *identity_variables("axis"),
        column("step", TRAJECTORY, "i4", "snapshot number from 0"),
        *ending_variables("top", "bottom"),
        column("top", TRAJECTORY, "f8", "depth of the upper end", units="m"),
        column("bottom", TRAJECTORY, "f8", "depth of the lower end", units="m"),
        column("offset", TRAJECTORY, "f8", "horizontal distance between the ends", units="m"),
        column("tilt", TRAJECTORY, "f8", "offset per metre of depth", units="1"),
        column("tilt_direction", TRAJECTORY, "f8", heading, units="radian"),
        *with_coordinates(per_observation, coordinates),
    ]
