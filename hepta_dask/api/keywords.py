"""The options of the public functions, for editors and type checkers.

`python -m hepta_dask.api.signatures` writes this file from the settings models. Do not edit it.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal, TypedDict

from numpy import datetime64
from numpy.typing import ArrayLike


class ClusterOptions(TypedDict, total=False):
    """Keywords, each of which may be left out."""

    workers: int | None
    """Worker processes on this machine, or in the allocation."""
    memory: str | int | None
    """Memory for each worker, such as 4GB."""
    cluster: str | Path | None
    """A dask-jobqueue YAML file that describes one SLURM job of workers."""
    jobs: int | None
    """How many such jobs to keep going, or nodes for a submitted allocation."""
    scheduler: str | None
    """Address or scheduler file of a Dask cluster that is already running."""
    allocation: bool | None
    """Start the workers with srun, inside the current SLURM allocation."""
    dashboard: str | int | None
    """[HOST:]PORT for the Dask dashboard, or 'off'. Default: 127.0.0.1:8787."""
    performance_report: str | Path | None
    """Write Dask's performance report to this HTML file."""


class InputOptions(TypedDict, total=False):
    """Keywords, each of which may be left out."""

    u: str | None
    """Variable that holds the eastward (or x) velocity."""
    v: str | None
    """Variable that holds the northward (or y) velocity."""
    ssh: str | None
    """Height variable. Without u and v, velocity is derived from it."""
    level: float | None
    """Depth (m) or pressure (hPa) to read: the nearest, or interpolated between sigma levels."""
    level_index: int | None
    """Position of the level to read: 0 is first, -1 last."""
    member: str | int | None
    """Ensemble member to read, by its number or label."""
    region: Sequence[float] | None
    """West, east, south and north limits, in degrees (metres on a Cartesian grid)."""
    start: str | float | date | datetime64 | None
    """First date to read, as 2005, 2005-04-01 or 2005-04-01T06:00."""
    end: str | float | date | datetime64 | None
    """Last date to read. A day, month or year is included whole."""
    grid: str | Path | None
    """File with the coordinates and masks of a model grid."""
    grid_mapping: str | None
    """Projection of x and y: a variable, an EPSG code, a PROJ string, or 'none' for a plane."""
    time_step: str | timedelta | None
    """Time between snapshots, as 6h or 5d, for files whose own times are absent or wrong."""
    time_units: str | None
    """Units of time where the files' own are absent or wrong, as 'days since 2000-01-01'."""
    calendar: str | None
    """CF calendar, where the files' own is absent or wrong."""
    prefer: str | None
    """Which files win where times overlap: a part of their paths, 'later' or 'earlier'."""
    max_gap: str | timedelta | None
    """Longest interval to interpolate over, as 3d. By default, 3.5 usual steps."""
    x: str | None
    """Variable that holds longitude, or x on a Cartesian grid."""
    y: str | None
    """Variable that holds latitude, or y on a Cartesian grid."""
    time: str | None
    """Variable or dimension that holds time, or start and lead as time+step."""
    depth: str | None
    """Variable or dimension that holds the levels."""
    mask: str | None
    """Variable that tells land from sea, as NAME or NAME=VALUE_ON_LAND, or 'none'."""
    zero_is_land: bool | None
    """Whether a velocity of exactly zero marks land."""
    valid_range: bool | None
    """Whether values outside a variable's valid range are missing. By default they are."""
    components: Literal["east-north", "grid"] | None
    """Whether u and v point east and north, or along the axes of a curvilinear grid."""
    positive: Literal["east-north", "west-south", "east-south", "west-north"] | None
    """The directions in which u and v are positive, where the files' words mislead."""
    stagger: Literal["none", "east-north", "west-south"] | None
    """The faces of its cell on which u and v lie: east-north (NEMO) or west-south (MITgcm)."""
    periodic: Literal["none", "x", "y", "xy"] | None
    """The directions in which the domain wraps. A full circle of longitude is found unaided."""
    units: str | None
    """Units of velocity (or of height, if it is read alone), as cm/s."""
    ssh_units: str | None
    """Units of height, as cm."""
    coordinate_units: Literal["degrees", "m", "km"] | None
    """Units of the horizontal coordinates."""
    coriolis: float | None
    """Coriolis parameter (1/s) for height on a Cartesian grid."""
    hemisphere: Literal["north", "south"] | None
    """Where a Cartesian grid lies, which decides polarity. By default, north."""
    smooth: float | None
    """Remove wavelengths shorter than this, in km."""
    high_pass: float | None
    """Remove wavelengths longer than this, in km."""


