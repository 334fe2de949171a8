"""What release 1 stored: an index in the names of its classes, and fingerprints of file times."""

import hashlib
from contextlib import closing, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.base import Field
from hepta_dask.field.containers.sources import open_source
from hepta_dask.field.containers.versions import Stamp

if TYPE_CHECKING:
    from hepta_dask.field.indexed import IndexedField

_RECORDS = {"IndexedField": "dict", "Expectation": "schema", "Landmark": "sample"}
"""Other records have their class's name in lower case."""
_MEMBERS = {("IndexedField", "survey"): "schemas", ("Expectation", "landmarks"): "samples"}


def from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """The content of field.json in format 2."""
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
    members = {_MEMBERS.get((kind, key), key): _renamed(item) for key, item in content.items()}
    return {_RECORDS.get(kind, kind.lower()): members}


def release_1_fingerprint(field: Field, steps: range) -> str:
    """What release 1 gave, or would give now, as `field.fingerprint(steps)`.

    For a field from its index this holds through `save`, `refreshed`, `extended` and `continuing`,
    while files keep their content. It is empty if release 1 may have unpacked them wrongly.
    """
    indexed = cast("IndexedField", field)
    if _may_decode_otherwise(indexed):
        return ""
    index, numbers = indexed.index, indexed.index.files[:, steps].ravel().tolist()
    of_file = {number: _version(indexed, index.stamps[number]) for number in set(numbers)}
    versions = [of_file[number] for number in numbers]
    places = index.positions[:, steps].tolist(), index.levels[steps].tolist()
    return hashlib.sha256(repr((versions, places)).encode()).hexdigest()[:32]


def _version(field: "IndexedField", stamp: Stamp) -> str:
    if stamp.source not in field.datasets:
        inherited = stamp.version[:1].isdigit()
        return stamp.version if inherited else ":".join(stamp.status.split(":")[:2])
    from dask.base import tokenize

    names: set[str | None] = set()
    for schema in field.schemas.values():
        names |= {schema.name, schema.time_variable, *schema.beside}
        names |= {sample.name for sample in schema.samples}
    stored = field.datasets[stamp.source].variables
    return tokenize([stored[name] for name in sorted(filter(None, names)) if name in stored])


@lru_cache(maxsize=1)
def _may_decode_otherwise(field: "IndexedField") -> bool:
    """Whether the last file has a sign or a valid range of a kind that release 1 could misread."""
    for role, part in field.recipe.parts.items() if field.on_disk else ():
        with (
            suppress(ReadError, KeyError),
            closing(open_source(field.index.source(role, -1), {})) as file,
        ):
            variable = file.variables[part.name]
            attributes, dtype = variable.attributes, variable.dtype
            limits = [
                np.ravel(attributes[it]) for it in ("valid_range", "valid_max") if it in attributes
            ]
            wide = [it for it in limits if it.dtype.kind in "iuf" and it.max() >= 100]
            lowest = attributes.get("valid_range", attributes.get("valid_min", 0))
            from_zero = np.ravel(lowest)[0] in (0, 1)
            if "_unsigned" in attributes or any(from_zero or it.dtype != dtype for it in wide):
                return True
    return False
