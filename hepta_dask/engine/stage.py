"""The unit of work that a driver runs, retries and resumes."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hepta_dask.engine.store import Stored

Index = tuple[int, ...]

KEPT = "tiles"
"""The part of a run folder that is kept between runs."""
SCRATCH = "scratch"
"""The part that a driver empties when it starts and when it has finished."""
WARNINGS = "warnings"
"""The fact under which a task lists what the user should hear of."""


class Task(NamedTuple):
    """One task of a stage."""

    stage: str
    at: Index

    def __str__(self) -> str:
        return "-".join(map(str, self.at))

    @classmethod
    def named(cls, stage: str, name: str) -> "Task":
        """Reverse `str`. Any other name gives a task that no stage has."""
        index = [int(part) if part.isdecimal() else -1 for part in name.split("-")]
        return cls(stage, tuple(index))


class Window(NamedTuple):
    """The nodes that a task reads."""

    steps: range
    rows: range
    columns: range


def _nothing(*_: int) -> tuple[()]:
    return ()


@dataclass(frozen=True)
class Stage:
    """Tasks of one kind. Each function here takes a task's index, as separate arguments.

    Every worker builds the stages for itself from the plan, so the functions may be closures, and
    building them must be cheap. Running a task twice, even at once, must be harmless.
    """

    name: str
    """One word, which is also the task group on the dashboard."""
    shape: tuple[int, ...]
    """There is a task for each index of an array of this shape."""
    compute: "Callable[..., Stored]"
    """Takes `Workspace` before the index, and returns what is to be stored. It may read the
    result of any task that it needs, directly or through others."""
    needs: Callable[..., Iterable[Task]] = _nothing
    """Tasks of earlier stages, or earlier ones of this stage."""
    inputs: Callable[..., object] = _nothing
    """All else that the result depends on, as a JSON value: settings, and the input's version."""
    revision: int = 1
    """Raise it with any change to what the stage stores, and its results are computed again."""
    kept: bool = True
    """Whether the results outlast the driver."""
    seconds: float = 0.0
    """Roughly the CPU time of the whole stage. One that gives none gets no bar of progress."""
    shown: bool = False
    """Whether `hepta status` counts its results, and draws them with time as the first axis."""
    window: Callable[..., Window] | None = None
    """What a task reads of the input, to name its dates and files if it fails."""
    warns: bool = False
    """Whether its results may list `WARNINGS`, which the driver then passes on."""
    after: Callable[..., Iterable[Task]] = _nothing
    """As `needs`, but left out of the stamp. It is for a task that takes from these only what its
    `inputs` settle, and that should not be run again each time that they grow."""

    def tasks(self) -> list[Task]:
        """List every task, in the order of their indices."""
        return [Task(self.name, index) for index in itertools.product(*map(range, self.shape))]


class Estimate(NamedTuple):
    """What some stages are expected to need, in bytes."""

    worker_memory: int
    output: int
    kept: int
    advice: str
    """How to need less memory, to follow "Give it more, or"."""


PROCESS_BYTES = 300e6
"""The memory of a worker that has loaded the libraries."""
