"""What each figure draws is compared with the result that it is drawn from."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from PIL import Image

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.api.result import view_of
from hepta_dask.core.categories import Event
from hepta_dask.demo import make_ocean
from tests.flows import analytic
from tests.plots.oceans import demo, heights, legend, lines, over_the_seam, small_axes, splitting

LABELS = {"Anticyclonic centre": "anticyclonic", "Cyclonic centre": "cyclonic", "Saddle": "none"}


def title(ax):
    return ax.get_title("left")


def pixel(image, x, y):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    row, column = rows * (y - bottom) / (top - bottom), columns * (x - left) / (right - left)
    return image.get_array()[int(row), int(column)]


def test_a_snapshot_marks_every_point_on_the_users_axes_and_names_only_eddies_so():
    own, tracks, eddies = small_axes(), demo().observations("tracks"), demo().observations("eddies")
    ax = plots.snapshot(demo(), "2020-01-31", most=1000, ax=own)
    assert ax is own
    assert not pyplot.get_fignums()
    assert title(ax) == "2020-01-31"
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(34)))
    tracks, eddies = tracks.query("step == 30"), eddies.query("step == 30")
    for label, polarity in {"Anticyclone": "anticyclonic", "Cyclone": "cyclonic"}.items():
        rows = eddies[eddies["polarity"] == polarity]
        assert len(rows) > 2
        np.testing.assert_array_equal(lines(ax, label), rows[["lon", "lat"]])
    others = tracks[~tracks["id"].isin(eddies["track_id"])]
    for label, polarity in LABELS.items():
        rows = others[others["polarity"] == polarity]
        np.testing.assert_array_equal(lines(ax, label), rows[["lon", "lat"]])
    (speed,) = ax.images
    assert pixel(speed, 145.6, 36.5) is np.ma.masked
    assert pixel(speed, 150, 33) > 0


def test_a_run_without_eddies_names_none():
    result = analytic(lambda t, y, x: (3.6 - y, x - 4.3), 3, 8, 10).track()
    for draw in (plots.snapshot, plots.track_map):
        named = legend(draw(result, ax=small_axes()))
        assert "Cyclonic centre" in named
        assert not {"Cyclone", "Anticyclone"} & set(named)


def test_a_crowded_snapshot_keeps_the_strongest_eddies_and_says_so():
    eddies = demo().observations("eddies").query("step == 30")
    ax = plots.snapshot(demo(), step=30, most=4, ax=small_axes())
    drawn = np.vstack([lines(ax, "Anticyclone"), lines(ax, "Cyclone")])
    assert set(drawn[:, 0]) == set(eddies.nlargest(4, "amplitude")["lon"])
    assert ax.get_title("right") == f"The 4 strongest of {len(eddies)} eddies"
    assert "Saddle" not in legend(ax)


def test_the_map_of_one_snapshot_has_the_strongest_eddies_and_not_the_first():
    bumps = [(12 + 4 * n, 33 + n, 0.1 * (n + 1), 0.7) for n in range(3)]
    data = heights(lambda day: bumps, [0], np.arange(9.05, 23, 0.2), np.arange(30.05, 38, 0.2))
    ax = plots.track_map(hepta.track(data, eddies=True), most=1, ax=small_axes())
    assert title(ax).startswith("The 1 strongest of")
    np.testing.assert_allclose(lines(ax, "Anticyclone"), [[20, 35]], atol=0.05)


def test_the_arrow_in_the_key_is_as_long_as_one_of_its_speed_on_the_map():
    ax = plots.snapshot(splitting(), arrows=True, ax=small_axes())
    (arrows,) = (one for one in ax.collections if isinstance(one, Quiver))
    (key,) = (one for one in ax.get_legend().legend_handles if "m s" in one.get_label())
    assert arrows.scale_units == "inches"
    speed = float(key.get_label().split()[0])
    assert key.get_markersize() == pytest.approx(72 * speed / arrows.scale)


def test_arrows_go_clockwise_round_a_northern_anticyclone_on_the_seam():
    ax = plots.snapshot(over_the_seam().select(region=(172, -172, 34, 46)), step=4, contours=True)
    ((x, y),) = lines(ax, "Anticyclone")
    (arrows,) = (one for one in ax.collections if isinstance(one, Quiver))
    away = arrows.X - x + 1j * (arrows.Y - y)
    assert ax.get_xlim() == (172, 188)
    assert x == pytest.approx(180.3, abs=0.3)
    assert (((arrows.U + 1j * arrows.V) / away).imag[abs(away) > 0.5] < 0).all()
    contour = next(one.get_xydata() for one in ax.lines if one.get_label() == "Speed contour")
    assert contour[:, 0].min() < 178 < 182 < contour[:, 0].max() < 195


def test_a_trail_is_as_long_as_asked_in_a_360_day_calendar():
    ax = plots.snapshot(over_the_seam().select(region=(170, -170, 34, 46)), "2001-02-30", trail=3)
    assert title(ax) == "2001-02-30"
    np.testing.assert_allclose(
        lines(ax, "Trail of 3 days")[:, 0], [176.3, 178.3, 180.3, 182.3], atol=0.1
    )


def test_separatrices_start_at_the_saddles_of_an_undated_cartesian_flow():
    result = analytic(lambda t, y, x: (x - 4.3, 3.6 - y), 3, 8, 10).track()
    ax = plots.snapshot(result, 1, separatrices=True)
    assert (title(ax), ax.get_xlabel(), ax.get_aspect()) == ("t = 1 seconds", "x (m)", 1)
    leaving, arriving = lines(ax, "Unstable separatrix"), lines(ax, "Stable separatrix")
    assert np.nanmax(abs(leaving[:, 1] - 3.6)) < 1e-3 < 3 < np.nanmax(abs(leaving[:, 0] - 4.3))
    assert np.nanmax(abs(arriving[:, 0] - 4.3)) < 1e-3 < 3 < np.nanmax(abs(arriving[:, 1] - 3.6))


def test_a_snapshot_does_without_a_file_that_is_gone(tmp_path, caplog):
    make_ocean(2).to_netcdf(path := tmp_path / "ocean.nc")
    result = hepta.track(path)
    path.unlink()
    ax = plots.snapshot(result, most=1000, ax=small_axes())
    assert "ocean.nc" in caplog.text
    assert (len(ax.images), ax.get_xlim()) == (0, (140, 160))
    assert len(lines(ax, "Saddle")) == ((result.tracks.step == 1) & (result.tracks.type == 1)).sum()


def test_a_selection_limits_the_points_the_frame_and_the_period():
    part = demo().select(polarity="cyclonic", region=(148, 156, 31, 38), end="2020-01")
    ax = plots.snapshot(part, ax=small_axes())
    assert (title(ax), ax.get_xlim(), ax.get_ylim()) == ("2020-01-31", (148, 156), (31, 38))
    assert len(lines(ax, "Cyclone")) > 0 == len(lines(ax, "Saddle"))


def test_an_animation_moves_the_points_and_leaves_nothing_behind(tmp_path):
    ax = small_axes()
    film = plots.animation(splitting(), every=7, contours=True, most=9, ax=ax)
    patches, first = len(ax.patches), lines(ax, "Cyclone")
    film.save(tmp_path / "film.gif", "pillow")
    assert Image.open(tmp_path / "film.gif").n_frames == 3
    assert (len(first), len(lines(ax, "Cyclone"))) == (1, 2)
    assert (title(ax), len(ax.patches), len(ax.images)) == ("2001-03-11", patches, 1)


def test_a_track_map_has_no_streak_across_the_world():
    x = lines(plots.track_map(over_the_seam(), ax=small_axes()), "Anticyclone path")[:, 0]
    assert np.nanmax(abs(np.diff(x))) < 2.5
    assert np.nanmin(x) < -180 < 180 < np.nanmax(x)


def test_a_track_map_says_what_it_leaves_out():
    ax = plots.track_map(demo(), of="tracks", most=5, ax=small_axes())
    assert title(ax).startswith(f"The 5 longest-lived of {demo().tracks.id.size} tracks")
    assert sum(len(lines(ax, label)) for label in LABELS) == 5


@pytest.mark.parametrize("event", ["birth", "death"])
def test_a_density_adds_up_to_the_events(event):
    ax = plots.density(demo(), event, of="tracks", bins=20, ax=small_axes())
    count, rates = (
        int((demo().events.event == Event[event.upper()]).sum()),
        ax.images[0].get_array(),
    )
    rows, columns = rates.shape
    lat = 28 + 12 * (np.arange(rows)[:, None] + 0.5) / rows
    square_km = 111.195**2 * np.cos(np.radians(lat)) * (20 / columns) * (12 / rows)
    assert (rates * square_km / 1e4 * 59).sum() == pytest.approx(count, rel=1e-4)
    assert f"({count})" in title(ax)


def test_the_ends_of_the_record_are_neither_births_nor_deaths():
    assert "(1)" in title(plots.density(splitting(), "birth", ax=small_axes()))
    assert "(0)" in title(plots.density(splitting(), "death", ax=small_axes()))


def test_distributions_count_the_eddies_of_each_polarity():
    eddies = demo().eddies
    lifetimes, radii = (plots.distribution(demo(), name) for name in ("lifetime", "radius"))
    assert (lifetimes.get_xlabel(), radii.get_xlabel()) == (
        "Lifetime (days)",
        "Mean speed radius (km)",
    )
    for polarity, lives, sizes in zip((-1, 1), lifetimes.patches, radii.patches, strict=True):
        own = eddies.polarity == polarity
        counts, days, _ = lives.get_data()
        assert counts[np.searchsorted(days, 40.5)] == (own & (eddies.lifetime > 40.5)).sum()
        means = [demo().eddy(n).speed_radius.mean() / 1e3 for n in eddies.id.values[own]]
        counts, km, _ = sizes.get_data()
        np.testing.assert_array_equal(counts, np.histogram(means, km)[0])


def test_a_life_story_shows_both_eddies_of_a_split():
    own = Figure(figsize=(6, 4)).subfigures(1, 2)[1]
    assert plots.life_story(splitting(), 0, fig=own) is own
    captions = [title(ax)[4:].split(",")[0] for ax in own.axes[:4]]
    assert (captions[0], captions[3]) == ("Start of the record", "End of the record")
    assert set(captions[1:3]) == {"Drift", "E1 splits off"}
    split = own.axes[captions.index("E1 splits off")]
    assert [text.get_text() for text in split.texts] == ["E0", "E1"]
    assert all(split.viewLim.contains(*text.xy) for text in split.texts)
    assert len(lines(own.axes[3], "Path so far")) == 16
    child = plots.life_story(splitting().select(eddy_id=1), fig=Figure(figsize=(3, 2)))
    assert title(child.axes[0]).startswith("(a) Splits from E0")


def test_the_default_story_is_of_a_strong_eddy_and_not_of_a_feeble_one_that_lives_longer():
    def bumps(day):
        return [(12, 35, 0.01 * (0 < day < 7), 0.7), (18, 35, 0.4 * (1 < day < 6), 0.7)]

    data = heights(bumps, range(8), np.arange(9.05, 21, 0.25), np.arange(32.05, 38, 0.25))
    result = hepta.track(data.assign(adt=data.adt + 1e-4 * data.lat), eddies=True)
    feeble, strong = (
        result.observations("eddies").groupby("id")["amplitude"].mean().sort_values().index
    )
    assert result.eddy(feeble).lifetime > result.eddy(strong).lifetime
    assert title(plots.family_tree(result, ax=small_axes())) == f"Family of E{strong}"


def test_a_life_story_shows_the_eddy_that_it_merges_into():
    result = splitting(backward=True)
    (event,) = result.eddy_events.to_dataframe().itertuples()
    last = plots.life_story(result, event.parent_id, fig=Figure(figsize=(4, 3))).axes[3]
    assert f"Merges into E{event.child_id}" in title(last)
    assert {text.get_text() for text in last.texts} == {"E0", "E1"}
    outlines = lines(last, "Speed contour")
    assert all(last.viewLim.contains(*place) for place in outlines[np.isfinite(outlines[:, 0])])


def test_a_family_tree_points_from_the_parent_to_the_child():
    ax = plots.family_tree(splitting(), 1)
    names = [label.get_text() for label in ax.get_yticklabels()]
    (arrow,) = ax.texts
    assert (names[arrow.xyann[1]], names[arrow.xy[1]]) == ("E0", "E1")
    assert arrow.xy[0] == view_of(splitting()).dataset("eddy_events").time[0]
    assert "nearest" in title(plots.family_tree(splitting(), 1, most=1))


def test_a_leaning_axis_is_as_far_from_its_top_as_it_was_made():
    depth, km = np.array([0.0, 100, 400]), np.arange(30.0)
    z, y, x = np.meshgrid(depth, km, km, indexing="ij")
    parts = {"u": 14.2 - y, "v": x - 10.3 - z / 50}
    data = xr.Dataset(
        {name: (("depth", "y", "x"), part, {"units": "cm/s"}) for name, part in parts.items()},
        {name: (name, km, {"units": "km"}) for name in "xy"}
        | {"depth": ("depth", depth, {"units": "m", "positive": "down"})},
    )
    above, side = plots.vertical_axes(hepta.find_axes(data)).axes
    np.testing.assert_allclose(lines(above, "Cyclonic centre"), [[10_300, 14_200]], rtol=1e-6)
    np.testing.assert_allclose(
        lines(side, "Cyclonic centre"), [[0, 0], [2, 100], [8, 400]], atol=1e-5
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", ["no points", "one snapshot", "empty selection"])
def test_figures_of_next_to_nothing_are_still_drawn(case):
    if case == "no points":
        data = heights(lambda day: [], range(3), np.arange(8.0), np.arange(30.0, 38))
        result = hepta.track(data.assign(adt=data.adt + data.lat / 100), eddies=True)
    elif case == "one snapshot":
        result = hepta.track(make_ocean(1).thin(lat=2, lon=2), eddies=True)
    else:
        result = demo().select(min_lifetime=1000)
    figure = Figure(figsize=(10, 2), dpi=30)
    drawers = plots.snapshot, plots.track_map, plots.density, plots.distribution
    for draw, ax in zip(drawers, figure.subplots(1, 4), strict=True):
        draw(result, ax=ax)
    figure.draw_without_rendering()
    assert bool(len(lines(figure.axes[0], "Cyclone"))) == (case == "one snapshot")
    assert [ax.texts[0].get_text()[:3] for ax in figure.axes[2:]] == ["No "] * 2
    if case == "one snapshot":
        strongest = int(result.eddies.amplitude.argmax("obs"))
        assert title(plots.family_tree(result, ax=small_axes())) == f"Family of E{strongest}"
        story = plots.life_story(result, fig=Figure(figsize=(3, 2)))
        assert story.get_suptitle().endswith("seen once")
        assert [title(ax)[:3] for ax in story.axes] == ["(a)", ""]  # And the colour bar.


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: plots.snapshot(r, "2021-05"), "Choose from 2020-01-01 to 2020-02-29"),
        (lambda r: plots.snapshot(r, "noon"), "not a time"),
        (lambda r: plots.snapshot(r, step=60), "from 0 to 59"),
        (lambda r: plots.snapshot(r, "2020", step=0), "not both"),
        (lambda r: plots.snapshot(r, trail=-1), "from 0 up"),
        (lambda r: plots.snapshot(r, most=-1), "from 0 up"),
        (lambda r: plots.snapshot(r.tracks), "not a Dataset"),
        (lambda r: plots.animation(r.select(start="2030")), "no snapshot"),
        (lambda r: plots.track_map(r, of="rings"), "'eddies' or of 'tracks'"),
        (lambda r: plots.density(r, "merge"), "'birth' or 'death'"),
        (lambda r: plots.distribution(r, "radius", of="tracks"), "no radius"),
        (lambda r: plots.life_story(r, 10**6), "no eddy with id"),
        (lambda r: plots.family_tree(r.select(min_lifetime=1000)), "no eddy to draw"),
        (plots.vertical_axes, "hepta axes"),
    ],
)
def test_a_bad_request_says_why_and_opens_no_figure(draw, message):
    with pytest.raises(hepta.InputError, match=message):
        draw(demo())
    assert not pyplot.get_fignums()
