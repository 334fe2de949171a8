"""The water that eddies keep, where that is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.path import Path

import hepta_dask as hepta
from hepta_dask.products.transport import lattice
from tests.conventions import cf_complaints
from tests.products.transport import flows
from tests.products.transport.flows import DAY, KM, dataset, run_of

AXIS = np.arange(-205.0, 206.0, 10.0) * KM
NAN = np.nan


def retention_of(flow, folder, track=None, **options):
    return hepta.find_retention(run_of(flow, folder, eddies=True, **track or {}).path, **options)


@pytest.mark.parametrize("grid", ["even", "bent"])
def test_a_steady_vortex_keeps_all_its_water(tmp_path, grid):
    x, y = AXIS, AXIS
    if grid == "bent":
        x, y = np.meshgrid(x, y)
        x, y = 0.9 * x + 0.4 * y, y - 0.3 * x + 8 * KM * np.sin(x / (150 * KM))
    flow = dataset(flows.vortex(current=0.03), x, y, range(0, 36, 5))
    found = retention_of(flow, tmp_path, days=19).retention  # The nearest snapshot is 20 days on.
    np.testing.assert_array_equal(found.retention, [1, 1, 1, 1, NAN, NAN, NAN, NAN])
    assert found.mean_retention.item() == 1


def test_vortices_on_the_seams_keep_their_water_in_any_tiling(tmp_path, monkeypatch):
    monkeypatch.setattr(lattice, "TILE_CELLS", 100)
    axis = np.arange(24) * 10 * KM + 55 * KM
    flow = dataset(flows.cells(240 * KM, sway=0.0), axis, axis, range(0, 12, 2))
    found = retention_of(flow, tmp_path, {"periodic": "xy"}, days=8, every=2).retention
    np.testing.assert_array_equal(found.retention, [1, NAN, NAN, NAN, NAN, NAN] * 4)


def test_a_wave_that_outruns_its_own_swirl_keeps_nothing(tmp_path):
    def wave(t, x, y):
        return flows.vortex(speed=0.05)(t, x + 100 * KM - 0.25 * t, y)

    found = retention_of(dataset(wave, AXIS, AXIS, range(11)), tmp_path, days=10).retention
    assert found.rowsize.values.tolist() == [11]
    assert found.retention[0] < 0.05


def test_the_share_is_that_of_particles_of_ones_own(full_run):

    result, random, errors = hepta.open_run(full_run), np.random.default_rng(0), []
    found, eddies = result.retention.load(), result.eddies.load()
    assert np.any((found.retention > 0) & (found.retention < 0.9))
    for row in np.flatnonzero(found.retention > 0):
        start, end = (
            np.column_stack([eddies[f"{name}_contour_{axis}"][at] for axis in ("lon", "lat")])
            for name, at in (("speed", row), ("effective", row + 8))
        )
        if eddies.step[row + 8] == eddies.step[row] + 8:
            points = random.uniform(start.min(0), start.max(0), (3000, 2))
            paths = result.advect(
                *points[Path(start).contains_points(points)].T, eddies.time[row], 8
            )
            kept = Path(end).contains_points(np.column_stack([paths.lon[:, -1], paths.lat[:, -1]]))
            errors.append(abs(kept.mean() - found.retention[row].item()))
    assert len(errors) > 10
    assert max(errors) < 0.05


def test_an_eddy_that_ends_keeps_nothing_and_what_is_unknown_is_nan(tmp_path):
    flow = flows.vortex(current=0.03, fading=lambda day: float(day != 4 and day < 9))
    found = retention_of(dataset(flow, AXIS, AXIS, range(20)), tmp_path, days=2, start="2020-01-02")
    assert found.retention.step.values.tolist() == [0, 1, 2, 3, 5, 6, 7, 8]
    np.testing.assert_allclose(found.retention.retention, [NAN, 1, NAN, 1, 1, 1, 0, 0], atol=0.02)


def test_no_retention_is_known_across_a_gap(tmp_path):
    flow = dataset(flows.vortex(current=0.03), AXIS, AXIS, [0, 1, 2, 3, 10, 11])
    np.testing.assert_array_equal(
        retention_of(flow, tmp_path, days=1).retention.retention, [1, 1, 1, NAN, 1, NAN]
    )


def test_retention_has_the_rows_of_the_eddies_also_in_a_selection(full_run, tmp_path):
    result = hepta.open_run(full_run)
    assert cf_complaints(full_run / "retention.nc") == []
    assert f"retention of {result.eddies.sizes['trajectory']} eddies" in repr(result)
    means = result.retention.mean_retention.values
    holding = result.select(min_retention=0.9)
    assert 0 < holding.eddies.sizes["trajectory"] < len(means)
    np.testing.assert_array_equal(holding.eddies.id, np.flatnonzero(means >= np.float32(0.9)))
    np.testing.assert_array_equal(holding.tracks.id, np.unique(holding.eddies.track_id))
    for part in (result, holding, holding.select(polarity="cyclonic")):
        shared = ["id", "rowsize", "step"]
        xr.testing.assert_equal(part.retention[shared], part.eddies[shared])
    table = pd.read_csv(*holding.export("csv", tmp_path / "kept.csv", dataset="retention"))
    np.testing.assert_allclose(table.groupby("id").retention.mean(), means[means >= 0.9], 1e-6)


def test_retention_needs_eddies_and_selecting_by_it_needs_retention(tmp_path):
    result = run_of(dataset(flows.vortex(), AXIS, AXIS, range(3)), tmp_path)
    with pytest.raises(hepta.InputError, match="no eddies"):
        hepta.find_retention(result.path, days=np.timedelta64(int(DAY), "s"))
    with pytest.raises(hepta.InputError, match="`hepta retention RUN`"):
        hepta.find_eddies(result.path).select(min_retention=0.5)
    with pytest.raises(hepta.InputError, match="min_retention"):
        result.select(min_retention=50)
