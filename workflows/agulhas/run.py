"""A year of eddies round South Africa, from the daily GlobCurrent files of 2002."""

import argparse
import sys
from pathlib import Path

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.report import write_report

LASTING_DAYS = 14
SMOOTHING_DAYS = 20


def study(folder: Path, run: Path) -> None:
    """Track, count the eddies that last, and draw them."""
    result = hepta.track(folder, output=run, eddies=True)
    lasting = result.select(min_lifetime=LASTING_DAYS)
    for polarity in ("anticyclonic", "cyclonic"):
        lifetimes = lasting.select(polarity=polarity).eddies.lifetime.values
        longest = f", the longest for {lifetimes.max():.0f}" if len(lifetimes) else ""
        print(f"{len(lifetimes)} {polarity} eddies last {LASTING_DAYS} days or more{longest}.")

    figures = {
        "tracks": plots.track_map(lasting, smooth=SMOOTHING_DAYS),
        "census": plots.census_map(lasting, census=lasting.census(bin=0.25, fill=True)),
        "births": plots.density(result, "birth"),
        "lifetime": plots.distribution(result, "lifetime"),
        "story": plots.life_story(result),
    }
    (run / "figures").mkdir(exist_ok=True)
    for name, drawn in figures.items():
        drawn.figure.savefig(run / "figures" / f"{name}.png", dpi=200, bbox_inches="tight")
    print(f"See {run / 'figures'} and {write_report(result, run / 'report.html')}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the GlobCurrent files: see README.md")
    parser.add_argument("-o", "--output", type=Path, default=Path("runs/agulhas"))
    arguments = parser.parse_args()
    try:
        study(arguments.folder, arguments.output)
    except hepta.HeptaError as error:
        sys.exit(f"Error: {error}")
