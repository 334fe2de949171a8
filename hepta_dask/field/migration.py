"""The fingerprints of release 1, which knew files by their sizes and times."""

import hashlib
from contextlib import closing, suppress
from functools import lru_cache

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.field import Field
from hepta_dask.field.sources.listing import open_source
from hepta_dask.field.sources.versions import Stamp


def release_1_fingerprint(field: Field, steps: range) -> str:
    """What release 1 gave, or would give now, as `field.fingerprint(steps)`.

    For a field from its index this holds through `save`, `refreshed`, `extended` and `continuing`,
    while files keep their content. It is empty if release 1 may have unpacked them wrongly.
    """
    if _may_decode_otherwise(field):
        return ""
    index = field.index
    numbers = field.index.files[:, steps].ravel().tolist()
    of_file = {number: _version(field, index.stamps[number]) for number in set(numbers)}
    versions = [of_file[number] for number in numbers]
    places = index.positions[:, steps].tolist(), index.levels[steps].tolist()
    return hashlib.sha256(repr((versions, places)).encode()).hexdigest()[:32]


def _version(field: Field, stamp: Stamp) -> str:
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
def _may_decode_otherwise(field: Field) -> bool:
    """Whether the last file has a sign or a valid range of a kind that release 1 could misread."""
    for role, part in field.recipe.parts.items() if field.on_disk else ():
        with (
            suppress(ReadError, KeyError),
            closing(open_source(field.index.source(role, -1), {})) as file,
        ):
            variable = file.variables[part.name]
            attributes = variable.attributes
            dtype = variable.dtype
            limits = [
                np.ravel(attributes[it]) for it in ("valid_range", "valid_max") if it in attributes
            ]
            wide = [it for it in limits if it.dtype.kind in "iuf" and it.max() >= 100]
            lowest = attributes.get("valid_range", attributes.get("valid_min", 0))
            from_zero = np.ravel(lowest)[0] in (0, 1)
            if "_unsigned" in attributes or any(from_zero or it.dtype != dtype for it in wide):
                return True
    return False
