"""Oceans with all that makes questions hard: islands, a seam, ice, holes, merges and a gap."""

import numpy as np

import hepta_dask as hepta
from tests.products.eddies.oceans import dataset, hill, turbulence

DAYS = np.r_[0:11, 20:27].astype(float)
ROWS, COLUMNS = 26, 72
_RUNS = {}


def rough_ocean(seed, geographic=True):
    """A band round the globe, or a plane that repeats both ways. Its flow drifts west."""
    random = np.random.default_rng(seed)
    heights = turbulence(seed, (len(DAYS), ROWS, COLUMNS))
    heights = np.array([np.roll(it, -(day // 2), axis=1) for day, it in enumerate(heights)])
    heights += hill(np.arange(COLUMNS) + 1j * np.arange(ROWS)[:, None], 30 + 14j, 3.0, 0.6)
    v = np.roll(heights, -1, axis=2) - np.roll(heights, 1, axis=2)
    u = np.roll(heights, 1, axis=1) - np.roll(heights, -1, axis=1)
    missing = random.random(u.shape) < 0.004
    missing[:, 14, 30] = missing[:, :4, 50:60] = missing[5:9, 21:, :20] = True
    u[missing] = v[missing] = np.nan
    if geographic:
        nodes = {"lon": -180 + 5.0 * np.arange(COLUMNS), "lat": -12.5 * 4 + 4.0 * np.arange(ROWS)}
        return dataset(nodes, DAYS, u=5 * u, v=5 * v)
    return dataset({"x": 1e4 * np.arange(COLUMNS), "y": 1e4 * np.arange(ROWS)}, DAYS, u=u, v=v)


def track_rough(source, folder, geographic=True):
    result = hepta.track(source, folder, eddies=True, periodic=None if geographic else "xy")
    return hepta.find_retention(result, days=2, particles=20)


def rough_run(seed, tmp_path_factory):
    """Made once in a process. Tests must not change it."""
    if seed not in _RUNS:
        folder = tmp_path_factory.mktemp("rough")
        rough_ocean(seed).to_netcdf(folder / "ocean.nc")
        _RUNS[seed] = track_rough(folder / "ocean.nc", folder / "run")
    return _RUNS[seed]
