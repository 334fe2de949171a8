"""Exact tracking of eddy centres and saddles in gridded velocity fields.

The names here are the public API. They are imported on first use, so that the command line and
the workers start quickly.
"""

from typing import TYPE_CHECKING, Any

from hepta_dask._version import __version__
from hepta_dask.errors import ClusterError, HeptaError, IncompleteRunError, InputError

if TYPE_CHECKING:
    from hepta_dask.api.functions import (
        Result,
        extend,
        find_axes,
        find_eddies,
        find_ftle,
        find_manifolds,
        find_points,
        find_retention,
        import_atlas,
        open_run,
        rerun,
        status,
        track,
    )

__all__ = [
    "ClusterError",
    "HeptaError",
    "IncompleteRunError",
    "InputError",
    "Result",
    "__version__",
    "extend",
    "find_axes",
    "find_eddies",
    "find_ftle",
    "find_manifolds",
    "find_points",
    "find_retention",
    "import_atlas",
    "open_run",
    "rerun",
    "status",
    "track",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        from hepta_dask.api import functions

        return getattr(functions, name)
    raise AttributeError(f"module 'hepta_dask' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
