"""The versions of a Zarr store on disk: one for each snapshot, so that appending changes none."""

import hashlib
import math
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.field.sources.base import reading
from hepta_dask.field.sources.versions import (
    Stamp,
    digest,
    is_worth_reading_whole,
    stamp_files,
    status_of,
)

_MOST_TAIL_BYTES = 256 * 2**20


def is_zarr_store(path: Path) -> bool:
    """Tell whether a path is the folder of a Zarr group, of format 2 or 3."""
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def files_in(source: str, names: Iterable[str]) -> list[str]:
    """List the chunks and metadata of some arrays of a store."""
    walks = (found for name in names for found in os.walk(Path(source, name)))
    return sorted(folder + os.sep + file for folder, _, files in walks for file in files)


def stamp_store(source: str, names: Sequence[str], time: str | None, bytes_read: int) -> Stamp:
    """Take the present version of a store.

    Each step has a version of its own if snapshots lie along `time` alone. Raises `OSError`.
    """
    status = status_of(files_in(source, names))
    whole = is_worth_reading_whole(int(status.partition(":")[0]), bytes_read)
    arrays = _arrays(source, names)
    fixed = []
    by_step: dict[int, list[Stamp]] = defaultdict(list)
    for name, array in arrays.items():
        axis = _axis(array, time)
        chunks = defaultdict(list)
        fixed.append(
            digest(name, str(array.dtype), str(array.fill_value), sorted(array.attrs.items()))
        )
        for file in files_in(source, [name]):
            key = re.fullmatch(r"(?:c[/.])?([\d/.]+)|c", file[len(source) + len(name) + 2 :])
            if key and (axis is None or array.ndim > 2):  # Fingerprints hold the times themselves.
                chunks[-1 if axis is None else int(re.split("[/.]", key[1])[axis])].append(file)
        for number, files in chunks.items():
            stamp = stamp_files(source, files, whole=whole or (axis is None and array.ndim <= 2))
            if axis is None:
                fixed.append(stamp.version)
                continue
            length = (array.shards or array.chunks)[axis]
            for step in range(number * length, min((number + 1) * length, array.shape[axis])):
                by_step[step].append(stamp)
    count = max(
        (array.shape[k] for array in arrays.values() if (k := _axis(array, time)) is not None),
        default=0,
    )
    tail = value_digests(source, names, time, range(_start_of_tail(arrays, time, count), count))
    steps = tuple(_joined(by_step[k], digest(fixed), tail.get(k, "")) for k in range(count))
    content = digest(fixed, [step.content for step in steps])
    version = digest(fixed, [step.version for step in steps])
    return Stamp(
        source,
        f"store:{version}",
        f"{'whole' if whole else 'sampled'}:{content}",
        status,
        steps=steps,
    )


def _joined(stamps: list[Stamp], fixed: str, values: str) -> Stamp:
    """Stamp one step, from the chunks that hold it and a digest of all that is fixed in time."""
    statuses = [map(int, stamp.status.split(":")) for stamp in stamps]
    sums = map(sum, zip(*statuses, (0,) * 4, strict=True))  # The zeros serve a step with no chunk.
    kind = "sampled" if any(stamp.sampled for stamp in stamps) else "whole"
    version, content = (digest(fixed, [chunk[k] for chunk in stamps])[:16] for k in (1, 2))
    return Stamp(
        "", version, f"{kind}:{content}", ":".join([*map(str, sums), fixed[:8]]), values=values
    )


def with_rewritten_steps(old: Stamp, new: Stamp, names: Sequence[str], time: str | None) -> Stamp:
    """Keep the old versions of steps whose chunk was filled up, if their numbers are the same."""
    pairs = enumerate(zip(old.steps, new.steps, strict=False))
    alike = [k for k, (a, b) in pairs if a.status.split(":")[4:] == b.status.split(":")[4:]]
    if not (
        tail := [
            k for k in alike if old.steps[k].values and old.steps[k].version != new.steps[k].version
        ]
    ):
        return new
    now = value_digests(new.source, names, time, range(tail[0], tail[-1] + 1))
    steps = list(new.steps)
    for k in tail:
        if now[k] == old.steps[k].values:
            steps[k] = steps[k]._replace(version=old.steps[k].version)
    return new._replace(steps=tuple(steps))


def _start_of_tail(arrays: dict[str, Any], time: str | None, count: int) -> int:
    """Find the first step in a chunk that is not full, which appending will write again."""
    timed = [
        (array, k)
        for array in arrays.values()
        if (k := _axis(array, time)) is not None and array.ndim > 2
    ]
    start = min(
        (count - count % (array.shards or array.chunks)[k] for array, k in timed), default=count
    )
    step_bytes = sum(
        math.prod(array.shape) // max(array.shape[k], 1) * array.dtype.itemsize
        for array, k in timed
    )
    return start if (count - start) * step_bytes <= _MOST_TAIL_BYTES else count


def value_digests(
    source: str, names: Sequence[str], time: str | None, steps: range
) -> dict[int, str]:
    """Digest the stored numbers of each of some steps."""
    found = {step: hashlib.sha256() for step in steps}
    arrays = _arrays(source, names) if steps else {}
    for name, array in arrays.items():
        if (axis := _axis(array, time)) is not None and array.ndim > 2:
            with reading(source, f"'{name}'"):
                block = array[(*[slice(None)] * axis, slice(steps.start, steps.stop))]
            for step, values in zip(steps, np.moveaxis(block, axis, 0), strict=False):
                found[step].update(values.tobytes())
    return {step: hasher.hexdigest()[:16] for step, hasher in found.items()}


def _arrays(source: str, names: Iterable[str]) -> dict[str, Any]:
    import zarr

    with reading(source, "the Zarr store"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            name: zarr.open_array(Path(source, name), mode="r")
            for name in names
            if Path(source, name).is_dir()
        }


def dimensions_of(array: Any) -> list[str]:
    """List the names that xarray gave to the axes of a Zarr array."""
    return list(
        getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", [])
    )


def _axis(array: Any, time: str | None) -> int | None:
    names = dimensions_of(array)
    return names.index(time) if time in names else None
