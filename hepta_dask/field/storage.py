"""Named tuples of arrays and plain values, as JSON beside an npz file. Nothing is pickled."""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hepta_dask.arrays import Array
from hepta_dask.errors import InputError

_FORMAT = 1
_TREE, _ARRAYS = "field.json", "field.npz"


def save_tree(folder: Path, tree: Any) -> None:
    """Write a tree of named tuples, dataclasses, dicts, tuples, arrays and scalars."""
    arrays: dict[str, Any] = {}
    text = json.dumps({"format": _FORMAT, "tree": _encode(tree, arrays)})
    np.savez(folder / _ARRAYS, **arrays)
    (folder / _TREE).write_text(text, encoding="utf-8")


def load_tree(folder: Path, classes: list[type]) -> Any:
    """Read a tree back. Only the given classes are ever built."""
    try:
        saved = json.loads((folder / _TREE).read_text(encoding="utf-8"))
        if saved["format"] != _FORMAT:
            raise ValueError(f"it has format {saved['format']}, and this version reads {_FORMAT}")
        with (folder / _ARRAYS).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return _decode(saved["tree"], arrays, {kind.__name__: kind for kind in classes})
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The index of the input in {folder} cannot be read ({error}). Start a new run."
        ) from error


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [it.name for it in dataclasses.fields(value)]
        members = {name: _encode(getattr(value, name), arrays) for name in names}
        return {type(value).__name__: members}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Any, classes: dict[str, type]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays, classes) for item in value)
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    members = {key: _decode(item, arrays, classes) for key, item in content.items()}
    return members if kind == "dict" else classes[kind](**members)
