"""The assemble stage: each slab's observations under their ids, and its starts, ends and events."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records
from hepta_dask.engine import store
from hepta_dask.engine.stage import Stage
from hepta_dask.engine.workspace import Workspace
from hepta_dask.outputs.eddy_format import EddyEnd, EddyEvent
from hepta_dask.products.eddies.contours import ContourBlocks
from hepta_dask.products.eddies.detections import Detections, own_steps, read_detections
from hepta_dask.products.eddies.endpoints import (
    BACKWARD,
    ENDPOINT,
    FORWARD,
    StepEddies,
    describe_faded,
    find_endpoints,
)
from hepta_dask.products.eddies.identity import Choice, identified, read_choices
from hepta_dask.products.eddies.lookup import find, joined, pick
from hepta_dask.products.tracks.numbering import numbered

ASSEMBLE = "assemble_eddies"

OBSERVATION = np.dtype(
    [
        ("track_id", "i8"),
        ("saddle_id", "i8"),
        ("x", "f8"),
        ("y", "f8"),
        ("step", "i4"),
        ("row", "i4"),  # In the block of contours.
    ]
)
EDDY = np.dtype([("id", "i8"), ("first", "i4"), ("rows", "i4"), ("polarity", "i1")])
CAUSE = np.dtype([("id", "i8"), ("partner", "i8"), ("cause", "i1")])
EVENT = np.dtype(
    [
        *((name, "f8") for name in ("time", "x", "y")),
        *((name, "i8") for name in ("parent_id", "child_id", "saddle_id")),
        ("event", "i1"),
    ]
)


class SlabEddies(NamedTuple):
    """What is stored for a slab. All but the events are in order of id."""

    eddies: Records
    """EDDY records of those that are seen in it, with where their observations are."""
    observations: Records
    starts: Records
    """CAUSE records. The eddies of the first snapshot have none."""
    ends: Records
    """CAUSE records of those that are lost in it, and do not return."""
    events: Records
    """EVENT records, in order of time."""


def assembly_stage(blocks: ContourBlocks) -> Stage:
    """Build the stage whose results are `SlabEddies`."""
    plan = blocks.plan
    return Stage(
        ASSEMBLE,
        (len(plan.slabs),),
        partial(_assemble, blocks),
        needs=lambda slab: [identified(plan, _steps_in_view(blocks, slab)[-1])],
        after=lambda slab: [numbered(slab)],
        inputs=lambda slab: _steps_in_view(blocks, slab).stop,
        seconds=5e-7 * plan.observations + 0.001 * len(plan.field.axis),
    )


def _steps_in_view(blocks: ContourBlocks, slab: int) -> range:
    """Give a slab's snapshots, and those after it on which an eddy that it loses could return."""
    steps = blocks.plan.slabs[slab]
    stop = min(steps.stop + blocks.settings.max_absence, len(blocks.plan.field.axis))
    return range(steps.start, stop)


def _assemble(blocks: ContourBlocks, workspace: Workspace, slab: int) -> store.Stored:
    """Collect a slab's observations, and explain each start and end between its snapshots."""
    plan = blocks.plan
    axis = plan.field.axis
    choices = list(read_choices(plan, workspace, _steps_in_view(blocks, slab)))
    starts = [np.empty(0, ENDPOINT)]
    ends = [np.empty(0, ENDPOINT)]
    events = [np.empty(0, EVENT)]
    observations = []
    ids = []
    polarities = []
    before = None
    for n, detections in enumerate(read_detections(blocks, workspace, plan.slabs[slab])):
        after = _step_eddies(float(axis.values[detections.step]), detections, choices[n])
        if detections.step in own_steps(plan, slab):
            observed = choices[n].observed
            observations.append(_observations_of(after).compress(observed))
            ids.append(after.ids[observed])
            polarities.append(after.polarity[observed])
        if before is not None:
            later = [choice.ids for choice in choices[n : n + 1 + blocks.settings.max_absence]]
            lost = np.flatnonzero(~np.isin(before.ids, np.concatenate(later)))
            going_on = np.isin(before.ids, after.ids)
            ends.append(find_endpoints(before, after, lost, going_on, FORWARD))
            new = np.flatnonzero(after.ids >= choices[n].first_new)
            known_before = np.isin(after.ids, before.ids)
            starts.append(find_endpoints(after, before, new, known_before, BACKWARD))
            if axis.broken[detections.step - 1]:
                starts[-1]["cause"] = ends[-1]["cause"] = EddyEnd.GAP
            events.append(_events_of(starts[-1], ends[-1]))
        if detections.step == len(axis) - 1:
            ends.append(describe_faded(after, np.flatnonzero(~choices[n].observed)))
        before = after

    eddies, order = _group_by_eddy(np.concatenate(ids), np.concatenate(polarities))
    found = SlabEddies(
        eddies,
        joined(observations).take(order),
        starts=_causes_of(joined(starts)),
        ends=_causes_of(joined(ends)),
        events=joined(events),
    )
    return store.Stored(found._asdict(), {})


