"""Where a run's work is done, as the user asks for it."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

SMALLEST_MEMORY = 100_000_000

# The options that a scheduler which is already running has settled.
_SCHEDULERS_OWN = ("workers", "memory", "cluster", "jobs", "allocation", "dashboard")
_POWERS = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}


def memory_bytes(text: str) -> int:
    """Convert a size such as ``4GB`` or ``500 MiB`` to bytes."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?) *(?:([kmgt])(i?))?b?", text.strip().lower())
    if not match:
        raise ValueError("Give a size with its unit, such as 4GB")
    number, prefix, binary = match.groups()
    base = 1024 if binary else 1000
    size = int(float(number) * base ** _POWERS[prefix])
    if size < SMALLEST_MEMORY:
        raise ValueError("Give at least 100MB, with its unit, such as 4GB")
    return size


def parse_listening_address(text: str) -> tuple[str, int]:
    """Split ``HOST:PORT``. Only a host that is written out is wider than loopback."""
    match = re.fullmatch(r"(?:([\w.-]*):)?(\d+)", text)
    if not match or int(match[2]) > 65535:
        raise ValueError("Give PORT or HOST:PORT, such as 8787 or 0.0.0.0:8787, or 'off'")
    return match[1] or "127.0.0.1", int(match[2])


def _check_memory(text: str) -> str:
    memory_bytes(text)
    return text


def _check_dashboard(text: str) -> str:
    if text != "off":
        parse_listening_address(text)
    return text


Memory = Annotated[str, AfterValidator(_check_memory)]
Dashboard = Annotated[str, AfterValidator(_check_dashboard)]


class ClusterSettings(BaseModel):
    """The cluster options of a command. With none given, this machine does the work."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    workers: int | None = Field(
        None, ge=1, description="Worker processes on this machine, or in the allocation."
    )
    memory: Memory | None = Field(None, description="Memory for each worker, such as 4GB.")
    cluster: str | None = Field(
        None, description="A dask-jobqueue YAML file that describes one SLURM job of workers."
    )
    jobs: int | None = Field(
        None,
        ge=1,
        description="How many such jobs to keep going, or nodes for a submitted allocation.",
    )
    scheduler: str | None = Field(
        None, description="Address or scheduler file of a Dask cluster that is already running."
    )
    allocation: bool | None = Field(
        None, description="Start the workers with srun, inside the current SLURM allocation."
    )
    dashboard: Dashboard | None = Field(
        None, description="[HOST:]PORT for the Dask dashboard, or 'off'. Default: 127.0.0.1:8787."
    )
    performance_report: str | None = Field(
        None, description="Write Dask's performance report to this HTML file."
    )

    @property
    def worker_memory(self) -> int | None:
        """The memory asked for each worker, in bytes."""
        return memory_bytes(self.memory) if self.memory else None

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        for other in _SCHEDULERS_OWN:
            if self.scheduler and getattr(self, other):
                raise ValueError(f"--scheduler leaves no say to --{other}. Drop one of them")
        if self.jobs and not self.cluster:
            raise ValueError("--jobs counts SLURM jobs, so it needs --cluster FILE")
        if self.workers and self.cluster and not self.allocation:
            raise ValueError("With --cluster, the file sets the workers of a job. Use --jobs N")
        return self
