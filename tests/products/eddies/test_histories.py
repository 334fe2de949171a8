"""Constructed flows give exactly the expected eddies, merges and splits."""

import numpy as np
import pytest

from hepta_dask.core.categories import Event
from hepta_dask.outputs.eddy_format import EddyEnd, EddyEvent, EddyStart
from hepta_dask.products.tracks.history import read_history
from tests.products.eddies.oceans import CELL, CORIOLIS, build, hill, plane, story

MIDDLE = 30.2 + 20.3j


@pytest.fixture(params=["height", "streamfunction"])
def run(request, tmp_path):
    def run(heights, days=None, **settings):
        settings["streamfunction"] = request.param == "streamfunction"
        return build(plane(heights, days), tmp_path, reading={"coriolis": CORIOLIS}, **settings)

    return run


def lives(built):
    """The start, the end and the partners of each eddy, with the longest first."""
    eddies = built.eddies.sortby(-built.eddies.rowsize)
    names = "start_cause", "end_cause", "start_partner", "end_partner"
    return list(zip(*(eddies[name].values.tolist() for name in names), strict=True))


def folds(built, folder, event):
    events = read_history(built.plan, built.results, 0).events
    return events[events["event"] == event]


WHOLE = EddyStart.RECORD, EddyEnd.RECORD, -1, -1


def approach(t, z):
    return hill(z, MIDDLE - 9 * (1 - t)) + hill(z, MIDDLE + 9 * (1 - t), amplitude=0.16)


def test_two_eddies_merge(run, tmp_path):
    built = run(story(approach, 25))
    assert lives(built) == [WHOLE, (EddyStart.RECORD, EddyEnd.MERGE, -1, 0)]
    (merge,) = built.events.to_dataframe().itertuples()
    (death,) = folds(built, tmp_path, Event.DEATH)
    assert (merge.event, merge.parent_id, merge.child_id) == (EddyEvent.MERGE, 1, 0)
    assert merge.saddle_id == death["hyperbolic_id"]
    assert death["time"] - 2 < merge.time <= death["time"]
    assert (merge.x, merge.y) == pytest.approx((death["x"], death["y"]), abs=2 * CELL)
    assert built.table().query("step == 5").saddle_id.tolist() == [merge.saddle_id] * 2


def test_one_eddy_splits(run, tmp_path):
    built = run(story(approach, 25)[::-1])
    assert lives(built) == [WHOLE, (EddyStart.SPLIT, EddyEnd.RECORD, 0, -1)]
    (split,) = built.events.to_dataframe().itertuples()
    (birth,) = folds(built, tmp_path, Event.BIRTH)
    assert (split.event, split.parent_id, split.child_id) == (EddyEvent.SPLIT, 0, 1)
    assert split.saddle_id == birth["hyperbolic_id"]
    assert birth["time"] < split.time
    assert built.table().query("id == 0").cores.tolist() == [
        1 + (birth["time"] < step < split.time) for step in range(25)
    ]


def test_a_merge_between_two_snapshots_is_at_its_bifurcation(run, tmp_path):
    built = run(story(approach, 25)[[0, 8, 20]])
    (death,) = folds(built, tmp_path, Event.DEATH)
    assert built.events.event.values.tolist() == [EddyEvent.MERGE]
    assert [built.events[name].item() for name in ("time", "x")] == [death["time"], death["x"]]


def jet(z):
    return -0.5 * np.tanh((z.imag - 28) / 5) - 0.002 * z.imag


def test_an_eddy_is_absorbed_by_a_jet(run):
    built = run(story(lambda t, z: jet(z) + hill(z, 30.2 + (10 + 18 * t) * 1j), 25))
    assert lives(built) == [(EddyStart.RECORD, EddyEnd.ABSORBED, -1, -1)]
    assert built.events.sizes["events"] == 0


def test_a_pair_born_on_the_rim_splits_off_and_the_parent_is_then_absorbed(run):
    def kuroshio(t, z):
        parent = hill(z, 24.2 + (13 + 30 * max(t - 0.5, 0)) * 1j)
        child = hill(z, 31.3 + 13j + 10 * t, 2.5, 0.15 * min(3 * t, 1))
        return jet(z) + parent + child

    built = run(story(kuroshio, 40))
    assert lives(built) == [
        (EddyStart.RECORD, EddyEnd.ABSORBED, -1, -1),
        (EddyStart.SPLIT, EddyEnd.RECORD, 0, -1),
        (EddyStart.FORMED, EddyEnd.ABSORBED, -1, -1),  # A weak low in the lee of the two.
    ]
    assert built.eddies.polarity.values.tolist() == [-1, -1, 1]
    assert built.events.event.values.tolist() == [EddyEvent.SPLIT]


