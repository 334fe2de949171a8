"""A planned run with its input at hand: what the driver and each worker build stages from."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from hepta_dask.errors import InputError
from hepta_dask.field import load_field
from hepta_dask.field.base import Field
from hepta_dask.run.folder import Manifest, RunFolder
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import Stage


class Product(NamedTuple):
    """Output files, and how they are made once the stages that all products share are done."""

    name: str
    files: list[str]
    settings: object
    """What the files depend on beside the input, as a JSON value."""
    stages: list[Stage]
    census: Callable[[], dict[str, int]]
    """Counts for the summary. It is called right after the stages."""


class Graph(NamedTuple):
    """All the work of a run."""

    shared: list[Stage]
    products: list[Product]

    @property
    def stages(self) -> list[Stage]:
        return [*self.shared, *(stage for product in self.products for stage in product.stages)]


@dataclass(frozen=True, eq=False)
class Job:
    """A run of tracks has one field. A run of vertical axes has one for each snapshot."""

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

    @cached_property
    def plan(self) -> Plan:
        """The plan of a run of tracks."""
        manifest = self.manifest
        if manifest.tiling is None or manifest.epsilon is None:
            raise InputError(f"{self.folder} holds vertical axes. This needs a run of tracks.")
        return Plan(self.field(), manifest.tiling, manifest.epsilon, manifest.crossings)

    def attributes(self) -> dict[str, Any]:
        """The global attributes that say how an output was made."""
        manifest = self.manifest
        settings = manifest.input_settings | {"crossings": manifest.crossings}
        return {
            "hepta_inputs": json.dumps(manifest.inputs),
            "hepta_settings": json.dumps(settings),
            "hepta_reading": "\n".join(f"{note.topic}: {note.text}" for note in self.field().notes),
        }
