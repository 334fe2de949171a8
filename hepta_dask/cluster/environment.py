"""The environment that every worker starts in."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

_LIBRARIES = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",
    # Dask's default hands every freed array back to the system, to be faulted in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}
# Tasks return small receipts, so there is nothing to spill, and a worker that paused for want
# of memory would never go on. One that outgrows its limit is replaced instead.
_NEVER_PAUSE = {f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")}
SLOW_TICK: dict[str, Any] = {"distributed.admin.tick.interval": "250ms"}
"""Dask's default wakes each process 50 times a second, only to see that it is not stuck."""


def make_worker_environment(dask_config: Mapping[str, Any], *, profile: bool) -> dict[str, str]:
    """Make the variables that carry the cluster file's Dask settings, and ours, to a worker."""
    config = {
        "distributed.worker.profile.enabled": profile,
        **SLOW_TICK,
        **dict(flatten_config(dask_config)),
        **_NEVER_PAUSE,
    }
    variables = {_as_variable_name(key): repr(value) for key, value in config.items()}
    return _LIBRARIES | variables


def _as_variable_name(key: str) -> str:
    """Spell a dotted key as Dask reads it from the environment: ``a.b-c`` is ``DASK_A__B_C``."""
    name = key.upper().replace(".", "__")
    return "DASK_" + re.sub(r"\W", "_", name)


def flatten_config(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield nested Dask settings as pairs of a dotted key and a value."""
    for key, value in config.items():
        # Dask reads variables' names in lower case, so a table with other keys stays whole.
        if isinstance(value, dict) and all(str(inner).islower() for inner in value):
            yield from flatten_config(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
