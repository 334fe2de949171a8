"""What holds for every field."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from hepta_dask.core.categories import Cause, Event
from hepta_dask.products.tracks import assemble, planner
from tests.flows import (
    Flow,
    assert_same_variables,
    flows,
    flows_without_ties,
    observations,
    random_flow,
)
from tests.products.tracks import plain_solver

few = settings(max_examples=15)


def closed(flow):
    """The components with the first row and column repeated where the domain is periodic."""
    padding = [(0, 0), (0, int("y" in flow.periodic)), (0, int("x" in flow.periodic))]
    return [np.pad(part, padding, mode="wrap") for part in (flow.u, flow.v)]


def assert_same_rows(ours, theirs, tolerance=1e-6):
    """Two tables have the same rows, in any order."""
    ours, theirs = (np.array(table, float) for table in (ours, theirs))
    assert len(ours) == len(theirs)
    if len(ours):
        distance = np.abs(ours[:, None] - theirs[None]).max(axis=2)
        assert distance.min(axis=0).max() < tolerance
        assert distance.min(axis=1).max() < tolerance


def life_stories(result, move=lambda t, x, y: (t, x, y), backward=False):
    """For each track: its kind, and the cause, time and place of its start and its end."""
    table, tracks = observations(result.tracks).groupby("id"), result.tracks
    ends = [
        [cause.values, *move(rows.time, rows.x, rows.y)]
        for cause, rows in ((tracks.start_cause, table.first()), (tracks.end_cause, table.last()))
    ]
    first, second = ends[::-1] if backward else ends
    return np.column_stack([tracks.kind.values, *first, *second])


def on_torus(flow, shift=0):
    """A `move` that rolls along x, and makes both sides of a seam the same place."""
    rows, columns = flow.u.shape[1:]

    def move(t, x, y):
        turn_x, turn_y = 2 * np.pi * (x + shift) / columns, 2 * np.pi * y / rows
        return t, np.cos(turn_x), np.sin(turn_x), np.cos(turn_y), np.sin(turn_y)

    return move


@settings(max_examples=25)
@given(flows_without_ties(periodic=["none"], largest=5))
def test_a_plain_solver_finds_the_same_tracks_and_events(flow):
    result = flow.track()
    level = result.tracks.hepta_epsilon
    tracks, events = plain_solver.solve(flow.u - level, flow.v - level * (5**0.5 - 1) / 2)

    assert result.tracks.sizes["trajectory"] == len(tracks)
    points = observations(result.tracks).query("step >= 0")
    ours = np.column_stack([points.step, points.kind, points.x, points.y])
    first_of_track = ours[np.searchsorted(points.id, points.id)]
    theirs = [(*point, *min(track)) for track in tracks for point in track]
    assert_same_rows(np.hstack([ours, first_of_track]), theirs)

    event, time = result.events.event.values, result.events.time.values
    change = np.where(event % 2, -1, 1) * np.where(event <= Event.DEATH, 2, 1)
    assert_same_rows(np.column_stack([time, change])[time % 1 != 0], events)


@settings(max_examples=60)
@given(flows(), st.booleans())
def test_every_result_is_exact_and_consistent(flow, crossings):
    result = flow.track(crossings=crossings)
    assert_zero_velocity_at_every_position(flow, result)
    assert_whole_tracks_in_order(flow, result.tracks)
    assert_one_event_for_each_start_and_end(result)
    assert_index_changes_only_through_boundaries(flow, result)


def assert_zero_velocity_at_every_position(flow, result):
    for part in closed(flow):
        nodes = [np.arange(float(size)) for size in part.shape]
        velocity = RegularGridInterpolator(nodes, np.nan_to_num(part))
        for table in (result.tracks, result.events):
            places = np.column_stack([table.time, table.y, table.x])
            np.testing.assert_allclose(velocity(places), 0.0, atol=1e-7)


def assert_whole_tracks_in_order(flow, tracks):
    table = observations(tracks)
    assert (tracks.id == np.arange(tracks.sizes["trajectory"])).all()
    assert (tracks.rowsize > 0).all()
    assert (table.groupby("id").time.diff().dropna() > 0).all()
    assert (table.query("step >= 0").groupby("id").step.diff().dropna() == 1).all()
    for end, step in (("start", 0), ("end", len(flow.u) - 1)):
        cause, partner = tracks[f"{end}_cause"].values, tracks[f"{end}_partner"].values
        paired = np.flatnonzero(cause == Cause.BIFURCATION)
        assert (np.flatnonzero(partner >= 0) == paired).all()
        assert (partner[partner[paired]] == paired).all()
        assert (tracks.kind.values[partner[paired]] == -tracks.kind.values[paired]).all()
        assert set(np.flatnonzero(cause == Cause.RECORD)) == set(table.id[table.step == step])


def assert_one_event_for_each_start_and_end(result):
    tracks, events = result.tracks, result.events.to_dataframe()
    assert events.time.is_monotonic_increasing
    for parity, end in enumerate(("start", "end")):
        chosen = events[events.event % 2 == parity]
        named = [
            (track, event // 2 + 1)
            for column in ("elliptic_id", "hyperbolic_id")
            for track, event in zip(chosen[column], chosen.event, strict=True)
            if track >= 0
        ]
        causes = enumerate(tracks[f"{end}_cause"].values)
        assert sorted(named) == [pair for pair in causes if pair[1] != Cause.RECORD]


def assert_index_changes_only_through_boundaries(flow, result):
    table, events = observations(result.tracks), result.events.to_dataframe()
    totals = [table.kind[table.step == step].sum() for step in range(len(flow.u))]
    carried = (events.elliptic_id >= 0).astype(int) - (events.hyperbolic_id >= 0)
    assert (carried[events.event <= Event.DEATH] == 0).all()
    assert totals[-1] - totals[0] == (carried * np.where(events.event % 2, -1, 1)).sum()
    if flow.periodic == "xy" and np.isfinite(flow.u).all():
        assert totals == [0] * len(totals)
        assert (events.event <= Event.DEATH).all()


@given(flows(), st.tuples(*[st.integers(1, 4)] * 3), st.integers(1, 3), st.booleans())
def test_tiling_changes_nothing(flow, tile, slab_intervals, crossings):
    whole = flow.track(tile=(9, 9, 9), crossings=crossings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "_MOST_INTERVALS", slab_intervals)
        patch.setattr(assemble, "BATCH_ROWS", 50)
        assert_same_variables(flow.track(tile=tile, crossings=crossings), whole)


@pytest.mark.parametrize("texture", ["smooth", "noise", "integers"])
def test_tiles_of_one_cube_change_nothing(texture):
    flow = random_flow(1, texture, (5, 7, 8), missing=0.04, periodic="x")
    assert_same_variables(flow.track(tile=(1, 1, 1)), flow.track())


@few
@given(flows())
def test_crossings_only_add_observations(flow):
    plain, full = flow.track(), flow.track(crossings=True)
    assert plain.events.equals(full.events)
    rows = [observations(r.tracks).set_index(["id", "time"]) for r in (plain, full)]
    assert rows[1].loc[rows[0].index].equals(rows[0])
    added = rows[1].drop(rows[0].index)
    assert ((added.x % 1 == 0) | (added.y % 1 == 0)).all()


@few
@given(flows_without_ties(), st.floats(0.1, 0.9))
def test_interpolated_snapshots_change_no_track_and_no_event(flow, fraction):
    land = np.isnan(flow.u).any(axis=0)
    flow = flow._replace(u=np.where(land, np.nan, flow.u))
    u, v = (np.insert(w, 1, (1 - fraction) * w[0] + fraction * w[1], 0) for w in (flow.u, flow.v))
    times = np.insert(np.arange(float(len(flow.u))), 1, fraction)
    coarse, fine = flow.track(), Flow(u, v, flow.periodic, times).track(max_gap="9s")
    move = on_torus(flow)
    assert_same_rows(life_stories(coarse, move), life_stories(fine, move))
    for name in ("time", "event", "on_cell_edge"):
        np.testing.assert_allclose(coarse.events[name], fine.events[name], atol=1e-6)


@few
@given(flows_without_ties(periodic=["none", "xy"]))
def test_transposing_the_grid_transposes_the_results(flow):
    mirrored = Flow(flow.v.swapaxes(1, 2), flow.u.swapaxes(1, 2), flow.periodic)
    move = on_torus(flow)
    stories = life_stories(mirrored.track(), lambda t, x, y: move(t, y, x))
    assert_same_rows(life_stories(flow.track(), move), stories, tolerance=1e-4)


@few
@given(flows_without_ties(periodic=["x", "xy"]), st.integers(1, 6))
def test_rolling_a_periodic_grid_rolls_the_results(flow, shift):
    rolled = Flow(np.roll(flow.u, shift, 2), np.roll(flow.v, shift, 2), flow.periodic)
    expected = life_stories(flow.track(), on_torus(flow, shift))
    assert_same_rows(life_stories(rolled.track(), on_torus(flow)), expected)


@few
@given(flows_without_ties())
def test_reversing_time_swaps_births_with_deaths(flow):
    last, move = len(flow.u) - 1, on_torus(flow)
    backward = Flow(flow.u[::-1], flow.v[::-1], flow.periodic).track()
    stories = life_stories(backward, lambda t, x, y: move(last - t, x, y), backward=True)
    assert_same_rows(life_stories(flow.track(), move), stories, tolerance=1e-4)


def test_a_field_full_of_ties_is_joined_by_rule_and_says_so():
    flow = random_flow(0, "integers", (12, 30, 30), periodic="xy")
    result = flow.track(crossings=True)
    assert 0 < result.tracks.hepta_cubes_joined_by_rule < 0.03 * flow.u.size
    assert (result.events.event <= Event.DEATH).all()
    assert_same_variables(flow.track(crossings=True, tile=(2, 7, 4)), result)
