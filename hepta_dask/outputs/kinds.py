"""What a product declares of each of its datasets, for reading, selecting and exporting it."""

from typing import Literal, NamedTuple


class DatasetKind(NamedTuple):
    """One output file, which is also the attribute of `Result` that has its name."""

    name: str
    rows: Literal["trajectories", "events", "maps", "other"] = "other"
    """How it is laid out, and so how it is selected and exported.

    - "trajectories": a CF ragged array, with `id`, `rowsize`, `time` and positions.
    - "events": a table on the dimension of events, which needs an `owner`.
    - "maps": on `time` and the coordinates of a grid. They are cut to a period and a region.
    - "other": anything else. A selection leaves it whole.

    Only the first two can be exported.
    """
    owner: str | None = None
    """If given, rows are not judged themselves, but kept if they belong to this dataset's."""
    owner_ids: tuple[str, ...] = ()
    """The variables that hold those ids."""
    dated: bool = False
    """Whether rows that have an owner must also lie in a selected period."""
    shown_as: str = ""
    """Its size for people, from `count` and a plural's `s`. By default, the count and its name."""

    @property
    def is_table(self) -> bool:
        """Whether it has rows that can be exported."""
        return self.rows in ("trajectories", "events")


class DatasetEntry(NamedTuple):
    """A dataset, with what follows from the product that it belongs to."""

    kind: DatasetKind
    made_by: str
    made_with: tuple[str, ...]
    """The datasets of its own product, and of those that it is built on."""
