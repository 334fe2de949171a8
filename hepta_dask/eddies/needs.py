"""What the eddy stages add to the needs of a run."""

import math

from hepta_dask.eddies.settings import EddySettings
from hepta_dask.errors import InputError
from hepta_dask.tracking.plan import Plan
from hepta_dask.tracking.planner import PROCESS_BYTES, Estimate

_EDDIES_PER_OBSERVATION = 0.33
"""As on a real global day: half of the points are centres, and most of those have a contour."""
_PER_NODE = 150
"""Bytes for the fields, geometry and work arrays of one snapshot."""
_PER_ROW, _PER_CONTOUR_POINT = 90, 16


def with_eddies(estimate: Estimate, plan: Plan, settings: EddySettings, memory: float) -> Estimate:
    """The estimate for tracks and eddies. Raises `InputError` if `memory` is too small."""
    nodes = math.prod(plan.field.grid.shape)
    contouring = round(PROCESS_BYTES + _PER_NODE * nodes)
    if contouring > memory:
        raise InputError(
            f"Eddies are measured on whole snapshots. For {nodes:,} nodes a worker needs about "
            f"{contouring / 1e9:.2f} GB of memory, and has {memory / 1e9:.2f} GB. Give it more "
            "with --memory or fewer --workers, or choose a smaller --region."
        )
    row = _PER_ROW + _PER_CONTOUR_POINT * settings.contour_points
    size = round(estimate.observations * _EDDIES_PER_OBSERVATION * row)
    return estimate._replace(
        worker_memory=max(estimate.worker_memory, contouring),
        output=estimate.output + size,
        disk=estimate.disk + 3 * size,  # The kept contours, the gathered parts and the file.
    )
