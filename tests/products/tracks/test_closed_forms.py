"""Flows whose points are known exactly. Those that are bilinear are reproduced to rounding."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hepta_dask as hepta
from hepta_dask.core.categories import Cause, Event, Kind, PointType, Polarity
from tests.flows import Flow, analytic, assert_same_variables, observations

EARTH_RADIUS = 6_371_000.0


def vortex(x0, y0, drift_x, drift_y, steps=5):
    def velocity(t, y, x):
        return -(y - y0 - drift_y * t), x - x0 - drift_x * t

    return analytic(velocity, steps, 8, 8)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param((1.3, 2.6, 0.9, 0.35), id="anywhere"),
        pytest.param((3, 3, 0, 0), id="at rest on a node"),
        pytest.param((1.5, 3, 0.75, 0), id="along a row"),
        pytest.param((3, 6, 0, -1), id="along a column, node to node"),
        pytest.param((1, 1, 1, 1), id="through nodes on the diagonal, at snapshots"),
        pytest.param((5.5, 1.5, -1, 1), id="through nodes on the diagonal, between snapshots"),
    ],
)
def test_a_drifting_vortex_is_one_track(path):
    x0, y0, drift_x, drift_y = path
    result = vortex(*path).track(crossings=True)
    tracks = result.tracks
    assert tracks.kind.values.tolist() == [Kind.ELLIPTIC]
    assert result.events.sizes["events"] == 0
    assert tracks.step.values[tracks.step >= 0].tolist() == [0, 1, 2, 3, 4]
    assert_allclose(tracks.x, x0 + drift_x * tracks.time, atol=1e-7)
    assert_allclose(tracks.y, y0 + drift_y * tracks.time, atol=1e-7)
    assert_allclose(tracks.drift_u, drift_x, atol=1e-6)
    assert_allclose(tracks.drift_v, drift_y, atol=1e-6)
    assert_allclose(tracks.vorticity, 2.0)
    assert_allclose(tracks.eigenvalue_imag, 1.0)
    assert (tracks.type == PointType.CENTRE).all()
    assert (tracks.polarity == Polarity.CYCLONIC).all()
    assert_allclose(
        [tracks.distance, tracks.displacement], 4 * np.hypot(drift_x, drift_y), atol=1e-7
    )
    assert_allclose(tracks.lifetime, 4 / 86400)
    assert_same_variables(vortex(*path).track(crossings=True, tile=(1, 1, 1)), result)


def test_a_rotating_saddle_turns_its_axes():
    def velocity(t, y, x):
        cos, sin, x, y = np.cos(0.6 * t), np.sin(0.6 * t), x - 2.4, y - 1.7
        return cos * x + sin * y, sin * x - cos * y

    tracks = analytic(velocity, 12, 5, 5).track().tracks
    assert tracks.kind.values.tolist() == [Kind.HYPERBOLIC]
    assert (tracks.type == PointType.SADDLE).all()
    assert (tracks.polarity == Polarity.NONE).all()
    assert_allclose([tracks.eigenvalue_1, -tracks.eigenvalue_2, tracks.strain / 2], 1.0, rtol=1e-6)
    assert_allclose(np.sin(tracks.unstable_direction - 0.3 * tracks.time), 0.0, atol=1e-6)
    assert_allclose(np.cos(tracks.stable_direction - 0.3 * tracks.time), 0.0, atol=1e-6)


@pytest.mark.parametrize(
    ("jacobian", "expected"),
    [
        ([[-0.2, -1], [1, -0.2]], PointType.STABLE_FOCUS),
        ([[0.2, 3], [-1, 0.1]], PointType.UNSTABLE_FOCUS),
        ([[-1, 0.3], [0.1, -2]], PointType.STABLE_NODE),
        ([[1, 0.3], [0.1, 2]], PointType.UNSTABLE_NODE),
        ([[0.5, 2], [-1, -0.5]], PointType.CENTRE),
        ([[0.4, 2], [0.3, -1]], PointType.SADDLE),
    ],
)
@pytest.mark.parametrize("descending", [False, True])
def test_types_are_those_of_the_jacobian_in_metres(jacobian, expected, descending):
    jacobian = np.array(jacobian) * 1e-5
    lon, lat = np.arange(10.0, 14.0, 0.25), np.array([-63.0, -61.0, -60.5, -58.0])
    lat = lat[::-1] if descending else lat
    north, east = np.meshgrid(lat + 60.1, (lon - 11.1) * np.cos(np.radians(60.1)), indexing="ij")
    u, v = np.tensordot(jacobian, np.radians([east, north]) * EARTH_RADIUS, 1)
    speed = {"units": "m/s"}
    field = xr.Dataset(
        {"u": (("lat", "lon"), u, speed), "v": (("lat", "lon"), v, speed)}, {"lat": lat, "lon": lon}
    )
    point = hepta.find_points(field).squeeze()

    values, vectors = np.linalg.eig(jacobian)
    vorticity = jacobian[1, 0] - jacobian[0, 1]
    assert point.type == expected
    assert_allclose([point.lon, point.lat], [11.1, -60.1])
    assert_allclose([point.vorticity, point.divergence], [vorticity, values.real.sum()], atol=1e-11)
    assert_allclose([point.eigenvalue_2, point.eigenvalue_1], np.sort(values.real), atol=1e-11)
    assert_allclose(point.eigenvalue_imag, values.imag.max(), atol=1e-11)
    if expected == PointType.SADDLE:
        angles = np.arctan2(*vectors.real[::-1, np.argsort(values)]) % np.pi
        assert_allclose([point.stable_direction, point.unstable_direction], angles, atol=1e-5)
    else:
        assert point.polarity == -np.sign(vorticity)


def test_a_pair_is_born_in_a_cell_at_the_known_time():
    def velocity(t, y, x):  # The points are at x - 2.5 = y - 2.5 = ±√(0.04 (t - 1.25)).
        return (x - 2.5) * (y - 2.5) - 0.04 * (t - 1.25), x - y

    result = analytic(velocity, 4, 6, 6).track()
    event, table = result.events.squeeze(), observations(result.tracks)
    assert (event.event, event.on_cell_edge) == (Event.BIRTH, 0)
    assert_allclose([event.time, event.x, event.y], [1.25, 2.5, 2.5], atol=1e-6)
    assert result.tracks.start_partner.values.tolist() == [1, 0]
    assert table.groupby("id").type.first().tolist() == [PointType.DEGENERATE] * 2
    later = table.query("step >= 0")
    assert_allclose(later.x - 2.5, -later.kind * np.sqrt(0.04 * (later.time - 1.25)), atol=1e-6)


def test_a_pair_dies_on_a_cell_edge_at_the_known_time():
    result = analytic(lambda t, y, x: (abs(x - 2) + 0.5 * (t - 1.6), y - 1.3), 4, 4, 5).track()
    event = result.events.squeeze()
    assert (event.event, event.on_cell_edge) == (Event.DEATH, 1)
    assert_allclose([event.time, event.x, event.y], [1.6, 2.0, 1.3], atol=1e-6)


def test_a_pair_lives_and_dies_between_two_snapshots_without_touching_a_face():
    def ring(t, y, x):  # Where v = 0, u = (x - 0.5)² + (t - 0.5)² - 0.04.
        x, y, s = x - 0.5, y - 0.5, t - 0.5
        return x * y + s * (y - 2 * x) - 0.04, y - x - s

    result = analytic(ring, 2, 2, 2).track()
    assert result.events.event.values.tolist() == [Event.BIRTH, Event.DEATH]
    assert_allclose(result.events.time, [0.3, 0.7], atol=1e-6)
    assert result.tracks.rowsize.values.tolist() == [2, 2]
    assert (result.tracks.step == -1).all()


def test_cellular_flow_drifts_through_the_seam_for_ever():
    def velocity(t, y, x):
        x, y = np.pi * (x - 0.3 - t) / 6, np.pi * (y - 0.5) / 6
        return -np.sin(x) * np.cos(y), np.cos(x) * np.sin(y)

    result = analytic(velocity, 15, 12, 12)._replace(periodic="xy").track()
    tracks, table = result.tracks, observations(result.tracks)
    assert sorted(tracks.kind.values) == [-1] * 4 + [1] * 4
    assert result.events.sizes["events"] == 0
    assert_allclose(tracks.displacement, 14.0, atol=1e-6)
    assert_allclose(np.sin(np.pi * (table.x - 0.3 - table.time) / 3), 0.0, atol=0.01)
    assert_allclose(np.sin(np.pi * (table.y - 0.5) / 3), 0.0, atol=1e-6)
    assert table.query("kind > 0").polarity.sum() == 0


def test_a_track_names_what_stops_it():
    flow = vortex(-0.5, 3.5, 1.0, 0.0, steps=9)
    flow.u[:, 3, 3] = np.nan  # Cells from x = 2 to 4 are coast.
    flow.u[6, 3, 5] = np.nan  # Cells from x = 4 to 6 have a gap from t = 5 to 7.
    events = flow.track().events
    assert events.event.values.tolist() == [
        Event.DOMAIN_EDGE_ENTRY,
        Event.COAST_EXIT,
        Event.COAST_ENTRY,
        Event.GAP_EXIT,
        Event.GAP_ENTRY,
        Event.DOMAIN_EDGE_EXIT,
    ]
    assert_allclose(events.time, [0.5, 2.5, 4.5, 5.0, 6.5, 7.5], atol=1e-6)
    assert events.elliptic_id.values.tolist() == [0, 0, 1, 1, 2, 2]


def test_a_point_between_two_gaps_is_still_found():
    flow = vortex(3.5, 3.5, 0.0, 0.0, steps=3)
    flow.v[[0, 2], 3, 3] = np.nan
    tracks = flow.track().tracks
    assert tracks.step.values.tolist() == [1]
    assert (tracks.start_cause, tracks.end_cause) == (Cause.GAP, Cause.GAP)


def test_drift_on_a_snapshot_is_the_mean_of_both_sides():
    flow = vortex(1.3, 2.6, 1.0, 0.0, steps=3)._replace(times=np.array([0.0, 1.0, 3.0]))
    assert_allclose(flow.track().tracks.drift_u, [1.0, 0.75, 0.5])


def test_one_snapshot_is_a_record():
    tracks = vortex(3.2, 4.1, 0, 0, steps=1).track().tracks
    assert_allclose([tracks.x, tracks.y, tracks.lifetime], [[3.2], [4.1], [0.0]], atol=1e-7)
    assert (tracks.start_cause, tracks.end_cause) == (Cause.RECORD, Cause.RECORD)


@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_a_field_with_no_points_gives_empty_files_with_every_variable(speed):
    result = Flow(np.full((3, 4, 4), speed), np.zeros((3, 4, 4))).track()
    assert dict(result.tracks.sizes) == {"trajectory": 0, "obs": 0}
    assert dict(result.events.sizes) == {"events": 0}
    assert set(result.tracks.variables) == set(vortex(3, 3, 0, 0).track().tracks.variables)
