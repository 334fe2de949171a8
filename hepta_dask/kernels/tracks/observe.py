"""A point in physical units: its place, the velocity gradient there, and its own velocity."""

import math
from typing import Any

import numpy as np

from hepta_dask.core.arrays import Records
from hepta_dask.kernels.geometry import Mesh, Place, locate
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.tracks.face import Face, gradient, velocity, wedge
from hepta_dask.kernels.tracks.keys import Origin
from hepta_dask.kernels.tracks.points import Layer, cell_face
from hepta_dask.kernels.tracks.prefetch import LOOK_AHEAD, prefetch_cell

OBSERVATION = np.dtype(
    [
        ("time", "f8"),
        ("x", "f8"),
        ("y", "f8"),
        ("step", "i4"),  # The snapshot, or BETWEEN or AT_FOLD.
        ("cell", "i4"),  # Row times the grid's columns of cells, plus column.
        ("vorticity", "f4"),
        ("divergence", "f4"),
        ("normal_strain", "f4"),
        ("shear_strain", "f4"),
        ("drift_u", "f4"),
        ("drift_v", "f4"),
    ]
)
BETWEEN = -1
AT_FOLD = -2


@inline_kernel
def observe(
    observation: Any, mesh: Mesh, origin: Origin, spot: Any, face: Face, time: float, step: int
) -> Place:
    """Fill in an OBSERVATION, but for its drift, from the row, column, x and y of `spot`.

    The velocity vanishes here, so the curvature of the grid adds nothing to its gradient.
    """
    row = origin.row + spot["row"]
    column = origin.column + spot["column"]
    place = locate(mesh, row, column, spot["x"], spot["y"])
    per_column, per_row = gradient(face, spot["x"], spot["y"])
    if mesh.curvilinear:
        # Turn the components from the grid's axes to east and north.
        heading = complex(place.east_per_column, place.north_per_column)
        heading *= 1.0 / abs(heading)
        per_column = per_column * heading
        per_row = per_row * heading
    per_area = 1.0 / (
        place.east_per_column * place.north_per_row - place.east_per_row * place.north_per_column
    )
    eastward = (per_column * place.north_per_row - per_row * place.north_per_column) * per_area
    northward = (per_row * place.east_per_column - per_column * place.east_per_row) * per_area
    observation["time"] = time
    observation["step"] = step
    observation["x"] = place.x
    observation["y"] = place.y
    observation["cell"] = row * (mesh.x.shape[1] - 1) + column
    observation["vorticity"] = eastward.imag - northward.real
    observation["divergence"] = eastward.real + northward.imag
    observation["normal_strain"] = eastward.real - northward.imag
    observation["shear_strain"] = eastward.imag + northward.real
    observation["drift_u"] = observation["drift_v"] = math.nan
    return place


@inline_kernel
def drift(place: Place, face: Face, spot: Any, change: complex, seconds: float) -> complex:
    """Compute a point's own velocity, -J⁻¹ ∂w/∂t, in metres a second east + i·north.

    The velocity of the flow there alters by `change` in `seconds`.
    """
    per_column, per_row = gradient(face, spot["x"], spot["y"])
    rate = 1.0 / (wedge(per_column, per_row) * seconds)
    columns = wedge(per_row, change) * rate
    rows = wedge(change, per_column) * rate
    return complex(
        place.east_per_column * columns + place.east_per_row * rows,
        place.north_per_column * columns + place.north_per_row * rows,
    )


@inline_kernel
def blend_drift(observation: Any, east: float, north: float) -> None:
    """Take the mean of the drifts before and after a snapshot, or the one that is known.

    Both are rounded first, so the result is the same when two tiles each supply one.
    """
    east32 = np.float32(east)
    north32 = np.float32(north)
    if not abs(east32) + abs(north32) < math.inf:
        return
    if math.isnan(observation["drift_u"]):
        observation["drift_u"] = east32
        observation["drift_v"] = north32
    else:
        observation["drift_u"] = 0.5 * (np.float64(observation["drift_u"]) + east32)
        observation["drift_v"] = 0.5 * (np.float64(observation["drift_v"]) + north32)


@leaf_kernel
def observe_snapshot(
    layer: Layer,
    mesh: Mesh,
    origin: Origin,
    time: float,
    neighbours: tuple[Layer, Layer],
    seconds: tuple[float, float],
    observations: Records,
) -> None:
    """Describe a layer's zeros. The layers before and after are `seconds` away, or NaN if none."""
    before, after = neighbours
    for n in range(len(layer.zeros)):
        ahead = layer.zeros[min(n + LOOK_AHEAD, len(layer.zeros) - 1)]
        prefetch_cell(before.u, before.v, ahead["row"], ahead["column"])
        prefetch_cell(layer.u, layer.v, ahead["row"], ahead["column"])
        prefetch_cell(after.u, after.v, ahead["row"], ahead["column"])
        zero = layer.zeros[n]
        observation = observations[n]
        row = zero["row"]
        column = zero["column"]
        face = cell_face(layer.u, layer.v, layer.epsilon, row, column)
        place = observe(observation, mesh, origin, zero, face, time, origin.step)
        earlier = cell_face(before.u, before.v, layer.epsilon, row, column)
        later = cell_face(after.u, after.v, layer.epsilon, row, column)
        for other, lapse in ((earlier, seconds[0]), (later, seconds[1])):
            own = drift(place, face, zero, velocity(other, zero["x"], zero["y"]), lapse)
            blend_drift(observation, own.real, own.imag)
