"""From levels that follow the terrain to fixed depths or pressures, by straight lines."""

from collections.abc import Callable, Iterator

import numpy as np

from hepta_dask.arrays import Floats, Integers
from hepta_dask.field.recipe import Terrain

Values = dict[str, Floats]
"""Arrays over one window, by role."""


def at_targets(
    terrain: Terrain,
    targets: Floats,
    floor: Floats | float,
    surface: Floats,
    read: Callable[[Integers], Iterator[Values]],
) -> list[Values]:
    """The values at each of some ascending targets. `read` yields those of stored levels.

    Only the levels that matter are read, and two are held at a time. The top level's value holds
    up to the surface and the bottom level's down to the floor. Below that there is none.
    """
    count, shape = len(terrain.order), surface.shape
    wet = np.isfinite(surface + floor)

    def depth(k: int) -> Floats:
        return np.where(wet, terrain.depth(k, floor, surface), np.inf).ravel()

    # The first and last level that is beside a target at any node.
    top = next(
        (k for k in range(count - 1) if (depth(k + 1)[wet.ravel()] > targets[0]).any()), count - 1
    )
    bottom = next((k for k in range(top, count) if (depth(k) > targets[-1]).all()), count - 1)
    levels = np.arange(top, bottom + 1)
    levels = levels[np.argsort(terrain.order[levels])]  # As they are stored, which reads fastest.

    found: Values = {}
    previous = None
    for k, level in zip(levels.tolist(), read(terrain.order[levels]), strict=True):
        current = depth(k), {role: values.ravel() for role, values in level.items()}
        found = found or {role: np.full((len(targets), wet.size), np.nan) for role in level}
        if previous:
            _fill(
                found, targets, *((previous, current) if levels[0] == top else (current, previous))
            )
        if k == 0 and terrain.reaches[0]:
            _hold(found, targets, np.where(wet.ravel(), -np.inf, np.inf), current[0], current[1])
        if k == count - 1:
            end = np.where(wet, floor, -np.inf).ravel() if terrain.reaches[1] else current[0]
            _hold(found, targets, current[0], np.nextafter(end, np.inf), current[1])
        previous = current
    return [{role: it[n].reshape(shape) for role, it in found.items()} for n in range(len(targets))]


def _between(targets: Floats, upper: Floats, lower: Floats) -> Iterator[tuple[Integers, Integers]]:
    """Each node with each target in [upper, lower), as a few rounds of nodes and their targets."""
    first, stop = np.searchsorted(targets, upper), np.searchsorted(targets, lower)
    while len(nodes := np.flatnonzero(first < stop)):
        yield nodes, first[nodes]
        first += 1


def _fill(
    found: Values, targets: Floats, upper: tuple[Floats, Values], lower: tuple[Floats, Values]
) -> None:
    for nodes, numbers in _between(targets, upper[0], lower[0]):
        weight = (targets[numbers] - upper[0][nodes]) / (lower[0][nodes] - upper[0][nodes])
        for role, values in found.items():
            above, below = upper[1][role][nodes], lower[1][role][nodes]
            values[numbers, nodes] = above + weight * (below - above)


def _hold(found: Values, targets: Floats, upper: Floats, lower: Floats, level: Values) -> None:
    for nodes, numbers in _between(targets, upper, lower):
        for role, values in found.items():
            values[numbers, nodes] = level[role][nodes]
