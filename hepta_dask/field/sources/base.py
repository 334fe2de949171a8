"""What every open file, store or Dataset offers, and the sizes beyond which it is refused."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.errors import HeptaError, ReadError
from hepta_dask.field.sources.addresses import is_address, server_failure, without_secrets
from hepta_dask.field.sources.versions import SAMPLED, Stamp, digest

Selection = Mapping[str, int | slice]

UNREADABLE = "hepta_unreadable"
"""The attribute in which a source says why one of its variables must not be read."""

MOST_ALONG_AXIS = 10_000_000
MOST_NODES = 500_000_000
MOST_CHUNK_BYTES = 4 * 2**30
_BYTES_PER_CURVILINEAR_NODE = 160


class StoredVariable(ABC):
    """An array as it is stored: not masked, not unpacked."""

    def __init__(self, source: str, name: str) -> None:
        self.source = source
        self.name = name

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, in the stored order."""

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]: ...

    @property
    @abstractmethod
    def chunks(self) -> dict[str, int]:
        """The extent of a chunk along each dimension. Empty if the storage has no chunks."""

    @abstractmethod
    def _attributes(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def _read(self, index: tuple[int | slice, ...]) -> Array: ...

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Attributes by their names in lower case."""
        with reading(self.source, f"the attributes of '{self.name}'"):
            return {str(name).lower(): value for name, value in self._attributes().items()}

    def text(self, attribute: str) -> str:
        """Read an attribute as text, which is empty if it is absent."""
        value = self.attributes.get(attribute, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    @property
    def units(self) -> str:
        text = self.text("units") or self.text("unit")
        return "" if text.lower() in ("unknown", "none", "n/a", "-") else text

    @property
    def standard_name(self) -> str:
        return self.text("standard_name").lower()

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "biuf"

    def read(self, selection: Selection) -> Array:
        """Sliced dimensions come in the order of `selection`. Others are read at their start."""
        index = tuple(selection.get(dimension, 0) for dimension in self.sizes)
        with reading(self.source, f"'{self.name}'"):
            stored = np.asarray(self._read(index))
        kept = [name for name, at in zip(self.sizes, index, strict=True) if isinstance(at, slice)]
        return stored.transpose([kept.index(name) for name in selection if name in kept])


class Container(NamedTuple):
    """An open file, store or Dataset."""

    source: str
    variables: Mapping[str, StoredVariable]
    close: Callable[[], None]
    attributes: Callable[[], Mapping[str, Any]] = dict
    """Reads the global attributes."""
    groups: tuple[str, ...] = ()
    """The names of those inside it, whose variables are not read."""

    def find(self, name: str) -> StoredVariable | None:
        """Find the variable of this name, or failing that, of this name in another letter case."""
        alike = (found for key, found in self.variables.items() if key.lower() == name.lower())
        return self.variables.get(name) or next(alike, None)


@contextmanager
def reading(source: str, what: str) -> Iterator[None]:
    """Name the file in whatever a storage library or its codecs raise."""
    try:
        yield
    except (HeptaError, MemoryError):
        raise
    except Exception as error:
        if is_address(source):
            raise server_failure(source, what, error) from None
        reason = getattr(error, "strerror", None) or without_secrets(str(error)).partition("\n")[0]
        raise ReadError(
            source,
            f"{what} cannot be read ({reason or type(error).__name__}). "
            "The file may be damaged or incomplete: replace it with a good copy.",
        ) from error


class Header(NamedTuple):
    """The members of a `StoredVariable` by these names."""

    sizes: dict[str, int]
    dtype: np.dtype[Any]
    chunks: dict[str, int]
    attributes: dict[str, Any]


Headers = Mapping[str, Header]


def headers_of(container: Container, names: Iterable[str]) -> Headers:
    """Collect the headers of those of these variables that the container holds."""
    found = (container.variables.get(name) for name in sorted(set(names)))
    return {
        variable.name: Header(variable.sizes, variable.dtype, variable.chunks, variable.attributes)
        for variable in found
        if variable
    }


def digest_of_headers(headers: Headers) -> str:
    """Digest headers, so that any bit of any attribute counts."""
    words: list[object] = []
    for name, (sizes, dtype, chunks, attributes) in headers.items():
        words += [name, sizes, dtype.str, chunks]
        for key, value in attributes.items():
            array = np.asarray(value)
            words += [key, array.dtype.str, array.tobytes()]
    return digest(words)[:16]


def stamp_by_samples(container: Container, names: Iterable[str], time: str | None) -> Stamp:
    """Know a source by its packing and by patches of its first snapshot, which appending keeps."""
    words: list[object] = []
    for variable in filter(None, map(container.variables.get, names)):
        sizes = {name: size for name, size in variable.sizes.items() if name != time}
        if len(sizes) < 2:  # Times and coordinates are compared for themselves.
            continue
        words += [
            variable.name,
            sizes,
            *map(variable.text, ("scale_factor", "add_offset", "units")),
        ]
        for quarter in (1, 2, 3):
            starts = {name: sizes[name] * quarter // 4 for name in list(sizes)[-2:]}
            patch = variable.read({name: slice(at, at + 4) for name, at in starts.items()})
            words.append(patch.tolist())
    version = digest(words)
    return Stamp(container.source, f"address:{version}", f"{SAMPLED}:{version}", version)


def check_readable(variable: StoredVariable) -> None:
    """Refuse a variable that would be misread, has an absurd dimension, or too large a chunk."""
    if problem := variable.text(UNREADABLE):
        raise ReadError(variable.source, f"'{variable.name}' {problem}.")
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

    needed = math.prod(shape) * _BYTES_PER_CURVILINEAR_NODE
    memory = psutil.virtual_memory().total
    if needed > memory:
        raise ReadError(
            source,
            f"its 2-D coordinates of {shape[0]:,} × {shape[1]:,} nodes need about "
            f"{needed / 2**30:,.0f} GiB, and this machine has {memory / 2**30:,.0f} GiB. Cut out "
            "a region first, or use a larger machine.",
        )
