"""Whole eddies, by the slab in which they begin, as the columns of the output."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records, batches_of, segment_indices, starts_of
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Batch
from hepta_dask.field.field import Field
from hepta_dask.field.geometry.metric import EARTH_ROTATION
from hepta_dask.field.units import DAY
from hepta_dask.kernels.eddies.columns import OF_CONTOUR, OF_EDDY, EddyColumns, copy_candidates
from hepta_dask.outputs.domain import OBSERVED
from hepta_dask.outputs.eddy_format import (
    CONTOURS,
    EDDIES_FILE,
    EDDY_EVENTS_FILE,
    EddyEnd,
    EddyStart,
)
from hepta_dask.products.eddies.contours import CONTOUR, ContourBlocks
from hepta_dask.products.eddies.detections import own_steps
from hepta_dask.products.eddies.identity import read_totals
from hepta_dask.products.eddies.lookup import between
from hepta_dask.products.eddies.observations import ASSEMBLE, OBSERVATION, SlabEddies
from hepta_dask.products.tracks.assemble import columns_of, kinematics

BATCH_BYTES = 2**25
"""The contours that are gathered at once, give or take one eddy's."""


class _Leg(NamedTuple):
    """The observations in one slab of some of the eddies."""

    slab: int
    eddies: Integers
    """In increasing order."""
    firsts: Integers
    sizes: Integers
    offsets: Integers
    """Where in its eddy each one's first observation belongs."""


def gather_slab(blocks: ContourBlocks, workspace: Workspace, slab: int) -> Iterator[Batch]:
    """The eddies that begin in a slab, in batches of bounded size, and its events."""
    field = blocks.plan.field
    events = workspace.load(ASSEMBLE, slab).arrays["events"]
    for block in blocks.blocks(own_steps(blocks.plan, slab)):
        workspace.load(CONTOUR, block)  # Each part tests the checksums of its own slab.
    for cells in blocks.coverage(workspace, own_steps(blocks.plan, slab)):
        yield Batch(EDDIES_FILE, {OBSERVED: cells})
    for columns, rows in whole_eddies(blocks, workspace, slab):
        columns |= {name: rows[name] for name in ("step", "track_id", "saddle_id")}
        columns |= dict(zip(field.grid.names, (rows["x"].copy(), rows["y"].copy()), strict=True))
        columns["time"] = field.axis.values[rows["step"]]
        columns |= _contour_columns(blocks, workspace, rows)
        columns |= _motion(field, columns)
        yield Batch(EDDIES_FILE, columns, {"eddies": len(columns["id"])})
    yield Batch(EDDY_EVENTS_FILE, columns_of(field, events), {"merges_and_splits": len(events)})


def whole_eddies(
    blocks: ContourBlocks, workspace: Workspace, slab: int
) -> Iterator[tuple[dict[str, Array], Records]]:
    """Batches of the eddies that begin in a slab: their own columns, and their OBSERVATIONs."""
    eddies, legs = _trace(blocks, workspace, slab)
    batch_rows = BATCH_BYTES // (20 * blocks.settings.contour_points)
    for batch in batches_of(eddies["rowsize"], batch_rows):
        sizes = eddies["rowsize"][batch]
        rows = np.empty(sizes.sum(), OBSERVATION)
        starts = starts_of(sizes)
        for leg in legs:
            part = slice(*np.searchsorted(leg.eddies, [batch.start, batch.stop]))
            if part.start < part.stop:
                targets = starts[leg.eddies[part] - batch.start] + leg.offsets[part]
                source = workspace.view(ASSEMBLE, leg.slab).arrays["observations"]
                places = segment_indices(targets, leg.sizes[part])
                rows.put(places, source[leg.firsts[part.start] :][: len(places)])
        yield {name: values[batch] for name, values in eddies.items()}, rows


