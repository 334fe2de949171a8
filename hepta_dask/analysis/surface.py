"""The sphere or plane on which eddies move: short ways across seams, and offsets in metres."""

from dataclasses import dataclass

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.analysis.polygons import Topology
from hepta_dask.kernels.geometry import EARTH_RADIUS

CIRCLE = 360.0


@dataclass(frozen=True)
class Geometry:
    """Positions are degrees, or metres on a plane. Only the grid knows whether a plane repeats."""

    geographic: bool
    grid: Grid | None = None

    @property
    def names(self) -> tuple[str, str]:
        return ("lon", "lat") if self.geographic else ("x", "y")

    @property
    def periods(self) -> tuple[float, float]:
        if self.geographic:
            return CIRCLE, 0.0
        return (float(self.grid.period_x), float(self.grid.period_y)) if self.grid else (0.0, 0.0)

    @property
    def topology(self) -> Topology:
        return Topology(self.geographic, *self.periods)

    def embed(self, x: Array, y: Array) -> Floats:
        """Paths in a space without seams, on (coordinate, position), in metres."""
        if not self.geographic:
            paths = zip((x, y), self.periods, strict=True)
            return np.array(
                [np.unwrap(it, period=period) if period else it for it, period in paths]
            )
        lon = np.radians(x)
        lat = np.radians(y)
        across = EARTH_RADIUS * np.cos(lat)
        return np.array([across * np.cos(lon), across * np.sin(lon), EARTH_RADIUS * np.sin(lat)])

    def positions(self, embedded: Floats, like: Array) -> tuple[Floats, Floats]:
        """The reverse of `embed`. Without the grid, longitudes keep the convention of `like`."""
        x, y = embedded[:2]
        if self.geographic:
            x, y = np.degrees([np.arctan2(y, x), np.arctan2(embedded[2], np.hypot(x, y))])
        if self.grid:
            return self.grid.wrap(x, y)
        return (x % CIRCLE if self.geographic and like.max(initial=0) > 180 else x), y

    def components(self, vectors: Floats, at: Floats) -> tuple[Floats, Floats]:
        """The eastward and northward parts of vectors at embedded positions."""
        if not self.geographic:
            return vectors[0], vectors[1]
        from_axis = np.sqrt(at[0] ** 2 + at[1] ** 2)
        east = (vectors[1] * at[0] - vectors[0] * at[1]) / from_axis
        outward = (vectors[0] * at[0] + vectors[1] * at[1]) / from_axis
        return east, (vectors[2] * from_axis - outward * at[2]) / EARTH_RADIUS

    def offsets(self, x: Array, y: Array, from_x: Array, from_y: Array) -> tuple[Floats, Floats]:
        """Metres east and north to some positions from others, true in distance and bearing."""
        across = np.subtract(x, from_x, dtype=float)
        up = np.subtract(y, from_y, dtype=float)
        if not self.geographic:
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

    def displaced(self, x: Array, y: Array, east: Array, north: Array) -> tuple[Floats, Floats]:
        """The reverse of `offsets`. Positions stay beside their origin, and are not wrapped."""
        if not self.geographic:
            return x + east, y + north
        angle = np.sqrt(east**2 + north**2) / EARTH_RADIUS
        lat = np.radians(y)
        scale = np.sinc(angle / np.pi) / EARTH_RADIUS
        cosine = np.cos(angle)
        upward = cosine * np.sin(lat) + scale * north * np.cos(lat)
        along = cosine * np.cos(lat) - scale * north * np.sin(lat)
        turn = np.degrees(np.arctan2(scale * east, along))
        return x + turn, np.degrees(np.arcsin(upward.clip(-1, 1)))


def shortest(difference: Array, period: float) -> Array:
    """The least equivalent of a difference along an axis. A period of 0 means none."""
    return difference - period * np.round(difference / period) if period else difference
