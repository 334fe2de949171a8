"""The settings of the eddy stages."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

_OF_RELEASE_2 = {
    *("core_prominence", "parting_prominence", "max_island", "min_cells", "max_absence"),
    *("contour_points", "streamfunction"),
}


class EddySettings(BaseModel):
    """How centres become eddies. None of these changes the tracks."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    core_prominence: float = Field(
        0.05,
        gt=0.0,
        le=0.5,
        description="A second centre in an eddy's core is part of that eddy while it stands out "
        "by less than this fraction of the amplitude.",
    )
    parting_prominence: float = Field(
        0.25,
        ge=0.0,
        le=1.0,
        description="An eddy with several cores stays one until a core stands out by more than "
        "this fraction of the amplitude. With 0, it parts at the core prominence.",
    )
    max_island: int = Field(
        16,
        ge=0,
        le=1000,
        description="Contours pass over islands and holes of up to this many nodes.",
    )
    min_cells: float = Field(
        0.0,
        ge=0.0,
        le=1e6,
        description="A contour must be larger than this many grid cells to count as an eddy's.",
    )
    max_absence: int = Field(
        4,
        ge=0,
        le=100,
        description="An eddy keeps its id if it has no contour, or only a remnant of one, for up "
        "to this many snapshots.",
    )
    contour_points: int = Field(
        32, ge=8, le=512, description="The number of points stored for each contour."
    )
    streamfunction: bool = Field(
        False, description="Take contours from the velocity even where the input has a height."
    )

    def for_stamp(self) -> dict[str, Any]:
        """Give the settings as stamps hold them.

        A later option counts only if it is given, so that adding one makes no stored result stale.
        """
        return self.model_dump(include=_OF_RELEASE_2) | self.model_dump(exclude_defaults=True)
