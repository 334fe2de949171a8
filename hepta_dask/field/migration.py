"""What release 1 stored: an index in the names of its classes, and fingerprints of file times."""

import hashlib
from typing import TYPE_CHECKING, Any, cast

from hepta_dask.field.base import Field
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
    while files keep their content. It says nothing of how they are read.
    """
    indexed = cast("IndexedField", field)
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
