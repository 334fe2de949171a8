"""What every container offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.arrays import Array
from hepta_dask.errors import HeptaError, ReadError

Selection = Mapping[str, int | slice]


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
        """An attribute as text, which is empty if it is absent."""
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
        """The variable of this name, or failing that, of this name in another letter case."""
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
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise ReadError(
            source,
            f"{what} cannot be read ({reason or type(error).__name__}). "
            "The file may be damaged or incomplete: replace it with a good copy.",
        ) from error
