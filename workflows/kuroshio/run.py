"""Look for the Kuroshio cyclone of Udalov and Uleysky (2025) by the dates of its life."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hepta_dask as hepta
from hepta_dask import plots

BIRTH, SPLIT, END = "2019-08-30", "2020-08-15", "2020-09-13"
"""As the paper gives them."""


def candidates(result: hepta.Result) -> pd.DataFrame:
    """List the cyclones of the paper's period, the nearest to its dates first."""
    eddies = result.select(polarity="cyclonic", start=BIRTH, end=END).eddies
    last = np.cumsum(eddies.rowsize.values) - 1
    first = last - eddies.rowsize.values + 1
    table = pd.DataFrame(
        {
            "birth": eddies.time[first],
            "end": eddies.time[last],
            "birth_lon": eddies.lon[first].round(2),
            "birth_lat": eddies.lat[first].round(2),
        },
        index=pd.Index(eddies.id, name="eddy"),
    )
    misfit = (table.birth - pd.Timestamp(BIRTH)).abs() + (table.end - pd.Timestamp(END)).abs()
    return table.assign(days_off=misfit.dt.days).sort_values("days_off")


def study(altimetry: Path, run: Path) -> None:
    """Track, list the likeliest cyclones, and draw the first."""
    result = hepta.track(altimetry, output=run, eddies=True)
    table = candidates(result)
    if table.empty:
        sys.exit(f"There is no cyclone from {BIRTH} to {END}. README.md says which data to get.")
    print(f"The paper's cyclone lives from {BIRTH} to {END}, and splits on {SPLIT}. Nearest here:")
    print(table.head().to_string())

    eddy = int(table.index[0])
    figures = {"story": plots.life_story(result, eddy), "family": plots.family_tree(result, eddy)}
    (run / "figures").mkdir(exist_ok=True)
    for name, drawn in figures.items():
        drawn.figure.savefig(run / "figures" / f"{name}.png", dpi=200, bbox_inches="tight")
    print(f"Compare {run / 'figures' / 'story.png'}, of eddy {eddy}, with the paper's Figure 2.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("altimetry", type=Path, help="the Copernicus Marine file: see README.md")
    parser.add_argument("-o", "--output", type=Path, default=Path("runs/kuroshio"))
    arguments = parser.parse_args()
    try:
        study(arguments.altimetry, arguments.output)
    except hepta.HeptaError as error:
        sys.exit(f"Error: {error}")
