"""From the pieces of all files to whole eddies: their snapshots, their rows and their causes.

An atlas is often a part that was cut from a larger one, by a box or by months. An eddy that
crosses such a cut is one eddy, and is neither born nor dead there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hepta_dask.analysis.atlases.files import open_atlas
from hepta_dask.analysis.atlases.survey import UNTRACKED, Survey, batches
from hepta_dask.analysis.snapshots import Snapshots
from hepta_dask.core.arrays import Array, Booleans, Floats, Integers, Records, starts_of
from hepta_dask.core.categories import Cause
from hepta_dask.core.geometry import CIRCLE, METRES_PER_DEGREE, Geometry
from hepta_dask.core.reporting import logger
from hepta_dask.core.wording import counted
from hepta_dask.errors import InputError
from hepta_dask.field.axis import Axis
from hepta_dask.field.dates import DEFAULT_UNITS
from hepta_dask.field.series.index import default_gap, time_axis
from hepta_dask.field.time.clock import Clock

_SPHERE = Geometry.without_grid(geographic=True)
_CROWD = 5
"""So many eddies do not all end on one day. If none follows them, the record has a gap."""
_LONGEST_QUIET = 90
"""Days. A longer stretch with no eddy is a gap too, as when a season was cut out."""
_LONGEST_STEP = 150e3
"""Metres from one snapshot to the next, for an eddy that goes on in another file."""
_DAILY_STEP = 12e3
"""Metres. An eddy that is last seen this near to the side of a box may have left it."""
_COMPARED_ROWS = 2**20


class JoinedEddies(NamedTuple):
    """The eddies of an atlas. All but `pieces` have one value for each."""

    pieces: Records
    """PIECE records, by eddy and then by time."""
    piece_counts: Integers
    sizes: Integers
    start_causes: Array
    end_causes: Array


def find_snapshots(surveys: Sequence[Survey]) -> Axis:
    """List the days on which the atlas looked, which include those on which it found no eddy."""
    daily_rows = pd.concat([survey.daily_rows for survey in surveys]).groupby(level=0).sum()
    days = daily_rows.index.to_numpy(float)
    rows = daily_rows.to_numpy()
    step = Snapshots(days, "standard", np.zeros(0, bool)).usual_step
    counts = (days - days[0]) / step
    if np.abs(counts - counts.round()).max() < 1e-3:
        spanned = np.zeros(len(days) - 1, bool)
        for survey in surveys:
            if len(survey.pieces):
                first, last = np.searchsorted(days, survey.span)
                spanned[first:last] = True
        quiet = spanned & (np.minimum(rows[:-1], rows[1:]) < _CROWD)
        skipped = np.diff(counts.round()).astype(int) - 1
        quiet &= (skipped > 0) & (skipped * step <= _LONGEST_QUIET)
        empty = [days[n] + step * np.arange(1, skipped[n] + 1) for n in np.flatnonzero(quiet)]
        days = np.sort(np.concatenate([days, *empty]))
        if empty:
            text = "The atlas has no eddy on %s, which count as observed."
            logger.warning(text, counted(int(skipped[quiet].sum()), "snapshot"))
    clock = Clock(DEFAULT_UNITS, "standard")
    return time_axis(days, clock, default_gap(days, clock))


def refuse_overlaps(surveys: Sequence[Survey], axis: Axis) -> None:
    """Refuse files that hold the same eddy on the same day, since it would count twice."""
    table = _rows_on_shared_days(surveys)
    if len(table) < 2:
        return
    radii = table["radius"].to_numpy()
    steps = np.searchsorted(axis.values, table["day"])
    # A fourth dimension keeps other days and the other polarity out of reach.
    apart = (2 * steps + (table["polarity"] > 0)) * radii.max()
    places = np.column_stack([*_SPHERE.embed(table["lon"], table["lat"]), apart])
    distances, nearest = KDTree(places, balanced_tree=False).query(places, k=2)
    other = np.where(nearest[:, 1] == np.arange(len(table)), nearest[:, 0], nearest[:, 1])
    files = table["file"].to_numpy()
    twice = (distances[:, 1] < np.minimum(radii, radii[other]) / 2) & (files != files[other])
    if twice.any():
        one = twice.argmax()
        first, second = (surveys[number] for number in sorted(files[[one, other[one]]]))
        shared = first.daily_rows.index.intersection(second.daily_rows.index)
        start, end = map(axis.label, np.searchsorted(axis.values, [shared.min(), shared.max()]))
        raise InputError(
            f"{first.path.name} and {second.path.name} overlap from {start} to {end}, and have "
            "eddies at the same places, which would count twice. Leave one out, or cut them so "
            "that they share no day or no region."
        )


def join_pieces(surveys: Sequence[Survey], axis: Axis) -> JoinedEddies:
    """Put the pieces of each eddy together, and say why it begins and ends."""
    pieces = np.concatenate([survey.pieces for survey in surveys])
    continuing = np.flatnonzero(pieces["continues"])
    links = np.hstack([[continuing - 1, continuing], _links_between_files(pieces, axis)])
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(len(pieces),) * 2)
    eddy_of = connected_components(graph, directed=False)[1]
    pieces = pieces[np.lexsort((pieces["first"]["day"], eddy_of))]
    counts = np.bincount(eddy_of)
    firsts = starts_of(counts)
    sizes = np.add.reduceat(pieces["size"].astype(np.int64), firsts)
    causes = _causes(pieces[firsts], pieces[firsts + counts - 1], pieces, surveys, axis)
    return JoinedEddies(pieces, counts, sizes, *causes)


def _with_polarity(surveys: Sequence[Survey], polarity: int) -> list[Survey]:
    return [survey for survey in surveys if polarity in survey.pieces["polarity"]]


def _rows_on_shared_days(surveys: Sequence[Survey]) -> pd.DataFrame:
    """Read the observed rows of days that files of one polarity share, or of a sample of those."""
    shared = pd.Series([], dtype=float)
    for polarity in (-1, 1):
        own = [survey.daily_rows for survey in _with_polarity(surveys, polarity)]
        if len(own) > 1:
            days = pd.concat(own).groupby(level=0).agg(["size", "sum"])
            shared = shared.add(days["sum"][days["size"] > 1], fill_value=0)
    sample = shared.index[:: int(shared.sum() // _COMPARED_ROWS) + 1]
    ends = [day for survey in surveys if len(survey.pieces) for day in survey.span]
    wanted = sample.union(shared.index.intersection(ends))
    tables = []
    for number, survey in enumerate(surveys):
        if not len(survey.daily_rows.index.intersection(shared.index)):
            continue
        with open_atlas(survey.path) as file:
            for rows in batches(file):
                table = pd.DataFrame({"file": number, "day": file.days(rows)})
                table["polarity"] = file.polarity(rows)
                table["lon"] = file.read("longitude", rows).astype(float)
                table["lat"] = file.read("latitude", rows).astype(float)
                table["radius"] = file.read("speed_radius", rows).astype(float)
                seen = ~file.interpolated(rows) & (table["radius"] > 0)
                tables.append(table[seen & table["day"].isin(wanted)])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _links_between_files(pieces: Records, axis: Axis) -> Integers:
    """Pair each piece with that of another file which goes on from it, on (side, link)."""
    tracked = np.flatnonzero(pieces["track"] != UNTRACKED)

    def keys(end: str, ahead: int) -> pd.DataFrame:
        own = pieces[tracked]
        numbers = own[end]["number"]
        table = pd.DataFrame({name: own[name] for name in ("file", "track", "polarity")})
        table["step"] = np.searchsorted(axis.values, own[end]["day"]) + ahead
        table["number"] = np.where(numbers < 0, -1, numbers + ahead)
        return table.assign(piece=tracked)

    pairs = keys("last", 1).merge(keys("first", 0), on=["track", "polarity", "step", "number"])
    pairs = pairs[pairs["file_x"] != pairs["file_y"]]
    before = pieces["last"][pairs["piece_x"]]
    after = pieces["first"][pairs["piece_y"]]
    metres = np.hypot(*_SPHERE.offsets(after["lon"], after["lat"], before["lon"], before["lat"]))
    pairs = pairs.assign(metres=metres)[metres < _LONGEST_STEP].sort_values("metres")
    pairs = pairs.drop_duplicates("piece_x").drop_duplicates("piece_y")
    return pairs[["piece_x", "piece_y"]].to_numpy(np.int64).T


def _causes(
    firsts: Records, lasts: Records, pieces: Records, surveys: Sequence[Survey], axis: Axis
) -> tuple[Array, Array]:
    """Say why eddies begin and end, given the first and the last piece of each."""
    born = np.searchsorted(axis.values, firsts["first"]["day"])
    dead = np.searchsorted(axis.values, lasts["last"]["day"])
    tracked = firsts["track"] != UNTRACKED
    starts, ends = np.full((2, len(firsts)), Cause.RECORD, np.int8)
    for polarity in (-1, 1):
        own = tracked & (firsts["polarity"] == polarity)
        files = _with_polarity(surveys, polarity)
        # The cause of what happens before each snapshot, and after the last.
        causes = np.where(axis.broken, Cause.GAP, Cause.BIFURCATION)
        causes = np.r_[Cause.RECORD, causes, Cause.RECORD]
        causes[_restarts(born[own], dead[own], files, axis)] = Cause.RECORD
        starts[own] = causes[born[own]]
        ends[own] = causes[dead[own] + 1]

    numbers = firsts["first"]["number"]
    first_number = 1 if numbers[tracked].min(initial=2) == 1 else 0
    entering = (starts == Cause.BIFURCATION) & (numbers > first_number)
    if entering.any():
        leaving = (ends == Cause.BIFURCATION) & _at_side(lasts, firsts[entering], pieces, axis)
        starts[entering] = ends[leaving] = Cause.DOMAIN_EDGE
        logger.warning(
            "The atlas was cut from a larger one: in %s the eddy is older than its first row, "
            "which is no birth. The last rows of %s lie at the side of the cut, and are no deaths.",
            counted(int(entering.sum()), "track"),
            counted(int(leaving.sum()), "track"),
        )
    return starts, ends


def _restarts(born: Integers, dead: Integers, surveys: Sequence[Survey], axis: Axis) -> Integers:
    """Find the steps at which tracking began anew: a file follows another, and no eddy goes on."""
    spans = [np.searchsorted(axis.values, survey.span) for survey in surveys]
    joints = np.intersect1d([first for first, _ in spans], [last + 1 for _, last in spans])
    joints = joints.astype(np.int64)
    begun_before = np.searchsorted(np.sort(born), joints)
    ended_before = np.searchsorted(np.sort(dead), joints)
    return joints[begun_before == ended_before]


def _at_side(lasts: Records, entries: Records, pieces: Records, axis: Axis) -> Booleans:
    """Mark the last pieces that end at a side of the box round all pieces, and may leave by it.

    They may if other eddies enter there, or if they have been moving that way.
    """
    everywhere = np.concatenate([pieces["first"], pieces["last"]])
    lon = np.unique(everywhere["lon"] % CIRCLE)
    widest_gap = np.diff(lon, append=lon[0] + CIRCLE).argmax()
    west = lon[(widest_gap + 1) % len(lon)]

    def outward(ends: Records) -> Floats:
        """Measure degrees towards the west, east, south and north."""
        east = (ends["lon"] % CIRCLE - west) % CIRCLE
        return np.array([-east, east, -ends["lat"], ends["lat"]], float)

    def is_near(ends: Records) -> Booleans:
        degrees = outward(everywhere).max(axis=1, keepdims=True) - outward(ends)
        degrees[:2] *= np.cos(np.radians(ends["lat"]))
        # An eddy wanders, so its reach grows with the root of the days between snapshots.
        reach = _DAILY_STEP * np.sqrt(np.diff(axis.values).min())
        return degrees * METRES_PER_DEGREE <= reach

    entered = is_near(entries["first"]).any(axis=1, keepdims=True)
    heading_out = outward(lasts["last"]) > outward(lasts["first"])
    return np.any(is_near(lasts["last"]) & (entered | heading_out), axis=0)
