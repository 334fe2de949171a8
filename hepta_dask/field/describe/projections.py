"""Map projections and rotated poles, from CF's `grid_mapping`."""

import json
import re
import warnings
from functools import lru_cache
from itertools import chain, permutations
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.notes import Evidence
from hepta_dask.field.sources.base import Container, StoredVariable

_DEFINITIONS = (
    *("crs_wkt", "spatial_ref", "epsg_code", "epsg", "srid", "proj", "proj_string"),
    *("proj4", "proj4_string", "proj4string", "proj4text", "proj4_params"),
)
_LOOSE_NAMES = (*_DEFINITIONS, "crs", "pyproj_srs", "projection")
_PROJECTION = re.compile(
    r"\+proj=(?!longlat|latlon)|^(\+init=)?epsg:(?!4[0-3]\d\d$)\d+$|^proj(cs|crs)\[", re.IGNORECASE
)
_CONES = ("albers_conical_equal_area", "lambert_conformal_conic")
_MERIDIANS = ("longitude_of_central_meridian", "longitude_of_projection_origin")
_SCALES = ("scale_factor_at_central_meridian", "scale_factor_at_projection_origin")
"""pyproj reads one of each pair, and takes a default if the file has the other."""
_WAY_OUT = (
    "Give the projection, as --grid-mapping EPSG:3031, or read the grid as a plane with "
    "--grid-mapping none"
)


