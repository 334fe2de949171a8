"""The stages that end in ftle.nc.

mean_vorticity[layer] ─► ftle_forward[map, tile] ─► write_ftle[map, row of tiles]
                         ftle_backward[map, tile] ─┘
"""

import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hepta_dask.core.arrays import Integers
from hepta_dask.engine import store
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import KEPT, PROCESS_BYTES, Estimate, Stage, Task, Window
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Batch, Output, Work
from hepta_dask.errors import InputError
from hepta_dask.field.field import Field
from hepta_dask.field.geometry.region import nodes_in
from hepta_dask.field.units import DAY
from hepta_dask.outputs import transport_format as layout
from hepta_dask.products.tracks.plan import Setup
from hepta_dask.products.tracks.planner import MOST_TILES
from hepta_dask.products.transport import currents
from hepta_dask.products.transport.flow_map import flow_maps, lattice_coordinates, refined
from hepta_dask.products.transport.journey import (
    BACKWARD,
    FORWARD,
    Journey,
    carrying_flow,
    choose_steps,
    days_left,
)
from hepta_dask.products.transport.lattice import Boxes, boxes
from hepta_dask.products.transport.settings import MapSettings
from hepta_dask.products.transport.vorticity import MeanVorticity

REVISION = 1

_SIGNS = {"forward": FORWARD, "backward": BACKWARD}
_STORED_BYTES = {"forward": 17, "backward": 13}
_PER_PARTICLE = 80
"""Bytes of memory."""
_BATCH_POINTS = 2**20


def work(setup: Setup) -> Work:
    """Build the stages and the output."""
    maps = _Maps(setup, setup.settings("ftle"))
    stages = [maps.stage(way) for way in maps.directions]
    output = Output(
        "ftle",
        parts=len(maps.steps) * len(maps.tiles.rows),
        needs=lambda: [task for stage in stages for task in stage.tasks()],
        layouts=lambda _: {layout.MAPS_FILE: maps.layout()},
        batches=maps.batches,
        seconds=2e-9 * maps.size,
        inputs=maps.settings.for_stamp(),
    )
    first = [maps.vorticity.stage()] if "forward" in maps.directions else []
    return Work(first + stages, output)


def estimate(setup: Setup) -> Estimate:
    """Estimate the memory and the sizes, in bytes. Refuse maps that the disk cannot hold."""
    settings = setup.settings("ftle")
    maps = _Maps(setup, settings)
    _require_room(maps)
    rows, columns = maps.tiles.largest
    cells = rows // settings.refine, columns // settings.refine
    flow = currents.estimate_memory(setup.plan.field, cells, settings.days * DAY)
    advice = f"lower --tile-points from {settings.tile_points:,}, or --days"
    memory = PROCESS_BYTES + _PER_PARTICLE * rows * columns + flow
    return Estimate(round(memory), maps.size, maps.size, advice)


