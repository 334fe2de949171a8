"""One gridded quantity, such as temperature, read with the same care as velocity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from hepta_dask.core.arrays import Floats
from hepta_dask.field.axis import Axis
from hepta_dask.field.field import Field
from hepta_dask.field.grid import Grid
from hepta_dask.field.notes import Note
from hepta_dask.field.recipe import SCALAR
from hepta_dask.field.series.index import describe_times
from hepta_dask.field.time.periods import StatedPeriods


@dataclass(frozen=True, eq=False)
class Scalar:
    """A quantity on one normalised grid and axis. It holds no open file, and pickles."""

    name: str
    units: str
    long_name: str
    periods: StatedPeriods
    """By step."""
    field: Field
    """Where its values are, for `read_scalar`. A run folder can store it."""

    @property
    def grid(self) -> Grid:
        return self.field.grid

    @property
    def axis(self) -> Axis:
        return self.field.axis

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was decided of it, but for what concerns the gaps in a run's tracks."""
        of_gaps = [note for note in describe_times(self.axis) if note.warning]
        return tuple(note for note in self.field.notes if note not in of_gaps)

    @property
    def has_own_times(self) -> bool:
        """Whether a variable dates it, and not the name or the attributes of its files."""
        return not self.field.clock.from_names


def read_scalar(
    field: Field,
    steps: range,
    rows: range | None = None,
    columns: range | None = None,
    out_of_range: list[float] | None = None,
) -> Iterator[Floats]:
    """Yield a window of `Scalar.field` at each step, as `Field.read` does, with NaN in gaps.

    `out_of_range` gains the least and greatest of the values that its valid range cuts.
    """
    window = field.window(rows, columns)
    reader = replace(field.reader, out_of_range=out_of_range)
    return (values[SCALAR] for values in reader.values([SCALAR], steps, *window))
