"""The variables of manifolds.nc, ftle.nc and retention.nc."""

from typing import TYPE_CHECKING, Any

from hepta_dask.core.categories import Fate, Stability
from hepta_dask.outputs.format import (
    OBS,
    TRAJECTORY,
    column,
    global_attributes,
    identity_variables,
    position_variables,
    time_variable,
    with_coordinates,
)
from hepta_dask.outputs.netcdf import Variable, flags

if TYPE_CHECKING:
    from hepta_dask.field.axis import Axis
    from hepta_dask.field.grid import Grid

MANIFOLDS_FILE = "manifolds.nc"
MAPS_FILE = "ftle.nc"
RETENTION_FILE = "retention.nc"

PLACE_OF = {"forward": "end", "backward": "origin"}
"""How the names of the particles' last positions begin."""


def attributes_without_features(title: str) -> dict[str, Any]:
    """Give the global attributes of maps or lines, which are none of CF's feature types."""
    return _without(global_attributes(title, ""), "featureType")


def _without(attributes: dict[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key != name}


def manifold_variables(grid: "Grid", axis: "Axis") -> list[Variable]:
    """Declare manifolds.nc. Each line is a row of `trajectory`, and each vertex one of `obs`."""
    per_line = [
        column("track_id", TRAJECTORY, "i8", "id of the saddle's track"),
        column("step", TRAJECTORY, "i4", "snapshot number from 0"),
        column("stability", TRAJECTORY, "i1", "which manifold it is", **flags(Stability)),
        column("length", TRAJECTORY, "f4", "length of the line", units="m"),
        column("saddle_distance", TRAJECTORY, "f4", "distance from the saddle", units="m"),
    ]
    return [
        column("rowsize", TRAJECTORY, "i8", "number of vertices", sample_dimension=OBS),
        *with_coordinates(per_line, [time_variable(axis, TRAJECTORY)]),
        *position_variables(grid, OBS),
    ]


def map_dimensions(grid: "Grid") -> tuple[str, str, str]:
    """Name the dimensions of a map. A 2-D coordinate cannot have the name of one of them."""
    if grid.curvilinear and not grid.geographic:
        return "time", "row", "column"
    return "time", "y", "x"


def map_variables(grid: "Grid", axis: "Axis", directions: list[str]) -> list[Variable]:
    """Declare the variables of ftle.nc, for particles that go "forward", "backward" or both."""
    dimensions = time, rows, columns = map_dimensions(grid)
    positions = [
        position._replace(dimensions=(rows, columns) if grid.curvilinear else (own,))
        for position, own in zip(position_variables(grid, ""), (columns, rows), strict=True)
    ]
    axes = []
    if grid.geographic and not grid.curvilinear:  # So that tools find them, and `sel` works.
        for number, position in enumerate(positions):
            axes.append(position._replace(name=position.dimensions[0]))
            positions[number] = position._replace(attributes=_without(position.attributes, "axis"))

    maps = []

    def add(name: str, dtype: str, long_name: str, **attrs: Any) -> None:
        maps.append(Variable(name, dimensions, dtype, {"long_name": long_name, **attrs}))

    for way in directions:
        add(f"ftle_{way}", "f4", f"{way} finite-time Lyapunov exponent", units="s-1")
        add(f"fate_{way}", "i1", f"what became of the particle, going {way}", **flags(Fate))
        for name in grid.names:
            text = f"{name} of the water's {PLACE_OF[way]}"
            add(f"{PLACE_OF[way]}_{name}", "f4", text, units="degree" if grid.geographic else "m")
    if "forward" in directions:
        comment = "The mean vorticity is that of all the sea in the run, weighted by area."
        text = "Lagrangian-averaged vorticity deviation"
        add("lavd", "f4", text, units="radian", comment=comment)
    step = column("step", time, "i4", "snapshot number from 0")
    return [time_variable(axis, time), *axes, *with_coordinates(maps, positions), step]


def retention_variables(grid: "Grid", axis: "Axis") -> list[Variable]:
    """Declare retention.nc, whose trajectories and observations are those of eddies.nc."""
    kept = "share of the water in the speed contour that is later within the effective contour"
    per_observation = [
        column("step", OBS, "i4", "snapshot number from 0"),
        column("retention", OBS, "f4", kept, units="1"),
    ]
    return [
        *identity_variables("eddy"),
        column("mean_retention", TRAJECTORY, "f4", "mean of retention where known", units="1"),
        *with_coordinates(
            per_observation, [time_variable(axis, OBS), *position_variables(grid, OBS)]
        ),
    ]
