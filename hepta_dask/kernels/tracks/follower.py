"""The kernels in their order: snapshots of one window in, pieces of track out."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Records, starts_of
from hepta_dask.kernels.geometry import Mesh
from hepta_dask.kernels.tracks.interval import WALL, link_interval
from hepta_dask.kernels.tracks.keys import Origin
from hepta_dask.kernels.tracks.observe import OBSERVATION, observe_snapshot
from hepta_dask.kernels.tracks.pieces import (
    PIECE,
    Span,
    claim_zeros,
    deal_rows,
    follow_links,
    observe_stops,
)
from hepta_dask.kernels.tracks.points import Layer, make_layer
from hepta_dask.kernels.tracks.terminals import TERMINAL


class Frame(NamedTuple):
    """One snapshot of the window."""

    u: Floats
    v: Floats
    time: float
    seconds: float
    """Since the frame before, or NaN if nothing is to be followed from that one to this."""


class Pieces(NamedTuple):
    """All that a window holds."""

    pieces: Records
    rows: Records
    """OBSERVATION records, piece after piece."""
    walls: Records
    ruled_cubes: int


def follow(
    frames: Iterable[Frame], mesh: Mesh, origin: Origin, epsilon: float, crossings: bool
) -> Pieces:
    """Follow every point through the frames, holding three of them at a time."""
    follower = _Follower(mesh, crossings)
    moments = (
        _Moment(make_layer(u, v, epsilon), origin._replace(step=step), time, seconds)
        for step, (u, v, time, seconds) in enumerate(frames, origin.step)
    )
    before = now = next(moments)
    now = now._replace(seconds=math.nan)
    owners = np.full(len(now.layer.zeros), -1, np.int32)
    for after in moments:
        follower.add_snapshot(before, now, after, owners)
        owners = follower.add_interval(now, after, owners)
        before = now
        now = after
    follower.add_snapshot(before, now, now._replace(seconds=math.nan), owners)
    return follower.finish()


class _Moment(NamedTuple):
    """A frame with its points found, and its origin in the whole field."""

    layer: Layer
    origin: Origin
    time: float
    seconds: float


class _Follower:
    """The growing tables of `follow`. An owner is the number of a piece, or -1 for none yet."""

    def __init__(self, mesh: Mesh, crossings: bool) -> None:
        self.mesh = mesh
        self.crossings = crossings
        self.terminals = np.empty(256, TERMINAL)
        self.wall_buffer = np.empty(256, WALL)
        self.pieces = np.empty(0, PIECE)
        self.piece_count = 0
        self.ruled_cubes = 0
        self.walls = [np.empty(0, WALL)]
        self.batches: list[tuple[Records, Array]] = []

    def add_snapshot(self, before: _Moment, now: _Moment, after: _Moment, owners: Array) -> None:
        """Observe the zeros of `now`, and add each to its piece. Those with no owner get one."""
        zeros = now.layer.zeros
        self._reserve(len(zeros))
        self.piece_count = claim_zeros(zeros, now.origin, owners, self.pieces, self.piece_count)
        rows = np.empty(len(zeros), OBSERVATION)
        neighbours = (before.layer, after.layer)
        seconds = (-now.seconds, after.seconds)
        observe_snapshot(now.layer, self.mesh, now.origin, now.time, neighbours, seconds, rows)
        self.batches.append((rows, owners))

    def add_interval(self, lower: _Moment, upper: _Moment, lower_owners: Array) -> Array:
        """Follow the points between two snapshots. Return the owners of the upper layer's zeros."""
        if math.isnan(upper.seconds):
            return np.full(len(upper.layer.zeros), -1, np.int32)
        terminals, departures, arrivals = self._link(lower, upper)
        owners = np.full(len(terminals) + 1, -1, np.int32)  # Zeros with no terminal use the last.
        owners[departures] = lower_owners
        owners[-1] = -1
        stops = np.empty(len(terminals), np.int32)
        self._reserve(len(terminals))
        self.piece_count, stop_count = follow_links(
            terminals, owners, self.crossings, self.pieces, self.piece_count, stops
        )
        stops = stops[:stop_count]
        rows = np.empty(stop_count, OBSERVATION)
        span = Span(lower.time, upper.time, upper.seconds)
        observe_stops(
            terminals, stops, lower.layer, upper.layer, self.mesh, lower.origin, span, rows
        )
        self.batches.append((rows, owners[stops]))
        return owners[arrivals]

    def finish(self) -> Pieces:
        """Sort the observations by piece, and hand over the tables."""
        pieces = self.pieces[: self.piece_count]
        rows = np.empty(pieces["rows"].sum(), OBSERVATION)
        cursors = starts_of(pieces["rows"])
        for observations, owners in self.batches:
            deal_rows(observations, owners, cursors, rows)
        return Pieces(pieces, rows, np.concatenate(self.walls), self.ruled_cubes)

    def _link(self, lower: _Moment, upper: _Moment) -> tuple[Records, Array, Array]:
        """Link the cubes of an interval, with larger buffers until all fits.

        Returns the terminals, and the terminal of each zero of the lower and of the upper layer.
        """
        departures = np.full(len(lower.layer.zeros), -1, np.int32)
        arrivals = np.full(len(upper.layer.zeros), -1, np.int32)
        size = 2 * (len(departures) + len(arrivals))
        while True:
            if size > len(self.terminals):
                self.terminals = np.empty(2 * size, TERMINAL)
                self.wall_buffer = np.empty(2 * size, WALL)
            buffers = self.terminals, self.wall_buffer, departures, arrivals
            tally = link_interval(lower.layer, upper.layer, lower.origin, *buffers)
            if tally.terminals >= 0:
                break
            size = len(self.terminals) + 1
        self.walls.append(self.wall_buffer[: tally.walls].copy())
        self.ruled_cubes += tally.ruled
        return self.terminals[: tally.terminals], departures, arrivals

    def _reserve(self, more: int) -> None:
        """Make room for this many more pieces."""
        if self.piece_count + more > len(self.pieces):
            grown = np.empty(2 * (self.piece_count + more), PIECE)
            grown[: self.piece_count] = self.pieces[: self.piece_count]
            self.pieces = grown
