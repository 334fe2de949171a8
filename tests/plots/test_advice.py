"""The way out that a refusal of a figure gives does lead out."""

import re
from pathlib import Path

import cartopy.crs as ccrs
import pytest
from matplotlib import pyplot
from matplotlib.animation import writers
from PIL import Image

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.cli.figures import Figure, plot
from hepta_dask.report import write_report
from tests.outputs.runs import leaning_vortices, lone_eddy, on_a_plane
from tests.support import offered, refused

OCEAN = lone_eddy()


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    OCEAN.to_netcdf(folder / "in.nc")
    with hepta.track(folder / "in.nc", folder / "run", eddies=True) as found:
        yield found


def assert_drawn(drawn):
    assert any(ax.has_data() for ax in drawn.figure.axes)
    pyplot.close("all")


def projected(projection):
    return pyplot.figure().add_subplot(projection=projection)


@pytest.mark.parametrize(
    ("draw", "wrong", "advice", "right"),
    [
        (
            plots.distribution,
            {"variable": "size"},
            "'lifetime' or 'radius'",
            {"variable": "radius"},
        ),
        (
            plots.distribution,
            {"variable": "radius", "of": "tracks"},
            "distribution of eddies",
            {"variable": "radius", "of": "eddies"},
        ),
        (plots.density, {"event": "merge"}, "'birth' or 'death'", {"event": "death"}),
        (plots.density, {"bins": 1}, "two bins or more", {"bins": 2}),
        (plots.track_map, {"of": "rings"}, "'eddies' or of 'tracks'", {"of": "tracks"}),
        (plots.track_map, {"most": 0}, "at least one path", {"most": 1}),
        (plots.track_map, {"of": "tracks", "smooth": 3}, "paths of eddies", {"smooth": 3}),
        (plots.snapshot, {"trail": -1}, "from 0 up", {"trail": 0}),
        (plots.snapshot, {"time": "2020-01-02", "step": 1}, "not both", {"step": 1}),
        (plots.snapshot, {"step": 9}, "from 0 to 3", {"step": 3}),
        (plots.snapshot, {"time": "soon"}, "such as 2005-04-01", {"time": "2020-01-02"}),
        (plots.family_tree, {"most": 0}, "at least one eddy", {"most": 1}),
    ],
)
def test_options(draw, wrong, advice, right, result):
    with refused(advice):
        draw(result, **wrong)
    assert_drawn(draw(result, **right))


def test_selection_that_is_too_narrow(result):
    with refused("widen it"):
        plots.life_story(result.select(min_lifetime=10))
    assert_drawn(plots.life_story(result.select(min_lifetime=1)))


def test_census_maps_that_are_offered(result):
    with refused("Use one of") as error:
        plots.census_map(result, "size")
    for name in offered(error):
        assert_drawn(plots.census_map(result, name))


def test_composite_map_of_something_else(result):
    with refused("the Dataset that `Result.composite` returns"):
        plots.composite_map(result)
    composite = result.composite(OCEAN.adt)
    with refused("mean, std and count"):
        plots.composite_map(composite, "median")
    for name in ("mean", "std", "count"):
        assert_drawn(plots.composite_map(composite, name))


def test_projections(result):
    with refused("Centre it near") as error:
        plots.snapshot(result, ax=projected(ccrs.Orthographic(-168, -30)))
    centre = map(float, re.findall(r"itude (-?\d+)", str(error.value)))
    assert_drawn(plots.snapshot(result, ax=projected(ccrs.Orthographic(*centre))))
    flat = hepta.track(on_a_plane(OCEAN), coriolis=1e-4)
    with refused("Draw it on plain axes"):
        plots.snapshot(flat, ax=projected(ccrs.PlateCarree()))
    assert_drawn(plots.snapshot(flat, ax=projected(None)))


def test_barriers(result, tmp_path):
    with refused("made by `hepta ftle RUN`"):
        plots.barriers(result)
    options = {"output": tmp_path / "run", "days": 1, "refine": 1}
    with hepta.find_ftle(result, direction="backward", **options) as one_way:
        with refused("--direction both"):
            plots.barriers(one_way, background="lavd")
        with refused("The nearest is 1"):
            plots.barriers(one_way, step=0)
        assert_drawn(plots.barriers(one_way, step=1))
    with hepta.find_ftle(result, direction="both", **options) as both:
        with refused("There is no background") as error:
            plots.barriers(both, background="speed")
        for name in str(error.value).rpartition("Use ")[2].rstrip(".").split(", "):
            assert_drawn(plots.barriers(both, background=name))


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        (("tracks snapshot", "a.png", {}), "Name one figure", ("tracks", "a.png", {})),
        (("tracks snapshot", "a.png", {}), "give a folder", ("tracks snapshot", "a", {})),
        (("tracks", "a.txt", {}), "one of png", ("tracks", "a.png", {})),
        (("animation", "a.mp4", {}), "write a gif", ("animation", "a.gif", {})),
        (("tracks", "a.png", {"bins": 4}), "is for births", ("births", "a.png", {"bins": 4})),
        (("tracks", "a.png", {"bins": 4}), "leave it out", ("tracks", "a.png", {})),
    ],
)
def test_command(wrong, advice, right, result, tmp_path, monkeypatch):
    def draw(names, output, options):
        plot(result.path, list(map(Figure, names.split())), tmp_path / output, dpi=30, **options)

    monkeypatch.setattr(writers, "is_available", lambda name: name != "ffmpeg")
    with refused(advice):
        draw(*wrong)
    draw(*right)
    pictures = [Image.open(path).convert("L") for path in Path(tmp_path).rglob("*.*")]
    assert [len(it.getcolors()) > 2 for it in pictures] == [True] * len(right[0].split())


def test_reports(result, tmp_path):
    with refused("ends in .html"):
        write_report(result, tmp_path / "report.pdf")
    assert "<html" in write_report(result, tmp_path / "report.html").read_text()
    axes = hepta.find_axes(leaning_vortices(), tmp_path / "axes")
    with refused("with `hepta plot`"):
        write_report(axes, tmp_path / "axes.html")
    plot(axes.path, dpi=30)
    assert (axes.path / "figures" / "axes.png").exists()
