"""What the rest of the package knows of its input, whatever the files look like."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hepta_dask.arrays import Floats
from hepta_dask.field.axis import Axis
from hepta_dask.field.grid import Grid


class Snapshot(NamedTuple):
    """One window at one step: C-contiguous, writable float64 (rows, columns), NaN where missing.

    On a rectilinear grid u points east (or along x) and v north. On a curvilinear grid u points
    the way that columns advance, and v a quarter turn to its left. Both are in m/s.
    """

    u: Floats
    v: Floats
    height: Floats | None = None
    """Sea surface height in metres, if it was asked for and the field has one."""


class Note(NamedTuple):
    """One decision taken about the input, as `hepta inspect` shows it."""

    topic: str
    text: str
    warning: bool = False
    """Whether the user should hear of it on every run: an assumption, or data left out."""


class Field(ABC):
    """A velocity field on one normalised grid and axis. It holds no open file, and pickles."""

    grid: Grid
    axis: Axis
    notes: tuple[Note, ...]
    typical_speed: float
    """A power of two near the speed (m/s) of the first snapshot that has any flow."""
    has_height: bool
    """Whether there is a height whose contours are the streamlines of this velocity."""
    coriolis: float | None = None
    """The Coriolis parameter (1/s), if the user gave one."""
    chunks: tuple[int, int, int]
    """The steps, rows and columns that the storage inflates together. (1, 1, columns) if raw."""
    on_disk: bool
    """Whether another process can read the field from what `save` writes."""

    @abstractmethod
    def read(
        self,
        steps: range,
        rows: range | None = None,
        columns: range | None = None,
        *,
        height: bool = False,
    ) -> Iterator[Snapshot]:
        """Yield a window of nodes (by default all) at each step, holding few steps at a time.

        Indices wrap on a periodic axis, so `range(columns + 1)` closes the seam. A node has the
        same value, to the bit, in every window. Each snapshot has arrays of its own. Raises
        `ReadError` for a file that cannot be read.
        """

    @abstractmethod
    def without_high_pass(self) -> "Field":
        """The flow with its long wavelengths, which is what carries the water."""

    @abstractmethod
    def sources(self, steps: range) -> list[str]:
        """The absolute paths of the files that these steps are read from."""

    @abstractmethod
    def fingerprint(self, steps: range) -> str:
        """A digest of all that these steps depend on, as of the last indexing.

        That is the content of their files, their times, the grid and how values are read. It is
        not where the files are, nor when they were written.
        """

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write the index into an existing, empty folder, for `load_field`. Nothing is pickled.

        If the folder is later moved or copied along with the files, it leads to them there.
        """

    @abstractmethod
    def refreshed(self) -> "Field":
        """The field after indexing again the files that were touched, or itself if none was.

        A file that is gone stays as it was indexed: only reading it is an error. Raises
        `InputError` if a file no longer has the same grid and times.
        """

    @abstractmethod
    def difference_from(self, earlier: "Field") -> str | None:
        """Why this is not the input of an earlier field, as words to follow "a run was made".

        None if it is that input, though files may have moved and some may have been replaced.
        """

    @abstractmethod
    def continuing(self, earlier: "Field") -> "Field":
        """The field with the versions that an earlier one gave to files of the same content.

        There must be no `difference_from` it.
        """

    def doubts_since(self, earlier: "Field | None") -> list[str]:
        """Warnings for a run that goes on with this field, where its input cannot be verified.

        `earlier` is the field that the run stored, if release 1 stored it.
        """
        return []

    @abstractmethod
    def extended(self, inputs: object, prefer: str | None = None) -> "Field":
        """The field followed by the later snapshots of `inputs`, read with the same decisions.

        Files that are already part of the field are ignored, or followed if they have moved.
        Earlier steps keep their values, their fingerprints and `typical_speed`. `prefer` replaces
        the rule for which files win where the new ones overlap.
        """
