"""From a position in a grid cell to coordinates and metres."""

import math
from typing import NamedTuple

from hepta_dask.core.arrays import Floats
from hepta_dask.core.geometry import EARTH_RADIUS, METRES_PER_DEGREE
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel


class Mesh(NamedTuple):
    """A grid as the kernels take it. A periodic axis repeats its first node at its end."""

    x: Floats
    """Shape (1, columns), or (rows, columns) if curvilinear."""
    y: Floats
    """Shape (rows, 1), or (rows, columns) if curvilinear."""
    curvilinear: bool
    geographic: bool


class Place(NamedTuple):
    """A position, and the metres east and north covered there by one step in column or row."""

    x: float
    y: float
    east_per_column: float
    east_per_row: float
    north_per_column: float
    north_per_row: float


@inline_kernel
def locate(mesh: Mesh, row: int, column: int, x: float, y: float) -> Place:
    """Find the place at fractions (x, y) of a cell. Longitudes are not wrapped into any range."""
    if mesh.curvilinear:
        return _locate_curvilinear(mesh.x, mesh.y, mesh.geographic, row, column, x, y)
    west = mesh.x[0, column]
    south = mesh.y[row, 0]
    width = mesh.x[0, column + 1] - west
    height = mesh.y[row + 1, 0] - south
    at_x = west + x * width
    at_y = south + y * height
    if mesh.geographic:
        width *= METRES_PER_DEGREE * math.cos(math.radians(at_y))
        height *= METRES_PER_DEGREE
    return Place(at_x, at_y, width, 0.0, 0.0, height)


@leaf_kernel
def _locate_curvilinear(
    node_x: Floats, node_y: Floats, geographic: bool, row: int, column: int, x: float, y: float
) -> Place:
    """Interpolate the corners as 3-D vectors, which have no seam and no pole."""
    a = _as_vector(node_x[row, column], node_y[row, column], geographic)
    b = _as_vector(node_x[row, column + 1], node_y[row, column + 1], geographic)
    c = _as_vector(node_x[row + 1, column], node_y[row + 1, column], geographic)
    d = _as_vector(node_x[row + 1, column + 1], node_y[row + 1, column + 1], geographic)
    # The position is the vector (p, q, r). The suffixes mark its derivatives along x and y.
    p, p_x, p_y = _interpolate(a[0], b[0], c[0], d[0], x, y)
    q, q_x, q_y = _interpolate(a[1], b[1], c[1], d[1], x, y)
    if not geographic:
        return Place(p, q, p_x, p_y, q_x, q_y)
    r, r_x, r_y = _interpolate(a[2], b[2], c[2], d[2], x, y)
    lon = math.atan2(q, p)
    lat = math.atan2(r, math.hypot(p, q))
    scale = EARTH_RADIUS / math.sqrt(p * p + q * q + r * r)
    cos_lon = math.cos(lon)
    sin_lon = math.sin(lon)
    cos_lat = math.cos(lat)
    sin_lat = math.sin(lat)
    return Place(
        math.degrees(lon),
        math.degrees(lat),
        scale * (cos_lon * q_x - sin_lon * p_x),
        scale * (cos_lon * q_y - sin_lon * p_y),
        scale * (cos_lat * r_x - sin_lat * (cos_lon * p_x + sin_lon * q_x)),
        scale * (cos_lat * r_y - sin_lat * (cos_lon * p_y + sin_lon * q_y)),
    )


@leaf_kernel
def _as_vector(x: float, y: float, geographic: bool) -> tuple[float, float, float]:
    """Convert degrees to a unit vector, or a position on a plane to (x, y, 0)."""
    if not geographic:
        return x, y, 0.0
    lon = math.radians(x)
    lat = math.radians(y)
    return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)


@leaf_kernel
def _interpolate(
    a: float, b: float, c: float, d: float, x: float, y: float
) -> tuple[float, float, float]:
    """Interpolate a value and its derivatives along x and y.

    The corners a and b are on the lower row, and c and d on the upper.
    """
    twist = (d - c) - (b - a)
    along_x = b - a + twist * y
    along_y = c - a + twist * x
    return a + (b - a) * x + along_y * y, along_x, along_y


@inline_kernel
def nearest_image(difference: float, period: float) -> float:
    """Take a difference along an axis the short way round. A period of 0 means none."""
    if period > 0.0 and abs(difference) > 0.5 * period:
        return difference - period * math.floor(difference / period + 0.5)
    return difference


@leaf_kernel
def great_circle(lon0: float, lat0: float, lon1: float, lat1: float) -> float:
    """Measure the metres between two positions in degrees, by the haversine formula."""
    north = math.sin(0.5 * math.radians(lat1 - lat0))
    east = math.sin(0.5 * math.radians(lon1 - lon0))
    haversine = north**2 + math.cos(math.radians(lat0)) * math.cos(math.radians(lat1)) * east**2
    return 2.0 * EARTH_RADIUS * math.asin(math.sqrt(min(haversine, 1.0)))
