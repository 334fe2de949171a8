"""The stored index: JSON beside an npz file, in names that the format owns. Nothing is pickled."""

import dataclasses
import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.core.arrays import Array
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.grid import Grid
from hepta_dask.field.notes import Note
from hepta_dask.field.recipe import Dimensions, Line, Metric, Part, Recipe, Terrain
from hepta_dask.field.series.index import Index
from hepta_dask.field.series.schema import CoordinateSample, FileSchema
from hepta_dask.field.sources.versions import Stamp, digest
from hepta_dask.field.time.clock import Clock, Count
from hepta_dask.field.time.dating import TimeRule

_FORMAT = 2
_TREE = "field.json"
_ARRAYS = "field.npz"

_RECORDS: dict[str, tuple[type, str]] = {
    "grid": (Grid, "x y geographic period_x period_y west hemisphere"),
    "axis": (Axis, "values units calendar si_per_unit broken name pressures"),
    "note": (Note, "topic text warning evidence option"),
    "recipe": (
        Recipe,
        "parts masks rows columns zero_is_land turn mirrored metric gravity_over_f smooth "
        "high_pass unplaced terrain fixed_zeros",
    ),
    "part": (
        Part,
        "name holder dimensions shape row_shifts column_shifts factor units_given land "
        "reversed_along weight limit units any_value sign_given slack",
    ),
    "terrain": (Terrain, "form order s stretching critical_depth surface floor reaches targets"),
    "dimensions": (Dimensions, "x y time level picks"),
    "line": (Line, "stored_at periodic first cycle margin"),
    "metric": (Metric, "to_next_column shrinkage to_next_row"),
    "index": (Index, "stamps holders files positions levels times"),
    "stamp": (Stamp, "source version content status reversed_along steps values headers"),
    "clock": (Clock, "units calendar from_names scale counted offset prefer"),
    "count": (Count, "first step numbers"),
    "schema": (
        FileSchema,
        "name reference sizes samples time_dimension time_variable beside time_rule picks "
        "labels declared",
    ),
    "time_rule": (TimeRule, "named units calendar search forecast periods"),
    "sample": (CoordinateSample, "name along at values tolerance"),
}
"""The stored name of each class and of its members, in their order. Code may rename either.

A member at its default is not stored, so a new member needs no new format if its default means
what was done before.
"""


_FORMAT_1_RECORDS = {"IndexedField": "dict", "Expectation": "schema", "Landmark": "sample"}
"""Other records have their class's name in lower case."""


_FORMAT_1_MEMBERS = {("IndexedField", "survey"): "schemas", ("Expectation", "landmarks"): "samples"}


class _Record:
    """How one class is stored."""

    def __init__(self, name: str, kind: Any, stored: str) -> None:
        self.name = name
        self.kind = kind
        if dataclasses.is_dataclass(kind):
            self.defaults = {member.name: member.default for member in dataclasses.fields(kind)}
        else:
            self.defaults = dict.fromkeys(kind._fields, dataclasses.MISSING) | kind._field_defaults
        self.attributes = dict(zip(stored.split(), self.defaults, strict=True))

    def members(self, value: Any) -> dict[str, Any]:
        found = (
            (key, getattr(value, attribute), self.defaults[attribute])
            for key, attribute in self.attributes.items()
        )
        return {
            key: member
            for key, member, usual in found
            if isinstance(member, np.ndarray) or member != usual
        }

    def build(self, members: Mapping[str, Any]) -> Any:
        return self.kind(**{self.attributes[key]: member for key, member in members.items()})


_BY_NAME = {name: _Record(name, *layout) for name, layout in _RECORDS.items()}
_BY_CLASS = {record.kind: record for record in _BY_NAME.values()}


def places_of(folder: Path) -> list[str]:
    """List a folder as it is named, and as it is once links are followed."""
    return [os.path.abspath(folder), os.path.realpath(folder)]  # noqa: PTH100


def save_members(folder: Path, members: dict[str, Any]) -> None:
    """Write records, dicts, tuples, arrays and scalars, with the place of the folder itself."""
    arrays: dict[str, Any] = {}

    def keep(array: Array) -> str:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return name

    saved = {"format": _FORMAT, "places": places_of(folder), "tree": _encode(members, keep)}
    np.savez(folder / _ARRAYS, **arrays)
    (folder / _TREE).write_text(json.dumps(saved), encoding="utf-8")


def load_members(folder: Path) -> tuple[dict[str, Any], list[str]]:
    """Read what was written, and where the folder then was, if that is known."""
    try:
        saved = json.loads((folder / _TREE).read_text(encoding="utf-8"))
        if saved["format"] == 1:
            saved = _from_format_1(saved)
        elif saved["format"] != _FORMAT:
            raise ValueError(f"it has format {saved['format']}, and this version reads {_FORMAT}")
        with (folder / _ARRAYS).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return _decode(saved["tree"], arrays), saved["places"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The index of the input in {folder} cannot be read ({error}). Start a new run."
        ) from error


def digest_of(*records: Any) -> str:
    """Digest records as they are stored, so that no renaming in the code can change the result."""

    def name(array: Array) -> str:
        numbers = np.ascontiguousarray(array, "<f8")
        return f"{array.shape}{hashlib.sha256(numbers.data).hexdigest()}"

    plain = json.loads(json.dumps(_encode(records, name)), parse_int=float)  # 0 is 0.0.
    return digest(plain)


def _encode(value: Any, name: Callable[[Array], str]) -> Any:
    if isinstance(value, str):
        return value
    if record := _BY_CLASS.get(type(value)):
        return {
            record.name: {k: _encode(member, name) for k, member in record.members(value).items()}
        }
    if isinstance(value, np.ndarray):
        return {"array": name(value)}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, name) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_encode(item, name) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    members = {key: _decode(item, arrays) for key, item in content.items()}
    return members if kind == "dict" else _BY_NAME[kind].build(members)


def _from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """Restate the field.json of release 1, which used the names of its classes."""
    tree = _renamed(saved["tree"])
    del tree["dict"]["datasets"]
    for stamp in tree["dict"]["index"]["index"]["stamps"]:
        stamp["stamp"]["status"] = stamp["stamp"]["version"]  # Its size and time of modification.
    return {"places": [], "tree": tree}


def _renamed(value: Any) -> Any:
    if isinstance(value, list):
        return [_renamed(item) for item in value]
    if not isinstance(value, dict) or "array" in value:
        return value
    ((kind, content),) = value.items()
    members = {
        _FORMAT_1_MEMBERS.get((kind, key), key): _renamed(item) for key, item in content.items()
    }
    return {_FORMAT_1_RECORDS.get(kind, kind.lower()): members}
