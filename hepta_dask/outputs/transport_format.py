"""The variables of manifolds.nc, ftle.nc and retention.nc."""

from typing import TYPE_CHECKING, Any

from hepta_dask.core.categories import Fate, Stability
from hepta_dask.outputs.format import (
    OBS,
    TRAJECTORY,
    column,
    global_attributes,
    identity_variables,
    located,
    position_variables,
    time_variable,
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
    """Maps and lines are none of CF's discrete sampling geometries."""
    return _without(global_attributes(title, ""), "featureType")


def _without(attributes: dict[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key != name}


def manifold_variables(grid: "Grid", axis: "Axis") -> list[Variable]:
    """Each line is a row of `trajectory`, and each vertex one of `obs`."""
    per_line = [
        column("track_id", TRAJECTORY, "i8", "id of the saddle's track"),
        column("step", TRAJECTORY, "i4", "snapshot number from 0"),
        column("stability", TRAJECTORY, "i1", "which manifold it is", **flags(Stability)),
        column("length", TRAJECTORY, "f4", "length of the line", units="m"),
        column("saddle_distance", TRAJECTORY, "f4", "distance from the saddle", units="m"),
    ]
    return [
        column("rowsize", TRAJECTORY, "i8", "number of vertices", sample_dimension=OBS),
        *located(per_line, [time_variable(axis, TRAJECTORY)]),
        *position_variables(grid, OBS),
    ]


def map_dimensions(grid: "Grid") -> tuple[str, str, str]:
    """A coordinate with two dimensions cannot have the name of one of them."""
    if grid.curvilinear and not grid.geographic:
        return "time", "row", "column"
    return "time", "y", "x"


def map_variables(grid: "Grid", axis: "Axis", directions: list[str]) -> list[Variable]:
    """The variables of ftle.nc."""
    dimensions = time, rows, columns = map_dimensions(grid)
    places = [
        it._replace(dimensions=(rows, columns) if grid.curvilinear else (own,))
        for it, own in zip(position_variables(grid, ""), (columns, rows), strict=True)
    ]
    axes = []
    if grid.geographic and not grid.curvilinear:  # So that tools find them, and `sel` works.
        axes = [it._replace(name=it.dimensions[0]) for it in places]
        places = [it._replace(attributes=_without(it.attributes, "axis")) for it in places]
    described: dict[str, tuple[str, dict[str, Any]]] = {}
    for way in directions:
        exponent = f"{way} finite-time Lyapunov exponent"
        described[f"ftle_{way}"] = exponent, {"units": "s-1"}
        described[f"fate_{way}"] = f"what became of the particle, going {way}", flags(Fate)
        for name in grid.names:
            units = {"units": "degree" if grid.geographic else "m"}
            described[f"{PLACE_OF[way]}_{name}"] = f"{name} of the water's {PLACE_OF[way]}", units
    if "forward" in directions:
        domain = "The mean vorticity is that of all the sea in the run, weighted by area."
        text = "Lagrangian-averaged vorticity deviation"
        described["lavd"] = text, {"units": "radian", "comment": domain}
    maps = [
        Variable(
            name, dimensions, "i1" if "flag_values" in more else "f4", {"long_name": text} | more
        )
        for name, (text, more) in described.items()
    ]
    step = column("step", time, "i4", "snapshot number from 0")
    return [time_variable(axis, time), *axes, *located(maps, places), step]


def retention_variables(grid: "Grid", axis: "Axis") -> list[Variable]:
    """The trajectories and observations are those of eddies.nc."""
    kept = "share of the water in the speed contour that is later within the effective contour"
    per_observation = [
        column("step", OBS, "i4", "snapshot number from 0"),
        column("retention", OBS, "f4", kept, units="1"),
    ]
    return [
        *identity_variables("eddy"),
        column("mean_retention", TRAJECTORY, "f4", "mean of retention where known", units="1"),
        *located(per_observation, [time_variable(axis, OBS), *position_variables(grid, OBS)]),
    ]
