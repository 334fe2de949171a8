"""The versions of the package and of what it stores."""

from pathlib import Path

from hepta_dask.errors import InputError

__version__ = "0.2.0"

FORMAT_VERSION = 2
"""Of run folders and outputs. Every later release opens each released version."""


def require_known_format(version: object, path: Path) -> None:
    """Refuse what a later release wrote."""
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this hepta-dask reads up to "
            f"{FORMAT_VERSION}. Upgrade hepta-dask."
        )
