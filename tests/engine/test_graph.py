"""Stamps, and what is left to do."""

from hepta_dask.engine.graph import Graph
from hepta_dask.engine.stage import Stage, Task
from hepta_dask.engine.store import Stored
from hepta_dask.engine.workspace import run_here


def graph(versions=(0, 0, 0), revision=1, log=None):
    """Three sources, and their running sum."""

    def read(_, n):
        log.append(n)
        return Stored({}, {"value": 10**n})

    def add(results, n):
        before = results.load("sum", n - 1).facts["value"] if n else 0
        return Stored({}, {"value": before + results.load("read", n).facts["value"]})

    def needs(n):
        return [Task("read", (n,)), *[Task("sum", (n - 1,))] * (n > 0)]

    shape = (len(versions),)
    reading = Stage("read", shape, read, inputs=versions.__getitem__, revision=revision)
    return Graph([reading, Stage("sum", shape, add, needs)])


def changed(other):
    return {
        f"{task.stage}{task}" for task, it in graph().stamps.items() if other.stamps[task] != it
    }


def test_a_change_reaches_all_that_follows_it_and_nothing_else():
    assert changed(graph((0, 1, 0))) == {"read1", "sum1", "sum2"}
    assert changed(graph((0, 0, 0, 0))) == set()
    assert len(changed(graph(revision=2))) == 6


def test_a_task_that_is_done_needs_nothing():
    left = graph().remaining([Task("sum", (2,))], done={Task("sum", (1,))})
    assert left == {Task("read", (2,)): [], Task("sum", (2,)): [Task("read", (2,))]}


def test_a_lost_result_is_waited_for_through_those_that_are_done():
    first, last = Task("read", (0,)), Task("sum", (2,))
    left = graph().remaining([first, last], done=set(graph().needs) - {first, last})
    assert list(left) == [first, Task("sum", (0,)), Task("sum", (1,)), last]
    assert left[last] == [Task("sum", (1,))]


def test_a_task_whose_result_is_there_is_not_computed_again(tmp_path):
    log = []
    run_here(graph(log=log).stages.values(), tmp_path)
    results = run_here(graph((0, 1, 0), log=log).stages.values(), tmp_path)
    assert log == [0, 1, 2, 1]
    assert results.load("sum", 2).facts["value"] == 111
