"""The figures of docs/transport.md: the kernel, manifolds, retention and a global map.

`particles` needs two things that the project does not hold, and is skipped without them:
HEPTA_NUMBACS_PYTHON, the Python of an environment with `numbacs==0.2.0` and `packaging`, and
HEPTA_IONIAN_FILE, the file jan2024_ionian_sea_duacs.nc of github.com/shom-fr/shoot.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr

import hepta_dask as hepta
from benchmarks import process
from benchmarks.series import global_series
from hepta_dask.core.arrays import Floats
from hepta_dask.core.categories import Fate, Stability
from hepta_dask.core.geometry import EARTH_RADIUS, as_vectors
from hepta_dask.field import Field, InputSettings, open_field
from hepta_dask.kernels.transport import particles as kernel
from hepta_dask.products.transport.currents import Currents, release
from hepta_dask.products.transport.journey import Journey
from hepta_dask.products.transport.lattice import coordinates
from hepta_dask.samples import fetch

DAYS = 30
TIGHT_CELLS = 0.02
NEAR_CELLS = 6
"""Manifolds are also ranked within this distance of their saddles."""


def particles(_: Path) -> dict[str, Any]:
    """End positions and CPU time after 30 days, of four particles to a cell that stay at sea."""
    python, source = map(os.environ.get, ("HEPTA_NUMBACS_PYTHON", "HEPTA_IONIAN_FILE"))
    if not (python and source):
        return {"skipped: see benchmarks/transport.py for what it needs": ""}
    field = open_field(source, InputSettings())
    rows, columns = np.meshgrid(*(np.arange(0.25, n, 0.5) for n in field.grid.cells))
    at_sea = _travel(field, columns, rows, TIGHT_CELLS)[0].fate == Fate.AFLOAT
    start = columns.ravel()[at_sea], rows.ravel()[at_sea]
    peer = _numbacs(python, field, start)
    runs = [_travel(field, *start, kernel.CELLS_PER_STEP) for _ in range(3)]
    moved, tight = runs[0][0], _travel(field, *start, TIGHT_CELLS)[0]
    in_kernel, in_all = (min(run[n] for run in runs) for n in (1, 2))

    figures: dict[str, Any] = {"particles": len(moved.x)}
    ends = {
        "NumbaCS at rtol 1e-6": tuple(peer["usual"].T),
        "hepta-dask": coordinates(field.grid, moved.x, moved.y),
        f"hepta-dask, steps of {TIGHT_CELLS} cells": coordinates(field.grid, tight.x, tight.y),
    }
    for name, end in ends.items():
        apart = as_vectors(*end, True) - as_vectors(*peer["tight"].T, True)
        errors = np.percentile(np.linalg.norm(apart, axis=0) * EARTH_RADIUS, [50, 95])
        figures[f"{name}: median error (m)"], figures[f"{name}: 95% (m)"] = errors.tolist()
    theirs, unit = float(peer["usual_seconds"]), 1e9 / (len(moved.x) * DAYS)
    return figures | {
        "NumbaCS: ns for each particle and day": theirs * unit,
        "kernel: ns for each particle and day": in_kernel * unit,
        "times as fast": theirs / in_kernel,
        "times as fast, with our reading of the file": theirs / in_all,
    }


def _travel(
    field: Field, columns: Floats, rows: Floats, cells: float
) -> tuple[kernel.Particles, float, float]:
    """Also the CPU seconds in the kernel, and in all."""
    moved, carry, spent = release(columns, rows), kernel.carry, []

    def timed(*arguments: Any) -> int:
        began = time.process_time()
        strays = carry(*arguments)
        spent.append(time.process_time() - began)
        return strays

    began = time.process_time()
    with patch.object(kernel, "carry", timed):
        Currents(field, Journey.between(field.axis, 0, DAYS), None, cells).travel(moved)
    return moved, sum(spent), time.process_time() - began


def _numbacs(python: str, field: Field, start: tuple[Floats, Floats]) -> dict[str, Floats]:
    u, v, _ = zip(*field.read(range(DAYS + 1)), strict=True)
    axes = {"days": np.arange(DAYS + 1.0), "lon": field.grid.x, "lat": field.grid.y}
    with tempfile.TemporaryDirectory() as folder:
        flow, ends = Path(folder, "flow.npz"), Path(folder, "ends.npz")
        np.savez(flow, u=u, v=v, points=np.column_stack(coordinates(field.grid, *start)), **axes)
        script = Path(__file__).with_name("numbacs_peer.py")
        subprocess.run([python, "-P", script, flow, ends], check=True)
        return dict(np.load(ends))


def manifolds(_: Path) -> dict[str, Any]:
    """How the manifolds of the Mediterranean sample rank in its 20-day FTLE, on six snapshots."""
    period, figures = {"start": "2005-04-21", "end": "2005-06-10", "every": 10}, {}
    with tempfile.TemporaryDirectory() as folder:
        hepta.track(fetch("mediterranean"), folder)
        fate = hepta.find_ftle(folder, days=20, **period).load().ftle.fate_forward
        released = fate.values[fate.values != Fate.NOT_RELEASED]
        figures["share of particles that stop"] = float((released != Fate.AFLOAT).mean())
        for days in (10, 20):
            with hepta.find_manifolds(folder, days=days, **period) as result:
                for stability in reversed(Stability):
                    name = f"{days} days, {stability.name.lower()}"
                    found = ranks(result, stability)
                    figures |= {f"{name}: {label}": value for label, value in found.items()}
    return figures


def ranks(result: hepta.Result, stability: Stability) -> dict[str, float]:
    """Rank each vertex by the share of its map's known values that are below the nearest."""
    lines, maps = result.manifolds.load(), result.ftle
    exponents = maps["ftle_backward" if stability == Stability.UNSTABLE else "ftle_forward"].load()
    ordered = {
        step: np.sort(it[np.isfinite(it)])
        for step, it in zip(maps.step.values, exponents.values, strict=True)
    }
    axes, cell = (maps.lat.values, maps.lon.values), 4 * float(maps.lon[1] - maps.lon[0])
    near, whole, known = [], [], []
    for line, stop in enumerate(np.cumsum(lines.rowsize.values)):
        one = lines.isel(trajectory=line, obs=slice(stop - lines.rowsize.values[line], stop))
        if one.stability != stability:
            continue
        saddle = result.track(one.track_id.item()).sel(time=one.time.values)
        places = zip(axes, (one.lat.values, one.lon.values), strict=True)
        at = tuple(np.interp(p, axis, range(len(axis))).round().astype(int) for axis, p in places)
        values, table = exponents.sel(time=one.time.values).values[at], ordered[one.step.item()]
        rank = np.searchsorted(table, values) / len(table)
        close = (
            np.hypot(one.lon - saddle.lon.item(), one.lat - saddle.lat.item()) < NEAR_CELLS * cell
        )
        known.append(np.isfinite(values))
        for medians, chosen in ((near, known[-1] & close.values), (whole, known[-1])):
            medians += [np.median(rank[chosen])] if chosen.any() else []
    ours = xr.where(lines.stability == stability, lines.saddle_distance, np.nan)
    return {
        "lines": len(known),
        "median rank near the saddle": float(np.median(near)),
        "median rank of whole lines": float(np.median(whole)),
        "share of vertices with an FTLE": float(np.concatenate(known).mean()),
        "median km from the saddle": float(ours.median()) / 1000,
    }