class EddiesOptions(ClusterOptions, total=False):
    """Keywords, each of which may be left out."""

    core_prominence: float | None
    """A second centre in an eddy's core is part of that eddy while it stands out by less than this
    fraction of the amplitude. Default: 0.05."""
    parting_prominence: float | None
    """An eddy with several cores stays one until a core stands out by more than this fraction of
    the amplitude. With 0, it parts at the core prominence. Default: 0.25."""
    max_island: int | None
    """Contours pass over islands and holes of up to this many nodes. Default: 16."""
    min_cells: float | None
    """A contour must be larger than this many grid cells to count as an eddy's. Default: 0.0."""
    max_absence: int | None
    """An eddy keeps its id if it has no contour, or only a remnant of one, for up to this many
    snapshots. Default: 4."""
    contour_points: int | None
    """The number of points stored for each contour. Default: 32."""
    streamfunction: bool | None
    """Take contours from the velocity even where the input has a height."""


class ManifoldsOptions(ClusterOptions, total=False):
    """Keywords, each of which may be left out."""

    days: float | timedelta | None
    """For how long a line grows. Its saddle must live all that time. Default: 10.0."""
    start: str | float | date | datetime64 | None
    """First snapshot, as 2005-04-01. By default, the first that --days allows."""
    end: str | float | date | datetime64 | None
    """Last snapshot. By default the last that --days allows, also if extended."""
    every: int | None
    """Take one in so many snapshots, counted from --start or step 0. Default: 1."""
    filtered_flow: bool | None
    """After --high-pass, move water with the filtered flow, not the whole."""
    reach: float | None
    """Greatest length on each side of the saddle, in cells. Default: 24.0."""


class FtleOptions(ClusterOptions, total=False):
    """Keywords, each of which may be left out."""

    days: float | timedelta | None
    """For how long particles travel. Default: 15.0."""
    start: str | float | date | datetime64 | None
    """First snapshot, as 2005-04-01. By default, the first that --days allows."""
    end: str | float | date | datetime64 | None
    """Last snapshot. By default the last that --days allows, also if extended."""
    every: int | None
    """Take one in so many snapshots, counted from --start or step 0. Default: 1."""
    filtered_flow: bool | None
    """After --high-pass, move water with the filtered flow, not the whole."""
    refine: int | None
    """Particles to a cell, along each axis. Default: 4."""
    direction: Literal["forward", "backward", "both"] | None
    """Which way in time particles travel. Default: both."""
    region: Sequence[float] | None
    """Where particles start. They travel through the whole domain."""
    tile_points: int | None
    """Most particles in a task. It sets the memory, and no value. Default: 2097152."""


class RetentionOptions(ClusterOptions, total=False):
    """Keywords, each of which may be left out."""

    days: float | timedelta | None
    """For how long the water is followed. Default: 28.0."""
    start: str | float | date | datetime64 | None
    """First snapshot, as 2005-04-01. By default, the first that --days allows."""
    end: str | float | date | datetime64 | None
    """Last snapshot. By default the last that --days allows, also if extended."""
    every: int | None
    """Take one in so many snapshots, counted from --start or step 0. Default: 1."""
    filtered_flow: bool | None
    """After --high-pass, move water with the filtered flow, not the whole."""
    particles: int | None
    """About how many fill each speed contour. Default: 200."""


class AxesOptions(InputOptions, ClusterOptions, total=False):
    """Keywords, each of which may be left out."""

    tile: Sequence[int] | str | None
    """Intervals, rows and columns of cells in a tile. Automatic by default."""
    crossings: bool | None
    """Also store every crossing of a cell's edge."""


class TrackOptions(AxesOptions, EddiesOptions, total=False):
    """Keywords, each of which may be left out."""

    eddies: bool | None
    """Also build eddies: size, identity, merges, splits."""


class SelectionOptions(TypedDict, total=False):
    """Keywords, each of which may be left out."""

    kind: Literal["elliptic", "hyperbolic"] | None
    """Centres (elliptic) or saddles (hyperbolic)."""
    polarity: Literal["cyclonic", "anticyclonic"] | None
    """Sense of rotation."""
    min_lifetime: float | timedelta | None
    """Least lifetime, in days."""
    max_lifetime: float | timedelta | None
    """Greatest lifetime, in days."""
    min_radius: float | None
    """Least mean speed radius of an eddy, in km."""
    max_radius: float | None
    """Greatest mean speed radius of an eddy, in km."""
    min_amplitude: float | None
    """Least mean amplitude of an eddy, in m (or m²/s)."""
    min_retention: float | None
    """Least mean share of its water that an eddy keeps."""
    region: Sequence[float] | None
    """Keep what enters this box, in degrees (metres on a Cartesian grid)."""
    polygon: Any | None
    """Keep what enters the polygons of this GeoJSON file."""
    start: str | float | date | datetime64 | None
    """Keep what exists on or after this date, as 2005-04-01."""
    end: str | float | date | datetime64 | None
    """Keep what exists up to the end of this day, month or year."""
    track_id: ArrayLike | None
    """Id of a track. May be repeated."""
    eddy_id: ArrayLike | None
    """Id of an eddy. May be repeated."""
    axis_id: ArrayLike | None
    """Id of an axis. May be repeated."""


