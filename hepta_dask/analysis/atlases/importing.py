"""Another tool's atlas, written as the eddies.nc of a result that has nothing else."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from hepta_dask.analysis.atlas import DERIVED
from hepta_dask.analysis.atlases.files import REQUIRED, AtlasFile, Rows, open_atlas
from hepta_dask.analysis.atlases.joining import (
    JoinedEddies,
    find_snapshots,
    join_pieces,
    refuse_overlaps,
)
from hepta_dask.analysis.atlases.survey import Survey, survey_file
from hepta_dask.core.arrays import Array, Integers, Records, batches_of, segment_indices, starts_of
from hepta_dask.core.categories import Polarity
from hepta_dask.core.files import PARTIAL
from hepta_dask.core.geometry import CIRCLE, Geometry, shortest, wrap_longitude
from hepta_dask.core.reporting import logger
from hepta_dask.core.wording import file_names
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.grid import Grid
from hepta_dask.field.sources.listing import list_sources
from hepta_dask.field.units import DAY
from hepta_dask.kernels.tracks.classify import measure_lengths
from hepta_dask.outputs.domain import domain_group, with_coverage
from hepta_dask.outputs.eddy_format import CONTOURS, EDDIES_FILE, VERTEX, eddy_variables
from hepta_dask.outputs.footprint import estimate_coverage
from hepta_dask.outputs.format import OBS, TRAJECTORY, column, global_attributes
from hepta_dask.outputs.lazy import File
from hepta_dask.outputs.netcdf import Variable, add_group, appending

BATCH_ROWS = 2**16
_CIRCLE_VERTICES = 25
_SPHERE = Geometry.without_grid(geographic=True)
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
_MOTION = ("lifetime", "distance", "displacement", "drift_speed", "nonlinearity")

Columns = dict[str, Array]


def import_atlas(given: str | Path | Sequence[str | Path], folder: Path) -> None:
    """Write the eddies of some files into a folder, which appears whole or not at all."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} exists. Nothing was changed. Give a new or empty folder with -o."
        )
    surveys = _survey([Path(name) for name in list_sources(given, {})[0]])
    axis = find_snapshots(surveys)
    refuse_overlaps(surveys, axis)
    eddies = join_pieces(surveys, axis)
    _warn_of_what_is_missing(surveys)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=PARTIAL, dir=folder.parent) as scratch:
        draft = Path(scratch, EDDIES_FILE)
        _write_eddies(draft, surveys, eddies, axis)
        _write_domain(draft, axis)
        folder.mkdir(exist_ok=True)
        shutil.move(draft, folder / EDDIES_FILE)


def _survey(paths: list[Path]) -> list[Survey]:
    """Survey the atlases among some files. A tracker leaves other files beside them."""
    surveys: list[Survey] = []
    others = []
    for path in paths:
        with open_atlas(path) as file:
            if len(paths) == 1 or any(name in file for name in REQUIRED):
                surveys.append(survey_file(file, len(surveys)))
            else:
                others.append(str(path))
    if not any(len(survey.pieces) for survey in surveys):
        raise InputError(f"There is no eddy in {file_names(map(str, paths))}.")
    if others:
        logger.info("Passed over %s, with no times, positions or radii.", file_names(others))
    return surveys


def _warn_of_what_is_missing(surveys: list[Survey]) -> None:
    stand_ins = {
        "speed": "Circles of the speed radius stand in.",
        "effective": "No point will be in a rim.",
    }
    for name, text in stand_ins.items():
        if lacking := [str(survey.path) for survey in surveys if not survey.vertices[name]]:
            logger.warning("There are no %s contours in %s. %s", name, file_names(lacking), text)
    for polarity in (Polarity.ANTICYCLONIC, Polarity.CYCLONIC):
        if not any(polarity in survey.pieces["polarity"] for survey in surveys):
            text = "The atlas has no %s eddy, so a point in one will count as in no eddy."
            logger.warning(text, polarity.name.lower())


def _write_eddies(path: Path, surveys: list[Survey], eddies: JoinedEddies, axis: Axis) -> None:
    vertices = max(n for survey in surveys for n in survey.vertices.values()) or _CIRCLE_VERTICES
    sizes = {TRAJECTORY: len(eddies.sizes), OBS: int(eddies.sizes.sum()), VERTEX: vertices}
    attrs = global_attributes("Eddies of an imported atlas", "trajectory")
    del attrs["references"]
    attrs["contoured"] = "height"
    attrs["hepta_imported"] = json.dumps([survey.path.name for survey in surveys])
    with appending(path, _variables(axis), sizes, attrs) as append:
        for columns in _batches([survey.path for survey in surveys], eddies, vertices):
            append(columns | {"step": np.searchsorted(axis.values, columns["time"])})


def _write_domain(path: Path, axis: Axis) -> None:
    file = File(path)
    coverage = estimate_coverage(file.dataset())
    file.close()
    group = domain_group(coverage.grid, axis)
    add_group(path, with_coverage(group, coverage.grid, coverage.read(0)))


def _variables(axis: Axis) -> list[Variable]:
    """Declare those of eddies.nc that an atlas can give, and two that only it has."""
    grid = Grid(np.zeros(1), np.zeros(1), geographic=True)
    known = {"id", "rowsize", "polarity", "time", "step", "lon", "lat", *_MOTION, *_MEASURES}
    known |= {f"{side}_{part}" for side in ("start", "end") for part in ("cause", "partner")}
    known |= {f"{name}_contour_{coordinate}" for name in CONTOURS for coordinate in grid.names}
    usual = eddy_variables(grid, axis, from_height=True)
    return [
        *(variable for variable in usual if variable.name in known),
        column("atlas_track", TRAJECTORY, "i8", "number of the track in its own file, or -1"),
        Variable("filled", (OBS,), *DERIVED["filled"]),
    ]


