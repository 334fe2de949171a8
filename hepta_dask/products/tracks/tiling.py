"""How the cubes of a field are divided into tiles, and the tiles into slabs."""

import bisect
import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

from hepta_dask.engine.stage import Index, Window


@dataclass(frozen=True)
class Tiling:
    """Boxes of cubes in (time, row, column). Neighbours share one layer of nodes."""

    size: tuple[int, int, int]
    """Intervals, rows of cells and columns of cells in a full tile."""
    cells: tuple[int, int]
    """Rows and columns of cells in the field."""
    edges: tuple[int, ...]
    """The steps at which tiles meet, with the first and the last. (0, 0) for one snapshot."""
    slab_intervals: int
    """Tiles that are shorter than this are stitched several layers at a time."""

    @classmethod
    def regular(
        cls, size: tuple[int, int, int], cells: tuple[int, int], steps: int, slab_intervals: int
    ) -> "Tiling":
        """Make tiles of one size, but for the last along each axis."""
        edges = (0, *_edges_after(0, steps - 1, size[0]))
        return cls(size, cells, edges, slab_intervals)

    def __str__(self) -> str:
        """Write the size as --tile takes it."""
        return ",".join(map(str, self.size))

    def extended(self, steps: int) -> "Tiling":
        """Add new tiles after these, up to this number of snapshots."""
        last = self.edges[-1]
        if steps - 1 == last:
            return self
        kept = self.edges if last else (0,)
        return replace(self, edges=(*kept, *_edges_after(last, steps - 1, self.size[0])))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of tiles along each axis."""
        rows, columns = (math.ceil(n / s) for n, s in zip(self.cells, self.size[1:], strict=True))
        return len(self.edges) - 1, rows, columns

    def window(self, layer: int, *place: int) -> Window:
        """Give the nodes of the tile in a layer, and at a row and a column of tiles."""
        rows, columns = (
            range(n * size, min((n + 1) * size, cells) + 1)
            for n, size, cells in zip(place, self.size[1:], self.cells, strict=True)
        )
        return Window(range(self.edges[layer], self.edges[layer + 1] + 1), rows, columns)

    @cached_property
    def slab_layers(self) -> list[range]:
        """The layers of tiles in each slab. A slab spans the whole grid."""
        cuts = [0]
        while cuts[-1] < len(self.edges) - 1:
            reach = bisect.bisect_right(self.edges, self.edges[cuts[-1]] + self.slab_intervals) - 1
            cuts.append(max(reach, cuts[-1] + 1))
        return [range(first, stop) for first, stop in pairwise(cuts)]

    def slab_tiles(self, slab: int) -> list[Index]:
        """List the indices of the tiles of a slab, in order of time."""
        return list(product(self.slab_layers[slab], *map(range, self.shape[1:])))


def _edges_after(first: int, last: int, intervals: int) -> list[int]:
    return [*range(first + intervals, last, intervals), last]
