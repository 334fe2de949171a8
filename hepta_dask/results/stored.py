"""What lies behind a `Result`. Figures, reports, analyses and commands all work on this."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from hepta_dask._version import require_known_format
from hepta_dask.errors import InputError
from hepta_dask.products import DATASETS
from hepta_dask.results import ragged, single
from hepta_dask.results.criteria import Criteria
from hepta_dask.results.lazy import File
from hepta_dask.results.selection import Selection
from hepta_dask.results.timeline import Timeline, timeline_of

if TYPE_CHECKING:
    from hepta_dask.field.base import Field


class StoredResult:
    """The lazy datasets of a run, or of a selection from one, with times as numbers."""

    def __init__(self, folder: Path | None, field: "Callable[[], Field]") -> None:
        self.path = folder
        self.field = field
        """Gives the input, or raises `InputError` if that is no longer known."""
        self.whole = self
        """The result with no selection."""
        self.selections: list[Selection] = []
        self._files: list[File] = []
        self._datasets: dict[str, xr.Dataset] = {}
        self._catalogues: dict[str, ragged.Catalogue] = {}

    def __contains__(self, name: str) -> bool:
        whole = self.whole
        on_disk = whole.path is not None and (whole.path / f"{name}.nc").exists()
        return name in whole._datasets or (name in DATASETS and on_disk)

    @property
    def names(self) -> list[str]:
        """The datasets that the run has."""
        return [name for name in DATASETS if name in self]

    @property
    def main(self) -> str:
        """The dataset that all others build on. An imported atlas has only eddies."""
        return next((name for name in ("axes", "tracks", "eddies") if name in self), "tracks")

    @property
    def files(self) -> list[Path]:
        """The names that outputs have or may come to have, and that no export may take."""
        return [self.path / f"{name}.nc" for name in DATASETS] if self.path else []

    @property
    def selection_text(self) -> str:
        return "".join(f".select({selection})" for selection in self.selections)

    @property
    def selection_notes(self) -> dict[str, str]:
        """The attributes by which what is made from a selection says so."""
        return {"hepta_selection": self.selection_text} if self.selections else {}

    def dataset(self, name: str) -> xr.Dataset:
        if name not in self._datasets:
            if self.selections:
                self._datasets[name] = self.selections[-1].apply(name, self.dataset)
            else:
                self._datasets[name] = self._open(name)
        return self._datasets[name]

    def select(self, criteria: Criteria) -> "StoredResult":
        selection = Selection(criteria, self.dataset, self.whole.dataset)
        selection.check(self.main)
        selected = StoredResult(self.path, self.field)
        selected.whole, selected.selections = self.whole, [*self.selections, selection]
        return selected

    def catalogue(self, name: str) -> ragged.Catalogue:
        """Of the whole run, whatever is selected."""
        whole = self.whole
        if name not in whole._catalogues:
            whole._catalogues[name] = ragged.Catalogue(whole.dataset(name))
        return whole._catalogues[name]

    def eddy(self, id: int) -> xr.Dataset:
        """Any eddy of the run, lazily, with its own variables as scalars."""
        return single.find(self.catalogue("eddies"), "eddy", id)

    @cached_property
    def timeline(self) -> Timeline:
        """The snapshots in the selected period."""
        if self.selections:
            timeline = self.whole.timeline
            for selection in self.selections:
                timeline = timeline.within(selection.criteria.start, selection.criteria.end)
            return timeline
        field = None if self.main == "axes" else self.known_field
        return timeline_of(self.dataset(self.main), field.axis if field else None)

    @cached_property
    def known_field(self) -> "Field | None":
        """The input, unless these are outputs alone. Its files may no longer be readable."""
        if self.selections:
            return self.whole.known_field
        try:
            return self.field()
        except InputError:
            return None

    def close(self) -> None:
        for file in self.whole._files:
            file.close()

    def _open(self, name: str) -> xr.Dataset:
        if self.path is None or name not in self:
            if self.main == "eddies":
                raise InputError(
                    f"This result has eddies only, as an imported atlas does, and no {name}."
                )
            raise InputError(f"This run has no {name}. They are made by {DATASETS[name].made_by}.")
        file = File(self.path / f"{name}.nc")
        self._files.append(file)
        dataset = file.dataset()
        require_known_format(int(dataset.attrs.get("hepta_format_version", 0)), file.path)
        return dataset
