"""How steady eddies are, and how well they follow the water and an atlas, beside release 1.

Each figure comes from the files of a whole run with default settings. The two Agulhas sets are
looked for in ../shared/data, and left out if they are not there.
"""

import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hepta_dask
from benchmarks import water
from benchmarks.process import hepta
from hepta_dask.field import InputSettings, open_field
from hepta_dask.field.units import DAY
from hepta_dask.outputs.eddy_format import EddyEvent
from hepta_dask.products.eddies.snapshot import read_whole
from hepta_dask.samples import fetch
from workflows.atlas_comparison import run as atlas_comparison

LASTING_DAYS, LEAST_RADIUS = 28, 25e3
"""Steadiness is that of eddies which live this long, and have at least this median speed radius."""
SOON = 5
"""Snapshots."""
RING, MAY = 28.5 + 32.8j, range(30, 61)
"""An anticyclone of the Mediterranean sample with two cores, and the steps of May 2005."""

_SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
_AGULHAS = {"globcurrent": "globcurrent-agulhas-2002", "aviso": "aviso-agulhas-rings-2006"}


def steadiness(table: pd.DataFrame, days_apart: float) -> dict[str, float]:
    """Measure the per cent of a lasting eddy's steps from row to row that change its radius."""
    eddies = table.groupby("id")
    days = days_apart * (eddies["step"].transform("max") - eddies["step"].transform("min"))
    lasting = (days >= LASTING_DAYS) & (eddies["speed_radius"].transform("median") >= LEAST_RADIUS)
    changes = np.log(table["speed_radius"]).groupby(table["id"]).diff().abs()[lasting].dropna()
    shares = {f"{n:g}_fold_percent": 100 * float((changes >= np.log(n)).mean()) for n in (2, 1.5)}
    return {"steps": len(changes), **shares}


def event_counts(table: pd.DataFrame, events: pd.DataFrame) -> dict[str, int]:
    """How many merges end an older eddy in a new one, and how many events are soon undone."""
    first, last = (table.groupby("id")["step"].agg(end).to_numpy() for end in ("min", "max"))
    splits, merges = (events[events["event"] == event] for event in EddyEvent)
    ended, survivor = merges["parent_id"], merges["child_id"]
    in_newcomer = (last[ended] - first[survivor] < SOON) & (last[ended] - first[ended] >= SOON)
    rejoined = splits.merge(
        merges, left_on=["child_id", "parent_id"], right_on=["parent_id", "child_id"]
    )["child_id_x"]
    again = merges.merge(splits, left_on="child_id", right_on="parent_id")
    delay = first[again["child_id_y"]] - last[again["parent_id_x"]]
    return {
        "merges": len(merges),
        "merges_of_older_into_newcomer": int(in_newcomer.sum()),
        "merges_with_a_split_soon_after": again["parent_id_x"][
            (delay > 1) & (delay <= SOON + 1)
        ].nunique(),
        "splits": len(splits),
        "splits_undone_soon": int((last[rejoined] - first[rejoined] < SOON).sum()),
    }


def ring_in_may(table: pd.DataFrame) -> dict[str, float]:
    """Follow the ring of 13 May: its days in May, and its radius until then and after."""
    day = table[(table["step"] == MAY[12]) & (table["polarity"] < 0)]
    ring = day["id"][np.abs(day["lon"] + 1j * day["lat"] - RING).idxmin()]
    radii = table[table["id"] == ring].set_index("step")["speed_radius"].reindex(MAY) / 1e3
    figures = {"ring_days_in_may": int(radii.count())}
    for name, days in (("to_12_may", radii.iloc[:12]), ("from_13_may", radii.iloc[12:])):
        figures |= {f"ring_{end}_km_{name}": float(days.agg(end)) for end in ("min", "max")}
    return figures


def _flow(source: Path) -> water.Flow:
    field = open_field(source, InputSettings())
    x, y, axis = field.grid.x, field.grid.y, field.axis
    velocity = np.array([it.u + 1j * it.v for it in read_whole(field, range(len(axis)))])
    cell = complex(np.diff(x).mean(), np.diff(y).mean())
    days_apart = float(np.diff(axis.values).mean() * axis.si_per_unit / DAY)
    return water.Flow(velocity, complex(x[0], y[0]), cell, days_apart)


def _scores(folder: Path, flow: water.Flow, mediterranean: bool) -> dict[str, float]:
    options = {"decode_times": False, "decode_timedelta": False}
    eddies = xr.load_dataset(folder / "eddies.nc", **options)
    events = xr.load_dataset(folder / "eddy_events.nc", **options).to_dataframe()
    result = hepta_dask.open_run(folder)
    table = result.observations()
    table["polarity"] = np.where(table["polarity"] == "cyclonic", 1, -1)
    outlines = (eddies["speed_contour_lon"] + 1j * eddies["speed_contour_lat"]).values
    moves = water.transfers(flow, table, outlines.astype(complex))
    figures = {"observations": len(table), **steadiness(table, flow.days_apart)}
    figures |= water.scores(moves, table, flow.days_apart) | event_counts(table, events)
    if mediterranean:
        found = atlas_comparison.scores(result, "mediterranean")
        names = "found", "long_tracks_followed", "speed_radius_median_error"
        figures |= {f"atlas_{name}_percent": 100 * found[name] for name in names}
        figures |= ring_in_may(table)
    return figures


def measure(**options: object) -> dict[str, float]:
    """Every figure, now and in release 1. With options of `hepta.track`, only now."""
    sources = {"mediterranean": fetch("mediterranean")}
    sources |= {name: _SHARED / it for name, it in _AGULHAS.items() if (_SHARED / it).exists()}
    versions: dict[str, Callable[[Path, str], object]] = {
        "": lambda source, to: hepta_dask.track(source, output=to, eddies=True, **options)
    }
    if not options:
        versions["_release_1"] = lambda source, to: hepta(
            "run", source, "-o", to, "--eddies", "--workers", 1, release_1=True
        )
    figures = {}
    for name, source in sources.items():
        flow, found = _flow(source), {}
        for version, run in versions.items():
            with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as folder:
                run(source, folder)
                found[version] = _scores(Path(folder), flow, name == "mediterranean")
        figures |= {f"{name}_{key}{it}": found[it][key] for key in found[""] for it in versions}
    return figures


if __name__ == "__main__":
    pairs = (argument.partition("=") for argument in sys.argv[1:])
    print(json.dumps(measure(**{name: value for name, _, value in pairs}), indent=2))
