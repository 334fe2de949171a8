"""Score hepta-dask's eddies against those that py-eddy-tracker publishes for the same maps."""

import argparse
import json
import math
import tempfile
from pathlib import Path

import hepta_dask as hepta
from hepta_dask.samples import fetch

ATLASES = {
    "mediterranean": ["mediterranean-atlas"],
    "global-day": ["global-day-cyclones", "global-day-anticyclones"],
}


def scores(result: hepta.Result, sample: str) -> dict[str, float]:
    """Those of a run on one of the samples, against its atlas. One day has no long tracks."""
    with tempfile.TemporaryDirectory() as scratch:
        atlas = hepta.import_atlas(
            [fetch(name) for name in ATLASES[sample]], Path(scratch, "atlas")
        )
        found = result.compare(atlas).scores
    return {name: value for name, value in found.items() if not math.isnan(value)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("options", nargs="*", metavar="NAME=VALUE", help="options of hepta.track")
    options = dict(option.partition("=")[::2] for option in parser.parse_args().options)
    runs = {name: hepta.track(fetch(name), eddies=True, **options) for name in ATLASES}
    print(json.dumps({name: scores(run, name) for name, run in runs.items()}, indent=2))
