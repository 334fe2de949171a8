"""What is absurd is refused in words, with 4 GB of memory, and leaves nothing behind."""

import os
import shlex
import shutil

import pytest

import hepta_dask as hepta
from tests.commands import hepta_command
from tests.outputs.runs import lone_eddy

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.slow

FILES = {
    "deep.json": '{"type": "GeometryCollection", "geometries": [' * 5000 + "]}" * 5000,
    "open.json": "[" * 200_000,
    "points.csv": "lon,lat,time\n" + "11.95,30.05,2020-01-02\n" * 200_000,
    "cell.csv": f"lon,lat,time\n11.95,30.05,{'1 ' * 400_000}\n",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    lone_eddy().to_netcdf(folder / "ocean.nc")
    hepta.track(folder / "ocean.nc", folder / "run", eddies=True).close()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    with (folder / "line.csv").open("w") as file:
        file.writelines(["lon,lat,time\n", *["1" * 10**6] * 200])
    yield folder
    (folder / "line.csv").unlink()


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("census run -o new.nc --bin 1e-300", "Give a wider `bin`"),
        ("census run -o new.nc --bin 1e300", "up to 360"),
        ("census run -o new.nc --bin 1e-7 --region 0 360 30 30.0000001", "Give a wider `bin`"),
        ("ftle run -o new --days 1 --refine 1000000", "They would fit with --refine"),
        (f"ftle run -o new --days 1 --refine {10**30}", "'refine' cannot be"),
        (f"manifolds run -o new --days 1 --every {10**30}", "'every' cannot be"),
        ("ftle run -o new --days 1e-300", "Give --days as"),
        ("retention run -o new --days 1e300", "give --days 3 or less"),
        ("run ocean.nc -o new --time-step 1e300d", "such as 6h"),
        ("plot run births -o new --bins 100000", "up to 4,000"),
        ("export run -o new.csv --polygon deep.json", "nested too deeply"),
        ("export run -o new.csv --polygon open.json", "nested too deeply"),
        ("export run -o new.csv --polygon line.csv", "larger than 100 MB"),
        ("colocate run line.csv -o new.csv", "line 2: it has over"),
        ("colocate run cell.csv -o new.csv", "line 2: '1 1 1"),
    ],
)
def test_an_absurd_request_is_refused(folder, command, words):
    done = hepta_command(*shlex.split(command), status=2, cwd=folder, preexec_fn=capped)
    assert words in done.stderr
    assert len(done.stderr) < 600
    assert not [path for path in folder.glob("new*") if path.is_file() or any(path.iterdir())]


@pytest.mark.parametrize("room", [0, 12_000])
@pytest.mark.parametrize(
    "command",
    [
        "census run --bin 0.01 -o DISK/a.nc",
        "composite run ocean.nc -o DISK/a.nc",
        *(f"colocate run points.csv -o DISK/a.{it}" for it in ("csv", "parquet", "nc")),
        *(f"export run --dataset eddies -f {it} -o DISK/a" for it in ("netcdf", "zarr", "pet")),
        "colocate run points.csv -o elsewhere.csv",
    ],
)
def test_a_full_disk_is_named(folder, small_disk, command, room):
    (small_disk / "ballast").write_bytes(bytes(shutil.disk_usage(small_disk).free - room))
    words = shlex.split(command.replace("DISK", str(small_disk)))
    scratch = {} if "DISK" in command else {"TMPDIR": str(small_disk)}
    if scratch and not room:
        scratch = {}  # Python passes over a temporary folder that takes no byte.
        words[-1] = str(small_disk / "a.csv")
    done = hepta_command(*words, status=1, cwd=folder, env=os.environ | scratch)
    assert "space" in done.stderr
    assert str(small_disk) in done.stderr
    assert [path.name for path in small_disk.iterdir()] == ["ballast"]
