"""What a user may select by. Imports only pydantic, so that the command line starts quickly."""

import datetime
import numbers
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from hepta_dask.field.settings import InputSettings


class Criteria(BaseModel):
    """A track, eddy or axis is kept whole if it meets all that are set. Limits are included."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: Literal["elliptic", "hyperbolic"] | None = Field(
        default=None, description="Centres (elliptic) or saddles (hyperbolic)."
    )
    polarity: Literal["cyclonic", "anticyclonic"] | None = Field(
        default=None, description="Sense of rotation."
    )
    min_lifetime: float | None = Field(default=None, ge=0, description="Least lifetime, in days.")
    max_lifetime: float | None = Field(
        default=None, ge=0, description="Greatest lifetime, in days."
    )
    min_radius: float | None = Field(
        default=None, ge=0, description="Least mean speed radius of an eddy, in km."
    )
    max_radius: float | None = Field(
        default=None, ge=0, description="Greatest mean speed radius of an eddy, in km."
    )
    min_amplitude: float | None = Field(
        default=None, ge=0, description="Least mean amplitude of an eddy, in m (or m²/s)."
    )
    min_retention: float | None = Field(
        default=None, ge=0, le=1, description="Least mean share of its water that an eddy keeps."
    )
    region: tuple[float, float, float, float] | None = Field(
        default=None,
        description="Keep what enters this box, in degrees (metres on a Cartesian grid).",
    )
    polygon: str | None = Field(
        default=None, description="Keep what enters the polygons of this GeoJSON file."
    )
    start: str | None = Field(
        default=None, description="Keep what exists on or after this date, as 2005-04-01."
    )
    end: str | None = Field(
        default=None, description="Keep what exists up to the end of this day, month or year."
    )
    track_id: list[int] | None = Field(default=None, description="Id of a track. May be repeated.")
    eddy_id: list[int] | None = Field(default=None, description="Id of an eddy. May be repeated.")
    axis_id: list[int] | None = Field(default=None, description="Id of an axis. May be repeated.")

    @field_validator("min_lifetime", "max_lifetime", mode="before")
    @classmethod
    def as_days(cls, value: Any) -> Any:
        """Take a timedelta of any library as a number of days."""
        if getattr(getattr(value, "dtype", None), "kind", None) == "m":
            value = _plain(value).astype("timedelta64[us]").item()
        if isinstance(value, datetime.timedelta):
            return value / datetime.timedelta(days=1)
        return value

    @field_validator("polygon", mode="before")
    @classmethod
    def as_wkt(cls, value: Any) -> str | None:
        """Take a polygon in any form as WKT."""
        if value is None:
            return None
        from hepta_dask.outputs import polygons

        return polygons.as_wkt(value)

    @field_validator("start", "end", mode="before")
    @classmethod
    def as_text(cls, value: Any) -> str | None:
        """Take a date, or a number for a run whose times are not dates, as text."""
        try:
            return InputSettings(start=_plain(value)).start
        except ValueError:
            raise ValueError("Give a date such as 2005-04-01 or 2005-04-01T06:00") from None

    @field_validator("track_id", "eddy_id", "axis_id", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        """Take one id, or any array of them, as a list."""
        value = _plain(value)
        value = value.tolist() if hasattr(value, "tolist") else value
        ids = [value] if isinstance(value, numbers.Number) else value
        if isinstance(ids, list) and any(isinstance(one, bool) for one in ids):
            raise ValueError("Give ids, not a mask: for example eddies.id[mask]")
        return ids

    @model_validator(mode="after")
    def _consistent(self) -> "Criteria":
        """Refuse limits that nothing can meet, and radii that were given in metres."""
        for name in ("lifetime", "radius"):
            least = getattr(self, f"min_{name}")
            most = getattr(self, f"max_{name}")
            if least is not None and most is not None and least > most:
                raise ValueError(f"min_{name} is above max_{name}, so nothing can be kept")
        for name, most in (("min_radius", 5_000), ("max_radius", 20_000)):
            if (radius := getattr(self, name) or 0) >= most:
                raise ValueError(
                    f"{name} is in km, and no eddy is so large: give {radius / 1000:g}"
                )
        if self.region and self.region[2] >= self.region[3]:
            raise ValueError("region is west, east, south, north, with south below north")
        return self


def _plain(value: Any) -> Any:
    """Take the array out of an xarray or pandas object."""
    return value.values if hasattr(value, "dtype") and hasattr(value, "values") else value
