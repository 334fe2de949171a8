"""The centres of one snapshot, and the contours of those that are eddies."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.arrays import Array, Records
from hepta_dask.categories import Kind
from hepta_dask.eddies.settings import EddySettings
from hepta_dask.eddies.surface import Terrain
from hepta_dask.field.base import Field, Snapshot
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.eddies.survey import survey
from hepta_dask.kernels.tracks.classify import describe
from hepta_dask.kernels.tracks.keys import Origin
from hepta_dask.kernels.tracks.observe import OBSERVATION, observe_snapshot
from hepta_dask.kernels.tracks.points import make_layer

ROLE = np.dtype(
    [
        ("step", "i4"),
        ("cell", "i4"),
        ("owner", "i4"),  # The cell of the eddy whose contour holds it, or -1.
        ("saddle", "i4"),  # The cell of an eddy's saddle, or -1.
        ("row", "i4"),  # Where an eddy's contours are, or -1 if this centre is not an eddy.
        ("polarity", "i1"),
        ("boundary", "i1"),
    ],
    align=True,
)


class Contours(NamedTuple):
    """The roles of all centres, in order of step and cell, and a row for each that is an eddy."""

    roles: Records
    measures: Records
    """MEASURE records of shape (eddies, 2): the effective contour, and the speed contour."""
    x: Array
    """Shape (eddies, 2, points)."""
    y: Array


def read_whole(field: Field, steps: range, height: bool = False) -> Iterator[Snapshot]:
    """Snapshots of all the cells, so with the first nodes again at the end of a periodic axis."""
    rows, columns = (range(cells + 1) for cells in field.grid.cells)
    return field.read(steps, rows, columns, height=height)


def observe_points(grid: Grid, snapshot: Snapshot, epsilon: float) -> tuple[Records, Records]:
    """The ZERO and OBSERVATION records of the points that tracking finds on a snapshot."""
    layer = make_layer(snapshot.u, snapshot.v, epsilon)
    points, unknown = np.empty(len(layer.zeros), OBSERVATION), (math.nan, math.nan)
    origin = Origin(0, 0, 0, *grid.shape)
    observe_snapshot(layer, grid.mesh, origin, 0.0, (layer, layer), unknown, points)
    return layer.zeros, points


def find_contours(
    terrain: Terrain, snapshot: Snapshot, step: int, epsilon: float, settings: EddySettings
) -> Contours:
    """Contour the snapshot's height, or its streamfunction if it has none."""
    grid = terrain.grid
    zeros, observed = observe_points(grid, snapshot, epsilon)
    elliptic = zeros["kind"] == Kind.ELLIPTIC
    centres = observed[elliptic]
    kinds = np.ones(len(centres), np.int8)
    polarity = describe(centres, kinds, grid.geographic, grid.hemisphere).polarity
    signs = -np.sign(centres["vorticity"]) if snapshot.height is None else -polarity
    points = terrain.points(zeros[elliptic], centres["x"], centres["y"], signs, zeros[~elliptic])
    surface = terrain.surface(snapshot, points.centres)
    found = survey(surface, points, settings.contour_points, settings.core_prominence)

    eddies = np.flatnonzero(found.owners == np.arange(len(centres)))
    roles = np.zeros(len(centres), ROLE)
    roles["step"], roles["cell"], roles["polarity"] = step, centres["cell"], polarity
    roles["owner"] = np.append(centres["cell"], -1)[found.owners]
    roles["saddle"] = np.append(observed["cell"][~elliptic], -1)[found.saddles]
    roles["boundary"], roles["row"] = found.limits, -1
    roles["row"][eddies] = np.arange(len(eddies))
    middles = grid.wrap(centres["x"][eddies], centres["y"][eddies])
    x, y = (middle.astype(np.float32)[:, None, None] for middle in middles)
    return Contours(roles, found.measures[eddies], *terrain.unproject(found.outlines[eddies], x, y))
