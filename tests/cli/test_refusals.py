"""Bad input gets one paragraph and exit status 2, and changes nothing."""

import json
import os

import numpy as np
import pytest

import hepta_dask as hepta
from hepta_dask.demo import make_ocean
from tests.commands import hepta_command

pytestmark = pytest.mark.slow

QUIET = ("--workers", 1, "--dashboard", "off")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with input files and a finished run."""
    folder = tmp_path_factory.mktemp("refusals")
    ocean = make_ocean(days=3)
    ocean.to_netcdf(folder / "ocean.nc")
    ocean.assign(adt=ocean.adt.copy(data=2 * ocean.adt.values)).to_netcdf(folder / "other.nc")
    ocean.assign(adt=ocean.adt.copy(data=np.full(ocean.adt.shape, np.nan))).to_netcdf(
        folder / "blank.nc"
    )
    (folder / "mine").mkdir()
    (folder / "mine" / "tracks.nc").write_text("years of work")
    (folder / "typo.yaml").write_text("regoin: [1, 2, 3, 4]\n")
    hepta_command("run", "ocean.nc", "-o", "run", *QUIET, cwd=folder)
    return folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run nowhere.nc -o new", ["nowhere.nc"]),
        ("run ocean.nc -o new --u east --v north", ["east", "adt"]),
        ("run blank.nc -o new", ["blank.nc"]),
        ("run ocean.nc -o run --region 142 150 30 35", ["other settings", "--region 142"]),
        ("run ocean.nc -o run --crossings", ["other settings", "--crossings"]),
        ("run other.nc -o run", ["other files", "ocean.nc"]),
        ("run ocean.nc -o mine", ["tracks.nc", "not a run folder"]),
        ("run ocean.nc -o new --tile 4,0,4", ["tile", "three whole numbers"]),
        ("run ocean.nc -o new --memory 200MB", ["0.20 GB", "--memory"]),
        ("run ocean.nc -o new --config typo.yaml", ["regoin", "'region'"]),
        ("run ocean.nc -o new --max-absence 2", ["--max-absence", "--eddies"]),
        ("status mine", ["not a run folder"]),
        ("status nowhere", ["no folder nowhere"]),
        ("export run -o out.txt", ["--format", "parquet"]),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(home, command, words):
    before = contents(home)
    error = hepta_command(*command.split(), status=2, cwd=home).stderr.partition("Error: ")[2]
    assert error.count("\n") == 1
    assert all(word in error for word in words), error
    assert contents(home) == before


def test_the_same_command_on_a_finished_run_computes_nothing(home):
    written = {path: path.stat().st_mtime_ns for path in (home / "run").rglob("*.[bn][ic]*")}
    done = hepta_command("run", "ocean.nc", "-o", "run", *QUIET, cwd=home)
    assert "Nothing was left to compute" in done.stdout
    assert written == {path: path.stat().st_mtime_ns for path in written}
    status = json.loads(hepta_command("status", "run", "--json", cwd=home).stdout)
    assert (status["state"], status["tiles"]["pending"]) == ("complete", 0)


def test_a_run_from_a_later_release_is_refused(home, tmp_path):
    plan = json.loads((home / "run" / "plan.json").read_text())
    (tmp_path / "plan.json").write_text(json.dumps(plan | {"format_version": 99}))
    with pytest.raises(hepta.InputError, match=r"format version 99.*Upgrade"):
        hepta.open_run(tmp_path)


def test_too_many_tiles_are_refused():
    with pytest.raises(hepta.InputError, match="limit is 200,000"):
        hepta.track(make_ocean(days=20), tile=(1, 1, 1))


def test_inspect_shows_the_decisions_and_the_plan(home):
    shown = hepta_command("inspect", "ocean.nc", "--eddies", "--tile", "1,48,80", cwd=home).stdout
    shown = " ".join(shown.split())
    for words in ("'adt'", "97 × 161", "3 snapshots", "8 (2 × 2 × 2", "with eddies"):
        assert words in shown


def test_an_ascii_locale_is_no_obstacle(home):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "97 ? 161" in hepta_command("inspect", "ocean.nc", cwd=home, env=ascii_only).stdout


def test_find_points_takes_one_snapshot():
    with pytest.raises(hepta.InputError, match="has 3"):
        hepta.find_points(make_ocean(days=3))
