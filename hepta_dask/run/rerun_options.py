"""The options with which `hepta rerun` finishes a run in the way that it was begun."""

import math
from collections.abc import Sequence

from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.files import read_json
from hepta_dask.run.failures import Failure
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.settings import as_flags


def rerun_command(folder: RunFolder) -> str:
    """With the options that the latest driver, or else its submission, left for a rerun."""
    record = read_json(folder.progress_file) or read_json(folder.submission_file) or {}
    return folder.command("rerun", *record.get("mend", []))


def rerun_options(
    settings: ClusterSettings,
    *,
    submitted: bool,
    failures: Sequence[Failure] = (),
    memory: int | None = None,
) -> list[str]:
    """What the run folder does not remember. `memory` is what each worker had."""
    options = {"scheduler": settings.scheduler}
    if settings.allocation:
        options = settings.model_dump(include={"allocation", "cluster", "jobs", "memory"})
    if memory and any(failure.kind == "memory" for failure in failures):
        options["memory"] = f"{math.ceil(2 * memory / 1e8) / 10:g}GB"
    return [*["--submit"] * submitted, *as_flags(options)]
