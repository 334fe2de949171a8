import numpy as np
import pytest

from hepta_dask.api.result import view_of
from hepta_dask.outputs import ragged
from hepta_dask.plots import tables
from tests.plots.oceans import demo


@pytest.fixture(params=[97, 10**6], ids=["chunks", "whole"])
def tracks(request, monkeypatch):
    monkeypatch.setattr(ragged, "CHUNK_ROWS", request.param)
    return view_of(demo()).dataset("tracks")


def test_observations_know_their_trajectory_and_their_row(tracks):
    table = tables.observations(tracks, ["kind"], lambda chunk: chunk["step"].values == 50)
    rows = np.flatnonzero(tracks["step"] == 50)
    np.testing.assert_array_equal(table["row"], rows)
    np.testing.assert_array_equal(table["x"], tracks["lon"][rows])
    for name in ("id", "kind"):
        np.testing.assert_array_equal(table[name], ragged.per_observation(tracks, name)[rows])


@pytest.mark.parametrize(("most", "budget"), [(30, np.inf), (1000, 1500), (1000, 1)])
def test_the_foremost_are_the_start_of_the_ranking(tracks, most, budget):
    order = np.argsort(-tracks["lifetime"].values, kind="stable")[:most]
    expected = np.sort(order[np.cumsum(tracks["rowsize"].values[order]) <= budget])
    kept = tables.foremost(tracks, most, budget=budget)
    np.testing.assert_array_equal(kept["id"], expected)
    rows = np.isin(ragged.per_observation(tracks, "id"), expected)
    np.testing.assert_array_equal(kept["lat"], tracks["lat"][rows])
