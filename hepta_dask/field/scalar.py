"""One gridded quantity, such as temperature, read with the same care as velocity."""

from collections.abc import Iterator
from dataclasses import dataclass

from hepta_dask.arrays import Floats
from hepta_dask.field.axis import Axis
from hepta_dask.field.base import Note
from hepta_dask.field.grid import Grid
from hepta_dask.field.indexed import IndexedField
from hepta_dask.field.recipe import SCALAR


@dataclass(frozen=True, eq=False)
class Scalar:
    """A quantity on one normalised grid and axis. It holds no open file, and pickles."""

    name: str
    units: str
    long_name: str
    _field: IndexedField

    @property
    def grid(self) -> Grid:
        return self._field.grid

    @property
    def axis(self) -> Axis:
        return self._field.axis

    @property
    def notes(self) -> tuple[Note, ...]:
        return self._field.notes

    def read(
        self, steps: range, rows: range | None = None, columns: range | None = None
    ) -> Iterator[Floats]:
        """Yield a window at each step, as `Field.read` does, in `units` and with NaN in gaps."""
        window = self._field.window(rows, columns)
        return (values[SCALAR] for values in self._field.reader.values([SCALAR], steps, *window))

    def fingerprint(self, steps: range) -> str:
        """As `Field.fingerprint`."""
        return self._field.fingerprint(steps)
