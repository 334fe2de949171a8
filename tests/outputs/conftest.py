import pytest

import hepta_dask as hepta
from hepta_dask.outputs import lazy, ragged
from hepta_dask.outputs.exports import columns
from tests.outputs.runs import band_folder


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return band_folder(tmp_path_factory)


@pytest.fixture
def result(folder, monkeypatch):
    """With pieces so small that this run has many, as a huge one does."""
    monkeypatch.setattr(ragged, "CHUNK_ROWS", 700)
    monkeypatch.setattr(ragged.Catalogue, "BLOCK", 64)
    monkeypatch.setattr(lazy, "PAGE", 500)
    monkeypatch.setattr(columns, "CHUNK_BYTES", 100_000)
    with hepta.open_run(folder) as opened:
        yield opened
