"""What the supervisor needs of a way to start workers, and of the scheduler."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from hepta_dask.cluster.slurm.jobsets import QueuedJob
from hepta_dask.cluster.slurm.obstacles import Obstacle


@dataclass
class Activity:
    """What the scheduler has seen. Its thread writes here, and the driver's reads."""

    workers: dict[str, str] = field(default_factory=dict)
    """The job of each worker that is connected, by the worker's address."""
    connected: set[str] = field(default_factory=set)
    """The jobs that have had a worker since they last started."""
    arrivals: int = 0
    """How often a job has joined those."""
    tasks_ended: int = 0


class Launcher(ABC):
    """A way to start jobs of workers. The workers are named ``JOB`` or ``JOB-NUMBER``."""

    size: int
    """How many jobs to keep going."""
    key: Path
    """The file of the TLS key, where the workers can read it."""
    shortest_pause = 0.5
    longest_pause = 1.0
    """The bounds on the seconds between two polls."""
    polls_are_free = True
    """Whether a poll troubles nobody, so that it is made even while every job works."""

    @abstractmethod
    def open(self) -> None:
        """Write the key, and do what else needs no scheduler."""

    @abstractmethod
    def launch(self, address: str, avoid: Collection[str]) -> str | None:
        """Start a job, off these nodes if it can be, and return its id. None means not now.

        Raises RefusedError, or NoAnswerError if the job may have been taken.
        """

    @abstractmethod
    def poll(self) -> list[QueuedJob]:
        """List all jobs that have not ended, and perhaps some that have. Raises NoAnswerError."""

    @abstractmethod
    def withdraw(self, job: QueuedJob) -> None:
        """End one job."""

    @abstractmethod
    def log_of(self, job: str) -> Path:
        """Find the file that holds a job's output."""

    @abstractmethod
    def close(self) -> None:
        """End all jobs, and remove the key."""

    def list_nodes(self) -> list[str]:
        """List the addresses of the other machines that may run jobs. Raises NoAnswerError."""
        return []

    def find_obstacle(self, job: QueuedJob) -> Obstacle | None:
        """Find what keeps a pending job from ever starting."""
        return None
