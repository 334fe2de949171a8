"""Finding the points that lie inside moving contours."""

from typing import NamedTuple

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.kernels.analysis.polygons import (
    Bounds,
    Outlines,
    Topology,
    box_of,
    contains,
    first_from,
    flatten,
    images,
    pole_of,
)
from hepta_dask.kernels.geometry import nearest_image
from hepta_dask.kernels.jit import inline_kernel, kernel

RIM = 1
CORE = 2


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
    """Those of some rows of the centres."""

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
    per_unit = bands / (span.north - span.south)
    for n in chosen:
        row = contours.rows[n]
        box = _union(box_of(speed, n), box_of(effective, n))
        pole = pole_of(box, topology)
        early = _velocity(centres, row, centres.before[row], pole, topology)
        late = _velocity(centres, row, centres.after[row], pole, topology)
        wide = points.longest_lag * max(abs(early[0]), abs(late[0]))
        tall = points.longest_lag * max(abs(early[1]), abs(late[1]))
        west = box.west - wide
        east = box.east + wide
        south = box.south - tall
        north = box.north + tall
        if pole:
            west = span.west
            east = span.east
            south, north = (south - wide, 90.0) if pole > 0 else (-90.0, north + wide)
        starts = points.starts[centres.snapshot[row]]
        turn, turns = images(west, east, span.west, span.east, topology.period_x)
        image, stop = images(south, north, span.south, span.north, topology.period_y)
        for lift in range(image, stop):
            up = lift * topology.period_y
            lowest = int(max((south - up - span.south) * per_unit, 0.0))
            highest = int(min((north - up - span.south) * per_unit, bands - 1.0))
            for band in range(lowest, highest + 1):
                for lap in range(turn, turns):
                    across = lap * topology.period_x
                    end = starts[band + 1]
                    for point in range(first_from(points.x, starts[band], end, west - across), end):
                        x = points.x[point] + across
                        y = points.y[point] + up
                        lag = points.lag[point]
                        if x > east:
                            break
                        if not south <= y <= north:
                            continue
                        x, y = flatten(x, y, pole)
                        drift = late if lag > 0 else early
                        x = x - lag * drift[0]
                        y = y - lag * drift[1]
                        core = contains(speed, n, x, y, pole)
                        if core or contains(effective, n, x, y, pole):
                            if count < len(hits):
                                hits[count, 0] = point
                                hits[count, 1] = row
                                hits[count, 2] = CORE if core else RIM
                            count += 1
    return count


@inline_kernel
def _union(a: Bounds, b: Bounds) -> Bounds:
    west = min(a.west, b.west)
    south = min(a.south, b.south)
    return Bounds(west, max(a.east, b.east), south, max(a.north, b.north))


@inline_kernel
def _velocity(
    centres: Centres, row: int, other: int, pole: int, topology: Topology
) -> tuple[float, float]:
    """Coordinates of `flatten` per day, between two observations of an eddy."""
    if other == row:
        return 0.0, 0.0
    x, y = flatten(centres.x[row], centres.y[row], pole)
    to_x, to_y = flatten(centres.x[other], centres.y[other], pole)
    days = centres.days[other] - centres.days[row]
    across = nearest_image(to_x - x, topology.period_x)
    up = nearest_image(to_y - y, topology.period_y)
    return across / days, up / days
