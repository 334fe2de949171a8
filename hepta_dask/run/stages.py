"""The graph of a run: which stages it has, and which files they end in."""

from pathlib import Path

from hepta_dask.eddies.settings import EddySettings
from hepta_dask.locks import NETCDF_LOCK
from hepta_dask.results import format as layout
from hepta_dask.results.eddy_format import EDDIES_FILE, EDDY_EVENTS_FILE
from hepta_dask.results.netcdf import write_netcdf
from hepta_dask.run.axes import axes_graph
from hepta_dask.run.job import Graph, Job, Product
from hepta_dask.tracking.assemble import list_parts
from hepta_dask.tracking.stage import Index, Stage
from hepta_dask.tracking.stages import assembly_stage, tracking_stages


def build_graph(job: Job) -> Graph:
    """The stages of a job, as the driver and every worker build them."""
    if job.manifest.snapshots is not None:
        return axes_graph(job)
    products = [_tracks(job)]
    if job.manifest.eddy_settings is not None:
        products.append(_eddies(job, EddySettings(**job.manifest.eddy_settings)))
    return Graph(tracking_stages(job.plan, job.folder), products)


def _tracks(job: Job) -> Product:
    plan, files = job.plan, [layout.TRACKS_FILE, layout.EVENTS_FILE]
    grid, axis = plan.field.grid, plan.field.axis

    def write(index: Index) -> None:
        parts = list_parts(plan, job.folder)
        if index == (0,):
            variables, paths = layout.track_variables(grid, axis), parts.tracks
            attributes = layout.global_attributes("Tracks of stationary points", "trajectory")
        else:
            variables, paths = layout.event_variables(grid, axis), parts.events
            attributes = layout.global_attributes("Starts and ends of tracks", "point")
        attributes |= job.attributes() | {
            "hepta_epsilon": plan.epsilon,
            "hepta_cubes_joined_by_rule": parts.counts["ruled_cubes"],
        }
        write_netcdf(job.folder / files[index[0]], variables, paths, attributes)

    stages = [assembly_stage(plan, job.folder), Stage("write", (len(files),), write)]
    return Product("tracks", files, None, stages, lambda: list_parts(plan, job.folder).counts)


def _eddies(job: Job, settings: EddySettings) -> Product:
    from hepta_dask.eddies.stages import eddy_stages

    files = [EDDIES_FILE, EDDY_EVENTS_FILE]
    stages = eddy_stages(job.plan, job.folder, settings, job.attributes())

    def census() -> dict[str, int]:
        eddies, events = (_length(job.folder / file) for file in files)
        return {"eddies": eddies, "merges_and_splits": events}

    return Product("eddies", files, settings.model_dump(mode="json"), stages, census)


def _length(path: Path) -> int:
    """The length of a file's first dimension."""
    import netCDF4

    with NETCDF_LOCK, netCDF4.Dataset(path) as file:
        return len(next(iter(file.dimensions.values())))
