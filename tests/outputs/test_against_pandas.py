"""Seeded questions about rough oceans, answered again from the whole tables with plain pandas."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from hepta_dask.outputs.criteria import Criteria
from tests.analysis.atlases import offsets
from tests.outputs.rough import DAYS, rough_ocean, rough_run
from tests.outputs.runs import flat, whole

pytestmark = pytest.mark.slow

DATES = np.datetime64("2020-01-01") + DAYS.astype("m8[D]")
BOX = st.tuples(st.integers(-180, 359), st.integers(10, 170), st.integers(-50, 30))
CRITERIA = {
    "kind": st.sampled_from(["elliptic", "hyperbolic"]),
    "polarity": st.sampled_from(["cyclonic", "anticyclonic"]),
    "min_lifetime": st.integers(0, 4),
    "max_lifetime": st.integers(4, 10),
    "min_radius": st.integers(0, 800),
    "max_radius": st.integers(800, 1500),
    "min_amplitude": st.floats(0, 1e5),
    "min_retention": st.sampled_from([0.0, 0.33, 0.77]),
    "region": BOX.map(lambda it: (it[0], it[0] + it[1], it[2], it[2] + 35)),
    "polygon": BOX.map(lambda it: shapely.Point(it[0], it[2]).buffer(it[1] / 5)),
    "start": st.sampled_from(DATES[:9].astype(str).tolist()),
    "end": st.sampled_from(DATES[9:].astype(str).tolist()),
    "track_id": st.lists(st.integers(0, 150), max_size=60),
    "eddy_id": st.lists(st.integers(0, 60), max_size=40),
}
OF_EDDIES = ("min_radius", "max_radius", "min_amplitude", "min_retention", "eddy_id")
SELECTION = st.lists(st.sampled_from(list(CRITERIA)), min_size=1, max_size=3, unique=True).flatmap(
    lambda names: st.fixed_dictionaries({name: CRITERIA[name] for name in names})
)
CHAIN = st.lists(SELECTION, min_size=1, max_size=3)


@pytest.fixture(scope="module", params=[1, 2])
def seed(request):
    return request.param


@pytest.fixture(scope="module")
def run(seed, tmp_path_factory):
    return rough_run(seed, tmp_path_factory)


@cache
def tables(folder):
    eddies = flat(whole(folder, "eddies"))
    eddies[["retention", "mean_retention"]] = flat(whole(folder, "retention"))[
        ["retention", "mean_retention"]
    ]
    return flat(whole(folder, "tracks")), eddies


def seen(table, criteria):
    """The ids that pass what tracks and eddies are both asked."""
    rows = table.lifetime.between(criteria.get("min_lifetime", 0), criteria.get("max_lifetime", 99))
    if "polarity" in criteria:
        rows &= table.polarity == (1 if criteria["polarity"] == "cyclonic" else -1)
    if "region" in criteria:
        west, east, south, north = criteria["region"]
        rows &= ((table.lon - west) % 360 <= east - west) & table.lat.between(south, north)
    if "polygon" in criteria:
        laps = [table.lon + turn for turn in (-360, 0, 360)]
        rows &= np.any(
            [shapely.intersects_xy(criteria["polygon"], it, table.lat) for it in laps], 0
        )
    rows &= table.time >= criteria.get("start", "2000")
    rows &= table.time.dt.floor("D") <= criteria.get("end", "2100")
    return set(table.id[rows])


def measured(eddies, criteria):
    """The ids that pass what only eddies are asked."""
    means = eddies.groupby("id")[["speed_radius", "amplitude", "mean_retention"]].mean()
    keep = (means.speed_radius / 1e3).between(
        criteria.get("min_radius", 0), criteria.get("max_radius", np.inf)
    )
    keep &= means.amplitude >= criteria.get("min_amplitude", 0)
    if "min_retention" in criteria:
        keep &= means.mean_retention >= criteria["min_retention"]
    return set(means.index[keep]) & set(criteria.get("eddy_id", means.index))


def expected_ids(folder, chain):
    tracks, eddies = tables(folder)
    track_ids, eddy_ids = set(tracks.id), set(eddies.id)
    for criteria in chain:
        track_ids &= seen(tracks, criteria) & set(criteria.get("track_id", tracks.id))
        eddy_ids &= seen(eddies, criteria) & measured(eddies, criteria)
        if "kind" in criteria:
            elliptic = criteria["kind"] == "elliptic"
            track_ids &= set(tracks.id[tracks.kind == (1 if elliptic else -1)])
            eddy_ids = eddy_ids if elliptic else set()
        if criteria.keys() & OF_EDDIES:
            track_ids &= set(eddies.track_id[eddies.id.isin(measured(eddies, criteria))])
        if "track_id" in criteria:
            eddy_ids &= set(eddies.id[eddies.track_id.isin(criteria["track_id"])])
    return sorted(track_ids), sorted(eddy_ids)


def selected(run, chain):
    for criteria in chain:
        run = run.select(**criteria)
    return run


def observed_days(seed, chain):
    """The mask of known cells on each snapshot of the selected period, by date."""
    known = np.isfinite(rough_ocean(seed).u.values)
    known = known & np.roll(known, -1, axis=2)
    cells = known[:, 1:] & known[:, :-1]
    start = max(criteria.get("start", "2000") for criteria in chain)
    end = min(criteria.get("end", "2100") for criteria in chain)
    return {date: it for date, it in zip(DATES, cells, strict=True) if start <= str(date) <= end}


def is_observed(cells, lon, lat):
    row, column = (lat + 50) // 4, (lon + 180) % 360 // 5
    inside = (row >= 0) & (row < len(cells))
    return inside & cells[np.where(inside, row, 0).astype(int), column.astype(int)]


def test_the_oceans_are_rough(run):
    _, eddies = tables(run.path)
    steps = eddies.groupby("id")[["step", "lon"]].diff()
    assert (eddies.track_id == -1).any(), "islands"
    assert (steps.step > 1).any(), "absences"
    assert (steps.lon.abs() > 180).any(), "the seam"
    assert {4, 5} <= set(eddies.end_cause), "gaps and merges"
    assert CRITERIA.keys() == Criteria.model_fields.keys() - {"axis_id"}


@given(chain=CHAIN)
def test_selections(run, chain):
    result, (track_ids, eddy_ids) = selected(run, chain), expected_ids(run.path, chain)
    assert result.tracks.id.values.tolist() == track_ids
    assert result.eddies.id.values.tolist() == result.retention.id.values.tolist() == eddy_ids
    for name, ids, columns in (
        ("events", track_ids, ["elliptic_id", "hyperbolic_id"]),
        ("eddy_events", eddy_ids, ["parent_id", "child_id"]),
    ):
        events = whole(run.path, name).to_dataframe()
        expected = events[events[columns].isin(ids).any(axis=1)].reset_index(drop=True)
        found = getattr(result, name).to_dataframe().reset_index(drop=True)
        pd.testing.assert_frame_equal(found, expected, check_like=True)


@pytest.mark.parametrize("name", CRITERIA)
@given(data=st.data())
def test_each_criterion_alone(run, name, data):
    criteria = {name: data.draw(CRITERIA[name])}
    result = run.select(**criteria)
    found = result.tracks.id.values.tolist(), result.eddies.id.values.tolist()
    assert found == expected_ids(run.path, [criteria])


def test_an_eddy_round_an_island_brings_only_its_own_tracks(run):
    _, eddies = tables(run.path)
    for eddy in eddies.id[eddies.track_id == -1].unique():
        expected = set(eddies.track_id[eddies.id == eddy]) - {-1}
        assert set(run.select(eddy_id=eddy).tracks.id.values) == expected


@given(chain=CHAIN)
def test_observations(run, chain):
    result = selected(run, chain)
    for name, table, ids in zip(
        ("tracks", "eddies"), tables(run.path), expected_ids(run.path, chain), strict=True
    ):
        found, expected = result.observations(name), table[table.id.isin(ids)]
        for column in expected.columns.intersection(
            found.select_dtypes(exclude="category").columns
        ):
            np.testing.assert_array_equal(found[column], expected[column])
    filled = result.observations(fill=True)
    lives = expected.groupby("id").step
    assert filled.groupby("id").size().to_dict() == (lives.max() - lives.min() + 1).to_dict()
    np.testing.assert_array_equal(filled.speed_radius[~filled.filled], expected.speed_radius)


@given(chain=CHAIN.filter(lambda chain: not any("region" in it for it in chain)))
def test_census(run, seed, chain):
    census, days = selected(run, chain).census(bin=10), observed_days(seed, chain)
    table = tables(run.path)[1]
    lives = table.groupby("id").step
    table = table.assign(
        births=(table.step == lives.transform("min")) & ~table.start_cause.isin([0, 2, 4]),
        deaths=(table.step == lives.transform("max")) & ~table.end_cause.isin([0, 2, 4]),
        polarity=np.where(table.polarity > 0, "cyclonic", "anticyclonic"),
        lon=table.lon // 10 * 10 + 5,
        lat=table.lat // 10 * 10 + 5,
    )
    table = table[table.id.isin(expected_ids(run.path, chain)[1]) & table.time.isin(list(days))]
    groups = table.groupby(["polarity", "lat", "lon"])
    found = census.to_dataframe(["polarity", "lat", "lon"]).query("count > 0")
    assert found["count"].to_dict() == groups.size().to_dict()
    np.testing.assert_allclose(found.speed_radius, groups.speed_radius.mean(), rtol=1e-5)
    for name in ("births", "deaths"):
        assert found[name].tolist() == groups[name].sum().tolist()
    assert census.snapshots == len(days)

    south = np.radians(-50 + 4 * np.arange(26))
    cell_areas = 6371e3**2 * np.radians(5) * np.diff(np.sin(south))[:, None]
    area = np.mean([(cells * cell_areas).sum() for cells in days.values()])
    assert census.area.sum() == pytest.approx(area, rel=5e-3)


def outlines(eddies, row, name):
    return (eddies[f"{name}_contour_{axis}"].values[row] for axis in ("lon", "lat"))


def test_occupancy_counts_only_the_snapshots_that_observed_the_place(run, seed):
    census, eddies = run.census(bin=2.5), whole(run.path, "eddies")
    lon, lat = np.meshgrid(census.lon, census.lat)
    watched = {k: is_observed(it, lon, lat) for k, it in observed_days(seed, [{}]).items()}
    inside = np.zeros((2, *lon.shape))
    for row in tables(run.path)[1].itertuples():
        contour = shapely.Polygon(np.column_stack([*outlines(eddies, row.Index, "speed")]))
        holds = shapely.contains_xy(contour, (lon - row.lon + 180) % 360 - 180 + row.lon, lat)
        inside[int(row.polarity > 0)] += holds & watched[np.datetime64(row.time, "D")]
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(census.occupancy, inside / sum(watched.values()), rtol=1e-6)


@given(chain=CHAIN, points_seed=st.integers(0, 999))
def test_colocation(run, seed, chain, points_seed):
    random, days = np.random.default_rng(points_seed), observed_days(seed, chain)
    points = pd.DataFrame(
        {
            "lon": random.uniform(-180, 360, 200),
            "lat": random.uniform(-55, 55, 200),
            "time": DATES[0] + random.integers(-1, 28, 200).astype("m8[D]"),
        }
    )
    found = selected(run, chain).colocate(points)
    points["covered"] = False
    for date, cells in days.items():
        points["covered"] |= (points.time == date) & is_observed(cells, points.lon, points.lat)
    assert found.covered.tolist() == points.covered.tolist()

    table, eddies = tables(run.path)[1], whole(run.path, "eddies")
    table = table[table.id.isin(expected_ids(run.path, chain)[1])].reset_index(names="row")
    pairs = points[points.covered].reset_index(names="point").merge(table, on="time")
    lon = (pairs.lon_x - pairs.lon_y + 180) % 360 - 180 + pairs.lon_y
    for name in ("speed", "effective"):
        contours = shapely.polygons(np.dstack([*outlines(eddies, pairs.row, name)]))
        pairs[name] = shapely.contains_xy(contours, lon, pairs.lat_x)
    pairs["radii"] = abs(offsets(lon, pairs.lat_x, pairs.lon_y, pairs.lat_y)) / pairs.speed_radius
    pairs = pairs[pairs.speed | pairs.effective].sort_values(["speed", "radii"], ascending=[0, 1])
    best = pairs.drop_duplicates("point").set_index("point").reindex(points.index)
    assert found.eddy_id.tolist() == best.id.fillna(-1).tolist()
    np.testing.assert_allclose(np.hypot(found.east, found.north), best.radii, rtol=1e-4)