class PointOptions(TypedDict, total=False):
    """Keywords, each of which may be left out."""

    lon: str | None
    """Column of longitude (x on a Cartesian grid)."""
    lat: str | None
    """Column of latitude (y on a Cartesian grid)."""
    time: str | None
    """Column of time. Join a date's and a clock's with +."""
    date_order: Literal["dmy", "mdy", "ymd"] | None
    """How to read a date such as 01/02/05."""
    time_units: str | None
    """What times that are numbers count, as 'days since 1950-01-01'."""
    time_zone: str | None
    """Zone of times that give none, as UTC, -10:00 or Asia/Tokyo."""
    encoding: str | None
    """Encoding of a CSV file that is not Unicode, such as cp1252."""


class CompositeOptions(ClusterOptions, total=False):
    """Keywords, each of which may be left out."""

    anomaly: bool | None
    """Subtract the mean of each observation's surroundings."""
    rotate: bool | None
    """Turn each eddy so that it drifts to the east."""
    extent: float | None
    """How far the maps reach, in speed radii. Default: 3.0."""
    spacing: float | None
    """Distance between their nodes, in speed radii. Default: 0.2."""
    period: str | timedelta | None
    """What each map stands for, as 8d or 3months, if it does not say."""
    stamp: Literal["start", "middle", "end"] | None
    """Where in that period each map is dated."""
    climatology: bool | None
    """Whether each map holds for its time of year in every year."""
    low_pass: float | None
    """Remove the scalar's wavelengths shorter than this, in km."""
    u: str | None
    """Variable that holds the eastward (or x) velocity."""
    v: str | None
    """Variable that holds the northward (or y) velocity."""
    ssh: str | None
    """Height variable. Without u and v, velocity is derived from it."""
    level: float | None
    """Depth (m) or pressure (hPa) to read: the nearest, or interpolated between sigma levels."""
    level_index: int | None
    """Position of the level to read: 0 is first, -1 last."""
    member: str | int | None
    """Ensemble member to read, by its number or label."""
    region: Sequence[float] | None
    """West, east, south and north limits, in degrees (metres on a Cartesian grid)."""
    start: str | float | date | datetime64 | None
    """First date to read, as 2005, 2005-04-01 or 2005-04-01T06:00."""
    end: str | float | date | datetime64 | None
    """Last date to read. A day, month or year is included whole."""
    grid: str | Path | None
    """File with the coordinates and masks of a model grid."""
    grid_mapping: str | None
    """Projection of x and y: a variable, an EPSG code, a PROJ string, or 'none' for a plane."""
    time_step: str | timedelta | None
    """Time between snapshots, as 6h or 5d, for files whose own times are absent or wrong."""
    time_units: str | None
    """Units of time where the files' own are absent or wrong, as 'days since 2000-01-01'."""
    calendar: str | None
    """CF calendar, where the files' own is absent or wrong."""
    prefer: str | None
    """Which files win where times overlap: a part of their paths, 'later' or 'earlier'."""
    max_gap: str | timedelta | None
    """Longest interval to interpolate over, as 3d. By default, 3.5 usual steps."""
    x: str | None
    """Variable that holds longitude, or x on a Cartesian grid."""
    y: str | None
    """Variable that holds latitude, or y on a Cartesian grid."""
    time: str | None
    """Variable or dimension that holds time, or start and lead as time+step."""
    depth: str | None
    """Variable or dimension that holds the levels."""
    mask: str | None
    """Variable that tells land from sea, as NAME or NAME=VALUE_ON_LAND, or 'none'."""
    zero_is_land: bool | None
    """Whether a velocity of exactly zero marks land."""
    valid_range: bool | None
    """Whether values outside a variable's valid range are missing. By default they are."""
    components: Literal["east-north", "grid"] | None
    """Whether u and v point east and north, or along the axes of a curvilinear grid."""
    positive: Literal["east-north", "west-south", "east-south", "west-north"] | None
    """The directions in which u and v are positive, where the files' words mislead."""
    stagger: Literal["none", "east-north", "west-south"] | None
    """The faces of its cell on which u and v lie: east-north (NEMO) or west-south (MITgcm)."""
    periodic: Literal["none", "x", "y", "xy"] | None
    """The directions in which the domain wraps. A full circle of longitude is found unaided."""
    units: str | None
    """Units of velocity (or of height, if it is read alone), as cm/s."""
    ssh_units: str | None
    """Units of height, as cm."""
    coordinate_units: Literal["degrees", "m", "km"] | None
    """Units of the horizontal coordinates."""
    coriolis: float | None
    """Coriolis parameter (1/s) for height on a Cartesian grid."""
    hemisphere: Literal["north", "south"] | None
    """Where a Cartesian grid lies, which decides polarity. By default, north."""
    high_pass: float | None
    """Remove wavelengths longer than this, in km."""
