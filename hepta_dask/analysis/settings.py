"""The options of the analyses. Imports only pydantic, so that the command line starts quickly."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PointSettings(BaseModel):
    """How to read a table of points. Whatever is left unset is found from the table."""

    model_config = _STRICT

    lon: str | None = Field(
        default=None, description="Column of longitude (x on a Cartesian grid)."
    )
    lat: str | None = Field(default=None, description="Column of latitude (y on a Cartesian grid).")
    time: str | None = Field(
        default=None, description="Column of time, in UTC. Join a date's and a clock's with +."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read a date such as 01/02/05."
    )
    time_units: str | None = Field(
        default=None, description="What times that are numbers count, as 'days since 1950-01-01'."
    )
    encoding: str | None = Field(
        default=None, description="Encoding of a CSV file that is not Unicode, such as cp1252."
    )


class CompositeSettings(BaseModel):
    """How a scalar is laid round each eddy."""

    model_config = _STRICT

    anomaly: bool = Field(
        default=False, description="Subtract the mean of each observation's surroundings."
    )
    rotate: bool = Field(default=False, description="Turn each eddy so that it drifts to the east.")
    extent: float = Field(
        default=3.0, ge=1, le=10, description="How far the maps reach, in speed radii."
    )
    spacing: float = Field(
        default=0.2, ge=0.02, le=1, description="Distance between their nodes, in speed radii."
    )


SCALAR_OPTIONS = (
    *("level", "level_index", "grid", "time_step", "max_gap", "x", "y", "time", "depth", "mask"),
    *("periodic", "coordinate_units", "high_pass"),
)
"""The options of `hepta run` that also say how a composite's scalar is read."""
