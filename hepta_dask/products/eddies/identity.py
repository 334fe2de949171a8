"""The identify stage: the chain through time in which candidates become eddies with lasting ids.

Each decision looks back only, and ids count up by the snapshot on which an eddy is first seen. So
they ignore the tiling, and later snapshots only add to them.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Integers, Records
from hepta_dask.engine import store
from hepta_dask.engine.stage import Stage, Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.kernels.eddies.choice import EDDY, Links, Verdicts, choose_eddies
from hepta_dask.products.eddies.contours import ContourBlocks
from hepta_dask.products.eddies.detections import own_steps, slab_of
from hepta_dask.products.eddies.linking import LINKING, steps_in_reach
from hepta_dask.products.tracks.numbering import Numbering
from hepta_dask.products.tracks.plan import Plan

IDENTIFY = "identify"

TASK_NODES = 2**24
"""Slabs share a task up to this many nodes, which take about as long as Dask needs to start it."""
_MOST_SLABS = 8

_LIVING = np.dtype(
    [
        ("id", "i8"),
        ("born", "i4"),  # The step.
        ("origin", "i4"),  # The slab of that step.
        ("row", "i4"),  # Its last, counted back from the end of the slab's rows.
        ("centre", "i4"),
        ("observed", "i4"),  # The step.
        ("area", "f4"),
    ]
)
"""An eddy that the next slab could continue. These are all that passes from slab to slab."""


class Choice(NamedTuple):
    """The eddies of one snapshot, in the order of their candidates."""

    candidates: Integers
    ids: Integers
    observed: Booleans
    """False for a remnant, which has no row in the output."""
    rivals: Records
    """The `row` among the candidates and the `centre`, where that is not the candidate's main."""
    first_new: int
    """Eddies from this id on begin here."""


class EddyTotals(NamedTuple):
    """For each slab so far: the eddies that begin in it, and all their observations."""

    eddies: Integers
    rows: Integers


def identity_stage(blocks: ContourBlocks) -> Stage:
    """Build the stage after which `read_choices` works."""
    plan = blocks.plan

    def needs(group: int) -> list[Task]:
        earlier = [Task(IDENTIFY, (group - 1,))] if group else []
        return [*earlier, *(Task(LINKING, (slab,)) for slab in _slabs_of(plan, group))]

    groups = math.ceil(len(plan.slabs) / _slabs_in_task(plan))
    return Stage(IDENTIFY, (groups,), partial(_identify, blocks), needs)


