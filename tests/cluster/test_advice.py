"""The way out that a refusal of a cluster or its file gives does lead out."""

import pytest

from hepta_dask.cluster import Capacity, ClusterSettings, capacity, connect
from tests.support import refused

GOOD = "jobqueue:\n  slurm:\n    cores: 4\n    memory: 8GB\n    walltime: '02:00:00'\n"
QUIET = {"workers": 1, "dashboard": "off"}


@pytest.mark.parametrize(
    ("wrong", "right", "advice"),
    [
        ("waltime", "walltime", "Did you mean 'walltime'"),
        ("slrum", "slurm", "Did you mean 'slurm'"),
        ("\n  walltime", "\n    walltime", "Indent it further"),
        ("\n\twalltime", "\n    walltime", "indent with spaces"),
        ("cores: 4\n    cores: 4", "cores: 4", "Write each setting once"),
        ("memory: 8\n", "memory: 8GB\n", "unit"),
        ("2h", "'02:00:00'", "HH:MM:SS"),
        ("cores: 4\n    processes: 5", "cores: 4", "Each worker needs a core"),
        ("jobqueue:slurm\n", GOOD, "a space after each colon"),
        ("", GOOD, "It needs `cores` and `memory`"),
    ],
)
def test_mistake_in_the_file(wrong, right, advice, tmp_path):
    path = tmp_path / "site.yaml"
    settings = ClusterSettings(cluster=str(path))
    path.write_text(GOOD.replace(right, wrong))
    with refused(advice):
        capacity(settings)
    path.write_text(GOOD)
    assert capacity(settings) == Capacity(4, 2e9)


def test_file_in_another_encoding(tmp_path):
    path = tmp_path / "site.yaml"
    settings = ClusterSettings(cluster=str(path))
    with refused("Check the path"):
        capacity(settings)
    path.write_text("# Málaga\n" + GOOD, "cp1252")
    with refused("Save it as UTF-8"):
        capacity(settings)
    path.write_text(path.read_text("cp1252"), "utf-8")
    assert capacity(settings) == Capacity(4, 2e9)


def test_workers_that_do_not_fit():
    memory = f"{int(0.6 * capacity(ClusterSettings(workers=1)).memory)}B"
    with refused("Use fewer workers, or less --memory"):
        capacity(ClusterSettings(workers=2, memory=memory))
    assert capacity(ClusterSettings(workers=1, memory=memory)).workers == 1
    assert capacity(ClusterSettings(workers=2, memory="500MB")) == Capacity(2, 5e8)


def test_performance_report_with_no_folder(tmp_path):
    report = tmp_path / "reports" / "dask.html"
    settings = ClusterSettings(performance_report=str(report), **QUIET)
    with refused("Make it"), connect(settings, tmp_path, print):
        pass
    report.parent.mkdir()
    with connect(settings, tmp_path, print) as session:
        assert session.client.submit(abs, -1).result() == 1
    assert "Dask Performance Report" in report.read_text()
