"""`hepta plot`, on outputs that were copied away from their input."""

import pytest
from PIL import Image
from typer.testing import CliRunner

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.api.result import view_of
from hepta_dask.cli import make_app
from hepta_dask.demo import make_ocean
from tests.plots.oceans import lines, splitting


@pytest.fixture
def run(tmp_path):
    for name in ("tracks", "events", "eddies", "eddy_events"):
        view_of(splitting()).dataset(name).to_netcdf(tmp_path / f"{name}.nc")
    return tmp_path


def plot(*arguments):
    return CliRunner().invoke(
        make_app(["plot"]), ["plot", *map(str, arguments)], catch_exceptions=False
    )


def test_without_the_input_the_points_are_drawn_and_the_user_is_told(run, caplog):
    ax = plots.snapshot(hepta.open_run(run), "2001-03-11", separatrices=True, most=9)
    assert "The flow is not drawn" in caplog.text
    assert not ax.images
    assert len(lines(ax, "Coast"))
    assert len(lines(ax, "Cyclone")) == 2
    assert ax.get_title("left") == "2001-03-11"


def test_by_default_every_still_figure_is_written(run):
    printed = plot(run, "--contours", "--dpi", 30).stdout.split()
    names = ["snapshot", "tracks", "births", "deaths", "lifetime", "radius", "story", "family"]
    assert printed == [str(run / "figures" / f"{name}.png") for name in names]
    assert all(len(set(Image.open(path).convert("L").tobytes())) > 20 for path in printed)


def test_a_run_of_one_snapshot_gets_no_empty_figures(tmp_path):
    result = hepta.track(make_ocean(1).thin(lat=2, lon=2), eddies=True)
    for name in ("tracks", "events", "eddies", "eddy_events"):
        view_of(result).dataset(name).to_netcdf(tmp_path / f"{name}.nc")
    said = plot(tmp_path, "--dpi", 30).output
    assert "left out: tracks, births, deaths, lifetime, story, family" in said
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == {"snapshot", "radius"}


def test_one_figure_goes_to_the_file_that_is_named(run):
    plot(run, "story", "--eddy-id", 1, "-o", run / "story.svg")
    assert "Cyclone E1" in (run / "story.svg").read_text()
    plot(run, "animation", "--end", "2001-02-26", "--dpi", 30, "-o", run / "film.gif")
    assert Image.open(run / "film.gif").n_frames == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tracks", "births", "-o", "both.png"], "is one file"),
        (["tracks", "-o", "tracks.nc"], "png, pdf"),
        (["tracks", "--time", "2001"], "--time is for snapshot, barriers, axes"),
        (["story", "--eddy-id", "99"], "no eddy id 99"),
    ],
)
def test_a_bad_command_writes_nothing(run, monkeypatch, arguments, message):
    monkeypatch.chdir(run)
    before = {path: path.stat().st_mtime_ns for path in run.iterdir()}
    with pytest.raises(hepta.InputError, match=message):
        plot(run, *arguments)
    assert {path: path.stat().st_mtime_ns for path in run.iterdir()} == before
