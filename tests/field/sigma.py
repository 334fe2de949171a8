"""A tilted vortex on terrain-following levels over a sloping floor, as models write it."""

import numpy as np
import xarray as xr

from tests.field.vortex import SPEED

LEVELS, CRITICAL, THETA_S, THETA_B = 12, 20.0, 5.0, 0.6
S = (np.arange(LEVELS) + 0.5) / LEVELS - 1
Y, X = np.meshgrid(4e3 * np.arange(14), 4e3 * np.arange(16), indexing="ij")
FLOOR = 1000 - X / 100 - Y / 200
SURFACE = 2 + X / 30e3
OLD_CURVE = (1 - THETA_B) * np.sinh(THETA_S * S) / np.sinh(THETA_S) + THETA_B * (
    np.tanh(THETA_S * (S + 0.5)) - np.tanh(THETA_S / 2)
) / (2 * np.tanh(THETA_S / 2))
NEW_CURVE = (np.exp(THETA_B * (1 - np.cosh(THETA_S * S)) / (np.cosh(THETA_S) - 1)) - 1) / (
    1 - np.exp(-THETA_B)
)
_TOP = (1 - np.cosh(THETA_S * S)) / (np.cosh(THETA_S) - 1)
_WEIGHT = (S + 1) * (1 + (1 - (S + 1)))
BLENDED_CURVE = _WEIGHT * _TOP + (1 - _WEIGHT) * (np.sinh(THETA_B * (S + 1)) / np.sinh(THETA_B) - 1)
RHO = ("eta_rho", "xi_rho")


def centre(depth):
    """It moves 20 m east and 8 m south for each metre down."""
    return 21_300 + 20 * depth, 30_700 - 8 * depth


def flow(x, y, depth):
    east, north = centre(depth)
    return -1e-5 * (y - north), 1e-5 * (x - east)


def heights(form, curve):
    """The z of each level, by the formulas of CF's appendix D."""
    s, c = S[:, None, None], curve[:, None, None]
    if form == "sigma":
        return SURFACE + s * (FLOOR + SURFACE)
    if form == "s":
        return SURFACE * (1 + s) + CRITICAL * s + (FLOOR - CRITICAL) * c
    if form == "g1":
        rest = CRITICAL * s + (FLOOR - CRITICAL) * c
        return rest + SURFACE * (1 + rest / FLOOR)
    return SURFACE + (SURFACE + FLOOR) * (CRITICAL * s + FLOOR * c) / (CRITICAL + FLOOR)


def model(form, curve=OLD_CURVE, **labels):
    """A C-grid with `h` and `zeta`. `labels` are the attributes of `s_rho`, which may be absent."""
    u, v = flow(X, Y, -heights(form, curve))
    variables = {
        "u": (("s_rho", "eta_rho", "xi_u"), (u[..., 1:] + u[..., :-1]) / 2, SPEED),
        "v": (("s_rho", "eta_v", "xi_rho"), (v[:, 1:] + v[:, :-1]) / 2, SPEED),
        "zeta": (RHO, SURFACE),
    }
    fixed = {
        "h": (RHO, FLOOR),
        "x_rho": (RHO, X, {"units": "m"}),
        "y_rho": (RHO, Y, {"units": "m"}),
    }
    dataset = xr.Dataset(variables).expand_dims(time=1).assign(fixed)
    dataset = dataset.assign_coords(time=("time", [0], {"units": "days since 2000-01-01"}))
    return dataset.assign_coords(s_rho=("s_rho", S, labels)) if labels else dataset


def roms(number=2):
    terms = "s: s_rho C: Cs_r eta: zeta depth: h depth_c: hc"
    labelled = model(
        f"g{number}", standard_name=f"ocean_s_coordinate_g{number}", formula_terms=terms
    )
    return labelled.assign(Cs_r=("s_rho", OLD_CURVE), hc=CRITICAL)
