"""A low-pass filter whose width is in metres, whatever the grid."""

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.kernels.jit import kernel

RADIUS_PER_WAVELENGTH = 0.54387
"""The radius at which the filter halves the amplitude of a wave of unit length."""


@kernel
def blur_rows(
    values: Floats, weights: Floats, to_next: Floats, radius: float, periodic: bool
) -> tuple[Floats, Floats]:
    """Sum both arrays along each row, under the bell (1 - (distance / radius)²)³.

    Each node counts for the length that it spans. Sums run outward from the centre, so that they
    do not depend on where the window begins.
    """
    rows, columns = values.shape
    value_sums = np.empty((rows, columns))
    weight_sums = np.empty((rows, columns))
    for j in range(rows):
        value = values[j]
        weight = weights[j]
        step = to_next[j]
        span = _measure_spans(step, periodic)
        for i in range(columns):
            value_sum = span[i] * value[i]
            weight_sum = span[i] * weight[i]
            for way in (-1, 1):
                if periodic:
                    room = (columns - 1) // 2  # The two ways must not meet.
                elif way < 0:
                    room = i
                else:
                    room = columns - 1 - i
                at = i
                distance = 0.0
                for _ in range(room):
                    to = at + way
                    if to == columns:
                        to = 0
                    elif to < 0:
                        to = columns - 1
                    distance += step[at if way > 0 else to] / radius
                    if distance >= 1.0:
                        break
                    bell = span[to] * (1.0 - distance * distance) ** 3
                    value_sum += bell * value[to]
                    weight_sum += bell * weight[to]
                    at = to
            value_sums[j, i] = value_sum / span[i]
            weight_sums[j, i] = weight_sum / span[i]
    return value_sums, weight_sums


@kernel
def _measure_spans(step: Floats, periodic: bool) -> Floats:
    """Measure twice the length that each node stands for, which is never zero."""
    span = np.empty(len(step))
    for i in range(len(step)):
        before = i - 1 if i or periodic else 0
        span[i] = max(step[i] + step[before], 1e-30)
    return span
