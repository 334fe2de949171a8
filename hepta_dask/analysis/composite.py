"""The mean picture of a gridded scalar round eddies, and its value in each of them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.periods import choose_maps
from hepta_dask.analysis.products import polarity_coordinate, product_notes
from hepta_dask.analysis.sampler import MEASURES, SURROUNDINGS, Moments, Sampler
from hepta_dask.analysis.settings import CompositeSettings
from hepta_dask.analysis.spill import Spill
from hepta_dask.analysis.tasks import Workplace, in_order
from hepta_dask.core.arrays import Integers, Records
from hepta_dask.core.locks import NETCDF_LOCK
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.field.scalar import Scalar
from hepta_dask.outputs.eddy_format import VERTEX
from hepta_dask.outputs.format import OBS, column
from hepta_dask.outputs.netcdf import Variable, creating, opened_to_write

TASK_ROWS = 4096
_SECONDS_A_SAMPLE = 2e-7
_LEAST_CODE = 99
_CARRIED = {
    "id": "i8",
    "polarity": "i1",
    "time": "f8",
    "speed_radius": "f4",
    "drift_u": "f4",
    "drift_v": "f4",
}


def write_composite(
    atlas: Atlas,
    scalar: Scalar,
    settings: CompositeSettings,
    bridging: bool,
    place: Workplace,
    path: Path,
) -> None:
    """Observations are regrouped by the scalar's snapshots, so that few tasks read each.

    `bridging` is as for `choose_maps`.
    """
    if scalar.grid.geographic != atlas.surface.geographic:
        raise InputError(
            f"Of the eddies and '{scalar.name}', one is in degrees and the other in metres. Give "
            "a scalar with the coordinates of the run."
        )
    sampler = Sampler(scalar, atlas.surface, settings)
    vertices = (atlas.dataset.sizes[VERTEX],)
    record = [*_CARRIED.items(), ("source", "i4"), ("x", "f8"), ("y", "f8")]
    with Spill(
        [*record, ("contour_x", "f4", vertices), ("contour_y", "f4", vertices)], path.parent
    ) as eddies:
        _gather(atlas, _sources(atlas, scalar, settings, bridging), eddies)
        count = int(eddies.counts.sum())
        total = sampler.nothing
        done = 0
        variables = _variables(atlas, scalar)
        with creating(path, variables, {OBS: count}, {}):
            pass
        seconds = count * sampler.samples * _SECONDS_A_SAMPLE
        shares = _shares(eddies)
        tasks = -(-count // TASK_ROWS)
        results = in_order(Sampler.measure, sampler, shares, place, seconds)
        out_of_range: list[float] = []
        for number, (share, (moments, measures, cut)) in enumerate(results, 1):
            out_of_range += cut
            total = total.joined(moments)
            columns = [*(share[name] for name in ("id", "polarity", "time", "x", "y")), *measures]
            _append(path, dict(zip((it.name for it in variables), columns, strict=True)), done)
            done += len(share)
            place.reporter.advance("composite", number, tasks)
    _warn_of_range(scalar, out_of_range)
    if not total.samples.any():
        logger.warning("The composite is empty: %s", _why_empty(count, scalar, settings))
    _maps(total, sampler, atlas).to_netcdf(path, mode="a")


def _shares(eddies: Spill) -> Iterator[Records]:
    """In order of time, with `TASK_ROWS` in each but the last."""
    left = np.empty(0, eddies.dtype)
    for group in eddies.groups(8 * TASK_ROWS):
        left = np.concatenate([left, group])
        while len(left) >= TASK_ROWS:
            share, left = np.split(left, [TASK_ROWS])
            yield share
    if len(left):
        yield left


def _sources(atlas: Atlas, scalar: Scalar, settings: CompositeSettings, bridging: bool) -> Integers:
    """For each step of the run, the scalar's snapshot that stands for it, or -1."""
    chosen = atlas.chosen
    sources = np.full(len(atlas.snapshots.days), -1)
    sources[chosen] = choose_maps(scalar, atlas.snapshots, settings, bridging)[chosen]
    matched = np.count_nonzero(sources >= 0)
    if len(chosen) and not matched:
        raise InputError(
            f"'{scalar.name}' is known from {scalar.axis.label(0)} to {scalar.axis.label(-1)}, and "
            f"on none of the eddies' snapshots ({atlas.stored.timeline.span()}). Give its files "
            "for that period, --period if its maps stand for longer, or --climatology if it holds "
            "for every year."
        )
    if matched < len(chosen):
        logger.warning(
            "'%s' is known on %d of %d snapshots, and the others are left out. If its maps stand "
            "for longer, say so with --period.",
            scalar.name,
            matched,
            len(chosen),
        )
    return sources


