"""A planned run with its input at hand: what the driver and each worker build the graph from."""

import json
import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from hepta_dask.cluster import Capacity
from hepta_dask.core.reporting import logger
from hepta_dask.engine.graph import Graph
from hepta_dask.engine.store import make_stamp
from hepta_dask.engine.workspace import Workspace, run_here
from hepta_dask.engine.writer import Work
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.field import Field, load_field
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.addresses import is_address
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.tracks.planner import USUAL_DENSITY, make_plan
from hepta_dask.run.folder import Manifest, ProductRecord, RunFolder
from hepta_dask.run.settings import Settings


@dataclass(frozen=True, eq=False)
class Job:
    """A manifest with its input. It is the `Setup` of every product.

    It never changes and stores no plan: each `with_` method returns another job.
    """

    folder: Path
    manifest: Manifest
    fields: tuple[Field, ...] = ()
    """Those that are in memory. If there are none, they are loaded from the index."""

    @classmethod
    def from_inputs(cls, inputs: Any, folder: Path, settings: Settings) -> "Job":
        """Index the input of a new run. The job has no tiles yet."""
        from hepta_dask.field.opening import open_columns, open_field  # Workers need neither.

        if settings.input.along == "depth":
            times, fields = open_columns(inputs, settings.input)
            snapshots = {
                "values": times.values.tolist(),
                "units": times.units,
                "calendar": times.calendar,
            }
            product = "axes"
        else:
            fields = [open_field(inputs, settings.input)]
            snapshots = None
            product = "tracks"
        manifest = new_manifest(inputs, settings.input, {product: ProductRecord()})
        job = cls(folder, manifest, tuple(fields)).with_manifest(
            tile=settings.track.tile, crossings=settings.track.crossings, snapshots=snapshots
        )
        return job.with_product("eddies", settings.eddy) if settings.track.eddies else job

    @classmethod
    def load(cls, folder: RunFolder) -> "Job":
        """Read the job that a run folder holds."""
        manifest = folder.read_manifest()
        if not manifest.index:
            call = "Result.composite" if "composite" in manifest.products else "hepta_dask.track"
            raise InputError(
                f"{folder} was made from an xarray.Dataset, so it cannot read its input by itself. "
                f"Call `{call}` again with that dataset and this output."
            )
        return cls(folder.path, manifest)

    def with_manifest(self, **changes: Any) -> "Job":
        """Give the manifest other values."""
        return replace(self, manifest=self.manifest.model_copy(update=changes))

    def with_product(self, name: str, settings: BaseModel) -> "Job":
        """Add a product, or give other settings to one that the job has."""
        records = self.manifest.products
        self._require_tracks()
        for need in PRODUCTS[name].needs:
            if need not in records:
                made_by = PRODUCTS[need].made_by
                raise InputError(f"This run has no {need}. They are made by {made_by}.")
        record = ProductRecord(settings=settings.model_dump(mode="json"))
        return self.with_manifest(products=records | {name: record})

    def with_tiles(self, capacity: Capacity) -> "Job":
        """Cut a run of tracks into tiles that suit these workers. Other runs need none."""
        if "tracks" not in self.manifest.products:
            return self
        plan = make_plan(
            self.field(),
            tile=self.tile,
            crossings=self.crossings,
            workers=capacity.workers,
            memory=capacity.memory,
        )
        return self.with_manifest(
            tiling=plan.tiling, epsilon=plan.epsilon, rows_per_step=plan.rows_per_step
        )

    def field(self, number: int = 0) -> Field:
        """Give the input. A run of vertical axes has a field for each snapshot."""
        if self.fields:
            return self.fields[number]
        return load_field(self.folder / self.manifest.index / str(number))

    def all_fields(self) -> tuple[Field, ...]:
        """Give every field, in order."""
        count = len(self.manifest.snapshots["values"]) if self.manifest.snapshots else 1
        return tuple(self.field(number) for number in range(count))

    @property
    def tile(self) -> tuple[int, int, int] | None:
        return self.manifest.tile

    @property
    def crossings(self) -> bool:
        return self.manifest.crossings

    @cached_property
    def snapshots(self) -> Axis:
        """The times of the input."""
        times = self.manifest.snapshots
        if times is None:
            return self.plan.field.axis
        values = np.array(times["values"])
        return Axis(values, times["units"], times["calendar"], 1.0, np.zeros(len(values) - 1, bool))

    @cached_property
    def plan(self) -> Plan:
        """How a run of tracks is cut into tiles."""
        self._require_tracks()
        manifest = self.manifest
        assert manifest.tiling is not None
        assert manifest.epsilon is not None
        rows = manifest.rows_per_step
        if rows is None:  # Release 1 did not store it.
            rows = USUAL_DENSITY * math.prod(manifest.tiling.cells)
        return Plan(self.field(), manifest.tiling, manifest.epsilon, manifest.crossings, rows)

    def fingerprint(self) -> str:
        """Digest the whole input, as it is read."""
        fields = self.all_fields()
        versions = [field.fingerprint(range(len(field.axis))) for field in fields]
        return make_stamp(versions)

    def settings(self, product: str) -> Any:
        """Build the settings model of one of the run's products."""
        return PRODUCTS[product].model(**self.manifest.products[product].settings)

    def attributes(self) -> dict[str, Any]:
        """Give the global attributes that say how an output was made."""
        manifest = self.manifest
        settings = manifest.input_settings | {"crossings": manifest.crossings}
        return {
            "hepta_inputs": json.dumps(manifest.inputs),
            "hepta_settings": json.dumps(settings),
            "hepta_reading": "\n".join(f"{note.topic}: {note.text}" for note in self.field().notes),
        }

    @cached_property
    def work(self) -> dict[str, Work]:
        """The stages and the output of each product that the run has, unless it is frozen."""
        records = self.manifest.products
        names = (name for name in PRODUCTS if name in records and not records[name].frozen)
        return {name: PRODUCTS[name].work(self) for name in names}

    @cached_property
    def graph(self) -> Graph:
        """The tasks of all the products."""
        stages = []
        for work in self.work.values():
            stages += work.stages + work.output.stages()
        return Graph(stages)

    def run_here(self) -> Workspace:
        """Make every output in this thread, in a scratch folder that nobody will resume."""
        workspace = run_here(self.graph.stages.values(), self.folder)
        for work in self.work.values():
            work.output.publish(workspace)
        warnings = (text for task in self.graph.needs for text in workspace.warnings(task))
        for text in dict.fromkeys(warnings):
            logger.warning(text)
        return workspace

    def _require_tracks(self) -> None:
        records = self.manifest.products
        if "tracks" not in records:
            held = "vertical axes" if "axes" in records else "a composite"
            raise InputError(f"{RunFolder(self.folder)} holds {held}. This needs a run of tracks.")


def new_manifest(
    inputs: Any, reading: InputSettings, products: dict[str, ProductRecord]
) -> Manifest:
    """Begin the manifest of a run of these inputs."""
    return Manifest(
        inputs=input_names(inputs),
        input_settings=reading.model_dump(mode="json", exclude_defaults=True),
        tile=None,
        crossings=False,
        products=products,
    )


def input_names(inputs: Any) -> list[str]:
    """List the absolute paths and the addresses among some inputs. A Dataset has no name."""
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    names = [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]
    return [name if is_address(name) else str(Path(name).absolute()) for name in names]
