"""From an atlas of eddies to tables, maps, colocations and composites, in bounded memory.

`Result` calls these names. They are imported on first use, so that opening a run stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hepta_dask.analysis.atlas import Atlas
    from hepta_dask.analysis.atlases.importing import import_atlas
    from hepta_dask.analysis.comparison import compare
    from hepta_dask.analysis.counting import census
    from hepta_dask.analysis.requests import answer, composite_of
    from hepta_dask.analysis.tables import completed, observations, one_eddy

__all__ = [
    "Atlas",
    "answer",
    "census",
    "compare",
    "completed",
    "composite_of",
    "import_atlas",
    "observations",
    "one_eddy",
]

_MODULES = {
    "Atlas": "atlas",
    "census": "counting",
    "compare": "comparison",
    "import_atlas": "atlases.importing",
    **dict.fromkeys(["answer", "composite_of"], "requests"),
    **dict.fromkeys(["completed", "observations", "one_eddy"], "tables"),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
