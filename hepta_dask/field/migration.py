"""Keeping the tiles of earlier releases where they read the input rightly, and only there.

Release 1 knew files by their sizes and times. Release 2 marked land in another way, and misread
some signs.
"""

import hashlib
from contextlib import closing, suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.describe.names import sign_of
from hepta_dask.field.field import Field
from hepta_dask.field.sources.listing import open_source
from hepta_dask.field.sources.versions import Stamp
from hepta_dask.field.storage import digest_of

_REVERSED_BY_RELEASE_2 = "is said to be positive westward or southward, so its sign is reversed"
"""The words of its stored note, which has nothing else to be known by."""


def release_1_fingerprint(field: Field, steps: range) -> str:
    """Compute what release 1 gave, or would give now, as `field.fingerprint(steps)`.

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
    """Tell whether the last file has a sign or a valid range that release 1 could misread."""
    if not field.on_disk:
        return False
    for role, part in field.recipe.parts.items():
        source = field.index.source(role, -1)
        with suppress(ReadError, KeyError), closing(open_source(source, {})) as file:
            variable = file.variables[part.name]
            attrs = variable.attributes
            limits = [np.ravel(attrs[key]) for key in ("valid_range", "valid_max") if key in attrs]
            wide = [limit for limit in limits if limit.dtype.kind in "iuf" and limit.max() >= 100]
            lowest = attrs.get("valid_range", attrs.get("valid_min", 0))
            from_zero = np.ravel(lowest)[0] in (0, 1)
            doubtful = any(from_zero or limit.dtype != variable.dtype for limit in wide)
            if doubtful or "_unsigned" in attrs:
                return True
    return False


def with_signs_read_again(field: Field) -> Field:
    """Correct a recipe that took "positive west to east" for westward, as release 2 did.

    Signs are read from each file, so the fingerprint has to follow a change in their reading.
    """
    is_recent = any(note.evidence for note in field.decisions[:1])  # Releases 1 and 2 gave none.
    if is_recent or "u" not in field.recipe.parts:
        return field
    parts = dict(field.recipe.parts)
    for role in ("u", "v"):
        part = parts[role]
        source = field.index.source(role, 0)
        with suppress(ReadError, KeyError), closing(open_source(source, {})) as file:
            sign, _ = sign_of(file.variables[part.name])
            parts[role] = part._replace(factor=sign * abs(part.factor))
    if parts == field.recipe.parts:
        return field
    notes = tuple(note for note in field.decisions if _REVERSED_BY_RELEASE_2 not in note.text)
    return replace(field, recipe=field.recipe._replace(parts=parts), reading="", decisions=notes)


def with_reading_of(earlier: Field, field: Field) -> Field:
    """Give a field the `reading` of an earlier one of the same input, if both read it alike."""
    if earlier.reading == field.reading:
        return field
    # The earlier one may itself have taken over the reading of one before it.
    if digest_of(earlier.grid, earlier.recipe) == field.reading:
        return replace(field, reading=earlier.reading)
    return with_reading_of_release_2(field, wanted=earlier.reading)


def with_reading_of_release_2(field: Field, wanted: str | None = None) -> Field:
    """Take the fingerprints of release 2, if it marked land otherwise to the same effect.

    That takes a reading of every snapshot, which is spared if it would not give the `wanted`
    digest of the recipe.
    """
    masks = tuple(mask._replace(slack=None) for mask in field.recipe.masks)
    recipe = field.recipe._replace(masks=masks, fixed_zeros=None)
    before = replace(field, recipe=recipe, reading="")
    if before.reading == field.reading or wanted not in (None, before.reading):
        return field
    steps = range(len(field.axis))
    with suppress(ReadError):
        pairs = zip(field.read(steps), before.read(steps), strict=True)
        if all(np.array_equal(one[:2], other[:2], equal_nan=True) for one, other in pairs):
            return replace(field, reading=before.reading)
    return field
