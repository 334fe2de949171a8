"""Sizes beyond which input is refused, before any of it is read."""

import math

from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import StoredVariable

MOST_ALONG_AXIS = 10_000_000
MOST_NODES = 500_000_000
MOST_CHUNK_BYTES = 4 * 2**30
_BYTES_PER_CURVILINEAR_NODE = 160


def check_declared_size(variable: StoredVariable) -> None:
    """Refuse a variable with an absurd dimension, or a chunk that is too large to inflate."""
    for dimension, size in variable.sizes.items():
        if size > MOST_ALONG_AXIS:
            raise ReadError(
                variable.source,
                f"'{variable.name}' declares {size:,} entries along '{dimension}', and the limit "
                f"is {MOST_ALONG_AXIS:,}. Check that the file is not damaged, or split it.",
            )
    chunk = math.prod(variable.chunks.values()) * variable.dtype.itemsize
    if chunk > MOST_CHUNK_BYTES:
        raise ReadError(
            variable.source,
            f"'{variable.name}' is stored in chunks of {chunk / 2**30:,.1f} GiB, and the limit is "
            f"{MOST_CHUNK_BYTES // 2**30} GiB. Store it in smaller chunks.",
        )


def check_nodes(source: str, shape: tuple[int, int]) -> None:
    """Refuse a snapshot with too many nodes."""
    if math.prod(shape) > MOST_NODES:
        raise ReadError(
            source,
            f"a snapshot has {shape[0]:,} × {shape[1]:,} nodes, and the limit is {MOST_NODES:,} "
            "in all. Choose a part with --region.",
        )


def check_coordinates_fit(source: str, shape: tuple[int, ...]) -> None:
    """Refuse 2-D coordinates that this machine could not work on."""
    import psutil

    needed, memory = math.prod(shape) * _BYTES_PER_CURVILINEAR_NODE, psutil.virtual_memory().total
    if needed > memory:
        raise ReadError(
            source,
            f"its 2-D coordinates of {shape[0]:,} × {shape[1]:,} nodes need about "
            f"{needed / 2**30:,.0f} GiB, and this machine has {memory / 2**30:,.0f} GiB. Cut out "
            "a region first, or use a larger machine.",
        )
