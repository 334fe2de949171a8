"""What lies behind a `Result`. Figures, reports, analyses and commands all work on this."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from hepta_dask._version import require_known_format
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.outputs import ragged, single
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.outputs.domain import GROUP, Coverage, Domain, read_coverage, read_domain
from hepta_dask.outputs.kinds import DatasetEntry
from hepta_dask.outputs.lazy import File, replaced_error
from hepta_dask.outputs.selection import Selection
from hepta_dask.outputs.timeline import Timeline, axis_of_observations, timeline_of

if TYPE_CHECKING:
    from hepta_dask.field.field import Field


class RunOutputs:
    """The output files of one run, which all the selections from it share.

    A file is opened together with all those that it was made from. So what is read later always
    belongs with what was read before, even if the run has been computed anew in the meantime.
    """

    def __init__(
        self,
        folder: Path | None,
        load_field: "Callable[[], Field]",
        known: Mapping[str, DatasetEntry],
    ) -> None:
        """`known` has every dataset that a run may have."""
        self.path = folder
        self.known = known
        self._load_field = load_field
        self._files: dict[str, File] = {}
        self._datasets: dict[str, xr.Dataset] = {}
        self._groups: dict[str, xr.Dataset] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._datasets or (self._on_disk(name) and not self._replaced(name))

    @property
    def main(self) -> str:
        """The dataset that all others build on. An imported atlas has only eddies."""
        return next((name for name in ("axes", "tracks", "eddies") if name in self), "tracks")

    def dataset(self, name: str) -> xr.Dataset:
        """Give one dataset of the whole run, lazily. Raises `InputError` if the run lacks it."""
        if name not in self._datasets:
            self._require(name)
            self._open(name)
            for other in self.known[name].made_with:
                if other not in self._datasets and self._on_disk(other):
                    with suppress(InputError):  # A damaged file is reported when it is wanted.
                        self._open(other)
        return self._datasets[name]

    @cached_property
    def field(self) -> "Field":
        """The input. Raises `InputError` if that is not known."""
        return self._load_field()

    @cached_property
    def known_field(self) -> "Field | None":
        """The input, unless these are outputs alone. Its files may no longer be readable."""
        try:
            return self.field
        except InputError:
            return None

    @cached_property
    def domain(self) -> Domain:
        """The grid and the snapshots. Outputs of releases 1 and 2 have to go by their input."""
        main = self.dataset(self.main)
        if self.main in self._groups:
            return read_domain(self._groups[self.main])
        if field := self.known_field:
            return Domain(field.grid, field.axis)
        periodic = json.loads(main.attrs.get("hepta_settings", "{}")).get("periodic", "none")
        if periodic != "none" and "x" in main.variables:
            logger.warning(
                "These outputs of an earlier release do not hold the period of their domain, so "
                "drift across its seam is wrong. Open the run folder that they came from."
            )
        return Domain(None, axis_of_observations(main))

    @cached_property
    def coverage(self) -> Coverage:
        """The cells that were observed: as stored, or from the input, or else estimated."""
        eddies = self.dataset("eddies")
        if self.carries_coverage:
            return read_coverage(self._groups["eddies"])
        if field := self.known_field:
            coverage = Coverage.of_input(field)
            try:
                coverage.read(0)
            except InputError:
                pass
            else:
                return coverage
        from hepta_dask.outputs.footprint import estimate_coverage

        imported = "hepta_imported" in eddies.attrs
        way = "Import the atlas again" if imported else "Open the run beside its input"
        doubt = (
            "These eddies were stored by an earlier release, without the places and days that "
            f"were observed. Those are estimated from the eddies themselves. {way} to mend that."
        )
        return replace(estimate_coverage(eddies), doubt=doubt)

    @property
    def carries_coverage(self) -> bool:
        return "observed" in self._groups.get("eddies", ())

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _on_disk(self, name: str) -> bool:
        return name in self.known and self.path is not None and (self.path / f"{name}.nc").exists()

    def _replaced(self, name: str) -> File | None:
        """Find an open file that a dataset on disk no longer belongs with."""
        others = self.known[name].made_with
        files = (self._files[other] for other in others if other in self._files)
        return next((file for file in files if file.is_replaced()), None)

    def _require(self, name: str) -> None:
        """Refuse a dataset that is not on disk, or does not belong with those that are open."""
        if self._on_disk(name):
            if file := self._replaced(name):
                raise replaced_error(file.path)
        elif self.main == "eddies":
            raise InputError(
                f"This result has eddies only, as an imported atlas does, and no {name}."
            )
        else:
            made_by = self.known[name].made_by
            raise InputError(f"This run has no {name}. They are made by {made_by}.")

    def _open(self, name: str) -> None:
        assert self.path is not None
        file = File(self.path / f"{name}.nc")
        dataset = file.dataset()
        require_known_format(int(dataset.attrs.get("hepta_format_version", 0)), file.path)
        self._files[name] = file
        self._datasets[name] = dataset
        if GROUP in file.groups():
            self._groups[name] = file.dataset(GROUP)


class OutputView:
    """The lazy datasets of a run, or of a selection from one, with times as numbers."""

    def __init__(self, outputs: RunOutputs, source: "OutputView | None" = None) -> None:
        """`source` is the view that this one is selected from."""
        self.outputs = outputs
        self.whole: OutputView = source.whole if source else self
        """The view with no selection."""
        self.selections: list[Selection] = []
        self._source = source
        self._loaded = False
        self._coverage: Coverage | None = None
        self._datasets: dict[str, xr.Dataset] = {}
        self._catalogues: dict[str, ragged.Catalogue] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.outputs

    @property
    def path(self) -> Path | None:
        return self.outputs.path

    @property
    def names(self) -> list[str]:
        """The datasets that the run has."""
        return [name for name in self.outputs.known if name in self]

    @property
    def main(self) -> str:
        return self.outputs.main

    @property
    def files(self) -> list[Path]:
        """The names that outputs have or may come to have, and that no export may take."""
        return [self.path / f"{name}.nc" for name in self.outputs.known] if self.path else []

    @property
    def selection_text(self) -> str:
        return "".join(f".select({selection})" for selection in self.selections)

    @property
    def selection_attrs(self) -> dict[str, str]:
        """The attributes by which what is made from a selection says so."""
        return {"hepta_selection": self.selection_text} if self.selections else {}

    @property
    def coverage(self) -> Coverage:
        """Where the flow was observed, on the snapshots of the selected period at least."""
        return self._coverage or (self._source or self.outputs).coverage

    @cached_property
    def timeline(self) -> Timeline:
        """The snapshots in the selected period."""
        if self._source:
            criteria = self.selections[-1].criteria
            return self._source.timeline.within(criteria.start, criteria.end)
        axis = None if self.main == "axes" else self.outputs.domain.axis
        return timeline_of(self.dataset(self.main), axis)

    def dataset(self, name: str) -> xr.Dataset:
        """Give one dataset, narrowed by every selection."""
        if not self.selections:
            return self.outputs.dataset(name)
        if name not in self._datasets:
            kind = self.outputs.known[name].kind
            self._datasets[name] = self.selections[-1].apply(kind, self.dataset)
        return self._datasets[name]

    def select(self, criteria: Criteria) -> "OutputView":
        """Narrow this view further."""
        selection = Selection(criteria, self.dataset, self.outputs.dataset)
        selection.check(self.main)
        selected = OutputView(self.outputs, self)
        selected.selections = [*self.selections, selection]
        return selected

    def holding(self, name: str, id: int) -> "OutputView":
        """Find where to look up a trajectory: in a loaded selection that has it, or in the run."""
        if not self._source or (self._loaded and single.has_id(self.catalogue(name), id)):
            return self
        return self._source.holding(name, id)

    def catalogue(self, name: str) -> ragged.Catalogue:
        """Give what finds a dataset's trajectories by their ids."""
        if name not in self._catalogues:
            self._catalogues[name] = ragged.Catalogue(self.dataset(name))
        return self._catalogues[name]

    def track(self, id: int) -> xr.Dataset:
        """Give any track of the run, lazily, with its own variables as scalars."""
        return single.find(self.holding("tracks", id).catalogue("tracks"), "track", id)

    def eddy(self, id: int) -> xr.Dataset:
        """Give any eddy of the run, lazily, with its own variables as scalars."""
        return single.find(self.holding("eddies", id).catalogue("eddies"), "eddy", id)

    def load(self) -> None:
        """Read all that a question about these datasets needs from the run folder."""
        for name in self.names:
            self.dataset(name).load()
        steps = self.timeline.steps.tolist()
        _ = self.outputs.known_field  # It is cached.
        if "eddies" in self:
            in_file = self.outputs.carries_coverage and not self.coverage.estimated
            self._coverage = self.coverage.in_memory(steps) if in_file else self.coverage
        self._loaded = True
