"""What commands say when nothing is wrong, but a user could be misled."""

import json

import pytest

import hepta_dask as hepta
from hepta_dask.demo import make_ocean
from tests.commands import hepta_command

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A run with eddies that was cut short by --end and then extended, and what that printed."""
    folder = tmp_path_factory.mktemp("messages")
    make_ocean(days=6).to_netcdf(folder / "ocean.nc")
    options = ["--end", "2020-01-03", "--eddies"]
    started = hepta_command("run", "ocean.nc", "-o", "run", *options, cwd=folder).stdout
    assert "Time: 3 snapshots from 2020-01-01 to 2020-01-03" in started
    return folder, hepta_command("extend", "run", "ocean.nc", cwd=folder).stdout


def test_an_extension_reports_no_damage_and_forgets_the_old_end(extended):
    folder, output = extended
    assert "contour: 1 of 2 tasks are already done" in output
    assert "damaged" not in output
    assert "end" not in json.loads(hepta.open_run(folder / "run").tracks.hepta_settings)


def test_an_empty_export_says_so_and_names_the_eddies(extended):
    done = hepta_command("export", "run", "-o", "e.csv", "--min-radius", 3_000, cwd=extended[0])
    assert "radii in km" in done.stderr
    assert "--dataset eddies" in done.stdout


def test_the_lowest_terrain_following_level_points_to_the_surface(shared_data):
    files = shared_data / "roms-nordic4-perday"
    shown = " ".join(hepta_command("inspect", files, "--level-index", 0).stdout.split())
    assert "lies on the sea floor. The surface is --level-index 34" in shown
