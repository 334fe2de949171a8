"""The options of the analyses. Imports only pydantic, so that the command line starts quickly."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from hepta_dask.field.settings import InputSettings
from hepta_dask.field.units import DAY, duration_seconds

_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PointSettings(BaseModel):
    """How to read a table of points. Whatever is left unset is found from the table."""

    model_config = _STRICT

    lon: str | None = Field(
        default=None, description="Column of longitude (x on a Cartesian grid)."
    )
    lat: str | None = Field(default=None, description="Column of latitude (y on a Cartesian grid).")
    time: str | None = Field(
        default=None, description="Column of time. Join a date's and a clock's with +."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read a date such as 01/02/05."
    )
    time_units: str | None = Field(
        default=None, description="What times that are numbers count, as 'days since 1950-01-01'."
    )
    time_zone: str | None = Field(
        default=None, description="Zone of times that give none, as UTC, -10:00 or Asia/Tokyo."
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
    period: str | None = Field(
        default=None, description="What each map stands for, as 8d or 3months, if it does not say."
    )
    stamp: Literal["start", "middle", "end"] | None = Field(
        default=None, description="Where in that period each map is dated."
    )
    climatology: bool | None = Field(
        default=None, description="Whether each map holds for its time of year in every year."
    )
    low_pass: float | None = Field(
        default=None, gt=0, description="Remove the scalar's wavelengths shorter than this, in km."
    )

    @field_validator("period", mode="before")
    @classmethod
    def _duration_as_text(cls, value: object) -> str | None:
        text = InputSettings.duration_as_text(value)
        if text and duration_seconds(text) > 1000 * 366 * DAY:
            raise ValueError("Give the length of one map's period, such as 8d or 1month")
        return text


class CompositePlan(CompositeSettings):
    """What the run folder of a composite stores of it."""

    observations: str
    """The file in that folder that has the eddies. Its name is a digest of its content."""
    batch_rows: int
    """The observations of one task."""


VELOCITY_OPTIONS = (
    *("u", "v", "ssh", "ssh_units", "components", "positive", "stagger"),
    *("coriolis", "hemisphere"),
)
"""The input options of a run that mean nothing for a scalar."""
SELECTING_OPTIONS = ("region", "start", "end")
"""Those that select the eddies of a composite. Only the maps round those are read anyway."""
SCALAR_OPTIONS = tuple(
    name for name in InputSettings.model_fields if name not in ("smooth", "along")
)
"""All that a composite takes. Its `smooth` is that of the eddies, and `low_pass` the scalar's."""
