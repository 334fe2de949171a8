"""Whole eddies, by the slab in which they begin, as the columns of the output."""

from pathlib import Path

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array, Records, batches_of, starts_of
from hepta_dask.eddies.contours import ContourBlocks
from hepta_dask.eddies.ledger import view_ledger
from hepta_dask.eddies.lookup import between
from hepta_dask.field.base import Field
from hepta_dask.field.units import DAY
from hepta_dask.kernels.eddies.survey import EFFECTIVE, MEASURE, SPEED
from hepta_dask.results.eddy_format import EddyEnd, EddyStart
from hepta_dask.tracking.assemble import kinematics
from hepta_dask.tracking.stage import scratch_path

GATHER = "gather"
BATCH_BYTES = 2**25
"""The contours that are gathered at once, give or take one eddy's."""


def gather_slab(blocks: ContourBlocks, slab: int) -> None:
    """Store the eddies that begin in a slab, in parts of bounded size."""
    field, folder = blocks.plan.field, blocks.folder
    eddies, sightings = _trace(folder, slab, len(blocks.plan.slabs))
    edges = np.append(starts_of(eddies["rowsize"]), len(sightings))
    batch_rows = BATCH_BYTES // (16 * blocks.settings.contour_points)
    batches = batches_of(eddies["rowsize"], batch_rows)
    for number, batch in enumerate(batches):
        rows = sightings[edges[batch.start] : edges[batch.stop]]
        columns = {name: values[batch] for name, values in eddies.items()}
        columns["polarity"] = rows["polarity"][starts_of(columns["rowsize"])]
        columns |= {name: rows[name] for name in ("step", "track_id", "saddle_id", "boundary")}
        columns |= dict(zip(field.grid.names, (rows["x"], rows["y"]), strict=True))
        columns["time"] = field.axis.values[rows["step"]]
        columns |= _contour_columns(blocks, rows)
        columns |= _motion(field, columns)
        store.save(scratch_path(folder, GATHER, slab, number), columns)
    store.save(scratch_path(folder, GATHER, slab), {}, {"parts": len(batches)})


def eddy_parts(folder: Path, slabs: int) -> list[Path]:
    """The files of eddies that `gather_slab` stored, in order."""
    return [
        scratch_path(folder, GATHER, slab, number)
        for slab in range(slabs)
        for number in range(store.view(scratch_path(folder, GATHER, slab)).facts["parts"])
    ]


def _trace(folder: Path, slab: int, slabs: int) -> tuple[dict[str, Array], Records]:
    """The eddies that begin in a slab, and all their sightings in order of id and step."""
    ids = view_ledger(folder, slab).born
    eddies = {"id": np.arange(ids.start, ids.stop)}
    for side, cause in (("start", EddyStart.RECORD), ("end", EddyEnd.RECORD)):
        eddies[f"{side}_cause"] = np.full(len(ids), cause, np.int8)
        eddies[f"{side}_partner"] = np.full(len(ids), -1)
    found = []
    for later in range(slab, slabs):
        ledger = view_ledger(folder, later).chapter
        found.append(_among(ledger.sightings, "id", ids))
        for side, fates in (("start", ledger.starts), ("end", ledger.ends)):
            ours = _among(fates, "eddy", ids)
            for name in ("cause", "partner"):
                eddies[f"{side}_{name}"][ours["eddy"] - ids.start] = ours[name]
        if np.all(eddies["end_cause"] != EddyEnd.RECORD):
            break
    sightings = np.concatenate(found)
    eddies["rowsize"] = np.bincount(sightings["id"] - ids.start, minlength=len(ids))
    return eddies, sightings.take(np.argsort(sightings["id"], kind="stable"))


def _among(records: Records, name: str, ids: range) -> Records:
    """The records of some eddies, from records in order of id. Only these are read from disk."""
    return between(records, name, ids.start, ids.stop).copy()


def _contour_columns(blocks: ContourBlocks, sightings: Records) -> dict[str, Array]:
    measures = np.empty((len(sightings), 2), MEASURE)
    x, y = np.empty((2, len(sightings), 2, blocks.settings.contour_points), np.float32)
    homes = sightings["step"] // blocks.length
    for home in np.unique(homes):
        block, chosen = blocks.view(int(home)), np.flatnonzero(homes == home)
        rows = sightings["row"][chosen]
        measures[chosen], x[chosen], y[chosen] = block.measures[rows], block.x[rows], block.y[rows]
    columns = {
        "amplitude": measures["depth"][:, EFFECTIVE],
        "speed_average": measures["speed"][:, SPEED],
    }
    for contour, which in (("effective", EFFECTIVE), ("speed", SPEED)):
        for name in ("radius", "area", "shape_error", "level"):
            columns[f"{contour}_{name}"] = measures[name][:, which]
        for name, values in zip(blocks.plan.field.grid.names, (x, y), strict=True):
            columns[f"{contour}_contour_{name}"] = values[:, which]
    return columns


def _motion(field: Field, columns: dict[str, Array]) -> dict[str, Array]:
    """An eddy that is seen once has no drift speed, and one at rest is infinitely nonlinear."""
    motion, sizes = kinematics(field, columns), columns["rowsize"]
    totals = np.bincount(np.repeat(np.arange(len(sizes)), sizes), columns["speed_average"])
    with np.errstate(invalid="ignore", divide="ignore"):
        motion["drift_speed"] = motion["distance"] / (motion["lifetime"] * DAY)
        motion["nonlinearity"] = totals / sizes / motion["drift_speed"]
    return motion
