"""Draw the manual's pictures from the run of `make demo`: `python docs/images/draw.py RUN`."""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import hepta_dask as hepta
from hepta_dask import plots


def save(figure: Figure, name: str, dpi: int) -> None:
    """With a palette, which makes the file a third of the size."""
    figure.savefig(png := io.BytesIO(), dpi=dpi, bbox_inches="tight")
    picture = Image.open(png).convert("RGB").quantize(256, kmeans=2, dither=Image.Dither.NONE)
    picture.save(Path(__file__).with_name(name), optimize=True)


if __name__ == "__main__":
    result = hepta.open_run(sys.argv[1])
    east = result.select(region=(15, 36.5, 30.3, 37.8))
    ax = plots.snapshot(east, "2005-06-20", arrows=True, most=1000)
    credit = "Altimetry: E.U. Copernicus Marine Service. Coast: GSHHG"
    ax.set_title(credit, loc="right", size="small", c="0.4")
    save(ax.figure, "mediterranean.png", 150)
    save(plots.life_story(result.select(min_radius=30, region=(10, 36, 30, 38))), "story.png", 100)
