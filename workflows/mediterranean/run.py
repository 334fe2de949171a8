"""Three months of Mediterranean altimetry, from the download to the figures and the report."""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

from hepta_dask import InputError
from hepta_dask.samples import fetch


def hepta(*arguments: object) -> None:
    """Show a command as you would type it, and run it."""
    words = [str(argument) for argument in arguments]
    print(f"\n$ hepta {shlex.join(words)}", flush=True)
    if status := subprocess.call([sys.executable, "-m", "hepta_dask", *words]):
        sys.exit(status)


def main() -> None:
    """Without a network, do the same on a made-up ocean, in a folder of its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("runs/mediterranean"))
    run = parser.parse_args().output
    try:
        altimetry = fetch("mediterranean")
    except InputError as error:
        print(f"{error}\nGoing on with the made-up ocean, which is not the Mediterranean.")
        run = run.with_name(f"{run.name}-made-up")
        hepta("demo", "-o", run)
    else:
        hepta("run", altimetry, "-o", run, "--eddies")
    hepta("plot", run, "--contours")
    hepta("report", run)
    print(f"\nOpen {(run / 'report.html').resolve().as_uri()} in a browser.")


if __name__ == "__main__":
    main()
