"""The axis along which points are followed: time, or depth for vertical axes."""

import datetime
from dataclasses import dataclass

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats


@dataclass(frozen=True, eq=False)
class Axis:
    """The snapshots of a field, in order."""

    values: Floats
    """Strictly increasing, in `units`."""
    units: str
    """CF units: "days since 1950-01-01", or "m" for depth."""
    calendar: str | None
    """The CF calendar, or None where values are not dates."""
    si_per_unit: float
    """Seconds in one unit of time, or metres in one unit of depth."""
    broken: Booleans
    """For each interval between snapshots, whether it is too long to interpolate over."""
    name: str = "time"
    """Either "time" or "depth"."""
    pressures: Floats | None = None
    """For pressure levels, their hPa. Depth is then minus their standard altitude."""

    def __len__(self) -> int:
        return len(self.values)

    def pressure_at(self, depths: Floats) -> Floats:
        """Interpolate between pressure levels, in hPa."""
        assert self.pressures is not None
        return np.exp(np.interp(depths, self.values, np.log(self.pressures))).round(9)

    def label(self, step: int) -> str:
        """Write a snapshot's date or depth, for people."""
        value = float(self.values[step])
        if self.pressures is not None:
            return f"{self.pressures[step]:g} hPa"
        if self.calendar is None:
            return f"{value:g} {self.units}"
        import cftime

        date = cftime.num2date(value, self.units, self.calendar) + datetime.timedelta(seconds=0.5)
        return str(date.strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00"))
