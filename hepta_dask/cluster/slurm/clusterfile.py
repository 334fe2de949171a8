"""The cluster file: dask-jobqueue's YAML for SLURM, with our own settings under ``hepta:``."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from hepta_dask.cluster.settings import Dashboard, Memory
from hepta_dask.core.yamlfile import read_yaml, refuse_unknown_keys, validated
from hepta_dask.errors import InputError

RESUBMISSIONS = 5

_DASK_SECTIONS = ("distributed", "temporary-directory")
# What else a site's Dask configuration may hold. None of it bears on a run.
_UNUSED_SECTIONS = ("array", "dataframe", "gateway", "labextension", "logging", "optimization")
_OTHER_QUEUES = ("htcondor", "local", "lsf", "moab", "oar", "pbs", "sge")
# Keys that dask-jobqueue has renamed, which still work.
_FORMER_NAMES = {
    "env-extra": "job-script-prologue",
    "extra": "worker-extra-args",
    "header-skip": "job-directives-skip",
    "job-extra": "job-extra-directives",
    "job-name": "name",
    "project": "account",
}
# Options of sbatch that users write by mistake, and the keys that they mean.
_SBATCH_NAMES = {
    "cpus-per-task": "cores",
    "mem": "memory",
    "partition": "queue",
    "time": "walltime",
}


def _check_walltime(text: str) -> str:
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}|(?i:infinite|unlimited)", text):
        raise ValueError("Write it as SLURM does: HH:MM:SS, or DAYS-HH:MM:SS")
    return text


def _as_lines(value: object) -> object:
    return [value] if isinstance(value, str) else value


Walltime = Annotated[str, AfterValidator(_check_walltime)]
Lines = Annotated[tuple[str, ...], BeforeValidator(_as_lines)]


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        coerce_numbers_to_str=True,
        alias_generator=lambda name: name.replace("_", "-"),
    )


Section = TypeVar("Section", bound=_Section)


class JobSection(_Section):
    """``jobqueue: slurm:``, which describes one job of workers."""

    cores: int = Field(ge=1)
    memory: Memory
    processes: int | None = Field(None, ge=1)
    queue: str | None = None
    account: str | None = None
    walltime: Walltime = "00:30:00"
    job_cpu: int | None = Field(None, ge=1)
    job_mem: str | None = None
    job_extra_directives: Lines = ()
    job_directives_skip: Lines = ()
    job_script_prologue: Lines = ()
    shebang: str = "#!/usr/bin/env bash"
    python: str | None = None
    interface: str | None = None
    death_timeout: str = "60"
    local_directory: str | None = None
    log_directory: str | None = None
    shared_temp_directory: str | None = None
    worker_command: Literal["distributed.cli.dask_worker"] = "distributed.cli.dask_worker"
    worker_extra_args: Lines = ()
    scheduler_options: dict[str, Any] = {}
    name: str | None = None  # Not used: a run knows its jobs by the names that it gives them.

    def log_folder_of(self, run: Path) -> Path:
        """Find the folder to which the output of a run's jobs goes."""
        return _expand_path(self.log_directory) if self.log_directory else run / "logs"

    def key_folder_of(self, run: Path) -> Path:
        """Find the shared folder in which a run's private key folder is made."""
        shared = self.shared_temp_directory
        return _expand_path(shared) if shared else run / "cluster"


def _expand_path(path: str) -> Path:
    return Path(os.path.expandvars(path)).expanduser().absolute()


class SchedulerSection(_Section):
    """``jobqueue: slurm: scheduler-options:``."""

    host: str | None = None
    interface: str | None = None
    port: int | None = Field(None, ge=0, le=65535)
    contact_address: str | None = None
    dashboard_address: Dashboard | None = None
    allowed_failures: int | None = Field(None, ge=0)
    worker_ttl: str | None = None


class HeptaSection(_Section):
    """``hepta:``, the settings that dask-jobqueue has no place for."""

    jobs: int = Field(1, ge=1)
    resubmissions: int = Field(RESUBMISSIONS, ge=0)
    login_host: str | None = None
    driver_memory: Memory = "4GB"
    driver_walltime: Walltime | None = None
    driver_queue: str | None = None
    driver_directives: Lines | None = None


class ClusterFile(NamedTuple):
    """A cluster file that has passed every check."""

    job: JobSection
    scheduler: SchedulerSection
    hepta: HeptaSection
    dask: dict[str, Any]


def read_cluster_file(path: str) -> ClusterFile:
    """Read and check a cluster file. Keys may be written with hyphens or with underscores."""
    content = _collect_entries(read_yaml(path), path)
    refuse_unknown_keys(content, ("jobqueue", "hepta", *_DASK_SECTIONS, *_UNUSED_SECTIONS), path)
    job = _parse_job(_find_slurm_section(content, path), path)
    # This only checks the form of the section, which is passed on as it is.
    _collect_entries(content.get("distributed"), f"{path}, under distributed")
    return ClusterFile(
        job,
        _parse_section(SchedulerSection, job.scheduler_options, f"{path}, under scheduler-options"),
        _parse_section(HeptaSection, content.get("hepta"), f"{path}, under hepta"),
        {key: content[key] for key in _DASK_SECTIONS if key in content},
    )


def _find_slurm_section(content: dict[str, Any], path: str) -> object:
    """Find what stands under ``jobqueue: slurm:``, or name the mistake that hides it."""
    where = f"{path}, under jobqueue"
    queues = _collect_entries(content.get("jobqueue"), where)
    for key, value in queues.items():
        if not isinstance(value, dict) and key.replace("-", "_") in JobSection.model_fields:
            raise InputError(f"{path}: '{key}' belongs under `slurm:`. Indent it further.")
    if "slurm" not in queues:
        refuse_unknown_keys(set(queues) - set(_OTHER_QUEUES), ["slurm"], where)
        raise InputError(
            f"{path} describes no SLURM job. It needs `cores` and `memory` under "
            "`jobqueue:` and `slurm:`, as in the files of cluster_configs/."
        )
    return queues["slurm"]


def _parse_job(section: object, path: str) -> JobSection:
    """Check the section that describes a job, in which keys may have their former names."""
    where = f"{path}, under jobqueue.slurm"
    entries = _collect_entries(section, where)
    for former, current in _FORMER_NAMES.items():
        value = entries.pop(former, None)
        if value and not entries.get(current):
            entries[current] = value
    for option, key in _SBATCH_NAMES.items():
        if option in entries:
            raise InputError(f"{where}: unknown key '{option}'. Did you mean '{key}'?")
    job = _parse_section(JobSection, entries, where)
    if job.processes and job.processes > job.cores:
        raise InputError(f"{path} has more `processes` than `cores`. Each worker needs a core.")
    return job


def _collect_entries(section: object, where: str) -> dict[str, Any]:
    """Collect the keys of a section that have a value, and spell them with hyphens."""
    if section is None:
        return {}
    if not isinstance(section, dict):
        raise InputError(f"{where}: expected indented `key: value` lines, not {section!r}.")
    return {str(key).replace("_", "-"): item for key, item in section.items() if item is not None}


def _parse_section(model: type[Section], section: object, where: str) -> Section:
    """Check a section against its model. Messages begin with `where`."""
    entries = _collect_entries(section, where)
    known = [name.replace("_", "-") for name in model.model_fields]
    refuse_unknown_keys(entries, known, where)
    return validated(model, entries, where)
