"""What holds for the eddies of any field."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from matplotlib.path import Path

from hepta_dask.engine.stage import Task
from hepta_dask.outputs.eddy_format import EddyEnd, EddyEvent, EddyStart
from hepta_dask.products.eddies import contours, gather, identity
from hepta_dask.products.eddies.settings import EddySettings
from hepta_dask.products.tracks import planner
from hepta_dask.products.tracks.history import read_history
from tests.conventions import cf_complaints
from tests.flows import flows
from tests.products.eddies.oceans import CORIOLIS, build, plane, turbulence

READING = {"coriolis": CORIOLIS, "periodic": "xy"}


def restless_sea(steps=40):
    heights = turbulence(1, (40, 36, 44))
    heights[:, 10:14, 20:26] = np.nan
    return plane(heights[:steps])


def assert_consistent(built, folder):
    """The two files agree with each other and with the tracks."""
    eddies, table, events = built.eddies, built.table(), built.events.to_dataframe()
    assert eddies.id.values.tolist() == list(range(eddies.sizes["trajectory"]))
    assert table.groupby("id").step.diff().dropna().between(1, 1 + EddySettings().max_absence).all()
    assert not table.query("track_id >= 0").duplicated(["step", "track_id"]).any()
    assert np.isfinite(table.drop(columns="rossby_number").to_numpy(float)).all()
    assert np.isfinite(eddies.speed_profile).all()
    assert (table.cores >= 1).all()
    assert (table[["speed_radius", "amplitude", "speed_area"]] > 0).all(axis=None)
    assert (table.speed_area <= table.effective_area).all()

    slabs = range(len(built.plan.slabs))
    points = np.concatenate(
        [read_history(built.plan, built.results, slab).points for slab in slabs]
    )
    known = {(p["step"], p["track"]): (p["kind"], p["x"], p["y"]) for p in points}
    for row in table.rename(columns={"lon": "x", "lat": "y"}).itertuples():
        assert row.track_id < 0 or known[row.step, row.track_id] == (1, row.x, row.y)
        assert row.saddle_id < 0 or known[row.step, row.saddle_id][0] == -1

    assert events.time.is_monotonic_increasing
    polarity, times = eddies.polarity.values, table.groupby("id").time
    assert (polarity[events.parent_id] == polarity[events.child_id]).all()
    assert (events.parent_id != events.child_id).all()
    splits, merges = (events[events.event == event] for event in EddyEvent)
    assert (splits.time.values <= times.min()[splits.child_id].values).all()
    assert (merges.time.values >= times.max()[merges.parent_id].values).all()
    for side, cause, own, other in (
        ("start", EddyStart.SPLIT, splits.child_id, splits.parent_id),
        ("end", EddyEnd.MERGE, merges.parent_id, merges.child_id),
    ):
        assert sorted(own) == np.flatnonzero(eddies[f"{side}_cause"] == cause).tolist()
        assert eddies[f"{side}_partner"].values[own].tolist() == other.tolist()
    last = table.groupby("id").step.max() == len(built.plan.field.axis) - 1
    assert ((eddies.end_cause.values == EddyEnd.RECORD) == last).all()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    built = build(restless_sea(), folder, reading=READING)
    assert set(built.events.event.values) == set(EddyEvent)
    assert_consistent(built, folder)
    return built


@pytest.mark.parametrize(("tile", "slab"), [((1, 40, 50), 1), ((3, 13, 17), 3), ((7, 36, 20), 16)])
def test_every_tiling_gives_identical_eddies(whole, tmp_path, monkeypatch, tile, slab):
    monkeypatch.setattr(planner, "_slab_intervals", lambda *_: slab)
    monkeypatch.setattr(contours, "BLOCK_STEPS", slab + 1)
    monkeypatch.setattr(identity, "TASK_NODES", 10_000)
    monkeypatch.setattr(gather, "BATCH_BYTES", 50_000)
    tiled = build(restless_sea(), tmp_path, tile, READING)
    assert len(tiled.plan.slabs) > 2
    xr.testing.assert_equal(tiled.eddies, whole.eddies)
    xr.testing.assert_equal(tiled.events, whole.events)


def test_later_snapshots_leave_earlier_observations_and_their_ids(whole, tmp_path):
    short = build(restless_sea(23), tmp_path, reading=READING).table()
    assert short.equals(whole.table().query("step < 23").reset_index(drop=True))


def test_kept_contours_serve_until_a_setting_of_theirs_changes(tmp_path):
    def stamp(**settings):
        built = build(restless_sea(3), tmp_path, reading=READING, **settings)
        return built.results.stamp(Task("contour", (0,)))

    def kept(**settings):
        return stamp(**settings) == stamp()

    assert kept(max_absence=0)
    assert not kept(core_prominence=0.2)


def test_contours_hold_their_own_centre_and_no_other_eddy(tmp_path):
    built = build(restless_sea(6), tmp_path, reading={"coriolis": CORIOLIS}, contour_points=400)
    x, y = built.eddies.effective_contour_x.values, built.eddies.effective_contour_y.values
    for _, rows in built.table().groupby("step"):
        inside = [Path(np.c_[x[n], y[n]]).contains_points(rows[["x", "y"]]) for n in rows.index]
        assert np.array_equal(inside, np.eye(len(rows), dtype=bool))


@pytest.mark.slow
def test_a_single_core_changes_its_track_only_within_its_own_contours(shared_data, tmp_path):
    built = build(shared_data / "globcurrent-agulhas-2002", tmp_path)
    table, eddies = built.table(), built.eddies
    centres = table[["lon", "lat"]].to_numpy()
    outer = np.stack([eddies.effective_contour_lon, eddies.effective_contour_lat], axis=-1)
    single = table.cores.rolling(2).max() == 1
    next_day = (table.id.diff() == 0) & (table.step.diff() == 1)
    changes = np.flatnonzero(next_day & (table.track_id.diff() != 0) & single)
    assert len(changes) > 100
    for n in changes:
        pairs = (outer[n], centres[n - 1]), (outer[n - 1], centres[n])
        assert any(Path(contour).contains_point(centre) for contour, centre in pairs)


@settings(max_examples=15)
@given(flows(largest=12))
def test_noise_ties_and_holes_give_consistent_eddies(tmp_path_factory, flow):
    folder = tmp_path_factory.mktemp("noise")
    assert_consistent(build(flow.dataset(), folder, reading={"periodic": flow.periodic}), folder)


@pytest.mark.parametrize("name", ["duacs-ionian-2024", "hfr-maracoos-perhour", "era5-bengal-2025"])
def test_real_files_give_consistent_eddies(shared_data, tmp_path, name):
    built = build(shared_data / name, tmp_path)
    assert built.eddies.rowsize.max() >= 3
    assert_consistent(built, tmp_path)


@pytest.mark.slow
def test_the_files_follow_cf(shared_data, tmp_path):
    build(shared_data / "duacs-ionian-2024", tmp_path)
    assert cf_complaints(tmp_path / "eddies.nc") == []
    assert cf_complaints(tmp_path / "eddy_events.nc") == []
