"""The choice of tiles."""

from types import SimpleNamespace

import numpy as np
import pytest

from hepta_dask.errors import ReadError
from hepta_dask.field import Axis, Grid
from hepta_dask.products.tracks.planner import estimate_tracking, make_plan
from hepta_dask.products.tracks.tiling import Tiling


def unreadable_field(steps, rows, columns, chunks):
    """A field as large as one likes. The planner cannot sample it, and assumes altimetry."""

    def read(*_, warnings=None):
        raise ReadError("first.nc", "damaged")

    axis = Axis(np.arange(float(steps)), "s", None, 1.0, np.zeros(steps - 1, bool))
    grid = Grid(np.arange(float(columns)), np.arange(float(rows)), geographic=False)
    return SimpleNamespace(axis=axis, grid=grid, chunks=chunks, typical_speed=1.0, read=read)


@pytest.mark.parametrize("workers", [1, 2, 512])
def test_files_of_one_chunk_a_day_are_split_in_time_only(workers):
    field = unreadable_field(11_000, 720, 1440, chunks=(1, 720, 1440))
    plan = make_plan(field, workers=workers, memory=4e9)
    assert plan.tiling.shape[1:] == (1, 1)
    assert plan.tiling.shape[0] >= workers
    assert estimate_tracking(plan).worker_memory < 1e9


def test_idle_workers_get_whole_chunks_in_space():
    field = unreadable_field(9, 2048, 4096, chunks=(1, 256, 256))
    tiling = make_plan(field, workers=16, memory=8e9).tiling
    assert np.prod(tiling.shape) >= 16
    assert all(size % 256 == 0 for size in tiling.size[1:])


def test_layers_hold_whole_chunks_in_time():
    field = unreadable_field(400, 128, 344, chunks=(20, 64, 344))
    assert make_plan(field, workers=2, memory=4e9).tiling.size[0] % 20 == 0


def test_little_memory_splits_space():
    field = unreadable_field(100, 2160, 4320, chunks=(1, 2160, 4320))
    plan = make_plan(field, workers=2, memory=1e9)
    assert np.prod(plan.tiling.shape[1:]) > 1
    assert estimate_tracking(plan).worker_memory <= 1e9
    assert estimate_tracking(make_plan(field, tile=(99, 2160, 4320))).worker_memory > 1e9


@pytest.mark.parametrize(("steps", "edges"), [(1, (0, 4, 8, 11)), (7, (0, 4, 6, 10, 11))])
def test_extension_keeps_the_old_tiles(steps, edges):
    assert Tiling.regular((4, 9, 9), (9, 9), steps, 8).extended(12).edges == edges
