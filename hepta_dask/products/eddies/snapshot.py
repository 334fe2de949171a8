"""The centres of one snapshot, and the nested contours among which its eddies are chosen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Records
from hepta_dask.core.categories import Kind
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Grid, Snapshot
from hepta_dask.kernels.eddies.detect import detect
from hepta_dask.kernels.eddies.flood import Tolerance
from hepta_dask.kernels.eddies.measure import EFFECTIVE, Candidates
from hepta_dask.kernels.eddies.nesting import nest
from hepta_dask.kernels.eddies.patch import PATCH
from hepta_dask.kernels.tracks.keys import Origin
from hepta_dask.kernels.tracks.observe import OBSERVATION, observe_snapshot
from hepta_dask.kernels.tracks.points import make_layer
from hepta_dask.products.eddies.lookup import pick
from hepta_dask.products.eddies.settings import EddySettings
from hepta_dask.products.eddies.surface import SurfaceBuilder

CORE_DEPTH = 0.5
"""An eddy's core is the upper half of its amplitude. A Gaussian's fastest contour is at 0.39."""
PARTING_DEPTH = 0.8
"""Cores have clearly parted once their saddle is further down than this part of the amplitude."""

CORE = np.dtype(
    [
        ("position", "c8"),
        ("cell", "i4"),
        ("candidate", "i4"),  # The innermost that holds it, or -1.
        ("polarity", "i1"),
        ("tracked", "?"),
    ]
)
"""A centre. It has no track if it is beside a missing node, where the velocity is filled in."""


class Contours(NamedTuple):
    """What is found on one snapshot. Firm candidates come first, and each before its parent."""

    centres: Records
    """CORE records, in order of cell."""
    candidates: Records
    contours: Records
    steps: Array
    """These three are the arrays of `detect.Candidates`."""


def read_whole(field: Field, steps: range, height: bool = False) -> Iterator[Snapshot]:
    """Read snapshots of all the cells, so with the first nodes again after a periodic axis."""
    return field.read(steps, *field.grid.closed_window, height=height)


def observe_points(grid: Grid, snapshot: Snapshot, epsilon: float) -> tuple[Records, Records]:
    """Find the ZERO and OBSERVATION records of the points that tracking finds on a snapshot."""
    layer = make_layer(snapshot.u, snapshot.v, epsilon)
    points = np.empty(len(layer.zeros), OBSERVATION)
    unknown = (math.nan, math.nan)
    origin = Origin(0, 0, 0, *grid.shape)
    observe_snapshot(layer, grid.mesh, origin, 0.0, (layer, layer), unknown, points)
    return layer.zeros, points


def find_contours(
    builder: SurfaceBuilder, snapshot: Snapshot, epsilon: float, settings: EddySettings
) -> Contours:
    """Contour the snapshot's height, or its streamfunction if it has none. This fills its holes."""
    grid = builder.grid
    nodes = builder.nodes(snapshot)
    islands = builder.fill_islands(snapshot, nodes.speed, settings.max_island)
    zeros, observed = observe_points(grid, snapshot, epsilon)
    elliptic = zeros["kind"] == Kind.ELLIPTIC
    centres = observed.compress(elliptic)
    saddles = zeros.compress(~elliptic)
    turning = np.sign(centres["vorticity"])
    hemisphere = np.where(centres["y"] >= 0, 1, -1) if grid.geographic else grid.hemisphere
    polarity = turning * hemisphere
    # +1 for a summit and -1 for a hollow, of the height or else of the streamfunction.
    signs = -turning if snapshot.height is None else -polarity
    points = builder.points(zeros.compress(elliptic), centres["x"], centres["y"], signs, saddles)
    surface = builder.surface(snapshot, points, islands)
    joined = Tolerance(settings.core_prominence, CORE_DEPTH)
    parted = Tolerance(settings.parting_prominence, PARTING_DEPTH)
    tolerances = joined, parted if parted.prominence > joined.prominence else joined
    patch = np.empty(1, PATCH)
    found, members = detect(
        surface, nodes, points, patch, tolerances, settings.min_cells, settings.contour_points
    )
    # A saddle is known to later stages by its cell.
    found.records["saddle"] = pick(observed["cell"][~elliptic], found.records["saddle"])

    cores = np.empty(len(centres), CORE)
    cores["cell"] = centres["cell"]
    cores["polarity"] = polarity
    cores["position"] = points.centres["position"]
    cores["tracked"] = _are_measured(nodes.speed, points.centres)
    found, cores["candidate"] = _nest_candidates(found, members, len(centres))
    return Contours(cores, *found)


def _are_measured(speed: Array, centres: Records) -> Booleans:
    """Tell whether the input has a velocity at all four corners of each centre's cell."""
    corners = (speed[centres["row"] + j, centres["column"] + i] for j, i in np.ndindex(2, 2))
    return ~np.isnan(sum(corners))


def _nest_candidates(found: Candidates, members: Array, centres: int) -> tuple[Candidates, Array]:
    """Keep the candidates that make up a tree, in order, and give each centre its innermost."""
    records = found.records
    area = found.contours["area"][:, EFFECTIVE]
    firm = records["firm"]
    order = np.lexsort((area, ~firm))
    edges = np.searchsorted(members[:, 0], np.arange(len(records) + 1))
    kept, innermost = nest(records, order, members[:, 1].copy(), edges, centres)
    by_cell = np.flatnonzero(kept & firm)
    by_cell = by_cell[np.argsort(records["centre"][by_cell], kind="stable")]
    order = np.append(by_cell, order[(kept & ~firm)[order]])
    numbers = np.full(len(records) + 1, -1)
    numbers[order] = np.arange(len(order))
    records["parent"] = numbers[records["parent"]]
    return Candidates(*(array.take(order, axis=0) for array in found)), numbers[innermost]
