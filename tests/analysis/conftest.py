from typing import NamedTuple

import pandas as pd
import pytest

import hepta_dask as hepta
from hepta_dask.analysis import (
    atlas,
    colocation,
    comparison,
    composite,
    point_index,
    spill,
)
from hepta_dask.analysis.atlases import importing, survey
from hepta_dask.analysis.points import base
from tests.analysis.atlases import PLACES, imported, wandering


class Made(NamedTuple):
    place: str
    rows: pd.DataFrame
    result: hepta.Result


@pytest.fixture(scope="session")
def make(tmp_path_factory):
    """From a place to a small atlas there, as rows and as an imported result."""
    made = {}

    def at(place):
        if place not in made:
            rows = wandering(place)
            made[place] = Made(place, rows, imported(rows, tmp_path_factory.mktemp(place)))
        return made[place]

    return at


@pytest.fixture(params=PLACES)
def made(request, make, small_pieces):
    return make(request.param)


@pytest.fixture
def small_pieces(monkeypatch):
    """So that a small atlas takes many chunks, groups and tasks, as a huge one does."""
    monkeypatch.setattr(atlas, "CHUNK_ROWS", 90)
    monkeypatch.setattr(survey, "SURVEY_ROWS", 128)
    monkeypatch.setattr(base, "BATCH_ROWS", 400)
    monkeypatch.setattr(colocation, "MOST_HITS", 4)
    monkeypatch.setattr(colocation, "MAPPED_POINTS", 300)
    monkeypatch.setattr(point_index, "GROUP_POINTS", 500)
    monkeypatch.setattr(comparison, "GROUP_ROWS", 200)
    monkeypatch.setattr(composite, "TASK_ROWS", 60)
    monkeypatch.setattr(importing, "BATCH_ROWS", 8)
    monkeypatch.setattr(spill, "_IN_MEMORY", 1000)
