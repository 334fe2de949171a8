"""Producers' own files open with the documented arguments, and give the values that they hold."""

import netCDF4
import numpy as np
import pytest

import hepta_dask as hepta
from hepta_dask.errors import InputError
from tests.field.ocean import cube, opened

pytestmark = pytest.mark.slow

# The settings, then the snapshots, rows and columns, the first snapshot's label and typical speed.
SETS = {
    "duacs-ionian-2024": ({}, (31, 64, 100), "2024-01-01", 0.125),
    "duacs-global-sla-20160901": ({}, (1, 720, 1440), "2016-09-01", 0.25),
    "globcurrent-agulhas-2002/200201*": ({}, (31, 41, 81), "2002-01-01", 0.5),
    "glo12-ionian-3d": ({"level": 0}, (1, 50, 82), "2024-11-20 12:00", 0.25),
    "glo12-global-1deg": ({}, (6, 170, 360), "2024-01-03", 0.25),
    "hycom-rtofs-washington/gridded*": ({}, (17, 52, 26), "2023-03-02 12:00", 0.25),
    "hycom-rtofs-washington/wa*": ({}, (64, 38, 34), "2024-10-28 03:00", 0.25),
    "nemo-orca025-northsea": ({"level": 0}, (3, 200, 150), "2000-01-02 12:00", 0.125),
    "pop-southern-ocean": ({"level_index": 0, "time_step": "30d"}, (6, 60, 60), "0 days", 0.125),
    "roms-arctic20": ({"level": 0}, (5, 51, 91), "2016-02-01 12:00", 0.125),
    "roms-nordic4-perday": ({"level_index": -1}, (3, 20, 30), "2016-02-02 12:00", 0.125),
    "hfr-maracoos-perhour": ({}, (24, 187, 196), "2019-01-01", 0.5),
    "era5-bengal-2025": ({}, (30, 61, 73), "2025-05-23", 4),
    "ncl-storm-1996/?storm.cdf": ({}, (64, 33, 36), "0 hours", 8),
}


@pytest.mark.parametrize("name", SETS)
def test_set_opens(name, shared_data):
    settings, shape, first, speed = SETS[name]
    field = opened(shared_data / name, **settings)
    assert (len(field.axis), *field.grid.shape) == shape
    assert (field.axis.label(0), field.typical_speed) == (first, speed)
    assert np.nanmax(np.abs(cube(field))) < 40 * speed


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("duacs-blacksea-allnan", {}, r"AVISO_Black_sea\.nc: .* every node"),
        ("hycom-rtofs-washington", {}, r"wa_RTOFS_global\.nc: .*gridded_current\.nc"),
        ("ncl-storm-1996", {"time_step": "6h"}, r"Ustorm\.cdf: .*U500storm\.cdf"),
        ("nemo-orca025-northsea/ORCA*", {"level": 0}, "--grid"),
        ("roms-nordic4-perday", {}, "The surface is --level-index 34"),
    ],
)
def test_set_is_refused(name, settings, message, shared_data):
    with pytest.raises(InputError, match=message):
        opened(shared_data / name, **settings)


def test_values_match_the_library_across_a_change_of_packing(shared_data):
    folder = shared_data / "glorys-kuroshio-muroto-perday"
    paths = [folder / "cmems_muroto_20251231.nc", folder / "cmems_muroto_20260101.nc"]
    for path, (u, _) in zip(paths, cube(opened(paths)), strict=True):
        with netCDF4.Dataset(path) as file:
            np.testing.assert_allclose(u, file["uo"][0, 0].filled(np.nan), rtol=1e-7)


def test_no_velocity_is_read_on_roms_land(shared_data):
    folder = shared_data / "roms-nordic4-perday"
    with netCDF4.Dataset(folder / "Nordic_subset_day1.nc") as file:
        land = file["mask_rho"][1:, 1:] < 0.5
    assert land.any()
    assert np.isnan(cube(opened(folder, level_index=-1))[..., land]).all()


def test_parcels_eddies_drift_at_their_known_speeds(shared_data):
    tracks = hepta.track(shared_data / "parcels-moving-eddies").tracks
    assert tracks.rowsize.values.tolist() == [8, 8, 8]
    x, y = (tracks[name].values.reshape(3, 8)[tracks.kind.values == 1] for name in "xy")
    drifts = np.column_stack([x[:, -1] - x[:, 0], y[:, -1] - y[:, 0]]) / (7 * 86400)
    np.testing.assert_allclose(drifts[drifts[:, 1].argsort()], [[-0.1, 0], [-0.1, 0.1]], atol=1e-4)
