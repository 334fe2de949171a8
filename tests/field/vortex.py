"""One analytic vortex on the sphere, sampled on any grid."""

import numpy as np

EARTH = 6_371_000.0
ROWS, COLUMNS = 36, 40
SPIN, RADIUS = 1e-5, 150e3
SPEED = {"units": "m/s"}


def unit(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def normalised(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Model:
    """An orthogonal grid turned by 35°, whose cells grow from 6 to 14 km, across the date line.

    It holds one counter-clockwise vortex. Positions are (row, column), with centres at integers.
    """

    def __init__(self, lat=55.0, handedness=1):
        self.origin, self.handedness = unit(179.5, lat), handedness
        self.centre = self.place(np.array(17.3), np.array(21.6))

    def place(self, j, i):
        east = normalised(np.cross([0, 0, 1], self.origin))
        north = np.cross(self.origin, east)
        x, y = (10e3 * k + 100 * k**2 for k in (i - 20, j - 18))
        z = (x + 1j * self.handedness * y) * np.exp(1j * np.radians(35)) / EARTH
        return normalised(self.origin + z.real[..., None] * east + z.imag[..., None] * north)

    def nodes(self, up=0.0, right=0.0, rows=ROWS, columns=COLUMNS):
        return np.meshgrid(np.arange(rows) + up, np.arange(columns) + right, indexing="ij")

    def lon_lat(self, *offsets):
        x, y, z = np.moveaxis(self.place(*self.nodes(*offsets)), -1, 0)
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))

    def bell(self, at):
        return np.exp(-((EARTH * np.linalg.norm(at - self.centre, axis=-1) / RADIUS) ** 2))

    def velocity(self, direction, *offsets):
        j, i = self.nodes(*offsets)
        at = self.place(j, i)
        east = np.cross([0, 0, 1], at)
        towards = {
            "i": self.place(j, i + 1e-3) - at,
            "j": self.place(j + 1e-3, i) - at,
            "east": east,
            "north": np.cross(at, east),
        }[direction]
        flow = SPIN * EARTH * np.cross(self.centre, at) * self.bell(at)[..., None]
        return (flow * normalised(towards)).sum(-1)

    def coordinates(self, names, dimensions, *offsets):
        lon, lat = self.lon_lat(*offsets)
        return {
            names[0]: (dimensions, lon, {"units": "degrees_east"}),
            names[1]: (dimensions, lat, {"units": "degrees_north"}),
        }