def retention(_: Path) -> dict[str, Any]:
    """Measure what the Mediterranean's lasting eddies keep for 28 days, until they end."""
    with tempfile.TemporaryDirectory() as folder:
        hepta.track(fetch("mediterranean"), folder, eddies=True)
        lasting = hepta.find_retention(folder, days=28).select(min_lifetime=28).load()
    table = lasting.observations().assign(retention=lasting.retention.retention.values)
    outlived = table["step"] + 28 <= table.groupby("id")["step"].transform("max")
    shares = table[outlived].groupby("id")["retention"].mean()
    return {
        "eddies": len(shares),
        "share with a nonlinearity above 1": float((lasting.eddies.nonlinearity > 1).mean()),
        "median retention": float(shares.median()),
        "eddies that keep under 10%": int((shares < 0.1).sum()),
        "eddies that keep over 90%": int((shares > 0.9).sum()),
    }


def global_map(data: Path) -> dict[str, Any]:
    """One map of 30 days at 1/16°, forward and both ways, as whole commands on two workers."""
    figures: dict[str, Any] = {}
    with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as folder:
        process.hepta("run", *global_series(data, 2 * DAYS + 1), "-o", Path(folder, "run"))
        with hepta.open_run(Path(folder, "run")) as result:
            day = str(result.tracks.time[0].values + np.timedelta64(DAYS, "D"))[:10]
        options = "--days", DAYS, "--start", day, "--end", day, "--workers", 2, "--memory", "2GB"
        for way in ("forward", "both"):
            run, before = (Path(folder, "run"), "-o", Path(folder, way)), sum(os.times()[2:4])
            usage = process.hepta("ftle", *run, *options, "--direction", way)
            cpu = sum(os.times()[2:4]) - before
            figures |= {
                f"{way}: seconds": usage.seconds,
                f"{way}: CPU seconds": cpu,
                f"{way}: CPU hours for a year of daily maps": cpu * 365 / 3600,
                f"{way}: largest process (GB)": usage.largest_process / 1e9,
                f"{way}: GB of ftle.nc": Path(folder, way, "ftle.nc").stat().st_size / 1e9,
            }
    return figures
