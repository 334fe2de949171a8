"""How every kernel is compiled and cached.

Kernels release the GIL, so that a busy worker still sends heartbeats. They use neither fast-math
nor fused multiply-add, so that neighbouring cubes, tiles and machines agree to the bit.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent
_CONSTANTS = [_KERNELS.parent / "core" / name for name in ("categories.py", "geometry.py")]
"""Modules whose values are compiled into kernels."""


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code for later processes."""
    # Unless reference counting is asked for, it is inherited from a `leaf_kernel` that calls this.
    return _compile(function, _nrt=True)


def leaf_kernel(function: Function) -> Function:
    """Compile as `kernel` does, but with no counting of references.

    The function must make and return no array.
    """
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: bool) -> Function:
    """Wrap a function in a numba dispatcher that uses the cache folder of its package."""
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    # Numba reads this setting when it wraps a function, and takes no argument for it.
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        compiler = numba.njit(
            cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = usual


def inline_kernel(function: Function) -> Function:
    """Mark a small function whose body the kernels that call it absorb.

    To Python it is plain Python. It has no compiled entry from Python and no cache of its own,
    which saves a fifth of the compilation.
    """
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


def cache_marker(name: str) -> Path:
    """Name a file by which a caller can remember that it has compiled these kernels here."""
    return _writable_root() / f"{name}-{_digest_build()}.done"


@cache
def _digest_build() -> str:
    """Digest all that the machine code depends on: versions, processor and source.

    Numba keeps machine code apart by the type of CPU, and a cluster may have several.
    """
    cpu = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {cpu} {features}".encode())
    for source in sorted([*_CONSTANTS, *_KERNELS.rglob("*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _cache_folder(package: Path) -> str:
    """Name a cache folder after the source of a kernel package and of the shared kernels.

    Numba notices a change to a function's own file, but not to the files of those it calls.
    """
    digest = hashlib.sha256()
    for source in sorted({*_CONSTANTS, *_KERNELS.glob("*.py"), *package.glob("*.py")}):
        digest.update(source.read_bytes())
    return str(_writable_root() / f"{package.name}-{digest.hexdigest()[:16]}")


@cache
def _writable_root() -> Path:
    """Choose where machine code is kept: in the install, or else in the user's cache.

    NUMBA_CACHE_DIR comes before both. If none can be written, a temporary folder serves.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    choices = [_KERNELS / "__pycache__", Path(user_cache, "hepta-dask", "kernels")]
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        choices.insert(0, Path(chosen))
    for choice in choices:
        try:
            choice.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=choice).close()
        except OSError:
            continue
        return choice
    scratch = tempfile.mkdtemp(prefix="hepta-kernels-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch)
