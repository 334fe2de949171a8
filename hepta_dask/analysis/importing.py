"""Another tool's atlas, written as the eddies.nc of a result that has nothing else."""

import json
import logging
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hepta_dask.analysis.atlas_files import AtlasFile, opened
from hepta_dask.analysis.atlas_survey import Survey, survey_of
from hepta_dask.analysis.series import DERIVED
from hepta_dask.analysis.snapshots import Snapshots
from hepta_dask.analysis.surface import CIRCLE, Geometry, shortest
from hepta_dask.arrays import Array, Floats, Integers, batches_of, starts_of
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.containers.sources import list_sources
from hepta_dask.field.conventions.times import DEFAULT_UNITS
from hepta_dask.field.grid import Grid
from hepta_dask.field.units import DAY
from hepta_dask.files import PARTIAL
from hepta_dask.results.eddy_format import (
    CONTOURS,
    EDDIES_FILE,
    VERTEX,
    EddyEnd,
    EddyStart,
    eddy_variables,
)
from hepta_dask.results.format import OBS, TRAJECTORY, column, global_attributes
from hepta_dask.results.netcdf import Variable, appending
from hepta_dask.wording import file_names

logger = logging.getLogger("hepta_dask")

BATCH_ROWS = 2**16
_CIRCLE_VERTICES = 25
_SPHERE = Geometry(geographic=True)
_PARTS = {
    "radius": "radius",
    "area": "area",
    "shape_error": "contour_shape_error",
    "level": "contour_height",
}
_MEASURES = {
    "amplitude": "amplitude",
    "speed_average": "speed_average",
    **{
        f"{name}_{ours}": f"{name}_{theirs}" for name in CONTOURS for ours, theirs in _PARTS.items()
    },
}
"""Our name for each variable that is copied, and the atlas's."""
_OWN = (
    "id",
    "rowsize",
    "polarity",
    "lifetime",
    "distance",
    "displacement",
    "drift_speed",
    "nonlinearity",
)


class _Steps:
    """Numbers the snapshots. If they are evenly spaced, those with no eddy get a number too."""

    def __init__(self, days: Floats) -> None:
        counts = (days - days[0]) / np.diff(days).min(initial=np.inf)
        even = np.abs(counts - counts.round()).max() < 1e-3 and counts[-1] < 100 * len(days)
        self._days, self._steps = days, counts.round() if even else np.arange(len(days))
        gaps = Snapshots(days, "standard").gaps
        self.starts = np.r_[EddyStart.RECORD, np.where(gaps, EddyStart.GAP, EddyStart.FORMED)]
        self.ends = np.r_[np.where(gaps, EddyEnd.GAP, EddyEnd.ABSORBED), EddyEnd.RECORD]

    def places(self, days: Floats) -> Integers:
        return np.searchsorted(self._days, days)

    def of(self, days: Floats) -> Array:
        return self._steps[self.places(days)]


