"""The studies run as written, on small stand-ins for their data."""

import os
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from matplotlib import pyplot

import hepta_dask as hepta
from tests.plots.oceans import heights

pytestmark = pytest.mark.slow
ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def client():
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as started:
        yield started


@pytest.fixture
def run_python(client, monkeypatch, capsys):
    """Run a study's script in this process, on a cluster that is up. Return what it prints."""

    def run(study, *arguments):
        monkeypatch.setattr(sys, "argv", ["run.py", *map(str, arguments)])
        runpy.run_path(str(ROOT / "workflows" / study / "run.py"), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.setattr(hepta, "track", partial(hepta.track, client=client))
    matplotlib.use("agg")
    yield run
    pyplot.close("all")


def run_shell(script, *arguments):
    """With this environment's `hepta` on the path. Return what it prints."""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [ROOT / "workflows" / script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | path)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def figures(run):
    return {path.stem for path in (run / "figures").glob("*.png")}


def test_the_mediterranean_study_falls_back_on_the_demo(run_python, monkeypatch, tmp_path):
    """The download really fails. The commands, which have tests of their own, are only noted."""
    for name, value in {
        "XDG_CACHE_HOME": tmp_path,
        "PIP_NO_INDEX": 1,
        "PIP_FIND_LINKS": "",
    }.items():
        monkeypatch.setenv(name, str(value))
    commands = []
    monkeypatch.setattr(subprocess, "call", lambda command: commands.append(command[3:]))
    assert "Could not download" in run_python("mediterranean", "-o", tmp_path / "run")
    run = str(tmp_path / "run-made-up")
    assert commands == [["demo", "-o", run], ["plot", run, "--contours"], ["report", run]]


def test_the_agulhas_study_on_its_first_weeks(run_python, shared_data, tmp_path):
    (folder := tmp_path / "globcurrent").mkdir()
    for path in sorted((shared_data / "globcurrent-agulhas-2002").glob("*.nc"))[:20]:
        (folder / path.name).symlink_to(path)
    said = run_python("agulhas", folder, "-o", run := tmp_path / "run")
    eddies = hepta.open_run(run).eddies
    lasting = int(((eddies.lifetime >= 14) & (eddies.polarity == 1)).sum())
    assert lasting > 0
    assert f"\n{lasting} cyclonic eddies last 14 days" in said
    assert figures(run) == {"tracks", "census", "births", "lifetime", "story"}
    assert (run / "report.html").exists()


def test_the_kuroshio_study_picks_the_cyclone_with_the_papers_dates(run_python, tmp_path):
    def bumps(day):
        """Day 380 is the paper's last. The cyclone in the north is a decoy that never ends."""
        return [(152.0 - day / 95, 32.1, -0.4 * (0 <= day <= 380), 1.0), (150.1, 38.1, -0.4, 1.0)]

    lon, lat = np.arange(144.0, 156.0, 0.25), np.arange(28.0, 42.0, 0.25)
    data = heights(bumps, range(-20, 420, 20), lon, lat, units="days since 2019-08-30")
    data.assign(adt=data.adt - 0.01 * data.lat).to_netcdf(tmp_path / "stand-in.nc")
    said = run_python("kuroshio", tmp_path / "stand-in.nc", "-o", run := tmp_path / "run")
    assert said.splitlines()[3].split()[1:3] == ["2019-08-30", "2020-09-13"]
    assert figures(run) == {"story", "family"}


def test_the_global_atlas_is_submitted_and_published(client, tmp_path):
    lon, lat = np.arange(0.0, 360.0, 3.0), np.arange(21.0, 61.0, 3.0)
    data = heights(lambda day: [(5.0 - day, 40.0, 0.5, 7.0)], range(12), lon, lat)
    data.assign(adt=data.adt + 1e-3 * data.lat).to_netcdf(stand_in := tmp_path / "stand-in.nc")
    run, cluster = tmp_path / "run", ROOT / "cluster_configs" / "typical-site.yaml"
    assert "#SBATCH" in run_shell("global_atlas/run.sh", stand_in, run, cluster, "--dry-run")

    hepta.track(stand_in, run, eddies=True, client=client)
    run_shell("global_atlas/publish.sh", run)
    assert figures(run) == {"tracks", "births", "deaths", "lifetime", "radius"}
    assert "<dt>State</dt><dd>complete</dd>" in (run / "report.html").read_text()
    with xr.open_dataset(run / "exports" / "atlas" / "Anticyclonic.nc") as atlas:
        assert atlas.sizes["obs"] == 12
