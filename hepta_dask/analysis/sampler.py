"""A scalar round each of some eddy observations: the work of one task of a composite."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hepta_dask.analysis.products import POLARITIES, polarity_layer
from hepta_dask.analysis.settings import CompositeSettings
from hepta_dask.core.arrays import Array, Booleans, Floats, Records
from hepta_dask.core.geometry import Geometry, shortest
from hepta_dask.field.field import Field
from hepta_dask.field.locator import Locator
from hepta_dask.field.scalar import read_scalar
from hepta_dask.kernels.analysis.polygons import Outlines, inside_each
from hepta_dask.kernels.analysis.sampling import interpolate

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
        """From values on (sample, node), which may be NaN."""
        samples = np.isfinite(values).sum(axis=0)
        mean = np.nansum(values, axis=0) / np.maximum(samples, 1)
        return cls(samples, mean, np.nansum((values - mean) ** 2, axis=0))

    def joined(self, other: "Moments") -> "Moments":
        """Unlike a sum of squares, this loses no digits when the mean is far from zero."""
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
        """For each observation."""
        return len(self.axis) ** 2 + _DISC + _RING

    @property
    def nothing(self) -> Moments:
        shape = (len(POLARITIES), len(self.axis) ** 2)
        return Moments(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))

    def measure(self, eddies: Records) -> tuple[Moments, Array, list[float]]:
        """Sample round some observations.

        Returns the moments on (polarity, node), the `MEASURES` of each observation, and the least
        and greatest value that the scalar's valid range has cut, if it has cut any.
        """
        cut: list[float] = []
        total = self.nothing
        measures = np.empty((len(MEASURES), len(eddies)), np.float32)
        if not len(eddies):
            return total, measures, cut
        rows, columns = np.nan_to_num(self._locator.locate(eddies["x"], eddies["y"]))
        reads = np.array([columns // _TILE, rows // _TILE, eddies["source"]])
        order = np.lexsort([rows, *reads])
        size = max(_BATCH_SAMPLES // self.samples, 1)
        for shared in np.split(order, np.flatnonzero(np.diff(reads[:, order]).any(axis=0)) + 1):
            for first in range(0, len(shared), size):
                batch = shared[first : first + size]
                moments, measures[:, batch] = self._measure_batch(
                    eddies[batch], columns[batch], cut
                )
                total = total.joined(moments)
        return total, measures, [float(min(cut)), float(max(cut))] if cut else []

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.field.grid)

    def _measure_batch(
        self, eddies: Records, columns: Floats, cut: list[float]
    ) -> tuple[Moments, list[Floats]]:
        x, y, radii = (eddies[name][:, None].astype(float) for name in ("x", "y", "speed_radius"))
        heading = (eddies["drift_u"] + 1j * eddies["drift_v"]).astype(complex)[:, None]
        turned = np.abs(heading) > 0
        turn = np.exp(1j * np.angle(np.where(turned & self.settings.rotate, heading, 1)))
        contours = Outlines(*self.geometry.offsets(eddies["contour_x"], eddies["contour_y"], x, y))
        reach = np.hypot(*contours).max(axis=1, keepdims=True)
        lattice = (self.axis + 1j * self.axis[:, None]).ravel()
        disc = reach * _spread(0.0, 1.0, _DISC)
        ring = radii * _spread(*SURROUNDINGS, _RING)
        metres = np.hstack([disc, ring, turn * radii * lattice])
        places = self._locator.locate(*self.geometry.displace(x, y, metres.real, metres.imag))
        values = self._sample(int(eddies["source"][0]), *places, columns, cut)

        in_disc, in_ring, values = np.hsplit(values, [_DISC, _DISC + _RING])
        within, inside_share = _mean(in_disc, _inside(contours, disc))
        around, ring_share = _mean(in_ring, ~_inside(contours, ring))
        if self.settings.anomaly:
            values -= around[:, None]
        if self.settings.rotate:
            values[~turned[:, 0]] = np.nan
        layers = polarity_layer(eddies["polarity"])
        each = [Moments.of(values[layers == layer]) for layer in range(len(POLARITIES))]
        moments = Moments(*map(np.array, zip(*each, strict=True)))
        return moments, [within, within - around, inside_share, ring_share]

    def _sample(
        self, step: int, rows: Floats, columns: Floats, centres: Floats, cut: list[float]
    ) -> Floats:
        """Read only the window that holds these places. It may lie across a seam."""
        grid = self.field.grid
        if np.isnan(rows).all():
            return rows
        if grid.period_x:
            columns = centres[:, None] + shortest(columns - centres[:, None], grid.cells[1])
        window = []
        for places, cells, period in zip(
            (rows, columns), grid.cells, (grid.period_y, grid.period_x), strict=True
        ):
            first = int(np.floor(np.nanmin(places)))
            last = int(np.ceil(np.nanmax(places)))
            if period and last - first >= cells:
                first = 0
                last = cells
                places %= cells
            places -= first
            start = first % cells if period else first
            window.append(range(start, start + last - first + 1))
        (nodes,) = read_scalar(self.field, range(step, step + 1), window[0], window[1], cut)
        return interpolate(np.ascontiguousarray(nodes), rows.ravel(), columns.ravel()).reshape(
            rows.shape
        )


def _spread(inner: float, outer: float, count: int) -> Array:
    """Places in a ring, as east + i north, that each stand for the same area.

    They lie as the seeds of a sunflower do, and in opposite pairs, so that a slope cancels.
    """
    seeds = np.arange(count // 2)
    radii = np.sqrt(inner**2 + (outer**2 - inner**2) * (seeds + 0.5) / len(seeds))
    half = radii * np.exp(1j * np.pi * seeds * (3 - np.sqrt(5)) / 2)
    return np.r_[half, -half]


def _inside(contours: Outlines, metres: Array) -> Booleans:
    return inside_each(contours, metres.real.copy(), metres.imag.copy())


def _mean(values: Floats, chosen: Booleans) -> tuple[Floats, Floats]:
    """Of each row's chosen values: the mean of those that are known, and their share."""
    known = chosen & np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=1, where=known) / known.sum(axis=1), known.sum(axis=1) / chosen.sum(
            axis=1
        )
