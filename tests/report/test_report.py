"""The report, driven in headless Chromium as a reader would."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

from hepta_dask.api.result import view_of
from hepta_dask.report import ground, payload, write_report
from hepta_dask.report import page as report_page
from tests.browser import open_page
from tests.flows import analytic
from tests.plots.oceans import demo, polar, splitting
from tests.waiting import wait_until

MARKUP = "</script><img src=x onerror=\"document.title='ran'\"> & $title <!--"
RED, BLUE = [200, 50, 30], [28, 79, 176]

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def coarse_pictures(monkeypatch):
    monkeypatch.setattr(ground, "_PIXELS_PER_NODE", 2)


@pytest.fixture(scope="module")
def tab():
    with open_page("about:blank") as opened:
        yield opened


@pytest.fixture
def show(tab, tmp_path):
    """Open the report of a result. It may ask for nothing but itself, and log no error."""
    address, requests = (tmp_path / "report.html").as_uri(), []

    def note(request):
        requests.append(request.url)

    def show(result, **options):
        write_report(result, tmp_path / "report.html", **options)
        tab.page.goto(address)
        return tab.page

    tab.errors.clear()
    tab.page.on("request", note)
    yield show
    tab.page.remove_listener("request", note)
    assert {url for url in requests if not url.startswith("data:")} == {address}
    assert not tab.errors


def place(page, observation):
    """Where an observation of the demo ocean belongs on the canvas, before any pan or zoom."""
    box, aspect = page.locator("#map").bounding_box(), 1 / np.cos(np.radians(34))
    scale = min(box["width"] / 20, box["height"] / (12 * aspect))
    x = box["width"] / 2 + (float(observation.lon) - 150) * scale
    return {"x": x, "y": box["height"] / 2 - (float(observation.lat) - 34) * aspect * scale}


def colour(page, position):
    read = "(canvas, {x, y}) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    return page.locator("#map").evaluate(read, position)[:3]


@pytest.fixture
def traveller():
    """The eddy that goes furthest, with the colour of its mark."""
    eddy = demo().eddy(int(demo().eddies.displacement.values.argmax()))
    return eddy, BLUE if eddy.polarity > 0 else RED


def test_the_slider_moves_the_points_and_a_click_shows_an_eddy(show, traveller):
    page, (eddy, mark) = show(demo()), traveller
    first, last = eddy.isel(time=0), eddy.isel(time=-1)
    for here, gone in ((first, last), (last, first)):
        page.fill("#slider", str(int(here.step)))
        assert page.inner_text("#date") == str(here.time.dt.date.item())
        assert colour(page, place(page, here)) == mark
        assert colour(page, place(page, gone)) != mark

    page.click("#map", position=place(page, last))
    history = page.inner_text("#history")
    assert page.inner_text("#history h3").endswith(f"yclone E{int(eddy.id)}")
    assert f"{float(eddy.lifetime):g} days" in history
    assert f"{float(last.speed_radius) / 1e3:.3g}" in history
    assert page.locator("#history polyline").count() == 3
    assert page.inner_text("#left-out") == ""


def test_dragging_pans_and_the_wheel_zooms_about_the_pointer(show, traveller):
    page, (eddy, mark) = show(demo()), traveller
    page.fill("#slider", str(int(eddy.step[0])))
    box, start = page.locator("#map").bounding_box(), place(page, eddy.isel(time=0))
    moved = {"x": start["x"] - 60, "y": start["y"] + 25}
    page.mouse.move(box["x"] + start["x"], box["y"] + start["y"])
    page.mouse.down()
    page.mouse.move(box["x"] + moved["x"], box["y"] + moved["y"], steps=2)
    page.mouse.up()
    assert colour(page, moved) == mark != colour(page, start)
    assert page.locator("#history h3").count() == 0

    page.mouse.wheel(0, -200)
    wait_until(lambda: page.evaluate("map.zoom") > 1, "the map to zoom")
    assert colour(page, moved) == mark
    page.click("#zoom-fit")
    assert colour(page, start) == mark


def test_the_tables_lead_to_an_eddy_and_on_to_its_child(show):
    page = show(splitting())
    assert re.search(r"2\s+cyclones\s+1\s+splits\s+0\s+merges", page.inner_text("#headline"))
    page.click("#longest button")
    assert "sheds E1" in page.inner_text("#history")
    page.click("#history button")
    assert page.inner_text("#history h3") == "Cyclone E1"
    assert page.input_value("#slider") == str(int(splitting().eddy(1).step[0]))


def test_text_from_the_input_stays_text(show, monkeypatch):
    result = analytic(lambda t, y, x: (3.6 - y, x - 4.3), 3, 8, 10).track()
    attributes = {"hepta_inputs": json.dumps([MARKUP]), "hepta_reading": f"{MARKUP}: {MARKUP}"}
    view_of(result).dataset("tracks").attrs |= attributes
    monkeypatch.setattr("hepta_dask.outputs.timeline.Timeline.label", lambda *_: MARKUP)
    page = show(result, health={MARKUP: MARKUP})
    page.click("#longest button")
    for part in ("#settings", "#health", "#date", "#history", "#longest", "header"):
        assert MARKUP in page.inner_text(part)
    assert page.locator("img[src=x]").count() == 0


def test_a_big_run_is_cut_to_size_and_says_so(show, monkeypatch):
    limits = payload.Limits(20, eddies=5, track_observations=300)
    monkeypatch.setattr(report_page, "LIMITS", limits)
    page = show(demo())
    assert page.evaluate("[data.labels.length, eddies.id.length]") == [20, 5]
    assert 280 < page.evaluate("tracks.x.length") <= 300
    said = page.inner_text("#left-out")
    assert "one snapshot in 3" in said
    assert re.search(r"the 5 longest-lived of \d+ eddies", said)
    cyclones = int((demo().eddies.polarity > 0).sum())
    assert re.search(rf"\b{cyclones}\s+cyclones", page.inner_text("#headline"))


def test_the_filters_hide_brief_and_small_eddies(show):
    page = show(demo())
    page.fill("#slider", "30")
    table = demo().observations()
    table["mean_radius"] = table.groupby("id")["speed_radius"].transform("mean")
    shown = table.query("step == 30")
    for name, column, least, unit in [
        ("lifetime", "lifetime", 50, 1),
        ("radius", "mean_radius", 60, 1e3),
    ]:
        page.fill(f"#least-{name}", str(least))
        left = shown[shown[column] >= least * unit]
        assert 0 < len(left) < len(shown)
        assert page.inner_text("#count") == f"Eddies in view: {len(left)}"
        ids = page.evaluate("map.drawn.outlined.map((row) => eddies.id[eddies.owner[row]])")
        assert set(ids) == set(left["id"])
        page.fill(f"#least-{name}", "0")


def test_the_map_has_land_and_speed_and_the_charts_have_dates(show):
    page = show(demo())
    honshu, jet = (
        place(page, SimpleNamespace(lon=x, lat=y)) for x, y in [(140.6, 39.3), (141.1, 30.6)]
    )
    wait_until(lambda: colour(page, jet)[0] < 180, "the speed to be drawn")
    page.uncheck("#show-speed")
    assert min(colour(page, jet)) > 245
    red, _, blue = colour(page, honshu)
    assert red > blue + 10
    page.click("#longest button")
    dates = page.locator("#history svg").first.text_content()
    assert re.search(r"2020-01-01.*2020-02-29", dates)


def test_a_polar_map_has_a_labelled_graticule(show):
    page = show(polar())
    written = page.evaluate("""() => {
        const texts = [];
        map.pen.fillText = (text) => texts.push(text);
        map.draw();
        return texts;
    }""")
    assert {"70°N", "80°N", "0°", "90°E", "90°W"} <= set(written)


def test_an_empty_selection_has_a_working_page(show):
    page = show(demo().select(start="2030"))
    page.click("#map")
    assert page.inner_text("#date") == "No snapshots"
    assert "start='2030'" in page.inner_text("#settings")
