"""Real altimetry, against results from elsewhere."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

import hepta_dask as hepta
from hepta_dask.core.categories import Event, Kind, Polarity
from tests.commands import hepta_command
from tests.conventions import cf_complaints
from tests.flows import assert_same_variables, observations


@pytest.fixture(scope="module")
def ionian(shared_data, tmp_path_factory):
    run = tmp_path_factory.mktemp("ionian") / "run"
    done = hepta_command("run", shared_data / "duacs-ionian-2024", "-o", run)
    assert "1,643 tracks" in done.stdout
    assert "Dashboard" not in done.stdout  # It is too small for a cluster.
    return hepta.open_run(run)


def pair_up(ours, theirs):
    """For each of our rows, the one of theirs that is within 1e-4 in every column."""
    distance, index = KDTree(theirs).query(ours, p=np.inf)
    assert distance.max() < 1e-4
    assert sorted(index) == list(range(len(theirs)))
    return index


def test_ionian_points_and_their_grouping_match_the_reference(ionian, shared_data):
    reference = pd.read_csv(shared_data / "reference" / "ionian-points.csv")
    points = observations(ionian.tracks).query("step >= 0")
    assert (ionian.tracks.sizes["trajectory"], len(points)) == (1643, 4541)
    columns = ["step", "kind", "lon", "lat"]
    theirs = reference.track.values[pair_up(points[columns], reference[columns])]
    assert len(set(zip(points.id, theirs, strict=True))) == points.id.nunique() == len(set(theirs))


@pytest.mark.parametrize(("event", "count"), [(Event.BIRTH, 644), (Event.DEATH, 650)])
def test_ionian_bifurcations_match_the_reference(ionian, shared_data, event, count):
    reference = pd.read_csv(shared_data / "reference" / "ionian-events.csv")
    ours = ionian.events.to_dataframe().query(f"event == {event:d}")
    ours["days"] = (ours.time - pd.Timestamp("2024-01-01")) / pd.Timedelta(days=1)
    columns = ["days", "lon", "lat", "on_cell_edge"]
    theirs = reference[reference.event == event.name.lower()]
    assert len(pair_up(ours[columns], theirs[columns])) == count


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.slow
def test_the_number_of_workers_changes_nothing(ionian, shared_data, tmp_path, workers):
    options = ["--workers", workers, "--tile", "4,40,23", "--dashboard", "off"]
    hepta_command("run", shared_data / "duacs-ionian-2024", "-o", tmp_path, *options)
    assert_same_variables(hepta.open_run(tmp_path), ionian)


@pytest.mark.parametrize("name", ["tracks.nc", "events.nc"])
def test_the_outputs_follow_cf_and_open_in_plain_xarray(ionian, name):
    assert cf_complaints(ionian.path / name) == []
    with xr.open_dataset(ionian.path / name) as dataset:
        assert dataset.time.dt.year.values.tolist() == [2024] * dataset.time.size


def test_the_global_day_has_its_known_points_and_polarities(sample):
    points = hepta.find_points(sample("global-day")).to_dataframe()
    assert points.kind.value_counts().to_dict() == {Kind.ELLIPTIC: 10_536, Kind.HYPERBOLIC: 10_495}

    # In both hemispheres a cyclone is a hollow in the sea surface.
    with xr.open_dataset(sample("global-day")) as day:
        height = day.adt.squeeze().load()
    around = height.rolling(latitude=3, longitude=3, center=True).mean()
    for north in (True, False):
        centres = points[(points.kind > 0) & ((points.lat > 0) == north) & (points.lat.abs() > 10)]
        places = {"latitude": centres.lat.to_xarray(), "longitude": centres.lon.to_xarray()}
        hollow = (around - height).interp(places).values
        known = np.isfinite(hollow)
        assert np.mean((hollow > 0)[known] == (centres.polarity == Polarity.CYCLONIC)[known]) > 0.97
