"""Unstructured meshes, which are not read, and are named as the cause."""

import re

from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable

_MESH_DIMENSIONS = re.compile(
    r"n?(cells?|nodes?|nod2|elems?|ele|edges|faces?|col|vertices)|values|n?mesh.*"
)


def refuse_mesh(container: Container, variable: StoredVariable, *, certain: bool = False) -> None:
    """Raise `ReadError` if it is on a mesh. Unless `certain`, signs of one are enough."""
    declared = variable.text("mesh") and variable.text("location")
    if declared or variable.text("cdi_grid_type") == "unstructured":
        along = f"'{variable.text('mesh')}'" if declared else "cells"
    elif certain or not (along := _scattered_dimension(container, variable)):
        return
    raise ReadError(
        variable.source,
        f"'{variable.name}' is on an unstructured mesh or on scattered points ({along}), and only "
        "grids of rows and columns are read. Interpolate it to such a grid first.",
    )


def _scattered_dimension(container: Container, variable: StoredVariable) -> str:
    """One that has both the longitudes and the latitudes, or a name that meshes use."""
    for name, size in variable.sizes.items():
        along = [it for it in container.variables.values() if list(it.sizes) == [name]]
        titles = [f"{it.name} {it.standard_name} {it.units}".lower() for it in along]
        placed = all(
            any(re.search(word, it) for it in titles) for word in ("lon|east", "lat|north")
        )
        if size > 1 and (placed or _MESH_DIMENSIONS.fullmatch(name.lower())):
            return f"{size:,} along '{name}'"
    return ""
