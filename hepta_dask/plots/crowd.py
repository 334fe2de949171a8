"""Which of a snapshot's eddies, centres and saddles a map has room for."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hepta_dask.core.arrays import Array
from hepta_dask.core.categories import Kind, Polarity
from hepta_dask.plots import style
from hepta_dask.plots.scene import Scene
from hepta_dask.plots.source import Source
from hepta_dask.plots.tables import PerChunk, observations

_SPACING_OF_ALL = 26.0
_SPACING_OF_EDDIES = 14.0
_SPACING_OF_CENTRES = 18.0
"""The least mean distance between marks, in points."""
_EDDY_COLUMNS = ("step", "time", "polarity", "amplitude", "track_id")


class SnapshotRows(NamedTuple):
    """All that is read from a result for some snapshots. A run without eddies has no such rows."""

    tracks: pd.DataFrame
    eddies: pd.DataFrame


class Chosen(NamedTuple):
    """What is drawn of one snapshot."""

    eddies: pd.DataFrame
    points: pd.DataFrame
    """Saddles, and centres that are no eddy's."""
    saddles: pd.DataFrame
    """All that are on the map, whether there is room for them or not."""
    everything: bool
    summary: str = ""
    """How many eddies, or points in their place, are drawn, unless everything is."""
    thinned: bool = False
    """Whether even some of the eddies, or of the centres in their place, are left out."""

    def note(self, all_saddles: bool = False) -> str:
        """Say what is left out of the map."""
        if self.everything or self.thinned:
            return self.summary
        others = "centres" if all_saddles else "points"
        return f"{self.summary}; other {others} are left out"


def read(source: Source, steps: Array, trailing: PerChunk | None = None) -> SnapshotRows:
    """Read the observations on these snapshots, and those that `trailing` picks for trails.

    Trails are of eddies, or of tracks in a run that has none.
    """
    of_eddies = source.subject(None) == "eddies"

    def read_rows(name: str, columns: tuple[str, ...], leads: bool) -> pd.DataFrame:
        def wanted(chunk: xr.Dataset) -> Array:
            keep = np.isin(chunk["step"].values, steps)
            if leads and trailing and keep.any():
                keep |= trailing(chunk)
            return keep

        return observations(source.dataset(name), columns, wanted)

    columns = ("kind", "step", "time", "polarity", "lifetime", "vorticity")
    tracks = read_rows("tracks", columns, leads=not of_eddies)
    tracks.loc[tracks["kind"] == Kind.HYPERBOLIC, "polarity"] = Polarity.NONE
    if of_eddies:
        eddies = read_rows("eddies", _EDDY_COLUMNS, leads=True)
    else:
        eddies = pd.DataFrame(columns=["id", "x", "y", "row", *_EDDY_COLUMNS], dtype=float)
    return SnapshotRows(tracks, eddies)


def choose(
    scene: Scene,
    rows: SnapshotRows,
    step: int,
    most: int | None = None,
    everything: bool | None = None,
) -> Chosen:
    """Choose what to draw: all if they fit, or the strongest eddies, or else the foremost centres.

    `most` is the room for marks, and `everything` decides whether all fit, unless they are None.
    """
    points, eddies = (scene.on_map(table[table["step"] == step]) for table in rows)
    points = points[~points["id"].isin(eddies["track_id"])]
    saddles = points[points["kind"] == Kind.HYPERBOLIC]
    if everything is None:
        room = scene.room(_SPACING_OF_ALL) if most is None else most
        everything = len(points) + len(eddies) <= room
    if everything:
        return Chosen(eddies, points, saddles, True)
    if len(eddies):
        room = scene.room(_SPACING_OF_EDDIES) if most is None else most
        kept = eddies.nlargest(room, "amplitude")
        summary = _summarise(len(kept), len(eddies), "strongest", "eddies")
        return Chosen(kept, points[:0], saddles, False, summary, thinned=len(kept) < len(eddies))
    centres = points.drop(saddles.index)
    points = centres if len(centres) else saddles
    name = "centres" if len(centres) else "saddles"
    ranked = points.assign(strength=points["vorticity"].abs())
    room = scene.room(_SPACING_OF_CENTRES) if most is None else most
    kept = ranked.nlargest(room, ["lifetime", "strength"])
    quality = "longest-lived" if points["lifetime"].any() else "strongest"
    summary = _summarise(len(kept), len(points), quality, name)
    return Chosen(eddies, kept, saddles, False, summary, thinned=len(kept) < len(points))


def draw(scene: Scene, chosen: Chosen, all_saddles: bool = False, shade: bool = True) -> None:
    """Draw the marks. Do so before any lines, whose weight follows from how crowded these are."""
    points = chosen.points
    if all_saddles:
        points = pd.concat([points[points["kind"] == Kind.ELLIPTIC], chosen.saddles])
    scene.fit_marks(len(points) + len(chosen.eddies))
    scene.draw_points(points)
    scene.draw_eddies(chosen.eddies, shade)


def explain_later_frames(scene: Scene, everything: bool) -> None:
    """Give the legend every kind of mark that may come, though the first frame lacks it."""
    name = scene.source.subject(None)
    for polarity in style.EDDY_POLARITIES:
        scene.add_key(style.key(**style.mark_of(name, polarity)))
    if everything:
        for polarity in Polarity:
            scene.add_key(style.key(**style.centre_mark(polarity)))


def _summarise(count: int, total: int, quality: str, name: str) -> str:
    whole = style.counted(total, name)
    if count < total:
        return f"The {count:,} {quality} of {whole}"
    return whole
