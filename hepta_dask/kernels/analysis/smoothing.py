"""Local linear regression along each trajectory of a ragged array."""

import numpy as np

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.kernels.jit import kernel


@kernel
def smooth(times: Floats, values: Floats, sizes: Integers, width: float, bounded: bool) -> Floats:
    """Replace each value by that of a line fitted to those within half of `width` in time.

    Weights are tricubic. A line, unlike a mean, leaves steady motion as it is, also at the ends of
    a trajectory and beside its gaps. If `bounded`, a result stays within the range of the values
    that it is fitted to, so that a radius cannot turn negative. NaN is left out, and stays NaN.
    """
    smoothed = values.copy()
    first = 0
    for size in sizes:
        start = first
        for row in range(first, first + size):
            while times[row] - times[start] >= 0.5 * width:
                start += 1
            # Weighted sums of 1, lag, lag², value and lag·value. Lags are in half widths, and
            # values count from that of this row.
            total = by_lag = by_square = by_value = by_both = least = most = 0.0
            for other in range(start, first + size):
                lag = 2.0 * (times[other] - times[row]) / width
                value = values[other] - values[row]
                if lag >= 1.0:
                    break
                if not np.isnan(value):
                    weight = (1.0 - abs(lag) ** 3) ** 3
                    total += weight
                    by_lag += weight * lag
                    by_square += weight * lag * lag
                    by_value += weight * value
                    by_both += weight * lag * value
                    least = min(least, value)
                    most = max(most, value)
            spread = total * by_square - by_lag * by_lag
            if spread > 1e-12:  # Otherwise one time has all the weight, and no line fits.
                change = (by_square * by_value - by_lag * by_both) / spread
                smoothed[row] += min(max(change, least), most) if bounded else change
        first += size
    return smoothed
