"""The lock, when clocks differ or are set."""

import json
import os
import shutil
import threading
import time

import pytest

from hepta_dask.errors import InputError
from hepta_dask.run import lock
from hepta_dask.run.folder import RunFolder


@pytest.fixture
def folder(tmp_path):
    return RunFolder(tmp_path / "run")


def leave_lock(folder, skew):
    folder.path.mkdir()
    folder.lock_file.write_text(json.dumps({"host": "node7", "pid": 1, "started": 0.0}))
    os.utime(folder.lock_file, (0, time.time() + skew))


@pytest.mark.parametrize("skew", [-86400, -90, 90])
def test_a_live_driver_keeps_its_lock_whatever_its_clock_says(folder, skew):
    leave_lock(folder, skew)
    done = threading.Event()

    def beat():
        while not done.wait(0.05):
            os.utime(folder.lock_file, (0, time.time() + skew))

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        assert lock.live_driver(folder).host == "node7"
        with pytest.raises(InputError, match="process 1 on node7"), lock.driver_lock(folder):
            pass
    finally:
        done.set()
        heart.join()


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_dead_driver_is_not_kept_alive_by_its_clock(folder, monkeypatch, skew):
    monkeypatch.setattr(lock, "GLANCE", 0.1)
    leave_lock(folder, skew)
    assert lock.live_driver(folder) is None


def test_setting_this_machines_clock_does_not_free_the_lock(folder):
    with lock.driver_lock(folder):
        holder = json.loads(folder.lock_file.read_text())
        folder.lock_file.write_text(json.dumps(holder | {"started": holder["started"] - 90}))
        assert lock.live_driver(folder).pid == os.getpid()


def test_a_copy_of_a_live_run_has_no_driver(folder, tmp_path):
    with lock.driver_lock(folder):
        assert lock.live_driver(RunFolder(shutil.copytree(folder.path, tmp_path / "copy"))) is None
        (tmp_path / "link").symlink_to(folder.path)
        assert lock.live_driver(RunFolder(tmp_path / "link"))
