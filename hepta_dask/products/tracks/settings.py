"""What a user may say about tracking."""

import re
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator


class TrackSettings(BaseModel):
    """What to compute, and in what pieces."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    tile: tuple[int, int, int] | None = Field(
        None, description="Intervals, rows and columns of cells in a tile. Automatic by default."
    )
    crossings: bool = Field(False, description="Also store every crossing of a cell's edge.")
    eddies: bool = Field(False, description="Also build eddies: size, identity, merges, splits.")

    @field_validator("tile", mode="before")
    @classmethod
    def _three_sizes(cls, value: Any) -> Any:
        if value is None:
            return None
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        if not re.fullmatch(r"(\s*0*[1-9]\d*\s*,){3}", text + ","):
            raise ValueError("Give three whole numbers above zero, such as 30,200,200")
        return tuple(map(int, text.split(",")))


class NoSettings(BaseModel):
    """The settings of a product that has none of its own."""

    model_config = ConfigDict(frozen=True, extra="forbid")
