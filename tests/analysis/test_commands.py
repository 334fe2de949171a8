"""The commands, and what their figures draw."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from typer.testing import CliRunner

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.cli import make_app
from tests.analysis.atlases import as_atlas, drifting, warm_core


def run(*arguments):
    words = list(map(str, arguments))
    done = CliRunner().invoke(make_app(words), words, catch_exceptions=False)
    pyplot.close("all")
    assert done.exit_code == 0, done.output
    return done.output


@pytest.mark.slow
def test_a_study_from_the_command_line(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, rows, result = make("seam")
    as_atlas(rows).to_netcdf("atlas.nc")
    assert f"14 eddies with {len(rows)} observations" in run("import", "atlas.nc", "-o", "run")
    some, flags = result.select(min_amplitude=0.05), ("--min-amplitude", 0.05)

    run("census", "run", "--by", "season", "--fill", "-o", "c.nc", "--figure", "c.png", *flags)
    xr.testing.assert_identical(xr.load_dataset("c.nc"), some.census(by="season", fill=True))

    warm_core("seam").to_netcdf("sst.nc")
    said = run("composite", "run", "sst.nc", "--anomaly", "-o", "m.nc", "--figure", "m.pdf")
    assert "known on 7 of 70 snapshots" in said
    xr.testing.assert_equal(xr.load_dataset("m.nc"), result.composite("sst.nc", anomaly=True))

    run("export", "run", "--smooth", 5, "-o", "centres.csv", *flags)
    run("colocate", "run", "centres.csv", "--smooth", 5, "-o", "found.csv", *flags)
    found = pd.read_csv("found.csv")
    assert found.eddy_id.tolist() == found.id.tolist() == some.observations().id.tolist()

    scores = json.loads(run("compare", "run", result.path, "--json", "--eddy-id", 0, "-o", "p.csv"))
    assert scores["observations"] == pd.read_csv("p.csv").observations[0] == 70
    assert "100.0%" in run("compare", "run", "run")
    assert all((tmp_path / name).stat().st_size > 5000 for name in ("c.png", "m.pdf"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "run/eddies.nc", "--overwrite"], "run's own outputs"),
        (["-o", "mine.nc"], "exists"),
        (["-o", "c.txt"], "ends in .nc"),
        (["-o", "c.nc", "--figure", "c.png", "--show", "size"], "no map of 'size'"),
    ],
)
def test_a_refusal_writes_nothing(make, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run").symlink_to(make("seam").result.path)
    (tmp_path / "mine.nc").write_text("mine")
    with pytest.raises(hepta.InputError, match=message):
        run("census", "run", *options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.nc", "run"]
    assert (tmp_path / "mine.nc").read_text() == "mine"


def test_a_census_is_drawn_where_its_eddy_is():
    result = drifting("seam")
    figure = plots.census_map(result, census=result.census(bin=0.1), fig=Figure())
    anticyclones, cyclones = (ax.images[0] for ax in figure.axes[:2])
    values, (west, east, south, north) = anticyclones.get_array(), anticyclones.get_extent()
    rows, columns = np.nonzero(values == 100)
    assert (west + (east - west) * columns.mean() / values.shape[1]) % 360 == pytest.approx(
        180, abs=0.05
    )
    assert south + (north - south) * rows.mean() / len(values) == pytest.approx(30, abs=0.05)
    assert cyclones.get_array().max() == 0


def test_a_composite_is_drawn_with_its_own_values():
    composite = drifting("seam").composite(warm_core("seam"), anomaly=True, rotate=True)
    warm, empty, _ = plots.composite_map(composite, fig=Figure()).axes
    np.testing.assert_array_equal(warm.collections[0].get_array(), composite["mean"][0])
    assert warm.get_xlabel() == "Speed radii along the drift"
    assert empty.texts[0].get_text() == "No values"


def test_a_smoothed_track_map_draws_the_smoothed_path(make):
    one = make("seam").result.select(eddy_id=4)
    ax = plots.track_map(one, smooth=10, ax=Figure().add_subplot())
    (path,) = (line for line in ax.lines if line.get_label().endswith("path"))
    np.testing.assert_allclose(path.get_ydata(), one.eddy(4, fill=True, smooth=10).lat)
