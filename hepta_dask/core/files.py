"""Files that appear whole or not at all, also on a shared file system."""

import codecs
import errno
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PARTIAL = ".partial-"
"""How the name of a file that is still being written begins."""

_FULL_BYTES = 2**20
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL}{secrets.token_hex(6)}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def explaining_full_disk(folder: Path) -> Iterator[None]:
    """Name the folder in whatever a library raises for a full disk or quota."""
    try:
        yield
    except RuntimeError as error:
        if "HDF error" not in str(error):
            raise
        problem = "HDF5 could not write, most likely for lack of space"
        raise OSError(errno.ENOSPC, problem, str(folder)) from error
    except OSError as error:
        # The netCDF library says "Permission denied" of any file that it fails to create.
        denied = isinstance(error, PermissionError) and os.access(folder, os.W_OK)
        if denied and shutil.disk_usage(folder).free < _FULL_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder)) from error
        if error.errno in (errno.ENOSPC, errno.EDQUOT) and not error.filename:
            raise OSError(error.errno, os.strerror(error.errno), str(folder)) from error
        raise


def link_or_copy(source: Path, target: Path) -> None:
    """Share a file that is only ever replaced, and never changed in place."""
    with replacing(target) as partial:
        try:
            partial.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, partial)


def write_json(path: Path, content: Any) -> None:
    """Replace a JSON file."""
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, indent=1), encoding="utf-8")


def read_json(path: Path) -> Any:
    """Read a JSON file, or return None if it is missing or unreadable."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def marked_encoding(start: bytes) -> str | None:
    """Name the encoding that the first bytes of a text show, by a mark or by their zeros."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None
