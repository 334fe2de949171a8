"""Users' files, whatever their conventions, as one field of velocity.

    sources ─► describe ─┬─► time ─► series ──┬─► Field ─► read ─► Snapshot
                         └─► geometry, land ──┘

`opening` lists the steps, and `notes` the order of evidence.

Names are imported on first use, so that the command line starts quickly and workers stay small.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hepta_dask.field.axis import Axis
    from hepta_dask.field.field import Field, load_field
    from hepta_dask.field.grid import Grid, Snapshot
    from hepta_dask.field.notes import Note
    from hepta_dask.field.opening import open_columns, open_field, open_scalar
    from hepta_dask.field.scalar import Scalar
    from hepta_dask.field.settings import InputSettings

__all__ = [
    "Axis",
    "Field",
    "Grid",
    "InputSettings",
    "Note",
    "Scalar",
    "Snapshot",
    "load_field",
    "open_columns",
    "open_field",
    "open_scalar",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from hepta_dask.field import axis, field, grid, notes, opening, scalar, settings

    homes = axis, field, grid, notes, opening, scalar, settings
    return next(getattr(home, name) for home in homes if hasattr(home, name))
