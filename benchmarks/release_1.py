"""Release 1, taken from this clone's history, to run beside the present code."""

import io
import os
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path

COMMIT = "461609c"

_CHECKOUT = Path(__file__).resolve().parents[1]


@cache
def release_1_environment() -> dict[str, str]:
    """Variables with which `python -P` imports release 1, whose kernels are compiled."""
    folder = _CHECKOUT / "runs" / "release-1"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "hepta_dask"], cwd=_CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    compiling = "from hepta_dask.run.warmup import compile_kernels; compile_kernels(True, print)"
    subprocess.run([sys.executable, "-P", "-c", compiling], env=environment, check=True)
    return environment
