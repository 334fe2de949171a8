"""Running `hepta` as a user does."""

import subprocess
import sys


def hepta_command(*arguments, status=0, **options):
    """Run to the end, and check the exit status and that no traceback was shown."""
    command = [sys.executable, "-m", "hepta_dask", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
    return done
