"""The eddy observations of a composite, gathered into one file in the order of the scalar's maps.

That file and the scalar are all that `products.composite` needs, so a composite can be resumed or
submitted whatever selection, filling or imported atlas its eddies came from.
"""

import hashlib
import json
import secrets
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.output import global_attrs
from hepta_dask.analysis.periods import choose_maps
from hepta_dask.analysis.settings import CompositeSettings
from hepta_dask.analysis.spill import Spill
from hepta_dask.core.arrays import Integers, Records
from hepta_dask.core.files import PARTIAL
from hepta_dask.core.geometry import Geometry
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.field.scalar import Scalar
from hepta_dask.outputs.eddy_format import VERTEX
from hepta_dask.outputs.format import OBS
from hepta_dask.outputs.lazy import File
from hepta_dask.outputs.netcdf import Variable, appending

TASK_ROWS = 4096
"""The observations that one task samples."""

_COPIED = {
    "id": "i8",
    "polarity": "i1",
    "time": "f8",
    "speed_radius": "f4",
    "drift_u": "f4",
    "drift_v": "f4",
}
"""The columns that come from the eddies as they are."""


class Observations:
    """A file from `gather_observations`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with closing(File(path)) as file:
            dataset = file.dataset()
        self.count = dataset.sizes[OBS]
        self.attrs = {str(name): variable.attrs for name, variable in dataset.variables.items()}
        """Those of each column."""
        self._vertices = dataset.sizes[VERTEX]
        facts = json.loads(dataset.attrs["facts"])
        self.geometry = Geometry(facts["geographic"], tuple(facts["periods"]))
        self.scalar: dict[str, str] = facts["scalar"]
        """Its `name`, `units` and `long_name`."""
        self.global_attrs: dict[str, Any] = facts["attrs"]
        """Those of the composite."""
        self._ends = np.cumsum(facts["counts"])

    def read(self, rows: range) -> Records:
        """Read some rows. Each has the step of the scalar that stands for it as its `source`."""
        records = np.empty(len(rows), _record_type(self._vertices))
        with closing(File(self._path)) as file:
            variables = file.dataset().variables
            for name in self.attrs:
                records[name] = variables[name][rows.start : rows.stop].values
        return records

    def steps_of(self, rows: range) -> range:
        """Find the steps of the scalar that some rows need. There is at least one."""
        if not rows:
            return range(1)
        first, last = np.searchsorted(self._ends, [rows[0], rows[-1]], side="right").tolist()
        return range(first, last + 1)


def gather_observations(
    atlas: Atlas, scalar: Scalar, settings: CompositeSettings, bridging: bool, folder: Path
) -> str:
    """Write into a folder the observations that the scalar has a map for, and name the file.

    They are in the order of its maps, so that few tasks read each. `bridging` is as for
    `choose_maps`.
    """
    if scalar.grid.geographic != atlas.geometry.geographic:
        raise InputError(
            f"Of the eddies and '{scalar.name}', one is in degrees and the other in metres. Give "
            "a scalar with the coordinates of the run."
        )
    sources = _match_snapshots(atlas, scalar, settings, bridging)
    with Spill(_record_type(atlas.dataset.sizes[VERTEX]), folder) as by_source:
        _regroup(atlas, sources, by_source)
        facts = {
            "geographic": atlas.geometry.geographic,
            "periods": atlas.geometry.periods,
            "scalar": {"name": scalar.name, "units": scalar.units, "long_name": scalar.long_name},
            "attrs": _describe(atlas, scalar, settings),
            "counts": by_source.counts.tolist(),
        }
        return _write(by_source, atlas, json.dumps(facts, default=float), folder)


def _record_type(vertices: int) -> np.dtype:
    centre = [("source", "i4"), ("x", "f8"), ("y", "f8")]
    contour = [("contour_x", "f4", (vertices,)), ("contour_y", "f4", (vertices,))]
    return np.dtype([*_COPIED.items(), *centre, *contour])


def _match_snapshots(
    atlas: Atlas, scalar: Scalar, settings: CompositeSettings, bridging: bool
) -> Integers:
    """Find, for each step of the run, the step of the scalar that stands for it, or -1."""
    chosen = atlas.chosen
    sources = np.full(len(atlas.snapshots.days), -1)
    sources[chosen] = choose_maps(scalar, atlas.snapshots, settings, bridging)[chosen]
    matched = np.count_nonzero(sources >= 0)
    if len(chosen) and not matched:
        raise InputError(
            f"'{scalar.name}' is known from {scalar.axis.label(0)} to {scalar.axis.label(-1)}, and "
            f"on none of the eddies' snapshots ({atlas.view.timeline.span()}). Give its files "
            "for that period, --period if its maps stand for longer, or --climatology if it holds "
            "for every year."
        )
    if matched < len(chosen):
        logger.warning(
            "'%s' is known on %d of %d snapshots, and the others are left out. If its maps stand "
            "for longer, say so with --period.",
            scalar.name,
            matched,
            len(chosen),
        )
    return sources


def _regroup(atlas: Atlas, sources: Integers, by_source: Spill) -> None:
    """Add each observation that has a map of the scalar, under that map's step."""
    steps = np.flatnonzero(sources >= 0)
    if not len(steps):
        return
    for series in atlas.series(steps[0], steps[-1]):
        keys = sources[series["step"]]
        rows = np.flatnonzero(keys >= 0)
        columns = {name: series[name][rows] for name in _COPIED}
        x, y = series.centres
        columns["contour_x"], columns["contour_y"] = series.contours("speed", rows)
        by_source.add(keys[rows], source=keys[rows], x=x[rows], y=y[rows], **columns)


def _describe(atlas: Atlas, scalar: Scalar, settings: CompositeSettings) -> dict[str, Any]:
    return global_attrs(f"Composite of {scalar.name} round eddies", atlas) | {
        "hepta_anomaly": int(settings.anomaly),
        "hepta_rotated": int(settings.rotate),
        "hepta_reading": "\n".join(f"{note.topic}: {note.text}" for note in scalar.notes),
    }


def _write(by_source: Spill, atlas: Atlas, facts: str, folder: Path) -> str:
    """Write the records in order, and give the file a name that says what it holds."""
    variables = _declare_columns(by_source.dtype, atlas.dataset, atlas.geometry)
    sizes = {OBS: int(by_source.counts.sum()), VERTEX: atlas.dataset.sizes[VERTEX]}
    digest = hashlib.sha256(f"{facts}{variables}".encode())
    draft = folder / f"{PARTIAL}{secrets.token_hex(6)}.nc"
    try:
        with appending(draft, variables, sizes, {"facts": facts}) as append:
            for records in by_source.groups(8 * TASK_ROWS):
                digest.update(records.data)
                append({variable.name: records[variable.name] for variable in variables})
        name = f"observations-{digest.hexdigest()[:32]}.nc"
        draft.replace(folder / name)
    finally:
        draft.unlink(missing_ok=True)
    return name


def _declare_columns(record: np.dtype, eddies: xr.Dataset, geometry: Geometry) -> list[Variable]:
    """Declare a variable for each field, with the attributes that the composite will repeat."""
    x, y = geometry.names
    described = {"polarity": "polarity", "time": "time", "x": x, "y": y}
    variables = []
    for name in record.names or ():
        dimensions = (OBS, VERTEX) if record[name].shape else (OBS,)
        attrs = eddies[described[name]].attrs if name in described else {}
        variables.append(Variable(name, dimensions, record[name].base.str[1:], attrs))
    return variables
