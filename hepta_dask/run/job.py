"""A planned run with its input at hand: what the driver and each worker build the graph from."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.engine.graph import Graph
from hepta_dask.engine.store import make_stamp
from hepta_dask.engine.workspace import Workspace, run_here
from hepta_dask.engine.writer import Work
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.field import Field, load_field
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.tracks.planner import USUAL_DENSITY
from hepta_dask.run.folder import Manifest, RunFolder


@dataclass(frozen=True, eq=False)
class Job:
    """The `Setup` of every product."""

    folder: Path
    manifest: Manifest
    fields: tuple[Field, ...] = ()
    """Those that are in memory. If there are none, they are loaded from the index."""

    @classmethod
    def load(cls, folder: RunFolder) -> "Job":
        manifest = folder.read_manifest()
        if not manifest.index:
            raise InputError(
                f"{folder} was made from an xarray.Dataset, so it cannot read its input by itself. "
                "Call `hepta_dask.track` again with that dataset and this output."
            )
        return cls(folder.path, manifest)

    def field(self, number: int = 0) -> Field:
        if self.fields:
            return self.fields[number]
        return load_field(self.folder / self.manifest.index / str(number))

    @property
    def field_count(self) -> int:
        return len(self.manifest.snapshots["values"]) if self.manifest.snapshots else 1

    @property
    def tile(self) -> tuple[int, int, int] | None:
        return self.manifest.tile

    @property
    def crossings(self) -> bool:
        return self.manifest.crossings

    @cached_property
    def snapshots(self) -> Axis:
        if (times := self.manifest.snapshots) is None:
            return self.plan.field.axis
        values = np.array(times["values"])
        return Axis(values, times["units"], times["calendar"], 1.0, np.zeros(len(values) - 1, bool))

    @cached_property
    def plan(self) -> Plan:
        manifest = self.manifest
        if manifest.tiling is None or manifest.epsilon is None:
            raise InputError(f"{self.folder} holds vertical axes. This needs a run of tracks.")
        rows = manifest.rows_per_step
        rows = USUAL_DENSITY * math.prod(manifest.tiling.cells) if rows is None else rows
        return Plan(self.field(), manifest.tiling, manifest.epsilon, manifest.crossings, rows)

    def fingerprint(self) -> str:
        """A digest of the whole input, as it is read."""
        fields = map(self.field, range(self.field_count))
        return make_stamp([field.fingerprint(range(len(field.axis))) for field in fields])

    def settings(self, product: str) -> Any:
        return PRODUCTS[product].model(**self.manifest.products[product].settings)

    def attributes(self) -> dict[str, Any]:
        manifest = self.manifest
        settings = manifest.input_settings | {"crossings": manifest.crossings}
        return {
            "hepta_inputs": json.dumps(manifest.inputs),
            "hepta_settings": json.dumps(settings),
            "hepta_reading": "\n".join(f"{note.topic}: {note.text}" for note in self.field().notes),
        }

    @cached_property
    def work(self) -> dict[str, Work]:
        """That of each product that the run has, unless it is frozen."""
        records = self.manifest.products
        names = (name for name in PRODUCTS if name in records and not records[name].frozen)
        return {name: PRODUCTS[name].work(self) for name in names}

    @cached_property
    def graph(self) -> Graph:
        return Graph(it for stages, output in self.work.values() for it in stages + output.stages())

    def run_here(self) -> Workspace:
        """Make every output in this thread, in a scratch folder that nobody will resume."""
        workspace = run_here(self.graph.stages.values(), self.folder)
        for work in self.work.values():
            work.output.publish(workspace)
        return workspace
