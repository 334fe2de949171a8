"""What the public functions say of themselves is true."""

import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask import plots, report
from hepta_dask.api import keywords, signatures
from hepta_dask.demo import make_ocean
from hepta_dask.products.registry import PRODUCTS

PUBLIC = {
    f"{owner.__name__}.{name}": function
    for owner, names in (
        (hepta, hepta.__all__),
        (plots, plots.__all__),
        (report, report.__all__),
        (hepta.Result, [name for name in vars(hepta.Result) if not name.startswith("_")]),
    )
    for name in names
    if inspect.isfunction(function := getattr(owner, name))
}


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """What the examples take for granted, as docs/reference.md lists it."""
    folder = tmp_path_factory.mktemp("examples")
    ocean = make_ocean(days=12).isel(lat=slice(None, None, 2), lon=slice(None, None, 2))
    ocean.to_netcdf(folder / "ocean.nc")
    result = hepta.track(folder / "ocean.nc", folder / "run", eddies=True)
    result = hepta.find_manifolds(result, days=3)
    result = hepta.find_ftle(result, days=3, refine=1)
    result = hepta.find_retention(result, days=3)
    depth = xr.DataArray(
        [0.0, 100.0, 200.0], dims="depth", attrs={"units": "m", "positive": "down"}
    )
    height = ocean.adt.isel(time=[0])
    fading = 1 - depth.assign_coords(depth=depth) / 400
    flow = {"u": -height.differentiate("lat"), "v": height.differentiate("lon")}
    layered = xr.Dataset({name: (it * fading).drop_attrs(deep=False) for name, it in flow.items()})
    libraries = {"hepta": hepta, "plots": plots, "plt": plt, "np": np, "xr": xr}
    data = {"ocean": ocean, "layered_ocean": layered, "result": result}
    return libraries | data | {"axes_result": hepta.find_axes(layered)}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_names_its_parameters_and_its_example_runs(name, names, monkeypatch):
    function, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    headings = (line.partition(" : ")[0] for line in text.splitlines() if line[:1] != " ")
    listed = {word for line in headings for word in line.lstrip("*").split(", ")}
    assert set(inspect.signature(function).parameters) - {"self"} <= listed

    monkeypatch.chdir(names["result"].path.parent)
    example = doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed


def test_the_keywords_for_editors_are_those_of_the_settings():
    stored = Path(keywords.__file__).read_text(encoding="utf-8")
    assert stored == signatures.keywords_source(), "Run `python -m hepta_dask.api.signatures`."
    shown = inspect.signature(hepta.track).parameters
    assert keywords.TrackOptions.__annotations__.keys() <= shown.keys()


@pytest.mark.slow
def test_a_type_checker_sees_the_options(tmp_path):
    pytest.importorskip("mypy", reason="mypy is in the extra `lint`")
    (tmp_path / "study.py").write_text(
        "import hepta_dask as hepta\n"
        "result = hepta.track('a.nc', level=5, region=(0, 1, 2, 3), eddies=True, workers=2)\n"
        "hepta.find_ftle(result, refine='fine')\n"
        "result.select(min_lifetme=3)\n"
    )
    command = [sys.executable, "-m", "mypy", tmp_path / "study.py"]
    said = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    errors = [
        line.partition("study.py:")[2] for line in said.stdout.splitlines() if "error:" in line
    ]
    assert [error[0] for error in errors] == ["3", "4"], said.stdout


def test_a_result_stands_for_its_folder_unless_it_has_none_or_is_a_selection(names):
    result = names["result"]
    assert hepta.open_run(result.select(min_lifetime=3)).path == result.path
    with pytest.raises(hepta.InputError, match="not on a selection"):
        hepta.find_eddies(result.select(min_lifetime=3))
    with pytest.raises(hepta.InputError, match="in memory"):
        hepta.status(names["axes_result"])


def test_a_result_shows_its_datasets_and_selection_as_html(names):
    page = names["result"].select(polarity="cyclonic")._repr_html_()
    for words in ("<code>.eddies</code>", "speed_radius", "12 snapshots", "cyclonic"):
        assert words in page


def test_each_product_with_a_command_has_a_public_function():
    wanted = {f"find_{name}" for name, product in PRODUCTS.items() if product.command}
    assert wanted <= set(hepta.__all__)