def _group_by_eddy(ids: Integers, polarities: Array) -> tuple[Records, Integers]:
    """Make an EDDY record for each id, and find the order that groups the observations so."""
    order = np.argsort(ids, kind="stable")
    firsts = np.flatnonzero(np.diff(ids[order], prepend=-1))
    eddies = np.empty(len(firsts), EDDY)
    eddies["id"] = ids[order[firsts]]
    eddies["polarity"] = polarities[order[firsts]]
    eddies["first"] = firsts
    eddies["rows"] = np.diff(firsts, append=len(order))
    return eddies, order


def _step_eddies(time: float, detections: Detections, choice: Choice) -> StepEddies:
    """Describe the candidates that were chosen on one snapshot."""
    cores = detections.contours.centres
    candidates = detections.contours.candidates
    centres = candidates["centre"].astype(np.int64)
    polarity = cores["polarity"][centres[choice.candidates]]
    centres[choice.rivals["row"]] = choice.rivals["centre"]
    saddles = find(detections.saddles["cell"], candidates["saddle"][choice.candidates])
    owners = pick(_eddies_around(candidates["parent"], choice.candidates), cores["candidate"])
    owners[pick(polarity, owners) != cores["polarity"]] = -1
    chosen = choice.candidates
    return StepEddies(
        time, detections, choice.ids, chosen, centres[chosen], saddles, polarity, owners
    )


def _eddies_around(parents: Integers, chosen: Integers) -> Integers:
    """Find, for each candidate, the index among the chosen of itself or of one around it, or -1."""
    eddies = np.full(len(parents), -1)
    eddies[chosen] = np.arange(len(chosen))
    inner = np.flatnonzero((eddies < 0) & (parents >= 0))
    while not np.array_equal(eddies[inner], eddies[parents[inner]]):  # One level in, each time.
        eddies[inner] = eddies[parents[inner]]
    return eddies


def _observations_of(eddies: StepEddies) -> Records:
    """Make an OBSERVATION record for each eddy of a snapshot."""
    detections = eddies.detections
    rows = np.empty(len(eddies.ids), OBSERVATION)
    centres = detections.centres.take(eddies.centres)
    rows["track_id"] = centres["track"]
    rows["x"] = centres["x"]
    rows["y"] = centres["y"]
    rows["saddle_id"] = eddies.saddle_ids
    rows["step"] = detections.step
    rows["row"] = detections.first_row + eddies.candidates
    return rows


def _causes_of(endpoints: Records) -> Records:
    """Make CAUSE records, in order of id."""
    causes = np.empty(len(endpoints), CAUSE)
    order = np.argsort(endpoints["id"])
    for name in ("id", "partner", "cause"):
        causes[name] = endpoints[name][order]
    return causes


def _events_of(starts: Records, ends: Records) -> Records:
    """Make EVENT records of the splits and merges of one interval, in order of time."""
    splits = starts.compress(starts["partner"] >= 0)
    merges = ends.compress(ends["partner"] >= 0)
    both = joined([splits, merges])
    events = np.empty(len(both), EVENT)
    for name in ("time", "x", "y", "saddle_id"):
        events[name] = both[name]
    events["event"] = np.repeat([EddyEvent.SPLIT, EddyEvent.MERGE], [len(splits), len(merges)])
    events["parent_id"] = np.append(splits["partner"], merges["id"])
    events["child_id"] = np.append(splits["id"], merges["partner"])
    return events.take(np.argsort(both["time"], kind="stable"))