class GridMapping(NamedTuple):
    """What a file or the user says of a projection. pyproj is imported only when it is used."""

    source: str
    name: str
    attributes: dict[str, Any]
    evidence: Evidence
    """It is a guess if the variable does not link to it."""

    @property
    def rotated(self) -> bool:
        return bool(re.search("rotated_|ob_tran", str(self.attributes)))

    @property
    def parameters(self) -> dict[str, Any]:
        """Those that place the nodes, without the names and comments that tools rewrite."""
        given = {name: value for name, value in self.attributes.items() if name in _DEFINITIONS}
        if "grid_mapping_name" not in self.attributes:
            return given
        return {
            name: value
            for name, value in self.attributes.items()
            if name == "grid_mapping_name" or not (isinstance(value, str) or name.startswith("_"))
        }

    def lon_lat(self, x: Floats, y: Floats, unit: float | None) -> tuple[Floats, Floats]:
        """Unproject coordinates whose unit is so many metres, or an angle if that is None."""
        import pyproj

        try:
            crs = self._crs(unit or 1.0)
            while crs.is_bound or crs.is_compound:
                crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[0]
            if crs.is_projected and not unit:  # A satellite's scanning angles, in radians.
                unit = float(self.attributes["perspective_point_height"])
            scale = (unit or 1) / crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1
            plain = crs.source_crs if crs.is_derived and not crs.is_projected else crs.geodetic_crs
            transformer = pyproj.Transformer.from_crs(crs, plain, always_xy=True)
        except (pyproj.exceptions.ProjError, KeyError, ValueError, TypeError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:120]
            problem = f"the grid mapping '{self.name}' is not understood ({reason})."
            raise ReadError(self.source, f"{problem} {_WAY_OUT}.") from error
        lon, lat = transformer.transform(*np.array(np.broadcast_arrays(x * scale, y * scale)))
        lon, lat = _from_greenwich(plain, lon, lat)
        on_earth = np.isfinite(lon) & (np.abs(lat) <= 90)
        return np.where(on_earth, lon, np.nan), np.where(on_earth, lat, np.nan)

    def _crs(self, unit: float) -> Any:
        """CF's own parameters come before a PROJ string beside them, unless they are incomplete."""
        from pyproj import CRS
        from pyproj.exceptions import CRSError

        given = next(
            (self.attributes[name] for name in _DEFINITIONS if name in self.attributes), None
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            try:
                return _from_cf(json.dumps(_in_pyproj_terms(self.attributes, unit), default=str))
            except (CRSError, KeyError):
                if given is None:
                    raise
                return CRS.from_user_input(given)


@lru_cache(maxsize=8)
def _from_cf(terms: str) -> Any:
    """Kept, since pyproj searches its database for the datum, which is slow."""
    from pyproj import CRS

    return CRS.from_cf(json.loads(terms))


def _from_greenwich(crs: Any, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Convert the angles of a geographic system, which may be grads from Paris, to degrees."""
    degrees = np.degrees(crs.axis_info[0].unit_conversion_factor)
    if not np.isclose(degrees, 1):
        lon = lon * degrees
        lat = lat * degrees
    if (meridian := crs.prime_meridian) and meridian.longitude:
        lon = lon + np.degrees(meridian.longitude * meridian.unit_conversion_factor)
    return lon, lat


def _in_pyproj_terms(attributes: dict[str, Any], unit: float) -> dict[str, Any]:
    """Spell out whatever pyproj would drop or default in another way than CF's appendix F."""
    terms = dict(attributes)
    kind = terms.get("grid_mapping_name")
    flattened = terms.get("inverse_flattening") or "semi_minor_axis" in terms
    if "semi_major_axis" in terms and not flattened:
        terms.pop("inverse_flattening", None)
        terms.setdefault("earth_radius", terms.pop("semi_major_axis"))
    for one, other in chain(permutations(_MERIDIANS), permutations(_SCALES)):
        if one in terms:
            terms.setdefault(other, terms[one])
    if kind in _CONES and np.size(terms.get("standard_parallel", ())) == 1:
        parallel = terms["standard_parallel"]
        origin = terms.get("latitude_of_projection_origin", parallel)
        if kind == "albers_conical_equal_area" or origin != parallel:
            terms["standard_parallel"] = [parallel, parallel]
    for name in {"false_easting", "false_northing"} & set(terms):  # In the coordinates' units.
        terms[name] = float(terms[name]) * unit
    if 0 < terms.get("earth_radius", 0) < 7000:
        terms["earth_radius"] *= 1000
    if "grid_south_pole_latitude" in terms and not terms.get("grid_south_pole_angle"):
        terms["grid_mapping_name"] = "rotated_latitude_longitude"  # THREDDS keeps GRIB's terms.
        terms["grid_north_pole_latitude"] = -terms["grid_south_pole_latitude"]
        terms["grid_north_pole_longitude"] = terms["grid_south_pole_longitude"] - 180
    if kind == "polar_stereographic":
        if "longitude_of_projection_origin" in terms:
            meridian = terms["longitude_of_projection_origin"]
            terms.setdefault("straight_vertical_longitude_from_pole", meridian)
        pole = terms.get("latitude_of_projection_origin")
        if pole and "standard_parallel" in terms:  # pyproj takes the pole from the parallel's sign.
            terms["standard_parallel"] = float(
                np.copysign(np.ravel(terms["standard_parallel"])[0], pole)
            )
    return terms


def find_grid_mapping(
    container: Container, variable: StoredVariable, given: str | None
) -> GridMapping | None:
    """Find the mapping that the user or the variable names, or else the only one in the file."""
    if given == "none":
        return None
    if given and not container.find(given):
        return GridMapping(container.source, given, {"proj": given}, Evidence.USER)
    linked = variable.text("grid_mapping")
    names = [given] if given else re.findall(r"(\S+):", linked) or linked.split()[:1]
    found = [mapping for mapping in map(container.find, names) if mapping]
    found.sort(key=lambda mapping: mapping.text("grid_mapping_name") == "latitude_longitude")
    evidence = Evidence.CF if found else Evidence.NAMES
    if given:
        evidence = Evidence.USER
    found = found[:1]
    found = found or [other for other in container.variables.values() if _is_grid_mapping(other)]
    if len(found) != 1:
        return None if found else _in_attributes(container, variable)
    attributes = {name: _plain(value) for name, value in found[0].attributes.items()}
    return GridMapping(container.source, found[0].name, attributes, evidence)


def _in_attributes(container: Container, variable: StoredVariable) -> GridMapping | None:
    """Find a projection that is spelled out in an attribute of the variable or of its file."""
    for name, text in (*variable.attributes.items(), *container.attributes().items()):
        if str(name).lower() in _LOOSE_NAMES and _PROJECTION.search(str(text).strip()):
            return GridMapping(
                container.source, name, {"proj": str(text).strip()}, Evidence.PRODUCER
            )
    return None


def _is_grid_mapping(variable: StoredVariable) -> bool:
    scalar = all(size == 1 for size in variable.sizes.values()) or not variable.numeric
    return scalar and any(
        name in variable.attributes for name in ("grid_mapping_name", *_DEFINITIONS)
    )


def _plain(value: Any) -> Any:
    """Python's own types, with numbers that were written as text as numbers."""
    value = value.tolist() if hasattr(value, "tolist") else value
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    is_number = isinstance(value, str) and re.fullmatch(
        r"[+-]?\d+\.\d*|[+-]?\d\d?\d?", value.strip()
    )
    return float(value) if is_number else value
