"""The report's layers of FTLE and manifolds, on as many snapshots as a small file has room for."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from hepta_dask.core.arrays import Array, Integers
from hepta_dask.plots import lagrangian
from hepta_dask.plots.source import Source
from hepta_dask.report.packing import on_page, packed, picture

MOST_MAPS = 32
MAP_PIXELS = 900_000
MOST_VERTICES = 600_000
"""With the other two, it keeps the layers to about 10 MB."""
_VERTEX_STRIDE = 2


class Layers(NamedTuple):
    """What the page draws on some snapshots, by step."""

    maps: dict[int, str]
    manifolds: dict[int, dict[str, Any]]
    key: dict[str, Any]


def make_layers(source: Source, most_snapshots: int, left_out: list[str]) -> Layers:
    """Pack the maps and the manifolds, and add to `left_out` what there was no room for."""
    with_maps = lagrangian.steps_of(source, "ftle")
    with_lines = lagrangian.steps_of(source, "manifolds")
    looks = {int(stability): look for stability, look in lagrangian.MANIFOLD_LINES.items()}
    layers = Layers({}, {}, {"lines": looks})
    if len(with_maps):
        _add_maps(source, _spread(with_maps, MOST_MAPS), layers)
    if len(with_lines):
        _add_manifolds(source, with_lines, most_snapshots, layers)
    for name, shown, steps in (
        ("FTLE", layers.maps, with_maps),
        ("manifolds", layers.manifolds, with_lines),
    ):
        if len(shown) < len(steps):
            left_out.append(f"The map shows {name} on {len(shown):,} of {len(steps):,} snapshots.")
    return layers


def _spread(steps: Integers, most: int) -> Integers:
    """Pick up to `most` steps, evenly."""
    if most <= 0:
        return steps[:0]
    stride = max(math.ceil(len(steps) / most), 1)
    return steps[::stride]


def _add_maps(source: Source, steps: Integers, layers: Layers) -> None:
    """Add a picture of the FTLE on each step. The first fixes the scale of colour."""
    chart = source.chart
    side = np.sqrt(MAP_PIXELS * max(chart.slenderness, 1 / chart.slenderness))
    maps = lagrangian.MapPixels(source, chart, side, "ftle")
    scale = None
    for step in steps.tolist():
        found = maps.sample(step)
        if found is None:
            continue
        values, veil = found
        scale = scale or lagrangian.colour_scale(values)
        pixels = lagrangian.GREYS(scale(np.nan_to_num(values)))[..., :3]
        pixels += veil[..., None] * (to_rgb(lagrangian.UNKNOWN) - pixels)
        layers.maps[step] = picture(pixels, np.isfinite(values) | (veil > 0))
        layers.key["map"] = f"{maps.quantity.label}, from 0 (white) to {scale.vmax:g}"


def _add_manifolds(source: Source, steps: Integers, most_snapshots: int, layers: Layers) -> None:
    """Add the manifolds that fit: first on the snapshots that show a map, and then on others."""
    middle = int(steps[len(steps) // 2])
    typical = max(len(_vertices(source, middle)["x"]), 1)
    count = min(max(MOST_VERTICES // typical, 1), most_snapshots)
    with_maps = np.intersect1d(steps, list(layers.maps)).astype(np.int64)
    first = _spread(with_maps, count)
    others = _spread(np.setdiff1d(steps, first), count - len(first))
    room = MOST_VERTICES
    for step in [*first, *others]:
        vertices = _vertices(source, int(step))
        if len(vertices["x"]) <= room:
            room -= len(vertices["x"])
            layers.manifolds[int(step)] = _packed_lines(vertices)


def _vertices(source: Source, step: int) -> dict[str, Array]:
    """Read the lines that the chart shows: every other vertex, and the last."""
    table = lagrangian.manifolds_on(source, step)
    chart = source.chart
    table = table[table["id"].isin(table["id"][chart.shows(table["x"], table["y"])])]
    lines = table.groupby("id")
    table = table[(lines.cumcount() % _VERTEX_STRIDE == 0) | (lines.cumcount(ascending=False) == 0)]
    x, y = chart.project(table["x"], table["y"])
    across, down = on_page(chart, x - chart.left, y - chart.top)
    _, firsts, sizes = np.unique(table["id"], return_index=True, return_counts=True)
    return {
        "x": across,
        "y": down,
        "size": sizes,
        "stability": table["stability"].to_numpy()[firsts],
    }


def _packed_lines(vertices: dict[str, Array]) -> dict[str, Any]:
    types = {"x": "f4", "y": "f4", "size": "u2", "stability": "i1"}
    return {name: packed(vertices[name], dtype) for name, dtype in types.items()}
