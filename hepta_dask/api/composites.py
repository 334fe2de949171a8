"""From the arguments of a composite to a run of its own, and from that to memory or a file."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from hepta_dask.analysis import composite
from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.output import refuse_to_replace, writing
from hepta_dask.analysis.settings import (
    SCALAR_OPTIONS,
    VELOCITY_OPTIONS,
    CompositePlan,
    CompositeSettings,
)
from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.reporting import ProgressBars, logger
from hepta_dask.core.yamlfile import refuse_unknown_keys
from hepta_dask.errors import ClusterError, IncompleteRunError, InputError
from hepta_dask.field.opening import open_scalar
from hepta_dask.field.settings import InputSettings
from hepta_dask.products.composite import COMPOSITE_FILE
from hepta_dask.run import actions
from hepta_dask.run.failures import group_by_cause, read_failures
from hepta_dask.run.folder import ProductRecord, RunFolder
from hepta_dask.run.job import Job, new_manifest
from hepta_dask.run.planning import store_plan
from hepta_dask.run.settings import parse_part
from hepta_dask.run.workers import Workers

if TYPE_CHECKING:
    from distributed import Client


class CompositeRequest:
    """A composite whose options have been checked."""

    def __init__(
        self, atlas: Atlas, inputs: Any, variable: str | None, options: Mapping[str, Any]
    ) -> None:
        known = [*CompositeSettings.model_fields, *ClusterSettings.model_fields, *SCALAR_OPTIONS]
        refuse_unknown_keys(options, known, "Options")
        for name in VELOCITY_OPTIONS:
            if options.get(name) is not None:
                raise InputError(
                    f"--{name.replace('_', '-')} is about a velocity, and a composite is of a "
                    "scalar. Leave it out, and name the scalar with --variable."
                )
        self._atlas = atlas
        self._inputs = inputs
        self._variable = variable
        self._settings = parse_part(CompositeSettings, options)
        self.cluster = parse_part(ClusterSettings, options)
        with _naming_low_pass():
            self._reading = parse_part(
                InputSettings, {**options, "smooth": self._settings.low_pass}
            )

    def compute(
        self,
        output: str | Path | None,
        overwrite: bool,
        client: "Client | None",
        bars: ProgressBars,
    ) -> xr.Dataset:
        """Compute the composite, and load it or open it lazily from the output.

        An output with no suffix is a run folder. A netCDF file has a run folder beside it until
        it is whole. With either, the same request goes on where an earlier one has stopped.
        """
        if output is None:
            with self._temporary_folder(client) as folder:
                actions.compute(self.plan, folder, self.cluster, client, bars)
                return xr.load_dataset(folder.path / COMPOSITE_FILE, decode_timedelta=False)
        if is_run_folder(output):
            folder = RunFolder(output)
            actions.compute(self.plan, folder, self.cluster, client, bars)
            return xr.open_dataset(folder.path / COMPOSITE_FILE, decode_timedelta=False)
        refuse_to_replace(self._inputs, output)
        folder = RunFolder(f"{output}.run")
        with writing(self._atlas.view, output, (".nc",), overwrite) as draft:
            try:
                actions.compute(self.plan, folder, self.cluster, client, bars)
            except IncompleteRunError as error:
                advice = f"Only the same request again writes {output}, and it resumes too."
                raise IncompleteRunError(f"{error} {advice}") from None
            shutil.move(folder.path / COMPOSITE_FILE, draft)
        if not folder.earlier.exists():  # The user has been told that a composite is kept there.
            shutil.rmtree(folder.path, ignore_errors=True)
        return xr.open_dataset(Path(output).expanduser(), decode_timedelta=False)

    def plan(self, workers: Workers) -> Job:
        """Index the scalar, gather the eddies that it has maps for, and store the plan."""
        folder = workers.folder
        old = folder.read_manifest() if folder.plan_file.exists() else None
        if old and "composite" not in old.products:
            raise InputError(f"{folder} holds another kind of run. Give a new folder with -o.")
        with _naming_low_pass():
            scalar = open_scalar(self._inputs, self._variable, self._reading)
        for note in scalar.notes:
            say = logger.warning if note.warning else logger.debug
            say(_with_low_pass(note.advice))
        bridging = self._reading.max_gap is not None
        name = composite.gather_observations(
            self._atlas, scalar, self._settings, bridging, folder.path
        )
        settings = CompositePlan(
            **self._settings.model_dump(), observations=name, batch_rows=composite.TASK_ROWS
        )
        products = {"composite": ProductRecord(settings=settings.model_dump(mode="json"))}
        manifest = new_manifest(self._inputs, self._reading, products)
        job = Job(folder.path, manifest, (scalar.field,))
        is_other_scalar = old is not None and old.fingerprint != job.fingerprint()
        return store_plan(job, workers, "the scalar has changed" if is_other_scalar else None)

    @contextmanager
    def _temporary_folder(self, client: "Client | None") -> Iterator[RunFolder]:
        """Make a run folder that the workers see. It stays only if an error points to its logs."""
        settings = self.cluster
        on_other_nodes = client or settings.cluster or settings.allocation or settings.scheduler
        parent = Path.cwd() if on_other_nodes and os.access(Path.cwd(), os.W_OK) else None
        folder = RunFolder(tempfile.mkdtemp(prefix="hepta-composite-", dir=parent))
        try:
            yield folder
        except IncompleteRunError as error:  # Nobody will resume it, so give only the cause.
            groups = group_by_cause(read_failures(folder))
            if not groups:
                shutil.rmtree(folder.path, ignore_errors=True)
                raise ClusterError(str(error)) from None
            failure = groups[0][0]
            problem = f"{failure.cause} {failure.remedy}".strip()
            if not failure.file:
                raise ClusterError(f"{problem} The records are in {folder.failures}") from None
            shutil.rmtree(folder.path, ignore_errors=True)
            raise InputError(problem) from None
        except ClusterError:
            raise
        except BaseException:
            shutil.rmtree(folder.path, ignore_errors=True)
            raise
        shutil.rmtree(folder.path, ignore_errors=True)


def is_run_folder(output: str | Path) -> bool:
    """Tell whether the output of a composite names a run folder, and not a file."""
    folder = RunFolder(output)
    return not folder.path.suffix or folder.plan_file.exists()


def _with_low_pass(message: str) -> str:
    """Give the input's filter the name that it has in a composite, whose `smooth` is another."""
    return re.sub(r"(?<=: )smooth\b", "low_pass", message.replace("--smooth", "--low-pass"))


@contextmanager
def _naming_low_pass() -> Iterator[None]:
    """Apply `_with_low_pass` to what is refused in this block."""
    try:
        yield
    except InputError as error:
        if _with_low_pass(str(error)) == str(error):
            raise
        raise InputError(_with_low_pass(str(error))) from None