def _warn_of_range(scalar: Scalar, out_of_range: list[float]) -> None:
    """Say what the valid range has cut, unless that is one number such as -999."""
    least = min(out_of_range, default=0)
    most = max(out_of_range, default=0)
    if out_of_range and (least < most or abs(least) < _LEAST_CODE):
        logger.warning(
            "'%s' has values from %.4g to %.4g that are outside its valid range, and were left "
            "out. xarray keeps that range through arithmetic: if it is stale, give "
            "--no-valid-range.",
            scalar.name,
            least,
            most,
        )


def _gather(atlas: Atlas, sources: Integers, eddies: Spill) -> None:
    steps = np.flatnonzero(sources >= 0)
    for series in atlas.series(steps[0], steps[-1]) if len(steps) else ():
        keys = sources[series["step"]]
        rows = np.flatnonzero(keys >= 0)
        columns = {name: series[name][rows] for name in _CARRIED}
        columns["x"], columns["y"] = (it[rows] for it in series.centres)
        columns["contour_x"], columns["contour_y"] = series.contours("speed", rows)
        eddies.add(keys[rows], source=keys[rows], **columns)


def _variables(atlas: Atlas, scalar: Scalar) -> list[Variable]:
    """Those of the observations, in the order in which their columns are written."""
    eddies = atlas.dataset
    units = {"units": scalar.units} if scalar.units else {}
    ring = "from {:g} to {:g} speed radii".format(*SURROUNDINGS)
    texts = (
        f"mean {scalar.name} inside the speed contour",
        f"inside_mean less the mean {ring}",
        "share of the speed contour that has a value",
        f"share of the ring {ring} that has a value",
    )
    return [
        column("eddy_id", OBS, "i8", "eddy id"),
        Variable("eddy_polarity", (OBS,), "i1", eddies["polarity"].attrs),
        *(
            Variable(name, (OBS,), "f8", eddies[name].attrs)
            for name in ("time", *atlas.surface.names)
        ),
        *(
            column(name, OBS, "f4", text, **({"units": "1"} if "coverage" in name else units))
            for name, text in zip(MEASURES, texts, strict=True)
        ),
    ]


def _append(path: Path, columns: dict[str, Any], first: int) -> None:
    """Write the next rows of the observations."""
    with opened_to_write(path, "a") as file, NETCDF_LOCK:
        for name, values in columns.items():
            file[name][first : first + len(values)] = values


def _maps(total: Moments, sampler: Sampler, atlas: Atlas) -> xr.Dataset:
    scalar = sampler.scalar
    settings = sampler.settings
    count = total.samples
    what = (scalar.long_name or scalar.name) + " anomaly" * settings.anomaly
    mean = np.where(count > 0, total.mean, np.nan)
    std = np.sqrt(total.squares / np.where(count > 1, count - 1, np.nan))
    units = {"units": scalar.units} if scalar.units else {}
    maps = {
        "mean": (mean, {"long_name": what} | units),
        "std": (std, {"long_name": f"standard deviation of {what}"} | units),
        "count": (count, {"long_name": "observations with a value here"}),
    }
    ways = ("to the left of the drift", "along the drift") if settings.rotate else ("north", "east")
    coordinates = {
        name: (name, sampler.axis, {"long_name": f"speed radii {way}", "units": "1"})
        for name, way in zip(("north", "east"), ways, strict=True)
    }
    notes = product_notes(f"Composite of {scalar.name} round eddies", atlas)
    notes |= {"hepta_anomaly": int(settings.anomaly), "hepta_rotated": int(settings.rotate)}
    notes["hepta_reading"] = "\n".join(f"{note.topic}: {note.text}" for note in scalar.notes)
    shape = (-1, len(sampler.axis), len(sampler.axis))
    variables = {
        name: (("polarity", *coordinates), it.reshape(shape), text)
        for name, (it, text) in maps.items()
    }
    return xr.Dataset(variables, {"polarity": polarity_coordinate(), **coordinates}, notes)


def _why_empty(count: int, scalar: Scalar, settings: CompositeSettings) -> str:
    if not count:
        return "no eddy is seen on its snapshots. If you made a selection, widen it."
    turning = ", or no eddy is seen twice, and so has a drift to turn to" * settings.rotate
    return f"'{scalar.name}' has no value round any eddy{turning}."
