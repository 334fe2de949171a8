"""Seams and distances, on the sphere or on a plane that may repeat.

Positions are degrees of longitude and latitude, or metres. A period of 0 means that an axis does
not repeat. `kernels.geometry` has what compiled loops need of this, one position at a time.
"""

import math
from dataclasses import dataclass

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats

EARTH_RADIUS = 6_371_000.0
METRES_PER_DEGREE = math.radians(EARTH_RADIUS)
CIRCLE = 360.0


def coordinate_names(geographic: bool) -> tuple[str, str]:
    """Name the two horizontal coordinates, as outputs do."""
    return ("lon", "lat") if geographic else ("x", "y")


def wrap(values: Array, start: float, period: float) -> Array:
    """Bring values into [start, start + period). Those that are there keep every bit."""
    if not period:
        return values
    return values - period * np.floor((values - start) / period)


def wrap_longitude(lon: Array) -> Array:
    """Bring longitudes into [-180, 180)."""
    return wrap(lon, -180.0, CIRCLE)


def nearest_copy(values: Array, near: Array | float, period: float) -> Array:
    """Move values by whole periods, to where they are nearest to some others."""
    if not period:
        return values
    return values - period * np.rint((values - near) / period)


def shortest(difference: Array, period: float) -> Array:
    """Take a difference along an axis the short way round."""
    return nearest_copy(difference, 0.0, period)


def unwrap(path: Array, period: float) -> Array:
    """Let a path, which is along the last dimension, run on past seams with no jump."""
    return np.unwrap(path, period=period) if period else path


def is_between(x: Array, west: float, east: float, geographic: bool) -> Booleans:
    """Tell which are in a range that runs eastward from `west`. So 170 to -170 spans the seam."""
    if geographic:
        width = east - west if east >= west else (east - west) % CIRCLE
        return (x - west) % CIRCLE <= width
    if east >= west:
        return (x >= west) & (x <= east)
    return (x >= west) | (x <= east)


def as_vectors(x: Array, y: Array, geographic: bool, radius: float = 1.0) -> Floats:
    """Put positions in space, where there is no seam or pole, with a first dimension of 3.

    They lie on a sphere of this radius or, if they are not geographic, on a plane as they are.
    """
    if not geographic:
        return np.array(np.broadcast_arrays(x, y, 0.0))
    lon = np.radians(x)
    lat = np.radians(y)
    from_axis = radius * np.cos(lat)
    parts = from_axis * np.cos(lon), from_axis * np.sin(lon), radius * np.sin(lat)
    return np.array(np.broadcast_arrays(*parts))


def as_degrees(vectors: Floats) -> tuple[Floats, Floats]:
    """Find the longitudes, from -180 to 180, and the latitudes to which vectors point."""
    x, y, z = vectors
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


@dataclass(frozen=True)
class Geometry:
    """The sphere or the plane on which the positions of one run lie."""

    geographic: bool
    periods: tuple[float, float] = (0.0, 0.0)
    """After how much each coordinate repeats. Longitude does, even in a region."""
    starts: tuple[float, float] | None = None
    """Where the range of each coordinate that repeats begins. None if the grid is not known."""

    @classmethod
    def without_grid(cls, geographic: bool) -> "Geometry":
        """Make the geometry of positions alone. A plane is then taken not to repeat."""
        return cls(geographic, (CIRCLE if geographic else 0.0, 0.0))

    @property
    def names(self) -> tuple[str, str]:
        """What outputs call the two coordinates."""
        return coordinate_names(self.geographic)

    def wrap(self, x: Array, y: Array) -> tuple[Floats, Floats]:
        """Bring positions into the input's range of longitudes, or into the periodic domain."""
        if self.starts is None:
            return x, y
        return wrap(x, self.starts[0], self.periods[0]), wrap(y, self.starts[1], self.periods[1])

    def embed(self, x: Array, y: Array) -> Floats:
        """Put a path in a space without seams, on (coordinate, position), in metres."""
        if self.geographic:
            return as_vectors(x, y, geographic=True, radius=EARTH_RADIUS)
        return np.array([unwrap(x, self.periods[0]), unwrap(y, self.periods[1])])

    def unembed(self, path: Floats, like: Array) -> tuple[Floats, Floats]:
        """Reverse `embed`. Where the grid is not known, longitudes keep the range of `like`."""
        if not self.geographic:
            return self.wrap(path[0], path[1])
        lon, lat = as_degrees(path)
        if self.starts is None and like.max(initial=0) > 180:
            return lon % CIRCLE, lat
        return self.wrap(lon, lat)

    def components(self, vectors: Floats, at: Floats) -> tuple[Floats, Floats]:
        """Split vectors at embedded positions into their eastward and northward parts."""
        if not self.geographic:
            return vectors[0], vectors[1]
        from_axis = np.sqrt(at[0] ** 2 + at[1] ** 2)
        east = (vectors[1] * at[0] - vectors[0] * at[1]) / from_axis
        outward = (vectors[0] * at[0] + vectors[1] * at[1]) / from_axis
        north = (vectors[2] * from_axis - outward * at[2]) / EARTH_RADIUS
        return east, north

    def offsets(self, x: Array, y: Array, from_x: Array, from_y: Array) -> tuple[Floats, Floats]:
        """Measure the metres east and north to some positions from others.

        On the sphere this is the azimuthal equidistant projection: true in distance and bearing.
        """
        across = np.subtract(x, from_x, dtype=float)
        if not self.geographic:
            up = np.subtract(y, from_y, dtype=float)
            return shortest(across, self.periods[0]), shortest(up, self.periods[1])
        turn = np.radians(across)
        lat = np.radians(y, dtype=float)
        origin = np.radians(from_y)
        along = np.cos(lat) * np.cos(turn)
        upward = np.sin(lat)
        east = np.cos(lat) * np.sin(turn)
        north = upward * np.cos(origin) - along * np.sin(origin)
        sine = np.hypot(east, north)
        angle = np.arctan2(sine, upward * np.sin(origin) + along * np.cos(origin))
        scale = EARTH_RADIUS * angle / np.maximum(sine, 1e-300)
        return east * scale, north * scale

    def displace(self, x: Array, y: Array, east: Array, north: Array) -> tuple[Floats, Floats]:
        """Reverse `offsets`. Positions stay beside their origin, and are not wrapped."""
        if not self.geographic:
            return x + east, y + north
        angle = np.sqrt(east**2 + north**2) / EARTH_RADIUS
        lat = np.radians(y)
        scale = np.sinc(angle / np.pi) / EARTH_RADIUS  # That is sin(angle) over the distance.
        cosine = np.cos(angle)
        upward = cosine * np.sin(lat) + scale * north * np.cos(lat)
        along = cosine * np.cos(lat) - scale * north * np.sin(lat)
        turn = np.degrees(np.arctan2(scale * east, along))
        return x + turn, np.degrees(np.arcsin(upward.clip(-1, 1)))
