"""The variables of eddies.nc and eddy_events.nc, and the categories that they hold."""

from enum import IntEnum
from typing import TYPE_CHECKING

from hepta_dask.core.categories import Cause, Polarity
from hepta_dask.outputs.format import (
    EVENTS,
    OBS,
    TRAJECTORY,
    column,
    identity_variables,
    position_variables,
    time_variable,
    with_coordinates,
)
from hepta_dask.outputs.netcdf import Variable, flags

if TYPE_CHECKING:
    from hepta_dask.field.axis import Axis
    from hepta_dask.field.grid import Grid

EDDIES_FILE = "eddies.nc"
EDDY_EVENTS_FILE = "eddy_events.nc"

VERTEX = "vertex"
CONTOURS = {"effective": "outermost closed contour", "speed": "contour of greatest mean speed"}
"""How the names of each contour's variables begin."""
_PROFILE = "mean speed along contours at even steps of radius, from the centre to the outermost"


class EddyStart(IntEnum):
    """Why an eddy begins. It is formed when contours close in the open current."""

    RECORD = Cause.RECORD
    FORMED = Cause.BIFURCATION
    DOMAIN_EDGE = Cause.DOMAIN_EDGE
    COAST = Cause.COAST
    GAP = Cause.GAP
    SPLIT = 5


class EddyEnd(IntEnum):
    """Why an eddy ends. It is absorbed when its contours open into the current."""

    RECORD = Cause.RECORD
    ABSORBED = Cause.BIFURCATION
    DOMAIN_EDGE = Cause.DOMAIN_EDGE
    COAST = Cause.COAST
    GAP = Cause.GAP
    MERGE = 5


class EddyEvent(IntEnum):
    """Water passes from a parent to a child: a split starts the child, a merge ends the parent."""

    SPLIT = 0
    MERGE = 1


class Boundary(IntEnum):
    """What keeps the outermost contour from being any wider."""

    SADDLE = Cause.BIFURCATION
    DOMAIN_EDGE = Cause.DOMAIN_EDGE
    COAST = Cause.COAST


def eddy_variables(grid: "Grid", axis: "Axis", from_height: bool) -> list[Variable]:
    """Declare the variables of eddies.nc. Levels are heights, or values of the streamfunction."""
    level_units = "m" if from_height else "m2 s-1"
    per_observation = [
        column("step", OBS, "i4", "snapshot number from 0"),
        column("track_id", OBS, "i8", "id of the elliptic track that is the centre, or -1"),
        column("boundary", OBS, "i1", "what the outermost contour meets", **flags(Boundary)),
        column("saddle_id", OBS, "i8", "id of the saddle on the outermost contour, or -1"),
        column("amplitude", OBS, "f4", "extremum less outermost level, in size", units=level_units),
        column("speed_average", OBS, "f4", "greatest mean speed along a contour", units="m s-1"),
        column("cores", OBS, "i2", "number of centres of its polarity that it holds", units="1"),
        column("ellipticity", OBS, "f4", "1 less the speed contour's ratio of axes", units="1"),
        column("orientation", OBS, "f4", "its major axis, anticlockwise from east", units="radian"),
        column("rossby_number", OBS, "f4", "speed_average over f times speed_radius", units="1"),
        Variable("speed_profile", (OBS, VERTEX), "f4", {"long_name": _PROFILE, "units": "m s-1"}),
    ]
    for name in CONTOURS:
        per_observation += _contour_variables(grid, name, level_units)
    return [
        *identity_variables("eddy"),
        column("polarity", TRAJECTORY, "i1", "sense of rotation", **flags(Polarity)),
        column("start_cause", TRAJECTORY, "i1", "reason for the start", **flags(EddyStart)),
        column("end_cause", TRAJECTORY, "i1", "reason for the end", **flags(EddyEnd)),
        column("start_partner", TRAJECTORY, "i8", "id of the eddy that it split from, or -1"),
        column("end_partner", TRAJECTORY, "i8", "id of the eddy that it merged into, or -1"),
        column("lifetime", TRAJECTORY, "f8", "time from first to last snapshot", units="days"),
        column("distance", TRAJECTORY, "f8", "length of the centre's path", units="m"),
        column("displacement", TRAJECTORY, "f8", "distance from first to last centre", units="m"),
        column("drift_speed", TRAJECTORY, "f8", "distance over lifetime", units="m s-1"),
        column("nonlinearity", TRAJECTORY, "f8", "mean speed_average over drift_speed", units="1"),
        *with_coordinates(
            per_observation, [time_variable(axis, OBS), *position_variables(grid, OBS)]
        ),
    ]


def _contour_variables(grid: "Grid", name: str, level_units: str) -> list[Variable]:
    """Declare the size, the level and the outline of one of the `CONTOURS`."""
    what = CONTOURS[name]
    units = "degree" if grid.geographic else "m"
    return [
        column(
            f"{name}_radius", OBS, "f4", f"radius of the circle fitted to the {what}", units="m"
        ),
        column(f"{name}_area", OBS, "f4", f"area inside the {what}", units="m2"),
        column(f"{name}_shape_error", OBS, "f4", f"misfit of the {what} to its circle", units="%"),
        column(f"{name}_level", OBS, "f4", f"level of the {what}", units=level_units),
        *(
            Variable(
                f"{name}_contour_{coordinate}",
                (OBS, VERTEX),
                "f4",
                {"long_name": f"{coordinate} along the {what}", "units": units},
            )
            for coordinate in grid.names
        ),
    ]


def eddy_event_variables(grid: "Grid", axis: "Axis") -> list[Variable]:
    """Declare the variables of eddy_events.nc."""
    variables = [
        column("event", EVENTS, "i1", "what happens", **flags(EddyEvent)),
        column("parent_id", EVENTS, "i8", "id of the eddy that splits, or that a merge ends"),
        column("child_id", EVENTS, "i8", "id of the eddy that splits off, or survives a merge"),
        column("saddle_id", EVENTS, "i8", "id of the saddle between them, or -1"),
    ]
    return with_coordinates(
        variables, [time_variable(axis, EVENTS), *position_variables(grid, EVENTS)]
    )