@dataclass(frozen=True, eq=False)
class _Maps:
    """The maps that some settings ask for."""

    setup: Setup
    settings: MapSettings

    @cached_property
    def field(self) -> Field:
        return carrying_flow(self.setup.plan.field, self.settings)

    @property
    def directions(self) -> list[str]:
        return [way for way in _SIGNS if self.settings.direction in (way, "both")]

    @cached_property
    def steps(self) -> Integers:
        """The snapshots that have maps."""
        axis = self.setup.snapshots
        left = np.min([days_left(axis, axis.values, _SIGNS[way]) for way in self.directions], 0)
        record = days_left(axis, axis.values[:1], FORWARD).item()
        one_way = len(self.directions) > 1 and self.settings.days <= record
        advice = "try --direction forward or backward" if one_way else ""
        return choose_steps(axis, self.settings, left, advice)

    @cached_property
    def box(self) -> tuple[range, range]:
        """The rows and columns of the refined grid."""
        grid = self.setup.plan.field.grid
        region = self.settings.region
        nodes = nodes_in(grid, region) if region else (range(grid.shape[0]), range(grid.shape[1]))
        return refined(grid, nodes, self.settings.refine)

    @cached_property
    def tiles(self) -> Boxes:
        return boxes(*self.box, self.settings.tile_points)

    @property
    def points(self) -> int:
        """The number of points in all the maps of one direction."""
        return len(self.steps) * math.prod(map(len, self.box))

    @property
    def size(self) -> int:
        """The bytes of all the maps."""
        return self.points * sum(_STORED_BYTES[way] for way in self.directions)

    @cached_property
    def vorticity(self) -> MeanVorticity:
        spans = [self._journey("forward", number).span for number in range(len(self.steps))]
        return MeanVorticity(replace(self.setup.plan, field=self.field), spans)

    def stage(self, way: str) -> Stage:
        """Build the stage of the "forward" or the "backward" maps."""
        field = self.field
        refine = self.settings.refine

        def needs(number: int, *_: int) -> list[Task]:
            return self.vorticity.tasks(self._journey(way, number).span) if way == "forward" else []

        def inputs(number: int, *tile: int) -> object:
            corners = [(part.start, part.stop) for part in self.tiles.at(*tile)]
            return self._journey(way, number).stamp(field), refine, corners

        def window(number: int, *tile: int) -> Window:
            box = self.tiles.at(*tile)
            nodes = (range(points[0] // refine, points[-1] // refine + 1) for points in box)
            return Window(self._journey(way, number).span, *nodes)

        return Stage(
            f"ftle_{way}",
            (len(self.steps), *self.tiles.shape),
            partial(self._compute, way),
            needs=needs,
            inputs=inputs,
            revision=REVISION,
            seconds=(2e-7 + 7e-8 * self.settings.days) * self.points + 0.02 * len(self.steps),
            shown=True,
            window=window,
        )

    def layout(self) -> Layout:
        """Lay out the file, with a part for each row of tiles of each map."""
        grid = self.setup.plan.field.grid
        axis = self.setup.snapshots
        dimensions = time, up, _ = layout.map_dimensions(grid)
        heights = np.tile([len(rows) for rows in self.tiles.rows], len(self.steps))
        rows: dict[tuple[str, ...], Integers] = {(time, up): heights}
        constants = {"time": axis.values[self.steps], "step": self.steps}
        if grid.curvilinear:  # The parts of the first map give the coordinates.
            rows[(up,)] = heights * (np.arange(len(heights)) < len(self.tiles.rows))
        else:
            x, y = (
                values.ravel()
                for values in lattice_coordinates(grid, *self.box, self.settings.refine)
            )
            laps = (grid.wrap(x[:1], y[:1])[0] - x[:1]).round(6)  # They ascend across a seam.
            constants |= {"x": x + laps, "y": y}
            constants |= dict(zip(grid.names, (x + laps, y), strict=True))
        attrs = {"ftle_settings": self.settings.model_dump_json(), "days": self.settings.days}
        return Layout(
            layout.map_variables(grid, axis, self.directions),
            rows,
            layout.attributes_without_features("Lagrangian maps") | attrs | self.setup.attributes(),
            dict(zip(dimensions, (len(self.steps), *map(len, self.box)), strict=True)),
            constants,
        )

    def batches(self, workspace: Workspace, part: int) -> Iterator[Batch]:
        """Put a row of tiles side by side, a few rows at a time."""
        number, row = divmod(part, len(self.tiles.rows))
        grid = self.setup.plan.field.grid
        rows = self.tiles.rows[row]
        columns = self.box[1]
        height = max(_BATCH_POINTS // len(columns), 1)
        bands = [slice(first, first + height) for first in range(0, len(rows), height)]
        for way in self.directions:
            across = range(len(self.tiles.columns))
            tiles = [workspace.load(f"ftle_{way}", number, row, i).arrays for i in across]
            for band in bands:
                maps = {name: np.hstack([tile[name][band] for tile in tiles]) for name in tiles[0]}
                yield Batch(layout.MAPS_FILE, maps)
        if grid.curvilinear and number == 0:  # The parts of the first map give the coordinates.
            for band in bands:
                at = lattice_coordinates(grid, rows[band], columns, self.settings.refine)
                yield Batch(layout.MAPS_FILE, dict(zip(grid.names, grid.wrap(*at), strict=True)))
        # Each map is counted once, and so is each point.
        counts = {"maps": int(row == 0), "map_points": 0 if number else len(rows) * len(columns)}
        yield Batch(layout.MAPS_FILE, {}, counts)

    def _journey(self, way: str, number: int) -> Journey:
        axis = self.setup.snapshots
        seconds = _SIGNS[way] * self.settings.days * DAY
        return Journey(axis, float(axis.values[self.steps[number]]), seconds)

    def _compute(self, way: str, workspace: Workspace, number: int, *tile: int) -> store.Stored:
        journey = self._journey(way, number)
        means = self.vorticity.read(workspace, journey.span) if way == "forward" else None
        maps = flow_maps(self.field, journey, self.tiles.at(*tile), self.settings.refine, means)
        return store.Stored(maps, {})


def _require_room(maps: _Maps) -> None:
    """Refuse maps that need too much disk or too many tasks, and say what would fit.

    A map is stored twice: in ftle.nc, and in the tiles from which an extension writes that.
    """
    folder = maps.setup.folder
    settings = maps.settings
    reusable = sum(path.stat().st_size for path in folder.glob(f"{KEPT}/ftle_*/*.bin"))
    free = shutil.disk_usage(folder).free + reusable
    written = folder / layout.MAPS_FILE
    if written.exists() and written.stat().st_size >= maps.size:
        free += maps.size  # The same command again may have nothing left to do.
    per_map = math.ceil(math.prod(map(len, maps.box)) / settings.tile_points)
    tasks = per_map * len(maps.steps) * len(maps.directions)
    excess = max(2 * maps.size / free, tasks / MOST_TILES)
    if excess <= 1:
        return
    need = f"{2 * maps.size / 1e9:,.1f} GB of disk, and {folder} has {free / 1e9:,.1f} GB"
    if 2 * maps.size <= free:
        need = f"{tasks:,} tasks, and the limit is {MOST_TILES:,}"
    ways = []
    refine = math.floor(settings.refine / math.sqrt(excess))
    if refine and (2 * maps.size > free or per_map > excess):  # A map takes one task at least.
        ways.append(f"--refine {refine}")
    if fewer := math.floor(len(maps.steps) / excess):
        ways.append(f"--every {settings.every * math.ceil(len(maps.steps) / fewer)}")
    rows, columns = map(len, maps.box)
    raise InputError(
        f"Maps of {rows:,} by {columns:,} points on {len(maps.steps):,} snapshots need {need}. "
        f"Nothing was computed. They would fit with {', or '.join([*ways, 'a smaller --region'])}."
    )