def _trace(
    blocks: ContourBlocks, workspace: Workspace, slab: int
) -> tuple[dict[str, Array], list[_Leg]]:
    """Follow the eddies that begin in a slab through later ones, reading no observations."""
    born = read_totals(blocks.plan, workspace).eddies
    first = int(born[:slab].sum())
    count = int(born[slab])
    eddies: dict[str, Array] = {
        "id": first + np.arange(count),
        "polarity": np.zeros(count, np.int8),
    }
    for side, cause in (("start", EddyStart.RECORD), ("end", EddyEnd.RECORD)):
        eddies[f"{side}_cause"] = np.full(count, cause, np.int8)
        eddies[f"{side}_partner"] = np.full(count, -1)
    sizes = eddies["rowsize"] = np.zeros(count, np.int64)
    legs = []
    for later in range(slab, len(blocks.plan.slabs)):
        stored = SlabEddies(**workspace.view(ASSEMBLE, later).arrays)
        seen = between(stored.eddies, "id", first, first + count)
        ours = seen["id"] - first
        firsts = seen["first"].copy()
        rows = seen["rows"].astype(np.int64)
        legs.append(_Leg(later, ours, firsts, rows, sizes[ours]))
        sizes[ours] += rows
        eddies["polarity"][ours] = seen["polarity"]
        for side, causes in (("start", stored.starts), ("end", stored.ends)):
            found = between(causes, "id", first, first + count)
            for name in ("cause", "partner"):
                eddies[f"{side}_{name}"][found["id"] - first] = found[name]
        if np.all(eddies["end_cause"] != EddyEnd.RECORD):
            break
    return eddies, legs


def _contour_columns(
    blocks: ContourBlocks, workspace: Workspace, rows: Records
) -> dict[str, Array]:
    count = len(rows)
    shapes = (
        (len(OF_EDDY), count),
        (2, len(OF_CONTOUR), count),
        (2, 2, count, blocks.settings.contour_points),
        (count, blocks.settings.contour_points),
    )
    eddy, sizes, outlines, profiles = (np.empty(shape, np.float32) for shape in shapes)
    out = EddyColumns(eddy, sizes, outlines, profiles, np.empty(count, "i2"), np.empty(count, "i1"))
    homes = np.searchsorted(blocks.edges, rows["step"], side="right") - 1
    order = np.argsort(homes, kind="stable")
    firsts = np.flatnonzero(np.diff(homes[order], prepend=-1))
    for chosen in np.split(order, firsts)[1:]:
        block = blocks.view(workspace, int(homes[chosen[0]]))
        copy_candidates(block, rows, chosen, blocks.periods, out)

    columns = dict(zip(OF_EDDY, eddy, strict=True)) | {"cores": out.cores, "boundary": out.boundary}
    columns["speed_profile"] = profiles
    parts = [*OF_CONTOUR, *(f"contour_{name}" for name in blocks.plan.field.grid.names)]
    for which, contour in enumerate(CONTOURS):
        for part, values in zip(parts, [*sizes[which], *outlines[which]], strict=True):
            columns[f"{contour}_{part}"] = values
    return columns


def _motion(field: Field, columns: dict[str, Array]) -> dict[str, Array]:
    """An eddy that is seen once has no drift speed, and one at rest is infinitely nonlinear."""
    motion = kinematics(field, columns)
    sizes = columns["rowsize"]
    speed = columns["speed_average"]
    totals = np.bincount(np.repeat(np.arange(len(sizes)), sizes), speed)
    coriolis: float | Array = field.coriolis or np.nan
    if field.grid.geographic and not field.coriolis:
        coriolis = 2 * EARTH_ROTATION * np.sin(np.radians(columns["lat"]))
    with np.errstate(invalid="ignore", divide="ignore"):
        motion["drift_speed"] = motion["distance"] / (motion["lifetime"] * DAY)
        motion["nonlinearity"] = totals / sizes / motion["drift_speed"]
        motion["rossby_number"] = speed / (np.abs(coriolis) * columns["speed_radius"])
    return motion
