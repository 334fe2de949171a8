"""Windows of stored variables, step by step, with each chunk inflated once."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Integers
from hepta_dask.errors import ReadError
from hepta_dask.field.describe.names import sign_of
from hepta_dask.field.recipe import Part, Recipe
from hepta_dask.field.series.index import Index
from hepta_dask.field.sources.base import (
    Container,
    Headers,
    StoredVariable,
    digest_of_headers,
    headers_of,
)
from hepta_dask.field.sources.listing import Datasets, open_source, present_status
from hepta_dask.field.sources.netcdf import open_with_headers
from hepta_dask.field.sources.packing import Encoding, encoding_of, si_factor
from hepta_dask.field.sources.versions import Stamp
from hepta_dask.field.units import are_same_units
from hepta_dask.kernels.fields.decode import Unpacking, decode

MOST_BLOCK_BYTES = 128 * 2**20
"""The most of one variable that is held, however many steps its chunks span."""
_LEAST_BLOCK_BYTES = 2 * 2**20
"""Small windows are read several steps at a time, up to this."""


class OpenFiles:
    """One open file for each holder, shared by holders that are in the same file."""

    def __init__(self, datasets: Datasets, names: Collection[str]) -> None:
        """`names` are the variables whose headers were noted when the files were indexed."""
        self._datasets = datasets
        self._names = names
        self._held: dict[str, Container] = {}
        self._known: dict[str, Headers] = {}

    def get(self, holder: str, stamp: Stamp) -> Container:
        old = self._held.get(holder)
        shared = [held for held in self._held.values() if held.source == stamp.source]
        self._held[holder] = shared[0] if shared else self._open(stamp)
        if old and not any(container is old for container in self._held.values()):
            old.close()
        return self._held[holder]

    def close(self) -> None:
        for container in {held.source: held for held in self._held.values()}.values():
            container.close()
        self._held.clear()

    def _open(self, stamp: Stamp) -> Container:
        """Open a file, by its indexed headers if they still hold.

        A file that was touched since it was indexed has to speak for itself.
        """
        if stamp.headers in self._known and present_status(stamp.source, ()) == stamp.status:
            return open_with_headers(stamp.source, self._known[stamp.headers])
        container = open_source(stamp.source, self._datasets)
        if stamp.headers:
            headers = headers_of(container, self._names)
            self._known[digest_of_headers(headers)] = headers
        return container


class _Cut(NamedTuple):
    """What to read along one dimension, and where each shift of the nodes lies in the result."""

    slices: list[slice]
    picks: list[Integers]

    @property
    def length(self) -> int:
        return sum(piece.stop - piece.start for piece in self.slices)


def _cut(stored: list[Integers], chunk: int) -> _Cut:
    """Read one run, or one on each side of a seam if no chunk holds both."""
    needed = np.unique(stored)
    runs = np.split(needed, np.flatnonzero(np.diff(needed) > chunk) + 1)
    read = np.concatenate([np.arange(run[0], run[-1] + 1) for run in runs])
    slices = [slice(int(run[0]), int(run[-1]) + 1) for run in runs]
    return _Cut(slices, [np.searchsorted(read, positions) for positions in stored])


class PartReader:
    """Reads one part at the nodes of one window."""

    def __init__(
        self,
        part: Part,
        recipe: Recipe,
        rows: Integers,
        columns: Integers,
        out_of_range: list[float] | None = None,
    ) -> None:
        """`out_of_range` gains the least and greatest of the values that a valid range cuts."""
        self._part = part
        self._out_of_range = out_of_range
        self._snap_zero = recipe.zero_is_land
        self._rows = [recipe.rows.stored(rows, shift) for shift in part.row_shifts]
        self._columns = [recipe.columns.stored(columns, shift) for shift in part.column_shifts]
        self._data = recipe.parts.get(part.holder)
        self._cuts_by_direction: dict[frozenset[str], tuple[_Cut, _Cut]] = {}
        self._cuts: tuple[_Cut, _Cut] | None = None
        self._backward: frozenset[str] = frozenset()
        self._snapshots: dict[str, int] = {}
        """Of the open file: the dimensions to read in reverse, and those that count snapshots."""

    def stream(self, index: Index, steps: range, files: OpenFiles) -> Iterator[list[Floats]]:
        """Yield the values in SI at each step, as one array for each shift."""
        row = index.holders.index(self._part.holder)
        done = 0
        while done < len(steps):
            step = steps[done]
            stamp = index.stamps[index.files[row, step]]
            container = files.get(self._part.holder, stamp)
            variable = self._variable(container, self._part)
            if self._data:
                sizes = self._variable(container, self._data).sizes
                self._snapshots = {
                    name: sizes[name] for name in self._data.dimensions.of_snapshots(sizes)
                }
            self._backward = frozenset(stamp.reversed_along) ^ frozenset(self._part.reversed_along)
            rows, columns = self._cuts = self._cut_for(variable)
            place = self._place(variable, index, row, step)
            along, count = self._block_extent(variable, index, row, steps[done:])
            encoding = encoding_of(variable, self._part.any_value)
            packing = self._packing(variable, encoding)
            block = self._read_block(variable, place, along, count)
            if self._out_of_range is not None and len(cut := encoding.out_of_range(block)):
                self._out_of_range += [cut.min(), cut.max()]
            for k in range(count):
                stored = _with_two_codes(encoding, block[k] if along else block)
                yield [decode(stored, j, i, packing) for j in rows.picks for i in columns.picks]
            del block, stored
            done += count

    def _variable(self, container: Container, part: Part) -> StoredVariable:
        variable = container.variables.get(part.name)
        across = (part.dimensions.y, part.dimensions.x)
        if variable is None or tuple(map(variable.sizes.get, across)) != part.shape:
            raise ReadError(
                container.source,
                f"it no longer holds '{part.name}' on the grid that was indexed. Put the original "
                "back, or start a new run.",
            )
        return variable

    def _cut_for(self, variable: StoredVariable) -> tuple[_Cut, _Cut]:
        if self._backward not in self._cuts_by_direction:
            x, y = self._part.dimensions[:2]
            rows, columns = (
                [
                    variable.sizes[name] - 1 - position if name in self._backward else position
                    for position in stored
                ]
                for name, stored in ((y, self._rows), (x, self._columns))
            )
            self._cuts_by_direction[self._backward] = (
                _cut(rows, variable.chunks.get(y, 1)),
                _cut(columns, variable.chunks.get(x, self._part.shape[1])),
            )
        return self._cuts_by_direction[self._backward]

    def _place(self, variable: StoredVariable, index: Index, row: int, step: int) -> dict[str, int]:
        """Find a step's position along each dimension of the variable that is not horizontal."""
        dimensions = self._part.dimensions
        position = int(index.positions[row, step])
        wanted = dict(dimensions.picks)
        for name in reversed(self._snapshots):
            position, wanted[name] = divmod(position, self._snapshots[name] or 1)
        if position:
            raise _shorter(variable, dimensions.time)
        if dimensions.level:
            wanted[dimensions.level] = int(index.levels[step])
        return {
            name: variable.sizes[name] - 1 - at if name in self._backward else at
            for name, at in wanted.items()
            if name in variable.sizes
        }

    def _block_extent(
        self, variable: StoredVariable, index: Index, row: int, steps: range
    ) -> tuple[str | None, int]:
        """Count the next steps that one read can serve, and name the dimension they lie along."""
        if len(steps) == 1 or index.files[row, steps[1]] != index.files[row, steps[0]]:
            return None, 1
        first, second = (self._place(variable, index, row, step) for step in steps[:2])
        moving = [name for name in first if first[name] != second[name]]
        if len(moving) > 1 or (moving and second[moving[0]] != first[moving[0]] + 1):
            return None, 1
        along = moving[0] if moving else None
        count = 1
        for step in steps[1 : self._most_steps(variable, along, first) if along else None]:
            expected = {name: at + count * (name == along) for name, at in first.items()}
            same_file = index.files[row, step] == index.files[row, steps[0]]
            if not same_file or self._place(variable, index, row, step) != expected:
                break
            count += 1
        return along, count

    def _most_steps(self, variable: StoredVariable, along: str, place: dict[str, int]) -> int:
        """Count the steps to the end of a chunk, or as many as memory allows."""
        assert self._cuts
        step_bytes = self._cuts[0].length * self._cuts[1].length * variable.dtype.itemsize
        chunk = variable.chunks.get(along, 1)
        chunks = max(_LEAST_BLOCK_BYTES // (step_bytes * chunk), 1)
        return min(chunks * chunk - place[along] % chunk, max(MOST_BLOCK_BYTES // step_bytes, 1))

    def _read_block(
        self, variable: StoredVariable, place: dict[str, int], along: str | None, count: int
    ) -> Array:
        """Read `count` steps of the window, in several pieces where it crosses a seam."""
        assert self._cuts
        selection: dict[str, int | slice] = dict(place)
        for name, at in place.items():
            if at + (count if name == along else 1) > variable.sizes[name]:
                raise _shorter(variable, name)
        if along:
            selection[along] = slice(place[along], place[along] + count)
        x, y = self._part.dimensions[:2]
        pieces = [
            [variable.read({**selection, y: rows, x: columns}) for columns in self._cuts[1].slices]
            for rows in self._cuts[0].slices
        ]
        return pieces[0][0] if len(pieces) == len(pieces[0]) == 1 else np.block(pieces)

    def _packing(self, variable: StoredVariable, encoding: Encoding) -> Unpacking:
        factor = abs(self._part.factor)
        if self._part.units is not None and not are_same_units(variable.units, self._part.units):
            problem = f"its '{variable.name}' is in '{variable.units}', not '{self._part.units}'."
            raise ReadError(variable.source, f"{problem} Give the files of one product at a time.")
        if variable.units and not self._part.units_given:
            factor = si_factor(variable, variable.units, is_speed=self._part.holder != "height")
        least = 0.5 * encoding.resolution * factor if self._snap_zero else 0.0
        if self._part is self._data and self._part.holder in ("u", "v"):
            factor *= np.sign(self._part.factor) if self._part.sign_given else sign_of(variable)[0]
        fill, missing = [*encoding.codes, np.nan, np.nan][:2]
        scale = encoding.scale * factor
        offset = encoding.offset * factor
        return Unpacking(scale, offset, encoding.low, encoding.high, fill, missing, least)


def _shorter(variable: StoredVariable, dimension: str | None) -> ReadError:
    problem = f"it is now shorter along '{dimension}' than when it was indexed."
    return ReadError(variable.source, f"{problem} Put the original back.")


def _with_two_codes(encoding: Encoding, stored: Array) -> Array:
    """Prepare stored numbers for the kernel, which knows two codes for missing."""
    numbers = encoding.native(stored)
    if len(encoding.codes) > 2:
        return np.where(np.isin(numbers, encoding.codes[2:]), np.nan, numbers.astype(np.float64))
    return numbers if numbers.flags.writeable else numbers.copy()  # Spares a second compilation.
