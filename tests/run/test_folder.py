"""The lock and the records of a run folder."""

import json
import os
import socket
import threading
import time

import pytest

from hepta_dask.cluster import ClusterSettings
from hepta_dask.core.reporting import ProgressBars
from hepta_dask.engine.graph import Graph
from hepta_dask.engine.stage import Stage
from hepta_dask.errors import InputError
from hepta_dask.run import lock
from hepta_dask.run.failures import rerun_options
from hepta_dask.run.folder import Manifest, ProductRecord, RunFolder
from hepta_dask.run.progress import Progress
from hepta_dask.run.workers import cluster_for


def held_by(tmp_path, host, pid=1):
    folder = RunFolder(tmp_path)
    folder.lock_file.write_text(json.dumps({"host": host, "pid": pid, "started": 0.0}))
    return folder


def test_a_driver_on_another_host_is_respected_while_its_heart_beats(tmp_path):
    folder, done = held_by(tmp_path, "node7"), threading.Event()

    def beat():
        while not done.wait(0.05):
            os.utime(folder.lock_file)

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(InputError, match="process 1 on node7"), lock.driver_lock(folder):
            pass
    finally:
        done.set()
        heart.join()


@pytest.mark.parametrize("clock_ahead", [0, 3600])
def test_a_silent_driver_on_another_host_is_waited_out(tmp_path, monkeypatch, clock_ahead):
    monkeypatch.setattr(lock, "SILENCE", 0.3)
    folder = held_by(tmp_path, "node7")
    os.utime(folder.lock_file, (0, time.time() + clock_ahead))
    with lock.driver_lock(folder):
        assert lock.holds_lock(folder)
    assert not list(tmp_path.iterdir())


def test_a_new_process_with_a_dead_drivers_pid_does_not_block(tmp_path):
    folder = held_by(tmp_path, socket.gethostname(), os.getppid())
    with lock.driver_lock(folder):
        assert not lock.lost_lock(folder)
        held_by(tmp_path, "node7")
        assert lock.lost_lock(folder)
    assert lock.live_driver(folder).host == "node7"


def manifest(stamp):
    products = {"tracks": ProductRecord(stamp=stamp, files=["tracks.nc"])}
    return Manifest(inputs=[], input_settings={}, tile=None, crossings=False, products=products)


def test_the_output_of_one_plan_never_passes_for_that_of_another(tmp_path):
    folder, output = RunFolder(tmp_path), tmp_path / "tracks.nc"
    output.write_text("one")
    folder.mark_finished("tracks", manifest("one").products["tracks"], {})
    assert folder.finished(manifest("one"))
    folder.write_manifest(manifest("two"))
    assert (folder.previous / "tracks.nc").read_text() == "one"
    output.write_text("two")  # And the driver is killed before it can record that.
    assert not folder.finished(manifest("one"))
    assert not folder.finished(manifest("two"))


def test_a_users_folder_with_a_name_like_an_index_is_safe(tmp_path):
    (tmp_path / "index-of-papers").mkdir()
    with pytest.raises(InputError, match="index-of-papers"):
        RunFolder(tmp_path).require_ours()
    RunFolder(tmp_path).write_manifest(manifest("one"))
    assert (tmp_path / "index-of-papers").exists()


def test_the_time_left_leaves_out_the_wait_in_the_queue(tmp_path, monkeypatch):
    folder, now = RunFolder(tmp_path), 0.0
    monkeypatch.setattr(
        "hepta_dask.run.progress.time", type("Clock", (), {"monotonic": lambda: now})
    )
    graph = Graph([Stage("track", (100,), print, seconds=1.0)])
    progress, tasks = Progress(folder, ProgressBars()), list(graph.needs)
    progress.begin(graph, graph.remaining(tasks, done=tasks[:10]))
    for now, finished in [(5000.0, [None]), (5010.0, tasks[10:11]), (5020.0, tasks[11:20])]:  # noqa: B007
        for task in finished:
            progress.advance(task)
    now = 5030.0
    progress.advance(tasks[20])
    assert json.loads(folder.progress_file.read_text())["seconds_left"] == pytest.approx(79 * 2)


def test_more_memory_frees_the_number_of_workers_that_was_remembered(tmp_path):
    folder = RunFolder(tmp_path)
    folder.options_file.write_text('{"workers": 8, "memory": "1GB"}')
    assert cluster_for(folder, {}) == ClusterSettings(workers=8, memory="1GB")
    assert cluster_for(folder, {"memory": "9GB"}) == ClusterSettings(memory="9GB")


@pytest.mark.parametrize(
    ("options", "submitted", "expected"),
    [
        ({"cluster": "site.yaml", "jobs": 3}, False, ""),
        ({"cluster": "a", "allocation": True}, True, "--submit --cluster a --allocation"),
        ({"scheduler": "tcp://host:1"}, False, "--scheduler tcp://host:1"),
    ],
)
def test_the_command_that_finishes_a_run_uses_the_same_kind_of_cluster(
    options, submitted, expected
):
    assert rerun_options(ClusterSettings(**options), submitted=submitted) == expected.split()