def _batches(paths: list[Path], eddies: JoinedEddies, vertices: int) -> Iterator[Columns]:
    """Yield the columns of whole eddies. The file that a batch begins with is kept open."""
    firsts = starts_of(eddies.piece_counts)
    files: dict[int, AtlasFile] = {}
    with ExitStack() as stack:
        for batch in batches_of(eddies.sizes, BATCH_ROWS):
            heads = eddies.pieces[firsts[batch]]
            number = int(heads["file"][0])
            if number not in files:
                stack.close()
                files = {number: stack.enter_context(open_atlas(paths[number]))}
            pieces = eddies.pieces[firsts[batch.start] :][: eddies.piece_counts[batch].sum()]
            columns = _gather(pieces, paths, files, vertices)
            sizes = eddies.sizes[batch]
            yield {
                **columns,
                **_motion(columns, sizes),
                "id": np.arange(batch.start, batch.stop),
                "rowsize": sizes,
                "polarity": heads["polarity"],
                "atlas_track": heads["track"],
                "start_cause": eddies.start_causes[batch],
                "end_cause": eddies.end_causes[batch],
                "start_partner": np.full(len(sizes), -1),
                "end_partner": np.full(len(sizes), -1),
            }


def _gather(
    pieces: Records, paths: list[Path], files: dict[int, AtlasFile], vertices: int
) -> Columns:
    """Read the rows of some pieces, in their order. Some of their files may be open already."""
    rows = segment_indices(pieces["row"], pieces["size"])
    file_of = np.repeat(pieces["file"], pieces["size"])
    order = np.lexsort((rows, file_of))
    parts = []
    for number in np.unique(file_of).tolist():
        own = rows[order][file_of[order] == number]
        contiguous = own[-1] - own[0] < len(own)
        wanted = slice(own[0], own[-1] + 1) if contiguous else own
        with ExitStack() as stack:
            file = files.get(number)
            if file is None:
                file = stack.enter_context(open_atlas(paths[number]))
            parts.append(_read_rows(file, wanted, vertices))
    back = np.argsort(order)
    return {name: np.concatenate([part[name] for part in parts])[back] for name in parts[0]}


def _read_rows(file: AtlasFile, rows: Rows, vertices: int) -> Columns:
    days = file.days(rows)
    absent = np.full(len(days), np.nan)
    columns = {
        ours: file.read(theirs, rows) if theirs in file else absent
        for ours, theirs in _MEASURES.items()
    }
    columns["time"] = days
    columns["lon"] = wrap_longitude(file.read("longitude", rows).astype(float))
    columns["lat"] = file.read("latitude", rows).astype(float)
    columns["filled"] = file.interpolated(rows).astype(np.int8)
    return columns | _contours(file, rows, columns, vertices)


def _contours(file: AtlasFile, rows: Rows, columns: Columns, vertices: int) -> Columns:
    """Read both contours. A row with none, as an interpolated one often is, gets its centre.

    A circle stands in for the speed contours of a file, and those for its effective contours.
    """
    lon, lat = (columns[name][:, None].astype(np.float32) for name in ("lon", "lat"))
    found = {}
    x: Array
    y: Array
    for name in ("speed", "effective"):
        if f"{name}_contour_longitude" in file:
            x = file.read(f"{name}_contour_longitude", rows).astype(np.float32)
            y = file.read(f"{name}_contour_latitude", rows).astype(np.float32)
            x, y = _without_unknown_vertices(x, y)
            blank = ~(np.ptp(y, axis=1, keepdims=True) > 0)
            x = np.where(blank, lon, lon + shortest(x - lon, CIRCLE))
            y = np.where(blank, lat, y)
            padding = ((0, 0), (0, vertices - x.shape[1]))
            x = np.pad(x, padding, "edge")
            y = np.pad(y, padding, "edge")
        elif name == "speed":
            turns = np.exp(2j * np.pi * np.linspace(0, 1, vertices))
            ring = np.nan_to_num(columns["speed_radius"])[:, None] * turns
            x, y = _SPHERE.displace(lon, lat, ring.real, ring.imag)
        found[f"{name}_contour_lon"] = x
        found[f"{name}_contour_lat"] = y
    return found


def _without_unknown_vertices(x: Array, y: Array) -> tuple[Array, Array]:
    """Put the vertex before it in place of each missing one, or else the first that is known."""
    known = np.isfinite(x + y)
    if known.all():
        return x, y
    indices = np.maximum.accumulate(np.where(known, np.arange(x.shape[1]), -1), axis=1)
    indices = np.where(indices < 0, known.argmax(axis=1, keepdims=True), indices)
    y = np.where(known, y, np.nan)  # So a contour with no known vertex is seen to be blank.
    return np.take_along_axis(x, indices, axis=1), np.take_along_axis(y, indices, axis=1)


def _motion(columns: Columns, sizes: Integers) -> Columns:
    first = starts_of(sizes)
    lon = columns["lon"]
    lat = columns["lat"]
    distance, displacement = measure_lengths(lon, lat, sizes, True, (CIRCLE, 0.0))
    lifetime = columns["time"][first + sizes - 1] - columns["time"][first]
    swirl = np.add.reduceat(columns["speed_average"].astype(float), first) / sizes
    with np.errstate(invalid="ignore", divide="ignore"):
        speed = distance / (lifetime * DAY)
        nonlinearity = swirl / speed
    return dict(zip(_MOTION, (lifetime, distance, displacement, speed, nonlinearity), strict=True))
