"""The study of the Agulhas rings, from the form in which its data are published."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.io import savemat

import hepta_dask as hepta

STUDY = Path(__file__).resolve().parents[2] / "workflows" / "agulhas_rings"


@pytest.mark.slow
def test_the_two_rings_keep_their_water(shared_data, tmp_path, capsys):
    maps = xr.load_dataset(shared_data / "aviso-agulhas-rings-2006" / "rings.nc")
    degrees = (maps * 86400 / 111_194.9).transpose("lat", "lon", "time")
    stored = {"UT": degrees.ugos / np.cos(np.radians(maps.lat)), "VT": degrees.vgos}
    axes = {"lon": maps.lon, "lat": maps.lat, "time": 1000.0 + 7 * np.arange(14)}
    savemat(tmp_path / "maps.mat", {name: np.asarray(it) for name, it in (stored | axes).items()})
    runpy.run_path(str(STUDY / "convert.py"))["convert"](tmp_path / "maps.mat", tmp_path / "a.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "a.nc"), maps)

    runpy.run_path(str(STUDY / "run.py"))["study"](tmp_path / "a.nc", run := tmp_path / "run")
    pyplot.close("all")
    result = hepta.open_run(run)
    for lon, lat in ((2.9, -32.1), (-2.4, -31.1)):
        ring = result.select(region=(lon - 0.3, lon + 0.3, lat - 0.3, lat + 0.3), end="2006-11-29")
        assert ring.retention.mean_retention.item() > 0.95
    assert capsys.readouterr().out.count("  ring ") == 2
    assert (run / "figures" / "rings.png").exists()
    assert (run / "report.html").exists()
