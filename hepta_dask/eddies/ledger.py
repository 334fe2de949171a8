"""The identify stage: one pass through time that stores each slab's eddies under their ids."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from hepta_dask import store
from hepta_dask.arrays import Array, Records
from hepta_dask.eddies.census import read_censuses
from hepta_dask.eddies.contours import ContourBlocks
from hepta_dask.eddies.identity import Chapter, identify
from hepta_dask.engine.results import TaskResults
from hepta_dask.results.eddy_format import EddyEvent

IDENTIFY = "identify"


class Ledger(NamedTuple):
    """What is stored for a slab. The snapshot that two slabs share belongs to the earlier."""

    chapter: Chapter
    """All its chapters as one, in order of id."""
    born: range
    """The ids of the eddies that begin in it."""


def write_ledgers(blocks: ContourBlocks, results: TaskResults, _: int) -> store.Stored:
    """Store every slab's ledger and events, holding one slab at a time. Return their sizes."""
    field, firsts, slabs = blocks.plan.field, [0], len(blocks.plan.slabs)
    censuses = read_censuses(blocks, results)
    chapters = identify(censuses, field.grid, field.axis.broken, blocks.settings.max_absence)
    rows, event_counts = np.zeros((2, slabs), np.int64)
    for slab, steps in enumerate(blocks.plan.slabs):
        ours = list(islice(chapters, len(steps) - (slab > 0)))
        sightings, starts, ends = map(np.concatenate, zip(*ours, strict=True))
        whole = Chapter(_by(sightings, "id"), starts, _by(ends, "eddy"))
        firsts.append(max(firsts[-1], int(sightings["id"].max(initial=-1)) + 1))
        store.save(results.scratch / f"ledger-{slab}", whole._asdict(), {"ids": firsts[-2:]})
        events = [_events(chapter, field.grid.names) for chapter in ours]
        columns = {name: np.concatenate([part[name] for part in events]) for name in events[0]}
        store.save(results.scratch / f"events-{slab}", columns)
        rows += np.bincount(np.searchsorted(firsts, sightings["id"], "right") - 1, minlength=slabs)
        event_counts[slab] = len(columns["time"])
    return store.Stored({"eddies": np.diff(firsts), "rows": rows, "events": event_counts}, {})


def view_ledger(results: TaskResults, slab: int) -> Ledger:
    """A slab's ledger, mapped into memory."""
    arrays, facts = store.view(results.scratch / f"ledger-{slab}")
    return Ledger(Chapter(**arrays), range(*facts["ids"]))


def view_events(results: TaskResults, slab: int) -> dict[str, Array]:
    """A slab's columns of eddy_events.nc."""
    return store.view(results.scratch / f"events-{slab}").arrays


def _by(records: Records, name: str) -> Records:
    return records.take(np.argsort(records[name], kind="stable"))


def _events(chapter: Chapter, names: tuple[str, str]) -> dict[str, Array]:
    """The splits and merges of one interval, in order of time."""
    splits, merges = (fates[fates["partner"] >= 0] for fates in (chapter.starts, chapter.ends))
    both = np.concatenate([splits, merges])
    columns = {
        "time": both["time"],
        **dict(zip(names, (both["x"], both["y"]), strict=True)),
        "event": np.repeat([EddyEvent.SPLIT, EddyEvent.MERGE], [len(splits), len(merges)]),
        "parent_id": np.append(splits["partner"], merges["eddy"]),
        "child_id": np.append(splits["eddy"], merges["partner"]),
        "saddle_id": both["saddle_id"],
    }
    order = np.argsort(both["time"], kind="stable")
    return {name: values[order] for name, values in columns.items()}
