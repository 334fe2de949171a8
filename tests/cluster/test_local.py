"""Clusters on this machine: our own, and one that the user brings."""

import os
import signal
import socket
import subprocess
import sys

import dask
import psutil
import pytest
from distributed import Client, KilledWorker

from hepta_dask.cluster import Capacity, ClusterSettings, capacity, connect, head_start
from hepta_dask.errors import ClusterError, InputError
from tests.waiting import has_ended, wait_until

UNGUARDED_SCRIPT = """
import os, pathlib, sys, time
from hepta_dask.cluster import ClusterSettings, connect
assert not {"distributed", "numpy", "dask_jobqueue"} & set(sys.modules)
with connect(ClusterSettings(workers=1, dashboard="0"), pathlib.Path.cwd(), print) as session:
    assert "bokeh" not in sys.modules
    print(session.client.submit(os.getpid).result(180), flush=True)
    session.client.submit(time.sleep, 600).result()
"""


def finish(session, *call):
    future = session.client.submit(*call, pure=False)
    wait_until(future.done, "a task", meanwhile=session.check)
    return future.result()


def test_workers_are_replaced_when_killed_or_too_large_and_end_with_the_session(tmp_path, capfd):
    def grow():
        import time

        held = b"x" * 600_000_000
        time.sleep(600)
        return len(held)

    report = tmp_path / "report.html"
    settings = ClusterSettings(
        workers=1, memory="500MB", dashboard="off", performance_report=str(report)
    )
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        connect(settings, tmp_path, lambda _: None) as session,
    ):
        assert session.dashboard is session.tunnel is None
        first = finish(session, os.getpid)
        (address,) = session.client.nthreads()
        os.kill(psutil.Process(first).ppid(), signal.SIGKILL)
        wait_until(lambda: has_ended(first), "the orphan to end", meanwhile=session.check)
        # Until the scheduler knows of that death, it would blame the next task for it.
        wait_until(lambda: address not in session.client.nthreads(), "the scheduler to notice")
        with pytest.raises(KilledWorker):
            finish(session, grow)
        last = finish(session, os.getpid)
    assert has_ended(last)
    assert "outgrew its 0.5GB" in (tmp_path / "logs" / "workers.log").read_text()
    assert "Dask Performance Report" in report.read_text()
    assert capfd.readouterr() == ("", "")


def test_a_script_needs_no_main_guard_and_its_workers_die_with_it(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as script:
        try:
            worker = int(script.stdout.readline())
            (key,) = tmp_path.rglob("*.pem")
        finally:
            script.kill()
    wait_until(lambda: has_ended(worker) and not key.exists(), "the worker and the key to go")


@pytest.mark.parametrize("early", [True, False])
def test_workers_find_the_named_module_warmed_up(tmp_path, monkeypatch, early):
    (tmp_path / "stove.py").write_text("import os\ndef warm_up(): os.environ['STOVE'] = 'warm'")
    monkeypatch.syspath_prepend(tmp_path)
    settings = ClusterSettings(workers=1, dashboard="off")
    if early:
        with (
            head_start(settings, tmp_path, None, preload="stove") as local,
            connect(settings, tmp_path, print, local=local) as session,
        ):
            assert finish(session, os.getenv, "STOVE") == "warm"
    else:
        with connect(settings, tmp_path, print, preload="stove") as session:
            assert finish(session, os.getenv, "STOVE") == "warm"


def test_workers_that_cannot_start_are_reported(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", "['absent_module']")
    monkeypatch.setattr("hepta_dask.cluster.supervisor.SPARE_STARTS", 0)
    settings = ClusterSettings(workers=1, dashboard="off")
    with (
        pytest.raises(ClusterError, match="No module named 'absent_module'"),
        connect(settings, tmp_path, print) as session,
    ):
        finish(session, os.getpid)


def test_a_users_cluster_is_used_watched_and_left_running(tmp_path, monkeypatch):
    shape = {"n_workers": 1, "threads_per_worker": 2, "memory_limit": "1GB", "processes": False}
    where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.memory.pause": False}),  # It counts pytest's memory.
        Client(**shape, **where, worker_dashboard_address="127.0.0.1:0") as client,
    ):
        by_address = ClusterSettings(scheduler=client.scheduler.address)
        for settings, given in [(ClusterSettings(), client), (by_address, None)]:
            assert capacity(settings, given) == Capacity(2, 500_000_000)
            with connect(settings, tmp_path, print, given) as session:
                assert finish(session, abs, -1) == 1
        assert client.submit(abs, -2).result() == 2
        with pytest.raises(InputError, match="drop `workers`"):
            capacity(ClusterSettings(workers=2), client)

        monkeypatch.setattr("hepta_dask.cluster.external.PATIENCE_SECONDS", 0)
        client.cluster.scale(0)
        with connect(by_address, tmp_path, print) as session:
            with pytest.raises(ClusterError, match="has had no workers"):
                wait_until(lambda: False, "an error", meanwhile=session.check)
            client.cluster.close()
            with pytest.raises(ClusterError, match="scheduler has gone"):
                session.check()
    assert dask.config.get("scheduler", None) is None


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr("hepta_dask.cluster.external.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for scheduler in (address, "absent.json"):
            with pytest.raises(InputError, match=f"Cannot use the scheduler {scheduler}"):
                capacity(ClusterSettings(scheduler=scheduler))
