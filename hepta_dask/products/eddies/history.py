"""The finished eddies, for products that build on them."""

from collections.abc import Iterator
from typing import NamedTuple

from hepta_dask.core.arrays import Array, Integers, Records
from hepta_dask.engine.stage import Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.kernels.eddies.measure import EFFECTIVE, SPEED
from hepta_dask.kernels.eddies.outline import unpack_all
from hepta_dask.products.eddies.contours import ContourBlocks
from hepta_dask.products.eddies.gather import whole_eddies
from hepta_dask.products.eddies.identity import identified, read_choices, read_totals
from hepta_dask.products.eddies.observations import ASSEMBLE
from hepta_dask.products.tracks.plan import Setup


class EddyOutlines(NamedTuple):
    """The eddies of one snapshot. Contours are x + iy, of shape (eddies, points)."""

    ids: Integers
    effective: Array
    speed: Array


class EddyHistory:
    """Reads a run's eddies by snapshot, or in the order of eddies.nc, which has a part a slab."""

    def __init__(self, setup: Setup) -> None:
        self._plan = setup.plan
        self._blocks = ContourBlocks(setup.plan, setup.settings("eddies"))

    def identified(self, step: int) -> Task:
        """Name the task after which `outlines` works up to a snapshot."""
        return identified(self._plan, step)

    def outlines(self, workspace: Workspace, steps: range) -> Iterator[EddyOutlines]:
        """Yield the eddies of each of some consecutive snapshots. A contour may run past a seam."""
        choices = read_choices(self._plan, workspace, steps)
        for choice, (_, found) in zip(choices, self._blocks.read(workspace, steps), strict=True):
            effective = unpack_all(found.contours, found.steps, EFFECTIVE)
            speed = unpack_all(found.contours, found.steps, SPEED)
            rows = choice.candidates[choice.observed]
            yield EddyOutlines(choice.ids[choice.observed], effective[rows], speed[rows])

    def assembled(self) -> list[Task]:
        """List the tasks after which `part_sizes` and `part_rows` work."""
        return [Task(ASSEMBLE, (slab,)) for slab in range(len(self._plan.slabs))]

    def part_sizes(self, workspace: Workspace) -> tuple[Integers, Integers]:
        """Count the eddies in each part, and the observations."""
        return read_totals(self._plan, workspace)

    def part_rows(
        self, workspace: Workspace, part: int
    ) -> Iterator[tuple[dict[str, Array], Records]]:
        """Yield batches of a part's eddies: their own columns, and their OBSERVATION records."""
        return whole_eddies(self._blocks, workspace, part)