@pytest.mark.parametrize("amplitude", [0.2, 0.04, -0.2])
def test_two_eddies_pass_close_by_and_stay_apart(run, amplitude):
    def passing(t, z):
        path = 30 * (t - 0.5) + 5.5j
        return hill(z, MIDDLE - path, 3.0) + hill(z, MIDDLE + path, 3.0, amplitude)

    built = run(story(passing, 21))
    assert lives(built) == [WHOLE, WHOLE]
    assert built.eddies.rowsize.values.tolist() == [21, 21]
    assert built.table().groupby("id").y.std().max() < CELL
    assert built.events.sizes["events"] == 0


@pytest.mark.parametrize("steps", [2, 21])
def test_a_flicker_in_the_core_leaves_one_eddy_of_full_size(run, steps):
    def flicker(t, z):
        bumps = (1 - t) * hill(z, MIDDLE - 2.5, 1.2, 0.02) + t * hill(z, MIDDLE + 2.5, 1.2, 0.02)
        return hill(z, MIDDLE, 8.0, 0.3) + bumps

    built = run(story(flicker, steps, 41))
    assert lives(built) == [WHOLE]
    assert built.eddies.step.values.tolist() == list(range(steps))
    assert len(set(built.eddies.track_id.values)) == 2
    assert built.eddies.speed_radius.values == pytest.approx(8 * CELL, rel=0.03)
    assert built.events.sizes["events"] == 0


def test_an_eddy_keeps_its_id_through_a_short_lived_twin(run):
    first, second = (story(lambda _, z, d=d: hill(z, MIDDLE + d, 3.0), 1)[0] for d in (-4.5, 4.5))
    weights = [0.0] * 6 + [0.35, 0.5, 0.65] + [1.0] * 3
    built = run(np.array([(1 - weight) * first + weight * second for weight in weights]))
    assert lives(built) == [WHOLE, (EddyStart.SPLIT, EddyEnd.MERGE, 0, 0)]


@pytest.mark.parametrize(("absence", "sizes"), [(2, [6]), (1, [3, 3])])
def test_an_eddy_keeps_its_id_through_a_short_absence(run, absence, sizes):
    heights = story(lambda t, z: hill(z, MIDDLE + 2 * t) + 0.002 * z.imag, 8)
    heights[3:5] = story(lambda _, z: 0.002 * z.imag, 2)
    eddies = run(heights, max_absence=absence).eddies
    assert eddies.rowsize.values.tolist() == sizes
    assert eddies.step.values.tolist() == [0, 1, 2, 5, 6, 7]


def test_an_absent_eddy_does_not_lend_its_id_to_another(run):
    def replaced(t, z):
        return hill(z, MIDDLE + (-12 if t < 0.5 else 12)) + 0.004 * z.imag

    assert sorted(lives(run(story(replaced, 4)))) == [
        (EddyStart.RECORD, EddyEnd.ABSORBED, -1, -1),
        (EddyStart.FORMED, EddyEnd.RECORD, -1, -1),
    ]


def test_no_eddy_is_carried_over_a_gap_in_the_record(run):
    built = run(story(lambda _, z: hill(z, MIDDLE), 7), np.array([0.0, 1, 2, 30, 60, 61, 62]))
    assert built.eddies.rowsize.values.tolist() == [3, 1, 3]
    assert built.eddies.start_cause.values.tolist() == [EddyStart.RECORD, *[EddyStart.GAP] * 2]
    assert built.eddies.end_cause.values.tolist() == [*[EddyEnd.GAP] * 2, EddyEnd.RECORD]


def test_an_eddy_comes_in_at_the_edge_and_runs_aground(run):
    heights = story(lambda t, z: hill(z, 20.3j - 5.2 + 60 * t), 31)
    heights[:, :, 45:] = np.nan
    assert lives(run(heights)) == [(EddyStart.DOMAIN_EDGE, EddyEnd.COAST, -1, -1)]


def test_kinematics_of_an_eddy_that_turns_a_corner(run):
    def corner(t, z):
        return hill(z, 20.2 + 14.3j + 24 * min(t, 0.5) + 18j * max(t - 0.5, 0), 5.0)

    eddies = run(story(corner, 11), 2.0 * np.arange(11)).eddies
    drift = 21 * CELL / (20 * 86_400)
    rotation = 9.81 / CORIOLIS * 0.2 / (5 * CELL) * np.exp(-0.5)
    assert eddies.lifetime.item() == 20
    assert eddies.distance.item() == pytest.approx(21 * CELL, rel=0.01)
    assert eddies.displacement.item() == pytest.approx(15 * CELL, rel=0.01)
    assert eddies.drift_speed.item() == pytest.approx(drift, rel=0.01)
    assert eddies.nonlinearity.item() == pytest.approx(rotation / drift, rel=0.03)
