"""The stages that turn finished tracks into eddies.nc and eddy_events.nc, in order."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hepta_dask.eddies.contours import ContourBlocks
from hepta_dask.eddies.gather import GATHER, eddy_parts, gather_slab
from hepta_dask.eddies.ledger import IDENTIFY, event_parts, write_ledgers
from hepta_dask.eddies.settings import EddySettings
from hepta_dask.results import eddy_format
from hepta_dask.results.format import global_attributes
from hepta_dask.results.netcdf import write_netcdf
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.stage import Stage

RECORD = "record"


def eddy_stages(
    plan: Plan, folder: Path, settings: EddySettings, attributes: Mapping[str, Any] | None = None
) -> list[Stage]:
    """The stages that follow `tracking_stages`. Both files get the global `attributes`."""
    blocks, slabs = ContourBlocks(plan, folder, settings), len(plan.slabs)
    notes = {
        "eddy_settings": settings.model_dump_json(),
        "contoured": "height" if blocks.from_height else "streamfunction",
        **(attributes or {}),
    }
    writers = _write_eddies, _write_events
    return [
        blocks.stage(),
        Stage(IDENTIFY, (1,), lambda _: write_ledgers(blocks)),
        Stage(GATHER, (slabs,), lambda index: gather_slab(blocks, *index)),
        Stage(RECORD, (len(writers),), lambda index: writers[index[0]](blocks, notes)),
    ]


def _write_eddies(blocks: ContourBlocks, notes: dict[str, Any]) -> None:
    field = blocks.plan.field
    write_netcdf(
        blocks.folder / eddy_format.EDDIES_FILE,
        eddy_format.eddy_variables(field.grid, field.axis, blocks.from_height),
        eddy_parts(blocks.folder, len(blocks.plan.slabs)),
        global_attributes("Eddies", "trajectory") | notes,
    )


def _write_events(blocks: ContourBlocks, notes: dict[str, Any]) -> None:
    field = blocks.plan.field
    write_netcdf(
        blocks.folder / eddy_format.EDDY_EVENTS_FILE,
        eddy_format.eddy_event_variables(field.grid, field.axis),
        event_parts(blocks.folder, len(blocks.plan.slabs)),
        global_attributes("Merges and splits of eddies", "point") | notes,
    )
