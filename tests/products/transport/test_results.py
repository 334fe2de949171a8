"""The transport products in a Result: selections, exports, figures and the report."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_rgb

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.outputs.lazy import File
from hepta_dask.plots.lagrangian import MANIFOLD_LINES
from hepta_dask.report import ground, write_report
from hepta_dask.report import transport as layers
from tests.browser import open_page
from tests.conventions import cf_complaints


@pytest.fixture
def result(full_run):
    with hepta.open_run(full_run) as opened:
        yield opened
    pyplot.close("all")


def test_the_files_follow_cf_and_hold_what_xarray_reads(result):
    assert "manifolds, 2 ftle maps" in repr(result)
    for name in ("manifolds", "ftle"):
        assert cf_complaints(result.path / f"{name}.nc") == []
        with xr.open_dataset(result.path / f"{name}.nc") as plain:
            xr.testing.assert_identical(getattr(result.load(), name), plain)
    assert result.ftle.lavd.dims == ("time", "y", "x")


def test_a_point_of_a_map_is_read_without_the_rest(result, monkeypatch):
    sizes, read = [], File._read_box
    monkeypatch.setattr(File, "_read_box", lambda *a: sizes.append((it := read(*a)).size) or it)
    series = result.ftle.lavd.isel(y=[100, 101], x=[50, 52]).values
    assert series.shape == (2, 2, 2)
    assert sizes[-1] == 12


def test_manifolds_follow_their_tracks_and_maps_the_period_and_region(result):
    lines, saddle = result.manifolds, int(result.manifolds.track_id[3])
    own = result.select(track_id=saddle, start="2020-01-05").manifolds
    wanted = (lines.track_id.values == saddle) & (lines.step.values >= 4)
    assert wanted.sum() > 2
    xr.testing.assert_equal(own, lines.isel(trajectory=wanted, obs=wanted.repeat(lines.rowsize)))
    assert not result.select(kind="elliptic").manifolds.sizes["obs"]

    part = result.select(region=(145, 150, 30, 33), end="2020-01-06").load().ftle
    xr.testing.assert_equal(part, result.ftle.isel(time=[0], x=slice(80, 161), y=slice(32, 81)))
    assert not result.select(start="2020-01-10", region=(0, 5, 0, 5)).load().ftle.lavd.size


def test_manifolds_are_exported_as_lines_with_their_saddle_and_time(result, tmp_path):
    day = result.select(start="2020-01-05", end="2020-01-05")
    lines = day.manifolds
    (path,) = day.export("geojson", tmp_path / "lines.geojson", dataset="manifolds")
    features = json.loads(path.read_text())["features"]
    assert [it["properties"]["track_id"] for it in features] == lines.track_id.values.tolist()
    assert {it["properties"]["time"] for it in features} == {"2020-01-05T00:00:00.000"}
    assert {it["properties"]["stability"] for it in features} == {"stable", "unstable"}
    vertices = np.concatenate([it["geometry"]["coordinates"] for it in features])
    np.testing.assert_allclose(vertices, np.column_stack([lines.lon, lines.lat]), atol=1e-6)

    table = pd.read_parquet(*day.export("parquet", tmp_path / "a.parquet", dataset="manifolds"))
    np.testing.assert_array_equal(table["track_id"], lines.track_id.values.repeat(lines.rowsize))
    for format, name in (("netcdf", "a.nc"), ("zarr", "a.zarr")):
        with xr.open_dataset(*day.export(format, tmp_path / name, dataset="manifolds")) as copy:
            xr.testing.assert_equal(copy, lines)


def test_the_figure_puts_maps_and_lines_where_they_are(result):
    ax = plots.barriers(result, "2020-01-05", background="backward")
    assert ax.get_title("left") == "2020-01-05"
    lines = result.select(start="2020-01-05", end="2020-01-05").manifolds
    for stability, look in MANIFOLD_LINES.items():
        (drawn,) = (line for line in ax.lines if line.get_label() == look["label"])
        own = (lines.stability.values == stability).repeat(lines.rowsize)
        x = drawn.get_xdata()
        np.testing.assert_allclose(x[np.isfinite(x)], lines.lon[own])

    (image,) = (image for image in ax.images if image.cmap.name == "stretch")
    pixels, exponent = image.get_array().filled(np.nan), result.ftle.ftle_backward[0] * 86400
    row, column = np.linspace(0, 0.999, 50)[:, None], np.linspace(0, 0.999, 80)
    seen, exact = (
        np.asarray(it)[(row * it.shape[0]).astype(int), (column * it.shape[1]).astype(int)]
        for it in (pixels, exponent)
    )
    assert np.nanmedian(abs(seen - exact)) < 0.05 * np.nanstd(exact)


def test_the_figure_says_what_it_lacks(result):
    assert plots.barriers(result, manifolds=False).get_title("left") == "2020-01-07"
    with pytest.raises(hepta.InputError, match=r"Step 5 has no map.*nearest is 4"):
        plots.barriers(result, step=5)
    with pytest.raises(hepta.InputError, match="no background 'speed'"):
        plots.barriers(result, background="speed")


@pytest.mark.slow
def test_the_report_has_layers_that_can_be_switched_off(result, tmp_path, monkeypatch):
    monkeypatch.setattr(ground, "SHORE_PIXELS", 100_000)
    monkeypatch.setattr(layers, "MAP_PIXELS", 100_000)
    monkeypatch.setattr(layers, "MOST_MAPS", 1)
    count = """(canvas, [colour, slack]) => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        let found = 0;
        for (let n = 0; n < data.length; n += 4)
            found += colour.every((part, k) => Math.abs(data[n + k] - 255 * part) <= slack);
        return found;
    }"""
    orange, grey = [to_rgb(MANIFOLD_LINES[1]["color"]), 20], [[0.8] * 3, 6]
    with open_page(write_report(result, tmp_path / "report.html").as_uri()) as (page, errors, _):
        assert page.locator("#date").inner_text() == "2020-01-05"
        assert "FTLE on 1 of 2 snapshots" in page.locator("#left-out").inner_text()
        for layer, colour in (("manifolds", orange), ("ftle", grey)):
            before = page.locator("#map").evaluate(count, colour)
            page.uncheck(f"#show-{layer}")
            assert page.locator("#map").evaluate(count, colour) < before / 20
        page.locator("#slider").fill("5")
        assert page.locator("#show-ftle").is_disabled()
    assert not errors
