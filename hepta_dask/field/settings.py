"""What a user may say about the input. Whatever is left unset is found from the files."""

import datetime
import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from hepta_dask.field.units import duration_seconds

DATE = re.compile(
    r"(\d{1,4})(?:-(\d{1,2})(?:-(\d{1,2})(?:[T ](\d{1,2})(?::(\d\d)(?::(\d\d))?)?)?)?)?Z?"
)
"""A date from the year down to the second. It may stop after any part."""
_DIGITS = re.compile(r"^(\d{4})(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:T(\d\d)(\d\d)?)?$")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
"""For times that are not dates."""
_EQUATOR_KM = 40_075
_LONGEST_STEP = duration_seconds("1000 years")


def date_parts(text: str | None) -> tuple[int, ...]:
    """Split a date that the settings hold into year, month and so on, as far as it goes."""
    match = DATE.fullmatch(text or "")
    return tuple(int(part) for part in match.groups() if part) if match else ()


def _option(description: str, **limits: Any) -> Any:
    return Field(default=None, description=description, **limits)


class InputSettings(BaseModel):
    """Which part of the input to read, and how."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    u: str | None = _option("Variable that holds the eastward (or x) velocity.")
    v: str | None = _option("Variable that holds the northward (or y) velocity.")
    ssh: str | None = _option("Height variable. Without u and v, velocity is derived from it.")
    level: float | None = _option(
        "Depth (m) or pressure (hPa) to read: the nearest, or interpolated between sigma levels."
    )
    level_index: int | None = _option("Position of the level to read: 0 is first, -1 last.")
    member: str | None = _option("Ensemble member to read, by its number or label.")
    region: tuple[float, float, float, float] | None = _option(
        "West, east, south and north limits, in degrees (metres on a Cartesian grid)."
    )
    start: str | None = _option("First date to read, as 2005, 2005-04-01 or 2005-04-01T06:00.")
    end: str | None = _option("Last date to read. A day, month or year is included whole.")
    grid: str | None = _option("File with the coordinates and masks of a model grid.")
    grid_mapping: str | None = _option(
        "Projection of x and y: a variable, an EPSG code, a PROJ string, or 'none' for a plane."
    )
    time_step: str | None = _option(
        "Time between snapshots, as 6h or 5d, for files whose own times are absent or wrong."
    )
    time_units: str | None = _option(
        "Units of time where the files' own are absent or wrong, as 'days since 2000-01-01'."
    )
    calendar: str | None = _option("CF calendar, where the files' own is absent or wrong.")
    prefer: str | None = _option(
        "Which files win where times overlap: a part of their paths, 'later' or 'earlier'."
    )
    max_gap: str | None = _option(
        "Longest interval to interpolate over, as 3d. By default, 3.5 usual steps."
    )
    x: str | None = _option("Variable that holds longitude, or x on a Cartesian grid.")
    y: str | None = _option("Variable that holds latitude, or y on a Cartesian grid.")
    time: str | None = _option(
        "Variable or dimension that holds time, or start and lead as time+step."
    )
    depth: str | None = _option("Variable or dimension that holds the levels.")
    mask: str | None = _option(
        "Variable that tells land from sea, as NAME or NAME=VALUE_ON_LAND, or 'none'."
    )
    zero_is_land: bool | None = _option("Whether a velocity of exactly zero marks land.")
    valid_range: bool | None = _option(
        "Whether values outside a variable's valid range are missing. By default they are."
    )
    components: Literal["east-north", "grid"] | None = _option(
        "Whether u and v point east and north, or along the axes of a curvilinear grid."
    )
    positive: Literal["east-north", "west-south", "east-south", "west-north"] | None = _option(
        "The directions in which u and v are positive, where the files' words mislead."
    )
    stagger: Literal["none", "east-north", "west-south"] | None = _option(
        "The faces of its cell on which u and v lie: east-north (NEMO) or west-south (MITgcm)."
    )
    periodic: Literal["none", "x", "y", "xy"] | None = _option(
        "The directions in which the domain wraps. A full circle of longitude is found unaided."
    )
    units: str | None = _option("Units of velocity (or of height, if it is read alone), as cm/s.")
    ssh_units: str | None = _option("Units of height, as cm.")
    coordinate_units: Literal["degrees", "m", "km"] | None = _option(
        "Units of the horizontal coordinates."
    )
    coriolis: float | None = _option("Coriolis parameter (1/s) for height on a Cartesian grid.")
    hemisphere: Literal["north", "south"] | None = _option(
        "Where a Cartesian grid lies, which decides polarity. By default, north."
    )
    smooth: float | None = _option("Remove wavelengths shorter than this, in km.", gt=0)
    high_pass: float | None = _option("Remove wavelengths longer than this, in km.", gt=0)
    along: Literal["time", "depth"] = Field(
        default="time", description="Follow points through time, or down through the levels."
    )

    @field_validator("start", "end", mode="before")
    @classmethod
    def _date_as_text(cls, value: object) -> str | None:
        if value is None:
            return None
        if isinstance(value, datetime.datetime):
            utc = value.astimezone(datetime.UTC) if value.tzinfo else value
            value = utc.replace(tzinfo=None).isoformat(timespec="seconds")
        text = re.sub(r"(:\d\d)\.\d+$", r"\1", str(value).strip())
        text = re.sub(r"^(\d{4})[/.](\d\d?)[/.](\d\d?)", r"\1-\2-\3", text)
        text = re.sub(r"^(\d{4})/(\d\d?)$", r"\1-\2", text)
        text = _DIGITS.sub(
            lambda match: "{}-{}-{}T{}:{}".format(*match.groups("")).rstrip("T:"), text
        )
        if not (DATE.fullmatch(text) or _NUMBER.fullmatch(text)):
            raise ValueError(f"{text!r} is not a date such as 2005-04-01 or 2005-04-01T06:00")
        return text

    @field_validator("member", mode="before")
    @classmethod
    def _member_as_text(cls, value: object) -> str | None:
        return None if value is None else str(value)

    @field_validator("time_step", "max_gap", mode="before")
    @classmethod
    def duration_as_text(cls, value: object) -> str | None:
        if value is None:
            return None
        text = f"{value.total_seconds()}s" if isinstance(value, datetime.timedelta) else str(value)
        duration_seconds(text)
        return text

    @field_validator("grid", mode="before")
    @classmethod
    def _path_as_text(cls, value: object) -> object:
        return str(value) if hasattr(value, "__fspath__") else value

    @model_validator(mode="after")
    def _consistent(self) -> "InputSettings":
        """Refuse options that contradict each other, or whose values suggest other units."""
        for first, second in (("u", "v"), ("x", "y")):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise ValueError(f"give both {first} and {second}, or neither")
        if self.level is not None and self.level_index is not None:
            raise ValueError("give level or level_index, not both")
        if self.region and self.region[2] >= self.region[3]:
            raise ValueError("region is west, east, south, north, with south below north")
        if self.smooth and self.high_pass and self.smooth >= self.high_pass:
            raise ValueError("smooth must be shorter than high_pass, or nothing is left")
        if self.time_step and duration_seconds(self.time_step) > _LONGEST_STEP:
            raise ValueError("time_step is over a thousand years: give one such as 6h or 5d")
        if self.coriolis == 0:
            raise ValueError("coriolis must not be zero")
        if (
            self.coriolis
            and self.hemisphere
            and (self.coriolis < 0) != (self.hemisphere == "south")
        ):
            raise ValueError(
                "coriolis is negative in the south, and only there: "
                f"give --coriolis {-self.coriolis:g}"
            )
        for name in ("smooth", "high_pass"):
            if (length := getattr(self, name) or 0) > _EQUATOR_KM:
                way = f"--{name.replace('_', '-')} {min(length / 1000, 5000):g}"
                raise ValueError(
                    f"{name} is in km, and this is more than round the Earth: give {way}"
                )
        if self.mask and not re.fullmatch(r"[^=]+(=-?\d+\.?\d*(e[+-]?\d+)?)?", self.mask):
            raise ValueError("mask is a variable's name, or that and its value on land, as mask=1")
        return self
