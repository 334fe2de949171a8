"""Many tasks write one netCDF file."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hepta_dask.core.arrays import starts_of
from hepta_dask.engine import shared_file
from hepta_dask.engine.graph import Graph
from hepta_dask.engine.shared_file import PAGE, Layout
from hepta_dask.engine.workspace import Workspace, run_here
from hepta_dask.engine.writer import Batch, Output
from hepta_dask.errors import DamagedResultError
from hepta_dask.outputs.netcdf import Variable

VARIABLES = [
    Variable("flag", ("obs",), "i1", {}),
    Variable("value", ("obs",), "f8", {"units": "m"}),
    Variable("outline", ("obs", "vertex"), "f4", {}),
]


def table(sizes):
    """An output whose parts have these numbers of rows, and the columns that it should hold."""
    sizes, random = np.array(sizes), np.random.default_rng(0)
    count = sizes.sum()
    columns = {
        "flag": random.integers(1, 100, count),
        "value": random.random(count),
        "outline": random.random((count, 3), np.float32),
    }

    def batches(_, part):
        for rows in np.array_split(starts_of(sizes)[part] + np.arange(sizes[part]), 3):
            yield Batch("a.nc", {name: it[rows] for name, it in columns.items()}, {"n": len(rows)})

    layout = Layout(VARIABLES, {("obs",): sizes}, {"title": "A"}, {"vertex": 3})
    return Output("a", len(sizes), list, lambda _: {"a.nc": layout}, batches, 0.0), columns


@settings(max_examples=12)
@given(st.lists(st.sampled_from([0, 1, 700, 8192, 21_000]), min_size=1, max_size=36))
@example([0, 0])
@example([PAGE] * 3)
def test_the_parts_follow_each_other_and_no_two_tasks_share_a_page(tmp_path_factory, sizes):
    (output, columns), folder = table(sizes), tmp_path_factory.mktemp("run")
    results, writers = Workspace.begin(Graph(output.stages()), folder), defaultdict(set)
    write = shared_file.write

    def noting(descriptor, piece):
        at, data = piece
        for page in range(at // PAGE, (at + len(data) - 1) // PAGE + 1) if len(data) else ():
            writers[page].add(task)
        write(descriptor, piece)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shared_file, "write", noting)
        for stage in output.stages():
            for task in reversed(stage.tasks()):
                results.run(task)
                assert not list(folder.glob("*.nc"))
    assert output.publish(results) == {"n": sum(sizes)}
    assert all(len(tasks) == 1 for tasks in writers.values())
    written = xr.load_dataset(folder / "a.nc")
    for name, values in columns.items():
        np.testing.assert_array_equal(written[name], values)
    assert (written.title, written.value.units) == ("A", "m")


def test_a_part_may_be_some_rows_of_a_map(tmp_path):
    maps, rows = np.arange(2 * 300 * 200.0).reshape(2, 300, 200), np.array([100, 350, 150])
    layout = Layout(
        [Variable("x", ("x",), "f8", {}), Variable("map", ("time", "y", "x"), "f4", {})],
        {("time", "y"): rows},
        {},
        sizes={"time": 2, "y": 300, "x": 200},
        constants={"x": np.arange(200.0)},
    )

    def batches(_, part):
        yield Batch("a.nc", {"map": np.split(maps.reshape(-1, 200), rows.cumsum())[part]})

    output = Output("a", 3, list, lambda _: {"a.nc": layout}, batches, 0.0)
    output.publish(run_here(output.stages(), tmp_path))
    written = xr.load_dataset(tmp_path / "a.nc")
    np.testing.assert_array_equal(written["map"], maps)
    np.testing.assert_array_equal(written.x, np.arange(200))


@pytest.mark.parametrize(("rows", "word"), [(9, "fewer"), (11, "more")])
def test_a_part_must_give_the_rows_that_it_declared(tmp_path, rows, word):
    output = replace(table([10])[0], batches=table([rows])[0].batches)
    with pytest.raises(RuntimeError, match=f"gave {word} rows"):
        run_here(output.stages(), tmp_path)


@pytest.mark.parametrize("moment", [2, 5])
def test_a_file_that_a_late_worker_created_again_is_never_published(tmp_path, moment):
    output, _ = table([30_000, 30_000])
    results = Workspace.begin(Graph(output.stages()), tmp_path)
    tasks = list(results.graph.needs)

    def finish():
        for task in [*tasks[:moment], None, *tasks[moment:]]:
            if task is None:
                results.path(tasks[0]).unlink()
            results.run(task or tasks[0])
        output.publish(results)

    with pytest.raises(DamagedResultError, match="another draft"):
        finish()
    assert not (tmp_path / "a.nc").exists()
