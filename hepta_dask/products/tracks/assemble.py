"""Whole tracks, by the slab in which they begin, as the columns of the output."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records, batches_of, starts_of
from hepta_dask.core.categories import Cause, Event, Kind
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Batch
from hepta_dask.field.field import Field
from hepta_dask.field.units import DAY
from hepta_dask.kernels.tracks.classify import describe, measure_lengths
from hepta_dask.kernels.tracks.observe import OBSERVATION
from hepta_dask.outputs.format import EVENTS_FILE, TRACKS_FILE
from hepta_dask.products.tracks.numbering import read_numbering
from hepta_dask.products.tracks.plan import Plan
from hepta_dask.products.tracks.slab import Slab

BATCH_ROWS = 200_000
"""Observations that are assembled at once, give or take one track."""


class SlabSegments(NamedTuple):
    """The chains in one slab of some of the tracks."""

    slab: int
    tracks: Integers
    """In increasing order."""
    chains: Integers
    offsets: Integers
    """Where in its track each chain begins."""


def assemble_slab(plan: Plan, workspace: Workspace, number: int) -> Iterator[Batch]:
    """Yield the tracks that begin in a slab, in one batch or more, and then the slab's events."""
    slab = Slab(plan, workspace, number, check=True)
    tracks, segments = _find_segments(plan, workspace, number)
    for batch in batches_of(tracks["rowsize"], BATCH_ROWS):
        columns = {name: values[batch] for name, values in tracks.items()}
        rows = np.empty(columns["rowsize"].sum(), OBSERVATION)
        starts = starts_of(columns["rowsize"])
        for segment in segments:
            part = slice(*np.searchsorted(segment.tracks, [batch.start, batch.stop]))
            if part.start == part.stop:
                break
            source = slab if segment.slab == number else Slab(plan, workspace, segment.slab)
            targets = starts[segment.tracks[part] - batch.start] + segment.offsets[part]
            source.copy_chains(segment.chains[part], targets, rows, resume=source is not slab)
        kinds = np.repeat(columns["kind"], columns["rowsize"])
        columns |= observation_columns(plan.field, rows, kinds)
        columns |= measure_paths(plan.field, columns)
        seen = kinds[columns["step"] >= 0]
        counts = {f"{kind.name.lower()}_points": _count(seen, kind) for kind in reversed(Kind)}
        yield Batch(TRACKS_FILE, columns, {"tracks": len(starts)} | counts)

    events = read_numbering(workspace, number).label(slab.events())
    columns = columns_of(plan.field, events)
    counts = {
        "births": _count(events["event"], Event.BIRTH),
        "deaths": _count(events["event"], Event.DEATH),
        "ruled_cubes": slab.facts["ruled_cubes"],
    }
    yield Batch(EVENTS_FILE, columns, counts)


def _count(values: Array, category: int) -> int:
    return int(np.count_nonzero(values == int(category)))


def observation_columns(field: Field, rows: Records, kinds: Array) -> dict[str, Array]:
    """Derive the output variables of OBSERVATION records."""
    grid = field.grid
    columns = describe(rows, kinds, grid.geographic, grid.hemisphere)._asdict()
    columns["x"], columns["y"] = grid.wrap(columns["x"], columns["y"])
    return _name_positions(field, columns)


def columns_of(field: Field, records: Records) -> dict[str, Array]:
    """Give records as output variables, with x and y under the names that the grid gives them."""
    return _name_positions(field, {name: records[name] for name in records.dtype.names or ()})


def _name_positions(field: Field, columns: dict[str, Array]) -> dict[str, Array]:
    names = dict(zip("xy", field.grid.names, strict=True))
    return {names.get(name, name): values for name, values in columns.items()}


def _find_segments(
    plan: Plan, workspace: Workspace, number: int
) -> tuple[dict[str, Array], list[SlabSegments]]:
    """Follow the tracks that begin in a slab through later ones, reading only tables of chains.

    Returns their own columns, and their chains in each slab.
    """
    chains = Slab(plan, workspace, number).chains
    numbering = read_numbering(workspace, number)
    chain = np.arange(len(numbering.inherited), len(chains))
    born = chains[len(numbering.inherited) :]
    tracks = {
        "id": numbering.ids(chain),
        "rowsize": np.ones(len(chain), np.int64),
        "kind": born["kind"].copy(),
        "start_cause": born["start_cause"].copy(),
        "start_partner": numbering.ids(born["start_link"]),
        "end_cause": np.empty(len(chain), np.int8),
        "end_partner": np.empty(len(chain), np.int64),
    }
    segments = []
    alive = np.arange(len(chain))
    for later in range(number, len(plan.slabs)):
        if not len(alive):
            break
        here = Slab(plan, workspace, later).chains.take(chain)
        offsets = tracks["rowsize"][alive] - 1  # A chain begins on the row that ended the last.
        segments.append(SlabSegments(later, alive, chain, offsets))
        goes_on = here["end_cause"] == Cause.RECORD
        partners = np.where(goes_on, -1, here["end_link"])
        tracks["rowsize"][alive] = offsets + here["rows"]
        tracks["end_cause"][alive] = here["end_cause"]
        tracks["end_partner"][alive] = read_numbering(workspace, later).ids(partners)
        alive = alive[goes_on]
        chain = here["end_link"][goes_on]
    return tracks, segments


def measure_paths(field: Field, columns: dict[str, Array]) -> dict[str, Array]:
    """Measure the lifetime, distance and displacement of each trajectory in ragged columns."""
    grid = field.grid
    sizes = columns["rowsize"]
    time = columns["time"]
    x, y = (columns[name] for name in grid.names)
    distance, displacement = measure_lengths(x, y, sizes, grid.geographic, grid.periods)
    starts = starts_of(sizes)
    days_per_unit = field.axis.si_per_unit / DAY
    lifetime = (time[starts + sizes - 1] - time[starts]) * days_per_unit
    return {"lifetime": lifetime, "distance": distance, "displacement": displacement}
