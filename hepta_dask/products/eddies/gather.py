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
from hepta_dask.products.tracks.assemble import columns_of, measure_paths

BATCH_BYTES = 2**25
"""The contours that are gathered at once, give or take one eddy's."""
_BYTES_A_VERTEX = 20
"""x and y of two contours, and the speed profile, in float32."""


class SlabSegments(NamedTuple):
    """The observations in one slab of some of the eddies."""

    slab: int
    eddies: Integers
    """In increasing order."""
    firsts: Integers
    """Where each one's observations begin among those of the slab."""
    sizes: Integers
    offsets: Integers
    """Where in its eddy each one's first observation belongs."""


def gather_slab(blocks: ContourBlocks, workspace: Workspace, slab: int) -> Iterator[Batch]:
    """Yield the eddies that begin in a slab, in batches of bounded size, and then its events."""
    field = blocks.plan.field
    events = workspace.load(ASSEMBLE, slab).arrays["events"]
    for block in blocks.blocks(own_steps(blocks.plan, slab)):
        workspace.load(CONTOUR, block)  # Each part tests the checksums of its own slab.
    for cells in blocks.coverage(workspace, own_steps(blocks.plan, slab)):
        yield Batch(EDDIES_FILE, {OBSERVED: cells})
    for columns, rows in whole_eddies(blocks, workspace, slab):
        columns |= {name: rows[name] for name in ("step", "track_id", "saddle_id")}
        x, y = field.grid.names
        columns[x] = rows["x"].copy()
        columns[y] = rows["y"].copy()
        columns["time"] = field.axis.values[rows["step"]]
        columns |= _contour_columns(blocks, workspace, rows)
        columns |= _measure_motion(field, columns)
        yield Batch(EDDIES_FILE, columns, {"eddies": len(columns["id"])})
    yield Batch(EDDY_EVENTS_FILE, columns_of(field, events), {"merges_and_splits": len(events)})


def whole_eddies(
    blocks: ContourBlocks, workspace: Workspace, slab: int
) -> Iterator[tuple[dict[str, Array], Records]]:
    """Yield batches of the eddies that begin in a slab: their own columns and OBSERVATIONs."""
    eddies, segments = _find_segments(blocks, workspace, slab)
    batch_rows = BATCH_BYTES // (_BYTES_A_VERTEX * blocks.settings.contour_points)
    for batch in batches_of(eddies["rowsize"], batch_rows):
        sizes = eddies["rowsize"][batch]
        rows = np.empty(sizes.sum(), OBSERVATION)
        starts = starts_of(sizes)
        for segment in segments:
            part = slice(*np.searchsorted(segment.eddies, [batch.start, batch.stop]))
            if part.start < part.stop:
                targets = starts[segment.eddies[part] - batch.start] + segment.offsets[part]
                source = workspace.view(ASSEMBLE, segment.slab).arrays["observations"]
                indices = segment_indices(targets, segment.sizes[part])
                rows.put(indices, source[segment.firsts[part.start] :][: len(indices)])
        yield {name: values[batch] for name, values in eddies.items()}, rows


def _find_segments(
    blocks: ContourBlocks, workspace: Workspace, slab: int
) -> tuple[dict[str, Array], list[SlabSegments]]:
    """Follow the eddies that begin in a slab through later ones, reading no observations.

    Returns their own columns, and where their observations are in each slab.
    """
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
    segments = []
    for later in range(slab, len(blocks.plan.slabs)):
        assembled = SlabEddies(**workspace.view(ASSEMBLE, later).arrays)
        seen = between(assembled.eddies, "id", first, first + count)
        ours = seen["id"] - first
        firsts = seen["first"].copy()
        rows = seen["rows"].astype(np.int64)
        segments.append(SlabSegments(later, ours, firsts, rows, sizes[ours]))
        sizes[ours] += rows
        eddies["polarity"][ours] = seen["polarity"]
        for side, causes in (("start", assembled.starts), ("end", assembled.ends)):
            found = between(causes, "id", first, first + count)
            for name in ("cause", "partner"):
                eddies[f"{side}_{name}"][found["id"] - first] = found[name]
        if np.all(eddies["end_cause"] != EddyEnd.RECORD):
            break
    return eddies, segments


def _contour_columns(
    blocks: ContourBlocks, workspace: Workspace, rows: Records
) -> dict[str, Array]:
    """Copy the measures and the outlines of some observations from their blocks of contours."""
    count = len(rows)
    vertices = blocks.settings.contour_points
    eddy = np.empty((len(OF_EDDY), count), np.float32)
    sizes = np.empty((len(CONTOURS), len(OF_CONTOUR), count), np.float32)
    outlines = np.empty((len(CONTOURS), 2, count, vertices), np.float32)
    profiles = np.empty((count, vertices), np.float32)
    out = EddyColumns(eddy, sizes, outlines, profiles, np.empty(count, "i2"), np.empty(count, "i1"))

    # Open each block once, for all the rows that it holds.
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


def _measure_motion(field: Field, columns: dict[str, Array]) -> dict[str, Array]:
    """Compute how eddies move and spin.

    One that is seen once has no drift speed, and one at rest is infinitely nonlinear.
    """
    motion = measure_paths(field, columns)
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
