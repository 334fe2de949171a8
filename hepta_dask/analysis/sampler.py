"""A scalar round each of some eddy observations: the work of one task of a composite."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hepta_dask.analysis.output import POLARITIES, polarity_layer
from hepta_dask.analysis.settings import CompositeSettings
from hepta_dask.core.arrays import Array, Booleans, Floats, Integers, Records
from hepta_dask.core.geometry import Geometry, shortest
from hepta_dask.field.field import Field
from hepta_dask.field.locator import Locator
from hepta_dask.field.scalar import read_scalar
from hepta_dask.kernels.analysis.sampling import are_inside, interpolate
from hepta_dask.kernels.polygons import Outlines

SURROUNDINGS = (2.0, 3.0)
"""The ring from which an anomaly is taken, in speed radii."""
MEASURES = ("inside_mean", "anomaly", "inside_coverage", "surroundings_coverage")

_DISC = 256
_RING = 128
"""Samples in the least disc round a speed contour, and in the surroundings."""
_BATCH_SAMPLES = 300_000
_TILE = 2048
"""Eddies whose centres are in one square of so many nodes share a read of the scalar."""


class Moments(NamedTuple):
    """The samples at each node of the maps: how many, their mean, and their squared deviations."""

    samples: Array
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """Take the moments of values on (sample, node), which may be NaN."""
        samples = np.isfinite(values).sum(axis=0)
        mean = np.nansum(values, axis=0) / np.maximum(samples, 1)
        return cls(samples, mean, np.nansum((values - mean) ** 2, axis=0))

    def joined(self, other: "Moments") -> "Moments":
        """Pool two sets of moments. Unlike a sum of squares, this bears a large mean."""
        samples = self.samples + other.samples
        step = other.mean - self.mean
        share = other.samples / np.maximum(samples, 1)
        squares = self.squares + other.squares + step**2 * self.samples * share
        return Moments(samples, self.mean + step * share, squares)


@dataclass(eq=False)
class Sampler:
    """Samples one scalar round eddies, on a lattice of speed radii and within their contours."""

    field: Field
    """That of the scalar."""
    geometry: Geometry
    settings: CompositeSettings

    @cached_property
    def axis(self) -> Floats:
        """The nodes along each side of the maps, in speed radii."""
        half = int(np.ceil(self.settings.extent / self.settings.spacing - 1e-9))
        return np.round(self.settings.spacing * np.arange(-half, half + 1), 9)

    @property
    def samples(self) -> int:
        """The number of samples round each observation."""
        return len(self.axis) ** 2 + _DISC + _RING

    @property
    def nothing(self) -> Moments:
        """The moments of no samples."""
        shape = (len(POLARITIES), len(self.axis) ** 2)
        return Moments(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))

    def measure(self, eddies: Records) -> tuple[Moments, Array, list[float]]:
        """Sample round some observations.

        Returns the moments on (polarity, node), the `MEASURES` of each observation, and the least
        and greatest value that the scalar's valid range has cut, if it has cut any.
        """
        total = self.nothing
        measures = np.empty((len(MEASURES), len(eddies)), np.float32)
        cut: list[float] = []
        if not len(eddies):
            return total, measures, cut
        rows, columns = np.nan_to_num(self._locator.locate(eddies["x"], eddies["y"]))
        for batch in self._batches(rows, columns, eddies["source"]):
            moments, measures[:, batch] = self._measure_batch(eddies[batch], columns[batch], cut)
            total = total.joined(moments)
        return total, measures, [float(min(cut)), float(max(cut))] if cut else []

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.field.grid)

    def _batches(self, rows: Floats, columns: Floats, steps: Array) -> Iterator[Integers]:
        """Group observations that are near each other on one map, so that they share a read."""
        reads = np.array([columns // _TILE, rows // _TILE, steps])
        order = np.lexsort([rows, *reads])
        new_read = np.flatnonzero(np.diff(reads[:, order]).any(axis=0)) + 1
        size = max(_BATCH_SAMPLES // self.samples, 1)
        for together in np.split(order, new_read):
            for first in range(0, len(together), size):
                yield together[first : first + size]

    def _measure_batch(
        self, eddies: Records, columns: Floats, cut: list[float]
    ) -> tuple[Moments, list[Floats]]:
        """Sample a disc, a ring and the lattice round observations that share a map."""
        x, y, radii = (eddies[name][:, None].astype(float) for name in ("x", "y", "speed_radius"))
        drift = (eddies["drift_u"] + 1j * eddies["drift_v"]).astype(complex)[:, None]
        moving = np.abs(drift) > 0
        turn = np.exp(1j * np.angle(np.where(moving & self.settings.rotate, drift, 1)))
        contours = Outlines(*self.geometry.offsets(eddies["contour_x"], eddies["contour_y"], x, y))

        # Places are in metres from each centre, as east + i north.
        disc = np.hypot(*contours).max(axis=1, keepdims=True) * _spread(0.0, 1.0, _DISC)
        ring = radii * _spread(*SURROUNDINGS, _RING)
        lattice = turn * radii * (self.axis + 1j * self.axis[:, None]).ravel()
        places = np.hstack([disc, ring, lattice])
        at = self._locator.locate(*self.geometry.displace(x, y, places.real, places.imag))
        values = self._sample(int(eddies["source"][0]), *at, columns, cut)

        in_disc, in_ring, on_lattice = np.hsplit(values, [_DISC, _DISC + _RING])
        within, inside_coverage = _mean(in_disc, _are_inside(contours, disc))
        around, ring_coverage = _mean(in_ring, ~_are_inside(contours, ring))
        if self.settings.anomaly:
            on_lattice -= around[:, None]
        if self.settings.rotate:
            on_lattice[~moving[:, 0]] = np.nan
        layers = polarity_layer(eddies["polarity"])
        each = [Moments.of(on_lattice[layers == layer]) for layer in range(len(POLARITIES))]
        moments = Moments(*map(np.array, zip(*each, strict=True)))
        return moments, [within, within - around, inside_coverage, ring_coverage]

    def _sample(
        self, step: int, rows: Floats, columns: Floats, centres: Floats, cut: list[float]
    ) -> Floats:
        """Interpolate the scalar, reading only the window that is needed. It may span a seam."""
        grid = self.field.grid
        if np.isnan(rows).all():
            return rows
        if grid.period_x:
            columns = centres[:, None] + shortest(columns - centres[:, None], grid.cells[1])
        row_range, rows = _window(rows, grid.cells[0], bool(grid.period_y))
        column_range, columns = _window(columns, grid.cells[1], bool(grid.period_x))
        (nodes,) = read_scalar(self.field, range(step, step + 1), row_range, column_range, cut)
        values = interpolate(np.ascontiguousarray(nodes), rows.ravel(), columns.ravel())
        return values.reshape(rows.shape)


def _window(indices: Floats, cells: int, periodic: bool) -> tuple[range, Floats]:
    """Find the nodes round fractional indices along one axis, and count those from the first."""
    first = int(np.floor(np.nanmin(indices)))
    last = int(np.ceil(np.nanmax(indices)))
    if periodic and last - first >= cells:
        return range(cells + 1), indices % cells
    start = first % cells if periodic else first
    return range(start, start + last - first + 1), indices - first


def _spread(inner: float, outer: float, count: int) -> Array:
    """Spread places over a ring, as east + i north, so that each stands for the same area.

    They lie as the seeds of a sunflower do, and in opposite pairs, so that a slope cancels.
    """
    seeds = np.arange(count // 2)
    radii = np.sqrt(inner**2 + (outer**2 - inner**2) * (seeds + 0.5) / len(seeds))
    half = radii * np.exp(1j * np.pi * seeds * (3 - np.sqrt(5)) / 2)
    return np.r_[half, -half]


def _are_inside(contours: Outlines, places: Array) -> Booleans:
    return are_inside(contours, places.real.copy(), places.imag.copy())


def _mean(values: Floats, chosen: Booleans) -> tuple[Floats, Floats]:
    """Average those of each row's chosen values that are known, and give their share."""
    known = chosen & np.isfinite(values)
    count = known.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=1, where=known) / count, count / chosen.sum(axis=1)
