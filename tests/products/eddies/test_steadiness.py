"""Eddies are chosen with the past in view, so they do not flicker."""

import numpy as np
import pytest

from benchmarks import eddies as benchmark
from benchmarks import water
from hepta_dask.core.geometry import METRES_PER_DEGREE
from hepta_dask.outputs.eddy_format import EddyEnd, EddyEvent
from hepta_dask.products.tracks import planner
from tests.products.eddies.oceans import CELL, build, hill, on_plane, story, turbulence

MIDDLE = 30.2 + 20.3j
FORGETFUL = {"parting_prominence": 0, "max_absence": 0}


def pair(distances, second=0.19):
    """Two vortices that are so many cells apart on each snapshot."""

    def both(distance):
        return lambda _, z: (
            hill(z, MIDDLE - distance / 2) + hill(z, MIDDLE + distance / 2, 4, second)
        )

    return np.concatenate([story(both(distance), 1) for distance in distances])


@pytest.mark.parametrize("streamfunction", [False, True])
def test_a_ring_stays_one_eddy_while_a_second_core_stands_out(tmp_path, streamfunction):
    heights = pair([7, 9, 10, 10.5, 10.5, 10.5, 10.5, 10.5, 10, 9, 7])
    built = on_plane(heights, tmp_path, streamfunction=streamfunction)
    assert built.eddies.rowsize.values.tolist() == [11]
    assert built.eddies.cores.values.tolist() == [1, *[2] * 9, 1]
    assert np.ptp(np.log(built.eddies.speed_radius.values)) < np.log(1.4)
    assert built.events.sizes["events"] == 0

    alone = on_plane(heights, tmp_path, streamfunction=streamfunction, parting_prominence=0)
    assert alone.events.event.values.tolist() == [EddyEvent.SPLIT, EddyEvent.MERGE]
    assert np.ptp(np.log(alone.eddies.speed_radius.values)) > np.log(2)


def test_two_eddies_stay_two_at_the_same_distance(tmp_path):
    built = on_plane(pair([16, 14, 12, 10.5, 10.5, 10.5, 12, 14]), tmp_path)
    assert built.eddies.rowsize.values.tolist() == [8, 8]
    assert built.events.sizes["events"] == 0


@pytest.mark.parametrize("streamfunction", [False, True])
@pytest.mark.parametrize("start", [7, 16])
@pytest.mark.parametrize("threshold", ["core_prominence", "parting_prominence"])
def test_hovering_at_a_threshold_gives_no_run_of_events(tmp_path, streamfunction, start, threshold):
    distance = {"core_prominence": 9.4, "parting_prominence": 11.4}[threshold]
    wander = 0.5 * np.sin(np.arange(30) / 2) + np.random.default_rng(0).normal(0, 0.2, 30)
    heights = pair([*np.linspace(start, distance, 5), *distance + wander])
    heights += 0.004 * turbulence(2, heights.shape) * np.minimum(heights / 0.1, 1)

    def events(**settings):
        built = on_plane(heights, tmp_path, streamfunction=streamfunction, **settings)
        return built.events.event.values.tolist()

    crossed = {
        (16, "core_prominence"): [EddyEvent.MERGE],
        (7, "parting_prominence"): [EddyEvent.SPLIT],
    }
    assert events() == crossed.get((start, threshold), [])
    if threshold == "core_prominence":
        assert len(events(**FORGETFUL)) > 4


def test_the_larger_of_two_grown_eddies_keeps_its_id(tmp_path):
    def merging(t, z):
        return hill(z, MIDDLE - 16 * (1 - t), 2.5, 0.08) + hill(z, MIDDLE, 6, 0.2)

    built = on_plane(story(merging, 25), tmp_path)
    first = built.table().query("step == 0").sort_values("speed_radius")
    assert built.events[["parent_id", "child_id"]].to_dataarray().values.ravel().tolist() == [
        *first.id
    ]


def test_twin_cores_do_not_take_turns_as_the_centre(tmp_path):
    heights = np.concatenate([pair([9.0], 0.2 + 0.001 * (-1) ** step) for step in range(6)])
    eddies = on_plane(heights, tmp_path).eddies
    assert eddies.cores.values.tolist() == [2] * 6
    assert len(set(eddies.track_id.values)) == 1