def import_atlas(given: str | Path | Sequence[str | Path], folder: Path) -> None:
    """The folder appears whole or not at all."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} exists. Nothing was changed. Give a new or empty folder with -o."
        )
    paths, surveys = [Path(name) for name in list_sources(given, {})[0]], []
    for path in paths:
        with opened(path) as file:
            surveys.append(survey_of(file))
    days = np.unique(np.concatenate([survey.days for survey in surveys]))
    if not len(days):
        raise InputError(f"There is no eddy in {file_names(map(str, paths))}.")
    _warn_of_missing_contours(paths, surveys)
    sizes = {
        TRAJECTORY: sum(len(survey.sizes) for survey in surveys),
        OBS: sum(int(survey.sizes.sum()) for survey in surveys),
        VERTEX: max(n for survey in surveys for n in survey.vertices.values()) or _CIRCLE_VERTICES,
    }
    notes = global_attributes("Eddies of an imported atlas", "trajectory")
    del notes["references"]
    notes |= {"contoured": "height", "hepta_imported": json.dumps([path.name for path in paths])}
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=PARTIAL, dir=folder.parent) as scratch:
        with appending(Path(scratch, EDDIES_FILE), _variables(), sizes, notes) as append:
            steps, count = _Steps(days), 0
            for path, survey in zip(paths, surveys, strict=True):
                with opened(path) as file:
                    for columns in _batches(file, survey, steps, sizes[VERTEX]):
                        ids = np.arange(count, count := count + len(columns["rowsize"]))
                        append(columns | {"id": ids})
        folder.mkdir(exist_ok=True)
        shutil.move(Path(scratch, EDDIES_FILE), folder / EDDIES_FILE)


def _warn_of_missing_contours(paths: list[Path], surveys: list[Survey]) -> None:
    stand_ins = {
        "speed": "Circles of the speed radius stand in.",
        "effective": "No point will be in a rim.",
    }
    for name, text in stand_ins.items():
        if lacking := [
            str(path) for path, it in zip(paths, surveys, strict=True) if not it.vertices[name]
        ]:
            logger.warning("There are no %s contours in %s. %s", name, file_names(lacking), text)


def _variables() -> list[Variable]:
    """Those of eddies.nc that an atlas can give, and two that only it has."""
    grid, axis = (
        Grid(np.zeros(1), np.zeros(1), True),
        Axis(np.zeros(1), DEFAULT_UNITS, "standard", DAY, np.zeros(0, bool)),
    )
    known = {*_OWN, *_MEASURES, "time", "step", "lon", "lat"}
    known |= {f"{side}_{part}" for side in ("start", "end") for part in ("cause", "partner")}
    known |= {f"{name}_contour_{coordinate}" for name in CONTOURS for coordinate in grid.names}
    return [
        *(it for it in eddy_variables(grid, axis, from_height=True) if it.name in known),
        column("atlas_track", TRAJECTORY, "i8", "number of the track in its own file, or -1"),
        Variable("filled", (OBS,), *DERIVED["filled"]),
    ]


def _batches(
    file: AtlasFile, survey: Survey, steps: _Steps, vertices: int
) -> Iterator[dict[str, Array]]:
    done = 0
    for eddies in batches_of(survey.sizes, BATCH_ROWS) if len(file) else ():
        sizes = survey.sizes[eddies].astype(np.int64)
        rows, first = slice(done, done := done + int(sizes.sum())), starts_of(sizes)
        days, absent = file.days(rows), np.full(rows.stop - rows.start, np.nan)
        columns = {
            ours: file.read(it, rows) if it in file else absent for ours, it in _MEASURES.items()
        }
        columns |= {
            "time": days,
            "step": steps.of(days),
            "lat": file.read("latitude", rows).astype(float),
        }
        columns["lon"] = (file.read("longitude", rows).astype(float) + 180) % CIRCLE - 180
        flags = file.read("observation_flag", rows) if "observation_flag" in file else absent
        columns["filled"] = (flags > 0).astype(np.int8)
        tracked = rows.start + first >= survey.untracked
        yield (
            columns
            | _contours(file, rows, columns, vertices)
            | _motion(columns, sizes)
            | {
                "rowsize": sizes,
                "polarity": file.polarity(rows)[first],
                "atlas_track": np.where(
                    tracked, file.read("track", rows)[first].astype(np.int64), -1
                )
                if "track" in file
                else -np.ones_like(sizes),
                "start_cause": np.where(
                    tracked, steps.starts[steps.places(days[first])], EddyStart.RECORD
                ),
                "end_cause": np.where(
                    tracked, steps.ends[steps.places(days[first + sizes - 1])], EddyEnd.RECORD
                ),
                **dict.fromkeys(["start_partner", "end_partner"], -np.ones_like(sizes)),
            }
        )


def _contours(
    file: AtlasFile, rows: slice, columns: dict[str, Array], vertices: int
) -> dict[str, Array]:
    """A row with no contour, as an interpolated one often is, gets one that is only its centre."""
    lon, lat = (columns[name][:, None].astype(np.float32) for name in ("lon", "lat"))
    found = {}
    x: Array
    y: Array
    for name in ("speed", "effective"):
        if f"{name}_contour_longitude" in file:
            x, y = (
                file.read(f"{name}_contour_{it}", rows).astype(np.float32)
                for it in ("longitude", "latitude")
            )
            blank = ~(np.ptp(y, axis=1, keepdims=True) > 0) | np.isnan(x).any(axis=1, keepdims=True)
            x, y = np.where(blank, lon, lon + shortest(x - lon, CIRCLE)), np.where(blank, lat, y)
            x, y = (np.pad(it, ((0, 0), (0, vertices - it.shape[1])), "edge") for it in (x, y))
        elif name == "speed":
            ring = columns["speed_radius"][:, None] * np.exp(
                2j * np.pi * np.linspace(0, 1, vertices)
            )
            x, y = _SPHERE.displaced(lon, lat, ring.real, ring.imag)
        found[f"{name}_contour_lon"], found[f"{name}_contour_lat"] = x, y
    return found


def _motion(columns: dict[str, Array], sizes: Integers) -> dict[str, Array]:
    from hepta_dask.kernels.tracks.classify import path_lengths

    first = starts_of(sizes)
    distance, displacement = path_lengths(
        columns["lon"], columns["lat"], sizes, True, (CIRCLE, 0.0)
    )
    lifetime = columns["time"][first + sizes - 1] - columns["time"][first]
    with np.errstate(invalid="ignore", divide="ignore"):
        speed = distance / (lifetime * DAY)
        nonlinearity = (
            np.add.reduceat(columns["speed_average"].astype(float), first) / sizes / speed
        )
    return dict(zip(_OWN[3:], (lifetime, distance, displacement, speed, nonlinearity), strict=True))
