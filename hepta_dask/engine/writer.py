"""The last stages of every product, in which the workers write its netCDF files together.

    create ─► write[part] ─► gather ─► seal[group] ─► the driver renames the files

The files are in the driver's scratch folder until then, so a half-written one is never seen.
"""

import errno
import math
import os
import secrets
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, starts_of
from hepta_dask.engine import shared_file
from hepta_dask.engine.shared_file import PAGE, Block, Layout
from hepta_dask.engine.stage import Stage, Task
from hepta_dask.engine.store import Stored
from hepta_dask.engine.workspace import Workspace
from hepta_dask.errors import DamagedResultError

_PARTS_TO_SEAL = 16


class Batch(NamedTuple):
    """The next rows of some of the variables of one file."""

    file: str
    columns: Mapping[str, Array]
    counts: Mapping[str, int] = {}
    """What these rows add to the product's summary."""


@dataclass(frozen=True)
class Output:
    """Files that are made together, by parts that follow each other in them."""

    name: str
    parts: int
    needs: Callable[[], Iterable[Task]]
    """The tasks after which everything can be written."""
    layouts: Callable[[Workspace], Mapping[str, Layout]]
    """By the name of each file."""
    batches: Callable[[Workspace, int], Iterable[Batch]]
    """All the rows of one part, in order. Only one batch is in memory at a time."""
    seconds: float
    """Roughly the CPU time of all the parts."""
    inputs: object = None
    revision: int = 1
    """As for a `Stage`. Raise it also when a variable or an attribute changes."""

    def stages(self) -> list[Stage]:
        """Build the four stages that write the files."""
        create, write, gather, seal = map(self._stage_name, ("create", "write", "gather", "seal"))
        return [
            Stage(
                create,
                (1,),
                self._create,
                needs=lambda _: self.needs(),
                inputs=lambda _: self.inputs,
                revision=self.revision,
                kept=False,
            ),
            Stage(
                write,
                (self.parts,),
                self._write,
                needs=lambda _: [Task(create, (0,))],
                kept=False,
                seconds=self.seconds,
            ),
            Stage(  # It spares the scheduler a link from every part to every group.
                gather,
                (1,),
                lambda *_: Stored({}, {}),
                needs=lambda _: [Task(write, (part,)) for part in range(self.parts)],
                kept=False,
            ),
            Stage(seal, (self._groups,), self._seal, lambda _: [Task(gather, (0,))], kept=False),
        ]

    @property
    def goals(self) -> list[Task]:
        """The tasks after which `publish` works."""
        return [Task(self._stage_name("seal"), (group,)) for group in range(self._groups)]

    def publish(self, workspace: Workspace) -> dict[str, int]:
        """Move the finished files into the run folder, and return the sums of their counts."""
        files = self._created(workspace).facts["files"]
        counts: Counter[str] = Counter()
        for goal in self.goals:
            counts.update(self._receipt(workspace, goal, files).facts["counts"])
        for name, file in files.items():
            (workspace.scratch / file["draft"]).replace(workspace.folder / name)
        return dict(counts)

    @property
    def _groups(self) -> int:
        return math.ceil(self.parts / _PARTS_TO_SEAL)

    def _stage_name(self, step: str) -> str:
        return f"{step}_{self.name}"

    def _created(self, workspace: Workspace) -> Stored:
        return workspace.view(self._stage_name("create"), 0)

    def _receipt(self, workspace: Workspace, task: Task, files: Mapping[str, dict]) -> Stored:
        """Load what a task has left, and check that it wrote to the right drafts.

        Two workers that both ran `create` made two drafts, and only one of them counts.
        """
        receipt = workspace.load(task.stage, *task.at)
        if receipt.facts["drafts"] != _drafts(files):
            raise DamagedResultError(workspace.path(task), "it was written to another draft")
        return receipt

    def _create(self, workspace: Workspace, _: int) -> Stored:
        """Make a draft of each file, and store where every part belongs in it."""
        edges = {}
        files = {}
        size = 0
        for name, layout in self.layouts(workspace).items():
            draft = workspace.scratch / f"{secrets.token_hex(4)}-{name}.draft"
            edges[name] = shared_file.create(draft, layout)
            with shared_file.opened(draft, workspace.remote):
                size += draft.stat().st_size
            dtypes = {variable.name: variable.dtype for variable in layout.shared}
            files[name] = {"draft": draft.name, "dtypes": dtypes}
        _require_space(workspace.folder, size)
        return Stored(edges, {"files": files})

    def _write(self, workspace: Workspace, part: int) -> Stored:
        """Write one part's whole pages, and store its margins for `_seal`."""
        edges, facts = self._created(workspace)
        counts: Counter[str] = Counter()
        with ExitStack() as stack:
            writers = {
                name: _PartWriter(
                    stack.enter_context(_opened(workspace, file)),
                    file["dtypes"],
                    edges[name][:, part : part + 2],
                )
                for name, file in facts["files"].items()
            }
            for batch in self.batches(workspace, part):
                writers[batch.file].append(batch.columns)
                counts.update(batch.counts)
        margins = {
            f"{name}/{key}": array
            for name, writer in writers.items()
            for key, array in writer.finish().items()
        }
        return Stored(margins, {"drafts": _drafts(facts["files"]), "counts": counts})

    def _seal(self, workspace: Workspace, group: int) -> Stored:
        """Write the pages that one group of parts shares with its neighbours."""
        edges, facts = self._created(workspace)
        files = facts["files"]
        ours = range(self.parts)[group * _PARTS_TO_SEAL : (group + 1) * _PARTS_TO_SEAL]

        def receipt(part: int) -> Stored:
            return self._receipt(workspace, Task(self._stage_name("write"), (part,)), files)

        for name, file in files.items():
            pages, parts = shared_file.pages_of(edges[name], ours)
            with _opened(workspace, file) as descriptor:
                for part in parts.tolist():
                    arrays = receipt(part).arrays
                    at, sizes, data = (arrays[f"{name}/{key}"] for key in ("at", "sizes", "data"))
                    chosen = np.isin(at // PAGE, pages)
                    for to, first, size in np.stack([at, starts_of(sizes), sizes], 1)[chosen]:
                        shared_file.write(descriptor, (int(to), data[first : first + size]))
        counts: Counter[str] = Counter()
        for part in ours:
            counts.update(receipt(part).facts["counts"])
        return Stored({}, {"drafts": _drafts(files), "counts": counts})


class _PartWriter:
    """Fills one part's range of each variable of one file."""

    def __init__(self, descriptor: int, dtypes: Mapping[str, str], ranges: Array) -> None:
        self._descriptor = descriptor
        self._dtypes = dtypes
        self._ranges = dict(zip(dtypes, ranges.tolist(), strict=True))
        self._next = {name: first for name, (first, _) in self._ranges.items()}
        self._margins: list[Block] = []

    def append(self, columns: Mapping[str, Array]) -> None:
        """Write the next rows of some variables."""
        for name in self._dtypes.keys() & columns.keys():
            data = np.ascontiguousarray(columns[name], self._dtypes[name]).reshape(-1).view("u1")
            at = self._next[name]
            first, stop = self._ranges[name]
            if at + len(data) > stop:
                raise RuntimeError(f"A part gave more rows of '{name}' than it had declared.")
            inner, margins = shared_file.split((at, data), first, stop)
            shared_file.write(self._descriptor, inner)
            self._margins += margins
            self._next[name] += len(data)

    def finish(self) -> dict[str, Array]:
        """Check that every row was given, and return the margins as arrays to store."""
        if short := [name for name, (_, stop) in self._ranges.items() if self._next[name] < stop]:
            raise RuntimeError(f"A part gave fewer rows of '{short[0]}' than it had declared.")
        return {
            "at": np.array([at for at, _ in self._margins], np.int64),
            "sizes": np.array([len(data) for _, data in self._margins], np.int64),
            "data": np.concatenate([np.empty(0, "u1"), *(data for _, data in self._margins)]),
        }


def _drafts(files: Mapping[str, dict]) -> list[str]:
    return [file["draft"] for file in files.values()]


def _opened(workspace: Workspace, file: dict) -> AbstractContextManager[int]:
    return shared_file.opened(workspace.scratch / file["draft"], workspace.remote)


def _require_space(folder: Path, needed: int) -> None:
    """Refuse drafts that will not fit, before every worker finds the disk full.

    A file with holes takes no room yet.
    """
    if needed > shutil.disk_usage(folder).free:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


class Work(NamedTuple):
    """What a product adds to the graph."""

    stages: list[Stage]
    """Those before the output. They may need the stages of the products that this one needs."""
    output: Output
