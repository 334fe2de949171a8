"""Depths on terrain-following levels, and axes through them and through pressure levels."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hepta_dask as hepta
from hepta_dask.field import InputSettings, load_field, open_columns
from hepta_dask.field.read import flow as reading
from tests.field import sigma
from tests.field.ocean import cube, opened, warnings_of, write
from tests.field.sigma import CRITICAL, NEW_CURVE, THETA_B, THETA_S, centre, model, roms
from tests.field.vortex import SPEED

PARAMETERS = {"theta_s": THETA_S, "theta_b": THETA_B, "hc": CRITICAL}
FORMS = {
    "g1": roms(1),
    "g2": roms(2),
    "g2, top first": roms(2).isel(s_rho=slice(None, None, -1)),
    "g2 under other names": model(
        "g2",
        standard_name="ocean_s_coordinate_g2",
        formula_terms="s: s_rho C: curve eta: el depth: bottom depth_c: dc",
    )
    .assign(curve=("s_rho", sigma.OLD_CURVE), dc=CRITICAL)
    .rename(zeta="el", h="bottom"),
    "g2 in centimetres": roms(2).assign(hc=((), 100 * CRITICAL, {"units": "cm"})),
    "g2 beside densities": roms(2).assign(sigma=("s_rho", sigma.S**2)),
    "sigma": model(
        "sigma",
        standard_name="ocean_sigma_coordinate",
        formula_terms="sigma: s_rho eta: zeta depth: h",
    ),
    "s": model(
        "s",
        standard_name="ocean_s_coordinate",
        formula_terms="s: s_rho eta: zeta depth: h a: theta_s b: theta_b depth_c: hc",
    ).assign(PARAMETERS),
    "ROMS parameters": model("g2", NEW_CURVE).assign(
        PARAMETERS | {"Vtransform": 2, "Vstretching": 4}
    ),
    "second stretching": model("g2", sigma.BLENDED_CURVE).assign(
        PARAMETERS | {"Vtransform": 2, "Vstretching": 2}
    ),
    "UCLA's ROMS": model("g2", NEW_CURVE).assign_attrs(
        VertCoordType="SM09", Cs_r=NEW_CURVE, hc=CRITICAL
    ),
    "old ROMS": model("g1").assign(PARAMETERS),
    "CROCO attributes": model("g2", NEW_CURVE).assign_attrs(
        VertCoordType="NEW", sc_r=sigma.S, Cs_r=NEW_CURVE, hc=CRITICAL
    ),
    "CROCO parameters": model("g2", NEW_CURVE).assign_attrs(PARAMETERS | {"VertCoordType": "NEW"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_level_is_a_depth(form, tmp_path):
    path = write(FORMS[form], tmp_path / "model.nc")
    for depth in (100, 400):
        points = hepta.find_points(path, level=depth)
        assert_allclose([points.x.item(), points.y.item()], centre(depth), atol=0.5)


def test_floor_is_a_depth_however_much_is_dry():
    dry = roms(2).assign(h=roms(2).h.where(roms(2).xi_rho < 8, -5.0))
    found, whole = (cube(opened(it, level=20)) for it in (dry, roms(2)))
    assert np.isfinite(whole[..., :7]).any()
    np.testing.assert_array_equal(found[..., :7], whole[..., :7])
    assert np.isnan(found[..., 7:]).all()


def test_term_that_the_formula_omits_is_zero():
    flat = roms(2).assign(zeta=0 * roms(2).zeta)
    omitted = roms(2).copy(deep=True)
    omitted.s_rho.attrs["formula_terms"] = "s: s_rho C: Cs_r depth: h depth_c: hc"
    field = opened(omitted, level=100)
    np.testing.assert_array_equal(cube(field), cube(opened(flat, level=100)))
    assert not warnings_of(field)


def test_levels_that_may_be_a_selection_are_warned_of():
    assert "taken to be all" in warnings_of(opened(FORMS["ROMS parameters"], level=100))
    assert not warnings_of(opened(FORMS["g2"], level=100)).count("taken to be all")


def test_sigma_in_the_air_is_interpolated_to_a_pressure():
    shares, ground = np.array([0.5, 0.7, 0.9, 0.99]), 95_000 + sigma.X / 20
    hectopascals = (5000 + shares[:, None, None] * (ground - 5000)) / 100
    u, v = sigma.flow(sigma.X, sigma.Y, hectopascals - 750)
    terms = {
        "standard_name": "atmosphere_sigma_coordinate",
        "formula_terms": "sigma: lev ps: PS ptop: top",
    }
    air = xr.Dataset(
        {"u": (("lev", "y", "x"), u, SPEED), "v": (("lev", "y", "x"), v, SPEED)},
        {"lev": ("lev", shares, terms), "x": sigma.X[0], "y": sigma.Y[:, 0]},
    ).assign(PS=(("y", "x"), ground, {"units": "Pa"}), top=((), 50.0, {"units": "hPa"}))
    points = hepta.find_points(air, level=850)
    assert_allclose([points.x.item(), points.y.item()], centre(100), atol=0.5)


def test_tilted_vortex_over_a_sloping_floor_has_its_known_axis():
    axes = hepta.find_axes(roms()).axes
    assert axes.sizes["trajectory"] == 1
    inner = axes.isel(obs=(axes.depth < 450).values)
    assert len(inner.depth) >= 6
    assert_allclose([inner.x, inner.y], centre(inner.depth), atol=0.5)
    assert_allclose(inner.slope_east[:-1], 20, rtol=1e-3)
    assert 450 < axes.bottom.item() < 600  # Where it meets the floor.


def test_there_is_flow_from_the_surface_to_the_floor_and_none_below():
    above = sigma.heights("g2", sigma.OLD_CURVE)[-1, 1:-1, 1:-1] < -0.1
    shallow, top = (cube(opened(roms(), **it)) for it in ({"level": 0.1}, {"level_index": -1}))
    np.testing.assert_array_equal((shallow == top).all(axis=(0, 1)), above)
    assert 0 < above.mean() < 1
    np.testing.assert_array_equal(
        np.isnan(cube(opened(roms(), level=600))[0, 0]), sigma.FLOOR[1:-1, 1:-1] < 600
    )


def test_upper_levels_alone_do_not_reach_the_floor():
    upper = roms().isel(s_rho=slice(7, None))
    lowest = -sigma.heights("g2", sigma.OLD_CURVE)[7, 1:-1, 1:-1]
    np.testing.assert_array_equal(np.isnan(cube(opened(upper, level=120))[0, 0]), lowest < 120)


def test_windows_batches_and_single_depths_have_the_same_bits(tmp_path, monkeypatch):
    grid = write(roms()[["h", "x_rho", "y_rho"]], tmp_path / "grid.nc")
    path = write(roms().drop_vars("h"), tmp_path / "his.nc")
    open_columns(path, InputSettings(grid=grid))[1][0].save(tmp_path)
    column = load_field(tmp_path)
    whole = cube(column)
    np.testing.assert_array_equal(cube(opened(roms(), level=column.axis.values[5]))[0], whole[5])
    monkeypatch.setattr(reading, "_MOST_COLUMN_BYTES", 1000)
    window = [it[:2] for it in column.read(range(2, 12), range(3, 8), range(8, 14))]
    np.testing.assert_array_equal(window, whole[2:12, :, 3:8, 8:14])


def in_air(pressure, **level):
    """The vortex, with hPa in place of metres."""
    u, v = sigma.flow(sigma.X, sigma.Y, pressure)
    axes = {"x": ("x", sigma.X[0], {"units": "m"}), "y": ("y", sigma.Y[:, 0], {"units": "m"})}
    return xr.Dataset(
        {"ua": (("lev", "y", "x"), u, SPEED), "va": (("lev", "y", "x"), v, SPEED)}, axes | level
    )


@pytest.mark.parametrize(("units", "per_hpa"), [("hPa", 1), ("Pa", 100), ("millibars", 1)])
def test_axes_run_through_pressure_levels(units, per_hpa):
    levels = np.array([1000.0, 850, 500, 200])
    axes = hepta.find_axes(
        in_air(levels[:, None, None], lev=("lev", levels * per_hpa, {"units": units}))
    ).axes
    assert axes.pressure.values.tolist() == [200, 500, 850, 1000]
    assert_allclose(axes.depth, [-11784, -5574, -1457, -111], atol=1)
    assert_allclose([axes.x, axes.y], centre(axes.pressure))


def test_hybrid_levels_are_interpolated_to_pressure():
    fixed, share = np.array([100.0, 250, 200, 80, 0]), np.array([0, 0.1, 0.4, 0.75, 0.99])
    ground = 1000 - sigma.X / 300
    labels = {
        "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate",
        "formula_terms": "ap: ap b: b ps: sp",
    }
    dataset = in_air(
        fixed[:, None, None] + share[:, None, None] * ground,
        lev=("lev", fixed / 1000 + share, labels),
    )
    dataset = dataset.assign(
        ap=("lev", 100 * fixed, {"units": "Pa"}),
        b=("lev", share),
        sp=(("y", "x"), 100 * ground, {"units": "Pa"}),
    )
    points = hepta.find_points(dataset, level=700)
    assert_allclose([points.x.item(), points.y.item()], centre(700))
    np.testing.assert_array_equal(
        np.isnan(cube(opened(dataset, level=900))[0, 0]), 0.99 * ground < 900
    )


def test_decibars_become_depths():
    """UNESCO's formula gives 989.5 m for 1,000 dbar at 45°."""
    u, v = sigma.flow(sigma.X, sigma.Y, np.array([0.0, 100.0])[:, None, None])
    sea = xr.Dataset(
        {"u": (("pres", "y", "x"), u, SPEED), "v": (("pres", "y", "x"), v, SPEED)},
        {"pres": ("pres", [0.0, 1000.0], {"units": "dbar"}), "x": sigma.X[0], "y": sigma.Y[:, 0]},
    )
    axes = hepta.find_axes(sea).axes
    assert_allclose(axes.depth, [0, 989.5], atol=0.3)
    assert_allclose(axes.x, [centre(0)[0], centre(100)[0]], atol=0.5)
