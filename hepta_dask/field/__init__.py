"""Users' files, whatever their conventions, as one field of velocity.

    sources ─► describe ─┬─► time ─► series ──┬─► Field ─► read ─► Snapshot
                         └─► geometry, land ──┘

`opening` lists the steps, and `notes` the order of evidence.

Names are imported on first use, so that the command line starts quickly and workers stay small.
"""

import importlib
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

_MODULES = {
    "Axis": "axis",
    "Grid": "grid",
    "InputSettings": "settings",
    "Note": "notes",
    "Snapshot": "grid",
    **dict.fromkeys(["Field", "load_field"], "field"),
    **dict.fromkeys(["open_columns", "open_field", "open_scalar"], "opening"),
    "Scalar": "scalar",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
