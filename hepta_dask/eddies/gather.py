"""Whole eddies, by the slab in which they begin, as the columns of the output."""

from collections.abc import Iterator

import numpy as np

from hepta_dask.arrays import Array, Records, batches_of, starts_of
from hepta_dask.eddies.contours import ContourBlocks
from hepta_dask.eddies.ledger import view_events, view_ledger
from hepta_dask.eddies.lookup import between
from hepta_dask.engine.outputs import Batch
from hepta_dask.engine.results import TaskResults
from hepta_dask.field.base import Field
from hepta_dask.field.units import DAY
from hepta_dask.kernels.eddies.survey import EFFECTIVE, MEASURE, SPEED
from hepta_dask.results.eddy_format import EDDIES_FILE, EDDY_EVENTS_FILE, EddyEnd, EddyStart
from hepta_dask.tracking.assemble import kinematics

BATCH_BYTES = 2**25
"""The contours that are gathered at once, give or take one eddy's."""


def gather_slab(blocks: ContourBlocks, results: TaskResults, slab: int) -> Iterator[Batch]:
    """The eddies that begin in a slab, in batches of bounded size, and its events."""
    field = blocks.plan.field
    eddies, sightings = _trace(results, slab, len(blocks.plan.slabs))
    edges = np.append(starts_of(eddies["rowsize"]), len(sightings))
    batch_rows = BATCH_BYTES // (16 * blocks.settings.contour_points)
    for batch in batches_of(eddies["rowsize"], batch_rows):
        rows = sightings[edges[batch.start] : edges[batch.stop]]
        columns = {name: values[batch] for name, values in eddies.items()}
        columns["polarity"] = rows["polarity"][starts_of(columns["rowsize"])]
        columns |= {name: rows[name] for name in ("step", "track_id", "saddle_id", "boundary")}
        columns |= dict(zip(field.grid.names, (rows["x"], rows["y"]), strict=True))
        columns["time"] = field.axis.values[rows["step"]]
        columns |= _contour_columns(blocks, results, rows)
        columns |= _motion(field, columns)
        yield Batch(EDDIES_FILE, columns, {"eddies": len(columns["id"])})
    events = view_events(results, slab)
    yield Batch(EDDY_EVENTS_FILE, events, {"merges_and_splits": len(events["time"])})


def _trace(results: TaskResults, slab: int, slabs: int) -> tuple[dict[str, Array], Records]:
    """The eddies that begin in a slab, and all their sightings in order of id and step."""
    ids = view_ledger(results, slab).born
    eddies = {"id": np.arange(ids.start, ids.stop)}
    for side, cause in (("start", EddyStart.RECORD), ("end", EddyEnd.RECORD)):
        eddies[f"{side}_cause"] = np.full(len(ids), cause, np.int8)
        eddies[f"{side}_partner"] = np.full(len(ids), -1)
    found = []
    for later in range(slab, slabs):
        ledger = view_ledger(results, later).chapter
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


def _contour_columns(
    blocks: ContourBlocks, results: TaskResults, sightings: Records
) -> dict[str, Array]:
    measures = np.empty((len(sightings), 2), MEASURE)
    x, y = np.empty((2, len(sightings), 2, blocks.settings.contour_points), np.float32)
    homes = sightings["step"] // blocks.length
    for home in np.unique(homes):
        block, chosen = blocks.view(results, int(home)), np.flatnonzero(homes == home)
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
