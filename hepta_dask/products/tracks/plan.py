"""Everything that is fixed before the first tile is tracked."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from hepta_dask.field.axis import Axis
from hepta_dask.field.field import Field
from hepta_dask.products.tracks.tiling import Tiling


def tracked_level(field: Field) -> float:
    """Choose epsilon: about 1e-9 of the typical speed, which breaks most ties and moves little."""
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
    rows_per_step: float = 0.0
    """The observations to expect for each snapshot, from which needs are estimated."""

    @property
    def observations(self) -> float:
        """The number of observations to expect in all."""
        return self.rows_per_step * len(self.field.axis)

    @property
    def nodes(self) -> int:
        """The number of nodes in all the snapshots together."""
        return math.prod(self.field.grid.shape) * len(self.field.axis)

    @cached_property
    def slabs(self) -> list[range]:
        """The snapshots of each slab. Neighbours share one."""
        edges = self.tiling.edges
        return [range(edges[s.start], edges[s.stop] + 1) for s in self.tiling.slab_layers]


class Setup(Protocol):
    """What a product builds its stages from."""

    @property
    def folder(self) -> Path:
        """Where the outputs will be."""

    @property
    def plan(self) -> Plan:
        """How the run is tiled. It raises `InputError` unless this is a run of tracks."""

    @property
    def tile(self) -> tuple[int, int, int] | None:
        """The size of a tile, as the user asked for it."""

    @property
    def crossings(self) -> bool:
        """Whether every cell crossing is stored."""

    @property
    def snapshots(self) -> Axis:
        """The times of the input."""

    def field(self, number: int = 0) -> Field:
        """Give the input. A run of vertical axes has a field for each snapshot."""

    def settings(self, product: str) -> Any:
        """Give the settings model of one of the run's products."""

    def attributes(self) -> dict[str, Any]:
        """Give the global attributes that say how an output was made."""