def identified(plan: Plan, step: int) -> Task:
    """Name the task after which the eddies up to a snapshot have their ids."""
    return Task(IDENTIFY, (slab_of(plan, step) // _slabs_in_task(plan),))


def read_choices(plan: Plan, workspace: Workspace, steps: range) -> Iterator[Choice]:
    """Yield the eddies that were chosen on each of some snapshots."""
    for slab in range(slab_of(plan, steps[0]), slab_of(plan, steps[-1]) + 1):
        arrays, facts = workspace.load(IDENTIFY, slab // _slabs_in_task(plan))
        names = "numbers", "remnants", "edges", "rivals", "inherited"
        numbers, remnants, edges, rivals, inherited = (arrays[f"{name} {slab}"] for name in names)
        numbering = Numbering(inherited, facts[f"first_new {slab}"])
        for n, step in enumerate(own_steps(plan, slab)):
            if step in steps:
                first, born = edges[n]
                stop = edges[n + 1, 0]
                chosen = np.flatnonzero(numbers[first:stop] >= 0)
                ours = rivals[(rivals["row"] >= first) & (rivals["row"] < stop)]
                ours["row"] -= first
                ids = numbering.ids(numbers[first:stop][chosen])
                observed = ~np.isin(first + chosen, remnants)
                yield Choice(chosen, ids, observed, ours, numbering.first_new + int(born))


def read_totals(plan: Plan, workspace: Workspace) -> EddyTotals:
    """Read the totals of the whole run."""
    last = identified(plan, len(plan.field.axis) - 1)
    return EddyTotals(*workspace.load(IDENTIFY, *last.at).arrays["totals"])


def _slabs_in_task(plan: Plan) -> int:
    nodes = math.prod(plan.field.grid.shape) * plan.tiling.slab_intervals
    return min(max(TASK_NODES // nodes, 1), _MOST_SLABS)


def _slabs_of(plan: Plan, group: int) -> range:
    size = _slabs_in_task(plan)
    return range(len(plan.slabs))[group * size : (group + 1) * size]


def _identify(blocks: ContourBlocks, workspace: Workspace, group: int) -> store.Stored:
    """Choose the eddies of a group of slabs, going on from the group before."""
    slabs = _slabs_of(blocks.plan, group)
    living = np.empty(0, _LIVING)
    table = np.zeros((len(EddyTotals._fields), slabs.stop), np.int64)
    if group:
        before = workspace.load(IDENTIFY, group - 1).arrays
        table[:, : slabs.start] = before["totals"]
        living = before["living"]
    arrays: dict[str, Array] = {}
    facts = {}
    totals = EddyTotals(*table)
    for slab in slabs:
        facts[f"first_new {slab}"] = int(totals.eddies.sum())
        links = Links(**workspace.load(LINKING, slab).arrays)
        found, living = _pass_slab(blocks, slab, links, living, totals)
        arrays |= {f"{name} {slab}": values for name, values in found.items()}
    return store.Stored(arrays | {"living": living, "totals": table}, facts)


def _pass_slab(
    blocks: ContourBlocks, slab: int, links: Links, living: Records, totals: EddyTotals
) -> tuple[dict[str, Array], Records]:
    """Add a slab to the totals. Return what to store of it, and the eddies that may go on."""
    steps = steps_in_reach(blocks, slab)
    absence = blocks.settings.max_absence
    rows = links.snapshots["row"]  # Where the candidates of each of those steps begin.
    first = own_steps(blocks.plan, slab).start - steps.start
    first_row = rows[first]

    eddies = np.empty(len(living) + len(links.rows), EDDY)
    old = eddies[: len(living)]
    _let_in(living, old, steps.start, first_row)
    verdicts = Verdicts(
        np.empty(len(links.rows), np.int32),
        np.zeros(len(links.rows), bool),
        np.empty(len(links.rivals), bool),
    )
    count = choose_eddies(links, first, absence, eddies, len(living), verdicts)
    numbers, remnants, kept_rivals = verdicts
    eddies = eddies[:count]
    new = eddies[len(living) :]

    numbering = Numbering(living["id"], int(totals.eddies.sum()))
    np.add.at(totals.rows, living["origin"], old["observations"].astype(np.int64))
    totals.eddies[slab] = len(new)
    totals.rows[slab] = new["observations"].sum()

    rivals = links.rivals.compress(kept_rivals)
    rivals["row"] -= first_row
    born = np.searchsorted(new["born"], np.arange(first, len(rows)))
    found = {
        "numbers": numbers[first_row:],
        "edges": np.stack([rows[first:] - first_row, born], axis=1),
        "rivals": rivals,
        "remnants": np.flatnonzero(remnants[first_row:]),
        "inherited": living["id"],
    }

    recent = rows[max(len(steps) - 1 - absence, 0)]
    going_on = np.flatnonzero(eddies["row"] >= recent)
    leaving = _let_out(eddies.take(going_on), steps.start, rows[-1])
    leaving["id"] = numbering.ids(going_on)
    # The new eddies are past the end of `living`, so clipping gives them this slab.
    leaving["origin"] = np.append(living["origin"], slab).take(going_on, mode="clip")
    return found, leaving


def _let_in(living: Records, eddies: Records, first_step: int, first_row: int) -> None:
    """Fill EDDY records from those of the slab before, in this slab's steps and rows."""
    eddies["born"] = living["born"] - first_step
    eddies["observed"] = living["observed"] - first_step
    eddies["row"] = first_row - living["row"]
    eddies["area"] = living["area"]
    eddies["centre"] = living["centre"]
    eddies["observations"] = 0


def _let_out(eddies: Records, first_step: int, rows: int) -> Records:
    """Reverse `_let_in`, for a slab with so many rows. `id` and `origin` are left to fill."""
    living = np.empty(len(eddies), _LIVING)
    living["born"] = eddies["born"] + first_step
    living["observed"] = eddies["observed"] + first_step
    living["row"] = rows - eddies["row"]
    living["area"] = eddies["area"]
    living["centre"] = eddies["centre"]
    return living
