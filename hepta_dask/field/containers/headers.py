"""All that a file says of a variable, apart from its values.

The files of a series nearly always say the same. Indexing notes which do, so that a reader need
ask the netCDF library about only one of them: it reads up to 4 MB of each file that it opens.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.field.containers.base import Container
from hepta_dask.field.containers.versions import digest


class Header(NamedTuple):
    """The members of a `StoredVariable` by these names."""

    sizes: dict[str, int]
    dtype: np.dtype[Any]
    chunks: dict[str, int]
    attributes: dict[str, Any]


Headers = Mapping[str, Header]


def headers_of(container: Container, names: Iterable[str]) -> Headers:
    """For each of these variables that the container holds."""
    found = (container.variables.get(name) for name in sorted(set(names)))
    return {it.name: Header(it.sizes, it.dtype, it.chunks, it.attributes) for it in found if it}


def digest_of_headers(headers: Headers) -> str:
    """It changes with any bit of any attribute."""
    words: list[object] = []
    for name, (sizes, dtype, chunks, attributes) in headers.items():
        words += [name, sizes, dtype.str, chunks]
        for key, value in attributes.items():
            array = np.asarray(value)
            words += [key, array.dtype.str, array.tobytes()]
    return digest(words)[:16]
