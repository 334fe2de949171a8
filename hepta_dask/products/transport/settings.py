"""The settings of the transport products. Imports only pydantic, for a quick command line."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from hepta_dask.outputs.criteria import Criteria


def _days(default: float, description: str) -> Any:
    return Field(default, gt=0, description=description)


class TravelSettings(BaseModel):
    """From which snapshots particles start, and for how long they travel."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    days: float
    start: str | None = Field(
        None, description="First snapshot, as 2005-04-01. By default, the first that --days allows."
    )
    end: str | None = Field(
        None, description="Last snapshot. By default the last that --days allows, also if extended."
    )
    every: int = Field(
        1,
        ge=1,
        le=10**9,
        description="Take one in so many snapshots, counted from --start or step 0.",
    )
    filtered_flow: bool = Field(
        False, description="After --high-pass, move water with the filtered flow, not the whole."
    )

    @field_validator("days", mode="before")
    @classmethod
    def _as_days(cls, value: Any) -> Any:
        return Criteria.as_days(value)

    @field_validator("start", "end", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> str | None:
        return Criteria.as_text(value)

    def for_stamp(self) -> dict[str, Any]:
        """Give the settings that an output's stamp covers. The flow is in those of its tasks."""
        return self.model_dump(exclude={"filtered_flow"})


class ManifoldSettings(TravelSettings):
    """How the manifolds of saddles are grown."""

    days: float = _days(10.0, "For how long a line grows. Its saddle must live all that time.")
    reach: float = Field(
        24.0, ge=1, le=1000, description="Greatest length on each side of the saddle, in cells."
    )


class MapSettings(TravelSettings):
    """Which Lagrangian maps are made."""

    days: float = _days(15.0, "For how long particles travel.")
    refine: int = Field(4, ge=1, le=10**6, description="Particles to a cell, along each axis.")
    direction: Literal["forward", "backward", "both"] = Field(
        "both", description="Which way in time particles travel."
    )
    region: tuple[float, float, float, float] | None = Field(
        None, description="Where particles start. They travel through the whole domain."
    )
    tile_points: int = Field(
        2**21, ge=16, description="Most particles in a task. It sets the memory, and no value."
    )

    @field_validator("region")
    @classmethod
    def _is_box(cls, value: Any) -> Any:
        if value and value[2] >= value[3]:
            raise ValueError("Give west, east, south, north, with south below north")
        return value


class RetentionSettings(TravelSettings):
    """How the water that eddies keep is measured."""

    days: float = _days(28.0, "For how long the water is followed.")
    particles: int = Field(
        200, ge=10, le=100_000, description="About how many fill each speed contour."
    )
