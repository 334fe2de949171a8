"""The mean picture of a gridded scalar round eddies, and its value in each of them.

    sample[batch] ─► average ─► composite.nc

The run's input is the scalar, and its folder holds the observations of the eddies.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hepta_dask.analysis.composite import Observations
from hepta_dask.analysis.output import POLARITIES, polarity_coordinate
from hepta_dask.analysis.sampler import MEASURES, SURROUNDINGS, Moments, Sampler
from hepta_dask.analysis.settings import CompositePlan
from hepta_dask.core.arrays import Array
from hepta_dask.engine.shared_file import Layout
from hepta_dask.engine.stage import PROCESS_BYTES, WARNINGS, Estimate, Stage, Task, Window
from hepta_dask.engine.store import Stored
from hepta_dask.engine.workspace import Workspace
from hepta_dask.engine.writer import Batch, Output, Work
from hepta_dask.errors import InputError
from hepta_dask.outputs.format import OBS, column
from hepta_dask.outputs.netcdf import Variable
from hepta_dask.products.tracks.plan import Setup

COMPOSITE_FILE = "composite.nc"
SAMPLE = "sample"
AVERAGE = "average"

_SECONDS_A_SAMPLE = 2e-7
_LEAST_CODE = 99
"""One number of this size or more, such as -999, is taken for a code for missing values."""
_MAP = ("polarity", "north", "east")


def work(setup: Setup) -> Work:
    """Build the stages and the output."""
    composite = _Composite(setup)
    batches = range(composite.batches)
    seconds = composite.observations.count * composite.sampler.samples * _SECONDS_A_SAMPLE
    sample = Stage(
        SAMPLE,
        (composite.batches,),
        composite.sample,
        inputs=composite.inputs,
        seconds=seconds,
        shown=True,
        window=composite.window,
    )
    average = Stage(
        AVERAGE,
        (1,),
        composite.average,
        needs=lambda _: [Task(SAMPLE, (batch,)) for batch in batches],
        kept=False,
        warns=True,
    )
    output = Output(
        "composite",
        parts=composite.batches,
        needs=lambda: [Task(AVERAGE, (0,))],
        layouts=composite.layouts,
        batches=composite.columns,
        seconds=0.0,
    )
    return Work([sample, average], output)


def estimate(setup: Setup) -> Estimate:
    """Estimate the memory of a worker, and the sizes of the output and tiles, in bytes."""
    composite = _Composite(setup)
    rows = 50 * composite.observations.count
    maps = 48 * len(composite.sampler.axis) ** 2
    kept = rows + composite.batches * maps
    return Estimate(int(PROCESS_BYTES), rows + maps, kept, "select fewer eddies")


class _Composite:
    """The functions of the stages."""

    def __init__(self, setup: Setup) -> None:
        self._settings: CompositePlan = setup.settings("composite")
        path = setup.folder / self._settings.observations
        if not path.exists():
            raise InputError(f"{path} is gone. Give the command `hepta composite` again.")
        self.observations = Observations(path)
        self.sampler = Sampler(setup.field(), self.observations.geometry, self._settings)
        self.batches = max(math.ceil(self.observations.count / self._settings.batch_rows), 1)

    def window(self, batch: int) -> Window:
        """Give the nodes that a task may read."""
        rows, columns = self.sampler.field.grid.shape
        return Window(self.observations.steps_of(self._rows(batch)), range(rows), range(columns))

    def inputs(self, batch: int) -> object:
        """Give all that a task's samples depend on. The observations are among the settings."""
        version = self.sampler.field.fingerprint(self.window(batch).steps)
        return self._settings.model_dump(mode="json"), version

    def sample(self, _: Workspace, batch: int) -> Stored:
        """Sample the scalar round one batch of the observations."""
        eddies = self.observations.read(self._rows(batch))
        moments, measures, out_of_range = self.sampler.measure(eddies)
        x, y = self.observations.geometry.names
        names = {"eddy_id": "id", "eddy_polarity": "polarity", "time": "time", x: "x", y: "y"}
        columns = {name: eddies[source] for name, source in names.items()}
        columns |= zip(MEASURES, measures, strict=True)
        return Stored(moments._asdict() | columns, {"out_of_range": out_of_range})

    def average(self, workspace: Workspace, _: int) -> Stored:
        """Join the moments of all the batches, in order."""
        total = self.sampler.nothing
        out_of_range: list[float] = []
        for batch in range(self.batches):
            arrays, facts = workspace.load(SAMPLE, batch)
            total = total.joined(Moments(*(arrays[name] for name in Moments._fields)))
            out_of_range += facts["out_of_range"]
        return Stored(total._asdict(), {WARNINGS: list(self._warnings(total, out_of_range))})

    def layouts(self, workspace: Workspace) -> dict[str, Layout]:
        """Lay out the file. The maps are known by now, and each batch gives its own rows."""
        total = Moments(**workspace.load(AVERAGE, 0).arrays)
        side = len(self.sampler.axis)
        layout = Layout(
            [*self._observation_variables, *self._map_variables()],
            rows={(OBS,): np.array([len(self._rows(batch)) for batch in range(self.batches)])},
            attributes=self.observations.global_attrs,
            sizes=dict(zip(_MAP, (len(POLARITIES), side, side), strict=True)),
            constants=self._maps(total),
        )
        return {COMPOSITE_FILE: layout}

    def columns(self, workspace: Workspace, batch: int) -> Iterator[Batch]:
        """Give the rows of one batch to the output."""
        arrays = workspace.load(SAMPLE, batch).arrays
        columns = {variable.name: arrays[variable.name] for variable in self._observation_variables}
        yield Batch(COMPOSITE_FILE, columns, {"composited": len(self._rows(batch))})

    def _rows(self, batch: int) -> range:
        size = self._settings.batch_rows
        return range(self.observations.count)[batch * size : (batch + 1) * size]

    def _warnings(self, total: Moments, out_of_range: list[float]) -> Iterator[str]:
        """Say what the valid range has cut, and why the composite is empty if it is."""
        name = self.observations.scalar["name"]
        least = min(out_of_range, default=0)
        most = max(out_of_range, default=0)
        if out_of_range and (least < most or abs(least) < _LEAST_CODE):
            yield (
                f"'{name}' has values from {least:.4g} to {most:.4g} that are outside its valid "
                "range, and were left out. xarray keeps that range through arithmetic: if it is "
                "stale, give --no-valid-range."
            )
        if total.samples.any():
            return
        why = f"'{name}' has no value round any eddy"
        if not self.observations.count:
            why = "no eddy is seen on its snapshots. If you made a selection, widen it"
        elif self._settings.rotate:
            why += ", or no eddy is seen twice, and so has a drift to turn to"
        yield f"The composite is empty: {why}."

    def _maps(self, total: Moments) -> dict[str, Array]:
        """Give the values of `_map_variables`."""
        axis = self.sampler.axis
        shape = (len(POLARITIES), len(axis), len(axis))
        count = total.samples
        return {
            "mean": np.where(count > 0, total.mean, np.nan).reshape(shape),
            "std": np.sqrt(total.squares / np.where(count > 1, count - 1, np.nan)).reshape(shape),
            "count": count.reshape(shape),
            "polarity": np.array(POLARITIES, object),
            "north": axis,
            "east": axis,
        }

    @property
    def _units(self) -> dict[str, str]:
        """The scalar's, as attributes."""
        units = self.observations.scalar["units"]
        return {"units": units} if units else {}

    @cached_property
    def _observation_variables(self) -> list[Variable]:
        attrs = self.observations.attrs
        name = self.observations.scalar["name"]
        x, y = self.observations.geometry.names
        ring = "from {:g} to {:g} speed radii".format(*SURROUNDINGS)
        measures = [
            (f"mean {name} inside the speed contour", self._units),
            (f"inside_mean less the mean {ring}", self._units),
            ("share of the speed contour that has a value", {"units": "1"}),
            (f"share of the ring {ring} that has a value", {"units": "1"}),
        ]
        return [
            column("eddy_id", OBS, "i8", "eddy id"),
            Variable("eddy_polarity", (OBS,), "i1", attrs["polarity"]),
            Variable("time", (OBS,), "f8", attrs["time"]),
            Variable(x, (OBS,), "f8", attrs["x"]),
            Variable(y, (OBS,), "f8", attrs["y"]),
            *(
                column(measure, OBS, "f4", text, **units)
                for measure, (text, units) in zip(MEASURES, measures, strict=True)
            ),
        ]

    def _map_variables(self) -> list[Variable]:
        """Declare the maps and their coordinates."""
        scalar = self.observations.scalar
        what = scalar["long_name"] or scalar["name"]
        if self._settings.anomaly:
            what += " anomaly"
        north = "north"
        east = "east"
        if self._settings.rotate:
            north = "to the left of the drift"
            east = "along the drift"
        filled = {"_FillValue": np.nan}
        values = self._units | filled
        return [
            Variable("mean", _MAP, "f8", {"long_name": what} | values),
            Variable("std", _MAP, "f8", {"long_name": f"standard deviation of {what}"} | values),
            Variable("count", _MAP, "i8", {"long_name": "observations with a value here"}),
            Variable("polarity", ("polarity",), "U", polarity_coordinate()[2]),
            column("north", "north", "f8", f"speed radii {north}", units="1", **filled),
            column("east", "east", "f8", f"speed radii {east}", units="1", **filled),
        ]
