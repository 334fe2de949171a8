"""Fixtures for everything that a user's machine may lack."""

import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hepta_dask import samples
from hepta_dask.errors import InputError
from tests.support import unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real producers' files, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        # No script can fetch them, so even CI may be without.
        pytest.skip("the real files of ../shared are not here (see tests/REAL_FILES.md)")
    return folder


@pytest.fixture(scope="session")
def sample():
    """A function from the name of a sample in `hepta_dask.samples` to its path."""

    def fetch(name):
        try:
            return samples.fetch(name)
        except InputError as error:
            unavailable(str(error))

    return fetch


@pytest.fixture(scope="session")
def shared_cases(shared_data):
    """The folder of small inputs that a release got wrong."""
    return shared_data.with_name("cases")


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        unavailable("a small file system cannot be mounted")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)
