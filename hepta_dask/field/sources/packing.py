"""Scale, offset and the ways of marking a value as missing."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.sources.base import Selection, StoredVariable
from hepta_dask.field.units import metres, metres_per_second

_HUGE = 1e19
"""Beyond this a number is a fill value, declared or not."""
_DEFAULT_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": 2 - 2**63}
_RESOLUTION = "hepta_resolution"
_MISSING_ATTRIBUTES = ("missing_value", "fill_value", "fillvalue", "fmissing_value")
_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")


class Encoding(NamedTuple):
    """What a variable's attributes say of its stored numbers."""

    dtype: np.dtype[Any]
    scale: float
    offset: float
    low: float
    high: float
    codes: list[float]
    """Stored numbers that mean missing."""
    resolution: float
    """The step between packed values, even if xarray has unpacked them. 0 for real numbers."""

    def native(self, stored: Array) -> Array:
        """Make stored numbers contiguous, native in order and rightly signed, for kernels."""
        return np.ascontiguousarray(stored, self.dtype)

    def out_of_range(self, stored: Array) -> Floats:
        """Unpack the values that the valid range alone makes missing."""
        if (self.low, self.high) == (-_HUGE, _HUGE):
            return np.empty(0)
        numbers = self.native(stored)
        low = self.low
        high = self.high
        codes = self.codes
        if self.dtype.kind != "f":  # Whole limits spare numpy a conversion of every number.
            low = math.ceil(low)
            high = math.floor(high)
            codes = [int(code) for code in codes]
        outside = (numbers < low) | (numbers > high)
        for code in codes:
            outside &= numbers != code
        cut = numbers[outside].astype(np.float64)
        return cut[np.abs(cut) <= _HUGE] * self.scale + self.offset


def encoding_of(variable: StoredVariable, any_value: bool = False) -> Encoding:
    """Read the attributes. Those that are not numbers, or that the type cannot hold, are void.

    With `any_value`, so is the valid range.
    """
    attributes = variable.attributes
    stored = variable.dtype.newbyteorder("=")
    dtype = _signed_as_meant(stored, attributes)
    if stored.kind == "b":
        dtype = np.dtype("u1")
    elif stored.kind == "f" and stored.itemsize not in (4, 8):
        dtype = np.dtype(np.float64)
    scale, offset = _scale_and_offset(attributes)
    codes = [*_numbers(attributes.get("_fillvalue", _DEFAULT_FILL.get(stored.str[1:])))]
    codes += [code for name in _MISSING_ATTRIBUTES for code in _numbers(attributes.get(name))]
    codes = [_as_stored(code, dtype, scale, offset) for code in codes]
    low, high = _valid_range({} if any_value else attributes, dtype, scale, offset)
    resolution = float(attributes.get(_RESOLUTION, 0.0)) if dtype.kind == "f" else abs(scale)
    return Encoding(dtype, scale, offset, low, high, _storable(codes, dtype), resolution)


def _signed_as_meant(stored: np.dtype[Any], attributes: Mapping[str, Any]) -> np.dtype[Any]:
    """Find the type that stored numbers are meant to have.

    Integers are unsigned if `_Unsigned` says so, or if their valid range needs them to be.
    """
    said = str(attributes.get("_unsigned", "")).lower().strip("b' ")
    if stored.kind == "u" and said == "false":
        return np.dtype(f"i{stored.itemsize}")
    if stored.kind != "i":
        return stored
    limits = np.concatenate([_numbers(attributes.get(name)) for name in _RANGE_ATTRIBUTES])
    top = 256**stored.itemsize
    implied = (
        len(limits)
        and limits.min() >= 0
        and top / 2 <= limits.max() < top
        and not (limits % 1).any()
    )
    if implied and ("scale_factor" in attributes or "add_offset" in attributes):
        scale, offset = _scale_and_offset(attributes)
        implied = abs(scale) * top / 2 + abs(offset) < 0.5 * limits.max()  # Or they are physical.
    unsigned = said in ("true", "1", "yes") or (implied and said != "false")
    return np.dtype(f"u{stored.itemsize}") if unsigned else stored


def read_values(variable: StoredVariable, selection: Selection | None = None) -> Floats:
    """Unpack a coordinate, with NaN for fill. Its valid range, which is often stale, is unused."""
    encoding = encoding_of(variable)
    whole = dict.fromkeys(variable.sizes, slice(None))
    stored = variable.read(whole if selection is None else selection)
    numbers = encoding.native(stored).astype(np.float64)
    missing = np.abs(numbers) > _HUGE
    for code in encoding.codes:
        missing |= numbers == code
    return np.where(missing, np.nan, numbers * encoding.scale + encoding.offset)


def read_text(variable: StoredVariable, selection: Selection) -> Array:
    """Read strings, whether they are stored whole or as characters along the last dimension."""
    spelled = variable.dtype == "S1" and variable.sizes
    stored = variable.read(
        {**selection, list(variable.sizes)[-1]: slice(None)} if spelled else selection
    )
    if stored.dtype == "S1" and spelled:
        stored = np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
    texts = [
        text.decode(errors="replace") if isinstance(text, bytes) else str(text)
        for text in stored.flat
    ]
    return np.array([text.strip("\0 ") for text in texts], object).reshape(stored.shape)


def range_cuts_data(variable: StoredVariable, selection: Selection) -> bool:
    """Tell whether more distinct values lie outside the valid range than missing codes explain."""
    if not any(name in variable.attributes for name in _RANGE_ATTRIBUTES):
        return False
    try:
        stored = variable.read(selection)
    except ReadError:  # The task that needs these values will report it.
        return False
    return len(np.unique(encoding_of(variable).out_of_range(stored))) > 4


