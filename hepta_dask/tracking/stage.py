"""The unit of work that the driver runs, retries and resumes."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

Index = tuple[int, ...]

RESULTS = "tiles"
"""The part of a run folder that is kept between runs."""
SCRATCH = "scratch"
"""The part that a driver empties when it starts and when it has finished."""


class Window(NamedTuple):
    """The nodes that a task reads."""

    steps: range
    rows: range
    columns: range


@dataclass(frozen=True)
class Stage:
    """Independent tasks that start once the stage before is done, and talk through files only.

    Each worker builds the stages for itself from the plan, so the functions may be closures, and
    building them must be cheap. Running a task twice, even at once, must be harmless.
    """

    name: str
    """One word, which is also the task group on the dashboard."""
    shape: tuple[int, ...]
    """There is a task for each index of an array of this shape."""
    compute: Callable[[Index], object]
    stamp: Callable[[Index], str] | None = None
    """Given if the results are kept: a task saves to `result_path` with this stamp, and is not
    run while a sound result with that stamp is there. Other stages write to `scratch_path`."""
    window: Callable[[Index], Window] | None = None
    """What a task reads of the input, to name its dates and files if it fails."""

    def indices(self) -> Iterable[Index]:
        return itertools.product(*map(range, self.shape))


def index_name(index: Index) -> str:
    """An index as it appears in file names."""
    return "-".join(map(str, index))


def result_path(folder: Path, stage: str, index: Index) -> Path:
    """Where a kept result is."""
    return folder / RESULTS / stage / f"{index_name(index)}.bin"


def scratch_path(folder: Path, name: str, *index: int) -> Path:
    """Where a file is that only later stages of the same driver need."""
    return folder / SCRATCH / name / f"{index_name(index)}.bin"


def run_here(stages: Iterable[Stage]) -> None:
    """Run every task in this thread, with no cluster and no record of failures."""
    for stage in stages:
        for index in stage.indices():
            stage.compute(index)
