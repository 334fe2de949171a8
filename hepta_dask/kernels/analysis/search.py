"""Finding the points that lie inside moving contours."""

from typing import NamedTuple

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.kernels.analysis.bounds import Bounds, Topology, box_of, find_laps, pole_of
from hepta_dask.kernels.geometry import nearest_image
from hepta_dask.kernels.indexing import first_from
from hepta_dask.kernels.jit import inline_kernel, kernel
from hepta_dask.kernels.polygons import Outlines, contains, flatten

RIM = 1
CORE = 2
"""The zones of an eddy: inside its effective contour alone, and inside its speed contour."""


class PointIndex(NamedTuple):
    """Points in order of snapshot, of band of y, and of x."""

    x: Floats
    y: Floats
    lag: Floats
    """Days after the snapshot."""
    starts: Integers
    """On (snapshot, band + 1): the first point of each band, and the end of the last."""
    box: Bounds
    """Round all the points. Its height is divided evenly into the bands."""
    longest_lag: float


class Centres(NamedTuple):
    """The observations of some eddies, and the neighbours from which their motion is known."""

    x: Floats
    y: Floats
    days: Floats
    snapshot: Integers
    before: Integers
    after: Integers


class ContourPair(NamedTuple):
    """The two contours of some rows of the centres."""

    rows: Integers
    speed: Outlines
    effective: Outlines


@kernel
def find_inside(
    points: PointIndex,
    centres: Centres,
    contours: ContourPair,
    chosen: Integers,
    topology: Topology,
    hits: Integers,
) -> int:
    """Fill `hits` with (point, row, zone), and return their number, though they may not all fit.

    Only the `chosen` contours are tried. Each moves with its centre, from the snapshot to the
    time of a point.
    """
    speed = contours.speed
    effective = contours.effective
    count = 0
    bands = points.starts.shape[1] - 1
    span = points.box
    bands_per_unit = bands / (span.north - span.south)
    for n in chosen:
        row = contours.rows[n]
        box = _unite(box_of(speed, n), box_of(effective, n))
        pole = pole_of(box, topology)
        early = _measure_drift(centres, row, centres.before[row], pole, topology)
        late = _measure_drift(centres, row, centres.after[row], pole, topology)
        # Widen the box by as far as the contours can move.
        margin_x = points.longest_lag * max(abs(early[0]), abs(late[0]))
        margin_y = points.longest_lag * max(abs(early[1]), abs(late[1]))
        west = box.west - margin_x
        east = box.east + margin_x
        south = box.south - margin_y
        north = box.north + margin_y
        if pole:  # Search the whole cap, since motion along either axis may change latitude.
            west = span.west
            east = span.east
            if pole > 0:
                south = south - margin_x
                north = 90.0
            else:
                south = -90.0
                north = north + margin_x
        starts = points.starts[centres.snapshot[row]]
        first_lap_x, stop_lap_x = find_laps(west, east, span.west, span.east, topology.period_x)
        first_lap_y, stop_lap_y = find_laps(south, north, span.south, span.north, topology.period_y)
        for lap_y in range(first_lap_y, stop_lap_y):
            shift_y = lap_y * topology.period_y
            lowest = int(max((south - shift_y - span.south) * bands_per_unit, 0.0))
            highest = int(min((north - shift_y - span.south) * bands_per_unit, bands - 1.0))
            for band in range(lowest, highest + 1):
                for lap_x in range(first_lap_x, stop_lap_x):
                    shift_x = lap_x * topology.period_x
                    end = starts[band + 1]
                    start = first_from(points.x, starts[band], end, west - shift_x)
                    for point in range(start, end):
                        x = points.x[point] + shift_x
                        y = points.y[point] + shift_y
                        lag = points.lag[point]
                        if x > east:
                            break
                        if not south <= y <= north:
                            continue
                        x, y = flatten(x, y, pole)
                        # Moving the point back is cheaper than moving the contours on.
                        drift = late if lag > 0 else early
                        x = x - lag * drift[0]
                        y = y - lag * drift[1]
                        in_core = contains(speed, n, x, y, pole)
                        if in_core or contains(effective, n, x, y, pole):
                            if count < len(hits):
                                hits[count, 0] = point
                                hits[count, 1] = row
                                hits[count, 2] = CORE if in_core else RIM
                            count += 1
    return count


@inline_kernel
def _unite(a: Bounds, b: Bounds) -> Bounds:
    """Find the least box round two others."""
    west = min(a.west, b.west)
    east = max(a.east, b.east)
    south = min(a.south, b.south)
    north = max(a.north, b.north)
    return Bounds(west, east, south, north)


@inline_kernel
def _measure_drift(
    centres: Centres, row: int, other: int, pole: int, topology: Topology
) -> tuple[float, float]:
    """Measure the motion between two observations of an eddy, in `flatten` coordinates a day."""
    if other == row:
        return 0.0, 0.0
    x, y = flatten(centres.x[row], centres.y[row], pole)
    to_x, to_y = flatten(centres.x[other], centres.y[other], pole)
    days = centres.days[other] - centres.days[row]
    across = nearest_image(to_x - x, topology.period_x)
    up = nearest_image(to_y - y, topology.period_y)
    return across / days, up / days