def test_the_speed_contour_stays_on_its_peak_of_the_profile(tmp_path):
    def nested(t, z):
        return hill(z, MIDDLE, 2.5, 0.135) + hill(z, MIDDLE, 12, 0.85 + 0.3 * t)

    heights = story(nested, 5, 41, 61)
    inner, outer = (
        on_plane(part, tmp_path).eddies.speed_radius.values / CELL
        for part in (heights, heights[::-1])
    )
    assert (inner < 5).all()
    assert (outer > 10).all()


def in_a_current(slopes):
    """A vortex of 4 cells, whose contours a current of 0.029 all but opens, and 0.04 opens."""
    return np.concatenate(
        [story(lambda _, z, s=s: hill(z, MIDDLE) + s * z.imag, 1) for s in slopes]
    )


@pytest.mark.parametrize(
    ("days", "absence", "steps"),
    [(2, 4, [0, 1, 4, 5]), (2, 0, [0, 1, 2, 3, 4, 5]), (4, 2, [0, 1, 4, 5, 6, 7])],
)
def test_a_remnant_counts_as_an_absence_and_no_longer(tmp_path, days, absence, steps):
    heights = in_a_current([0.002] * 2 + [0.029] * days + [0.002] * 2)
    eddies = on_plane(heights, tmp_path, max_absence=absence).eddies
    assert eddies.rowsize.values.tolist() == [len(steps)]
    assert eddies.step.values.tolist() == steps


def test_a_small_eddy_is_no_remnant(tmp_path):
    eddies = on_plane(in_a_current([0.029] * 3), tmp_path).eddies
    assert eddies.rowsize.values.tolist() == [3]
    assert (eddies.effective_area < 5 * CELL**2).all()


def test_a_remnant_does_not_lengthen_an_absence(tmp_path):
    heights = in_a_current([0.002, 0.029, 0.029, 0.04, 0.002])
    assert on_plane(heights, tmp_path, max_absence=3).eddies.rowsize.values.tolist() == [2]
    assert on_plane(heights, tmp_path, max_absence=2).eddies.rowsize.values.tolist() == [1, 1]


def test_an_eddy_that_is_a_remnant_at_the_end_did_not_reach_it(tmp_path):
    eddies = on_plane(in_a_current([0.002, 0.002, 0.029]), tmp_path).eddies
    assert eddies.step.values.tolist() == [0, 1]
    assert eddies.end_cause.values.tolist() == [EddyEnd.ABSORBED]


@pytest.mark.parametrize("slab", [1, 8])
def test_an_absent_eddy_returns_along_its_track(tmp_path, monkeypatch, slab):
    monkeypatch.setattr(planner, "_slab_intervals", lambda *_: slab)

    def moving(t, z):
        return hill(z, MIDDLE + 10 * t, 3, 0.2 if t in (0, 1) else 0.12) + 0.02 * z.imag

    built = on_plane(story(moving, 6), tmp_path, tile=(slab, 40, 60), min_cells=10)
    assert built.table()[["id", "step"]].values.tolist() == [[0, 0], [0, 5]]


def test_min_cells_leaves_out_small_contours(tmp_path):
    heights = turbulence(3, (2, 30, 30))
    every, large = (on_plane(heights, tmp_path, min_cells=n).eddies for n in (0, 6))
    areas = every.effective_area.values / CELL**2
    assert areas.min() < 6
    first = (it.effective_area.values[it.step.values == 0] / CELL**2 for it in (every, large))
    assert sorted(area for area in next(first) if area > 6) == sorted(next(first))


def test_the_benchmarks_particles_go_round_a_vortex():
    nodes = np.linspace(-1, 1, 21)
    turning = 2 * np.pi / (8 * 86_400) * METRES_PER_DEGREE * 1j * (nodes + 1j * nodes[:, None])
    flow = water.Flow(np.stack([turning] * 3), -1 - 1j, 0.1 + 0.1j, 1.0)
    assert water.carry(flow, 0.5 + 0j, 0, 2) == pytest.approx(0.5j, abs=1e-4)


def test_mediterranean_eddies_are_steady(sample, tmp_path):
    table = build(sample("mediterranean"), tmp_path).table()
    figures = benchmark.steadiness(table, 1.0)
    assert figures["steps"] >= 5000
    assert figures["2_fold_percent"] <= 2
    ring = benchmark.ring_in_may(table)
    assert ring["ring_days_in_may"] == 31
    assert ring["ring_min_km_from_13_may"] > 50
