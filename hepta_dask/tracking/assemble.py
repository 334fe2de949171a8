"""Whole tracks, by the slab in which they begin, as the columns of the output."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array, Integers, Records, batches_of, starts_of
from hepta_dask.categories import Event, Kind
from hepta_dask.field.base import Field
from hepta_dask.field.units import DAY
from hepta_dask.kernels.tracks.chains import continue_tracks
from hepta_dask.kernels.tracks.classify import describe, path_lengths
from hepta_dask.kernels.tracks.observe import OBSERVATION
from hepta_dask.tracking.numbering import view_numbering
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import scratch_path
from hepta_dask.tracking.stitch import STITCH, view_slab

ASSEMBLE = "assemble"
BATCH_ROWS = 400_000
"""Observations that are assembled at once, give or take one track."""


class _Leg(NamedTuple):
    """The chains in one slab of some of the tracks."""

    slab: int
    tracks: Integers
    """In increasing order."""
    firsts: Integers
    sizes: Integers
    offsets: Integers
    """Where in its track each chain begins."""


class Parts(NamedTuple):
    """The assembled files in order, and the census of the whole run."""

    tracks: list[Path]
    events: list[Path]
    counts: dict[str, int]


def assemble_slab(plan: Plan, folder: Path, index: int) -> None:
    """Store the tracks that begin in a slab, in parts of bounded size, and the slab's events."""
    tracks, legs = _trace(plan, folder, index)
    counts = {"tracks": len(tracks["id"]), "elliptic_points": 0, "hyperbolic_points": 0}
    batches = batches_of(tracks["rowsize"], BATCH_ROWS)
    for number, batch in enumerate(batches):
        columns = {name: values[batch] for name, values in tracks.items()}
        rows = _collect(folder, legs, batch, columns["rowsize"])
        kinds = np.repeat(columns["kind"], columns["rowsize"])
        columns |= observation_columns(plan.field, rows, kinds)
        columns |= kinematics(plan.field, columns)
        store.save(scratch_path(folder, ASSEMBLE, index, number), columns)
        for kind in Kind:
            on_snapshots = np.count_nonzero((kinds == kind) & (columns["step"] >= 0))
            counts[f"{kind.name.lower()}_points"] += int(on_snapshots)

    stitched = store.view(scratch_path(folder, STITCH, index))
    events = view_numbering(folder, index).label(stitched.arrays["events"])
    counts["births"] = int(np.count_nonzero(events["event"] == Event.BIRTH))
    counts["deaths"] = int(np.count_nonzero(events["event"] == Event.DEATH))
    counts["ruled_cubes"] = stitched.facts["ruled_cubes"]
    columns = _name_positions(plan.field, {name: events[name] for name in events.dtype.names or ()})
    facts = {"parts": len(batches), "counts": counts}
    store.save(scratch_path(folder, ASSEMBLE, index), columns, facts)


def list_parts(plan: Plan, folder: Path) -> Parts:
    """What `assemble_slab` stored for all the slabs."""
    parts = Parts([], [], {})
    for index in range(len(plan.slabs)):
        parts.events.append(scratch_path(folder, ASSEMBLE, index))
        facts = store.view(parts.events[-1]).facts
        parts.tracks.extend(scratch_path(folder, ASSEMBLE, index, n) for n in range(facts["parts"]))
        for name, count in facts["counts"].items():
            parts.counts[name] = parts.counts.get(name, 0) + count
    return parts


def observation_columns(field: Field, rows: Records, kinds: Array) -> dict[str, Array]:
    """The output variables of OBSERVATION records."""
    grid = field.grid
    columns = describe(rows, kinds, grid.geographic, grid.hemisphere)._asdict()
    columns["x"], columns["y"] = grid.wrap(columns["x"], columns["y"])
    return _name_positions(field, columns)


def _name_positions(field: Field, columns: dict[str, Array]) -> dict[str, Array]:
    names = dict(zip("xy", field.grid.names, strict=True))
    return {names.get(name, name): values for name, values in columns.items()}


def _trace(plan: Plan, folder: Path, index: int) -> tuple[dict[str, Array], list[_Leg]]:
    """Follow the tracks that begin in a slab through later ones, reading only tables of chains."""
    slab, numbering = view_slab(folder, index), view_numbering(folder, index)
    chain = np.arange(len(numbering.inherited), len(slab.chains))
    born = slab.chains[len(numbering.inherited) :]
    tracks = {
        "id": numbering.ids(chain),
        "rowsize": np.ones(len(chain), np.int64),
        "kind": born["kind"].copy(),
        "start_cause": born["start_cause"].copy(),
        "start_partner": numbering.ids(born["start_partner"]),
        "end_cause": np.empty(len(chain), np.int8),
        "end_partner": np.empty(len(chain), np.int64),
    }
    legs, alive = [], np.arange(len(chain))
    for later in range(index, len(plan.slabs)):
        if not len(alive):
            break
        here = view_slab(folder, later).chains.take(chain)
        offsets = tracks["rowsize"][alive] - 1  # A chain begins on the row that ended the last.
        legs.append(_Leg(later, alive, here["first"].copy(), here["rows"].copy(), offsets))
        tracks["rowsize"][alive] = offsets + here["rows"]
        tracks["end_cause"][alive] = here["end_cause"]
        tracks["end_partner"][alive] = view_numbering(folder, later).ids(here["end_partner"])
        goes_on = here["onward"] >= 0
        alive, chain = alive[goes_on], here["onward"][goes_on]
    return tracks, legs


def _collect(folder: Path, legs: list[_Leg], batch: slice, sizes: Integers) -> Records:
    rows, starts = np.empty(sizes.sum(), OBSERVATION), starts_of(sizes)
    for leg in legs:
        part = slice(*np.searchsorted(leg.tracks, [batch.start, batch.stop]))
        if part.start == part.stop:
            break
        targets = starts[leg.tracks[part] - batch.start] + leg.offsets[part]
        source, resumed = view_slab(folder, leg.slab).rows, leg is not legs[0]
        continue_tracks(source, leg.firsts[part], leg.sizes[part], targets, resumed, rows)
    return rows


def kinematics(field: Field, columns: dict[str, Array]) -> dict[str, Array]:
    """The lifetime, distance and displacement of each trajectory in ragged columns."""
    grid, sizes, time = field.grid, columns["rowsize"], columns["time"]
    x, y = (columns[name] for name in grid.names)
    periods = float(grid.period_x), float(grid.period_y)
    distance, displacement = path_lengths(x, y, sizes, grid.geographic, periods)
    starts = starts_of(sizes)
    days_per_unit = field.axis.si_per_unit / DAY
    lifetime = (time[starts + sizes - 1] - time[starts]) * days_per_unit
    return {"lifetime": lifetime, "distance": distance, "displacement": displacement}
