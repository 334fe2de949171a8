"""Growing the manifolds of saddles, as material lines that gain vertices as they stretch.

Going forward, a short segment through a saddle is drawn out along the unstable manifold, and any
error across the line shrinks. Going back, the same gives the stable manifold.
"""

from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats, Integers, starts_of
from hepta_dask.core.categories import Fate
from hepta_dask.core.geometry import EARTH_RADIUS, as_vectors
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Grid
from hepta_dask.kernels.transport import lines as kernel
from hepta_dask.kernels.transport.patch import Patch
from hepta_dask.products.transport.currents import Currents, release
from hepta_dask.products.transport.journey import Journey
from hepta_dask.products.transport.lattice import coordinates

SEED_CELLS = 2.0
"""The length of the first segment."""
SPACING = 0.25
"""The longest that a segment may be, in cells."""
_ROUNDS = 6
"""The most rounds of division in one interval. A line is cut where they do not resolve it."""


class Lines(NamedTuple):
    """A ragged array of columns and rows. A line that is lost has the size 0."""

    x: Floats
    y: Floats
    sizes: Integers

    def kept(self, keep: Booleans, sizes: Integers) -> "Lines":
        """Keep some of the vertices, which make lines of these sizes."""
        return Lines(self.x[keep], self.y[keep], sizes)


def grow(field: Field, journey: Journey, paths: Floats, cells: Integers, reach: float) -> Lines:
    """Grow manifolds through a journey between snapshots, as far as `reach` cells each way.

    `paths[saddle, snapshot]` is a column and a row, with no jump at a seam. `cells` are those in
    which the saddles start.
    """
    if not len(paths):
        return Lines(np.empty(0), np.empty(0), np.empty(0, np.int64))
    currents = Currents(field, journey)
    patch = currents.patch_round(paths[:, 0, 0], paths[:, 0, 1], leg=0)
    along = np.linspace(-0.5, 0.5, round(SEED_CELLS / SPACING) + 1) * SEED_CELLS
    directions = _stretching_directions(patch, paths[:, 0], cells)
    x = np.ravel(paths[:, 0, [0]] + directions[:, [0]] * along)
    y = np.ravel(paths[:, 0, [1]] + directions[:, [1]] * along)
    lines = Lines(x, y, np.full(len(paths), len(along)))
    for leg in range(len(journey.legs)):
        lines = _advance(currents, journey, leg, lines, paths[:, leg + 1].copy(), reach)
    return lines


def describe(grid: Grid, lines: Lines, saddles: Floats) -> dict[str, Array]:
    """Derive the variables of lines, none of them lost. A segment's chord stands for its arc."""
    x, y = coordinates(grid, lines.x, lines.y)
    scale = EARTH_RADIUS if grid.geographic else 1.0
    starts = starts_of(lines.sizes)
    vertices = scale * as_vectors(x, y, grid.geographic)
    anchors = scale * as_vectors(*coordinates(grid, *saddles.T), grid.geographic)
    chords = np.diff(vertices, append=vertices[:, -1:])
    chords[:, starts + lines.sizes - 1] = 0.0
    away = np.repeat(anchors, lines.sizes, 1) - vertices
    squares = (chords**2).sum(0)
    # How far along each segment its nearest point to the saddle is.
    fraction = ((away * chords).sum(0) / np.where(squares > 0, squares, 1.0)).clip(0, 1)
    distances = np.linalg.norm(away - fraction * chords, axis=0)
    return {
        "rowsize": lines.sizes,
        "length": np.add.reduceat(np.sqrt(squares), starts),
        "saddle_distance": np.minimum.reduceat(distances, starts),
        **dict(zip(grid.names, grid.wrap(x, y), strict=True)),
    }


def _advance(
    currents: Currents, journey: Journey, leg: int, before: Lines, saddles: Floats, reach: float
) -> Lines:
    """Carry lines through one leg, and divide the segments that grow too long.

    New vertices are put on the line as it was, where it is resolved, and are carried too.
    """

    def carry(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        particles = release(x, y, journey.legs[leg].first)
        currents.carry(particles, leg)
        return np.where(particles.fate == Fate.AFLOAT, particles.x, np.nan), particles.y

    after = Lines(*carry(before.x, before.y), before.sizes)
    for _ in range(_ROUNDS):
        near = kernel.trim(*after, saddles, reach, np.inf)
        before = before.kept(*near)
        after = after.kept(*near)
        pieces = kernel.count_pieces(*after, SPACING)
        if not np.any(pieces > 1):
            break
        ends = np.append(0, np.cumsum(pieces))[np.cumsum(before.sizes)]
        before = Lines(*kernel.subdivide(*before, pieces), np.diff(ends, prepend=0))
        after = Lines(np.repeat(after.x, pieces), np.repeat(after.y, pieces), before.sizes)
        new = np.ones(len(after.x), bool)
        new[starts_of(pieces)] = False
        after.x[new], after.y[new] = carry(before.x[new], before.y[new])
    after = after.kept(*kernel.trim(*after, saddles, reach, SPACING))
    return after.kept(*kernel.thin(*after, SPACING / 2))


def _stretching_directions(patch: Patch, saddles: Floats, cells: Integers) -> Floats:
    """Find the unit eigenvector of each saddle's greater eigenvalue, in columns and rows.

    The gradient is that of the bilinear velocity on the patch's first snapshot.
    """
    j, i = np.divmod(cells, patch.columns.whole)
    across, up = (saddles - np.column_stack([i, j])).T[..., None]
    j = (j - patch.rows.first) % patch.rows.whole
    i = (i - patch.columns.first) % patch.columns.whole
    a, b, c, d = (patch.nodes[j + dj, i + di, :2].astype(float) for dj in (0, 1) for di in (0, 1))
    shrinkage = patch.shrinkage[j] + (patch.shrinkage[j + 1] - patch.shrinkage[j]) * up[:, 0]
    sizes = np.column_stack([patch.widths[i] * shrinkage, patch.heights[j]])
    twist = (d - c) - (b - a)
    u_x, v_x = ((b - a + twist * up) / sizes).T
    u_y, v_y = ((c - a + twist * across) / sizes).T
    rate = (u_x + v_y) / 2 + np.sqrt(np.maximum((u_x - v_y) ** 2 / 4 + u_y * v_x, 0.0))
    # Two forms of the eigenvector, as x + iy. Either may vanish.
    one = u_y + 1j * (rate - u_x)
    other = rate - v_y + 1j * v_x
    angle = np.angle(np.where(abs(one) > abs(other), one, other))
    return np.column_stack([np.cos(angle), np.sin(angle)])
