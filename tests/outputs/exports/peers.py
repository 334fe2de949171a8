"""Running the scripts in peer_scripts/ with other tools, in the environments of .ci/peers."""

import json
import os
import subprocess
from pathlib import Path

from tests.support import unavailable

HERE = Path(__file__).resolve().parent


def run_peer(name, *arguments, script=None):
    """The JSON that peer_scripts/NAME.py, or another script, prints last."""
    made = HERE.parents[2] / f".venv-{name}" / "bin" / "python"
    python = Path(os.environ.get(f"HEPTA_{name.upper()}_PYTHON", made))
    if not python.exists():
        unavailable(f"{python} is missing: .ci/peers makes it")
    command = [python, HERE / "peer_scripts" / f"{script or name}.py", *arguments]
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, env=environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
