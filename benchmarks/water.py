"""Whether an eddy's id goes where its water goes, which needs no other tracker to judge.

Particles are released inside each speed contour, and carried by the velocity as it is read: linear
in space and time, with classical Runge-Kutta steps. The grid must be regular in longitude and
latitude. A particle that reaches land or the domain's edge is lost, and counts as in no eddy.
"""

from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.core.geometry import METRES_PER_DEGREE

DAYS = 14
LATTICE = 10
"""Particles start on a lattice of this many a side over the contour's bounds, if inside it."""
STEPS_A_DAY = 4


class Flow(NamedTuple):
    """Snapshots at even intervals."""

    velocity: Array
    """u + iv in m/s, of shape (steps, rows, columns)."""
    corner: complex
    """Longitude + i·latitude of the first node."""
    cell: complex
    days_apart: float


@numba.njit(cache=True, error_model="numpy")
def _rate(flow: Flow, place: complex, step: float) -> complex:
    """Degrees a snapshot."""
    x = (place.real - flow.corner.real) / flow.cell.real
    y = (place.imag - flow.corner.imag) / flow.cell.imag
    steps, rows, columns = flow.velocity.shape
    if not (0 <= x < columns - 1 and 0 <= y < rows - 1):
        return complex(np.nan, np.nan)
    n, j, i = min(int(step), steps - 2), int(y), int(x)
    w = 0j
    for dn in range(2):
        for dj in range(2):
            for di in range(2):
                weight = (1 - abs(step - n - dn)) * (1 - abs(y - j - dj)) * (1 - abs(x - i - di))
                w += weight * flow.velocity[n + dn, j + dj, i + di]
    w *= flow.days_apart * 86_400 / METRES_PER_DEGREE
    return complex(w.real / np.cos(np.radians(place.imag)), w.imag)


@numba.njit(cache=True)
def carry(flow: Flow, place: complex, first: int, last: int) -> complex:
    """Where a particle is at the last snapshot, or NaN."""
    count = int(np.ceil((last - first) * flow.days_apart * STEPS_A_DAY))
    dt = (last - first) / count
    for n in range(count):
        step = first + n * dt
        a = _rate(flow, place, step)
        b = _rate(flow, place + 0.5 * dt * a, step + 0.5 * dt)
        c = _rate(flow, place + 0.5 * dt * b, step + 0.5 * dt)
        d = _rate(flow, place + dt * c, step + dt)
        place += dt * (a + 2 * b + 2 * c + d) / 6
    return place


@numba.njit(cache=True)
def _inside(outline: Array, place: complex) -> bool:
    """By the parity of the crossings of a ray."""
    inside = False
    for n in range(len(outline) - 1):
        p, q = outline[n] - place, outline[n + 1] - place
        if (p.imag > 0) != (q.imag > 0):
            inside ^= p.real - p.imag * (q.real - p.real) / (q.imag - p.imag) > 0
    return inside


@numba.njit(cache=True)
def _shares(flow: Flow, first: int, last: int, sources: Array, targets: Array) -> Floats:
    """Measure the part of the water in each source contour that ends in each target contour."""
    shares = np.zeros((len(sources), len(targets)))
    middles = np.array([outline.mean() for outline in targets])
    reaches = np.array([np.abs(outline - outline.mean()).max() ** 2 for outline in targets])
    fractions = (np.arange(LATTICE) + 0.5) / LATTICE
    for source, outline in enumerate(sources):
        released = 0
        for x in outline.real.min() + np.ptp(outline.real) * fractions:
            for y in outline.imag.min() + np.ptp(outline.imag) * fractions:
                if not _inside(outline, complex(x, y)):
                    continue
                released, end = released + 1, carry(flow, complex(x, y), first, last)
                for target in range(len(targets)):
                    away = end - middles[target]
                    if away.real**2 + away.imag**2 < reaches[target]:
                        shares[source, target] += _inside(targets[target], end)
        shares[source] /= max(released, 1)
    return shares


def transfers(flow: Flow, table: pd.DataFrame, outlines: Array, every: int = 1) -> pd.DataFrame:
    """Rows of `source`, `target` and `share`, for pairs of rows of one polarity, DAYS apart.

    `table` has `step` and `polarity`, and `outlines` its speed contours. Every source that was
    tried also has a row with the target -1.
    """
    lag, found = round(DAYS / flow.days_apart), []
    for (step, polarity), sources in (
        groups := table.groupby(["step", "polarity"]).indices
    ).items():
        if step % every or step + lag >= len(flow.velocity):
            continue
        found.append(pd.DataFrame({"source": sources, "target": -1, "share": 0.0}))
        if (targets := groups.get((step + lag, polarity))) is not None:
            shares = _shares(flow, step, step + lag, outlines[sources], outlines[targets])
            j, i = np.nonzero(shares)
            columns = {"source": sources[j], "target": targets[i], "share": shares[j, i]}
            found.append(pd.DataFrame(columns))
    return pd.concat(found, ignore_index=True)


def scores(moves: pd.DataFrame, table: pd.DataFrame, days_apart: float) -> dict[str, float]:
    """How often the eddy that holds half the water has the same id, and living ids hold some."""
    ids = pd.concat([table["id"], pd.Series({-1: -1})])
    same = ids[moves["source"]].to_numpy() == ids[moves["target"]].to_numpy()
    held = same[moves["share"] >= 0.5]
    missed = moves[(moves["share"] >= 0.5) & ~same]
    began = table.groupby("id")["step"].transform("min")
    beside = began[missed["target"]].to_numpy() <= table["step"][missed["source"]].to_numpy()
    tried = table.loc[moves["source"].unique()]
    later = pd.MultiIndex.from_arrays([tried["id"], tried["step"] + round(DAYS / days_apart)])
    living = int(later.isin(pd.MultiIndex.from_frame(table[["id", "step"]])).sum())
    return {
        "id_follows_water_percent": 100 * float(held.mean()),
        "misses_into_a_neighbour_percent": 100 * float(beside.mean()),
        "cases_of_water_held": len(held),
        "living_ids_with_water_percent": 100 * float(same.sum() / living),
        "living_ids_with_a_twentieth_percent": 100
        * float(same[moves["share"] >= 0.05].sum() / living),
        "cases_of_living_ids": living,
    }
