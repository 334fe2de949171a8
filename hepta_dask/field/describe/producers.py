"""What is known of the files of each model. Adding a model is one entry in `PRODUCERS`.

A file need not say which model wrote it, since these names are each of one model. They are
compared in lower case, and count only where CF metadata is silent.
"""

import re
from typing import Any, Literal, NamedTuple

Pair = tuple[str, str]
Faces = Literal["east-north", "west-south"]


class Producer(NamedTuple):
    """The names and habits of one model. Names of dimensions are regular expressions."""

    name: str

    currents: tuple[Pair, ...] = ()
    """Components that point along its grid."""
    turned_currents: tuple[Pair, ...] = ()
    """Components that point east and north."""
    heights: tuple[str, ...] = ()

    columns: str = ""
    rows: str = ""
    levels: str = ""
    centres: tuple[Pair, ...] = ()
    """The coordinates of cell centres, the best first."""
    corners: tuple[Pair, ...] = ()
    """On a B-grid, the coordinates of the velocity."""

    faces: Faces | None = None
    """On a C-grid, the faces that have the number of their cell."""
    u_columns: str = ""
    """The dimension that shows u to be on those faces."""
    u_longitude: str = ""
    """If faces and centres share their dimensions, the coordinate that shows a C-grid."""

    u_masks: tuple[str, ...] = ()
    v_masks: tuple[str, ...] = ()
    centre_masks: tuple[str, ...] = ()
    """All three are 0 on land."""

    in_air: bool = False
    """Whether it is a model of the atmosphere, whose winds point along its grid."""
    terms: tuple[Pair, ...] = ()
    """For levels that follow the terrain, each of CF's formula terms with a name for it."""


PRODUCERS = [
    Producer(
        "ROMS or CROCO",
        turned_currents=(("u_eastward", "v_northward"),),
        heights=("zeta",),
        columns=r"xi(_\w+)?",
        rows=r"eta(_\w+)?",
        levels="s_rho|s_w",
        centres=(("lon_rho", "lat_rho"), ("x_rho", "y_rho")),
        faces="east-north",
        u_columns="xi_u",
        u_masks=("mask_u", "wetdry_mask_u"),
        v_masks=("mask_v", "wetdry_mask_v"),
        centre_masks=("mask_rho", "wetdry_mask_rho"),
        terms=(
            ("s", "s_rho"),
            ("s", "sc_r"),
            ("c", "Cs_r"),
            ("c", "Cs_rho"),
            ("depth_c", "hc"),
            ("a", "theta_s"),
            ("b", "theta_b"),
            ("depth", "h"),
            ("eta", "zeta"),
        ),
    ),
    Producer(
        "NEMO",
        currents=(("vozocrtx", "vomecrty"), ("sozocrtx", "somecrty")),
        heights=("sossheig",),
        centres=(("glamt", "gphit"),),
        faces="east-north",
        u_longitude="glamu",
        u_masks=("umask",),
        v_masks=("vmask",),
        centre_masks=("tmask",),
    ),
    Producer(
        "MOM",
        columns="x[tu]_ocean",
        rows="y[tu]_ocean",
        levels="st_ocean",
        centres=(("geolon", "geolat"),),
        faces="east-north",
        u_columns="xq",
        u_masks=("wet_u",),
        v_masks=("wet_v",),
        centre_masks=("wet",),
    ),
    Producer(
        "WRF",
        columns=r"west_east\w*",
        rows=r"south_north\w*",
        levels="bottom_top",
        centres=(("xlong", "xlat"),),
        faces="west-south",
        u_columns="west_east_stag",
        in_air=True,
    ),
    Producer(
        "POP",
        centres=(("tlong", "tlat"),),
        corners=(("ulong", "ulat"), ("ulon", "ulat")),
    ),
    Producer(
        "MITgcm",
        currents=(("uvel", "vvel"),),
        turned_currents=(("evel", "nvel"),),
        heights=("etan",),
        columns="i_g",
        rows="j_g",
        centres=(("xc", "yc"),),
        faces="west-south",
        u_columns="i_g|xg",
        u_masks=("maskw", "hfacw"),
        v_masks=("masks", "hfacs"),
        centre_masks=("maskc", "hfacc"),
    ),
    Producer("HYCOM", heights=("surf_el",)),
]


def every(member: str) -> list[Any]:
    """Gather what all producers list under one member, in the order of the table."""
    return [item for producer in PRODUCERS for item in getattr(producer, member)]


def producer_of(member: str, name: str) -> Producer | None:
    """Find the producer whose pattern for one member matches a name."""
    for producer in PRODUCERS:
        pattern = getattr(producer, member)
        if pattern and re.fullmatch(pattern, name.lower()):
            return producer
    return None
