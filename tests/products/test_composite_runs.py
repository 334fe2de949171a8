"""A composite is a run of its own: it resumes, shows its status and follows its input."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import hepta_dask as hepta
from hepta_dask.analysis import composite
from hepta_dask.analysis.sampler import Sampler
from hepta_dask.cli import make_app
from hepta_dask.errors import ClusterError, IncompleteRunError, InputError, ReadError
from hepta_dask.run.workers import Workers
from tests.analysis.atlases import imported, nodes_round, temperature, wandering
from tests.products.eddies.oceans import turbulence


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return imported(wandering("seam"), tmp_path_factory.mktemp("atlas"))


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The scalar, in seven files of ten days."""
    monkeypatch.setattr(composite, "TASK_ROWS", 60)
    lon, lat = nodes_round("seam", 0.25)
    scalar = temperature(lon, lat, turbulence(0, (70, len(lat), len(lon))), range(70))
    paths = [tmp_path / f"sst{n}.nc" for n in range(7)]
    for n, path in enumerate(paths):
        scalar.isel(time=slice(10 * n, 10 * n + 10)).to_netcdf(path)
    return paths


@pytest.fixture
def sampled(monkeypatch):
    """The steps of each batch that is sampled. One that has a step in `lost` fails."""

    class Batches(list):
        lost = ()

    batches = Batches()
    measure = Sampler.measure

    def watched(self, eddies):
        if np.isin(eddies["source"], batches.lost).any():
            raise ReadError("sst3.nc", "The disk failed.")
        batches.append(set(eddies["source"].tolist()))
        return measure(self, eddies)

    monkeypatch.setattr(Sampler, "measure", watched)
    return batches


def test_the_same_call_computes_only_what_failed(result, files, sampled, tmp_path):
    expected = result.composite(files)
    everything = list(sampled)
    sampled.lost = [35]
    with pytest.raises(IncompleteRunError, match="The disk failed"):
        result.composite(files, output=tmp_path / "out.nc")
    status = hepta.status(tmp_path / "out.nc.run")
    assert status["state"] == "failed"
    assert str(files[3]) in status["failures"][0]["inputs"]
    assert not (tmp_path / "out.nc").exists()

    sampled.clear()
    sampled.lost = ()
    with result.composite(files, output=tmp_path / "out.nc") as found:
        xr.testing.assert_identical(found, expected)
    assert sampled == [steps for steps in everything if 35 in steps]
    assert 0 < len(sampled) < len(everything)
    assert not (tmp_path / "out.nc.run").exists()


def test_without_an_output_a_failure_is_an_input_error(result, files, sampled):
    sampled.lost = [35]
    with pytest.raises(InputError, match="The disk failed"):
        result.composite(files)


def test_a_rerun_follows_a_replaced_file_and_needs_no_eddies(result, files, sampled, tmp_path):
    result.composite(files, output=tmp_path / "run").close()
    (tmp_path / "run").rename(tmp_path / "moved")
    (xr.load_dataset(files[2]) + 1).to_netcdf(files[2])
    sampled.clear()
    hepta.rerun(tmp_path / "moved")
    assert sampled
    assert all(steps & set(range(20, 30)) for steps in sampled)
    found = xr.load_dataset(tmp_path / "moved" / "composite.nc")
    xr.testing.assert_equal(found, result.composite(files))


def test_another_request_keeps_the_earlier_composite(result, files, tmp_path):
    with result.composite(files, output=tmp_path / "run") as first:
        first.load()
    cyclones = result.select(polarity="cyclonic")
    with cyclones.composite(files, output=tmp_path / "run") as second:
        xr.testing.assert_identical(second, cyclones.composite(files))
    kept = xr.load_dataset(tmp_path / "run" / "earlier" / "composite-1" / "composite.nc")
    xr.testing.assert_identical(kept, first)
    assert len(list((tmp_path / "run").glob("observations-*"))) == 1


def test_runs_of_two_kinds_do_not_share_a_folder(result, files, tmp_path):
    from hepta_dask.demo import make_ocean

    ocean = make_ocean(days=2)
    hepta.track(ocean, tmp_path / "tracks").close()
    with pytest.raises(InputError, match="holds another kind of run"):
        result.composite(files, output=tmp_path / "tracks")
    result.composite(files, output=tmp_path / "run").close()
    with pytest.raises(InputError, match="was made by `hepta composite`"):
        hepta.track(ocean, tmp_path / "run")
    with pytest.raises(InputError, match="holds a composite"):
        hepta.find_eddies(tmp_path / "run")
    with pytest.raises(InputError, match="holds a composite"):
        hepta.extend(tmp_path / "run", files)


def test_a_submitted_composite_needs_a_run_folder(result, files, tmp_path):
    words = ["composite", *map(str, [result.path, *files]), "-o", "sst.nc", "--submit"]
    with pytest.raises(InputError, match="as -o sst\\."):
        CliRunner().invoke(make_app(words), words, catch_exceptions=False)


def test_another_scalar_of_the_same_name_keeps_the_earlier_composite(result, files, tmp_path):
    scalar = xr.load_dataset(files[0])
    with result.composite(scalar, output=tmp_path / "run") as first:
        first.load()
    result.composite(scalar, output=tmp_path / "run").close()
    assert not (tmp_path / "run" / "earlier").exists()
    with xr.set_options(keep_attrs=True):
        result.composite(scalar + 10, output=tmp_path / "run").close()
    kept = xr.load_dataset(tmp_path / "run" / "earlier" / "composite-1" / "composite.nc")
    xr.testing.assert_identical(kept, first)


def test_a_composite_that_a_rerun_finished_is_not_removed(result, files, sampled, tmp_path):
    sampled.lost = [35]
    with pytest.raises(IncompleteRunError, match=r"same request again writes .*out\.nc"):
        result.composite(files, output=tmp_path / "out.nc")
    sampled.lost = ()
    hepta.rerun(tmp_path / "out.nc.run")
    result.select(polarity="cyclonic").composite(files, output=tmp_path / "out.nc").close()
    assert (tmp_path / "out.nc.run" / "earlier" / "composite-1" / "composite.nc").exists()


def test_a_figure_may_go_into_the_run_folder(result, files, tmp_path):
    (tmp_path / "run").mkdir()
    figure = tmp_path / "run" / "exports" / "map.png"
    words = ["composite", result.path, files[0], "-o", tmp_path / "run", "--figure", figure]
    words = list(map(str, words))
    CliRunner().invoke(make_app(words), words, catch_exceptions=False)
    assert figure.exists()


def test_without_an_output_a_fault_of_ours_keeps_its_traceback(
    result, files, monkeypatch, tmp_path
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(Sampler, "measure", lambda *_: 1 / 0)
    with pytest.raises(ClusterError, match="ZeroDivisionError") as caught:
        result.composite(files[0])
    records = Path(str(caught.value).rpartition("The records are in ")[2])
    assert "1 / 0" in next(records.iterdir()).read_text()


def test_without_an_output_a_stop_with_no_record_is_explained(result, files, monkeypatch):
    def lose_lock(_):
        raise IncompleteRunError("Another driver has taken it.")

    monkeypatch.setattr(Workers, "supervise", lose_lock)
    with pytest.raises(ClusterError, match="Another driver"):
        result.composite(files[0])