def unpacked_attributes(
    attributes: dict[str, Any], packed: Mapping[str, Any], unpacked: np.dtype[Any]
) -> dict[str, Any]:
    """Restate the valid range and default fill, which xarray leaves packed when it unpacks."""
    scale, offset = _scale_and_offset(packed)
    stored = np.dtype(packed.get("dtype", np.int32))
    dtype = _signed_as_meant(stored, {"_unsigned": packed.get("_Unsigned", "")})
    low, high = _valid_range(attributes, dtype, scale, offset)
    slack = 0.0 if dtype.kind == "f" else 0.5
    limits = sorted([(low - slack) * scale + offset, (high + slack) * scale + offset])
    others = {name: value for name, value in attributes.items() if name not in _RANGE_ATTRIBUTES}

    def as_unpacked(code: float) -> Any:
        scaled = np.array(code).astype(unpacked) * packed.get("scale_factor", 1)
        return scaled.astype(unpacked) + packed.get("add_offset", 0)

    # Single values and not limits, since files that were joined to the first may reach beyond them.
    fill = _DEFAULT_FILL.get(stored.str[1:])
    if fill and "_FillValue" not in packed and dtype == stored:
        others["_FillValue"] = as_unpacked(fill)
    for code in _numbers(packed.get("missing_value"))[:1]:
        if (meant := _as_stored(code, dtype, scale, offset)) != code:
            others["missing_value"] = as_unpacked(meant)
    return {**others, "valid_range": limits, _RESOLUTION: 2 * slack * abs(scale)}


def _numbers(attribute: Any) -> Array:
    try:
        values = np.ravel([] if attribute is None else attribute)
        return values if values.dtype.kind in "iuf" else values.astype(np.float64)
    except (TypeError, ValueError):
        return np.empty(0)


def _scale_and_offset(attributes: Mapping[str, Any]) -> tuple[float, float]:
    scale, offset = (_numbers(attributes.get(name)) for name in ("scale_factor", "add_offset"))
    return float(scale[0]) if scale.size else 1.0, float(offset[0]) if offset.size else 0.0


def _as_stored(code: float, dtype: np.dtype[Any], scale: float, offset: float) -> float:
    """Convert a code for missing to the number that is stored for it.

    Among integers, a code for missing that has a fraction can only be an unpacked value.
    """
    is_unpacked = dtype.kind != "f" and scale and abs(float(code)) < _HUGE and code % 1
    return round((code - offset) / scale) if is_unpacked else code


def _storable(codes: list[Any], dtype: np.dtype[Any]) -> list[float]:
    numbers = [float(code) for code in codes if abs(float(code)) <= _HUGE]
    if dtype.kind == "f":
        numbers = [float(dtype.type(number)) for number in numbers]
    elif dtype.kind == "u":
        numbers = [number + 256**dtype.itemsize * (number < 0) for number in numbers]
    return list(dict.fromkeys(numbers))


def _valid_range(
    attributes: Mapping[str, Any], dtype: np.dtype[Any], scale: float, offset: float
) -> tuple[float, float]:
    """Find the valid range, in stored numbers."""
    both, lowest, highest = (_numbers(attributes.get(name)) for name in _RANGE_ATTRIBUTES)
    if both.size == 2:
        lowest = both[:1]
        highest = both[1:]
    low = float(lowest[0]) if lowest.size else -np.inf
    high = float(highest[0]) if highest.size else np.inf
    given = lowest if lowest.size else highest
    if dtype.kind == "u" and high < 0:
        low, high = (limit + 256**dtype.itemsize * (-np.inf < limit < 0) for limit in (low, high))
    elif (
        dtype.kind != "f" and scale and _are_physical(given.dtype, low, high, dtype, scale, offset)
    ):
        low, high = sorted([(low - offset) / scale, (high - offset) / scale])
        low = low - 0.5
        high = high + 0.5
    # Whole, wide limits of one sign on plain real numbers were left behind by unpacking.
    plain = dtype.kind == "f" and (scale, offset) == (1, 0) and not low < 0 < high
    stale = plain and high - low > 100 and (given.dtype.kind != "f" or _are_counts(low, high))
    if stale or not low < high:
        return -_HUGE, _HUGE
    return max(low, -_HUGE), min(high, _HUGE)


def _are_counts(low: float, high: float) -> bool:
    """Tell whether limits span nearly all that an unsigned type of one or two bytes can hold."""
    return low in (0, 1) and any(0.9 * top < high < top and not high % 1 for top in (2**8, 2**16))


def _are_physical(
    given: np.dtype[Any], low: float, high: float, dtype: np.dtype[Any], scale: float, offset: float
) -> bool:
    """Tell whether limits on packed integers are in the variable's units, as CF says they are not.

    Their type tells, but Zarr keeps none. A flow takes both signs, so its range does too.
    """
    if given == dtype:
        return False
    if high - low >= 100 and np.isfinite(high - low):
        ends = np.array([low, high])
        fits = np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max
        unpacked = ends * scale + offset
        packed = (ends - offset) / scale
        too_wide = np.ptp(packed) > 4 * 256**dtype.itemsize
        if fits and unpacked.prod() < 0 and (low * high >= 0 or (too_wide and dtype.itemsize == 1)):
            return False
    return given.kind == "f" or high - low <= 1000


def si_factor(variable: StoredVariable, units: str, *, is_speed: bool) -> float:
    """Find the metres per second, or the metres, in one of these units."""
    if factor := metres_per_second(units) if is_speed else metres(units):
        return factor
    kind, example = ("speed", "--units m/s") if is_speed else ("length", "--ssh-units m")
    raise ReadError(
        variable.source,
        f"'{units}', the units of '{variable.name}', are not those of a {kind}. Choose another "
        f"variable, or give the true units, as {example}.",
    )
