"""Runs that a release made from files on disk, stored with those files."""

import json
import os
import shutil
from pathlib import Path


def unpacked_study(version, folder):
    """As if it had been made in this folder, where it was made in /study."""
    study = shutil.copytree(Path(__file__).with_name(f"version-{version}-study"), folder / "study")
    for path in study.glob("run/**/*.json"):
        path.write_text(path.read_text().replace('"/study', json.dumps(str(study))[:-1]))
    for path in study.glob("data/*"):
        os.utime(path, ns=(10**18, 10**18))
    (study / "run" / "cluster-options.json").write_text("{}")
    return study
