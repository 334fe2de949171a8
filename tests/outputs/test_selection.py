"""Selections against the same question put to pandas."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from tests.flows import random_flow
from tests.outputs.runs import flat, leaning_vortices, lone_eddy, whole

EVENTS = {
    "tracks": ("events", "elliptic_id", "hyperbolic_id"),
    "eddies": ("eddy_events", "parent_id", "child_id"),
}
QUESTIONS = [
    ({"polarity": "cyclonic"}, "polarity == 1"),
    ({"min_lifetime": 3}, "lifetime >= 3"),
    ({"max_lifetime": datetime.timedelta(hours=48)}, "lifetime <= 2"),
    ({"min_lifetime": np.timedelta64(15, "D"), "max_lifetime": 15}, "lifetime == 15"),
    ({"region": (-40, 10, 30, 50)}, "-40 <= lon <= 10 and 30 <= lat <= 50"),
    ({"region": (160, -170, 0, 90)}, "lon >= 160 or lon <= -170"),
    ({"region": (160, 190, 0, 90)}, "lon >= 160 or lon <= -170"),
    ({"region": (0, 360, 40, 42)}, "40 <= lat <= 42"),
    ({"start": "2020-01-14"}, "time >= '2020-01-14'"),
    ({"end": datetime.date(2020, 1, 3)}, "time < '2020-01-04'"),
    ({"end": np.datetime64("2020-01-03T00:00", "ns")}, "time <= '2020-01-03'"),
    (
        {"region": (0, 90, 30, 50), "start": "2020-01-05", "end": "2020-01-06"},
        "0 <= lon <= 90 and 30 <= lat <= 50 and '2020-01-05' <= time < '2020-01-07'",
    ),
]


def keeping(dataset, ids):
    kept = np.isin(dataset.id, ids)
    return dataset.isel(trajectory=kept, obs=np.repeat(kept, dataset.rowsize))


@pytest.mark.parametrize(("criteria", "query"), QUESTIONS)
def test_whole_trajectories_are_kept_with_their_events(result, folder, criteria, query):
    selected = result.select(**criteria)
    for name, (events_name, first, second) in EVENTS.items():
        dataset, events = whole(folder, name), whole(folder, events_name)
        ids = flat(dataset).query(query).id.unique()
        assert 0 < len(ids) < dataset.sizes["trajectory"]
        xr.testing.assert_identical(getattr(selected, name).load(), keeping(dataset, ids))
        theirs = events.isel(events=np.isin(events[first], ids) | np.isin(events[second], ids))
        xr.testing.assert_identical(getattr(selected, events_name).load(), theirs)


def test_every_eddy_is_elliptic(result):
    saddles, centres = result.select(kind="hyperbolic"), result.select(kind="elliptic")
    assert set(saddles.tracks.kind.values) == {-1}
    assert saddles.tracks.id.size + centres.tracks.id.size == result.tracks.id.size
    assert (saddles.eddies.id.size, saddles.eddy_events.event.size) == (0, 0)
    assert centres.eddies.id.size == result.eddies.id.size


def test_eddies_bring_their_tracks_and_tracks_their_eddies(result, folder):
    table = flat(whole(folder, "eddies"))
    radii = table.groupby("id").speed_radius.mean()
    ids = radii.index[radii.between(300e3, 400e3)]
    assert 0 < len(ids) < len(radii)
    for selected in (result.select(min_radius=300, max_radius=400), result.select(eddy_id=ids)):
        assert list(selected.eddies.id) == list(ids)
        assert list(selected.tracks.id) == sorted(set(table.track_id[table.id.isin(ids)]))
    track = table.track_id.iloc[100]
    selected = result.select(track_id=track)
    assert list(selected.tracks.id) == [track]
    assert set(selected.eddies.id.values) == set(table.id[table.track_id == track])


def test_chained_selections_agree_in_any_order(result):
    first, second = {"min_lifetime": 4}, {"max_radius": 400, "polarity": "anticyclonic"}
    at_once = result.select(**first, **second)
    assert at_once.tracks.id.size
    for one, other in ((first, second), (second, first)):
        chained = result.select(**one).select(**other)
        for name in ("tracks", "events", "eddies", "eddy_events"):
            xr.testing.assert_identical(getattr(chained, name), getattr(at_once, name))
    assert "min_lifetime=4.0" in repr(chained)


def test_an_empty_selection_can_be_used(result):
    nothing = result.select(eddy_id=[]).select(min_lifetime=1).load()
    assert dict(nothing.tracks.sizes) == {"trajectory": 0, "obs": 0}
    assert nothing.events.to_dataframe().empty
    assert set(nothing.eddies.variables) == set(result.eddies.variables)


@pytest.mark.parametrize(
    ("criteria", "message"),
    [
        ({"lifetime": 3}, "Did you mean 'm.._lifetime'"),
        ({"id": 3}, "eddy_id"),
        ({"kind": "centre"}, "elliptic"),
        ({"min_radius": -1}, "min_radius"),
        ({"min_lifetime": float("nan")}, "min_lifetime"),
        ({"min_lifetime": 5, "max_lifetime": 2}, "above max_lifetime"),
        ({"region": (0, 10, 50, 40)}, "south below north"),
        ({"start": "yesterday"}, "Give a date"),
        ({"start": 1.5}, "times are dates"),
        ({"start": "2020-02-30"}, "not a date in the input's"),
        ({"start": "2021", "end": "2020"}, "after its end"),
        ({"track_id": 10**15}, "no track id 1000000000000000"),
        ({"eddy_id": [0, -1]}, "no eddy id -1"),
        ({"eddy_id": np.array([True, False])}, "not a mask"),
        ({"axis_id": 0}, "no axes"),
    ],
)
def test_bad_criteria_are_refused_at_once(result, criteria, message):
    with pytest.raises(hepta.InputError, match=message):
        result.select(**criteria)


def test_periods_are_in_the_calendar_of_the_run():
    time = {"units": "days since 0500-02-28", "calendar": "360_day"}
    result = hepta.track(lone_eddy((np.arange(4.0), time)), eddies=True)
    thirtieth = cftime.Datetime360Day(500, 2, 30)
    for day in ("0500-02-30", thirtieth, result.eddies.time[2], "0500-03"):
        assert result.select(start=day, end=day).eddies.id.size == 1
    assert result.select(start="0500-03-02").eddies.id.size == 0
    assert result.eddy(0).time.values[2] == thirtieth


def test_a_cartesian_run_with_no_dates_is_selected_by_numbers():
    result = random_flow(1, "smooth", (6, 12, 12), periodic="x").track()
    table = flat(result.tracks)
    ids = table.query("(x >= 10 or x <= 1) and y <= 6 and 1.5 <= time <= 3").id.unique()
    assert 0 < len(ids) < table.id.nunique()
    assert list(result.select(region=(10, 1, 0, 6), start=1.5, end=3).tracks.id) == list(ids)
    with pytest.raises(hepta.InputError, match="not dates"):
        result.select(start="2020-01-01")
    with pytest.raises(hepta.InputError, match="hepta eddies"):
        result.select(min_radius=1)


def test_axes_are_selected_too():
    result = hepta.find_axes(leaning_vortices())
    axes = flat(result.select(polarity="cyclonic", start="2020-01-02").axes)
    expected = flat(result.axes).query("polarity == 1 and step == 1").reset_index(drop=True)
    assert len(axes) == 3
    pd.testing.assert_frame_equal(axes, expected)
    assert list(result.select(axis_id=[3, 1]).axes.id) == [1, 3]
    with pytest.raises(hepta.InputError, match="axes cannot be selected by min_lifetime"):
        result.select(min_lifetime=1)
