"""Everything that is fixed before the first tile is tracked."""

from dataclasses import dataclass
from functools import cached_property

from hepta_dask.field.base import Field
from hepta_dask.tracking.tiling import Tiling


def tracked_level(field: Field) -> float:
    """Epsilon: about 1e-9 of the typical speed, which breaks most ties and moves no point far."""
    return float(2.0**-30 * field.typical_speed)


@dataclass(frozen=True, eq=False)
class Plan:
    """A field and how to track it. Only the tiling leaves the results as they are."""

    field: Field
    tiling: Tiling
    epsilon: float
    """Points are where u = epsilon and v = 0.618 epsilon."""
    crossings: bool = False
    """Whether every cell crossing is stored."""

    @cached_property
    def slabs(self) -> list[range]:
        """The snapshots of each slab. Neighbours share one."""
        edges = self.tiling.edges
        return [range(edges[s.start], edges[s.stop] + 1) for s in self.tiling.slab_layers]
